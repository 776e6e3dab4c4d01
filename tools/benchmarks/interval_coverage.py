"""How often the smoothers' 95% intervals hold a simulated truth, on Japan's map.

Name the tables to print (one-year, panel, simple), or none for all.
"""

import argparse
import warnings
from collections.abc import Iterator
from functools import cache

import numpy as np
import pandas as pd
from libpysal.graph import Graph
from scipy import sparse

from geofert.japan import municipalities
from geofert.simulation import simulate
from geofert.smoothing import smooth
from geofert.spatial import neighbours
from geofert.table.columns import SMALL_POPULATION, regions_of

PLACES = {"Japan": "", "Okinawa": "47", "Nagano": "20", "Hokkaido": "01"}
PANEL = (2018, 2019, 2020, 2021, 2022)
SIMPLE = ("raw", "window", "local-eb", "poisson-gamma", "poisson-gamma-region", "pooled")
MIGRATION = 0.06  # the SD of the log of children per birth


@cache
def graph_of(prefix: str) -> Graph:
    areas = municipalities()
    return neighbours(areas[areas.index.str.startswith(prefix)]).graph


@cache
def field_factor() -> np.ndarray:
    links = graph_of("").transform("b").sparse
    precision = (sparse.diags_array(links.sum(axis=1) + 0.01) - links).toarray()
    return np.linalg.cholesky(np.linalg.inv(precision))


def truths(towns: pd.DataFrame, random: np.random.Generator) -> dict[str, np.ndarray]:
    count = len(towns)
    regions = regions_of(towns)
    regional = random.normal(size=regions.max() + 1)[regions]
    field = field_factor() @ random.normal(size=count)
    simulated = towns["true_tfr"].to_numpy()
    relative_size = (towns["exposure"] / towns["exposure"].median()).to_numpy()
    return {
        "like the prior": 1.3 * np.exp(0.12 * field + 0.04 * regional + random.normal(0, 0.08, count)),
        "the simulator": simulated,
        "steps at borders": 1.3 * np.exp(0.12 * np.sign(regional)) * random.gamma(60, 1 / 60, count),
        "no pattern": random.uniform(1.0, 1.6, count),
        "5% far higher": simulated * np.where(random.random(count) < 0.05, 1.5, 1),
        "villages differ more": simulated * random.lognormal(0, 0.08 * relative_size**-0.25),
    }


def with_children(towns: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    """Children at each year's end: five years of births, of whom a tenth have left and others have come."""
    births = towns.pivot(columns="year", values="births")
    first = towns[towns["year"] == births.columns[0]]
    expected = (first["true_tfr"] * first["exposure"]).to_numpy()[:, None]
    cohorts = np.c_[random.poisson(expected, (len(first), 4)), births]
    attraction = random.lognormal(0, MIGRATION, (len(first), 1))
    stayed = random.binomial(cohorts, 0.9 * np.minimum(attraction, 1))
    came = random.poisson(expected * (0.1 + np.maximum(attraction - 1, 0)), cohorts.shape)
    counted = np.lib.stride_tricks.sliding_window_view(stayed + came, 5, axis=1).sum(axis=2)
    return towns.assign(children_0_4=counted.ravel())


def one_year(seed: int) -> Iterator[tuple[str, pd.DataFrame]]:
    random = np.random.default_rng([seed, 1])
    towns = simulate(seed=seed).fertility.indirect_tfr("prefecture")
    for name, truth in truths(towns, random).items():
        yield name, towns.assign(true_tfr=truth, births=random.poisson(truth * towns["exposure"]))


def panel(seed: int) -> pd.DataFrame:
    return simulate(seed=seed, years=PANEL).fertility.indirect_tfr("prefecture")


def fits(
    towns: pd.DataFrame, seed: int, places: list[str], unrelated: bool = False
) -> Iterator[tuple[dict, pd.DataFrame]]:
    """Each place's table alone, by the default methods."""
    plain = "space-time" if towns["year"].nunique() > 1 else "spatial-poisson"
    cases = {
        plain: (plain, towns),
        "children": ("children", with_children(towns, np.random.default_rng([seed, 2]))),
    }
    if unrelated:  # the simulator's own children say nothing about its fertility
        cases["children, unrelated"] = ("children", towns)
    for place in places:
        for label, (method, table) in cases.items():
            rows = table[table.index.str.startswith(PLACES[place])]
            fit = smooth(rows, graph_of(PLACES[place]), method)
            yield {"method": label, "place": place}, rows.assign(**fit)


def held(rows: pd.DataFrame, truth: pd.Series, lo: str = "lo", hi: str = "hi", **labels: str) -> pd.DataFrame:
    size = np.where(rows["population"] < SMALL_POPULATION, "small", "large")
    hit = truth.between(rows[lo], rows[hi]).astype(float).where(rows[lo].notna())
    return pd.DataFrame({"held": hit, "size": size, **labels})


def one_year_results(seed: int, places: list[str]) -> Iterator[pd.DataFrame]:
    for truth, towns in one_year(seed):
        for labels, rows in fits(towns, seed, places, unrelated=truth == "the simulator"):
            yield held(rows, rows["true_tfr"], case=truth, **labels)


def panel_results(seed: int, places: list[str]) -> Iterator[pd.DataFrame]:
    for labels, rows in fits(panel(seed), seed, places):
        first = rows[rows["year"] == PANEL[0]]
        last = rows[rows["year"] == PANEL[-1]]
        yield held(last, last["true_tfr"], case="the last year", **labels)
        change = last["true_tfr"] - first["true_tfr"]
        yield held(last, change, "change_lo", "change_hi", case="change", **labels)


def simple_results(seed: int, places: list[str]) -> Iterator[pd.DataFrame]:
    single = simulate(seed=seed).fertility.indirect_tfr("prefecture")
    several = panel(seed)
    for place in places:
        for method in SIMPLE:
            towns = several if method == "pooled" else single
            rows = towns[towns.index.str.startswith(PLACES[place])]
            for case, scale in {"as it is": False, "scaled": True}.items():
                fit = rows.assign(**smooth(rows, graph_of(PLACES[place]), method, scale=scale))
                last = fit[fit["year"] == fit["year"].max()]
                yield held(last, last["true_tfr"], method=method, place=place, case=case)


TABLES = {"one-year": one_year_results, "panel": panel_results, "simple": simple_results}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--places", nargs="+", choices=list(PLACES), default=list(PLACES))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in arguments.tables or TABLES:
        parts = [part for seed in range(arguments.seeds) for part in TABLES[name](seed, arguments.places)]
        results = pd.concat(parts)
        shares = results.groupby(["method", "case", "size", "place"], sort=False)["held"].mean()
        table = shares.unstack(["size", "place"]).sort_index(axis=1, ascending=[False, True])
        print(f"{name}\n{(100 * table).to_string(float_format='{:.1f}'.format, na_rep='none')}\n", flush=True)


if __name__ == "__main__":
    main()
