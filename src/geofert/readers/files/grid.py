"""Any tabular file as a grid of cells. Every reader starts here.

In order: the ``Grid`` and a cell's text; :func:`read_grids` with workbooks and Parquet; archives; and
delimited text, with its encoding and delimiter.
"""

from __future__ import annotations

import codecs
import csv
import io
import re
import unicodedata
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

import numpy as np
import pandas as pd

from geofert.messages import GeofertError, InputError, Message, listing
from geofert.readers.files import limits
from geofert.readers.files.locations import readable_name
from geofert.readers.files.packed import gunzipped, unpacked
from geofert.readers.files.stray_cells import closed_up

_SEARCHED_ROWS = 100  # for a header
_TITLE_ROWS = 30  # searched for the cells by which a layout is known
_FAR_ROWS = 1_000  # empty ones; no table has such a gap

_GZIP_MARK = b"\x1f\x8b"
_ZIP_MARK = b"PK\x03\x04"
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xls", ".xlsx", ".xlsm", ".ods", ".parquet")
_WORKBOOK_MEMBERS = {"[Content_Types].xml", "mimetype"}
_WORKBOOK_MARKS = (_ZIP_MARK, b"\xd0\xcf\x11\xe0")
_PARQUET_MARK = b"PAR1"
_BINARY_MARKS = (*_WORKBOOK_MARKS, _PARQUET_MARK)
_UTF8_NAME = 0x800

_MARKS = ((codecs.BOM_UTF8, "utf-8-sig"), (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"))
_SOUND_PER_STRAY = 3  # text in another encoding is seldom valid UTF-8 by chance
# Korean bytes are also valid Japanese ones, so the words of its statistical tables decide.
_KOREAN = re.compile("행정구역|시군구|시도|인구|출생|항목|전국|합계|특별시|광역시")


@dataclass(frozen=True)
class Grid:
    """The rows that hold anything. A cell is text or a number, or None past the end of a short row."""

    source: str
    cells: np.ndarray
    row_numbers: np.ndarray
    sheet: str = ""  # its name in a workbook
    is_file: bool = True  # and not a frame in memory

    @classmethod
    def from_rows(cls, source: str, rows: Iterable[Sequence[Any]], sheet: str = "") -> Grid:
        # One list of all cells, since a list kept for each row would keep the garbage collector busy.
        flat: list[Any] = []
        lengths = []
        numbers = []
        for number, row in enumerate(rows, 1):
            if row and (str(row[0]).strip() or any(str(cell).strip() for cell in row)):
                flat += row
                lengths.append(len(row))
                numbers.append(number)
        width = max(lengths, default=0)
        limits.require_within(source, len(lengths) * width, limits.MAX_CELLS, "cells")
        given = np.fromiter(flat, dtype=object, count=len(flat))
        if len(given) == len(lengths) * width:
            cells = given.reshape(len(lengths), width)
        else:
            cells = np.full((len(lengths), width), None, dtype=object)
            cells[np.arange(width) < np.array(lengths)[:, None]] = given
        return cls(source, cells, np.array(numbers, dtype=int), sheet)

    @classmethod
    def from_frame(cls, source: str, frame: pd.DataFrame) -> Grid:
        frame = frame.reset_index(drop=frame.index.names == [None] or frame.index.name in frame)
        body = frame.astype(object).where(frame.notna(), "").to_numpy()
        header = np.array([[str(column) for column in frame.columns]], dtype=object)
        return cls(source, np.vstack([header, body]), np.arange(len(frame) + 1) + 1, is_file=False)

    @cached_property
    def top(self) -> list[list[str]]:
        """The rows among which a header may be, as plain text."""
        return [[plain(cell) for cell in row] for row in self.cells[:_SEARCHED_ROWS]]

    def row_with(self, *patterns: str) -> int | None:
        """The first row that has a cell for each of these patterns, in any letter case."""
        wanted = [re.compile(pattern, re.IGNORECASE) for pattern in patterns]
        for position, row in enumerate(self.top[:_TITLE_ROWS]):
            if all(any(map(pattern.fullmatch, row)) for pattern in wanted):
                return position
        return None

    def text_above(self, row: int) -> str:
        """The rows above this one, as one line."""
        return " ".join(" ".join(text for cells in self.top[:row] for text in cells).split())


def distinct_map(cells: np.ndarray, convert: Callable[[Any], Any]) -> np.ndarray:
    """Convert each distinct cell once."""
    positions, distinct = pd.factorize(cells, use_na_sentinel=False)
    converted = np.empty(len(distinct), dtype=object)
    converted[:] = [convert(cell) for cell in distinct.tolist()]
    return converted[positions]


def column_texts(cells: np.ndarray, convert: Callable[[Any], str]) -> np.ndarray:
    """Like :func:`distinct_map`, for a conversion that leaves ASCII letters and digits as they are."""
    try:
        joined = "".join(cells.tolist())
    except TypeError:
        return distinct_map(cells, convert)
    return cells.copy() if joined.isascii() and joined.encode().isalnum() else distinct_map(cells, convert)


def cell_text(cell: Any) -> str:
    """A cell as trimmed text, without the guards that keep spreadsheets from running or reshaping it."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    text = "" if cell is None else str(cell).strip().strip("\u200b\ufeff")
    if text[:1] in ("'", "="):
        text = re.sub(r"""^'(?=[=+\-@]|\d+$)|^="(\w*)"$""", r"\1", text)
    return text


def plain(cell: Any) -> str:
    """A cell as text with full-width forms folded."""
    if isinstance(cell, str) and cell.isascii() and cell.isalnum():
        return cell
    if isinstance(cell, float):
        return cell_text(cell)
    return unicodedata.normalize("NFKC", cell_text(cell)).strip()


def code_text(cell: Any) -> str:
    """A code as text, undoing what a spreadsheet does to numbers."""
    text = plain(cell)
    if text.isalnum():
        return text
    if re.fullmatch(r"\d{1,3}(,\d{3})+|\d+[.,]0{1,2}", text):
        text = re.sub(r"[.,]0{1,2}$|,", "", text)
    return "" if text == "-" else text


@contextmanager
def damage_reported(path: Path) -> Iterator[None]:
    """Turn whatever a parsing library raises into an error that names the file."""
    try:
        yield
    except (GeofertError, KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # a panic in calamine is not an Exception
        raise InputError(
            "{file} cannot be read ({error}). "
            "It may be damaged, cut short or locked; download or save it again.",
            file=readable_name(path),
            error=error,
        ) from error


def read_grids(path: Path, encoding: str | None = None) -> list[Grid]:
    """The sheets of a file, or of the files in an archive. Content decides the format, not the name."""
    with damage_reported(path):
        limits.require_readable(path)
        files = _unpacked(readable_name(path), path.read_bytes())
        grids = [grid for name, content in files for grid in _grids(name, content, encoding)]
    grids = [grid for grid in grids if grid.cells.size]
    if not grids:
        raise InputError("{file} is empty. Download or save it again.", file=readable_name(path))
    return grids


def _grids(name: str, content: bytes, encoding: str | None) -> list[Grid]:
    if content.startswith(_WORKBOOK_MARKS):
        return _read_workbook(name, content)
    if content.startswith(_PARQUET_MARK):
        require_small_parquet(name, io.BytesIO(content), limits.MAX_ROWS)
        return [replace(Grid.from_frame(name, pd.read_parquet(io.BytesIO(content))), is_file=True)]
    return [Grid.from_rows(name, _read_rows(name, content, encoding))]


def parquet_footer(name: str, file: IO[bytes]) -> Any:
    """What a Parquet file says of itself. pyarrow is an extra, as it would add a quarter to the install."""
    try:
        import pyarrow.parquet
    except ImportError:
        raise InputError(
            "{file} is a Parquet file, which needs pyarrow. Run pip install pyarrow, or save it as CSV.",
            file=name,
        ) from None
    return pyarrow.parquet.read_metadata(file)


def require_small_parquet(name: str, file: IO[bytes], max_rows: int) -> None:
    """Check a Parquet file's size from its footer."""
    about = parquet_footer(name, file)
    size = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
    limits.require_within(name, about.num_rows, max_rows, "rows")
    limits.require_within(name, about.num_rows * about.num_columns, limits.MAX_CELLS, "cells")
    limits.require_small_unpacked(name, size)


def _read_workbook(name: str, content: bytes) -> list[Grid]:
    from python_calamine import CalamineWorkbook

    content, row_numbers = closed_up(name, content) if content.startswith(_ZIP_MARK) else (content, {})
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    grids = []
    for sheet in book.sheet_names:
        rows = book.get_sheet_by_name(sheet).to_python(skip_empty_area=False)
        source = Message("{file}, sheet {sheet}", file=name, sheet=sheet)
        grid = Grid.from_rows(source if len(book.sheet_names) > 1 else name, rows, sheet)
        if row_numbers.get(sheet):
            grid = replace(grid, row_numbers=np.array(row_numbers[sheet])[grid.row_numbers - 1])
        grids.append(_without_far_remark(grid))
    return grids


def _without_far_remark(grid: Grid) -> Grid:
    """A last row of one word, far below all others, is a slip of the keyboard. A number may be a count."""
    if len(grid.cells) < 2 or grid.row_numbers[-1] - grid.row_numbers[-2] < _FAR_ROWS:
        return grid
    texts = list(filter(None, map(plain, grid.cells[-1])))
    if len(texts) != 1 or re.search(r"\d", texts[0]):
        return grid
    return replace(grid, cells=grid.cells[:-1], row_numbers=grid.row_numbers[:-1])


def _unpacked(name: str, content: bytes) -> Iterator[tuple[str, bytes]]:
    """Each table's name and content. A file that is no archive is its own one table."""
    archive = zipfile.ZipFile(io.BytesIO(content)) if content.startswith(_ZIP_MARK) else None
    if archive is None or _WORKBOOK_MEMBERS & set(archive.namelist()):
        yield name, gunzipped(name, content, _BINARY_MARKS) if content.startswith(_GZIP_MARK) else content
        return
    members = [member for member in archive.infolist() if _is_table(member.filename)]
    if not members:
        raise InputError(
            "{file} holds no CSV, text, Excel or Parquet file. Unpack it, and give the table.", file=name
        )
    for member in members:
        inner = f"{name}/{_member_name(member)}"
        yield inner, unpacked(inner, partial(archive.open, member), _BINARY_MARKS)


def _is_table(member: str) -> bool:
    path = PurePosixPath(member)
    is_hidden = path.parts[0] == "__MACOSX" or path.name.startswith(".")
    return path.suffix.lower() in _TABLE_SUFFIXES and not is_hidden


def _member_name(member: zipfile.ZipInfo) -> str:
    """Japanese Windows writes names in CP932 without saying so."""
    if member.flag_bits & _UTF8_NAME:
        return member.filename
    return member.filename.encode("cp437").decode("cp932", "replace")


def _read_rows(name: str, content: bytes, encoding: str | None) -> Iterator[list[str]]:
    """Every row of a CSV or TSV file, as text."""
    if len(content) > min(limits.MAX_ROWS, limits.MAX_CELLS):
        limits.require_small_text(name, limits.marks_in(content))
    if encoding is None:
        _refuse_damaged_utf8(name, content)
        encoding = detect_encoding(content)
    try:
        text = content.decode(encoding).lstrip("\ufeff").rstrip("\x1a")
    except (UnicodeError, LookupError) as error:
        raise InputError(
            "{file} cannot be read as {encoding} ({error}). "
            "It may be cut short; download it again, or name its encoding with --encoding.",
            file=name,
            encoding=encoding,
            error=error,
        ) from error
    if "\0" in text:
        raise InputError(
            "{file} is not a CSV, TSV, Excel or Parquet file, or is damaged. Save it again.", file=name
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
            "{file}, row {row}: {error}. Check its quotation marks.",
            file=name,
            row=reader.line_num,
            error=error,
        ) from error
    if text.count('"') % 2 and _ends_inside_quotes(text):
        raise InputError(
            "{file}, row {row}: a quotation mark is never closed. "
            "The file may be cut short; download or save it again.",
            file=name,
            row=count,
        )


def _ends_inside_quotes(text: str) -> bool:
    closed_fields_removed = re.sub(r'(?:^|(?<=[,;\t|\r\n]))"(?:[^"]|"")*+"', "", text)
    return re.search(r'(?:^|[,;\t|\r\n])"', closed_fields_removed) is not None


def _refuse_damaged_utf8(name: str, content: bytes) -> None:
    """Read as another encoding, a few stray bytes would garble every name."""
    if _decode_prefix(content, "utf-8") is not None or b"\0" in content:
        return
    text = content.decode("utf-8", "surrogateescape")
    strays = [found.start() for found in re.finditer("[\udc80-\udcff]", text)]
    sound = len(re.findall("[^\0-\x7f\udc80-\udcff]", text))
    if sound > _SOUND_PER_STRAY * len(strays):
        lines = dict.fromkeys(text.count("\n", 0, place) + 1 for place in strays[:100])
        amount = Message("one byte") if len(strays) == 1 else Message("{count:,} bytes", count=len(strays))
        raise InputError(
            "{file} is UTF-8 but for {amount}, on line {lines}. Retype the damaged text there.",
            file=name,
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
    # A short table may have more lines of notes than rows, as CDC WONDER's export of the states has.
    if len(lines) > 1 and lines[0].count("\t") == lines[1].count("\t") > max(1, lines[0].count(",")):
        return "\t"
    # Commas come last: they also occur inside numbers in files delimited otherwise.
    for delimiter in "\t;|":
        if sum(delimiter in line for line in lines) >= max(2, len(lines) / 3):
            return delimiter
    return ","
