"""Writing a file without harming the one that is there, and the two plain formats: zip and CSV.

A writer calls :func:`require_writable` before its work, and writes within :func:`replacing`.
"""

import hashlib
import io
import os
import re
import sqlite3
import stat
import sys
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd
from pyogrio.errors import DataLayerError, DataSourceError

from geofert.messages import Message, OutputError, journal
from geofert.readers.files.locations import readable_path, scratch_folder

_ACCESS_LIST = "system.posix_acl_access"
# What a spreadsheet takes for the start of a formula.
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r]")


def require_writable(path: Path, overwrite: bool, *suffixes: str) -> None:
    """Refuse a path of the wrong kind, one of the journal's inputs, or an unasked replacement."""
    file = readable_path(path)
    if path.suffix.lower() not in suffixes:
        raise OutputError("{file}: the name must end in {suffixes}.", file=file, suffixes=either(suffixes))
    if not path.parent.is_dir():
        folder = readable_path(path.parent)
        raise OutputError(
            "{file}: the folder {folder} does not exist. Make it first.", file=file, folder=folder
        )
    try:  # only trying tells: on Windows os.access ignores a folder's rights
        with scratch_folder(path.resolve().parent):
            pass
    except OSError as error:
        raise OutputError(
            "{file}: nothing can be written in its folder ({reason}). Choose another folder.",
            file=file,
            reason=error.strerror,
        ) from error
    if not path.exists():
        return
    if not path.is_file():
        raise OutputError("{file} is a folder or a device. Give the name of a file.", file=file)
    if not overwrite:
        raise OutputError(
            "{file} exists. Choose another name, or replace it with --overwrite (overwrite=True).", file=file
        )
    if _is_an_input(path):
        raise OutputError(
            "{file} is one of the inputs, which geofert never replaces. Choose another name.", file=file
        )


def either(choices: Sequence[str]) -> str:
    """Names with "or" between them, which stays translatable though they are not."""
    first, *others = choices
    return Message("{one} or {other}", one=first, other=either(others)) if others else first


def _is_an_input(path: Path) -> bool:
    inputs = journal.current().checksums.values()
    if not inputs:
        return False
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest() in inputs


def _keep_access(target: Path, draft: Path) -> None:
    """Open the draft to those who could use the file that it replaces, and to nobody else."""
    if sys.platform == "win32" or not target.exists():
        return
    old = target.stat()
    mode = stat.S_IMODE(old.st_mode)
    with suppress(OSError):  # only a member may hand a file to a group
        os.chown(draft, -1, old.st_gid)
    if sys.platform == "linux":
        with suppress(OSError):  # most files have no list
            os.removexattr(draft, _ACCESS_LIST)
        with suppress(OSError):
            os.setxattr(draft, _ACCESS_LIST, os.getxattr(target, _ACCESS_LIST))
    if draft.stat().st_gid != old.st_gid:
        # Another group gets only what everyone had.
        of_everyone = mode & stat.S_IRWXO
        mode = (mode & ~stat.S_IRWXG) | (of_everyone << 3)
    if stat.S_IMODE(draft.stat().st_mode) != mode:  # some shared drives refuse any chmod
        draft.chmod(mode)
    with suppress(OSError):  # only root may give a file away
        os.chown(draft, old.st_uid, -1)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path beside the target, moved into place only once it is whole."""
    with drafting(path) as draft:
        yield draft
        move_into_place(draft, path)


@contextmanager
def drafting(path: Path) -> Iterator[Path]:
    """A temporary path beside the target."""
    with refusing_plainly(path), scratch_folder(path.resolve().parent) as folder:
        yield folder / f"draft{path.suffix.lower()}"


def move_into_place(draft: Path, path: Path) -> None:
    """A file that is replaced keeps its mode, and its owner, group and access list where that is allowed."""
    target = path.resolve()
    with draft.open("r+b") as file:
        os.fsync(file.fileno())
    _keep_access(target, draft)
    draft.replace(target)


@contextmanager
def refusing_plainly(path: Path) -> Iterator[None]:
    """Turn a failure to write this file into a refusal that names the remedy."""
    file = readable_path(path)
    try:
        yield
    except PermissionError as error:
        raise OutputError(
            "{file} is locked or read-only. Close it in QGIS or Excel, or choose another name.", file=file
        ) from error
    except (OSError, sqlite3.Error, DataLayerError, DataSourceError) as error:
        reason = str(error).rpartition("failed: ")[2][:200]
        raise OutputError(
            "{file} could not be written ({reason}), and is as it was. Is the disk full?",
            file=file,
            reason=reason,
        ) from error


def zipped(files: Mapping[str, str]) -> bytes:
    """A zip of text files, without dates so that it is reproducible."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, text in files.items():
            member = zipfile.ZipInfo(name)
            member.external_attr = 0o644 << 16
            archive.writestr(member, text, zipfile.ZIP_DEFLATED)
    return content.getvalue()


def csv_text(table: pd.DataFrame) -> str:
    """CSV in which no text can run as a spreadsheet formula."""

    def guarded(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell

    table = pd.DataFrame(table).drop(columns="geometry", errors="ignore").reset_index()
    texts = {name: table[name].map(guarded) for name in table.select_dtypes(exclude=["number", "bool"])}
    table = table.assign(**texts).rename(columns=guarded)
    return table.to_csv(index=False, lineterminator="\r\n", float_format="%.15g")


def write_csv(table: pd.DataFrame, path: Path, overwrite: bool) -> None:
    """UTF-8 with a byte-order mark, without which Japanese Excel assumes CP932."""
    require_writable(path, overwrite, ".csv")
    with replacing(path) as draft:
        draft.write_bytes(csv_text(table).encode("utf-8-sig"))
