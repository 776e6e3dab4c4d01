"""Score the forecast on past years of the register. Usage: DATA CACHE [--refit | --reconciled].

With --refit it scores only 2010-14, with every constant fitted anew to the editions up to 2010.
With --reconciled it scores the common births of forecast and project, and each model's alone.
"""

import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from forecast_fit import fit
from forecast_record import Record

from geofert import GeofertWarning
from geofert.analyses.future import counterparts
from geofert.analyses.future.forecast import births_ahead
from geofert.analyses.future.forecast_base import start_of
from geofert.projection.yearly import reconciliation
from geofert.projection.yearly.constants import FITTED, Constants

# The first and last edition, and the first and last year that is scored.
OF_JAPANESE = [
    (2005, 2010, 2010, 2014),
    (2010, 2010, 2010, 2014),
    (2005, 2005, 2005, 2009),
    (2005, 2005, 2010, 2014),
    (2005, 2015, 2018, 2021),
    (2015, 2015, 2018, 2021),
]
OF_ALL = [(2018, 2019, 2019, 2022), (2019, 2019, 2019, 2022), (2018, 2021, 2021, 2022)]
# The editions, and the first and last year that is scored.
RECONCILED_OF_JAPANESE = [
    (range(2005, 2011), 2010, 2014),
    ((2005, 2010), 2010, 2014),
    ((2007, 2012), 2012, 2014),
    ((2007, 2012), 2018, 2021),
    (range(2005, 2016), 2018, 2021),
]
RECONCILED_OF_ALL = [((2014, 2019), 2019, 2022)]
SIZES = [0, 30, 300, np.inf]


def share_error(forecast: pd.Series, observed: pd.Series) -> float:
    """The mean absolute percentage error of each area's share, among areas that had a birth."""
    ratio = (forecast / forecast.sum()) / (observed / observed.sum())
    return 100 * (ratio[observed > 0] - 1).abs().mean()


def score(record: Record, case: tuple[int, int, int, int], constants: Constants) -> dict[str, object]:
    first, last, since, until = case
    start = start_of(record.smoothed(first, last), None, None, None)
    observed = record.births.loc[:, since:until].stack().rename("observed")

    def beside_births(**options: object) -> pd.DataFrame:
        ahead = births_ahead(start, until - start.year, constants=constants, **options)
        rows = (
            ahead.set_index("year", append=True).rename_axis(observed.index.names).join(observed, how="inner")
        )
        return rows.assign(covered=100 * rows["observed"].between(rows["births_lo"], rows["births_hi"]))

    rows = beside_births()
    by_area = rows.groupby(level=0).sum()
    by_year = rows.groupby("year").sum()
    # The true total of the scored areas, as one of all areas.
    whole = births_ahead(start, until - start.year, constants=constants).groupby("year")["births"].sum()
    true_total = whole * (by_year["observed"] / by_year["births"]).reindex(whole.index).bfill()
    given = beside_births(national_births=true_total)
    recent = record.smoothed(first, last).query("year > @start.year - 3").groupby(level=0)["births"].mean()

    def coverage(table: pd.DataFrame, groups: object) -> str:
        return " ".join(f"{value:.1f}" for value in table.groupby(groups, observed=True)["covered"].mean())

    return {
        "editions": f"{first}-{last}",
        "births": f"{since}-{until}",
        "share error": share_error(by_area["births"], by_area["observed"]),
        "of recent mean": share_error(recent[by_area.index], by_area["observed"]),
        "last total, %": 100 * (by_year["births"] / by_year["observed"] - 1).iloc[-1],
        "95%": rows["covered"].mean(),
        "by year": coverage(rows, "year"),
        "by size": coverage(rows, pd.cut(rows["births"], SIZES)),
        "80%": beside_births(level=80)["covered"].mean(),
        "95%, total given": given["covered"].mean(),
        "by size, total given": coverage(given, pd.cut(given["births"], SIZES)),
    }


def score_reconciled(record: Record, editions: Sequence[int], since: int, until: int) -> dict[str, object]:
    people, births = record.censuses(editions)
    start = start_of(counterparts.table_of(people, births), None, None, None)
    blend = counterparts.blend_births(start, people, "national", None, None)
    observed = record.births.loc[:, since:until]

    def by_year(rows: pd.DataFrame, column: str = "births") -> pd.DataFrame:
        return rows.pivot(columns="year", values=column).reindex_like(observed)

    def error(rows: pd.DataFrame) -> float:
        return share_error(by_year(rows).sum(axis=1), observed.sum(axis=1))

    steps = people.fertility.project(births, until=editions[-1] + 10, alone=True).dropna(subset="births")
    spread = pd.concat(steps.assign(year=steps["year"] - back) for back in range(1, 6))
    common = births_ahead(start, 10, blend=blend)
    covered = (by_year(common, "births_lo") <= observed) & (observed <= by_year(common, "births_hi"))
    scores = {
        "editions": f"{editions[0]}-{editions[-1]} ({len(editions)})",
        "births": f"{since}-{until}",
        "reconciled": error(common),
        "forecast alone": error(births_ahead(start, 10)),
        "blend alone": error(spread),
        "95%": 100 * covered.to_numpy().mean(),
    }
    for weight in (0.5, 1):
        with mock.patch.object(reconciliation, "BLEND_WEIGHT", weight):
            scores[f"w = {weight}"] = error(births_ahead(start, 10, blend=blend))
    return scores


if __name__ == "__main__":
    warnings.simplefilter("ignore", GeofertWarning)
    folders = Path(sys.argv[1]), Path(sys.argv[2])
    japanese = Record(*folders)
    everyone = Record(*folders, all_residents=True)
    if "--reconciled" in sys.argv:
        scores = [score_reconciled(japanese, *case) for case in RECONCILED_OF_JAPANESE]
        scores += [score_reconciled(everyone, *case) for case in RECONCILED_OF_ALL]
    elif "--refit" in sys.argv:
        early = fit(japanese, last=2010, last_for_error=2009)
        print(early)
        scores = [score(japanese, case, early) for case in OF_JAPANESE[:2]]
    else:
        scores = [score(japanese, case, FITTED) for case in OF_JAPANESE]
        scores += [score(everyone, case, FITTED) for case in OF_ALL]
    print(pd.DataFrame(scores).to_string(index=False, float_format="%.2f"))
