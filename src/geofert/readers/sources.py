"""The one path from the user's files to extracts that are matched to boundaries."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import geopandas as gpd
import pandas as pd

from geofert import journal
from geofert.columns import is_count, is_simulated
from geofert.errors import InputError, listing
from geofert.japan import codes as japanese
from geofert.japan.boundaries import municipalities, prefectures
from geofert.japan.regions import PREFECTURES, find_prefecture, prefecture_code
from geofert.readers.boundaries import Boundaries, holds_shapes, prepare_boundaries, read_shapes
from geofert.readers.crosswalk import read_crosswalk
from geofert.readers.extracts import KEYS, Extract, read_extracts
from geofert.readers.grid import Grid, plain, read_grids
from geofert.readers.header import split_sheet
from geofert.readers.labels import simplify
from geofert.readers.locations import readable_name
from geofert.readers.matching import Matcher
from geofert.readers.options import FilePath, ReadOptions
from geofert.readers.origins import OF_BIRTHS, OF_WOMEN, as_stated
from geofert.readers.residents import choose_residents
from geofert.readers.roles import identifies_areas
from geofert.readers.table import Reading
from geofert.readers.timeline import merge_by_date

Source: TypeAlias = FilePath | pd.DataFrame

SURVEY_CREDITS = {
    "register": "Basic Resident Register: Ministry of Internal Affairs and Communications",
    "census": "Population Census: Statistics Bureau of Japan",
    "vital statistics": "Vital Statistics: Ministry of Health, Labour and Welfare",
}


def record_checksum(path: Path) -> None:
    """Note a file's SHA-256 for ``run_info``."""
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    known = journal.current().checksums
    name = readable_name(path)
    is_taken = known.get(name, digest) != digest
    known[f"{name} ({len(known) + 1})" if is_taken else name] = digest


def read_sources(
    tables: Sequence[Source], boundaries: Source | None, options: ReadOptions, *, need_map: bool = True
) -> Reading:
    """Read tables and boundaries. Without ``need_map``, rows that match no boundary are kept."""
    extracts, own = _read_all(tables, boundaries, options)
    extracts = choose_residents(extracts, options.residents)
    japan = own.japan if own else _is_japanese(extracts)
    areas = own.areas if own else _bundled(extracts) if japan else None
    if areas is None and need_map:
        raise InputError(
            f"{listing(dict.fromkeys(one.source for one in extracts))}: "
            f"codes such as {listing(extracts[0].frame['code'], 3)} "
            "are not those of Japan's municipalities. Give your own areas with --boundaries FILE."
        )
    if (options.prefectures or options.focus) and not japan:
        raise InputError("--prefecture applies to Japan only. Leave it out, and cut the table yourself.")
    crosswalk = {}
    if options.crosswalk is not None:
        crosswalk = read_crosswalk(Path(options.crosswalk), japan, options.encoding)
        record_checksum(Path(options.crosswalk))
    wanted = frozenset(map(prefecture_code, options.prefectures))
    with_births = frozenset(extract.source for extract in extracts if extract.is_births)
    focus = frozenset(map(prefecture_code, options.focus))
    matcher = Matcher(areas, japan, crosswalk, wanted, focus, not need_map, with_births)
    stocks, births = merge_by_date([matcher.match(extract) for extract in extracts], options.year)
    if all(one.frame.empty for one in stocks + births):
        raise InputError(
            f"{extracts[0].source} has no rows for the areas asked for. Check the file and --prefecture."
        )
    _record(extracts, matcher)
    return Reading(stocks, births, areas, japan, options.year)


def _read_all(
    tables: Sequence[Source], boundaries: Source | None, options: ReadOptions
) -> tuple[list[Extract], Boundaries | None]:
    """The data of every source, and the user's own boundaries if there are any."""
    extracts: list[Extract] = []
    shaped, headings = [], set()
    for table in tables:
        if isinstance(table, gpd.GeoDataFrame) or (
            not isinstance(table, pd.DataFrame) and holds_shapes(Path(table))
        ):
            shaped.append(table)
            continue
        grids = _grids(table, options)
        if options.columns:
            headings |= {simplify(cell) for grid in grids for cell in grid.cells[:100].ravel()}
        found = _extracts(grids, options)
        extracts += found
        if not any(is_count(name) or name == "tfr" for one in found for name in one.frame):
            kept = listing(name for name in found[0].frame if name not in KEYS)
            journal.warn(
                f"{grids[0].source} has no births, women or population that geofert recognises, only: {kept}."
            )
    codes = {code for extract in extracts for code in extract.frame["code"]}
    with_data = [_boundaries(table, options, codes, headings) for table in shaped]
    own = (
        next(iter(with_data), None)
        if boundaries is None
        else _boundaries(boundaries, options, codes, headings)
    )
    for heading in options.names_by_heading():
        if simplify(heading) not in headings:
            raise InputError(f"No file has a column headed {heading!r}. Check the spelling in --column.")
    for shapes in with_data:
        extracts += _extracts([Grid.from_frame(shapes.source, shapes.attributes)], options)
    if own and not with_data:
        extracts += _data_in_boundaries(own, extracts, options)
    if not extracts:
        raise InputError("Give at least one table, or boundaries whose columns hold births and women.")
    return extracts, own


def _grids(table: Source, options: ReadOptions) -> list[Grid]:
    if isinstance(table, pd.DataFrame):
        return [Grid.from_frame("the DataFrame", table)]
    grids = read_grids(Path(table), options.encoding)
    record_checksum(Path(table))
    return grids


def _extracts(grids: list[Grid], options: ReadOptions) -> list[Extract]:
    sheets = [split_sheet(grid, identifies_areas, options.names_by_heading()) for grid in grids]
    extracts = [extract for sheet in sheets if sheet for extract in as_stated(read_extracts(sheet, options))]
    if not extracts:
        first_row = listing(filter(None, (plain(cell)[:30] for cell in grids[0].cells[0])), 6)
        lacks = "births, women or population" if any(sheets) else "area codes or names"
        raise InputError(
            f"{grids[0].source} has no column of {lacks} that geofert recognises; "
            f"it starts with {first_row}. "
            "Head the columns code, births, women_15_19 and so on, or map yours with --column NAME=HEADING."
        )
    for grid in grids:
        if all(extract.source != grid.source for extract in extracts):
            journal.note(f"{grid.source} holds no table of areas and is left out.")
    return extracts


def _boundaries(source: Source, options: ReadOptions, codes: set[str], headings: set[str]) -> Boundaries:
    if isinstance(source, pd.DataFrame):
        if not isinstance(source, gpd.GeoDataFrame):
            raise InputError("The boundaries have no geometry. Give a GeoDataFrame or a boundary file.")
        shapes, name = source, "the GeoDataFrame"
    else:
        shapes, name = read_shapes(Path(source), options), readable_name(source)
        record_checksum(Path(source))
        journal.credit(f"Boundaries: {name}")
    headings.update(map(simplify, [*shapes.columns, *filter(None, shapes.index.names)]))
    if "simulated" in shapes:
        journal.current().simulated = is_simulated(shapes) and not codes
    return prepare_boundaries(shapes, name, options, codes)


def _data_in_boundaries(
    boundaries: Boundaries, extracts: list[Extract], options: ReadOptions
) -> list[Extract]:
    """The boundary file's own columns, where the tables lack births or women."""
    given = {name for extract in extracts for name in extract.frame}
    if {"births", "tfr"} & given and any(name.startswith("women_") for name in given):
        return []
    sheet = split_sheet(
        Grid.from_frame(boundaries.source, boundaries.attributes),
        identifies_areas,
        options.names_by_heading(),
    )
    found = []
    for extract in as_stated(read_extracts(sheet, options)) if sheet else []:
        frame = extract.frame.drop(columns=list(given - {"code", "name", "region"}), errors="ignore")
        if any(map(is_count, frame)):
            journal.note(f"{boundaries.source}: read data from the boundary file's own columns.")
            found.append(replace(extract, frame=frame))
    return found


def _is_japanese(extracts: list[Extract]) -> bool:
    keys = pd.concat(extract.frame[["code", "name"]] for extract in extracts)
    codes, names = set(keys["code"]) - {""}, set(keys["name"]) - {""}
    # Only a title shows that a survey is Japan's: any country's table may name a census as its source.
    titled = [one for one in extracts if not {*OF_BIRTHS, *OF_WOMEN} & set(one.frame)]
    if not codes or any(extract.coverage.survey for extract in titled):
        return True
    # Any country may number its provinces from 1, so then the names decide.
    if names and all(len(code) <= 2 for code in codes):
        return sum(find_prefecture(name) is not None for name in names) > len(names) / 2
    return japanese.look_japanese(codes)


def _bundled(extracts: list[Extract]) -> gpd.GeoDataFrame:
    """Municipalities, unless some table stops at prefectures."""
    for extract in extracts:
        keys = extract.frame[["code", "name"]].drop_duplicates()
        codes = japanese.five_digit_codes(keys["code"], extract.source)
        is_prefecture = [
            japanese.is_prefecture(codes[code]) if code else find_prefecture(name) in PREFECTURES
            for code, name in keys.itertuples(index=False)
        ]
        if (
            any(is_prefecture)
            and len(keys) - sum(is_prefecture) <= 3
            and sum(is_prefecture) >= len(keys) / 2
            and not any(code in japanese.municipality_codes() for code in codes.values())
        ):
            return prefectures()
    return municipalities()


def _record(extracts: list[Extract], matcher: Matcher) -> None:
    for survey in sorted({extract.coverage.survey or "" for extract in extracts} & set(SURVEY_CREDITS)):
        journal.credit(SURVEY_CREDITS[survey])
    if matcher.unmatched:
        rows = (
            pd.concat(matcher.unmatched)
            .groupby(["file", "code", "name", "year"], dropna=False)
            .first()
            .reset_index()
        )
        journal.current().add_table(
            "unmatched", rows[["code", "name", "births", "population", "year", "file"]]
        )
