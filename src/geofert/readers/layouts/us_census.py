"""The US Census Bureau's county estimates: births (co-est), and people by sex and age (cc-est)."""

import re

import numpy as np

from geofert.messages import InputError, Message, journal
from geofert.readers.files.grid import Grid, code_text, distinct_map
from geofert.readers.sheets.sheet import TIER, Names, Sheet, sheet_at

_JULY = 0.5  # of a year
_SEXES = {"TOT": "total", "MALE": "male", "FEM": "female"}
_AGES = {f"AGE{first}{first + 4}": f"{first}-{first + 4}" for first in range(0, 85, 5)} | {"AGE85PLUS": "85+"}
_BY_SEX_AND_AGE = {
    f"{age}_{sex}": ["population", word, ages] for age, ages in _AGES.items() for sex, word in _SEXES.items()
}
# The totals of the file by sex and age, and of that by race too.
_BY_SEX = {"POPESTIMATE": "population", "POPEST_MALE": "male population", "POPEST_FEM": "female population"}
_BY_SEX |= {"TOT_POP": "population", "TOT_MALE": "male population", "TOT_FEMALE": "female population"}
_AGE_GROUPS = {"0": "total"} | {str(number): ages for number, ages in enumerate(_AGES.values(), 1)}
# The YEAR of the first 1 July, after the census and the base of April.
_FIRST_JULY = {2010: 3, 2020: 2}


def read(grid: Grid, names: Names) -> list[Sheet]:
    header = grid.row_with("SUMLEV", "STATE", "COUNTY", "STNAME", "CTYNAME")
    if header is None:
        return []
    sheet = sheet_at(grid, header)
    column = {text.upper(): j for j, text in enumerate(sheet.written)}
    states, counties = (distinct_map(sheet.body[:, column[part]], code_text) for part in ("STATE", "COUNTY"))
    counties = np.array([county.zfill(3) if county.strip("0") else "" for county in counties], dtype=object)
    codes = [state.zfill(2) + county for state, county in zip(states, counties, strict=True)]
    sheet = sheet.headed({column["CTYNAME"]: "name", column["STNAME"]: "region"})
    sheet = sheet.with_column("code", codes).with_column(TIER, np.where(counties == "", "states", "counties"))
    sheet = _by_age(sheet, column) if "YEAR" in column else _totals(sheet, column)
    credit = Message("Births and population: US Census Bureau, Population Estimates Program")
    return [sheet.stating(fraction=_JULY, country="US", subtotal_tiers=("states",), credit=credit)]


def _totals(sheet: Sheet, column: dict[str, int]) -> Sheet:
    """A year's births are those of the twelve months up to its 1 July."""
    births = {int(text[-4:]): j for j, text in sheet.matching(r"BIRTHS\d{4}").items()}
    people = {int(text[-4:]): j for j, text in sheet.matching(r"POPESTIMATE\d{4}").items()}
    first = min(births, default=1)
    is_base_year = f"ESTIMATESBASE{first}" in column or not any("ESTIMATESBASE" in text for text in column)
    if first % 10 == 0 and is_base_year:
        del births[first]
        journal.note(
            "{source}: left out the births of {year}, which are of April to June only.",
            source=sheet.source,
            year=first,
        )
    if births:
        journal.note(
            "{source}: each year's births are those of the twelve months to 30 June.", source=sheet.source
        )
    headings = {j: f"births {year}" for year, j in births.items()}
    headings |= {j: f"population {year}" for year, j in people.items()}
    return sheet.headed(headings).stating(births_start=-_JULY)


def _by_age(sheet: Sheet, column: dict[str, int]) -> Sheet:
    labels: dict[str, str | list[str]] = {**_BY_SEX, **_BY_SEX_AND_AGE}
    sheet = sheet.headed({column[text]: heading for text, heading in labels.items() if text in column})
    if "AGEGRP" in column:
        ages = distinct_map(sheet.texts(column["AGEGRP"]), lambda group: _AGE_GROUPS.get(group, group))
        sheet = sheet.with_column("age", ages)
    numbers = sheet.texts(column["YEAR"])
    years = distinct_map(numbers, _julys(sheet.source, set(numbers)).get)
    return sheet.with_column("year", years).where(years.astype(bool))


def _julys(source: str, numbers: set[str]) -> dict[str, str]:
    """The year of each YEAR that stands for a 1 July. Only the vintage tells which those are."""
    named = re.search(r"est(20\d\d)", source.lower())
    # No other vintage counts as far as 12.
    vintage = int(named[1]) if named else 2020 if "13" in numbers else 2019 if "12" in numbers else None
    base = None if vintage is None else (vintage - 1) // 10 * 10
    if vintage is None or base not in _FIRST_JULY:
        raise InputError(
            "{source}: YEAR numbers the dates from a census, and geofert cannot tell which. "
            "Give a vintage from 2011 on under the Bureau's own name, such as cc-est2023-agesex-39.csv.",
            source=source,
        )
    julys = {str(year - base + _FIRST_JULY[base]): str(year) for year in range(base, vintage + 1)}
    if vintage == 2020 and "14" in numbers:  # that edition has 1 April 2020 too
        julys["14"] = julys.pop("13")
    return julys
