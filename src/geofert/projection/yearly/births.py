"""The forecast: a total for each year, shared out among the areas."""

import numpy as np
import pandas as pd

from geofert.projection.yearly.base import Base
from geofert.projection.yearly.constants import Constants
from geofert.projection.yearly.intervals import limits, variance_terms
from geofert.projection.yearly.shares import Shares


def shared_out(
    base: Base, shares: Shares, totals: np.ndarray, variances: np.ndarray, level: float, constants: Constants
) -> pd.DataFrame:
    """A row for each area and ``horizon``. ``variances`` are those of the logs of the yearly ``totals``."""
    weights = pd.Series(constants.variance_weights)
    years = []
    for horizon, total, common in zip(shares.by_horizon.columns, totals, variances, strict=True):
        mean = total * shares.by_horizon[horizon]
        own = variance_terms(base, shares.inflow, horizon) @ weights
        lower, upper = limits(mean.to_numpy(), own.to_numpy() + common, level)
        columns = {"horizon": horizon, "births": mean, "births_lo": lower, "births_hi": upper}
        years.append(pd.DataFrame(columns))
    return pd.concat(years)
