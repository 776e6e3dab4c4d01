"""Spatial lag, Durbin and error models (Anselin 1988; LeSage and Pace 2009).

Every fit adds an intercept, drops incomplete rows, and then drops areas without a neighbour.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from geofert.errors import ModelError, listing
from geofert.results import Summary, normal_table, statistics_rows
from geofert.spatial.links import connected
from geofert.spatial.multiplier import Multiplier
from geofert.spatial.search import maximise

if TYPE_CHECKING:
    from libpysal.graph import Graph


@dataclass(frozen=True)
class SpatialFit:
    """A fitted model. ``frame`` holds the ``residual`` ε of each area that took part."""

    model: str
    params: pd.Series
    covariance: pd.DataFrame
    log_likelihood: float
    frame: pd.DataFrame
    multiplier: Multiplier

    @property
    def bse(self) -> pd.Series:
        return pd.Series(np.sqrt(np.diag(self.covariance)), self.params.index)

    @property
    def aic(self) -> float:
        """Counting the residual variance as a parameter, as R does."""
        return 2 * (len(self.params) + 1 - self.log_likelihood)

    def conf_int(self) -> pd.DataFrame:
        return normal_table(self.params, self.bse)[["lower", "upper"]]

    def impacts(self, regressor: str) -> pd.DataFrame:
        """LeSage and Pace's direct, indirect and total impact, with intervals by the delta method."""
        terms = [regressor, f"lag_{regressor}", "rho"]
        beta, theta, rho = self.params.reindex(terms, fill_value=0.0)
        echo, echo_slope = np.divide(self.multiplier.traces(rho), len(self.frame))
        direct = beta + (beta * rho + theta) * echo
        total = (beta + theta) / (1 - rho)
        of_direct = np.array([1 + rho * echo, echo, beta * echo + (beta * rho + theta) * echo_slope])
        of_total = np.array([1, 1, total]) / (1 - rho)
        slopes = np.array([of_direct, of_total - of_direct, of_total])
        covariance = self.covariance.reindex(index=terms, columns=terms, fill_value=0.0).to_numpy()
        estimate = pd.Series({"direct": direct, "indirect": total - direct, "total": total})
        return normal_table(estimate, np.sqrt(np.diag(slopes @ covariance @ slopes.T)))

    def statistics(self) -> pd.DataFrame:
        """The rows for the ``statistics`` table."""
        fit = pd.Series({"log_likelihood": self.log_likelihood, "aic": self.aic}, name="estimate").dropna()
        return statistics_rows(self.model, pd.concat([normal_table(self.params, self.bse), fit.to_frame()]))

    def summary(self) -> Summary:
        table = self.statistics().drop(columns="model").set_index("term")
        return Summary(f"Spatial model ({self.model}) on {len(self.frame):,} areas", table)


def _prepare(
    outcome: pd.Series, regressors: pd.DataFrame, graph: Graph
) -> tuple[np.ndarray, pd.DataFrame, Multiplier]:
    kept, links = connected(pd.concat([outcome, regressors], axis=1), graph, symmetric=True)
    design = kept.iloc[:, 1:].assign(intercept=1.0)[["intercept", *regressors]]
    if len(kept) < 2 * design.shape[1] + 4:
        raise ModelError(f"Only {len(kept)} areas have values and a neighbour, too few for a spatial model.")
    return kept.iloc[:, 0].to_numpy(), design, Multiplier(links)


def _least_squares(
    design: np.ndarray, outcomes: np.ndarray, names: pd.Index
) -> tuple[np.ndarray, np.ndarray]:
    slopes, _, rank, _ = np.linalg.lstsq(design, outcomes, rcond=1e-10)
    if rank < design.shape[1]:
        raise ModelError(f"Among {listing(names)}, one is constant or follows from the others. Leave it out.")
    return slopes, outcomes - design @ slopes


def _profile(errors: np.ndarray) -> float:
    """The normal log-likelihood of residuals, at their own variance."""
    if (variance := float(errors @ errors) / len(errors)) < 1e-24:
        raise ModelError("The regressors explain the outcome exactly, so no spatial model can be fitted.")
    return -len(errors) / 2 * (math.log(2 * math.pi * variance) + 1)


def _covariance(
    slopes: np.ndarray, errors: np.ndarray, curvature: float, cross: np.ndarray | float = 0.0
) -> np.ndarray:
    """The inverse observed information. ``slopes`` are −∂ε/∂parameter, with the spatial one last."""
    variance = np.mean(errors**2)
    information = slopes.T @ slopes / variance
    information[-1, -1] += curvature
    information[-1, :-1] += cross / variance
    information[:-1, -1] += cross / variance
    with_variance = slopes.T @ errors / variance
    return np.linalg.inv(information - 2 * np.outer(with_variance, with_variance) / len(errors))


def _result(
    model: str,
    params: pd.Series,
    covariance: np.ndarray,
    likelihood: float,
    errors: pd.Series,
    multiplier: Multiplier,
) -> SpatialFit:
    labelled = pd.DataFrame(covariance, params.index, params.index)
    return SpatialFit(model, params, labelled, likelihood, errors.to_frame("residual"), multiplier)


def _fit_autoregressive(
    model: str, outcome: np.ndarray, design: pd.DataFrame, multiplier: Multiplier
) -> SpatialFit:
    lagged = multiplier.weights @ outcome
    slopes, left = _least_squares(design.to_numpy(), np.c_[outcome, lagged], design.columns)
    rho, likelihood, curvature = maximise(lambda rho: _profile(left @ [1, -rho]), multiplier)
    errors = left @ [1, -rho]
    covariance = _covariance(np.c_[design, lagged], errors, curvature)
    params = pd.Series([*(slopes @ [1, -rho]), rho], [*design, "rho"])
    return _result(model, params, covariance, likelihood, pd.Series(errors, design.index), multiplier)


def fit_lag(outcome: pd.Series, regressors: pd.DataFrame, graph: Graph) -> SpatialFit:
    """y = ρWy + Xβ + ε by maximum likelihood, with exact sparse log-determinants."""
    return _fit_autoregressive("lag", *_prepare(outcome, regressors, graph))


def fit_durbin(outcome: pd.Series, regressors: pd.DataFrame, graph: Graph) -> SpatialFit:
    """y = ρWy + Xβ + WXθ + ε by maximum likelihood. θ is named ``lag_<regressor>``."""
    values, design, multiplier = _prepare(outcome, regressors, graph)
    lags = {f"lag_{name}": multiplier.weights @ design[name].to_numpy() for name in regressors}
    return _fit_autoregressive("durbin", values, design.assign(**lags), multiplier)


def fit_error(outcome: pd.Series, regressors: pd.DataFrame, graph: Graph) -> SpatialFit:
    """y = Xβ + u with u = λWu + ε, by maximum likelihood."""
    values, design, multiplier = _prepare(outcome, regressors, graph)
    plain = np.c_[values, design]
    lagged = multiplier.weights @ plain

    def filtered_fit(strength: float) -> tuple[np.ndarray, np.ndarray]:
        filtered = plain - strength * lagged
        return _least_squares(filtered[:, 1:], filtered[:, 0], design.columns)

    strength, likelihood, curvature = maximise(
        lambda strength: _profile(filtered_fit(strength)[1]), multiplier
    )
    beta, errors = filtered_fit(strength)
    slopes = np.c_[(plain - strength * lagged)[:, 1:], lagged @ np.r_[1, -beta]]
    covariance = _covariance(slopes, errors, curvature, lagged[:, 1:].T @ errors)
    params = pd.Series([*beta, strength], [*design, "lambda"])
    return _result("error", params, covariance, likelihood, pd.Series(errors, design.index), multiplier)


def fit_lag_2sls(
    outcome: pd.Series, regressors: pd.DataFrame, graph: Graph, *, instruments: pd.DataFrame | None = None
) -> SpatialFit:
    """The lag model by two-stage least squares, with Z, WZ and W²Z as instruments (Kelejian and Prucha 1998).

    Z is the regressors themselves, unless ``instruments`` stand in for them. |ρ| ≥ 1 is refused.
    """
    given = regressors if instruments is None else instruments.reindex(regressors.index)
    values, design, multiplier = _prepare(outcome, regressors[given.notna().all(axis=1)], graph)
    weights, outside = multiplier.weights, given.loc[design.index].to_numpy(float)
    known = np.c_[design["intercept"], outside, weights @ outside, weights @ (weights @ outside)]
    actual = np.c_[design, weights @ values]
    names = pd.Index([*design, "rho"])
    predicted = actual - _least_squares(known, actual, given.columns)[1]
    params = pd.Series(_least_squares(predicted, values, names)[0], names)
    if abs(params["rho"]) >= 1:
        raise ModelError(
            f"Two-stage least squares gives ρ = {params['rho']:.2f}. At |ρ| ≥ 1 spillovers never die out, "
            "so the model has no meaning. Use maximum likelihood, or other instruments."
        )
    errors = pd.Series(values - actual @ params.to_numpy(), design.index)
    covariance = np.linalg.inv(predicted.T @ predicted) * (errors @ errors) / (len(errors) - len(names))
    return _result("lag_2sls", params, covariance, math.nan, errors, multiplier)


def lagrange_tests(outcome: pd.Series, regressors: pd.DataFrame, graph: Graph) -> pd.DataFrame:
    """LM tests of least squares against the error and lag models, plain and robust (Anselin et al. 1996)."""
    values, design, multiplier = _prepare(outcome, regressors, graph)
    weights, matrix = multiplier.weights, design.to_numpy()
    errors = _least_squares(matrix, values, design.columns)[1]
    variance = np.mean(errors**2)
    trace = weights.multiply(weights + weights.T).sum()
    signal = np.sum(_least_squares(matrix, weights @ (values - errors), design.columns)[1] ** 2) / variance
    error, lag = (errors @ (weights @ column) / variance for column in (errors, values))
    share = trace / (signal + trace)
    tests = pd.Series(
        {
            "error": error**2 / trace,
            "lag": lag**2 / (signal + trace),
            "robust_error": (error - share * lag) ** 2 / (trace * (1 - share)),
            "robust_lag": (lag - error) ** 2 / signal,
        }
    )
    return pd.DataFrame({"estimate": tests, "p_value": chdtrc(1, tests)})
