"""The Basic Resident Register's workbooks: people by sex and age, and births among the year's changes.

Their merged headings move between editions, and are read by meaning. The title has the dates.
"""

import re
from dataclasses import replace

from geofert.readers.cells.dates import YEAR, year_from_match
from geofert.readers.files.grid import Grid
from geofert.readers.sheets.facts import APRIL, JAPAN, Facts, title_date
from geofert.readers.sheets.roles import identifies_areas
from geofert.readers.sheets.sheet import Names, Sheet, split_sheet
from geofert.table.columns import Coverage

_LAST_WITHOUT_FOREIGNERS = 2012  # they joined the register in July of that year


def read(grid: Grid, names: Names) -> list[Sheet]:
    sheet = None if grid.row_with(".*住民基本台帳.*") is None else split_sheet(grid, identifies_areas, names)
    if sheet is None or "住民基本台帳" not in sheet.title:
        return []
    return [replace(sheet, facts=facts_of(sheet.title))]


def facts_of(title: str) -> Facts:
    """Births are of the twelve months before the count, unless the title names their year."""
    year, fraction = title_date(title, "日住民基本台帳") or (None, None)
    period = re.search(YEAR.pattern + r" ?(?:\([^)]*\))? ?人口動態", title)
    is_fiscal = "度" in period[0] if period else bool(fraction)
    return Facts(
        year=year,
        fraction=fraction,
        births_year=year_from_match(period) if period else year and year - 1,
        births_start=APRIL * is_fiscal,
        coverage=Coverage(_residents(title, year), "register"),
        totals_add_up=False,  # where foreign residents are few, their ages are withheld
        country=JAPAN,
    )


def _residents(title: str, year: int | None) -> str | None:
    for word, residents in {"総計": "all", "日本人": "japanese", "外国人": "foreign"}.items():
        if word in title:
            return residents
    return "japanese" if year and year <= _LAST_WITHOUT_FOREIGNERS else None
