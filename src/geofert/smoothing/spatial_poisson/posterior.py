"""The posterior of the log rates with the variances integrated out, and what is reported of it.

    p(η | B) = ∫ p(η | B, θ) p(θ | B) dθ

:mod:`.laplace` gives p(η | B, θ) = N(η̂(θ), C(θ)), and :mod:`.variances` the mode θ̂ with its information I.

**A large table** settles θ, so p(θ | B) is taken as N(θ̂, I⁻¹) and η̂ as linear in θ. With J = ∂η̂/∂θ,

    p(η | B) ≈ N(η̂(θ̂), C(θ̂) + J I⁻¹ J').

**In a small table** p(θ | B) is wide and skewed, so it is integrated by importance sampling. The model is
fitted again at n fixed points θ_j from a proposal q, which is normal in the cube root of each SD:

    p(η | B) ≈ Σ_j w_j N(η̂(θ_j), C(θ_j)),    w_j ∝ p(θ_j | B) / q(θ_j), capped at 1 / √n (Ionides 2008).

**From the mode to the mean.** The mode of a Poisson posterior lies above its mean. In both cases η̂ is moved
by one variational step: to the mode under the expected births E exp(η + diag(C) / 2).

**Heavy tails** make each of these normals that of an ordinary area, and add one for an exception, with each
area's own weights (:mod:`.tails`).

The TFR is the mean of exp(η), and its interval has the mixture's quantiles.
``tools/benchmarks/full_sampling.py`` compares them with full sampling.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, softmax

from geofert.smoothing.spatial_poisson import tails, variances
from geofert.smoothing.spatial_poisson.laplace import Mode, diagonals, find_mode
from geofert.smoothing.spatial_poisson.variances import PARAMETERS, Fit, StandardDeviation, Theta, moved
from geofert.table.results import NORMAL_QUANTILE, TAILS

_MOST_ROWS_SAMPLED = 1500  # areas times years; with more, p(θ | B) is close to normal
_PAIRS_PER_VARIANCE = 8  # of the proposal's points
_WIDENING = 1.2  # of the proposal's SDs, since its tails must reach beyond the posterior's
_ROOT = 3  # an SD's posterior is far closer to normal in its cube root than in its log
_PRECISION = 1e-7  # of a quantile


class Mixture(NamedTuple):
    """Weighted normals, one for each place along the first axis. The weights broadcast against the means."""

    weights: np.ndarray
    means: np.ndarray
    sds: np.ndarray

    def average(self, values: np.ndarray) -> np.ndarray:
        return np.einsum("j...,j...->...", self.weights, values)

    def mean(self) -> np.ndarray:
        return self.average(self.means)

    def sd(self) -> np.ndarray:
        return np.sqrt(self.average(self.sds**2 + (self.means - self.mean()) ** 2))

    def above(self, limit: np.ndarray) -> np.ndarray:
        """The chance of a higher value."""
        return self.average(ndtr((self.means - limit) / self.sds)).clip(max=1)

    def quantile(self, share: float) -> np.ndarray:
        """Found by halving the range of the parts' own quantiles."""
        of_parts = self.means + ndtri(share) * self.sds
        low = of_parts.min(axis=0)
        high = of_parts.max(axis=0)
        while (high - low > _PRECISION * (1 + np.abs(high))).any():
            middle = (low + high) / 2
            is_too_low = self.above(middle) > 1 - share
            low = np.where(is_too_low, middle, low)
            high = np.where(is_too_low, high, middle)
        return (low + high) / 2


class Posterior(NamedTuple):
    """A mixture of normals. Its parts are along the first axis."""

    weights: np.ndarray  # (parts,), or (parts, areas, 1)
    log_rate: np.ndarray  # (parts, areas, years)
    covariance: np.ndarray  # (parts, areas, years, years)
    slopes: Mixture  # of the standardized covariates
    variances: pd.DataFrame
    modes: tuple[Mode, ...] = ()  # the fit behind each part, but for that of the exceptions


def integrate(optimum: Fit) -> Posterior:
    """Integrate over the variances, around the fit at their mode."""
    return _sampled(optimum) if optimum.mode.log_rate.size <= _MOST_ROWS_SAMPLED else _linearized(optimum)


def _with_tails(posterior: Posterior, modes: list[Mode], mean: Mode) -> Posterior:
    """The parts, fitted at these modes, as those of ordinary areas; and a last part for the exceptions.

    An exception borrows so little that its part hardly depends on θ, although its chance does.
    """
    if not mean.gaussian.model.has_tails:
        return posterior
    parts = [
        tails.level_at(mode).moved(log_rate, covariance, is_exception=False)
        for mode, log_rate, covariance in zip(modes, posterior.log_rate, posterior.covariance, strict=True)
    ]
    parts.append(tails.level_at(mean).moved(mean.log_rate, mean.gaussian.covariance, is_exception=True))
    chance, log_rate, covariance = map(np.stack, zip(*parts, strict=True))
    ordinary = posterior.weights[:, None] * chance[:-1]
    weights = np.vstack([ordinary, (1 - ordinary.sum(axis=0)).clip(min=0)])
    return posterior._replace(weights=weights[:, :, None], log_rate=log_rate, covariance=covariance)


def _at_mean(optimum: Fit, covariance: np.ndarray) -> Mode:
    return find_mode(optimum.mode.gaussian, variances.TOLERANCE, offset=diagonals(covariance) / 2)


def _variance_table(theta: Theta, sd_below: np.ndarray, sd_above: np.ndarray) -> pd.DataFrame:
    """The variances with intervals, from the SDs of θ on each side of its mode."""
    lower = moved(theta, -NORMAL_QUANTILE * sd_below)
    upper = moved(theta, NORMAL_QUANTILE * sd_above)
    columns = {"estimate": theta, "lower": lower, "upper": upper}
    return pd.DataFrame({name: variances.variances_at(column) for name, column in columns.items()})


def _linearized(optimum: Fit) -> Posterior:
    """One normal, widened by J I⁻¹ J'."""
    root = np.linalg.cholesky(np.linalg.inv(optimum.information))
    mean = _at_mean(optimum, optimum.mode.gaussian.covariance)
    of_rates = optimum.derivatives.log_rate @ root
    covariance = mean.gaussian.covariance + of_rates @ of_rates.mT
    of_slopes = optimum.derivatives.slopes @ root
    slope_sds = np.sqrt(diagonals(mean.gaussian.field_covariance.slope + of_slopes @ of_slopes.T))
    slopes = Mixture(np.ones(1), mean.field.slopes[None], slope_sds[None])
    sd = np.linalg.norm(root, axis=1)
    table = _variance_table(optimum.theta, sd, sd)
    posterior = Posterior(np.ones(1), mean.log_rate[None], covariance[None], slopes, table, (mean,))
    return _with_tails(posterior, [mean], mean)


def _balanced_normals(size: int) -> np.ndarray:
    """Always the same points, in opposite pairs, with exactly the standard normal's covariance."""
    half = np.random.default_rng(0).standard_normal((_PAIRS_PER_VARIANCE * size, size))
    root = np.linalg.cholesky(half.T @ half / len(half))
    half = np.linalg.solve(root, half.T).T
    return np.r_[half, -half]


def _proposal(optimum: Fit) -> tuple[np.ndarray, np.ndarray]:
    """The steps θ_j − θ̂, and ln q(θ_j)."""
    is_sd = np.array([isinstance(PARAMETERS[name], StandardDeviation) for name in optimum.theta])
    normals = _balanced_normals(len(is_sd))
    covariance = np.linalg.inv(optimum.information)
    centre = -covariance @ is_sd / _ROOT  # on the scale of roots, the mode lies lower
    steps = centre + _WIDENING * normals @ np.linalg.cholesky(covariance).T
    roots = np.where(is_sd, 1 + steps / _ROOT, 1)  # of each SD over that at the mode
    is_possible = (roots > 0).all(axis=1)
    log_roots = np.log(roots[is_possible])
    log_density = log_roots.sum(axis=1) - (normals[is_possible] ** 2).sum(axis=1) / 2
    return np.where(is_sd, _ROOT * log_roots, steps[is_possible]), log_density


def _sampled(optimum: Fit) -> Posterior:
    """A normal for each point of the proposal."""
    theta, mode, model = optimum.theta, optimum.mode, optimum.mode.gaussian.model
    steps, log_proposal = _proposal(optimum)
    modes = [variances.mode_at(model, moved(theta, step), mode.log_rate) for step in steps]
    # Beyond a bound the fit no longer changes, but the prior goes on falling.
    unbounded = np.array(list(theta.values())) + steps
    log_priors = [variances.log_prior(dict(zip(theta, values, strict=True))) for values in unbounded]
    log_posterior = np.add([one.log_marginal for one in modes], log_priors)
    # Without the cap, one point far out in a tail can take all the weight.
    weights = softmax(log_posterior - log_proposal).clip(max=len(steps) ** -0.5)
    weights /= weights.sum()

    covariance = np.stack([one.gaussian.covariance for one in modes])
    mean = _at_mean(optimum, np.average(covariance, axis=0, weights=weights))
    log_rate = np.stack([one.log_rate for one in modes]) + (mean.log_rate - mode.log_rate)
    slopes = np.stack([one.field.slopes for one in modes]) + (mean.field.slopes - mode.field.slopes)
    slope_sds = np.sqrt([diagonals(one.gaussian.field_covariance.slope) for one in modes])
    sd_below = np.sqrt(2 * weights @ steps.clip(max=0) ** 2)
    sd_above = np.sqrt(2 * weights @ steps.clip(min=0) ** 2)
    table = _variance_table(theta, sd_below, sd_above)
    of_slopes = Mixture(weights, slopes, slope_sds)
    posterior = Posterior(weights, log_rate, covariance, of_slopes, table, tuple(modes))
    return _with_tails(posterior, modes, mean)


def _change(posterior: Posterior) -> Mixture:
    """Each later year's TFR less the first year's, from the moments of the two lognormals."""
    variance = diagonals(posterior.covariance)
    mean = np.exp(posterior.log_rate + variance / 2)
    own_variance = mean**2 * np.expm1(variance)
    covariance_with_first = mean[..., :1] * mean * np.expm1(posterior.covariance[..., 0, :])
    of_change = own_variance + own_variance[..., :1] - 2 * covariance_with_first
    sd = np.sqrt(of_change[..., 1:].clip(min=_PRECISION**2))
    return Mixture(posterior.weights, mean[..., 1:] - mean[..., :1], sd)


def tfr_columns(posterior: Posterior, reference: np.ndarray) -> dict[str, np.ndarray]:
    """The TFR's summaries, each of shape (areas, years)."""
    lower_tail, upper_tail = TAILS
    log_rate = Mixture(posterior.weights, posterior.log_rate, np.sqrt(diagonals(posterior.covariance)))
    # As of one lognormal: in an area of very few women, the widest part alone would decide the mean.
    tfr = np.exp(log_rate.mean() + log_rate.sd() ** 2 / 2)
    lowest = np.exp(log_rate.quantile(lower_tail))
    highest = np.exp(log_rate.quantile(upper_tail))
    columns = {
        "tfr": tfr,
        "lo": lowest,
        "hi": highest,
        "prob_above": log_rate.above(np.log(reference)),
        "reference": np.broadcast_to(reference, log_rate.means.shape[1:]),
    }
    if len(reference) == 1:
        return columns
    change = _change(posterior)
    in_later_years = {
        "change": tfr[:, 1:] - tfr[:, :1],
        # Moments overstate the spread of a very skewed change, which the two years' own ends bound.
        "change_lo": np.maximum(change.quantile(lower_tail), lowest[:, 1:] - highest[:, :1]),
        "change_hi": np.minimum(change.quantile(upper_tail), highest[:, 1:] - lowest[:, :1]),
    }
    return columns | {name: np.insert(values, 0, np.nan, axis=1) for name, values in in_later_years.items()}
