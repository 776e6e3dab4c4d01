"""The instrument in a model of the births: how much of marriage is quantum, and whether to believe it."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from geofert.decomposition.draws import NO_SPLIT, Normal
from geofert.decomposition.effects import Slopes
from geofert.decomposition.instruments import Regressions, doubt, warn_of_doubt
from geofert.decomposition.poisson import Posterior, Regression, Summit, rho_and_sd
from geofert.decomposition.slopes import fit_slopes
from geofert.messages import Message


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
