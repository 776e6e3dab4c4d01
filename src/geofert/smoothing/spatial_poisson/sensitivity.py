"""How the Laplace approximation's mode and evidence follow changes of the prior."""

from typing import NamedTuple

import numpy as np

from geofert.smoothing.spatial_poisson.design import Field, product
from geofert.smoothing.spatial_poisson.laplace import Curvature, Mode, Prior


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
