"""The spatial multiplier S = (I − ρW)⁻¹, exactly and without a dense matrix."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from geofert.spatial.cholesky import Factor, sparse_order
from geofert.spatial.links import degrees, row_standardized


def differences(function: Callable[[float], float], rho: float) -> tuple[float, float, float]:
    """A function's value at ρ, and minus its first and second derivatives by central differences."""
    step = 1e-3 * (1 - abs(rho))
    below = function(rho - step)
    at_rho = function(rho)
    above = function(rho + step)
    return at_rho, (below - above) / (2 * step), (2 * at_rho - below - above) / step**2


@dataclass
class Multiplier:
    """For symmetric links C with degrees D, I − ρW = D⁻¹(D − ρC), and D − ρC is positive definite."""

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
        _, first, second = differences(self.log_determinant, rho)
        return first, second

    def spread(self, rho: float, values: np.ndarray) -> np.ndarray:
        """S times each column of ``values``."""
        scaled = degrees(self.links)[:, None] * values
        return self._factor(rho).solve(scaled[self._order])[np.argsort(self._order)]

    def echo(self, rho: float) -> np.ndarray:
        """The diagonal of SW. That of S is 1 + ρ times it."""
        rows, columns = self._ordered.nonzero()
        return np.bincount(self._order[rows], self._factor(rho).inverse_at(rows, columns))
