"""The table's vocabulary, and checked access to its columns.

The table has one row per area (per area and ``year`` in a panel) and is indexed by ``code``.
Columns by age are named ``<measure>_<first>_<last>``, or ``<measure>_<first>_plus`` when open.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from geofert.messages import InputError, Message, listing, term

# As in table 1 of Iwasawa, Suga, Kamata and Yoda: the people under which an area is small, and bands of TFR.
SMALL_POPULATION = 10_000
TFR_BANDS = (1.3, 1.5, 1.8)
LABELS = ("name", "name_en", "region", "prefecture", "year", "simulated")
OF_REGION = "regional_"  # before births_<age>: the count of the whole region that the row lies in

_LAST_YEAR = 3000
_SUBTOTALS = ("children_0_4", "children_0_14", "women_20_39")  # sums of age groups, and none themselves
_BY_AGE = re.compile(r"(women|men|married|births|ever_born|ever_married|mean_born)_(\d+)_(\d+|plus)")
_COVERAGE = re.compile(
    r"(?:the|(?P<residents>all|japanese|foreign))(?: residents)?(?: only)?"
    r"(?: in the (?P<survey>register|census|vital statistics))?"
)


class Coverage(NamedTuple):
    """Whom a table counts, as far as it says."""

    residents: str | None = None  # all, japanese or foreign
    survey: str | None = None  # register, census or vital statistics

    def __str__(self) -> str:
        who = term(f"{self.residents or 'the'} residents".replace("japanese", "Japanese"))
        return Message("{who} in the {survey}", who=who, survey=term(self.survey)) if self.survey else who

    @classmethod
    def parse(cls, text: object) -> Coverage:
        """The coverage that ``str`` wrote. Any other wording says nothing.

        >>> Coverage.parse("Japanese residents in the register")
        Coverage(residents='japanese', survey='register')
        """
        match = _COVERAGE.fullmatch(" ".join(str(text).lower().split()))
        return cls(match["residents"], match["survey"]) if match else cls()

    def remedy_against(self, other: Coverage) -> str | None:
        """What to do if the two are known to be of different people; else None."""
        if not any(ours and theirs and ours != theirs for ours, theirs in zip(self, other, strict=True)):
            return None
        if self.survey == other.survey == "register" and "japanese" in (self.residents, other.residents):
            return Message("From 2013 on, give the 日本人住民 tables (YY08, YY07) with --residents japanese.")
        return Message("Give both years from one source, for the same residents.")


class AgeGroup(NamedTuple):
    """Completed ages from ``first`` to ``last``; ``last`` is None for an open group."""

    first: int
    last: int | None

    @property
    def label(self) -> str:
        return f"{self.first}_{'plus' if self.last is None else self.last}"

    @classmethod
    def parse(cls, label: str) -> AgeGroup:
        match = re.fullmatch(r"(\d+)[_-](\d+|plus)", str(label))
        if not match:
            raise InputError("{label!r} is not an age group. Write it like 15_19 or 85_plus.", label=label)
        return cls(int(match[1]), None if match[2] == "plus" else int(match[2]))


def age_labels(first: int, last: int) -> list[str]:
    """Labels of the five-year groups from age ``first`` to age ``last``."""
    if first < 0 or last <= first or first % 5 or (last + 1) % 5:
        span = f"{first}-{last}"
        raise InputError("Ages {span} are not whole five-year groups. Give a range like 15-49.", span=span)
    return [AgeGroup(age, age + 4).label for age in range(first, last, 5)]


REPRODUCTIVE_AGES = tuple(age_labels(15, 49))


def age_widths(ages: Iterable[str]) -> np.ndarray:
    """Years spanned by each closed age group."""
    groups = [AgeGroup.parse(age) for age in ages]
    if any(group.last is None for group in groups):
        raise InputError("Fertility rates need closed age groups. Write 45_49, not 45_plus.")
    return np.array([(group.last or 0) - group.first + 1 for group in groups], dtype=float)


@lru_cache(maxsize=4096)
def split_age(column: Hashable) -> tuple[str, AgeGroup] | None:
    """The measure and age group of a column by age, else None."""
    match = _BY_AGE.fullmatch(str(column))
    if not match or column in _SUBTOTALS:
        return None
    return match[1], AgeGroup.parse(f"{match[2]}_{match[3]}")


def ages_of(table: pd.DataFrame, measure: str) -> list[str]:
    """The age groups for which the table has this measure, youngest first."""
    by_age = filter(None, map(split_age, table.columns.tolist()))
    groups = [group for of_measure, group in by_age if of_measure == measure]
    return [group.label for group in sorted(groups, key=lambda group: group.first)]


def names_by_age(table: pd.DataFrame, *measures: str) -> list[str]:
    """The table's columns of these measures, at every age."""
    return [f"{measure}_{age}" for measure in measures for age in ages_of(table, measure)]


def has_ages(table: pd.DataFrame, measure: str, ages: Iterable[str]) -> bool:
    """Whether the table has this measure for all these ages."""
    return all(f"{measure}_{age}" in table for age in ages)


def is_count(column: Hashable) -> bool:
    """Whether a column can be added up over areas."""
    parts = split_age(column)
    if parts:
        return parts[0] != "mean_born"
    return column in ("population", "births", "marital_births", *_SUBTOTALS)


def area_names(table: pd.DataFrame, rows: pd.Series | np.ndarray) -> str:
    """The codes and names of the chosen rows, for a message."""
    chosen = table[np.asarray(rows, dtype=bool)]
    names = chosen.get("name", [None] * len(chosen))
    pairs = zip(chosen.index, names, strict=True)
    labels = (f"{code} {name}" if isinstance(name, str) else str(code) for code, name in pairs)
    return listing(dict.fromkeys(labels))


def require_columns(table: pd.DataFrame, names: Iterable[str]) -> None:
    """Refuse a table that lacks any of these columns."""
    missing = [name for name in names if name not in table]
    if missing:
        raise InputError(
            "The table has no {missing}. Add a file that has it, or map your own heading onto it "
            "(--column NAME=HEADING, or columns= in Python).",
            missing=listing(missing),
        )


def column_of(table: pd.DataFrame, name: str) -> pd.Series:
    """A column, without the search for geometry that makes a GeoDataFrame's own lookup slow."""
    return pd.DataFrame.__getitem__(table, name)


def chosen_rows(table: pd.DataFrame, is_chosen: np.ndarray) -> pd.DataFrame:
    """The rows of a mask, for reading only: if that is all of them, the table is not copied."""
    return table if is_chosen.all() else table[is_chosen]


def numbers(table: pd.DataFrame, name: str) -> pd.Series:
    """A column as floats. Missing values stay missing; text, dates and infinities are refused."""
    require_columns(table, [name])
    cells = column_of(table, name)
    if cells.dtype.kind in "mM" or isinstance(cells.dtype, pd.PeriodDtype):
        remedy = Message("Give numbers.")
        if "year" in str(name):
            remedy = Message("Give whole years, as in frame[{name!r}].dt.year.", name=name)
        raise InputError("{name} holds dates or durations, not numbers. {remedy}", name=name, remedy=remedy)
    is_numeric = cells.dtype.kind in "fiub"
    values = (cells if is_numeric else pd.to_numeric(cells, errors="coerce")).astype(float)
    bad = np.isinf(values.to_numpy())
    if not is_numeric:
        bad |= (values.isna() & cells.notna()).to_numpy()
    if bad.any():
        areas = area_names(table, bad)
        raise InputError(
            "{name} is not a number in {areas}. Correct or empty those cells.", name=name, areas=areas
        )
    return values


def counts(table: pd.DataFrame, name: str) -> pd.Series:
    """A column as floats that are not negative."""
    values = numbers(table, name)
    negative = values.to_numpy() < 0
    if negative.any():
        areas = area_names(table, negative)
        raise InputError("{name} is negative in {areas}. Correct those cells.", name=name, areas=areas)
    return values


def by_age(table: pd.DataFrame, measure: str, ages: Sequence[str]) -> pd.DataFrame:
    """One measure's counts, with the age labels as columns."""
    require_columns(table, [f"{measure}_{age}" for age in ages])
    return pd.DataFrame({age: counts(table, f"{measure}_{age}").to_numpy() for age in ages}, table.index)


def total(table: pd.DataFrame, measure: str, ages: Sequence[str]) -> pd.Series:
    """One measure summed over ages; missing where any age is."""
    return by_age(table, measure, ages).sum(axis=1, skipna=False)


def has_children(table: pd.DataFrame) -> bool:
    """Whether :func:`children` can be had."""
    return "children_0_4" in table or ("men_0_4" in table and "women_0_4" in table)


def children(table: pd.DataFrame) -> pd.Series:
    """Children aged 0-4, from their own column or from the two sexes."""
    if "children_0_4" not in table and has_children(table):
        return counts(table, "men_0_4") + counts(table, "women_0_4")
    return counts(table, "children_0_4")


def divide(numerator: pd.Series, denominator: pd.Series) -> pd.Series:
    """A ratio that is missing, never infinite, where the denominator is zero."""
    return numerator / denominator.where(denominator > 0)


def clip_to_spread(values: pd.Series, deviations: float) -> pd.Series:
    """Replace values beyond mean ± ``deviations`` sample SD by the bound."""
    margin = deviations * values.std()
    return values.clip(values.mean() - margin, values.mean() + margin) if values.count() > 1 else values


def is_simulated(table: pd.DataFrame) -> bool:
    """Whether any row is marked ``simulated``, by a boolean, a number or the text of a CSV file."""
    marks = table["simulated"].dropna().unique() if "simulated" in table else []
    # A dissolve adds the marks up, so any number above zero counts.
    return any(re.fullmatch(r"true|yes|[1-9][\d.]*", str(mark).lower()) for mark in marks)


def regions_of(table: pd.DataFrame) -> np.ndarray:
    """Each row's region as a number from 0. Rows without one, like a table without any, form one region."""
    if "region" not in table:
        return np.zeros(len(table), dtype=int)
    return pd.factorize(table["region"].astype(object).fillna("").astype(str), sort=True)[0]


def years_of(table: pd.DataFrame, name: str = "year") -> list[int]:
    """The years that the table covers, in order; empty if it names none."""
    if name not in table:
        return []
    years = np.unique(numbers(table, name).dropna())
    strange = [f"{year:.10g}" for year in years if year % 1 or not 0 <= year <= _LAST_YEAR]
    if strange:
        raise InputError(
            "{name} holds {values}, which is not a year. "
            "Write it like 2021; when adding areas up, group by year too.",
            name=name,
            values=listing(strange),
        )
    return [int(year) for year in years]


def require_one_row_per_area(table: pd.DataFrame | pd.Series) -> None:
    """Refuse repeated codes."""
    if not table.index.is_unique:
        repeated = table.index[table.index.duplicated()].unique()
        raise InputError(
            "These codes occur more than once: {repeated}. "
            "Give one row per area; from a panel, select one year first.",
            repeated=listing(repeated),
        )


def split_years(table: pd.DataFrame) -> dict[int | None, pd.DataFrame]:
    """The rows of each year, in order. A table without years has the one key None."""
    years = years_of(table)
    parts: dict[int | None, pd.DataFrame] = {None: table}
    if years:
        of_row = numbers(table, "year")
        if of_row.isna().any():
            undated = area_names(table, of_row.isna())
            raise InputError("year is empty for {undated}. Fill it in or drop those rows.", undated=undated)
        parts = {year: table[of_row == year] for year in years}
    for part in parts.values():
        require_one_row_per_area(part)
    return parts


def in_latest_year(table: pd.DataFrame) -> np.ndarray:
    """Whether each row is of the last year. In a table without years, all are."""
    years = years_of(table)
    return (numbers(table, "year") == years[-1]).to_numpy() if years else np.ones(len(table), dtype=bool)


def latest_year(table: pd.DataFrame) -> pd.DataFrame:
    """The rows of the last year."""
    return list(split_years(table).values())[-1]


def each_year(
    table: pd.DataFrame, compute: Callable[[pd.DataFrame, int | None], pd.DataFrame]
) -> pd.DataFrame:
    """Apply ``compute`` to each year's rows and return its results in the table's row order."""
    parts = split_years(table)
    stacked = pd.concat([compute(part, year).reindex(part.index) for year, part in parts.items()])
    if len(parts) == 1:
        return stacked
    by_year = np.argsort(numbers(table, "year").to_numpy(), kind="stable")
    return stacked.iloc[np.argsort(by_year)]
