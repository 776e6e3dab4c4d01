"""Which areas lie above or below a reference, and the zones that they form.

If p is the posterior probability that an area lies above, the chance that its side is wrong is its local
false sign rate, min(p, 1 − p). The mean of that over the marked areas is their expected share of wrong signs.
"""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.special import ndtr

from geofert.spatial.contiguity import Neighbourhood, found_among
from geofert.table.results import NORMAL_QUANTILE

SIDES = ("Above", "Below")
# These three limits are chosen, not fitted.
WRONG_SIGNS = 0.025  # the expected share among the marked areas: one tail of a 95% interval
_LEAST_REPLICATION = 0.925  # their mean chance of a raw TFR on the same side in another year
# Where nearly all areas are certain, the averages alone would let a toss-up through.
_MOST_FALSE_SIGN = 0.25


def chance_of_repeat(posterior: pd.DataFrame, exposure: pd.Series) -> pd.Series:
    """The chance that another year's raw rate falls on the same side of the ``reference`` as ``tfr``.

    ``lo`` and ``hi`` are the limits of the posterior's 95% interval.
    """
    rates = posterior[["tfr", "lo", "hi", "reference"]]
    logs = np.log(rates.where(rates > 0))
    posterior_sd = (logs["hi"] - logs["lo"]) / (2 * NORMAL_QUANTILE)
    poisson_variance = 1 / (posterior["tfr"] * exposure)
    return ndtr((logs["tfr"] - logs["reference"]).abs() / np.sqrt(posterior_sd**2 + poisson_variance))


def levels(prob_above: pd.Series, repeats: pd.Series | None = None) -> pd.Series:
    """Above, Below or Unclear; missing without a probability.

    Every area whose chance of a wrong sign is within 2.5% is marked. The next surest follow while the mean
    of that chance stays within 2.5%, and the mean chance that the side ``repeats`` stays at 92.5% or more.
    """
    false_sign = np.minimum(prob_above, 1 - prob_above)
    replication = 1.0 if repeats is None else repeats.fillna(1 - false_sign)
    chances = pd.DataFrame({"wrong": false_sign, "repeats": replication})
    # Equal rates go in or out together, so that the rows' order decides nothing.
    ties = chances.groupby(false_sign.to_numpy())
    running_mean = ties.sum().cumsum().div(ties.size().cumsum(), axis=0)
    is_allowed = (running_mean["wrong"] <= WRONG_SIGNS) & (running_mean["repeats"] >= _LEAST_REPLICATION)
    limit = running_mean.index[is_allowed].to_numpy(float).max(initial=WRONG_SIGNS)
    side = pd.Series(np.where(prob_above > 0.5, *SIDES), prob_above.index, name="level")
    return side.where(false_sign <= min(limit, _MOST_FALSE_SIGN), "Unclear").where(prob_above.notna())


def zones(level: pd.Series, shapes: gpd.GeoSeries, tolerance: float | None = None) -> pd.Series:
    """A number shared by the touching areas of one side; missing if Unclear or without a surface."""
    has_surface = (shapely.get_dimensions(shapes.array) == 2) & ~shapes.is_empty
    found = pd.Series(np.nan, level.index)
    for place, side in enumerate(SIDES):
        codes = level.index[level.isin([side]) & has_surface]
        if len(codes):
            touching = Neighbourhood(shapes.loc[codes], tolerance=tolerance, islands="drop")
            found.loc[codes] = len(SIDES) * found_among(touching, codes).frame["component"] + place
    return found
