"""Spatial regressions of a TFR that is seen only through births, and the choice among them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.linalg import block_diag
from scipy.sparse.csgraph import breadth_first_order
from scipy.special import gammaln

from geofert.decomposition.effects import Network, Slopes
from geofert.messages import ModelError, journal
from geofert.spatial.cholesky import Factor, sparse_order
from geofert.spatial.fit import SpatialFit
from geofert.table.results import normal_table, statistics_rows

_SD_PRIOR_MEAN = 0.3  # exponential; it keeps the SD off zero where areas are few
_STEP = 0.03  # of the finite differences
_LONGEST_MOVE = 0.7
_LEAST_CURVATURE = 0.5
_MOST_STEPS = 50
_STARTING_BIRTHS = 30


def elimination_order(links: sparse.csr_array) -> np.ndarray:
    """An order of the areas that keeps the factor sparse. The precision links neighbours' neighbours too."""
    reach = sparse.triu(links + links @ links, k=1)
    return sparse_order(sparse.csr_array((reach + reach.T) > 0).astype(float))


def rho_and_sd(point: np.ndarray) -> tuple[float, float]:
    """From the unbounded coordinates: ln SD and, in a spatial model, artanh ρ."""
    log_sd, *artanh_rho = point
    rho = float(np.tanh(*artanh_rho)) if artanh_rho else 0.0
    return rho, float(np.exp(log_sd))


@dataclass(frozen=True)
class Posterior:
    """At one point: the ``log_tfr`` and ``coefficients`` (m, then the slopes), and the curvature there."""

    rho: float
    log_tfr: np.ndarray
    coefficients: np.ndarray
    log_likelihood: float
    coefficient_covariance: np.ndarray
    expected_births: np.ndarray
    _residuals: sparse.csr_array
    _factor: Factor

    def variances(self) -> np.ndarray:
        """Of each area's y."""
        areas = np.arange(len(self.log_tfr))
        return self._factor.inverse_at(areas, areas)

    def deviations(self, random: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Draws of y and of the coefficients, less their centres, by perturbing the prior and the data."""
        size = len(self.log_tfr)
        noise = self._residuals.T @ random.standard_normal((size, count))
        noise[:size] += np.sqrt(self.expected_births)[:, None] * random.standard_normal((size, count))
        drawn = self._factor.solve(noise)
        return drawn[:size], drawn[size:]


@dataclass(frozen=True)
class Regression:
    """One of the models plain (ρ = θ = 0), lag (θ = 0), error (θ = −ρβ) and durbin.

    The areas are in :func:`elimination_order`. The first of the ``regressors`` is marriage.
    """

    model: str
    births: np.ndarray
    exposure: np.ndarray
    regressors: np.ndarray
    network: Network

    def slopes(self, coefficients: np.ndarray, rho: float) -> Slopes:
        """β and θ of marriage, from one set of coefficients or from a column for each draw."""
        beta = coefficients[1]
        if self.model == "durbin":
            return Slopes(beta, coefficients[1 + self.regressors.shape[1]])
        return Slopes(beta, -rho * beta if self.model == "error" else 0 * beta)

    def _residuals(self, rho: float, sd: float) -> sparse.csr_array:
        """The matrix that turns y and the coefficients into ε over its SD."""
        size = len(self.births)
        spatial_filter = sparse.eye_array(size, format="csr")
        if self.model != "plain":
            spatial_filter = spatial_filter - rho * self.network.weights
        columns = [spatial_filter @ np.ones(size)]
        columns.append(spatial_filter @ self.regressors if self.model == "error" else self.regressors)
        if self.model == "durbin":
            columns.append(self.network.weights @ self.regressors)
        return sparse.hstack([spatial_filter, sparse.csr_array(-np.column_stack(columns))], format="csr") / sd

    def start(self) -> np.ndarray:
        """Log TFRs to search from: each area's own, with some births at the rate of all areas added."""
        level = self.births.sum() / self.exposure.sum()
        return np.log((self.births + _STARTING_BIRTHS) / (self.exposure + _STARTING_BIRTHS / level))

    def posterior(self, point: np.ndarray, start: np.ndarray, offset: np.ndarray | float = 0.0) -> Posterior:
        """By Newton's method from the log TFRs ``start``."""
        rho, sd = rho_and_sd(point)
        residuals = self._residuals(rho, sd)
        prior = residuals.T @ residuals
        size, width = residuals.shape
        padding = np.zeros(width - size)
        log_tfr = start
        for _ in range(_MOST_STEPS):
            mean = self.exposure * np.exp(log_tfr + offset)
            factor = Factor.of(prior + sparse.diags_array(np.r_[mean, padding]))
            field = factor.solve(np.r_[mean * log_tfr + self.births - mean, padding])
            step = field[:size] - log_tfr
            log_tfr = log_tfr + np.clip(step, -1, 1)
            if np.abs(step).max() < 1e-4:
                break
        else:
            raise ModelError("The decomposition of the births did not converge. Check for extreme counts.")

        covariance = factor.solve(np.eye(width, width - size, -size))[size:]
        fit = np.sum(self.births * log_tfr - self.exposure * np.exp(log_tfr + offset))
        penalty = np.sum((residuals @ field) ** 2) / 2
        # Only y is integrated out, so that models with more slopes can be compared.
        curvature = factor.log_determinant + np.linalg.slogdet(covariance).logabsdet
        volume = self.network.log_determinant(rho) - size * np.log(sd) - curvature / 2
        return Posterior(
            rho=rho,
            log_tfr=log_tfr,
            coefficients=field[size:],
            log_likelihood=fit - penalty + volume,
            coefficient_covariance=covariance,
            expected_births=mean,
            _residuals=residuals,
            _factor=factor,
        )

    def centre(self, point: np.ndarray, start: np.ndarray) -> tuple[Posterior, np.ndarray]:
        """The mode of a Poisson posterior lies above its mean; the offset returned moves it there."""
        mode = self.posterior(point, start)
        offset = mode.variances() / 2
        return self.posterior(point, mode.log_tfr, offset), offset


class Summit(NamedTuple):
    """The best ``point`` with its ``covariance``, and how the coefficients move with each coordinate."""

    point: np.ndarray
    covariance: np.ndarray
    sensitivity: np.ndarray
    posterior: Posterior

    def nodes(self) -> np.ndarray:
        """A few points that have the posterior's mean and covariance."""
        arms = np.linalg.cholesky(len(self.point) * self.covariance).T
        return np.r_[self.point + arms, self.point - arms]


def _log_prior(point: np.ndarray) -> float:
    """Of the coordinates; ρ is uniform."""
    rho, sd = rho_and_sd(point)
    return float(np.log(sd) - sd / _SD_PRIOR_MEAN + np.log1p(-(rho**2)))


def _height(posterior: Posterior, point: np.ndarray) -> float:
    """The log posterior of a point, but for a constant."""
    return posterior.log_likelihood + _log_prior(point)


def _stencil(
    at: Callable[[np.ndarray], Posterior], point: np.ndarray, centre: Posterior
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The log posterior's gradient and curvature, and the coefficients' derivatives."""
    moves = _STEP * np.eye(len(point))
    ups = [at(point + move) for move in moves]
    downs = [at(point - move) for move in moves]
    height = _height(centre, point)
    rise = np.array([_height(up, point + move) for up, move in zip(ups, moves, strict=True)])
    fall = np.array([_height(down, point - move) for down, move in zip(downs, moves, strict=True)])
    curvature = np.diag(2 * height - rise - fall)
    for first, second in combinations(range(len(point)), 2):
        corner = point + moves[first] + moves[second]
        twist = _height(at(corner), corner) - rise[first] - rise[second] + height
        curvature[first, second] = curvature[second, first] = -twist
    changes = [up.coefficients - down.coefficients for up, down in zip(ups, downs, strict=True)]
    return (rise - fall) / (2 * _STEP), curvature / _STEP**2, np.column_stack(changes) / (2 * _STEP)


def climb(regression: Regression, point: np.ndarray, start: np.ndarray) -> Summit:
    """Newton's method on ρ and the SD, whose curvature also gives their uncertainty."""
    centre = regression.posterior(point, start)

    def at(nearby: np.ndarray) -> Posterior:
        return regression.posterior(nearby, centre.log_tfr)

    for _ in range(_MOST_STEPS):
        gradient, curvature, sensitivity = _stencil(at, point, centre)
        strengths, directions = np.linalg.eigh(curvature)
        covariance = (directions / np.maximum(np.abs(strengths), _LEAST_CURVATURE)) @ directions.T
        move = covariance @ gradient
        is_near = gradient @ move < 0.25  # within half a standard error, from where one step lands
        move *= min(1, _LONGEST_MOVE / max(np.abs(move).max(), 1e-9))
        height = _height(centre, point)
        following = at(point + move)
        while _height(following, point + move) < height and np.abs(move).max() > 1e-3:
            move /= 2
            following = at(point + move)
        point = point + move
        centre = following
        if is_near or np.abs(move).max() <= 1e-3:
            return Summit(point, covariance, sensitivity, centre)
    raise ModelError(
        "The {model} model of the births did not converge. Use --spatial none.", model=regression.model
    )


# Each model's parameters beyond the plain one's, in the order of fitting.
_EXTRA_PARAMETERS = {"plain": 0, "lag": 1, "error": 1, "durbin": 2}
_PRICE = 6.63 / 2  # the log-likelihood that a parameter must add: a test at the 1% level
_TUNING_AREAS = 5_000
_PATCHES = 8
_FIRST_LOG_SD = np.log(0.08)
_FIRST_ARTANH_RHO = 0.4


@dataclass(frozen=True)
class Fits:
    """The ``regression`` on the areas that were used to choose, and each model's summit on them."""

    regression: Regression
    summits: dict[str, Summit]

    def best(self) -> str:
        gains = {
            model: summit.posterior.log_likelihood - _PRICE * _EXTRA_PARAMETERS[model]
            for model, summit in self.summits.items()
        }
        return max(gains, key=gains.__getitem__)

    def spatial_fit(self, model: str) -> SpatialFit:
        """The estimates and their covariance, with that of ρ and the SD carried into the slopes."""
        summit = self.summits[model]
        posterior, _ = replace(self.regression, model=model).centre(summit.point, summit.posterior.log_tfr)
        level, *slopes = posterior.coefficients
        rho = posterior.rho
        # In a lag or Durbin model the level m is c / (1 − ρ), and it is c that is reported.
        has_lag = model in ("lag", "durbin")
        params = {"intercept": level * (1 - rho) if has_lag else level}
        params.update(zip(["married", "lag_married"], slopes, strict=False))
        by_point = summit.sensitivity
        given_point = posterior.coefficient_covariance
        if model != "plain":
            params["lambda" if model == "error" else "rho"] = rho
            by_point = np.r_[by_point, [[0, 1 - rho**2]]]  # ρ's derivatives by ln SD and artanh ρ
            given_point = block_diag(given_point, 0)
        covariance = given_point + by_point @ summit.covariance @ by_point.T
        if has_lag:
            to_intercept = np.eye(len(params))
            to_intercept[0, [0, -1]] = 1 - rho, -level  # c's derivatives by m and ρ
            covariance = to_intercept @ covariance @ to_intercept.T

        births, exposure = self.regression.births, self.regression.exposure
        constant = np.sum(births * np.log(exposure) - gammaln(births + 1))
        network = self.regression.network
        return SpatialFit(
            model=model,
            params=pd.Series(params),
            covariance=pd.DataFrame(covariance, list(params), list(params)),
            log_likelihood=float(summit.posterior.log_likelihood + constant),
            frame=pd.DataFrame(index=np.flatnonzero(network.is_linked)),
            multiplier=network.multiplier,
        )

    def statistics(self, fit: SpatialFit) -> pd.DataFrame:
        """Under the names that the same model has when it is fitted to a published TFR."""
        name = "ols" if fit.model == "plain" else fit.model
        _, sd = rho_and_sd(self.summits[fit.model].point)
        measures = {"sd": sd, "log_likelihood": fit.log_likelihood, "aic": fit.aic}
        rows = [statistics_rows(name, normal_table(fit.params, fit.bse)), statistics_rows(name, measures)]
        if "rho" in fit.params:
            rows.append(statistics_rows(f"{name}_impacts", fit.impacts("married")))
        return pd.concat(rows)


def _patches(regression: Regression) -> Regression:
    """Patches spread over a large map, which are enough to settle two parameters."""
    links = regression.network.links
    seeds = np.linspace(0, links.shape[0] - 1, _PATCHES, endpoint=False, dtype=int)
    grown = [breadth_first_order(links, seed, return_predecessors=False) for seed in seeds]
    kept = np.unique(np.concatenate([patch[: _TUNING_AREAS // _PATCHES] for patch in grown]))
    if len(kept) < _TUNING_AREAS / 2:  # the map is in many small pieces
        kept = np.union1d(kept, np.arange(_TUNING_AREAS // 2))
    journal.note(
        "The decomposition's models are compared, and ρ is fitted, on {count:,} of the areas.",
        count=len(kept),
    )
    return replace(
        regression,
        births=regression.births[kept],
        exposure=regression.exposure[kept],
        regressors=regression.regressors[kept],
        network=Network(links[kept][:, kept]),
    )


def fit_models(plain: Regression, is_spatial: bool, needed: str) -> Fits:
    """The plain model and, if wanted, the spatial ones. Only the ``needed`` one's failure is a refusal."""
    regression = _patches(plain) if is_spatial and len(plain.births) > _TUNING_AREAS else plain
    summits = {"plain": climb(regression, np.array([_FIRST_LOG_SD]), regression.start())}
    point = np.r_[summits["plain"].point, _FIRST_ARTANH_RHO]
    log_tfr = summits["plain"].posterior.log_tfr
    spatial_models = [model for model in _EXTRA_PARAMETERS if model != "plain"]
    for model in spatial_models if is_spatial else []:
        try:
            summits[model] = climb(replace(regression, model=model), point, log_tfr)
            point = summits[model].point
        except ModelError as error:
            if model == needed:
                raise
            journal.warn("The spatial model {model} is left out. {error}", model=model, error=error)
    return Fits(regression, summits)
