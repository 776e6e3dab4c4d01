"""Delimited text: its encoding, its delimiter and its rows."""

import codecs
import csv
import io
import re
from collections import Counter
from pathlib import Path

from geofert.errors import InputError
from geofert.readers import limits
from geofert.readers.locations import readable_name

_MARKS = ((codecs.BOM_UTF8, "utf-8-sig"), (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"))


def read_rows(path: Path, encoding: str | None) -> list[list[str]]:
    """Every row of a CSV or TSV file, as text."""
    _require_small_enough(path)
    content = path.read_bytes()
    encoding = encoding or detect_encoding(content)
    try:
        text = content.decode(encoding).lstrip("\ufeff").rstrip("\x1a")
    except (UnicodeError, LookupError) as error:
        raise InputError(
            f"{readable_name(path)} cannot be read as {encoding} ({error}). "
            "It may be cut short; download it again, or name its encoding with --encoding."
        ) from error
    if "\0" in text:
        raise InputError(
            f"{readable_name(path)} is not a CSV, TSV, Excel or Parquet file, or is damaged. Save it again."
        )
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=_delimiter(text), skipinitialspace=True)
    try:
        rows = list(reader)
    except csv.Error as error:
        raise InputError(
            f"{readable_name(path)}, row {reader.line_num}: {error}. Check its quotation marks."
        ) from error
    if text.count('"') % 2 and _ends_inside_quotes(text):
        raise InputError(
            f"{readable_name(path)}, row {len(rows)}: a quotation mark is never closed. "
            "The file may be cut short; download or save it again."
        )
    return rows


def _ends_inside_quotes(text: str) -> bool:
    closed_fields_removed = re.sub(r'(?:^|(?<=[,;\t|\r\n]))"(?:[^"]|"")*+"', "", text)
    return re.search(r'(?:^|[,;\t|\r\n])"', closed_fields_removed) is not None


def _require_small_enough(path: Path) -> None:
    marks: Counter[bytes] = Counter()
    with path.open("rb") as file:
        for chunk in iter(lambda: file.read(1 << 24), b""):
            marks.update({mark: chunk.count(mark) for mark in (b"\n", b"\r", b",", b";", b"\t")})
    limits.require_within(readable_name(path), max(marks[b"\n"], marks[b"\r"]) - 1, limits.MAX_ROWS, "rows")
    limits.require_within(readable_name(path), max(marks.values()), limits.MAX_CELLS, "cells")


def detect_encoding(content: bytes) -> str:
    """UTF-8, UTF-16, CP932 or Windows-1252."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    even, odd = content[0:4000:2].count(0), content[1:4000:2].count(0)
    if max(even, odd) > len(content[:4000]) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    if _decode_prefix(content, "utf-8") is not None:
        return "utf-8"
    japanese = _decode_prefix(content, "cp932")
    if japanese is None:
        return "cp1252"
    # An accented Latin letter also decodes as CP932, but then it stands inside a Latin word.
    foreign = len(re.findall(r"[^\0-\x7f]", japanese))
    in_words = len(re.findall(r"(?<=[A-Za-z])[^\0-\x7f]|[^\0-\x7f](?=[A-Za-z])", japanese))
    return "cp932" if in_words < foreign / 2 else "cp1252"


def _decode_prefix(content: bytes, encoding: str) -> str | None:
    """The text, forgiving a last character cut in half so that truncation is reported as such."""
    try:
        return codecs.getincrementaldecoder(encoding)().decode(content)
    except UnicodeError:
        return None


def _delimiter(text: str) -> str:
    lines = [line for line in re.sub(r'"[^"]*"', "x", text[:200_000]).splitlines() if line.strip()][:200]
    # Commas come last: they also occur inside numbers in files delimited otherwise.
    for delimiter in "\t;|":
        if sum(delimiter in line for line in lines) >= max(2, len(lines) / 3):
            return delimiter
    return ","
