"""Empirical Bayes age-specific rates, in the style of Japan's Ministry of Health, Labour and Welfare.

At each age, an area has B births in n woman-years, and its rate has a beta prior with mean m and strength k.
These are fitted by moments: m and v are the mean and variance of B / n over a region's areas, weighted by n.

    k = m (1 − m) / v − 1
    rate = (B + m k) / (n + k) = m + (B / n − m) n / (n + k)

The ministry's own formulas were not available.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from geofert.estimators.direct import ages_with_births, births_by_age
from geofert.messages import InputError, Message
from geofert.table.alignment import coded_table
from geofert.table.columns import REPRODUCTIVE_AGES, age_widths, divide, regions_of


def age_specific_bayes(
    table: pd.DataFrame, *, years: float = 1, ages: Sequence[str] = REPRODUCTIVE_AGES
) -> pd.DataFrame:
    """Shrink each age's rate toward its region's, by a beta prior fitted by moments.

    With the exposure-weighted mean m and variance v of a region's rates, the prior has strength
    k = m(1 − m)/v − 1 and the estimate is (B + mk)/(exposure + k).

    Parameters
    ----------
    table : DataFrame
        Births and women in columns like ``births_15_19`` and ``women_15_19``, and any ``region``.
        In a panel, each year has its own priors.
    years : float
        How many years the births cover.
    ages : sequence of str
        The age groups of childbearing.

    Returns
    -------
    DataFrame
        ``asfr_bayes_<age>`` and ``tfr_age_bayes``, on the table's index.

    Examples
    --------
    >>> table = pd.DataFrame({"births_25_29": [0, 80, 120], "women_25_29": [5, 1000, 1000]})
    >>> age_specific_bayes(table, ages=["25_29"])["asfr_bayes_25_29"].round(3).tolist()
    [0.097, 0.083, 0.116]
    """
    if not years > 0:
        raise InputError("years must be above 0: the number of years that the births cover.")
    rows = coded_table(table, Message("the table"))
    ages = ages_with_births(rows, ages)
    births, women = births_by_age(rows, ages)
    usable = births.notna().all(axis=1) & (women.sum(axis=1, skipna=False) > 0)
    exposure = (years * women).where(usable, axis=0)
    births = births.where(exposure > 0, 0).where(usable, axis=0)
    groups = [regions_of(rows)]
    if "year" in rows and not rows.index.is_unique:
        groups.append(pd.factorize(rows["year"])[0])
    regional_exposure = exposure.groupby(groups).transform("sum")

    def regional_mean(weighted: pd.DataFrame) -> pd.DataFrame:
        return divide(weighted.groupby(groups).transform("sum"), regional_exposure)

    mean = regional_mean(births)
    deviation = divide(births, exposure) - mean
    variance = regional_mean(exposure * deviation**2)
    strength = divide(mean * (1 - mean), variance) - 1
    strength = strength.clip(lower=0).fillna(np.inf)  # rates that do not vary leave only the prior
    own_weight = divide(exposure, exposure + strength).fillna(0)
    rates = (mean + own_weight * deviation.fillna(0)).where(usable, axis=0)
    result = rates.add_prefix("asfr_bayes_").assign(tfr_age_bayes=rates @ age_widths(ages))
    return result.set_axis(table.index)
