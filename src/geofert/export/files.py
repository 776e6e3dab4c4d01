"""Writing a file without harming the one that is there."""

from __future__ import annotations

import hashlib
import io
import os
import re
import sqlite3
import tempfile
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
from pyogrio.errors import DataLayerError, DataSourceError

from geofert import journal
from geofert.errors import OutputError

_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r]")


def require_writable(path: Path, overwrite: bool, *suffixes: str) -> None:
    """Refuse a path of the wrong kind, one of the journal's inputs, or an unasked replacement."""
    if path.suffix.lower() not in suffixes:
        raise OutputError(f"{path}: the name must end in {' or '.join(suffixes)}.")
    if not path.parent.is_dir():
        raise OutputError(f"{path}: the folder {path.parent} does not exist. Make it first.")
    if not path.exists():
        return
    if not path.is_file():
        raise OutputError(f"{path} is a folder or a device. Give the name of a file.")
    if not overwrite:
        raise OutputError(
            f"{path} exists. Choose another name, or replace it with --overwrite (overwrite=True)."
        )
    if inputs := journal.current().checksums:
        with path.open("rb") as file:
            if hashlib.file_digest(file, "sha256").hexdigest() in inputs.values():
                raise OutputError(
                    f"{path} is one of the inputs, which geofert never replaces. Choose another name."
                )


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path beside the target, moved into place only once it is whole."""
    target = path.resolve()
    try:
        with tempfile.TemporaryDirectory(
            prefix=".geofert-", dir=target.parent, ignore_cleanup_errors=True
        ) as folder:
            draft = Path(folder, f"draft{path.suffix.lower()}")
            yield draft
            with draft.open("r+b") as file:
                os.fsync(file.fileno())
            draft.replace(target)
    except PermissionError as error:
        raise OutputError(
            f"{path} is locked or read-only. Close it in QGIS or Excel, or choose another name."
        ) from error
    except (OSError, sqlite3.Error, DataLayerError, DataSourceError) as error:
        reason = str(error).rpartition("failed: ")[2][:200]
        raise OutputError(
            f"{path} could not be written ({reason}), and is as it was. Is the disk full?"
        ) from error


def zipped(files: Mapping[str, str]) -> bytes:
    """A zip of text files, without dates so that it is reproducible."""
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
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
    return (
        table.assign(**texts)
        .rename(columns=guarded)
        .to_csv(index=False, lineterminator="\r\n", float_format="%.15g")
    )


def write_csv(table: pd.DataFrame, path: Path, overwrite: bool) -> None:
    """UTF-8 with a byte-order mark, without which Japanese Excel assumes CP932."""
    require_writable(path, overwrite, ".csv")
    with replacing(path) as draft:
        draft.write_bytes(csv_text(table).encode("utf-8-sig"))
