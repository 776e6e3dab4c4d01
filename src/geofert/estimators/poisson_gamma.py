"""Tomizawa's (2024) hierarchical Bayes fertility index, by numerical integration."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import gammainc, gammaincinv, gammaln, xlogy

from geofert.columns import REPRODUCTIVE_AGES, require_one_row_per_area, total
from geofert.errors import InputError, ModelError, listing
from geofert.estimators.hyperposterior import Nodes, integrate
from geofert.estimators.indirect import checked_births
from geofert.results import NORMAL_QUANTILE, TAILS, Summary, statistics_rows

FEWEST_AREAS = 3
_PRIOR_MEDIAN = 0.53  # Albert's z₀, in Bayesian Computation with R
_CHUNK = 4096
_NEARLY_GAMMA = 0.01


@dataclass(frozen=True)
class PoissonGamma:
    """The posterior of each area's rate. Areas without data are in ``frame``, as missing values."""

    _events: pd.Series
    _exposure: pd.Series
    _nodes: Nodes
    _index: pd.Index

    @cached_property
    def frame(self) -> pd.DataFrame:
        """``crude`` rate, posterior ``mean``, its 95% interval ``lo`` to ``hi``, and ``shrinkage``."""
        events, exposure = self._events.to_numpy(), self._exposure.to_numpy()
        chunks = [slice(start, start + _CHUNK) for start in range(0, len(events), _CHUNK)]
        values = np.vstack([_posterior(events[rows], exposure[rows], self._nodes) for rows in chunks])
        columns = ["crude", "mean", "lo", "hi", "shrinkage"]
        return pd.DataFrame(np.c_[events / exposure, values], self._events.index, columns).reindex(
            self._index
        )

    @property
    def hyperparameters(self) -> pd.DataFrame:
        """The posterior mean and standard deviation of ln α and ln μ."""
        moments = {name: self._nodes.moments(getattr(self._nodes, name)) for name in ("log_alpha", "log_mu")}
        return pd.DataFrame(moments, ["estimate", "std_error"]).T

    def draws(self, count: int = 1000, *, seed: int = 0) -> pd.DataFrame:
        """Joint posterior draws of the rates, one column per draw."""
        random = np.random.default_rng(seed)
        chosen = random.choice(len(self._nodes.weight), count, p=self._nodes.weight)
        alpha, mu = np.exp(self._nodes.log_alpha[chosen]), np.exp(self._nodes.log_mu[chosen])
        shape, rate = (
            self._events.to_numpy()[:, None] + alpha,
            self._exposure.to_numpy()[:, None] + alpha / mu,
        )
        return pd.DataFrame(random.gamma(shape, 1 / rate), self._events.index).reindex(self._index)

    def sizes(self, population: pd.Series, *, gap: float = 0.05) -> pd.DataFrame:
        """Populations that mark where the crude rate fails, each with a 95% interval.

        Below ``unreliable_below`` the crude rate and the index part by more than ``gap`` of the mean rate
        (root mean square). At ``half_shrinkage`` an area's own births get half the weight.
        """
        known = population.reindex(self._events.index).dropna()
        people_per_unit = (known / self._exposure[known.index]).median()
        alpha, mu = np.exp(self._nodes.log_alpha), np.exp(self._nodes.log_mu)
        # With m expected births, the mean squared relative gap is α / (m (α + m)).
        births = {
            "unreliable_below": 2 / gap**2 / (1 + np.sqrt(1 + 4 / (alpha * gap**2))),
            "half_shrinkage": alpha,
        }
        rows = {}
        for name, expected in births.items():
            centre, spread = self._nodes.moments(np.log(expected / mu))
            rows[name] = people_per_unit * np.exp(centre + NORMAL_QUANTILE * spread * np.array([0, -1, 1]))
        return pd.DataFrame(rows, ["estimate", "lower", "upper"]).T

    def statistics(self, population: pd.Series | None = None) -> pd.DataFrame:
        """The rows for the ``statistics`` table."""
        sizes = [] if population is None else [self.sizes(population)]
        return statistics_rows("poisson_gamma", pd.concat([self.hyperparameters, *sizes]))

    def summary(self) -> Summary:
        spread = self.frame[["crude", "mean", "shrinkage"]].agg(["mean", "std", "min", "max"])
        return Summary(f"Poisson-gamma model of {len(self._events):,} areas", self.hyperparameters, spread)


def _posterior(events: np.ndarray, exposure: np.ndarray, nodes: Nodes) -> np.ndarray:
    """Each rate is a mixture of gammas over the nodes: its mean, interval and shrinkage."""
    alpha, prior_rate = np.exp(nodes.log_alpha), np.exp(nodes.log_alpha - nodes.log_mu)
    shape, rate = events[:, None] + alpha, exposure[:, None] + prior_rate
    means = shape / rate
    mean = means @ nodes.weight
    between = (means - mean[:, None]) ** 2 @ nodes.weight
    variance = (means / rate) @ nodes.weight + between
    bounds = gammaincinv((mean**2 / variance)[:, None], TAILS) * (variance / mean)[:, None]
    # One gamma with the same moments is enough, unless the hyperparameters are in real doubt.
    if (mixed := between > _NEARLY_GAMMA * variance).any():
        for side, tail in enumerate(TAILS):
            bounds[mixed, side] = _quantile(
                shape[mixed], rate[mixed], nodes.weight, tail, bounds[mixed, side]
            )
    return np.c_[mean, bounds, (prior_rate / rate) @ nodes.weight]


def _quantile(
    shape: np.ndarray, rate: np.ndarray, weight: np.ndarray, tail: float, start: np.ndarray
) -> np.ndarray:
    """Damped Newton steps on the logarithm of the quantile."""
    value, moving = np.maximum(start, 1e-200), np.arange(len(start))
    for _ in range(60):
        scaled, own = rate[moving] * value[moving, None], shape[moving]
        slope = np.exp(xlogy(own, scaled) - scaled - gammaln(own)) @ weight
        step = np.clip((tail - gammainc(own, scaled) @ weight) / np.maximum(slope, 1e-300), -0.5, 0.5)
        value[moving] *= np.exp(step)
        if not len(moving := moving[np.abs(step) > 3e-3]):
            break
    return value


def fit_poisson_gamma(
    births: pd.Series, exposure: pd.Series, *, prior_median: float = _PRIOR_MEDIAN
) -> PoissonGamma:
    """B ~ Poisson(exposure × λ) and λ ~ Gamma(α, α/μ), with p(μ) ∝ 1/μ and p(α) = z₀/(α + z₀)².

    ``prior_median`` is z₀. With women as the exposure λ is Tomizawa's index; with the ``exposure`` of
    :func:`indirect_tfr` it is a Bayesian TFR.

    >>> fit = fit_poisson_gamma(pd.Series([0, 30, 290, 330]), pd.Series([10, 1000, 10000, 10000]))
    >>> fit.frame.loc[0, ["crude", "mean"]].round(2).tolist()
    [0.0, 0.03]
    """
    require_one_row_per_area(births)
    both = pd.DataFrame({"births": births, "exposure": exposure.reindex(births.index)}).astype(float).dropna()
    is_bad = (
        (both < 0).any(axis=1) | np.isinf(both).any(axis=1) | ((both["births"] > 0) & (both["exposure"] == 0))
    )
    if is_bad.any():
        raise InputError(
            f"Counts are negative, or there are births without women, in {listing(both.index[is_bad])}."
        )
    both = both[both["exposure"] > 0].sort_index()
    if not prior_median > 0:
        raise InputError("prior_median must be above 0.")
    if (both["births"] > 0).sum() < FEWEST_AREAS:
        raise ModelError(f"The Poisson-gamma model needs at least {FEWEST_AREAS} areas with births.")
    nodes = integrate(both["births"].to_numpy(), both["exposure"].to_numpy(), prior_median)
    return PoissonGamma(both["births"], both["exposure"], nodes, births.index)


def fertility_index(table: pd.DataFrame, *, ages: Sequence[str] = REPRODUCTIVE_AGES) -> PoissonGamma:
    """Tomizawa's index: :func:`fit_poisson_gamma` on births per woman of childbearing age."""
    return fit_poisson_gamma(checked_births(table, ages), total(table, "women", ages))
