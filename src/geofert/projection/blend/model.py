"""The blend: each area's cohort change ratios from a regression on its past, scaled to the total's.

P[i, s, x] are the people of area i, sex s and age group x, and k = 0, 1, ... counts the steps.

**Cohorts.** Ages 5 and over move by a cohort change ratio::

    P[i, s, x](k + 1) = CCR[i, s, x] · P[i, s, x − 5](k)
    CCR[i, s, x]      = c[s, x] · exp η[i, s, x]
    η[i, s, x]        = Σⱼ βⱼ[x] φⱼᵏ zⱼ[i, x]  +  β[x] φᵏ (q[i, s, x](k) − usual q)  ±  β φᵏ d[i, x]

The terms z are those of ``predictors``. q is the ``cohort_size``: migrants do not come in proportion to a
cohort, so one that is unusually large grows less. d is the ``sex_difference``, added for women and
subtracted for men. Each has its own coefficient β and damping factor φ in ``constants``. The control factor
c makes the areas add up to the total.

**Children.** Ages 0-4 follow from a child-woman ratio, with the women at the step's end::

    W[i]       = Σₓ f[x] P[i, women, x]         women weighted by the standard schedule f
    A[i]       = W[i] / women of those ages     how far their ages favour births
    P[i, s, 0] = c[s, 0] · W[i] · exp(η[i, s, 0] + β Δa[i])

Δa is the change since the base year in the ``age_structure`` a = ln(A[i] / A of the total).

**The total** may be a nation or a single town. Its ratios are survival times net migration::

    CCR[s, x] = S[s, x] · exp m[s, x]
    S[s, x]   = exp(−h[s, x] · exp(−0.08 (1 + 0.85 + ... + 0.85ᵏ)))
    m[s, x]   = (m₀[s, x] − M) · 0.95ᵏ⁺¹ + M · ψᵏ⁺¹
    P[s, 0]   = CWR[s] · W · (A / A in the base year)^−0.6

h is the last period's hazard of death over five years. m₀ is the log ratio of the people counted to the
survivors, averaged over the periods, and M the same for all ages together. M counts only for cohorts under
65, and ψ is 0.6 for a net gain and 0.85 for a net loss. CWR is children per weighted woman.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from geofert.projection.blend import predictors
from geofert.projection.blend.constants import WEIGHTS
from geofert.projection.blend.predictors import Peers, Period, Predictors, log_ratio, relative_sizes
from geofert.projection.components import Fertility, cohorts, ratio
from geofert.projection.history import STEP, Counts

# The column of the weights for each age at a step's end: 0-4, 5-14, 15-24, 25-34, 35-49, 50-69 and older.
_BAND = np.array([0, 1, 1, 2, 2, 3, 3, 4, 4, 4, 5, 5, 5, 5, 6, 6, 6, 6, 6])
_FIRST_MOTHERS = 3  # the place of ages 15-19
_FIRST_OLD = 13  # the place of ages 65-69, from which a cohort's loss is taken for deaths

# The total's constants.
_HAZARD_AT_80 = np.array([[0.17], [0.31]])  # of women and men over five years, where few deaths are seen
_GOMPERTZ_SLOPE = 0.1  # the rise of the log hazard with each year of age
_MORTALITY_DECLINE = 0.08  # the fall of the log hazard in the first step
_DECLINE_DAMPING = 0.85  # the share of that fall which each step repeats
_PATTERN_DAMPING = 0.95  # the share of migration's age pattern that is left a step later
_LOSS_DAMPING = 0.85  # ψ: the same for a net loss of people
_GAIN_DAMPING = 0.6  # ψ for a net gain, which fades sooner
_AGE_STRUCTURE_POWER = -0.6  # the ages of childbearing shift, so only 40% of a change in A tells
_PRIOR_PEOPLE = 30  # added to both sides of a ratio, since the total may be a village
_GIRLS = 0.487  # their usual share of children
_PRIOR_CHILDREN = 10_000  # the number whose own share of girls counts as much as that

Weights = dict[str, list[float]]


class Projected(NamedTuple):
    """The people at a step's end, and the CCR that led there. Arrays are (areas, sexes, ages)."""

    people: np.ndarray
    cohort_change: np.ndarray


def schedules_at_end(measure: Fertility, starts: list[int]) -> dict[int, np.ndarray]:
    """f for each period: the standard's rates by a woman's age group at the period's end."""
    places = np.array([measure.history.ages.index(age) for age in measure.ages])
    found = {}
    for start in starts:
        weights = np.zeros(places.max() + 2)
        for spent_in in (places, places + 1):  # half of the period in her group, and half in the one before
            weights[spent_in] += measure.schedule(start) / 2
        found[start] = weights[: len(measure.history.ages)]
    return found


class Blend(NamedTuple):
    """All that the method knows in the base year."""

    people: np.ndarray
    schedule: np.ndarray  # f
    predictors: Predictors
    total: Total

    @classmethod
    def of(cls, counts: Counts, schedules: dict[int, np.ndarray], peers: Peers) -> Blend:
        """From the counts up to the base year, and their :func:`schedules_at_end`."""
        past = predictors.periods(counts, schedules)
        of_areas = predictors.predictors_of(past, counts.starts, peers)
        total = Total.of(past, counts.starts)
        return cls(counts.people[counts.base_year], schedules[counts.starts[0]], of_areas, total)

    def project(self, steps: int, weights: Weights = WEIGHTS) -> Iterator[Projected]:
        """The steps from the base year."""
        people = self.people
        (beta,) = weights["age_structure"]
        _, base_structure, base_total_structure = self._women(people)
        for step in range(steps):
            relative = np.exp(self._eta(people, step, weights))
            before = cohorts(people)
            total = before.sum(axis=0) * self.total.cohort_change(step)
            cohort_change = relative[..., 1:] * ratio(total, (before * relative[..., 1:]).sum(axis=0), 1)
            people = np.zeros_like(people)
            people[..., 1:] = before * cohort_change

            women, structure, total_structure = self._women(people)
            children = (women * np.exp(beta * (structure - base_structure)))[:, None] * relative[..., 0]
            all_women = women.sum() * (total_structure / base_total_structure) ** _AGE_STRUCTURE_POWER
            people[..., 0] = children * ratio(all_women * self.total.child_woman_ratio, children.sum(axis=0))
            yield Projected(people, cohort_change)

    def _eta(self, people: np.ndarray, step: int, weights: Weights) -> np.ndarray:
        """η: each area's log ratios against the total's, by sex and age."""
        bands = _BAND[: people.shape[-1]]

        def coefficient(name: str) -> np.ndarray:
            *beta, phi_of_children, phi_of_cohorts = weights[name]
            return np.array(beta)[bands] * np.where(bands, phi_of_cohorts, phi_of_children) ** step

        both = sum(coefficient(name) * z for name, z in self.predictors.terms.items())
        of_size = coefficient("cohort_size") * (relative_sizes(people) - self.predictors.cohort_size)
        beta, phi = weights["sex_difference"]
        of_sex = self.predictors.sex_difference * beta * phi**step
        return np.stack([both + of_sex, both - of_sex], axis=1) + of_size

    def _women(self, people: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """Each area's W and a, and the total's A."""
        women = people[:, 0, : len(self.schedule)]
        weighted = women @ self.schedule
        plain = women[:, _FIRST_MOTHERS:-1].sum(axis=1)
        of_total = float(weighted.sum() / plain.sum()) if weighted.any() and plain.any() else 1.0
        return weighted, log_ratio(weighted / of_total, plain, prior=5), of_total


class Total(NamedTuple):
    """The rates of all areas together."""

    hazard: np.ndarray  # h, by sex and cohort
    migration: np.ndarray  # m₀, by sex and cohort
    net_migration: float  # M
    child_woman_ratio: np.ndarray  # CWR, by the children's sex

    @classmethod
    def of(cls, past: list[Period], starts: list[int]) -> Total:
        """From the periods that began in ``starts``, the latest first."""
        origins = np.array([period.origins.sum(axis=0) for period in past])
        after = np.array([period.after.sum(axis=0) for period in past])
        recency = predictors.recency_weights(starts)
        hazards = np.array([_hazard(*ends) for ends in zip(origins[..., 1:], after[..., 1:], strict=True)])
        survivors = origins[..., 1:] * np.exp(-hazards)
        net = log_ratio(after[..., 1:].sum(axis=(1, 2)), survivors.sum(axis=(1, 2)), _PRIOR_PEOPLE)
        weights = recency * predictors.robustness_weight(net)
        migration = np.tensordot(weights, log_ratio(after[..., 1:], survivors, _PRIOR_PEOPLE), 1)

        # A large population's fertility is best told by its last period; a village needs them all.
        children = after[..., 0].sum(axis=1)
        women = origins[:, 0, 0]
        pooled = ratio(children @ recency, women @ recency)
        reliability = children[0] / (children[0] + 10 * _PRIOR_PEOPLE)
        per_woman = reliability * ratio(children[0], women[0]) + (1 - reliability) * pooled
        girls = (after[0, 0, 0] + _PRIOR_CHILDREN * _GIRLS) / (children[0] + _PRIOR_CHILDREN)
        return cls(hazards[0], migration, float(weights @ net), per_woman * np.array([girls, 1 - girls]))

    def survival(self, step: int) -> np.ndarray:
        """S: the share of each cohort that lives through a step, counted from 0."""
        decline = _MORTALITY_DECLINE * (_DECLINE_DAMPING ** np.arange(step + 1)).sum()
        return np.exp(-self.hazard * np.exp(-decline))

    def cohort_change(self, step: int) -> np.ndarray:
        """CCR: survival and net migration together."""
        net = self.net_migration * ~_is_old(self.hazard.shape[-1])
        psi = _GAIN_DAMPING if self.net_migration > 0 else _LOSS_DAMPING
        migration = (self.migration - net) * _PATTERN_DAMPING ** (step + 1) + net * psi ** (step + 1)
        return self.survival(step) * np.exp(migration)


def _is_old(groups: int) -> np.ndarray:
    return np.arange(groups) >= min(_FIRST_OLD, groups - 1)


def _hazard(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """h: the old die as they were seen to, and the young by a Gompertz curve at the level of the old."""
    groups = np.arange(before.shape[-1])
    is_open = groups == groups[-1]
    # Each cohort's mean age during the step. The open one is older than its lower limit says.
    ages = np.where(is_open, np.maximum(STEP * groups + 7, 78 + groups / 2), STEP * (groups + 1))
    standard = _HAZARD_AT_80 * np.exp(_GOMPERTZ_SLOPE * (ages - 80))
    is_old = _is_old(len(groups))
    deaths = (before - after)[:, is_old].sum(axis=1, keepdims=True)
    expected = (before * -np.expm1(-standard))[:, is_old].sum(axis=1, keepdims=True)
    # Where the retired move in, their cohorts hide their deaths. Hence the floors of a half and a third.
    gompertz = standard * (np.maximum(deaths, expected / 2) + _PRIOR_PEOPLE) / (expected + _PRIOR_PEOPLE)
    prior = 3 * _PRIOR_PEOPLE
    observed = -np.log((after + prior * np.exp(-gompertz)) / (before + prior))
    return np.where(is_old, np.maximum(observed, gompertz / 3), gompertz)
