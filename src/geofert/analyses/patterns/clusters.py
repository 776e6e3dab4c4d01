"""Tests of spatial pattern: Moran's I of the whole map, and the clusters of local Moran's I.

``geofert.spatial`` has the statistics. Here the values and weights are chosen, and the results recorded.
"""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from geofert import spatial
from geofert.analyses import options as shared
from geofert.analyses.declaration import Arguments, Column, Command, Job, Layer, Outcome, analysis
from geofert.analyses.inputs.frames import UNSMOOTHED, first_present, tally
from geofert.analyses.inputs.neighbours import Neighbours, on_codes, weights_for
from geofert.analyses.options import Option, group, only, output
from geofert.analyses.patterns.levels import with_levels
from geofert.analyses.patterns.tested import MARRIED, Tested, has_counts, in_year, rows_of, to_test, variable
from geofert.analyses.rates import indirect_tfr as raw
from geofert.analyses.rates.anchor import ANCHORING
from geofert.messages import InputError, Message, ModelError, Topic, joined, journal, require_choice
from geofert.spatial import association
from geofert.spatial.autocorrelation import against_equal_rates
from geofert.table.columns import names_by_age
from geofert.table.frames import by_code
from geofert.table.results import column_label
from geofert.tracking import LATEST_YEAR, SHAPES, Entry, brought_up_to_date, decoded

if TYPE_CHECKING:
    from libpysal.graph import Graph


_OF_RAW_TFR = ("tfr_indirect", "births", "exposure", "basis", "basis_factor", "set_aside")
_GLOBAL_PERMUTATIONS = 9_999
_WEIGHTING = ("graph", "islands", "band", "kernel")


TESTING = group(
    "testing",
    Option("column", "The column to test; by default the raw TFR.", flag="--variable"),
    Option(
        "year",
        "The one year to test. By default the raw TFR pools a panel's years, "
        "and levels and any named column are of the latest.",
        None,
    ),
    Option(
        "statistic",
        "Moran's I, or also Geary's C of the whole map or each area's Getis-Ord G*.",
        choices=("moran", "geary", "getis-ord"),
        default="moran",
    ),
    Option(
        "against",
        "The neighbours' column for bivariate Moran's I, such as proportion_married.",
        metavar="COLUMN",
    ),
    Option(
        "permutations",
        "Random draws for the tests. By default, local tests count every permutation where they can.",
        int,
        limits=(1, 999_999),
    ),
    Option("alpha", "The false-discovery rate.", float, default="0.05"),
    in_run=False,
)
WEIGHTING = group(
    "weighting",
    Option("band", "Test with the areas whose centroids are within this distance.", float, metavar="METRES"),
    Option(
        "kernel",
        "Weight by distance, within the band or else over the nearest areas (by default 8).",
        choices=("triangular", "parabolic", "bisquare", "gaussian"),
        metavar="KERNEL",
    ),
    Option("graph", "Your own weights, from a GAL or GWT file of the areas' codes.", Path, "--weights"),
    in_run=False,
)
_OPTIONS = [*TESTING, shared.SEED, *shared.NEIGHBOURS, *WEIGHTING]
COLUMNS = [
    Column("hot_spot", "Hot and cold spots (Getis-Ord G*)", "ホットスポット（Getis-Ord G*）", map="hot_spot"),
    Column("g_star", "Getis-Ord G*"),
    Column("g_star_z", "z-score of G*", "G*のz値"),
    Column("g_star_p", "p-value of G* (two-sided)", "G*のp値（両側）"),
    Column("cluster_tier", "Clusters in two tiers", "集積（2段階）", map="cluster_tier"),
    Column("cluster", "Clusters", "集積", map="cluster"),
    Column("cluster_since", "First year pooled", "合算の開始年"),
    Column("tested", "Column tested", "検定した列"),
    Column("local_i", "Local Moran's I", "ローカル・モランのI"),
    Column("p_value", "p-value (two-sided)", "p値（両側）"),
    Column("q_value", "p-value adjusted for false discovery", "偽発見率で調整したp値"),
    Column("z_value", "Standardized value", "標準化した値"),
    Column("z_lag", "Neighbours' mean", "近隣の平均"),
    Column(
        "rate_score",
        "Raw TFR scaled by its chance error",
        "偶然変動の大きさで標準化した合計特殊出生率",
        layers=["fertility"],
    ),
]


def _needs(frame: pd.DataFrame, arguments: Arguments) -> list[str]:
    """The raw TFR, if that is to be tested and only its counts are there."""
    if "tfr_indirect" in frame or not raw.has_births_and_women(frame):
        return []
    chosen = arguments.get("column") or first_present(frame, *UNSMOOTHED)
    return ["indirect_tfr"] if chosen in (None, "tfr_indirect") else []


def _moran(tested: Tested, weights: Graph, permutations: int, draws: int, seed: int) -> spatial.Moran:
    """Moran's I by permutation, and that of a raw TFR against ``draws`` of simulated births."""
    test = spatial.moran(tested.values, weights, permutations=permutations, seed=seed)
    if tested.counted is None:
        return test
    births, exposure = tested.counted["births"], tested.counted["exposure"]
    return against_equal_rates(test, births, exposure, weights, draws, seed)


def _to_permute(tested: Tested, column: str | None) -> pd.Series:
    """The values for a test that takes every area to be as noisy as any other."""
    return tested.values if column else tested.scores()


def _warn_if_smoothed(column: object) -> None:
    if column == "tfr":
        journal.warn(
            "Moran's I is of the table's own tfr. If that was smoothed, as published ones are, "
            "it is too high.",
            Topic.PATTERN,
        )
    if column in ("tfr_smoothed", "tfr_comparable"):
        journal.warn(
            "A smoothed map is autocorrelated by construction. Test tfr_indirect to learn about the data.",
            Topic.PATTERN,
        )


def _warn_if_raw(values: pd.Series) -> None:
    if values.name == "tfr_indirect":
        journal.warn(
            "This test takes the noise of small areas in tfr_indirect for pattern. "
            "Name no column, and the raw TFR is scaled by its chance error.",
            Topic.PATTERN,
        )


@analysis(options=_OPTIONS)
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
    needs = raw.indirect_tfr.ensure if _needs(by_code(frame), {"column": column}) else None
    with brought_up_to_date(frame, needs) as areas:
        tested = to_test(areas, column, year)
        _warn_if_smoothed(tested.values.name)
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
    summaries = [replace(test, _period=tested.period).summary() for _, test in tests]
    lines = [Message("{sentence}.", sentence=summary) for summary in summaries]
    journal.summarise("moran", joined(lines, "\n"))
    return weights


def _retest(areas: pd.DataFrame, entry: Entry) -> None:
    """The global tests of just these rows, where the record can repeat them."""
    options = decoded(entry.options, areas) if entry.repeatable else None
    if options is None or not (options.get("column") or has_counts(areas)):
        return
    with suppress(InputError, ModelError):
        _record_global_tests(areas, to_test(areas, options.get("column"), options.get("year")), options)


def _summary(areas: pd.DataFrame, entry: Entry) -> str | None:
    if not {"cluster", "tested"} <= set(areas) or areas["tested"].isna().all():
        return None
    rows = areas[areas["tested"].notna()]
    found = spatial.LocalMoran(rows["tested"].iloc[0], entry.options.get("alpha", 0.05), rows)
    lines = [Message("{sentence}.", sentence=found.summary())]
    if "hot_spot" in entry.wrote and "hot_spot" in rows:
        sizes = tally(rows["hot_spot"].value_counts())
        lines.append(
            Message("Getis-Ord G* of {tested}: {sizes}.", tested=column_label(found.tested), sizes=sizes)
        )
    return joined(lines, "\n")


def _reads(frame: pd.DataFrame, options: Mapping[str, Any]) -> list[str]:
    column = options.get("column")
    names = [column] if column not in (None, "tfr_indirect") else [*_OF_RAW_TFR]
    names += filter(None, [options.get("against")])
    if MARRIED in names:
        names += names_by_age(frame, "women", "married")
    return [LATEST_YEAR if options.get("year") is None else "year", SHAPES, *names]


def _command(job: Job) -> None:
    if "graph" in job.given(WEIGHTING) and job.given(shared.NEIGHBOURS):
        raise InputError("--weights settles who the neighbours are. Leave out the other options for them.")
    frame = job.read()
    job.progress(clusters.progress)
    standardizing = job.given(_STANDARDIZING)
    column = job.given(TESTING).get("column")
    is_there = column in frame or raw.has_raw_tfr(frame, {})
    wants_raw = column in (None, "tfr_indirect") and raw.has_births_and_women(frame)
    if raw.insists_on_basis(frame, standardizing) or (wants_raw and (standardizing or not is_there)):
        frame = raw.indirect_tfr(frame, **standardizing)
    job.write(clusters(frame, **job.arguments(clusters, frame)))


_OUTPUT = output("A .gpkg, .csv or .xlsx file for the clusters.", ".gpkg", ".csv", ".xlsx", required=False)
_STANDARDIZING = [*only(shared.STANDARDIZING, "standard", "basis"), raw.TRUST]
_COMMAND = Command(
    "moran",
    "Test for spatial pattern, and find levels, zones and clusters.\n\n"
    "Several years are pooled for the tests; --year takes one alone.",
    _command,
    [*shared.INPUT, *ANCHORING, *_OPTIONS, *_STANDARDIZING, _OUTPUT, *shared.WRITING, *shared.MAPPING],
    shown="clusters",
)


@analysis(
    Message("Moran's I", Topic.PATTERN),
    reads=_reads,
    needs=_needs,
    options=_OPTIONS,
    columns=COLUMNS,
    layers=[Layer("clusters", "Clusters", "集積", rank=10)],
    summary=_summary,
    order=85,
    when=lambda *_: True,
    progress=Message("Testing for spatial pattern"),
    then=with_levels,
    command=_COMMAND,
    tracking={"retest": _retest},
)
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
) -> Outcome:
    """Add each area's level of fertility and its zone, and its local Moran's I and cluster.

    The level comes from the smoothed TFR. If the frame has none, the default model is fitted for it;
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
    require_choice("statistic", statistic, ("moran", "geary", "getis-ord"))
    tested = to_test(frame, column, year)
    _warn_if_smoothed(tested.values.name)
    options: dict[str, Any] = {"graph": graph, "islands": islands, "band": band, "kernel": kernel}
    options |= {"column": column, "year": year, "statistic": statistic, "against": against}
    weights = _record_global_tests(frame, tested, options | {"permutations": permutations, "seed": seed})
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
