"""Tomizawa's (2024) hierarchical Bayes fertility index, by numerical integration.

An area has B births, the exposure n and the rate λ:

    B ~ Poisson(n λ)
    λ ~ Gamma(shape α, rate α / μ), whose mean is μ
    p(μ) ∝ 1 / μ,  p(α) = z₀ / (α + z₀)²

Given α and μ, B is negative binomial, and λ | B ~ Gamma(B + α, n + α / μ). The prior's weight in that mean,
the shrinkage, is α / (α + n μ). The paper samples ln α and ln μ. Here they are integrated on a grid, so each
area's posterior is a mixture of gammas, and has no simulation error.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import gammainc, gammaincinv, gammaln, logsumexp, xlogy

from geofert.estimators.indirect import checked_births
from geofert.messages import InputError, Message, ModelError, listing, term
from geofert.table.alignment import coded_table
from geofert.table.columns import REPRODUCTIVE_AGES, require_one_row_per_area, total
from geofert.table.results import NORMAL_QUANTILE, TAILS, Result, Summary, statistics_rows
from geofert.table.values import Values, as_series, for_index, for_rows

FEWEST_AREAS = 3
_PRIOR_MEDIAN = 0.53  # z₀. The paper gives none; this is Albert's, in Bayesian Computation with R

# Settings of the integration, which affect only its accuracy and speed.
_LOG_ALPHA_RANGE = (-12.0, 20.0)
_NEGLIGIBLE = 16.0  # the fall in log density from the mode, beyond which the grid ends
_COARSE_NODES, _FINE_NODES, _MU_NODES = 15, 21, 5
_CHUNK = 4096  # areas held in memory at once
_NEARLY_GAMMA = 0.01  # the share of a rate's variance that α and μ may cause, if one gamma is to stand for it


@dataclass(frozen=True)
class _Nodes:
    """Points (ln α, ln μ) with weights that sum to 1."""

    log_alpha: np.ndarray
    log_mu: np.ndarray
    weight: np.ndarray

    def moments(self, values: np.ndarray) -> tuple[float, float]:
        """The posterior mean and standard deviation of a function of the nodes."""
        mean = self.weight @ values
        return float(mean), float(np.sqrt(self.weight @ (values - mean) ** 2))


@dataclass(frozen=True)
class _Hyperposterior:
    """The posterior of ln α and ln μ, with the areas' rates integrated out."""

    events: np.ndarray
    exposure: np.ndarray
    prior_median: float

    @cached_property
    def _frequencies(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct counts of events, and how many areas have each."""
        return np.unique(self.events, return_counts=True)

    def log_density(self, log_alpha: float, log_mu: np.ndarray) -> np.ndarray:
        """Negative binomial likelihood times the priors, on the log scales."""
        alpha = np.exp(log_alpha)
        events = self.events
        ratio = np.exp(log_mu - log_alpha)[:, None] * self.exposure
        distinct, areas = self._frequencies
        fit = areas @ (gammaln(distinct + alpha) - gammaln(alpha)) + events.sum() * (log_mu - log_alpha)
        log_likelihood = fit - np.log1p(ratio) @ (events + alpha)
        return log_likelihood + log_alpha - 2 * np.log(alpha + self.prior_median)

    def mode(self, log_alpha: float) -> tuple[float, float]:
        """The mode of ln μ given α, and its standard deviation."""
        alpha = np.exp(log_alpha)
        mu = self.events.sum() / self.exposure.sum()
        for _ in range(100):
            weights = 1 / (alpha + self.exposure * mu)
            previous = mu
            mu = (weights @ self.events) / (weights @ self.exposure)
            if abs(mu / previous - 1) < 1e-5:
                break
        curvature = alpha * mu * np.sum((self.events + alpha) * self.exposure * weights**2)
        return np.log(mu), curvature**-0.5

    def grid(self, log_alphas: np.ndarray, mu_nodes: int) -> tuple[np.ndarray, np.ndarray]:
        """Gauss-Hermite nodes in ln μ for each ln α, and their log weights."""
        points, weights = hermegauss(mu_nodes)
        log_mu, log_weight = np.empty((2, len(log_alphas), mu_nodes))
        for row, log_alpha in enumerate(log_alphas):
            mode, sd = self.mode(log_alpha)
            log_mu[row] = mode + sd * points
            log_weight[row] = self.log_density(log_alpha, log_mu[row]) + points**2 / 2 + np.log(weights * sd)
        return log_mu, log_weight


def _integrate(events: np.ndarray, exposure: np.ndarray, prior_median: float) -> _Nodes:
    """Zoom in on where ln α has mass, then lay an even grid over it."""
    posterior = _Hyperposterior(events, exposure, prior_median)
    low, high = _LOG_ALPHA_RANGE
    for _ in range(20):
        coarse = np.linspace(low, high, _COARSE_NODES)
        _, at_modes = posterior.grid(coarse, mu_nodes=1)
        density = at_modes.ravel()
        first, last = np.flatnonzero(density > density.max() - _NEGLIGIBLE)[[0, -1]]
        low = coarse[max(first - 1, 0)]
        high = coarse[min(last + 1, _COARSE_NODES - 1)]
        if last - first >= _COARSE_NODES // 2:
            break
    # A wide posterior is skewed too, and needs more nodes than a narrow one.
    fine = np.linspace(low, high, max(_FINE_NODES, int(2 * (high - low))))
    log_mu, log_weight = posterior.grid(fine, _MU_NODES if len(events) >= 30 else 3 * _MU_NODES)
    weight = np.exp(log_weight - logsumexp(log_weight))
    kept = weight > 1e-7
    log_alpha = np.broadcast_to(fine[:, None], kept.shape)
    return _Nodes(log_alpha[kept], log_mu[kept], weight[kept] / weight[kept].sum())


@dataclass(frozen=True, repr=False)
class PoissonGamma(Result):
    """The posterior of each area's rate, from :func:`fit_poisson_gamma` or :func:`fertility_index`.

    Attributes
    ----------
    frame : DataFrame
        The ``crude`` rate, the posterior ``mean``, its 95% interval ``lo`` to ``hi``, and ``shrinkage``, the
        weight of the prior. Areas without data have missing values.
    hyperparameters : DataFrame
        The posterior mean and standard deviation of ln α and ln μ.
    """

    _events: pd.Series  # of the areas fitted, by their position among the rows
    _exposure: pd.Series
    _nodes: _Nodes
    _rows: pd.DataFrame  # the caller's index, and any code and year columns

    def _on_all_rows(self, values: np.ndarray, columns: list[str] | None = None) -> pd.DataFrame:
        fitted = pd.DataFrame(values, self._events.index, columns)
        return fitted.reindex(range(len(self._rows))).set_axis(self._rows.index)

    @cached_property
    def frame(self) -> pd.DataFrame:
        """Each area's posterior, computed on first use."""
        events = self._events.to_numpy()
        exposure = self._exposure.to_numpy()
        chunks = [slice(start, start + _CHUNK) for start in range(0, len(events), _CHUNK)]
        values = np.vstack([_posterior(events[rows], exposure[rows], self._nodes) for rows in chunks])
        return self._on_all_rows(np.c_[events / exposure, values], ["crude", "mean", "lo", "hi", "shrinkage"])

    @property
    def hyperparameters(self) -> pd.DataFrame:
        """The posterior mean and standard deviation of ln α and ln μ."""
        moments = {name: self._nodes.moments(getattr(self._nodes, name)) for name in ("log_alpha", "log_mu")}
        return pd.DataFrame(moments, ["estimate", "std_error"]).T

    def draws(self, count: int = 1000, *, seed: int = 0) -> pd.DataFrame:
        """Joint posterior draws of the rates.

        Parameters
        ----------
        count : int
            How many to draw.
        seed : int
            The same seed gives an area the same draws, whatever the order of the rows.

        Returns
        -------
        DataFrame
            A row for each area and a column for each draw.
        """
        random = np.random.default_rng(seed)
        chosen = random.choice(len(self._nodes.weight), count, p=self._nodes.weight)
        alpha = np.exp(self._nodes.log_alpha[chosen])
        mu = np.exp(self._nodes.log_mu[chosen])
        shape = self._events.to_numpy()[:, None] + alpha
        rate = self._exposure.to_numpy()[:, None] + alpha / mu
        return self._on_all_rows(random.gamma(shape, 1 / rate))

    def sizes(self, population: Values, *, gap: float = 0.05) -> pd.DataFrame:
        """Populations that mark where the crude rate fails.

        Below ``unreliable_below`` the crude rate and the index part by more than ``gap`` of the mean rate
        (root mean square). At ``half_shrinkage`` an area's own births get half the weight.

        Parameters
        ----------
        population : Series, dict or array
            Each area's people, matched by id, or by position for an array.
        gap : float
            The tolerable gap, as a share of the mean rate.

        Returns
        -------
        DataFrame
            Each size's ``estimate``, with the 95% interval ``lower`` to ``upper``.
        """
        people = for_rows(population, self._rows, term("population")).to_numpy()[self._events.index]
        people_per_unit = (people / self._exposure).median()
        alpha = np.exp(self._nodes.log_alpha)
        mu = np.exp(self._nodes.log_mu)
        # With m expected births, the mean squared relative gap is α / (m (α + m)).
        births = {
            "unreliable_below": 2 / gap**2 / (1 + np.sqrt(1 + 4 / (alpha * gap**2))),
            "half_shrinkage": alpha,
        }
        rows = {}
        for name, expected in births.items():
            mean, sd = self._nodes.moments(np.log(expected / mu))
            rows[name] = people_per_unit * np.exp(mean + NORMAL_QUANTILE * sd * np.array([0, -1, 1]))
        return pd.DataFrame(rows, ["estimate", "lower", "upper"]).T

    def statistics(self, population: Values | None = None) -> pd.DataFrame:
        """The rows for the ``statistics`` table.

        Parameters
        ----------
        population : Series, dict or array, optional
            Adds the :meth:`sizes`.

        Returns
        -------
        DataFrame
        """
        sizes = [] if population is None else [self.sizes(population)]
        return statistics_rows("poisson_gamma", pd.concat([self.hyperparameters, *sizes]))

    def summary(self) -> Summary:
        """The hyperparameters, and the spread of the rates before and after shrinking.

        Returns
        -------
        Summary
        """
        spread = self.frame[["crude", "mean", "shrinkage"]].agg(["mean", "std", "min", "max"])
        title = Message("Poisson-gamma model of {count:,} areas", count=len(self._events))
        return Summary(title, self.hyperparameters, spread)


def _posterior(events: np.ndarray, exposure: np.ndarray, nodes: _Nodes) -> np.ndarray:
    """Each rate is a mixture of gammas over the nodes: its mean, interval and shrinkage."""
    alpha = np.exp(nodes.log_alpha)
    prior_rate = np.exp(nodes.log_alpha - nodes.log_mu)
    shape = events[:, None] + alpha
    rate = exposure[:, None] + prior_rate
    means = shape / rate
    mean = means @ nodes.weight
    between = (means - mean[:, None]) ** 2 @ nodes.weight
    variance = (means / rate) @ nodes.weight + between
    bounds = gammaincinv((mean**2 / variance)[:, None], TAILS) * (variance / mean)[:, None]
    # One gamma with the same moments is enough, unless the hyperparameters are poorly known.
    mixed = between > _NEARLY_GAMMA * variance
    for side, tail in enumerate(TAILS):
        bounds[mixed, side] = _quantile(shape[mixed], rate[mixed], nodes.weight, tail, bounds[mixed, side])
    return np.c_[mean, bounds, (prior_rate / rate) @ nodes.weight]


def _quantile(
    shape: np.ndarray, rate: np.ndarray, weight: np.ndarray, tail: float, start: np.ndarray
) -> np.ndarray:
    """Damped Newton steps on the logarithm of the quantile."""
    value = np.maximum(start, 1e-200)
    moving = np.arange(len(start))
    for _ in range(60):
        scaled = rate[moving] * value[moving, None]
        own = shape[moving]
        slope = np.exp(xlogy(own, scaled) - scaled - gammaln(own)) @ weight
        shortfall = tail - gammainc(own, scaled) @ weight
        step = np.clip(shortfall / np.maximum(slope, 1e-300), -0.5, 0.5)
        value[moving] *= np.exp(step)
        moving = moving[np.abs(step) > 3e-3]
        if not len(moving):
            break
    return value


def fit_poisson_gamma(
    births: Values, exposure: Values, *, prior_median: float = _PRIOR_MEDIAN
) -> PoissonGamma:
    """B ~ Poisson(exposure × λ) and λ ~ Gamma(α, α/μ), with p(μ) ∝ 1/μ and p(α) = z₀/(α + z₀)².

    Parameters
    ----------
    births : Series, dict or array
        Each area's births B, in one year.
    exposure : Series, dict or array
        Matched by id, or by position for an array. With women, λ is Tomizawa's index; with the ``exposure``
        of :func:`indirect_tfr`, it is a Bayesian TFR.
    prior_median : float
        z₀, the prior median of α.

    Returns
    -------
    PoissonGamma
        On the index of ``births``.

    Examples
    --------
    >>> fit = fit_poisson_gamma([0, 30, 290, 330], [10, 1000, 10000, 10000])
    >>> fit.frame.loc[0, ["crude", "mean"]].round(2).tolist()
    [0.0, 0.03]
    """
    events = as_series(births, term("births"), exposure.index if isinstance(exposure, pd.Series) else None)
    rows = pd.DataFrame(index=events.index)
    codes = coded_table(rows, term("births")).index
    require_one_row_per_area(rows.set_axis(codes))
    at_risk = for_index(exposure, events.index, "exposure")
    both = pd.DataFrame({"births": events.to_numpy(), "exposure": at_risk.to_numpy()})
    # A fixed order keeps the caller's from changing any digit or draw.
    both = both.iloc[codes.argsort()].dropna()
    is_count = ((both >= 0) & np.isfinite(both)).all(axis=1)
    has_no_mothers = (both["births"] > 0) & (both["exposure"] == 0)
    bad = both.index[~is_count | has_no_mothers]
    if len(bad):
        raise InputError(
            "Counts are negative, or there are births without women, in {areas}. "
            "Correct or empty those cells.",
            areas=listing(codes[bad]),
        )
    both = both[both["exposure"] > 0]
    if not prior_median > 0:
        raise InputError("prior_median must be above 0.")
    if (both["births"] > 0).sum() < FEWEST_AREAS:
        raise ModelError("The Poisson-gamma model needs at least {n} areas with births.", n=FEWEST_AREAS)
    nodes = _integrate(both["births"].to_numpy(), both["exposure"].to_numpy(), prior_median)
    return PoissonGamma(both["births"], both["exposure"], nodes, rows)


def fertility_index(table: pd.DataFrame, *, ages: Sequence[str] = REPRODUCTIVE_AGES) -> PoissonGamma:
    """Tomizawa's index: :func:`fit_poisson_gamma` on births per woman of childbearing age.

    Parameters
    ----------
    table : DataFrame
        ``births``, and the women in columns like ``women_15_19``. One row per area.
    ages : sequence of str
        The age groups of childbearing.

    Returns
    -------
    PoissonGamma
        On the table's index.

    Examples
    --------
    >>> table = pd.DataFrame({"births": [0, 30, 290, 330], "women_25_29": [10, 1000, 10000, 10000]})
    >>> fertility_index(table, ages=["25_29"]).frame["mean"].round(2).tolist()
    [0.03, 0.03, 0.03, 0.03]
    """
    rows = coded_table(table, Message("the table"))
    fit = fit_poisson_gamma(checked_births(rows, ages), total(rows, "women", ages))
    return replace(fit, _rows=table.filter(["code", "year"]))
