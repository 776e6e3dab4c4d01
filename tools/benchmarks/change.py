"""The change between two periods: its coverage on simulated births, and p_unusual on the real editions.

Usage: DATA [calibration] [coverage] [time] [--seeds 20], where DATA is the folder of the official files.
"""

import argparse
import subprocess
import sys
import tempfile
import time
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import geofert
from geofert.analyses.inputs.periods import layout_of, period_of, periods_among
from geofert.change.convergence import squared_spread, weights_of
from geofert.change.periods import measures
from geofert.change.unusual import SIGNIFICANCE, against, comparison, level_before
from geofert.simulation.areas import surface
from geofert.table.columns import REPRODUCTIVE_AGES, latest_year, regions_of

PAIRS = [
    ("2006-2008", "2009-2011"),
    ("2009-2011", "2012-2014"),
    ("2010-2012", "2013-2014"),
    ("2018-2019", "2020-2021"),
    ("2012-2014", "2019-2021"),
    ("2009-2011", "2019-2021"),
    ("2006-2008", "2019-2021"),
    ("2012", "2013"),
    ("2020", "2021"),
    ("2014", "2018"),
    ("2006", "2021"),
]
SIZES = [0, 5_000, 10_000, 30_000, 100_000, np.inf]  # people
STEP = 1.2
STEPPED = 15  # towns of about 50,000, in each simulation
YEARLY_DRIFT = 0.02  # the SD of a town's yearly step in ln TFR: about 0.03 between adjacent periods
# The periods, and the share of each area's distance from the mean that goes in a year.
CASES = {
    "adjacent": ("2009-2011", "2012-2014", 0.0),
    "seven years": ("2012-2014", "2019-2021", 0.0),
    "converging": ("2012-2014", "2019-2021", 0.03),
    "adjacent, schedule unknown": ("2009-2011", "2012-2014", 0.0),
}
MEASURES = ["change", "relative_change", "trend", "raw_change", "raw_relative_change"]


def editions(data: Path, residents: str) -> list[Path]:
    """From 2007, when most mergers were over. Until 2012 the register had Japanese residents only."""
    files = sorted((data / "register").iterdir())
    early = [file for file in files if "07" <= file.name[:2] <= "12"]
    mark = "ns" if residents == "japanese" else "ss"
    return early + [file for file in files if file.name[:2] >= "13" and file.name[4:6] == mark]


@cache
def register(data: Path, residents: str) -> pd.DataFrame:
    crosswalk = data / "other" / "municipality_converter_jp.csv"
    return geofert.read(*editions(data, residents), crosswalk=crosswalk, residents=residents)


def is_of_50_000(frame: pd.DataFrame) -> np.ndarray:
    return latest_year(frame)["population"].sort_index().between(45_000, 55_000).to_numpy()


def calibration(data: Path, _: int) -> pd.DataFrame:
    """The per cent of towns with p_unusual under 0.05, and of planted steps that are found."""
    rows = {}
    for residents in ("japanese", "all"):
        frame = register(data, residents).fertility.smooth()
        layout, towns = layout_of(frame), latest_year(frame).sort_index()
        panel = layout.panel(frame)
        for pair in PAIRS[residents == "all" :]:  # the first pair has no foreign residents
            before, after = periods_among(layout.years, *map(period_of, pair))
            start = level_before(panel.births @ before, panel.expected @ before, regions_of(towns))
            births = panel.births @ after
            ordinary = comparison(start, births, panel.expected @ after)
            p = against(births, ordinary)["p"].set_axis(towns.index)
            is_flagged = p < SIGNIFICANCE
            rate = (panel.births @ before) / (panel.exposure @ before)
            found = {}
            for step in (STEP, 2 - STEP):  # in one town at a time, which leaves its comparison as it is
                planted = against(np.rint(step * births), ordinary)["p"] < SIGNIFICANCE
                found[f"found {step - 1:+.0%}"] = planted[is_of_50_000(frame)].mean()
            by_size = is_flagged.groupby(pd.cut(towns["population"], SIZES, labels=SIZES[:-1]), observed=True)
            rows[residents, *pair] = {
                "all": is_flagged.mean(),
                **by_size.mean().rename(lambda least: f"{least:,.0f}+"),
                "lowest tenth": is_flagged[rate <= np.quantile(rate, 0.1)].mean(),
                "p < 0.01": (p < 0.01).mean(),
                **found,
            }
    return 100 * pd.DataFrame(rows).T


def simulated(data: Path, case: str, seed: int) -> tuple[pd.DataFrame, np.ndarray]:
    """Births at a ``true_tfr`` on the register's women, and which towns have a step."""
    before, after, reversion = period_of(CASES[case][0]), period_of(CASES[case][1]), CASES[case][2]
    random = np.random.default_rng(seed)
    real = register(data, "japanese")
    women = [f"women_{age}" for age in REPRODUCTIVE_AGES]
    frame = real.loc[real["year"].between(before.first, after.last)].sort_index(kind="stable")
    frame = frame[["name", "region", "year", "population", "births", *women, "geometry"]]
    towns = latest_year(frame)
    regions, count = regions_of(towns), len(towns)

    def of_regions(sd: float) -> np.ndarray:
        return random.normal(0, sd, regions.max() + 1)[regions]

    level = 0.08 * surface(towns, random) + of_regions(0.07) + random.normal(0, 0.08, count)
    is_stepped = np.isin(np.arange(count), random.choice(np.flatnonzero(is_of_50_000(frame)), STEPPED, False))
    truth = {}
    for year in range(before.first, after.last + 1):
        national = 1.45 * np.exp(-0.01 * (year - before.first))
        truth[year] = national * np.exp(level) * np.where(is_stepped & (year >= after.first), STEP, 1)
        level = (1 - reversion) * level + random.normal(0, YEARLY_DRIFT, count) + of_regions(0.006)
    true_tfr = (
        pd.DataFrame(truth, towns.index).stack().loc[list(zip(frame.index, frame["year"], strict=True))]
    )
    exposure = frame.fertility.indirect_tfr()["exposure"].to_numpy()
    births = random.poisson(true_tfr.to_numpy() * exposure)
    return frame.assign(births=births, true_tfr=true_tfr.to_numpy(), simulated=True), is_stepped


def one_simulation(data: Path, case: str, seed: int) -> dict[tuple[str, str], float]:
    frame, is_stepped = simulated(data, case, seed)
    pair = CASES[case][:2]
    # The births follow the standard's age pattern. By default the intervals allow for its being wrong.
    schedule = "fitted" if "unknown" in case else "standard"
    result = frame.fertility.smooth(schedule=schedule).fertility.change(*pair, seed=seed)
    layout = layout_of(result)
    panel, periods = layout.panel(result), periods_among(layout.years, *map(period_of, pair))
    truth = measures(panel, periods, layout.arranged(result["true_tfr"])[..., None], np.ones(len(is_stepped)))
    rows = latest_year(result).sort_index()
    is_small = (rows["population"] < 10_000).to_numpy()
    figures = {}
    for name in MEASURES:
        true = truth[name.removeprefix("raw_")][:, 0]
        held = (rows[f"{name}_lo"].le(true) & rows[f"{name}_hi"].ge(true)).where(rows[name].notna())
        for towns, chosen in {"all": slice(None), "small": is_small, "stepped": is_stepped}.items():
            figures[f"{name} covered", towns] = held[chosen].astype(float).mean()
    for name in ("relative_change", "raw_relative_change"):
        shown = rows[name][is_stepped].mean() / truth["relative_change"][is_stepped].mean()
        figures[f"share of the step in {name}", "stepped"] = shown
    is_flagged = rows["p_unusual"] < SIGNIFICANCE
    figures["flagged", "ordinary"] = is_flagged[~is_stepped].mean()
    figures["flagged", "stepped"] = is_flagged[is_stepped].mean()
    weights = weights_of(panel, periods)
    true_before, true_after = (squared_spread(truth[name], weights)[0] ** 0.5 for name in ("before", "after"))
    ratio = result.fertility.statistics().set_index("term").loc["spread_ratio"]
    figures["spread ratio", "true"] = true_after / true_before
    figures["spread ratio", "estimated"] = ratio["estimate"]
    figures["spread ratio", "covered"] = ratio["lower"] <= true_after / true_before <= ratio["upper"]
    return figures


def coverage(data: Path, seeds: int) -> pd.DataFrame:
    """In per cent, over all the seeds."""
    runs = {case: pd.DataFrame([one_simulation(data, case, seed) for seed in range(seeds)]) for case in CASES}
    return 100 * pd.DataFrame({case: figures.mean() for case, figures in runs.items()})


def seconds(data: Path, _: int) -> pd.DataFrame:
    """The whole command, from the workbooks of 2013 to 2022 to the GeoPackage and one chart."""
    files = [file for file in editions(data, "all") if "13" <= file.name[:2] <= "22"]
    options = ["--before", "2012-2014", "--after", "2019-2021"]
    times = {}
    for label, more in {"all Japan": [], "one town's chart": ["--area", "Akashi"]}.items():
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-m", "geofert", "change", *files, *options, *more]
            start = time.perf_counter()
            subprocess.run([*command, "-o", Path(folder, "change.gpkg")], check=True, capture_output=True)
            times[label] = time.perf_counter() - start
    return pd.DataFrame({"seconds": times})


TABLES = {"calibration": calibration, "coverage": coverage, "time": seconds}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("tables", nargs="*")
    parser.add_argument("--seeds", type=int, default=20)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in arguments.tables or TABLES:
        table = TABLES[name](arguments.data, arguments.seeds)
        print(f"{name}\n{table.to_string(float_format='{:.1f}'.format)}\n", flush=True)


if __name__ == "__main__":
    main()
