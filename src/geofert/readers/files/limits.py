"""Limits far above real use, checked before the memory is spent."""

import zipfile
from collections import Counter
from pathlib import Path

from geofert.messages import InputError, term
from geofert.readers.files.locations import readable_name, readable_path

MAX_BYTES = 1_000_000_000
MAX_ROWS = 5_000_000
MAX_CELLS = 100_000_000
MAX_AREAS = 500_000


def require_within(source: str, amount: int, limit: int, unit: str, *, is_whole: bool = True) -> None:
    """Refuse an amount above its limit. One that is not whole was counted in the file's first part."""
    if amount > limit and not is_whole:
        raise InputError(
            "{source} is above geofert's limit of {limit:,} {unit}. "
            "Split it, or keep only the rows and columns that you need.",
            source=source,
            unit=term(unit),
            limit=limit,
        )
    if amount > limit:
        raise InputError(
            "{source} has {amount:,} {unit}, above geofert's limit of {limit:,}. "
            "Split it, or keep only the rows and columns that you need.",
            source=source,
            amount=amount,
            unit=term(unit),
            limit=limit,
        )


def require_small_unpacked(source: str, size: int) -> None:
    """Refuse a compressed file of too many bytes."""
    require_within(source, size, MAX_BYTES, "bytes when unpacked")


def marks_in(text: bytes) -> Counter[bytes]:
    """How often each mark occurs that may end a row or a cell."""
    return Counter({mark: text.count(mark) for mark in (b"\n", b"\r", b",", b";", b"\t", b"|")})


def require_small_text(source: str, marks: Counter[bytes], *, is_whole: bool = True) -> None:
    """Refuse delimited text of too many rows or cells, by its :func:`marks_in`."""
    require_within(source, max(marks[b"\n"], marks[b"\r"]) - 1, MAX_ROWS, "rows", is_whole=is_whole)
    require_within(source, max(marks.values()), MAX_CELLS, "cells", is_whole=is_whole)


def require_readable(path: Path) -> None:
    """Refuse a file that is absent, empty, or too large once unpacked."""
    if not path.is_file():
        raise InputError(
            "{file}: there is no such file. Check the name and the folder.", file=readable_path(path)
        )
    name, size = readable_name(path), path.stat().st_size
    if size == 0:
        raise InputError("{file} is empty. Download or save it again.", file=name)
    require_within(name, size, MAX_BYTES, "bytes")
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            require_small_unpacked(name, sum(member.file_size for member in archive.infolist()))
