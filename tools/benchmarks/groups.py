"""Groups, contrasts and ranks: against published TFRs, against a simulated truth, and their time.

Give the folder of the real files. Name the tables to print (prefectures, abroad, simulated, time), or none.
"""

import argparse
import time
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from interval_coverage import graph_of, truths
from mothers_ages import direct, in_year, read, without_ages

import geofert
from geofert.japan.standards import published_tfr
from geofert.table.columns import names_by_age

EDITIONS = {
    "Japanese residents, 2011-21": ["1[12]0[34]", "1[345]0[78]", "180[78]", "190[78]", "2[012]0[78]"],
    "all residents, 2011-21": ["1[1-9]0[34]", "2[012]0[34]"],
    "Japanese residents, 2020-21": ["2[012]08", "2[12]07"],
    "all residents, 2020-21": ["2[012]04", "2[12]03"],
}


@cache
def register(data: Path, *patterns: str) -> pd.DataFrame:
    files = [path for pattern in patterns for path in sorted(data.glob(f"register/{pattern}*"))]
    return geofert.read(*files, crosswalk=data / "other/municipality_converter_jp.csv")


def against(groups: pd.DataFrame, truth: pd.Series, rounding: float = 0.0) -> pd.DataFrame:
    is_held = truth.between(groups["tfr_lo"] - rounding, groups["tfr_hi"] + rounding)
    scores = {"error": (groups["tfr"] - truth).abs(), "bias": groups["tfr"] - truth, "covered": is_held}
    return pd.DataFrame(scores).assign(width=groups["tfr_hi"] - groups["tfr_lo"])[truth.notna()]


def prefectures(data: Path, seeds: int) -> None:
    figures = pd.read_csv(data.parent / "figures/prefecture_tfr_2011_2022.csv").set_index(["name", "year"])
    for name, patterns in EDITIONS.items():
        groups = register(data, *patterns).fertility.aggregate("prefecture").set_index("year", append=True)
        scores = against(groups, figures["tfr"].reindex(groups.index)).groupby("year").mean()
        nation = groups.loc["nation", ["tfr", "tfr_lo", "tfr_hi"]]
        print(f"{name}\n{scores.join(nation).assign(published=scores.index.map(published_tfr)).round(3)}\n")


def abroad(data: Path, seeds: int) -> None:
    """Regions against their own direct TFR, from areas with and without their births by age."""
    for country, year in (("usa", 2010), ("colombia", 2018)):
        areas = in_year(read(data, country), year)
        counts = pd.DataFrame(areas[names_by_age(areas, "births", "women")])
        truth = direct(counts.groupby(areas["region"].astype(str)).sum())
        for label, table in (
            ("with ages", areas),
            ("without", without_ages(areas, np.ones(len(areas), bool))),
        ):
            standard = {"usa": "US", "colombia": "CO"}[country]
            groups = table.fertility.indirect_tfr(standard).fertility.aggregate("region").loc[truth.index]
            print(country, label, against(groups, truth["tfr"]).mean().round(3).to_dict())


def districts(towns: pd.DataFrame) -> pd.Series:
    """Runs of five codes in a prefecture, which mostly lie close together."""
    return towns["region"] + "-" + (towns.groupby("region").cumcount() // 5).astype(str)


def coverage(towns: pd.DataFrame, seed: int) -> dict[str, float]:
    truth = towns["true_tfr"]
    shares = {}
    for name, by in (("prefectures", towns["region"]), ("groups of five", districts(towns))):
        true_tfr = (truth * towns["exposure"]).groupby(by).sum() / towns["exposure"].groupby(by).sum()
        groups = towns.fertility.aggregate(by.rename("group").radd("g"), seed=seed).drop("nation")
        shares[name] = against(groups, true_tfr.add_prefix("g").loc[groups.index])["covered"].mean()

    drawn = towns.fertility.draws(1000, seed=seed).to_numpy()
    first, second = graph_of("").sparse.nonzero()
    anywhere = np.random.default_rng(seed).permutation(len(towns))
    for name, (a, b) in {"neighbours": (first, second), "any two": (anywhere[1:], anywhere[:-1])}.items():
        lower, upper = np.quantile(drawn[a] - drawn[b], [0.025, 0.975], axis=1)
        difference = truth.to_numpy()[a] - truth.to_numpy()[b]
        shares[name] = np.mean((lower <= difference) & (difference <= upper))

    ranked = towns.fertility.ranks(seed=seed)
    true_ranks = {
        "tfr_rank": truth.rank(ascending=False),
        "tfr_regional_rank": truth.groupby(towns["region"]).rank(ascending=False),
    }
    for name, true_rank in true_ranks.items():
        shares[name] = true_rank.between(ranked[f"{name}_lo"], ranked[f"{name}_hi"]).mean()
    return shares


def simulated(data: Path, seeds: int) -> None:
    """Births on the exposures of 2021, which are taken as exact: the errors of the basis are tested above."""
    real = register(data, "220[34]").fertility.indirect_tfr(basis="counted").fertility.smooth()
    table = real[["region", "year", *names_by_age(real, "women")[3:10], "geometry"]]
    results = {}
    for seed in range(seeds):
        random = np.random.default_rng([seed, 3])
        for name, truth in truths(real.assign(true_tfr=real["tfr_smoothed"]), random).items():
            if name in ("like the prior", "steps at borders", "villages differ more"):
                towns = table.assign(true_tfr=truth, births=random.poisson(truth * real["exposure"]))
                results[name, seed] = coverage(towns.fertility.smooth("spatial-poisson"), seed)
    print((100 * pd.DataFrame(results).T.groupby(level=0).mean()).round(1).to_string())


def times(data: Path, seeds: int) -> None:
    for name, patterns in (
        ("one year", ["220[34]"]),
        ("all editions", ["0[5-9]0[34]", "1?0[34]", "2[012]0[34]"]),
    ):
        towns = register(data, *patterns).fertility.smooth()
        for method, arguments in (
            ("draws", [1000]),
            ("aggregate", ["prefecture"]),
            ("contrast", ["Akashi", "Kobe"]),
            ("ranks", []),
        ):
            start = time.perf_counter()
            getattr(towns.fertility, method)(*arguments)
            print(f"{name} ({towns['year'].nunique()}), {method}: {time.perf_counter() - start:.1f} s")


TABLES = {"prefectures": prefectures, "abroad": abroad, "simulated": simulated, "time": times}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("tables", nargs="*")
    parser.add_argument("--seeds", type=int, default=20)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in arguments.tables or TABLES:
        TABLES[name](arguments.data, arguments.seeds)


if __name__ == "__main__":
    main()
