"""What an area's past says about its future, in logs and against all areas together.

Arrays are (areas, ages). The first age holds children against the women who bore them, and every other
a cohort against itself five years earlier.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from geofert.projection.components import cohorts, ratio
from geofert.projection.history import STEP, Counts, opened

RECENCY = 0.6  # the weight of a period against the next one's
_CHANCE = 15  # people, at which a ratio is half believed
_UNSETTLED = 0.3  # log growth against all areas, at which a period is half believed
_FAMILY_AGES = [1, 2, 6, 7, 8, 9, 10, 11]  # 5-14 and 30-59, who move for housing and work
_YOUNG_WOMEN = slice(4, 8)
_OLD = slice(13, None)


class Peers(NamedTuple):
    """Whom an area borrows from: its neighbours, or without ``links`` the rest of its region."""

    regions: np.ndarray
    links: sparse.csr_array | None = None

    def among(self, areas: np.ndarray) -> Peers:
        return Peers(self.regions[areas], None if self.links is None else self.links[areas][:, areas])

    def mean(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Their weighted mean, as if one more area had the value 0."""
        weighted = np.c_[values * weights[:, None], weights]
        if self.links is not None:
            sums = self.links @ weighted
        else:
            by_region = np.zeros((self.regions.max() + 1, weighted.shape[1]))
            np.add.at(by_region, self.regions, weighted)
            sums = by_region[self.regions] - weighted
        return sums[:, :-1] / (sums[:, -1:] + 1)


class Observed(NamedTuple):
    """One period as it was counted. Arrays are (areas, sexes, ages)."""

    origins: np.ndarray  # as `sources` gives them
    after: np.ndarray
    sizes: np.ndarray  # as `relative_sizes` gives them, at the start


class _Period(NamedTuple):
    own: np.ndarray  # the area's ratios, shrunk toward its peers'
    like: np.ndarray  # those of areas of its size and age
    near: np.ndarray  # its neighbours', beyond that
    level: np.ndarray  # net migration at family ages
    surprise: np.ndarray  # the unshrunk ratios beyond `like`
    sex_gap: np.ndarray
    sizes: np.ndarray  # of the cohorts at the start
    doubt: np.ndarray
    growth: np.ndarray


@dataclass(frozen=True)
class Signals:
    """``by_name`` holds the predictors; the rest is what the projection measures its own course against."""

    by_name: dict[str, np.ndarray]
    sex_gap: np.ndarray
    sizes: np.ndarray
    unrest: np.ndarray  # how far and how unevenly each area grew, which widens its intervals
    is_unsettled: np.ndarray


def sources(before: np.ndarray, after: np.ndarray, mothers: np.ndarray) -> np.ndarray:
    """Whom each sex and age at the end of a step comes from."""
    women = after[:, 0, : len(mothers)] @ mothers
    return np.concatenate([np.repeat(women[:, None, None], 2, axis=1), cohorts(before)], axis=-1)


def credence(growth: np.ndarray) -> np.ndarray:
    """Near 1 for ordinary growth, and near 0 for an evacuation or a new town, which will not recur."""
    return 1 / (1 + (growth / _UNSETTLED) ** 4)


def relative_sizes(people: np.ndarray) -> np.ndarray:
    """Each cohort's share of its area against the same share of all areas; first, that of young women."""
    women = people[:, :1, _YOUNG_WOMEN].sum(axis=-1, keepdims=True)
    sizes = np.concatenate([np.repeat(women, 2, axis=1), cohorts(people)], axis=-1)
    expected = people.sum(axis=(1, 2), keepdims=True) * sizes.sum(axis=0) / max(people.sum(), 1)
    return np.log((sizes + 5) / (expected + 5))


def _like(values: np.ndarray, cohort_sizes: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """A quadratic surface over the areas' size and share of old people. With few areas it stays near 0."""
    people = cohort_sizes.sum(axis=1)
    old_share = (cohort_sizes[:, _OLD].sum(axis=1) + 1) / (people + 5)
    traits = np.log(np.c_[people + 50, old_share])
    scores = (traits - traits.mean(axis=0)) / (traits.std(axis=0) + 0.01)
    scores = 3 * np.tanh(scores / 3)
    design = np.c_[np.ones(len(scores)), scores, scores**2, scores.prod(axis=1)]
    weighted = design.T * weights
    return design @ np.linalg.solve(weighted @ design + 5 * np.eye(design.shape[1]), weighted @ values)


def _period(period: Observed, peers: Peers) -> _Period:
    origins, after, sizes = period
    by_sex = origins * ratio(after.sum(axis=0), origins.sum(axis=0))
    expected = by_sex.sum(axis=1)
    observed = after.sum(axis=1)
    people = (expected + observed) / 2
    growth = np.log((observed[:, 1:].sum(axis=1) + 1) / (expected[:, 1:].sum(axis=1) + 1))
    calm = credence(growth)[:, None]
    weights = calm[:, 0] * observed.sum(axis=1) / (observed.sum(axis=1) + 1000)
    cohort_sizes = origins[..., 1:].sum(axis=1)

    raw = np.log((observed + 1) / (expected + 1))
    like = _like(raw, cohort_sizes, weights)
    near = peers.mean(raw - like, weights)
    prior = like + near / 2
    own = prior + calm * people / (people + _CHANCE) * (raw - prior)

    def families(values: np.ndarray) -> np.ndarray:
        return values[:, _FAMILY_AGES].sum(axis=1, keepdims=True)

    raw_level = np.log((families(observed) + 1) / (families(expected) + 1))
    prior_level = ratio(families(prior * expected), families(expected))
    level = prior_level + calm * families(people) / (families(people) + _CHANCE) * (raw_level - prior_level)

    of_sexes = np.log((after + 1) / (by_sex + 1))
    raw_gap = (of_sexes[:, 0] - of_sexes[:, 1]) / 2
    raw_gap[:, 0] = 0  # the sex of a child is chance
    like_gap = _like(raw_gap, cohort_sizes, weights)
    belief = people / (people + 4 * _CHANCE)
    sex_gap = like_gap + calm * belief * (raw_gap - like_gap)
    return _Period(
        own=own,
        like=like,
        near=near,
        level=level,
        surprise=calm * (raw - like),
        sex_gap=sex_gap,
        sizes=sizes,
        doubt=1 - belief,
        growth=growth,
    )


def periods(counts: Counts, mothers: dict[int, np.ndarray]) -> list[Observed]:
    """Each period, the latest first. That one stands in for the areas and ages that an earlier lacks."""
    found: list[Observed] = []
    groups = counts.people[counts.base_year].shape[-1]
    for start in counts.starts:
        ends = [counts.people[start], counts.people[start + STEP]]
        shared = min(groups, *(end.shape[-1] for end in ends))
        before, after = (opened(end, shared) for end in ends)
        counted = np.isfinite(before + after).all(axis=(1, 2))
        before, after = before[counted], after[counted]
        period = Observed(sources(before, after, mothers[start]), after, relative_sizes(before))
        if found:
            usable = groups if shared == groups else shared - 1
            filled = Observed(*(latest.copy() for latest in found[0]))
            for whole, part in zip(filled, period, strict=True):
                whole[counted, :, :usable] = part[..., :usable]
            period = filled
        found.append(period)
    return found


def _softened(values: np.ndarray, scale: float) -> np.ndarray:
    """Large changes are mostly passing events, so they count less than in proportion."""
    return scale * np.arcsinh(values / scale)


def signals_of(observed: list[Observed], starts: list[int], peers: Peers) -> Signals:
    """The predictors from the :func:`periods` that began in ``starts``."""
    past = [_period(period, peers) for period in observed]
    last = past[0]
    before = past[1:] or past  # a single period is its own past
    weights = RECENCY ** (-np.array(starts[1:] or starts) / STEP + starts[0] / STEP)
    earlier = _Period(*(np.average(values, axis=0, weights=weights) for values in zip(*before, strict=True)))
    usual = _Period(*((one + other) / 2 for one, other in zip(last, earlier, strict=True)))
    own = usual.own - usual.like
    by_name = {
        "own": own,
        "own_if_small": own * last.doubt,
        "own_if_one_period": own * (len(past) == 1),
        "like": usual.like,
        "near": usual.near,
        "change": _softened(last.own - earlier.own, 0.1),
        "level": usual.level,
        "boom": np.maximum(usual.level, 0),
        "level_change": _softened(last.level - earlier.level, 0.05),
        "echo": np.pad(last.surprise[:, :-1], [(0, 0), (1, 0)]),
    }
    unrest = np.hypot(np.maximum(last.growth, 0), last.growth - earlier.growth)
    unrest = np.hypot(unrest, last.growth * (1 - credence(last.growth)))
    return Signals(by_name, usual.sex_gap, usual.sizes, unrest, is_unsettled=credence(last.growth) < 0.5)
