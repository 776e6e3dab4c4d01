"""The default method: each area's ratios from a linear model of its past, scaled to the total's course."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from geofert.projection.blend.constants import WEIGHTS
from geofert.projection.blend.predictors import (
    RECENCY,
    Observed,
    Peers,
    Signals,
    credence,
    periods,
    relative_sizes,
    signals_of,
)
from geofert.projection.components import Fertility, cohorts, ratio
from geofert.projection.history import STEP, Counts

_HAZARD_AT_80 = np.array([[0.17], [0.31]])  # of women and men over five years, where few deaths are seen
_AGEING = 0.1  # the rise of the log hazard with each year of age
_FIRST_OLD = 13  # from 65, a cohort's loss is taken for deaths
_PROGRESS = 0.08  # the fall of the log hazard in the first step
_PROGRESS_KEPT = 0.85
_CHANCE = 30  # people
_PATTERN_KEPT = 0.95  # of migration by age, in each step
_LOSS_KEPT = 0.85  # of net migration
_GAIN_KEPT = 0.6
_GIRLS = 0.487


@dataclass(frozen=True)
class Total:
    """``hazard`` and ``migration`` are by sex and cohort, in logs; ``children`` by sex, per unit of women."""

    hazard: np.ndarray
    migration: np.ndarray
    net_migration: float
    children: np.ndarray

    @classmethod
    def of(cls, observed: list[Observed], starts: list[int]) -> Total:
        """From the periods of :func:`.signals.periods`, of which place 0 is the latest."""
        origins = np.array([period.origins.sum(axis=0) for period in observed])
        after = np.array([period.after.sum(axis=0) for period in observed])
        recency = RECENCY ** ((starts[0] - np.array(starts)) / STEP)
        hazards = np.array([_hazard(*ends) for ends in zip(origins[..., 1:], after[..., 1:], strict=True)])
        survivors = origins[..., 1:] * np.exp(-hazards)
        net = np.log((after[..., 1:].sum(axis=(1, 2)) + _CHANCE) / (survivors.sum(axis=(1, 2)) + _CHANCE))
        by_age = np.log((after[..., 1:] + _CHANCE) / (survivors + _CHANCE))
        believed = recency * credence(net) / recency.sum()

        # A large population's fertility is best told by its last period; a village needs them all.
        children = after[..., 0].sum(axis=1)
        women = origins[:, 0, 0]
        pooled = ratio(children @ recency, women @ recency)
        belief = children[0] / (children[0] + 10 * _CHANCE)
        fertility = belief * ratio(children[0], women[0]) + (1 - belief) * pooled
        girls = (after[0, 0, 0] + 10_000 * _GIRLS) / (children[0] + 10_000)
        return cls(
            hazard=hazards[0],
            migration=np.tensordot(believed, by_age, 1),
            net_migration=float(believed @ net),
            children=fertility * np.array([girls, 1 - girls]),
        )

    def survival(self, step: int) -> np.ndarray:
        """The share of each cohort that lives through a step, counted from 0."""
        progress = _PROGRESS * (_PROGRESS_KEPT ** np.arange(step + 1)).sum()
        return np.exp(-self.hazard * np.exp(-progress))

    def cohort_change(self, step: int) -> np.ndarray:
        """Survival and migration together. Net gains fade sooner than net losses."""
        is_mobile = ~_is_old(self.hazard.shape[-1])
        net = self.net_migration * is_mobile
        kept = _GAIN_KEPT if self.net_migration > 0 else _LOSS_KEPT
        migration = (self.migration - net) * _PATTERN_KEPT ** (step + 1) + net * kept ** (step + 1)
        return self.survival(step) * np.exp(migration)


def _is_old(groups: int) -> np.ndarray:
    return np.arange(groups) >= min(_FIRST_OLD, groups - 1)


def _hazard(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """The old die as they were seen to, and the young by a Gompertz curve at the level of the old."""
    groups = np.arange(before.shape[-1])
    is_open = groups == groups[-1]
    ages = np.where(is_open, np.maximum(STEP * groups + 7, 78 + groups / 2), STEP * (groups + 1))
    usual = _HAZARD_AT_80 * np.exp(_AGEING * (ages - 80))
    is_old = _is_old(len(groups))
    deaths = (before - after)[:, is_old].sum(axis=1, keepdims=True)
    expected = (before * -np.expm1(-usual))[:, is_old].sum(axis=1, keepdims=True)
    # Where the retired move in, their cohorts hide their deaths.
    model = usual * (np.maximum(deaths, expected / 2) + _CHANCE) / (expected + _CHANCE)
    prior = 3 * _CHANCE
    seen = -np.log((after + prior * np.exp(-model)) / (before + prior))
    return np.where(is_old, np.maximum(seen, model / 3), model)


# The column of the weights for each age at a step's end: 0-4, 5-14, 15-24, 25-34, 35-49, 50-69 and older.
_BAND = np.array([0, 1, 1, 2, 2, 3, 3, 4, 4, 4, 5, 5, 5, 5, 6, 6, 6, 6, 6])
_FIRST_MOTHERS = 3  # the place of ages 15-19
_TIMING_OF_TOTAL = -0.6  # the ages of childbearing shift, so the schedule is only partly believed

Weights = dict[str, list[float]]


class Move(NamedTuple):
    """A step's outcome, and its ratios by area, sex and cohort."""

    people: np.ndarray
    cohort_change: np.ndarray


def mothers_of(measure: Fertility, starts: list[int]) -> dict[int, np.ndarray]:
    """For each period, the children expected of a woman by her age group at its end."""
    places = np.array([measure.history.ages.index(age) for age in measure.ages])
    found = {}
    for start in starts:
        weights = np.zeros(places.max() + 2)
        for spent_in in (places, places + 1):  # half of the period in her group, and half in the one before
            weights[spent_in] += measure.schedule(start) / 2
        found[start] = weights[: len(measure.history.ages)]
    return found


@dataclass(frozen=True)
class Blend:
    """All that the method knows in the base year."""

    people: np.ndarray
    mothers: np.ndarray
    signals: Signals
    total: Total

    @classmethod
    def of(cls, counts: Counts, mothers: dict[int, np.ndarray], peers: Peers) -> Blend:
        """From the counts up to the base year, and the weights of :func:`mothers_of`."""
        observed = periods(counts, mothers)
        signals = signals_of(observed, counts.starts, peers)
        total = Total.of(observed, counts.starts)
        return cls(counts.people[counts.base_year], mothers[counts.starts[0]], signals, total)

    def moves(self, steps: int, weights: Weights = WEIGHTS) -> Iterator[Move]:
        """The steps from the base year."""
        people = self.people
        (timing_weight,) = weights["timing"]
        _, base_timing, base_overall = self._women(people)
        for step in range(steps):
            relative = np.exp(self._log_ratios(people, step, weights))
            before = cohorts(people)
            wanted = before.sum(axis=0) * self.total.cohort_change(step)
            change = relative[..., 1:] * ratio(wanted, (before * relative[..., 1:]).sum(axis=0), 1)
            people = np.zeros_like(people)
            people[..., 1:] = before * change

            women, timing, overall = self._women(people)
            tempered = women * np.exp(timing_weight * (timing - base_timing))
            children = tempered[:, None] * relative[..., 0]
            all_women = women.sum() * (overall / base_overall) ** _TIMING_OF_TOTAL
            people[..., 0] = children * ratio(all_women * self.total.children, children.sum(axis=0))
            yield Move(people, change)

    def _log_ratios(self, people: np.ndarray, step: int, weights: Weights) -> np.ndarray:
        """Each area's ratios against the total's, by sex and age: the weighted sum of its signals."""
        bands = _BAND[: people.shape[-1]]

        def weight(name: str) -> np.ndarray:
            *by_band, kept_for_children, kept_for_cohorts = weights[name]
            return np.array(by_band)[bands] * np.where(bands, kept_for_cohorts, kept_for_children) ** step

        both = sum(weight(name) * values for name, values in self.signals.by_name.items())
        share, kept = weights["sex_gap"]
        gap = self.signals.sex_gap * share * kept**step
        # Newcomers do not come in proportion to a cohort, so one that is unusually large grows less.
        crowding = weight("crowding") * (relative_sizes(people) - self.signals.sizes)
        return np.stack([both + gap, both - gap], axis=1) + crowding

    def _women(self, people: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """Women weighted by the schedule, and how that compares with a plain count: by area, and in all."""
        women = people[:, 0, : len(self.mothers)]
        weighted = women @ self.mothers
        plain = women[:, _FIRST_MOTHERS:-1].sum(axis=1)
        overall = float(weighted.sum() / plain.sum()) if weighted.any() and plain.any() else 1.0
        return weighted, np.log((weighted / overall + 5) / (plain + 5)), overall
