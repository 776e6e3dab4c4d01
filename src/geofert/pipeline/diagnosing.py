"""Steps that test: spatial pattern, the smoothers' predictions, and the choice of standard."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from geofert import estimators, journal, smoothing, spatial
from geofert.columns import counts, latest_year, numbers, years_of
from geofert.errors import InputError
from geofert.estimators.comparison import StandardComparison
from geofert.pipeline.standards import StandardChoice, describe, resolve
from geofert.pipeline.steps import (
    GraphOrRule,
    first_present,
    graph_for,
    remember,
    resumed,
    step,
    with_columns,
)
from geofert.smoothing.observed import has_data
from geofert.spatial.autocorrelation import rate_scores

if TYPE_CHECKING:
    from libpysal.graph import Graph

UNSMOOTHED = ("tfr_indirect", "tfr_direct", "tfr", "tfr_parity", "xtfr", "cwr", "gfr", "cbr")
_ESTIMATES = ("tfr_indirect", "tfr_clipped", "tfr_smoothed", "tfr_direct", "tfr_age_bayes", "itfr", "xtfr")


def _tested(
    frame: pd.DataFrame, column: str | None, neighbours: GraphOrRule, islands: str
) -> tuple[pd.Series, Graph]:
    if column is None and first_present(frame, *UNSMOOTHED) == "tfr":
        journal.warn(
            "Moran's I is of the table's own tfr. If that was smoothed, as published ones are, "
            "it is too high."
        )
    if not (column := column or first_present(frame, *UNSMOOTHED)):
        raise InputError("There is no fertility measure to test. Estimate one first, or name a column.")
    if column == "tfr_smoothed":
        journal.warn(
            "A smoothed map is autocorrelated by construction. Test tfr_indirect to learn about the data."
        )
    values = numbers(latest_year(frame), column)
    return values, graph_for(frame, values.dropna().index, neighbours, islands)


def global_moran(
    frame: pd.DataFrame, column: str | None, neighbours: GraphOrRule, islands: str, **options: Any
) -> spatial.Moran:
    with resumed(frame) as areas:
        return spatial.moran(*_tested(areas, column, neighbours, islands), **options)


@step
def add_clusters(
    frame: pd.DataFrame,
    column: str | None = None,
    neighbours: GraphOrRule = None,
    islands: str = "nearest",
    permutations: int = 99_999,
    alpha: float = 0.05,
    seed: int = 0,
) -> pd.DataFrame:
    """Local Moran's I as columns, and the global one in the journal.

    Unless a column is named, a raw TFR is tested for clusters as ``rate_score``: the chance extremes of
    villages would otherwise drown every real cluster.
    """
    values, graph = _tested(frame, column, neighbours, islands)
    tested = [values]
    if column is None and values.name == "tfr_indirect" and "exposure" in frame:
        latest = latest_year(frame)
        tested.append(rate_scores(counts(latest, "births"), latest["exposure"]).rename("rate_score"))
        frame = with_columns(frame, tested[-1].to_frame())
        journal.note("Clusters are found on rate_score: the unsmoothed TFR, scaled by its chance error.")
    overall = [spatial.moran(values, graph, permutations=min(permutations, 9_999), seed=seed)]
    overall += [spatial.moran(scores, graph, permutations=0) for scores in tested[1:]]
    local = spatial.local_moran(tested[-1], graph, permutations=permutations, alpha=alpha, seed=seed)
    remember(seed=seed, permutations=permutations, alpha=alpha)
    record = journal.current()
    record.add_statistics(pd.concat(test.statistics() for test in overall))
    record.summaries["moran"] = ".\n".join([*(test.summary() for test in overall), f"{local.summary()}."])
    columns = local.frame.rename(columns={"value": "z_value", "lag": "z_lag"})
    return with_columns(frame, columns.assign(tested=local.tested))


def validate(
    frame: pd.DataFrame, neighbours: GraphOrRule, islands: str, **options: Any
) -> smoothing.Validation:
    with resumed(frame) as areas:
        return smoothing.validate(
            areas, graph_for(areas, areas.index[has_data(areas)], neighbours, islands), **options
        )


def compare_standards(frame: pd.DataFrame, standards: Sequence[StandardChoice]) -> StandardComparison:
    with resumed(frame) as areas:
        latest, year = latest_year(areas), max(years_of(areas), default=None)
        names = [describe(choice) for choice in standards]
        names = [name if names.count(name) == 1 else f"{name} {place}" for place, name in enumerate(names, 1)]
        return estimators.compare_standards(
            latest,
            {name: resolve(choice, latest, year) for name, choice in zip(names, standards, strict=True)},
        )


def compare_by_size(frame: pd.DataFrame, reference: str | pd.Series = "tfr") -> pd.DataFrame:
    """Every estimate of the TFR that the frame has, against a reference."""
    with resumed(frame) as areas:
        latest = latest_year(areas)
        values = numbers(latest, reference) if isinstance(reference, str) else reference
        columns = [name for name in _ESTIMATES if first_present(latest, name) and name != values.name]
        if not columns:
            raise InputError("There is no estimate to compare. Estimate the TFR first.")
        return estimators.compare_by_size(pd.DataFrame(latest[columns]), values, counts(latest, "population"))
