"""Least squares in one and two stages, and whether an instrument can be believed."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from geofert.errors import ModelError, listing

_WEAK_F = 10


@dataclass(frozen=True)
class Regressions:
    """Fits that share a kind of standard error: classic, robust (HC1), or clustered by ``groups``."""

    errors: str
    groups: pd.Series

    def ols(self, outcome: pd.Series, regressors: pd.DataFrame) -> Any:
        """A statsmodels result, with an intercept."""
        from statsmodels.regression.linear_model import OLS

        design = regressors.assign(intercept=1.0)[["intercept", *regressors]]
        if np.linalg.matrix_rank(design.to_numpy(), rtol=1e-10) < design.shape[1]:
            raise ModelError(f"{listing(regressors)} is the same in every area, so it can explain nothing.")
        if self.errors != "cluster":
            return OLS(outcome, design).fit(
                cov_type="HC1" if self.errors == "robust" else "nonrobust", use_t=True
            )
        groups = self.groups[outcome.index]
        if groups.nunique() < 2:
            raise ModelError("Clustered standard errors need at least two regions. Use robust ones.")
        return OLS(outcome, design).fit(
            cov_type="cluster", cov_kwds={"groups": groups.to_numpy()}, use_t=True
        )

    def two_stage(self, outcome: pd.Series, regressors: pd.DataFrame, instruments: pd.DataFrame) -> Any:
        """Two-stage least squares, with standard errors from the structural residuals."""
        predicted = regressors.apply(lambda column: self.ols(column, instruments).fittedvalues)
        slopes = self.ols(outcome, predicted).params[regressors.columns]
        # This outcome has the same coefficients on the predictions, and the structural residuals.
        return self.ols(outcome - (regressors - predicted) @ slopes, predicted)

    def wu_hausman(
        self, outcome: pd.Series, regressor: pd.Series, instrument: pd.Series
    ) -> tuple[float, float]:
        """The F statistic and p-value of the test that least squares and two stages agree."""
        left = self.ols(regressor, instrument.to_frame()).resid
        fit = self.ols(outcome, pd.DataFrame({"regressor": regressor, "left": left}))
        return float(fit.tvalues["left"] ** 2), float(fit.pvalues["left"])

    def anderson_rubin(
        self, outcome: pd.Series, regressor: pd.Series, instrument: pd.Series
    ) -> tuple[float, float]:
        """The slopes b at which the instrument does not predict y − bx: a 95% interval even if it is weak."""
        fits = [
            self.ols(values, instrument.to_frame()) for values in (outcome, regressor, outcome + regressor)
        ]
        (of_y, of_x, _), (var_y, var_x, var_sum) = zip(
            *((fit.params.iloc[1], fit.bse.iloc[1] ** 2) for fit in fits), strict=True
        )
        critical = (fits[1].conf_int().iloc[1, 1] - of_x) ** 2 / var_x
        square = of_x**2 - critical * var_x
        if square <= 0:
            return -math.inf, math.inf
        middle = (of_x * of_y - critical * (var_sum - var_x - var_y) / 2) / square
        margin = math.sqrt(max(middle**2 - (of_y**2 - critical * var_y) / square, 0))
        return middle - margin, middle + margin


def cragg_donald(regressors: pd.DataFrame, instruments: pd.DataFrame) -> float:
    """The first-stage F for several regressors: that of the mix of them which is predicted worst."""
    bases = (np.linalg.qr((part - part.mean()).to_numpy())[0] for part in (regressors, instruments))
    weakest = np.linalg.svd(next(bases).T @ next(bases), compute_uv=False).min() ** 2
    count = instruments.shape[1]
    return float((len(regressors) - count - 1) / count * weakest / max(1 - weakest, 1e-12))


def coefficient_table(fit: Any) -> pd.DataFrame:
    """A statsmodels result as the paper prints it."""
    table = pd.DataFrame(
        {"estimate": fit.params, "std_error": fit.bse, "t": fit.tvalues, "p_value": fit.pvalues}
    )
    return table.join(fit.conf_int().set_axis(["lower", "upper"], axis=1)).rename_axis("term")


def doubt(beta: float, beta_iv: float, first_stage_f: float, instrument: str) -> str | None:
    """In plain words, why the split into quantum and timing cannot be believed; None if it can."""
    if not first_stage_f >= _WEAK_F:
        return f"{instrument} says too little about marriage (F is {first_stage_f:.1f}, under {_WEAK_F})"
    if min(0, beta) <= beta_iv <= max(0, beta):
        return None
    verdict = (
        "marrying at all works against the overall effect of marriage, which makes no sense"
        if beta_iv * beta < 0
        else "marrying at all matters more than marriage as a whole, which makes no sense"
    )
    if beta_iv < 0 < beta:
        verdict = "more women marrying would mean fewer children, which makes no sense"
    return (
        f"judged by {instrument}, {verdict} (the slope is {beta_iv:.2f}, outside 0 to {beta:.2f}). "
        f"Most likely {instrument} is tied to fertility in other ways too, such as local jobs"
    )
