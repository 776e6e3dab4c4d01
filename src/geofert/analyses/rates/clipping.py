"""The papers' treatment of outliers: the raw TFR of small areas, clipped to the usual range."""

from __future__ import annotations

import pandas as pd

from geofert import smoothing
from geofert.analyses.declaration import Arguments, Column, Outcome, analysis
from geofert.analyses.options import SMALL, Option, group
from geofert.analyses.rates.indirect_tfr import has_raw_tfr
from geofert.messages import Message
from geofert.smoothing.observed import without_set_aside
from geofert.table.columns import SMALL_POPULATION, counts, each_year, latest_year
from geofert.tracking import Entry

CLIPPING = group(
    "clipping", SMALL, Option("deviations", "Clip at the mean ± this many standard deviations.", None)
)
COLUMNS = [
    Column("tfr_clipped", "Clipped TFR", "合計特殊出生率（外れ値調整後）", map="tfr", rank=3),
    Column("clipped", "Changed by clipping", "外れ値調整の有無"),
]


def _summary(areas: pd.DataFrame, entry: Entry) -> str | None:
    if not {"clipped", "population"} <= set(areas):
        return None
    small = entry.options.get("small", SMALL_POPULATION)
    latest = latest_year(areas).dropna(subset="clipped")
    return Message(
        "Clipped {clipped:,} of {count:,} areas under {small:,.0f} people.",
        clipped=(latest["clipped"] == 1).sum(),
        count=(counts(latest, "population") < small).sum(),
        small=small,
    )


def _when(frame: pd.DataFrame, arguments: Arguments) -> bool | str:
    if not has_raw_tfr(frame, arguments):
        return False
    return "population" in frame or Message("It needs a population column.")


@analysis(
    Message("Clipping"),
    reads=["tfr_indirect", "population", "year", "set_aside"],
    needs=["indirect_tfr"],
    options=CLIPPING,
    columns=COLUMNS,
    summary=_summary,
    order=65,
    when=_when,
    promised=["tfr_clipped"],
    command=False,
)
def clip(frame: pd.DataFrame, *, small: float = SMALL_POPULATION, deviations: float = 2) -> Outcome:
    """Add the raw TFR with the outliers among small areas clipped, as the papers do.

    Parameters
    ----------
    {options}

    Returns
    -------
    GeoDataFrame
        With ``tfr_clipped``, and ``clipped`` for the areas that changed.
    """

    def of_year(rows: pd.DataFrame, _: int | None) -> pd.DataFrame:
        tfr = counts(rows, "tfr_indirect")
        return smoothing.clip(tfr, counts(rows, "population"), small=small, deviations=deviations)

    return Outcome(each_year(without_set_aside(frame, "tfr_indirect"), of_year))
