"""Local Moran's I, with two-sided p-values and false-discovery control."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from geofert.errors import InputError
from geofert.results import Result, Summary
from geofert.spatial.autocorrelation import standardized, two_sided
from geofert.spatial.inputs import area_ids, one_variable
from geofert.spatial.links import as_graph, connected, degrees

if TYPE_CHECKING:
    from geofert.spatial.inputs import Values
    from geofert.spatial.links import GraphLike

_QUADRANTS = np.array(["Low-Low", "Low-High", "High-Low", "High-High"])
_TIE = 1e-9


@dataclass(frozen=True, repr=False)
class LocalMoran(Result):
    """Each area's local Moran's I and cluster.

    Attributes
    ----------
    tested : str
        The name of the values.
    alpha : float
        The false-discovery rate.
    frame : pandas.DataFrame
        ``local_i``, ``p_value``, ``q_value``, ``cluster``, and the standardized ``value`` and its ``lag``,
        for every area given and in the caller's order.
    """

    tested: str
    alpha: float
    frame: pd.DataFrame

    def summary(self) -> Summary:
        """The number of areas in each kind of cluster.

        Returns
        -------
        str
        """
        counts = self.frame["cluster"].value_counts()
        sizes = ", ".join(f"{size:,} {name}" for name, size in counts.items())
        return Summary(f"Clusters of {self.tested} at a false-discovery rate of {self.alpha:.0%}: {sizes}")


def _samples(size: int, length: int, count: int, seed: int) -> np.ndarray:
    """Columns of distinct positions, cut from shuffles of all positions."""
    per_shuffle = size // length
    shuffles = np.tile(np.arange(size, dtype=np.int32), (math.ceil(count / per_shuffle), 1))
    np.random.default_rng(seed).permuted(shuffles, axis=1, out=shuffles)
    samples = shuffles[:, : per_shuffle * length].reshape(-1, length)
    return np.ascontiguousarray(samples[:count].T)


def _p_values(
    scores: np.ndarray, sums: np.ndarray, degree: np.ndarray, permutations: int, seed: int
) -> np.ndarray:
    """Conditional permutation of each area's sum over its neighbours.

    Areas with as many neighbours share one sorted table of sums. A draw that contains the area
    itself is mended, for that area alone, with a spare drawn at the same time.
    """
    size = len(scores)
    samples = _samples(size, degree.max() + 1, permutations, seed)
    at_least = np.zeros(size)
    at_most = np.zeros(size)
    drawn = np.zeros(permutations)
    for count in range(1, degree.max() + 1):
        drawn += scores[samples[count - 1]]
        has_count = degree == count
        if not has_count.any():
            continue
        table = np.sort(drawn)
        at_least[has_count] = permutations - np.searchsorted(table, sums[has_count] - _TIE)
        at_most[has_count] = np.searchsorted(table, sums[has_count] + _TIE)
        place, draw = np.divmod(np.flatnonzero(has_count.take(samples[:count])), permutations)
        area = samples[place, draw]
        wrong = drawn[draw] - sums[area]
        mended = wrong - scores[area] + scores[samples[count, draw]]
        at_least += np.bincount(area, 1.0 * (mended >= -_TIE) - (wrong >= -_TIE), size)
        at_most += np.bincount(area, 1.0 * (mended < _TIE) - (wrong < _TIE), size)
    return two_sided(at_least, at_most, permutations)


def local_moran(
    values: Values, graph: GraphLike, *, permutations: int = 99_999, alpha: float = 0.05, seed: int = 0
) -> LocalMoran:
    """Anselin's (1995) local I = z (Wz) (n − 1) / n, scaled as in esda, and each area's cluster.

    An area is in a cluster if its two-sided p-value passes Benjamini and Hochberg's control of the
    false-discovery rate. The others are Not significant, No neighbours or No data.

    Parameters
    ----------
    values : Series, dict or array
        By id; an array or a list goes by position in the graph's order.
    graph : Graph, W or path
        libpysal neighbours, or a GAL or GWT file. An area's neighbours must have equal weights.
    permutations : int
        Conditional permutations for each area.
    alpha : float
        The false-discovery rate.
    seed : int
        Of the permutations.

    Returns
    -------
    LocalMoran

    Examples
    --------
    >>> from geofert.simulation import grid, simulate
    >>> from geofert.spatial import neighbours
    >>> towns = simulate(grid(100))
    >>> graph = neighbours(towns).graph
    >>> local_moran(towns.bounds["minx"], graph).frame.loc["A095", "cluster"]
    'High-High'
    """
    from scipy.stats import false_discovery_control

    if permutations < 1 or not 0 < alpha < 1:
        raise InputError("Give at least one permutation, and an alpha between 0 and 1.")
    graph = as_graph(graph)
    variable = one_variable(values, graph, "values")
    kept, links = connected(variable.to_frame(), graph)
    scores = standardized(kept[variable.name])
    degree = degrees(links)
    sums = links @ scores
    p_value = _p_values(scores, sums, degree, permutations, seed)
    q_value = false_discovery_control(p_value)
    quadrant = _QUADRANTS[2 * (scores > 0) + (sums > 0)]
    columns = {
        "local_i": scores * sums / degree * (len(scores) - 1) / len(scores),
        "p_value": p_value,
        "q_value": q_value,
        "cluster": np.where(q_value <= alpha, quadrant, "Not significant"),
        "value": scores,
        "lag": sums / degree,
    }
    frame = pd.DataFrame(columns, kept.index).reindex(area_ids(variable.index)).set_axis(variable.index)
    frame["cluster"] = frame["cluster"].fillna("No neighbours").mask(variable.isna(), "No data")
    return LocalMoran(variable.name, alpha, frame)
