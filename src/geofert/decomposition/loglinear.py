"""The log-linear decomposition of Iwasawa, Suga, Kamata, Yoda and Kaneko (2022)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from geofert import journal
from geofert.columns import age_labels, counts, regions_of, require_one_row_per_area
from geofert.decomposition import completed, variables
from geofert.decomposition.instruments import Regressions, coefficient_table, doubt
from geofert.errors import InputError, ModelError, listing, require_choice
from geofert.results import Summary, statistics_rows

MARRIAGE_AGES = tuple(age_labels(20, 39))
_FEWEST_AREAS = 10
_TITLES = {
    "ols": "Least squares of ln TFR on marriage",
    "first_stage": "First stage: marriage on the instrument",
    "iv": "Second stage, with the Anderson-Rubin interval and Wu-Hausman test",
}


class Coefficients(NamedTuple):
    """TFR = baseline × (PM / national_married)^beta × marital; beta_iv of beta is quantum."""

    baseline: float
    beta: float
    beta_iv: float
    national_married: float


PUBLISHED_2015 = Coefficients(baseline=1.484, beta=0.773, beta_iv=0.628, national_married=0.438)


@dataclass(frozen=True)
class Decomposition:
    """``frame`` has ``tfr`` = ``baseline`` × ``marriage`` × ``marital``, where ``marriage`` = ``quantum`` ×
    ``timing``, and each area's ``class``. ``doubt`` says why the split of marriage is not credible, or is
    None.

    ``regressions`` are the paper's tables 1 to 3, and ``variables`` the logs that they were fitted to.
    """

    frame: pd.DataFrame
    coefficients: Coefficients
    doubt: str | None
    regressions: dict[str, pd.DataFrame]
    variables: pd.DataFrame
    _weights: pd.DataFrame

    def distribution(self) -> pd.DataFrame:
        """The paper's table 4: the spread of each effect."""
        return completed.distribution(self.frame, self._weights)

    def by_group(self, groups: pd.Series) -> pd.DataFrame:
        """The paper's table 5: each effect's median, mean and weighted mean in each group of areas."""
        return completed.by_group(self.frame, self._weights, groups)

    def statistics(self) -> pd.DataFrame:
        """The rows for the ``statistics`` table."""
        terms = self.coefficients._asdict() | {"credible": self.doubt is None}
        used = statistics_rows("decomposition", terms).dropna(subset="estimate")
        return pd.concat(
            [*(statistics_rows(model, table) for model, table in self.regressions.items()), used]
        )

    def summary(self) -> Summary:
        classes = self.frame["class"].value_counts().sort_index()
        return Summary(
            f"Decomposition of {classes.sum():,} areas; classes: "
            f"{listing(f'{name} {size:,}' for name, size in classes.items())}",
            *(part for model, table in self.regressions.items() for part in (f"\n{_TITLES[model]}", table)),
            "\nEffects",
            self.distribution(),
            f"\nThe quantum and timing effects are not credible: {self.doubt}." if self.doubt else "",
        )


def effect_classes(marriage: pd.Series, marital: pd.Series) -> pd.Series:
    """A: neither effect above 1; B: only marriage; C: only marital fertility; D: both."""
    classes = np.array(list("ABCD"))[(marriage > 1) + 2 * (marital > 1)]
    return pd.Series(classes, marriage.index).where(marital.notna())


def _with_rows(table: pd.DataFrame, **rows: dict[str, float]) -> pd.DataFrame:
    return pd.concat([table, pd.DataFrame(rows).T]).rename_axis("term")


def _fit(
    logs: pd.DataFrame, fits: Regressions, instrument: str
) -> tuple[dict[str, pd.DataFrame], str | None]:
    if len(logs) < _FEWEST_AREAS:
        raise ModelError(
            f"Only {len(logs)} areas can be decomposed ({listing(logs.index)}), "
            f"and a fit needs {_FEWEST_AREAS}. "
            "Add areas, or apply the published 2015 coefficients (--published)."
        )
    if logs["married"].std() < 1e-9:
        raise ModelError(
            f"The proportion married is the same in every area ({listing(logs.index)}), "
            "so it can explain nothing."
        )
    ols = fits.ols(logs["tfr"], logs[["married"]])
    tables = {
        "ols": _with_rows(
            coefficient_table(ols), adjusted_r2={"estimate": ols.rsquared_adj}, n={"estimate": len(logs)}
        )
    }
    known = logs.dropna()
    if len(known) < _FEWEST_AREAS or known["instrument"].std() < 1e-9:
        return tables, f"they need an instrument, and {instrument} is missing or the same in every area"
    outcome, married, outside = known["tfr"], known["married"], known["instrument"].rename(instrument)
    first = fits.ols(married, outside.to_frame())
    if first.rsquared > 1 - 1e-9:
        return tables, f"{instrument} only repeats the proportion married"
    strength = float(first.tvalues[instrument] ** 2)
    tables["first_stage"] = _with_rows(
        coefficient_table(first), f={"estimate": strength, "p_value": first.pvalues[instrument]}
    )
    second = fits.two_stage(outcome, married.to_frame(), outside.to_frame())
    tables["iv"] = _with_rows(
        coefficient_table(second),
        anderson_rubin=dict(
            zip(("lower", "upper"), fits.anderson_rubin(outcome, married, outside), strict=True)
        ),
        wu_hausman=dict(
            zip(("estimate", "p_value"), fits.wu_hausman(outcome, married, outside), strict=True)
        ),
    )
    return tables, doubt(ols.params["married"], second.params["married"], strength, instrument)


def _log_instrument(values: pd.Series | None, weights: pd.Series, clip: float | None) -> pd.Series | float:
    if values is None or not values.notna().any():
        return np.nan
    if values.isna().any():
        journal.warn(
            f"The instrument is missing, so the two stages leave out {listing(values.index[values.isna()])}."
        )
    kept = variables.clipped(values, clip)
    if (kept <= 0).any():
        journal.note("The instrument is not positive everywhere, so it is used without logarithms.")
        return kept
    return np.log(kept / completed.weighted_mean(values, weights.fillna(1)))


def decompose(
    table: pd.DataFrame,
    *,
    tfr: str = "tfr",
    ages: Sequence[str] = MARRIAGE_AGES,
    clip: float | None = 3,
    instrument: str = "male_share",
    errors: str = "classic",
    coefficients: Coefficients | None = None,
    insist: bool = False,
    married_at_50: float | None = None,
    completed_fertility: float | None = None,
) -> Decomposition:
    """Regress ln TFR on x, the log of the proportion married at ``ages`` over its pooled value.

    Marriage is exp(βx) and marital fertility exp(residual). Two-stage least squares splits marriage into
    quantum and timing, which stay empty if β_IV is outside 0…β or F < 10, unless you ``insist``. x and the
    instrument are clipped at ``clip`` SD. ``errors`` is classic, robust or cluster (by region). Given
    ``coefficients`` replace the fit. National values of ``married_at_50`` and ``completed_fertility`` add
    those columns (eq. 43).

    >>> kamigyo = pd.DataFrame({"tfr": [0.95], "proportion_married": [0.309]})
    >>> effects = decompose(kamigyo, coefficients=PUBLISHED_2015).frame
    >>> effects.loc[0, ["quantum", "timing", "marriage", "marital"]].astype(float).round(2).tolist()
    [0.8, 0.95, 0.76, 0.84]
    """
    require_one_row_per_area(table)
    require_choice("kind of standard errors", errors, ("classic", "robust", "cluster"))
    if clip is not None and not clip > 0:
        raise InputError("Clip at a positive number of standard deviations, or not at all.")
    if coefficients and (errors, instrument, clip) != ("classic", "male_share", 3):
        raise InputError(
            "Given coefficients are not fitted, so errors, instrument and clip do not apply. Leave them out."
        )
    rows = table.sort_index()
    level, (share, national) = counts(rows, tfr), variables.proportion_married(rows, ages)
    usable = variables.usable_areas(
        rows,
        {
            "they have no TFR": level.isna(),
            "their TFR is zero": level == 0,
            "an age group has no women or no count": share.isna(),
        },
    )
    kept = variables.clipped(share.where(usable), None if coefficients else clip)
    usable &= variables.usable_areas(rows, {"no woman is married": kept == 0})
    national = coefficients.national_married if coefficients else national
    if not national > 0:
        raise InputError(
            "A fit needs married women and women by age, and some married. Add them, or use --published."
        )
    weights = completed.weights(rows)
    logs = pd.DataFrame(
        {"tfr": np.log(level[usable]), "married": np.log(kept[usable] / national), "instrument": np.nan}
    )

    regressions: dict[str, pd.DataFrame] = {}
    reason = None
    if coefficients is None:
        outside = variables.instrument_values(rows[usable], instrument, ages)
        logs["instrument"] = _log_instrument(outside, weights["women"], clip)
        regressions, reason = _fit(
            logs, Regressions(errors, pd.Series(regions_of(rows), rows.index)), instrument
        )
        estimates = {model: table["estimate"] for model, table in regressions.items()}
        beta_iv = estimates["iv"]["married"] if "iv" in estimates else np.nan
        coefficients = Coefficients(
            np.exp(estimates["ols"]["intercept"]), estimates["ols"]["married"], beta_iv, national
        )
    is_split = reason is None or (insist and "iv" in regressions)
    if reason:
        warn_of_doubt(reason, is_split)

    marriage = np.exp(coefficients.beta * logs["married"])
    quantum = np.exp(coefficients.beta_iv * logs["married"]) if is_split else np.nan
    frame = pd.DataFrame(
        {"tfr": level[usable], "baseline": coefficients.baseline, "marriage": marriage, "quantum": quantum}
    )
    frame = frame.assign(timing=marriage / quantum, marital=frame["tfr"] / coefficients.baseline / marriage)
    frame["class"] = effect_classes(marriage, frame["marital"])
    frame = frame.assign(
        proportion_married=share, **completed.calibrated(frame, weights, married_at_50, completed_fertility)
    )
    return Decomposition(frame.reindex(table.index), coefficients, reason, regressions, logs, weights)


def warn_of_doubt(reason: str, is_shown: bool, scope: str = "") -> None:
    """Tell a planner what cannot be believed, why, and what still can."""
    outcome = (
        "They are shown only because you insisted; do not publish them" if is_shown else "They are left empty"
    )
    journal.warn(
        f"{scope}The effects of how many women marry (quantum) and how early (timing) are not credible: "
        f"{reason}. "
        f"{outcome}, as is anything built on them. "
        "The effects of marriage as a whole and of marital fertility "
        "are not affected."
    )
