"""Refit the correction from the register's TFR to the official one, and rewrite its bundled coefficients.

    python tools/basis/fit_basis.py DATA_FOLDER

README.md lists the files that the folder must have.
"""

import json
import sys
import warnings
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm
from statsmodels.regression.linear_model import RegressionResults

import geofert
from geofert.japan.basis.correction import CENSUS_DAY
from geofert.japan.basis.model import PATH, CensusLink, Model, Regression
from geofert.japan.basis.pyramid import Pyramids, national_exposure, pyramids_of
from geofert.japan.codes import EVACUATED
from geofert.japan.standards import published_tfr

FITTED_YEARS = [2018, 2019, 2020, 2021]
# The years of births whose workbooks can be read; foreign residents joined the register in 2012.
YEARS = {
    "japanese": [2005, 2006, 2007, 2009, 2010, 2011, 2012, 2013, 2014, *FITTED_YEARS],
    "all": [2012, 2013, 2014, *FITTED_YEARS],
}
CENSUSES = [2005, 2010, 2015, 2020]
LARGE = 250  # births a year, above which chance matters little


@dataclass
class Data:
    """Register tables by residents and year, census women by year, and MHLW's TFR for 2018-22."""

    registers: dict[str, dict[int, pd.DataFrame]]
    censuses: dict[int, pd.DataFrame]
    official: pd.DataFrame


def workbooks(folder: Path, residents: str, year: int) -> list[Path]:
    """A year's births, and the women at its end."""
    tables = ("07", "08") if residents == "japanese" and year >= 2012 else ("03", "04")
    return [next(folder.glob(f"register/{(year + 1) % 100:02d}{table}*")) for table in tables]


def load(folder: Path) -> Data:
    crosswalk = folder / "other/municipality_converter_jp.csv"
    registers = {
        residents: {
            year: geofert.read_table(*workbooks(folder, residents, year), crosswalk=crosswalk)
            for year in years
        }
        for residents, years in YEARS.items()
    }
    official = geofert.read_table(folder / "tables/marital_2020.csv")
    earlier = geofert.read_table(folder / "tables/census_1990_2015.csv", spread_unknown=True)
    censuses = {year: earlier[earlier["year"] == year] for year in CENSUSES[:-1]}
    return Data(registers, censuses | {2020: official}, official)


def weighted_fit(outcome: pd.Series, terms: pd.DataFrame, weights: pd.Series) -> RegressionResults:
    usable = np.isfinite(outcome) & terms.notna().all(axis=1) & (weights > 0)
    return sm.WLS(outcome[usable], sm.add_constant(terms[usable]), weights[usable]).fit()


def weighted_mean(values: pd.Series, weights: pd.Series) -> float:
    usable = np.isfinite(values) & (weights > 0)
    return float(np.average(values[usable], weights=weights[usable]))


def weighted_variance(values: pd.Series, weights: pd.Series) -> float:
    return weighted_mean((values - weighted_mean(values, weights)) ** 2, weights)


def dated(slopes: pd.Series, levels: dict[float, float]) -> Regression:
    return Regression(slopes.drop("const").to_dict(), list(levels), list(levels.values()))


@dataclass
class Register:
    """One kind of register. Only the areas with ``weights`` above zero inform a town's correction."""

    tables: dict[int, pd.DataFrame]
    pyramids: dict[int, Pyramids]
    weights: pd.Series
    growth: Regression
    growth_error: float

    @classmethod
    def of(cls, tables: dict[int, pd.DataFrame], kept: pd.Index) -> "Register":
        pyramids = {year: pyramids_of(table) for year, table in tables.items()}
        births = sum(tables[year]["births"] for year in FITTED_YEARS)
        # The inverse of a rough error variance: 2.5% in a city, and more where births are few.
        weights = 1 / (0.025**2 + 0.5 / births.clip(lower=1))
        weights = weights.where(weights.index.isin(kept) & ~weights.index.isin(EVACUATED), 0)

        yearly = {}
        for year in [year for year in tables if year - 1 in tables]:
            elapsed = pyramids[year].women_date - pyramids[year - 1].women_date
            yearly[year] = (
                np.log(pyramids[year].exposure / national_exposure(tables[year - 1], year)) / elapsed
            )
        recent = pd.DataFrame(yearly)[FITTED_YEARS[1:]].mean(axis=1)
        fit = weighted_fit(recent, pyramids[2020].terms, weights)
        slopes = fit.params.drop("const")
        levels = {
            pyramids[year].women_date.iloc[0]: weighted_mean(growth - pyramids[year].terms @ slopes, weights)
            for year, growth in yearly.items()
        }
        growth_error = weighted_variance(recent - fit.fittedvalues, weights) ** 0.5
        return cls(tables, pyramids, weights, dated(fit.params, levels), growth_error)

    def exposure(self, year: int, date: float | None = None) -> pd.Series:
        """A year's exposure, carried to a date; by default, the middle of its births."""
        pyramid = self.pyramids[year]
        years_carried = (date or pyramid.births_date) - pyramid.women_date
        return pyramid.exposure * np.exp(self.growth.at(pyramid.terms, pyramid.women_date) * years_carried)

    def national_tfr(self, year: int) -> float:
        return self.tables[year]["births"].sum() / self.exposure(year).sum()

    def nearest_year(self, date: float) -> int:
        return min(self.pyramids, key=lambda year: abs(self.pyramids[year].women_date.iloc[0] - date))

    def at_census(self, year: int) -> pd.Series:
        return self.exposure(self.nearest_year(year + CENSUS_DAY), year + CENSUS_DAY)

    def census_terms(self, year: int) -> pd.DataFrame:
        return self.pyramids[self.nearest_year(year + CENSUS_DAY)].terms


def national_targets(japanese: Register) -> dict[int, float]:
    """Japan's TFR on the official basis in each year.

    Between censuses the published TFR rests on estimated women, and steps when those are revised. So the
    register gives the course, and the census years give the level.
    """
    census_years = [year for year in CENSUSES if year in japanese.tables]
    ratio = np.mean([published_tfr(year) / japanese.national_tfr(year) for year in census_years])
    return {year: ratio * japanese.national_tfr(year) for year in japanese.tables}


def census_link(
    register: Register, censuses: dict[int, pd.Series], residual: pd.Series
) -> tuple[CensusLink, dict[int, pd.Series]]:
    """The link, and how each town departs from its expected gap in each census."""
    gaps = {
        year: np.log(register.at_census(year) / women.where(women > 0)) for year, women in censuses.items()
    }
    fit = weighted_fit(gaps[2020], register.census_terms(2020), register.weights)
    rests = {year: gap - register.census_terms(year) @ fit.params.drop("const") for year, gap in gaps.items()}
    levels = {year + CENSUS_DAY: weighted_mean(rest, register.weights) for year, rest in rests.items()}
    departures = {year: rest - levels[year + CENSUS_DAY] for year, rest in rests.items()}
    second = weighted_fit(residual, departures[2020].to_frame("departure"), register.weights)
    link = CensusLink(
        gap=dated(fit.params, levels),
        gap_variance=weighted_variance(departures[2020], register.weights),
        weight=min(second.params["departure"], 1.0),
        explained=second.rsquared,
    )
    return link, departures


def fit_register(
    register: Register, targets: dict[int, float], official: pd.Series
) -> tuple[Regression, pd.Series]:
    """The factor, and each town's residual. The slopes are fitted on unsmoothed rates on both sides."""
    births = sum(register.tables[year]["births"] for year in FITTED_YEARS)
    exposure = sum(register.exposure(year) for year in FITTED_YEARS)
    terms = sum(register.pyramids[year].terms for year in FITTED_YEARS) / len(FITTED_YEARS)
    ratio = np.log(official / (births.where(births > 0) / exposure))
    fit = weighted_fit(ratio, terms, register.weights)
    levels = {}
    for year, pyramid in register.pyramids.items():
        corrected = register.exposure(year) / np.exp(pyramid.terms @ fit.params.drop("const"))
        uncalibrated = register.tables[year]["births"].sum() / corrected.sum()
        levels[pyramid.women_date.iloc[0]] = np.log(targets[year] / uncalibrated)
    return dated(fit.params, levels), fit.resid.reindex(ratio.index)


def error_variances(register: Register, residual: pd.Series) -> tuple[float, float]:
    """Squared residuals against the inverse of a year's exposure, less what the unseen fifth year adds."""
    births = sum(register.tables[year]["births"] for year in FITTED_YEARS)
    beyond_chance = residual**2 - 1 / (5 * births.clip(lower=1))
    fit = weighted_fit(beyond_chance, (1 / register.exposure(2020)).to_frame("small"), register.weights**2)
    return fit.params["const"], fit.params["small"]


def ageing(register: Register, departures: dict[int, pd.Series]) -> tuple[float, float]:
    """How fast the slopes go out of date, and how long a town's own departure lasts, from the censuses."""
    variances = pd.Series(
        {2020 - year: weighted_variance(one, register.weights) for year, one in departures.items()}
    )
    distances = variances.index.to_numpy()
    extra = (variances - variances[0]).clip(lower=0)
    drift = np.sqrt((extra * distances**2).sum() / (distances**4).sum())
    decade = weighted_fit(departures[2020], departures[2010].to_frame("before"), register.weights)
    return drift, decade.params["before"] ** 0.1


def yearly_change(register: Register) -> float:
    """From the change in large towns' TFR against the nation's, over ten years."""
    early, late = [2009, 2010, 2011], [2019, 2020, 2021]
    births = [sum(register.tables[year]["births"] for year in years) for years in (early, late)]
    exposure = [sum(register.exposure(year) for year in years) for years in (early, late)]
    weights = register.weights.where(births[1] > 3 * LARGE, 0)
    change = np.log(births[1].clip(lower=1) / exposure[1]) - np.log(births[0].clip(lower=1) / exposure[0])
    chance = weighted_mean(1 / births[0].clip(lower=1) + 1 / births[1].clip(lower=1), weights)
    return (weighted_variance(change, weights) - chance) ** 0.5 / 10


def fit(data: Data, without_prefecture: str = "") -> dict[str, Model]:
    """Both models. For a test out of sample, one prefecture's towns may be left out."""
    codes = data.official.index
    kept = codes[codes.str[:2] != without_prefecture]
    registers = {residents: Register.of(tables, kept) for residents, tables in data.registers.items()}
    japanese, everyone = registers["japanese"], registers["all"]
    targets = national_targets(japanese)

    # The censuses count all residents. Their Japanese are taken at the register's nearest share.
    counted = {year: national_exposure(women, year).reindex(codes) for year, women in data.censuses.items()}
    shares = {
        year: japanese.exposure(near) / everyone.exposure(near)
        for year, near in zip(CENSUSES, [2012, 2012, 2014, 2020], strict=True)
    }
    censuses = {"all": counted, "japanese": {year: counted[year] * shares[year] for year in CENSUSES}}

    models = {}
    for residents, register in registers.items():
        factor, residual = fit_register(register, targets, data.official["tfr_raw"])
        years = [year for year in CENSUSES if year >= min(register.tables) - 2]
        links = {
            whom: census_link(register, {year: women[year] for year in years}, residual)
            for whom, women in censuses.items()
        }
        if residents == "japanese":
            # The other register begins too late for this, and takes the same two figures.
            _, departures = links["japanese"]
            drift, persistence = ageing(register, departures)
        variance, small_variance = error_variances(register, residual)
        models[residents] = Model(
            factor=factor,
            growth=register.growth,
            growth_error=register.growth_error,
            variance=variance,
            small_variance=small_variance,
            fitted=[FITTED_YEARS[0], FITTED_YEARS[-1]],
            drift=drift,
            persistence=persistence,
            change=yearly_change(japanese),
            censuses={whom: link for whom, (link, _) in links.items()},
        )

    # Foreign residents come and go, which only the table of all residents feels.
    foreign_change = np.log(shares[2020] / shares[2015]) / (2020 - 2014)
    foreign_drift = weighted_mean(foreign_change**2, everyone.weights) ** 0.5
    return models | {"all": replace(models["all"], drift=np.hypot(drift, foreign_drift))}


def as_json(models: dict[str, Model]) -> str:
    exact = json.dumps({residents: asdict(model) for residents, model in models.items()})
    rounded = json.loads(exact, parse_float=lambda text: float(f"{float(text):.6g}"))
    return json.dumps(rounded, indent=1) + "\n"


if __name__ == "__main__":
    warnings.simplefilter("ignore", geofert.GeofertWarning)
    PATH.write_text(as_json(fit(load(Path(sys.argv[1])))), encoding="utf-8")
