"""How far an area's births may fall from their forecast."""

import numpy as np
import pandas as pd

from geofert.projection.yearly.base import STEP, Base

_LEAST_VARIANCE = 1e-6


def variance_terms(base: Base, inflow: pd.Series, horizon: int) -> pd.DataFrame:
    """The sources of error in the log of an area's expected share, which fitted weights add up."""
    steps = horizon / STEP
    terms = {
        "estimate": base.error**2,
        "smallness": steps / np.sqrt(base.births + 1),
        "mobility": (steps * inflow) ** 2,
        "short_record": steps**2 / (1 + base.span),
    }
    return pd.DataFrame(terms)


def limits(mean: np.ndarray, log_variance: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
    """Whole births between which a negative binomial count falls in ``level`` per cent of cases.

    A count at a limit is counted half in the tail (mid-p). Exact limits would cover far more in a village.

    >>> [limit.tolist() for limit in limits(np.array([0.1, 100]), np.zeros(2), 95)]
    [[0.0, 81.0], [1.0, 120.0]]
    """
    from scipy.stats import nbinom

    size = 1 / np.expm1(np.maximum(log_variance, _LEAST_VARIANCE))
    births = nbinom(size, size / (size + mean))
    tail = (1 - level / 100) / 2
    lower = births.ppf(tail)
    lower += births.cdf(lower) - births.pmf(lower) / 2 < tail
    upper = births.isf(tail)
    upper -= births.sf(upper) + births.pmf(upper) / 2 < tail
    return np.clip(lower, 0, np.floor(mean)), np.maximum(upper, np.ceil(mean))
