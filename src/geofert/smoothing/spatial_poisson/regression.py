"""The spatial Poisson model as a regression: slopes, each year's level, and what they leave unexplained.

It is the model of :mod:`.model` without the age pyramid, whose children would absorb any covariate's effect:

    B_it ~ Poisson(E_it exp(η_it)),    η_it = α_t + x_it' β + w_it.

The residual w is the sum of the region's effect, the spatial field and the area's own noise. It is defined to
average zero over the areas in each year, which fixes the level α_t.

**The fit** is on z, the covariates less their year's mean x̄_t and made orthonormal, so that neither their
units nor their correlations let the prior matter. With z' γ = (x − x̄_t)' β, and m_t the mean of η in year t,

    α_t = m_t − x̄_t' β,    w_it = η_it − m_t − z_it' γ.

Both are linear in η and φ = (m, γ), whose joint posterior :mod:`.laplace` gives at each value of the
variances. :mod:`.posterior` integrates over those, and :mod:`.sandwich` widens the covariance of γ.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from geofert.messages import ModelError
from geofert.smoothing.observed import row_years
from geofert.smoothing.spatial_poisson.design import Field, product
from geofert.smoothing.spatial_poisson.laplace import Gaussian, diagonals
from geofert.smoothing.spatial_poisson.model import PyramidTerms, latent_model
from geofert.smoothing.spatial_poisson.posterior import Mixture, Posterior, integrate
from geofert.smoothing.spatial_poisson.sandwich import sandwich_at
from geofert.smoothing.spatial_poisson.variances import Fit, maximize

if TYPE_CHECKING:
    from libpysal.graph import Graph

_SPARE_AREAS = 5  # beyond one for each term, to tell the variances from


class Estimates(NamedTuple):
    """The ``params`` are α in the first year, each later year's less that, and β. The rest is by row."""

    params: np.ndarray
    covariance: np.ndarray
    degrees_of_freedom: np.ndarray
    variances: pd.DataFrame  # of the residual's parts
    predicted: np.ndarray  # α + x' β
    residual: np.ndarray  # w
    residual_sd: np.ndarray
    slopes_of_offset: np.ndarray  # how β would move if the ``offset`` were added to the log rates


def _covariances(gaussian: Gaussian) -> tuple[np.ndarray, np.ndarray]:
    """Cov(η, φ) and Cov(φ) at given variances. Each element of φ is a weighted sum of η or of the field."""
    design = gaussian.model.design
    areas, years, slopes = design.covariates.shape
    of_rates = np.broadcast_to(np.eye(years, years + slopes) / areas, (areas, years, years + slopes))
    shrunk = product(gaussian.shrinkage, of_rates)
    of_field: Field = design.to_field(shrunk)
    of_field = of_field._replace(slopes=of_field.slopes + np.eye(slopes, years + slopes, years))
    with_field = design.solve(gaussian.factor, of_field)
    with_rates = product(gaussian.shrinkage.mT, design.to_rates(with_field)) + product(gaussian.noise, shrunk)
    return with_rates, np.r_[with_rates.mean(axis=0), with_field.slopes]


def _moments(optimum: Fit, posterior: Posterior) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """E φ, Cov(η, φ) and Cov(φ), with the variances integrated out."""
    weights = posterior.weights
    means = np.c_[posterior.log_rate.mean(axis=1), posterior.slopes.means]
    mean = weights @ means
    # How η and φ move with the variances: along the last axis, in steps whose squares add up to a covariance.
    if len(weights) == 1:
        root = np.linalg.cholesky(np.linalg.inv(optimum.information))
        rates = optimum.derivatives.log_rate @ root
        own = np.r_[rates.mean(axis=0), optimum.derivatives.slopes @ root]
    else:
        rates = np.moveaxis(posterior.log_rate - np.tensordot(weights, posterior.log_rate, 1), 0, -1)
        rates, own = rates * np.sqrt(weights), (means - mean).T * np.sqrt(weights)
    with_rates, covariance = rates @ own.T, own @ own.T
    for weight, mode in zip(weights, posterior.modes, strict=True):
        part_with_rates, part = _covariances(mode.gaussian)
        with_rates += weight * part_with_rates
        covariance += weight * part
    return mean, with_rates, (covariance + covariance.T) / 2


def _has_regions_as_terms(rows: pd.DataFrame, z: np.ndarray) -> bool:
    """Whether the covariates give each region a level, and so leave nothing to its random effect."""
    if "region" not in rows or row_years(rows).nunique() > 1 or rows["region"].nunique() > z.shape[1] + 1:
        return False
    dummies = pd.get_dummies(rows["region"].astype(str)).to_numpy(float)
    dummies = dummies - dummies.mean(axis=0)
    return bool(np.allclose(dummies, z @ (z.T @ dummies) / len(z), atol=1e-6))


def fit_regression(
    rows: pd.DataFrame, x: np.ndarray, graph: Graph, centres: np.ndarray | None, offset: np.ndarray
) -> Estimates:
    """Fit rows with ``births`` and ``exposure``, in fitting order. ``centres`` has a row for each area."""
    of_row = row_years(rows).to_numpy()
    areas = rows.index.nunique()
    if areas < x.shape[1] + _SPARE_AREAS or not (rows["births"].groupby(of_row).sum() > 0).all():
        raise ModelError(
            "A regression on these terms needs at least {count} areas, and some counts in every year. "
            "Give more areas, or fewer terms.",
            count=x.shape[1] + _SPARE_AREAS,
        )
    year_means = pd.DataFrame(x).groupby(of_row).mean()
    orthonormal, triangle = np.linalg.qr(x - year_means.loc[of_row].to_numpy())
    z = orthonormal * np.sqrt(len(x))
    to_slopes = np.linalg.inv(triangle) * np.sqrt(len(x))  # β from γ
    if _has_regions_as_terms(rows, z):
        rows = rows.drop(columns="region")
    model, places = latent_model(rows, z, PyramidTerms(rows[[]], np.empty(0), np.zeros(areas)), graph)
    years = len(model.years)

    optimum = maximize(model)
    posterior = integrate(optimum)
    phi, with_rates, of_model = _moments(optimum, posterior)
    sandwich = sandwich_at(optimum.mode, centres)
    covariance = of_model.copy()
    covariance[years:, years:] += sandwich.covariance

    to_levels = np.c_[np.eye(years), -year_means.to_numpy() @ to_slopes]
    to_levels[1:] -= to_levels[0]
    to_params = np.r_[to_levels, np.c_[np.zeros((len(to_slopes), years)), to_slopes]]
    model_variances = np.diag(to_params @ of_model @ to_params.T)
    degrees = list(map(sandwich.degrees_of_freedom, to_params[:, years:], model_variances))

    to_predicted = np.c_[np.eye(years)[places[1]], z]
    log_rate = Mixture(posterior.weights, posterior.log_rate, np.sqrt(diagonals(posterior.covariance)))
    of_prediction = np.sum(to_predicted * (to_predicted @ covariance - 2 * with_rates[places]), axis=1)

    on_grid = np.zeros(model.births.shape)
    on_grid[places] = offset
    gaussian = optimum.mode.gaussian
    of_offset = gaussian.solve(product(gaussian.weights, on_grid[..., None])).slopes[:, 0]
    return Estimates(
        params=to_params @ phi,
        covariance=to_params @ covariance @ to_params.T,
        degrees_of_freedom=np.array(degrees),
        variances=posterior.variances,
        predicted=to_predicted @ phi,
        residual=log_rate.mean()[places] - to_predicted @ phi,
        residual_sd=np.sqrt(log_rate.sd()[places] ** 2 + of_prediction),
        slopes_of_offset=to_slopes @ of_offset,
    )
