"""The method ``children``: the spatial Poisson model with the age pyramid as further evidence.

Children aged 0-4 are about five years of births, blurred by families who moved. :mod:`.pyramid` turns them,
and the other ages, into covariates x of :mod:`.model`, whose slopes are shrunk toward zero together:

    β_j ~ N(0, (k_j sd_slopes)²).

An area that expects few children learns little from its own term x_i, and gets two allowances. Let n_i be its
expected children, and λ(n) = n / (n + 100) the reliability of a count: the share of its variance that is more
than chance.

**It takes after its neighbours**, through the further covariate

    (1 − λ(n_i)) x̄_i,    x̄_i = Σ_j λ(n_j) x_j / (1 + Σ_j λ(n_j)) over its neighbours j.

**It keeps the variance** that a larger count would have explained, as the further noise

    c_i = b V / (1 + n_i V).

V is the covariance of children and births, each as a departure from the neighbours' mean, and b is the slope
of births on children, from 0 to 1.

**An extreme count** is a guess beyond the range in which the slope was learnt, and often comes from families
who moved. So the part of x_i beyond ±ln 1.5 has a slope of the area's own, with an SD of 0.2, and c_i gains

    (0.2 max(|x_i| − ln 1.5, 0))².

Where many births deny what the children suggest, the heavy tails of :mod:`.tails` let the births prevail.

The constants here and in :mod:`.pyramid` are chosen, and no script fits them.
``geofert validate --forecast`` scores the method on later births.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from geofert.messages import InputError, Message, journal
from geofert.smoothing.observed import observed, row_years
from geofert.smoothing.spatial_poisson.model import PyramidTerms, SpatialPoisson, fit_model
from geofert.smoothing.spatial_poisson.pyramid import CHILDREN, TREND, has_pyramid, pyramid_terms
from geofert.spatial.links import links_among
from geofert.table.columns import area_names, split_years
from geofert.table.values import Values

if TYPE_CHECKING:
    from libpysal.graph import Graph

_FEWEST_AREAS = 8  # with a count of children, to fit its slope on
_NEARBY = "pyramid_children_0_4_nearby"
_YEARS_OF_BIRTHS = (
    4.5  # about what is left in a count once a year's own births are out; n is this many years'
)
_TYPICAL_VARIANCE = 0.01  # of the true log rates, which differ by about a tenth; 100 in λ is its inverse
_USUAL_LOG_RATIO = np.log(1.5)  # of children; about one area in a hundred lies beyond it
_OWN_SLOPE_SD = 0.2  # about a quarter of the usual slope
# k, which is 1 for the other terms. Children say most about births; a slope per year adds up over a panel.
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

    def covariances(self, children_mean: Any = 0, births_mean: Any = 0) -> np.ndarray:
        """The children's variance, and their covariance with births, which chance does not inflate."""
        weight = _reliability(self.expected_births)
        return np.cov(self.child_ratio - children_mean, self.excess_births - births_mean, aweights=weight)[0]


def _reliability(expected: np.ndarray) -> np.ndarray:
    """λ."""
    return expected / (expected + 1 / _TYPICAL_VARIANCE)


def _neighbours_mean(values: np.ndarray, expected: np.ndarray, links: sparse.csr_array) -> np.ndarray:
    """The neighbours' mean, by their reliability, and shrunk toward zero as by one more neighbour."""
    weight = _reliability(expected)
    return links @ (weight * values) / (links @ weight + 1)


def _why_unusable(rows: pd.DataFrame, terms: pd.DataFrame, counted: pd.DataFrame) -> str | None:
    """Why the children cannot be used, if so."""
    if CHILDREN not in terms or counted.index.nunique() < _FEWEST_AREAS:
        return Message(
            "under {count} areas have a count of children that adds to their births", count=_FEWEST_AREAS
        )
    years_with_births = row_years(counted)[counted["births"].to_numpy() > 0]
    if years_with_births.nunique() < row_years(rows).nunique():
        return Message("the areas with a count of children have no births in some year")
    # If a count never held the births taken out of it, it now mirrors their chance. A slope would fit that.
    _, shared = _Areas.of(counted, terms[CHILDREN]).covariances()
    if shared <= 0:
        return Message("areas with more children do not have more births here")
    return None


def _with_allowances(counted: pd.DataFrame, terms: pd.DataFrame, graph: Graph) -> PyramidTerms:
    """The terms, and the allowances for areas whose children are too few, or too unusual, to go by."""
    area, codes = pd.factorize(counted.index)
    areas = _Areas.of(counted, terms[CHILDREN])
    links = links_among(graph, codes, symmetric=True)

    # They take after their neighbours' children.
    children_around = _neighbours_mean(areas.child_ratio, areas.expected_children, links)
    nearby = (1 - _reliability(areas.expected_children)) * children_around
    terms = terms.assign(**{_NEARBY: nearby[area]})

    # They keep the local variance that a larger count would explain. Their own births are too few to show it.
    births_around = _neighbours_mean(areas.excess_births, areas.expected_births, links)
    of_children, shared = areas.covariances(children_around, births_around)
    variance = max(shared, 0)  # V
    slope = variance / max(of_children, variance, 1e-12)  # b, which is under one where families move
    extra_variance = slope * variance / (1 + variance * areas.expected_children)
    extra_variance += (_OWN_SLOPE_SD * (np.abs(areas.child_ratio) - _USUAL_LOG_RATIO).clip(min=0)) ** 2
    return PyramidTerms(terms, np.array([_SLOPE_SCALES.get(name, 1.0) for name in terms]), extra_variance)


def usable_terms(table: pd.DataFrame, graph: Graph) -> tuple[PyramidTerms | None, np.ndarray]:
    """The pyramid's terms, unless no area can use them, and which of the table's rows have them."""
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
    reason = _why_unusable(rows, terms, counted)
    if reason:
        journal.note("The smoothed TFR rests on births alone: {reason}.", reason=reason)
        return None, np.zeros(len(table), dtype=bool)
    return _with_allowances(counted, terms, graph), table.index.isin(counted_codes)


def fit_children(
    table: pd.DataFrame, graph: Graph, covariates: Sequence[str] = (), reference: float | Values | None = None
) -> SpatialPoisson:
    """The fit to a table whose rows all have data, with the pyramid's terms wherever they can be used."""
    pyramid, has_terms = usable_terms(table, graph)
    if pyramid is None or has_terms.all():
        return fit_model(table, graph, covariates, reference, pyramid)

    # The narrow prior that is left once children are known would be too sure of an area without them.
    journal.note(
        "The smoothed TFR of {areas} rests on births alone: the count of children is missing or implausible.",
        areas=area_names(table, ~has_terms),
    )
    plain = fit_model(table, graph, covariates, reference).frame
    levels = plain["reference"].groupby(row_years(table).to_numpy()).first().to_numpy()
    fit = fit_model(table[has_terms], graph, covariates, levels, pyramid)
    plain.loc[has_terms, :] = fit.frame.to_numpy()
    return SpatialPoisson(plain, fit.parameters)
