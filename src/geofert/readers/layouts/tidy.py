"""Any table whose headings say what they hold, wide or long. geofert's own workbooks are among them."""

from dataclasses import replace

from geofert.messages import InputError
from geofert.readers.files.grid import Grid
from geofert.readers.sheets.facts import read_title
from geofert.readers.sheets.roles import identifies_areas
from geofert.readers.sheets.sheet import Names, Sheet, sheet_at, split_sheet

_TITLES_OF_ONE_TABLE = ("Table", "表")


def read(grid: Grid, names: Names) -> list[Sheet]:
    """The table under the first row that heads a column of codes or names."""
    sheet = split_sheet(grid, identifies_areas, names)
    return [replace(sheet, facts=read_title(sheet.title))] if sheet else []


def under_row(grid: Grid, number: int) -> Sheet:
    """The table whose headings are in the row of this number."""
    numbers = grid.row_numbers[: len(grid.top)].tolist()
    if number not in numbers:
        raise InputError(
            "{source} has no headings in row {row}. Correct header_row in the layout.",
            source=grid.source,
            row=number,
        )
    sheet = sheet_at(grid, numbers.index(number))
    sheet = sheet.headed({j: text for j, text in enumerate(sheet.written) if text})
    return replace(sheet, facts=read_title(sheet.title))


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
