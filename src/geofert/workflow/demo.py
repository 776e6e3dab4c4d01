"""The demos: every analysis on simulated counts for Japan, and a plain run on real ones from Italy."""

from collections.abc import Callable

import pandas as pd

from geofert.analyses.future.backtest import backtest
from geofert.analyses.future.projection import project
from geofert.analyses.inputs.neighbours import by_rule
from geofert.analyses.rates.indirect_tfr import parity_tfr
from geofert.simulation import simulate, simulate_censuses
from geofert.workflow.job import Job
from geofert.world.example import example


def demonstrate(progress: Callable[[str], None], seed: int = 0) -> list[pd.DataFrame]:
    progress("Simulating")
    towns = simulate(years=(2019, 2020, 2021), seed=seed)
    job = Job(
        testing={"seed": seed},
        decomposing={"tfr": "true_tfr", "married_at_50": 0.8, "completed_fertility": 1.8},
        neighbours={"graph": by_rule(towns)},
        progress=progress,
    )
    analysed = job.run(towns)
    progress("Projecting")
    people, births = simulate_censuses(seed=seed)
    decade = people[people["year"].isin([2010, 2020])]
    return [analysed, parity_tfr(decade), project(people, births), backtest(people, births, [2005])]


def demonstrate_real(progress: Callable[[str], None], seed: int = 0) -> list[pd.DataFrame]:
    towns = example()
    job = Job(testing={"seed": seed}, neighbours={"graph": by_rule(towns)}, progress=progress)
    return [job.run(towns)]
