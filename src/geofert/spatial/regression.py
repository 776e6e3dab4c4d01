"""Spatial lag, Durbin and error models (Anselin 1988; LeSage and Pace 2009).

With W the row-standardized weights of n areas, and ε ~ N(0, σ²I):

    lag     y = ρWy + Xβ + ε
    Durbin  y = ρWy + Xβ + WXθ + ε
    error   y = Xβ + u,  u = λWu + ε

For a given ρ or λ, least squares gives the rest, and σ² = ε'ε / n. That leaves the concentrated likelihood

    ln L(ρ) = −(n / 2) (ln 2πσ² + 1) + ln |I − ρW|

Standard errors come from the observed information. Every fit adds an intercept, and warns as it drops
incomplete rows and then areas without a neighbour.
"""

import math
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from geofert.messages import InputError, ModelError, Topic, journal, listing
from geofert.spatial.autocorrelation import collinear
from geofert.spatial.fit import SpatialFit, fit_in_order_of
from geofert.spatial.links import GraphLike, connected, warn_of_left_out, with_ids
from geofert.spatial.multiplier import Multiplier, maximise
from geofert.table.values import Values, one_variable, several_variables, warn_of_two_orders


@dataclass(frozen=True)
class _Sample:
    """The areas that take part in a fit, sorted by id."""

    outcome: np.ndarray
    regressors: pd.DataFrame
    instruments: pd.DataFrame
    multiplier: Multiplier
    callers_index: pd.Index

    @property
    def design(self) -> np.ndarray:
        return np.c_[np.ones(len(self.outcome)), self.regressors]

    @property
    def terms(self) -> list[str]:
        return ["intercept", *self.regressors]

    def result(
        self, model: str, params: pd.Series, cov: np.ndarray, likelihood: float, residuals: np.ndarray
    ) -> SpatialFit:
        covariance = pd.DataFrame(cov, params.index, params.index)
        frame = pd.DataFrame({"residual": residuals}, self.regressors.index)
        fit = SpatialFit(model, params, covariance, likelihood, frame, self.multiplier)
        return fit_in_order_of(fit, self.callers_index)


def is_smoothed(name: object) -> bool:
    """Whether a name or an expression is that of a smoothed TFR."""
    return bool(re.search(r"tfr_(smoothed|comparable)|smooth(ed)?_tfr", str(name), re.IGNORECASE))


def _warn_if_smoothed(outcome: Values) -> None:
    names = list(outcome.columns) if isinstance(outcome, pd.DataFrame) else [getattr(outcome, "name", "")]
    for name in filter(is_smoothed, names):
        journal.warn(
            "{name} is smoothed, which shrinks the slopes, overstates their precision and inflates ρ. "
            "Fit the births instead, with fertility.regress or geofert regress.",
            Topic.DECOMPOSITION,
            name=name,
        )


def _sample_of(
    outcome: Values, regressors: Values, graph: GraphLike, instruments: Values | None = None
) -> _Sample:
    """The complete rows that have a neighbour, from values and neighbours in any of their forms."""
    _warn_if_smoothed(outcome)
    graph = with_ids(graph)
    y = one_variable(outcome, graph, "outcome")
    x = several_variables(regressors, graph, y.index, "regressors")
    z = x if instruments is None else several_variables(instruments, graph, y.index, "instruments")
    warn_of_two_orders([outcome, regressors, instruments], graph)
    # Side by side without their names, which may be the same.
    together = pd.DataFrame(np.c_[y, x, z], y.index)
    kept, links = connected(together, graph, symmetric=True)
    if len(kept) < 2 * (x.shape[1] + 1) + 4:
        raise ModelError(
            "Only {n} areas have values and a neighbour, too few for a spatial model.", n=len(kept)
        )
    warn_of_left_out(y.index, kept.index)
    kept_y, kept_x, kept_z = np.hsplit(kept.to_numpy(), [1, 1 + x.shape[1]])
    x, z = pd.DataFrame(kept_x, kept.index, x.columns), pd.DataFrame(kept_z, kept.index, z.columns)
    return _Sample(kept_y.ravel(), x, z, Multiplier(links), y.index)


def _least_squares(
    design: np.ndarray, outcomes: np.ndarray, names: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients and residuals. Collinear columns are refused by their ``names``."""
    slopes, _, rank, _ = np.linalg.lstsq(design, outcomes, rcond=1e-10)
    if rank < design.shape[1]:
        raise collinear(names)
    return slopes, outcomes - design @ slopes


def _require_own_names(sample: _Sample, *spatial_terms: str) -> None:
    """Refuse a regressor that the results could not tell from one of the model's own rows."""
    ours = {"intercept", "log_likelihood", "aic", *spatial_terms}
    taken = [name for name in sample.regressors if name in ours]
    if taken:
        raise InputError(
            "The model has its own {taken}. Rename that regressor, or leave it out if it is the same.",
            taken=listing(taken),
        )


def _profile(residuals: np.ndarray) -> float:
    """The normal log-likelihood of residuals, at their own variance."""
    variance = float(residuals @ residuals) / len(residuals)
    if variance < 1e-24:
        raise ModelError("The regressors explain the outcome exactly, so no spatial model can be fitted.")
    return -len(residuals) / 2 * (math.log(2 * math.pi * variance) + 1)


def _covariance(
    jacobian: np.ndarray, residuals: np.ndarray, curvature: float, cross: np.ndarray | float = 0.0
) -> np.ndarray:
    """The inverse observed information, with σ² concentrated out.

    ``jacobian`` is −∂ε/∂parameter, with the spatial one last. ``curvature`` is minus the log-determinant's
    second derivative, and ``cross`` is ε' ∂²ε/∂β∂λ, which only the error model has.
    """
    variance = np.mean(residuals**2)
    information = jacobian.T @ jacobian / variance
    information[-1, -1] += curvature
    information[-1, :-1] += cross / variance
    information[:-1, -1] += cross / variance
    with_variance = jacobian.T @ residuals / variance
    return np.linalg.inv(information - 2 * np.outer(with_variance, with_variance) / len(residuals))


def _fit_autoregressive(model: str, sample: _Sample, design: np.ndarray, terms: list[str]) -> SpatialFit:
    """For any ρ, the fit of y − ρWy is that of y less ρ times that of Wy."""
    lagged = sample.multiplier.weights @ sample.outcome
    slopes, of_both = _least_squares(design, np.c_[sample.outcome, lagged], terms)
    rho, likelihood, curvature = maximise(lambda rho: _profile(of_both @ [1, -rho]), sample.multiplier)
    beta = slopes @ [1, -rho]
    residuals = of_both @ [1, -rho]
    covariance = _covariance(np.c_[design, lagged], residuals, curvature)
    params = pd.Series([*beta, rho], [*terms, "rho"])
    return sample.result(model, params, covariance, likelihood, residuals)


def fit_lag(outcome: Values, regressors: Values, graph: GraphLike) -> SpatialFit:
    """y = ρWy + Xβ + ε by maximum likelihood, with exact sparse log-determinants (Anselin 1988).

    Parameters
    ----------
    outcome : Series, dict or array
        By id; an array or a list goes by position in the graph's order.
    regressors : DataFrame, Series, dict or array
        Likewise, without a constant. An array's columns are named x1, x2 and so on.
    graph : Graph, W or path
        libpysal neighbours, or a GAL or GWT file. An area's neighbours must have equal weights.
        Every link must run both ways.

    Returns
    -------
    SpatialFit

    Examples
    --------
    >>> from geofert.simulation import grid, simulate
    >>> from geofert.spatial import neighbours
    >>> towns = simulate(grid(100))
    >>> graph = neighbours(towns).graph
    >>> fit_lag(towns["true_tfr"], towns["male_share"], graph).params.index.tolist()
    ['intercept', 'male_share', 'rho']
    """
    sample = _sample_of(outcome, regressors, graph)
    _require_own_names(sample, "rho")
    return _fit_autoregressive("lag", sample, sample.design, sample.terms)


def fit_durbin(outcome: Values, regressors: Values, graph: GraphLike) -> SpatialFit:
    """y = ρWy + Xβ + WXθ + ε by maximum likelihood (LeSage and Pace 2009).

    Parameters
    ----------
    outcome : Series, dict or array
        By id; an array or a list goes by position in the graph's order.
    regressors : DataFrame, Series, dict or array
        Likewise, without a constant. An array's columns are named x1, x2 and so on.
    graph : Graph, W or path
        libpysal neighbours, or a GAL or GWT file. An area's neighbours must have equal weights.
        Every link must run both ways.

    Returns
    -------
    SpatialFit
        θ is named ``lag_<regressor>``.

    Examples
    --------
    >>> from geofert.simulation import grid, simulate
    >>> from geofert.spatial import neighbours
    >>> towns = simulate(grid(100))
    >>> graph = neighbours(towns).graph
    >>> fit_durbin(towns["true_tfr"], towns["male_share"], graph).params.index.tolist()
    ['intercept', 'male_share', 'lag_male_share', 'rho']
    """
    sample = _sample_of(outcome, regressors, graph)
    lag_terms = [f"lag_{name}" for name in sample.regressors]
    _require_own_names(sample, "rho", *lag_terms)
    lags = sample.multiplier.weights @ sample.regressors.to_numpy()
    return _fit_autoregressive("durbin", sample, np.c_[sample.design, lags], sample.terms + lag_terms)


def fit_error(outcome: Values, regressors: Values, graph: GraphLike) -> SpatialFit:
    """y = Xβ + u with u = λWu + ε, by maximum likelihood (Anselin 1988).

    Parameters
    ----------
    outcome : Series, dict or array
        By id; an array or a list goes by position in the graph's order.
    regressors : DataFrame, Series, dict or array
        Likewise, without a constant. An array's columns are named x1, x2 and so on.
    graph : Graph, W or path
        libpysal neighbours, or a GAL or GWT file. An area's neighbours must have equal weights.
        Every link must run both ways.

    Returns
    -------
    SpatialFit

    Examples
    --------
    >>> from geofert.simulation import grid, simulate
    >>> from geofert.spatial import neighbours
    >>> towns = simulate(grid(100))
    >>> graph = neighbours(towns).graph
    >>> fit_error(towns["true_tfr"], towns["male_share"], graph).params.index.tolist()
    ['intercept', 'male_share', 'lambda']
    """
    sample = _sample_of(outcome, regressors, graph)
    _require_own_names(sample, "lambda")
    y = sample.outcome
    x = np.asfortranarray(sample.design)
    lag_y = sample.multiplier.weights @ y
    lag_x = np.asfortranarray(sample.multiplier.weights @ x)

    def filtered_fit(lam: float) -> tuple[np.ndarray, np.ndarray]:
        return _least_squares(x - lam * lag_x, y - lam * lag_y, sample.terms)

    lam, likelihood, curvature = maximise(lambda lam: _profile(filtered_fit(lam)[1]), sample.multiplier)
    beta, residuals = filtered_fit(lam)
    lag_u = lag_y - lag_x @ beta
    jacobian = np.c_[x - lam * lag_x, lag_u]
    covariance = _covariance(jacobian, residuals, curvature, cross=lag_x.T @ residuals)
    params = pd.Series([*beta, lam], [*sample.terms, "lambda"])
    return sample.result("error", params, covariance, likelihood, residuals)


def fit_lag_2sls(
    outcome: Values, regressors: Values, graph: GraphLike, *, instruments: Values | None = None
) -> SpatialFit:
    """The lag model by two-stage least squares, with Z, WZ and W²Z as instruments (Kelejian and Prucha 1998).

    Parameters
    ----------
    outcome : Series, dict or array
        By id; an array or a list goes by position in the graph's order.
    regressors : DataFrame, Series, dict or array
        Likewise, without a constant. An array's columns are named x1, x2 and so on.
    graph : Graph, W or path
        libpysal neighbours, or a GAL or GWT file. An area's neighbours must have equal weights.
        Every link must run both ways.
    instruments : DataFrame, Series, dict or array, optional
        Z, by default the regressors themselves.

    Returns
    -------
    SpatialFit
        An estimate of ρ that is not between −1 and 1 is refused.

    Examples
    --------
    >>> from geofert.simulation import grid, simulate
    >>> from geofert.spatial import neighbours
    >>> towns = simulate(grid(100))
    >>> graph = neighbours(towns).graph
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 100))
    >>> y = np.linalg.solve(np.eye(100) - 0.5 * graph.sparse.toarray(), x + noise / 20)
    >>> fit_lag_2sls(y, x, graph).params[["x1", "rho"]].round(1).tolist()
    [1.0, 0.5]
    """
    sample = _sample_of(outcome, regressors, graph, instruments)
    _require_own_names(sample, "rho")
    weights = sample.multiplier.weights
    y = sample.outcome
    z = sample.instruments.to_numpy()
    lag_z = weights @ z
    exogenous = np.c_[np.ones(len(y)), z, lag_z, weights @ lag_z]
    actual = np.c_[sample.design, weights @ y]
    terms = [*sample.terms, "rho"]

    _, unexplained = _least_squares(exogenous, actual, list(sample.instruments))
    predicted = actual - unexplained
    slopes, _ = _least_squares(predicted, y, terms)
    params = pd.Series(slopes, terms)
    if abs(params["rho"]) >= 1:
        raise ModelError(
            "Two-stage least squares gives ρ = {rho:.2f}. At |ρ| ≥ 1 spillovers never die out, so the "
            "model has no meaning. Use maximum likelihood, or other instruments.",
            rho=params["rho"],
        )
    residuals = y - actual @ slopes
    variance = residuals @ residuals / (len(residuals) - len(terms))
    covariance = variance * np.linalg.inv(predicted.T @ predicted)
    return sample.result("lag_2sls", params, covariance, math.nan, residuals)


def lagrange_tests(outcome: Values, regressors: Values, graph: GraphLike) -> pd.DataFrame:
    """LM tests of least squares against the error and lag models, plain and robust (Anselin et al. 1996).

    Parameters
    ----------
    outcome : Series, dict or array
        By id; an array or a list goes by position in the graph's order.
    regressors : DataFrame, Series, dict or array
        Likewise, without a constant. An array's columns are named x1, x2 and so on.
    graph : Graph, W or path
        libpysal neighbours, or a GAL or GWT file. An area's neighbours must have equal weights.
        Every link must run both ways.

    Returns
    -------
    pandas.DataFrame
        Each test's statistic (``estimate``) and its ``p_value`` from χ² with one degree of freedom.

    Examples
    --------
    >>> from geofert.simulation import grid, simulate
    >>> from geofert.spatial import neighbours
    >>> towns = simulate(grid(100))
    >>> graph = neighbours(towns).graph
    >>> lagrange_tests(towns["true_tfr"], towns["male_share"], graph).index.tolist()
    ['error', 'lag', 'robust_error', 'robust_lag']
    """
    sample = _sample_of(outcome, regressors, graph)
    weights = sample.multiplier.weights
    y = sample.outcome
    _, residuals = _least_squares(sample.design, y, sample.terms)
    variance = np.mean(residuals**2)
    error_score = residuals @ (weights @ residuals) / variance
    lag_score = residuals @ (weights @ y) / variance

    trace = weights.multiply(weights + weights.T).sum()
    lag_of_fitted = weights @ (y - residuals)
    _, unexplained = _least_squares(sample.design, lag_of_fitted, sample.terms)
    # (WXβ)'M(WXβ) / σ². The lag score's variance is this plus the error score's, tr(WW + W'W).
    fitted_term = np.sum(unexplained**2) / variance
    share = trace / (fitted_term + trace)
    tests = {
        "error": error_score**2 / trace,
        "lag": lag_score**2 / (fitted_term + trace),
        "robust_error": (error_score - share * lag_score) ** 2 / (trace * (1 - share)),
        "robust_lag": (lag_score - error_score) ** 2 / fitted_term,
    }
    return pd.DataFrame({"estimate": tests, "p_value": chdtrc(1, pd.Series(tests))})
