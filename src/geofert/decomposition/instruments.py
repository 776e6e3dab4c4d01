"""Least squares in one and two stages, and whether an instrument can be believed."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from geofert.decomposition.completed import weighted_mean
from geofert.decomposition.variables import clipped
from geofert.messages import InputError, Message, ModelError, Topic, journal, listing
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


FIRST_STAGE_ROWS = ["intercept", "f", "f_spatial"]
_FEWEST_AREAS = 10


def log_instrument(values: pd.Series, women: pd.Series, clip: float | None) -> pd.Series:
    """The log of the clipped values over their mean, weighted by women where their numbers are known."""
    if values.isna().all():
        return values
    if values.isna().any():
        journal.warn(
            "The instrument is missing, so the two stages leave out {areas}.",
            areas=listing(values.index[values.isna()]),
        )
    kept = clipped(values, clip)
    if (kept <= 0).any():
        journal.note("The instrument is not positive everywhere, so it is used without logarithms.")
        return kept
    # The centre moves only the first stage's intercept, so any mean will do.
    centre = weighted_mean(values, women)
    return np.log(kept / (centre if centre > 0 else kept.mean()))


def _table(fit: object, **further_rows: dict[str, float]) -> pd.DataFrame:
    return pd.concat([coefficient_table(fit), pd.DataFrame(further_rows).T]).rename_axis("term")


def require_variation(logs: pd.DataFrame) -> None:
    if len(logs) < _FEWEST_AREAS:
        raise ModelError(
            "Only {count} areas can be decomposed ({areas}), and a fit needs {fewest_areas}. "
            "Add areas, or apply the published 2015 coefficients (--published).",
            count=len(logs),
            areas=listing(logs.index),
            fewest_areas=_FEWEST_AREAS,
        )
    if logs["married"].std() < 1e-9:
        raise ModelError(
            "The proportion married is the same in every area ({areas}), so it can explain nothing.",
            areas=listing(logs.index),
        )


def fit_slopes(
    logs: pd.DataFrame, fits: Regressions, clustered: Regressions, instrument: str
) -> tuple[dict[str, pd.DataFrame], str | None]:
    """The tables that can be fitted, and why the instrument is not credible if it is not.

    Whatever errors the tables have, it is judged by the ``clustered`` ones.
    """
    if instrument in FIRST_STAGE_ROWS:
        raise InputError(
            "The first stage has its own row {instrument!r}. Rename the instrument.", instrument=instrument
        )
    require_variation(logs)
    ols = fits.ols(logs["tfr"], logs[["married"]])
    tables = {"ols": _table(ols, adjusted_r2={"estimate": ols.rsquared_adj}, n={"estimate": len(logs)})}

    known = logs.dropna()
    if len(known) < _FEWEST_AREAS or known["instrument"].std() < 1e-9:
        return tables, Message(
            "they need an instrument, and {instrument} is missing or the same in every area",
            instrument=instrument,
        )
    y = known["tfr"]
    x = known["married"]
    z = known["instrument"].rename(instrument)

    first = fits.ols(x, z.to_frame())
    if first.rsquared > 1 - 1e-9:
        return tables, Message("{instrument} only repeats the proportion married", instrument=instrument)
    judged = clustered.ols(x, z.to_frame())
    first_stage_f = float(judged.tvalues[instrument] ** 2)
    tables["first_stage"] = _table(
        first,
        f={"estimate": first.tvalues[instrument] ** 2, "p_value": first.pvalues[instrument]},
        f_spatial={"estimate": first_stage_f, "p_value": judged.pvalues[instrument]},
    )

    second = fits.two_stage(y, x.to_frame(), z.to_frame())
    tables["iv"] = _table(
        second, anderson_rubin=fits.anderson_rubin(y, x, z), wu_hausman=fits.wu_hausman(y, x, z)
    )
    return tables, doubt(ols.params["married"], second.params["married"], first_stage_f, instrument)
