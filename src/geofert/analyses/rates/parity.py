"""The TFR from children ever born, as censuses count them."""

import pandas as pd

from geofert import estimators
from geofert.analyses.declaration import Column, Layer, Outcome, analysis
from geofert.messages import InputError, Message, journal
from geofert.table.columns import latest_year, names_by_age, split_years, years_of
from geofert.tracking import LATEST_YEAR, Entry

COLUMNS = [
    Column("tfr_parity", "TFR from children ever born", "合計特殊出生率（既往出生児数による）", map="tfr"),
    Column("tfr_parity_since", "Year of the earlier census", "前回の国勢調査年"),
    Column("negative_gains", "Negative gains set to zero", "増加数が負のため0とした件数"),
    Column("cohort_rate_<age>", "Cohort fertility rate", "コーホート出生率"),
]


def _as_censuses_allow(frame: pd.DataFrame) -> pd.DataFrame:
    return parity(frame, one_census=len(years_of(frame)) < 2)


def _summary(areas: pd.DataFrame, _: Entry) -> str | None:
    if not {"tfr_parity", "negative_gains"} <= set(areas):
        return None
    return Message("{sentence}.", sentence=estimators.ParityTFR(latest_year(areas)).summary())


@analysis(
    Message("The TFR from children ever born"),
    reads=[LATEST_YEAR, "year", "women_<age>", "ever_born_<age>", "mean_born_<age>", "ever_married_<age>"],
    columns=COLUMNS,
    layers=[Layer("parity", "Children ever born", "既往出生児数", rank=50)],
    summary=_summary,
    order=40,
    when=lambda frame, _: bool(names_by_age(frame, "ever_born", "mean_born")),
    run_as=_as_censuses_allow,
    method=False,
)
def parity(frame: pd.DataFrame, one_census: bool = False) -> Outcome:
    """From the last two censuses of a panel, or by Mortara's method from the last."""
    if one_census:
        result = estimators.mortara_tfr(latest_year(frame))
        journal.warn(
            "From one census, the TFR from children ever born is right only if fertility has been constant."
        )
        return Outcome(result.frame)
    censuses = split_years(frame)
    years = [year for year in censuses if year is not None]
    if len(years) < 2:
        raise InputError(
            "TFR from children ever born needs two censuses with a year each. For one, use tfr_mortara."
        )
    earlier, later = years[-2:]
    result = estimators.parity_tfr(censuses[earlier], censuses[later], years=later - earlier)
    return Outcome(result.frame.assign(tfr_parity_since=earlier))
