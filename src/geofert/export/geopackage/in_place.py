"""Replacing what a SQLite file holds, while it stays the same file.

QGIS holds a file that it shows open, but takes no lock. Were another file moved into its place, QGIS would
go on showing the old one, and Windows would refuse the move.
"""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from geofert.messages import OutputError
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
