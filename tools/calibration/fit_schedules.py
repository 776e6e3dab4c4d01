"""Print the constants of ``geofert.smoothing.schedules.model``, from the real files in this folder.

τ is the SD of each fitted term. c and s_0 are the maximum-likelihood fit to ln(direct / indirect TFR) on
the UN's standard, with mean 0 and net of chance, in the areas with over 50 births.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import minimize

import geofert
from geofert.smoothing.schedules.field import Places
from geofert.smoothing.schedules.model import UNEVENNESS_SLOPE, Schedules, fit_schedules
from geofert.smoothing.schedules.mothers import mothers
from geofert.spatial import neighbours
from geofert.spatial.links import links_among
from geofert.table.columns import by_age, regions_of
from geofert.world.standards import country_rates

PLACES = {
    "US": (2010, "usa/usa_2007_2010.csv", "usa/counties-10m.json"),
    "CO": (2018, "colombia/*.csv", "colombia/*.topojson"),
    "GB": (2023, "england_wales/*.xlsx", "england_wales/*.geojson"),
}
FEWEST_BIRTHS = 50


def errors_of_standard(areas: pd.DataFrame, rates: pd.Series) -> tuple[Schedules, np.ndarray, np.ndarray]:
    """The standard's schedules, ln(direct / indirect TFR), and the variance that chance gives it."""
    ages = [age for age in rates.index if f"women_{age}" in areas]
    women = by_age(areas, "women", ages).to_numpy()
    start = Schedules.of_standard(ages, women, np.tile(rates[ages].to_numpy(float), (len(areas), 1)))
    total, own = areas["births"].to_numpy(), mothers(areas, ages)
    if own.has_ages.any():
        tfr = 5 * (own.births / women).sum(axis=1)
        chance = (own.births * (5 / women / tfr[:, None] - 1 / total[:, None]) ** 2).sum(axis=1)
    else:  # the published TFR, which is rounded to two decimals
        tfr = areas["tfr"].to_numpy()
        chance = 0.01**2 / 12 / tfr**2
    return start, np.log(tfr * start.exposure / total), chance


def report(areas: pd.DataFrame, rates: pd.Series) -> None:
    start, error, chance = errors_of_standard(areas, rates)
    own = mothers(areas, start.ages)
    if own.has_ages.any():
        links = links_among(neighbours(areas).graph, areas.index)
        places = Places(np.arange(len(areas)), regions_of(areas), np.zeros(len(areas)), links)
        fit = fit_schedules(start, own, places)
        variance = fit.theta.var(axis=0) + np.einsum("rkk->k", fit.covariance) / len(areas)
        print("  τ:", np.sqrt(variance).round(3))

    def deviance(slope: float, least: float) -> float:
        variance = (slope * start.unevenness) ** 2 + least**2 + chance
        return np.nansum(np.log(variance) + error**2 / variance)

    print("  c and s_0:", np.abs(minimize(lambda x: deviance(*x), [1, 0.02], method="Powell").x).round(3))
    least = minimize(lambda x: deviance(UNEVENNESS_SLOPE, *x), [0.02], method="Powell").x
    print(f"  s_0 at c = {UNEVENNESS_SLOPE}:", np.abs(least).round(3))


def read(folder: Path, country: str) -> tuple[pd.DataFrame, pd.Series]:
    """A country's areas, and the UN's standard for it."""
    year, *patterns = PLACES[country]
    tables, (boundaries,) = (sorted((folder / "abroad").glob(one)) for one in patterns)
    return geofert.read(*tables, boundaries=boundaries, year=year), country_rates(year).loc[country]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for country in PLACES:
        table, rates = read(Path(sys.argv[1]), country)
        print(country)
        report(table[table["births"] > FEWEST_BIRTHS], rates)
