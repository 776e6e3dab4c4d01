import subprocess
import sys

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest
from layouts import WOMEN, invented, save

import geofert
from geofert import GeofertWarning, InputError
from geofert.japan import municipalities, national_rates, prefecture_rates
from geofert.simulation import grid, simulate, simulate_censuses


@pytest.fixture
def tottori():
    return geofert.read(invented().assign(year=2021))


def test_calls_chain_and_leave_the_callers_frame_alone(tottori):
    before, attrs = tottori.copy(), dict(tottori.attrs)
    result = (
        tottori.fertility.indirect_tfr(standard="prefecture")
        .fertility.clip()
        .fertility.smooth()
        .fertility.fertility_index()
    )
    assert isinstance(result, gpd.GeoDataFrame) and result.crs == tottori.crs
    assert {"tfr_indirect", "tfr_clipped", "tfr_smoothed_hi", "fertility_index_lo"} <= set(result)
    assert set(result.fertility.statistics()["model"]) == {"spatial_poisson", "poisson_gamma"}
    assert tottori.equals(before) and tottori.attrs == attrs


@pytest.mark.slow
@pytest.mark.parametrize("imports", ["geofert, geopandas", "geopandas, geofert"])
def test_the_accessor_is_there_in_either_import_order(imports):
    code = f"import {imports}; print(type(geopandas.GeoDataFrame().fertility).__name__)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "FertilityAccessor"


def test_any_geodataframe_with_a_column_mapping(tottori):
    own = (
        municipalities()[["geometry"]]
        .join(invented(), how="inner")
        .reset_index()
        .sample(frac=1, random_state=0)
    )
    own = (
        own.rename(columns={"code": "ID", "births": "B21", "geometry": "shape"})
        .set_geometry("shape")
        .to_crs(6674)
    )
    result = own.assign(year=2021).fertility.map_columns(code="ID", births="B21").fertility.smooth()
    assert result.index.tolist() == own["ID"].tolist()
    assert np.allclose(
        result["tfr_smoothed"], tottori.fertility.smooth()["tfr_smoothed"][result.index], rtol=1e-6
    )
    with pytest.raises(InputError, match="no column B22"):
        own.fertility.map_columns(births="B22")


def test_every_way_to_name_a_standard(tottori, tmp_path):
    rates = prefecture_rates().loc["31"]
    file = save([["age", "rate"], *rates.items()], tmp_path / "rates.csv")
    expected = tottori.fertility.indirect_tfr(rates)["tfr_indirect"]
    for standard in ("prefecture", "Tottori", "鳥取県", "31", file, prefecture_rates()):
        assert np.allclose(tottori.fertility.indirect_tfr(standard)["tfr_indirect"], expected)
    assert np.allclose(
        tottori.fertility.indirect_tfr()["expected_births"], tottori[WOMEN].to_numpy() @ national_rates(2021)
    )
    with pytest.raises(InputError, match="Atlantis"):
        tottori.fertility.indirect_tfr("Atlantis")
    assert tottori.fertility.compare_standards().table.loc["prefecture", "correlation"] > 0.99


def test_the_reference_is_the_pooled_level_unless_another_is_given(tottori):
    smoothed = tottori.fertility.smooth()
    assert np.allclose(smoothed["reference_tfr"], smoothed["births"].sum() / smoothed["exposure"].sum())
    national = tottori.fertility.smooth(reference="national")
    assert np.allclose(national["reference_tfr"], 5 * national_rates(2021).sum())


def test_smoothing_again_leaves_nothing_of_the_earlier_method(tottori):
    again = tottori.fertility.smooth().fertility.smooth("clip")
    assert "prob_above" not in again and again["tfr_smoothed_lo"].isna().all()
    assert again.fertility.statistics().empty


def test_another_standard_outdates_what_was_built_on_the_first(tottori):
    again = tottori.fertility.smooth().fertility.clusters().fertility.indirect_tfr("Tokyo")
    assert not {"tfr_smoothed", "cluster"} & set(again)
    assert again.fertility.statistics().empty


def test_the_users_own_columns_survive(tottori, tmp_path):
    own = tottori.astype({"births": str}).assign(
        cluster="north", wait=pd.Timedelta(days=2), centre=tottori.representative_point()
    )
    with pytest.warns(GeofertWarning, match="_input"):
        own.fertility.indirect_tfr().fertility.to_geopackage(tmp_path / "out.gpkg")
    first = pyogrio.read_dataframe(tmp_path / "out.gpkg", layer="fertility").iloc[0]
    assert (first["cluster_input"], first["wait"][:6], first["centre"][:5]) == ("north", "2 days", "POINT")


def test_a_geopackage_gets_its_promised_columns(tottori, tmp_path):
    smoothed = tottori.fertility.smooth("window")
    smoothed.fertility.to_geopackage(tmp_path / "out.gpkg")
    layer = pyogrio.read_dataframe(tmp_path / "out.gpkg", layer="fertility")
    assert layer[["tfr_clipped", "fertility_index"]].notna().all(axis=None)
    assert layer["tfr_smoothed"].tolist() == smoothed["tfr_smoothed"].tolist()


@pytest.mark.parametrize(("mark", "is_labelled"), [("True", True), (1, True), ("False", False), (0, False)])
def test_only_a_true_mark_labels_data_as_simulated(mark, is_labelled):
    result = geofert.read(invented().assign(simulated=mark)).fertility.indirect_tfr()
    assert ("All counts are simulated." in result.fertility.summary()) == is_labelled


def test_five_years_of_births_are_noticed(tottori):
    with pytest.warns(GeofertWarning, match="times what the standard expects"):
        tottori.assign(births=5 * tottori["births"]).fertility.indirect_tfr()


def test_testing_a_smoothed_map_is_warned_of(tottori):
    with pytest.warns(GeofertWarning, match="by construction"):
        tottori.fertility.smooth().fertility.moran("tfr_smoothed")


@pytest.mark.slow
def test_a_panel_is_tested_and_decomposed_in_its_latest_year(tmp_path):
    panel = simulate(grid(60), years=(2020, 2021)).fertility.indirect_tfr("japan").fertility.smooth()
    with pytest.warns(GeofertWarning, match="inflates ρ"):
        result = panel.fertility.clusters().fertility.decompose("tfr_smoothed")
    assert result.groupby("year")[["cluster", "marriage_own"]].count().to_numpy().tolist() == [
        [0, 0],
        [60, 60],
    ]
    result.fertility.to_geopackage(tmp_path / "out.gpkg")
    assert set(pyogrio.read_dataframe(tmp_path / "out.gpkg", layer="fertility")["year"]) == {2021}
    assert len(pyogrio.read_dataframe(tmp_path / "out.gpkg", layer="fertility_by_year")) == 120


def test_censuses_on_the_accessor():
    people, births = simulate_censuses(grid(40))
    latest = people.fertility.estimate("tfr_parity").query("year == 2020 and population > 20_000")
    assert (latest["tfr_parity"] / latest["true_tfr"]).median() == pytest.approx(1, abs=0.08)
    assert people.fertility.project(births, until=2030)["year"].unique().tolist() == [2020, 2025, 2030]
    assert "alpe_asbr_2005" in people.fertility.backtest(births, [2005])


def test_a_plain_frame_is_refused_where_shapes_are_needed(tottori):
    table = pd.DataFrame(tottori.drop(columns="geometry")).fertility.indirect_tfr()
    with pytest.raises(InputError, match="needs shapes"):
        table.fertility.smooth()
    assert table.assign(tfr=table["tfr_indirect"]).fertility.compare_by_size().loc[
        ("all", "tfr_indirect"), "correlation"
    ] == pytest.approx(1)


def test_a_warning_points_at_the_users_own_line(tottori):
    with pytest.warns(GeofertWarning, match="computes tfr_indirect itself") as caught:
        tottori.assign(tfr_indirect=1.0).fertility.indirect_tfr()
    assert {one.filename for one in caught} == {__file__}
