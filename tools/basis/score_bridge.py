"""Score tfr_change across the register's break against the change that the Japanese tables give.

    python tools/basis/score_bridge.py DATA_FOLDER

Odd and even prefectures each get the bridge that was fitted on the others.
"""

import sys
import warnings
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from fit_basis import Data, load, workbooks
from fit_bridge import examples, fit_bridge

import geofert
from geofert.analyses.inputs import basis
from geofert.japan.basis.bridge import Bridge
from geofert.japan.basis.pyramid import national_exposure

# The years that count Japanese residents, and those that count all.
SERIES = {
    "2011 to 2014": ([2011], [2012, 2013, 2014]),
    "2011 and 2014": ([2011], [2014]),
    "2011 to 2021": ([2011], [2012, 2013, 2014, 2018, 2019, 2020, 2021]),
    "2011 and 2021": ([2011], [2021]),
    "2013, then Japanese in 2014": ([2014], [2013]),
}
NAMED = {"Oizumi": "10524", "Shinjuku": "13104"}


def read(folder: Path, japanese: list[int], everyone: list[int]) -> pd.DataFrame:
    years = [("japanese", year) for year in japanese] + [("all", year) for year in everyone]
    files = [path for residents, year in years for path in workbooks(folder, residents, year)]
    if len(years) > 2:  # so that every year has its women at mid-year, in either series
        files.append(workbooks(folder, "japanese", years[0][1] - 1)[1])
    return geofert.read(*files, crosswalk=folder / "other/municipality_converter_jp.csv")


def last_year(towns: pd.DataFrame) -> pd.DataFrame:
    """With the mean headline of the years that MHLW's figure covers."""
    smoothed = pd.DataFrame(towns.fertility.smooth())
    recent = smoothed["tfr_comparable"].where(smoothed["year"] >= 2018).groupby(level=0).mean()
    return smoothed[smoothed["year"] == smoothed["year"].max()].assign(recent=recent)


def is_odd(codes: pd.Index) -> np.ndarray:
    return codes.str[:2].astype(int) % 2 == 1


def variants(towns: pd.DataFrame, halves: dict[bool, Bridge]) -> dict[str, pd.DataFrame]:
    with patch.object(basis, "has_break", return_value=False):
        unbridged = last_year(towns)
    parts = []
    for odd, bridge in halves.items():
        with patch.object(basis, "bundled_bridge", return_value=bridge):
            rows = last_year(towns)
        parts.append(rows[is_odd(rows.index) == odd])
    return {"unbridged": unbridged, "bridged": pd.concat(parts).reindex(unbridged.index)}


def scores(rows: pd.DataFrame, truth: pd.Series, foreign: pd.Series, official: pd.Series) -> dict[str, float]:
    error = (rows["tfr_change"] - truth).dropna()
    is_top = foreign[error.index] > foreign.quantile(0.9)
    is_held = truth.between(rows["tfr_change_lo"], rows["tfr_change_hi"])[error.index]
    is_large = rows["population"] >= 10_000
    return {
        "bias": error.mean(),
        "error": error.abs().mean(),
        "top: bias": error[is_top].mean(),
        "top: error": error[is_top].abs().mean(),
        "worst ten": error.abs().nlargest(10).mean(),
        **{name: error[code] for name, code in NAMED.items()},
        "held": is_held.mean(),
        "top: held": is_held[is_top].mean(),
        "to MHLW": (rows["recent"] - official)[is_large].abs().mean(),
    }


def steps_held(data: Data, halves: dict[bool, Bridge]) -> pd.Series:
    """The share of true steps within the bridge's own 95% limits, by the years of the gap.

    The two series share nearly all their births, so the interval of the change is a weak test of those.
    """
    codes = data.official.index
    parts = []
    for odd, bridge in halves.items():
        crossings = examples(data, codes[is_odd(codes) == odd])
        rows = crossings.rows
        limit = 1.96 * np.sqrt(bridge.variance(crossings) + rows["chance"])
        parts.append(rows.assign(held=(rows["step"] - bridge.step(crossings)).abs() < limit))
    rows = pd.concat(parts)
    return rows.groupby(rows["gap"].round().to_numpy())["held"].mean()


def table(folder: Path, data: Data, halves: dict[bool, Bridge]) -> pd.DataFrame:
    results = {}
    for name, (japanese, everyone) in SERIES.items():
        truth = last_year(read(folder, japanese + everyone, []))["tfr_change"]
        year = everyone[-1]
        women = {whom: national_exposure(tables[year], year) for whom, tables in data.registers.items()}
        foreign = 1 - women["japanese"] / women["all"]
        for variant, rows in variants(read(folder, japanese, everyone), halves).items():
            results[name, variant] = scores(rows, truth, foreign, data.official["tfr"])
    return pd.DataFrame(results).T


if __name__ == "__main__":
    warnings.simplefilter("ignore", geofert.GeofertWarning)
    folder = Path(sys.argv[1])
    data = load(folder)
    codes = data.official.index
    halves = {odd: fit_bridge(data, codes[is_odd(codes) != odd]) for odd in (True, False)}
    print(table(folder, data, halves).round(4).to_string())
    print(steps_held(data, halves).round(3).to_string())
