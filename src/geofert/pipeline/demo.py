"""Every analysis, on Japan's real boundaries and simulated counts."""

from collections.abc import Callable

import pandas as pd

from geofert.pipeline.estimating import add_parity_tfr
from geofert.pipeline.job import Job
from geofert.pipeline.projecting import backtest, project
from geofert.simulation import simulate, simulate_censuses
from geofert.spatial.contiguity import Neighbourhood


def demonstrate(seed: int, progress: Callable[[str], None]) -> list[pd.DataFrame]:
    progress("Simulating")
    towns = simulate(years=(2019, 2020, 2021), seed=seed)
    explaining = {"tfr": "true_tfr", "married_at_50": 0.8, "completed_fertility": 1.8}
    neighbours = Neighbourhood(towns[~towns.index.duplicated()])
    analysed = Job(decomposition=explaining, neighbours=neighbours, seed=seed, progress=progress).run(towns)
    progress("Projecting")
    people, births = simulate_censuses(seed=seed)
    decade = people[people["year"].isin([2010, 2020])]
    return [analysed, add_parity_tfr(decade), project(people, births), backtest(people, births, [2005])[0]]
