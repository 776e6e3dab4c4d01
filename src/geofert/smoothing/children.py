"""The spatial Poisson model with the children in each area as further evidence."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from geofert import journal
from geofert.columns import area_names, split_years
from geofert.errors import InputError
from geofert.estimators.inputs import Values
from geofert.smoothing.observed import observed
from geofert.smoothing.pyramid import CHILDREN, NEARBY, TREND, has_pyramid, nearby_children, pyramid_terms
from geofert.smoothing.spatial_poisson import SpatialPoisson, fit_spatial_poisson, fit_with_terms
from geofert.spatial.links import links_among

if TYPE_CHECKING:
    from libpysal.graph import Graph

_FEWEST_AREAS = 8
# Prior SDs of slopes, against those of the pyramid's other terms.
_SLOPE_SCALES = {CHILDREN: 4.0, NEARBY: 4.0, TREND: 0.2}


def _agrees_with_births(rows: pd.DataFrame, child_ratio: pd.Series) -> bool:
    """Whether areas with more children have more births.

    If a count does not hold the births that were taken out of it, what is left mirrors their chance. A
    negative slope would then fit that chance, so it is never used.
    """
    expected = rows["exposure"] * rows["births"].sum() / rows["exposure"].sum()
    excess = rows["births"] / expected - 1
    weight = 1 / (1 / expected + 0.01)  # areas truly differ by about a tenth, so cities count alike
    return bool(np.cov(child_ratio, excess, aweights=weight)[0, 1] > 0)


def _obstacle(rows: pd.DataFrame, terms: pd.DataFrame, counted: pd.DataFrame) -> str | None:
    """Why the children cannot be used, if so."""
    if CHILDREN not in terms or counted.index.nunique() < _FEWEST_AREAS:
        return f"under {_FEWEST_AREAS} areas have a count of children that adds to their births"
    if sum(part["births"].sum() > 0 for part in split_years(counted).values()) < len(split_years(rows)):
        return "the areas with a count of children have no births in some year"
    if not _agrees_with_births(counted, terms[CHILDREN]):
        return "areas with more children do not have more births here"
    return None


def fit_children(
    table: pd.DataFrame, graph: Graph, covariates: Sequence[str], reference: float | Values | None
) -> SpatialPoisson:
    """The fit to a table whose rows all have data, with the pyramid's terms wherever they can be used."""
    if not has_pyramid(table):
        raise InputError(
            "The method children needs children aged 0-4 (children_0_4, or men_0_4 and women_0_4) and "
            "women by age. Add a table of the population by age, or use spatial-poisson."
        )
    split_years(table)  # refuses repeated areas and empty years
    rows = observed(table)
    terms = pyramid_terms(rows)
    is_counted = rows.index.isin(terms.index)
    obstacle = _obstacle(rows, terms, rows[is_counted])
    if obstacle:
        journal.note(f"The smoothed TFR rests on births alone: {obstacle}.")
        return fit_spatial_poisson(table, graph, covariates=covariates, reference=reference)

    links = links_among(graph, terms.index.unique(), symmetric=True)
    terms[NEARBY] = nearby_children(rows[is_counted], terms[CHILDREN], links)
    scales = np.array([_SLOPE_SCALES.get(name, 1.0) for name in terms])
    if is_counted.all():
        return fit_with_terms(table, graph, covariates, reference, terms, scales)

    # The narrow prior that is left once children are known would be too sure of an area without them.
    journal.note(
        f"The smoothed TFR of {area_names(rows, ~is_counted)} rests on births alone: "
        "the count of children is missing or implausible."
    )
    plain = fit_spatial_poisson(table, graph, covariates=covariates, reference=reference).frame
    years = table["year"].fillna(0).to_numpy() if "year" in table else np.zeros(len(table))
    levels = plain["reference"].groupby(years).first().to_numpy()
    has_terms = table.index.isin(terms.index)
    fit = fit_with_terms(table[has_terms], graph, covariates, levels, terms, scales)
    plain.loc[has_terms, :] = fit.frame.to_numpy()
    return SpatialPoisson(plain, fit.parameters)
