"""Tomizawa's hierarchical Bayes index of births per woman."""

from __future__ import annotations

import pandas as pd

from geofert import estimators
from geofert.analyses.declaration import Arguments, Column, Outcome, analysis
from geofert.analyses.inputs import basis as official
from geofert.analyses.inputs.standards import AgeRange, chosen_ages, names_at_ages
from geofert.analyses.options import STANDARDIZING, group, only
from geofert.analyses.rates.indirect_tfr import has_raw_tfr
from geofert.estimators.ages import women_ages
from geofert.messages import Message, journal
from geofert.smoothing.observed import without_set_aside
from geofert.table.columns import each_year

COLUMNS = [
    Column(
        "fertility_index",
        "Fertility index (births per woman)",
        "出生力指数（女性1人当たり）",
        map="quantiles",
        rank=9,
        interval=True,
    ),
    Column("shrinkage", "Shrinkage of the index", "縮約率"),
]


def _reads(frame: pd.DataFrame, arguments: Arguments) -> list[str]:
    return ["births", "year", "set_aside", *names_at_ages(frame, arguments, "women"), *official.reads(frame)]


@analysis(
    Message("The fertility index"),
    reads=_reads,
    options=group("standardizing", *only(STANDARDIZING, "ages"), in_run=False),  # run follows the raw TFR's
    columns=COLUMNS,
    order=80,
    when=has_raw_tfr,
    progress=Message("Fitting the fertility index"),
    promised=["fertility_index", "fertility_index_lo", "fertility_index_hi"],
    command=False,
)
def fertility_index(frame: pd.DataFrame, *, ages: AgeRange | None = None) -> Outcome:
    """Add Tomizawa's hierarchical Bayes index of births per woman, fitted for each year.

    Parameters
    ----------
    {options}

    Returns
    -------
    GeoDataFrame
        With ``fertility_index``, its interval and ``shrinkage``.

    See Also
    --------
    geofert.estimators.fertility_index : The model, and its posterior draws.
    """
    age_range = chosen_ages(frame, ages)
    names = {"mean": "fertility_index", "lo": "fertility_index_lo", "hi": "fertility_index_hi"}

    def of_year(rows: pd.DataFrame, _: int | None) -> pd.DataFrame:
        fit = estimators.fertility_index(rows, ages=women_ages(rows, *age_range))
        journal.current().add_statistics(fit.statistics(rows.get("population")))
        return fit.frame[[*names, "shrinkage"]].rename(columns=names)

    table = without_set_aside(official.on_basis(frame), "births")
    return Outcome(each_year(table, of_year), {"ages": age_range})
