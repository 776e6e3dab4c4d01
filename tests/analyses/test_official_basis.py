"""The register's TFR on MHLW's basis."""

import json
import runpy
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from layouts import WOMEN, invented, register_births, register_stock, save

import geofert
from geofert import GeofertWarning, InputError
from geofert.japan import national_rates
from geofert.japan.basis.model import PATH

JAPANESE = "Japanese residents in the register"


@cache
def register_table(year=2020, source=JAPANESE, scale=1):
    table = invented("20")
    counts = table.select_dtypes("number") * scale
    return geofert.read(counts.assign(year=year)).assign(source_of_women=source, source_of_births=source)


def log_width(frame, column):
    return np.log(frame[f"{column}_hi"] / frame[f"{column}_lo"])


def factors(frame):
    return frame.fertility.indirect_tfr()["basis_factor"]


def test_it_is_the_smoothed_tfr_times_the_factor_with_a_wider_interval():
    towns = register_table().fertility.smooth()
    assert np.allclose(towns["tfr_comparable"], towns["tfr_smoothed"] * towns["basis_factor"])
    assert (log_width(towns, "tfr_comparable") > log_width(towns, "tfr_smoothed")).all()
    assert towns.fertility.plot().texts[0].get_text().startswith("Estimated TFR")


def test_the_error_grows_with_distance_from_the_fitted_years():
    errors = {
        year: register_table(year).fertility.indirect_tfr()["basis_error"].mean()
        for year in (2008, 2020, 2030)
    }
    assert errors[2020] < min(errors[2008], errors[2030])


def test_the_standard_does_not_move_it():
    national, own = (register_table().fertility.indirect_tfr(name) for name in ("national", "Okinawa"))
    assert np.allclose(*(one["tfr_indirect"] * one["basis_factor"] for one in (national, own)))


def test_other_tables_get_none_and_are_refused_if_it_is_asked_for():
    plain = geofert.read(invented().assign(year=2020))
    assert "tfr_comparable" not in plain.fertility.smooth()
    with pytest.raises(InputError, match="source_of_women"):
        plain.fertility.indirect_tfr(basis="official")
    mixed = register_table().assign(source_of_births="all residents in the register")
    with pytest.raises(InputError, match="same residents"):
        mixed.fertility.indirect_tfr(basis="official")


def test_the_official_basis_reaches_every_rate_and_leaves_the_counts(cli):
    files = [
        save(register_stock(invented()), Path("a.xlsx")),
        save(register_births(invented()), Path("b.xlsx")),
    ]
    cli("run", *files, "-o", "counted.csv")
    assert "official basis" in cli("run", *files, "--basis", "official", "-o", "official.csv").out
    counted, official = pd.read_csv("counted.csv"), pd.read_csv("official.csv")
    assert official[WOMEN].equals(counted[WOMEN])
    for name in ("tfr_indirect", "gfr", "cwr"):
        assert np.allclose(official[name], counted[name] * counted["basis_factor"])
    assert np.allclose(official["tfr_comparable"], official["tfr_smoothed"])
    assert np.allclose(official["tfr_comparable"], counted["tfr_comparable"], rtol=0.05)
    assert not np.allclose(official["fertility_index"], counted["fertility_index"], rtol=0.005)


def test_a_change_of_basis_outdates_rates_that_were_as_counted():
    indexed = register_table().fertility.fertility_index()
    with pytest.warns(GeofertWarning, match="fertility index is left out"):
        assert "fertility_index" not in indexed.fertility.indirect_tfr(basis="official")


def test_a_census_with_fewer_women_raises_the_towns_factor():
    towns = register_table()
    census = pd.DataFrame(towns[WOMEN]).assign(year=2020)
    fewer = census.copy()
    fewer.loc["20201", WOMEN] *= 0.9
    ratio = factors(towns.fertility.anchor(fewer)) / factors(towns.fertility.anchor(census))
    assert 1.02 < ratio["20201"] < 1 / 0.9 and np.allclose(ratio.drop("20201"), 1)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_published_tfr_recovers_a_known_departure_from_noisy_births(seed):
    random = np.random.default_rng(seed)
    towns = register_table(scale=5)
    panel = pd.concat([towns.assign(year=year) for year in range(2018, 2023)]).fertility.indirect_tfr()
    departure = pd.Series(random.lognormal(0, 0.025, 77), panel.index.unique())
    true_factor = panel["basis_factor"] * departure.reindex(panel.index)
    national = panel["year"].map(lambda year: 5 * national_rates(year).sum())
    births = random.poisson(national * panel["exposure"] / true_factor)
    published = pd.DataFrame({"tfr": national.mean(), "year_from": 2018, "year_to": 2022}, departure.index)
    anchored = factors(panel.assign(births=births).fertility.anchor(published))
    assert np.log(anchored / true_factor).std() < 0.75 * np.log(departure).std()


def test_anchors_that_cannot_be_right_are_refused():
    towns = register_table()
    women = pd.DataFrame(towns[WOMEN])
    with pytest.raises(InputError, match="units"):
        factors(towns.fertility.anchor((women * 10).assign(year=2020)))
    with pytest.raises(InputError, match="not dated to a census"):
        towns.fertility.anchor(women)
    with pytest.raises(InputError, match="anchor-period"):
        towns.fertility.anchor(women[[]].assign(tfr=1.5))
    with pytest.raises(InputError, match="neither"):
        towns.fertility.anchor(women[[]].assign(population=100))
    with pytest.warns(GeofertWarning, match="little weight"):
        factors(towns.fertility.anchor(women.assign(year=2005)))


@pytest.fixture(scope="module")
def official(data):
    return pd.read_csv(data / "tables/marital_2020.csv", dtype={"code": str}, index_col="code")["tfr"]


def workbooks(data, tables):
    return [
        next(data.glob(f"register/{edition}{table}*")) for edition in (19, 20, 21, 22) for table in tables
    ]


@pytest.mark.parametrize(("tables", "largest_error"), [(("07", "08"), 0.045), (("03", "04"), 0.055)])
@pytest.mark.slow
def test_it_comes_close_to_the_official_figure(data, official, tables, largest_error):
    towns = geofert.read(*workbooks(data, tables)).fertility.smooth()
    middle = towns[(towns["year"] == 2020) & (towns["population"] >= 10_000)]
    known = official[middle.index].dropna()
    error = towns["tfr_comparable"].groupby(level=0).mean()[known.index] - known
    assert abs(error.mean()) < 0.015 and error.abs().mean() < largest_error
    limits = middle.loc[known.index]
    assert 0.90 < known.between(limits["tfr_comparable_lo"], limits["tfr_comparable_hi"]).mean() < 0.98
    kyotango = towns.loc["26212", ["tfr_smoothed", "tfr_comparable"]].mean()
    assert kyotango["tfr_smoothed"] + 0.1 < kyotango["tfr_comparable"] < official["26212"] + 0.1

    anchored = towns.fertility.anchor(data / "census/estat_2020_table_2-7-1.csv").fertility.indirect_tfr()
    by_census = (towns["tfr_smoothed"] * anchored["basis_factor"]).groupby(level=0).mean()
    assert (by_census - known).abs().mean() < error.abs().mean()


@pytest.mark.slow
def test_the_script_refits_the_bundled_coefficients(data):
    script = runpy.run_path(str(Path(__file__).parents[2] / "tools/basis/fit_basis.py"))
    texts = script["as_json"](script["fit"](script["load"](data))), PATH.read_text(encoding="utf-8")
    refitted, bundled = [], []
    for text, figures in zip(texts, (refitted, bundled), strict=True):
        json.loads(text, parse_float=lambda figure, figures=figures: figures.append(float(figure)))
    assert refitted == pytest.approx(bundled, rel=1e-4, abs=1e-7)
