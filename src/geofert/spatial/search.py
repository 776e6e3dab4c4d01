"""Maximise a spatial likelihood with few factorizations.

−ln|I − ρW| / ρ² is smooth in arctanh ρ and known at zero. Interpolating it between the exact values so far,
and taking the next exact value at the interpolant's maximum, converges in about five steps.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from geofert.messages import ModelError
from geofert.spatial.multiplier import Multiplier, differences

_LIMIT = math.atanh(0.9999)
# The interpolant's slope is good to about 1e-7 where its three nearest nodes are this close.
_CLOSE = np.array([1e-4, 0.02, 0.2])
_SPACING = 0.004
_MOST_STEPS = 40


class Maximum(NamedTuple):
    rho: float
    log_likelihood: float
    curvature: float  # minus the log-determinant's second derivative


def _interpolant(nodes: dict[float, float], centre: float) -> Callable[[float], float]:
    """The log-determinant as a function of ρ, through the four nodes nearest to an angle."""
    nearest_first = sorted(nodes, key=lambda angle: abs(angle - centre))
    angles = np.array(nearest_first[:4])
    powers = np.vander(angles - centre, increasing=True)
    ratio = Polynomial(np.linalg.solve(powers, [nodes[angle] for angle in angles]))
    return lambda rho: -(rho**2) * float(ratio(math.atanh(rho) - centre))


def _best_angle(
    fit: Callable[[float], float], log_determinant: Callable[[float], float], centre: float
) -> float:
    from scipy.optimize import minimize_scalar  # slow to import, and a default run fits no regression

    bounds = max(centre - 1, -_LIMIT), min(centre + 1, _LIMIT)

    def negative(angle: float) -> float:
        return -fit(math.tanh(angle)) - log_determinant(math.tanh(angle))

    return float(minimize_scalar(negative, bounds=bounds, options={"xatol": 1e-7}).x)


def maximise(fit: Callable[[float], float], multiplier: Multiplier) -> Maximum:
    """The maximum over ρ of ``fit(ρ)`` + ln|I − ρW|."""
    ratio_at_zero = multiplier.weights.multiply(multiplier.weights.T).sum() / 2
    nodes = {0.0: ratio_at_zero}
    angle = 0.0
    for _ in range(_MOST_STEPS):
        log_determinant = _interpolant(nodes, angle)
        angle = _best_angle(fit, log_determinant, angle)
        distances = np.sort([abs(angle - node) for node in nodes])
        if abs(angle) > _LIMIT - 0.01 and distances[0] < 0.01:
            break
        if len(nodes) > 3 and (distances[:3] < _CLOSE).all():
            rho = math.tanh(angle)
            at_rho, _, curvature = differences(log_determinant, rho)
            return Maximum(rho, fit(rho) + at_rho, curvature)
        node = angle
        while distances[0] < _CLOSE[0] and min(abs(node - other) for other in nodes) < _SPACING:
            node += _SPACING  # the maximum has settled, but the slope there rests on far nodes
        nodes[node] = -multiplier.log_determinant(math.tanh(node)) / math.tanh(node) ** 2
    raise ModelError("The spatial parameter runs to ±1, where the model has no meaning. Use more areas.")
