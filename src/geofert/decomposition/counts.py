"""The decomposition fitted to births, so that neither chance nor smoothing distorts its slopes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse

from geofert.decomposition import completed, variables
from geofert.decomposition.count_effects import (
    Explanation,
    PlainLine,
    effects_with_intervals,
    plain_line,
    quantum_shifts,
)
from geofert.decomposition.effects import Network
from geofert.decomposition.instruments import clusters_of, log_instrument, require_variation
from geofert.decomposition.loglinear import MARRIAGE_AGES, log_variables
from geofert.decomposition.poisson import Fits, Regression, elimination_order, fit_models
from geofert.messages import InputError, Message, ModelError, journal, listing, require_choice
from geofert.spatial.inputs import area_ids, by_area
from geofert.spatial.links import links_among
from geofert.table.columns import counts
from geofert.table.results import Result, Summary, normal_table, statistics_rows

if TYPE_CHECKING:
    from geofert.spatial.inputs import Values
    from geofert.spatial.links import GraphLike

_FEWEST_LINKED = 8
_SPATIAL_COLUMNS = "_own|_neighbours|_spatial"


@dataclass(frozen=True, repr=False)
class CountDecomposition(Result):
    """The result of :func:`decompose_counts`.

    Attributes
    ----------
    frame : pandas.DataFrame
        The model's ``tfr`` = ``baseline`` × ``marriage`` × ``marital`` and, with a graph, =
        ``baseline_spatial`` × ``marriage_own`` × ``marriage_neighbours`` × ``marital_own`` ×
        ``marital_neighbours``. Each effect has ``_lo`` and ``_hi``, and each class a ``_probability``.
    model : {"plain", "lag", "error", "durbin"}
        The one that was used.
    params : pandas.Series
        Its ``beta``, ``theta`` and ``rho``, and the plain model's ``baseline``, ``beta_plain`` and
        ``beta_iv``.
    doubt : str or None
        Why the split of marriage into quantum and timing is not credible.
    """

    frame: pd.DataFrame
    model: str
    params: pd.Series
    doubt: str | None
    _statistics: pd.DataFrame

    def statistics(self) -> pd.DataFrame:
        """The rows for the ``statistics`` table.

        Returns
        -------
        pandas.DataFrame
            The terms of each model and of the instrument, then the values that were used.
        """
        return self._statistics.reset_index(drop=True)

    def summary(self) -> Summary:
        """The model that was used, and the statistics of all of them.

        Returns
        -------
        str
        """
        return Summary(
            Message(
                "Decomposition of the births of {count:,} areas by the {model} model",
                count=self.frame["tfr"].count(),
                model=self.model,
            ),
            self.statistics().set_index(["model", "term"]),
            Message("The quantum and timing effects are not credible: {doubt}.", doubt=self.doubt)
            if self.doubt
            else "",
        )


def _is_counted(table: pd.DataFrame) -> pd.Series:
    return counts(table, "births").notna() & (counts(table, "exposure") > 0)


def areas_with_counts(table: pd.DataFrame, ages: Sequence[str]) -> pd.Index:
    """The areas that have births, exposure and a proportion married."""
    share, _ = variables.proportion_married(table, ages)
    return table.index[_is_counted(table) & share.notna()]


def _regression(
    rows: pd.DataFrame, logs: pd.DataFrame, graph: GraphLike | None
) -> tuple[pd.Index, Regression]:
    """The plain model, and its areas in the order in which it has them."""
    links = sparse.csr_array((len(logs), len(logs)))
    order = np.arange(len(logs))
    if graph is not None:
        links = links_among(graph, logs.index, symmetric=True)
        order = elimination_order(links)
    network = Network(links[order][:, order])
    if graph is not None and network.is_linked.sum() < _FEWEST_LINKED:
        raise ModelError(
            "Only {count} areas have a neighbour, too few for a spatial model.", count=network.is_linked.sum()
        )
    codes = logs.index[order]
    births, exposure = (counts(rows, name)[codes].to_numpy() for name in ("births", "exposure"))
    if not births.any():
        raise ModelError("There are no births to explain.")
    return codes, Regression("plain", births, exposure, logs.loc[codes, ["married"]].to_numpy(), network)


def decompose_counts(
    table: pd.DataFrame,
    graph: GraphLike | None = None,
    *,
    model: str = "auto",
    ages: Sequence[str] = MARRIAGE_AGES,
    clip: float | None = 3,
    instrument: str | Values = "male_share",
    groups: Values | None = None,
    insist: bool = False,
    married_at_50: float | None = None,
    completed_fertility: float | None = None,
    seed: int = 0,
) -> CountDecomposition:
    """Split the TFR into marriage and marital fertility, with the regressions fitted to the births.

    The true ln TFR follows the model of :func:`decompose` or of :func:`decompose_spatially`, and births
    are Poisson around it.

    Parameters
    ----------
    table : pandas.DataFrame
        One row for each area, with ``births``, ``exposure``, ``married_<age>`` and ``women_<age>``.
    graph : Graph, W or path, optional
        The neighbours, with equal weights and links both ways. Without it, the model is the plain one.
    model : {"auto", "lag", "durbin"}
        "auto" takes the plain, lag, error or Durbin model. Each further parameter must pass a 1% test.
    ages, clip, instrument, groups, insist, married_at_50, completed_fertility
        As in :func:`decompose`.
    seed : int
        Of the draws behind the intervals and probabilities.

    Returns
    -------
    CountDecomposition

    Examples
    --------
    >>> from geofert import estimators, japan, simulation, spatial
    >>> towns = simulation.simulate(simulation.grid(100))
    >>> table = towns.join(estimators.indirect_tfr(towns, japan.national_rates()))
    >>> frame = decompose_counts(table, spatial.neighbours(towns).graph).frame
    >>> np.allclose(frame["baseline"] * frame["marriage"] * frame["marital"], frame["tfr"])
    True
    """
    require_choice("spatial model", model, ("auto", "lag", "durbin"))
    if graph is None and model != "auto":
        raise InputError("The {model} model needs neighbours. Give a graph.", model=model)
    variables.require_table(table)
    variables.require_clip(clip)
    rows = by_area(table).sort_index()
    share, pooled_share = variables.proportion_married(rows, ages)
    people = completed.weights(rows)
    # The TFR is still to be fitted. This stand-in only tells which areas can have one.
    stand_in = pd.Series(1.0, rows.index).where(_is_counted(rows))
    logs = log_variables(rows, stand_in, share, pooled_share, clip)
    require_variation(logs)
    outside = variables.instrument_of(by_area(table), instrument, ages, logs.index)
    logs["instrument"] = log_instrument(outside, people["women"], clip)
    codes, regression = _regression(rows, logs, graph)
    logs = logs.loc[codes]

    fits = fit_models(regression, is_spatial=graph is not None, needed=model)
    chosen = fits.best() if model == "auto" else model
    clustered = clusters_of(by_area(table), groups)
    line = plain_line(regression, fits.summits["plain"], logs, clustered, outside.name)
    regression = replace(regression, model=chosen)
    summit = fits.summits[chosen]
    centre, offset = regression.centre(summit.point, regression.start())
    plain_shift, spatial_shift = quantum_shifts(line, regression, summit, centre, offset, logs, insist=insist)

    plain = None if chosen == "plain" else line.coefficients
    explanation = Explanation(regression, summit, plain, plain_shift, spatial_shift)
    frame = effects_with_intervals(explanation, centre, offset, seed).set_axis(codes)
    frame.insert(1, "baseline", line.baseline)
    spatial_level, *_ = centre.coefficients
    frame["baseline_spatial"] = np.exp(spatial_level)
    calibrated = completed.calibrated(frame, people, married_at_50, completed_fertility)
    frame = frame.assign(proportion_married=share, **calibrated)
    frame = _only_where_linked(frame, regression.network.is_linked, is_spatial=graph is not None)

    beta, theta = regression.slopes(centre.coefficients, centre.rho)
    params = pd.Series(
        {
            "baseline": line.baseline,
            "beta": beta,
            "theta": theta,
            "rho": centre.rho,
            "beta_plain": line.beta,
            "beta_iv": line.beta_iv,
            "national_married": pooled_share,
        }
    )
    in_order = frame.reindex(area_ids(table.index)).set_axis(table.index)
    return CountDecomposition(in_order, chosen, params, line.doubt, _statistics(fits, chosen, line, params))


def _statistics(fits: Fits, chosen: str, line: PlainLine, params: pd.Series) -> pd.DataFrame:
    estimates = {name: fits.spatial_fit(name) for name in fits.summits}
    errors = estimates[chosen].bse.rename({"married": "beta", "lag_married": "theta", "lambda": "rho"})
    errors["beta_plain"] = np.sqrt(line.beta_variance)
    used = normal_table(params.dropna(), errors.reindex(params.dropna().index))
    rows = [fits.statistics(fit) for fit in estimates.values()]
    rows.insert(1, statistics_rows("ols", {"adjusted_r2": line.share_explained, "n": line.areas}))
    rows += [statistics_rows(name, table) for name, table in line.instrument_tables.items()]
    rows += [
        statistics_rows("decomposition", used),
        statistics_rows("decomposition", {"credible": not line.doubt}),
    ]
    return pd.concat(rows)


def _only_where_linked(frame: pd.DataFrame, is_linked: np.ndarray, is_spatial: bool) -> pd.DataFrame:
    spatial = frame.filter(regex=_SPATIAL_COLUMNS).columns
    if not is_spatial:
        return frame.drop(columns=spatial)
    if not is_linked.all():
        alone = listing(frame.index[~is_linked].sort_values())
        journal.warn(
            "Left out of the spatial decomposition because they have no neighbour: {alone}.", alone=alone
        )
    return frame.assign(**{name: frame[name].where(is_linked) for name in spatial})
