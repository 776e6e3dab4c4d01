"""The spatial Poisson model with the children in each area as further evidence."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from geofert.estimators.inputs import Values
from geofert.messages import InputError, Message, journal
from geofert.smoothing.observed import observed, row_years
from geofert.smoothing.spatial_poisson.model import (
    Evidence,
    SpatialPoisson,
    fit_spatial_poisson,
    fit_with_evidence,
)
from geofert.smoothing.spatial_poisson.pyramid import CHILDREN, TREND, has_pyramid, pyramid_terms
from geofert.spatial.links import links_among
from geofert.table.columns import area_names, split_years

if TYPE_CHECKING:
    from libpysal.graph import Graph

_FEWEST_AREAS = 8
_NEARBY = "pyramid_children_0_4_nearby"
_YEARS_OF_BIRTHS = 4.5  # about what is left in a count once a year's own births are out
_TYPICAL_VARIANCE = 0.01  # areas truly differ by about a tenth
# Prior SDs of slopes, against those of the pyramid's other terms.
_SLOPE_SCALES = {CHILDREN: 4.0, _NEARBY: 4.0, TREND: 0.2}


class _Areas(NamedTuple):
    """By area: its children's log ratio, and its births over all years against their expectation."""

    child_ratio: np.ndarray
    expected_children: np.ndarray
    excess_births: np.ndarray
    expected_births: np.ndarray

    @classmethod
    def of(cls, counted: pd.DataFrame, child_ratio: pd.Series) -> _Areas:
        area = pd.factorize(counted.index)[0]
        births = np.bincount(area, counted["births"])
        exposure = np.bincount(area, counted["exposure"])
        expected = exposure * births.sum() / exposure.sum()
        yearly = expected / np.bincount(area)
        first_ratio = child_ratio.to_numpy()[~counted.index.duplicated()]
        return cls(first_ratio, _YEARS_OF_BIRTHS * yearly, births / expected - 1, expected)

    def covariances(self) -> tuple[float, float]:
        """The children's variance, and their covariance with births, which chance does not inflate."""
        weight = _precision(self.expected_births)
        own, shared = np.cov(self.child_ratio, self.excess_births, aweights=weight)[0]
        return float(own), float(shared)


def _precision(expected: np.ndarray) -> np.ndarray:
    """The share of the variation in a count that is more than chance."""
    return expected / (expected + 1 / _TYPICAL_VARIANCE)


def _around(values: np.ndarray, expected: np.ndarray, links: sparse.csr_array) -> np.ndarray:
    """The neighbours' mean, by their precision, and shrunk toward zero as by one more neighbour."""
    precision = _precision(expected)
    return links @ (precision * values) / (links @ precision + 1)


def _obstacle(rows: pd.DataFrame, terms: pd.DataFrame, counted: pd.DataFrame) -> str | None:
    """Why the children cannot be used, if so."""
    if CHILDREN not in terms or counted.index.nunique() < _FEWEST_AREAS:
        return Message(
            "under {fewest_areas} areas have a count of children that adds to their births",
            fewest_areas=_FEWEST_AREAS,
        )
    years_with_births = row_years(counted)[counted["births"].to_numpy() > 0]
    if years_with_births.nunique() < row_years(rows).nunique():
        return Message("the areas with a count of children have no births in some year")
    # If a count never held the births taken out of it, it now mirrors their chance. A slope would fit that.
    _, shared = _Areas.of(counted, terms[CHILDREN]).covariances()
    if shared <= 0:
        return Message("areas with more children do not have more births here")
    return None


def _evidence(counted: pd.DataFrame, terms: pd.DataFrame, graph: Graph) -> Evidence:
    """The terms, and two allowances for areas with too few children to tell their fertility."""
    area, codes = pd.factorize(counted.index)
    areas = _Areas.of(counted, terms[CHILDREN])
    links = links_among(graph, codes, symmetric=True)

    # They take after their neighbours' children.
    children_around = _around(areas.child_ratio, areas.expected_children, links)
    nearby = (1 - _precision(areas.expected_children)) * children_around
    terms = terms.assign(**{_NEARBY: nearby[area]})

    # They keep the local variance that a larger count would explain. Their own births are too few to show it.
    births_around = _around(areas.excess_births, areas.expected_births, links)
    local = areas._replace(
        child_ratio=areas.child_ratio - children_around, excess_births=areas.excess_births - births_around
    )
    spread, shared = local.covariances()
    variance = max(shared, 0)
    slope = variance / max(spread, variance, 1e-12)  # under one where families move
    unexplained = slope * variance / (1 + variance * areas.expected_children)
    return Evidence(terms, np.array([_SLOPE_SCALES.get(name, 1.0) for name in terms]), unexplained)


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
    counted_codes = terms.index.unique()
    is_counted = rows.index.isin(counted_codes)
    counted = rows[is_counted]
    obstacle = _obstacle(rows, terms, counted)
    if obstacle:
        journal.note("The smoothed TFR rests on births alone: {obstacle}.", obstacle=obstacle)
        return fit_spatial_poisson(table, graph, covariates=covariates, reference=reference)

    evidence = _evidence(counted, terms, graph)
    if is_counted.all():
        return fit_with_evidence(table, graph, covariates, reference, evidence)

    # The narrow prior that is left once children are known would be too sure of an area without them.
    journal.note(
        "The smoothed TFR of {areas} rests on births alone: the count of children is missing or implausible.",
        areas=area_names(rows, ~is_counted),
    )
    plain = fit_spatial_poisson(table, graph, covariates=covariates, reference=reference).frame
    levels = plain["reference"].groupby(row_years(table).to_numpy()).first().to_numpy()
    has_terms = table.index.isin(counted_codes)
    fit = fit_with_evidence(table[has_terms], graph, covariates, levels, evidence)
    plain.loc[has_terms, :] = fit.frame.to_numpy()
    return SpatialPoisson(plain, fit.parameters)
