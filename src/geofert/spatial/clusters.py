"""Local Moran's I, with two-sided p-values and false-discovery control."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from geofert.errors import InputError
from geofert.results import Summary
from geofert.spatial.autocorrelation import standardized, two_sided
from geofert.spatial.links import connected, degrees

if TYPE_CHECKING:
    from libpysal.graph import Graph

_QUADRANTS = np.array(["Low-Low", "Low-High", "High-Low", "High-High"])
_TIE = 1e-9


@dataclass(frozen=True)
class LocalMoran:
    """``frame`` has ``local_i``, ``p_value``, ``q_value``, ``cluster``, ``value`` and ``lag``."""

    tested: str
    alpha: float
    frame: pd.DataFrame

    def summary(self) -> Summary:
        sizes = ", ".join(f"{size:,} {name}" for name, size in self.frame["cluster"].value_counts().items())
        return Summary(f"Clusters of {self.tested} at a false-discovery rate of {self.alpha:.0%}: {sizes}")


def _samples(size: int, length: int, count: int, seed: int) -> np.ndarray:
    """Columns of distinct positions, cut from shuffles of all positions."""
    per_shuffle = size // length
    shuffles = np.tile(np.arange(size, dtype=np.int32), (math.ceil(count / per_shuffle), 1))
    np.random.default_rng(seed).permuted(shuffles, axis=1, out=shuffles)
    return np.ascontiguousarray(shuffles[:, : per_shuffle * length].reshape(-1, length)[:count].T)


def _p_values(
    scores: np.ndarray, sums: np.ndarray, degree: np.ndarray, permutations: int, seed: int
) -> np.ndarray:
    """Conditional permutation of each area's sum over its neighbours.

    Areas with as many neighbours share one sorted table of sums. A draw that contains the area
    itself is mended, for that area alone, with a spare drawn at the same time.
    """
    size = len(scores)
    samples = _samples(size, degree.max() + 1, permutations, seed)
    at_least, at_most, drawn = np.zeros(size), np.zeros(size), np.zeros(permutations)
    for count in range(1, degree.max() + 1):
        drawn += scores[samples[count - 1]]
        if not (has_count := degree == count).any():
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
    values: pd.Series, graph: Graph, *, permutations: int = 99_999, alpha: float = 0.05, seed: int = 0
) -> LocalMoran:
    """Anselin's (1995) local I, scaled as in esda, and each area's cluster.

    An area is in a cluster if its two-sided p-value passes Benjamini and Hochberg's control of the
    false-discovery rate at ``alpha``. The others are Not significant, No neighbours or No data.
    """
    from scipy.stats import false_discovery_control

    if permutations < 1 or not 0 < alpha < 1:
        raise InputError("Give at least one permutation, and an alpha between 0 and 1.")
    name = str(values.name or "values")
    kept, links = connected(values.to_frame(name), graph)
    scores, degree = standardized(kept[name]), degrees(links)
    sums = links @ scores
    p_value = _p_values(scores, sums, degree, permutations, seed)
    q_value = false_discovery_control(p_value)
    frame = pd.DataFrame(
        {
            "local_i": scores * sums / degree * (len(scores) - 1) / len(scores),
            "p_value": p_value,
            "q_value": q_value,
            "cluster": np.where(
                q_value <= alpha, _QUADRANTS[2 * (scores > 0) + (sums > 0)], "Not significant"
            ),
            "value": scores,
            "lag": sums / degree,
        },
        kept.index,
    ).reindex(values.index)
    frame["cluster"] = frame["cluster"].fillna("No neighbours").mask(values.isna(), "No data")
    return LocalMoran(name, alpha, frame)
