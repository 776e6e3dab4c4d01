"""The spatial Poisson model's structure, and the choice of its variances."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, NamedTuple, get_type_hints

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from geofert.errors import ModelError
from geofert.smoothing.laplace import Counts, Prior, evidence_slopes, find_mode, responses
from geofert.spatial.cholesky import sparse_order
from geofert.spatial.links import degrees

_FIXED_PRECISION = 0.01  # all but flat, for year levels and standardized covariates
_SD_PRIOR_MEAN = 0.3  # exponential; its pull away from zero keeps intervals honest with few areas
_YEARLY_PRIOR_MEAN = 0.05  # areas differ far more than they change
_TUNING_AREAS = 20_000
_PATCHES = 16
_NUDGE = 1e-6
_MOST_STEPS = 100
_LONGEST_STEP = 1.5  # in any coordinate
_LEAST_GAIN = 0.002  # in log density: within a tenth of a standard deviation of the summit


@dataclass(frozen=True)
class StandardDeviation:
    """A parameter with an exponential prior. Its coordinate, like ``start`` and ``bounds``, is its log."""

    start: float
    mean: float = _SD_PRIOR_MEAN
    bounds: tuple[float, float] = (-7, 1.5)

    def value(self, coordinate: float) -> float:
        return float(np.exp(coordinate))

    def log_prior(self, coordinate: float) -> float:
        return coordinate - self.value(coordinate) / self.mean

    def log_prior_slope(self, coordinate: float) -> float:
        return 1 - self.value(coordinate) / self.mean

    def added_curvature(self, coordinate: float) -> float:
        """The prior's curvature, and what the log scale adds at a summit, where the two slopes cancel."""
        return max(2 - self.value(coordinate) / self.mean, 1.0)


@dataclass(frozen=True)
class Beta:
    """A parameter with a beta prior from ``lowest`` to ``lowest`` + 1. Its coordinate is the logit."""

    start: float
    lowest: float = 0.0
    shapes: tuple[float, float] = (1, 1)
    bounds: tuple[float, float] = (-6, 6)

    def _share(self, coordinate: float) -> float:
        return float(1 / (1 + np.exp(-coordinate)))

    def value(self, coordinate: float) -> float:
        return self.lowest + self._share(coordinate)

    def log_prior(self, coordinate: float) -> float:
        share = self._share(coordinate)
        return float(self.shapes[0] * np.log(share) + self.shapes[1] * np.log(1 - share))

    def log_prior_slope(self, coordinate: float) -> float:
        return self.shapes[0] - sum(self.shapes) * self._share(coordinate)

    def added_curvature(self, coordinate: float) -> float:
        share = self._share(coordinate)
        of_scale = self.log_prior_slope(coordinate) * (1 - 2 * share)
        return sum(self.shapes) * share * (1 - share) + max(of_scale, 0.0)


class Variances(NamedTuple):
    """Standard deviations on the log scale, and how the noise varies.

    Those with a default are fitted only where the model has their term, and keep it otherwise.
    """

    sd_spatial: Annotated[float, StandardDeviation(start=-2.5)]
    sd_region: Annotated[float, StandardDeviation(start=-3.0)]
    # In an area of median size.
    sd_area: Annotated[float, StandardDeviation(start=-3.0)]
    # The noise's SD goes as exposure to minus this power. At one half it would keep step with Poisson noise.
    # Real villages differ more than cities, which a small table cannot learn: the prior is 0.14 ± 0.12.
    size_exponent: Annotated[float, Beta(start=0.5, lowest=-0.5, shapes=(9, 5))]
    sd_area_year: Annotated[float, StandardDeviation(start=-3.5, mean=_YEARLY_PRIOR_MEAN)] = 0.0
    sd_region_year: Annotated[float, StandardDeviation(start=-4.0, mean=_YEARLY_PRIOR_MEAN)] = 0.0
    # The year-to-year correlation of both kinds of yearly departure.
    persistence: Annotated[float, Beta(start=1.0)] = 0.0
    # Of an area's own steady change from the first year to the last.
    sd_area_trend: Annotated[float, StandardDeviation(start=-3.5, mean=_YEARLY_PRIOR_MEAN)] = 0.0
    # Of the slopes that are shrunk toward zero.
    sd_slopes: Annotated[float, StandardDeviation(start=-1.5, bounds=(-5, 1.5))] = 0.0


Parameter = StandardDeviation | Beta
Point = dict[str, float]  # each fitted parameter's unbounded coordinate

PARAMETERS: dict[str, Parameter] = {
    name: hint.__metadata__[0] for name, hint in get_type_hints(Variances, include_extras=True).items()
}


def variances_at(point: Point) -> Variances:
    """The variances that these coordinates stand for."""
    return Variances(**{name: PARAMETERS[name].value(coordinate) for name, coordinate in point.items()})


class LogPosterior(NamedTuple):
    """The coordinates' log density up to a constant, its gradient and curvature, and the mode's log rates."""

    value: float
    gradient: np.ndarray
    curvature: np.ndarray
    log_rate: np.ndarray


class Summit(NamedTuple):
    """The mode of the coordinates' posterior, and the curvature there."""

    point: Point
    curvature: np.ndarray


@dataclass(frozen=True)
class LatentModel:
    """Arrays by area (and year). The field is [areas, region-years, year levels, covariates].

    The slopes of the last covariates, one for each of ``slope_scales``, have that prior SD times
    ``sd_slopes``. The others are all but free. ``unexplained`` is a known variance in each area's noise.
    """

    births: np.ndarray
    exposure: np.ndarray
    covariates: np.ndarray
    regions: np.ndarray
    years: np.ndarray
    links: sparse.csr_array
    relative_size: np.ndarray
    slope_scales: np.ndarray = field(default_factory=lambda: np.empty(0))
    unexplained: np.ndarray | None = None

    @cached_property
    def _order(self) -> np.ndarray:
        return sparse_order(self.links)

    @cached_property
    def _region_count(self) -> int:
        return int(self.regions.max()) + 1

    @cached_property
    def counts(self) -> Counts:
        areas, years = self.births.shape
        nodes = np.empty((areas, years, 2), dtype=np.int32)
        nodes[:, :, 0] = np.argsort(self._order)[:, None]
        nodes[:, :, 1] = areas + self.regions[:, None] * years + np.arange(years)
        year_levels = np.broadcast_to(np.eye(years), (areas, years, years))
        shared = np.dstack([year_levels, self.covariates])
        return Counts(self.births, self.exposure, nodes, shared, areas + self._region_count * years)

    @cached_property
    def _pattern(self) -> sparse.csr_array:
        """The precision at unit variances.

        The intrinsic autoregression leaves each component's level free. The small diagonal term gives that
        level the field's own variance, so islands and separate groups need no special case.
        """
        component = connected_components(self.links)[1]
        component_size = np.bincount(component)[component]
        spatial = sparse.diags_array(degrees(self.links) + 1 / component_size) - self.links
        _, years, slopes = self.covariates.shape
        blocks = [
            sparse.csr_array(spatial)[self._order][:, self._order],
            sparse.kron(sparse.eye_array(self._region_count), np.ones((years, years)), format="csr"),
            _FIXED_PRECISION * sparse.eye_array(years + slopes),
        ]
        return sparse.csr_array(sparse.block_diag(blocks))

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        """The parameters that these years and covariates can tell."""
        names = [name for name in PARAMETERS if name not in Variances._field_defaults]
        if len(self.years) > 1:
            names += ["sd_area_year", "sd_region_year", "persistence"]
        if len(self.years) > 2:
            names.append("sd_area_trend")
        if len(self.slope_scales):
            names.append("sd_slopes")
        return {name: PARAMETERS[name] for name in names}

    def prior(self, variances: Variances) -> Prior:
        """The Gaussian prior of the field and of each area's noise."""
        areas, years = self.births.shape
        years_apart = np.abs(self.years[:, None] - self.years)
        memory = variances.persistence**years_apart
        region_covariance = variances.sd_region**2 + variances.sd_region_year**2 * memory
        area_covariance = variances.sd_area**2 + variances.sd_area_year**2 * memory
        progress = (self.years - self.years.mean()) / max(np.ptp(self.years), 1)
        area_covariance += variances.sd_area_trend**2 * np.outer(progress, progress)

        # The pattern stores the areas' entries first, and then a full block for each region.
        precision = self._pattern.copy()
        areas_end = precision.indptr[areas]
        regions_end = areas_end + self._region_count * years**2
        region_precision = np.linalg.inv(region_covariance)
        precision.data[:areas_end] /= variances.sd_spatial**2
        precision.data[areas_end:regions_end] = np.tile(region_precision.ravel(), self._region_count)
        slope_precision = (variances.sd_slopes * self.slope_scales) ** -2.0
        precision.data[precision.nnz - len(slope_precision) :] = slope_precision

        of_slopes = np.log(slope_precision).sum()
        of_areas = -2 * areas * np.log(variances.sd_spatial)
        of_regions = -self._region_count * np.linalg.slogdet(region_covariance).logabsdet
        size_factor = self.relative_size ** (-2 * variances.size_exponent)
        noise = size_factor[:, None, None] * area_covariance
        if self.unexplained is not None:
            noise += self.unexplained[:, None, None]
        return Prior(precision, of_areas + of_regions + of_slopes, noise)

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
            births=self.births[kept],
            exposure=self.exposure[kept],
            covariates=self.covariates[kept],
            regions=regions,
            years=self.years,
            links=self.links[kept][:, kept],
            relative_size=self.relative_size[kept],
            slope_scales=self.slope_scales,
            unexplained=None if self.unexplained is None else self.unexplained[kept],
        )

    def prior_changes(self, point: Point, prior: Prior) -> list[Prior]:
        """The derivative of a point's prior along each coordinate."""
        nudged = [variances_at(point | {name: coordinate + _NUDGE}) for name, coordinate in point.items()]
        return [self.prior(variances).slope_from(prior, _NUDGE) for variances in nudged]

    def log_prior(self, point: Point) -> float:
        return sum(PARAMETERS[name].log_prior(coordinate) for name, coordinate in point.items())

    def moved(self, point: Point, step: np.ndarray) -> Point:
        """The point after a step, within the bounds."""
        return {
            name: float(np.clip(point[name] + distance, *PARAMETERS[name].bounds))
            for name, distance in zip(point, step, strict=True)
        }

    def log_posterior(self, point: Point, log_rate: np.ndarray) -> LogPosterior:
        """The Laplace approximation at any point. The ``log_rate`` of a nearby point's mode saves steps."""
        prior = self.prior(variances_at(point))
        mode = find_mode(self.counts, prior, log_rate)
        changes = self.prior_changes(point, prior)
        slopes = evidence_slopes(self.counts, prior, mode, changes)
        information = responses(self.counts, prior, mode, changes).information
        prior_slopes = [PARAMETERS[name].log_prior_slope(point[name]) for name in point]
        added = [PARAMETERS[name].added_curvature(point[name]) for name in point]
        value = mode.log_evidence + self.log_prior(point)
        return LogPosterior(value, slopes + prior_slopes, information + np.diag(added), mode.log_rate)

    def _newton_step(self, point: Point, here: LogPosterior) -> np.ndarray:
        """The step to the summit of the local quadratic. A coordinate that presses on its bound stays."""
        is_free = np.array(list(self.moved(point, np.sign(here.gradient)).values())) != list(point.values())
        step = np.zeros(len(point))
        step[is_free] = np.linalg.solve(here.curvature[np.ix_(is_free, is_free)], here.gradient[is_free])
        return step

    def summit(self) -> Summit:
        """The highest point of :meth:`log_posterior`, by Newton's method with steps halved as needed."""
        model = self._patches() if len(self.births) > _TUNING_AREAS else self
        point = {name: parameter.start for name, parameter in self.parameters.items()}
        here = model.log_posterior(point, model.start())
        share = 1.0
        for _ in range(_MOST_STEPS):
            step = self._newton_step(point, here)
            if share * step @ here.gradient / 2 < _LEAST_GAIN:
                return Summit(point, here.curvature)
            trial = self.moved(point, share * step * min(1, _LONGEST_STEP / np.abs(step).max()))
            there = model.log_posterior(trial, here.log_rate)
            if there.value > here.value:
                point = trial
                here = there
                share = min(2 * share, 1.0)
            else:
                share /= 2
        raise ModelError("The spatial Poisson model's variances did not converge. Use --outliers local-eb.")
