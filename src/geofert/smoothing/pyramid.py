"""What an area's age pyramid says about its fertility, beyond the births that the table holds."""

from __future__ import annotations

import numpy as np
import pandas as pd

from geofert.columns import (
    AgeGroup,
    ages_of,
    children,
    counts,
    has_ages,
    has_children,
    names_by_age,
    numbers,
    total,
)

CHILDREN = "pyramid_children_0_4"
TREND = "pyramid_children_0_4_per_year"

_SPAN = 5  # the years of births in an age group
# These many people are added to a count and to its expectation, so that a small count says little.
_PRIOR_CHILDREN = 25
_PRIOR_OTHERS = 100
_LARGEST_LOG_RATIO = 1.5
_FEWEST_YEARS_LEFT = 0.5
_DATES = ("date_of_births", "date_of_women")
_COUNTED = {"0_4": "counted_under_five", "5_9": "counted_five_to_nine"}
_OLDER_WOMEN = range(50, 65)
_PARTNERS = range(20, 40)


def has_pyramid(table: pd.DataFrame) -> bool:
    """Whether the table counts children aged 0-4 and women of childbearing age."""
    if not has_children(table) or not _groups(table, "women", range(15, 50)):
        return False
    return bool((children(table) > 0).any())


def pyramid_columns(table: pd.DataFrame) -> list[str]:
    """The table's columns that :func:`pyramid_terms` may read."""
    by_age = [f"{sex}_{age}" for sex in ("women", "men") for age in _groups(table, sex, range(65))]
    return [
        *by_age,
        *(name for name in ("children_0_4", *_DATES, *_COUNTED.values(), "date_of_count") if name in table),
    ]


def as_counted(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows with their real count of children and its date, in place of one carried to mid-year."""
    if "date_of_count" not in rows:
        return rows
    real = {"date_of_women": _stated(rows, "date_of_count", count_dates(rows))}
    for age, source in _COUNTED.items():
        for name, share in {f"children_{age}": 1, f"men_{age}": 0.5, f"women_{age}": 0.5}.items():
            if name in rows and source in rows:
                real[name] = (share * counts(rows, source)).fillna(counts(rows, name))
    return rows.assign(**real).drop(columns=["date_of_count", *_COUNTED.values()], errors="ignore")


def columns_of_children(table: pd.DataFrame) -> list[str]:
    """The table's counts of people under 15."""
    adults = [f"{sex}_{age}" for sex in ("women", "men") for age in _groups(table, sex, range(15, 200))]
    young = [name for name in names_by_age(table, "women", "men") if name not in adults]
    return [*young, *table.columns.intersection(["children_0_4"])]


def _groups(table: pd.DataFrame, sex: str, first_ages: range) -> list[str]:
    return [age for age in ages_of(table, sex) if AgeGroup.parse(age).first in first_ages]


def _years(rows: pd.DataFrame) -> pd.Series:
    return numbers(rows, "year").fillna(0) if "year" in rows else pd.Series(0.0, rows.index)


def _stated(rows: pd.DataFrame, name: str, otherwise: pd.Series) -> pd.Series:
    return numbers(rows, name).fillna(otherwise) if name in rows else otherwise


def birth_dates(rows: pd.DataFrame) -> pd.Series:
    """The middle of each row's year of births."""
    if "year" not in rows:  # the count's date, if any, is then taken to end that year
        return _stated(rows, "date_of_births", _stated(rows, "date_of_women", _years(rows) + 1) - 0.5)
    return _stated(rows, "date_of_births", _years(rows) + 0.5)


def count_dates(rows: pd.DataFrame) -> pd.Series:
    """When each row's people were counted.

    An undated count is put at the end of its year, or of the last year that repeats it. Too late a date
    wastes a little evidence; too early a date would count births twice.
    """
    years = _years(rows)
    ends = birth_dates(rows) + 0.5
    if has_children(rows) and years.nunique() > 1:
        by_year = children(rows).groupby([rows.index, years.to_numpy()]).first().unstack()
        last_repeat = {year: _last_repeat(by_year, year) for year in by_year}
        ends += years.map(last_repeat) - years
    return _stated(rows, "date_of_women", ends)


def _last_repeat(by_year: pd.DataFrame, year: float) -> float:
    gaps = by_year.sub(by_year[year], axis=0).abs().max()
    return max(gaps.index[gaps == 0], default=year)


def _log_ratio(
    count: pd.Series, base: pd.Series, years: pd.Series | None = None, prior: float = _PRIOR_OTHERS
) -> pd.Series:
    """ln(count / its expectation), where the expectation is in proportion to the base within each year."""
    known = count.notna() & base.notna()
    groups = np.zeros(len(count)) if years is None else np.asarray(years)
    counted = count.where(known).groupby(groups).transform("sum")
    whole_base = base.where(known).groupby(groups).transform("sum")
    expected = base * counted / whole_base.where(whole_base > 0)
    return np.log((count + prior) / (expected + prior))


def _earlier_births(rows: pd.DataFrame, count: pd.Series, youngest: int, prior: float) -> pd.Series:
    """The log ratio of each area's first count of an age group, less the table's births in it, by row.

    Only the share of a year's births that the count holds is taken out. What is left is then uncorrelated
    with the chance in those births.
    """
    dates = count_dates(rows)
    first = pd.DataFrame({"count": count, "date": dates, "exposure": rows["exposure"]}).dropna()
    first = first[~first.index.duplicated()]
    born_until = first["date"].reindex(rows.index) - youngest
    since_start = born_until - (birth_dates(rows) - 0.5)
    share_held = since_start.clip(0, 1) - (since_start - _SPAN).clip(0, 1)

    births_held = (share_held * rows["births"]).groupby(level=0).sum().reindex(first.index)
    years_left = _SPAN - share_held.groupby(level=0).sum().reindex(first.index)
    left = (first["count"] - births_held).clip(lower=0).where(years_left >= _FEWEST_YEARS_LEFT)
    return _log_ratio(left, years_left * first["exposure"], prior=prior).reindex(rows.index)


def _adults(rows: pd.DataFrame) -> dict[str, pd.Series]:
    """The shape of each year's pyramid: children's mothers were younger at the birth, and some have moved."""
    years = _years(rows)
    terms = {}
    for band in [*(range(first, first + 5) for first in range(15, 50, 5)), _OLDER_WOMEN]:
        ages = _groups(rows, "women", band)
        if ages:
            women = total(rows, "women", ages)
            terms[f"pyramid_women_{band[0]}_{band[-1]}"] = _log_ratio(women, rows["exposure"], years)
    ages = _groups(rows, "women", _PARTNERS)
    if ages and has_ages(rows, "men", ages):
        terms["pyramid_sex_ratio"] = _log_ratio(total(rows, "men", ages), total(rows, "women", ages), years)
    return terms


def _filled(terms: pd.DataFrame) -> pd.DataFrame:
    """Gaps are filled by regression on the complete terms, since a slope assumes the others beside it."""
    complete = np.c_[np.ones(len(terms)), terms.dropna(axis=1)]
    filled = {}
    for name in terms.columns[terms.isna().any()]:
        known = terms[name].notna().to_numpy()
        slopes = np.linalg.lstsq(complete[known], terms[name][known], rcond=1e-3)[0]
        filled[name] = np.where(known, terms[name], complete @ slopes)
    return terms.assign(**filled)


def pyramid_terms(rows: pd.DataFrame) -> pd.DataFrame:
    """Centred log ratios for rows in fitting order. Areas without a usable count of children are left out."""
    rows = as_counted(rows)
    terms = pd.DataFrame({CHILDREN: _earlier_births(rows, children(rows), youngest=0, prior=_PRIOR_CHILDREN)})
    if "men_5_9" in rows and "women_5_9" in rows:
        older = counts(rows, "men_5_9") + counts(rows, "women_5_9")
        terms["pyramid_children_5_9"] = _earlier_births(rows, older, youngest=5, prior=_PRIOR_OTHERS)
    terms = terms.assign(**_adults(rows))

    # A count this far off, such as a withheld one written as zero, would set the slope for all areas.
    usable = (terms[CHILDREN].abs() < _LARGEST_LOG_RATIO).to_numpy()
    terms = terms[usable].clip(-_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO)
    terms = _filled(terms.loc[:, terms.std() > 1e-6])
    terms -= terms.mean()
    years = _years(rows)[usable]
    if CHILDREN in terms and years.nunique() > 1:  # the first count says less about later years
        terms[TREND] = terms[CHILDREN] * (years - years.mean())
    return terms
