"""The workbooks of the Office for National Statistics: births by area, and mid-year people by sex and age."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from geofert.messages import Message
from geofert.readers.cells.dates import YEAR, year_from_match
from geofert.readers.cells.labels import meaning
from geofert.readers.files.grid import Grid, distinct_map
from geofert.readers.sheets.facts import sex_named
from geofert.readers.sheets.sheet import TIER, Names, Sheet, sheet_at

_NOTE = r"(?: ?\[[^\]]*\]| ?\d)*"
_KEYS = {
    "code": rf"(area (of usual residence )?)?code{_NOTE}|ladcode\d\d",
    "name": rf"(area (of usual residence )?)?name{_NOTE}|la(dname|name)\d\d",
    TIER: rf"(area (of usual residence )?)?geography{_NOTE}",
}
_BIRTHS = rf"(number of |total |all )?live births( total)?{_NOTE}"
_TFR = rf"total fertility rate( \(tfr\))?{_NOTE}"
_TITLE = re.compile(r"\bMYE\d|\bmid-\d{4}|births.*\d{4}", re.IGNORECASE)
_SUBTOTALS = ("Country", "Region", "County", "Metropolitan County")
_SEXES = {"1": "male", "2": "female"}
_FACTS = {"country": "GB", "credit": Message("Births and population: Office for National Statistics")}


def read(grid: Grid, names: Names) -> list[Sheet]:
    header = grid.row_with(_KEYS["code"], _KEYS["name"], _KEYS[TIER])
    if header is None:
        header = grid.row_with(_KEYS["code"], _KEYS["name"], r"population_\d{4}")
    if header is None:
        return []
    lines = [" ".join(row).strip() for row in grid.top[:header]]
    title = next(filter(_TITLE.search, lines), "")
    above = grid.text_above(header)
    is_official = re.search(r"\bMYE\d|Office for National Statistics|usual residence|mid-\d{4}", above)
    is_series = grid.row_with("sex", "age", r"population_\d{4}", f"{_KEYS[TIER]}|ladcode\\d\\d") == header
    if not (is_official or is_series or "usual residence" in grid.top[header][0]):
        return []
    sheet = _with_keys(sheet_at(grid, header))
    found = _series(sheet) if is_series else _births(sheet, title) or _people(sheet, title, grid.sheet)
    return [found.stating(**_FACTS)] if found else []


def _with_keys(sheet: Sheet) -> Sheet:
    keys = {j: role for role, pattern in _KEYS.items() for j in sheet.matching(pattern)}
    position = {role: j for j, role in keys.items()}
    if TIER not in position:
        return sheet.headed(keys)
    # An area follows its region, or its country if that has none.
    tiers, names = (pd.Series(sheet.texts(position[role])).str.strip() for role in (TIER, "name"))
    regions = names.where(tiers.isin(["Country", "Region"])).ffill().fillna("").str.title()
    return sheet.headed(keys).with_column("region", regions.to_numpy()).stating(subtotal_tiers=_SUBTOTALS)


def _last_year(title: str) -> int | None:
    years = [year_from_match(match) for match in YEAR.finditer(title)]
    return years[-1] if years else None


def _births(sheet: Sheet, title: str) -> Sheet | None:
    """The rows of all births, of a table that also divides them by sex, registration or mother's age."""
    headings = dict.fromkeys(sheet.matching(_BIRTHS), "births")
    if len(headings) != 1:
        return None
    for j in range(min(headings)):
        if sheet.written[j].lower() == "year":
            headings[j] = "year"
        elif not sheet.headings[j]:
            is_total = distinct_map(sheet.texts(j), lambda text: bool(re.match("all|total", text.lower())))
            sheet = sheet.where(is_total) if is_total.any() else sheet
    headings |= dict.fromkeys(sheet.matching(_TFR), "tfr")
    year = _last_year(title)
    return sheet.headed(headings).stating(counts="births", year=year, births_year=year)


def _people(sheet: Sheet, title: str, sheet_name: str) -> Sheet | None:
    """One sex, or both together, by single year of age."""
    ages = sheet.matching(r"\d+(\+|\.0)?|all ages")
    if len(ages) < 5 or "birth" in title.lower() or not all(map(meaning, ages.values())):
        return None
    sex = sex_named(sheet_name) or sex_named(title) or "total"
    sheet = sheet.headed(ages).with_column("sex", [sex] * len(sheet.body))
    return sheet.stating(counts="people", year=_last_year(title), fraction=0.5)


def _series(sheet: Sheet) -> Sheet:
    """A row for each area, sex and age, and a column for each year."""
    years = sheet.matching(r"population_\d{4}")
    sexes = distinct_map(sheet.texts(sheet.position("sex") or 0), lambda sex: _SEXES.get(sex, sex))
    sheet = sheet.headed(years | {sheet.position("age") or 0: "age"}).with_column("sex", sexes)
    return sheet.stating(counts="people", fraction=0.5)


def choose(sheets: list[Sheet]) -> list[Sheet]:
    """The first table of births by district, and the people: one year's three sheets, or else the series."""
    births = [sheet for sheet in sheets if sheet.facts.counts == "births"]
    one_year = [sheet for sheet in sheets if sheet.facts.counts == "people" and sheet.facts.year]
    series = [sheet for sheet in sheets if sheet.facts.counts == "people" and not sheet.facts.year]
    births.sort(key=lambda sheet: -len(set(sheet.texts(sheet.headings.index(["code"])))))
    return births[:1] + (_stacked(one_year) or series)


def _stacked(sheets: list[Sheet]) -> list[Sheet]:
    """Sheets of the same columns as one table, under their workbook's name."""
    if len(sheets) < 2 or any((a.headings, a.facts) != (b.headings, b.facts) for a, b in pairwise(sheets)):
        return sheets
    file = sheets[0].source.rpartition(", sheet ")[0] or sheets[0].source
    body = np.vstack([sheet.body for sheet in sheets])
    numbers = np.concatenate([sheet.row_numbers for sheet in sheets])
    return [replace(sheets[0], source=file, body=body, row_numbers=numbers)]
