"""Does the decomposition of births find a known truth, on Japan's real exposures and marriage?

    python tools/benchmarks/decomposition_recovery.py 2104ssnen.xlsx 2103ssjin.xlsx marital_2020.csv

The true TFR follows the lag model with a marriage slope of 1. The births are simulated.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import geofert
from geofert.decomposition import decompose, decompose_counts
from geofert.decomposition.effects import Network, Slopes, split_effects
from geofert.spatial import neighbours
from geofert.spatial.links import links_among

SEEDS = 20
BETA = 1.0
ERROR_SD = 0.06
EFFECTS = ["marriage_own", "marriage_neighbours", "marital_own", "marital_neighbours"]


def trial(table: pd.DataFrame, married: np.ndarray, graph: object, rho: float, seed: int) -> dict[str, float]:
    random = np.random.default_rng(seed)
    network = Network(links_among(graph, table.index))
    impulse = BETA * married + random.normal(0, ERROR_SD, len(table))
    relative_tfr = network.spread(rho, impulse[:, None])
    truth = split_effects(relative_tfr, married, network, rho, Slopes(BETA, 0), Slopes(0, 0))
    births = random.poisson(table["exposure"] * 1.3 * np.exp(relative_tfr[:, 0]))

    result = decompose_counts(table.assign(births=births), graph)
    found = {"beta": result.params["beta"], "rho": result.params["rho"], "spillover": result.model != "plain"}
    for name in EFFECTS if rho else ["marriage_own", "marital_own"]:
        true_effect = pd.Series(np.exp(truth[name][:, 0]), table.index)
        found[name] = true_effect.between(result.frame[f"{name}_lo"], result.frame[f"{name}_hi"]).mean()
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore", geofert.GeofertWarning)
    towns = geofert.read(*sys.argv[1:]).fertility.indirect_tfr()
    logs = decompose(towns.assign(tfr=1 + towns["exposure"].rank())).variables
    towns = towns.loc[logs.index]
    links = neighbours(towns).graph
    for true_rho in (0, 0.6):
        trials = [trial(towns, logs["married"].to_numpy(), links, true_rho, seed) for seed in range(SEEDS)]
        print(f"Simulated with ρ = {true_rho}", pd.DataFrame(trials).mean().round(3).to_string(), sep="\n")
