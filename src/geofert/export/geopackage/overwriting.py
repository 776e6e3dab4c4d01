"""Writing a GeoPackage anew, without harm to the user's work in it."""

import hashlib
import json
import marshal
import sqlite3
from collections.abc import Collection, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from geofert.messages import OutputError, journal, listing
from geofert.readers.files.locations import readable_path

_PATIENCE = 1.0  # seconds, for a program that is only reading
_LOGS = ("-wal", "-journal")


def connect(path: Path) -> sqlite3.Connection:
    """Open by path: the URI of a file on a mapped drive names a server, which SQLite refuses."""
    return sqlite3.connect(path.absolute(), timeout=_PATIENCE)


def is_database(path: Path) -> bool:
    """Whether the file exists and is SQLite's. Ask before :func:`locked`: closing a file drops its locks."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(15) == b"SQLite format 3"


def require_no_logs(path: Path) -> None:
    """Refuse a name beside which lies the log of a deleted file. SQLite would apply it to the new one."""
    for ending in _LOGS:
        log = Path(f"{path.resolve()}{ending}")
        if log.exists():
            raise OutputError(
                "{file} is left from an earlier file of this name. "
                "Close QGIS and delete it, or choose another name.",
                file=readable_path(log),
            )


@contextmanager
def locked(path: Path) -> Iterator[sqlite3.Connection]:
    """The database, which nobody else can change until the block ends."""
    try:
        with closing(connect(path)) as database:
            # In this mode the lock outlasts the transaction. It is also denied while another program has
            # a write-ahead log open, as QGIS has from the moment that a layer is made editable.
            database.execute("PRAGMA locking_mode = EXCLUSIVE")
            database.execute("BEGIN EXCLUSIVE")
            database.commit()
            yield database
    except sqlite3.OperationalError as error:
        reason = getattr(error, "sqlite_errorname", "")
        if reason.startswith("SQLITE_BUSY"):
            raise OutputError(
                "{file} is open for editing in QGIS, or locked by another program. "
                "Save or discard your edits and close it there, or choose another name.",
                file=readable_path(path),
            ) from error
        if reason.startswith("SQLITE_READONLY"):
            raise PermissionError(str(error)) from error
        raise


def copy_into(database: sqlite3.Connection, draft: Path) -> None:
    """Give a locked database the draft's contents, in one transaction."""
    # Saving a style leaves the file in WAL mode, which the layers that QGIS has loaded cannot read.
    database.execute("PRAGMA journal_mode = DELETE")
    with closing(connect(draft)) as source:
        source.backup(database)


def recover(path: Path) -> None:
    """Undo a transaction that a kill cut short, which a program that only reads cannot do."""
    if Path(f"{path.resolve()}-journal").exists():
        with suppress(sqlite3.Error), closing(connect(path)) as database:  # the reader reports what remains
            database.execute("SELECT count(*) FROM sqlite_master")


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


_STYLE_COLUMNS = (
    "f_table_catalog",
    "f_table_schema",
    "f_table_name",
    "f_geometry_column",
    "styleName",
    "styleQML",
    "styleSLD",
    "useAsDefault",
    "description",
    "owner",
    "ui",
    "update_time",
)


@dataclass(frozen=True)
class Kept:
    """The names that the user's projects and styles have in the new file."""

    projects: list[str]
    styles: list[str]
    no_longer_default: list[str]
    has_other_legends: bool

    def report(self, shown: str) -> None:
        """Say what was kept, and what may no longer fit the numbers."""
        if self.projects:
            journal.warn(
                "Your projects in {shown} are kept: {projects}. They now show the new numbers, so check "
                "their titles, years and classes. The project geofert is new.",
                shown=shown,
                projects=listing(self.projects),
            )
        if self.styles:
            journal.warn(
                "Your styles in {shown} are kept: {styles}.", shown=shown, styles=listing(self.styles)
            )
        if self.no_longer_default:
            journal.warn(
                "These styles are no longer the default, because their legends may not fit the new "
                "numbers: {no_longer_default}. Load them in QGIS under Layer Properties.",
                no_longer_default=listing(self.no_longer_default),
            )
        if self.has_other_legends:
            journal.warn(
                "The titles or legends in {shown} have changed. If QGIS has it open, open the project or "
                "add the layers again, or the new numbers will be shown under the old titles.",
                shown=shown,
            )


def require_no_work_on_data(database: sqlite3.Connection, shown: str) -> None:
    """Refuse a file with layers, columns, edits or metadata that geofert did not write."""
    if added := added_tables(database):
        raise OutputError(
            "{shown} holds what geofert did not write: {tables}. Choose another name, so that it is kept.",
            shown=shown,
            tables=listing(added),
        )
    if columns := added_columns(database):
        raise OutputError(
            "{shown} has columns that geofert did not write: {columns}. "
            "Choose another name, so that they are kept, or delete the file.",
            shown=shown,
            columns=listing(columns),
        )
    if edited := edited_tables(database):
        raise OutputError(
            "{shown} has been edited since geofert wrote it, in {edited}. "
            "Choose another name, so that the edits are kept, or delete the file.",
            shown=shown,
            edited=listing(edited),
        )
    if has_descriptions(database):
        raise OutputError(
            "{shown} has layer metadata or field descriptions that geofert did not write. "
            "Choose another name, so that they are kept, or delete the file.",
            shown=shown,
        )


def carry_over(old: sqlite3.Connection, new: sqlite3.Connection) -> Kept:
    """Copy the user's projects and styles, beside geofert's new ones."""
    present = tables(old)
    projects = _carry_projects(old, new) if "qgis_projects" in present else []
    styles, no_longer_default = _carry_styles(old, new) if "layer_styles" in present else ([], [])
    has_other_legends = any(recorded(old, kind) != recorded(new, kind) for kind in ("project", "style"))
    return Kept(projects, styles, no_longer_default, has_other_legends)


def _name_for_edited(name: str, taken: Collection[str]) -> str:
    endings = ("edited" if number == 1 else f"edited {number}" for number in count(1))
    return next(f"{name} ({ending})" for ending in endings if f"{name} ({ending})" not in taken)


def _is_as_written(content: object, written: str | None) -> bool:
    return written is None or digest([content]) == written


def _carry_projects(old: sqlite3.Connection, new: sqlite3.Connection) -> list[str]:
    projects = old.execute("SELECT name, metadata, content FROM qgis_projects ORDER BY name").fetchall()
    written = recorded(old, "project").get(OWNER)
    kept = []
    for name, metadata, content in projects:
        if name == OWNER and metadata == PROJECT_METADATA and _is_as_written(content, written):
            continue
        new_name = _name_for_edited(name, [row[0] for row in projects]) if name == OWNER else name
        new.execute("INSERT INTO qgis_projects VALUES (?, ?, ?)", [new_name, metadata, content])
        kept.append(new_name)
    return kept


def _carry_styles(old: sqlite3.Connection, new: sqlite3.Connection) -> tuple[list[str], list[str]]:
    columns = ", ".join(_STYLE_COLUMNS)
    rows = old.execute(f"SELECT {columns} FROM layer_styles ORDER BY rowid")
    styles = [dict(zip(_STYLE_COLUMNS, row, strict=True)) for row in rows]
    before, after = recorded(old, "style"), recorded(new, "style")
    taken = [style["styleName"] for style in styles]
    kept, no_longer_default = [], []
    for style in styles:
        layer = style["f_table_name"]
        if style["owner"] == OWNER and _is_as_written(style["styleQML"], before.get(layer)):
            continue
        if style["owner"] == OWNER:
            style["owner"] = ""
        if style["styleName"] == layer:  # the name of geofert's own
            style["styleName"] = _name_for_edited(layer, taken)
        label = f"{layer}: {style['styleName']}"
        kept.append(label)
        # A legend can name the year and the reference, and says if the data are simulated.
        if style["useAsDefault"] and before.get(layer) != after.get(layer):
            style["useAsDefault"] = 0
            no_longer_default.append(label)
        if style["useAsDefault"]:
            new.execute("UPDATE layer_styles SET useAsDefault = 0 WHERE f_table_name = ?", [layer])
        places = ", ".join("?" * len(style))
        new.execute(f"INSERT INTO layer_styles ({columns}) VALUES ({places})", list(style.values()))
    return kept, no_longer_default
