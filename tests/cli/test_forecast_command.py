"""``geofert forecast``, on simulated counts for the municipalities of two prefectures."""

import sqlite3
from contextlib import closing
from pathlib import Path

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


def test_one_year_has_its_table_and_no_other_layer(cli, table):
    assert "out.gpkg: forecast, regions." in cli("forecast", table, "--years", 1, "-o", "out.gpkg").out
    assert set(stored("forecast_by_year")["year"]) == {2022}
    assert set(stored("forecast")["interval_level"]) == {95}
    assert len(geofert.read_geopackage("out.gpkg").frame) == 38


def test_births_may_be_given_for_the_prefecture_that_is_kept(cli, table):
    total = round(0.97 * rows(table).filter(regex="^31", axis=0)["births"].sum())
    pd.DataFrame({"year": [2022], "births": [total]}).to_csv("path.csv", index=False)
    cli("forecast", table, "--years", 1, "--prefecture", 31, "--national-births", "path.csv", "-o", "out.csv")
    assert rows("out.csv")["births"].sum() == pytest.approx(total)


def test_the_report_names_the_intervals_level(cli, table):
    cli("forecast", table, "--years", 2, "--level", 80, "-o", "out.gpkg")
    cli("report", "out.gpkg", "-o", "out.html")
    page = Path("out.html").read_text(encoding="utf-8")
    assert "80% interval" in page and "95% interval" not in page
