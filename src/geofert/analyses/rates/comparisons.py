"""Comparisons: of standards, of estimates with a reference, and of the smoothers' predictions."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from geofert import estimators, smoothing
from geofert.analyses.inputs.frames import first_present
from geofert.analyses.inputs.neighbours import Neighbours, graph_for, on_codes
from geofert.analyses.inputs.standards import StandardChoice, describe, loaded, resolve
from geofert.analyses.options import documented
from geofert.analyses.rates.indirect_tfr import needs_exposure
from geofert.estimators.comparison import StandardComparison
from geofert.messages import InputError
from geofert.smoothing.observed import has_data
from geofert.table.columns import counts, latest_year, numbers, years_of
from geofert.table.frames import require_linked_years
from geofert.tracking.steps import resumed

_ESTIMATES = ("tfr_indirect", "tfr_clipped", "tfr_smoothed", "tfr_direct", "tfr_age_bayes", "itfr", "xtfr")


@documented("validating", "neighbours")
def validate(
    frame: pd.DataFrame,
    *,
    graph: Neighbours | None = None,
    islands: str = "nearest",
    methods: Sequence[str] | None = None,
    year: int | None = None,
    forecast: bool = False,
    seed: int = 0,
    scored: Sequence[str] | None = None,
) -> smoothing.Validation:
    """Score the smoothers on births that they have not seen.

    Parameters
    ----------
    {options}

    Returns
    -------
    geofert.smoothing.Validation
        Each method's mean Poisson deviance; the lowest predicts best.
    """
    with resumed(frame, needs_exposure) as areas:
        require_linked_years(areas)
        links = graph_for(areas, areas.index[has_data(areas)], on_codes(graph, frame.index, areas), islands)
        return smoothing.validate(
            areas, links, methods=methods, year=year, forecast=forecast, seed=seed, scored=scored
        )


def compare_standards(
    frame: pd.DataFrame, standards: Sequence[StandardChoice] = ("national", "prefecture")
) -> StandardComparison:
    """Compare the latest year's TFR under several standards.

    Parameters
    ----------
    standards : sequence, default ('national', 'prefecture')
        Each as :meth:`indirect_tfr` takes it. The others are measured against the first.

    Returns
    -------
    StandardComparison
        With each area's TFRs in ``frame``, and their summary in ``table``.

    Examples
    --------
    >>> from geofert.simulation import grid, simulate
    >>> simulate(grid(9)).fertility.compare_standards(["japan", "own"]).table.index.tolist()
    ['japan', 'own']
    """
    with resumed(frame) as areas:
        latest = latest_year(areas)
        year = max(years_of(areas), default=None)
        names = [describe(choice) for choice in standards]
        schedules = {}
        for place, (name, choice) in enumerate(zip(names, standards, strict=True), start=1):
            distinct_name = name if names.count(name) == 1 else f"{name} {place}"
            schedules[distinct_name] = resolve(loaded(choice), latest, year)
        return estimators.compare_standards(latest, schedules)


def compare_by_size(frame: pd.DataFrame, reference: str | pd.Series = "tfr") -> pd.DataFrame:
    """Compare every estimate of the TFR that the frame has with a reference, by size class.

    Parameters
    ----------
    reference : str or Series, default 'tfr'
        The column of the reference TFR, or its values by code.

    Returns
    -------
    DataFrame
        For each size class and estimate, its distribution and its correlation with the reference.

    Examples
    --------
    >>> from geofert.simulation import grid, simulate
    >>> towns = simulate(grid(9)).fertility.indirect_tfr(standard="japan")
    >>> towns.fertility.compare_by_size("true_tfr").loc["all", "n"].to_dict()
    {'tfr_indirect': 9, 'reference': 9}
    """
    with resumed(frame) as areas:
        latest = latest_year(areas)
        values = numbers(latest, reference) if isinstance(reference, str) else reference
        own_name = getattr(values, "name", None)
        columns = [name for name in _ESTIMATES if first_present(latest, name) and name != own_name]
        if not columns:
            raise InputError("There is no estimate to compare. Estimate the TFR first.")
        return estimators.compare_by_size(pd.DataFrame(latest[columns]), values, counts(latest, "population"))
