"""Global Moran's I, for values, for rates and for regression residuals."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtr

from geofert.errors import InputError, ModelError
from geofert.results import Summary, statistics_rows
from geofert.spatial.links import connected, present, row_standardized

if TYPE_CHECKING:
    from libpysal.graph import Graph

_FEWEST_AREAS = 4
_BATCH_CELLS = 200_000  # permuted values that fit the processor's cache


@dataclass(frozen=True)
class Moran:
    """A test of spatial autocorrelation. Both p-values are two-sided.

    ``frame`` holds the standardized ``value`` and its ``lag`` for the areas that were tested.
    """

    tested: str
    statistic: float
    expected: float
    std_error: float
    p_permutation: float
    frame: pd.DataFrame

    @property
    def z_score(self) -> float:
        return (self.statistic - self.expected) / self.std_error

    @property
    def p_analytic(self) -> float:
        return float(2 * ndtr(-abs(self.z_score)))

    @property
    def p_value(self) -> float:
        """The permutation p-value, or the analytic one if there were no permutations."""
        return self.p_analytic if math.isnan(self.p_permutation) else self.p_permutation

    def statistics(self, model: str = "moran") -> pd.DataFrame:
        """The row for the ``statistics`` table."""
        row = {"estimate": self.statistic, "std_error": self.std_error, "p_value": self.p_value}
        return statistics_rows(model, pd.DataFrame(row, [self.tested]))

    def summary(self) -> Summary:
        chance = f"p = {self.p_value:.2g}" if self.p_value >= 1e-4 else "p < 0.0001"
        return Summary(
            f"Moran's I of {self.tested} over {len(self.frame):,} areas: {self.statistic:.4f} "
            f"(expected {self.expected:.4f}, z = {self.z_score:.1f}, "
            f"{chance})"
        )


def standardized(values: pd.Series) -> np.ndarray:
    """Mean 0 and variance 1. Too few or constant values are refused."""
    if len(values) < _FEWEST_AREAS:
        raise ModelError(
            f"Moran's I needs {_FEWEST_AREAS} areas with a value and a neighbour; "
            f"{values.name} has {len(values)}."
        )
    array = values.to_numpy()
    if array.std() <= 1e-12 * np.abs(array).max():
        raise ModelError(f"{values.name} is the same in every area, so Moran's I is undefined.")
    return (array - array.mean()) / array.std()


def two_sided(at_least: np.ndarray, at_most: np.ndarray, permutations: int) -> np.ndarray:
    """Twice the smaller tail, counting the observed arrangement among the draws."""
    return np.minimum(2 * (np.minimum(at_least, at_most) + 1) / (permutations + 1), 1)


def _permuted(values: np.ndarray, weights: sparse.csr_array, permutations: int, seed: int) -> np.ndarray:
    """Moran's I under random permutations.

    Each is one shuffle followed by another. Crossing two short lists of shuffles gives uniform and pairwise
    independent permutations, and a whole batch of them costs one sparse product.
    """
    random = np.random.default_rng(seed)
    pairs = sparse.triu(weights + weights.T, format="csr")
    width = min(math.isqrt(permutations), max(_BATCH_CELLS // len(values), 16))
    batch = np.column_stack([random.permutation(values) for _ in range(width)])
    sums = []
    for _ in range(math.ceil(permutations / width)):
        shuffled = batch.take(random.permutation(len(values)), axis=0)
        sums.append(np.einsum("ij,ij->j", shuffled, pairs @ shuffled))
    return np.concatenate(sums)[:permutations] / len(values)


def _randomization_variance(values: np.ndarray, weights: sparse.csr_array) -> float:
    """Cliff and Ord's variance, for weights that sum to the number of areas."""
    n, kurtosis = len(values), np.mean(values**4)
    s1 = (weights + weights.T).power(2).sum() / 2
    s2 = np.sum((1 + weights.sum(axis=0)) ** 2)
    normal = n * ((n * n - 3 * n + 3) * s1 - n * s2 + 3 * n * n)
    tails = kurtosis * ((n * n - n) * s1 - 2 * n * s2 + 6 * n * n)
    return (normal - tails) / ((n - 1.0) * (n - 2) * (n - 3) * n * n) - 1 / (n - 1) ** 2


def _std_error(variance: float) -> float:
    if variance < 1e-14:
        raise ModelError("Every area neighbours every other, so Moran's I says nothing. Use more areas.")
    return math.sqrt(variance)


def moran(values: pd.Series, graph: Graph, *, permutations: int = 9_999, seed: int = 0) -> Moran:
    """Global Moran's I = z'Wz / z'z on row-standardized weights (Cliff and Ord 1981).

    Values meet the graph by code. Areas without a value are dropped, and then those without a neighbour.

    >>> from geofert.simulation import grid
    >>> from geofert.spatial import neighbours
    >>> areas = grid(100)
    >>> moran(areas.bounds["minx"], neighbours(areas).graph).statistic > 0.9
    True
    """
    if permutations < 0:
        raise InputError("The number of permutations is negative. Give 0 for the analytic test alone.")
    name = str(values.name or "values")
    kept, links = connected(values.to_frame(name), graph)
    scores, weights = standardized(kept[name]), row_standardized(links)
    lag = weights @ scores
    statistic, p_permutation = float(scores @ lag / len(scores)), math.nan
    if permutations:
        draws = _permuted(scores, weights, permutations, seed) - statistic
        p_permutation = float(two_sided((draws >= -1e-12).sum(), (draws <= 1e-12).sum(), permutations))
    std_error = _std_error(_randomization_variance(scores, weights))
    frame = pd.DataFrame({"value": scores, "lag": lag}, kept.index)
    return Moran(name, statistic, -1 / (len(scores) - 1), std_error, p_permutation, frame)


def rate_scores(events: pd.Series, exposure: pd.Series) -> pd.Series:
    """Deviations from the pooled rate, each over its own standard error (Assunção and Reis 1999)."""
    both = present(pd.DataFrame({"events": events, "exposure": exposure.where(exposure > 0)}))
    size, rates = both["exposure"], both["events"] / both["exposure"]
    if not both["events"].sum() > 0:
        raise ModelError("There are no births, so Moran's I is undefined.")
    pooled = both["events"].sum() / size.sum()
    variance = np.average((rates - pooled) ** 2, weights=size) - pooled / size.mean() + pooled / size
    return ((rates - pooled) / np.sqrt(variance.where(variance > 0, pooled / size))).reindex(events.index)


def moran_rate(
    events: pd.Series, exposure: pd.Series, graph: Graph, *, permutations: int = 9_999, seed: int = 0
) -> Moran:
    """Moran's I of events / exposure, corrected for the greater noise of small areas."""
    return moran(rate_scores(events, exposure).rename("rate"), graph, permutations=permutations, seed=seed)


def moran_residuals(outcome: pd.Series, regressors: pd.DataFrame, graph: Graph) -> Moran:
    """Moran's I of the residuals of least squares with an intercept, with the moments of residuals."""
    kept, links = connected(pd.concat([outcome, regressors], axis=1), graph)
    weights = row_standardized(links)
    basis = np.linalg.qr(np.c_[np.ones(len(kept)), kept.iloc[:, 1:]])[0]
    residuals = (kept.iloc[:, 0] - basis @ (basis.T @ kept.iloc[:, 0])).rename("residuals")
    scores, freedom = standardized(residuals), len(kept) - basis.shape[1]
    even = (weights + weights.T) / 2
    spread = even @ basis
    within = basis.T @ spread
    expected = -np.trace(within) / freedom
    square = even.power(2).sum() - 2 * np.sum(spread**2) + np.sum(within**2)
    variance = (2 * square + np.trace(within) ** 2) / (freedom * (freedom + 2)) - expected**2
    frame = pd.DataFrame({"value": scores, "lag": weights @ scores}, kept.index)
    return Moran(
        "residuals",
        float(scores @ frame["lag"] / len(kept)),
        float(expected),
        _std_error(variance),
        math.nan,
        frame,
    )
