"""The posterior of the log rates, with the uncertainty of the variances carried into it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from geofert.results import NORMAL_QUANTILE
from geofert.smoothing.laplace import Mode, covariances, find_mode, responses, shared_covariance
from geofert.smoothing.latent import LatentModel, Summit, variances_at

_MOST_ROWS_EXPLORED = 1500  # with more, the variances' posterior is close to normal
_REACH = 1.5  # how many standard deviations from the summit each side is probed
_WIDTHS = (0.4, 2.0)  # the bounds of a side's standard deviation, against the one at the summit
_HALF_NORMAL_MEAN = np.sqrt(2 / np.pi)


class Moments(NamedTuple):
    """Means of shape (groups, size), and the covariances within each group."""

    mean: np.ndarray
    covariance: np.ndarray


@dataclass(frozen=True)
class Posterior:
    """Each area's log rates, the year levels and slopes as one group, and the variances with intervals."""

    log_rate: Moments
    shared: Moments
    variances: pd.DataFrame


class _Side(NamedTuple):
    """One half of a principal axis, as a half-normal: its mass, and the changes over one of its SDs."""

    mass: float
    coordinates: np.ndarray
    log_rate: Moments
    shared: Moments


def _outer(vectors: np.ndarray) -> np.ndarray:
    return vectors[:, :, None] * vectors[:, None, :]


def _shared(model: LatentModel, mode: Mode) -> Moments:
    first = model.counts.first_shared
    return Moments(mode.field[None, first:], shared_covariance(model.counts, mode)[None, first:])


def _change(moments: Moments, origin: Moments, factor: float) -> Moments:
    return Moments(factor * (moments.mean - origin.mean), factor * (moments.covariance - origin.covariance))


def _linear_sides(model: LatentModel, summit: Summit, mode: Mode, axes: np.ndarray) -> list[list[_Side]]:
    """The sides of a normal posterior, along which the mode moves in proportion."""
    prior = model.prior(variances_at(summit.point))
    moves = responses(model.counts, prior, mode, model.prior_changes(summit.point, prior))
    shared_moves = moves.field[:, None, model.counts.first_shared :]

    def side(step: np.ndarray) -> _Side:
        log_rate = Moments(np.tensordot(step, moves.log_rate, 1), np.zeros(1))
        shared = Moments(np.tensordot(step, shared_moves, 1), np.zeros(1))
        return _Side(0.5, step, log_rate, shared)

    return [[side(axis), side(-axis)] for axis in axes]


def _probed_sides(
    model: LatentModel, summit: Summit, mode: Mode, log_rate: Moments, axes: np.ndarray
) -> list[list[_Side]]:
    """The sides of a skewed posterior: the model is fitted again on each, whose fall gives its width."""
    height = mode.log_evidence + model.log_prior(summit.point)
    shared = _shared(model, mode)

    def side(step: np.ndarray) -> _Side:
        point = model.moved(summit.point, _REACH * step)
        prior = model.prior(variances_at(point))
        there = find_mode(model.counts, prior, mode.log_rate)
        fall = height - there.log_evidence - model.log_prior(point)
        width = float(np.clip(_REACH / np.sqrt(2 * max(fall, 1e-9)), *_WIDTHS))
        rates = Moments(there.log_rate, covariances(model.counts, prior, there))
        factor = width / _REACH
        return _Side(
            width,
            width * step,
            _change(rates, log_rate, factor),
            _change(_shared(model, there), shared, factor),
        )

    pairs = [[side(axis), side(-axis)] for axis in axes]
    return [[one._replace(mass=one.mass / (up.mass + down.mass)) for one in (up, down)] for up, down in pairs]


def _mean_covariance(centre: np.ndarray, axes: list[list[tuple[float, Moments]]]) -> np.ndarray:
    """The covariance at given variances, averaged over them."""
    changes = sum(mass * change.covariance for sides in axes for mass, change in sides)
    averaged = centre + _HALF_NORMAL_MEAN * changes
    # Reductions along several axes could add up to more than there is.
    is_sound = np.linalg.eigvalsh(averaged)[:, :1, None] > 0
    return np.where(is_sound, averaged, centre)


def _mixed(centre: Moments, axes: list[list[tuple[float, Moments]]]) -> Moments:
    """The law of total variance, with the axes taken as independent and their effects as additive."""
    mean = centre.mean
    covariance = _mean_covariance(centre.covariance, axes)
    for sides in axes:
        shift = _HALF_NORMAL_MEAN * np.sum([mass * change.mean for mass, change in sides], axis=0)
        mean = mean + shift
        covariance += sum(mass * _outer(change.mean) for mass, change in sides) - _outer(shift)
    return Moments(mean, covariance)


def _variance_table(model: LatentModel, summit: Summit, axes: list[list[_Side]]) -> pd.DataFrame:
    steps = np.array([side.coordinates for sides in axes for side in sides])
    down = NORMAL_QUANTILE * np.linalg.norm(np.minimum(steps, 0), axis=0)
    up = NORMAL_QUANTILE * np.linalg.norm(np.maximum(steps, 0), axis=0)
    points = {
        "estimate": summit.point,
        "lower": model.moved(summit.point, -down),
        "upper": model.moved(summit.point, up),
    }
    table = pd.DataFrame({column: variances_at(point)._asdict() for column, point in points.items()})
    return table.loc[list(summit.point)]


def posterior(model: LatentModel) -> Posterior:
    """Fit the model, and integrate over its variances along the principal axes of their posterior."""
    summit = model.summit()
    curvatures, directions = np.linalg.eigh(summit.curvature)
    axes = (directions / np.sqrt(curvatures)).T

    prior = model.prior(variances_at(summit.point))
    mode = find_mode(model.counts, prior, model.start())
    at_mode = Moments(mode.log_rate, covariances(model.counts, prior, mode))
    if model.births.size <= _MOST_ROWS_EXPLORED:
        sides = _probed_sides(model, summit, mode, at_mode, axes)
    else:
        sides = _linear_sides(model, summit, mode, axes)
    del mode  # and its factor, which takes gigabytes on a large map

    # The mode of a Poisson posterior lies above its mean; one variational step moves it there.
    of_rates = [[(side.mass, side.log_rate) for side in axis] for axis in sides]
    variance = np.einsum("itt->it", _mean_covariance(at_mode.covariance, of_rates))
    centre = find_mode(model.counts, prior, at_mode.mean, offset=variance / 2)
    log_rate = Moments(centre.log_rate, covariances(model.counts, prior, centre))
    return Posterior(
        _mixed(log_rate, of_rates),
        _mixed(_shared(model, centre), [[(side.mass, side.shared) for side in axis] for axis in sides]),
        _variance_table(model, summit, sides),
    )
