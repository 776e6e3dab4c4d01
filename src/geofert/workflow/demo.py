"""The demos: every analysis on simulated counts for Japan, and a plain run on real ones from Italy."""

from dataclasses import replace

import pandas as pd

from geofert.analyses.future.backtest import backtest
from geofert.analyses.future.projection import project
from geofert.analyses.options import SEED
from geofert.analyses.rates.parity import parity
from geofert.messages import Message
from geofert.simulation import simulate, simulate_censuses
from geofert.workflow.job import Job
from geofert.world.example import example

_DECOMPOSING = {"tfr": "true_tfr", "married_at_50": 0.8, "completed_fertility": 1.8}


def simulated_japan(job: Job) -> list[pd.DataFrame]:
    job.progress(Message("Simulating"))
    seed = job.values.get(SEED, 0)
    towns = simulate(years=(2019, 2020, 2021), seed=seed)
    analysed = replace(job, preset={"decompose": _DECOMPOSING}).analyse(towns)
    job.progress(Message("Projecting"))
    people, births = simulate_censuses(seed=seed)
    decade = people[people["year"].isin([2010, 2020])]
    return [analysed, parity(decade), project(people, births), backtest(people, births, [2005])]


def real_towns(job: Job) -> list[pd.DataFrame]:
    return [job.analyse(example())]
