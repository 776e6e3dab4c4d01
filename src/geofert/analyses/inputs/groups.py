"""Groups of a frame's areas, as a user names them: by a column, by a table, or one at a time."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from geofert.analyses.inputs.standards import in_japan, municipal_codes
from geofert.analyses.options import Option
from geofert.japan.regions import PREFECTURES, find_prefecture
from geofert.messages import InputError, Message, journal, listing
from geofert.readers.areas.finder import AreaFinder
from geofert.readers.areas.memberships import memberships
from geofert.readers.cells.names import fold
from geofert.readers.files.grid import Grid, code_text, read_grids
from geofert.readers.inputs import record_checksum
from geofert.table.alignment import id_texts, with_code_index
from geofert.table.columns import area_names, regions_of
from geofert.tracking import computed, unstamped

NATION = "nation"
_NATION_WORDS = re.compile("(the)?(nation|national|country|wholecountry)|all(areas)?|全国|全体|全地域")
_JAPAN_WORDS = ("japan", "日本")
_MUNICIPALITIES = 1700  # Japan has 1,741; a few may lack a row
_LIST_MARKS = "[+＋、,;]"


class Group(NamedTuple):
    """``key`` is its code in a layer."""

    name: str
    codes: pd.Index
    name_en: str
    key: str


Grouping: TypeAlias = "str | PathLike[str] | pd.DataFrame | pd.Series | Mapping[Any, Any] | Sequence[Group]"
Members: TypeAlias = "str | int | Iterable[str | int]"

GROUPS = Option(
    "by",
    "Groups of areas: a column such as prefecture, or a table of code (or name) and group.",
    flag="--groups",
    metavar="COLUMN|FILE",
    parse=lambda text: Path(text) if Path(text).is_file() else text,
    in_python="Also a DataFrame; each area's group as a Series, dict or array; or a dict of lists of areas.",
    group="grouping",
)


def _group(name: str, codes: Iterable[object]) -> Group:
    return Group(name, pd.Index(list(dict.fromkeys(codes))), name, name)


def nation(frame: pd.DataFrame) -> Group:
    """All the areas. They are called Japan only if they make it up."""
    codes = frame.index.unique()
    if not in_japan(frame):
        return Group("All areas", codes, "All areas", NATION)
    is_whole = len(codes) >= _MUNICIPALITIES or set(id_texts(codes).str.zfill(2)) == set(PREFECTURES)
    has_every_prefecture = len(codes) == len(PREFECTURES) or set(municipal_codes(frame).str[:2]) >= set(
        PREFECTURES
    )
    if is_whole and has_every_prefecture:
        return Group("全国", codes, "Japan", NATION)
    return Group("全地域", codes, "All areas", NATION)


def _means_nation(frame: pd.DataFrame, text: str) -> bool:
    return bool(_NATION_WORDS.fullmatch(fold(text))) or (fold(text) in _JAPAN_WORDS and in_japan(frame))


def _nation_asked_for(frame: pd.DataFrame, text: str) -> Group:
    whole = nation(frame)
    if in_japan(frame) and whole.name_en != "Japan" and not fold(text).startswith(("all", "全体", "全地域")):
        journal.warn(
            "The table has only {count:,} of Japan's areas, so they stand in for the nation. "
            "Give all of Japan, and choose with --prefecture or --area.",
            count=len(whole.codes),
        )
    return whole


def _region_named(finder: AreaFinder, text: str) -> Group | None:
    """The prefecture, or the region abroad, that goes by this name or code."""
    areas = finder.areas
    if finder.japan:
        code = find_prefecture(text.removesuffix("000") if len(text) == 5 else text)
        members = areas.index[municipal_codes(areas).str[:2] == code] if code else []
        names = PREFECTURES.get(str(code))
        return (
            Group(names.japanese, members, names.english, names.japanese) if names and len(members) else None
        )
    for column in areas.columns.intersection(["prefecture", "region"]):
        for label in areas[column].dropna().unique():
            if fold(code_text(label)) == fold(text):
                return _group(code_text(label), areas.index[areas[column] == label])
    return None


# All groups at once


def are_found(by: Grouping) -> bool:
    """Whether these are groups that have been found already."""
    return isinstance(by, list) and bool(by) and all(isinstance(one, Group) for one in by)


def groups_of(frame: pd.DataFrame, by: Grouping) -> list[Group]:
    """The groups in the order of their first area or row, without the nation unless it is asked for alone."""
    if are_found(by):
        return list(by)  # type: ignore[arg-type]
    if isinstance(by, str | PathLike) and str(by) in frame:
        return _by_column(frame, str(by))
    if isinstance(by, str) and _means_nation(frame, by):
        return [_nation_asked_for(frame, by)]
    return _by_table(frame, _table_of(frame, by))


def _by_column(frame: pd.DataFrame, column: str) -> list[Group]:
    if column in computed(frame):
        journal.warn(
            "{column} was computed from these same births, so the groups' differences are partly chance, "
            "and their intervals too narrow.",
            column=column,
        )
    rows = frame.sort_values("year", kind="stable") if "year" in frame else frame
    cells = pd.DataFrame(rows)[column].astype(object).dropna()
    labels = cells.map(lambda cell: code_text(cell) if isinstance(cell, float) else str(cell).strip())
    by_area = labels[labels != ""].groupby(level=0)
    has_moved = by_area.nunique() > 1
    if has_moved.any():
        journal.warn(
            "These areas change their group over the years, and count in their latest throughout: {areas}.",
            areas=area_names(frame, frame.index.isin(has_moved.index[has_moved])),
        )
    latest = by_area.last()
    if latest.empty:
        raise InputError("The column {column} is empty. Fill in each area's group.", column=column)
    groups = [_group(str(name), rows.index) for name, rows in latest.groupby(latest, sort=False)]
    if column not in ("prefecture", "region") or not in_japan(frame):
        return groups
    codes = [find_prefecture(one.name) for one in groups]
    return [
        one._replace(name=PREFECTURES[code].japanese, name_en=PREFECTURES[code].english) if code else one
        for one, code in zip(groups, codes, strict=True)
    ]


def _table_of(frame: pd.DataFrame, by: Grouping) -> pd.DataFrame:
    """Any other way to give groups, as rows of ``code``, ``name``, ``region`` and ``group``."""
    source = Message("the groups")
    if isinstance(by, list | np.ndarray | pd.Index) and len(by) == len(frame):
        by = pd.Series(np.asarray(by), frame.index)
    if isinstance(by, Mapping):
        is_by_group = all(pd.api.types.is_list_like(value) for value in by.values())
        by = pd.Series(by, dtype=object).explode()
        by = pd.Series(by.index, by.to_numpy()) if is_by_group else by
    if isinstance(by, pd.Series):
        by = with_code_index(by.to_frame("group"))[["group"]].rename_axis("code")
    if isinstance(by, pd.DataFrame):
        is_labelled = by.index.name is not None or by.index.inferred_type == "string"
        table = pd.DataFrame(by).select_dtypes(exclude="geometry")
        if is_labelled and (by.index.name or "code") not in table:
            table = table.rename_axis(by.index.name or "code").reset_index()
        return memberships(Grid.from_frame(source, table), in_japan(frame))
    if isinstance(by, str | PathLike) and Path(by).is_file():
        record_checksum(Path(by))
        return memberships(read_grids(Path(by))[0], in_japan(frame))
    if isinstance(by, str | PathLike):
        texts = unstamped(pd.DataFrame(frame)).select_dtypes(exclude=["number", "bool", "geometry"])
        raise InputError(
            "{by} is neither a column nor a file. Give a table of code and group, or one of {columns}.",
            by=by,
            columns=listing([NATION, *texts.columns.difference(computed(frame), sort=False)], 12),
        )
    raise InputError("Give the groups as a column's name, a file, a DataFrame, a Series or a dict.")


def _candidates(finder: AreaFinder, code: str, name: str, region: str) -> list[Group]:
    """What a row of a table of groups may mean: an area or, failing that, all those of a region."""
    text = code or name
    codes = finder.candidates(text)
    if len(codes) > 1 and (within := _region_named(finder, region)):
        codes = [one for one in codes if one in within.codes]
    if not codes and (wards := finder.wards_of(text)):
        return [_group(text, wards)]
    whole = None if codes else _region_named(finder, text or region)
    return [whole] if whole else [_group(text, [one]) for one in codes]


def _by_table(frame: pd.DataFrame, table: pd.DataFrame) -> list[Group]:
    finder = AreaFinder(frame, in_japan(frame))
    areas = finder.areas
    table = table[(table["group"] != "") & (table[["code", "name", "region"]] != "").any(axis=1)]
    keys = list(zip(table["code"], table["name"], table["region"], strict=True))
    texts = [code or name or region for code, name, region in keys]
    # In a list of prefectures, Aomori is not the city.
    if all(not text.isdecimal() and _region_named(finder, text) for text in texts):
        keys = [("", "", text) for text in texts]
        if texts and all(map(finder.candidates, texts)):
            journal.warn(
                "{names} are taken to be whole regions. For the areas of those names, give their codes.",
                names=listing(texts),
            )
    found = pd.Series([_candidates(finder, *key) for key in keys], table.index, dtype=object)
    typed = pd.Series([" ".join(filter(None, key[:2])) or key[2] for key in keys], table.index, dtype=object)
    region_of = pd.Series(regions_of(areas), areas.index)

    # Of several towns of one name, a planner means that in the region of the group's other towns.
    for group, rows in found.groupby(table["group"]):
        sure = [code for options in rows if len(options) == 1 for code in options[0].codes]
        regions = set(region_of.loc[sure])
        for row in rows.index[rows.map(len) > 1]:
            near = [one for one in rows[row] if region_of.loc[one.codes[0]] in regions]
            if len(near) != 1:
                finder.find(table.at[row, "code"] or table.at[row, "name"])  # refuses, and lists them
            found.at[row] = near
            journal.note(
                "{text} in {group} is taken to be {code}, in the region of the group's other areas.",
                text=typed[row],
                group=group,
                code=near[0].codes[0],
            )

    is_known = found.map(len) > 0
    _refuse_partial_groups(table["group"], typed, is_known)
    _refuse_other_names(table[is_known], finder, found[is_known])
    return [
        _group(str(group), (code for options in rows for code in options[0].codes))
        for group, rows in found[is_known].groupby(table["group"], sort=False)
    ]


def _refuse_partial_groups(group: pd.Series, typed: pd.Series, is_known: pd.Series) -> None:
    """A group that lacks one of its areas would get a plausible wrong TFR."""
    is_present = group.isin(group[is_known])
    if not is_known.any() or (is_present & ~is_known).any():
        unknown = typed[~is_known & (is_present | (not is_known.any()))]
        raise InputError(
            "The groups name {areas}, which are not among the table's areas. Correct or remove those rows; "
            "geofert tidy lists the areas that were read.",
            areas=listing(unknown) or Message("no area"),
        )
    if not is_present.all():
        journal.warn(
            "The groups {groups} are left out, because the table has none of their areas.",
            groups=listing(group[~is_present].unique()),
        )


def _refuse_other_names(table: pd.DataFrame, finder: AreaFinder, found: pd.Series) -> None:
    """A mistyped code is often another town's."""
    for code, name, (meant,) in zip(table["code"], table["name"], found, strict=True):
        by_name = finder.candidates(name) if code and len(meant.codes) == 1 else []
        if by_name and meant.codes[0] not in by_name:
            raise InputError(
                "The groups give {name} the code {code}, which is that of {area}. Correct one of them.",
                name=name,
                code=code,
                area=area_names(finder.areas, finder.areas.index.isin(meant.codes)),
            )


def report_coverage(frame: pd.DataFrame, groups: Sequence[Group]) -> None:
    """Name the areas that are in no group, or in several."""
    areas = frame[~frame.index.duplicated()]
    times = sum(areas.index.isin(one.codes).astype(int) for one in groups)
    if np.any(times > 1):
        journal.warn(
            "These areas are in more than one group, and count in each: {areas}.",
            areas=area_names(areas, times > 1),
        )
    is_left = np.equal(times, 0)
    regions = regions_of(areas)
    # A table of one prefecture's districts is not meant to cover the others.
    is_elsewhere = ~np.isin(regions, regions[~is_left]) & (is_left.mean() > 0.5)
    if (is_left & ~is_elsewhere).any():
        journal.warn(
            "These areas are in no group: {areas}.", areas=area_names(areas, is_left & ~is_elsewhere)
        )
    if is_elsewhere.any():
        journal.note("The {count:,} areas of the other regions are in no group.", count=is_elsewhere.sum())


# One group


def named(frame: pd.DataFrame, what: Members, by: Grouping | None = None) -> Group:
    """A group of ``by``, the nation, a prefecture or region, an area, or a list of any of these."""
    groups = [] if by is None else groups_of(frame, by)
    finder = AreaFinder(frame, in_japan(frame))
    texts = [code_text(one) for one in what] if pd.api.types.is_list_like(what) else [code_text(what)]  # type: ignore[union-attr]
    if len(texts) == 1 and not _lookup(frame, finder, groups, texts[0]):
        texts = [part.strip() for part in re.split(_LIST_MARKS, texts[0])]
    if not texts:
        raise InputError("The list of areas is empty. Give their names or codes.")
    parts = [_lookup(frame, finder, groups, text) or _area(finder, text) for text in texts]
    if len(parts) == 1:
        return parts[0]
    codes = pd.Index(list(dict.fromkeys(code for one in parts for code in one.codes)))
    name, name_en = (" + ".join(getattr(one, field) for one in parts) for field in ("name", "name_en"))
    return Group(name, codes, name_en, name)


def _lookup(frame: pd.DataFrame, finder: AreaFinder, groups: Sequence[Group], text: str) -> Group | None:
    for one in groups:
        if fold(text) in (fold(one.name), fold(one.name_en), fold(one.key)):
            return one
    if _means_nation(frame, text):
        return _nation_asked_for(frame, text)
    codes = pd.Index(finder.candidates(text))
    region = _region_named(finder, text)
    if not region or text in id_texts(codes) or region.codes.equals(codes):
        return _area(finder, text) if len(codes) else None
    if len(codes):
        journal.warn(
            "{text} is taken to be the whole of {region}. For {areas}, give its code.",
            text=text,
            region=region.name,
            areas=area_names(finder.areas, finder.areas.index.isin(codes)),
        )
    return region


def _area(finder: AreaFinder, text: str) -> Group:
    code = finder.find(text, Message("Give its code."))
    labels = finder.areas.reindex(columns=["name", "name_en"]).loc[code].dropna()
    key = id_texts(pd.Index([code]))[0]
    name = str(labels.get("name", key))
    return Group(name, pd.Index([code]), str(labels.get("name_en", name)), key)
