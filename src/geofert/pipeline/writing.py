"""Results to files."""

from __future__ import annotations

from pathlib import Path

import geopandas as gpd
import pandas as pd

from geofert import journal
from geofert.export.contents import Contents
from geofert.export.files import write_csv
from geofert.export.geopackage import write_geopackage
from geofert.pipeline.layers import contents_of
from geofert.projection import Backtest


def write(frames: list[pd.DataFrame], path: Path, overwrite: bool, lang: str = "en") -> str:
    """A GeoPackage, or a CSV file of the first frame; returns what was written, in words."""
    if path.suffix.lower() != ".csv":
        layers = write_geopackage(contents_of(*frames), path, overwrite=overwrite, lang=lang)
        return f"Wrote {path}: {', '.join(layers)}. Drag it into QGIS, or open its project."
    return write_table(frames[0], frames[0], path, overwrite)


def write_table(table: pd.DataFrame, origin: pd.DataFrame, path: Path, overwrite: bool) -> str:
    """A CSV file of a table that was made from ``origin``, whose inputs it must not replace."""
    with journal.recording(journal.Journal.of(origin)) as record:
        write_csv(table.assign(simulated=True) if record.simulated else table, path, overwrite)
    return f"Wrote {path}: {len(table):,} rows."


def backtest_companions(path: Path) -> dict[str, Path]:
    """The files that go beside a back-test's CSV."""
    pictures = {kind: path.with_name(f"{path.stem}_{kind}.png") for kind in ("alpe", "ape", "map")}
    return pictures | {"layers": path.with_name(f"{path.stem}_map.gpkg")}


def write_backtest(
    frame: pd.DataFrame, result: Backtest, path: Path, overwrite: bool, lang: str
) -> list[str]:
    """The errors, their box plots and, where the areas have shapes, their map."""
    from geofert.export.figures import write_figure
    from geofert.export.pictures import picture
    from geofert.export.plots import available_plots

    paths, has_shapes = backtest_companions(path), isinstance(frame, gpd.GeoDataFrame)
    contents = contents_of(frame) if has_shapes else Contents({"backtest": frame}, journal.Journal.of(frame))
    figures = {kind: picture(contents, kind=kind, lang=lang) for kind in available_plots(contents)}
    lines = [
        write([frame], paths["layers"], overwrite, lang) if has_shapes else "No map without --boundaries."
    ]
    for kind, figure in (figures | ({"map": picture(contents, lang=lang)} if has_shapes else {})).items():
        write_figure(figure, paths[kind], overwrite)
        lines.append(f"Wrote {paths[kind]}.")
    return [*lines, write_table(result.frame, frame, path, overwrite)]
