"""The spatial Poisson model, for one year or several."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import ndtr

from geofert.columns import area_names, numbers, regions_of, split_years
from geofert.errors import InputError, ModelError
from geofert.results import NORMAL_QUANTILE, Summary, normal_table, statistics_rows
from geofert.smoothing.laplace import covariances, find_centre
from geofert.smoothing.latent import LatentModel
from geofert.smoothing.observed import has_data, observed
from geofert.spatial.links import links_among

if TYPE_CHECKING:
    from libpysal.graph import Graph

_FEWEST_AREAS = 3


@dataclass(frozen=True)
class SpatialPoisson:
    """``frame`` has the posterior mean ``tfr``, its 95% interval ``lo`` to ``hi``, and ``prob_above`` the
    ``reference``. With several years it adds the ``change`` since the first, from ``change_lo`` to
    ``change_hi``.
    """

    frame: pd.DataFrame
    parameters: pd.DataFrame

    def statistics(self) -> pd.DataFrame:
        """The rows for the ``statistics`` table."""
        return statistics_rows("spatial_poisson", self.parameters)

    def summary(self) -> Summary:
        tfr = self.frame["tfr"]
        return Summary(f"Spatial Poisson model: TFR from {tfr.min():.2f} to {tfr.max():.2f}", self.parameters)


def _standardized(rows: pd.DataFrame, covariates: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    values = pd.DataFrame({name: numbers(rows, name).to_numpy() for name in covariates}, range(len(rows)))
    for name in covariates:
        if values[name].isna().any():
            raise InputError(
                f"The covariate {name} is missing in {area_names(rows, values[name].isna())}. Fill it in."
            )
        if values[name].nunique() < 2:
            raise InputError(f"The covariate {name} is the same in every area. Leave it out.")
    return ((values - values.mean()) / values.std()).to_numpy(float), values.std().to_numpy(float)


def _change(log_rate: np.ndarray, covariance: np.ndarray) -> dict[str, np.ndarray]:
    """Each year's TFR less the first year's, from the moments of the two lognormals."""
    variance = np.einsum("itt->it", covariance)
    mean = np.exp(log_rate + variance / 2)
    joint = mean[:, :, None] * mean[:, None, :] * np.expm1(covariance)
    spread = np.sqrt(np.maximum(np.einsum("itt->it", joint) + joint[:, :1, 0] - 2 * joint[:, 0], 0))
    change = mean - mean[:, :1]
    change[:, 0] = np.nan
    return {
        "change": change,
        "change_lo": change - NORMAL_QUANTILE * spread,
        "change_hi": change + NORMAL_QUANTILE * spread,
    }


def fit_spatial_poisson(
    table: pd.DataFrame,
    graph: Graph,
    *,
    covariates: Sequence[str] = (),
    reference: float | pd.Series | None = None,
) -> SpatialPoisson:
    """B ~ Poisson(exposure × exp(year + region + autoregressive field + area noise + covariates)).

    The Besag-York-Mollié model, by a sparse Laplace approximation. In a panel, regions and areas also get
    autocorrelated yearly departures, so that each year borrows from the others. ``reference`` is the TFR that
    ``prob_above`` refers to, a number or a Series by year; by default that of all the areas together.
    """
    split_years(table)
    covariates = [covariates] if isinstance(covariates, str) else list(covariates)
    rows = observed(table)
    area, codes = pd.factorize(rows.index)
    year, years = pd.factorize(
        numbers(rows, "year").fillna(0) if "year" in rows else np.zeros(len(rows)), sort=True
    )
    if len(codes) < _FEWEST_AREAS or not rows["births"].groupby(year).sum().gt(0).all():
        raise ModelError(
            f"The spatial Poisson model needs at least {_FEWEST_AREAS} areas, and some births in every year."
        )

    def by_area(values: np.ndarray) -> np.ndarray:
        grid = np.zeros((len(codes), len(years), *values.shape[1:]))
        grid[area, year] = values
        return grid

    births, exposure = by_area(rows["births"].to_numpy()), by_area(rows["exposure"].to_numpy())
    standardized, units = _standardized(rows, covariates)
    size = exposure.max(axis=1)
    model = LatentModel(
        births,
        exposure,
        by_area(standardized),
        regions_of(rows[~rows.index.duplicated()]),
        np.asarray(years),
        links_among(graph, codes, symmetric=True),
        size / np.median(size),
    )
    variances = model.best_variances()
    prior = model.prior(variances)
    mode = find_centre(model.counts, prior, model.start())
    covariance = covariances(model.counts, prior, mode)
    spread = np.sqrt(np.einsum("itt->it", covariance))

    level = (
        births.sum(axis=0) / exposure.sum(axis=0)
        if reference is None
        else pd.Series(reference, years).to_numpy(float)
    )
    if not (level > 0).all():
        raise InputError("The reference TFR must be above 0 in every year.")
    columns = {
        "tfr": np.exp(mode.log_rate + spread**2 / 2),
        "lo": np.exp(mode.log_rate - NORMAL_QUANTILE * spread),
        "hi": np.exp(mode.log_rate + NORMAL_QUANTILE * spread),
        "prob_above": ndtr((mode.log_rate - np.log(level)) / spread),
        "reference": np.broadcast_to(level, spread.shape),
    } | (_change(mode.log_rate, covariance) if len(years) > 1 else {})
    frame = pd.DataFrame(np.nan, table.index, list(columns))
    positions = np.flatnonzero(has_data(table))[table.index[has_data(table)].argsort(kind="stable")]
    frame.iloc[positions] = np.column_stack([values[area, year] for values in columns.values()])

    parameters = pd.DataFrame({"estimate": pd.Series(variances._asdict())[: 4 if len(years) == 1 else None]})
    if covariates:
        slopes = np.arange(len(mode.field))[-len(covariates) :]
        errors = np.sqrt(mode.factor.inverse_at(slopes, slopes))
        parameters = pd.concat(
            [parameters, normal_table(pd.Series(mode.field[slopes] / units, covariates), errors / units)]
        )
    return SpatialPoisson(frame, parameters)
