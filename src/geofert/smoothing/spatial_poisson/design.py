"""The sparse algebra of the spatial Poisson model: the matrix Z, and systems of equations in the field.

The field z = (u, r, a, β) of :mod:`.model` gives the log rates, but for their noise, as

    (Zz)_it = u_i + r_g(i),t + x_it' β.

The year levels a are the prior mean of r, so their columns of Z are zero. Z is never formed: :class:`Design`
applies it to a :class:`Field`, and holds the precision H = Q + Z' MW Z of :mod:`.laplace` as :class:`Blocks`.
H is factorized in an order that keeps the factor sparse, and inverted only where it is not zero, which
is all that the variance of a log rate needs.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from geofert.spatial.cholesky import Factor, Selection, sparse_order
from geofert.spatial.links import degrees

_LARGEST_REGION_SORTED = 300  # in areas; the search for an order is slow around a larger one
_ON_DIAGONAL = ("area", "region", "level", "slope")  # the other blocks stand for their transposes too


class Field(NamedTuple):
    """The effects that areas share or borrow. A further last axis holds several fields at once."""

    areas: np.ndarray  # u
    regions: np.ndarray  # r, of shape (regions, years), each with its year's level in it
    levels: np.ndarray  # a
    slopes: np.ndarray  # β


class Blocks(NamedTuple):
    """A symmetric matrix over the field, on the entries where its precision is not zero."""

    area: np.ndarray  # the diagonal
    link: np.ndarray  # one for each pair of neighbours
    area_region: np.ndarray  # (areas, years), with the area's own region
    area_slope: np.ndarray
    region: np.ndarray  # (regions, years, years)
    region_level: np.ndarray
    region_slope: np.ndarray
    level: np.ndarray
    slope: np.ndarray


def product(matrices: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Each area's matrix product. ``@`` is slow on the 1 × 1 matrices of a single year."""
    return matrices * others if matrices.shape[-1] == 1 else matrices @ others


def _joined(parts: Iterable[np.ndarray]) -> np.ndarray:
    return np.concatenate([part.ravel() for part in parts])


@dataclass(frozen=True)
class Design:
    """The matrix Z that turns a field into log rates. ``covariates`` has the shape (areas, years, slopes)."""

    links: sparse.csr_array
    regions: np.ndarray
    covariates: np.ndarray

    @cached_property
    def region_count(self) -> int:
        return int(self.regions.max()) + 1

    @cached_property
    def area_order(self) -> np.ndarray:
        return sparse_order(self.links)

    @cached_property
    def spatial_diagonal(self) -> np.ndarray:
        """That of the areas' precision at unit variance, which has −1 for each link.

        The intrinsic autoregression leaves each component's level free. The small added term gives that
        level the field's own variance, so islands and separate groups need no special case.
        """
        component = connected_components(self.links)[1]
        component_size = np.bincount(component)[component]
        return degrees(self.links) + 1 / component_size

    @cached_property
    def pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """The two ends of each link."""
        return sparse.triu(self.links, k=1).nonzero()

    @cached_property
    def _membership(self) -> sparse.csr_array:
        areas = len(self.regions)
        return sparse.csr_array((np.ones(areas), (self.regions, np.arange(areas))))

    @cached_property
    def _covariates_by_row(self) -> np.ndarray:
        areas, years, slopes = self.covariates.shape
        return self.covariates.reshape(areas * years, slopes)

    def _by_region(self, values: np.ndarray) -> np.ndarray:
        sums = self._membership @ values.reshape(len(values), -1)
        return sums.reshape(self.region_count, *values.shape[1:])

    def to_rates(self, field: Field) -> np.ndarray:
        """Z times a field."""
        of_regions = field.regions[self.regions]
        of_covariates = (self._covariates_by_row @ field.slopes).reshape(of_regions.shape)
        return field.areas[:, None] + of_regions + of_covariates

    def to_field(self, values: np.ndarray) -> Field:
        """Z' times values by area and year."""
        by_row = values.reshape(len(self._covariates_by_row), *values.shape[2:])
        return Field(
            areas=np.einsum("it...->i...", values),
            regions=self._by_region(values),
            levels=np.zeros(values.shape[1:]),
            slopes=self._covariates_by_row.T @ by_row,
        )

    def information(self, weights: np.ndarray) -> Blocks:
        """Z' MW Z, where ``weights`` has MW's block for each area's years."""
        by_year = np.einsum("ist->is", weights)
        by_region = self._by_region(weights)
        with_slopes = self.to_field(product(weights, self.covariates))
        return Blocks(
            area=np.einsum("it->i", by_year),
            link=np.zeros(len(self.pairs[0])),
            area_region=by_year,
            area_slope=with_slopes.areas,
            region=by_region,
            region_level=np.zeros_like(by_region),
            region_slope=with_slopes.regions,
            level=np.zeros(weights.shape[1:]),
            slope=with_slopes.slopes,
        )

    def rate_covariances(self, covariance: Blocks) -> np.ndarray:
        """Each area's block of Z C Z', for the field's covariance C."""
        half = (covariance.region / 2)[self.regions]
        half += (covariance.area_region + covariance.area[:, None] / 2)[:, None, :]
        if len(covariance.slope):
            with_slopes = covariance.region_slope[self.regions] + covariance.area_slope[:, None, :]
            with_slopes += (self._covariates_by_row @ (covariance.slope / 2)).reshape(with_slopes.shape)
            half += with_slopes @ self.covariates.mT
        return half + half.mT

    def _order(self, numbers: Field) -> np.ndarray:
        """The order in which to eliminate the field's elements, given by their numbers.

        Left to the end, the regions' years would make one dense block, whose cost grows as their cube.
        """
        years = len(numbers.levels)
        is_sorted = (np.bincount(self.regions) <= _LARGEST_REGION_SORTED) & (years > 1)
        last = [numbers.regions[~is_sorted], numbers.levels, numbers.slopes]
        if not is_sorted.any():
            return _joined([self.area_order, *last])
        members = sparse.kron(self._membership[is_sorted], np.ones((years, 1)))
        other_years = sparse.kron(sparse.eye_array(is_sorted.sum()), 1 - np.eye(years))
        graph = sparse.block_array([[self.links, members.T], [members, other_years]], format="csr")
        first = _joined([numbers.areas, numbers.regions[is_sorted]])
        return _joined([first[sparse_order(graph)], *last])

    def _split(self, values: np.ndarray) -> Field:
        """The field whose elements are in these rows."""
        areas, years, _ = self.covariates.shape
        ends = np.cumsum([areas, self.region_count * years, years])
        of_areas, of_regions, levels, slopes = np.split(values, ends)
        return Field(of_areas, of_regions.reshape(self.region_count, *levels.shape), levels, slopes)

    @cached_property
    def _places(self) -> Field:
        """Each element's row in the system of equations."""
        areas, years, slopes = self.covariates.shape
        numbers = self._split(np.arange(areas + (self.region_count + 1) * years + slopes))
        return self._split(np.argsort(self._order(numbers)).astype(np.int32))

    @cached_property
    def _entries(self) -> dict[str, tuple[np.ndarray, ...]]:
        """The rows and columns of each of the :class:`Blocks`."""
        areas, regions, levels, slopes = self._places
        first, second = self.pairs
        entries = {
            "area": (areas, areas),
            "link": (areas[first], areas[second]),
            "area_region": (areas[:, None], regions[self.regions]),
            "area_slope": (areas[:, None], slopes),
            "region": (regions[:, :, None], regions[:, None, :]),
            "region_level": (regions[:, :, None], levels),
            "region_slope": (regions[:, :, None], slopes),
            "level": (levels[:, None], levels),
            "slope": (slopes[:, None], slopes),
        }
        return {name: np.broadcast_arrays(*entries[name]) for name in Blocks._fields}

    @cached_property
    def _selection(self) -> Selection:
        rows, columns = zip(*self._entries.values(), strict=True)
        return Selection(_joined(rows), _joined(columns))

    @cached_property
    def _sources(self) -> sparse.csc_array:
        """For each entry of the system, the position of its value among the joined blocks."""
        rows, columns = self._selection.rows, self._selection.columns
        on_diagonal = [np.full(row.size, name in _ON_DIAGONAL) for name, (row, _) in self._entries.items()]
        mirrored = np.flatnonzero(~_joined(on_diagonal))
        sources = np.r_[np.arange(len(rows)), mirrored]
        return sparse.csc_array((sources, (np.r_[rows, columns[mirrored]], np.r_[columns, rows[mirrored]])))

    def factorize(self, precision: Blocks) -> Factor:
        """The sparse factor of H."""
        sources = self._sources
        values = _joined(precision)[sources.data]
        return Factor.of(sparse.csc_array((values, sources.indices, sources.indptr), sources.shape))

    def solve(self, factor: Factor, right: Field) -> Field:
        """H⁻¹ times a field."""
        ordered = np.empty((self._sources.shape[0], *right.areas.shape[1:]))
        for places, values in zip(self._places, right, strict=True):
            ordered[places] = values
        solution = factor.solve(ordered)
        return Field(*(solution[places] for places in self._places))

    def sample(self, factor: Factor, random: np.random.Generator, count: int) -> Field:
        """Fields drawn from N(0, H⁻¹)."""
        drawn = factor.sample(random.standard_normal((self._sources.shape[0], count)))
        return Field(*(drawn[places] for places in self._places))

    def invert(self, factor: Factor) -> Blocks:
        """The inverse of the matrix that was factorized, on that matrix's own entries."""
        blocks = [rows for rows, _ in self._entries.values()]
        ends = np.cumsum([block.size for block in blocks])
        parts = np.split(self._selection.of_inverse(factor), ends[:-1])
        return Blocks(*(part.reshape(block.shape) for part, block in zip(parts, blocks, strict=True)))
