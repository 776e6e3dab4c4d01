"""Tests of spatial pattern."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from geofert import spatial
from geofert.analyses.inputs.frames import first_present
from geofert.analyses.inputs.neighbours import Neighbours, on_codes, weights_for
from geofert.analyses.options import documented
from geofert.analyses.patterns.levels import with_levels
from geofert.analyses.patterns.tested import (
    MARRIED,
    UNSMOOTHED,
    Tested,
    has_counts,
    in_year,
    rows_of,
    to_test,
    variable,
    warn_of_smoothing,
)
from geofert.analyses.rates.indirect_tfr import indirect_tfr
from geofert.messages import InputError, Message, ModelError, Topic, journal, require_choice
from geofert.spatial import association
from geofert.spatial.autocorrelation import against_equal_rates
from geofert.table.columns import ages_of, names_by_age
from geofert.table.frames import by_code
from geofert.tracking.fingerprints import LATEST_YEAR, SHAPES
from geofert.tracking.ledger import Outcome
from geofert.tracking.record import Entry, decoded
from geofert.tracking.steps import resumed, step

if TYPE_CHECKING:
    from libpysal.graph import Graph

_GLOBAL_PERMUTATIONS = 9_999
_WEIGHTING = ("graph", "islands", "band", "kernel")


def _with_a_measure(frame: pd.DataFrame, column: str | None) -> pd.DataFrame:
    """The frame with a raw TFR, if that is to be tested and only its counts are there."""
    if "tfr_indirect" in frame or "births" not in frame or not ages_of(frame, "women"):
        return frame
    chosen = column or first_present(by_code(frame), *UNSMOOTHED)
    return indirect_tfr(frame) if chosen in (None, "tfr_indirect") else frame


def _moran(tested: Tested, weights: Graph, permutations: int, draws: int, seed: int) -> spatial.Moran:
    """Moran's I by permutation, and that of a raw TFR against ``draws`` of simulated births."""
    test = spatial.moran(tested.values, weights, permutations=permutations, seed=seed)
    if tested.counted is None:
        return test
    return against_equal_rates(
        test, tested.counted["births"], tested.counted["exposure"], weights, draws, seed
    )


def _to_permute(tested: Tested, column: str | None) -> pd.Series:
    """The values for a test that takes every area to be as noisy as any other."""
    return tested.values if column else tested.scores()


def _warn_if_raw(values: pd.Series) -> None:
    if values.name == "tfr_indirect":
        journal.warn(
            "This test takes the noise of small areas in tfr_indirect for pattern. "
            "Name no column, and the raw TFR is scaled by its chance error.",
            Topic.PATTERN,
        )


@documented("testing", "neighbours", "weighting")
def moran(
    frame: pd.DataFrame,
    column: str | None = None,
    *,
    graph: Neighbours | None = None,
    islands: str = "nearest",
    band: float | None = None,
    kernel: str | None = None,
    year: int | None = None,
    statistic: str = "moran",
    against: str | None = None,
    permutations: int = _GLOBAL_PERMUTATIONS,
    seed: int = 0,
) -> spatial.Moran:
    """Test whether neighbouring areas resemble each other, by Moran's I or Geary's C.

    Moran's I of a raw TFR gets its p-value from births simulated under equal rates. Geary's C and
    bivariate Moran's I take it as ``rate_score``, unless it is named.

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
    if statistic == "getis-ord":
        raise InputError("Getis-Ord G* has a value for each area. Call clusters(statistic='getis-ord').")
    require_choice("statistic", statistic, ("moran", "geary"))
    if against and statistic != "moran":
        raise InputError("Only Moran's I has a bivariate form. Leave out against, or the statistic.")
    with resumed(_with_a_measure(frame, column)) as areas:
        tested = to_test(areas, column, year)
        warn_of_smoothing(tested.values.name)
        weighting: dict[str, Any] = {"graph": on_codes(graph, frame.index, areas), "islands": islands}
        weighting |= {"band": band, "kernel": kernel}
        if against:
            other = variable(rows_of(areas, year), against)
            test = _bivariate(areas, _to_permute(tested, column), other, weighting, permutations, seed)
        elif statistic == "geary":
            weights = weights_for(areas, tested.values.dropna().index, **weighting)
            test = _geary(_to_permute(tested, column), weights, permutations, seed)
        else:
            weights = weights_for(areas, tested.values.dropna().index, **weighting)
            test = _moran(tested, weights, permutations, permutations, seed)
        return replace(test, _period=tested.period)


def _geary(values: pd.Series, weights: Graph, permutations: int, seed: int) -> spatial.Moran:
    _warn_if_raw(values)
    return association.geary(values, weights, permutations, seed)


def _bivariate(
    frame: pd.DataFrame,
    values: pd.Series,
    other: pd.Series,
    weighting: Mapping[str, Any],
    permutations: int,
    seed: int,
) -> spatial.Moran:
    """Islands are found among the areas that have both values."""
    with journal.recording(journal.Journal()):
        weights = weights_for(frame, values.index[values.notna() & other.notna()], **weighting)
    journal.note(
        "Bivariate Moran's I shows no influence of neighbours: two patterned maps that agree "
        "within each area are enough to make it significant."
    )
    return association.bivariate_moran(values, other, weights, permutations, seed)


def _record_global_tests(frame: pd.DataFrame, tested: Tested, options: Mapping[str, Any]) -> Graph:
    """Record the tests of the whole map that the options of a step ask for, and return their weights."""
    weighting = {name: options[name] for name in _WEIGHTING if name in options}
    weights = weights_for(frame, tested.values.dropna().index, **weighting)
    draws = min(options.get("permutations") or _GLOBAL_PERMUTATIONS, _GLOBAL_PERMUTATIONS)
    seed = options.get("seed", 0)
    values = _to_permute(tested, options.get("column"))
    tests = [("moran", _moran(tested, weights, draws if tested.counted is None else 0, draws, seed))]
    if values.name != tested.values.name:
        tests.append(("moran", spatial.moran(values, weights, permutations=0)))
    if options.get("statistic") == "geary":
        tests.append(("geary", _geary(values, weights, draws, seed)))
    if options.get("against"):
        other = variable(rows_of(frame, options.get("year")), options["against"])
        tests.append(("moran_bivariate", _bivariate(frame, values, other, weighting, draws, seed)))
    journal.current().add_statistics(pd.concat(test.statistics(model) for model, test in tests))
    lines = (f"{replace(test, _period=tested.period).summary()}." for _, test in tests)
    journal.summarise("moran", "\n".join(lines))
    return weights


def _retest(areas: pd.DataFrame, entry: Entry) -> None:
    """The global tests of just these rows, where the record can repeat them."""
    options = decoded(entry.options, areas) if entry.repeatable else None
    if options is None or not (options.get("column") or has_counts(areas)):
        return
    with suppress(InputError, ModelError):
        _record_global_tests(areas, to_test(areas, options.get("column"), options.get("year")), options)


def _describe_clusters(areas: pd.DataFrame, entry: Entry) -> None:
    if not {"cluster", "tested"} <= set(areas) or areas["tested"].isna().all():
        return
    rows = areas[areas["tested"].notna()]
    found = spatial.LocalMoran(rows["tested"].iloc[0], entry.options.get("alpha", 0.05), rows)
    lines = [f"{found.summary()}."]
    if "hot_spot" in entry.wrote and "hot_spot" in rows:
        sizes = ", ".join(f"{size:,} {name}" for name, size in rows["hot_spot"].value_counts().items())
        lines.append(Message("Getis-Ord G* of {tested}: {sizes}.", tested=found.tested, sizes=sizes))
    journal.summarise("clusters", "\n".join(lines))


def _cluster_reads(frame: pd.DataFrame, options: Mapping[str, Any]) -> list[str]:
    column = options.get("column")
    names = [column] if column not in (None, "tfr_indirect") else ["tfr_indirect", "births", "exposure"]
    names += filter(None, [options.get("against")])
    if MARRIED in names:
        names += names_by_age(frame, "women", "married")
    if options.get("year") is not None:
        return ["year", SHAPES, *names]
    return [LATEST_YEAR, SHAPES, *names]


@step(
    "clusters",
    Message("Moran's I", Topic.PATTERN),
    _cluster_reads,
    describe=_describe_clusters,
    retest=_retest,
)
def local_tests(
    frame: pd.DataFrame,
    column: str | None = None,
    *,
    year: int | None = None,
    statistic: str = "moran",
    permutations: int | None = None,
    alpha: float = 0.05,
    seed: int = 0,
    **others: Any,
) -> Outcome:
    """The tests of :func:`clusters`, without the levels. ``others`` are ``against`` and the weighting."""
    require_choice("statistic", statistic, ("moran", "geary", "getis-ord"))
    tested = to_test(frame, column, year)
    warn_of_smoothing(tested.values.name)
    options = {"column": column, "year": year, "statistic": statistic, "permutations": permutations}
    weights = _record_global_tests(frame, tested, options | {"seed": seed} | others)
    values = _to_permute(tested, column)
    local = spatial.local_moran(values, weights, permutations=permutations, alpha=alpha, seed=seed)
    journal.remember(seed=seed, permutations=permutations or "all", alpha=alpha)
    columns = local.frame.rename(columns={"value": "z_value", "lag": "z_lag"}).assign(tested=local.tested)
    if statistic == "getis-ord":
        _warn_if_raw(values)
        columns = columns.join(association.getis_ord(values, weights, alpha))
    if tested.period:
        journal.note(
            "Moran's I pools the births of {period}. Name a year to test it alone.", period=tested.period
        )
        columns["cluster_since"] = tested.years[0]
    on_scores = values.name != tested.values.name
    if on_scores:
        journal.note("Clusters are found on rate_score: the unsmoothed TFR, scaled by its chance error.")
        columns.insert(0, "rate_score", values)
    return Outcome(in_year(frame, columns, year), {"column": None if on_scores else values.name})


@documented("testing", "neighbours", "weighting")
def clusters(
    frame: pd.DataFrame,
    column: str | None = None,
    *,
    graph: Neighbours | None = None,
    islands: str = "nearest",
    band: float | None = None,
    kernel: str | None = None,
    year: int | None = None,
    statistic: str = "moran",
    against: str | None = None,
    permutations: int | None = None,
    alpha: float = 0.05,
    seed: int = 0,
) -> pd.DataFrame:
    """Add each area's level of fertility and its zone, and its local Moran's I and cluster.

    The level comes from the smoother's ``prob_above``. Without that, the default model is fitted for it;
    without births there is none. Unless a column is named, clusters are of the raw TFR as ``rate_score``:
    the chance extremes of villages would otherwise drown every real one.

    Parameters
    ----------
    {options}

    Returns
    -------
    GeoDataFrame
        With ``level``, ``zone``, ``local_i``, ``p_value``, ``q_value``, ``cluster`` and ``cluster_tier``,
        on the rows of the chosen or the latest year. The global tests are in ``statistics()``.

    Examples
    --------
    >>> from geofert.simulation import grid, simulate
    >>> towns = simulate(grid(100)).fertility.indirect_tfr("japan").fertility.clusters()
    >>> sorted(towns["level"].unique())
    ['Above', 'Below', 'Unclear']
    """
    measured = _with_a_measure(frame, column)
    # The first step indexes the rows by code, so a graph by the caller's index is translated before it.
    graph = on_codes(graph, frame.index, by_code(frame))
    options: dict[str, Any] = {
        "graph": graph,
        "islands": islands,
        "band": band,
        "kernel": kernel,
        "year": year,
    }
    options |= {"statistic": statistic, "against": against, "permutations": permutations}
    tested = local_tests(measured, column, **options, alpha=alpha, seed=seed)
    return with_levels(tested, graph=graph, islands=islands, year=year)
