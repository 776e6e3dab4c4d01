"""What ``fertility.regress`` returns, under the names that statsmodels uses."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from geofert.messages import InputError, Message
from geofert.table.results import Result, Summary, printed, probability_text, statistics_rows


@dataclass(frozen=True, repr=False)
class Regression(Result):
    """A regression on counts with spatial residuals.

    Attributes
    ----------
    params : pandas.Series
        On the log scale, and per unit of each term. In a panel, each year after the first has a level.
    df : pandas.Series
        Each term's degrees of freedom. A covariate with a broad spatial pattern has few.
    nobs : int
        The rows that were fitted.
    variances : pandas.DataFrame
        The parameters of the residuals, with their 95% intervals.
    frame : GeoDataFrame
        The caller's frame with ``predicted_rate``, and ``unexplained`` with its interval.
    """

    params: pd.Series
    df: pd.Series
    nobs: int
    variances: pd.DataFrame
    frame: pd.DataFrame
    _covariance: pd.DataFrame
    _units: pd.Series  # each term's SD, or 1 for a category's
    _title: str

    def cov_params(self) -> pd.DataFrame:
        """The covariance of ``params``."""
        return self._covariance.copy()

    @property
    def bse(self) -> pd.Series:
        """The standard errors of ``params``."""
        return pd.Series(np.sqrt(np.diag(self._covariance)), self.params.index)

    @property
    def tvalues(self) -> pd.Series:
        """``params`` over their standard errors."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided, from Student's distribution with ``df`` degrees of freedom."""
        return 2 * stdtr(self.df, -self.tvalues.abs())

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The lower and upper limits of ``params`` at the level 1 − alpha, in the columns 0 and 1."""
        if not 0 < alpha < 1:
            raise InputError("alpha must lie between 0 and 1. Give 0.05 for a 95% interval.")
        margin = stdtrit(self.df, 1 - alpha / 2) * self.bse
        return pd.DataFrame({0: self.params - margin, 1: self.params + margin})

    def rate_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """The ``rate_ratio`` for one unit of each term, with its ``lower`` and ``upper`` limits."""
        logs = pd.concat([self.params, self.conf_int(alpha)], axis=1).drop("Intercept")
        return logs.set_axis(["rate_ratio", "lower", "upper"], axis=1).apply(np.exp)

    def statistics(self) -> pd.DataFrame:
        """The rows for the ``statistics`` table: the models ``regression`` and ``regression_residuals``."""
        limits = self.conf_int()
        terms = {"estimate": self.params, "std_error": self.bse, "p_value": self.pvalues}
        rows = statistics_rows("regression", pd.DataFrame(terms | {"lower": limits[0], "upper": limits[1]}))
        return pd.concat([rows, statistics_rows("regression_residuals", self.variances)], ignore_index=True)

    def summary(self) -> Summary:
        """The slopes, and the rate ratios for a step of one SD, which do not depend on a term's units."""
        ratios = np.exp(pd.concat([self.params, self.conf_int()], axis=1).mul(self._units, axis=0))
        table = pd.DataFrame(
            {
                "coef": self.params.map("{:#.3g}".format),
                "std_error": self.bse.map("{:#.2g}".format),
                "p_value": self.pvalues.map(probability_text),
                "step": self._units.map("{:.3g}".format, na_action="ignore"),
                "rate_ratio": [
                    "" if np.isnan(ratio) else f"{ratio:.3f} ({lower:.3f}–{upper:.3f})"
                    for ratio, lower, upper in ratios.to_numpy()
                ],
            }
        )
        reading = Message(
            "Each rate ratio, with its 95% interval, is for the step shown: one SD, or 1 for a category. "
            "It is an association between areas, and no proof of a cause."
        )
        return Summary(self._title, printed(table, own=table.index.drop("Intercept")), reading)
