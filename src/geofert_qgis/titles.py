"""What geofert calls the maps in a GeoPackage: the indicator and its year."""

from __future__ import annotations

import io
import sqlite3
import zipfile
from contextlib import closing, suppress
from typing import NamedTuple
from xml.etree import ElementTree

_OUTLINES = "regions"


class Map(NamedTuple):
    table: str
    title: str


def _rows(path: str, query: str) -> list[tuple[str, str]]:
    # Not by URI: SQLite refuses file://server/…, which is what a mapped drive resolves to.
    with closing(sqlite3.connect(path)) as database:
        return database.execute(query).fetchall()


def stored_maps(path: str) -> dict[str, Map]:
    """The maps of geofert's own project by their ids, each table's default first. Empty if unreadable."""
    query = "SELECT name, content FROM qgis_projects WHERE name = 'geofert'"
    with suppress(sqlite3.Error, ValueError, LookupError, zipfile.BadZipFile, ElementTree.ParseError):
        _, in_hex = _rows(path, query)[0]
        with zipfile.ZipFile(io.BytesIO(bytes.fromhex(in_hex))) as archive:
            project = [name for name in archive.namelist() if name.endswith(".qgs")]
            root = ElementTree.fromstring(archive.read(project[0]))
        return {
            node.attrib["id"]: Map(node.attrib["source"].rpartition("|layername=")[2], node.attrib["name"])
            for node in root.iter("layer-tree-layer")
        }
    return {}


def default_titles(path: str) -> dict[str, str]:
    """The title of each table's default map, for the tables that are worth loading."""
    tables = _rows(path, "SELECT table_name, description FROM gpkg_contents WHERE data_type = 'features'")
    first: dict[str, str] = {}
    for table, title in stored_maps(path).values():
        first.setdefault(table, title)
    return {table: first.get(table, description) for table, description in tables if table != _OUTLINES}
