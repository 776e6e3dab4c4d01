"""Tests of whether least squares needs a spatial lag or spatial errors."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from geofert.spatial.sample import least_squares, sample_of

if TYPE_CHECKING:
    from geofert.spatial.inputs import Values
    from geofert.spatial.links import GraphLike


def lagrange_tests(outcome: Values, regressors: Values, graph: GraphLike) -> pd.DataFrame:
    """LM tests of least squares against the error and lag models, plain and robust (Anselin et al. 1996).

    Parameters
    ----------
    outcome : Series, dict or array
        By id; an array or a list goes by position in the graph's order.
    regressors : DataFrame, Series, dict or array
        Likewise, without a constant. An array's columns are named x1, x2 and so on.
    graph : Graph, W or path
        libpysal neighbours, or a GAL or GWT file. An area's neighbours must have equal weights.
        Every link must run both ways.

    Returns
    -------
    pandas.DataFrame
        Each test's statistic (``estimate``) and its ``p_value`` from χ² with one degree of freedom.

    Examples
    --------
    >>> from geofert.simulation import grid, simulate
    >>> from geofert.spatial import neighbours
    >>> towns = simulate(grid(100))
    >>> graph = neighbours(towns).graph
    >>> lagrange_tests(towns["true_tfr"], towns["male_share"], graph).index.tolist()
    ['error', 'lag', 'robust_error', 'robust_lag']
    """
    sample = sample_of(outcome, regressors, graph)
    weights = sample.multiplier.weights
    y = sample.outcome
    _, errors = least_squares(sample.design, y, sample.terms)
    variance = np.mean(errors**2)
    error_score = errors @ (weights @ errors) / variance
    lag_score = errors @ (weights @ y) / variance

    trace = weights.multiply(weights + weights.T).sum()
    lag_of_fitted = weights @ (y - errors)
    _, unexplained = least_squares(sample.design, lag_of_fitted, sample.terms)
    signal = np.sum(unexplained**2) / variance
    share = trace / (signal + trace)
    tests = pd.Series(
        {
            "error": error_score**2 / trace,
            "lag": lag_score**2 / (signal + trace),
            "robust_error": (error_score - share * lag_score) ** 2 / (trace * (1 - share)),
            "robust_lag": (lag_score - error_score) ** 2 / signal,
        }
    )
    return pd.DataFrame({"estimate": tests, "p_value": chdtrc(1, tests)})
