"""From GeoPackages and an area's name to its profile."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from geofert.export.contents import ZONES, Contents
from geofert.export.plotting.figures import Picture
from geofert.export.profile.area import Area
from geofert.export.profile.page import draw_profile
from geofert.export.words import Words
from geofert.messages import InputError, joined, journal, listing
from geofert.readers.cells.names import fold
from geofert.readers.files.locations import readable_name
from geofert.workflow.archive import current_contents
from geofert.workflow.selecting import select

_SHOWN = ("fertility", "decomposition", "forecast", "projection")


def profile_of(
    paths: Sequence[Path], names: Sequence[str] = (), prefecture: str | None = None, lang: str | None = None
) -> Picture:
    """The page of the one area named. The language is by default that of the file with the rates."""
    return draw_profile(area_in(paths, names, prefecture, lang))


def area_in(paths: Sequence[Path], names: Sequence[str], prefecture: str | None, lang: str | None) -> Area:
    """The area, with those of the files that add something to its page."""
    if len(names) > 1:
        raise InputError("A profile is of one area. Give --area once, and run it again for the next.")
    opened = [(readable_name(path), current_contents(path).without_groups()) for path in paths]
    for source, contents in opened:
        if not set(_SHOWN) & set(contents.layers):
            raise InputError(
                "{source} has nothing that a profile shows. "
                "Give the output of geofert run, forecast or project.",
                source=source,
            )
    # The file with the most to say of the rates leads, whatever the order in which they were given.
    (main_source, main), *others = sorted(opened, key=_rank)
    code = _chosen(main, main_source, names, prefecture)
    files = [main]
    for source, contents in others:
        _require_alike(main, contents, code, joined([main_source, source], " and "))
        held = {layer for file in files for layer in file.layers}
        if code not in _areas(contents).index:
            journal.warn(
                "{source} has no area {code}, so the page takes nothing from it.", source=source, code=code
            )
        elif set(_SHOWN) & set(contents.layers) <= held:
            journal.warn(
                "{source} has only what another of the files has, so the page takes nothing from it.",
                source=source,
            )
        else:
            files.append(contents)
    return Area(code, files, Words(lang or main.journal.options["lang"], main.journal.simulated))


def _rank(file: tuple[str, Contents]) -> tuple[bool, bool]:
    _, contents = file
    return "fertility" not in contents.layers, "tfr_smoothed" not in contents.known("fertility")


def _areas(contents: Contents) -> pd.DataFrame:
    first = next(rows for layer, rows in contents.layers.items() if layer != ZONES)
    return contents.layers.get("fertility", first)


def _chosen(contents: Contents, source: str, names: Sequence[str], prefecture: str | None) -> str:
    areas = _areas(contents)
    if prefecture and not contents.japan:
        raise InputError("--prefecture applies to Japan only. Leave it out, and give the area's code.")
    kept = select(areas, [prefecture] if prefecture else [], names)
    if len(kept) > 1:
        raise InputError(
            "{source} has {count:,} areas, such as {name}. Choose one with --area.",
            source=source,
            count=len(kept),
            name=listing(kept["name"], 3),
        )
    return kept.index[0]


def _require_alike(main: Contents, other: Contents, code: str, sources: str) -> None:
    if main.journal.simulated != other.journal.simulated:
        raise InputError(
            "Of {sources}, one is simulated and one is real. Give files of one kind.", sources=sources
        )
    if code not in _areas(other).index:
        return
    one, another = (_areas(contents).loc[[code]] for contents in (main, other))
    names = [str(rows["name"].iloc[0]) for rows in (one, another)]
    if fold(names[0]) == fold(names[1]):
        return
    if one.crs and another.crs:
        another = another.to_crs(one.crs)
    shape, other_shape = one.geometry.iloc[0], another.geometry.iloc[0]
    if shape is None or other_shape is None or not shape.contains(other_shape.representative_point()):
        raise InputError(
            "In {sources}, the code {code} is of different places: {first} and {second}. "
            "Give results for the same areas.",
            sources=sources,
            code=code,
            first=names[0],
            second=names[1],
        )
