"""Each area's rank by its headline TFR, among all areas and in its region, with an interval.

The areas are ranked in each joint draw, and the interval holds the middle 95% of an area's ranks (Goldstein
and Spiegelhalter 1996). The rank itself is that of the published estimate, as sorting the table would give
it. It is never mapped, since a map would show it without its interval.
"""

import numpy as np
import pandas as pd

from geofert.analyses.declaration import Column, Command, Job, analysis
from geofert.analyses.inputs import draws
from geofert.analyses.options import OUTPUT, SEED
from geofert.analyses.questions.groups import ESTIMATING
from geofert.messages import Message, journal
from geofert.smoothing.observed import row_years
from geofert.table.columns import latest_year, regions_of
from geofert.table.results import TAILS
from geofert.tracking import Entry

COLUMNS = [
    Column("tfr_rank", "Rank, from the highest TFR", "順位（高い順）", interval=True),
    Column("tfr_rank_among", "Areas ranked", "順位の対象地域数"),
    Column("tfr_regional_rank", "Rank in its region", "都道府県等の中での順位", interval=True),
    Column("tfr_regional_rank_among", "Areas ranked in its region", "都道府県等の中での順位の対象地域数"),
]


def _ranked(tfr: pd.Series, of_draws: np.ndarray, keys: list[np.ndarray], name: str) -> pd.DataFrame:
    """Ranks among the rows that have an estimate and the same keys."""
    columns = np.full((len(tfr), 4), np.nan)
    is_estimated = np.isfinite(of_draws[:, 0])
    positions = pd.Series(np.flatnonzero(is_estimated))
    for _, rows in positions.groupby([key[is_estimated] for key in keys]):
        rank = tfr.iloc[rows].rank(method="min", ascending=False).to_numpy()
        in_each_draw = np.empty((of_draws.shape[1], len(rows)), dtype=np.int32)
        order = np.argsort(-of_draws[rows].T, axis=1)
        np.put_along_axis(in_each_draw, order, np.arange(1, len(rows) + 1), axis=1)
        lower, upper = np.quantile(in_each_draw, TAILS, axis=0, method="nearest")
        # The highest of many uncertain estimates is seldom the highest in truth, and may lie outside.
        columns[rows] = np.c_[
            rank, np.minimum(lower, rank), np.maximum(upper, rank), np.full(len(rows), len(rows))
        ]
    return pd.DataFrame(columns, tfr.index, [name, f"{name}_lo", f"{name}_hi", f"{name}_among"])


def _summary(areas: pd.DataFrame, entry: Entry) -> None:
    if not {"tfr_rank_lo", "tfr_rank_hi", "tfr_rank_among"} <= set(areas):
        return
    latest = latest_year(areas)
    journal.summarise(
        "ranks",
        "Ranks: the typical area's interval spans {width:,.0f} of {count:,.0f} places. "
        "Quote a rank only with its interval.",
        width=(latest["tfr_rank_hi"] - latest["tfr_rank_lo"] + 1).median(),
        count=latest["tfr_rank_among"].max(),
    )


def _command(job: Job) -> None:
    frame = job.analyse(job.read(), ["indirect_tfr", "smooth"])
    job.progress(Message("Ranking"))
    job.write(ranks(frame, **job.given([SEED])))


@analysis(
    Message("Ranking"),
    reads=lambda frame, _: [*draws.reads(frame), "region"],
    needs=["smooth"],
    options=[SEED],
    columns=COLUMNS,
    summary=_summary,
    when=False,
    command=Command(
        "ranks",
        "Rank the areas by their TFR, in the nation and in each region, with intervals.",
        _command,
        [*ESTIMATING, *OUTPUT],
    ),
)
def ranks(frame: pd.DataFrame, *, seed: int = 0) -> pd.DataFrame:
    """Rank the areas by their TFR, in the nation and in each region, with intervals.

    Parameters
    ----------
    {options}

    Returns
    -------
    GeoDataFrame
        With ``tfr_rank`` from ``tfr_rank_lo`` to ``tfr_rank_hi`` among ``tfr_rank_among`` areas, in each
        year. 1 is the highest TFR. With a column ``region``, the same four for
        ``tfr_regional_rank``.

    Examples
    --------
    >>> import geofert
    >>> towns = geofert.example().fertility.ranks()
    >>> bool(towns["tfr_rank"].between(towns["tfr_rank_lo"], towns["tfr_rank_hi"]).all())
    True
    """
    tfr = draws.published(frame)["tfr"]
    of_draws = draws.headline_draws(frame, seed=seed)
    years = row_years(frame).to_numpy()
    columns = _ranked(tfr, of_draws, [years], "tfr_rank")
    if "region" not in frame or frame["region"].isna().all():
        return columns
    regional = _ranked(tfr, of_draws, [years, regions_of(frame)], "tfr_regional_rank")
    regional[frame["region"].isna().to_numpy()] = np.nan
    return pd.concat([columns, regional], axis=1)
