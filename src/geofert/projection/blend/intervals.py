"""The blend's intervals, from past errors: in an area's share, and in the total.

For a projected count N, k steps on, the limits are (N + 2) · exp(± half-width) − 2, where::

    half-width = √((λ u)² + (z σ)²)
    u²         = (a k^α)² + (b k^β / (N + 2)^γ)² + (c k^δ tanh v)²
    σ          = σ₁ k^ρ

u is the 95% quantile of the error in the area's log share. Its three parts are what any area may meet with,
chance in a small count, and the area's own ``volatility`` v. σ is the standard error of the log total, and
z the normal quantile. The coefficients are in ``constants``. They were fitted up to k = 4, and beyond that
k is replaced by √(4k).

λ is 1 for the level of 95% and 0.6 for 80%. Where the table has counts enough, the blend is run from each
earlier base year, and λ moves shrunk the quantile of those errors over u, in each size class. The same
trials can widen σ.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from geofert.messages import journal, listing
from geofert.projection.blend.constants import TOTAL_WIDTHS, WEIGHTS, WIDTHS
from geofert.projection.blend.model import Blend, Weights
from geofert.projection.blend.predictors import Peers, log_ratio
from geofert.projection.components import OUTCOMES, outcomes
from geofert.projection.history import STEP, Counts

LEVELS = (95, 80)
SIZES = (5_000, 20_000, 100_000)  # the limits of the size classes
PADDING = 2  # people added before taking logs, so that a count of 0 has an interval
_NORMAL = {95: 1.96, 80: 1.28}  # z
_LAMBDA = {95: 1.0, 80: 0.6}  # the second is under the normal's 0.65, because errors have long tails
_ALONE = 0.25  # how much wider u is for an area that has no others to borrow from
_ENOUGH_BASES = 2  # earlier base years, to calibrate on
_ENOUGH_ERRORS = 80  # of one step, to calibrate on
_PRIOR_ERRORS = 60  # how many of the user's errors weigh as much as the bundled u
_PRIOR_TOTALS = 4  # the same for σ
_STEPS_FITTED = 4  # the longest horizon in Japan's censuses of 1990-2015

Steps = int | np.ndarray


class Trial(NamedTuple):
    """A past projection against what was counted. Arrays are (areas, outcomes)."""

    base_year: int
    steps: int
    projected: np.ndarray
    actual: np.ndarray
    blend: Blend
    areas: np.ndarray  # which of the blend's areas these are

    @property
    def total_error(self) -> np.ndarray:
        return log_ratio(self.actual.sum(axis=0), self.projected.sum(axis=0), PADDING)

    @property
    def share_error(self) -> np.ndarray:
        return log_ratio(self.actual, self.projected * np.exp(self.total_error), PADDING)


def trials(
    counts: Counts, schedules: dict[int, np.ndarray], peers: Peers, weights: Weights = WEIGHTS
) -> Iterator[Trial]:
    """The method from each earlier base year, to every later count of the same people."""
    for start in counts.starts[1:]:
        base_year = start + STEP
        steps = 0
        while base_year + steps * STEP in counts.starts:
            steps += 1
        known, counted = counts.until(base_year)
        if not steps or not counted.any():
            continue
        blend = Blend.of(known, schedules, peers.among(counted))
        for step, (people, _) in enumerate(blend.project(steps, weights), 1):
            actual = outcomes(counts.people[base_year + step * STEP][counted])
            areas = np.isfinite(actual[:, 0]) & (blend.people.sum(axis=(1, 2)) > 0)
            yield Trial(base_year, step, outcomes(people)[areas], actual[areas], blend, areas)


def _horizon(steps: Steps) -> np.ndarray:
    """Errors were seen to grow with the horizon; beyond what was seen, they grow with its root."""
    return np.minimum(steps, np.sqrt(_STEPS_FITTED * steps))


def share_width(count: np.ndarray, volatility: np.ndarray, steps: Steps, terms: np.ndarray) -> np.ndarray:
    """u, for a projected count and a row of ``WIDTHS``."""
    a, alpha, b, beta, gamma, c, delta = terms
    k = _horizon(steps)
    of_chance = b * k**beta / (count + PADDING) ** gamma
    return np.sqrt((a * k**alpha) ** 2 + of_chance**2 + (c * k**delta * np.tanh(volatility)) ** 2)


def _bundled(blend: Blend, projected: np.ndarray, areas: np.ndarray | slice, steps: int) -> np.ndarray:
    """u of these areas, for each outcome."""
    terms = np.array([WIDTHS[name] for name in OUTCOMES]).T
    width = share_width(projected, blend.predictors.volatility[areas, None], steps, terms)
    return width * (1 + _ALONE / len(blend.people) ** 0.5)


def _size_class(blend: Blend) -> np.ndarray:
    return np.digitize(blend.people.sum(axis=(1, 2)), SIZES)


def _scales(past: list[Trial], level: int) -> np.ndarray:
    """λ: by how much u must change to have covered these trials, by size class and outcome."""
    scales = np.full((len(SIZES) + 1, len(OUTCOMES)), _LAMBDA[level])
    if not past:
        return scales
    scores = np.concatenate(
        [np.abs(one.share_error) / _bundled(one.blend, one.projected, one.areas, one.steps) for one in past]
    )
    classes = np.concatenate([_size_class(one.blend)[one.areas] for one in past])

    def shrunk(prior: np.ndarray | float, own: np.ndarray) -> np.ndarray:
        weight = len(own) / (len(own) + _PRIOR_ERRORS)
        return weight * np.quantile(own, level / 100, axis=0) + (1 - weight) * prior

    scales[:] = shrunk(_LAMBDA[level], scores)
    for size in np.unique(classes):
        scales[size] = shrunk(scales[size], scores[classes == size])
    return scales


def _total_error(past: list[Trial], steps: int) -> np.ndarray:
    """σ. The total's few past errors can widen the bundled one, but never narrow it."""
    sigma_1, rho = np.array([TOTAL_WIDTHS[name] for name in OUTCOMES]).T
    squares = sum((one.total_error / (sigma_1 * one.steps**rho)) ** 2 for one in past)
    scale = np.sqrt((squares + _PRIOR_TOTALS) / (len(past) + _PRIOR_TOTALS))
    sigma = np.maximum(scale, 1) * sigma_1 * _horizon(steps) ** rho
    # After 20 years, each of the four groups of young women in turn was born in the projection.
    born_in = np.arange(max(steps - 7, 1), steps - 3)
    children, women = OUTCOMES.index("children_0_4"), OUTCOMES.index("women_20_39")
    unborn = sigma_1[children] * (_horizon(born_in) ** rho[children]).sum() / 4
    sigma[women] = np.hypot(sigma[women], unborn)
    return sigma


def usable(past: list[Trial]) -> list[Trial]:
    """The trials if they are enough to calibrate on, else none; and a note that says which."""
    bases = sorted({one.base_year for one in past})
    errors = sum(len(one.actual) for one in past if one.steps == 1)
    if len(bases) >= _ENOUGH_BASES and errors >= _ENOUGH_ERRORS:
        journal.note(
            "The intervals are calibrated on these areas' own errors from {bases}, up to {years} years "
            "ahead. Beyond that they widen as Japan's did.",
            bases=listing(bases),
            years=STEP * max(one.steps for one in past),
        )
        return past
    journal.note(
        "The intervals rest on past errors in Japan's municipalities, 1995-2015. "
        "To calibrate them on your own areas takes at least four counts, of about {count} areas.",
        count=_ENOUGH_ERRORS // _ENOUGH_BASES,
    )
    return []


def half_widths(blend: Blend, past: list[Trial], level: int, projected: np.ndarray, steps: int) -> np.ndarray:
    """Half of each interval in logs, of shape (areas, outcomes), ``steps`` steps on."""
    if not steps:
        return np.zeros(projected.shape)
    tested = min(steps, max((one.steps for one in past), default=0))
    # The longest horizon was tried from one base year only, so the one before it joins in.
    alike = [one for one in past if tested - 1 <= one.steps <= tested]
    of_share = _scales(alike, level)[_size_class(blend)] * _bundled(blend, projected, slice(None), steps)
    return np.hypot(of_share, _NORMAL[level] * _total_error(alike, steps))


def limits(projected: np.ndarray, half_width: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lower and upper limits of counts."""
    padded = projected + PADDING
    lower = projected + padded * np.expm1(-half_width)
    upper = projected + padded * np.expm1(half_width)
    return np.maximum(lower, 0), upper
