"""Smoothers that look at each area and its neighbours."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse

from geofert.smoothing.observed import observed, with_own_interval
from geofert.spatial.links import degrees, links_among
from geofert.table.columns import SMALL_POPULATION, counts, require_one_row_per_area
from geofert.table.rows import with_year_column

if TYPE_CHECKING:
    from libpysal.graph import Graph


def _windows(table: pd.DataFrame, graph: Graph) -> tuple[pd.DataFrame, sparse.csr_array]:
    require_one_row_per_area(table)
    rows = observed(table)
    return rows, links_among(graph, rows.index) + sparse.eye_array(len(rows), format="csr")


def window(table: pd.DataFrame, graph: Graph, *, small: float | None = SMALL_POPULATION) -> pd.DataFrame:
    """ΣB / Σexposure over each area and its neighbours.

    Parameters
    ----------
    table : DataFrame
        ``births`` and ``exposure``, indexed by code or by (code, year). One year.
    graph : libpysal.graph.Graph
        The areas' neighbours.
    small : float or None
        A window harms large areas, so those whose ``population`` is this or more keep their own rate.
        None smooths all.

    Returns
    -------
    DataFrame
        ``tfr`` on the table's index. ``lo`` to ``hi`` is the exact 95% interval of the area's own births,
        stretched to hold the estimate.

    Examples
    --------
    >>> from libpysal.graph import Graph
    >>> table = pd.DataFrame({"births": [1, 5], "exposure": [2, 2]}, ["A", "B"])
    >>> window(table, Graph.from_dicts({"A": ["B"], "B": ["A"]}), small=None)["tfr"].tolist()
    [1.5, 1.5]
    """
    areas = with_year_column(table)
    rows, windows = _windows(areas, graph)
    own = rows[["births", "exposure"]]
    sums = pd.DataFrame(windows @ own.to_numpy(), own.index, own.columns)
    if small is not None:
        sums = sums.where(counts(rows, "population") < small, own, axis=0)
    result = with_own_interval(rows, sums["births"] / sums["exposure"])
    return result.reindex(areas.index).set_axis(table.index)


def local_empirical_bayes(table: pd.DataFrame, graph: Graph) -> pd.DataFrame:
    """Marshall's (1991) shrinkage toward the mean of each area and its neighbours.

    The estimate is m + w (B / exposure − m), with w = a / (a + m / exposure), where m is the window's mean
    and a its between-area variance, cut off at zero.

    Parameters
    ----------
    table : DataFrame
        ``births`` and ``exposure``, indexed by code or by (code, year). One year.
    graph : libpysal.graph.Graph
        The areas' neighbours.

    Returns
    -------
    DataFrame
        ``tfr`` on the table's index. ``lo`` to ``hi`` is the exact 95% interval of the area's own births,
        stretched to hold the estimate.

    Examples
    --------
    >>> from libpysal.graph import Graph
    >>> table = pd.DataFrame({"births": [1, 5], "exposure": [2, 2]}, ["A", "B"])
    >>> graph = Graph.from_dicts({"A": ["B"], "B": ["A"]})
    >>> local_empirical_bayes(table, graph)["tfr"].tolist()
    [1.25, 1.75]
    """
    areas = with_year_column(table)
    rows, windows = _windows(areas, graph)
    births = rows["births"].to_numpy()
    exposure = rows["exposure"].to_numpy()
    rate = births / exposure
    total = windows @ exposure
    mean = windows @ births / total
    variance = windows @ (births * rate) / total - mean**2
    poisson_variance = mean * degrees(windows) / total
    between = np.maximum(variance - poisson_variance, 0)
    weight = np.divide(between, between + mean / exposure, out=np.zeros(len(rows)), where=between > 0)
    tfr = pd.Series(mean + weight * (rate - mean), rows.index)
    result = with_own_interval(rows, tfr)
    return result.reindex(areas.index).set_axis(table.index)
