"""A run of censuses, with the births between them and children ever born.

Each area keeps its rates throughout. Over five years, for each sex and age group x::

    E P[x](t + 5) = P[x − 5](t) · survival[x] · exp(net migration · mobility[x])
    births[x]     ~ Poisson(5 · TFR · schedule[x] · the mean of the women at both ends)

Net migration is 0.07 ln(people / 150,000) plus a smooth surface, so the young leave villages for cities.
"""

import geopandas as gpd
import numpy as np
import pandas as pd

from geofert.japan import municipalities
from geofert.messages import journal
from geofert.simulation.areas import surface
from geofert.simulation.towns import AGES, MOTHERS, by_age_columns, labelled, pyramids, schedules, town_sizes
from geofert.table.columns import REPRODUCTIVE_AGES

# Over five years, by a cohort's age group at the start; the last is 85 and over.
_SURVIVAL = np.r_[np.full(8, 0.998), 0.995, 0.99, 0.985, 0.98, 0.965, 0.945, 0.91, 0.85, 0.74, 0.45]
_MOBILITY = np.r_[0.2, 0.1, 0.6, 1.0, 0.5, 0.3, 0.2, 0.1, np.full(10, 0.05)]
_PARITY_GROUPS = slice(3, 12)  # ages 15-59
_WOMEN, _MEN = 0, 1
_GIRLS = 0.487  # their share of births


def simulate_censuses(
    areas: gpd.GeoDataFrame | None = None, *, first_year: int = 2000, count: int = 5, seed: int = 0
) -> tuple[gpd.GeoDataFrame, pd.DataFrame]:
    """``count`` simulated censuses five years apart, and the births by mother's age between them.

    Each area keeps one ``true_tfr`` throughout, and the young leave villages for cities.

    Parameters
    ----------
    areas : GeoDataFrame, optional
        By default, Japan's municipalities.
    first_year, count : int
        The year of the first census, and how many there are.
    seed : int, default 0
        Seed of the random draws.

    Returns
    -------
    people : GeoDataFrame
        A row for each area and census.
    births : DataFrame
        A row for each area and period between two censuses.

    Examples
    --------
    >>> from geofert.simulation import grid
    >>> people, births = simulate_censuses(grid(4), count=3)
    >>> people.loc["A0", "year"].tolist(), births.loc["A0", "year_to"].tolist()
    ([2000, 2005, 2010], [2005, 2010])
    """
    random = np.random.default_rng(seed)
    with journal.recording(journal.Journal()) as record:
        areas = municipalities() if areas is None else areas.sort_index()
        pattern = schedules(areas, None)
    sizes = town_sizes(areas, random)
    true_tfr = 1.4 * np.exp(0.1 * surface(areas, random) + random.normal(0, 0.04, len(areas)))
    rates = np.zeros((len(areas), len(AGES)))
    rates[:, MOTHERS] = true_tfr[:, None] * pattern
    parity = 5 * (rates.cumsum(axis=1) - rates / 2)
    net_migration = 0.07 * np.log(sizes / 150_000) + 0.05 * surface(areas, random)
    cohort_change = _SURVIVAL * np.exp(net_migration[:, None] * _MOBILITY)
    people = random.poisson(pyramids(sizes, random) / 2, (2, len(areas), len(AGES)))

    censuses, periods = [], []
    for year in range(first_year, first_year + 5 * count, 5):
        women, men = people
        ever_born = random.poisson(parity * women)[:, _PARITY_GROUPS]
        census = {
            "year": year,
            "population": people.sum(axis=(0, 2)),
            "true_tfr": true_tfr,
            **by_age_columns("women", AGES, women),
            **by_age_columns("men", AGES, men),
            **by_age_columns("ever_born", AGES[_PARITY_GROUPS], ever_born),
        }
        censuses.append(pd.DataFrame(census, areas.index))

        people, births = _five_years_on(people, cohort_change, rates, random)
        period = {"year": year, "year_to": year + 5, "births": births.sum(axis=1)}
        period |= by_age_columns("births", REPRODUCTIVE_AGES, births)
        periods.append(pd.DataFrame(period, areas.index))
    between = periods[:-1] or [periods[0][:0]]  # a single census has the columns, and no rows
    return labelled(areas, censuses, record), pd.concat(between).sort_index(kind="stable")


def _five_years_on(
    people: np.ndarray, cohort_change: np.ndarray, rates: np.ndarray, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The people by sex, area and age at the next census, and the births by mother's age until then."""
    after = np.zeros_like(people)
    expected = np.add.reduceat(people, np.arange(len(AGES) - 1), axis=2) * cohort_change
    # Most of a cohort stays, so it varies less than a Poisson count would.
    trials = np.ceil(expected * 1.2)
    after[..., 1:] = random.binomial(trials.astype(int), expected / np.maximum(trials, 1))
    births = random.poisson(5 * rates * (people[_WOMEN] + after[_WOMEN]) / 2)[:, MOTHERS]
    girls = random.binomial(births.sum(axis=1), _GIRLS)
    after[_WOMEN, :, 0] = girls
    after[_MEN, :, 0] = births.sum(axis=1) - girls
    return after, births
