"""The GeoPackage: layers, tables, default styles and a QGIS project in one file."""

import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pyogrio

from geofert.export.cartography.scenery import region_outlines
from geofert.export.contents import NORTHERN, OUTLINES, Contents
from geofert.export.files import drafting, refusing_plainly, require_writable
from geofert.export.geopackage import overwriting
from geofert.export.geopackage.overwriting import NO_DATE, OWNER, PROJECT_METADATA
from geofert.export.geopackage.qgis import labels_of, layer_style, project_archive
from geofert.export.geopackage.run_info import contents_from, own_tables, run_info
from geofert.export.words import Words
from geofert.messages import InputError, journal
from geofert.readers.files.grid import damage_reported
from geofert.readers.files.limits import require_readable
from geofert.readers.files.locations import for_gdal, readable_name

_GEOMETRY = "geom"
# No date, so that a rerun gives the same bytes. A draft is flushed to the disk once, when it is published.
_DRAFT_OPTIONS = {"OGR_CURRENT_DATE": NO_DATE, "OGR_SQLITE_SYNCHRONOUS": "OFF"}
_QGIS_TABLES = f"""
CREATE TABLE layer_styles (
  id INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL, f_table_catalog TEXT(256), f_table_schema TEXT(256),
  f_table_name TEXT(256), f_geometry_column TEXT(256), styleName TEXT(30), styleQML TEXT, styleSLD TEXT,
  useAsDefault BOOLEAN, description TEXT, owner TEXT(30), ui TEXT(30), update_time DATETIME);
INSERT INTO gpkg_contents (table_name, data_type, identifier, last_change, srs_id)
  VALUES ('layer_styles', 'attributes', 'layer_styles', '{NO_DATE}', 0);
CREATE TABLE qgis_projects (name TEXT PRIMARY KEY, metadata BLOB, content BLOB);
"""


def require_replaceable(path: Path, overwrite: bool) -> None:
    """Refuse to replace a GeoPackage that is being edited, or that holds work which cannot be kept."""
    require_writable(path, overwrite, ".gpkg")
    with refusing_plainly(path), overwriting.replaceable(path):
        pass


def _storable(frame: pd.DataFrame) -> pd.DataFrame:
    """Column names that SQLite tells apart and GDAL does not take for its own."""
    shapes = frame.geometry.name if isinstance(frame, gpd.GeoDataFrame) else None
    taken = {"fid", _GEOMETRY}
    names = []
    for column in frame.columns:
        name = str(column)
        while name.lower() in taken and column != shapes:
            name += "_"
        if name != str(column):
            journal.note("The column {column} is stored as {name}.", column=column, name=name)
        taken.add(name.lower())
        names.append(name)
    return frame.set_axis(names, axis=1)


def _write_table(path: str, name: str, frame: pd.DataFrame) -> None:
    has_shapes = isinstance(frame, gpd.GeoDataFrame)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")  # the reader has said so
        pyogrio.write_dataframe(
            frame,
            path,
            layer=name,
            driver="GPKG",
            geometry_type="MultiPolygon" if has_shapes else None,
            promote_to_multi=has_shapes,
            dataset_options={"VERSION": "1.2"},  # QGIS 3.22 warns about 1.4
            layer_options={"GEOMETRY_NAME": _GEOMETRY},
        )


def _as_stored(contents: Contents) -> Contents:
    """With the layers that are only drawn, and with the code as a column."""
    layers = dict(contents.layers)
    outlines = region_outlines(next(iter(layers.values())))
    if outlines is not None:
        layers[OUTLINES] = outlines.assign(simulated=True) if contents.journal.simulated else outlines
    islands = contents.northern_territories()
    if islands is not None:
        layers[NORTHERN] = islands
    stored = {name: _storable(frame.rename_axis("code").reset_index()) for name, frame in layers.items()}
    return replace(contents, layers=stored)


@contextmanager
def _gdal_for_drafts() -> Iterator[None]:
    before = {name: pyogrio.get_gdal_config_option(name) for name in _DRAFT_OPTIONS}
    pyogrio.set_gdal_config_options(_DRAFT_OPTIONS)
    try:
        yield
    finally:
        pyogrio.set_gdal_config_options(before)


def _add_qgis_tables(draft: Path, contents: Contents, file_name: str, words: Words) -> None:
    labels = labels_of(contents, words.lang)
    with closing(overwriting.connect(draft)) as database, database:
        database.execute("PRAGMA synchronous = OFF")
        database.executescript(_QGIS_TABLES)
        for layer in contents.layers:
            title = words.heading(words.find("layers", layer))
            style = layer_style(contents, layer, labels[layer], words)
            row = [layer, _GEOMETRY, layer, style, title, OWNER, NO_DATE]
            # QGIS finds a style only if the schema is empty, not NULL.
            database.execute(
                "INSERT INTO layer_styles VALUES (NULL, '', '', ?, ?, ?, ?, '', 1, ?, ?, NULL, ?)", row
            )
            database.execute("UPDATE gpkg_contents SET description = ? WHERE table_name = ?", [title, layer])
        project = project_archive(contents, file_name, labels, words).hex()
        database.execute("INSERT INTO qgis_projects VALUES (?, ?, ?)", [OWNER, PROJECT_METADATA, project])
        overwriting.record(database)


def write_geopackage(contents: Contents, path: Path, *, overwrite: bool, lang: str) -> list[str]:
    """Write everything, and return the names of the layers."""
    words = contents.words(lang)
    with journal.recording(contents.journal), _gdal_for_drafts():
        require_writable(path, overwrite, ".gpkg")
        contents = _as_stored(contents)
        tables = {name: _storable(table) for name, table in contents.tables().items()}
        tables["run_info"] = run_info(contents, lang)
        with drafting(path) as draft:
            with for_gdal(draft) as target:
                for name, frame in (contents.layers | tables).items():
                    _write_table(target, name, frame)
            _add_qgis_tables(draft, contents, readable_name(path), words)
            require_writable(path, overwrite, ".gpkg")  # someone may have made it in the meantime
            overwriting.publish(draft, path)
    return list(contents.layers)


def read_tables(path: Path) -> dict[str, pd.DataFrame]:
    """Every layer and table that geofert wrote to a GeoPackage, as it is stored."""
    file = readable_name(path)
    with damage_reported(path):
        require_readable(path)
        overwriting.recover(path)
        with for_gdal(path) as source:
            present = set(pyogrio.list_layers(source)[:, 0])
            if not {"run_info", "statistics"} <= present:
                raise InputError(
                    "{file} was not written by geofert. Give the output of geofert run.", file=file
                )
            info = pyogrio.read_dataframe(source, layer="run_info")
            names = [name for name in own_tables(info, file) if name in present]
            return {name: _read_table(source, name) for name in names} | {"run_info": info}


def _read_table(source: str, name: str) -> pd.DataFrame:
    about = pyogrio.read_info(source, layer=name)
    # Flags with a missing value would come back as floats.
    flags = about["fields"][about["dtypes"] == "bool"]
    return pyogrio.read_dataframe(source, layer=name).astype(dict.fromkeys(flags, "boolean"))


def read_geopackage(path: Path) -> Contents:
    """The contents of a GeoPackage that geofert wrote, as they are stored."""
    stored = read_tables(path)
    with damage_reported(path):
        return contents_from(stored)
