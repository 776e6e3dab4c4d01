"""Local Moran's I, with two-sided p-values and false-discovery control."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from geofert.messages import InputError, Message
from geofert.spatial.autocorrelation import standardized
from geofert.spatial.conditional import UNADJUSTED, p_values
from geofert.spatial.inputs import area_ids, one_variable
from geofert.spatial.links import connected_weights, row_standardized, with_ids
from geofert.table.results import Result, Summary

if TYPE_CHECKING:
    from geofert.spatial.inputs import Values
    from geofert.spatial.links import GraphLike

_QUADRANTS = np.array(["Low-Low", "Low-High", "High-Low", "High-High"])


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
        ``local_i``, ``p_value``, ``q_value``, ``cluster``, ``cluster_tier``, and the standardized ``value``
        and its ``lag``, for every area given and in the caller's order.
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
        text = Message(
            "Clusters of {tested} at a false-discovery rate of {alpha:.0%}: {sizes}",
            tested=self.tested,
            alpha=self.alpha,
            sizes=sizes,
        )
        if "cluster_tier" in self.frame:
            lighter = self.frame["cluster_tier"].ne(self.frame["cluster"]).sum()
            text += Message(
                "; {lighter:,} more at an unadjusted p < {unadjusted}", lighter=lighter, unadjusted=UNADJUSTED
            )
        return Summary(Message("{text}. Not significant does not mean average", text=text))


def local_moran(
    values: Values, graph: GraphLike, *, permutations: int | None = None, alpha: float = 0.05, seed: int = 0
) -> LocalMoran:
    """Anselin's (1995) local I = z (Wz) (n − 1) / n, scaled as in esda, and each area's cluster.

    An area is in a cluster if its two-sided p-value passes Benjamini and Hochberg's control of the
    false-discovery rate. The others are Not significant, No neighbours or No data. ``cluster_tier``
    also names those that pass only an unadjusted p < 0.05, as "High-High (unadjusted)" and so on.

    Parameters
    ----------
    values : Series, dict or array
        By id; an array or a list goes by position in the graph's order.
    graph : Graph, W or path
        libpysal neighbours, or a GAL or GWT file. Any weights are scaled to sum to one in each row.
    permutations : int, optional
        Conditional permutations for each area. By default all possible ones are counted. Where an area's
        weights differ or it has over 24 neighbours, up to 999,999 are drawn, as its label needs.
    alpha : float
        The false-discovery rate.
    seed : int
        Of the permutations that are drawn.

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
    if (permutations is not None and permutations < 1) or not 0 < alpha < 1:
        raise InputError("Give at least one permutation, and an alpha between 0 and 1.")
    graph = with_ids(graph)
    variable = one_variable(values, graph, "values")
    kept, weights = connected_weights(variable.to_frame(), graph)
    scores = standardized(kept[variable.name])
    lag = row_standardized(weights) @ scores
    p_value = p_values(scores, weights, permutations, alpha, seed)
    q_value = q_values(p_value)
    quadrant = _QUADRANTS[2 * (scores > 0) + (lag > 0)]
    lighter = np.where(
        p_value < UNADJUSTED, np.char.add(quadrant, " (unadjusted)"), Message("Not significant")
    )
    columns = {
        "local_i": scores * lag * (len(scores) - 1) / len(scores),
        "p_value": p_value,
        "q_value": q_value,
        "cluster": np.where(q_value <= alpha, quadrant, Message("Not significant")),
        "cluster_tier": np.where(q_value <= alpha, quadrant, lighter),
        "value": scores,
        "lag": lag,
    }
    frame = for_every_area(pd.DataFrame(columns, kept.index), variable, "cluster", "cluster_tier")
    return LocalMoran(variable.name, alpha, frame)


def q_values(p_values: np.ndarray) -> np.ndarray:
    """Benjamini and Hochberg's (1995) adjusted p-values. scipy.stats has them too, but is slow to import."""
    order = np.argsort(p_values)
    scaled = p_values[order] * (len(order) / np.arange(1, len(order) + 1))
    adjusted = np.empty(len(order))
    adjusted[order] = np.minimum.accumulate(scaled[::-1])[::-1]
    return adjusted


def for_every_area(tested: pd.DataFrame, variable: pd.Series, *labels: str) -> pd.DataFrame:
    """Results on the caller's rows. The ``labels`` say why an area was not tested."""
    frame = tested.reindex(area_ids(variable.index)).set_axis(variable.index)
    for name in labels:
        frame[name] = frame[name].fillna(Message("No neighbours")).mask(variable.isna(), Message("No data"))
    return frame
