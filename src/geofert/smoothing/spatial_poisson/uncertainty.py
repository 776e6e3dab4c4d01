"""The posterior of the log rates, with the uncertainty of the variances carried into it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from geofert.smoothing.spatial_poisson.averaging import weighted_fits
from geofert.smoothing.spatial_poisson.laplace import Mode, diagonals, find_mode
from geofert.smoothing.spatial_poisson.latent import TOLERANCE, Fit, LatentModel
from geofert.smoothing.spatial_poisson.variances import Point, moved, variances_at
from geofert.table.results import NORMAL_QUANTILE

_MOST_ROWS_EXPLORED = 1500  # with more, the variances' posterior is close to normal


class Moments(NamedTuple):
    """Means of shape (groups, size), and the covariances within each group.

    Those of a mixture have a first axis for its parts.
    """

    mean: np.ndarray
    covariance: np.ndarray


@dataclass(frozen=True)
class Posterior:
    """A mixture of normals for each area's log rates, and for the slopes as one group; and the variances."""

    weights: np.ndarray
    log_rate: Moments
    slopes: Moments
    variances: pd.DataFrame


def _log_rate(mode: Mode) -> Moments:
    return Moments(mode.log_rate, mode.curvature.covariance)


def _slopes(mode: Mode) -> Moments:
    return Moments(mode.field.slopes[None], mode.curvature.field_covariance.slope[None])


def _at_mean(summit: Fit, covariance: np.ndarray) -> Mode:
    """The mode of a Poisson posterior lies above its mean; one variational step moves it there."""
    return find_mode(summit.mode.curvature, TOLERANCE, offset=diagonals(covariance) / 2)


def _variance_table(summit: Point, down: np.ndarray, up: np.ndarray) -> pd.DataFrame:
    """The variances with intervals, from their coordinates' SDs below and above the summit."""
    lower = moved(summit, -NORMAL_QUANTILE * down)
    upper = moved(summit, NORMAL_QUANTILE * up)
    points = {"estimate": summit, "lower": lower, "upper": upper}
    table = pd.DataFrame({column: variances_at(point)._asdict() for column, point in points.items()})
    return table.loc[list(summit)]


def _linear(summit: Fit) -> Posterior:
    """One normal. The mode moves in proportion to the variances' coordinates, and its covariance stays."""
    root = np.linalg.cholesky(np.linalg.inv(summit.precision))
    centre = _at_mean(summit, summit.mode.curvature.covariance)

    def widened(moments: Moments, responses: np.ndarray) -> Moments:
        moves = responses @ root
        return Moments(moments.mean[None], (moments.covariance + moves @ moves.mT)[None])

    spread = np.linalg.norm(root, axis=1)
    return Posterior(
        weights=np.ones(1),
        log_rate=widened(_log_rate(centre), summit.responses.log_rate),
        slopes=widened(_slopes(centre), summit.responses.slopes[None]),
        variances=_variance_table(summit.point, spread, spread),
    )


def _averaged(model: LatentModel, summit: Fit) -> Posterior:
    """A normal for each of many points of the variances."""
    steps, modes, weights = weighted_fits(model, summit)
    covariance = np.average([mode.curvature.covariance for mode in modes], axis=0, weights=weights)
    centre = _at_mean(summit, covariance)

    def parts(moments_of: Callable[[Mode], Moments]) -> Moments:
        means, covariances = zip(*map(moments_of, modes), strict=True)
        to_mean = moments_of(centre).mean - moments_of(summit.mode).mean
        return Moments(np.stack(means) + to_mean, np.stack(covariances))

    down = np.sqrt(2 * weights @ steps.clip(max=0) ** 2)
    up = np.sqrt(2 * weights @ steps.clip(min=0) ** 2)
    return Posterior(weights, parts(_log_rate), parts(_slopes), _variance_table(summit.point, down, up))


def posterior(model: LatentModel) -> Posterior:
    """Fit the model, and integrate over its variances."""
    summit = model.summit()
    return _averaged(model, summit) if model.births.size <= _MOST_ROWS_EXPLORED else _linear(summit)
