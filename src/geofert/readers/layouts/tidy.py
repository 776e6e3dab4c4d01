"""Any table whose headings say what they hold, wide or long. geofert's own workbooks are among them."""

import re
from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np

from geofert.messages import InputError
from geofert.readers.files.grid import Grid, distinct_map, plain
from geofert.readers.sheets.facts import read_title
from geofert.readers.sheets.roles import identifies_areas
from geofert.readers.sheets.sheet import Names, Sheet, sheet_at, split_sheet

_TITLES_OF_ONE_TABLE = ("Table", "表")
_RULE = re.compile("-{3,}|_{3,}")
_MOST_CELLS_OF_A_NOTE = 2  # as in "Source:", "Census"


def read(grid: Grid, names: Names) -> list[Sheet]:
    """The table under the first row that heads a column of codes or names."""
    sheet = split_sheet(grid, identifies_areas, names)
    return [replace(sheet, facts=read_title(sheet.title))] if sheet else []


def under_row(grid: Grid, number: int, named: Collection[str] = ()) -> Sheet:
    """The table whose headings are in the row of this number, or that has none if it is 0.

    Counts may stand to the right of the last heading if their column is ``named`` by its position.
    """
    grid = apart_from_notes(grid)[0]
    if number == 0:
        blank = np.full((1, grid.cells.shape[1]), "", dtype=object)
        grid = replace(grid, cells=np.vstack([blank, grid.cells]), row_numbers=np.append(0, grid.row_numbers))
    numbers = grid.row_numbers[: len(grid.top)].tolist()
    if number not in numbers:
        raise InputError(
            "{source} has no headings in row {row}. Correct header_row in the layout.",
            source=grid.source,
            row=number,
        )
    header = numbers.index(number)
    headings = grid.top[header]
    cells = grid.cells.copy()
    for j, text in enumerate(headings):
        if not text and (number == 0 or str(j + 1) in named or f"#{j + 1}" in named):
            cells[header, j] = f"#{j + 1}"
    sheet = sheet_at(replace(grid, cells=cells), header)
    sheet = sheet.headed({j: text for j, text in enumerate(headings) if text})
    return replace(sheet, facts=read_title(sheet.title))


def apart_from_notes(grid: Grid) -> tuple[Grid, list[str]]:
    """The rows above a closing rule such as ``---``, and the lines from it on. No table may follow a rule."""
    end = len(grid.cells)
    for row in range(end - 1, 0, -1):
        texts = [text for text in map(plain, grid.cells[row]) if text]
        if len(texts) > _MOST_CELLS_OF_A_NOTE or any(text[0].isdecimal() for text in texts[1:]):
            break
        if len(texts) == 1 and _RULE.fullmatch(texts[0]):
            end = row
    notes = [" ".join(filter(None, map(plain, cells))) for cells in grid.cells[end:]]
    return replace(grid, cells=grid.cells[:end], row_numbers=grid.row_numbers[:end]), notes


def filled_down(sheet: Sheet, columns: Iterable[int]) -> Sheet:
    """Each empty cell of these columns as the one above it, which is what merged cells mean."""
    body = sheet.body.copy()
    for j in columns:
        is_filled = distinct_map(body[:, j], plain) != ""
        body[:, j] = body[np.maximum.accumulate(np.where(is_filled, np.arange(len(body)), 0)), j]
    return replace(sheet, body=body)


def without_own_additions(grids: list[Grid], source: str) -> list[Grid]:
    """The table of ``geofert tidy`` as its CSV file would be. Sheets of results repeat their counts."""
    tables = [grid for grid in grids if not (grid.sheet and str(grid.cells[0, 0]) == "geofert")]
    if len(tables) == len(grids):
        return grids
    if len(tables) != 1 or tables[0].sheet not in _TITLES_OF_ONE_TABLE:
        raise InputError(
            "{source} is a workbook of geofert's results, which cannot be read as input. "
            "Give the original tables, the GeoPackage, or the output of geofert tidy.",
            source=source,
        )
    table = tables[0]
    has_two_headings = len(table.cells) > 1 and "code" in table.top[1]
    if not has_two_headings:
        return tables
    return [replace(table, cells=table.cells[1:], row_numbers=table.row_numbers[1:])]
