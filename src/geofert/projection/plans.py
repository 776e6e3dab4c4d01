"""The steps that a projection takes, by the default method or by one of the paper's measures."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from geofert.messages import InputError, journal, listing
from geofert.projection.assumptions import UPHEAVAL, Smoother, base_period_step, smoothed_events
from geofert.projection.blend import intervals
from geofert.projection.blend.childbearing import Scenario, as_steps, usual_schedule
from geofert.projection.blend.model import Blend, mothers_of
from geofert.projection.blend.signals import Peers, sources
from geofert.projection.components import OUTCOMES, Fertility, Step, outcomes, ratio
from geofert.projection.counts import Counts
from geofert.projection.history import STEP
from geofert.spatial.links import links_among
from geofert.table.columns import regions_of

if TYPE_CHECKING:
    from geofert.spatial.links import GraphLike


def _no_intervals(people: np.ndarray, _steps: int) -> np.ndarray:
    return np.full((len(people), len(OUTCOMES)), np.nan)


@dataclass(frozen=True)
class Plan:
    """``rules`` flags areas. ``half_widths`` takes the people after so many steps."""

    measure: Fertility
    steps: list[Step]
    rules: pd.DataFrame
    fastest_growth: float | None = None
    half_widths: Callable[[np.ndarray, int], np.ndarray] = _no_intervals


def repeated(measure: Fertility, base_year: int, count: int, smoother: Smoother | None) -> Plan:
    """The paper's way: the last five years, again and again."""
    try:
        measure.observed(base_year - STEP)
    except InputError as error:
        raise InputError(
            "{name} cannot be used because {error}. Add them, or use CWR.",
            name=measure.name.upper(),
            error=error,
        ) from error
    step, growth, rules = base_period_step(measure, base_year, smoother)
    journal.note("The paper's measures have no intervals. The default method, blend, has.")
    return Plan(measure, [step] * count, rules, fastest_growth=UPHEAVAL * max(growth, 1))


def blended(
    measure: Fertility,
    population: pd.DataFrame,
    count: int,
    *,
    graph: GraphLike | None,
    smoother: Smoother | None,
    scenario: Scenario,
    level: int,
) -> Plan:
    """The default method, from every period that the table offers."""
    history = measure.history
    if measure.standard is None:
        measure = replace(measure, standard=usual_schedule(measure.ages))
        journal.note("Without a standard, mothers are taken to be about 30. Give yours with --standard FILE.")
    counts = Counts.behind(history, population)
    periods = (f"{start}-{start + STEP}" for start in reversed(counts.starts))
    journal.note("The projection rests on {periods}.", periods=listing(periods))
    mothers = mothers_of(measure, counts.starts)
    links = None if graph is None else links_among(graph, history.areas.index)
    peers = Peers(regions_of(history.areas), links)
    evidence = counts if smoother is None else _smoothed(counts, mothers, history.areas, smoother)
    blend = replace(Blend.of(evidence, mothers, peers), people=history.people[counts.base_year])
    steps = as_steps(blend, list(blend.moves(count)), measure, counts.base_year)
    is_empty = ~blend.people.any(axis=(1, 2))
    rules = pd.DataFrame({"upheaval": blend.signals.is_unsettled | is_empty}, history.areas.index)
    if scenario:
        journal.note(
            "This is a scenario, not a forecast, and has no intervals: {scenario}.", scenario=scenario
        )
        return Plan(measure, scenario.applied(steps, blend, measure, counts.base_year), rules)
    past = intervals.usable(list(intervals.trials(counts, mothers, peers)))

    def half_widths(people: np.ndarray, steps: int) -> np.ndarray:
        if not steps:
            return np.zeros((len(people), len(OUTCOMES)))
        return intervals.half_widths(blend, outcomes(people), steps, past, level)

    return Plan(measure, steps, rules, half_widths=half_widths)


def _smoothed(
    counts: Counts, mothers: dict[int, np.ndarray], areas: pd.DataFrame, smoother: Smoother
) -> Counts:
    """The counts with the base year's children under 5 as the smoother has them."""
    start = counts.starts[0]
    people = counts.people[counts.base_year].copy()
    women = sources(counts.people[start], people, mothers[start])[:, :1, 0]
    children = people[..., 0].sum(axis=1, keepdims=True)
    smoothed = smoothed_events(children, women, areas, smoother)
    people[..., 0] = smoothed * ratio(people[..., 0], children, 0.5)
    return Counts(counts.people | {counts.base_year: people}, counts.starts)
