"""Geary's C, bivariate Moran's I and Getis-Ord G*, by esda, on values that are aligned and complete."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtr

from geofert.messages import InputError, Message, ModelError
from geofert.spatial.autocorrelation import Moran, p_among, scatterplot, standardized
from geofert.spatial.clusters import for_every_area, q_values
from geofert.spatial.links import GraphLike, connected_weights, degrees, row_standardized, weighted_equally
from geofert.table.alignment import aligned

if TYPE_CHECKING:
    from libpysal.weights import W


def _for_esda(weights: sparse.csr_array) -> W:
    """Weights whose ids are positions, because esda reads values by position."""
    from libpysal.weights import WSP

    return WSP(sparse.csr_matrix(weights).sorted_indices()).to_W(silence_warnings=True)


@contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """esda draws from numpy's global generator, which the caller gets back as it was."""
    state = np.random.get_state()  # noqa: NPY002
    np.random.set_state(np.random.RandomState(np.random.MT19937(seed)).get_state())  # noqa: NPY002
    try:
        yield
    finally:
        np.random.set_state(state)  # noqa: NPY002


def _require_contrast(weights: sparse.csr_array, measure: str) -> None:
    if (degrees(weights) == weights.shape[0] - 1).all() and weighted_equally(weights).all():
        raise ModelError(
            "Every area neighbours every other, so {measure} says nothing. Use more areas.", measure=measure
        )


def geary(values: pd.Series, graph: GraphLike, permutations: int, seed: int) -> Moran:
    """Geary's (1954) C on row-standardized weights. Under 1, neighbours resemble each other."""
    import esda

    if permutations < 0:
        raise InputError("The number of permutations is negative. Give 0 for the analytic test alone.")
    kept, weights = connected_weights(values.to_frame(), graph)
    scores = standardized(kept[values.name])
    measure = Message("Geary's C")
    _require_contrast(weights, measure)
    with _seeded(seed), np.errstate(divide="ignore", invalid="ignore"):  # one draw has no spread
        found = esda.Geary(scores, _for_esda(weights), permutations=permutations)
    frame = scatterplot(scores, row_standardized(weights) @ scores, kept.index, values.index)
    p_value = p_among(found.sim, found.C) if permutations else math.nan
    estimates = float(found.C), float(found.EC), float(found.seC_rand)
    return Moran(str(values.name), *estimates, p_value, frame, len(values) - len(kept), measure=measure)


def bivariate_moran(
    values: pd.Series, other: pd.Series, graph: GraphLike, permutations: int, seed: int
) -> Moran:
    """Moran's I between each area's value and its neighbours' ``other``, in the areas that have both."""
    import esda

    if permutations < 2:
        raise InputError("Bivariate Moran's I has no analytic test. Give more permutations.")
    both = pd.DataFrame({"own": values, "other": aligned(other, values.index, Message("other values"))})
    kept, weights = connected_weights(both, graph)
    own = standardized(kept["own"].rename(values.name))
    around = standardized(kept["other"].rename(other.name))
    _require_contrast(weights, Message("Moran's I"))
    with _seeded(seed):
        found = esda.Moran_BV(own, around, _for_esda(weights), permutations=permutations)
    frame = scatterplot(own, row_standardized(weights) @ around, kept.index, values.index)
    tested = Message("{values} against {other}", values=values.name, other=other.name)
    estimates = float(found.I), float(found.EI_sim), float(found.seI_sim)
    p_value = p_among(found.sim, found.I)
    measure = Message("Bivariate Moran's I")
    return Moran(tested, *estimates, p_value, frame, len(values) - len(kept), measure=measure)


def getis_ord(values: pd.Series, graph: GraphLike, alpha: float) -> pd.DataFrame:
    """Each area's G*, its z-score (Ord and Getis 1995), and the hot and cold spots at a false-discovery rate.

    An area weighs as much as its heaviest neighbour. G* is a share of the total, so values with
    negatives get only the z-score, which no shift changes.
    """
    import esda

    kept, weights = connected_weights(values.to_frame(), graph)
    standardized(kept[values.name])  # refuses too few or constant values
    _require_contrast(weights, "G*")
    observed = kept[values.name].to_numpy()
    positive = observed - min(observed.min(), 0)
    heaviest = weights.max(axis=1).toarray().ravel()
    with_itself = row_standardized(sparse.csr_array(weights + sparse.diags_array(heaviest)))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The weights matrix is not fully connected")
        g_star = esda.G_Local(positive, _for_esda(with_itself), star=None, permutations=0).Gs

    # esda's own z-scores hold for weights of 0 and 1 alone.
    n = len(positive)
    variance = positive.var() * (n * with_itself.power(2).sum(axis=1) - 1) / (n - 1)
    varies = variance > 1e-12 * positive.var()  # not in an area that neighbours all others alike
    excess = g_star * positive.sum() - positive.mean()
    z_score = np.where(varies, excess, 0) / np.sqrt(np.where(varies, variance, 1))
    p_value = 2 * ndtr(-np.abs(z_score))
    side = np.where(z_score > 0, "Hot spot", "Cold spot")
    columns = {
        "g_star": g_star if observed.min() >= 0 else np.nan,
        "g_star_z": z_score,
        "g_star_p": p_value,
        "hot_spot": np.where(q_values(p_value) <= alpha, side, "Not significant"),
    }
    return for_every_area(pd.DataFrame(columns, kept.index), values, "hot_spot")
