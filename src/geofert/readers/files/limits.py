"""Limits far above real use, checked before the memory is spent."""

import zipfile
from pathlib import Path

from geofert.messages import InputError, Message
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
            unit=unit,
            limit=limit,
        )


def require_readable(path: Path) -> None:
    """Refuse a file that is absent, empty, or too large once unpacked."""
    if not path.is_file():
        raise InputError(
            "{file}: there is no such file. Check the name and the folder.", file=readable_path(path)
        )
    size = path.stat().st_size
    if size == 0:
        raise InputError("{file} is empty. Download or save it again.", file=readable_name(path))
    require_within(readable_name(path), size, MAX_BYTES, "bytes")
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        require_within(readable_name(path), unpacked, MAX_BYTES, Message("bytes when unpacked"))
