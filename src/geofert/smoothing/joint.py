"""Joint draws of the TFR of all areas and years, from which sums, differences and ranks take their intervals.

The model gives the correlations, and the published estimates give each row's own distribution.

**The correlations.** The deviations of the log rates (:mod:`.spatial_poisson.deviations`) and the errors of
the exposure (:mod:`.shared_errors`) are independent and normal. Their sum, over its SD, is a standard normal
score z for each row. Each z is used again as −z, which halves the work and leaves a limit as exact.

**Each row's distribution** is lognormal in two pieces, which meet at its median m:

    ln TFR = m + s₋ z below 0, and m + s₊ z above,    s₋ = (m − ln lo) / 1.96,    s₊ = (ln hi − m) / 1.96.

So its 95% interval is the published one. With s the mean of s₋ and s₊, m makes its mean the published TFR:

    ln tfr ≈ m + (s₊ − s₋) / √(2π) + s² / 2.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from geofert.smoothing.observed import has_data, row_years
from geofert.smoothing.spatial_poisson.children import usable_terms
from geofert.smoothing.spatial_poisson.deviations import Deviations, of_model
from geofert.table.results import NORMAL_QUANTILE

if TYPE_CHECKING:
    from libpysal.graph import Graph

JOINT_METHODS = ("children", "space-time", "spatial-poisson")
_PAIRS_AT_ONCE = 50  # more would only take more memory


def model_deviations(
    table: pd.DataFrame, graph: Graph, method: str, covariates: Sequence[str]
) -> list[Deviations]:
    """Those of each fit that one of the ``JOINT_METHODS`` makes."""

    def among(is_fitted: np.ndarray, deviations: Deviations) -> Deviations:
        return deviations._replace(rows=np.flatnonzero(is_fitted)[deviations.rows])

    is_observed = has_data(table).to_numpy()
    if method == "spatial-poisson":
        years = row_years(table).to_numpy()
        each_year = [is_observed & (years == year) for year in np.unique(years[is_observed])]
        return [among(rows, of_model(table[rows], graph, covariates)) for rows in each_year]

    fits = []
    has_terms = np.zeros(len(table), dtype=bool)
    if method == "children":
        pyramid, has_terms[is_observed] = usable_terms(table[is_observed], graph)
        if pyramid is not None:
            fits.append(among(has_terms, of_model(table[has_terms], graph, covariates, pyramid)))
    if (is_observed & ~has_terms).any():
        on_births_alone = of_model(table, graph, covariates)
        fits.append(on_births_alone.only(~has_terms[on_births_alone.rows]))
    return fits


def joint_draws(estimates: pd.DataFrame, parts: Sequence[Deviations], count: int, seed: int) -> np.ndarray:
    """An array of shape (rows, count) for ``estimates`` with ``tfr``, ``lo`` and ``hi``.

    A row without an estimate has none. The same seed gives the same first draws, whatever the ``count``.
    """
    variance = np.zeros(len(estimates))
    for part in parts:
        variance[part.rows] += part.variance
    sd = np.sqrt(np.where(variance > 0, variance, np.nan))[:, None]
    median, below, above = _two_pieces(estimates)

    random = np.random.default_rng(seed)
    draws = np.empty((len(estimates), count), dtype=np.float32)  # half the memory, and six digits are enough
    for first in range(0, count, 2 * _PAIRS_AT_ONCE):
        deviations = np.zeros((len(estimates), _PAIRS_AT_ONCE))
        for part in parts:
            deviations[part.rows] += part.draw(random, _PAIRS_AT_ONCE)
        z = np.c_[deviations, -deviations][:, : count - first] / sd
        draws[:, first : first + z.shape[1]] = np.exp(median + np.where(z < 0, below, above) * z)
    return draws


def _two_pieces(estimates: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """m, s₋ and s₊, each as a column."""
    positive = estimates.where(estimates > 0)
    tfr, lower, upper = (np.log(positive[[name]].to_numpy(float)) for name in ("tfr", "lo", "hi"))
    spread = (upper - lower) / (2 * NORMAL_QUANTILE)
    weight = 1 / (NORMAL_QUANTILE * np.sqrt(2 * np.pi))  # of each limit in the mean of ln TFR
    median = ((tfr - spread**2 / 2 - weight * (lower + upper)) / (1 - 2 * weight)).clip(lower, upper)
    return median, (median - lower) / NORMAL_QUANTILE, (upper - median) / NORMAL_QUANTILE
