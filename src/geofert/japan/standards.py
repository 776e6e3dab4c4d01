"""Published age-specific fertility rates, in births per woman per year."""

import re
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import pandas as pd

from geofert.messages import InputError, Message, journal, listing
from geofert.table.columns import REPRODUCTIVE_AGES

_PREFECTURE_YEARS = range(2018, 2023)


@cache
def _published(name: str, key: str) -> pd.DataFrame:
    rates = pd.read_csv(Path(__file__).parent / "data" / name, dtype={"code": str}, index_col=key)
    return rates.rename(columns=lambda age: age.replace("-", "_"))[list(REPRODUCTIVE_AGES)]


def _national() -> pd.DataFrame:
    return _published("national_asfr.csv", "year")


def is_published(year: int) -> bool:
    """Whether :func:`national_rates` has this very year's, and needs no other to stand in."""
    return year in _national().index


def _whole_year(year: object) -> int:
    if not re.fullmatch(r"[0-9]{1,4}(\.0)?", str(year)):
        raise InputError("The year is {year}. Give a whole year such as 2020.", year=year)
    return int(float(str(year)))


def nearest_published(year: int) -> int:
    """The year whose rates stand for this one's."""
    years = _national().index
    return int(min(max(year, years.min()), years.max()))


def national_rates(year: int | None = None) -> pd.Series:
    """Japan's age-specific fertility rates.

    Parameters
    ----------
    year : int, optional
        From 1980 to the last that is bundled; any other takes the nearest, with a warning. By default, the
        mean of 2018-22.

    Returns
    -------
    Series
        Births per woman per year, for the ages 15_19 to 45_49.

    Examples
    --------
    >>> round(float(5 * national_rates(2021).sum()), 2)
    1.3
    """
    rates = _national()
    journal.credit("National fertility rates: IPSS, 人口統計資料集 2025, from a third party's re-tabulation")
    if year is None:
        return rates.loc[list(_PREFECTURE_YEARS)].mean()
    year = _whole_year(year)
    nearest = nearest_published(year)
    if nearest != year:
        beyond = Message("after {nearest}", nearest=nearest)
        if year < nearest:
            beyond = Message("before {nearest}", nearest=nearest)
        journal.warn(
            "geofert has no national fertility schedule {beyond}, and uses that year's. "
            "Only its age pattern matters; give your own with --standard FILE.",
            beyond=beyond,
        )
    return rates.loc[nearest].copy()


def published_tfr(year: int | None = None) -> float:
    """Japan's TFR: five times the sum of :func:`national_rates`."""
    return float(5 * national_rates(year).sum())


def national_levels(years: Sequence[int]) -> pd.Series:
    """Japan's TFR by year, to judge areas against. Without years, that of 2018-22 under the year 0."""
    lacking = [year for year in years if not is_published(year)]
    if lacking:
        journal.warn(
            "geofert does not have Japan's TFR of {years}, so the areas are judged against that of "
            "{nearest}, {tfr:.2f}. Give the year's own figure with --reference.",
            years=listing(lacking),
            nearest=nearest_published(lacking[-1]),
            tfr=published_tfr(nearest_published(lacking[-1])),
        )
    return pd.Series({year: published_tfr(nearest_published(year)) for year in years} or {0: published_tfr()})


def published_prefecture_tfr() -> pd.Series:
    """MHLW's TFR by two-digit code and year."""
    path = Path(__file__).parent / "data" / "prefecture_tfr.csv"
    return pd.read_csv(path, dtype={"code": str}, encoding="utf-8", index_col=["code", "year"])["tfr"]


def prefecture_rates(year: int | None = None) -> pd.DataFrame:
    """Each prefecture's age-specific fertility rates.

    Parameters
    ----------
    year : int, optional
        The rates are published for 2018-22. For another year they are multiplied, age by age, by that
        year's national rate over that of 2018-22.

    Returns
    -------
    DataFrame
        Births per woman per year, by two-digit code, with a column for each age from 15_19 to 45_49.

    Examples
    --------
    >>> prefecture_rates().sum(axis=1).idxmax()
    '47'
    """
    rates = _published("prefecture_asfr_2018_2022.csv", "code")
    journal.credit(
        "Prefecture fertility rates: MHLW, 平成30年～令和4年 人口動態保健所・市区町村別統計, "
        "from a third party's re-tabulation"
    )
    if year is None or _whole_year(year) in _PREFECTURE_YEARS:
        return rates.copy()
    return rates * national_rates(year) / national_rates()
