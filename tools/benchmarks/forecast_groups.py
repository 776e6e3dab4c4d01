"""The coverage of groups' forecast births on past years of the register. Usage: DATA CACHE."""

import sys
import time
import warnings
from dataclasses import replace
from pathlib import Path

import pandas as pd
from forecast_fit import NATIONAL_TFR, as_forecast
from forecast_record import Record

from geofert import GeofertWarning
from geofert.analyses.future.forecast_base import start_of
from geofert.analyses.future.forecast_groups import births_of_groups
from geofert.projection.yearly.constants import FITTED

# The first and last edition of each forecast.
OF_JAPANESE = [(2005, 2005), (2008, 2008), (2010, 2010), (2012, 2012), (2015, 2015)]
OF_JAPANESE += [(2005, 2007), (2005, 2010), (2005, 2012), (2005, 2015)]
OF_ALL = [(2019, 2019), (2018, 2019), (2018, 2021)]
LAST_FITTED = 2014  # the births of later years had no part in the correlations
INDEPENDENT = replace(FITTED, correlations=(0, 0))


def covered(record: Record, first: int, last: int) -> pd.DataFrame:
    """For each path, level, group and year, whether the limits held the births, as 100 or 0."""
    start = start_of(record.smoothed(first, last), None, None, None)
    years = max(year - start.year for year in record.births if year <= start.year + 10)
    members = {key: codes for groups in record.groups.values() for key, codes in groups.items()}
    kinds = {key: kind for kind, groups in record.groups.items() for key in groups}
    observed = pd.concat({key: record.births.loc[codes].sum() for key, codes in members.items()})
    # The true total of the scored areas, as one of all areas.
    own = as_forecast(start, years).pivot(columns="year", values="births")
    total = (
        own.sum() * (record.births.sum() / own.loc[record.births.index].sum()).reindex(own.columns).bfill()
    )
    paths = {"none": {}, "TFR": {"national_tfr": NATIONAL_TFR}, "births": {"national_births": total}}
    cases = [(path, level, FITTED) for path in paths for level in (80, 95)] + [("births", 95, INDEPENDENT)]
    parts = []
    for path, level, constants in cases:
        rows = as_forecast(start, years, level, **paths[path])
        sums = births_of_groups(rows[rows["year"].isin(record.births.columns)], members, constants)
        births = observed.loc[list(zip(sums.index, sums["year"], strict=True))].to_numpy()
        columns = {
            "path": path if constants is FITTED else "births, independent areas",
            "level": level,
            "kind": sums.index.map(kinds),
            "horizon": pd.cut(sums["year"] - start.year, [0, 2, 5, 10], labels=["1-2", "3-5", "6-10"]),
            "sample": (sums["year"] > LAST_FITTED).map({False: "in", True: "out"}),
            "covered": 100 * ((sums["births_lo"] <= births) & (births <= sums["births_hi"])),
        }
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts)


if __name__ == "__main__":
    warnings.simplefilter("ignore", GeofertWarning)
    folders = Path(sys.argv[1]), Path(sys.argv[2])
    japanese = Record(*folders)
    everyone = Record(*folders, all_residents=True)
    cases = [(japanese, *case) for case in OF_JAPANESE] + [(everyone, *case) for case in OF_ALL]
    scores = pd.concat(covered(*case) for case in cases)
    for columns in ("horizon", "sample"):
        table = scores.pivot_table("covered", ["path", "kind"], ["level", columns], observed=True)
        print(table.to_string(float_format="%.0f", na_rep=""), end="\n\n")
    print("Forecast years of the nation:", (scores["kind"] == "the nation").sum() // 7)

    forecast = japanese.smoothed(2015, 2015).fertility.forecast(10)
    began = time.perf_counter()
    births_of_groups(forecast, {**japanese.groups["prefectures"], "Japan": forecast.index.unique()})
    print(f"The prefectures and the nation, for ten years: {time.perf_counter() - began:.1f} s")
