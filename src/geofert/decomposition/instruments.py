"""Least squares in one and two stages, and whether an instrument can be believed."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from geofert.messages import Message, ModelError, Topic, journal, listing
from geofert.spatial.inputs import aligned, one_column
from geofert.table.columns import regions_of

if TYPE_CHECKING:
    from geofert.spatial.inputs import Values

_FEWEST_CLUSTERS = 8
_WEAK_F = 10


@dataclass(frozen=True)
class Regressions:
    """Fits that share a kind of standard error: classic, robust (HC1), or clustered by ``groups``.

    With ``weights`` they are weighted least squares.
    """

    errors: str = "classic"
    groups: pd.Series = field(default_factory=pd.Series, repr=False)
    weights: pd.Series | None = field(default=None, repr=False)

    def ols(self, outcome: pd.Series, regressors: pd.DataFrame) -> Any:
        """A statsmodels result, with an intercept."""
        from statsmodels.regression.linear_model import OLS, WLS

        design = regressors.assign(intercept=1.0)[["intercept", *regressors]]
        if np.linalg.matrix_rank(design.to_numpy(), rtol=1e-10) < design.shape[1]:
            raise ModelError(
                "{regressors} is the same in every area, so it can explain nothing.",
                regressors=listing(regressors),
            )
        if self.weights is None:
            model = OLS(outcome, design)
        else:
            model = WLS(outcome, design, self.weights[outcome.index])
        if self.errors != "cluster":
            return model.fit(cov_type="HC1" if self.errors == "robust" else "nonrobust", use_t=True)
        groups = self.groups.loc[outcome.index]
        if groups.nunique() < 2:
            raise ModelError("Clustered standard errors need at least two regions. Use robust ones.")
        return model.fit(cov_type="cluster", cov_kwds={"groups": groups.to_numpy()}, use_t=True)

    def two_stage(self, outcome: pd.Series, regressors: pd.DataFrame, instruments: pd.DataFrame) -> Any:
        """Two-stage least squares, with standard errors from the structural residuals."""
        predicted = regressors.apply(lambda column: self.ols(column, instruments).fittedvalues)
        slopes = self.ols(outcome, predicted).params[regressors.columns]
        # This outcome has the same coefficients on the predictions, and the structural residuals.
        return self.ols(outcome - (regressors - predicted) @ slopes, predicted)

    def wu_hausman(self, outcome: pd.Series, regressor: pd.Series, instrument: pd.Series) -> dict[str, float]:
        """The F statistic and p-value of the test that least squares and two stages agree."""
        left = self.ols(regressor, instrument.to_frame()).resid
        fit = self.ols(outcome, pd.DataFrame({"regressor": regressor, "left": left}))
        return {"estimate": float(fit.tvalues["left"] ** 2), "p_value": float(fit.pvalues["left"])}

    def anderson_rubin(
        self, outcome: pd.Series, regressor: pd.Series, instrument: pd.Series
    ) -> dict[str, float]:
        """The slopes b at which the instrument does not predict y − bx: a 95% interval even if it is weak."""

        def on_instrument(values: pd.Series) -> pd.Series:
            return coefficient_table(self.ols(values, instrument.to_frame("z"))).loc["z"]

        of_y = on_instrument(outcome)
        of_x = on_instrument(regressor)
        of_sum = on_instrument(outcome + regressor)
        var_y = of_y["std_error"] ** 2
        var_x = of_x["std_error"] ** 2
        covariance = (of_sum["std_error"] ** 2 - var_x - var_y) / 2
        critical = (of_x["upper"] - of_x["estimate"]) ** 2 / var_x

        # The limits are the roots of square·b² − 2·cross·b + constant.
        square = of_x["estimate"] ** 2 - critical * var_x
        cross = of_x["estimate"] * of_y["estimate"] - critical * covariance
        constant = of_y["estimate"] ** 2 - critical * var_y
        if square <= 0:
            return {"lower": -math.inf, "upper": math.inf}
        middle = cross / square
        margin = math.sqrt(max(middle**2 - constant / square, 0))
        return {"lower": middle - margin, "upper": middle + margin}


def clusters_of(table: pd.DataFrame, groups: Values | None) -> Regressions:
    """Fits whose errors allow for correlation within groups, by default the regions, if there are enough."""
    if groups is None:
        numbered = regions_of(table)
    else:
        labels = aligned(one_column(groups, table.index, "groups"), table.index, "groups")
        numbered = pd.factorize(labels, use_na_sentinel=False)[0]
    errors = "cluster" if len(np.unique(numbered)) >= _FEWEST_CLUSTERS else "robust"
    return Regressions(errors, pd.Series(numbered, table.index))


def _centred_basis(columns: pd.DataFrame) -> np.ndarray:
    centred = columns - columns.mean()
    basis, _ = np.linalg.qr(centred.to_numpy())
    return basis


def cragg_donald(regressors: pd.DataFrame, instruments: pd.DataFrame) -> float:
    """The first-stage F for several regressors: that of the mix of them which is predicted worst."""
    overlap = _centred_basis(regressors).T @ _centred_basis(instruments)
    canonical_correlations = np.linalg.svd(overlap, compute_uv=False)
    weakest_r2 = canonical_correlations.min() ** 2
    count = instruments.shape[1]
    freedom = len(regressors) - count - 1
    return float(freedom / count * weakest_r2 / max(1 - weakest_r2, 1e-12))


def coefficient_table(fit: Any) -> pd.DataFrame:
    """A statsmodels result as the paper prints it."""
    table = pd.DataFrame(
        {"estimate": fit.params, "std_error": fit.bse, "t": fit.tvalues, "p_value": fit.pvalues}
    )
    return table.join(fit.conf_int().set_axis(["lower", "upper"], axis=1)).rename_axis("term")


def doubt(beta: float, beta_iv: float, first_stage_f: float, instrument: str) -> str | None:
    """In plain words, why the split into quantum and timing cannot be believed; None if it can."""
    reasons = [_wrong_slope(beta, beta_iv, instrument)]
    if not first_stage_f >= _WEAK_F:
        weakness = f"allowing for spatial correlation, F is {first_stage_f:.1f}, under {_WEAK_F}"
        reasons.insert(0, f"{instrument} says too little about marriage ({weakness})")
    return "; and ".join(filter(None, reasons)) or None


def _wrong_slope(beta: float, beta_iv: float, instrument: str) -> str | None:
    if np.isnan(beta_iv) or min(0, beta) <= beta_iv <= max(0, beta):
        return None
    if beta_iv < 0 < beta:
        verdict = "more women marrying would mean fewer children"
    elif beta_iv * beta < 0:
        verdict = "marrying at all works against the overall effect of marriage"
    else:
        verdict = "marrying at all matters more than marriage as a whole"
    return Message(
        "judged by {instrument}, {verdict}, which makes no sense (the slope is {beta_iv:.2f}, outside 0 "
        "to {beta:.2f}). Most likely {instrument} is tied to fertility in other ways too, such as local jobs",
        instrument=instrument,
        verdict=verdict,
        beta_iv=beta_iv,
        beta=beta,
    )


def warn_of_doubt(reason: str, *, is_shown: bool, scope: str = "") -> None:
    """Tell a planner what cannot be believed, why, and what still can."""
    outcome = (
        "They are shown only because you insisted; do not publish them" if is_shown else "They are left empty"
    )
    journal.warn(
        "{scope}The effects of how many women marry (quantum) and how early (timing) are not credible: "
        "{reason}. {outcome}, as is anything built on them. "
        "The effects of marriage as a whole and of marital fertility are not affected.",
        Topic.DECOMPOSITION,
        scope=scope,
        reason=reason,
        outcome=outcome,
    )
