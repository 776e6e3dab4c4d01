"""Step 4 of 6: the layouts that geofert knows, which prepare a grid for the general reader of ``sheets``.

In: the ``Grid`` of each sheet of one file. Out: a ``Sheet`` for each table in them, from
:func:`sheets_by_layout`, with headings that the general reader knows and the ``Facts`` that no cell states.

Each agency has one file. Japan: ``register``, ``statistics_bureau``, ``estat`` and ``digital_agency``.
Abroad: ``eurostat``, ``ons``, ``kosis``, ``us_census``, ``wonder``, ``regionalstatistik`` and ``stats_nz``.
``tidy`` takes any other table whose headings say what they hold, and ``layout_file`` applies what the user
says of a table.

To add a layout, write a function ``read(grid, names)`` that returns ``[]`` for any grid but its own
(``digital_agency`` is the shortest), and give it a line in ``LAYOUTS``.
"""

from collections.abc import Callable
from dataclasses import dataclass

from geofert.messages import Message
from geofert.readers.files.grid import Grid
from geofert.readers.layouts import (
    digital_agency,
    estat,
    eurostat,
    kosis,
    ons,
    regionalstatistik,
    register,
    statistics_bureau,
    stats_nz,
    tidy,
    us_census,
    wonder,
)
from geofert.readers.sheets.sheet import Names, Sheet


@dataclass(frozen=True)
class Layout:
    """``read`` gives a grid's tables under headings that the general reader knows, if it has any.

    An agency's workbook of many tables has ``choose``, and its other sheets are not read.
    """

    name: str
    read: Callable[[Grid, Names], list[Sheet]]
    choose: Callable[[list[Sheet]], list[Sheet]] | None = None


TIDY = Layout(Message("a tidy table"), tidy.read)
# The first that knows a sheet reads it.
LAYOUTS = (
    Layout("SSDSE", estat.read_ssdse),
    Layout(Message("the census by neighbourhood"), statistics_bureau.read_neighbourhoods),
    Layout(Message("a census file of 2015 or before"), statistics_bureau.read_census_2015),
    Layout(Message("a census workbook of 2020 or later"), statistics_bureau.read_census_2020),
    Layout(Message("the Statistics Bureau's population estimates"), statistics_bureau.read_estimates),
    Layout(Message("a town's standard open data"), digital_agency.read),
    Layout(Message("a download from e-Stat's database"), estat.read_database),
    Layout(Message("a Basic Resident Register workbook"), register.read),
    Layout(Message("a Eurostat file"), eurostat.read),
    Layout(Message("an ONS workbook"), ons.read, ons.choose),
    Layout(Message("a KOSIS table"), kosis.read),
    Layout(Message("US Census Bureau county estimates"), us_census.read),
    Layout(Message("an export of CDC WONDER"), wonder.read),
    Layout(Message("a table of Regionalstatistik"), regionalstatistik.read),
    Layout(Message("a Stats NZ table"), stats_nz.read),
    TIDY,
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
