"""Published age-specific fertility rates, in births per woman per year."""

from functools import cache
from pathlib import Path

import pandas as pd

from geofert import journal
from geofert.columns import REPRODUCTIVE_AGES

_PREFECTURE_YEARS = range(2018, 2023)
_RETABULATED = ", from a third party's re-tabulation"


@cache
def _published(name: str, key: str) -> pd.DataFrame:
    rates = pd.read_csv(Path(__file__).parent / "data" / name, dtype={"code": str}, index_col=key)
    return rates.rename(columns=lambda age: age.replace("-", "_"))[list(REPRODUCTIVE_AGES)]


def national_rates(year: int | None = None) -> pd.Series:
    """Japan's rates in a year from 1980 to 2023, or their mean over 2018-22 without one.

    Any other year takes the nearest schedule, with a warning.

    >>> round(float(5 * national_rates(2021).sum()), 2)
    1.3
    """
    rates = _published("national_asfr_1980_2023.csv", "year")
    journal.credit(f"National fertility rates: IPSS, 人口統計資料集 2025{_RETABULATED}")
    if year is None:
        return rates.loc[list(_PREFECTURE_YEARS)].mean()
    nearest = min(max(year, rates.index.min()), rates.index.max())
    if nearest != year:
        journal.warn(
            "geofert has no national fertility schedule "
            f"{'after' if year > nearest else 'before'} {nearest}, and uses that year's. "
            "Only its age pattern matters; give your own with --standard FILE."
        )
    return rates.loc[nearest].copy()


def prefecture_rates(year: int | None = None) -> pd.DataFrame:
    """Each prefecture's rates, indexed by its two-digit code.

    They are published for 2018-22. In other years each keeps its ratio to the national schedule.
    """
    rates = _published("prefecture_asfr_2018_2022.csv", "code")
    journal.credit(
        f"Prefecture fertility rates: MHLW, 平成30年～令和4年 人口動態保健所・市区町村別統計{_RETABULATED}"
    )
    if year is None or year in _PREFECTURE_YEARS:
        return rates.copy()
    return rates * national_rates(year) / national_rates()
