"""A step's assumptions from the base period, steadied in small and unsettled areas."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from geofert.estimators.inputs import Values, aligned
from geofert.messages import Message, ModelError
from geofert.projection.components import Fertility, Step, cohorts, ratio
from geofert.projection.history import STEP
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
