"""What an area's age pyramid says about its fertility, beyond the births that the table holds.

Each term is a log ratio of a count N_i to its expectation, centred over the rows:

    x_i = ln((N_i + m) / (N̂_i + m)),    N̂_i = base_i ΣN / Σbase.

The m added people make a small count say little.

===============================  ======================================  ==========================
Term, after ``pyramid_``         N                                       base
===============================  ======================================  ==========================
children_0_4, children_5_9       The first count, less Σ_t h_t B_t       Exposure × (5 − Σ_t h_t)
women_15_19 to women_50_64       Each year's women                       Exposure
sex_ratio                        Each year's men aged 20-39              Women of those ages
===============================  ======================================  ==========================

**No birth counts twice.** h_t is the share of year t's births that the count holds: 1 for a count at that
year's end, 1/2 at mid-year and 0 at its start. What is left is uncorrelated with the chance in those births.

In a panel, ``children_0_4_per_year`` is the first term times the year, since an old count says less.
"""

import numpy as np
import pandas as pd

from geofert.smoothing.observed import row_years
from geofert.table.columns import (
    AgeGroup,
    ages_of,
    children,
    counts,
    has_ages,
    has_children,
    names_by_age,
    numbers,
)

CHILDREN = "pyramid_children_0_4"
TREND = "pyramid_children_0_4_per_year"

_SPAN = 5  # the years of births in an age group
# m, in people. Children aged 0-4 follow fertility most closely, so their count is trusted sooner.
_PRIOR_CHILDREN = 25
_PRIOR_OTHERS = 100
_LARGEST_LOG_RATIO = 1.5  # a factor of 4.5, beyond which a count is implausible
_FEWEST_YEARS_LEFT = 0.5  # of births in a count, once the table's own are taken out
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
    others = ("children_0_4", *_DATES, *_COUNTED.values(), "date_of_count")
    return by_age + [name for name in others if name in table]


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


def _stated(rows: pd.DataFrame, name: str, otherwise: pd.Series) -> pd.Series:
    return numbers(rows, name).fillna(otherwise) if name in rows else otherwise


def birth_dates(rows: pd.DataFrame) -> pd.Series:
    """The middle of each row's year of births."""
    if "year" not in rows:  # the count's date, if any, is then taken to end that year
        return _stated(rows, "date_of_births", _stated(rows, "date_of_women", row_years(rows) + 1) - 0.5)
    return _stated(rows, "date_of_births", row_years(rows) + 0.5)


def count_dates(rows: pd.DataFrame) -> pd.Series:
    """When each row's people were counted.

    An undated count is put at the end of its year, or of the last year that repeats it. Too late a date
    wastes a little evidence; too early a date would count births twice.
    """
    years = row_years(rows)
    ends = birth_dates(rows) + 0.5
    if has_children(rows) and years.nunique() > 1:
        by_year = children(rows).groupby([rows.index, years.to_numpy()]).first().unstack()
        last_repeat = {year: _last_repeat(by_year, year) for year in by_year}
        ends += years.map(last_repeat) - years
    return _stated(rows, "date_of_women", ends)


def _last_repeat(by_year: pd.DataFrame, year: float) -> float:
    gaps = by_year.sub(by_year[year], axis=0).abs().max()
    return max(gaps.index[gaps == 0], default=year)


def _log_ratio(count: np.ndarray, base: np.ndarray, groups: np.ndarray, prior: float) -> np.ndarray:
    """ln(count / its expectation), where the expectation is in proportion to the base within each group."""
    is_known = ~np.isnan(count + base)
    counted = np.bincount(groups, np.where(is_known, count, 0))
    whole_base = np.bincount(groups, np.where(is_known, base, 0))
    rate = counted / np.where(whole_base > 0, whole_base, np.nan)
    return np.log((count + prior) / (base * rate[groups] + prior))


def _earlier_births(
    rows: pd.DataFrame, count: pd.Series, dates: pd.Series, youngest: int, prior: float
) -> np.ndarray:
    """The log ratio of each area's first count of an age group, less the table's births in it, by row."""
    area, codes = pd.factorize(rows.index)
    is_counted = count.notna().to_numpy()
    counted_areas, first_rows = np.unique(area[is_counted], return_index=True)

    def at_first_count(values: pd.Series) -> np.ndarray:
        by_area = np.full(len(codes), np.nan)
        by_area[counted_areas] = values.to_numpy()[is_counted][first_rows]
        return by_area

    born_until = at_first_count(dates)[area] - youngest
    since_start = born_until - (birth_dates(rows).to_numpy() - 0.5)
    share_held = since_start.clip(0, 1) - (since_start - _SPAN).clip(0, 1)  # h

    births_held = np.bincount(area, share_held * rows["births"].to_numpy())
    years_left = _SPAN - np.bincount(area, share_held)
    left = np.maximum(at_first_count(count) - births_held, 0)
    left[years_left < _FEWEST_YEARS_LEFT] = np.nan
    base = years_left * at_first_count(rows["exposure"])
    return _log_ratio(left, base, np.zeros(len(codes), dtype=int), prior)[area]


def _adults(rows: pd.DataFrame) -> dict[str, np.ndarray]:
    """The shape of each year's pyramid: children's mothers were younger at the birth, and some have moved."""
    year = pd.factorize(row_years(rows))[0]

    def people(sex: str, ages: list[str]) -> np.ndarray:
        return np.sum([counts(rows, f"{sex}_{age}").to_numpy() for age in ages], axis=0)

    exposure = rows["exposure"].to_numpy()
    terms = {}
    for band in [*(range(first, first + 5) for first in range(15, 50, 5)), _OLDER_WOMEN]:
        ages = _groups(rows, "women", band)
        if ages:
            name = f"pyramid_women_{band[0]}_{band[-1]}"
            terms[name] = _log_ratio(people("women", ages), exposure, year, _PRIOR_OTHERS)
    ages = _groups(rows, "women", _PARTNERS)
    if ages and has_ages(rows, "men", ages):
        men, women = people("men", ages), people("women", ages)
        terms["pyramid_sex_ratio"] = _log_ratio(men, women, year, _PRIOR_OTHERS)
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
    dates = count_dates(rows)
    ratios = {CHILDREN: _earlier_births(rows, children(rows), dates, youngest=0, prior=_PRIOR_CHILDREN)}
    if "men_5_9" in rows and "women_5_9" in rows:
        older = counts(rows, "men_5_9") + counts(rows, "women_5_9")
        ratios["pyramid_children_5_9"] = _earlier_births(rows, older, dates, youngest=5, prior=_PRIOR_OTHERS)
    ratios |= _adults(rows)

    # A count this far off, such as a withheld one written as zero, would set the slope for all areas.
    usable = np.abs(ratios[CHILDREN]) < _LARGEST_LOG_RATIO
    bounded = {name: ratio.clip(-_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO) for name, ratio in ratios.items()}
    terms = pd.DataFrame(bounded, rows.index)[usable]
    terms = _filled(terms.loc[:, terms.std() > 1e-6])
    terms -= terms.mean()
    years = row_years(rows)[usable]
    if CHILDREN in terms and years.nunique() > 1:  # the first count says less about later years
        terms[TREND] = terms[CHILDREN] * (years - years.mean())
    return terms
