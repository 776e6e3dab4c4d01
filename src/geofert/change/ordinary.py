"""What is ordinary for an area: a robust negative binomial regression in which no area predicts itself.

Area i of region g has B_i births, where X_i were expected.

    B_i ~ NegBin(mean μ_i = X_i exp(η_i), variance μ_i + a_i μ_i²)
    η_i = x_i' β + u_g,    u_g ~ N(0, σ²)
    a_i = k_i + z_i' τ,    τ ≥ 0

a_i is the variance of the area's true log rate about η_i, of which the part k_i is known.

**The fit** is by iteratively reweighted least squares. B_i / μ_i has the variance V_i = 1 / μ_i + a_i, and
the residual r_i = (B_i / μ_i − 1) / √V_i is cut off at ±c by ψ, both for β and for τ (Huber's proposal 2).
So a few extraordinary areas change neither what is ordinary nor how far ordinary areas stray.

**Without the area itself.** With the working response y_i = η_i + ψ(r_i) √V_i and the leverage h_i,

    η_(i) = (η_i − h_i y_i) / (1 − h_i),    Var η_(i) = V_i h_i / (1 − h_i).
"""

from typing import NamedTuple

import numpy as np

_CUT = 2.0  # c: about where a test at 5% decides, so that τ is right for that test whatever the tails
_CUT_VARIANCE = 0.920537  # of ψ(r), for a standard normal r
_LARGEST_SLOPE_SD = 1.0  # a faint prior on β, which keeps terms that are collinear or constant harmless
_LEAST_VARIANCE = 1e-8
_START_VARIANCE = 0.01
_TOLERANCE = 1e-5  # in η and in √a
_MOST_STEPS = 200


class Ordinary(NamedTuple):
    """Each area's births as the other areas predict them."""

    mean: np.ndarray  # μ, from η_(i)
    dispersion: np.ndarray  # a + Var η_(i)


class _Fitted(NamedTuple):
    log_rate: np.ndarray  # η
    leverage: np.ndarray  # h
    region_variance: float  # the next value of σ²


def _least_squares(
    y: np.ndarray, x: np.ndarray, weights: np.ndarray, regions: np.ndarray, region_variance: float
) -> _Fitted:
    """The mixed model. The regions are absorbed, so that their number costs nothing."""
    of_region = np.bincount(regions, weights)
    precision = of_region + 1 / region_variance

    def effects(values: np.ndarray) -> np.ndarray:
        return np.bincount(regions, weights * values) / precision

    within = x - np.column_stack([effects(term) for term in x.T])[regions]
    covariance = np.linalg.inv((within.T * weights) @ x + np.eye(x.shape[1]) / _LARGEST_SLOPE_SD**2)
    fixed = x @ (covariance @ (within.T @ (weights * y)))
    u = effects(y - fixed)
    variance = 1 / precision[regions] + ((within @ covariance) * within).sum(axis=1)
    # The effects' squares over their effective number, which converges far faster than EM.
    next_variance = (u**2).sum() / (of_region / precision).sum()
    return _Fitted(fixed + u[regions], weights * variance, max(next_variance, _LEAST_VARIANCE))


def fit_ordinary(
    births: np.ndarray,
    expected: np.ndarray,
    x: np.ndarray,
    z: np.ndarray,
    regions: np.ndarray,
    known_variance: np.ndarray | float = 0.0,
) -> Ordinary:
    """Fit the model. ``x`` and ``z`` have a row for each area, and ``regions`` are numbers from 0."""
    from scipy.optimize import nnls  # slow to import, and a default run does without it

    expected = expected * births.sum() / expected.sum()
    log_rate, leverage = np.zeros(len(births)), np.zeros(len(births))
    own_variance, region_variance = np.full(len(births), _START_VARIANCE), _START_VARIANCE
    for _ in range(_MOST_STEPS):
        mean = expected * np.exp(log_rate)
        variance = 1 / mean + known_variance + own_variance
        sd = np.sqrt(variance * (1 - leverage))  # a fitted value lies nearer than the truth does
        residual = np.clip((births / mean - 1) / sd, -_CUT, _CUT)
        y = log_rate + residual * sd
        fitted = _least_squares(y, x, 1 / variance, regions, region_variance)

        beyond_chance = variance * residual**2 / _CUT_VARIANCE - 1 / mean - known_variance
        tau = nnls(z / variance[:, None], beyond_chance / variance)[0]
        next_variance = (own_variance + z @ tau) / 2  # half a step, as whole ones can swing to and fro

        moved = np.r_[fitted.log_rate - log_rate, np.sqrt(next_variance) - np.sqrt(own_variance)]
        (log_rate, leverage, region_variance), own_variance = fitted, next_variance
        if np.abs(moved).max() < _TOLERANCE:
            break
    without_itself = (log_rate - leverage * y) / (1 - leverage)
    dispersion = known_variance + own_variance + variance * leverage / (1 - leverage)
    return Ordinary(expected * np.exp(without_itself), dispersion)
