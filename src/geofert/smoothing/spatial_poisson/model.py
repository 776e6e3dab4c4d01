"""The spatial Poisson model, for one year or several."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from geofert.estimators.inputs import Values, as_series, locate, on_year_index, take
from geofert.messages import InputError, Message, ModelError
from geofert.smoothing.observed import fitting_order, observed, on_all_rows, row_years
from geofert.smoothing.spatial_poisson.posterior import Mixture, posterior, slopes_of, tfr_columns
from geofert.smoothing.spatial_poisson.variances import PARAMETERS, LatentModel
from geofert.spatial.links import links_among
from geofert.table.columns import area_names, numbers, regions_of, split_years
from geofert.table.results import Result, Summary, normal_table, statistics_rows
from geofert.table.rows import with_year_column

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
        tfr = self.frame["tfr"]
        return Summary(
            Message(
                "Spatial Poisson model: TFR from {lowest:.2f} to {highest:.2f}",
                lowest=tfr.min(),
                highest=tfr.max(),
            ),
            self.parameters,
        )


class Evidence(NamedTuple):
    """Covariates in fitting order, with ``slope_scales`` and ``unexplained`` for :class:`LatentModel`."""

    terms: pd.DataFrame
    slope_scales: np.ndarray
    unexplained: np.ndarray


@dataclass(frozen=True)
class _Layout:
    """Where each row stands in the model's arrays of shape (areas, years)."""

    codes: pd.Index
    years: np.ndarray
    area: np.ndarray
    year: np.ndarray

    @classmethod
    def of(cls, rows: pd.DataFrame) -> _Layout:
        area, codes = pd.factorize(rows.index)
        year, years = pd.factorize(row_years(rows), sort=True)
        return cls(codes, np.asarray(years), area, year)

    def to_grid(self, by_row: np.ndarray) -> np.ndarray:
        grid = np.zeros((len(self.codes), len(self.years), *by_row.shape[1:]))
        grid[self.area, self.year] = by_row
        return grid

    def to_rows(self, grids: dict[str, np.ndarray]) -> pd.DataFrame:
        return pd.DataFrame({name: grid[self.area, self.year] for name, grid in grids.items()})


def _latent_model(rows: pd.DataFrame, layout: _Layout, covariates: np.ndarray, graph: Graph) -> LatentModel:
    exposure = layout.to_grid(rows["exposure"].to_numpy())
    size = exposure.max(axis=1)
    return LatentModel(
        births=layout.to_grid(rows["births"].to_numpy()),
        exposure=exposure,
        covariates=layout.to_grid(covariates),
        regions=regions_of(rows[~rows.index.duplicated()]),
        years=layout.years,
        links=links_among(graph, layout.codes, symmetric=True),
        relative_size=size / np.median(size),
    )


def _standardized(rows: pd.DataFrame, covariates: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """The covariates in standard deviations from their means, and those standard deviations."""
    values = pd.DataFrame({name: numbers(rows, name).to_numpy() for name in covariates}, range(len(rows)))
    for name in covariates:
        if values[name].isna().any():
            raise InputError(
                "The covariate {name} is missing in {areas}. Fill it in.",
                name=name,
                areas=area_names(rows, values[name].isna()),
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


def _slopes(slopes: Mixture, names: list[str], units: np.ndarray) -> pd.DataFrame:
    """Each covariate's effect on ln TFR, per unit of its own."""
    return normal_table(pd.Series(slopes.mean() / units, names), slopes.spread() / units)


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
    return fit_with_evidence(table, graph, covariates, reference, None)


def fit_with_evidence(
    table: pd.DataFrame,
    graph: Graph,
    covariates: Sequence[str],
    reference: float | Values | None,
    evidence: Evidence | None,
) -> SpatialPoisson:
    """The fit with any further covariates, whose slopes are shrunk toward zero together."""
    panel = with_year_column(table)
    split_years(panel)  # refuses repeated areas and empty years
    covariates = [covariates] if isinstance(covariates, str) else list(dict.fromkeys(covariates))
    rows = observed(panel)
    layout = _Layout.of(rows)
    births_by_year = rows["births"].groupby(layout.year).sum()
    if len(layout.codes) < _FEWEST_AREAS or not (births_by_year > 0).all():
        raise ModelError(
            "The spatial Poisson model needs at least {fewest_areas} areas, and some births in every year.",
            fewest_areas=_FEWEST_AREAS,
        )
    standardized, units = _standardized(rows, covariates)
    terms = evidence.terms if evidence else pd.DataFrame(index=rows.index)
    model = _latent_model(rows, layout, np.c_[standardized, terms.to_numpy(float)], graph)
    if evidence:
        model = replace(model, slope_scales=evidence.slope_scales, unexplained=evidence.unexplained)
    levels = _reference_levels(reference, model)

    fit = posterior(model)
    estimates = layout.to_rows(tfr_columns(fit, levels))
    parameters = fit.variances
    names = _term_names(covariates, list(terms))
    if names:
        units = np.r_[units, np.ones(terms.shape[1])]
        parameters = pd.concat([parameters, _slopes(slopes_of(fit), names, units)])
    return SpatialPoisson(on_all_rows(estimates, fitting_order(panel), table.index), parameters)
