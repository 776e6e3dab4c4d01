"""Refit the bridge across the register's break, and rewrite its bundled coefficients.

    python tools/basis/fit_bridge.py DATA_FOLDER

The editions that exist for all residents and for the Japanese give each town's true step. Run it after
fit_basis.py, whose correction it completes.
"""

import json
import sys
import warnings
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pandas as pd
from fit_basis import Data, Register, load
from scipy.optimize import least_squares, nnls

import geofert
from geofert.japan.basis.bridge import PATH, Bridge, Crossings, crossings_of
from geofert.japan.basis.correction import official_exposure
from geofert.japan.basis.model import bundled_models
from geofert.japan.basis.pyramid import pyramids_of

# A year of Japanese residents, and years of all: gaps of every length, in both directions.
SERIES = [
    (2011, [2012, 2013, 2014, 2018, 2021]),
    (2011, [2013, 2019]),
    (2011, [2014, 2020]),
    (2010, [2012, 2020]),
    (2009, [2014]),
    (2006, [2013]),
    (2011, [2018, 2021]),
    (2011, [2021]),
    (2005, [2020]),
    (2013, [2012, 2014]),
    (2014, [2018]),
    (2018, [2012, 2014]),
    (2018, [2019, 2021]),
    (2021, [2013]),
    (2021, [2018, 2020]),
]


def true_steps(data: Data, year: int) -> pd.DataFrame:
    """D and C, and the variance that chance in the foreign births gives them."""
    births, official, counted = {}, {}, {}
    for residents, tables in data.registers.items():
        table = tables[year]
        births[residents] = table["births"] + 0.5
        corrected = official_exposure(table, pd.Series(residents, table.index), bundled_models())
        official[residents] = np.log(births[residents] / corrected["exposure"])
        counted[residents] = np.log(births[residents] / pyramids_of(table).exposure)
    return pd.DataFrame(
        {
            "step": official["japanese"] - official["all"],
            "counted": counted["japanese"] - counted["all"],
            "chance": (births["all"] - births["japanese"]) / births["all"] ** 2,
        }
    )


def with_one_open_group(table: pd.DataFrame) -> pd.DataFrame:
    """Editions end at different ages."""
    old = table.filter(regex=r"^women_([89]\d|100)_")
    return table.drop(columns=old.columns).assign(women_80_plus=old.sum(axis=1, skipna=False))


def examples(data: Data, kept: pd.Index) -> Crossings:
    """The crossings of every series, with their truth and weight among the rows."""
    weights = Register.of(data.registers["all"], kept).weights
    truths = {year: true_steps(data, year).assign(weight=weights) for year in data.registers["all"]}
    parts = []
    for japanese, years in SERIES:
        tables = [data.registers["japanese"][japanese], *(data.registers["all"][year] for year in years)]
        table = pd.concat(map(with_one_open_group, tables))
        residents = pd.Series(np.where(table["year"] == japanese, "japanese", "all"), table.index)
        found = crossings_of(table, residents)
        truth = pd.concat(truths.get(one["year"].iloc[0], truths[2020]).reindex(one.index) for one in tables)
        rows = found.rows.join(truth.reset_index(drop=True))
        usable = (rows["weight"] > 0) & rows["step"].notna()
        parts.append([rows[usable], found.across[usable], found.own[usable]])
    return Crossings(*(pd.concat(part, ignore_index=True) for part in zip(*parts, strict=True)))


def fit_bridge(data: Data, kept: pd.Index) -> Bridge:
    """By weighted least squares, on the towns that are kept."""
    crossings = examples(data, kept)
    rows = crossings.rows
    root = np.sqrt(rows["weight"])

    def with_slopes(shape: np.ndarray) -> Bridge:
        bridge = Bridge(*map(float, shape), slopes={}, counted_slopes={}, variances={})
        terms = bridge.terms(crossings).mul(root, axis=0)
        solved = np.linalg.solve(terms.T @ terms, terms.T @ rows[["step", "counted"]].mul(root, axis=0))
        slopes, counted = (dict(zip(terms, column, strict=True)) for column in solved.T)
        return replace(bridge, slopes=slopes, counted_slopes=counted)

    def residuals(shape: np.ndarray) -> pd.Series:
        return (rows["step"] - with_slopes(shape).step(crossings)) * root

    start = np.array([3, 10, 0.95])
    bridge = with_slopes(least_squares(residuals, start, x_scale=start, ftol=1e-6).x)
    beyond_chance = (rows["step"] - bridge.step(crossings)) ** 2 - rows["chance"]
    terms = bridge.variance_terms(crossings)
    variances, _ = nnls(terms.mul(root, axis=0).to_numpy(), (beyond_chance * root).to_numpy())
    return replace(bridge, variances=dict(zip(terms, variances, strict=True)))


if __name__ == "__main__":
    warnings.simplefilter("ignore", geofert.GeofertWarning)
    data = load(Path(sys.argv[1]))
    exact = json.dumps(asdict(fit_bridge(data, data.official.index)))
    rounded = json.loads(exact, parse_float=lambda text: float(f"{float(text):.6g}"))
    PATH.write_text(json.dumps(rounded, indent=1) + "\n", encoding="utf-8")
