"""Codes that count as one area.

The user's crosswalk leads old codes to new ones. Areas that some table counts only together are joined:
their shapes are dissolved, and their other rows added up.
"""

import re
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd

from geofert.japan.codes import REDRAWN, five_digit_codes
from geofert.messages import InputError, journal, listing
from geofert.readers.cells.labels import simplify
from geofert.readers.files.grid import code_text, read_grids
from geofert.readers.files.locations import readable_name
from geofert.readers.sheets.sheet import split_sheet

# merge_id_muni and id_muniYYYY are the headings of Kondo's municipality converter.
_OLD = re.compile(r"(old|from)( ?code)?|code (old|from)|旧.*コード|merge id muni")
_NEW = re.compile(r"(new|to)( ?code)?|code (new|to)|新.*コード|id muni\d{4}")

_SEPARATOR = re.compile(r"\s*(?:[,;+&/]|\band\b)\s*")


def read_crosswalk(path: Path, japan: bool, encoding: str | None) -> dict[str, str]:
    """The new code of each old one. An area that was split cannot be shared out, and is refused."""
    file = readable_name(path)
    sheet = split_sheet(read_grids(path, encoding)[0], lambda text: bool(_OLD.fullmatch(simplify(text))), {})
    headings = [simplify(" ".join(labels)) for labels in sheet.headings] if sheet else []
    old, new = ([j for j, text in enumerate(headings) if pattern.fullmatch(text)] for pattern in (_OLD, _NEW))
    if not sheet or not new:
        raise InputError("{file} is no crosswalk. Give it the columns old_code and new_code.", file=file)
    columns = [list(map(code_text, sheet.body[:, j])) for j in (old[0], max(new, key=headings.__getitem__))]
    if japan:
        columns = [list(map(five_digit_codes(column, file).__getitem__, column)) for column in columns]
    pairs = {pair for pair in zip(*columns, strict=True) if all(pair)}
    changes = dict(pairs)
    if not changes:
        raise InputError("{file} has no row with both an old and a new code. Fill them in.", file=file)
    split = sorted({code for code, target in pairs if changes[code] != target})
    if split:
        raise InputError(
            "{file}: {codes} lead to more than one new code, and counts cannot be divided. "
            "Keep one row for each old code.",
            file=file,
            codes=listing(split),
        )
    return changes


def joined_codes(
    codes: Collection[str], hosts: Mapping[str, str], known: Collection[str] | None, japan: bool
) -> dict[str, str]:
    """The joined area of each code that has one. ``known`` are the boundaries' codes, if there are any."""
    groups = [] if known is None else _combined(codes, known)
    if japan and known is not None:
        groups += _redrawn(codes, known)
    joins: dict[str, str] = {}
    for group in _connected(groups):
        parts = sorted(code for code in group if code in (known or ()))
        joins |= dict.fromkeys(group, ", ".join(parts))
        journal.note(
            "{areas} are one area here, because a table counts them only together.", areas=listing(parts)
        )
    mapped = {secret: host for secret, host in hosts.items() if known is None or secret in known}
    secrets = {secret: _host(host, known) for secret, host in mapped.items() if _host(host, known) != secret}
    if secrets:
        journal.note(
            "Areas whose counts are secret ({count:,}) are joined to those that hold their people: {moves}.",
            count=len(secrets),
            moves=listing((f"{secret} → {host}" for secret, host in secrets.items())),
        )
    return joins | secrets


def _combined(codes: Collection[str], known: Collection[str]) -> list[set[str]]:
    """ONS gives Cornwall and the Isles of Scilly one row, under both codes."""
    several = {code: _SEPARATOR.split(code) for code in filter(_SEPARATOR.search, codes) if code not in known}
    return [{code, *parts} for code, parts in several.items() if all(part in known for part in parts)]


def _redrawn(codes: Collection[str], known: Collection[str]) -> list[set[str]]:
    """Wards that were redrawn compare only as a whole."""
    return [
        {*before, *after}
        for before, after in REDRAWN
        for ours, theirs in ((before, after), (after, before))
        if any(code in known for code in ours) and any(code in codes and code not in known for code in theirs)
    ]


def _connected(groups: Iterable[set[str]]) -> list[set[str]]:
    merged: list[set[str]] = []
    for group in groups:
        touching = [other for other in merged if other & group]
        merged = [other for other in merged if other not in touching] + [group.union(*touching)]
    return merged


def _host(code: str, known: Collection[str] | None) -> str:
    """On a map of whole towns, the town that the host is a block of."""
    if known is None:
        return code
    return next((code[:length] for length in range(len(code), 5, -1) if code[:length] in known), code)


def with_joined_shapes(areas: gpd.GeoDataFrame, joins: Mapping[str, str]) -> gpd.GeoDataFrame:
    """One shape for each joined area, under all its parts' names."""
    codes = pd.Series([joins.get(code, code) for code in areas.index], areas.index)
    is_part = codes.isin(set(joins.values()))
    if not is_part.any():
        return areas
    parts = areas[is_part].assign(code=codes[is_part])
    parts = parts.iloc[np.argsort(parts.index != parts["code"], kind="stable")].reset_index(drop=True)
    joined = parts.dissolve("code")
    for name in {"name", "name_en"} & set(parts):
        joined[name] = parts.groupby("code")[name].agg(lambda names: ", ".join(names.dropna()) or None)
    return pd.concat([areas[~is_part], joined]).sort_index()
