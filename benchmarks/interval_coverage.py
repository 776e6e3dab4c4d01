"""How often the spatial Poisson model's 95% intervals hold a simulated truth, on Japan's map."""

import warnings

import numpy as np
import pandas as pd
from scipy import sparse

from geofert.columns import SMALL_POPULATION, regions_of
from geofert.simulation import simulate
from geofert.smoothing import fit_spatial_poisson
from geofert.spatial import neighbours

SEEDS = range(20)


def truths(
    towns: pd.DataFrame, field_factor: np.ndarray, random: np.random.Generator
) -> dict[str, np.ndarray]:
    count, regions = len(towns), regions_of(towns)
    regional = random.normal(size=regions.max() + 1)[regions]
    field = field_factor @ random.normal(size=count)
    return {
        "the model's own prior": 1.3 * np.exp(0.12 * field + 0.04 * regional + random.normal(0, 0.08, count)),
        "the simulator: waves, marriage, heavy tails": towns["true_tfr"].to_numpy(),
        "steps at prefecture borders, skewed noise": 1.3
        * np.exp(0.12 * np.sign(regional))
        * random.gamma(60, 1 / 60, count),
        "no spatial pattern, uniform noise": random.uniform(1.0, 1.6, count),
        "5% of areas far higher": towns["true_tfr"].to_numpy()
        * np.where(random.random(count) < 0.05, 1.5, 1),
    }


def main() -> None:
    warnings.simplefilter("ignore")
    graph = neighbours(simulate()).graph
    links = graph.transform("b").sparse
    precision = (sparse.diags_array(links.sum(axis=1) + 0.01) - links).toarray()
    field_factor, results = np.linalg.cholesky(np.linalg.inv(precision)), []
    for seed in SEEDS:
        towns, random = (
            simulate(seed=seed).fertility.indirect_tfr("prefecture"),
            np.random.default_rng([seed, 1]),
        )
        size = np.where(towns["population"] < SMALL_POPULATION, "small", "large")
        for name, truth in truths(towns, field_factor, random).items():
            fit = fit_spatial_poisson(
                towns.assign(births=random.poisson(truth * towns["exposure"])), graph
            ).frame
            results.append(
                pd.DataFrame(
                    {"truth": name, "size": size, "held": (fit["lo"] <= truth) & (truth <= fit["hi"])}
                )
            )
    print(pd.concat(results).pivot_table("held", "truth", "size", sort=False).map("{:.1%}".format))


if __name__ == "__main__":
    main()
