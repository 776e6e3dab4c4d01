"""MHLW-style Bayesian age-specific rates."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from geofert.columns import REPRODUCTIVE_AGES, age_widths, divide, regions_of
from geofert.errors import InputError
from geofert.estimators.direct import births_by_age


def age_specific_bayes(
    table: pd.DataFrame, *, years: float = 1, ages: Sequence[str] = REPRODUCTIVE_AGES
) -> pd.DataFrame:
    """Shrink each age's rate toward its region's, by a beta prior fitted by moments.

    With the exposure-weighted mean m and variance v of a region's rates, the prior has strength
    k = m(1 − m)/v − 1 and the estimate is (B + mk)/(exposure + k). The births cover ``years`` years.
    Returns ``asfr_bayes_<age>`` and ``tfr_age_bayes``.
    """
    if not years > 0:
        raise InputError("years must be above 0: the number of years that the births cover.")
    births, women = births_by_age(table, ages)
    usable = births.notna().all(axis=1) & (women.sum(axis=1, skipna=False) > 0)
    exposure = (years * women).where(usable, axis=0)
    births = births.where(exposure > 0, 0).where(usable, axis=0)
    regions = regions_of(table)

    def regional_mean(weighted: pd.DataFrame) -> pd.DataFrame:
        return divide(weighted.groupby(regions).transform("sum"), exposure.groupby(regions).transform("sum"))

    mean = regional_mean(births)
    variance = regional_mean(exposure * (divide(births, exposure) - mean) ** 2)
    strength = (divide(mean * (1 - mean), variance) - 1).clip(lower=0).fillna(np.inf)
    own_weight = divide(exposure, exposure + strength).fillna(0)
    rates = (mean + own_weight * (divide(births, exposure) - mean).fillna(0)).where(usable, axis=0)
    return rates.add_prefix("asfr_bayes_").assign(tfr_age_bayes=rates @ age_widths(ages))
