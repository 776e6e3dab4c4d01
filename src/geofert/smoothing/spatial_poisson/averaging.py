"""Weighted fits at many points of the variances, for a table too small to settle them.

Their posterior is then wide and skewed, so it is integrated by importance sampling.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from geofert.smoothing.spatial_poisson.laplace import Mode
from geofert.smoothing.spatial_poisson.latent import Fit, LatentModel
from geofert.smoothing.spatial_poisson.variances import PARAMETERS, StandardDeviation, log_prior, moved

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
