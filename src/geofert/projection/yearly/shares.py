"""Each area's share of all births in the years ahead."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from geofert.projection.yearly.constants import Constants, Slopes

STEP = 5  # the years in an age group


@dataclass(frozen=True)
class Base:
    """The base year of some areas. Frames have a column for each age group, named by its first age.

    ``births`` are smoothed, with the standard ``error`` of their log. ``pattern`` is each area's schedule for
    a TFR of 1. ``earlier`` are the women of ``span`` years before, missing where they do not compare.
    """

    births: pd.Series
    error: pd.Series
    regions: pd.Series
    women: pd.DataFrame
    pattern: pd.DataFrame
    earlier: pd.DataFrame | None = None
    span: float = 0.0

    def exposure(self, women: pd.DataFrame) -> pd.Series:
        """The births that a TFR of 1 would give these women."""
        return (self.pattern * women[self.pattern.columns]).sum(axis=1, skipna=False)


MOTHERS = range(15, 50, STEP)
# Each contrast is the log ratio of two bands of ages, against that of all areas.
_BANDS = {
    "young_to_girls": ((20, 34), (10, 19)),
    "young_to_old": ((25, 44), (50, 69)),
    "infants_to_girls": ((0, 4), (5, 14)),
    "young_to_teens": ((20, 34), (15, 19)),
    "thirties_to_forties": ((25, 39), (40, 49)),
}
OF_ALL_AGES = ["young_to_girls", "young_to_old", "infants_to_girls"]
OF_MOTHERS = ["young_to_teens", "thirties_to_forties"]
_PRIOR_WOMEN = 10  # added to a count and to its expectation, so that a small count says little
_LARGEST_LOG_RATIO = 1.2


def log_ratio(count: pd.Series, base: pd.Series, prior: float = _PRIOR_WOMEN) -> pd.Series:
    """ln(count / its expectation), where the expectation is in proportion to the base."""
    known = count.notna() & base.notna()
    whole_base = base[known].sum()
    expected = base * (count[known].sum() / whole_base if whole_base else np.nan)
    return np.log((count + prior) / (expected + prior)).clip(-_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO)


def _band(women: pd.DataFrame, first: int, last: int) -> pd.Series:
    return women.reindex(columns=range(first, last, STEP)).sum(axis=1, skipna=False)


def contrasts(women: pd.DataFrame) -> pd.DataFrame:
    """Each area's contrasts; missing where it lacks one of their ages."""
    ratios = {
        name: log_ratio(_band(women, *upper), _band(women, *lower)) for name, (upper, lower) in _BANDS.items()
    }
    return pd.DataFrame(ratios)


def has_all_ages(women: pd.DataFrame) -> pd.Series:
    """Whether an area's women are known at every age that a contrast reads."""
    return _band(women, 0, 69).notna()


def cohorts(women: pd.DataFrame, youngest: int, oldest: int) -> pd.DataFrame:
    """The groups from 0 to ``oldest``. Without all ages, those under ``youngest`` follow that group."""
    groups = women.reindex(columns=range(0, oldest + 1, STEP))
    is_whole = has_all_ages(women) & groups.notna().all(axis=1)
    for age in reversed(range(0, youngest, STEP)):
        older = groups[age + STEP]
        whole_older = older[is_whole].sum()
        proportion = groups.loc[is_whole, age].sum() / whole_older if whole_older else 1.0
        groups[age] = groups[age].where(is_whole, proportion * older)
    return groups


def terms(groups: pd.DataFrame, shape: pd.DataFrame, age: int) -> np.ndarray:
    """The predictors of the cohort that reaches an age: the pyramid's own step there, then the contrasts.

    A pyramid that kept its shape would have a slope of 1 on that step, and one that nobody left a slope of 0.
    """
    step = log_ratio(groups[age], groups[age - STEP])
    return np.nan_to_num(np.c_[step, shape])  # a log ratio that is not known is taken as that of all areas


def implied_ratios(
    women: pd.DataFrame, groups: pd.DataFrame, of_all_ages: Slopes, of_mothers: Slopes
) -> pd.DataFrame:
    """Log cohort ratios over five years against those of all areas, by the age that is reached."""
    shape = contrasts(women)
    is_whole = has_all_ages(women)
    ratios = pd.DataFrame(0.0, groups.index, groups.columns)
    for age in groups.columns.intersection(list(of_all_ages)):
        rich = terms(groups, shape[OF_ALL_AGES], age) @ np.array(of_all_ages[age])
        plain = terms(groups, shape[OF_MOTHERS], age) @ np.array(of_mothers[age])
        ratios[age] = np.where(is_whole, rich, plain)
    return ratios


# An area's own record counts half after this many years, and a cohort of this many women needs twice as long.
_HALF_WEIGHT_YEARS = 1.0
_HALF_WEIGHT_WOMEN = 100
_LARGEST_DEPARTURE = 0.4  # in five years; more is a housing estate or a disaster, which will not recur


def aged(groups: pd.DataFrame) -> pd.DataFrame:
    """The groups five years on, if nobody moved. The youngest, who bear no child in ten years, stay."""
    older = groups.shift(axis=1)
    older[0] = groups[0]
    return older


def _stepped(groups: pd.DataFrame, ratios: pd.DataFrame) -> pd.DataFrame:
    stayed = aged(groups)
    traded = stayed * np.exp(ratios)
    whole = traded.sum()
    return traded * (stayed.sum() / whole.where(whole > 0, 1))


def moved(groups: pd.DataFrame, ratios: pd.DataFrame, years: float) -> pd.DataFrame:
    """The groups some years on, along straight lines between steps of five years."""
    following = _stepped(groups, ratios)
    if years > STEP:
        return moved(following, ratios, years - STEP)
    return groups + (following - groups) * (years / STEP)


def _from_shape(women: pd.DataFrame, base: Base, constants: Constants) -> tuple[pd.DataFrame, pd.DataFrame]:
    groups = cohorts(women, min(base.pattern.columns), max(base.pattern.columns))
    return groups, implied_ratios(women, groups, constants.of_all_ages, constants.of_mothers)


def groups_and_ratios(base: Base, constants: Constants) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The base year's groups, and their log cohort ratios: an area's own, shrunk toward its shape's."""
    groups, ratios = _from_shape(base.women, base, constants)
    if base.earlier is None:
        return groups, ratios
    expected = moved(*_from_shape(base.earlier, base, constants), base.span)
    for age in base.pattern.columns:
        departure = log_ratio(groups[age], expected[age], prior=2) * STEP / base.span
        noise = _HALF_WEIGHT_YEARS * (1 + _HALF_WEIGHT_WOMEN / (expected[age] + 1))
        weight = constants.own_weight * base.span / (base.span + noise)
        own = (weight * departure).clip(-_LARGEST_DEPARTURE, _LARGEST_DEPARTURE)
        ratios[age] += own.fillna(0)  # an area without a record keeps the ratios of its shape
    return groups, ratios


_REGION_PRIOR_AREAS = 3  # a region of few areas says little about where they are heading
_DRIFT_DAMPING = 0.95  # a year


class Shares(NamedTuple):
    """``by_horizon`` has a column for each year ahead. ``inflow`` is the log gain of women in five years."""

    by_horizon: pd.DataFrame
    inflow: pd.Series


def _departure(log_tfr: pd.Series, regions: pd.Series) -> pd.Series:
    """ln TFR less the mean of the area's region."""
    centred = log_tfr - log_tfr.mean()
    by_region = centred.groupby(regions)
    return centred - by_region.transform("sum") / (by_region.transform("size") + _REGION_PRIOR_AREAS)


def shares(base: Base, years: int, constants: Constants) -> Shares:
    """Women moved on by cohort, times a TFR that drifts.

    It returns toward its region's, and rises where women arrive, as many move in order to start a family.
    """
    groups, ratios = groups_and_ratios(base, constants)
    tfr = base.births / base.exposure(groups)
    inflow = np.log((base.exposure(moved(groups, ratios, STEP)) + 1) / (base.exposure(aged(groups)) + 1))
    drift = constants.drift_with_inflow * inflow - constants.reversion * _departure(np.log(tfr), base.regions)
    births = {}
    for horizon in range(1, years + 1):
        steps = (1 - _DRIFT_DAMPING**horizon) / (1 - _DRIFT_DAMPING**STEP)
        births[horizon] = tfr * np.exp(drift * steps) * base.exposure(moved(groups, ratios, horizon))
    by_horizon = pd.DataFrame(births)
    return Shares(by_horizon / by_horizon.sum(), inflow)
