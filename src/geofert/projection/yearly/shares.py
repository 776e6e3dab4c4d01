"""Each area's share of all births in the years ahead: its women moved on by cohort, times its TFR.

W[i, x] are the women of area i in the five-year group x, and p[i, x] its schedule for a TFR of 1. After h
years::

    share[i](h) ∝ TFR[i] · exp(d[i] · (1 − 0.95ʰ) / (1 − 0.95⁵)) · E[i](h)
    E[i](h)     = Σₓ p[i, x] W[i, x](h)                              the exposure
    d[i]        = γ · inflow[i] − ρ · (ln TFR[i] − its region's mean)

TFR is the smoothed one of the base year, and d its drift in the first five years. It returns toward the
region's, and rises where women arrive, since many move in order to start a family. The inflow is the log of
E(5) over what it would be if nobody moved.

**Women** move in steps of five years, with straight lines between the steps::

    W[i, x](h + 5) = c[x] · exp m[i, x] · W[i, x − 5](h)
    m[i, x]        = b[x] · z[i, x]  +  λ · t / (t + 1 + 100 / (Ŵ + 1)) · (5 / t) · ln(W / Ŵ)

m is the log cohort change ratio against that of all areas, which at these ages is net migration. The
control factor c keeps each cohort's total, so that areas only trade women; ``births`` has the total.

The first part of m is a regression on the pyramid's shape z, and needs only one count: see :func:`terms`.
The second is the area's own record. Ŵ are the women whom the regression would have predicted for the base
year from the count of t years before. That part is held within ±0.4.

b, λ, ρ and γ are in ``constants``.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from geofert.projection.history import STEP
from geofert.projection.yearly.constants import Constants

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
_LARGEST_LOG_RATIO = 1.2  # so that no outlying area has an extreme forecast

# An area's own record counts half after this many years, and a cohort of this many women needs twice as long.
HALF_WEIGHT_YEARS = 1.0
_HALF_WEIGHT_WOMEN = 100
_LARGEST_OWN_MIGRATION = 0.4  # in five years; more is a housing estate or a disaster, and will not recur

_REGION_PRIOR_AREAS = 3  # a region of few areas says little about where they are heading
_DRIFT_DAMPING = 0.95  # the share of the TFR's yearly drift that is left a year later


class Base(NamedTuple):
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
        """E: the births that a TFR of 1 would give these women."""
        return (self.pattern * women[self.pattern.columns]).sum(axis=1, skipna=False)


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
    bands = {name: [_band(women, *ages) for ages in pair] for name, pair in _BANDS.items()}
    return pd.DataFrame({name: log_ratio(*pair) for name, pair in bands.items()})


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
    """z for the cohort that reaches an age: the pyramid's own step there, then the contrasts.

    The step is the log ratio of that group to the one below it, against that of all areas.
    A pyramid that kept its shape would have a slope of 1 on that step, and one that nobody left a slope of 0.
    """
    step = log_ratio(groups[age], groups[age - STEP])
    return np.nan_to_num(np.c_[step, shape])  # a log ratio that is not known is taken as that of all areas


def _from_shape(women: pd.DataFrame, base: Base, constants: Constants) -> tuple[pd.DataFrame, pd.DataFrame]:
    """W from age 0 on, and b · z by the age that a cohort reaches."""
    groups = cohorts(women, min(base.pattern.columns), max(base.pattern.columns))
    shape = contrasts(women)
    is_whole = has_all_ages(women)
    migration = pd.DataFrame(0.0, groups.index, groups.columns)
    for age in groups.columns.intersection(list(constants.of_all_ages)):
        of_all_ages = terms(groups, shape[OF_ALL_AGES], age) @ constants.of_all_ages[age]
        of_mothers = terms(groups, shape[OF_MOTHERS], age) @ constants.of_mothers[age]
        migration[age] = np.where(is_whole, of_all_ages, of_mothers)
    return groups, migration


def _aged(groups: pd.DataFrame) -> pd.DataFrame:
    """The groups five years on, if nobody moved. The youngest, who bear no child in ten years, stay."""
    older = groups.shift(axis=1)
    older[0] = groups[0]
    return older


def _projected(groups: pd.DataFrame, migration: pd.DataFrame, years: float) -> pd.DataFrame:
    """W some years on, along straight lines between steps of five years."""
    stayed = _aged(groups)
    moved = stayed * np.exp(migration)
    whole = moved.sum()
    following = moved * (stayed.sum() / whole.where(whole > 0, 1))
    if years > STEP:
        return _projected(following, migration, years - STEP)
    return groups + (following - groups) * (years / STEP)


def _women_and_migration(base: Base, constants: Constants) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The base year's W, and m: an area's own record, shrunk toward what its shape implies."""
    groups, migration = _from_shape(base.women, base, constants)
    if base.earlier is None:
        return groups, migration
    predicted = _projected(*_from_shape(base.earlier, base, constants), base.span)
    for age in base.pattern.columns:
        residual = log_ratio(groups[age], predicted[age], prior=2) * STEP / base.span
        noise = HALF_WEIGHT_YEARS * (1 + _HALF_WEIGHT_WOMEN / (predicted[age] + 1))
        weight = constants.own_weight * base.span / (base.span + noise)
        own = (weight * residual).clip(-_LARGEST_OWN_MIGRATION, _LARGEST_OWN_MIGRATION)
        migration[age] += own.fillna(0)  # an area without a record keeps that of its shape
    return groups, migration


class Shares(NamedTuple):
    """``by_horizon`` has a column for each year ahead. ``inflow`` is the log gain of women in five years."""

    by_horizon: pd.DataFrame
    inflow: pd.Series


def _gap_to_region(log_tfr: pd.Series, regions: pd.Series) -> pd.Series:
    """ln TFR less the mean of the area's region."""
    centred = log_tfr - log_tfr.mean()
    by_region = centred.groupby(regions)
    return centred - by_region.transform("sum") / (by_region.transform("size") + _REGION_PRIOR_AREAS)


def shares(base: Base, years: int, constants: Constants) -> Shares:
    """Each area's share of the births in each of the next ``years``."""
    groups, migration = _women_and_migration(base, constants)

    def exposure_after(horizon: int) -> pd.Series:
        return base.exposure(_projected(groups, migration, horizon))

    tfr = base.births / base.exposure(groups)
    inflow = np.log((exposure_after(STEP) + 1) / (base.exposure(_aged(groups)) + 1))
    gap = _gap_to_region(np.log(tfr), base.regions)
    drift = constants.drift_with_inflow * inflow - constants.reversion * gap
    births = {}
    for horizon in range(1, years + 1):
        steps = (1 - _DRIFT_DAMPING**horizon) / (1 - _DRIFT_DAMPING**STEP)
        births[horizon] = tfr * np.exp(drift * steps) * exposure_after(horizon)
    by_horizon = pd.DataFrame(births)
    return Shares(by_horizon / by_horizon.sum(), inflow)
