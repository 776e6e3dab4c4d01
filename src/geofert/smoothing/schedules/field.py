"""How one term θ of the age schedules varies over areas and years: a Gaussian mixed model.

    θ_it = x_it' β + a_t + r_g(i) + u_i + e_i + v_it

=====  ================================  ======================================================
β      slopes on the pyramid             independent
a      the year's level                  correlated by φʸ over y years
r      the region's                      independent
u      the spatial field                 the precision D − C + diag(1/n), as in the level's model
e      the area's own noise              independent
v      the area's yearly departure       correlated by φʸ; in a panel only
=====  ================================  ======================================================

Each effect z_c has the precision Q_c / σ_c². Each row brings a Gaussian likelihood exp(b θ − h θ² / 2), so
all effects together have the posterior precision H = Σ_c Q_c / σ_c² + Z' diag(h) Z. The variances take
Schall's steps, with a guess s that counts as one observation, so that few areas never make a variance zero:

    σ_c² ← (z_c' Q_c z_c + s²) / (d_c + 1),    d_c = the length of z_c − tr(H⁻¹ Q_c) / σ_c².
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from geofert.spatial.cholesky import Factor, Selection, sparse_order
from geofert.spatial.links import degrees

PERSISTENCE = 0.9  # φ, chosen: half of a departure is left after about seven years


class Places(NamedTuple):
    """Each row's area and region as numbers from 0 and its year, and the links between the areas."""

    area: np.ndarray
    region: np.ndarray
    year: np.ndarray
    links: sparse.csr_array


def _over_years(years: np.ndarray) -> sparse.csr_array:
    """The precision of values with the correlation φʸ. It joins only successive years."""
    precision = np.linalg.inv(PERSISTENCE ** np.abs(years[:, None] - years))
    return sparse.csr_array(np.triu(np.tril(precision, 1), -1))


def _effects(places: Places) -> list[tuple[np.ndarray, sparse.sparray]]:
    """v, e, u, r and a: each row's element of it, and its Q."""
    years, year = np.unique(places.year, return_inverse=True)
    component = connected_components(places.links)[1]
    diagonal = degrees(places.links) + 1 / np.bincount(component)[component]
    each_area = sparse.eye_array(len(component))
    effects = [
        (places.area * len(years) + year, sparse.kron(each_area, _over_years(years), format="csr")),
        (places.area, each_area),
        (places.area, sparse.diags_array(diagonal) - places.links),
        (places.region, sparse.eye_array(places.region.max() + 1)),
        (year, _over_years(years)),
    ]
    return effects if len(years) > 1 else effects[1:]


def _order(links: sparse.csr_array, sizes: list[int]) -> np.ndarray:
    """An order of all elements that keeps the factor sparse: area by area, and then r, a and β."""
    rank = np.argsort(sparse_order(links))
    of_areas = [np.repeat(rank, size // len(rank)) for size in sizes[:-3]]
    return np.argsort(np.concatenate([*of_areas, np.full(sum(sizes[-3:]), len(rank))]), kind="stable")


@dataclass(frozen=True)
class Field:
    """The model's matrices, which all terms share. H is held as the entries of its upper triangle."""

    design: sparse.csr_array  # Z
    precision: sparse.csr_array  # every Q_c, along the diagonal
    effect: np.ndarray  # c, by element
    entries: Selection
    of_rows: sparse.csr_array  # each row's Z_r' Z_r, by entry
    of_prior: np.ndarray  # Q, by entry

    @classmethod
    def of(cls, places: Places, covariates: np.ndarray) -> Field:
        rows, slopes = covariates.shape
        elements, blocks = zip(*_effects(places), strict=True)
        blocks += (sparse.eye_array(slopes),)
        sizes = [block.shape[0] for block in blocks]
        starts, size = np.cumsum([0, *sizes[:-1]]), sum(sizes)
        order = _order(places.links, sizes)
        of_slopes = np.tile(starts[-1] + np.arange(slopes), (rows, 1))
        columns = np.argsort(order)[np.c_[np.transpose(elements) + starts[:-1], of_slopes]]
        values = np.c_[np.ones((rows, len(elements))), covariates]
        precision = sparse.csr_array(sparse.block_diag(blocks))[order][:, order]

        # A row's columns rise, so these pairs lie in the upper triangle. Each is numbered by its place in H.
        first, second = np.triu_indices(columns.shape[1])
        prior = sparse.triu(precision, format="coo")
        pairs = np.r_[
            prior.row.astype(np.int64) * size + prior.col,
            np.ravel(columns[:, first] * size + columns[:, second]),
        ]
        distinct, entry = np.unique(pairs, return_inverse=True)
        return cls(
            _by_row(values, columns, size),
            precision,
            np.repeat(np.arange(len(sizes)), sizes)[order],
            Selection(*np.divmod(distinct, size)),
            _by_row(values[:, first] * values[:, second], entry[prior.nnz :], len(distinct)),
            np.bincount(entry[: prior.nnz], prior.data, len(distinct)),
        )

    def update(
        self, h: np.ndarray, b: np.ndarray, variances: np.ndarray, guess: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each row's posterior mean and variance of θ, and the next σ²."""
        rows, columns = self.entries.rows, self.entries.columns
        prior = self.of_prior / variances[self.effect[rows]]
        times = np.where(rows == columns, 1, 2)  # that an entry occurs in the whole matrix
        half = sparse.csc_array(((prior + h @ self.of_rows) * times / 2, (rows, columns)))
        factor = Factor.of(half + half.T)
        z = factor.solve(b @ self.design)
        covariance = times * self.entries.of_inverse(factor)
        freedom = np.bincount(self.effect) - np.bincount(self.effect[rows], covariance * prior)  # d
        squares = np.bincount(self.effect, z * (self.precision @ z))
        return self.design @ z, self.of_rows @ covariance, (squares + guess**2) / (freedom + 1)


def _by_row(values: np.ndarray, columns: np.ndarray, width: int) -> sparse.csr_array:
    """A matrix with equally many entries in each row."""
    starts = np.arange(len(values) + 1) * values.shape[1]
    return sparse.csr_array((values.ravel(), columns.ravel(), starts), shape=(len(values), width))
