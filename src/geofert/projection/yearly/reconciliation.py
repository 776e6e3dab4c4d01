"""One figure for births, from the yearly model and the blend: a combination of forecasts.

The blend's step k = 0, 1 holds the years h = L + 5k + 1, ..., L + 5k + 5 after the base year of births. The
lag L is 0 if the last count follows the last births at once. In each step::

    g[i, k] = ln(area i's share in the blend / its share in the yearly model), held within ±ln 2
    r[i, k] = exp(w · (g[i, k] − the mean of g in the area's third by size))
    R[k]    = (the blend's total / the yearly model's)ᵛ
    v       = (L − 2) / 5, held within 0 and 1
    w       = w₀ + (1 − w₀) · v

Each year's shares are multiplied by r and scaled to 1, and its total by R. Both run in a straight line from
the middle of one step to that of the next, and are level outside (after Bates and Granger 1969).

The mean of g is taken out because the blend derives births from children, and so gives small areas too many.
The total is the yearly model's, which knows the last year and the trend. The blend's children were born 2.5
years before the count on average, so only from L = 2 on is it the more recent, and then gains weight.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from geofert.projection.history import STEP

STEPS = 2  # as far as the yearly model is tested
# w₀: the best of 0, 1/4, 1/2 and 1 on Japan's births of 2010-14, by `tools/benchmarks/forecast_scores.py`.
BLEND_WEIGHT = 0.25
_SIZE_CLASSES = 3
_EVEN_LAG = 2  # the lag at which both models' evidence is equally old
_LARGEST_RATIO = 2  # beyond it one model has been misled, as by an evacuation


class BlendBirths(NamedTuple):
    """The blend's ``births``, with a column for each step, and the ``lag`` L."""

    births: pd.DataFrame
    lag: int

    @property
    def last_horizon(self) -> int:
        return self.lag + STEP * STEPS


def reconciled(
    shares: pd.DataFrame, totals: np.ndarray, blend: BlendBirths
) -> tuple[pd.DataFrame, np.ndarray]:
    """The common shares, and R, for each horizon. An area that the blend lacks keeps its own share."""
    horizons = shares.columns.to_numpy(int)
    births = blend.births.reindex(shares.index)
    is_shared = births.notna().all(axis=1)
    v = np.clip((blend.lag - _EVEN_LAG) / STEP, 0, 1)
    w = BLEND_WEIGHT + (1 - BLEND_WEIGHT) * v
    r, of_totals, middles = [], [], []
    for k, of_blend in enumerate(births.to_numpy().T):
        is_inside = (horizons - blend.lag - 1) // STEP == k
        own = STEP * (shares * totals).loc[:, is_inside].mean(axis=1)
        overall = np.nansum(of_blend) / own[is_shared].sum()
        g = np.log((of_blend / own / overall).clip(1 / _LARGEST_RATIO, _LARGEST_RATIO))
        size_class = np.ceil(_SIZE_CLASSES * own.rank(pct=True))
        r.append(np.exp(w * (g - g.groupby(size_class).transform("mean"))).fillna(1))
        of_totals.append(overall**v)
        middles.append(horizons[is_inside].mean())
    weights = np.array([np.interp(horizons, middles, unit) for unit in np.eye(STEPS)])
    common = shares * (np.transpose(r) @ weights)
    return common / common.sum(), of_totals @ weights
