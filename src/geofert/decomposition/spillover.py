"""The decomposition of a given TFR with spillovers: an area's own effects, and its neighbours'.

In the symbols of :mod:`.variables`, and with W the neighbours' weights, the models are

    lag       y = ρWy + c + βx + ε
    durbin    y = ρWy + c + βx + θWx + ε
    error     y = c + βx + u,  u = λWu + ε,  which is fitted only as a check

The baseline is exp(c / (1 − ρ)), and :mod:`.effects` splits the rest. For quantum, ρ is held, and (I − ρW)y
is regressed on x and any Wx by two stages, with the instruments z and Wz.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from geofert.decomposition import instruments
from geofert.decomposition.effects import Network, Slopes, split_effects, warn_of_islands
from geofert.decomposition.loglinear import Decomposition, effect_classes
from geofert.messages import InputError, Message, ModelError, journal, label, require_choice
from geofert.spatial.autocorrelation import moran, moran_residuals
from geofert.spatial.fit import SpatialFit, fit_in_order_of
from geofert.spatial.links import connected, with_ids
from geofert.spatial.multiplier import Multiplier
from geofert.spatial.regression import fit_durbin, fit_error, fit_lag, fit_lag_2sls, lagrange_tests
from geofert.table.alignment import area_ids, by_area
from geofert.table.results import Result, Summary, statistics_rows

if TYPE_CHECKING:
    from libpysal.graph import Graph

    from geofert.spatial.links import GraphLike

_ESTIMATORS = {"lag": fit_lag, "durbin": fit_durbin, "error": fit_error, "lag_2sls": fit_lag_2sls}
# The fits among which each choice of model takes the lowest AIC.
_CANDIDATES = {"auto": ("lag", "durbin"), "lag": ("lag",), "durbin": ("durbin",), "lag-2sls": ("lag_2sls",)}
_NO_SLOPES = pd.Series({"married": np.nan})


@dataclass(frozen=True, repr=False)
class SpatialDecomposition(Result):
    """Each area's TFR as a product of its own effects and its neighbours'.

    Attributes
    ----------
    frame : pandas.DataFrame
        ``tfr`` = ``baseline`` × ``marriage_own`` × ``marriage_neighbours`` × ``marital_own`` ×
        ``marital_neighbours``, the same parts of ``quantum`` and ``timing`` where they are credible, and
        the ``class``, for every area given and in the caller's order.
    model : str
        The one of ``fits`` that was used.
    fits : dict of SpatialFit
        ``lag``, ``durbin``, ``error`` and ``lag_2sls``, as far as they could be fitted.
    doubt : str or None
        Why the split of marriage is not credible.
    """

    frame: pd.DataFrame
    model: str
    fits: dict[str, SpatialFit]
    doubt: str | None
    _diagnostics: pd.DataFrame

    def statistics(self) -> pd.DataFrame:
        """The rows for the ``statistics`` table.

        Returns
        -------
        pandas.DataFrame
            The terms of each fit, the tests for spatial dependence, and the impacts of marriage.
        """
        fitted = [fit.statistics() for fit in self.fits.values()]
        return pd.concat([*fitted, self._diagnostics], ignore_index=True)

    def summary(self) -> Summary:
        """The model that was used, and the statistics of all of them.

        Returns
        -------
        str
        """
        count = self.frame["baseline"].count()
        title = Message(
            "Spatial decomposition of {count:,} areas by the {model} model",
            count=count,
            model=label(self.model),
        )
        return Summary(title, self.statistics().set_index(["model", "term"]), instruments.caveat(self.doubt))


def spillover_effects(
    logs: pd.DataFrame, multiplier: Multiplier, params: pd.Series, quantum: pd.Series
) -> pd.DataFrame:
    """The factors of the TFR. ``logs`` is in the multiplier's order; ``quantum`` has its own slopes."""
    rho = params["rho"]
    baseline = params["intercept"] / (1 - rho)
    of_marriage = Slopes(beta=params["married"], theta=params.get("lag_married", 0.0))
    of_quantum = Slopes(beta=quantum["married"], theta=quantum.get("lag_married", 0.0))
    relative_tfr = logs[["tfr"]].to_numpy() - baseline
    network = Network(multiplier.links)
    effects = split_effects(relative_tfr, logs["married"].to_numpy(), network, rho, of_marriage, of_quantum)
    columns = {name: values.ravel() for name, values in effects.items()}
    return np.exp(pd.DataFrame({"tfr": logs["tfr"], "baseline": baseline, **columns}))


def _linked_logs(plain: Decomposition, graph: Graph) -> pd.DataFrame:
    """The variables of the areas that have a neighbour, sorted by id."""
    logs = by_area(plain.variables)
    linked, _ = connected(logs[["tfr", "married"]], graph, symmetric=True)
    warn_of_islands(logs.index.difference(linked.index))
    return logs.loc[linked.index]


def _fits(logs: pd.DataFrame, graph: Graph, needed: tuple[str, ...]) -> dict[str, SpatialFit]:
    fits = {}
    for name, estimate in _ESTIMATORS.items():
        try:
            fits[name] = estimate(logs["tfr"], logs[["married"]], graph)
        except ModelError as error:
            if name in needed:
                raise
            journal.warn("The spatial model {model} is left out. {error}", model=name, error=error)
    return fits


def _two_stage_slopes(logs: pd.DataFrame, fit: SpatialFit) -> tuple[pd.Series, float]:
    """Hold ρ, and fit the rest by two stages. The slopes come with the first stage's F."""
    lags = pd.DataFrame(fit.multiplier.weights @ logs.to_numpy(), logs.index, logs.columns)
    known = logs.join(lags.add_prefix("lag_")).dropna()
    is_durbin = fit.model == "durbin"
    x = known[["married", "lag_married"] if is_durbin else ["married"]]
    z = known[["instrument", "lag_instrument"] if is_durbin else ["instrument"]]
    if len(known) <= z.shape[1] + 1:
        return _NO_SLOPES, 0.0
    filtered = known["tfr"] - fit.params["rho"] * known["lag_tfr"]
    slopes = instruments.LeastSquares().two_stage(filtered, x, z).params
    return slopes, instruments.cragg_donald(x, z)


def _quantum_slopes(
    plain: Decomposition, logs: pd.DataFrame, fit: SpatialFit, insist: bool
) -> tuple[pd.Series, str | None]:
    """β and θ of the quantum effect, missing if they are not to be shown, and why they are not credible."""
    if "iv" not in plain.regressions or (plain.doubt and not insist):
        return _NO_SLOPES, plain.doubt
    slopes, first_stage_f = _two_stage_slopes(logs, fit)
    if plain.doubt:
        return slopes, plain.doubt
    name = plain.regressions["first_stage"].index.drop(instruments.FIRST_STAGE_ROWS).item()
    iv_warning = instruments.diagnose(fit.params["married"], slopes["married"], first_stage_f, name)
    is_split = instruments.allow_split(iv_warning, insist, is_spatial=True)
    return (slopes if is_split else _NO_SLOPES), iv_warning


def _diagnostics(logs: pd.DataFrame, graph: Graph, fits: dict[str, SpatialFit]) -> pd.DataFrame:
    y, x = logs["tfr"], logs[["married"]]
    ols = instruments.LeastSquares().ols(y, x)
    aic = ols.aic + 2  # counts the variance, as the spatial fits do
    rows = [
        statistics_rows("ols", {"log_likelihood": ols.llf, "aic": aic}),
        statistics_rows("lm_test", lagrange_tests(y, x, graph)),
    ]
    tests = {"ols": moran_residuals(y, x, graph)}
    tests |= {name: moran(fit.frame["residual"], graph, permutations=0) for name, fit in fits.items()}
    for name, test in tests.items():
        rows.append(replace(test, tested=name).statistics("moran_residuals"))
    for name, fit in fits.items():
        if "rho" in fit.params:
            rows.append(statistics_rows(f"{name}_impacts", fit.impacts("married")))
    return pd.concat(rows)


def decompose_spatially(
    plain: Decomposition, graph: GraphLike, *, model: str = "auto", insist: bool = False
) -> SpatialDecomposition:
    """Refit a :func:`decompose` result with a spatial lag, and split each effect into own and neighbours'.

    The model y = ρWy + c + βx + θWx + ε gives y = c/(1 − ρ) + Kx + Sε, with S = (I − ρW)⁻¹ and
    K = S(βI + θW). The diagonals of K and S carry an area's own effects, and the rest its neighbours'.

    Parameters
    ----------
    plain : Decomposition
        One that was fitted, not made from given coefficients.
    graph : Graph, W or path
        libpysal neighbours on the table's ids, or a GAL or GWT file. An area's neighbours must have equal
        weights, and every link must run both ways. Areas without a neighbour are left out with a warning,
        since the baseline needs rows that sum to one.
    model : {"auto", "lag", "durbin", "lag-2sls"}
        Only the Durbin model has θ. "auto" takes the lower AIC of lag and Durbin. The others, and the
        error model, are fitted as a check.
    insist : bool
        Give the parts of quantum and timing even if the instrument is not credible.

    Returns
    -------
    SpatialDecomposition

    Examples
    --------
    >>> from geofert.decomposition import decompose
    >>> from geofert.simulation import grid, simulate
    >>> from geofert.spatial import neighbours
    >>> towns = simulate(grid(100))
    >>> plain = decompose(towns, tfr="true_tfr")
    >>> frame = decompose_spatially(plain, neighbours(towns).graph).frame
    >>> parts = frame.filter(regex="baseline|marriage|marital")
    >>> np.allclose(parts.prod(axis=1), towns["true_tfr"])
    True
    """
    require_choice("spatial model", model, _CANDIDATES)
    if not isinstance(plain, Decomposition):
        raise InputError("Give the result of decompose(table), not a {kind}.", kind=type(plain).__name__)
    if not plain.regressions:
        raise InputError("Published coefficients have no spatial variant. Use --spatial none.")
    graph = with_ids(graph)
    logs = _linked_logs(plain, graph)
    fits = _fits(logs, graph, needed=_CANDIDATES[model])
    chosen = min(_CANDIDATES[model], key=lambda name: fits[name].aic)
    fit = fits[chosen]
    quantum, iv_warning = _quantum_slopes(plain, logs, fit, insist)

    frame = spillover_effects(logs, fit.multiplier, fit.params, quantum)
    # The TFR as it was given, without the rounding of exp(ln).
    frame["tfr"] = by_area(plain.frame["tfr"])
    marriage = frame["marriage_own"] * frame["marriage_neighbours"]
    marital = frame["marital_own"] * frame["marital_neighbours"]
    frame["class"] = effect_classes(marriage, marital)
    rows = plain.frame.index
    return SpatialDecomposition(
        frame=frame.reindex(area_ids(rows)).set_axis(rows),
        model=chosen,
        fits={name: fit_in_order_of(one, rows) for name, one in fits.items()},
        doubt=iv_warning,
        _diagnostics=_diagnostics(logs, graph, fits),
    )
