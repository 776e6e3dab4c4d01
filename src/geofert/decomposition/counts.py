"""The decomposition fitted to births, so that neither chance nor smoothing distorts its slopes.

Smoothing a TFR shrinks β and inflates ρ, and the noise of a raw TFR hides ρ. So the regression is of the true
y = ln TFR, which is seen only through the births B. With E the exposure, x the log proportion married over
the nation's, and W the neighbours' weights, whose rows sum to one:

    B_i ~ Poisson(E_i exp(y_i)),
    y − m = ρW(y − m) + βx + θWx + ε,    ε ~ N(0, σ²I).

==========  ==============  ===============================================
Model       Restriction     Neighbours' effects
==========  ==============  ===============================================
plain       ρ = θ = 0       None
lag         θ = 0           Of marriage and of marital fertility
error       θ = −ρβ         Of marital fertility only
durbin      None            Of both, with a slope of their own for marriage
==========  ==============  ===============================================

**Priors.** m, β and θ are flat, ρ is uniform on −1 to 1, and σ is exponential with mean 0.3.

:mod:`.poisson` fits the four models and chooses one. Its posterior median of exp(y) is the ``tfr``, which
:mod:`.count_effects` splits twice: by the plain model's m and β, as in :mod:`.loglinear`, and by the chosen
model's, as in :mod:`.effects`. The intervals take the choice of model, and x, as given.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse

from geofert.decomposition import completed, instruments, variables
from geofert.decomposition.count_effects import Effects, PlainFit, fit_plain, quantum_shifts, with_intervals
from geofert.decomposition.effects import Network, warn_of_islands
from geofert.decomposition.loglinear import MARRIAGE_AGES
from geofert.decomposition.poisson import Optimum, PoissonModel, best_model, elimination_order, fit_models
from geofert.messages import InputError, Message, ModelError, label, require_choice
from geofert.spatial.links import links_among
from geofert.table.alignment import area_ids, by_area
from geofert.table.columns import counts
from geofert.table.results import Result, Summary, normal_table, statistics_rows

if TYPE_CHECKING:
    from geofert.spatial.links import GraphLike
    from geofert.table.values import Values

_FEWEST_LINKED = 8  # areas with a neighbour, to fit ρ on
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
        title = Message(
            "Decomposition of the births of {count:,} areas by the {model} model",
            count=self.frame["tfr"].count(),
            model=label(self.model),
        )
        return Summary(title, self.statistics().set_index(["model", "term"]), instruments.caveat(self.doubt))


def is_counted(table: pd.DataFrame) -> pd.Series:
    """Whether each row has births, and women to have borne them."""
    return counts(table, "births").notna() & (counts(table, "exposure") > 0)


def areas_with_counts(table: pd.DataFrame, ages: Sequence[str]) -> pd.Index:
    """The areas that have births, exposure and a proportion married."""
    share, _ = variables.proportion_married(table, ages)
    return table.index[is_counted(table) & share.notna()]


def plain_model_of(
    rows: pd.DataFrame, logs: pd.DataFrame, graph: GraphLike | None
) -> tuple[pd.Index, PoissonModel]:
    """The plain model, and its areas in the order in which it has them."""
    links = sparse.csr_array((len(logs), len(logs)))
    order = np.arange(len(logs))
    if graph is not None:
        links = links_among(graph, logs.index, symmetric=True)
        order = elimination_order(links)
    network = Network(links[order][:, order])
    linked = network.is_linked.sum()
    if graph is not None and linked < _FEWEST_LINKED:
        raise ModelError("Only {count} areas have a neighbour, too few for a spatial model.", count=linked)
    codes = logs.index[order]
    births, exposure = (counts(rows, name)[codes].to_numpy() for name in ("births", "exposure"))
    if not births.any():
        raise ModelError("There are no births to explain.")
    return codes, PoissonModel("plain", births, exposure, logs.loc[codes, ["married"]].to_numpy(), network)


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
    stand_in = pd.Series(1.0, rows.index).where(is_counted(rows))
    logs = variables.log_variables(rows, stand_in, share, pooled_share, clip)
    instruments.require_variation(logs)
    z = variables.instrument_of(by_area(table), instrument, ages, logs.index)
    logs["instrument"] = variables.log_instrument(z, people["women"], clip)
    codes, plain_model = plain_model_of(rows, logs, graph)
    logs = logs.loc[codes]

    optima = fit_models(plain_model, is_spatial=graph is not None, needed=model)
    clustered = instruments.clusters_of(by_area(table), groups)
    plain = fit_plain(plain_model, optima["plain"].mode.psi, logs, clustered, z.name)
    chosen = replace(plain_model, name=best_model(optima) if model == "auto" else model)
    mean = chosen.at_mean(optima[chosen.name].mode.psi, chosen.start())

    effects = Effects(chosen, plain.params, *quantum_shifts(plain, chosen, mean, logs, insist))
    frame = with_intervals(effects, optima[chosen.name], mean, seed).set_axis(codes)
    level, beta_plain = plain.params.mean
    spatial_level, *_ = mean.params
    frame.insert(1, "baseline", np.exp(level))
    frame["baseline_spatial"] = np.exp(spatial_level)
    calibrated = completed.calibrated(frame, people, married_at_50, completed_fertility)
    frame = frame.assign(proportion_married=share, **calibrated)
    frame = only_where_linked(frame, chosen.network.is_linked, is_spatial=graph is not None)
    frame = frame.reindex(area_ids(table.index)).set_axis(table.index)

    beta, theta = chosen.slopes(mean.params, mean.rho)
    params = pd.Series(
        {
            "baseline": np.exp(level),
            "beta": beta,
            "theta": theta,
            "rho": mean.rho,
            "beta_plain": beta_plain,
            "beta_iv": instruments.two_stage_slope(plain.iv_tables),
            "national_married": pooled_share,
        }
    )
    statistics = _statistics(optima, chosen.name, plain, params.dropna(), len(logs))
    return CountDecomposition(frame, chosen.name, params, plain.iv_warning, statistics)


def _statistics(
    optima: dict[str, Optimum], chosen: str, plain: PlainFit, params: pd.Series, areas: int
) -> pd.DataFrame:
    """Each model's rows, under the names that it has when fitted to a given TFR; then what was used."""
    fits = {name: optimum.spatial_fit() for name, optimum in optima.items()}
    rows = []
    for name, fit in fits.items():
        model = "ols" if name == "plain" else name
        measures = {"sd": optima[name].mode.sd, "log_likelihood": fit.log_likelihood, "aic": fit.aic}
        if name == "plain":
            measures |= {"adjusted_r2": plain.rsquared, "n": areas}
        rows += [statistics_rows(model, normal_table(fit.params, fit.bse)), statistics_rows(model, measures)]
        if "rho" in fit.params:
            rows.append(statistics_rows(f"{name}_impacts", fit.impacts("married")))
    rows += [statistics_rows(name, table) for name, table in plain.iv_tables.items()]
    bse = fits[chosen].bse.rename({"married": "beta", "lag_married": "theta", "lambda": "rho"})
    bse["beta_plain"] = np.sqrt(plain.params.covariance[1, 1])
    rows.append(statistics_rows("decomposition", normal_table(params, bse.reindex(params.index))))
    rows.append(statistics_rows("decomposition", {"credible": not plain.iv_warning}))
    return pd.concat(rows)


def only_where_linked(frame: pd.DataFrame, is_linked: np.ndarray, is_spatial: bool) -> pd.DataFrame:
    """Own and neighbours' effects are missing in an area without neighbours, and absent without a graph."""
    spatial = frame.filter(regex=_SPATIAL_COLUMNS).columns
    if not is_spatial:
        return frame.drop(columns=spatial)
    warn_of_islands(frame.index[~is_linked].sort_values())
    return frame.assign(**{name: frame[name].where(is_linked) for name in spatial})
