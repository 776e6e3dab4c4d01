"""Smoothers in closed form, and the scaling of any smoother's result to regional totals.

With births B and exposure E, an area's raw TFR is B / E.

================================  ==========================================================
:func:`clip`                      The papers' treatment: bound the raw TFR of small areas
:func:`window`                    ΣB / ΣE over the area and its neighbours
:func:`local_empirical_bayes`     The raw TFR, shrunk toward that window's (Marshall 1991)
:func:`pool_years`                ΣB / ΣE over the area's years
================================  ==========================================================
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse

from geofert.estimators.indirect import poisson_interval
from geofert.smoothing.factors import chance_above
from geofert.smoothing.observed import has_data, observed, row_years, with_own_interval
from geofert.spatial.links import degrees, links_among
from geofert.table.alignment import with_code_index, with_year_column
from geofert.table.columns import (
    SMALL_POPULATION,
    clip_to_spread,
    counts,
    divide,
    regions_of,
    require_one_row_per_area,
)
from geofert.table.values import Values, as_series, for_index

if TYPE_CHECKING:
    from libpysal.graph import Graph


def clip(
    tfr: Values, population: Values, *, small: float = SMALL_POPULATION, deviations: float = 2
) -> pd.DataFrame:
    """Among small areas, clip the TFR at their mean ± 2 SD (Iwasawa, Suga, Kamata and Yoda).

    Parameters
    ----------
    tfr : Series, dict or array
        Each area's TFR. On a (code, year) index, each year is clipped on its own.
    population : Series, dict or array
        Each area's people, matched by id, or by position for an array.
    small : float
        Areas under this many people are clipped.
    deviations : float
        The bounds' distance from the mean, in sample standard deviations.

    Returns
    -------
    DataFrame
        ``tfr_clipped``, and ``clipped`` for the areas that changed, on the index of ``tfr``.

    Examples
    --------
    >>> tfr = [1.2, 1.3, 1.4, 1.3, 1.2, 1.4, 1.3, 4.0]
    >>> clip(tfr, [500] * 8)["tfr_clipped"].round(2).tolist()[-2:]
    [1.3, 3.55]
    """
    rates = as_series(tfr, "tfr", population.index if isinstance(population, pd.Series) else None)
    is_small = for_index(population, rates.index, "population") < small
    of_small = rates.where(is_small)
    if isinstance(rates.index, pd.MultiIndex) and "year" in rates.index.names:
        bounded = of_small.groupby(level="year").transform(clip_to_spread, deviations)
    else:
        bounded = clip_to_spread(of_small, deviations)
    clipped = rates.mask(is_small, bounded)
    has_changed = (clipped != rates).astype("boolean").mask(rates.isna())
    return pd.DataFrame({"tfr_clipped": clipped, "clipped": has_changed})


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
    result = with_own_interval(rows, pd.Series(mean + weight * (rate - mean), rows.index))
    return result.reindex(areas.index).set_axis(table.index)


def pool_years(table: pd.DataFrame) -> pd.DataFrame:
    """Each area's ΣB / Σexposure over all its years.

    Parameters
    ----------
    table : DataFrame
        ``births`` and ``exposure`` for each area and year, indexed by code or by (code, year).

    Returns
    -------
    DataFrame
        ``tfr``, with the period's exact 95% interval ``lo`` to ``hi``, on each of the area's rows.

    Examples
    --------
    >>> table = pd.DataFrame({"year": [2020, 2021], "births": [1, 5], "exposure": [2, 2]}, ["A", "A"])
    >>> pool_years(table)["tfr"].tolist()
    [1.5, 1.5]
    """
    rows = with_code_index(table)
    usable = has_data(rows)

    def over_years(name: str) -> pd.Series:
        return counts(rows, name).where(usable).groupby(level=0).transform("sum").where(usable)

    births = over_years("births")
    exposure = over_years("exposure")
    lower, upper = poisson_interval(births, exposure)
    return pd.DataFrame({"tfr": divide(births, exposure), "lo": lower, "hi": upper}).set_axis(table.index)


def scale_to_regions(table: pd.DataFrame, result: pd.DataFrame) -> pd.DataFrame:
    """A result scaled so that its births add up to each region's in each year, with all that follows."""
    groups = [regions_of(table), row_years(table).to_numpy()]
    usable = has_data(table) & result["tfr"].notna()
    actual = counts(table, "births").where(usable).groupby(groups).transform("sum")
    smoothed = (result["tfr"] * table["exposure"]).where(usable).groupby(groups).transform("sum")
    factor = divide(actual, smoothed).fillna(1.0)
    scaled = result.assign(**{name: result[name] * factor for name in ("tfr", "lo", "hi")})
    if "prob_above" in result:
        scaled["prob_above"] = chance_above(scaled, result["reference"])
    else:
        # Scaling moves a city's estimate, but adds nothing against the interval that its own births gave.
        scaled["lo"] = np.minimum(scaled["lo"], result["lo"])
        scaled["hi"] = np.maximum(scaled["hi"], result["hi"])
    if "change" in result:
        moved = scaled["tfr"] - result["tfr"]
        is_first = table["year"] == table["year"].min()
        shift = moved - moved[is_first].reindex(table.index, fill_value=0.0)
        for name in ("change", "change_lo", "change_hi"):
            scaled[name] = result[name] + shift
    return scaled
