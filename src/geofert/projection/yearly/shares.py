"""Each area's share of all births in the years ahead."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from geofert.projection.yearly.base import STEP, Base
from geofert.projection.yearly.constants import Constants
from geofert.projection.yearly.migration import aged, groups_and_ratios, moved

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
