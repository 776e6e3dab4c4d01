"""The course of all areas together, to which each is scaled. They may be a nation or a single town."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from geofert.projection.blend.signals import RECENCY, Observed, credence
from geofert.projection.components import ratio
from geofert.projection.history import STEP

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
