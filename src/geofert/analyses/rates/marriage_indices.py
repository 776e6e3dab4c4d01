"""Indices that split fertility into marriage and marital fertility by arithmetic: Coale's and Yamauchi's."""

import pandas as pd

from geofert.analyses.declaration import Arguments, Column, Outcome, analysis
from geofert.analyses.inputs import basis as official
from geofert.analyses.inputs import standards
from geofert.analyses.inputs.standards import AgeRange, StandardChoice
from geofert.analyses.options import STANDARDIZING
from geofert.decomposition import child_woman_decomposition, coale_indices
from geofert.estimators.ages import women_ages
from geofert.messages import Message
from geofert.table.columns import REPRODUCTIVE_AGES, each_year, has_ages, has_children, names_by_age

_CHILDREN = ["children_0_4", "men_0_4", "women_0_4"]


COALE_COLUMNS = [
    Column("i_f", "Coale's overall fertility (If)", "コールの総出生力指標（If）", map="quantiles"),
    Column("i_g", "Coale's marital fertility (Ig)", "コールの有配偶出生力指標（Ig）", map="quantiles"),
    Column("i_m", "Coale's index of marriage (Im)", "コールの結婚力指標（Im）", map="quantiles"),
    Column("i_h", "Coale's non-marital fertility (Ih)", "コールの無配偶出生力指標（Ih）", map="quantiles"),
]
CHILD_WOMAN_COLUMNS = [
    Column("c_f", "Children against expected", "子ども数の標準化比", map="ratio"),
    Column("c_m", "Married women against expected", "有配偶率の標準化比", map="ratio"),
    Column("c_g", "Children per marriage against expected", "夫婦出生力の標準化比", map="ratio"),
    Column("s_cwr", "Standardized child-woman ratio", "標準化子ども女性比"),
    Column("s_mr", "Standardized proportion married", "標準化有配偶率"),
    Column("s_cmwr", "Standardized child-married-woman ratio", "標準化子ども有配偶女性比"),
]


def _coale_reads(frame: pd.DataFrame, _: Arguments) -> list[str]:
    return ["births", "marital_births", *names_by_age(frame, "women", "married"), *official.reads(frame)]


@analysis(
    Message("Each of Coale's indices"),
    reads=_coale_reads,
    columns=COALE_COLUMNS,
    order=50,
    when=lambda frame, _: has_ages(frame, "married", REPRODUCTIVE_AGES),
    method=False,
    tracking={"by_row": True},
)
def coale(frame: pd.DataFrame) -> Outcome:
    return Outcome(coale_indices(official.on_basis(frame)))


def _has_children_and_marriage(frame: pd.DataFrame, arguments: Arguments) -> bool:
    ages = women_ages(frame, *standards.chosen_ages(frame, arguments.get("ages")))
    has_standard = standards.is_available(arguments.get("standard", "national"), frame)
    return has_ages(frame, "married", ages) and has_children(frame) and has_standard


def _child_woman_reads(frame: pd.DataFrame, arguments: Arguments) -> list[str]:
    counted = [*_CHILDREN, *names_by_age(frame, "married")]
    return [*standards.reads(frame, arguments), *counted, *official.reads(frame)]


@analysis(
    Message("The decomposition of the child-woman ratio"),
    reads=_child_woman_reads,
    options=STANDARDIZING,
    columns=CHILD_WOMAN_COLUMNS,
    order=55,
    when=_has_children_and_marriage,
    method=False,
)
def child_woman(
    frame: pd.DataFrame, standard: StandardChoice = "national", ages: AgeRange | None = None
) -> Outcome:
    rates = standards.loaded(standard)

    def of_year(rows: pd.DataFrame, year: int | None) -> pd.DataFrame:
        married = names_by_age(frame, "married")
        if rows[married].isna().all(axis=None) and frame[married].notna().any(axis=None):
            return pd.DataFrame(index=rows.index)  # a year between two censuses of marriage
        return child_woman_decomposition(rows, standards.resolve(rates, frame, year, ages))

    return Outcome(each_year(official.on_basis(frame), of_year), {"standard": rates})
