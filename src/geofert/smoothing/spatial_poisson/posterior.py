"""The posterior over the variances, and what is reported of it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, softmax

from geofert.smoothing.spatial_poisson.laplace import Mode, diagonals, find_mode
from geofert.smoothing.spatial_poisson.variances import (
    PARAMETERS,
    TOLERANCE,
    Fit,
    LatentModel,
    Point,
    StandardDeviation,
    log_prior,
    moved,
    variances_at,
)
from geofert.table.results import NORMAL_QUANTILE, TAILS

_PAIRS_PER_VARIANCE = 8
_WIDENING = 1.2  # of the proposal, whose tails must reach beyond the posterior's
_ROOT = 3  # an SD's posterior is far closer to normal in its cube root than in its log


class WeightedFits(NamedTuple):
    """The ``steps`` from the summit in the variances' coordinates, with the mode and the weight of each."""

    steps: np.ndarray
    modes: list[Mode]
    weights: np.ndarray


def _balanced_normals(size: int) -> np.ndarray:
    """Always the same points, in opposite pairs, with exactly the standard normal's covariance."""
    half = np.random.default_rng(0).standard_normal((_PAIRS_PER_VARIANCE * size, size))
    spread = np.linalg.cholesky(half.T @ half / len(half))
    half = np.linalg.solve(spread, half.T).T
    return np.r_[half, -half]


def _proposal(summit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """Steps from the summit, and the log density with which each is proposed."""
    is_sd = np.array([isinstance(PARAMETERS[name], StandardDeviation) for name in summit.point])
    normals = _balanced_normals(len(is_sd))
    covariance = np.linalg.inv(summit.precision)
    centre = -covariance @ is_sd / _ROOT  # on the scale of roots, the summit lies lower
    steps = centre + _WIDENING * normals @ np.linalg.cholesky(covariance).T
    roots = np.where(is_sd, 1 + steps / _ROOT, 1)  # of each SD over that at the summit
    is_possible = (roots > 0).all(axis=1)
    log_roots = np.log(roots[is_possible])
    log_density = log_roots.sum(axis=1) - (normals[is_possible] ** 2).sum(axis=1) / 2
    return np.where(is_sd, _ROOT * log_roots, steps[is_possible]), log_density


def weighted_fits(model: LatentModel, summit: Fit) -> WeightedFits:
    steps, log_proposed = _proposal(summit)
    modes = [model.mode_at(moved(summit.point, step), summit.mode.log_rate) for step in steps]
    # Beyond a bound the fit no longer changes, but the prior goes on falling.
    unbounded = np.array(list(summit.point.values())) + steps
    priors = [log_prior(dict(zip(summit.point, point, strict=True))) for point in unbounded]
    heights = np.add([mode.log_evidence for mode in modes], priors)
    # Without this cap (Ionides 2008), one point far out in a tail can take all the weight.
    weights = softmax(heights - log_proposed).clip(max=len(steps) ** -0.5)
    return WeightedFits(steps, modes, weights / weights.sum())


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


_PRECISION = 1e-7  # of a quantile


class Mixture(NamedTuple):
    """Weighted normals, one for each place along the first axis."""

    weights: np.ndarray
    means: np.ndarray
    spreads: np.ndarray

    def average(self, values: np.ndarray) -> np.ndarray:
        return np.tensordot(self.weights, values, 1)

    def mean(self) -> np.ndarray:
        return self.average(self.means)

    def spread(self) -> np.ndarray:
        return np.sqrt(self.average(self.spreads**2 + (self.means - self.mean()) ** 2))

    def above(self, limit: np.ndarray) -> np.ndarray:
        """The chance of a higher value."""
        return self.average(ndtr((self.means - limit) / self.spreads)).clip(max=1)

    def quantile(self, share: float) -> np.ndarray:
        """Found by halving the range of the parts' own quantiles."""
        of_parts = self.means + ndtri(share) * self.spreads
        low = of_parts.min(axis=0)
        high = of_parts.max(axis=0)
        while (high - low > _PRECISION * (1 + np.abs(high))).any():
            middle = (low + high) / 2
            is_too_low = self.above(middle) > 1 - share
            low = np.where(is_too_low, middle, low)
            high = np.where(is_too_low, high, middle)
        return (low + high) / 2


def _change(fit: Posterior) -> Mixture:
    """Each later year's TFR less the first year's, from the moments of the two lognormals."""
    log_rate, covariance = fit.log_rate
    variance = diagonals(covariance)
    mean = np.exp(log_rate + variance / 2)
    own_variance = mean**2 * np.expm1(variance)
    covariance_with_first = mean[..., :1] * mean * np.expm1(covariance[..., 0, :])
    of_change = own_variance + own_variance[..., :1] - 2 * covariance_with_first
    spread = np.sqrt(of_change[..., 1:].clip(min=_PRECISION**2))
    return Mixture(fit.weights, mean[..., 1:] - mean[..., :1], spread)


def tfr_columns(fit: Posterior, reference: np.ndarray) -> dict[str, np.ndarray]:
    """The TFR's summaries, each of shape (areas, years)."""
    lower_tail, upper_tail = TAILS
    log_rate = Mixture(fit.weights, fit.log_rate.mean, np.sqrt(diagonals(fit.log_rate.covariance)))
    # As of one lognormal: in an area of very few women, the widest part alone would decide the mean.
    tfr = np.exp(log_rate.mean() + log_rate.spread() ** 2 / 2)
    lowest = np.exp(log_rate.quantile(lower_tail))
    highest = np.exp(log_rate.quantile(upper_tail))
    columns = {
        "tfr": tfr,
        "lo": lowest,
        "hi": highest,
        "prob_above": log_rate.above(np.log(reference)),
        "reference": np.broadcast_to(reference, log_rate.means.shape[1:]),
    }
    if len(reference) == 1:
        return columns
    change = _change(fit)
    in_later_years = {
        "change": tfr[:, 1:] - tfr[:, :1],
        # Moments overstate the spread of a very skewed change, which the two years' own ends bound.
        "change_lo": np.maximum(change.quantile(lower_tail), lowest[:, 1:] - highest[:, :1]),
        "change_hi": np.minimum(change.quantile(upper_tail), highest[:, 1:] - lowest[:, :1]),
    }
    return columns | {name: np.insert(values, 0, np.nan, axis=1) for name, values in in_later_years.items()}


def slopes_of(fit: Posterior) -> Mixture:
    """The posterior of the standardized covariates' slopes."""
    return Mixture(fit.weights, fit.slopes.mean[:, 0], np.sqrt(diagonals(fit.slopes.covariance)[:, 0]))
