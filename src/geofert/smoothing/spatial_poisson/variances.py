"""The spatial Poisson model's variance parameters: their priors, and the search for their posterior mode.

θ holds the parameters of :mod:`.model` on unbounded scales: the log of each SD, and the logit of γ + 1/2 and
of φ. Its posterior is

    ln p(θ | B) = L(θ) + ln p(θ) + a constant,

where L is the marginal likelihood of :mod:`.laplace`, and p(θ) includes the Jacobian of the change of scale.
Newton's method maximizes it, with the average information in place of minus the Hessian.

The priors are chosen, not fitted. ``tools/benchmarks/interval_coverage.py`` measures the coverage that they
give, and ``tools/benchmarks/full_sampling.py`` compares the approximations with full sampling.
"""

from dataclasses import dataclass
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import breadth_first_order

from geofert.messages import ModelError
from geofert.smoothing.spatial_poisson import laplace, tails
from geofert.smoothing.spatial_poisson.design import Design
from geofert.smoothing.spatial_poisson.laplace import Derivatives, Gaussian, LatentModel, Mode, Prior

# How far from the mode a Hessian may be taken, in log rate. A variance then errs by less than this share.
TOLERANCE = 0.01
_SEARCH_TOLERANCE = 0.05  # the same, on the way to the mode of θ
# On a larger map, θ is found on this many areas, in patches. Estimates move by under 0.5% on average.
_TUNING_AREAS = 20_000
_PATCHES = 16
_STARTING_BIRTHS = 10  # added to each count for a first guess at its rate
_DIFFERENCE = 1e-6  # in θ, for the prior's numerical derivatives
_MOST_STEPS = 100
_LONGEST_STEP = 1.5  # in any element of θ
_SUFFICIENT_GAIN = 0.2  # Armijo's share of the gain that the gradient predicts; an exact step gains one half
_LEAST_GAIN = 0.002  # in log density: within a tenth of a standard deviation of the mode
_ROUGH_GAIN = 5.0  # within about three, where the tails are first weighed
_MOST_REWEIGHTINGS = 4
_SETTLED = 0.2  # of an area's weight in the field; if none changes by more, the tails are not weighed again

Theta = dict[str, float]


@dataclass(frozen=True)
class StandardDeviation:
    """An SD of log rates, with an exponential prior. ``start`` and ``bounds`` are of θ, its log."""

    start: float
    mean: float = 0.3  # its pull away from zero keeps intervals honest with few areas
    bounds: tuple[float, float] = (-7, 1.5)

    def value(self, theta: float) -> float:
        return float(np.exp(theta))

    def log_prior(self, theta: float) -> float:
        return theta - self.value(theta) / self.mean

    def gradient(self, theta: float) -> float:
        return 1 - self.value(theta) / self.mean

    def information(self, theta: float) -> float:
        """The prior's, and what the log scale adds at the mode, where the two gradients cancel."""
        return max(2 - self.value(theta) / self.mean, 1.0)


@dataclass(frozen=True)
class Beta:
    """A parameter with a beta prior from ``lowest`` to ``lowest`` + 1. θ is the logit."""

    start: float
    lowest: float = 0.0
    shapes: tuple[float, float] = (1, 1)
    bounds: tuple[float, float] = (-6, 6)

    def _share(self, theta: float) -> float:
        return float(1 / (1 + np.exp(-theta)))

    def value(self, theta: float) -> float:
        return self.lowest + self._share(theta)

    def log_prior(self, theta: float) -> float:
        share = self._share(theta)
        return float(self.shapes[0] * np.log(share) + self.shapes[1] * np.log(1 - share))

    def gradient(self, theta: float) -> float:
        return self.shapes[0] - sum(self.shapes) * self._share(theta)

    def information(self, theta: float) -> float:
        """The prior's, and what the logit scale adds at the mode."""
        share = self._share(theta)
        of_scale = self.gradient(theta) * (1 - 2 * share)
        return sum(self.shapes) * share * (1 - share) + max(of_scale, 0.0)


PARAMETERS: dict[str, StandardDeviation | Beta] = {
    "sd_spatial": StandardDeviation(start=-2.5),
    "sd_region": StandardDeviation(start=-3.0),
    "sd_area": StandardDeviation(start=-3.0),  # in an area of median size
    # γ. At one half, the noise would keep step with Poisson noise. Among Japan's municipalities it is about
    # 0.16, which a small table cannot learn, so the prior is 0.14 ± 0.12.
    "size_exponent": Beta(start=0.5, lowest=-0.5, shapes=(9, 5)),
    # Areas differ far more than they change, so the SDs over time have a smaller prior mean.
    "sd_area_year": StandardDeviation(start=-3.5, mean=0.05),
    "sd_region_year": StandardDeviation(start=-4.0, mean=0.05),
    "persistence": Beta(start=1.0),  # φ
    "sd_area_trend": StandardDeviation(start=-3.5, mean=0.05),  # from the first year to the last
    "sd_slopes": StandardDeviation(start=-1.5, bounds=(-5, 1.5)),
}


def _starting_theta(model: LatentModel) -> Theta:
    """The start of each parameter that these years and covariates can tell."""
    names = ["sd_spatial", "sd_region", "sd_area", "size_exponent"]
    if len(model.years) > 1:
        names += ["sd_area_year", "sd_region_year", "persistence"]
    if len(model.years) > 2:
        names.append("sd_area_trend")
    if len(model.slope_scales):
        names.append("sd_slopes")
    return {name: PARAMETERS[name].start for name in names}


def variances_at(theta: Theta) -> dict[str, float]:
    """The parameters on their own scales."""
    return {name: PARAMETERS[name].value(theta[name]) for name in theta}


def log_prior(theta: Theta) -> float:
    """ln p(θ), up to a constant."""
    return sum(PARAMETERS[name].log_prior(theta[name]) for name in theta)


def moved(theta: Theta, step: np.ndarray) -> Theta:
    """θ after a step, within the bounds."""
    return {
        name: float(np.clip(theta[name] + distance, *PARAMETERS[name].bounds))
        for name, distance in zip(theta, step, strict=True)
    }


def _step_between(start: Theta, end: Theta) -> np.ndarray:
    return np.array([end[name] - start[name] for name in start])


def prior_at(model: LatentModel, theta: Theta) -> Prior:
    """The normal prior of the field and of each area's noise. A parameter that θ lacks is zero."""
    given = SimpleNamespace(**dict.fromkeys(PARAMETERS, 0.0) | variances_at(theta))
    autocorrelation = given.persistence ** np.abs(model.years[:, None] - model.years)
    time = (model.years - model.years.mean()) / max(np.ptp(model.years), 1)
    trend = given.sd_area_trend**2 * np.outer(time, time)
    free_slopes = np.full(model.design.covariates.shape[2] - len(model.slope_scales), laplace.FLAT_VARIANCE)
    return Prior(
        spatial_variance=np.array(given.sd_spatial**2),
        region_covariance=given.sd_region**2 + given.sd_region_year**2 * autocorrelation,
        slope_variances=np.concatenate([free_slopes, (given.sd_slopes * model.slope_scales) ** 2]),
        size_factor=model.relative_size ** (-2 * given.size_exponent),
        area_covariance=given.sd_area**2 + given.sd_area_year**2 * autocorrelation + trend,
    )


def starting_rates(model: LatentModel) -> np.ndarray:
    """Log rates near the mode, from which Newton's method is safe: each shrunk toward its year's."""
    births, exposure = model.births, model.exposure
    overall = births.sum() / exposure.sum()
    by_year = (births.sum(axis=0) + _STARTING_BIRTHS) / (exposure.sum(axis=0) + _STARTING_BIRTHS / overall)
    return np.log((births + _STARTING_BIRTHS) / (exposure + _STARTING_BIRTHS / by_year))


def mode_at(model: LatentModel, theta: Theta, start: np.ndarray, tolerance: float = TOLERANCE) -> Mode:
    """The mode of the log rates at θ, searched for from ``start``."""
    return laplace.find_mode(Gaussian(model, prior_at(model, theta), start), tolerance)


class Fit(NamedTuple):
    """The model at one θ, with ln p(θ | B), its gradient, and the stand-in for minus its Hessian."""

    theta: Theta
    mode: Mode
    derivatives: Derivatives
    log_posterior: float
    gradient: np.ndarray
    information: np.ndarray

    def newton_step(self) -> np.ndarray:
        """The step to the maximum of the local quadratic. A parameter that presses on its bound stays."""
        is_free = _step_between(self.theta, moved(self.theta, np.sign(self.gradient))) != 0
        step = np.zeros(len(self.theta))
        step[is_free] = np.linalg.solve(self.information[np.ix_(is_free, is_free)], self.gradient[is_free])
        return step


def fit_at(model: LatentModel, theta: Theta, start: np.ndarray, tolerance: float = TOLERANCE) -> Fit:
    """As :func:`mode_at`, with the derivatives by θ."""
    mode = mode_at(model, theta, start, tolerance)
    prior_derivatives = []
    for name in theta:
        pairs = zip(
            prior_at(model, theta | {name: theta[name] + _DIFFERENCE}), mode.gaussian.prior, strict=True
        )
        prior_derivatives.append(Prior(*((after - before) / _DIFFERENCE for after, before in pairs)))
    derivatives = laplace.derivatives_at(mode, prior_derivatives)
    gradient = derivatives.log_marginal + [PARAMETERS[name].gradient(theta[name]) for name in theta]
    of_prior = np.diag([PARAMETERS[name].information(theta[name]) for name in theta])
    log_posterior = mode.log_marginal + log_prior(theta)
    return Fit(theta, mode, derivatives, log_posterior, gradient, derivatives.information + of_prior)


def _patches(model: LatentModel) -> LatentModel:
    """Patches spread over a very large map, which are enough to settle a few variances."""
    links, order = model.design.links, model.design.area_order
    seeds = order[np.linspace(0, len(order) - 1, _PATCHES, endpoint=False, dtype=int)]
    grown = [breadth_first_order(links, seed, return_predecessors=False) for seed in seeds]
    kept = np.unique(np.concatenate([patch[: _TUNING_AREAS // _PATCHES] for patch in grown]))
    if len(kept) < _TUNING_AREAS / 2:  # the map is in many small pieces
        kept = np.union1d(kept, order[: _TUNING_AREAS // 2])
    regions = np.unique(model.design.regions[kept], return_inverse=True)[1]
    return model._replace(
        births=model.births[kept],
        exposure=model.exposure[kept],
        design=Design(links[kept][:, kept], regions, model.design.covariates[kept]),
        relative_size=model.relative_size[kept],
        extra_variance=model.extra_variance[kept],
        tail_variance=model.tail_variance[kept],
    )


def _reweighted(fit: Fit, level: tails.Level, tolerance: float) -> Fit:
    """The fit at the same θ, with the variances w̄ that stand in for the heavy tails."""
    model = fit.mode.gaussian.model._replace(tail_variance=level.tail_variance)
    shift = (level.chance * level.shift).sum(axis=0)
    return fit_at(model, fit.theta, fit.mode.log_rate + shift[:, None] * level.loading, tolerance)


def _search(model: LatentModel) -> Fit:
    """θ̂. The tails are weighed on the way, so that exceptions set neither the variances nor the slopes."""
    fit = fit_at(model, _starting_theta(model), starting_rates(model), _SEARCH_TOLERANCE)
    if not model.has_tails:
        return _newton(fit, _LEAST_GAIN)
    fit = _newton(fit, _ROUGH_GAIN)
    for done in range(_MOST_REWEIGHTINGS):
        level = tails.level_at(fit.mode)
        if done and level.reweighting.max() < _SETTLED:
            break
        fit = _newton(_reweighted(fit, level, _SEARCH_TOLERANCE), _LEAST_GAIN)
    return fit


def _newton(fit: Fit, least_gain: float) -> Fit:
    """Newton's method on θ, with steps halved as needed."""
    model = fit.mode.gaussian.model
    damping = 1.0
    for _ in range(_MOST_STEPS):
        step = fit.newton_step()
        if damping * step @ fit.gradient / 2 < least_gain:
            return fit
        theta = moved(fit.theta, damping * step * min(1, _LONGEST_STEP / np.abs(step).max()))
        step = _step_between(fit.theta, theta)
        trial = fit_at(model, theta, fit.mode.log_rate + fit.derivatives.log_rate @ step, _SEARCH_TOLERANCE)
        gain = trial.log_posterior - fit.log_posterior
        # Gaining far less than the gradient predicts, a step has crossed the mode and would cross back.
        has_overshot = gain < max(_SUFFICIENT_GAIN * (step @ fit.gradient), 0)
        damping = damping / 2 if has_overshot else min(2 * damping, 1.0)
        if gain > 0:
            fit = trial
    raise ModelError("The spatial Poisson model's variances did not converge. Use --outliers local-eb.")


def maximize(model: LatentModel) -> Fit:
    """The fit at θ̂, the mode of the variances' posterior."""
    if len(model.births) > _TUNING_AREAS:
        on_patches = _search(_patches(model))
        fit = fit_at(model, on_patches.theta, starting_rates(model))
        if model.has_tails:
            fit = _reweighted(fit, tails.level_at(fit.mode), TOLERANCE)
        return fit._replace(information=on_patches.information)
    fit = _search(model)
    distance = np.abs(fit.mode.log_rate - fit.mode.gaussian.log_rate).max()
    return fit if distance <= TOLERANCE else fit_at(fit.mode.gaussian.model, fit.theta, fit.mode.log_rate)
