"""Joint draws of a frame's headline TFR, and their means over groups. See :mod:`geofert.smoothing.joint`."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import AbstractContextManager
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse

from geofert.analyses.inputs import headline
from geofert.analyses.inputs.basis import is_bridged
from geofert.analyses.rates.smoothing import smooth, smoothers_input
from geofert.estimators.ages import years_in
from geofert.japan.basis.model import bundled_models
from geofert.messages import InputError, Message, journal, listing
from geofert.smoothing import shared_errors
from geofert.smoothing.joint import JOINT_METHODS, joint_draws, model_deviations
from geofert.smoothing.observed import row_years
from geofert.smoothing.schedules.field import PERSISTENCE
from geofert.smoothing.shared_errors import of_exposure
from geofert.table.alignment import has_shapes
from geofert.table.columns import ages_of, area_names, counts, numbers, require_columns, total, years_of
from geofert.table.results import TAILS
from geofert.tracking import Ledger, brought_up_to_date, computed, decoded, entries
from geofert.tracking.record import is_kept

if TYPE_CHECKING:
    from libpysal.graph import Graph

    from geofert.analyses.inputs.groups import Group
    from geofert.smoothing.spatial_poisson.deviations import Deviations

DRAWS = 2000  # another seed then moves a limit by about 3% of its distance from the estimate
_RATE = "asfr_smoothed_"


def _headline_names(frame: pd.DataFrame) -> list[str]:
    return [headline.judged_column(frame) + ending for ending in ("", "_lo", "_hi")]


def reads(frame: pd.DataFrame) -> list[str]:
    """The columns that the draws depend on. Whatever the smoother read outdates them through these."""
    return [*_headline_names(frame), "year", "exposure", *headline.READS]


def smoothed(frame: pd.DataFrame) -> AbstractContextManager[pd.DataFrame]:
    """The caller's frame by code and up to date, with a headline TFR."""

    def estimate(ledger: Ledger) -> None:
        for need in [*smooth.needed(ledger.frame, {}), smooth]:
            need.ensure(ledger)

    return brought_up_to_date(frame, estimate)


def published(frame: pd.DataFrame) -> pd.DataFrame:
    """The headline as ``tfr``, ``lo`` and ``hi``."""
    names = _headline_names(frame)
    require_columns(frame, names)
    return pd.concat([numbers(frame, name) for name in names], axis=1, keys=["tfr", "lo", "hi"])


def headline_draws(frame: pd.DataFrame, n: int = DRAWS, seed: int = 0) -> np.ndarray:
    """An array of shape (rows, n), for a frame that has been smoothed."""
    if isinstance(n, bool) or not isinstance(n, Integral) or n < 1:
        raise InputError("n is {n!r}. Give the number of draws, such as 1000.", n=n)
    entry = entries(frame)["smooth"]
    method = entry.options.get("method")
    if method not in JOINT_METHODS:
        raise InputError(
            "Groups, comparisons and changes need the correlations between areas, which the method {method} "
            "does not give. Smooth again by default, or with one of {methods}.",
            method=method or Message("of this older file"),
            methods=listing(JOINT_METHODS),
        )
    if not has_shapes(frame):
        raise InputError("The correlations between areas need their shapes. Give a GeoDataFrame.")
    options = decoded({name: value for name, value in entry.options.items() if is_kept(value)}, frame)
    if frame.index.nunique() != entry.areas:
        journal.note(
            "These rows are a selection. Their estimates are those of the whole fit, and the correlations "
            "between them come from a fit to them alone."
        )
    if "graph" in entry.options and "graph" not in options:
        journal.note("Your own neighbours are not on record, so the correlations rest on queen contiguity.")

    with journal.quietly():  # the smoother has said it all
        schedule = options.get("schedule", "standard")
        table, graph, fitted = smoothers_input(
            frame, options.get("graph"), options.get("islands", "nearest"), schedule, method
        )
        parts = model_deviations(table, graph, method, options.get("covariates", ()))
        if fitted.error is not None and (fitted.error > 0).any():
            parts.append(of_exposure(frame, graph, fitted.error, shared_errors.OF_SCHEDULE, PERSISTENCE))
        if headline.is_judged_officially(frame):
            parts += _of_basis(frame, graph, parts)
    return joint_draws(published(frame), parts, n, seed)


def _of_basis(frame: pd.DataFrame, graph: Graph, fits: Sequence[Deviations]) -> list[Deviations]:
    """Across a bridge, what an area's error has beyond its least is not shared with its other years."""
    is_fitted = np.isin(np.arange(len(frame)), np.concatenate([fit.rows for fit in fits]))
    error = counts(frame, "basis_error").where(is_fitted)
    lasting = error.groupby(level=0).transform("min").where(is_fitted) if is_bridged(frame) else error
    persistence = bundled_models()["japanese"].persistence
    return [
        of_exposure(frame, graph, part, shared_errors.OF_BASIS, persistence)
        for part in (lasting, np.sqrt(error**2 - lasting**2))
        if (part > 0).any()
    ]


def _rates_by_age(frame: pd.DataFrame) -> list[str]:
    """The age groups of the smoothed rates, if the headline is their sum on the women as counted."""
    names = [name for name in computed(frame) if name.startswith(_RATE)]
    return [] if headline.has_correction(frame) else [name.removeprefix(_RATE) for name in names]


def pooling(frame: pd.DataFrame, groups: Sequence[pd.Index], column: str | None = None) -> sparse.csr_array:
    """The weight of each row's TFR in that of each group and year, a group's years together and in order.

    It is the row's share of the exposure, so that the group's TFR is its expected births over its exposure.
    Where there are rates by age, it is the row's share of the women at each age, averaged by its schedule,
    so that the group's TFR is the sum of its own rates. A row without an estimate has no weight.
    """
    column = column or headline.judged_column(frame)
    tfr = numbers(frame, column)
    year, years = pd.factorize(row_years(frame), sort=True)
    exposure = headline.exposure_of(frame, column)
    is_estimated = (tfr.notna() & (exposure > 0)).to_numpy()
    area, codes = pd.factorize(frame.index)
    rows_of_area = sparse.csr_array(
        (np.ones(is_estimated.sum()), (area[is_estimated], np.flatnonzero(is_estimated))),
        (len(codes), len(frame)),
    )
    members = [rows_of_area[codes.get_indexer(group)].indices for group in groups]
    rows = np.concatenate(members)
    cell = np.repeat(np.arange(len(groups)), list(map(len, members))) * len(years) + year[rows]

    def shares(sizes: pd.Series) -> np.ndarray:
        of_members = sizes.to_numpy(float)[rows]
        return of_members / np.bincount(cell, of_members).clip(min=1e-300)[cell]

    weights = shares(exposure)
    if ages := _rates_by_age(frame):
        weights = np.zeros(len(rows))
        for age in ages:
            within = [one for one in ages_of(frame, "women") if years_in(one).start in years_in(age)]
            share_of_tfr = len(years_in(age)) * numbers(frame, _RATE + age) / tfr
            weights += share_of_tfr.to_numpy()[rows] * shares(total(frame, "women", within))
    return sparse.csr_array((weights, (cell, rows)), (len(groups) * len(years), len(frame)))


def weighted(weights: sparse.csr_array, values: np.ndarray | pd.Series) -> np.ndarray:
    """The rows' TFRs or draws, pooled by the weights of :func:`pooling`; missing where no row has any."""
    values = np.asarray(values)
    sums = (weights.astype(values.dtype) @ values).astype(float)
    sums[np.diff(weights.indptr) == 0] = np.nan
    return sums


def report_unestimated(frame: pd.DataFrame, groups: Sequence[Group]) -> None:
    """Name the areas that their groups must do without. One without women is no loss."""
    is_member = frame.index.isin(np.concatenate([one.codes for one in groups]))
    is_lacking = (published(frame)["tfr"].isna() & (counts(frame, "exposure") != 0)).to_numpy() & is_member
    rows_of_area = frame.groupby(level=0)["exposure"].transform("size").to_numpy()
    is_lacking |= is_member & (rows_of_area < len(years_of(frame)))
    if is_lacking.any():
        journal.warn(
            "These areas lack an estimate in some year, in which their groups do without them: {areas}.",
            areas=area_names(frame, is_lacking),
        )


def chance_of_more(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The probability that the first is the greater, from draws along the last axis. It is never 0 or 1."""
    difference = first - second
    chance = ((difference > 0).sum(axis=-1) + 0.5) / (difference.shape[-1] + 1)
    return np.where(np.isnan(difference[..., 0]), np.nan, chance)


def limits(draws: np.ndarray) -> np.ndarray:
    """The lower and the upper limit of the 95% interval of each row of draws."""
    return np.quantile(draws, TAILS, axis=-1)
