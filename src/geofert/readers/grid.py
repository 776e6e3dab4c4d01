"""Any tabular file as a grid of cells. Every reader starts here."""

from __future__ import annotations

import re
import unicodedata
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from geofert.errors import GeofertError, InputError
from geofert.readers import limits
from geofert.readers.locations import readable_name
from geofert.readers.text import read_rows

_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


@dataclass(frozen=True)
class Grid:
    """The rows that hold anything. A cell is text or a number, or None past the end of a short row."""

    source: str
    cells: np.ndarray
    row_numbers: np.ndarray

    @classmethod
    def from_rows(cls, source: str, rows: Sequence[Sequence[Any]]) -> Grid:
        filled = [index for index, row in enumerate(rows) if any(str(cell).strip() for cell in row)]
        width = max((len(rows[index]) for index in filled), default=0)
        limits.require_within(source, len(filled) * width, limits.MAX_CELLS, "cells")
        cells = np.full((len(filled), width), None, dtype=object)
        for position, index in enumerate(filled):
            cells[position, : len(rows[index])] = rows[index]
        return cls(source, cells, np.array(filled, dtype=int) + 1)

    @classmethod
    def from_frame(cls, source: str, frame: pd.DataFrame) -> Grid:
        frame = frame.reset_index(drop=frame.index.names == [None] or frame.index.name in frame)
        body = frame.astype(object).where(frame.notna(), "").to_numpy()
        header = np.array([[str(column) for column in frame.columns]], dtype=object)
        return cls(source, np.vstack([header, body]), np.arange(len(frame) + 1) + 1)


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
    return unicodedata.normalize("NFKC", cell_text(cell)).strip()


@contextmanager
def damage_reported(path: Path) -> Iterator[None]:
    """Turn whatever a parsing library raises into an error that names the file."""
    try:
        yield
    except (GeofertError, KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # a panic in calamine is not an Exception
        raise InputError(
            f"{readable_name(path)} cannot be read ({error}). It may be damaged, cut short or locked; "
            "download or save it again."
        ) from error


def read_grids(path: Path, encoding: str | None = None) -> list[Grid]:
    """The sheets of a file. Its content decides the format, not its name."""
    with damage_reported(path):
        limits.require_readable(path)
        with path.open("rb") as file:
            start = file.read(4)
        if start in _WORKBOOK_MARKS:
            grids = _read_workbook(path)
        elif start == b"PAR1":
            require_small_parquet(path, limits.MAX_ROWS)
            with path.open("rb") as file:  # pyarrow opens only names in UTF-8
                grids = [Grid.from_frame(readable_name(path), pd.read_parquet(file))]
        else:
            grids = [Grid.from_rows(readable_name(path), read_rows(path, encoding))]
    grids = [grid for grid in grids if grid.cells.size]
    if not grids:
        raise InputError(f"{readable_name(path)} is empty. Download or save it again.")
    return grids


def require_small_parquet(path: Path, max_rows: int) -> None:
    """Check a Parquet file's size from its footer."""
    import pyarrow.parquet

    with path.open("rb") as file:
        about = pyarrow.parquet.read_metadata(file)
    unpacked = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
    limits.require_within(readable_name(path), about.num_rows, max_rows, "rows")
    limits.require_within(readable_name(path), about.num_rows * about.num_columns, limits.MAX_CELLS, "cells")
    limits.require_within(readable_name(path), unpacked, limits.MAX_BYTES, "bytes when unpacked")


def _read_workbook(path: Path) -> list[Grid]:
    from python_calamine import CalamineWorkbook

    if zipfile.is_zipfile(path):
        _require_small_sheets(path)
    with path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    return [
        Grid.from_rows(
            readable_name(path) if len(book.sheet_names) == 1 else f"{readable_name(path)}, sheet {name}",
            book.get_sheet_by_name(name).to_python(skip_empty_area=False),
        )
        for name in book.sheet_names
    ]


def _require_small_sheets(path: Path) -> None:
    """One stray cell far down and right makes a tiny file into billions of cells."""
    with zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            if name.startswith("xl/worksheets/") and name.endswith(".xml"):
                with archive.open(name) as sheet:
                    corner = re.search(rb'<dimension ref="(?:\w+:)?([A-Z]+)(\d+)"', sheet.read(4096))
                if corner:
                    width = sum((letter - 64) * 26**place for place, letter in enumerate(corner[1][::-1]))
                    limits.require_within(
                        readable_name(path), width * int(corner[2]), limits.MAX_CELLS, "cells"
                    )
