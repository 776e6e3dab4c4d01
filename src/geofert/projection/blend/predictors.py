"""The terms of the blend's regression: what an area's past says about its future cohort change ratios.

**One period.** Let O be an area's people of an age at the period's end, and E those expected at the ratios
of all areas together. At ages 0-4 that ratio is of children to women weighted by the standard schedule, and
at every other age of a cohort to itself five years earlier. With n = (O + E) / 2::

    r = ln((O + 1) / (E + 1))                 the log ratio, against that of all areas
    g = the same for all aged 5 and over      the area's growth
    w = 1 / (1 + (g / 0.3)⁴)                  a robustness weight, near 0 after an upheaval

    similar_areas = r as fitted by a ridge regression on the area's size and share of old people
    neighbours    = the neighbours' mean of r − similar_areas
    μ             = similar_areas + neighbours / 2
    own           = μ + w · n / (n + 15) · (r − μ)

``net_migration`` is ``own`` for the ages 5-14 and 30-59 pooled. ``sex_difference`` is half of women's r less
men's, shrunk toward that of similar areas with the weight w · n / (n + 60).

**All periods.** "Last" is the latest period, "earlier" the mean of the others, in which each counts 0.6 of
the next, and "usual" the mean of those two. The terms z are:

==================  =================================================================================
own                 usual own − usual similar_areas
own_if_small        that, times the last 60 / (n + 60)
own_if_one_period   that, if there is only one period
similar_areas       the usual value; and so for neighbours and net_migration
own_change          last own − earlier own, compressed
net_inflow          the usual net_migration, where it is above 0
migration_change    last net_migration − earlier net_migration, compressed
cohort_lag          the last w · (r − similar_areas) of the same cohort: some who came leave again
==================  =================================================================================

Arrays are (areas, ages) unless they say otherwise.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from geofert.projection.components import cohorts, ratio, region_sums
from geofert.projection.history import STEP, Counts, opened

_RECENCY = 0.6  # the weight of a period against the next one's
_PRIOR_PEOPLE = 15  # the size of cohort whose own ratio counts as much as its peers'
_UPHEAVAL = 0.3  # the log growth, against all areas, at which a period counts half
_HALF_WEIGHT_PEOPLE = 1000  # an area of this size tells its peers half as much as a city does
_RIDGE = 5  # in areas of full weight
_FAMILY_AGES = [1, 2, 6, 7, 8, 9, 10, 11]  # 5-14 and 30-59, who move for housing and work
_YOUNG_WOMEN = slice(4, 8)  # 20-39
_OLD = slice(13, None)  # 65 and over


class Peers(NamedTuple):
    """Whom an area borrows from: its neighbours, or without ``links`` the rest of its region."""

    regions: np.ndarray
    links: sparse.csr_array | None = None

    def among(self, areas: np.ndarray) -> Peers:
        return Peers(self.regions[areas], None if self.links is None else self.links[areas][:, areas])

    def mean(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Their weighted mean, as if one more area had the value 0."""
        weighted = np.c_[values * weights[:, None], weights]
        sums = region_sums(weighted, self.regions) - weighted if self.links is None else self.links @ weighted
        return sums[:, :-1] / (sums[:, -1:] + 1)


class Period(NamedTuple):
    """Five years as they were counted. Arrays are (areas, sexes, ages)."""

    origins: np.ndarray  # as `origins_of` gives them
    after: np.ndarray
    cohort_size: np.ndarray  # as `relative_sizes` gives it, at the start


class _Estimates(NamedTuple):
    """One period's quantities, as the module's docstring names them."""

    own: np.ndarray
    similar_areas: np.ndarray
    neighbours: np.ndarray
    net_migration: np.ndarray
    residual: np.ndarray  # w · (r − similar_areas)
    sex_difference: np.ndarray
    shrinkage: np.ndarray  # 60 / (n + 60)
    growth: np.ndarray  # g


class Predictors(NamedTuple):
    """What is known of each area in the base year."""

    terms: dict[str, np.ndarray]  # z
    sex_difference: np.ndarray  # the usual one
    cohort_size: np.ndarray  # the usual one, by sex
    volatility: np.ndarray  # how far and how unevenly the area grew, which widens its intervals
    had_upheaval: np.ndarray  # whether w is under a half in the last period


def origins_of(before: np.ndarray, after: np.ndarray, schedule: np.ndarray) -> np.ndarray:
    """The denominator of each sex and age at a step's end: weighted women, and then the cohorts."""
    women = after[:, 0, : len(schedule)] @ schedule
    return np.concatenate([np.repeat(women[:, None, None], 2, axis=1), cohorts(before)], axis=-1)


def robustness_weight(growth: np.ndarray) -> np.ndarray:
    """w: near 1 for ordinary growth, and near 0 for an evacuation or a new town, which will not recur."""
    return 1 / (1 + (growth / _UPHEAVAL) ** 4)


def recency_weights(starts: list[int]) -> np.ndarray:
    """The weights of the periods that began in these years, the latest first. They add up to 1."""
    weights = _RECENCY ** ((starts[0] - np.array(starts)) / STEP)
    return weights / weights.sum()


def log_ratio(observed: np.ndarray, expected: np.ndarray, prior: float = 1) -> np.ndarray:
    """ln(observed / expected), with ``prior`` people added to both so that it is finite."""
    return np.log((observed + prior) / (expected + prior))


def relative_sizes(people: np.ndarray) -> np.ndarray:
    """Each cohort's log share of its area against that of all areas; first, that of young women."""
    women = people[:, :1, _YOUNG_WOMEN].sum(axis=-1, keepdims=True)
    sizes = np.concatenate([np.repeat(women, 2, axis=1), cohorts(people)], axis=-1)
    expected = people.sum(axis=(1, 2), keepdims=True) * sizes.sum(axis=0) / max(people.sum(), 1)
    return log_ratio(sizes, expected, prior=5)


def periods(counts: Counts, schedules: dict[int, np.ndarray]) -> list[Period]:
    """Each period, the latest first. That one stands in for the areas and ages that an earlier lacks."""
    found: list[Period] = []
    groups = counts.people[counts.base_year].shape[-1]
    for start in counts.starts:
        ends = [counts.people[start], counts.people[start + STEP]]
        shared = min(groups, *(end.shape[-1] for end in ends))
        before, after = (opened(end, shared) for end in ends)
        counted = np.isfinite(before + after).all(axis=(1, 2))
        before, after = before[counted], after[counted]
        period = Period(origins_of(before, after, schedules[start]), after, relative_sizes(before))
        if found:
            usable = groups if shared == groups else shared - 1
            filled = Period(*(latest.copy() for latest in found[0]))
            for whole, part in zip(filled, period, strict=True):
                whole[counted, :, :usable] = part[..., :usable]
            period = filled
        found.append(period)
    return found


def _of_similar_areas(values: np.ndarray, cohort_sizes: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """A quadratic surface over the areas' size and share of old people. With few areas it stays near 0."""
    people = cohort_sizes.sum(axis=1)
    old_share = (cohort_sizes[:, _OLD].sum(axis=1) + 1) / (people + 5)
    traits = np.log(np.c_[people + 50, old_share])
    scores = (traits - traits.mean(axis=0)) / (traits.std(axis=0) + 0.01)
    scores = 3 * np.tanh(scores / 3)  # so that no outlying area steers the surface
    design = np.c_[np.ones(len(scores)), scores, scores**2, scores.prod(axis=1)]
    weighted = design.T * weights
    return design @ np.linalg.solve(weighted @ design + _RIDGE * np.eye(design.shape[1]), weighted @ values)


def _at_family_ages(values: np.ndarray) -> np.ndarray:
    return values[:, _FAMILY_AGES].sum(axis=1, keepdims=True)


def _estimates(period: Period, peers: Peers) -> _Estimates:
    origins, after, _ = period
    expected_by_sex = origins * ratio(after.sum(axis=0), origins.sum(axis=0))
    expected = expected_by_sex.sum(axis=1)
    observed = after.sum(axis=1)
    n = (expected + observed) / 2
    r = log_ratio(observed, expected)
    growth = log_ratio(observed[:, 1:].sum(axis=1), expected[:, 1:].sum(axis=1))
    w = robustness_weight(growth)[:, None]
    area_weights = w[:, 0] * observed.sum(axis=1) / (observed.sum(axis=1) + _HALF_WEIGHT_PEOPLE)
    cohort_sizes = origins[..., 1:].sum(axis=1)

    def shrunk(raw: np.ndarray, prior: np.ndarray, people: np.ndarray) -> np.ndarray:
        return prior + w * people / (people + _PRIOR_PEOPLE) * (raw - prior)

    similar = _of_similar_areas(r, cohort_sizes, area_weights)
    neighbours = peers.mean(r - similar, area_weights)
    mu = similar + neighbours / 2
    own = shrunk(r, mu, n)

    r_of_families = log_ratio(_at_family_ages(observed), _at_family_ages(expected))
    mu_of_families = ratio(_at_family_ages(mu * expected), _at_family_ages(expected))
    migration = shrunk(r_of_families, mu_of_families, _at_family_ages(n))

    r_by_sex = log_ratio(after, expected_by_sex)
    difference = (r_by_sex[:, 0] - r_by_sex[:, 1]) / 2
    difference[:, 0] = 0  # the sex of a child is chance
    shrinkage = _PRIOR_PEOPLE / (n / 4 + _PRIOR_PEOPLE)
    difference = shrunk(difference, _of_similar_areas(difference, cohort_sizes, area_weights), n / 4)
    return _Estimates(own, similar, neighbours, migration, w * (r - similar), difference, shrinkage, growth)


def _compressed(change: np.ndarray, scale: float) -> np.ndarray:
    """Changes beyond ``scale`` are mostly passing events, so they count less than in proportion."""
    return scale * np.arcsinh(change / scale)


def predictors_of(past: list[Period], starts: list[int], peers: Peers) -> Predictors:
    """From the :func:`periods` that began in ``starts``."""
    weights = recency_weights(starts[1:] or starts)

    def earlier_mean(by_period: Sequence[np.ndarray]) -> np.ndarray:
        return np.average(by_period[1:] or by_period, axis=0, weights=weights)  # one period is its own past

    estimates = [_estimates(period, peers) for period in past]
    last = estimates[0]
    earlier = _Estimates(*map(earlier_mean, zip(*estimates, strict=True)))
    usual = _Estimates(*((one + other) / 2 for one, other in zip(last, earlier, strict=True)))
    usual_size = (past[0].cohort_size + earlier_mean([period.cohort_size for period in past])) / 2
    own = usual.own - usual.similar_areas
    terms = {
        "own": own,
        "own_if_small": own * last.shrinkage,
        "own_if_one_period": own * (len(past) == 1),
        "similar_areas": usual.similar_areas,
        "neighbours": usual.neighbours,
        "own_change": _compressed(last.own - earlier.own, 0.1),
        "net_migration": usual.net_migration,
        "net_inflow": np.maximum(usual.net_migration, 0),
        "migration_change": _compressed(last.net_migration - earlier.net_migration, 0.05),
        "cohort_lag": np.pad(last.residual[:, :-1], [(0, 0), (1, 0)]),
    }
    g = last.growth
    w = robustness_weight(g)
    volatility = np.sqrt(np.maximum(g, 0) ** 2 + (g - earlier.growth) ** 2 + ((1 - w) * g) ** 2)
    return Predictors(terms, usual.sex_difference, usual_size, volatility, had_upheaval=w < 0.5)
