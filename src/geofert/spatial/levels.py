"""Which areas lie above or below a reference, and the zones that they form."""

from __future__ import annotations

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geofert.spatial.contiguity import Neighbourhood

SIDES = ("Above", "Below")
WRONG_SIGNS = 0.025
# Where nearly all areas are certain, the average alone would let a toss-up through.
_MOST_DOUBT = 0.25


def levels(prob_above: pd.Series) -> pd.Series:
    """Above, Below or Unclear; missing without a probability.

    The surest areas are marked for as long as their mean chance of a wrong sign stays within 2.5%.
    """
    doubt = np.minimum(prob_above, 1 - prob_above)
    # Equal doubts go in or out together, so that the rows' order decides nothing.
    ties = doubt.groupby(doubt.to_numpy()).agg(["sum", "count"])
    running_mean = ties["sum"].cumsum() / ties["count"].cumsum()
    limit = ties.index[running_mean <= WRONG_SIGNS].to_numpy(float).max(initial=-1)
    side = pd.Series(np.where(prob_above > 0.5, *SIDES), prob_above.index, name="level")
    return side.where(doubt <= min(limit, _MOST_DOUBT), "Unclear").where(prob_above.notna())


def zones(level: pd.Series, shapes: gpd.GeoSeries, tolerance: float | None = None) -> pd.Series:
    """A number shared by the touching areas of one side; missing if Unclear or without a surface."""
    has_surface = (shapely.get_dimensions(shapes.array) == 2) & ~shapes.is_empty
    found = pd.Series(np.nan, level.index)
    for place, side in enumerate(SIDES):
        codes = level.index[level.isin([side]) & has_surface]
        if len(codes):
            touching = Neighbourhood(shapes.loc[codes], tolerance=tolerance, islands="drop").among(codes)
            found.loc[codes] = len(SIDES) * touching.frame["component"] + place
    return found
