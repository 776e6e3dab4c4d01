"""The spatial multiplier S = (I − ρW)⁻¹, exactly and without a dense matrix, and the search for ρ.

For symmetric links C with the degrees D, W = D⁻¹C. So I − ρW = D⁻¹(D − ρC), and D − ρC is positive definite.
The derivatives of g(ρ) = ln |I − ρW| are g' = −tr(SW) and g'' = −tr(SWSW).

Each value of g costs a factorization. But −g(ρ) / ρ² is smooth in arctanh ρ, and is tr(W²) / 2 at zero.
Interpolating it between the exact values so far, and taking the next exact value where the likelihood is then
greatest, converges in about five steps.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.polynomial import Polynomial
from scipy import sparse

from geofert.messages import ModelError
from geofert.spatial.cholesky import Factor, sparse_order
from geofert.spatial.links import degrees, row_standardized

# The search is over the angle arctanh ρ, which is the unit of these three.
_LIMIT = math.atanh(0.9999)
# The interpolant's slope is good to about 1e-7 where its three nearest nodes are this close.
_CLOSE = np.array([1e-4, 0.02, 0.2])
_SPACING = 0.004
_MOST_STEPS = 40


def _differences(function: Callable[[float], float], rho: float) -> tuple[float, float, float]:
    """A function's value at ρ, and minus its first and second derivatives by central differences."""
    step = 1e-3 * (1 - abs(rho))
    below = function(rho - step)
    at_rho = function(rho)
    above = function(rho + step)
    return at_rho, (below - above) / (2 * step), (2 * at_rho - below - above) / step**2


@dataclass
class Multiplier:
    """S for the symmetric ``links`` C, at any ρ."""

    links: sparse.csr_array
    _known_order: np.ndarray | None = field(default=None, repr=False)

    def reordered(self, positions: np.ndarray) -> Multiplier:
        """For the same areas in another order. It factorizes in the same order, so it rounds alike."""
        new_position = np.argsort(positions)
        return Multiplier(self.links[positions][:, positions], new_position[self._order])

    @cached_property
    def weights(self) -> sparse.csr_array:
        return row_standardized(self.links)

    @cached_property
    def _order(self) -> np.ndarray:
        return sparse_order(self.links) if self._known_order is None else self._known_order

    @cached_property
    def _ordered(self) -> sparse.csr_array:
        return self.links[self._order][:, self._order].sorted_indices()

    @cached_property
    def _laplacian(self) -> sparse.csc_array:
        return sparse.csc_array(sparse.diags_array(degrees(self._ordered), dtype=float) - self._ordered)

    def _factor(self, rho: float) -> Factor:
        matrix = self._laplacian.copy()
        matrix.data[matrix.data < 0] = -rho
        return Factor.of(matrix)

    def log_determinant(self, rho: float) -> float:
        """ln |I − ρW|."""
        return self._factor(rho).log_determinant - float(np.log(degrees(self._ordered)).sum())

    def traces(self, rho: float) -> tuple[float, float]:
        """tr(SW) and tr(SWSW), as derivatives of the log-determinant; the relative error is under 1e-5."""
        _, first, second = _differences(self.log_determinant, rho)
        return first, second

    def solve(self, rho: float, values: np.ndarray) -> np.ndarray:
        """S times each column of ``values``."""
        scaled = degrees(self.links)[:, None] * values
        return self._factor(rho).solve(scaled[self._order])[np.argsort(self._order)]

    def diagonal_sw(self, rho: float) -> np.ndarray:
        """The diagonal of SW. That of S is 1 + ρ times it."""
        rows, columns = self._ordered.nonzero()
        return np.bincount(self._order[rows], self._factor(rho).inverse_at(rows, columns))


def _interpolant(nodes: dict[float, float], centre: float) -> Callable[[float], float]:
    """The log-determinant as a function of ρ, through the four nodes nearest to an angle."""
    nearest_first = sorted(nodes, key=lambda angle: abs(angle - centre))
    angles = np.array(nearest_first[:4])
    powers = np.vander(angles - centre, increasing=True)
    ratio = Polynomial(np.linalg.solve(powers, [nodes[angle] for angle in angles]))
    return lambda rho: -(rho**2) * float(ratio(math.atanh(rho) - centre))


def _best_angle(
    profile: Callable[[float], float], log_determinant: Callable[[float], float], centre: float
) -> float:
    from scipy.optimize import minimize_scalar  # slow to import, and a default run fits no regression

    bounds = max(centre - 1, -_LIMIT), min(centre + 1, _LIMIT)

    def negative(angle: float) -> float:
        return -profile(math.tanh(angle)) - log_determinant(math.tanh(angle))

    return float(minimize_scalar(negative, bounds=bounds, options={"xatol": 1e-7}).x)


def maximise(profile: Callable[[float], float], multiplier: Multiplier) -> tuple[float, float, float]:
    """The ρ that maximises ``profile(ρ)`` + g(ρ), that maximum, and −g'' there."""
    ratio_at_zero = multiplier.weights.multiply(multiplier.weights.T).sum() / 2
    nodes = {0.0: ratio_at_zero}
    angle = 0.0
    for _ in range(_MOST_STEPS):
        log_determinant = _interpolant(nodes, angle)
        angle = _best_angle(profile, log_determinant, angle)
        distances = np.sort([abs(angle - node) for node in nodes])
        if abs(angle) > _LIMIT - 0.01 and distances[0] < 0.01:
            break
        if len(nodes) > 3 and (distances[:3] < _CLOSE).all():
            rho = math.tanh(angle)
            at_rho, _, curvature = _differences(log_determinant, rho)
            return rho, profile(rho) + at_rho, curvature
        node = angle
        while distances[0] < _CLOSE[0] and min(abs(node - other) for other in nodes) < _SPACING:
            node += _SPACING  # the maximum has settled, but the slope there rests on far nodes
        nodes[node] = -multiplier.log_determinant(math.tanh(node)) / math.tanh(node) ** 2
    raise ModelError("The spatial parameter runs to ±1, where the model has no meaning. Use more areas.")
