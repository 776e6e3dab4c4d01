"""The slope of fertility on marriage in one and two stages, and whether the instrument can be believed.

These are tables 1 to 3 of Iwasawa, Suga, Kamata, Yoda and Kaneko (2022), in the symbols of :mod:`.variables`:

    ols            y = ln baseline + βx + u
    first_stage    x = π₀ + πz + e
    iv             y = c + β_IV x̂ + u', with standard errors from the residuals y − c − β_IV x

The instrument z is taken to move how many women marry, but not how early. β_IV is then the part of β that is
quantum, and β − β_IV is timing.

That split is not credible if the instrument is weak, with a first-stage F under 10 by spatially clustered
errors, or if β_IV lies outside 0…β; on births, also if most of its Anderson-Rubin interval does. The code
calls the reason ``iv_warning``, and the results show it as ``doubt``.
Passing this rule does not prove the instrument valid.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from geofert.messages import InputError, Message, ModelError, Topic, joined, journal, listing
from geofert.table.alignment import aligned
from geofert.table.columns import regions_of
from geofert.table.values import one_column

if TYPE_CHECKING:
    from geofert.table.values import Values

FIRST_STAGE_ROWS = ["intercept", "f", "f_spatial"]
_FEWEST_AREAS = 10
_FEWEST_CLUSTERS = 8  # with fewer, clustered errors are too noisy to judge by
_WEAK_F = 10  # the usual rule of thumb for a weak instrument


@dataclass(frozen=True)
class LeastSquares:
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
        weights = self.weights
        model = OLS(outcome, design) if weights is None else WLS(outcome, design, weights[outcome.index])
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
        residual = self.ols(regressor, instrument.to_frame()).resid
        fit = self.ols(outcome, pd.DataFrame({"regressor": regressor, "residual": residual}))
        return {"estimate": float(fit.tvalues["residual"] ** 2), "p_value": float(fit.pvalues["residual"])}

    def anderson_rubin(
        self, outcome: pd.Series, regressor: pd.Series, instrument: pd.Series
    ) -> dict[str, float]:
        """The slopes b at which the instrument does not predict y − bx: a 95% interval even if it is weak."""
        of_y, of_x, of_sum = (
            _table(self.ols(values, instrument.to_frame("z"))).loc["z"]
            for values in (outcome, regressor, outcome + regressor)
        )
        var_y = of_y["std_error"] ** 2
        var_x = of_x["std_error"] ** 2
        covariance = (of_sum["std_error"] ** 2 - var_x - var_y) / 2
        critical = (of_x["upper"] - of_x["estimate"]) ** 2 / var_x

        # The limits are the roots of square·b² − 2·cross·b + constant.
        square = of_x["estimate"] ** 2 - critical * var_x
        cross = of_x["estimate"] * of_y["estimate"] - critical * covariance
        constant = of_y["estimate"] ** 2 - critical * var_y
        if square <= 0:
            return {"lower": -np.inf, "upper": np.inf}
        middle = cross / square
        margin = np.sqrt(max(middle**2 - constant / square, 0))
        return {"lower": middle - margin, "upper": middle + margin}


def clusters_of(table: pd.DataFrame, groups: Values | None) -> LeastSquares:
    """Fits whose errors allow for correlation within groups, by default the regions, if there are enough."""
    if groups is None:
        numbered = regions_of(table)
    else:
        labels = aligned(one_column(groups, table.index, "groups"), table.index, "groups")
        numbered = pd.factorize(labels, use_na_sentinel=False)[0]
    errors = "cluster" if len(np.unique(numbered)) >= _FEWEST_CLUSTERS else "robust"
    return LeastSquares(errors, pd.Series(numbered, table.index))


def cragg_donald(regressors: pd.DataFrame, instruments: pd.DataFrame) -> float:
    """The first-stage F for several regressors: that of the mix of them which is predicted worst."""
    of_x, of_z = (np.linalg.qr((side - side.mean()).to_numpy()).Q for side in (regressors, instruments))
    canonical_correlations = np.linalg.svd(of_x.T @ of_z, compute_uv=False)
    weakest_r2 = canonical_correlations.min() ** 2
    count = instruments.shape[1]
    freedom = len(regressors) - count - 1
    return float(freedom / count * weakest_r2 / max(1 - weakest_r2, 1e-12))


def _table(fit: Any, **further_rows: dict[str, float]) -> pd.DataFrame:
    """A statsmodels result as the paper prints it."""
    columns = {"estimate": fit.params, "std_error": fit.bse, "t": fit.tvalues, "p_value": fit.pvalues}
    table = pd.DataFrame(columns).join(fit.conf_int().set_axis(["lower", "upper"], axis=1))
    return pd.concat([table, pd.DataFrame(further_rows).T] if further_rows else [table]).rename_axis("term")


def require_variation(logs: pd.DataFrame) -> None:
    """Refuse too few areas, or a proportion married that does not vary."""
    if len(logs) < _FEWEST_AREAS:
        raise ModelError(
            "Only {count} areas can be decomposed ({areas}), and a fit needs {fewest}. "
            "Add areas, or apply the published 2015 coefficients (--published).",
            count=len(logs),
            areas=listing(logs.index),
            fewest=_FEWEST_AREAS,
        )
    if logs["married"].std() < 1e-9:
        raise ModelError(
            "The proportion married is the same in every area ({areas}), so it can explain nothing.",
            areas=listing(logs.index),
        )


def fit_slopes(
    logs: pd.DataFrame, fits: LeastSquares, clustered: LeastSquares, instrument: str
) -> tuple[dict[str, pd.DataFrame], str | None]:
    """The tables that can be fitted, and why the instrument is not credible if it is not.

    Whatever errors the tables have, it is judged by the ``clustered`` ones.
    """
    if instrument in FIRST_STAGE_ROWS:
        raise InputError("The first stage has its own row {name!r}. Rename the instrument.", name=instrument)
    require_variation(logs)
    ols = fits.ols(logs["tfr"], logs[["married"]])
    tables = {"ols": _table(ols, adjusted_r2={"estimate": ols.rsquared_adj}, n={"estimate": len(logs)})}

    known = logs.dropna()
    if len(known) < _FEWEST_AREAS or known["instrument"].std() < 1e-9:
        return tables, Message(
            "they need an instrument, and {name} is missing or the same in every area", name=instrument
        )
    y, x, z = known["tfr"], known["married"], known["instrument"].rename(instrument)

    first = fits.ols(x, z.to_frame())
    if first.rsquared > 1 - 1e-9:
        return tables, Message("{name} only repeats the proportion married", name=instrument)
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
    return tables, diagnose(ols.params["married"], second.params["married"], first_stage_f, instrument)


def two_stage_slope(tables: dict[str, pd.DataFrame]) -> float:
    """β_IV from the tables of :func:`fit_slopes`; NaN if the two stages could not be fitted."""
    return float(tables["iv"].loc["married", "estimate"]) if "iv" in tables else np.nan


def diagnose(beta: float, beta_iv: float, first_stage_f: float, instrument: str) -> str | None:
    """In plain words, why the split into quantum and timing is not credible; None if it is."""
    weak = Message(
        "{name} says too little about marriage "
        "(allowing for spatial correlation, F is {f:.1f}, under {limit})",
        name=instrument,
        f=first_stage_f,
        limit=_WEAK_F,
    )
    reasons = [] if first_stage_f >= _WEAK_F else [weak]
    if not (np.isnan(beta_iv) or min(0, beta) <= beta_iv <= max(0, beta)):
        reasons.append(_out_of_range(beta, beta_iv, instrument))
    return joined(reasons, "; and ") or None


def too_vague(tables: dict[str, pd.DataFrame], beta: float, instrument: str) -> str | None:
    """A reason if most of β_IV's Anderson-Rubin interval is outside 0…β. It then lies inside only by luck."""
    lower, upper = tables["iv"].loc["anderson_rubin", ["lower", "upper"]]
    inside = min(upper, max(0, beta)) - max(lower, min(0, beta))
    if inside >= (upper - lower) / 2:
        return None
    return Message(
        "{name} leaves the slope anywhere from {lower:.2f} to {upper:.2f}, mostly outside 0 to {beta:.2f}",
        name=instrument,
        lower=lower,
        upper=upper,
        beta=beta,
    )


def _out_of_range(beta: float, beta_iv: float, instrument: str) -> Message:
    if beta_iv < 0 < beta:
        meaning = Message("more women marrying would mean fewer children")
    elif beta_iv * beta < 0:
        meaning = Message("marrying at all works against the overall effect of marriage")
    else:
        meaning = Message("marrying at all matters more than marriage as a whole")
    return Message(
        "judged by {name}, {meaning}, which makes no sense (the slope is {beta_iv:.2f}, outside 0 "
        "to {beta:.2f}). Most likely {name} is tied to fertility in other ways too, such as local jobs",
        name=instrument,
        meaning=meaning,
        beta_iv=beta_iv,
        beta=beta,
    )


def allow_split(iv_warning: str | None, insist: bool, *, is_spatial: bool = False) -> bool:
    """Whether to give quantum and timing. A planner is told what cannot be believed, why, and what can."""
    if not iv_warning:
        return True
    shown = Message(
        "They are shown only because you insisted; do not publish them, as is anything built on them."
    )
    journal.warn(
        "{scope}The effects of how many women marry (quantum) and how early (timing) are not credible: "
        "{reason}. {outcome} The effects of marriage as a whole and of marital fertility are not affected.",
        Topic.DECOMPOSITION,
        scope=Message("In the spatial model: ") if is_spatial else "",
        reason=iv_warning,
        outcome=shown if insist else Message("They are left empty, as is anything built on them."),
    )
    return insist


def caveat(iv_warning: str | None) -> str:
    """The last line of a summary, which is empty if the split is credible."""
    line = Message("The quantum and timing effects are not credible: {reason}.", reason=iv_warning)
    return line if iv_warning else ""
