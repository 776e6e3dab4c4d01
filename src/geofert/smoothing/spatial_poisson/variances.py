"""The model's variances, and the search for their mode."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Annotated, NamedTuple, get_type_hints

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from geofert.messages import ModelError
from geofert.smoothing.spatial_poisson.design import Design
from geofert.smoothing.spatial_poisson.laplace import (
    FLAT_VARIANCE,
    Counts,
    Curvature,
    Mode,
    Prior,
    Responses,
    find_mode,
    responses,
)

_SD_PRIOR_MEAN = 0.3  # exponential; its pull away from zero keeps intervals honest with few areas
_YEARLY_PRIOR_MEAN = 0.05  # areas differ far more than they change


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


def log_prior(point: Point) -> float:
    """The coordinates' log density, up to a constant."""
    return sum(PARAMETERS[name].log_prior(coordinate) for name, coordinate in point.items())


def moved(point: Point, step: np.ndarray) -> Point:
    """The point after a step, within the bounds."""
    return {
        name: float(np.clip(point[name] + distance, *PARAMETERS[name].bounds))
        for name, distance in zip(point, step, strict=True)
    }


def step_between(start: Point, end: Point) -> np.ndarray:
    return np.array([end[name] - start[name] for name in start])


# How far from the mode a curvature may be taken, in log rate. A variance then errs by less than this share.
TOLERANCE = 0.01
_SEARCH_TOLERANCE = 0.05
_TUNING_AREAS = 20_000
_PATCHES = 16
_STARTING_BIRTHS = 10  # added to each count for a first guess at its rate
_NUDGE = 1e-6
_MOST_STEPS = 100
_LONGEST_STEP = 1.5  # in any coordinate
_LEAST_SHARE_GAINED = 0.2  # of the slope's promise; an exact Newton step gains one half
_LEAST_GAIN = 0.002  # in log density: within a tenth of a standard deviation of the summit


class Fit(NamedTuple):
    """The model at one point of the variances' coordinates, and their log posterior density around it."""

    point: Point
    mode: Mode
    responses: Responses
    height: float
    gradient: np.ndarray
    precision: np.ndarray

    def log_rate_at(self, point: Point) -> np.ndarray:
        """A guess at another point's mode."""
        return self.mode.log_rate + self.responses.log_rate @ step_between(self.point, point)

    def newton_step(self) -> np.ndarray:
        """The step to the summit of the local quadratic. A coordinate that presses on its bound stays."""
        is_free = step_between(self.point, moved(self.point, np.sign(self.gradient))) != 0
        step = np.zeros(len(self.point))
        step[is_free] = np.linalg.solve(self.precision[np.ix_(is_free, is_free)], self.gradient[is_free])
        return step


def _shrunk_rate(births: np.ndarray, exposure: np.ndarray, toward: np.ndarray) -> np.ndarray:
    return (births + _STARTING_BIRTHS) / (exposure + _STARTING_BIRTHS / toward)


@dataclass(frozen=True)
class LatentModel:
    """Arrays by area (and year).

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
    def counts(self) -> Counts:
        unexplained = np.zeros(len(self.births)) if self.unexplained is None else self.unexplained
        design = Design(self.links, self.regions, self.covariates)
        return Counts(self.births, self.exposure, design, unexplained)

    def _first_point(self) -> Point:
        """The start of each parameter that these years and covariates can tell."""
        names = [name for name in PARAMETERS if name not in Variances._field_defaults]
        if len(self.years) > 1:
            names += ["sd_area_year", "sd_region_year", "persistence"]
        if len(self.years) > 2:
            names.append("sd_area_trend")
        if len(self.slope_scales):
            names.append("sd_slopes")
        return {name: PARAMETERS[name].start for name in names}

    def prior(self, variances: Variances) -> Prior:
        """The Gaussian prior of the field and of each area's noise."""
        years_apart = np.abs(self.years[:, None] - self.years)
        memory = variances.persistence**years_apart
        progress = (self.years - self.years.mean()) / max(np.ptp(self.years), 1)
        trend = variances.sd_area_trend**2 * np.outer(progress, progress)
        free_slopes = np.full(self.covariates.shape[2] - len(self.slope_scales), FLAT_VARIANCE)
        return Prior(
            spatial_variance=np.array(variances.sd_spatial**2),
            region_covariance=variances.sd_region**2 + variances.sd_region_year**2 * memory,
            slope_variances=np.concatenate([free_slopes, (variances.sd_slopes * self.slope_scales) ** 2]),
            size_factor=self.relative_size ** (-2 * variances.size_exponent),
            area_covariance=variances.sd_area**2 + variances.sd_area_year**2 * memory + trend,
        )

    def start(self) -> np.ndarray:
        """Log rates near the mode, from which Newton's method is safe."""
        overall = self.births.sum() / self.exposure.sum()
        by_year = _shrunk_rate(self.births.sum(axis=0), self.exposure.sum(axis=0), overall)
        return np.log(_shrunk_rate(self.births, self.exposure, by_year))

    def mode_at(self, point: Point, start: np.ndarray, tolerance: float = TOLERANCE) -> Mode:
        return find_mode(Curvature(self.counts, self.prior(variances_at(point)), start), tolerance)

    def fit_at(self, point: Point, start: np.ndarray, tolerance: float = TOLERANCE) -> Fit:
        mode = self.mode_at(point, start, tolerance)
        nudged = [variances_at(point | {name: coordinate + _NUDGE}) for name, coordinate in point.items()]
        changes = [self.prior(variances).slope_from(mode.curvature.prior, _NUDGE) for variances in nudged]
        moves = responses(mode, changes)
        prior_slopes = [PARAMETERS[name].log_prior_slope(point[name]) for name in point]
        added = [PARAMETERS[name].added_curvature(point[name]) for name in point]
        return Fit(
            point,
            mode,
            moves,
            height=mode.log_evidence + log_prior(point),
            gradient=moves.log_evidence + prior_slopes,
            precision=moves.information + np.diag(added),
        )

    def _patches(self) -> LatentModel:
        """Patches spread over a very large map, which are enough to settle a few variances."""
        order = self.counts.design.area_order
        seeds = order[np.linspace(0, len(order) - 1, _PATCHES, endpoint=False, dtype=int)]
        grown = [
            breadth_first_order(self.links, seed, return_predecessors=False)[: _TUNING_AREAS // _PATCHES]
            for seed in seeds
        ]
        kept = np.unique(np.concatenate(grown))
        if len(kept) < _TUNING_AREAS / 2:  # the map is in many small pieces
            kept = np.union1d(kept, order[: _TUNING_AREAS // 2])
        return replace(
            self,
            births=self.births[kept],
            exposure=self.exposure[kept],
            covariates=self.covariates[kept],
            regions=np.unique(self.regions[kept], return_inverse=True)[1],
            links=self.links[kept][:, kept],
            relative_size=self.relative_size[kept],
            unexplained=self.counts.unexplained[kept],
        )

    def _climb(self) -> Fit:
        """Newton's method on the variances' coordinates, with steps halved as needed."""
        here = self.fit_at(self._first_point(), self.start(), _SEARCH_TOLERANCE)
        share = 1.0
        for _ in range(_MOST_STEPS):
            step = here.newton_step()
            if share * step @ here.gradient / 2 < _LEAST_GAIN:
                return here
            trial = moved(here.point, share * step * min(1, _LONGEST_STEP / np.abs(step).max()))
            there = self.fit_at(trial, here.log_rate_at(trial), _SEARCH_TOLERANCE)
            # Gaining far less than the slope promised, a step has crossed the summit and would cross back.
            promised = step_between(here.point, trial) @ here.gradient
            has_overshot = there.height - here.height < max(_LEAST_SHARE_GAINED * promised, 0)
            share = share / 2 if has_overshot else min(2 * share, 1.0)
            if there.height > here.height:
                here = there
        raise ModelError("The spatial Poisson model's variances did not converge. Use --outliers local-eb.")

    def summit(self) -> Fit:
        """The fit at the mode of the variances' posterior."""
        if len(self.births) > _TUNING_AREAS:
            on_patches = self._patches()._climb()
            return self.fit_at(on_patches.point, self.start())._replace(precision=on_patches.precision)
        found = self._climb()
        drift = np.abs(found.mode.log_rate - found.mode.curvature.log_rate).max()
        return found if drift <= TOLERANCE else self.fit_at(found.point, found.mode.log_rate)
