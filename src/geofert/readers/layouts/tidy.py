"""Any table whose headings say what they hold, wide or long."""

from dataclasses import replace

from geofert.messages import InputError, Message
from geofert.readers.files.grid import Grid
from geofert.readers.layouts.layout import Layout, Names
from geofert.readers.sheets.header import sheet_at, split_sheet
from geofert.readers.sheets.roles import identifies_areas
from geofert.readers.sheets.sheet import Sheet
from geofert.readers.sheets.titles import read_title


def read(grid: Grid, names: Names) -> list[Sheet]:
    sheet = split_sheet(grid, identifies_areas, names)
    return [replace(sheet, facts=read_title(sheet.title))] if sheet else []


def under_row(grid: Grid, number: int) -> Sheet:
    """The table whose headings are in the row of this number."""
    numbers = grid.row_numbers[: len(grid.top)].tolist()
    if number not in numbers:
        raise InputError(
            "{source} has no headings in row {number}. Correct header_row in the layout.",
            source=grid.source,
            number=number,
        )
    sheet = sheet_at(grid, numbers.index(number))
    sheet = sheet.headed({j: text for j, text in enumerate(sheet.written) if text})
    return replace(sheet, facts=read_title(sheet.title))


LAYOUT = Layout(Message("a tidy table"), read)
