"""The figures of "Patterns" in docs/validation.md. Usage: FOLDER with the register's workbooks."""

import sys
import warnings
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd

import geofert
from geofert import spatial
from geofert.analyses.inputs.headline import judged_exposure
from geofert.analyses.inputs.neighbours import weights_for
from geofert.analyses.patterns.tested import to_test
from geofert.spatial.autocorrelation import against_equal_rates
from geofert.workflow.layers import contents_of

SEEDS = 10
MAPS = 1_000
COLUMNS = r"^(name|region|prefecture|year|population|births|women_.*|men_.*|geometry)$"


def read(folder: Path, year: int) -> pd.DataFrame:
    edition = year - 1999
    names = [f"{edition - 1}04ss*", f"{edition}04ss*", f"{edition}03ss*"]
    return geofert.read(*(next(folder.glob(name)) for name in names)).fertility.indirect_tfr()


def pooled_tfr(towns: pd.DataFrame) -> float:
    return towns["births"].sum() / towns["exposure"].sum()


def next_year(towns: pd.DataFrame, later: pd.DataFrame) -> None:
    level = towns["level"]
    is_marked = level.isin(["Above", "Below"])
    later = later.assign(exposure=judged_exposure(later))
    agrees = (later["births"] / later["exposure"] > pooled_tfr(later)) == (level == "Above")
    print(
        f"{towns['year'].iloc[0]}: {level.value_counts().to_dict()}; {is_marked.sum()} with a level in "
        f"{towns['zone'].nunique()} zones, {agrees[is_marked].mean():.1%} on the same side a year later"
    )


def with_births(
    towns: pd.DataFrame, tfr: pd.Series | float, seed: int, rule: spatial.Neighbourhood
) -> pd.DataFrame:
    births = np.random.default_rng(seed).poisson((tfr * towns["exposure"]).fillna(0))
    return (
        towns.filter(regex=COLUMNS)
        .assign(births=births)
        .fertility.indirect_tfr()
        .fertility.clusters(graph=rule)
    )


def levels_under_equal_rates(towns: pd.DataFrame, rule: spatial.Neighbourhood) -> None:
    maps = (with_births(towns, pooled_tfr(towns), seed, rule) for seed in range(SEEDS))
    print("Areas with a level under equal rates:", [int(one["zone"].count()) for one in maps])


def levels_under_known_rates(towns: pd.DataFrame, rule: spatial.Neighbourhood) -> None:
    """The truth is the real smoothed map, made rougher by 5% of independent noise."""
    wrong = []
    covered = []
    for seed in range(SEEDS):
        noise = np.random.default_rng(1_000 + seed).normal(0, 0.05, len(towns))
        truth = towns["tfr_smoothed"] * np.exp(noise)
        found = with_births(towns, truth, seed, rule)
        marked = found[found["zone"].notna()]
        wrong.append(
            ((truth[marked.index] > marked["level_reference"]) != (marked["level"] == "Above")).mean()
        )
        zones = contents_of(found).layers["zones"].set_index("name")
        true_tfr = (truth * found["exposure"]).groupby(found["zone"]).sum()[zones.index] / zones["exposure"]
        covered += list(true_tfr.between(zones["tfr_pooled_lo"], zones["tfr_pooled_hi"]))
    print(f"Wrong signs: {np.mean(wrong):.1%}; zones whose interval holds the truth: {np.mean(covered):.1%}")


def size_of_global_test(towns: pd.DataFrame, rule: spatial.Neighbourhood, spread: float) -> None:
    exposure = towns["exposure"].dropna()
    graph = rule.among(exposure.index).graph
    random = np.random.default_rng(0)
    p_values = []
    for seed in range(MAPS):
        truth = pooled_tfr(towns) * np.exp(random.normal(0, spread, len(exposure)))
        births = pd.Series(random.poisson(truth * exposure), exposure.index)
        test = spatial.moran(births / exposure, graph, permutations=199, seed=seed)
        test = against_equal_rates(test, births, exposure, graph, 199, seed)
        scores = spatial.moran_rate(births, exposure, graph, permutations=0)
        p_values.append(
            {"simulated": test.p_simulated, "permuted": test.p_permutation, "scores": scores.p_value}
        )
    rejected = (pd.DataFrame(p_values) <= 0.05).mean()
    print(f"Rejected at 5%, SD of ln TFR {spread}:", rejected.round(3).to_dict())


def labels_by_seed(towns: pd.DataFrame, rule: spatial.Neighbourhood) -> None:
    scores = to_test(towns, None, None).scores()
    for name, kernel, permutations in [
        ("counted", None, None),
        ("99,999", None, 99_999),
        ("kernel", "bisquare", None),
    ]:
        graph = weights_for(towns, scores.dropna().index, rule, kernel=kernel)
        maps = [
            spatial.local_moran(scores, graph, permutations=permutations, seed=seed).frame
            for seed in range(SEEDS)
        ]
        found = [int((one["q_value"] <= 0.05).sum()) for one in maps]
        lighter = [int(one["cluster_tier"].ne(one["cluster"]).sum()) for one in maps]
        changed = max(
            (one["cluster_tier"] != other["cluster_tier"]).sum() for one, other in combinations(maps, 2)
        )
        print(
            f"Local Moran, {name}: {min(found)}-{max(found)} in clusters, {min(lighter)}-{max(lighter)} in "
            f"the lighter tier, at most {changed} labels differ between seeds"
        )


def main(folder: Path) -> None:
    years = {year: read(folder, year) for year in (2019, 2020, 2021)}
    rule = spatial.Neighbourhood(years[2021])
    years = {
        year: rows.fertility.smooth(graph=rule).fertility.clusters(graph=rule) for year, rows in years.items()
    }
    for year in (2019, 2020):
        next_year(years[year], years[year + 1])
    print("With spatial-poisson:")
    next_year(years[2020].fertility.smooth("spatial-poisson", graph=rule), years[2021])
    towns = years[2021]
    labels_by_seed(towns, rule)
    levels_under_equal_rates(towns, rule)
    levels_under_known_rates(towns, rule)
    for spread in (0, 0.05, 0.15):
        size_of_global_test(towns, rule, spread)


if __name__ == "__main__":
    warnings.simplefilter("ignore", geofert.GeofertWarning)
    main(Path(sys.argv[1]))
