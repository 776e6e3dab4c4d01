"""Spatial regressions of a TFR that is seen only through births: their fit, and the choice among them.

:mod:`.counts` states the models. Each can be written as ε / σ = R f, with f = (y, m, slopes) and a sparse R:

    plain, lag    ε = (I − ρW)(y − m) − βx
    error         ε = (I − ρW)(y − m − βx)
    durbin        ε = (I − ρW)(y − m) − βx − θWx

**Laplace's approximation.** Let ψ = (ln σ, artanh ρ), and let μ = E exp(y) be the expected births. At a given
ψ, Newton's method finds the mode f̂, and the posterior is taken to be N(f̂, H⁻¹) with

    H = R'R + diag(μ, 0).

Integrating y out, at the best m and slopes, gives the log-likelihood of n areas up to a constant:

    ℓ(ψ) = Σ (B ŷ − μ) − |R f̂|² / 2 + ln |I − ρW| − n ln σ − ln |H_yy| / 2.

**ρ and σ** maximize ℓ(ψ) + ln p(ψ), by Newton's method with numerical derivatives. The inverse of the
information there is their covariance V, and with J = ∂f̂/∂ψ that of the coefficients is H⁻¹ + J V J'.

**The choice** is the model with the highest ℓ, less a penalty for each parameter beyond the plain model's.

The constants are chosen, not fitted. ``tools/benchmarks/decomposition_recovery.py`` measures how well a
simulated β and ρ are found, and the coverage of the intervals.
"""

from dataclasses import dataclass, replace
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

# Each model's parameters beyond the plain one's.
_EXTRA_PARAMETERS = {"plain": 0, "lag": 1, "error": 1, "durbin": 2}
_PENALTY = 6.63 / 2  # half the 99th percentile of χ²(1): a likelihood-ratio test at the 1% level
_SD_PRIOR_MEAN = 0.3  # of σ, in ln TFR; the prior keeps σ off zero where areas are few
_TUNING_AREAS = 5_000  # on a larger map, ψ is fitted on this many areas, in patches
_PATCHES = 8
# Where the searches start.
_STARTING_BIRTHS = 30
_STARTING_LOG_SD = np.log(0.08)
_STARTING_ARTANH_RHO = 0.4
_MOST_STEPS = 50
_DIFFERENCE = 0.03  # in ψ, for the numerical derivatives
_LONGEST_STEP = 0.7  # in ψ
_LEAST_INFORMATION = 0.5  # in any direction of ψ, so that a flat likelihood still gives a finite step


def elimination_order(links: sparse.csr_array) -> np.ndarray:
    """An order of the areas that keeps the factor sparse. H links neighbours' neighbours too."""
    reach = sparse.triu(links + links @ links, k=1)
    return sparse_order(sparse.csr_array((reach + reach.T) > 0).astype(float))


class Posterior(NamedTuple):
    """The normal approximation at one ψ."""

    psi: np.ndarray
    rho: float
    sd: float  # σ
    log_tfr: np.ndarray  # ŷ
    params: np.ndarray  # m, then the slopes
    cov_params: np.ndarray  # given ψ
    log_likelihood: float  # ℓ
    information: np.ndarray  # of the births on y, which is their variance: μ
    offset: np.ndarray | float  # added to y in μ
    whitening: sparse.csr_array  # R
    factor: Factor  # of H

    @property
    def log_posterior(self) -> float:
        """ℓ(ψ) + ln p(ψ), with the Jacobians of ln σ and artanh ρ."""
        log_prior = np.log(self.sd) - self.sd / _SD_PRIOR_MEAN + np.log1p(-(self.rho**2))
        return self.log_likelihood + float(log_prior)

    def draw(self, random: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray]:
        """y and the params, with a column for each draw. Noise of covariance H is multiplied by H⁻¹."""
        size = len(self.log_tfr)
        noise = self.whitening.T @ random.standard_normal((size, count))
        noise[:size] += np.sqrt(self.information)[:, None] * random.standard_normal((size, count))
        deviations = self.factor.solve(noise)
        return self.log_tfr[:, None] + deviations[:size], self.params[:, None] + deviations[size:]


@dataclass(frozen=True)
class PoissonModel:
    """One of the models plain, lag, error and durbin, with its data.

    The areas are in :func:`elimination_order`. The first of the ``regressors`` is marriage, x.
    """

    name: str
    births: np.ndarray
    exposure: np.ndarray
    regressors: np.ndarray
    network: Network

    def slopes(self, params: np.ndarray, rho: float) -> Slopes:
        """β and θ of marriage, from one set of params or from a column for each draw."""
        beta = params[1]
        if self.name == "durbin":
            return Slopes(beta, params[1 + self.regressors.shape[1]])
        return Slopes(beta, -rho * beta if self.name == "error" else 0 * beta)

    def _whitening(self, rho: float, sd: float) -> sparse.csr_array:
        """R."""
        size = len(self.births)
        spatial_filter = sparse.eye_array(size, format="csr")
        if self.name != "plain":
            spatial_filter = spatial_filter - rho * self.network.weights
        columns = [spatial_filter @ np.ones(size)]
        columns.append(spatial_filter @ self.regressors if self.name == "error" else self.regressors)
        if self.name == "durbin":
            columns.append(self.network.weights @ self.regressors)
        return sparse.hstack([spatial_filter, sparse.csr_array(-np.column_stack(columns))], format="csr") / sd

    def start(self) -> np.ndarray:
        """Log TFRs to search from: each area's own, with some births at the rate of all areas added."""
        level = self.births.sum() / self.exposure.sum()
        return np.log((self.births + _STARTING_BIRTHS) / (self.exposure + _STARTING_BIRTHS / level))

    def moments(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The births that y explains, and their mean and variance, which under Poisson's law are both μ."""
        mu = self.exposure * np.exp(y)
        return self.births, mu, mu

    def log_density(self, y: np.ndarray, offset: np.ndarray | float) -> float:
        """Of the births given y, up to a constant."""
        return np.sum(self.births * y - self.exposure * np.exp(y + offset))

    def at_mode(self, psi: np.ndarray, start: np.ndarray, offset: np.ndarray | float = 0.0) -> Posterior:
        """By Newton's method from the log TFRs ``start``. The plain model's ψ has no ρ."""
        sd = float(np.exp(psi[0]))
        rho = float(np.tanh(psi[1])) if len(psi) > 1 else 0.0
        whitening = self._whitening(rho, sd)
        prior_precision = whitening.T @ whitening
        size, width = whitening.shape
        padding = np.zeros(width - size)
        y = start
        for _ in range(_MOST_STEPS):
            births, mu, variance = self.moments(y + offset)
            factor = Factor.of(prior_precision + sparse.diags_array(np.r_[variance, padding]))
            mode = factor.solve(np.r_[variance * y + births - mu, padding])
            step = mode[:size] - y
            y = y + np.clip(step, -1, 1)
            if np.abs(step).max() < 1e-4:
                break
        else:
            raise ModelError("The decomposition of the births did not converge. Check for extreme counts.")

        cov_params = factor.solve(np.eye(width, width - size, -size))[size:]
        penalty = np.sum((whitening @ mode) ** 2) / 2
        # ln |H_yy|. Only y is integrated out, so that models with more slopes can be compared.
        log_det = factor.log_determinant + np.linalg.slogdet(cov_params).logabsdet
        normalization = self.network.log_determinant(rho) - size * np.log(sd) - log_det / 2
        log_likelihood = self.log_density(y, offset) - penalty + normalization
        params = mode[size:]
        return Posterior(
            psi, rho, sd, y, params, cov_params, log_likelihood, variance, offset, whitening, factor
        )

    def at_mean(self, psi: np.ndarray, start: np.ndarray) -> Posterior:
        """The mode of a Poisson posterior lies above its mean; an offset of var(y) / 2 moves it there."""
        mode = self.at_mode(psi, start)
        areas = np.arange(len(self.births))
        return self.at_mode(psi, mode.log_tfr, offset=mode.factor.inverse_at(areas, areas) / 2)


class Optimum(NamedTuple):
    """A model at the best ψ."""

    model: PoissonModel
    mode: Posterior
    cov_psi: np.ndarray  # V
    jacobian: np.ndarray  # J, for the params

    def sigma_points(self) -> np.ndarray:
        """A few values of ψ that have its posterior's mean and covariance."""
        arms = np.linalg.cholesky(len(self.cov_psi) * self.cov_psi).T
        return np.r_[self.mode.psi + arms, self.mode.psi - arms]

    def spatial_fit(self) -> SpatialFit:
        """The estimates and their covariance, as the same model has them when fitted to a given TFR."""
        model = self.model
        mean = model.at_mean(self.mode.psi, self.mode.log_tfr)
        level, *slopes = mean.params
        rho = mean.rho
        # In a lag or Durbin model the level m is c / (1 − ρ), and it is c that is reported.
        has_lag = model.name in ("lag", "durbin")
        params = {"intercept": level * (1 - rho) if has_lag else level}
        params.update(zip(["married", "lag_married"], slopes, strict=False))
        jacobian, given_psi = self.jacobian, mean.cov_params
        if model.name != "plain":
            params["rho" if has_lag else "lambda"] = rho
            jacobian = np.r_[jacobian, [[0, 1 - rho**2]]]  # ∂ρ/∂ψ
            given_psi = block_diag(given_psi, 0)
        covariance = given_psi + jacobian @ self.cov_psi @ jacobian.T
        if has_lag:
            to_intercept = np.eye(len(params))
            to_intercept[0, [0, -1]] = 1 - rho, -level  # c's derivatives by m and ρ
            covariance = to_intercept @ covariance @ to_intercept.T

        constant = np.sum(model.births * np.log(model.exposure) - gammaln(model.births + 1))
        return SpatialFit(
            model=model.name,
            params=pd.Series(params),
            covariance=pd.DataFrame(covariance, list(params), list(params)),
            log_likelihood=float(self.mode.log_likelihood + constant),
            frame=pd.DataFrame(index=np.flatnonzero(model.network.is_linked)),
            multiplier=model.network.multiplier,
        )


def _derivatives(model: PoissonModel, mode: Posterior) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By finite differences in ψ: the log posterior's gradient and Hessian, and J."""
    steps = _DIFFERENCE * np.eye(len(mode.psi))
    ups = [model.at_mode(mode.psi + step, mode.log_tfr) for step in steps]
    downs = [model.at_mode(mode.psi - step, mode.log_tfr) for step in steps]
    above = np.array([up.log_posterior for up in ups])
    below = np.array([down.log_posterior for down in downs])
    hessian = -np.diag(2 * mode.log_posterior - above - below)
    if len(steps) == 2:
        corner = model.at_mode(mode.psi + _DIFFERENCE, mode.log_tfr)
        hessian[0, 1] = hessian[1, 0] = corner.log_posterior - above[0] - above[1] + mode.log_posterior
    changes = np.column_stack([up.params - down.params for up, down in zip(ups, downs, strict=True)])
    return (above - below) / (2 * _DIFFERENCE), hessian / _DIFFERENCE**2, changes / (2 * _DIFFERENCE)


def _maximize(model: PoissonModel, psi: np.ndarray, start: np.ndarray) -> Optimum:
    """Newton's method on ψ, with steps halved as needed."""
    mode = model.at_mode(psi, start)
    for _ in range(_MOST_STEPS):
        gradient, hessian, jacobian = _derivatives(model, mode)
        eigenvalues, eigenvectors = np.linalg.eigh(-hessian)
        cov_psi = (eigenvectors / np.maximum(np.abs(eigenvalues), _LEAST_INFORMATION)) @ eigenvectors.T
        step = cov_psi @ gradient
        is_near = gradient @ step < 0.25  # within half a standard error, from where one step lands
        step *= min(1, _LONGEST_STEP / max(np.abs(step).max(), 1e-9))
        trial = model.at_mode(mode.psi + step, mode.log_tfr)
        while trial.log_posterior < mode.log_posterior and np.abs(step).max() > 1e-3:
            step /= 2
            trial = model.at_mode(mode.psi + step, mode.log_tfr)
        mode = trial
        if is_near or np.abs(step).max() <= 1e-3:
            return Optimum(model, mode, cov_psi, jacobian)
    raise ModelError(
        "The {model} model of the births did not converge. Use --spatial none.", model=model.name
    )


def _patches(model: PoissonModel) -> PoissonModel:
    """Patches spread over a large map, which are enough to settle two parameters."""
    links = model.network.links
    seeds = np.linspace(0, links.shape[0] - 1, _PATCHES, endpoint=False, dtype=int)
    grown = [breadth_first_order(links, seed, return_predecessors=False) for seed in seeds]
    kept = np.unique(np.concatenate([patch[: _TUNING_AREAS // _PATCHES] for patch in grown]))
    if len(kept) < _TUNING_AREAS / 2:  # the map is in many small pieces
        kept = np.union1d(kept, np.arange(_TUNING_AREAS // 2))
    journal.note(
        "The decomposition's models are compared, and ρ is fitted, on {count:,} of the areas.",
        count=len(kept),
    )
    network = Network(links[kept][:, kept])
    return type(model)(model.name, model.births[kept], model.exposure[kept], model.regressors[kept], network)


def fit_models(
    plain: PoissonModel, is_spatial: bool, needed: str, among: tuple[str, ...] = ("lag", "error", "durbin")
) -> dict[str, Optimum]:
    """The plain model and, if wanted, the spatial ones. Only the ``needed`` one's failure is a refusal."""
    model = _patches(plain) if is_spatial and len(plain.births) > _TUNING_AREAS else plain
    optima = {"plain": _maximize(model, np.array([_STARTING_LOG_SD]), model.start())}
    psi = np.r_[optima["plain"].mode.psi, _STARTING_ARTANH_RHO]
    for name in among if is_spatial else ():
        try:
            optima[name] = _maximize(replace(model, name=name), psi, optima["plain"].mode.log_tfr)
            psi = optima[name].mode.psi
        except ModelError as error:
            if name == needed:
                raise
            journal.warn("The spatial model {model} is left out. {error}", model=name, error=error)
    return optima


def best_model(optima: dict[str, Optimum]) -> str:
    """The simplest model that the births support."""
    return max(optima, key=lambda name: optima[name].mode.log_likelihood - _PENALTY * _EXTRA_PARAMETERS[name])
