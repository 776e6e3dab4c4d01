"""Each area's effects under a model of the births."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from geofert.decomposition.effects import CLASSES, Slopes, class_places, split_effects
from geofert.decomposition.instruments import Regressions, doubt, fit_slopes, warn_of_doubt
from geofert.decomposition.poisson import Posterior, Regression, Summit, rho_and_sd
from geofert.messages import Message
from geofert.table.results import NORMAL_QUANTILE

_DRAWS = 2_000
_MOST_CELLS = 2e7  # areas times draws; a very large map gets fewer draws
_FEWEST_DRAWS = 200


class Normal(NamedTuple):
    """A multivariate normal distribution. A missing mean stands for one that is not known."""

    mean: np.ndarray
    covariance: np.ndarray

    def draw(self, random: np.random.Generator | None, count: int) -> np.ndarray:
        """A column for each draw; without a generator, the mean."""
        if random is None or np.isnan(self.mean).any():
            return self.mean[:, None]
        strengths, directions = np.linalg.eigh(self.covariance)
        root = directions * np.sqrt(np.maximum(strengths, 0))
        return self.mean[:, None] + root @ random.standard_normal((len(self.mean), count))


NO_SPLIT = Normal(np.full(2, np.nan), np.zeros((2, 2)))


@dataclass(frozen=True)
class Explanation:
    """The model that gives the TFR, and what else the effects need.

    ``plain`` is the intercept and slope without neighbours, unless that is the model itself. Each ``shift``
    is what the instrument adds to β and θ to give those of quantum; it is independent of them (Hausman).
    """

    regression: Regression
    summit: Summit
    plain: Normal | None
    plain_shift: Normal
    spatial_shift: Normal

    def log_effects(
        self, posterior: Posterior, random: np.random.Generator | None = None, count: int = 1
    ) -> dict[str, np.ndarray]:
        """Every factor's log, by area and draw; without a generator, at the posterior's centre."""
        y = posterior.log_tfr[:, None]
        coefficients = posterior.coefficients[:, None]
        if random:
            of_y, of_coefficients = posterior.deviations(random, count)
            y = y + of_y
            coefficients = coefficients + of_coefficients
        married = self.regression.regressors[:, 0]

        level, slope = self.plain.draw(random, count) if self.plain else coefficients
        marriage = slope * married[:, None]
        shift = Slopes(*self.plain_shift.draw(random, count))
        timing = -shift.beta * married[:, None]
        plain = {
            "marriage": marriage,
            "quantum": marriage - timing,
            "timing": timing,
            "marital": y - level - marriage,
        }

        slopes = self.regression.slopes(coefficients, posterior.rho)
        quantum = Slopes(*(np.array(slopes) + self.spatial_shift.draw(random, count)))
        spatial_level, *_ = coefficients
        relative_tfr = y - spatial_level
        spatial = split_effects(
            relative_tfr, married, self.regression.network, posterior.rho, slopes, quantum
        )
        return {"tfr": y, **plain, **spatial}


def _classes(effects: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Each class's place in A to D, by the plain effects and by the spatial ones."""
    marriage = effects["marriage_own"] + effects["marriage_neighbours"]
    marital = effects["marital_own"] + effects["marital_neighbours"]
    return {
        "class": class_places(effects["marriage"] > 0, effects["marital"] > 0),
        "class_spatial": class_places(marriage > 0, marital > 0),
    }


def effects_with_intervals(
    explanation: Explanation, centre: Posterior, offset: np.ndarray, seed: int
) -> pd.DataFrame:
    """The effects at the centre, their 95% intervals, and each class with its probability."""
    effects = explanation.log_effects(centre)
    classes = _classes(effects)
    random = np.random.default_rng(seed)
    nodes = explanation.summit.nodes()
    draws = np.clip(_MOST_CELLS // len(offset), _FEWEST_DRAWS, _DRAWS)
    variances = dict.fromkeys(effects, 0.0)
    agreement = dict.fromkeys(classes, 0.0)
    for node in nodes:
        posterior = explanation.regression.posterior(node, centre.log_tfr, offset)
        drawn = explanation.log_effects(posterior, random, int(draws) // len(nodes))
        for name, values in drawn.items():
            variances[name] += ((values - effects[name]) ** 2).mean(axis=1) / len(nodes)
        for name, places in _classes(drawn).items():
            agreement[name] += (places == classes[name]).mean(axis=1) / len(nodes)

    columns = {}
    for name, values in effects.items():
        margin = NORMAL_QUANTILE * np.sqrt(variances[name])
        columns[name] = np.exp(values[:, 0])
        columns[f"{name}_lo"] = np.exp(values[:, 0] - margin)
        columns[f"{name}_hi"] = np.exp(values[:, 0] + margin)
    for name, places in classes.items():
        columns[name] = CLASSES[places[:, 0]]
        columns[f"{name}_probability"] = agreement[name]
    return pd.DataFrame(columns)


@dataclass(frozen=True)
class PlainLine:
    """The model without neighbours, and its two stages, with errors that allow for spatial correlation."""

    coefficients: Normal
    share_explained: float
    areas: int
    instrument: str
    instrument_tables: dict[str, pd.DataFrame]
    doubt: str | None

    @property
    def baseline(self) -> float:
        intercept, _ = self.coefficients.mean
        return np.exp(intercept)

    @property
    def beta(self) -> float:
        _, slope = self.coefficients.mean
        return slope

    @property
    def beta_variance(self) -> float:
        _, of_slope = np.diag(self.coefficients.covariance)
        return of_slope

    @property
    def beta_iv(self) -> float:
        if "iv" not in self.instrument_tables:
            return np.nan
        return self.instrument_tables["iv"].loc["married", "estimate"]


def plain_line(
    regression: Regression, summit: Summit, logs: pd.DataFrame, clustered: Regressions, instrument: str
) -> PlainLine:
    """Weighted least squares on the linearised births gives the model's slope, so two stages can follow."""
    posterior, _ = regression.centre(summit.point, regression.start())
    _, sd = rho_and_sd(summit.point)
    expected = posterior.expected_births
    # Unlike the posterior itself, this outcome is not shrunk.
    logs = logs.assign(tfr=posterior.log_tfr + (regression.births - expected) / expected)
    fits = replace(clustered, weights=pd.Series(1 / (sd**2 + 1 / expected), logs.index))
    tables, reason = fit_slopes(logs, fits, fits, instrument)
    del tables["ols"]
    covariance = fits.ols(logs["tfr"], logs[["married"]]).cov_params().to_numpy()
    _, beta = posterior.coefficients
    explained = beta**2 * logs["married"].var()
    return PlainLine(
        coefficients=Normal(posterior.coefficients, covariance),
        share_explained=explained / (explained + sd**2),
        areas=len(logs),
        instrument=instrument,
        instrument_tables=tables,
        doubt=reason,
    )


def _slopes(regression: Regression, posterior: Posterior) -> Normal:
    """The posterior of β and θ, which are linear in the coefficients."""
    to_slopes = np.array(regression.slopes(np.eye(len(posterior.coefficients)), posterior.rho))
    return Normal(
        to_slopes @ posterior.coefficients, to_slopes @ posterior.coefficient_covariance @ to_slopes.T
    )


def quantum_shifts(
    line: PlainLine,
    regression: Regression,
    summit: Summit,
    centre: Posterior,
    offset: np.ndarray,
    logs: pd.DataFrame,
    *,
    insist: bool,
) -> tuple[Normal, Normal]:
    """What the instrument adds to the plain slope and to the model's, or no split if it is not credible."""
    is_split = line.doubt is None or (insist and "iv" in line.instrument_tables)
    if line.doubt:
        warn_of_doubt(line.doubt, is_shown=is_split)
    if not is_split:
        return NO_SPLIT, NO_SPLIT
    iv_variance = line.instrument_tables["iv"].loc["married", "std_error"] ** 2
    # The plain model has no θ to shift.
    plain = Normal(np.array([line.beta_iv - line.beta, 0]), np.diag([iv_variance - line.beta_variance, 0]))
    if regression.model == "plain":
        return plain, plain

    # Hold ρ, and add the first stage's residual as a regressor: two stages by another route.
    instrument = logs["instrument"].fillna(logs["instrument"].mean())
    left = Regressions().ols(logs["married"], instrument.to_frame()).resid
    controlled = replace(regression, regressors=np.c_[logs["married"], left])
    of_quantum = _slopes(controlled, controlled.posterior(summit.point, centre.log_tfr, offset))
    of_marriage = _slopes(regression, centre)
    spatial = Normal(of_quantum.mean - of_marriage.mean, of_quantum.covariance - of_marriage.covariance)
    beta, beta_iv = Slopes(*of_marriage.mean).beta, Slopes(*of_quantum.mean).beta
    # The instrument's strength has been judged in the plain model.
    reason = None if line.doubt else doubt(beta, beta_iv, first_stage_f=np.inf, instrument=line.instrument)
    if reason:
        warn_of_doubt(reason, is_shown=insist, scope=Message("In the spatial model: "))
    return plain, NO_SPLIT if reason and not insist else spatial
