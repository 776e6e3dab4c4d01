"""The Laplace approximation to the posterior of the log rates, at given variances.

:mod:`.model` states the model. Here it is written as

    η = Zz + v,    z ~ N(0, Q⁻¹),    v_i ~ N(0, Σ_i),    so η ~ N(0, K) with K = Z Q⁻¹ Z' + Σ,

where z is the sparse field that areas share, and v_i is area i's own noise in its T years.

**The mode.** Let μ = E exp(η) be the expected births and W = diag(μ). Newton's method repeats

    η ← (K⁻¹ + W)⁻¹ (Wη + B − μ),

and the posterior is taken to be N(η̂, (K⁻¹ + W)⁻¹). K is never formed. Each v_i is integrated out by T × T
algebra, so that the only large system is of the size of z:

    M = (I + WΣ)⁻¹                      ``shrinkage``, in a block for each area
    H = Q + Z' M W Z                    the field's posterior precision, held as a ``factor``
    z = H⁻¹ Z' M (Wη + B − μ)           ``field``
    (K⁻¹ + W)⁻¹ = M' Z H⁻¹ Z' M + ΣM    ``covariance``

**The marginal likelihood** of the variances is, up to a constant,

    L = Σ (B η̂ − μ) − η̂' K⁻¹ η̂ / 2 + D,    D = −ln |I + KW| / 2 = −(ln |H| − ln |Q| − ln |M|) / 2.

**Derivatives** by a variance parameter θ follow Rasmussen and Williams (2006, section 5.5.1). At the mode,
K⁻¹ η̂ = B − μ. With b = (∂K/∂θ) (B − μ),

    ∂η̂/∂θ = (I + KW)⁻¹ b,    ∂L/∂θ = (B − μ)' b / 2 + ∂D/∂θ + (∂D/∂η)' ∂η̂/∂θ.

The information about θ_j and θ_k is taken as b_j' W (∂η̂/∂θ_k) / 2. This is the "average information" of
mixed models, the mean of the observed and the expected one, which needs no trace and is never negative.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from geofert.messages import ModelError
from geofert.smoothing.spatial_poisson.design import Blocks, Design, Field, product
from geofert.spatial.cholesky import Factor

FLAT_VARIANCE = 100.0  # in squared log rate: all but flat, for year levels and standardized covariates
_MOST_STEPS = 100
_LONGEST_STEP = 2.0  # in log rate; longer steps overshoot where counts are extreme
_LONGEST_REUSE = 0.3  # in log rate; further from where it was taken, a Hessian makes poor steps


class LatentModel(NamedTuple):
    """The data, in the symbols of :mod:`.model`."""

    births: np.ndarray  # B, of shape (areas, years)
    exposure: np.ndarray  # E, which is 0 in a year that an area lacks
    design: Design  # Z
    years: np.ndarray
    relative_size: np.ndarray  # s
    slope_scales: np.ndarray  # k, for the last covariates; the slopes of the others are all but free
    extra_variance: np.ndarray  # c
    tail_variance: np.ndarray  # w̄, which stands in for the heavy tails of :mod:`.tails`
    has_tails: bool


class Prior(NamedTuple):
    """The variances that make up Q and Σ, or derivatives of or by them."""

    spatial_variance: np.ndarray
    region_covariance: np.ndarray  # R, of a region's years around their levels
    slope_variances: np.ndarray
    size_factor: np.ndarray  # s^(−2γ)
    area_covariance: np.ndarray  # A


def _apply(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Each area's matrix times its vector."""
    return np.einsum("ist,it->is", matrices, vectors)


def diagonals(matrices: np.ndarray) -> np.ndarray:
    """A view of each area's diagonal."""
    return np.einsum("...tt->...t", matrices)


@dataclass(frozen=True)
class Gaussian:
    """The normal approximation whose Hessian, −(K⁻¹ + W), is taken at ``log_rate``.

    Matrices that have a block for each area are arrays of shape (areas, years, years).
    """

    model: LatentModel
    prior: Prior
    log_rate: np.ndarray

    @cached_property
    def expected(self) -> np.ndarray:
        """μ, the diagonal of W."""
        return self.model.exposure * np.exp(self.log_rate)

    @cached_property
    def noise(self) -> np.ndarray:
        """Σ."""
        noise = self.prior.size_factor[:, None, None] * self.prior.area_covariance
        noise += (self.model.extra_variance + self.model.tail_variance)[:, None, None]
        return noise

    @cached_property
    def region_precision(self) -> np.ndarray:
        """R⁻¹."""
        return np.linalg.inv(self.prior.region_covariance)

    def _dispersion(self) -> np.ndarray:
        """I + WΣ: how far the noise widens the births' Poisson variance."""
        dispersion = self.expected[:, :, None] * self.noise
        diagonals(dispersion)[:] += 1
        return dispersion

    @cached_property
    def shrinkage(self) -> np.ndarray:
        """M: how far each area's own rate is shrunk toward the field."""
        dispersion = self._dispersion()
        return 1 / dispersion if dispersion.shape[1] == 1 else np.linalg.inv(dispersion)

    @cached_property
    def weights(self) -> np.ndarray:
        """MW = (W⁻¹ + Σ)⁻¹: the precision with which an area's births tell the field."""
        return self.shrinkage * self.expected[:, None, :]

    @cached_property
    def factor(self) -> Factor:
        """Of H."""
        design = self.model.design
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

    def solve(self, values: np.ndarray) -> Field:
        """H⁻¹ Z' times values by area and year."""
        return self.model.design.solve(self.factor, self.model.design.to_field(values))

    @cached_property
    def field_covariance(self) -> Blocks:
        """H⁻¹, on the entries where H is not zero."""
        return self.model.design.invert(self.factor)

    @cached_property
    def covariance_from_field(self) -> np.ndarray:
        """M' Z H⁻¹ Z' M."""
        of_field = self.model.design.rate_covariances(self.field_covariance)
        return product(self.shrinkage.mT, product(of_field, self.shrinkage))

    @cached_property
    def covariance(self) -> np.ndarray:
        """The posterior covariance of each area's log rates."""
        return self.covariance_from_field + product(self.noise, self.shrinkage)

    @cached_property
    def log_det(self) -> float:
        """D, up to a constant."""
        dispersion = self._dispersion()
        of_noise = np.log(dispersion) if dispersion.shape[1] == 1 else np.linalg.slogdet(dispersion).logabsdet
        of_areas = len(dispersion) * np.log(self.prior.spatial_variance)
        of_region = np.linalg.slogdet(self.prior.region_covariance).logabsdet
        of_slopes = np.log(self.prior.slope_variances).sum()
        of_prior = of_noise.sum() + of_areas + self.model.design.region_count * of_region + of_slopes
        return -float(of_prior + self.factor.log_determinant) / 2

    @cached_property
    def log_det_by_rate(self) -> np.ndarray:
        """∂D/∂η."""
        of_noise = np.einsum("ist,ist->it", self.noise, self.shrinkage)
        return -(diagonals(self.covariance_from_field) + of_noise) * self.expected / 2

    def log_det_by_prior(self) -> Prior:
        """The derivative of D by each element of the prior, at fixed log rates.

        For a term with the prior covariance S and the posterior one C, it is (S⁻¹ C S⁻¹ − S⁻¹) / 2.
        """
        prior, design, covariance = self.prior, self.model.design, self.field_covariance

        trace = design.spatial_diagonal @ covariance.area - 2 * covariance.link.sum()
        of_areas = (trace / prior.spatial_variance - len(covariance.area)) / prior.spatial_variance

        with_levels = covariance.region_level.mean(axis=0)
        around_levels = covariance.region.mean(axis=0) - with_levels - with_levels.T + covariance.level
        precision = self.region_precision
        of_regions = design.region_count * (precision @ around_levels @ precision - precision)

        of_slopes = (np.diag(covariance.slope) / prior.slope_variances - 1) / prior.slope_variances

        of_noise = self.covariance_from_field * self.expected[:, :, None]
        of_noise *= self.expected[:, None, :]
        of_noise -= self.weights
        of_sizes = np.tensordot(of_noise, prior.area_covariance, 2)
        of_years = np.tensordot(prior.size_factor, of_noise, 1)
        return Prior(of_areas / 2, of_regions / 2, of_slopes / 2, of_sizes / 2, of_years / 2)


class Mode(NamedTuple):
    """The posterior mode, and the normal approximation at or close to it."""

    field: Field  # z
    log_rate: np.ndarray  # η̂
    residual: np.ndarray  # B − μ = K⁻¹ η̂
    gaussian: Gaussian

    @property
    def log_marginal(self) -> float:
        """L. D is carried from where the Hessian was taken to the mode by its gradient."""
        gaussian, model = self.gaussian, self.gaussian.model
        poisson = np.sum(model.births * self.log_rate + model.births - model.exposure * np.exp(self.log_rate))
        penalty = np.vdot(self.log_rate, self.residual)
        to_mode = np.vdot(gaussian.log_det_by_rate, self.log_rate - gaussian.log_rate)
        return float(poisson - penalty / 2 + gaussian.log_det + to_mode)


def _newton_step(gaussian: Gaussian, log_rate: np.ndarray, offset: np.ndarray | float) -> Mode:
    """Where one step from these log rates leads."""
    model = gaussian.model
    # W times the working response of iteratively reweighted least squares.
    response = gaussian.expected * log_rate + model.births - model.exposure * np.exp(log_rate + offset)
    field = gaussian.solve(_apply(gaussian.shrinkage, response))
    of_field = model.design.to_rates(field)
    residual = _apply(gaussian.shrinkage, response - gaussian.expected * of_field)
    return Mode(field, of_field + _apply(gaussian.noise, residual), residual, gaussian)


def find_mode(gaussian: Gaussian, tolerance: float, offset: np.ndarray | float = 0.0) -> Mode:
    """Newton's method from a Gaussian's log rates. The result's Hessian is taken within ``tolerance`` of it.

    A step costs a small part of a new Hessian, so each Hessian serves for as many steps as it can.
    With an ``offset``, the expected births are E exp(η + offset).
    """
    log_rate = gaussian.log_rate - offset
    for _ in range(_MOST_STEPS):
        mode = _newton_step(gaussian, log_rate, offset)
        step = mode.log_rate - log_rate
        log_rate = log_rate + np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
        distance = np.abs(log_rate + offset - gaussian.log_rate)
        error = np.max(np.abs(step) * distance)  # about the length of the next step
        if distance.max() <= tolerance:
            if error < tolerance**2 / 100:
                return mode
        elif distance.max() > _LONGEST_REUSE or error < tolerance / 2:
            del mode  # with its factor: on a large map, SuperLU reserves gigabytes for each
            gaussian = Gaussian(gaussian.model, gaussian.prior, log_rate + offset)
    raise ModelError(
        "The spatial Poisson model did not converge. Check for extreme counts, or use --outliers local-eb."
    )


class Derivatives(NamedTuple):
    """By each variance parameter, along the last axis: of η̂, of the slopes and of L; and the information."""

    log_rate: np.ndarray
    slopes: np.ndarray
    log_marginal: np.ndarray
    information: np.ndarray


def derivatives_at(mode: Mode, prior_derivatives: list[Prior]) -> Derivatives:
    """The derivatives by the parameters θ that have these derivatives of the prior."""
    gaussian, field, residual = mode.gaussian, mode.field, mode.residual
    prior, design = gaussian.prior, gaussian.model.design
    d_prior = Prior(*(np.stack(parts, axis=-1) for parts in zip(*prior_derivatives, strict=True)))

    # b has a part from the field, (∂Q⁻¹/∂θ) Qz, and two from the noise, (∂Σ/∂θ) (B − μ).
    of_regions = (field.regions - field.levels) @ gaussian.region_precision
    b_field = Field(
        areas=field.areas[:, None] * d_prior.spatial_variance / prior.spatial_variance,
        regions=np.tensordot(of_regions, d_prior.region_covariance, 1),
        levels=np.zeros_like(d_prior.region_covariance[0]),
        slopes=(field.slopes / prior.slope_variances)[:, None] * d_prior.slope_variances,
    )
    b_years = np.tensordot(prior.size_factor[:, None] * residual, d_prior.area_covariance, 1)
    b_sizes = (residual @ prior.area_covariance)[:, :, None] * d_prior.size_factor[:, None, :]
    b = design.to_rates(b_field) + (b_years + b_sizes)

    # (I + KW)⁻¹ b = M' (b − Z H⁻¹ Z' MW b), by Woodbury's identity.
    fitted = gaussian.solve(product(gaussian.weights, b))
    d_log_rate = product(gaussian.shrinkage.mT, b - design.to_rates(fitted))

    by_prior = gaussian.log_det_by_prior()
    explicit = [sum(map(np.vdot, by_prior, derivative)) for derivative in prior_derivatives]
    d_log_det = np.tensordot(gaussian.log_det_by_rate, d_log_rate, 2) + explicit
    gradient = np.tensordot(residual, b, 2) / 2 + d_log_det
    information = np.tensordot(b * gaussian.expected[:, :, None], d_log_rate, ((0, 1), (0, 1))) / 2
    return Derivatives(
        d_log_rate, b_field.slopes - fitted.slopes, gradient, (information + information.T) / 2
    )
