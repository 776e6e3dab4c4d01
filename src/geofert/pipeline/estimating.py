"""Steps that estimate fertility from the table alone."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from geofert import estimators, journal
from geofert.columns import AgeGroup, area_names, each_year, latest_year, split_years
from geofert.decomposition import child_woman_decomposition, coale_indices
from geofert.errors import InputError, require_choice
from geofert.estimators.direct import DIRECT_MEASURES
from geofert.estimators.indirect import standard_rates
from geofert.pipeline.layers import CLUSTERED, SMOOTHED
from geofert.pipeline.standards import StandardChoice, describe, resolve
from geofert.pipeline.steps import AgeRange, chosen_ages, forget, remember, step, with_columns

_FAR_FROM_STANDARD = 2
ESTIMATES = [
    *DIRECT_MEASURES,
    "tfr_indirect",
    "fertility_index",
    "tfr_age_bayes",
    "tfr_parity",
    "tfr_mortara",
    "coale",
    "child_woman",
]


def span(values: pd.Series) -> str:
    """A result's range, for a summary."""
    return f"{values.min():.3g} to {values.max():.3g}, mean {values.mean():.4g}"


@step
def add_indirect_tfr(
    frame: pd.DataFrame, standard: StandardChoice = "national", ages: AgeRange = None
) -> pd.DataFrame:
    def of_year(rows: pd.DataFrame, year: int | None) -> pd.DataFrame:
        rates = resolve(standard, rows, year, chosen_ages(ages) if ages else None)
        groups = [AgeGroup.parse(age) for age in standard_rates(rows[:1], rates)]
        if all(group.first % 5 == 0 and group.last == group.first + 4 for group in groups):
            remember(ages=[min(groups).first, max(groups).last])
        return estimators.indirect_tfr(rows, rates)

    if "exposure" in frame:
        outdated = ["tfr_clipped", "clipped", "rate_score", *SMOOTHED, *CLUSTERED]
        frame = forget(frame, outdated, ("moran", "spatial_poisson"), ("clip", "smooth", "moran"))
    frame = with_columns(frame, each_year(frame, of_year))
    remember(standard=describe(standard))
    latest = latest_year(frame).dropna(subset="tfr_indirect")
    _warn_if_implausible(latest)
    journal.current().summaries["tfr"] = (
        f"Raw TFR ({describe(standard)} standard): {span(latest['tfr_indirect'])}."
    )
    return frame


def _warn_if_implausible(rows: pd.DataFrame) -> None:
    """Births of five years, or women in thousands, give numbers that look like any others."""
    births, expected = rows["births"].sum(), rows["expected_births"].sum()
    if max(births, expected) >= 100 and not 1 / _FAR_FROM_STANDARD < births / expected < _FAR_FROM_STANDARD:
        journal.warn(
            f"The births are {births / expected:.2g} times what the standard expects. "
            "Check that they are those of one year, and that the standard suits these areas."
        )
    elif (beyond_biology := (rows["tfr_indirect"] > 15) & (rows["births"] >= 20)).any():
        journal.warn(
            f"The TFR is above 15 in {area_names(rows, beyond_biology)}. Check their births and women."
        )


def ensure_exposure(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with an indirect TFR, under the national standard unless it has one."""
    return frame if "exposure" in frame and "tfr_indirect" in frame else add_indirect_tfr(frame)


@step
def add_fertility_index(frame: pd.DataFrame, ages: AgeRange = None) -> pd.DataFrame:
    def of_year(rows: pd.DataFrame, year: int | None) -> pd.DataFrame:
        fit = estimators.fertility_index(rows, ages=chosen_ages(ages))
        journal.current().add_statistics(fit.statistics(rows.get("population")))
        names = {
            "mean": "fertility_index",
            "lo": "fertility_index_lo",
            "hi": "fertility_index_hi",
            "shrinkage": "shrinkage",
        }
        return fit.frame[list(names)].rename(columns=names)

    return with_columns(frame, each_year(frame, of_year))


@step
def add_direct_measures(
    frame: pd.DataFrame, names: Sequence[str] | None = None, ages: AgeRange = None
) -> pd.DataFrame:
    return with_columns(frame, estimators.direct_measures(frame, names, ages=chosen_ages(ages)))


@step
def add_age_bayes(frame: pd.DataFrame, ages: AgeRange = None) -> pd.DataFrame:
    return with_columns(
        frame, each_year(frame, lambda rows, _: estimators.age_specific_bayes(rows, ages=chosen_ages(ages)))
    )


@step
def add_parity_tfr(frame: pd.DataFrame, one_census: bool = False) -> pd.DataFrame:
    """From the last two censuses of a panel, or by Mortara's method from the last."""
    censuses = split_years(frame)
    years = [year or 0 for year in censuses]
    if one_census:
        result = estimators.mortara_tfr(latest_year(frame))
        journal.warn(
            "From one census, the TFR from children ever born is right only if fertility has been constant."
        )
    elif len(years) < 2:
        raise InputError(
            "TFR from children ever born needs two censuses with a year each. For one, use tfr_mortara."
        )
    else:
        result = estimators.parity_tfr(censuses[years[-2]], censuses[years[-1]], years=years[-1] - years[-2])
        remember(tfr_parity_since=years[-2])
    journal.current().summaries["parity"] = f"{result.summary()}."
    return with_columns(frame, result.frame)


@step
def add_coale_indices(frame: pd.DataFrame) -> pd.DataFrame:
    return with_columns(frame, coale_indices(frame))


@step
def add_child_woman_decomposition(
    frame: pd.DataFrame, standard: StandardChoice = "national", ages: AgeRange = None
) -> pd.DataFrame:
    def of_year(rows: pd.DataFrame, year: int | None) -> pd.DataFrame:
        return child_woman_decomposition(
            rows, resolve(standard, rows, year, chosen_ages(ages) if ages else None)
        )

    return with_columns(frame, each_year(frame, of_year))


@step
def _lead_with(frame: pd.DataFrame, column: str) -> pd.DataFrame:
    remember(estimate=column)
    shown = latest_year(frame).filter(regex=rf"^{column}(_\d.*)?$")
    journal.current().summaries["estimate"] = "\n".join(
        f"{name}: {span(shown[name])}; missing in {shown[name].isna().sum():,} areas." for name in shown
    )
    return frame


def add_estimate(
    frame: pd.DataFrame, name: str, standard: StandardChoice = "national", ages: AgeRange = None
) -> pd.DataFrame:
    """One of the ``ESTIMATES`` by name, which becomes the default map."""
    require_choice("measure", name, ESTIMATES)
    others = {
        "tfr_indirect": lambda: add_indirect_tfr(frame, standard, ages),
        "fertility_index": lambda: add_fertility_index(frame, ages),
        "tfr_age_bayes": lambda: add_age_bayes(frame, ages=ages),
        "tfr_parity": lambda: add_parity_tfr(frame),
        "tfr_mortara": lambda: add_parity_tfr(frame, one_census=True),
        "coale": lambda: add_coale_indices(frame),
        "child_woman": lambda: add_child_woman_decomposition(frame, standard, ages),
    }
    result = others[name]() if name in others else add_direct_measures(frame, [name], ages)
    return _lead_with(
        result, {"tfr_mortara": "tfr_parity", "coale": "i_m", "child_woman": "c_f"}.get(name, name)
    )
