"""Each area's effects under a model of the births: quantum and timing, and every effect's interval.

The symbols are those of :mod:`.counts` and :mod:`.poisson`.

**Quantum in the plain model.** The births are linearised at the posterior mean, into the working response

    y* = ŷ + (B − μ) / μ,    with the variance σ² + 1/μ.

Unlike ŷ it is not shrunk. Weighted least squares of y* on x gives the model's β, so the two stages of
:mod:`.instruments` can follow, and give β_IV.

**Quantum in a spatial model** comes from a control function: ψ is held, and the first stage's residual is
added as a regressor, which gives β_IV and θ_IV.

In both, the *shift* β_IV − β is independent of β, with the variance var(β_IV) − var(β), as in Hausman's test.

**Intervals.** y, the coefficients and the shifts are drawn at each of a few values of ψ, and each draw is
split as in :mod:`.effects`. An effect's interval is its value at the posterior mean ± 1.96 times the draws'
root mean square distance from that, in logs. A class's probability is the share of draws that are in it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from geofert.decomposition.effects import CLASSES, Slopes, class_places, split_effects
from geofert.decomposition.instruments import (
    LeastSquares,
    allow_split,
    diagnose,
    fit_slopes,
    too_vague,
    two_stage_slope,
)
from geofert.decomposition.poisson import Optimum, PoissonModel, Posterior
from geofert.table.results import NORMAL_QUANTILE

_DRAWS = 2_000
_MOST_CELLS = 2e7  # areas times draws; a very large map gets fewer draws
_FEWEST_DRAWS = 200


def draws_for(areas: int) -> int:
    """How many draws the intervals of so many areas rest on."""
    return int(np.clip(_MOST_CELLS // areas, _FEWEST_DRAWS, _DRAWS))


class Normal(NamedTuple):
    """A multivariate normal distribution. A missing mean stands for one that is not known."""

    mean: np.ndarray
    covariance: np.ndarray

    def draw(self, random: np.random.Generator | None, count: int) -> np.ndarray:
        """A column for each draw; without a generator, the mean."""
        if random is None or np.isnan(self.mean).any():
            return self.mean[:, None]
        eigenvalues, eigenvectors = np.linalg.eigh(self.covariance)
        root = eigenvectors * np.sqrt(np.maximum(eigenvalues, 0))
        return self.mean[:, None] + root @ random.standard_normal((len(self.mean), count))


_NO_SPLIT = Normal(np.full(2, np.nan), np.zeros((2, 2)))


class PlainFit(NamedTuple):
    """The model without neighbours, and its two stages, with errors that allow for spatial correlation."""

    params: Normal  # m and β
    rsquared: float
    instrument: str
    iv_tables: dict[str, pd.DataFrame]
    iv_warning: str | None


def fit_plain(
    model: PoissonModel, psi: np.ndarray, logs: pd.DataFrame, clustered: LeastSquares, instrument: str
) -> PlainFit:
    """The plain model at its best ψ, and two stages on its working response."""
    mean = model.at_mean(psi, model.start())
    mu = mean.information
    logs = logs.assign(tfr=mean.log_tfr + (model.births - mu) / mu)
    fits = replace(clustered, weights=pd.Series(1 / (mean.sd**2 + 1 / mu), logs.index))
    tables, iv_warning = fit_slopes(logs, fits, fits, instrument)
    del tables["ols"]
    cov_params = fits.ols(logs["tfr"], logs[["married"]]).cov_params().to_numpy()
    _, beta = mean.params
    iv_warning = iv_warning or too_vague(tables, beta, instrument)
    explained = beta**2 * logs["married"].var()
    rsquared = explained / (explained + mean.sd**2)
    return PlainFit(Normal(mean.params, cov_params), rsquared, instrument, tables, iv_warning)


def slopes_of(model: PoissonModel, posterior: Posterior) -> Normal:
    """The posterior of β and θ, which are linear in the params."""
    to_slopes = np.array(model.slopes(np.eye(len(posterior.params)), posterior.rho))
    return Normal(to_slopes @ posterior.params, to_slopes @ posterior.cov_params @ to_slopes.T)


def quantum_shifts(
    plain: PlainFit, model: PoissonModel, mean: Posterior, logs: pd.DataFrame, insist: bool
) -> tuple[Normal, Normal]:
    """What the instrument adds to β and θ in the plain model and in this one; unknown if not credible."""
    if not allow_split(plain.iv_warning, insist and "iv" in plain.iv_tables):
        return _NO_SPLIT, _NO_SPLIT
    shift = two_stage_slope(plain.iv_tables) - plain.params.mean[1]
    variance = plain.iv_tables["iv"].loc["married", "std_error"] ** 2 - plain.params.covariance[1, 1]
    plain_shift = Normal(np.array([shift, 0]), np.diag([variance, 0]))  # the plain model has no θ to shift
    if model.name == "plain":
        return plain_shift, plain_shift

    z = logs["instrument"].fillna(logs["instrument"].mean())
    residual = LeastSquares().ols(logs["married"], z.to_frame()).resid
    controlled = replace(model, regressors=np.c_[logs["married"], residual])
    quantum = slopes_of(controlled, controlled.at_mode(mean.psi, mean.log_tfr, mean.offset))
    marriage = slopes_of(model, mean)
    spatial_shift = Normal(quantum.mean - marriage.mean, quantum.covariance - marriage.covariance)
    # The instrument's strength has been judged in the plain model.
    iv_warning = diagnose(marriage.mean[0], quantum.mean[0], np.inf, plain.instrument)
    is_split = plain.iv_warning or allow_split(iv_warning, insist, is_spatial=True)
    return plain_shift, spatial_shift if is_split else _NO_SPLIT


class Effects(NamedTuple):
    """The model that gives the TFR, and what else its effects need."""

    model: PoissonModel
    plain_params: Normal
    plain_shift: Normal
    spatial_shift: Normal

    def in_logs(
        self, posterior: Posterior, random: np.random.Generator | None = None, count: int = 1
    ) -> dict[str, np.ndarray]:
        """Every factor's log, by area and draw; without a generator, at the posterior's centre."""
        centre = posterior.log_tfr[:, None], posterior.params[:, None]
        y, params = posterior.draw(random, count) if random else centre
        x = self.model.regressors[:, 0]

        level, beta = params if self.model.name == "plain" else self.plain_params.draw(random, count)
        marriage = beta * x[:, None]
        shift, _ = self.plain_shift.draw(random, count)
        timing = -shift * x[:, None]
        marital = y - level - marriage
        plain = {"marriage": marriage, "quantum": marriage - timing, "timing": timing, "marital": marital}

        slopes = self.model.slopes(params, posterior.rho)
        quantum = Slopes(*(np.array(slopes) + self.spatial_shift.draw(random, count)))
        spatial_level, *_ = params
        spatial = split_effects(y - spatial_level, x, self.model.network, posterior.rho, slopes, quantum)
        return {"tfr": y, **plain, **spatial}


def _classes(effects: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Each class's place in A to D, by the plain effects and by the spatial ones."""
    marriage = effects["marriage_own"] + effects["marriage_neighbours"]
    marital = effects["marital_own"] + effects["marital_neighbours"]
    return {
        "class": class_places(effects["marriage"] > 0, effects["marital"] > 0),
        "class_spatial": class_places(marriage > 0, marital > 0),
    }


def with_intervals(effects: Effects, optimum: Optimum, mean: Posterior, seed: int) -> pd.DataFrame:
    """The effects at the posterior mean, their 95% intervals, and each class with its probability."""
    estimates = effects.in_logs(mean)
    classes = _classes(estimates)
    random = np.random.default_rng(seed)
    points = optimum.sigma_points()
    draws = draws_for(len(mean.log_tfr))
    variances = dict.fromkeys(estimates, 0.0)
    agreement = dict.fromkeys(classes, 0.0)
    for psi in points:
        posterior = effects.model.at_mode(psi, mean.log_tfr, mean.offset)
        drawn = effects.in_logs(posterior, random, draws // len(points))
        for name, values in drawn.items():
            variances[name] += ((values - estimates[name]) ** 2).mean(axis=1) / len(points)
        for name, places in _classes(drawn).items():
            agreement[name] += (places == classes[name]).mean(axis=1) / len(points)

    columns = {}
    for name, values in estimates.items():
        margin = NORMAL_QUANTILE * np.sqrt(variances[name])
        columns[name] = np.exp(values[:, 0])
        columns[f"{name}_lo"] = np.exp(values[:, 0] - margin)
        columns[f"{name}_hi"] = np.exp(values[:, 0] + margin)
    for name, places in classes.items():
        columns[name] = CLASSES[places[:, 0]]
        columns[f"{name}_probability"] = agreement[name]
    return pd.DataFrame(columns)
