"""The spatial Poisson model's structure, and the choice of its variances."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import minimize
from scipy.sparse.csgraph import breadth_first_order, connected_components

from geofert.errors import ModelError
from geofert.smoothing.laplace import Counts, Prior, evidence_slopes, find_mode
from geofert.spatial.cholesky import sparse_order
from geofert.spatial.links import degrees

_FIXED_PRECISION = 0.01  # all but flat, for year levels and standardized covariates
_SD_PRIOR_MEAN = 0.3  # exponential; its pull away from zero keeps intervals honest with few areas
_TUNING_AREAS, _PATCHES = 20_000, 16
_NUDGE = 1e-6


class Variances(NamedTuple):
    """Standard deviations on the log scale, and how the noise varies."""

    sd_spatial: float
    sd_region: float
    sd_area: float  # in an area of median size
    size_exponent: float  # the noise's SD goes as exposure to minus this power
    sd_area_year: float = 0.0
    sd_region_year: float = 0.0
    persistence: float = 0.0  # the year-to-year correlation of both kinds of yearly departure


@dataclass(frozen=True)
class LatentModel:
    """Arrays by area (and year). The field is [areas, region-years, year levels, covariates]."""

    births: np.ndarray
    exposure: np.ndarray
    covariates: np.ndarray
    regions: np.ndarray
    years: np.ndarray
    links: sparse.csr_array
    relative_size: np.ndarray

    @cached_property
    def _order(self) -> np.ndarray:
        return sparse_order(self.links)

    @cached_property
    def _region_count(self) -> int:
        return int(self.regions.max()) + 1

    @cached_property
    def counts(self) -> Counts:
        areas, years, slopes = self.covariates.shape
        year, first_fixed = np.arange(years), areas + self._region_count * years
        nodes = np.empty((areas, years, 3 + slopes), dtype=np.int32)
        nodes[:, :, 0] = np.argsort(self._order)[:, None]
        nodes[:, :, 1] = areas + self.regions[:, None] * years + year
        nodes[:, :, 2] = first_fixed + year
        nodes[:, :, 3:] = first_fixed + years + np.arange(slopes)
        return Counts(
            self.births, self.exposure, nodes, np.dstack([np.ones((areas, years, 3)), self.covariates])
        )

    @cached_property
    def _pattern(self) -> sparse.csr_array:
        """The precision at unit variances.

        The intrinsic autoregression leaves each component's level free. The small diagonal term gives that
        level the field's own variance, so islands and separate groups need no special case.
        """
        component = connected_components(self.links)[1]
        field = sparse.diags_array(degrees(self.links) + 1 / np.bincount(component)[component]) - self.links
        _, years, slopes = self.covariates.shape
        blocks = [
            sparse.csr_array(field)[self._order][:, self._order],
            sparse.kron(sparse.eye_array(self._region_count), np.ones((years, years)), format="csr"),
            _FIXED_PRECISION * sparse.eye_array(years + slopes),
        ]
        return sparse.csr_array(sparse.block_diag(blocks))

    def prior(self, variances: Variances) -> Prior:
        areas, years = self.births.shape
        memory = variances.persistence ** np.abs(self.years[:, None] - self.years)
        regional = variances.sd_region**2 + variances.sd_region_year**2 * memory
        precision, end = self._pattern.copy(), self._pattern.indptr[areas]
        precision.data[:end] /= variances.sd_spatial**2
        precision.data[end : end + self._region_count * years**2] = np.tile(
            np.linalg.inv(regional).ravel(), self._region_count
        )
        log_determinant = (
            -2 * areas * np.log(variances.sd_spatial) - self._region_count * np.linalg.slogdet(regional)[1]
        )
        scale = self.relative_size ** (-2 * variances.size_exponent)
        noise = scale[:, None, None] * (variances.sd_area**2 + variances.sd_area_year**2 * memory)
        return Prior(precision, log_determinant, noise)

    def start(self) -> np.ndarray:
        """Log rates near the mode, from which Newton's method is safe."""
        level = self.births.sum() / self.exposure.sum()
        return np.log((self.births + 10) / (self.exposure + 10 / level))

    def _patches(self) -> LatentModel:
        """Patches spread over a very large map, which are enough to settle a few variances."""
        size = len(self.births)
        seeds = self._order[np.linspace(0, size - 1, _PATCHES, endpoint=False, dtype=int)]
        grown = [
            breadth_first_order(self.links, seed, return_predecessors=False)[: _TUNING_AREAS // _PATCHES]
            for seed in seeds
        ]
        kept = np.unique(np.concatenate(grown))
        if len(kept) < _TUNING_AREAS / 2:  # the map is in many small pieces
            kept = np.union1d(kept, self._order[: _TUNING_AREAS // 2])
        regions = np.unique(self.regions[kept], return_inverse=True)[1]
        return LatentModel(
            self.births[kept],
            self.exposure[kept],
            self.covariates[kept],
            regions,
            self.years,
            self.links[kept][:, kept],
            self.relative_size[kept],
        )

    def best_variances(self) -> Variances:
        """The mode of the variances' posterior, under the Laplace approximation."""
        model = self._patches() if len(self.births) > _TUNING_AREAS else self
        start = np.array([-2.5, -3.0, -3.0, 0.0, -3.0, -4.0, 1.0])[: 4 if len(self.years) == 1 else 7]
        log_rate = model.start()
        # The objective's curvature grows with the data; this keeps the optimiser's first steps modest.
        scale = np.sqrt(len(model.births))

        def negative(point: np.ndarray) -> tuple[float, np.ndarray]:
            nonlocal log_rate
            variances, log_prior, prior_slopes = _from_point(point)
            prior = model.prior(variances)
            mode = find_mode(model.counts, prior, log_rate)
            log_rate = mode.log_rate
            nudged = [model.prior(_from_point(point + _NUDGE * axis)[0]) for axis in np.eye(len(point))]
            changes = [one.slope_from(prior, _NUDGE) for one in nudged]
            slopes = evidence_slopes(model.counts, prior, mode, changes) + prior_slopes
            return -(mode.log_evidence + log_prior) / scale, -slopes / scale

        bounds = [(-7, 1.5), (-7, 1.5), (-7, 1.5), (-6, 6), (-7, 1.5), (-7, 1.5), (-6, 6)][: len(start)]
        options = {"gtol": 0.1 / scale, "ftol": 0, "maxfun": 150}
        best = minimize(negative, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        # Rounding can stop the line search at the summit; a slope under one log unit per step is flat enough.
        if not best.success and np.abs(best.jac).max() * scale > 1:
            raise ModelError(
                "The spatial Poisson model's variances did not converge. Use --outliers local-eb."
            )
        return _from_point(best.x)[0]


def _from_point(point: np.ndarray) -> tuple[Variances, float, np.ndarray]:
    """Variances from unbounded coordinates, with the log prior density there and its slopes."""
    is_share = np.isin(np.arange(len(point)), [3, 6])
    shares = 1 / (1 + np.exp(-point))
    values = np.where(is_share, shares, np.exp(point))
    log_prior = np.where(is_share, np.log(shares * (1 - shares)), point - values / _SD_PRIOR_MEAN).sum()
    slopes = np.where(is_share, 1 - 2 * shares, 1 - values / _SD_PRIOR_MEAN)
    values[3] -= 0.5  # at one half the noise would keep step with Poisson noise at every size
    return Variances(*values.tolist()), float(log_prior), slopes
