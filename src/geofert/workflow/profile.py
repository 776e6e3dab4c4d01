"""From GeoPackages and the names of areas, or of a prefecture, to their pages."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from geofert.export.answers import floats_of
from geofert.export.contents import Contents, areas_of, scenario_of
from geofert.export.plotting.figures import write_figure
from geofert.export.profile.area import Area, Results
from geofert.export.profile.booklet import write_booklet
from geofert.export.profile.charts import MOST_SCENARIOS
from geofert.export.profile.page import draw_profile
from geofert.export.profile.sentences import areas_named, bearing_warnings
from geofert.export.words import Words
from geofert.messages import InputError, Message, OutputError, Topic, joined, journal, listing
from geofert.readers.cells.names import fold
from geofert.readers.files.locations import readable_name
from geofert.workflow.archive import current_contents
from geofert.workflow.joining import rank_of, require_alike
from geofert.workflow.selecting import select

_SHOWN = ("fertility", "decomposition", "forecast", "projection", "change")


def write_pages(areas: Sequence[Area], path: Path, overwrite: bool) -> str:
    """One area's page, or a table of several and then a page for each. Returns the line to say."""
    if len(areas) == 1:
        write_figure(draw_profile(areas[0]), path, overwrite)
        return Message("Wrote {path}.", path=path)
    if path.suffix.lower() != ".pdf":
        raise OutputError(
            "{path} can hold one page, but there are {count:,} areas. "
            "Give a name that ends in .pdf, or choose one area with --area.",
            path=path,
            count=len(areas),
        )
    pages = write_booklet(areas, path, overwrite)
    return Message(
        "Wrote {path}: {pages:,} pages, for {count:,} areas.", path=path, pages=pages, count=len(areas)
    )


def areas_in(
    paths: Sequence[Path],
    names: Sequence[str] = (),
    prefecture: str | None = None,
    lang: str | None = None,
    credit: str | None = None,
) -> list[Area]:
    """The areas named, or else all of the prefecture, with those of the files that add something.

    The language is by default that of the file with the rates.
    """
    opened = [(readable_name(path), current_contents(path).without_groups()) for path in paths]
    for source, contents in opened:
        if not _parts(contents):
            raise InputError(
                "{source} has nothing that a profile shows. "
                "Give the output of geofert run, forecast or project.",
                source=source,
            )
    # The file with the most to say of the rates leads, whatever the order in which they were given.
    (main_source, main), *others = sorted(opened, key=rank_of)
    files = [(main_source, main.drawn_with(credit=credit))]
    words = Words(lang or main.journal.options["lang"], main.journal.simulated)
    codes = _chosen(Results([main], words), main_source, names, prefecture)
    for source, contents in others:
        shared = codes[codes.isin(areas_of(contents).index)]
        require_alike(main, contents, shared, joined([main_source, source], " and "))
        if len(shared) < len(codes):
            journal.warn(
                "{source} has no area {code}, so the page takes nothing from it.",
                source=source,
                code=listing(codes.difference(shared)),
            )
        if _parts(contents) <= set().union(*(_parts(file) for _, file in files)):
            journal.warn(
                "{source} has only what another of the files has, so the page takes nothing from it.",
                source=source,
            )
        elif len(shared):
            files.append((source, contents))
    _require_comparable([one for one in files if "projection" in one[1].layers], codes)
    results = Results([contents for _, contents in files], words)
    _note_warnings(files, codes)
    _note_what_lacks(results, codes)
    return [Area(code, results) for code in codes]


def _parts(contents: Contents) -> set[tuple[str, str | None]]:
    """What a file can add to a page. Each scenario is a part of its own."""
    layers = [layer for layer in _SHOWN if layer in contents.layers]
    return {(layer, scenario_of(contents) if layer == "projection" else None) for layer in layers}


def _chosen(results: Results, source: str, names: Sequence[str], prefecture: str | None) -> pd.Index:
    """The codes, in the order of the names or else in that of the file."""
    areas = results.shapes
    if prefecture:
        is_japan = results.main.japan
        areas = select(areas, [prefecture]) if is_japan else _in_region(results, source, prefecture)
    if names:
        return pd.Index([select(areas, areas=[name]).index[0] for name in names]).unique()
    if len(areas) > 1 and not prefecture:
        raise InputError(
            "{source} has {count:,} areas, such as {name}. "
            "Choose one with --area, or all of a prefecture or region with --prefecture.",
            source=source,
            count=len(areas),
            name=listing(areas["name"], 3),
        )
    return areas.index


def _in_region(results: Results, source: str, text: str) -> pd.DataFrame:
    """Outside Japan, --prefecture takes a value of the column region, or the country that it stands for."""
    areas = results.shapes
    regions = areas["region"].dropna().unique() if "region" in areas else []
    if not len(regions):
        raise InputError(
            "{source} has no regions for --prefecture to choose from. Give --area for each area instead.",
            source=source,
        )
    found = [
        one for one in regions if fold(text) in (fold(str(one)), fold(results.answers.region_name(one) or ""))
    ]
    if not found:
        raise InputError(
            "{source} has no region {text}. Give --prefecture one of {regions}.",
            source=source,
            text=text,
            regions=listing(sorted(regions), 20),
        )
    return areas[areas["region"].isin(found)]


def _require_comparable(projections: Sequence[tuple[str, Contents]], codes: pd.Index) -> None:
    """Lines that start apart would show the gap between their tables as the effect of a scenario."""
    count = sum(scenario_of(contents) is not None for _, contents in projections)
    if count > MOST_SCENARIOS:
        raise InputError(
            "A page has room for {most} scenarios, and there are {count}. Give fewer files.",
            most=MOST_SCENARIOS,
            count=count,
        )
    starts = []
    for _, contents in projections:
        rows = contents.in_all_years("projection")
        base = rows[floats_of(rows, "year") == floats_of(rows, "year").min()]
        starts.append(
            pd.DataFrame({name: floats_of(base, name) for name in ("year", "population")}).reindex(codes)
        )
    for (source, _), start in zip(projections, starts, strict=True):
        if (np.abs(start - starts[0]) > 0.5).any(axis=None):
            raise InputError(
                "The projections of {sources} start from different years or counts, "
                "so they cannot be compared. Project every scenario from the same tables.",
                sources=joined([projections[0][0], source], " and "),
            )


def _note_warnings(files: Sequence[tuple[str, Contents]], codes: pd.Index) -> None:
    """Those that name these areas, or may hold for them. They are for the user, not for the page's reader."""
    said = set()
    for source, contents in files:
        for message in bearing_warnings(contents):
            named = areas_named(message, contents)
            if message not in said and (
                not named or named & set(codes) or Topic.CUT_LIST in message.topics()
            ):
                said.add(message)
                journal.note(
                    "{source} has a warning that the page does not print: {warning}",
                    source=source,
                    warning=message,
                )


def _note_what_lacks(results: Results, codes: pd.Index) -> None:
    """What would fill the parts that are left out."""
    answers = results.answers
    if answers.headline is None:
        journal.note("For the TFR, give the output of geofert run too.")
    else:
        if "fertility" not in results.main.series:
            journal.note("For the change over time, give geofert run the tables of several years.")
        if answers.table[["against_nation", "against_region"]].isna().all(axis=None):
            journal.note("For a comparison, give geofert run the births and women of the other areas too.")
    if not answers.file_with("forecast"):
        journal.note("For the births of the coming years, give the output of geofert forecast too.")
    if not results.projections:
        journal.note(
            "For the children to come, give the output of geofert project too, and of any scenarios."
        )
    if not answers.file_with("decomposition"):
        journal.note("For marriage, give geofert run a table of married women by age too.")
    unmapped = [code for code in codes if code not in results.land.places]
    if unmapped:
        journal.note("There is no map for {areas}, which the boundaries lack.", areas=listing(unmapped))
    elif len(results.shapes) == 1:
        journal.note("For the neighbours' rates, give results that were not cut to one area.")
