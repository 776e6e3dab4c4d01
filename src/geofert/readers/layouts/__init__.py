"""The layouts that geofert knows, one to a file. Each says where its cells are, what they count and when."""

from geofert.readers.files.grid import Grid
from geofert.readers.layouts import tidy
from geofert.readers.layouts.abroad import eurostat, kosis, ons, us_census
from geofert.readers.layouts.japan import (
    census_2015,
    census_2020,
    estat_database,
    estimates,
    neighbourhoods,
    open_data,
    register,
    ssdse,
)
from geofert.readers.layouts.layout import Layout, Names
from geofert.readers.sheets.sheet import Sheet

# The first that knows a sheet reads it.
LAYOUTS = (
    ssdse.LAYOUT,
    neighbourhoods.LAYOUT,
    census_2015.LAYOUT,
    census_2020.LAYOUT,
    estimates.LAYOUT,
    open_data.LAYOUT,
    estat_database.LAYOUT,
    register.LAYOUT,
    eurostat.LAYOUT,
    ons.LAYOUT,
    kosis.LAYOUT,
    us_census.LAYOUT,
    tidy.LAYOUT,
)


def sheets_by_layout(grids: list[Grid], names: Names) -> list[tuple[Layout, Sheet]]:
    """The tables in one file's sheets, each with the layout that found it."""
    found: list[tuple[Layout, Sheet]] = []
    for layout in LAYOUTS:
        by_grid = [layout.read(grid, names) for grid in grids]
        sheets = [sheet for of_grid in by_grid for sheet in of_grid]
        if sheets and layout.choose:
            return found + [(layout, sheet) for sheet in layout.choose(sheets)]
        found += [(layout, sheet) for sheet in sheets]
        grids = [grid for grid, of_grid in zip(grids, by_grid, strict=True) if not of_grid]
    return found
