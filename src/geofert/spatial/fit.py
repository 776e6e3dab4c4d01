"""A fitted spatial regression, and its impacts (LeSage and Pace 2009).

With S = (I − ρW)⁻¹, a regressor acts on the outcome through K = S (βI + θW). As S = I + ρSW, over n areas

    direct = tr(K) / n = β + (βρ + θ) tr(SW) / n
    total = (β + θ) / (1 − ρ)

and the indirect impact is their difference. The delta method needs d tr(SW) / dρ = tr(SWSW).
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from geofert.messages import InputError, Message, label, listing
from geofert.spatial.multiplier import Multiplier
from geofert.table.alignment import area_ids, in_order_of
from geofert.table.results import Result, Summary, normal_table, printed, statistics_rows


@dataclass(frozen=True, repr=False)
class SpatialFit(Result):
    """A fitted spatial regression.

    Attributes
    ----------
    model : {"lag", "durbin", "error", "lag_2sls"}
    params : pandas.Series
        ``intercept``, the regressors, a Durbin model's ``lag_<regressor>``, and ``rho`` or ``lambda``.
    covariance : pandas.DataFrame
        Of ``params``.
    log_likelihood : float
        NaN for two-stage least squares.
    frame : pandas.DataFrame
        The ``residual`` ε of each area that took part, in the caller's order.
    multiplier : Multiplier
        The weights W and (I − ρW)⁻¹, in the order of ``frame``.
    """

    model: str
    params: pd.Series
    covariance: pd.DataFrame
    log_likelihood: float
    frame: pd.DataFrame
    multiplier: Multiplier

    @property
    def bse(self) -> pd.Series:
        """The standard errors of ``params``."""
        return pd.Series(np.sqrt(np.diag(self.covariance)), self.params.index)

    @property
    def aic(self) -> float:
        """Akaike's criterion, counting the residual variance as a parameter, as R does."""
        return 2 * (len(self.params) + 1 - self.log_likelihood)

    @property
    def _regressors(self) -> list[str]:
        """The caller's own terms. They stand between the intercept and the spatial terms."""
        terms = list(self.params.index[1:-1])
        return terms[: len(terms) // 2] if self.model == "durbin" else terms

    def conf_int(self) -> pd.DataFrame:
        """95% intervals of ``params`` under normality.

        Returns
        -------
        pandas.DataFrame
            ``lower`` and ``upper`` for each term.
        """
        return normal_table(self.params, self.bse)[["lower", "upper"]]

    def impacts(self, regressor: str) -> pd.DataFrame:
        """LeSage and Pace's (2009) impacts, with intervals by the delta method.

        With K = (I − ρW)⁻¹(βI + θW), the direct impact is the mean of K's diagonal and the total
        (β + θ) / (1 − ρ). In the error model both are β.

        Parameters
        ----------
        regressor : str
            The name of one of the regressors that were given.

        Returns
        -------
        pandas.DataFrame
            The rows ``direct``, ``indirect`` and ``total``.
        """
        if regressor not in self._regressors:
            raise InputError(
                "{name!r} is not a regressor of this model. Choose one of: {names}.",
                name=regressor,
                names=listing(self._regressors),
            )
        term_of = {"beta": regressor}
        if self.model == "durbin":
            term_of["theta"] = f"lag_{regressor}"
        if self.model != "error":
            term_of["rho"] = "rho"
        estimates = {symbol: self.params.loc[term] for symbol, term in term_of.items()}
        beta = estimates["beta"]
        theta = estimates.get("theta", 0.0)
        rho = estimates.get("rho", 0.0)

        mean_sw, mean_swsw = np.divide(self.multiplier.traces(rho), len(self.frame))
        feedback = beta * rho + theta
        direct = beta + feedback * mean_sw
        total = (beta + theta) / (1 - rho)
        impacts = pd.Series({"direct": direct, "indirect": total - direct, "total": total})

        by_rho = beta * mean_sw + feedback * mean_swsw
        of_direct = pd.Series({"beta": 1 + rho * mean_sw, "theta": mean_sw, "rho": by_rho})
        of_total = pd.Series({"beta": 1, "theta": 1, "rho": total}) / (1 - rho)
        gradients = pd.DataFrame([of_direct, of_total - of_direct, of_total])[list(term_of)].to_numpy()
        terms = list(term_of.values())
        covariance = self.covariance.loc[terms, terms].to_numpy()
        return normal_table(impacts, np.sqrt(np.diag(gradients @ covariance @ gradients.T)))

    def statistics(self) -> pd.DataFrame:
        """The rows for the ``statistics`` table.

        Returns
        -------
        pandas.DataFrame
            One for each term, then the log-likelihood and AIC.
        """
        fit = pd.Series({"log_likelihood": self.log_likelihood, "aic": self.aic}, name="estimate").dropna()
        return statistics_rows(self.model, pd.concat([normal_table(self.params, self.bse), fit.to_frame()]))

    def summary(self) -> Summary:
        """The table of coefficients.

        Returns
        -------
        str
        """
        table = self.statistics().drop(columns="model").set_index("term")
        title = Message(
            "Spatial model ({model}) on {count:,} areas", model=label(self.model), count=len(self.frame)
        )
        return Summary(title, printed(table, own=self._regressors))


def fit_in_order_of(fit: SpatialFit, index: pd.Index) -> SpatialFit:
    """A fit by id, with its residuals and its multiplier in the order of the caller's index."""
    frame = in_order_of(fit.frame, index)
    positions = fit.frame.index.get_indexer(area_ids(frame.index))
    is_same_order = (np.diff(positions) > 0).all()
    multiplier = fit.multiplier if is_same_order else fit.multiplier.reordered(positions)
    return replace(fit, frame=frame, multiplier=multiplier)
