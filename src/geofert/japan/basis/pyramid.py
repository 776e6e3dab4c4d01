"""What the correction needs to know of each row of a register table: its exposure E and its terms z.

E = Σₓ pₓ Wₓ, where W are the women by age and p is the national schedule for a TFR of 1. The terms are logs:

================  ===========================================  ==========================================
size              all women                                    Small and old towns keep absent young
old               the share of them aged 65 and over           women on the register
pattern           E over that on the prefecture's schedule     The error of indirect standardization
20_24 over 10_14  the ratio of those groups; and so for        Students and young workers who came or
                  25_29 over 10_14, and 30_34 over 20_24       left
================  ===========================================  ==========================================

A district of n towns is not a city of its size. Its typical woman lives in a town with 1/n of its women if
the towns are equal, and with all of them if one outweighs the rest. Its size is taken as the geometric mean
of the two: its women over √n. Nor is a ward a town of its size. It gets the largest, as its city nearly does.

The constants here are set by hand. The coefficients must be refitted if one is changed.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from geofert.japan.codes import CITY_OF_WARD
from geofert.japan.standards import national_rates, nearest_published, prefecture_rates
from geofert.table.alignment import id_texts
from geofert.table.columns import (
    REPRODUCTIVE_AGES,
    AgeGroup,
    age_labels,
    ages_of,
    by_age,
    each_year,
    numbers,
    total,
)

NEEDED_AGES = age_labels(0, 64)
TOWNS, PREFECTURE = "_towns", "_prefecture"  # columns that a table of districts is given
_PRIOR_WOMEN = 20  # added to both sides of a ratio, which a village's few women would make wild
_TYPICAL_OLD_SHARE = 0.35  # of those added women
_SIZES = (500, 500_000)  # women; beyond these, size says nothing more
_RATIOS = [("20_24", "10_14"), ("25_29", "10_14"), ("30_34", "20_24")]


def _exposure(rows: pd.DataFrame, rates: np.ndarray) -> pd.Series:
    shares = rates / (5 * rates.sum(axis=-1, keepdims=True))
    return (by_age(rows, "women", REPRODUCTIVE_AGES) * shares).sum(axis=1, skipna=False)


def _schedule_year(year: int | None) -> int | None:
    """The correction keeps the bundled schedules whatever the user's standard, so it asks for no other."""
    return year and nearest_published(year)


def national_exposure(rows: pd.DataFrame, year: int | None) -> pd.Series:
    """The births that these women would have at a TFR of 1, on the nation's age pattern."""
    return _exposure(rows, national_rates(_schedule_year(year)).to_numpy())


def _of_year(rows: pd.DataFrame, year: int | None) -> pd.DataFrame:
    ages = ages_of(rows, "women")
    women = by_age(rows, "women", ages)
    everyone = total(rows, "women", ages)
    old = total(rows, "women", [age for age in ages if AgeGroup.parse(age).first >= 65])
    exposure = national_exposure(rows, year)
    codes = id_texts(rows.index).str.zfill(5)
    prefectures = rows.get(PREFECTURE, codes.str[:2])
    is_ward = codes.str[:5].isin(CITY_OF_WARD) & (TOWNS not in rows)
    size = (everyone / np.sqrt(rows.get(TOWNS, 1))).mask(is_ward, _SIZES[1])
    own_rates = prefecture_rates(_schedule_year(year)).reindex(prefectures)
    on_own_pattern = _exposure(rows, own_rates.to_numpy())

    columns = {
        "exposure": exposure.where(exposure > 0),
        "size": np.log(size.clip(*_SIZES)),
        "old": np.log((old + _TYPICAL_OLD_SHARE * _PRIOR_WOMEN) / (everyone + _PRIOR_WOMEN)),
        # Indirect standardization errs where both the age pattern and the pyramid differ from the nation's.
        "pattern": np.log((exposure + 1) / (on_own_pattern + 1)),
    }
    for older, younger in _RATIOS:
        ratio = (women[older] + _PRIOR_WOMEN) / (women[younger] + _PRIOR_WOMEN)
        columns[f"{older} over {younger}"] = np.log(ratio)
    return pd.DataFrame(columns)


class Pyramids(NamedTuple):
    """For each row: the exposure, the regression's terms, and the dates of the women and of the births."""

    exposure: pd.Series
    terms: pd.DataFrame
    women_date: pd.Series
    births_date: pd.Series


def _dates(table: pd.DataFrame, name: str) -> pd.Series:
    middle = numbers(table, "year") + 0.5
    return numbers(table, name).where(table[name].notna(), middle.to_numpy()) if name in table else middle


def pyramids_of(table: pd.DataFrame) -> Pyramids:
    """Where the table gives no date, it is the middle of the row's year."""
    columns = each_year(table, _of_year)
    dates = _dates(table, "date_of_women"), _dates(table, "date_of_births")
    return Pyramids(columns["exposure"], columns.drop(columns="exposure"), *dates)
