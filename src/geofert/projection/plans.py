"""The steps that a projection takes, by the default method or by one of the paper's measures."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from geofert.estimators.inputs import Values, aligned
from geofert.messages import InputError, Message, ModelError, journal, listing
from geofert.projection.blend import intervals
from geofert.projection.blend.childbearing import Scenario, as_steps, usual_schedule
from geofert.projection.blend.model import Blend, mothers_of
from geofert.projection.blend.predictors import Peers, sources
from geofert.projection.components import OUTCOMES, Fertility, Step, cohorts, outcomes, ratio
from geofert.projection.history import STEP, Counts
from geofert.spatial.links import links_among
from geofert.table.columns import area_names, regions_of

THIN = 20  # people, or births
UPHEAVAL = 1.25  # an area's growth in one step, over that of all areas

Smoother = Callable[[pd.DataFrame], Values]


@dataclass(frozen=True)
class _Pools:
    """Each area's region, whose settled areas lend it their ratios."""

    regions: np.ndarray
    unsettled: np.ndarray

    def steadied(
        self, numerator: np.ndarray, denominator: np.ndarray, people: np.ndarray | None = None
    ) -> np.ndarray:
        """The ratio, as if a group of under THIN ``people`` were topped up with the region's."""
        people = denominator if people is None else people
        settled = ~self.unsettled.reshape(-1, *[1] * (numerator.ndim - 1))

        def of_regions(values: np.ndarray) -> np.ndarray:
            sums = np.zeros((self.regions.max() + 1, *numerator.shape[1:]))
            np.add.at(sums, self.regions, values * settled)
            return sums

        overall = ratio(numerator.sum(axis=0), denominator.sum(axis=0))
        regional = _blend(ratio(of_regions(numerator), of_regions(denominator)), overall, of_regions(people))
        return _blend(ratio(numerator, denominator), regional[self.regions], people * settled)


def _blend(own: np.ndarray, pooled: np.ndarray, people: np.ndarray) -> np.ndarray:
    weight = np.minimum(people / THIN, 1)
    return weight * own + (1 - weight) * pooled


def smoothed_events(
    events: np.ndarray, base: np.ndarray, areas: pd.DataFrame, smoother: Smoother
) -> np.ndarray:
    """The events of each part, such as an age of mother, as the smoother has them."""
    smoothed = events.copy()
    for part in np.flatnonzero(events.any(axis=0)):
        exposure = base[:, part] * events[:, part].sum() / base[:, part].sum()
        table = areas.assign(births=events[:, part], exposure=exposure)
        ratios = aligned(smoother(table), areas.index, Message("The smoother's result")).to_numpy()
        lacking = np.isnan(ratios) & (exposure > 0)
        if lacking.any():
            raise ModelError(
                "The smoother gave no ratio for {areas}. Make it return one for each area.",
                areas=area_names(areas, lacking),
            )
        smoothed[:, part] = np.where(exposure > 0, ratios * exposure, 0)
    return smoothed


def base_period_step(
    measure: Fertility, base_year: int, smoother: Smoother | None
) -> tuple[Step, float, pd.DataFrame]:
    """The step that repeats the last five years, their growth, and the areas that a rule touched."""
    history = measure.history
    start = base_year - STEP
    before = history.people[start]
    after = history.people[base_year]
    growth = float(ratio(after.sum(), before.sum(), 1))
    relative = ratio(after.sum(axis=(1, 2)), growth * before.sum(axis=(1, 2)))
    pools = _Pools(regions_of(history.areas), (relative > UPHEAVAL) | (relative < 1 / UPHEAVAL))

    events, base = measure.observed(start)
    women = measure.women(before, after)
    women = women if measure.name == "asbr" else women.sum(axis=1, keepdims=True)
    steady_events = smoothed_events(events, base, history.areas, smoother) if smoother else events
    children = after[..., 0]
    born = events.sum(axis=1)
    cohort_change = pools.steadied(after[..., 1:], cohorts(before))
    children_per_event = np.ones(len(born))
    if measure.name != "cwr":
        # The area's own children over its own births would cancel the births. Children under 5 have had
        # half a step to move, at the rate of those who turned 5-9.
        moved = np.sqrt(cohort_change[..., 0].mean(axis=1))
        children_per_event = moved * ratio(children.sum(), born @ moved)
    sex_shares = ratio(children.sum(axis=0), children.sum(), 0.5)
    step = Step(
        cohort_change=cohort_change,
        fertility=pools.steadied(steady_events, base, women),
        children_per_event=children_per_event[:, None] * sex_shares,
        schedule_year=start,
    )
    is_thin = (cohorts(before) < THIN).any(axis=(1, 2)) | (women < THIN).any(axis=1) | (born < THIN)
    rules = pd.DataFrame({"thin cohorts": is_thin, "upheaval": pools.unsettled}, history.areas.index)
    return step, growth, rules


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
