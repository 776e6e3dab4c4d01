"""The files of a back-test."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

from geofert.analyses.future.backtest import FORWARD, errors_by_test
from geofert.export.contents import Contents
from geofert.messages import Message
from geofert.table.frames import has_shapes
from geofert.tracking.findings import account
from geofert.tracking.record import entries
from geofert.workflow.layers import contents_of
from geofert.workflow.writing import write, write_table


def backtest_companions(path: Path) -> dict[str, Path]:
    """The files that go beside a back-test's CSV."""
    pictures = {kind: path.with_name(f"{path.stem}_{kind}.png") for kind in ("alpe", "ape", "map")}
    others = {"layers": "map.gpkg", "forward": f"forward{path.suffix.lower()}"}
    return pictures | {kind: path.with_name(f"{path.stem}_{ending}") for kind, ending in others.items()}


def write_backtest(
    frame: pd.DataFrame,
    path: Path,
    *,
    overwrite: bool = False,
    lang: str = "en",
    northern_territories: bool | None = None,
) -> list[str]:
    """The errors, their box plots, the scores of whole projections and, given shapes, a map."""
    from geofert.export.plotting.figures import write_figure
    from geofert.export.plotting.pictures import picture
    from geofert.export.plotting.plots import available_plots

    paths = backtest_companions(path)
    is_mapped = has_shapes(frame)
    if is_mapped:
        contents = contents_of(frame).drawn_with(northern_territories=northern_territories)
    else:
        contents = Contents({"backtest": frame}, account(frame).found)
    kinds = available_plots(contents) + (["map"] if is_mapped else [])
    figures = {kind: picture(contents, kind=kind, lang=lang) for kind in kinds}
    lines = [Message("No map without --boundaries.")]
    if is_mapped:
        written = write([frame], paths["layers"], overwrite, lang, northern_territories=northern_territories)
        lines = [written.words]
    for kind, figure in figures.items():
        write_figure(figure, paths[kind], overwrite)
        lines.append(Message("Wrote {paths}.", paths=paths[kind]))
    if FORWARD in contents.journal.tables:
        forward = pd.DataFrame(contents.journal.tables[FORWARD]).set_index("base_year")
        lines.append(write_table(forward, frame, paths["forward"], overwrite, lang))
    errors = errors_by_test(frame, entries(frame)["backtest"])
    return [*lines, write_table(errors.frame, frame, path, overwrite, lang)]
