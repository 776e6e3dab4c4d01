"""The content of a gzip file or of a zip's member, measured piece by piece before it is held whole.

A few megabytes can unpack to gigabytes, and neither format need state its true size.
"""

import gzip
import io
from collections import Counter
from collections.abc import Callable
from typing import IO

from geofert.messages import InputError
from geofert.readers.files import limits

_PIECE = 4_000_000  # bytes; far longer than any row
_HELD = 100_000_000  # bytes; a larger content is unpacked twice, first only to be measured


def unpacked(name: str, opened: Callable[[], IO[bytes]], binary_marks: tuple[bytes, ...] = (b"",)) -> bytes:
    """What ``opened()`` holds. Unless it starts with one of the marks, it has a text table's limits too."""
    pieces: list[bytes] = []
    marks: Counter[bytes] = Counter()
    size, is_text = 0, False
    with opened() as file:
        while piece := file.read(_PIECE):
            is_text = is_text if size else not piece.startswith(binary_marks)
            size += len(piece)
            limits.require_within(name, size, limits.MAX_BYTES, "bytes when unpacked", is_whole=False)
            if is_text and len(piece) == _PIECE:
                marks += _marks_of_rows(name, piece)
                limits.require_small_text(name, marks, is_whole=False)
            pieces = [*pieces, piece] if size <= _HELD else []
    if size <= _HELD:
        return b"".join(pieces)
    with opened() as file:
        return file.read(size)


def gunzipped(name: str, content: bytes, binary_marks: tuple[bytes, ...] = (b"",)) -> bytes:
    """The content of a gzip file."""
    return unpacked(name, lambda: gzip.open(io.BytesIO(content)), binary_marks)  # type: ignore[arg-type,return-value]


def _marks_of_rows(name: str, piece: bytes) -> Counter[bytes]:
    marks = limits.marks_in(piece)
    if not marks[b"\n"] and not marks[b"\r"]:
        raise InputError(
            "{file} is not a CSV, TSV, Excel or Parquet file, or is damaged. Save it again.", file=name
        )
    return marks
