"""What the shape of an area's pyramid says about who arrives and who leaves."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from geofert.projection.yearly.base import STEP

Slopes: TypeAlias = Mapping[int, Sequence[float]]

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
