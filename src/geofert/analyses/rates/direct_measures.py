"""The measures that need no standard: crude and general rates, rates by age, and the TFRs made from them."""

from __future__ import annotations

from collections.abc import Mapping

import pandas as pd

from geofert import estimators
from geofert.analyses.declaration import Arguments, Column, Outcome, analysis
from geofert.analyses.inputs import basis as official
from geofert.analyses.inputs.standards import AgeRange, chosen_ages, names_at_ages
from geofert.analyses.options import STANDARDIZING
from geofert.estimators.ages import women_ages
from geofert.estimators.direct import available_measures
from geofert.messages import Message
from geofert.smoothing.observed import without_set_aside
from geofert.table.columns import each_year, is_count, names_by_age
from geofert.tracking import entries

COLUMNS = [
    Column("tfr_direct", "Direct TFR", "合計特殊出生率（直接法）", map="tfr", rank=4),
    Column("xtfr", "Extended TFR (xTFR)", "合計特殊出生率（xTFR）", map="tfr", rank=8),
    Column("itfr", "Implied TFR (iTFR)", "合計特殊出生率（iTFR）", map="tfr", rank=8),
    Column("cbr", "Crude birth rate (per person)", "普通出生率（人口1人当たり）", map="quantiles"),
    Column("gfr", "General fertility rate (per woman)", "総出生率（女性1人当たり）", map="quantiles"),
    Column("cwr", "Child-woman ratio", "子ども女性比", map="quantiles"),
    Column("mean_age", "Mean age at childbearing", "平均出生年齢", map="quantiles"),
    Column("asfr_<age>", "Fertility rate", "年齢階級別出生率", map="quantiles"),
    Column("undefined", "Why a rate is missing", "率を計算できない理由"),
]
BAYES_COLUMNS = [
    Column(
        "tfr_age_bayes",
        "Age-specific Bayes TFR (MHLW-style)",
        "合計特殊出生率（年齢階級別ベイズ推定）",
        map="tfr",
        rank=5,
    ),
    Column("asfr_bayes_<age>", "Bayesian fertility rate", "年齢階級別出生率（ベイズ推定値）"),
]


def _available(frame: pd.DataFrame, ages: AgeRange | None) -> list[str]:
    return available_measures(frame, women_ages(frame, *chosen_ages(frame, ages)))


@analysis(
    Message("Each direct measure"),
    reads=lambda frame, _: [*filter(is_count, frame), *official.reads(frame)],
    columns=COLUMNS,
    order=20,
    when=False,
    method=False,
    tracking={"by_row": True},
)
def measures(frame: pd.DataFrame, ages_of_measure: Mapping[str, AgeRange | None]) -> Outcome:
    """Each measure at ages of its own, since they may have been asked for one by one."""
    wanted = {name: chosen_ages(frame, ages) for name, ages in ages_of_measure.items()}
    table = official.on_basis(frame)
    parts = [
        estimators.direct_measures(table, [name], ages=women_ages(table, *ages))
        for name, ages in wanted.items()
    ]
    reasons = zip(*(part["undefined"].fillna("") for part in parts), strict=True)
    undefined = ["; ".join(filter(None, of_row)) or None for of_row in reasons] or None
    columns = pd.concat([frame[[]], *(part.drop(columns="undefined") for part in parts)], axis=1)
    return Outcome(pd.DataFrame(columns).assign(undefined=undefined), {"ages_of_measure": wanted})


def add_measures(frame: pd.DataFrame, names: list[str], ages: AgeRange | None) -> pd.DataFrame:
    """Add these direct measures to those that the frame has already."""
    entry = entries(frame).get("measures")
    earlier = entry.options["ages_of_measure"] if entry else {}
    still_possible = {name: own for name, own in earlier.items() if name in _available(frame, own)}
    return measures(frame, still_possible | dict.fromkeys(names, ages))


@analysis(
    options=STANDARDIZING,
    order=20,
    when=lambda frame, arguments: bool(_available(frame, arguments.get("ages"))),
)
def direct_measures(frame: pd.DataFrame, *, ages: AgeRange | None = None) -> pd.DataFrame:
    """Add every measure that needs no standard, as far as the columns allow.

    Parameters
    ----------
    {options}

    Returns
    -------
    GeoDataFrame
        With any of ``cbr``, ``gfr``, ``cwr``, ``asfr_<age>``, ``tfr_direct``, ``mean_age``, ``itfr`` and
        ``xtfr``; ``undefined`` says why one is missing.
    """
    return add_measures(frame, _available(frame, ages), ages)


def _bayes_reads(frame: pd.DataFrame, arguments: Arguments) -> list[str]:
    return [
        "year",
        "region",
        "set_aside",
        *names_at_ages(frame, arguments, "births", "women"),
        *official.reads(frame),
    ]


@analysis(
    Message("The age-specific Bayes TFR"),
    reads=_bayes_reads,
    options=STANDARDIZING,
    columns=BAYES_COLUMNS,
    order=30,
    when=lambda frame, arguments: "asfr" in _available(frame, arguments.get("ages")),
    method=False,
)
def age_bayes(frame: pd.DataFrame, ages: AgeRange | None = None) -> Outcome:
    """Each age's rate drawn toward its region's, as MHLW does."""
    age_range = chosen_ages(frame, ages)

    def of_year(rows: pd.DataFrame, _: int | None) -> pd.DataFrame:
        rows = without_set_aside(rows, *names_by_age(rows, "births"))
        return estimators.age_specific_bayes(rows, ages=women_ages(rows, *age_range))

    return Outcome(each_year(official.on_basis(frame), of_year), {"ages": age_range})
