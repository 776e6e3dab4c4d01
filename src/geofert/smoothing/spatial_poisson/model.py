"""The spatial Poisson model, a Besag-York-Mollié model for one year or several.

**Likelihood.** Area i of region g(i) has B_it births in year t, and the exposure E_it: the births that a TFR
of 1 would give. Its log TFR is η_it, the ``log_rate``.

    B_it ~ Poisson(E_it exp(η_it)),    η_it = r_g(i),t + u_i + v_it + x_it' β

**Priors.** Subscripts g and i stand for the vector of all the years.

    a_t ~ N(0, 100)                                     the year's level
    r_g ~ N(a, R)                                       the region's
    u   ~ N(0, sd_spatial² (D − C + diag(1/n))⁻¹)       the spatial field
    v_i ~ N(0, Σ_i),  Σ_i = s_i^(−2γ) A + (c_i + w_i) 11'   the area's own noise
    β_j ~ N(0, 100)                                     a user's covariate, standardized
    β_j ~ N(0, (k_j sd_slopes)²)                        a term of the age pyramid

    R_st = sd_region² + sd_region_year² φ^|s − t|
    A_st = sd_area² + sd_area_year² φ^|s − t| + sd_area_trend² τ_s τ_t

C has a 1 for each pair of neighbours, D their counts on its diagonal, and n_i is the size of the area's
connected component. s_i is the area's largest exposure over the median area's, so villages differ more than
cities if γ, the ``size_exponent``, is positive. φ is the ``persistence``, and τ_t is the year's distance from
the mean year, as a share of the period. Yearly departures need two years, and the trend three. The pyramid's
terms, with k and c, come from :mod:`.children`, and bring the heavy tails w of :mod:`.tails`. Without them
c and w are 0.

**Hyperpriors.** Each SD is exponential with mean 0.3, or 0.05 for the yearly departures and the trend.
γ + 1/2 ~ Beta(9, 5), and φ is uniform on 0 to 1.

**The fit**, :func:`fit_model`, finds the mode of the variances (:mod:`.variances`) under a Laplace
approximation (:mod:`.laplace`), and then integrates over them (:mod:`.posterior`).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from geofert.messages import InputError, Message, ModelError
from geofert.smoothing.observed import fitting_order, observed, on_all_rows, row_years
from geofert.smoothing.spatial_poisson.design import Design
from geofert.smoothing.spatial_poisson.laplace import LatentModel
from geofert.smoothing.spatial_poisson.posterior import integrate, tfr_columns
from geofert.smoothing.spatial_poisson.variances import PARAMETERS, maximize
from geofert.spatial.links import links_among
from geofert.table.alignment import locate, take, with_year_column
from geofert.table.columns import area_names, numbers, regions_of, split_years
from geofert.table.results import Result, Summary, normal_table, statistics_rows
from geofert.table.values import Values, as_series, on_year_index

if TYPE_CHECKING:
    from libpysal.graph import Graph

_FEWEST_AREAS = 3


@dataclass(frozen=True, repr=False)
class SpatialPoisson(Result):
    """The result of :func:`fit_spatial_poisson`.

    Attributes
    ----------
    frame : DataFrame
        On the table's index: the posterior mean ``tfr``, its 95% interval ``lo`` to ``hi``, and
        ``prob_above`` the ``reference``. With several years it adds the ``change`` since the first, from
        ``change_lo`` to ``change_hi``.
    parameters : DataFrame
        The variance parameters and each covariate's slope, with their 95% intervals. A covariate that has
        a parameter's name is listed as ``covariate_<name>``.
    """

    frame: pd.DataFrame
    parameters: pd.DataFrame

    def statistics(self) -> pd.DataFrame:
        """The rows for the ``statistics`` table.

        Returns
        -------
        DataFrame
            A row for each of the ``parameters``.
        """
        return statistics_rows("spatial_poisson", self.parameters)

    def summary(self) -> Summary:
        """The range of the TFR, and the parameters.

        Returns
        -------
        Summary
        """
        low, high = self.frame["tfr"].agg(["min", "max"])
        title = Message("Spatial Poisson model: TFR from {low:.2f} to {high:.2f}", low=low, high=high)
        return Summary(title, self.parameters)


class PyramidTerms(NamedTuple):
    """What :mod:`.children` adds to the model."""

    covariates: pd.DataFrame  # x, by row in fitting order
    slope_scales: np.ndarray  # k, by covariate
    extra_variance: np.ndarray  # c, by area


def latent_model(
    rows: pd.DataFrame, covariates: np.ndarray, pyramid: PyramidTerms, graph: Graph
) -> tuple[LatentModel, tuple[np.ndarray, np.ndarray]]:
    """The rows as arrays of shape (areas, years), and each row's place in those."""
    area, codes = pd.factorize(rows.index)
    year, years = pd.factorize(row_years(rows), sort=True)

    def to_grid(by_row: np.ndarray) -> np.ndarray:
        grid = np.zeros((len(codes), len(years), *by_row.shape[1:]))
        grid[area, year] = by_row
        return grid

    births, exposure = to_grid(rows["births"].to_numpy()), to_grid(rows["exposure"].to_numpy())
    x = to_grid(np.c_[covariates, pyramid.covariates.to_numpy(float)])
    regions = regions_of(rows[~rows.index.duplicated()])
    design = Design(links_among(graph, codes, symmetric=True), regions, x)
    size = exposure.max(axis=1) / np.median(exposure.max(axis=1))
    model = LatentModel(
        births,
        exposure,
        design,
        np.asarray(years),
        size,
        pyramid.slope_scales,
        pyramid.extra_variance,
        tail_variance=np.zeros(len(codes)),
        has_tails=len(pyramid.slope_scales) > 0,
    )
    return model, (area, year)


def _standardized(rows: pd.DataFrame, covariates: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """The covariates in standard deviations from their means, and those standard deviations."""
    values = pd.DataFrame({name: numbers(rows, name).to_numpy() for name in covariates}, range(len(rows)))
    for name in covariates:
        if values[name].isna().any():
            areas = area_names(rows, values[name].isna())
            raise InputError(
                "The covariate {name} is missing in {areas}. Fill it in.", name=name, areas=areas
            )
        if values[name].nunique() < 2:
            raise InputError("The covariate {name} is the same in every area. Leave it out.", name=name)
    units = values.std()
    standardized = (values - values.mean()) / units
    return standardized.to_numpy(float), units.to_numpy(float)


def _reference_levels(reference: float | Values | None, model: LatentModel) -> np.ndarray:
    """The TFR that ``prob_above`` refers to in each year."""
    if reference is None:
        return model.births.sum(axis=0) / model.exposure.sum(axis=0)
    years = pd.Index(model.years)
    given: Any = [reference] * len(years) if np.isscalar(reference) else reference
    by_year = on_year_index(as_series(given, "reference", years), "reference")
    levels = take(by_year, locate(by_year.index, years, "reference"), years).to_numpy()
    if not (np.isfinite(levels) & (levels > 0)).all():
        raise InputError(
            "The reference TFR must be above 0 in every year. Give a number, or one for each year."
        )
    return levels


def _term_names(covariates: list[str], built_in: list[str]) -> list[str]:
    """The covariates' names, kept apart from the model's own."""
    terms = []
    for name in covariates:
        term = name
        while term in PARAMETERS or term in built_in or (term != name and term in covariates):
            term = f"covariate_{term}"
        terms.append(term)
    return [*terms, *built_in]


def fit_spatial_poisson(
    table: pd.DataFrame,
    graph: Graph,
    *,
    covariates: Sequence[str] = (),
    reference: float | Values | None = None,
) -> SpatialPoisson:
    """The Besag-York-Mollié model, by a sparse Laplace approximation.

    B ~ Poisson(exposure × exp(year + region + autoregressive field + area noise + covariates)). In a panel,
    regions and areas also get autocorrelated yearly departures, so that each year borrows from the others.

    Parameters
    ----------
    table : DataFrame
        ``births``, ``exposure`` and optionally ``year`` and ``region``, indexed by code or by (code, year).
    graph : libpysal.graph.Graph
        The areas' neighbours.
    covariates : sequence of str
        Columns that explain ln TFR.
    reference : float, Series, dict or array, optional
        The TFR that ``prob_above`` refers to: one number, or one for each year (an array from the earliest).
        By default, that of all the areas together.

    Returns
    -------
    SpatialPoisson

    Examples
    --------
    >>> from geofert import estimators, japan, simulation, spatial
    >>> towns = simulation.simulate(simulation.grid(30))
    >>> table = towns.join(estimators.indirect_tfr(towns, japan.national_rates()))
    >>> graph = spatial.neighbours(towns).graph
    >>> fit_spatial_poisson(table, graph).parameters.index.tolist()
    ['sd_spatial', 'sd_region', 'sd_area', 'size_exponent']
    """
    return fit_model(table, graph, covariates, reference)


def laid_out(
    table: pd.DataFrame, graph: Graph, covariates: Sequence[str], pyramid: PyramidTerms | None
) -> tuple[LatentModel, tuple[np.ndarray, np.ndarray], np.ndarray]:
    """The model of a table's rows with data, each row's place in its arrays, and the covariates' SDs."""
    split_years(table)  # refuses repeated areas and empty years
    rows = observed(table)
    areas = len(rows.index.unique())
    if areas < _FEWEST_AREAS or not (rows["births"].groupby(row_years(rows).to_numpy()).sum() > 0).all():
        raise ModelError(
            "The spatial Poisson model needs at least {count} areas, and some births in every year.",
            count=_FEWEST_AREAS,
        )
    pyramid = pyramid or PyramidTerms(rows[[]], np.empty(0), np.zeros(areas))
    standardized, units = _standardized(rows, covariates)
    return *latent_model(rows, standardized, pyramid, graph), units


def fit_model(
    table: pd.DataFrame,
    graph: Graph,
    covariates: Sequence[str],
    reference: float | Values | None,
    pyramid: PyramidTerms | None = None,
) -> SpatialPoisson:
    """Fit the model, with or without the terms of the age pyramid."""
    panel = with_year_column(table)
    covariates = [covariates] if isinstance(covariates, str) else list(dict.fromkeys(covariates))
    model, places, units = laid_out(panel, graph, covariates, pyramid)
    levels = _reference_levels(reference, model)

    posterior = integrate(maximize(model))

    estimates = pd.DataFrame({name: grid[places] for name, grid in tfr_columns(posterior, levels).items()})
    parameters = posterior.variances
    names = _term_names(covariates, list(pyramid.covariates) if pyramid else [])
    if names:  # each slope is reported per unit of its own covariate
        units = np.r_[units, np.ones(len(model.slope_scales))]
        slopes = pd.Series(posterior.slopes.mean() / units, names)
        parameters = pd.concat([parameters, normal_table(slopes, posterior.slopes.sd() / units)])
    return SpatialPoisson(on_all_rows(estimates, fitting_order(panel), table.index), parameters)
