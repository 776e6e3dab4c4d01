"""TFR from children ever born (Watanabe; Mortara)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from geofert import journal
from geofert.columns import (
    AgeGroup,
    age_widths,
    ages_of,
    area_names,
    by_age,
    divide,
    require_one_row_per_area,
)
from geofert.errors import InputError, listing
from geofert.results import Summary

_FIRST_AGE, _END_AGE = 15, 50


@dataclass(frozen=True)
class ParityTFR:
    """``frame`` has ``tfr_parity``, the count of ``negative_gains`` set to zero, and a ``cohort_rate_<age>``
    in births per woman per year for each cohort, named by its age at the start."""

    frame: pd.DataFrame

    def summary(self) -> Summary:
        tfr = self.frame["tfr_parity"]
        return Summary(
            f"TFR from children ever born in {tfr.count():,} areas: {tfr.min():.3f} to {tfr.max():.3f}; "
            f"{self.frame['negative_gains'].sum():,.0f} negative gains set to zero"
        )


def _mean_parity(census: pd.DataFrame) -> tuple[pd.DataFrame, int]:
    """Children per woman, with each age group's first year as its column, and the groups' width."""
    require_one_row_per_area(census)
    measure = "ever_born" if ages_of(census, "ever_born") else "mean_born"
    ages = [age for age in ages_of(census, measure) if AgeGroup.parse(age).last is not None]
    if not ages or len(set(age_widths(ages))) > 1:
        raise InputError(
            "Give children ever born in age groups of one width: ever_born_15_19 and so on, "
            "or mean_born_15_19 with ever_married_15_19."
        )
    women, born = by_age(census, "women", ages), by_age(census, measure, ages)
    if measure == "mean_born":
        married = by_age(census, "ever_married", ages)
        if (excess := (married > women).any(axis=1)).any():
            raise InputError(f"There are more ever-married women than women in {area_names(census, excess)}.")
        born = (born * married).mask(married == 0, 0)
    parity = divide(born, women).rename(columns=lambda age: AgeGroup.parse(age).first)
    if (impossible := (parity > 20).any(axis=1)).any():
        raise InputError(
            f"Women have over 20 children each in {area_names(census, impossible)}. Check the units."
        )
    return parity, int(age_widths(ages)[0])


def _at(parity: pd.DataFrame, starts: np.ndarray, which: str) -> pd.DataFrame:
    if lacking := [age for age in starts if age >= _FIRST_AGE and age not in parity]:
        raise InputError(
            f"{which} lacks children ever born for the age groups from {listing(lacking)}. Add them."
        )
    return parity.loc[:, parity.columns >= _FIRST_AGE].reindex(columns=starts, fill_value=0.0)


def _result(gains: pd.DataFrame, width: int, years: int) -> ParityTFR:
    rates = gains.clip(lower=0) / years
    tfr = width * rates.sum(axis=1, skipna=False)
    if tfr.isna().any():
        journal.warn(
            f"A cohort has no women or no count, so there is no TFR, in {area_names(gains, tfr.isna())}."
        )
    rates = rates.rename(columns=lambda first: f"cohort_rate_{AgeGroup(first, first + width - 1).label}")
    totals = pd.DataFrame({"tfr_parity": tfr, "negative_gains": (gains < 0).sum(axis=1).where(tfr.notna())})
    return ParityTFR(totals.join(rates))


def parity_tfr(earlier: pd.DataFrame, later: pd.DataFrame, *, years: int = 10) -> ParityTFR:
    """Watanabe's TFR between two censuses ``years`` apart, on the later one's index.

    Each cohort's gain is P(x + h, t + h) − P(x, t), with P the mean parity of all women and a negative gain
    set to 0; TFR = (age width / h) Σ gains. The censuses need ``women_<age>``, and either ``ever_born_<age>``
    or ``mean_born_<age>`` (per ever-married woman) with ``ever_married_<age>``.
    """
    (before, width), (after, later_width) = _mean_parity(earlier), _mean_parity(later)
    if width != later_width or not 0 < years <= _FIRST_AGE or years % width:
        raise InputError(
            f"Cohorts cannot be followed over {years} years in age groups of "
            f"{width} and {later_width} years. "
            f"Use equal groups that divide the interval, which may be up to {_FIRST_AGE} years."
        )
    starts = np.arange(_FIRST_AGE - years, _END_AGE, width)
    reached = _at(after, starts + years, "The later census").set_axis(starts, axis=1)
    return _result(reached - _at(before, starts, "The earlier census").reindex(later.index), width, years)


def mortara_tfr(census: pd.DataFrame) -> ParityTFR:
    """Mortara's TFR from one census: gains between adjacent ages, as if fertility had never changed."""
    parity, width = _mean_parity(census)
    starts = np.arange(_FIRST_AGE - width, _END_AGE, width)
    return _result(
        _at(parity, starts, "The census").diff(axis=1).iloc[:, 1:].set_axis(starts[:-1], axis=1), width, width
    )
