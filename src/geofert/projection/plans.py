"""What each step of a projection assumes: by one of the paper's measures, or by the blend.

Yamauchi (2014) repeats the cohort change ratios and the fertility of the last five years. That paper
projects prefectures, so three rules are added here for villages:

- **thin cohorts:** a ratio that rests on n < 20 people or births is (n / 20) · own + (1 − n / 20) · region's.
- **upheaval:** an area that grew or shrank by a factor over 1.25 against all areas takes its region's ratios.
- **growth capped:** no area grows by more than that factor in a step, beyond any growth of all areas.

Both limits are set by hand.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from geofert.messages import InputError, Message, ModelError, journal, listing
from geofert.projection.blend import intervals
from geofert.projection.blend.childbearing import Scenario, as_steps, usual_schedule
from geofert.projection.blend.model import Blend, schedules_at_end
from geofert.projection.blend.predictors import Peers, origins_of
from geofert.projection.components import Fertility, Step, cohorts, ratio, region_sums
from geofert.projection.history import STEP, Counts
from geofert.spatial.links import GraphLike, links_among
from geofert.table.columns import area_names, regions_of
from geofert.table.values import Values, for_index

THIN = 20  # people, or births
UPHEAVAL = 1.25  # an area's growth in one step, over that of all areas

Smoother = Callable[[pd.DataFrame], Values]


class Plan(NamedTuple):
    """The steps to take, and what goes with them."""

    measure: Fertility
    steps: list[Step]
    rules: pd.DataFrame  # whether each rule touched each area
    fastest_growth: float | None = None  # as a factor in one step
    half_widths: Callable[[np.ndarray, int], np.ndarray] | None = None  # of the outcomes after so many steps


def repeated(measure: Fertility, base_year: int, levels: np.ndarray, smoother: Smoother | None) -> Plan:
    """The paper's way: the last five years, again and again."""
    history = measure.history
    start = base_year - STEP
    try:
        events, base = measure.observed(start)
    except InputError as error:
        name = measure.name.upper()
        raise InputError(
            "{name} cannot be used because {error}. Add them, or use CWR.", name=name, error=error
        ) from error
    before, after = history.ends(start)
    growth = float(ratio(after.sum(), before.sum(), 1))
    relative = ratio(after.sum(axis=(1, 2)), growth * before.sum(axis=(1, 2)))
    had_upheaval = (relative > UPHEAVAL) | (relative < 1 / UPHEAVAL)
    steadied = partial(_steadied, regions=regions_of(history.areas), had_upheaval=had_upheaval)

    cohort_change = steadied(after[..., 1:], cohorts(before), cohorts(before))
    women = measure.women(before, after)
    women = women if measure.name == "asbr" else women.sum(axis=1, keepdims=True)
    smoothed = _smoothed_events(events, base, history.areas, smoother) if smoother else events
    children = after[..., 0]
    born = events.sum(axis=1)
    children_per_event = np.ones(len(born))
    if measure.name != "cwr":
        # The area's own children over its own births would cancel the births. Children under 5 have had
        # half a step to move, at the rate of those who turned 5-9.
        moved = np.sqrt(cohort_change[..., 0].mean(axis=1))
        children_per_event = moved * ratio(children.sum(), born @ moved)
    sex_shares = ratio(children.sum(axis=0), children.sum(), 0.5)
    fertility = steadied(smoothed, base, women)
    step = Step(cohort_change, fertility, children_per_event[:, None] * sex_shares, start)

    is_thin = (cohorts(before) < THIN).any(axis=(1, 2)) | (women < THIN).any(axis=1) | (born < THIN)
    rules = pd.DataFrame({"thin cohorts": is_thin, "upheaval": had_upheaval}, history.areas.index)
    journal.note("The paper's measures have no intervals. The default method, blend, has.")
    steps = [replace(step, fertility=fertility * level) for level in levels]
    return Plan(measure, steps, rules, fastest_growth=UPHEAVAL * max(growth, 1))


def _steadied(
    events: np.ndarray, base: np.ndarray, people: np.ndarray, regions: np.ndarray, had_upheaval: np.ndarray
) -> np.ndarray:
    """events / base, as if a group of under THIN ``people`` were topped up with its region's."""
    is_settled = ~had_upheaval.reshape(-1, *[1] * (events.ndim - 1))
    of_regions = [region_sums(values * is_settled, regions) for values in (events, base, people)]
    steady = ratio(events.sum(axis=0), base.sum(axis=0))
    # Each region leans on all areas, and then each area on its region.
    for numerator, denominator, size in (of_regions, (events, base, people * is_settled)):
        weight = np.minimum(size / THIN, 1)
        steady = weight * ratio(numerator, denominator) + (1 - weight) * steady
    return steady


def blended(
    measure: Fertility,
    population: pd.DataFrame,
    levels: np.ndarray,
    *,
    graph: GraphLike | None,
    smoother: Smoother | None,
    scenario: Scenario,
    level: int,
    yearly: np.ndarray | None,
    headline: pd.DataFrame | None,
) -> Plan:
    """The default method, from every period that the table offers."""
    history = measure.history
    if measure.standard is None:
        measure = replace(measure, standard=usual_schedule(measure.ages))
        journal.note("Without a standard, mothers are taken to be about 30. Give yours with --standard FILE.")
    counts = Counts.behind(history, population)
    periods = (f"{start}-{start + STEP}" for start in reversed(counts.starts))
    journal.note("The projection rests on {periods}.", periods=listing(periods))
    schedules = schedules_at_end(measure, counts.starts)
    links = None if graph is None else links_among(graph, history.areas.index)
    peers = Peers(regions_of(history.areas), links)
    evidence = counts if smoother is None else _smoothed_children(counts, schedules, history.areas, smoother)
    blend = Blend.of(evidence, schedules, peers)._replace(people=history.people[counts.base_year])
    steps = as_steps(blend, levels, measure, counts.base_year, yearly)
    is_empty = ~blend.people.any(axis=(1, 2))
    rules = pd.DataFrame({"upheaval": blend.predictors.had_upheaval | is_empty}, history.areas.index)
    before, after = (people.sum(axis=(1, 2)) for people in history.ends(counts.starts[0]))
    is_booming = blend.predictors.had_upheaval & (after * before.sum() > before * after.sum())
    if is_booming.any():
        journal.warn(
            "{areas} grew too fast in the last five years for that to go on, so their people and births are "
            "projected mostly from areas like them. If it does go on, expect more.",
            areas=area_names(history.areas, is_booming),
        )
    if scenario:
        journal.note("This is a scenario, not a forecast, and has no intervals: {what}.", what=scenario)
        steps, is_above = scenario.applied(steps, blend, measure, counts.base_year, headline)
        if headline is not None and "tfr" in headline and is_above.any():
            rules["target above trend"] = is_above
            journal.warn(
                "In {areas} the target is below today's TFR, but without it the TFR is projected to fall "
                "further still. So the scenario has fewer births than today's TFR would give, and more than "
                "the projection. The column adjusted flags them.",
                areas=area_names(history.areas, is_above),
            )
        return Plan(measure, steps, rules)
    past = intervals.usable(list(intervals.trials(counts, schedules, peers)))
    return Plan(measure, steps, rules, half_widths=partial(intervals.half_widths, blend, past, level))


def _smoothed_children(
    counts: Counts, schedules: dict[int, np.ndarray], areas: pd.DataFrame, smoother: Smoother
) -> Counts:
    """The counts with the base year's children under 5 as the smoother has them."""
    start = counts.starts[0]
    people = counts.people[counts.base_year].copy()
    women = origins_of(counts.people[start], people, schedules[start])[:, :1, 0]
    children = people[..., 0].sum(axis=1, keepdims=True)
    smoothed = _smoothed_events(children, women, areas, smoother)
    people[..., 0] = smoothed * ratio(people[..., 0], children, 0.5)
    return Counts(counts.people | {counts.base_year: people}, counts.starts)


def _smoothed_events(
    events: np.ndarray, base: np.ndarray, areas: pd.DataFrame, smoother: Smoother
) -> np.ndarray:
    """The events of each part, such as an age of mother, as the smoother has them."""
    smoothed = events.copy()
    for part in np.flatnonzero(events.any(axis=0)):
        exposure = base[:, part] * events[:, part].sum() / base[:, part].sum()
        table = areas.assign(births=events[:, part], exposure=exposure)
        ratios = for_index(smoother(table), areas.index, Message("smoother's result")).to_numpy()
        lacking = np.isnan(ratios) & (exposure > 0)
        if lacking.any():
            raise ModelError(
                "The smoother gave no ratio for {areas}. Make it return one for each area.",
                areas=area_names(areas, lacking),
            )
        smoothed[:, part] = np.where(exposure > 0, ratios * exposure, 0)
    return smoothed
