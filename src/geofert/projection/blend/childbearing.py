"""The births behind the blend's children, and the scenarios that change them.

The blend projects children aged 0-4. They have had half a step to move, so a step's births are::

    births = children aged 0-4 / (children per birth · √CCR from ages 0-4 to 5-9)

Children per birth are the survival 0.997 or, where births are given, the area's own ratio in the base
period, shrunk toward that of all areas.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from geofert.messages import InputError, Message, joined, journal
from geofert.projection.blend.model import Blend
from geofert.projection.components import Fertility, Step, cohorts, ratio
from geofert.projection.history import STEP
from geofert.table.columns import AgeGroup
from geofert.table.values import as_years

_INFANT_SURVIVAL = 0.997  # from birth to ages 0-4
_PRIOR_BIRTHS = 200  # the number at which an area's own children per birth count as much as all areas'
_PRIOR_CHILDREN = 20  # added to both sides of the base period's CCR
_HIGHEST_TFR = 10


def usual_schedule(ages: list[str]) -> pd.Series:
    """An age pattern for a country without a standard: a bell about the age of 30, with a TFR of 1."""
    middles = np.array([AgeGroup.parse(age).first + STEP / 2 for age in ages])
    bell = np.exp(-(((middles - 30) / 6) ** 2) / 2)
    return pd.Series(bell / bell.sum() / STEP, ages)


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
    overall = (children.sum() + 1) / (expected.sum() + 1)
    return (children + _PRIOR_BIRTHS * overall) / (expected + _PRIOR_BIRTHS)


def as_steps(blend: Blend, count: int, measure: Fertility, base_year: int) -> list[Step]:
    """The blend's steps as assumptions, which give its people unless a path or a scenario changes them."""
    per_birth = children_per_birth(measure, base_year)
    steps = []
    before = blend.people
    for after, cohort_change in blend.project(count):
        children = after[..., 0]
        found_per_birth = per_birth * np.sqrt(ratio(after[..., 1].sum(axis=1), before[..., 0].sum(axis=1), 1))
        births = ratio(children.sum(axis=1), found_per_birth)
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

    def applied(self, steps: list[Step], blend: Blend, measure: Fertility, base_year: int) -> list[Step]:
        """The steps with what is supposed in place of what is expected."""
        # A step's fertility is births over a yearly schedule, so this turns it into a TFR.
        to_tfr = measure.schedule(base_year - STEP).sum()
        first_tfr = steps[0].fertility * to_tfr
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
        return changed
