"""Results to files and figures, once they are up to date."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from geofert.analyses.findings import journals_of
from geofert.analyses.inputs.neighbours import Neighbours, on_codes
from geofert.analyses.options import DRAWING, MAPPING, NEIGHBOURS, WRITING, documented
from geofert.analyses.patterns.clusters import clusters
from geofert.export.files import write_csv
from geofert.export.geopackage.file import write_geopackage
from geofert.messages import Journal, Message, joined, journal, listing
from geofert.table.alignment import require_linked_years
from geofert.table.columns import numbers, years_of
from geofert.table.frames import by_code
from geofert.tracking import (
    Entry,
    Ledger,
    computed,
    entries,
    known_steps,
    unstamped,
    up_to_date,
    with_warning,
)
from geofert.workflow.layers import contents_from_findings, contents_of, findings_for_maps

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@documented(*WRITING, *NEIGHBOURS, *MAPPING)
def to_geopackage(
    frame: pd.DataFrame,
    path: str | PathLike[str],
    *,
    overwrite: bool = False,
    lang: str = "en",
    graph: Neighbours | None = None,
    classes: str = "data",
    northern_territories: bool = True,
    credit: str | None = None,
) -> None:
    """Write the styled layers and the QGIS project.

    Outdated results are computed anew first. Beside a raw TFR go the clipped and smoothed TFR, the index
    and the clusters with their levels and zones; those that the frame lacks are added.

    Parameters
    ----------
    path : str or path
        A name that ends in .gpkg.
    {options}

    See Also
    --------
    geofert.read_geopackage : The way back.
    """
    from geofert.workflow.completing import completed

    areas = by_code(frame)
    require_linked_years(areas)
    whole = completed(frame, on_codes(graph, frame.index, areas))
    for earlier in Ledger.open(areas).entries.values():
        surprise = _surprise(earlier, entries(whole).get(earlier.step), graph is not None)
        if surprise:
            whole = with_warning(whole, earlier.step, surprise)
    contents = contents_of(whole).drawn_with(classes, northern_territories, credit)
    write_geopackage(contents, Path(path), overwrite=overwrite, lang=lang)


def _surprise(earlier: Entry, written: Entry | None, has_graph: bool) -> str | None:
    """A warning if the file has a step of the user's on other terms than they would expect."""
    if written is None or earlier.step not in ("smooth", "clusters"):
        return None
    title = known_steps()[earlier.step].title
    if not earlier.repeatable and written.fit != earlier.fit and earlier.fit is not None:
        others = [name for name, value in earlier.options.items() if written.options.get(name) != value]
        if others:
            return Message(
                "{title} is computed anew without your {others}. "
                "Take that step again before you write the file.",
                title=title,
                others=listing(others),
            )
    if has_graph and written.options.get("graph") is None:
        return Message(
            "{title} was there already, and is not on the graph given. Take that step again with it.",
            title=title,
        )
    return None


@documented(*DRAWING, *WRITING, *MAPPING)
def plot(
    frame: pd.DataFrame,
    column: str | Sequence[str] | None = None,
    *,
    layer: str | None = None,
    kind: str = "map",
    year: int | str | Sequence[int] | None = None,
    title: str | None = None,
    breaks: Sequence[float] = (),
    extent: Sequence[float] | None = None,
    names: bool = True,
    classes: str = "data",
    northern_territories: bool = True,
    credit: str | None = None,
    lang: str = "en",
    ax: Axes | Sequence[Axes] | None = None,
) -> Figure:
    """Draw a map, small multiples of several years or columns, or one of the papers' plots.

    On a figure of its own a map has an equal-area projection, and insets for remote territories.
    On axes of its own it is in the frame's CRS, so that other layers can be drawn over it.
    Nothing is drawn outside ``ax``. Small multiples share one scale and one legend.

    Parameters
    ----------
    {options}

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from geofert.simulation import grid, simulate
    >>> panel = simulate(grid(30), years=(2020, 2021)).fertility.indirect_tfr("japan")
    >>> panel.fertility.plot(year=2020).texts[0].get_text()
    'Raw TFR (indirectly standardized), 2020 (simulated)'
    >>> [axes.get_title("left") for axes in panel.fertility.plot(year="all").axes]
    ['2020', '2021']
    """
    from geofert.export.plotting.panels import chosen_years
    from geofert.export.plotting.pictures import picture

    frame = up_to_date(frame)
    if kind == "moran" and "local_i" not in computed(frame):
        years = chosen_years(year, years_of(frame))
        is_of_one_year = len(years) == 1 and years[0] in years_of(frame)
        year = years or None
        without_levels = replace(clusters, then=None)
        frame = without_levels(frame[numbers(frame, "year") == years[0]] if is_of_one_year else frame)
    contents = contents_of(frame).drawn_with(classes, northern_territories, credit)
    return picture(
        contents,
        column,
        layer=layer,
        kind=kind,
        year=year,
        title=title,
        breaks=breaks,
        extent=extent,
        names=names,
        lang=lang,
        ax=ax,
    )


def as_table(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame up to date and without its record, for a CSV file."""
    return unstamped(up_to_date(frame))


class Written(NamedTuple):
    """What was written, in words, and all that has been found of each frame."""

    words: str
    found: list[Journal]


def write(
    frames: Sequence[pd.DataFrame], path: Path, overwrite: bool = False, lang: str = "en", **mapping: Any
) -> Written:
    """A GeoPackage, a workbook, or a CSV file of the first frame."""
    if path.suffix.lower() == ".csv":
        words = write_table(as_table(frames[0]), frames[0], path, overwrite)
        return Written(words, journals_of(frames))
    if path.suffix.lower() == ".xlsx":
        from geofert.workflow.workbooks import write_results

        words = write_results(frames, path, overwrite, lang, mapping.get("credit"))
        return Written(words, journals_of(frames))
    all_findings = [findings_for_maps(frame) for frame in frames]
    contents = contents_from_findings(all_findings).drawn_with(**mapping)
    layers = write_geopackage(contents, path, overwrite=overwrite, lang=lang)
    words = Message(
        "Wrote {path}: {layers}. Drag it into QGIS, or open its project.",
        path=path,
        layers=joined(layers, ", "),
    )
    return Written(words, [findings.found for findings in all_findings])


def write_table(
    table: pd.DataFrame, origin: pd.DataFrame, path: Path, overwrite: bool = False, lang: str = "en"
) -> str:
    """A CSV file or workbook of a table that was made from ``origin``, whose inputs it must not replace."""
    if path.suffix.lower() == ".xlsx":
        from geofert.workflow.workbooks import write_one_table

        return write_one_table(table, origin, path, overwrite, lang)
    with journal.recording(Journal.of(origin)) as record:
        write_csv(table.assign(simulated=True) if record.simulated else table, path, overwrite)
    return Message("Wrote {path}: {count:,} rows.", path=path, count=len(table))
