"""Towns with births, marriage and a known TFR.

For each town, with u for the marriage that the male share does not explain::

    ln marriage = 1.2 · ln(male share / 0.51) + u
    ln TFR      = ln 1.35 + TRUE_QUANTUM · ln marriage + TRUE_TIMING · u
                  + a smooth surface + a region effect + heavy-tailed noise + trend · (year − last year)
    births[x]   ~ Poisson(TFR · schedule[x] · women[x])

A ``marriage_trend`` adds to u each year.
"""

from collections.abc import Sequence

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geofert.japan import municipalities, national_rates, prefecture_rates
from geofert.messages import journal
from geofert.simulation.areas import surface
from geofert.table.columns import REPRODUCTIVE_AGES, AgeGroup, age_labels, regions_of

# Marriage that the male share brings about moves ln TFR by TRUE_QUANTUM. All other marriage is also
# earlier marriage, and moves it by TRUE_QUANTUM + TRUE_TIMING.
TRUE_QUANTUM, TRUE_TIMING = 0.55, 0.3

AGES = [*age_labels(0, 89), "90_plus"]
MOTHERS = [AGES.index(age) for age in REPRODUCTIVE_AGES]
_LABELS = ["name", "name_en", "region", "prefecture"]
# The relative sizes of the AGES.
_CITY_PYRAMID = np.array([36, 41, 43, 45, 50, 52, 53, 60, 66, 78, 72, 62, 58, 62, 76, 55, 44, 31, 20])
_VILLAGE_PYRAMID = np.array([26, 33, 38, 38, 31, 29, 35, 44, 53, 60, 59, 62, 73, 88, 98, 68, 63, 54, 40])
_MARRIED = np.array([0.004, 0.07, 0.32, 0.58, 0.68, 0.71, 0.70])  # shares of women, from 15-19 to 45-49
_MEDIAN_SIZE = {"区": 350_000, "市": 75_000, "町": 10_000, "村": 2_400}  # people, by a name's ending


def town_sizes(areas: gpd.GeoDataFrame, random: np.random.Generator) -> np.ndarray:
    """Lognormal populations: by kind of municipality in Japan, and larger where areas are smaller."""
    kinds = areas["name"].str[-1].map(_MEDIAN_SIZE) if "name" in areas else pd.Series(np.nan, areas.index)
    extent = shapely.area(areas.geometry.to_numpy())
    typical = kinds.fillna(22_000).to_numpy(float) * (extent / np.median(extent)) ** -0.1
    return np.clip(typical * random.lognormal(0, np.where(kinds.isna(), 1.5, 0.85)), 150, 3_500_000)


def pyramids(sizes: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Expected people by area and age; smaller places are older."""
    urban = (sizes / (sizes + 15_000))[:, None]
    typical = urban * _CITY_PYRAMID + (1 - urban) * _VILLAGE_PYRAMID
    shape = typical * random.lognormal(0, 0.06, typical.shape)
    return sizes[:, None] * shape / shape.sum(axis=1, keepdims=True)


def schedules(areas: gpd.GeoDataFrame, year: int | None) -> np.ndarray:
    """Each area's age pattern, scaled to a TFR of 1: its prefecture's, or else Japan's."""
    regions = areas["region"] if "region" in areas else pd.Series(None, areas.index)
    rates = prefecture_rates(year).reindex(regions).fillna(national_rates(year)).to_numpy()
    return rates / (5 * rates.sum(axis=1, keepdims=True))


def by_age_columns(measure: str, ages: Sequence[str], values: np.ndarray) -> dict[str, np.ndarray]:
    """Counts by area and age, under the table's names."""
    return {f"{measure}_{age}": values[:, place] for place, age in enumerate(ages)}


def labelled(areas: gpd.GeoDataFrame, parts: list[pd.DataFrame], record: journal.Journal) -> gpd.GeoDataFrame:
    """The parts on their shapes, marked as simulated."""
    table = pd.concat([areas.filter(_LABELS).join(part) for part in parts])
    table = table.sort_index(kind="stable").assign(simulated=True)
    record.simulated = True
    return record.attach(gpd.GeoDataFrame(table, geometry=areas.geometry.reindex(table.index).array))


def simulate(
    areas: gpd.GeoDataFrame | None = None,
    *,
    years: Sequence[int] = (2021,),
    seed: int = 0,
    spatial: float = 0.07,
    marriage_trend: float = 0.0,
) -> gpd.GeoDataFrame:
    """Simulated counts for each area and year, with the ``true_tfr`` behind them. By default, on Japan.

    ln TFR is the sum of a region effect, a smooth surface of standard deviation ``spatial``, the effects of
    marriage, heavy-tailed local noise and a local trend. ``male_share`` is a valid instrument.

    Parameters
    ----------
    areas : GeoDataFrame, optional
        By default, Japan's municipalities.
    years : sequence of int
        The years to simulate.
    seed : int, default 0
        Seed of the random draws.
    spatial : float, default 0.07
        The strength of the spatial pattern.
    marriage_trend : float, default 0
        The yearly change in ln marriage. It differs between towns by half as much, and moves the TFR too.

    Returns
    -------
    GeoDataFrame
        A row for each area and year.

    Examples
    --------
    >>> towns = simulate()
    >>> len(towns), bool(towns["simulated"].all())
    (1741, True)
    """
    random = np.random.default_rng(seed)
    with journal.recording(journal.Journal()) as record:
        areas = municipalities() if areas is None else areas.sort_index()
        patterns = {year: schedules(areas, year) for year in years}
    count, regions = len(areas), regions_of(areas)
    sizes = town_sizes(areas, random)
    people = pyramids(sizes, random)
    log_male_share = random.normal(0, 0.045, count)
    other_marriage = spatial * surface(areas, random) + random.normal(0, 0.04, count)
    marriage = 1.2 * log_male_share + other_marriage
    log_tfr = (
        np.log(1.35)
        + TRUE_QUANTUM * marriage
        + TRUE_TIMING * other_marriage
        + 0.02 * random.standard_t(5, count)
    )
    log_tfr += spatial * (surface(areas, random) + 0.6 * random.normal(size=regions.max() + 1)[regions])
    trend = random.normal(-0.015, 0.008, count)
    is_young = np.array([20 <= AgeGroup.parse(age).first < 40 for age in AGES])
    young_male_share = 0.51 * np.exp(log_male_share)
    male_share = np.where(is_young, young_male_share[:, None], 0.49)
    # Drawn apart, so that a seed's towns are the same whatever the trend.
    marriage_trends = marriage_trend * np.random.default_rng([seed, 1]).normal(1, 0.5, count)

    parts = []
    for year, pattern in patterns.items():
        women = random.poisson(people * (1 - male_share))
        men = random.poisson(people * male_share)
        moved = marriage_trends * (year - max(years))
        married_share = np.minimum(_MARRIED * np.exp(marriage + moved)[:, None], 0.97)
        true_tfr = np.exp(log_tfr + trend * (year - max(years)) + (TRUE_QUANTUM + TRUE_TIMING) * moved)
        births = random.poisson(true_tfr[:, None] * pattern * women[:, MOTHERS])
        married = np.rint(women[:, MOTHERS] * married_share).astype(int)
        columns = {
            "year": year,
            "population": (women + men).sum(axis=1),
            "births": births.sum(axis=1),
            **by_age_columns("women", AGES, women),
            **by_age_columns("men", AGES, men),
            **by_age_columns("births", REPRODUCTIVE_AGES, births),
            **by_age_columns("married", REPRODUCTIVE_AGES, married),
            "male_share": young_male_share,
            "true_tfr": true_tfr,
        }
        parts.append(pd.DataFrame(columns, areas.index))
    return labelled(areas, parts, record)
