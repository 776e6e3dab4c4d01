"""Delimited text: its encoding, its delimiter and its rows."""

import codecs
import csv
import io
import re
from collections.abc import Iterator

from geofert.messages import InputError, listing
from geofert.readers.files import limits

_MARKS = ((codecs.BOM_UTF8, "utf-8-sig"), (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"))
_SOUND_PER_STRAY = 3  # text in another encoding is seldom valid UTF-8 by chance
# Korean bytes are also valid Japanese ones, so the words of its statistical tables decide.
_KOREAN = re.compile("행정구역|시군구|시도|인구|출생|항목|전국|합계|특별시|광역시")


def read_rows(name: str, content: bytes, encoding: str | None) -> Iterator[list[str]]:
    """Every row of a CSV or TSV file, as text."""
    _require_small_enough(name, content)
    if encoding is None:
        _refuse_damaged_utf8(name, content)
        encoding = detect_encoding(content)
    try:
        text = content.decode(encoding).lstrip("\ufeff").rstrip("\x1a")
    except (UnicodeError, LookupError) as error:
        raise InputError(
            "{name} cannot be read as {encoding} ({error}). "
            "It may be cut short; download it again, or name its encoding with --encoding.",
            name=name,
            encoding=encoding,
            error=error,
        ) from error
    if "\0" in text:
        raise InputError(
            "{name} is not a CSV, TSV, Excel or Parquet file, or is damaged. Save it again.", name=name
        )
    # Excel's hint of the delimiter is no row, but leaves a blank one so that the others keep their numbers.
    hint = re.match(r'"?sep=."?(?=[\r\n])', text)
    text = text[hint.end() :] if hint else text
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=_delimiter(text), skipinitialspace=True)
    count = 0
    try:
        for row in reader:
            count += 1
            yield row
    except csv.Error as error:
        raise InputError(
            "{name}, row {line_num}: {error}. Check its quotation marks.",
            name=name,
            line_num=reader.line_num,
            error=error,
        ) from error
    if text.count('"') % 2 and _ends_inside_quotes(text):
        raise InputError(
            "{name}, row {count}: a quotation mark is never closed. "
            "The file may be cut short; download or save it again.",
            name=name,
            count=count,
        )


def _ends_inside_quotes(text: str) -> bool:
    closed_fields_removed = re.sub(r'(?:^|(?<=[,;\t|\r\n]))"(?:[^"]|"")*+"', "", text)
    return re.search(r'(?:^|[,;\t|\r\n])"', closed_fields_removed) is not None


def _require_small_enough(name: str, content: bytes) -> None:
    if len(content) <= min(limits.MAX_ROWS, limits.MAX_CELLS):
        return
    marks = {mark: content.count(mark) for mark in (b"\n", b"\r", b",", b";", b"\t")}
    limits.require_within(name, max(marks[b"\n"], marks[b"\r"]) - 1, limits.MAX_ROWS, "rows")
    limits.require_within(name, max(marks.values()), limits.MAX_CELLS, "cells")


def _refuse_damaged_utf8(name: str, content: bytes) -> None:
    """Read as another encoding, a few stray bytes would garble every name."""
    if _decode_prefix(content, "utf-8") is not None or b"\0" in content:
        return
    text = content.decode("utf-8", "surrogateescape")
    strays = [found.start() for found in re.finditer("[\udc80-\udcff]", text)]
    sound = len(re.findall("[^\0-\x7f\udc80-\udcff]", text))
    if sound > _SOUND_PER_STRAY * len(strays):
        lines = dict.fromkeys(text.count("\n", 0, place) + 1 for place in strays[:100])
        amount = "one byte" if len(strays) == 1 else f"{len(strays):,} bytes"
        raise InputError(
            "{name} is UTF-8 but for {amount}, on line {lines}. Retype the damaged text there.",
            name=name,
            amount=amount,
            lines=listing(lines),
        )


def detect_encoding(content: bytes) -> str:
    """UTF-8, UTF-16, CP932, CP949 or Windows-1252."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    even, odd = content[0:4000:2].count(0), content[1:4000:2].count(0)
    if max(even, odd) > len(content[:4000]) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    if _decode_prefix(content, "utf-8") is not None:
        return "utf-8"
    if _KOREAN.search(_decode_prefix(content[:100_000], "cp949") or ""):
        return "cp949"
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
