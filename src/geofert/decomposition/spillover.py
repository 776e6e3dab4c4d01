"""The decomposition with spillovers: an area's own effects, and its neighbours'."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from geofert import journal
from geofert.decomposition.instruments import Regressions, cragg_donald, doubt
from geofert.decomposition.loglinear import Decomposition, effect_classes, warn_of_doubt
from geofert.errors import InputError, ModelError, listing, require_choice
from geofert.results import Summary, statistics_rows
from geofert.spatial.autocorrelation import moran, moran_residuals
from geofert.spatial.fit import SpatialFit
from geofert.spatial.lagrange import lagrange_tests
from geofert.spatial.multiplier import Multiplier
from geofert.spatial.regression import fit_durbin, fit_error, fit_lag, fit_lag_2sls

if TYPE_CHECKING:
    from libpysal.graph import Graph


@dataclass(frozen=True)
class SpatialDecomposition:
    """``frame`` has ``tfr`` = ``baseline`` × ``marriage_own`` × ``marriage_neighbours`` × ``marital_own`` ×
    ``marital_neighbours``, and the same parts of ``quantum`` and ``timing`` where they are credible.

    ``model`` names the one of ``fits`` that was used.
    """

    frame: pd.DataFrame
    model: str
    fits: dict[str, SpatialFit]
    doubt: str | None
    _diagnostics: pd.DataFrame

    def statistics(self) -> pd.DataFrame:
        """The rows for the ``statistics`` table."""
        return pd.concat(
            [*(fit.statistics() for fit in self.fits.values()), self._diagnostics], ignore_index=True
        )

    def summary(self) -> Summary:
        return Summary(
            f"Spatial decomposition of {self.frame['baseline'].count():,} areas by the {self.model} model",
            self.statistics().set_index(["model", "term"]),
            f"The quantum and timing effects are not credible: {self.doubt}." if self.doubt else "",
        )


def spillover_effects(
    logs: pd.DataFrame, multiplier: Multiplier, params: pd.Series, quantum: pd.Series
) -> pd.DataFrame:
    """Split y = c/(1 − ρ) + Kx + Sε, with S = (I − ρW)⁻¹ and K = S(βI + θW), at the diagonals of K and S.

    ``quantum`` holds β and θ for the quantum effect; timing is the rest of marriage.
    """
    rho, weights = params["rho"], multiplier.weights
    outcome, married = logs["tfr"].to_numpy(), logs["married"].to_numpy()
    echo = multiplier.echo(rho)
    slopes = np.array([[part["married"], part.get("lag_married", 0.0)] for part in (params, quantum)]).T
    impulses = np.c_[married, weights @ married] @ slopes
    errors = outcome - rho * (weights @ outcome) - params["intercept"] - impulses[:, 0]
    own = np.c_[married[:, None] * (np.c_[1 + rho * echo, echo] @ slopes), (1 + rho * echo) * errors]
    others = multiplier.spread(rho, np.c_[impulses, errors]) - own
    frame = pd.DataFrame(
        {"tfr": np.exp(outcome), "baseline": np.exp(params["intercept"] / (1 - rho))}, logs.index
    )
    for side, parts in {"own": np.exp(own), "neighbours": np.exp(others)}.items():
        marriage, how_many, marital = parts.T
        effects = {
            "marriage": marriage,
            "marital": marital,
            "quantum": how_many,
            "timing": marriage / how_many,
        }
        frame = frame.assign(**{f"{name}_{side}": values for name, values in effects.items()})
    return frame


def _quantum_slopes(logs: pd.DataFrame, fit: SpatialFit, instrument: str) -> tuple[pd.Series, str | None]:
    """Hold ρ, and fit the rest by two stages."""
    lags = pd.DataFrame(fit.multiplier.weights @ logs.to_numpy(), logs.index, logs.columns).add_prefix("lag_")
    known = logs.join(lags).dropna()
    prefixes = ["", "lag_"] if "lag_married" in fit.params else [""]
    regressors, outside = (
        known[[prefix + name for prefix in prefixes]] for name in ("married", "instrument")
    )
    filtered = known["tfr"] - fit.params["rho"] * known["lag_tfr"]
    slopes = Regressions("classic", pd.Series()).two_stage(filtered, regressors, outside).params
    return slopes, doubt(
        fit.params["married"], slopes["married"], cragg_donald(regressors, outside), instrument
    )


def _diagnostics(logs: pd.DataFrame, graph: Graph, fits: dict[str, SpatialFit]) -> pd.DataFrame:
    outcome, regressors = logs["tfr"], logs[["married"]]
    tests = {"ols": moran_residuals(outcome, regressors, graph)}
    tests |= {name: moran(fit.frame["residual"], graph, permutations=0) for name, fit in fits.items()}
    plain = Regressions("classic", pd.Series()).ols(outcome, regressors)
    return pd.concat(
        [
            statistics_rows("ols", {"log_likelihood": plain.llf, "aic": plain.aic + 2}),  # with the variance
            statistics_rows("lm_test", lagrange_tests(outcome, regressors, graph)),
            *(replace(test, tested=name).statistics("moran_residuals") for name, test in tests.items()),
            *(
                statistics_rows(f"{name}_impacts", fit.impacts("married"))
                for name, fit in fits.items()
                if "rho" in fit.params
            ),
        ]
    )


def decompose_spatially(
    plain: Decomposition, graph: Graph, *, model: str = "auto", insist: bool = False
) -> SpatialDecomposition:
    """Refit a :func:`decompose` result with a spatial lag, and split each effect into own and neighbours'.

    ``model`` is lag, durbin, lag-2sls, or auto for the lower AIC of lag and Durbin. The error model is
    fitted as a check. Areas without a neighbour are left out, since the baseline needs rows that sum to one.
    """
    require_choice("spatial model", model, ("auto", "lag", "durbin", "lag-2sls"))
    if not plain.regressions:
        raise InputError("Published coefficients have no spatial variant. Use --spatial none.")
    outcome, regressors = plain.variables["tfr"], plain.variables[["married"]]
    wanted = ("lag", "durbin") if model == "auto" else (model.replace("-", "_"),)
    fits = {}
    for name, estimate in {
        "lag": fit_lag,
        "durbin": fit_durbin,
        "error": fit_error,
        "lag_2sls": fit_lag_2sls,
    }.items():
        try:
            fits[name] = estimate(outcome, regressors, graph)
        except ModelError as error:
            if name in wanted:
                raise
            journal.warn(f"The spatial model {name} is left out. {error}")
    fit = min((fits[name] for name in wanted), key=lambda fit: fit.aic)
    logs = plain.variables.loc[fit.frame.index]
    if len(alone := plain.variables.index.difference(logs.index)):
        journal.warn(
            f"Left out of the spatial decomposition because they have no neighbour: {listing(alone)}."
        )

    slopes, reason = pd.Series({"married": np.nan}), plain.doubt
    if "iv" in plain.regressions and (reason is None or insist):
        found, own_reason = _quantum_slopes(logs, fit, plain.regressions["first_stage"].index[1])
        if own_reason and not reason:
            warn_of_doubt(reason := own_reason, insist, "In the spatial model: ")
        slopes = found if reason is None or insist else slopes
    frame = spillover_effects(logs, fit.multiplier, fit.params, slopes).assign(tfr=plain.frame["tfr"])
    frame["class"] = effect_classes(
        frame["marriage_own"] * frame["marriage_neighbours"],
        frame["marital_own"] * frame["marital_neighbours"],
    )
    return SpatialDecomposition(
        frame.reindex(plain.frame.index), fit.model, fits, reason, _diagnostics(logs, graph, fits)
    )
