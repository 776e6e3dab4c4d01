"""The posterior of the Poisson-gamma model's two hyperparameters, as weighted nodes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import gammaln, logsumexp

_NEGLIGIBLE = 16.0  # in log density
_COARSE_NODES, _FINE_NODES, _MU_NODES = 15, 21, 5
_LOG_ALPHA_RANGE = (-12.0, 20.0)


@dataclass(frozen=True)
class Nodes:
    """Points (ln α, ln μ) with weights that sum to 1."""

    log_alpha: np.ndarray
    log_mu: np.ndarray
    weight: np.ndarray

    def moments(self, values: np.ndarray) -> tuple[float, float]:
        """The posterior mean and standard deviation of a function of the nodes."""
        mean = self.weight @ values
        return float(mean), float(np.sqrt(self.weight @ (values - mean) ** 2))


@dataclass(frozen=True)
class _Likelihood:
    events: np.ndarray
    exposure: np.ndarray
    prior_median: float

    @cached_property
    def _tally(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct counts of events, and how many areas have each."""
        return np.unique(self.events, return_counts=True)

    def log_density(self, log_alpha: float, log_mu: np.ndarray) -> np.ndarray:
        """Negative binomial likelihood times the priors, on the log scales."""
        alpha = np.exp(log_alpha)
        events = self.events
        ratio = np.exp(log_mu - log_alpha)[:, None] * self.exposure
        distinct, areas = self._tally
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
            centre, spread = self.mode(log_alpha)
            log_mu[row] = centre + spread * points
            log_weight[row] = (
                self.log_density(log_alpha, log_mu[row]) + points**2 / 2 + np.log(weights * spread)
            )
        return log_mu, log_weight


def integrate(events: np.ndarray, exposure: np.ndarray, prior_median: float) -> Nodes:
    """Zoom in on where ln α has mass, then lay an even grid over it."""
    likelihood = _Likelihood(events, exposure, prior_median)
    low, high = _LOG_ALPHA_RANGE
    for _ in range(20):
        coarse = np.linspace(low, high, _COARSE_NODES)
        _, at_modes = likelihood.grid(coarse, mu_nodes=1)
        density = at_modes.ravel()
        first, last = np.flatnonzero(density > density.max() - _NEGLIGIBLE)[[0, -1]]
        low = coarse[max(first - 1, 0)]
        high = coarse[min(last + 1, _COARSE_NODES - 1)]
        if last - first >= _COARSE_NODES // 2:
            break
    # A wide posterior is skewed too, and needs more nodes than a narrow one.
    fine = np.linspace(low, high, max(_FINE_NODES, int(2 * (high - low))))
    log_mu, log_weight = likelihood.grid(fine, _MU_NODES if len(events) >= 30 else 3 * _MU_NODES)
    weight = np.exp(log_weight - logsumexp(log_weight))
    kept = weight > 1e-7
    log_alpha = np.broadcast_to(fine[:, None], kept.shape)
    return Nodes(log_alpha[kept], log_mu[kept], weight[kept] / weight[kept].sum())
