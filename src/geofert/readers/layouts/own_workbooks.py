"""Workbooks that geofert wrote, which have two rows of headings and a sheet of notes."""

from dataclasses import replace

from geofert.messages import InputError
from geofert.readers.files.grid import Grid

_TITLES_OF_ONE_TABLE = ("Table", "表")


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
