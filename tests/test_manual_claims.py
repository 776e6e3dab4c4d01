"""Promises of the manual that no other test holds geofert to. Every count is invented."""

from importlib.metadata import EntryPoint

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from layouts import invented, save

import geofert
from geofert.export.cartography.framing import frame_map
from geofert.japan import municipalities
from geofert.simulation import grid, simulate, simulate_censuses
from geofert.smoothing import Method
from geofert.spatial import moran
from geofert.world.countries import find_country


@pytest.fixture
def censuses(cli):
    people, _ = simulate_censuses(grid(12), count=2, first_year=2015)
    people.drop(columns="geometry").to_csv("people.csv")
    return people[people["year"] == 2020]


def projected(cli, *options):
    cli("project", "people.csv", "--until", 2030, *options, "-o", "future.csv", "--overwrite")
    return pd.read_csv("future.csv").query("year == 2030")


@pytest.mark.slow
def test_the_scenarios_have_flags(censuses, cli):
    plain = projected(cli)
    higher = projected(cli, "--target-tfr", 3, "--target-year", 2025)
    closed = projected(cli, "--no-migration")
    assert (higher["births"] > plain["births"]).all()
    assert (closed["women_30_34"].to_numpy() <= censuses["women_20_24"].to_numpy()).all()
    assert not np.allclose(closed["women_30_34"], plain["women_30_34"])


def test_a_path_of_the_selections_size_projects_the_selection_alone(censuses, cli, tmp_path):
    chosen = censuses["population"].nsmallest(2)
    save([["year", "population"], [2020, chosen.sum()], [2030, 1.1 * chosen.sum()]], tmp_path / "path.csv")
    areas = [f"--area={code}" for code in chosen.index]
    future = projected(cli, *areas, "--national-population", "path.csv")
    assert future["population"].sum() == pytest.approx(1.1 * chosen.sum(), rel=1e-3)


@pytest.mark.slow
def test_a_map_takes_breaks_of_ones_own(towns, cli, tmp_path):
    towns[:12].fertility.smooth("raw").fertility.to_geopackage("towns.gpkg")
    cli("map", "towns.gpkg", "-o", "map.svg", "--break", 1.11, "--break", 1.77)
    assert "1.11 to under 1.77" in (tmp_path / "map.svg").read_text(encoding="utf-8")


def test_tokyos_farthest_islands_are_not_drawn():
    # Iwo Jima, Minamitorishima and Okinotorishima.
    islands = gpd.GeoSeries.from_xy([141.32, 153.98, 136.08], [24.78, 24.29, 20.42], crs=4326)
    frames = frame_map(municipalities().query("region == '13'"), True).frames
    assert len(frames) > 1
    for frame in frames:
        assert not shapely.intersects(frame.project(islands), shapely.box(*frame.bounds)).any()


def test_pandas_reads_a_workbook_as_the_manual_says(cli):
    towns = invented("01")[:3]
    towns.to_csv("towns.csv")
    cli("tidy", "towns.csv", "-o", "towns.xlsx")
    sheet = pd.read_excel("towns.xlsx", header=1, dtype={"code": str}, engine="calamine")
    assert sheet.set_index("code")["births"].to_dict() == towns["births"].to_dict()


def test_any_other_encoding_can_be_named(cli, tmp_path):
    save([["code", "name", "births"], ["A1", "Łódź", 5]], tmp_path / "polish.csv", encoding="cp1250")
    cli("tidy", "polish.csv", "--encoding", "cp1250", "-o", "tidy.csv")
    assert pd.read_csv("tidy.csv")["name"].item() == "Łódź"


def test_a_layout_says_when_births_start(tmp_path):
    path = save([["code", "year", "births"], ["A1", 2020, 5]], tmp_path / "births.csv")
    table = geofert.read_table(path, layout={"births_start": "04-01"})
    assert table["date_of_births"].item() == pytest.approx(2020.75, abs=0.01)


def test_ons_series_of_mid_year_estimates(tmp_path):
    rows = [["ladcode23", "laname23", "country", "sex", "age", "population_2021", "population_2022"]]
    rows += [["E061", "Aa", "E", sex, age, 10 * sex, 11 * sex] for sex in (1, 2) for age in range(20, 25)]
    table = geofert.read_table(save(rows, tmp_path / "myeb1.xlsx"))
    assert table.set_index("year")["women_20_24"].to_dict() == {2021: 100, 2022: 110}


def test_eurostats_births_by_mothers_age(tmp_path):
    rows = [["freq,unit,age,geo\\TIME_PERIOD", "2020 "]]
    rows += [
        [f"A,NR,{age},XA111", births] for age, births in {"TOTAL": 30, "Y20-24": 10, "Y25-29": 20}.items()
    ]
    table = geofert.read_table(save(rows, tmp_path / "demo_r_fagec3.tsv", delimiter="\t"))
    assert table.loc["XA111", ["births", "births_20_24", "births_25_29"]].tolist() == [30, 10, 20]


def test_the_home_nations_take_the_united_kingdoms_rates():
    assert {find_country(name) for name in ("England", "Wales", "Scotland", "Northern Ireland")} == {"GB"}


def test_weights_come_from_a_gwt_file(towns, graph, tmp_path):
    graph.to_gwt(tmp_path / "links.gwt")
    from_file = moran(towns["tfr_indirect"], tmp_path / "links.gwt", permutations=9)
    assert from_file.statistic == pytest.approx(moran(towns["tfr_indirect"], graph, permutations=9).statistic)


def test_a_plug_in_can_ask_for_all_years(monkeypatch):
    def years_seen(table, graph):
        return pd.Series(float(table["year"].nunique()), table.index)

    offered = {"together": Method(years_seen, across_years=True), "apart": years_seen}
    points = [EntryPoint(name, "", "geofert.methods") for name in offered]
    monkeypatch.setattr(EntryPoint, "load", lambda point: offered[point.name])
    monkeypatch.setattr("geofert.smoothing.registry.entry_points", lambda group: points)
    panel = simulate(grid(12), years=(2020, 2021)).fertility.indirect_tfr("japan")
    assert set(panel.fertility.smooth("together")["tfr_smoothed"]) == {2}
    assert set(panel.fertility.smooth("apart")["tfr_smoothed"]) == {1}
