"""Intervals from past errors: an area's own share, by its size and the horizon, and the total's."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from geofert.messages import journal, listing
from geofert.projection.blend.constants import TOTAL_WIDTHS, WEIGHTS, WIDTHS
from geofert.projection.blend.model import Blend, Weights
from geofert.projection.blend.predictors import Peers
from geofert.projection.components import OUTCOMES, outcomes
from geofert.projection.history import STEP, Counts

LEVELS = (95, 80)
SIZES = (5_000, 20_000, 100_000)  # the limits of the size classes
PADDING = 2  # people added before taking logs, so that a count of 0 has an interval
_NORMAL = {95: 1.96, 80: 1.28}
_LOCAL_80 = 0.6  # against the 95% width; under the normal's 0.65, because errors have long tails
_ALONE = 0.25  # how much wider the interval of an area is that has no others to borrow from
_ENOUGH_BASES = 2
_ENOUGH_ERRORS = 80
_PRIOR_ERRORS = 60  # how many of the user's errors weigh as much as the bundled widths
_PRIOR_TOTALS = 4
_STEPS_SEEN = 4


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
        return np.log((self.actual.sum(axis=0) + PADDING) / (self.projected.sum(axis=0) + PADDING))

    @property
    def share_error(self) -> np.ndarray:
        return np.log((self.actual + PADDING) / (self.projected * np.exp(self.total_error) + PADDING))


def trials(
    counts: Counts, mothers: dict[int, np.ndarray], peers: Peers, weights: Weights = WEIGHTS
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
        blend = Blend.of(known, mothers, peers.among(counted))
        for step, move in enumerate(blend.moves(steps, weights), 1):
            actual = outcomes(counts.people[base_year + step * STEP][counted])
            areas = np.isfinite(actual[:, 0]) & (blend.people.sum(axis=(1, 2)) > 0)
            yield Trial(base_year, step, outcomes(move.people)[areas], actual[areas], blend, areas)


def _reach(steps: float | np.ndarray) -> np.ndarray:
    """Errors were seen to grow with the horizon; beyond what was seen, they grow with its root."""
    return np.minimum(steps, np.sqrt(_STEPS_SEEN * steps))


def local_width(
    projected: np.ndarray, unrest: np.ndarray, steps: float | np.ndarray, terms: np.ndarray
) -> np.ndarray:
    """Half of a share's 95% interval, in logs: what any area may meet with, chance, and its own unrest."""
    anywhere, anywhere_growth, chance, chance_growth, by_size, of_unrest, unrest_growth = terms
    steps = _reach(steps)
    variance = (anywhere * steps**anywhere_growth) ** 2
    variance = variance + (chance * steps**chance_growth / (projected + PADDING) ** by_size) ** 2
    return np.sqrt(variance + (of_unrest * steps**unrest_growth * np.tanh(unrest)) ** 2)


def _bundled(blend: Blend, projected: np.ndarray, areas: np.ndarray, steps: int) -> np.ndarray:
    terms = np.array([WIDTHS[name] for name in OUTCOMES]).T
    width = local_width(projected, blend.signals.unrest[areas, None], steps, terms)
    return width * (1 + _ALONE / len(blend.people) ** 0.5)


def _size_class(blend: Blend) -> np.ndarray:
    return np.digitize(blend.people.sum(axis=(1, 2)), SIZES)


def _scales(past: list[Trial], level: int) -> np.ndarray:
    """By how much the widths must change to have covered these trials, by size class and outcome."""
    usual = 1.0 if level == 95 else _LOCAL_80
    scales = np.full((len(SIZES) + 1, len(OUTCOMES)), usual)
    if not past:
        return scales
    scores = np.concatenate(
        [np.abs(one.share_error) / _bundled(one.blend, one.projected, one.areas, one.steps) for one in past]
    )
    classes = np.concatenate([_size_class(one.blend)[one.areas] for one in past])

    def toward(prior: np.ndarray | float, own: np.ndarray) -> np.ndarray:
        belief = len(own) / (len(own) + _PRIOR_ERRORS)
        return belief * np.quantile(own, level / 100, axis=0) + (1 - belief) * prior

    scales[:] = toward(usual, scores)
    for size in np.unique(classes):
        scales[size] = toward(scales[size], scores[classes == size])
    return scales


def _total_deviation(past: list[Trial], steps: int) -> np.ndarray:
    """The total's standard error. Its few past errors can widen the bundled one, but never narrow it."""
    first, growth = np.array([TOTAL_WIDTHS[name] for name in OUTCOMES]).T
    squares = sum((one.total_error / (first * one.steps**growth)) ** 2 for one in past)
    scale = np.sqrt((squares + _PRIOR_TOTALS) / (len(past) + _PRIOR_TOTALS))
    deviation = np.maximum(scale, 1) * first * _reach(steps) ** growth
    # After 20 years, each of the four groups of young women in turn was born in the projection.
    born_in = np.arange(max(steps - 7, 1), steps - 3)
    children, women = OUTCOMES.index("children_0_4"), OUTCOMES.index("women_20_39")
    unborn = first[children] * (_reach(born_in) ** growth[children]).sum() / 4
    deviation[women] = np.hypot(deviation[women], unborn)
    return deviation


def usable(past: list[Trial]) -> list[Trial]:
    """The trials if they are enough to calibrate on, else none; and a note that says which."""
    bases = sorted({one.base_year for one in past})
    errors = sum(len(one.actual) for one in past if one.steps == 1)
    if len(bases) >= _ENOUGH_BASES and errors >= _ENOUGH_ERRORS:
        journal.note(
            "The intervals are calibrated on these areas' own errors from {bases}, up to {step} years "
            "ahead. Beyond that they widen as Japan's did.",
            bases=listing(bases),
            step=STEP * max(one.steps for one in past),
        )
        return past
    journal.note(
        "The intervals rest on past errors in Japan's municipalities, 1995-2015. "
        "To calibrate them on your own areas takes at least four counts, of about {enough_errors} areas.",
        enough_errors=_ENOUGH_ERRORS // _ENOUGH_BASES,
    )
    return []


def half_widths(blend: Blend, projected: np.ndarray, steps: int, past: list[Trial], level: int) -> np.ndarray:
    """Half of each interval in logs, of shape (areas, outcomes), ``steps`` steps on."""
    tested = min(steps, max((one.steps for one in past), default=0))
    # The longest horizon was tried from one base year only, so the one before it joins in.
    alike = [one for one in past if tested - 1 <= one.steps <= tested]
    everywhere = np.ones(len(projected), dtype=bool)
    scales = _scales(alike, level)[_size_class(blend)]
    local = scales * _bundled(blend, projected, everywhere, steps)
    return np.hypot(local, _NORMAL[level] * _total_deviation(alike, steps))


def limits(projected: np.ndarray, half_width: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lower and upper limits of counts."""
    padded = projected + PADDING
    lower = projected + padded * np.expm1(-half_width)
    upper = projected + padded * np.expm1(half_width)
    return np.maximum(lower, 0), upper
