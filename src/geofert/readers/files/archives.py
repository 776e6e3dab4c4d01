"""The tables inside a gzip or zip file."""

import gzip
import io
import zipfile
from collections.abc import Iterator
from pathlib import PurePosixPath

from geofert.messages import InputError, Message
from geofert.readers.files import limits

GZIP_MARK = b"\x1f\x8b"
ZIP_MARK = b"PK\x03\x04"
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xls", ".xlsx", ".xlsm", ".ods", ".parquet")
_WORKBOOK_MEMBERS = {"[Content_Types].xml", "mimetype"}
_UTF8_NAME = 0x800


def unpacked(name: str, content: bytes) -> Iterator[tuple[str, bytes]]:
    """Each table's name and content. A file that is no archive is its own one table."""
    if content.startswith(GZIP_MARK):
        yield name, gunzipped(name, content)
        return
    if not content.startswith(ZIP_MARK):
        yield name, content
        return
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if _WORKBOOK_MEMBERS & set(archive.namelist()):
            yield name, content
            return
        members = [member for member in archive.infolist() if _is_table(member.filename)]
        if not members:
            raise InputError(
                "{name} holds no CSV, text, Excel or Parquet file. Unpack it, and give the table.", name=name
            )
        for member in members:
            yield f"{name}/{_member_name(member)}", archive.read(member)


def gunzipped(name: str, content: bytes) -> bytes:
    """The content of a gzip file, which does not state its true size."""
    with gzip.GzipFile(fileobj=io.BytesIO(content)) as file:
        inside = file.read(limits.MAX_BYTES + 1)
    limits.require_within(name, len(inside), limits.MAX_BYTES, Message("bytes when unpacked"))
    return inside


def _is_table(member: str) -> bool:
    path = PurePosixPath(member)
    is_hidden = path.parts[0] == "__MACOSX" or path.name.startswith(".")
    return path.suffix.lower() in _TABLE_SUFFIXES and not is_hidden


def _member_name(member: zipfile.ZipInfo) -> str:
    """Japanese Windows writes names in CP932 without saying so."""
    if member.flag_bits & _UTF8_NAME:
        return member.filename
    return member.filename.encode("cp437").decode("cp932", "replace")
