"""Smoothers that look at each area and its neighbours."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse

from geofert.columns import SMALL_POPULATION, counts, require_one_row_per_area
from geofert.estimators.indirect import poisson_interval
from geofert.smoothing.observed import observed
from geofert.spatial.links import degrees, links_among

if TYPE_CHECKING:
    from libpysal.graph import Graph


def _windows(table: pd.DataFrame, graph: Graph) -> tuple[pd.DataFrame, sparse.csr_array]:
    require_one_row_per_area(table)
    rows = observed(table)
    return rows, links_among(graph, rows.index) + sparse.eye_array(len(rows), format="csr")


def window(table: pd.DataFrame, graph: Graph, *, small: float | None = SMALL_POPULATION) -> pd.DataFrame:
    """ΣB / Σexposure over each area and its neighbours: ``tfr``, with the exact interval ``lo`` to ``hi``.

    A window harms large areas, so those of ``small`` people or more keep their own rate; None smooths all.
    """
    rows, windows = _windows(table, graph)
    own = rows[["births", "exposure"]]
    sums = pd.DataFrame(windows @ own.to_numpy(), own.index, own.columns)
    if small is not None:
        sums = sums.where(counts(rows, "population") < small, own, axis=0)
    lower, upper = poisson_interval(sums["births"], sums["exposure"])
    return pd.DataFrame({"tfr": sums["births"] / sums["exposure"], "lo": lower, "hi": upper}).reindex(
        table.index
    )


def local_empirical_bayes(table: pd.DataFrame, graph: Graph) -> pd.DataFrame:
    """Marshall's (1991) shrinkage toward the window's mean, with the between-area variance cut off at zero.

    The interval is that of a Poisson count on the exposure that the estimate in effect rests on.
    """
    rows, windows = _windows(table, graph)
    births, exposure = rows["births"].to_numpy(), rows["exposure"].to_numpy()
    rate, total = births / exposure, windows @ exposure
    mean = windows @ births / total
    between = np.maximum(windows @ (births * rate) / total - mean**2 - mean * degrees(windows) / total, 0)
    weight = np.divide(between, between + mean / exposure, out=np.zeros(len(rows)), where=between > 0)
    tfr = pd.Series(mean + weight * (rate - mean), rows.index)
    # Marshall's error, weight × mean / exposure, leaves out that the window's mean is itself estimated.
    effective = pd.Series(1 / (weight / exposure + (1 - weight) / total), rows.index)
    lower, upper = poisson_interval(tfr * effective, effective)
    return pd.DataFrame({"tfr": tfr, "lo": lower, "hi": upper}).reindex(table.index)
