"""Draws of all the log rates together, around their means.

In the symbols of :mod:`.laplace` and :mod:`.posterior`, their covariance is a sum of three terms, and each is
drawn by itself, so that no matrix of areas by areas is formed:

    M' Z H⁻¹ Z' M    the field, from the sparse factor of H
    ΣM               each area's own noise, from a block for its years
    J I⁻¹ J'         the doubt about the variances, from one normal for each of them
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from geofert.smoothing.observed import fitting_order
from geofert.smoothing.spatial_poisson.design import product
from geofert.smoothing.spatial_poisson.laplace import diagonals
from geofert.smoothing.spatial_poisson.model import PyramidTerms, laid_out
from geofert.smoothing.spatial_poisson.variances import maximize

if TYPE_CHECKING:
    from libpysal.graph import Graph


class Deviations(NamedTuple):
    """Normal errors in the log TFR of a table's ``rows``, given by position.

    ``draw(random, count)`` returns them in an array of shape (rows, count).
    """

    rows: np.ndarray
    variance: np.ndarray
    draw: Callable[[np.random.Generator, int], np.ndarray]

    def only(self, is_kept: np.ndarray) -> Deviations:
        return Deviations(
            self.rows[is_kept], self.variance[is_kept], lambda *arguments: self.draw(*arguments)[is_kept]
        )


def square_roots(covariances: np.ndarray) -> np.ndarray:
    """R with RR' equal to each matrix. Unlike Cholesky's, it exists for a matrix that is all but singular."""
    variances, axes = np.linalg.eigh(covariances)
    return (axes * np.sqrt(variances.clip(min=0))[..., None, :]) @ axes.mT


def of_model(
    table: pd.DataFrame, graph: Graph, covariates: Sequence[str], pyramid: PyramidTerms | None = None
) -> Deviations:
    """Fit the model, and give the deviations of its posterior."""
    model, places, _ = laid_out(table, graph, covariates, pyramid)
    fit = maximize(model)
    gaussian, design = fit.mode.gaussian, model.design
    of_noise = square_roots(product(gaussian.noise, gaussian.shrinkage))
    of_variances = (fit.derivatives.log_rate @ np.linalg.cholesky(np.linalg.inv(fit.information)))[places]

    def draw(random: np.random.Generator, count: int) -> np.ndarray:
        field = design.to_rates(design.sample(gaussian.factor, random, count))
        noise = product(of_noise, random.standard_normal(field.shape))
        at_mode = product(gaussian.shrinkage.mT, field) + noise
        return at_mode[places] + of_variances @ random.standard_normal((len(fit.theta), count))

    variance = diagonals(gaussian.covariance)[places] + (of_variances**2).sum(axis=1)
    return Deviations(fitting_order(table), variance, draw)
