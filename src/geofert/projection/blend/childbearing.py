"""The births behind the blend's children, and the scenarios that change them.

The blend projects children aged 0-4. They have had half a step to move, so a step's births are::

    births = children aged 0-4 / (children per birth · √CCR from ages 0-4 to 5-9)

Children per birth are the survival 0.997 or, where births are given, the area's own ratio in the base
period, shrunk toward that of all areas. The root holds only for moves that are moderate and steady. So an
area's own ratio fades as the base period's |ln CCR| goes from 0.2 to 0.4: a new town's says nothing of later.

Where births are reconciled with the yearly forecast, each step's fertility is that which gives them, and the
children follow from the births. Later steps keep the last such factor.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from geofert.messages import InputError, Message, joined, journal
from geofert.projection.blend.model import Blend
from geofert.projection.components import Fertility, Step, cohorts, ratio
from geofert.projection.history import STEP
from geofert.table.columns import AgeGroup, by_age, divide
from geofert.table.values import as_years

_INFANT_SURVIVAL = 0.997  # from birth to ages 0-4
_PRIOR_BIRTHS = 200  # the number at which an area's own children per birth count as much as all areas'
_PRIOR_CHILDREN = 20  # added to both sides of the base period's CCR
_STEADY, _UNSTEADY = 0.2, 0.4  # |ln CCR| up to which an area's own ratio counts in full, and at all
_FASTEST_TREND = 0.04  # the yearly change in the log of all births that is credible
_WIDEST_GAP = 1.5  # births that differ from the children by a larger factor are not of single years
_HIGHEST_TFR = 10


def usual_schedule(ages: list[str]) -> pd.Series:
    """An age pattern for a country without a standard: a bell about the age of 30, with a TFR of 1."""
    middles = np.array([AgeGroup.parse(age).first + STEP / 2 for age in ages])
    bell = np.exp(-(((middles - 30) / 6) ** 2) / 2)
    return pd.Series(bell / bell.sum() / STEP, ages)


def period_births(by_year: pd.DataFrame, last_year: int, children: pd.Series) -> pd.Series:
    """Each area's births in the five years to ``last_year``, at whose end the ``children`` were under 5.

    Years between those known are interpolated. Those outside take the nearest, moved toward what the children
    imply by as much as a trend could explain. An area without any year is given that of its children.
    """
    years = np.arange(last_year - STEP + 1, last_year + 1)
    known = by_year.columns.to_numpy(int)
    filled = by_year.reindex(children.index, columns=np.union1d(known, years)).T
    births = filled.interpolate("index", limit_direction="both").loc[years].sum(min_count=1)
    gap = children[births.notna()].sum() / _INFANT_SURVIVAL / max(births[children.notna()].sum(), 1)
    reach = np.exp(_FASTEST_TREND * np.abs(years - years.clip(known.min(), known.max())).mean())
    trend = np.clip(gap, 1 / reach, reach)
    if not 1 / _WIDEST_GAP < gap / trend < _WIDEST_GAP:
        raise InputError(
            "Five years of these births are {ratio:.2g} times the children aged 0-4. "
            "Check that they are those of single years.",
            ratio=1 / max(gap, 1e-9),
        )
    return (births * trend).fillna(children * trend / gap).fillna(0)


def children_per_birth(measure: Fertility, base_year: int) -> np.ndarray:
    """Each area's children aged 0-4 per birth, beyond what the moves of older children explain."""
    before, after = measure.history.ends(base_year - STEP)
    try:
        births = measure.history.births(base_year - STEP, ["births"])[:, 0]
    except InputError as error:
        journal.note(
            "Births are derived from the children aged 0-4 and the moves of children, because {error}.",
            error=error,
        )
        return np.full(len(after), _INFANT_SURVIVAL)
    change = (after[..., 1].sum(axis=1) + _PRIOR_CHILDREN) / (before[..., 0].sum(axis=1) + _PRIOR_CHILDREN)
    children = after[..., 0].sum(axis=1)
    expected = births * np.sqrt(change)
    weight = np.interp(np.abs(np.log(change)), [_STEADY, _UNSTEADY], [1, 0])
    overall = (weight @ children + 1) / (weight @ expected + 1)
    return overall + weight * (children - overall * expected) / (expected + _PRIOR_BIRTHS)


def as_steps(
    blend: Blend, levels: np.ndarray, measure: Fertility, base_year: int, yearly: np.ndarray | None
) -> list[Step]:
    """The blend's steps as assumptions: at these ``levels`` of fertility, or giving ``yearly`` births."""
    per_birth = children_per_birth(measure, base_year)
    steps = []
    before = blend.people
    factor = np.ones(len(before))
    for place, (after, cohort_change) in enumerate(blend.project(len(levels))):
        children = after[..., 0]
        found_per_birth = per_birth * np.sqrt(ratio(after[..., 1].sum(axis=1), before[..., 0].sum(axis=1), 1))
        births = levels[place] * ratio(children.sum(axis=1), found_per_birth)
        if yearly is not None and STEP * place < yearly.shape[1]:
            common = yearly[:, STEP * place : STEP * (place + 1)].sum(axis=1)
            overall = np.nansum(common) / births[~np.isnan(common)].sum()
            common = np.where(np.isnan(common), overall * births, common)
            factor = ratio(common, births, overall)
            births = common
        else:
            births = factor * births
        fertility = ratio(births[:, None], measure.base(measure.women(before, after), base_year - STEP))
        by_sex = found_per_birth[:, None] * _sex_shares(children)
        steps.append(Step(cohort_change, fertility, by_sex, base_year - STEP))
        before = after
    return steps


def _sex_shares(by_sex: np.ndarray) -> np.ndarray:
    return ratio(by_sex, by_sex.sum(axis=1, keepdims=True), 0.5)


@dataclass(frozen=True)
class Scenario:
    """What a town's population vision supposes."""

    target_tfr: float | None = None
    target_year: int | None = None
    no_migration: bool = False

    def __bool__(self) -> bool:
        return self.no_migration or self.target_tfr is not None or self.target_year is not None

    def __str__(self) -> str:
        parts = []
        if self.target_tfr is not None:
            tfr, year = self.target_tfr, self.target_year
            parts.append(Message("each area's TFR reaches {tfr:g} by {year}", tfr=tfr, year=year))
        if self.no_migration:
            parts.append(Message("nobody moves in or out, on balance"))
        return joined(parts, ", and ")

    def check(self, base_year: int) -> None:
        """Refuse a target that is incomplete or impossible."""
        tfr, year = self.target_tfr, self.target_year
        if tfr is None and year is None:
            return
        if tfr is None or year is None:
            raise InputError("A target needs both its TFR and its year. Give --target-tfr and --target-year.")
        if not 0 < tfr < _HIGHEST_TFR:
            raise InputError("The target TFR is {tfr}. Give children per woman, such as 1.8.", tfr=tfr)
        if as_years([year], "target_year")[0] <= base_year:
            raise InputError("The target year is {year}. Give one after {base}.", year=year, base=base_year)

    def applied(
        self,
        steps: list[Step],
        blend: Blend,
        measure: Fertility,
        base_year: int,
        headline: pd.DataFrame | None,
    ) -> tuple[list[Step], np.ndarray]:
        """The steps with what is supposed, and where a target below today's TFR still adds births."""
        to_tfr, first_tfr = _on_basis(steps[0], measure, base_year, headline)
        changed = []
        for place, step in enumerate(steps):
            if self.no_migration:
                per_birth = _INFANT_SURVIVAL * _sex_shares(step.children_per_event)
                survival = np.ones_like(cohorts(blend.people)) * blend.total.survival(place)
                step = replace(step, cohort_change=survival, children_per_event=per_birth)
            if self.target_tfr is not None and self.target_year is not None:
                years_on = STEP * place + np.arange(STEP) + 0.5
                reached = np.minimum(years_on / (int(self.target_year) - base_year), 1).mean()
                tfr = first_tfr + reached * (self.target_tfr - first_tfr)
                step = replace(step, fertility=tfr / to_tfr)
            changed.append(step)
        adds_births = changed[-1].fertility > steps[-1].fertility
        return changed, (adds_births & (first_tfr > (self.target_tfr or np.inf)))[:, 0]


def _on_basis(
    first: Step, measure: Fertility, base_year: int, headline: pd.DataFrame | None
) -> tuple[np.ndarray, np.ndarray]:
    """What turns each area's fertility into a TFR on the headline's basis, and its first TFR."""
    schedule = measure.schedule(base_year - STEP)
    # A step's fertility is births over a yearly schedule, so the schedule's sum turns it into a TFR.
    to_tfr = np.full(first.fertility.shape, schedule.sum())
    if headline is None:
        return to_tfr, first.fertility * to_tfr
    rows = headline.reindex(measure.history.areas.index)
    expected = by_age(rows, "women", measure.ages) @ schedule
    known = divide(expected / STEP, rows["exposure"]).to_numpy()[:, None]
    to_tfr = np.where(known > 0, known, to_tfr)
    tfr = rows.reindex(columns=["tfr"]).to_numpy(float)
    return to_tfr, np.where(np.isnan(tfr), first.fertility * to_tfr, tfr)
