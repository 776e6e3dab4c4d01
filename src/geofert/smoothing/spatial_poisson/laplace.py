"""The Laplace approximation, and how it follows changes of the prior."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from geofert.messages import ModelError
from geofert.smoothing.spatial_poisson.design import Blocks, Design, Field, product
from geofert.spatial.cholesky import Factor

FLAT_VARIANCE = 100.0  # all but flat, for year levels and standardized covariates
_MOST_STEPS = 100
_LARGEST_STEP = 2.0  # in log rate; longer steps overshoot where counts are extreme
_LARGEST_DRIFT = 0.3  # in log rate; further from where it was taken, a curvature makes poor steps


class Counts(NamedTuple):
    """Arrays of shape (areas, years), the design, and a known variance in each area's noise."""

    births: np.ndarray
    exposure: np.ndarray
    design: Design
    unexplained: np.ndarray


class Prior(NamedTuple):
    """The variances of the field and of the noise. Σ_i is size_factor_i × area_covariance + unexplained_i."""

    spatial_variance: np.ndarray
    region_covariance: np.ndarray  # of a region's years around their levels
    slope_variances: np.ndarray
    size_factor: np.ndarray
    area_covariance: np.ndarray

    def slope_from(self, other: Prior, distance: float) -> Prior:
        """The derivative between two nearby priors."""
        return Prior(*((own - others) / distance for own, others in zip(self, other, strict=True)))

    def dot(self, other: Prior) -> float:
        return sum(np.vdot(own, others) for own, others in zip(self, other, strict=True))


def apply(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Each area's matrix times its vector."""
    return np.einsum("ist,it->is", matrices, vectors)


def diagonals(matrices: np.ndarray) -> np.ndarray:
    """A view of each area's diagonal."""
    return np.einsum("...tt->...t", matrices)


@dataclass(frozen=True)
class Curvature:
    """The normal approximation to the posterior, taken at certain log rates."""

    data: Counts
    prior: Prior
    log_rate: np.ndarray

    @cached_property
    def expected(self) -> np.ndarray:
        return self.data.exposure * np.exp(self.log_rate)

    @cached_property
    def noise(self) -> np.ndarray:
        """Σ, of shape (areas, years, years)."""
        noise = self.prior.size_factor[:, None, None] * self.prior.area_covariance
        noise += self.data.unexplained[:, None, None]
        return noise

    @cached_property
    def region_precision(self) -> np.ndarray:
        return np.linalg.inv(self.prior.region_covariance)

    def _widened(self) -> np.ndarray:
        """I + WΣ."""
        widened = self.expected[:, :, None] * self.noise
        diagonals(widened)[:] += 1
        return widened

    @cached_property
    def keep(self) -> np.ndarray:
        """(I + WΣ)⁻¹: the share of each area's evidence that reaches the field."""
        widened = self._widened()
        return 1 / widened if widened.shape[1] == 1 else np.linalg.inv(widened)

    @cached_property
    def weights(self) -> np.ndarray:
        """(W⁻¹ + Σ)⁻¹: the precision of that evidence."""
        return self.keep * self.expected[:, None, :]

    @cached_property
    def factor(self) -> Factor:
        """Of the field's posterior precision."""
        design = self.data.design
        of_births = design.information(self.weights)
        of_levels = np.eye(len(of_births.level)) / FLAT_VARIANCE
        precision = of_births._replace(
            area=of_births.area + design.spatial_diagonal / self.prior.spatial_variance,
            link=of_births.link - 1 / self.prior.spatial_variance,
            region=of_births.region + self.region_precision,
            region_level=of_births.region_level - self.region_precision,
            level=design.region_count * self.region_precision + of_levels,
            slope=of_births.slope + np.diag(1 / self.prior.slope_variances),
        )
        return design.factorize(precision)

    def field_for(self, forces: np.ndarray) -> Field:
        """The field that balances these forces on the log rates."""
        design = self.data.design
        return design.solve(self.factor, design.to_field(forces))

    @cached_property
    def field_covariance(self) -> Blocks:
        return self.data.design.invert(self.factor)

    @cached_property
    def through_field(self) -> np.ndarray:
        """The part of each area's posterior covariance that comes from the field's."""
        of_field = self.data.design.rate_covariances(self.field_covariance)
        return product(self.keep.mT, product(of_field, self.keep))

    @cached_property
    def covariance(self) -> np.ndarray:
        """The posterior covariance of each area's log rates, of shape (areas, years, years)."""
        return self.through_field + product(self.noise, self.keep)

    @cached_property
    def log_volume(self) -> float:
        """The log of the posterior's volume over the prior's, up to a constant."""
        widened = self._widened()
        of_noise = np.log(widened) if widened.shape[1] == 1 else np.linalg.slogdet(widened).logabsdet
        of_areas = len(widened) * np.log(self.prior.spatial_variance)
        of_regions = self.data.design.region_count * np.linalg.slogdet(self.prior.region_covariance).logabsdet
        of_slopes = np.log(self.prior.slope_variances).sum()
        return -float(of_noise.sum() + of_areas + of_regions + of_slopes + self.factor.log_determinant) / 2

    @cached_property
    def volume_by_rate(self) -> np.ndarray:
        """The derivative of :attr:`log_volume` by each log rate at which it is taken."""
        variance = diagonals(self.through_field) + np.einsum("ist,ist->it", self.noise, self.keep)
        return -variance * self.expected / 2


@dataclass(frozen=True)
class Mode:
    """The posterior mode, and the curvature at or close to it. ``residual`` is births less those expected."""

    field: Field
    log_rate: np.ndarray
    residual: np.ndarray
    curvature: Curvature

    @property
    def log_evidence(self) -> float:
        """The log marginal likelihood, up to a constant."""
        curvature = self.curvature
        births = curvature.data.births
        fit = np.sum(births * self.log_rate + births - curvature.data.exposure * np.exp(self.log_rate))
        # At the mode, the prior's precision times the log rates is the residual.
        penalty = np.vdot(self.log_rate, self.residual)
        drift = self.log_rate - curvature.log_rate
        return float(fit - penalty / 2 + curvature.log_volume + np.vdot(curvature.volume_by_rate, drift))


def _newton_target(curvature: Curvature, log_rate: np.ndarray, offset: np.ndarray | float) -> Mode:
    """Where one step from these log rates leads."""
    data = curvature.data
    pull = curvature.expected * log_rate + data.births - data.exposure * np.exp(log_rate + offset)
    field = curvature.field_for(apply(curvature.keep, pull))
    smooth = data.design.to_rates(field)
    residual = apply(curvature.keep, pull - curvature.expected * smooth)
    return Mode(field, smooth + apply(curvature.noise, residual), residual, curvature)


def find_mode(curvature: Curvature, tolerance: float, offset: np.ndarray | float = 0.0) -> Mode:
    """Newton's method from a curvature's log rates. The result's curvature is within ``tolerance`` of it.

    A step costs a small part of a new curvature, so each curvature serves for as many steps as it can.
    """
    log_rate = curvature.log_rate - offset
    for _ in range(_MOST_STEPS):
        mode = _newton_target(curvature, log_rate, offset)
        step = mode.log_rate - log_rate
        log_rate = log_rate + np.clip(step, -_LARGEST_STEP, _LARGEST_STEP)
        drift = np.abs(log_rate + offset - curvature.log_rate)
        error = np.max(np.abs(step) * drift)  # about the length of the next step
        if drift.max() <= tolerance:
            if error < tolerance**2 / 100:
                return mode
        elif drift.max() > _LARGEST_DRIFT or error < tolerance / 2:
            del mode  # with its factor: on a large map, SuperLU reserves gigabytes for each
            curvature = Curvature(curvature.data, curvature.prior, log_rate + offset)
    raise ModelError(
        "The spatial Poisson model did not converge. Check for extreme counts, or use --outliers local-eb."
    )


class Responses(NamedTuple):
    """The derivatives along each change of the prior, which make the last axis.

    The ``information`` about the changes is the mean of the observed and the expected one, which needs no
    trace and is never negative: the "average information" of mixed models.
    """

    log_rate: np.ndarray
    slopes: np.ndarray
    log_evidence: np.ndarray
    information: np.ndarray


def _field_push(mode: Mode, changes: Prior) -> Field:
    """How the field would move if the births did not hold it back."""
    prior = mode.curvature.prior
    field = mode.field
    on_regions = (field.regions - field.levels) @ mode.curvature.region_precision
    return Field(
        areas=field.areas[:, None] * changes.spatial_variance / prior.spatial_variance,
        regions=np.tensordot(on_regions, changes.region_covariance, 1),
        levels=np.zeros_like(changes.region_covariance[0]),
        slopes=(field.slopes / prior.slope_variances)[:, None] * changes.slope_variances,
    )


def _noise_push(mode: Mode, changes: Prior) -> np.ndarray:
    """The same for each area's noise."""
    prior = mode.curvature.prior
    by_covariance = np.tensordot(prior.size_factor[:, None] * mode.residual, changes.area_covariance, 1)
    by_size = (mode.residual @ prior.area_covariance)[:, :, None] * changes.size_factor[:, None, :]
    return by_covariance + by_size


def _volume_by_prior(curvature: Curvature) -> Prior:
    """The derivative of the log volume by each element of the prior, at fixed log rates.

    For a term with the prior covariance S and the posterior one C, it is (S⁻¹ C S⁻¹ − S⁻¹) / 2.
    """
    prior = curvature.prior
    design = curvature.data.design
    covariance = curvature.field_covariance

    roughness = design.spatial_diagonal @ covariance.area - 2 * covariance.link.sum()
    of_areas = (roughness / prior.spatial_variance - len(covariance.area)) / prior.spatial_variance

    with_levels = covariance.region_level.mean(axis=0)
    around_levels = covariance.region.mean(axis=0) - with_levels - with_levels.T + covariance.level
    precision = curvature.region_precision
    of_regions = design.region_count * (precision @ around_levels @ precision - precision)

    of_slopes = (np.diag(covariance.slope) / prior.slope_variances - 1) / prior.slope_variances

    of_noise = curvature.through_field * curvature.expected[:, :, None]
    of_noise *= curvature.expected[:, None, :]
    of_noise -= curvature.weights
    return Prior(
        spatial_variance=of_areas / 2,
        region_covariance=of_regions / 2,
        slope_variances=of_slopes / 2,
        size_factor=np.tensordot(of_noise, prior.area_covariance, 2) / 2,
        area_covariance=np.tensordot(prior.size_factor, of_noise, 1) / 2,
    )


def responses(mode: Mode, changes: list[Prior]) -> Responses:
    """The responses to these derivatives of the prior.

    Part of the evidence's comes from the mode's own movement (Rasmussen and Williams 2006, section 5.5.1).
    """
    curvature = mode.curvature
    design = curvature.data.design
    stacked = Prior(*(np.stack(parts, axis=-1) for parts in zip(*changes, strict=True)))
    field_push = _field_push(mode, stacked)
    push = design.to_rates(field_push) + _noise_push(mode, stacked)
    held_back = curvature.field_for(product(curvature.weights, push))
    moves = product(curvature.keep.mT, push - design.to_rates(held_back))

    by_prior = _volume_by_prior(curvature)
    of_fit = np.tensordot(mode.residual, push, 2) / 2
    of_volume = np.tensordot(curvature.volume_by_rate, moves, 2) + [by_prior.dot(one) for one in changes]
    information = np.tensordot(push * curvature.expected[:, :, None], moves, ((0, 1), (0, 1))) / 2
    return Responses(
        log_rate=moves,
        slopes=field_push.slopes - held_back.slopes,
        log_evidence=of_fit + of_volume,
        information=(information + information.T) / 2,
    )
