"""Writing a GeoPackage anew, without harm to the user's work in it.

QGIS holds a file that it shows open, but takes no lock. Were another file moved into its place, QGIS would
go on showing the old one, and Windows would refuse the move. So a draft is copied into the old database.

The user's projects, styles and titles of layers are carried over. Work on the data stops the writing, because
it may rest on the old numbers, and would look current beside the new ones. To tell whose work is whose, every
file has a table with a digest of each part as geofert wrote it. Early files lack that table.
"""

import filecmp
import hashlib
import json
import marshal
import sqlite3
from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from geofert.export.files import move_into_place
from geofert.messages import OutputError, journal, listing
from geofert.readers.files.locations import readable_name, readable_path

OWNER = "geofert"
NO_DATE = "2000-01-01T00:00:00.000Z"  # so that the same input gives the same bytes
PROJECT_METADATA = json.dumps({"last_modified_time": NO_DATE[:19], "last_modified_user": OWNER})

# The last version that writes equal values as equal bytes. It is ten times as fast as writing them as text.
_PLAIN_MARSHAL = 2
_RECORD = "geofert_written"  # not in gpkg_contents, so that QGIS does not offer it as a layer
_SYSTEM_PREFIXES = ("gpkg_", "rtree_", "sqlite_")
# Layer metadata, and the comments and domains of fields.
_DESCRIPTIONS = {
    "gpkg_metadata": "SELECT 1 FROM gpkg_metadata WHERE md_standard_uri != 'http://gdal.org'",
    "gpkg_data_columns": "SELECT 1 FROM gpkg_data_columns WHERE coalesce(name, title, description) NOT NULL",
    "gpkg_data_column_constraints": "SELECT 1 FROM gpkg_data_column_constraints",
}
_LOCK_TIMEOUT = 1.0  # seconds, for a program that is only reading


def publish(draft: Path, path: Path) -> None:
    """Put a whole draft in the file's place, with the user's projects and styles."""
    is_same = path.is_file() and filecmp.cmp(draft, path, shallow=False)
    with replaceable(path) as old:
        if old is None:
            move_into_place(draft, path)
        if old is None or is_same:
            return
        with closing(connect(draft)) as new, new:
            titled = _carry_titles(old, new, readable_path(path))
            projects = _carry_projects(old, new)
            styles, demoted = _carry_styles(old, new)
            is_restyled = any(_recorded(old, kind) != _recorded(new, kind) for kind in ("project", "style"))
        copy_into(old, draft)
    with journal.recording(journal.Journal()):  # this is about the file, not about the results
        _warn_of_kept(readable_name(path), projects, styles, demoted, is_restyled)
        if titled:
            journal.warn(
                "Your titles and descriptions of {layers} in {file} are kept. Check that they fit the new "
                "numbers.",
                layers=listing(titled),
                file=readable_name(path),
            )


@contextmanager
def replaceable(path: Path) -> Iterator[sqlite3.Connection | None]:
    """The database that is there, if any: checked and locked, so that no edit can overtake the check."""
    if not _is_database(path):
        _require_no_logs(path)
        yield None
        return
    with ExitStack() as lock:
        try:
            database = lock.enter_context(locked(path))
            _require_no_work_on_data(database, readable_path(path))
        except (sqlite3.Error, ValueError, ElementTree.ParseError) as error:
            raise OutputError(
                "{file} cannot be checked for others' layers ({error}). Delete it, or choose another name.",
                file=readable_path(path),
                error=error,
            ) from error
        yield database


# The file itself.


def connect(path: Path) -> sqlite3.Connection:
    """Open by path: the URI of a file on a mapped drive names a server, which SQLite refuses."""
    return sqlite3.connect(path.absolute(), timeout=_LOCK_TIMEOUT)


def _is_database(path: Path) -> bool:
    """Whether the file exists and is SQLite's. Ask before :func:`locked`: closing a file drops its locks."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(15) == b"SQLite format 3"


def _require_no_logs(path: Path) -> None:
    """Refuse a name beside which lies the log of a deleted file. SQLite would apply it to the new one."""
    for ending in ("-wal", "-journal"):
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


# Whose work is whose.


def record(database: sqlite3.Connection) -> None:
    """Note in a new file what its tables, styles and project are like."""
    parts = [
        ("table", name, json.dumps(_columns(database, name)), _table_digest(database, name))
        for name in _own_tables(database)
    ]
    for layer, style in database.execute("SELECT f_table_name, styleQML FROM layer_styles"):
        parts.append(("style", layer, "[]", _digest([style])))
    for name, project in database.execute("SELECT name, content FROM qgis_projects"):
        parts.append(("project", name, "[]", _digest([project])))
    database.execute(f"CREATE TABLE {_RECORD} (kind TEXT, name TEXT, columns TEXT, digest TEXT)")
    database.executemany(f"INSERT INTO {_RECORD} VALUES (?, ?, ?, ?)", parts)


def _recorded(database: sqlite3.Connection, kind: str) -> dict[str, str]:
    """The digests of each "table", "style" or "project" as written."""
    query = f"SELECT name, digest FROM {_RECORD} WHERE kind = ?"
    return dict(_select(database, _RECORD, query, kind))


def _digest(rows: Iterable[Any]) -> str:
    total = hashlib.sha256()
    for row in rows:
        total.update(marshal.dumps(row, _PLAIN_MARSHAL))
    return total.hexdigest()


def _table_digest(database: sqlite3.Connection, table: str) -> str:
    quoted = table.replace('"', '""')
    return _digest(database.execute(f'SELECT * FROM "{quoted}" ORDER BY rowid'))


def _tables(database: sqlite3.Connection) -> set[str]:
    found = database.execute("SELECT name FROM sqlite_master WHERE type IN ('table', 'view')")
    return {name for (name,) in found}


def _select(database: sqlite3.Connection, table: str, query: str, *values: str) -> list[Any]:
    """The rows of a query on a table, and none if the file lacks that table."""
    return database.execute(query, values).fetchall() if table in _tables(database) else []


def _columns(database: sqlite3.Connection, table: str) -> list[str]:
    return [name for (name,) in database.execute("SELECT name FROM pragma_table_info(?)", [table])]


def _own_tables(database: sqlite3.Connection) -> list[str]:
    listed = _select(database, "run_info", "SELECT value FROM run_info WHERE key = 'tables'")
    return sorted(_tables(database) & {"run_info", *json.loads(listed[0][0])}) if listed else []


def _added_tables(database: sqlite3.Connection) -> list[str]:
    """The layers and tables that geofert did not write."""
    layers = {name for (name,) in _select(database, "gpkg_contents", "SELECT table_name FROM gpkg_contents")}
    found = {name for name in _tables(database) if name in layers or not name.startswith(_SYSTEM_PREFIXES)}
    return sorted(found - {*_own_tables(database), "layer_styles", "qgis_projects", _RECORD})


def _added_columns(database: sqlite3.Connection) -> list[str]:
    """The columns added to geofert's tables, as ``table.column``."""
    added = []
    for table in _own_tables(database):
        if written := _written_columns(database, table):
            added += [f"{table}.{name}" for name in _columns(database, table) if name not in written]
    return added


def _written_columns(database: sqlite3.Connection, table: str) -> list[str]:
    if _RECORD in _tables(database):
        query = f"SELECT columns FROM {_RECORD} WHERE kind = 'table' AND name = ?"
        return [name for (names,) in database.execute(query, [table]) for name in json.loads(names)]
    # In an early file, geofert's style has an alias for each column.
    query = "SELECT styleQML FROM layer_styles WHERE f_table_name = ? AND owner = ?"
    rows = _select(database, "layer_styles", query, table, OWNER)
    styles = [ElementTree.fromstring(qml) for (qml,) in rows]
    aliased = [alias.get("field", "") for style in styles for alias in style.iter("alias")]
    return ["fid", "geom", *aliased] if aliased else []


def _edited_tables(database: sqlite3.Connection) -> list[str]:
    """Those of geofert's tables whose rows or shapes have changed."""
    own, written = _own_tables(database), _recorded(database, "table")
    if written or not own:
        return [name for name in own if _table_digest(database, name) != written.get(name)]
    # In an early file only the date tells, which QGIS and GDAL set when they save an edit.
    dates = dict(database.execute("SELECT table_name, last_change FROM gpkg_contents"))
    return [name for name in own if dates.get(name) != NO_DATE]


# What becomes of the user's work.


def _require_no_work_on_data(database: sqlite3.Connection, file: str) -> None:
    """Refuse a file with layers, columns, edits or metadata that geofert did not write."""
    if tables := _added_tables(database):
        raise OutputError(
            "{file} holds what geofert did not write: {tables}. Choose another name, so that it is kept.",
            file=file,
            tables=listing(tables),
        )
    if columns := _added_columns(database):
        raise OutputError(
            "{file} has columns that geofert did not write: {columns}. "
            "Choose another name, so that they are kept, or delete the file.",
            file=file,
            columns=listing(columns),
        )
    if tables := _edited_tables(database):
        raise OutputError(
            "{file} has been edited since geofert wrote it, in {tables}. "
            "Choose another name, so that the edits are kept, or delete the file.",
            file=file,
            tables=listing(tables),
        )
    if any(_select(database, table, query) for table, query in _DESCRIPTIONS.items()):
        raise OutputError(
            "{file} has layer metadata or field descriptions that geofert did not write. "
            "Choose another name, so that they are kept, or delete the file.",
            file=file,
        )


def _name_for_edited(name: str, taken: Collection[str]) -> str:
    endings = ("edited" if number == 1 else f"edited {number}" for number in count(1))
    return next(f"{name} ({ending})" for ending in endings if f"{name} ({ending})" not in taken)


def _is_as_written(content: object, written: str | None) -> bool:
    return written is None or _digest([content]) == written


def _carry_titles(old: sqlite3.Connection, new: sqlite3.Connection, file: str) -> list[str]:
    """Copy each identifier and description that the user gave to a layer, and return those layers' names."""
    # geofert identifies a layer by its name, and describes it as it does its style.
    query = "SELECT f_table_name, description FROM layer_styles WHERE owner = ?"
    written = {row for database in (old, new) for row in _select(database, "layer_styles", query, OWNER)}
    query = "SELECT table_name, identifier, description FROM gpkg_contents ORDER BY table_name"
    kept = []
    for layer, identifier, description in _select(old, "gpkg_contents", query):
        title = None if identifier == layer else identifier or None
        text = None if (layer, description) in written else description or None
        if title is None and text is None:
            continue
        changed = new.execute(
            "UPDATE OR IGNORE gpkg_contents SET identifier = coalesce(?, identifier), "
            "description = coalesce(?, description) WHERE table_name = ?",
            [title, text, layer],
        )
        if not changed.rowcount:  # the layer is no more, or another has that title
            raise OutputError(
                "{file} has your title or description of {layer}, for which the new results have no place. "
                "Choose another name, so that it is kept, or delete the file.",
                file=file,
                layer=layer,
            )
        kept.append(layer)
    return kept


def _carry_projects(old: sqlite3.Connection, new: sqlite3.Connection) -> list[str]:
    """Copy the user's projects beside geofert's new one, and return their names there."""
    query = "SELECT name, metadata, content FROM qgis_projects ORDER BY name"
    projects = _select(old, "qgis_projects", query)
    written = _recorded(old, "project").get(OWNER)
    kept = []
    for name, metadata, content in projects:
        if name == OWNER and metadata == PROJECT_METADATA and _is_as_written(content, written):
            continue
        kept.append(_name_for_edited(name, [row[0] for row in projects]) if name == OWNER else name)
        new.execute("INSERT INTO qgis_projects VALUES (?, ?, ?)", [kept[-1], metadata, content])
    return kept


def _carry_styles(old: sqlite3.Connection, new: sqlite3.Connection) -> tuple[list[str], list[str]]:
    """Copy the user's styles. Return their names, and the names of those that are no longer the default."""
    columns = [name for name in _columns(new, "layer_styles") if name != "id"]
    rows = _select(old, "layer_styles", f"SELECT {', '.join(columns)} FROM layer_styles ORDER BY rowid")
    styles = [dict(zip(columns, row, strict=True)) for row in rows]
    before, after = _recorded(old, "style"), _recorded(new, "style")
    taken = [style["styleName"] for style in styles]
    kept, demoted = [], []
    for style in styles:
        layer = style["f_table_name"]
        if style["owner"] == OWNER:
            if _is_as_written(style["styleQML"], before.get(layer)):
                continue
            style["owner"] = ""
        if style["styleName"] == layer:  # the name of geofert's own
            style["styleName"] = _name_for_edited(layer, taken)
        kept.append(f"{layer}: {style['styleName']}")
        # A legend can name the year and the reference, and says if the data are simulated.
        if style["useAsDefault"] and before.get(layer) != after.get(layer):
            style["useAsDefault"] = 0
            demoted.append(kept[-1])
        if style["useAsDefault"]:
            new.execute("UPDATE layer_styles SET useAsDefault = 0 WHERE f_table_name = ?", [layer])
        new.execute(f"INSERT INTO layer_styles VALUES (NULL{', ?' * len(style)})", list(style.values()))
    return kept, demoted


def _warn_of_kept(
    file: str, projects: list[str], styles: list[str], demoted: list[str], is_restyled: bool
) -> None:
    """Say what was kept, and what may no longer fit the numbers."""
    if projects:
        journal.warn(
            "Your projects in {file} are kept: {projects}. They now show the new numbers, so check "
            "their titles, years and classes. The project geofert is new.",
            file=file,
            projects=listing(projects),
        )
    if styles:
        journal.warn("Your styles in {file} are kept: {styles}.", file=file, styles=listing(styles))
    if demoted:
        journal.warn(
            "These styles are no longer the default, because their legends may not fit the new "
            "numbers: {styles}. Load them in QGIS under Layer Properties.",
            styles=listing(demoted),
        )
    if is_restyled:
        journal.warn(
            "The titles or legends in {file} have changed. If QGIS has it open, open the project or "
            "add the layers again, or the new numbers will be shown under the old titles.",
            file=file,
        )
