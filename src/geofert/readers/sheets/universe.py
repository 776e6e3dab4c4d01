"""Whether a table's total is the population, or only those of the ages that the table is about.

A census asks marital status from the age of 15, so such a table's total lacks the children.
"""

import math
import re
from collections.abc import Mapping

import pandas as pd

from geofert.messages import journal
from geofert.readers.cells.labels import Meaning
from geofert.readers.sheets.roles import Roles
from geofert.readers.sheets.sheet import Sheet
from geofert.table.columns import AgeGroup

_ADULTS = re.compile(r"1[58] ?歳以上|\b1[568] (years )?(and|or) (over|older)", re.IGNORECASE)
_FIRST_COUNTED_AGE = 1  # by the old reckoning, as in Japan's count of 1945, a newborn is aged 1
_FIRST_ADULT_AGE = 15
_OLD_AGE = 65  # a table that ends before it is of some ages only
_ROUNDING_SHARE = 0.002  # of a total; the ages that a table lacks are more


def without_partial_total(
    columns: pd.DataFrame, values: Mapping[Meaning, pd.Series], sheet: Sheet, roles: Roles
) -> pd.DataFrame:
    """The table's ``columns`` for these ``values``, less a population that is not of all ages."""
    if "population" not in columns:
        return columns
    people = {found: series for found, series in values.items() if found.measure == "population"}
    ages = [_span(found.age) for found in people if isinstance(found.age, AgeGroup | int)]
    youngest = min((first for first, _ in ages), default=_FIRST_ADULT_AGE)
    oldest = max((last for _, last in ages), default=math.inf)
    lacks_ages = youngest > _FIRST_COUNTED_AGE or oldest < _OLD_AGE
    is_of_adults = youngest >= _FIRST_ADULT_AGE and _is_about_adults(sheet, roles)
    if not (is_of_adults or (lacks_ages and _is_sum_of_ages(columns["population"], people))):
        return columns
    journal.note(
        "{source}: its total is not of all ages, so it is not taken as the population.", source=sheet.source
    )
    return columns.drop(columns="population")


def _span(age: AgeGroup | int) -> tuple[int, float]:
    return (age, age) if isinstance(age, int) else (age.first, math.inf if age.last is None else age.last)


def _is_about_adults(sheet: Sheet, roles: Roles) -> bool:
    """A flat table's column of population stands for itself, whatever columns are beside it."""
    is_flat = not roles.dimensions and all(len(labels) <= 1 for labels in sheet.headings)
    if is_flat and any(found == Meaning(measure="population") for found in roles.values.values()):
        return False
    measures = [j for j, kind in roles.dimensions.items() if kind == "measure"]
    said = " ".join([sheet.title, *(text for j in measures for text in set(sheet.texts(j)))])
    return roles.tells_apart("marital") or bool(_ADULTS.search(said))


def _is_sum_of_ages(total: pd.Series, people: Mapping[Meaning, pd.Series]) -> bool:
    both, women, men = (_over_ages(people, sex) for sex in (None, "female", "male"))
    parts = women + men if women and men else both
    if not parts:
        return False
    added = sum(parts[1:], parts[0])
    gap = (total - added).dropna()
    return len(gap) > 0 and bool(gap.abs().sum() < _ROUNDING_SHARE * total[gap.index].sum())


def _over_ages(people: Mapping[Meaning, pd.Series], sex: str | None) -> list[pd.Series]:
    """One sex's counts at ages that do not overlap, and at unknown ages."""
    by_age = {found.age: series for found, series in people.items() if found.sex == sex and not found.marital}
    parts, reached = [], -1.0
    for age in sorted((age for age in by_age if isinstance(age, AgeGroup | int)), key=_span):
        first, last = _span(age)
        if first > reached:
            parts.append(by_age[age])
            reached = last
    return [*parts, by_age["unknown"].fillna(0)] if parts and "unknown" in by_age else parts
