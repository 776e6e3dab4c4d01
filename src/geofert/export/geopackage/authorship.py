"""Which parts of a GeoPackage are as geofert wrote them, and which are someone's work."""

import hashlib
import json
import marshal
import sqlite3
from collections.abc import Iterable
from typing import Any
from xml.etree import ElementTree

OWNER = "geofert"
NO_DATE = "2000-01-01T00:00:00.000Z"  # so that the same input gives the same bytes
PROJECT_METADATA = json.dumps({"last_modified_time": NO_DATE[:19], "last_modified_user": OWNER})

# The last version that writes equal values as equal bytes. It is ten times as fast as writing them as text.
_PLAIN_MARSHAL = 2
_RECORD = "geofert_written"  # not in gpkg_contents, so that QGIS does not offer it as a layer
_QGIS_TABLES = {"layer_styles", "qgis_projects"}
_SYSTEM_PREFIXES = ("gpkg_", "rtree_", "sqlite_")
_DESCRIPTIONS = {
    "gpkg_metadata": "SELECT 1 FROM gpkg_metadata WHERE md_standard_uri != 'http://gdal.org'",
    "gpkg_data_columns": "SELECT 1 FROM gpkg_data_columns WHERE coalesce(name, title, description) NOT NULL",
    "gpkg_data_column_constraints": "SELECT 1 FROM gpkg_data_column_constraints",
}


def digest(rows: Iterable[Any]) -> str:
    total = hashlib.sha256()
    for row in rows:
        total.update(marshal.dumps(row, _PLAIN_MARSHAL))
    return total.hexdigest()


def tables(database: sqlite3.Connection) -> set[str]:
    found = database.execute("SELECT name FROM sqlite_master WHERE type IN ('table', 'view')")
    return {name for (name,) in found}


def _rows(database: sqlite3.Connection, table: str) -> sqlite3.Cursor:
    quoted = table.replace('"', '""')
    return database.execute(f'SELECT * FROM "{quoted}" ORDER BY rowid')


def _columns(database: sqlite3.Connection, table: str) -> list[str]:
    return [name for (name,) in database.execute("SELECT name FROM pragma_table_info(?)", [table])]


def _own_tables(database: sqlite3.Connection) -> set[str]:
    present = tables(database)
    if "run_info" not in present:
        return set()
    listed = database.execute("SELECT value FROM run_info WHERE key = 'tables'").fetchone()
    return present & {"run_info", *json.loads(listed[0])} if listed else set()


def record(database: sqlite3.Connection) -> None:
    """Note in a new file what its tables, styles and project are like."""
    parts = [
        ("table", name, json.dumps(_columns(database, name)), digest(_rows(database, name)))
        for name in sorted(_own_tables(database))
    ]
    for layer, style in database.execute("SELECT f_table_name, styleQML FROM layer_styles"):
        parts.append(("style", layer, "[]", digest([style])))
    for name, project in database.execute("SELECT name, content FROM qgis_projects"):
        parts.append(("project", name, "[]", digest([project])))
    database.execute(f"CREATE TABLE {_RECORD} (kind TEXT, name TEXT, columns TEXT, digest TEXT)")
    database.executemany(f"INSERT INTO {_RECORD} VALUES (?, ?, ?, ?)", parts)


def recorded(database: sqlite3.Connection, kind: str) -> dict[str, str]:
    """The digests of each "table", "style" or "project" as written. Early files have none."""
    if _RECORD not in tables(database):
        return {}
    return dict(database.execute(f"SELECT name, digest FROM {_RECORD} WHERE kind = ?", [kind]))


def added_tables(database: sqlite3.Connection) -> list[str]:
    """The layers and tables that geofert did not write."""
    present = tables(database)
    found = {name for name in present if not name.startswith(_SYSTEM_PREFIXES)}
    if "gpkg_contents" in present:
        found |= present & {name for (name,) in database.execute("SELECT table_name FROM gpkg_contents")}
    return sorted(found - _own_tables(database) - _QGIS_TABLES - {_RECORD})


def added_columns(database: sqlite3.Connection) -> list[str]:
    """The columns added to geofert's tables, as ``table.column``."""
    added = []
    for table in sorted(_own_tables(database)):
        written = _written_columns(database, table)
        if written:
            added += [f"{table}.{name}" for name in _columns(database, table) if name not in written]
    return added


def _written_columns(database: sqlite3.Connection, table: str) -> list[str]:
    present = tables(database)
    if _RECORD in present:
        query = f"SELECT columns FROM {_RECORD} WHERE kind = 'table' AND name = ?"
        return [name for (names,) in database.execute(query, [table]) for name in json.loads(names)]
    if "layer_styles" not in present:
        return []
    # In an early file, geofert's style has an alias for each column.
    query = "SELECT styleQML FROM layer_styles WHERE f_table_name = ? AND owner = ?"
    styles = [ElementTree.fromstring(text) for (text,) in database.execute(query, [table, OWNER])]
    aliased = [alias.get("field", "") for style in styles for alias in style.iter("alias")]
    return ["fid", "geom", *aliased] if aliased else []


def edited_tables(database: sqlite3.Connection) -> list[str]:
    """Those of geofert's tables whose rows or shapes have changed."""
    own = sorted(_own_tables(database))
    written = recorded(database, "table")
    if written or not own:
        return [name for name in own if digest(_rows(database, name)) != written.get(name)]
    # In an early file only the date tells, which QGIS and GDAL set when they save an edit.
    dates = dict(database.execute("SELECT table_name, last_change FROM gpkg_contents"))
    return [name for name in own if dates.get(name) != NO_DATE]


def has_descriptions(database: sqlite3.Connection) -> bool:
    """Whether someone has saved layer metadata, or comments or domains of fields."""
    present = tables(database)
    queries = [query for table, query in _DESCRIPTIONS.items() if table in present]
    return any(database.execute(query).fetchall() for query in queries)
