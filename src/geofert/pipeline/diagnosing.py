"""Tests of spatial pattern."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import pandas as pd

from geofert import journal, spatial
from geofert.columns import counts, latest_year, numbers
from geofert.errors import InputError, ModelError
from geofert.options import documented
from geofert.pipeline.fingerprints import LATEST_YEAR, SHAPES
from geofert.pipeline.frames import first_present
from geofert.pipeline.graphs import Neighbours, graph_for, on_codes
from geofert.pipeline.ledger import Outcome
from geofert.pipeline.provenance import Entry, computed, decoded
from geofert.pipeline.steps import resumed, step
from geofert.spatial.autocorrelation import rate_scores

if TYPE_CHECKING:
    from libpysal.graph import Graph

UNSMOOTHED = ("tfr_indirect", "tfr_direct", "tfr", "tfr_parity", "xtfr", "cwr", "gfr", "cbr")
_GLOBAL_PERMUTATIONS = 9_999


def _values_to_test(frame: pd.DataFrame, column: str | None) -> pd.Series:
    chosen = column or first_present(frame, *UNSMOOTHED)
    if not chosen:
        raise InputError("There is no fertility measure to test. Estimate one first, or name a column.")
    if chosen == "tfr":
        journal.warn(
            "Moran's I is of the table's own tfr. If that was smoothed, as published ones are, "
            "it is too high."
        )
    if chosen == "tfr_smoothed":
        journal.warn(
            "A smoothed map is autocorrelated by construction. Test tfr_indirect to learn about the data."
        )
    return numbers(latest_year(frame), chosen)


@documented("testing", "neighbours")
def moran(
    frame: pd.DataFrame,
    column: str | None = None,
    *,
    graph: Neighbours | None = None,
    islands: str = "nearest",
    permutations: int = _GLOBAL_PERMUTATIONS,
    seed: int = 0,
) -> spatial.Moran:
    """Test whether neighbouring areas resemble each other, by global Moran's I in the latest year.

    Parameters
    ----------
    {options}

    Returns
    -------
    geofert.spatial.Moran

    Examples
    --------
    >>> from geofert.simulation import grid, simulate
    >>> simulate(grid(100)).fertility.moran("true_tfr").p_value < 0.01
    True
    """
    with resumed(frame) as areas:
        values = _values_to_test(areas, column)
        links = graph_for(areas, values.dropna().index, on_codes(graph, frame.index, areas), islands)
        return spatial.moran(values, links, permutations=permutations, seed=seed)


def _record_global_tests(
    frame: pd.DataFrame, values: pd.Series, on_scores: bool, links: Graph, permutations: int, seed: int
) -> pd.Series:
    """Record Moran's I of the values, and of their rate scores if wanted; return the last one tested."""
    tests = [spatial.moran(values, links, permutations=min(permutations, _GLOBAL_PERMUTATIONS), seed=seed)]
    if on_scores:
        latest = latest_year(frame)
        values = rate_scores(counts(latest, "births"), counts(latest, "exposure")).rename("rate_score")
        tests.append(spatial.moran(values, links, permutations=0))
    journal.current().add_statistics(pd.concat(test.statistics() for test in tests))
    journal.summarise("moran", "\n".join(f"{test.summary()}." for test in tests))
    return values


def _retest(areas: pd.DataFrame, entry: Entry) -> None:
    """Global Moran's I of just these rows, where the record can repeat it."""
    if not entry.repeatable:
        return
    options = decoded(entry.options, areas)
    column = options.get("column")
    permutations = options.get("permutations", _GLOBAL_PERMUTATIONS)
    with suppress(InputError, ModelError):
        values = numbers(latest_year(areas), column or "tfr_indirect")
        links = graph_for(
            areas, values.dropna().index, options.get("graph"), options.get("islands", "nearest")
        )
        _record_global_tests(areas, values, column is None, links, permutations, options.get("seed", 0))


def _describe_clusters(areas: pd.DataFrame, entry: Entry) -> None:
    if {"cluster", "tested"} <= set(areas):
        latest = latest_year(areas)
        found = spatial.LocalMoran(latest["tested"].iloc[0], entry.options.get("alpha", 0.05), latest)
        journal.summarise("clusters", f"{found.summary()}.")


def _cluster_reads(_: pd.DataFrame, options: Mapping[str, Any]) -> list[str]:
    column = options.get("column")
    return [LATEST_YEAR, SHAPES, *([column] if column else ["tfr_indirect", "births", "exposure"])]


@step("clusters", "Moran's I", _cluster_reads, describe=_describe_clusters, retest=_retest)
@documented("testing", "neighbours")
def clusters(
    frame: pd.DataFrame,
    column: str | None = None,
    *,
    graph: Neighbours | None = None,
    islands: str = "nearest",
    permutations: int = 99_999,
    alpha: float = 0.05,
    seed: int = 0,
) -> Outcome:
    """Add each area's local Moran's I and cluster, in the latest year.

    Unless a column is named, a raw TFR is tested as ``rate_score``: the chance extremes of villages
    would otherwise drown every real cluster.

    Parameters
    ----------
    {options}

    Returns
    -------
    GeoDataFrame
        With ``local_i``, ``p_value``, ``q_value`` and ``cluster``. The global test is in ``statistics()``.
    """
    values = _values_to_test(frame, column)
    on_scores = column is None and values.name == "tfr_indirect" and "exposure" in computed(frame)
    links = graph_for(frame, values.dropna().index, graph, islands)
    tested = _record_global_tests(frame, values, on_scores, links, permutations, seed)
    local = spatial.local_moran(tested, links, permutations=permutations, alpha=alpha, seed=seed)
    journal.remember(seed=seed, permutations=permutations, alpha=alpha)
    columns = local.frame.rename(columns={"value": "z_value", "lag": "z_lag"}).assign(tested=local.tested)
    if on_scores:
        journal.note("Clusters are found on rate_score: the unsmoothed TFR, scaled by its chance error.")
        columns.insert(0, "rate_score", tested)
    return Outcome(columns, {"column": None if on_scores else values.name})
