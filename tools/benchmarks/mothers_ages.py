"""The smoothed TFR, rates by age and mean age against births by mother's age that the fit has not seen.

Give the folder of the real files. Name the tables to print (usa, korea, colombia, england), or none for all.
"""

import argparse
import warnings
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import xlogy

import geofert
from geofert.table.columns import ages_of, by_age, names_by_age

SPLITS = 5
SCHEDULES = ("standard", "fitted")
FILES = {
    "usa": ("usa_2007_2010.csv", "counties-10m.json"),
    "colombia": ("*.csv", "*.topojson"),
    "korea": ("*.gz", "*.json"),
    "england_wales": ("*.xlsx", "*.geojson"),
}


@cache
def read(data: Path, country: str) -> pd.DataFrame:
    tables, (boundaries,) = (sorted((data / "abroad" / country).glob(one)) for one in FILES[country])
    areas = geofert.read(*tables, boundaries=boundaries)
    return areas[areas["births"].notna()]


def in_year(areas: pd.DataFrame, year: int) -> pd.DataFrame:
    return areas[areas["year"] == year]


def halves(areas: pd.DataFrame, seed: int, share: float = 0.5) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A random share of the births with that share of the women, and the rest. Neither has children."""
    births = areas[names_by_age(areas, "births")].astype(int)
    drawn = np.random.default_rng(seed).binomial(births, share)
    people = areas.drop(columns=["children_0_4"], errors="ignore")

    def part(counts: np.ndarray, size: float) -> pd.DataFrame:
        women = {name: people[name] * size for name in names_by_age(people, "women")}
        return people.assign(**women, **dict(zip(births, counts.T, strict=True)), births=counts.sum(axis=1))

    return part(drawn, share), part(births.to_numpy() - drawn, 1 - share)


def direct(areas: pd.DataFrame) -> pd.DataFrame:
    """The direct TFR and mean age, and the variance that chance gives each."""
    ages = ages_of(areas, "births")
    women = by_age(areas, "women", ages)
    rates = by_age(areas, "births", ages) / women
    middles = np.array([int(age[:2]) + 2.5 for age in ages])
    mean = rates @ middles / rates.sum(axis=1)
    noise = (rates / women * (middles - mean.to_numpy()[:, None]) ** 2).sum(axis=1) / rates.sum(axis=1) ** 2
    tfr = {"tfr": 5 * rates.sum(axis=1), "tfr_noise": 25 * (rates / women).sum(axis=1)}
    return pd.DataFrame({**tfr, "mean_age": mean, "mean_age_noise": noise})


def scores(fit: pd.DataFrame, held: pd.DataFrame, measure: str = "tfr") -> dict[str, float]:
    """The interval is widened by the held-out births' own noise."""
    truth = direct(held).loc[fit.index]
    estimate, lower, upper = (fit[f"{measure}_smoothed{end}"] for end in ("", "_lo", "_hi"))
    error = (truth[measure] - estimate).dropna()
    arm = (upper - estimate).where(truth[measure] > estimate, estimate - lower)
    reach = np.sqrt(arm**2 + 1.96**2 * truth[f"{measure}_noise"])[error.index]
    return {f"{measure} error": error.abs().mean(), f"{measure} covered": (error.abs() <= reach).mean()}


def outside(fit: pd.DataFrame, tfr: pd.Series) -> int:
    return int(((tfr < fit["tfr_smoothed_lo"]) | (tfr > fit["tfr_smoothed_hi"])).sum())


def interval(row: pd.Series) -> str:
    return "{:.2f} ({:.2f}-{:.2f})".format(*row[["tfr_smoothed", "tfr_smoothed_lo", "tfr_smoothed_hi"]])


def without_ages(areas: pd.DataFrame, hidden: np.ndarray) -> pd.DataFrame:
    return areas.assign(**{name: areas[name].mask(hidden) for name in names_by_age(areas, "births")})


def ways(part: pd.DataFrame, seed: int) -> Iterator[tuple[str, pd.DataFrame]]:
    """A fit for each way in which the ages may be given."""
    names = names_by_age(part, "births")
    yield "standard", part.fertility.smooth(schedule="standard")
    yield "fitted", part.fertility.smooth()
    hidden = np.random.default_rng([seed, 1]).random(len(part)) < 0.5
    yield "areas without ages, among half with", without_ages(part, hidden).fertility.smooth()[hidden]
    hidden = (part["births"].rank(ascending=False) > 30).to_numpy()
    yield "areas without ages, beside the 30 largest", without_ages(part, hidden).fertility.smooth()[hidden]
    totals = part.drop(columns=names)
    regional = part.groupby("region")[names].transform("sum").add_prefix("regional_")
    yield "ages of regions only", totals.assign(**regional).fertility.smooth()
    yield "totals only", totals.fertility.smooth()


def held_out(areas: pd.DataFrame, share: float = 0.5, splits: int = SPLITS) -> pd.DataFrame:
    rows = []
    for seed in range(splits):
        part, held = halves(areas, seed, share)
        for way, fit in ways(part, seed):
            of_age = scores(fit, held, "mean_age") if "mean_age_smoothed" in fit else {}
            rows.append(
                {"way": way, **scores(fit, held), **of_age, "deviance by age": deviance(fit, part, held)}
            )
    return pd.DataFrame(rows).groupby("way", sort=False).mean()


def deviance(fit: pd.DataFrame, part: pd.DataFrame, held: pd.DataFrame) -> float:
    """Without smoothed rates by age, they are the table's pooled schedule at the smoothed TFR."""
    ages = ages_of(held, "births")
    pooled = by_age(part, "births", ages).sum() / by_age(part, "women", ages).sum()
    if set(ages) <= {name.removeprefix("asfr_smoothed_") for name in fit}:
        rates = by_age(fit, "asfr_smoothed", ages)
    elif ages_of(fit, "births"):
        rates = np.outer(fit["tfr_smoothed"], pooled / (5 * pooled.sum()))
    else:
        return np.nan
    births = by_age(held.loc[fit.index], "births", ages)
    expected = by_age(held.loc[fit.index], "women", ages) * rates
    return 2 * (xlogy(births, births / expected) - births + expected).mean(axis=None)


def usa(data: Path) -> None:
    counties = in_year(read(data, "usa"), 2010)
    print("Half of the births", held_out(counties), "A fiftieth", held_out(counties, 0.02), sep="\n")
    for children, table in (("with", counties), ("without", counties.drop(columns="children_0_4"))):
        for schedule in SCHEDULES:
            fit = table.fertility.smooth(schedule=schedule)
            count = outside(fit, direct(counties)["tfr"])
            print(f"{schedule}, {children} children: {count} outside; Centre {interval(fit.loc['42027'])}")


def korea(data: Path) -> None:
    provinces = read(data, "korea")
    for years, table in (("all years", provinces), ("2015", in_year(provinces, 2015))):
        for schedule in SCHEDULES:
            fit = in_year(table.fertility.smooth(schedule=schedule), 2015)
            (sejong,) = fit.index[fit["name_en"] == "Sejongsi"]
            tfr = direct(fit).loc[sejong, "tfr"]
            print(f"{schedule}, {years}: Sejong {interval(fit.loc[sejong])} for {tfr:.2f}")


def colombia(data: Path) -> None:
    print(held_out(in_year(read(data, "colombia"), 2018)))


def england(data: Path) -> None:
    for schedule in SCHEDULES:
        fit = read(data, "england_wales").fertility.smooth(schedule=schedule)
        width = (fit["tfr_smoothed_hi"] - fit["tfr_smoothed_lo"]).median()
        print(f"{schedule}: {1 - outside(fit, fit['tfr']) / len(fit):.1%} covered, median width {width:.2f}")


if __name__ == "__main__":
    tables = {table.__name__: table for table in (usa, korea, colombia, england)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("tables", nargs="*")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    pd.set_option("display.width", 200, "display.max_columns", 20, "display.precision", 3)
    for name in arguments.tables or tables:
        print(f"\n{name}")
        tables[name](arguments.data)
