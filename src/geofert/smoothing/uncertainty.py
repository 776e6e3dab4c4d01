"""The posterior of the log rates, with the uncertainty of the variances carried into it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from geofert.results import NORMAL_QUANTILE
from geofert.smoothing.laplace import Mode, diagonals, find_mode
from geofert.smoothing.latent import TOLERANCE, Fit, LatentModel
from geofert.smoothing.variances import Point, log_prior, moved, variances_at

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
    """Each area's log rates, the slopes as one group, and the variances with intervals."""

    log_rate: Moments
    slopes: Moments
    variances: pd.DataFrame


class _Sides(NamedTuple):
    """Both halves of each principal axis, as half-normals. Every array's shape begins with (axes, 2).

    They give each half's mass, and the changes over one of its SDs.
    """

    mass: np.ndarray
    coordinates: np.ndarray
    log_rate: Moments
    slopes: Moments


def _log_rate(mode: Mode) -> Moments:
    return Moments(mode.log_rate, mode.curvature.covariance)


def _slopes(mode: Mode) -> Moments:
    return Moments(mode.field.slopes[None], mode.curvature.field_covariance.slope[None])


def _linear_sides(summit: Fit, steps: np.ndarray) -> _Sides:
    """The sides of a normal posterior, along which the mode moves in proportion and its covariance stays."""
    mass = np.full(steps.shape[:2], 0.5)

    def changes(responses: np.ndarray) -> Moments:
        return Moments(np.tensordot(steps, responses, (2, 2)), np.zeros_like(mass))

    return _Sides(mass, steps, changes(summit.responses.log_rate), changes(summit.responses.slopes[None]))


def _probed_sides(model: LatentModel, summit: Fit, steps: np.ndarray) -> _Sides:
    """The sides of a skewed posterior: the model is fitted again on each, whose fall gives its width."""
    points = [moved(summit.point, _REACH * step) for axis in steps for step in axis]
    modes = [model.mode_at(point, summit.log_rate_at(point)) for point in points]
    heights = [mode.log_evidence + log_prior(point) for mode, point in zip(modes, points, strict=True)]
    falls = summit.height - np.reshape(heights, (-1, 2))
    widths = np.clip(_REACH / np.sqrt(2 * np.maximum(falls, 1e-9)), *_WIDTHS)

    def change(probed: list[np.ndarray], at_summit: np.ndarray) -> np.ndarray:
        differences = np.reshape(probed, (*widths.shape, *at_summit.shape)) - at_summit
        return np.einsum("as,as...->as...", widths / _REACH, differences)

    def changes(moments_of: Callable[[Mode], Moments]) -> Moments:
        probed = [moments_of(mode) for mode in modes]
        at_summit = moments_of(summit.mode)
        return Moments(
            mean=change([one.mean for one in probed], at_summit.mean),
            covariance=change([one.covariance for one in probed], at_summit.covariance),
        )

    mass = widths / widths.sum(axis=1, keepdims=True)
    return _Sides(mass, widths[:, :, None] * steps, changes(_log_rate), changes(_slopes))


def _mean_covariance(centre: np.ndarray, mass: np.ndarray, changes: Moments) -> np.ndarray:
    """The covariance at given variances, averaged over them."""
    if not changes.covariance.any():
        return centre
    averaged = centre + _HALF_NORMAL_MEAN * np.tensordot(mass, changes.covariance, 2)
    # Reductions along several axes could add up to more than there is.
    is_sound = np.linalg.eigvalsh(averaged)[:, :1, None] > 0
    return np.where(is_sound, averaged, centre)


def _sum_of_squares(vectors: np.ndarray) -> np.ndarray:
    """Each group's sum of outer products, from vectors of shape (terms, groups, size)."""
    by_group = np.ascontiguousarray(vectors.swapaxes(0, 1))
    return by_group.mT @ by_group


def _mixed(centre: Moments, mass: np.ndarray, changes: Moments) -> Moments:
    """The law of total variance, with the axes taken as independent and their effects as additive."""
    shifts = _HALF_NORMAL_MEAN * np.einsum("as,asgt->agt", mass, changes.mean)
    weighted = np.concatenate(np.sqrt(mass)[:, :, None, None] * changes.mean)
    of_means = _sum_of_squares(weighted) - _sum_of_squares(shifts)
    covariance = _mean_covariance(centre.covariance, mass, changes) + of_means
    return Moments(centre.mean + shifts.sum(axis=0), covariance)


def _variance_table(summit: Point, sides: _Sides) -> pd.DataFrame:
    steps = np.concatenate(sides.coordinates)
    down = NORMAL_QUANTILE * np.linalg.norm(np.minimum(steps, 0), axis=0)
    up = NORMAL_QUANTILE * np.linalg.norm(np.maximum(steps, 0), axis=0)
    points = {"estimate": summit, "lower": moved(summit, -down), "upper": moved(summit, up)}
    table = pd.DataFrame({column: variances_at(point)._asdict() for column, point in points.items()})
    return table.loc[list(summit)]


def posterior(model: LatentModel) -> Posterior:
    """Fit the model, and integrate over its variances along the principal axes of their posterior."""
    summit = model.summit()
    precisions, directions = np.linalg.eigh(summit.precision)
    axes = (directions / np.sqrt(precisions)).T
    steps = np.stack([axes, -axes], axis=1)
    is_small = model.births.size <= _MOST_ROWS_EXPLORED
    sides = _probed_sides(model, summit, steps) if is_small else _linear_sides(summit, steps)

    # The mode of a Poisson posterior lies above its mean; one variational step moves it there.
    curvature = summit.mode.curvature
    variance = diagonals(_mean_covariance(curvature.covariance, sides.mass, sides.log_rate))
    centre = find_mode(curvature, TOLERANCE, offset=variance / 2)
    return Posterior(
        _mixed(_log_rate(centre), sides.mass, sides.log_rate),
        _mixed(_slopes(centre), sides.mass, sides.slopes),
        _variance_table(summit.point, sides),
    )
