"""Limits far above real use, checked before the memory is spent."""

import zipfile
from pathlib import Path

from geofert.messages import InputError, term
from geofert.readers.files.locations import readable_name, readable_path

MAX_BYTES = 1_000_000_000
MAX_ROWS = 5_000_000
MAX_CELLS = 100_000_000
MAX_AREAS = 500_000


def require_within(source: str, amount: int, limit: int, unit: str) -> None:
    """Refuse an amount above its limit."""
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
