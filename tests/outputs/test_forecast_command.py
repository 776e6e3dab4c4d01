"""``geofert forecast``, on simulated counts for the municipalities of two prefectures."""

import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

import geofert
from geofert.japan import municipalities, national_rates
from geofert.simulation import simulate


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    path = tmp_path_factory.mktemp("forecast") / "towns.csv"
    towns = simulate(municipalities().query("region in ['31', '32']"), years=[2021])
    towns.filter(regex="^(year|births|women_.*)$").to_csv(path)
    return path


def rows(path):
    return pd.read_csv(path, dtype={"code": str}, index_col="code")


def stored(name):
    with closing(sqlite3.connect("out.gpkg")) as file:
        return pd.read_sql(f"select * from {name}", file)


def test_a_selection_has_the_numbers_of_the_whole_fit(cli, table):
    whole = cli("forecast", table, "--years", 3, "-o", "out.gpkg")
    assert "Forecast for 38 areas" in whole.out
    assert "One count of a part of Japan" in whole.err
    assert set(stored("forecast")["year"]) == {2024}
    assert set(stored("forecast_by_year")["year"]) == {2022, 2023, 2024}
    cli("forecast", table, "--years", 3, "--area", "31201", "-o", "one.csv")
    limits = ["year", "births", "births_lo", "births_hi"]
    assert np.allclose(
        rows("one.csv")[limits], geofert.read_geopackage("out.gpkg").frame.loc["31201", limits]
    )


def test_a_later_path_of_the_tfr_is_measured_against_the_official_one(cli, table):
    pd.DataFrame({"year": [2022], "tfr": [1.1 * 5 * national_rates(2021).sum()]}).to_csv(
        "tfr.csv", index=False
    )
    cli("forecast", table, "--years", 1, "-o", "plain.csv")
    cli("forecast", table, "--years", 1, "--national-tfr", "tfr.csv", "-o", "given.csv")
    assert np.allclose(rows("given.csv")["births"], 1.1 * rows("plain.csv")["births"])
