"""The births behind the default method's children, and the scenarios that change them."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from geofert.estimators.inputs import as_years
from geofert.messages import InputError, Message, journal
from geofert.projection.blend.model import Blend, Move
from geofert.projection.components import Fertility, Step, cohorts, ratio
from geofert.projection.history import STEP
from geofert.table.columns import AgeGroup

_INFANT_SURVIVAL = 0.997
_CHANCE = 200  # births, at which an area's own count of children per birth is half believed
_HIGHEST_TFR = 10


def usual_schedule(ages: list[str]) -> pd.Series:
    """An age pattern for a country without a standard: a bell about the age of 30, with a TFR of 1."""
    middles = np.array([AgeGroup.parse(age).first + STEP / 2 for age in ages])
    bell = np.exp(-(((middles - 30) / 6) ** 2) / 2)
    return pd.Series(bell / bell.sum() / STEP, ages)


def _moved_in(before: np.ndarray, change: np.ndarray) -> np.ndarray:
    """Children under 5 have had half a step to move, at the rate of those who turned 5-9."""
    children = before[..., 0].sum(axis=1)
    return np.sqrt(ratio((before[..., 0] * change[..., 0]).sum(axis=1), children, 1))


def children_per_birth(measure: Fertility, base_year: int) -> np.ndarray:
    """Each area's children aged 0-4 per birth, beyond what the moves of older children explain."""
    history = measure.history
    start = base_year - STEP
    after = history.people[base_year]
    try:
        births = history.births(start, ["births"])[:, 0]
    except InputError as error:
        journal.note(
            "Births are derived from the children aged 0-4 and the moves of children, because {error}.",
            error=error,
        )
        return np.full(len(after), _INFANT_SURVIVAL)
    older = after[..., 1].sum(axis=1)
    moved = np.sqrt((older + 20) / (history.people[start][..., 0].sum(axis=1) + 20))
    children = after[..., 0].sum(axis=1)
    expected = births * moved
    overall = (children.sum() + 1) / (expected.sum() + 1)
    return (children + _CHANCE * overall) / (expected + _CHANCE)


def as_steps(blend: Blend, moves: list[Move], measure: Fertility, base_year: int) -> list[Step]:
    """The moves as assumptions, which give the same people unless a path or a scenario changes them."""
    per_birth = children_per_birth(measure, base_year)
    steps = []
    before = blend.people
    for move in moves:
        children = move.people[..., 0]
        kept = per_birth * _moved_in(before, move.cohort_change)
        births = ratio(children.sum(axis=1), kept)
        base = measure.base(measure.women(before, move.people), base_year - STEP)
        sex_shares = ratio(children, children.sum(axis=1, keepdims=True), 0.5)
        fertility = ratio(births[:, None], base)
        steps.append(Step(move.cohort_change, fertility, kept[:, None] * sex_shares, base_year - STEP))
        before = move.people
    return steps


@dataclass(frozen=True)
class Scenario:
    """What a town's population vision supposes."""

    target_tfr: float | None = None
    target_year: int | None = None
    no_migration: bool = False

    def __bool__(self) -> bool:
        return self.no_migration or self.target_tfr is not None or self.target_year is not None

    def __str__(self) -> str:
        parts = [Message("nobody moves in or out, on balance")] if self.no_migration else []
        if self.target_tfr is not None:
            parts.insert(
                0,
                Message(
                    "each area's TFR reaches {target_tfr:g} by {target_year}",
                    target_tfr=self.target_tfr,
                    target_year=self.target_year,
                ),
            )
        return ", and ".join(parts)

    def check(self, base_year: int) -> None:
        """Refuse a target that is incomplete or impossible."""
        if self.target_tfr is None and self.target_year is None:
            return
        if self.target_tfr is None or self.target_year is None:
            raise InputError("A target needs both its TFR and its year. Give --target-tfr and --target-year.")
        if not 0 < self.target_tfr < _HIGHEST_TFR:
            raise InputError(
                "The target TFR is {target_tfr}. Give children per woman, such as 1.8.",
                target_tfr=self.target_tfr,
            )
        if as_years([self.target_year], "target_year")[0] <= base_year:
            raise InputError(
                "The target year is {target_year}. Give one after {base_year}.",
                target_year=self.target_year,
                base_year=base_year,
            )

    def applied(self, steps: list[Step], blend: Blend, measure: Fertility, base_year: int) -> list[Step]:
        """The steps with what is supposed in place of what is expected."""
        # A step's fertility is births over a yearly schedule, so this turns it into a TFR.
        to_tfr = measure.schedule(base_year - STEP).sum()
        first_tfr = steps[0].fertility * to_tfr
        changed = []
        for place, step in enumerate(steps):
            if self.no_migration:
                per_event = step.children_per_event
                sex_shares = ratio(per_event, per_event.sum(axis=1, keepdims=True), 0.5)
                survival = np.ones_like(cohorts(blend.people)) * blend.total.survival(place)
                step = replace(step, cohort_change=survival, children_per_event=_INFANT_SURVIVAL * sex_shares)
            if self.target_tfr is not None and self.target_year is not None:
                years_on = STEP * place + np.arange(STEP) + 0.5
                reached = np.minimum(years_on / (int(self.target_year) - base_year), 1).mean()
                tfr = first_tfr + reached * (self.target_tfr - first_tfr)
                step = replace(step, fertility=tfr / to_tfr)
            changed.append(step)
        return changed
