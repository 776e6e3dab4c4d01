"""Merges, copied rows, edited shapes and trips through files: no stale result, and no false alarm."""

import warnings

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from layouts import WOMEN, invented
from libpysal.graph import Graph
from matplotlib.figure import Figure

import geofert
from geofert import GeofertWarning, InputError
from geofert.japan import national_rates
from geofert.simulation import grid, simulate
from geofert.workflow.layers import contents_of

RATES = national_rates(2021)
INPUTS = ["region", "year", "population", "births", *WOMEN, "geometry"]
RECORD = ["geofert_steps", "geofert_fingerprint"]


@pytest.fixture(scope="module")
def counts():
    return simulate(grid(36), seed=2)[INPUTS]


@pytest.fixture(scope="module")
def smoothed(counts):
    return counts.fertility.indirect_tfr(RATES).fertility.clip().fertility.smooth()


def quietly(frame):
    with warnings.catch_warnings():
        warnings.simplefilter("error", GeofertWarning)
        return contents_of(frame)


def test_a_merge_keeps_the_records_of_both_frames(counts, smoothed):
    index = counts.fertility.fertility_index().drop(columns=INPUTS)
    merged = smoothed.merge(index, on="code")
    contents = quietly(merged)
    assert {"spatial_poisson", "poisson_gamma"} <= set(contents.statistics()["model"])
    assert contents.layers["fertility"].filter(like="geofert").columns.empty

    doubled = merged.assign(births=merged["births"] + 5)
    with pytest.warns(GeofertWarning, match="computed anew"):
        layer = contents_of(doubled).layers["fertility"]
    assert np.allclose(
        layer["fertility_index"], doubled[INPUTS].fertility.fertility_index()["fertility_index"]
    )


@pytest.mark.parametrize("suffixes", [("", "_old"), ("_new", "_old")])
def test_results_that_a_merge_renames_are_the_users(counts, smoothed, suffixes):
    other = counts.assign(births=counts["births"] + 9).fertility.indirect_tfr(RATES).fertility.smooth()
    merged = smoothed.merge(other[["tfr_smoothed", *RECORD]], on="code", suffixes=suffixes)
    layer = quietly(merged).layers["fertility"]
    assert np.allclose(layer["tfr_smoothed_old"], other["tfr_smoothed"])
    assert np.allclose(layer["prob_above"], smoothed["prob_above"])


@pytest.mark.parametrize("rows", [[*range(36), 0], [1, *range(1, 36)]])
def test_copied_rows_are_fitted_anew(counts, rows):
    copied = counts.fertility.fertility_index().iloc[rows].reset_index(drop=True)
    with pytest.warns(GeofertWarning, match="set of rows"):
        layer = contents_of(copied).layers["fertility"]
    assert np.allclose(
        layer["fertility_index"], copied[INPUTS].fertility.fertility_index()["fertility_index"]
    )


def with_an_edge_moved(frame):
    corners = shapely.get_coordinates(frame.geometry.iloc[14])
    corners[2:4] = (corners[2:4] + corners.mean(axis=0)) / 2
    shapes = frame.geometry.copy()
    shapes.iloc[14] = shapely.Polygon(corners)
    return frame.set_geometry(shapes)


def test_a_moved_vertex_is_an_edit(smoothed):
    moved = with_an_edge_moved(smoothed)
    with pytest.warns(GeofertWarning, match="the shapes changed"):
        layer = contents_of(moved).layers["fertility"]
    assert np.allclose(layer["tfr_smoothed"], moved.fertility.smooth()["tfr_smoothed"])


def test_a_vertex_moved_in_the_geopackage_is_an_edit(smoothed, tmp_path):
    smoothed.fertility.to_geopackage(tmp_path / "out.gpkg")
    layer = gpd.read_file(tmp_path / "out.gpkg", layer="fertility")
    with_an_edge_moved(layer).to_file(tmp_path / "out.gpkg", layer="fertility")
    with pytest.warns(GeofertWarning, match="the shapes changed"):
        geofert.read_geopackage(tmp_path / "out.gpkg").frame.fertility.summary()


@pytest.mark.parametrize("crs", [4326, 3857, "+proj=laea +lat_0=-20 +lon_0=-150"])
def test_another_crs_and_back_is_no_edit(smoothed, crs):
    quietly(smoothed.iloc[:20].to_crs(crs).to_crs(smoothed.crs))


@pytest.mark.parametrize("suffix", ["geojson", "gpkg"])
def test_the_record_survives_to_file(smoothed, suffix, tmp_path):
    smoothed.iloc[:20].to_file(tmp_path / f"own.{suffix}")
    layer = quietly(gpd.read_file(tmp_path / f"own.{suffix}")).layers["fertility"]
    assert np.allclose(layer["tfr_smoothed"], smoothed["tfr_smoothed"][:20])


@pytest.mark.slow
def test_a_selection_given_back_to_moran_keeps_its_estimates(cli):
    invented().assign(year=2021).to_csv("towns.csv")
    chosen = [part for code in invented().index[:12] for part in ("--area", code)]
    cli("run", "towns.csv", *chosen, "-o", "some.gpkg")
    assert "anew" not in cli("moran", "some.gpkg", "-o", "tested.gpkg").err
    before = geofert.read_geopackage("some.gpkg").layers["fertility"]
    after = geofert.read_geopackage("tested.gpkg").layers["fertility"]
    names = ["tfr_smoothed", "reliable", "clipped"]
    pd.testing.assert_frame_equal(after[names], before[names])


def test_years_fitted_apart_are_one_fit_where_each_year_stands_alone():
    panel = simulate(grid(36), years=(2020, 2021), seed=2)[INPUTS]
    stacked = pd.concat(rows.fertility.fertility_index() for _, rows in panel.groupby("year"))
    whole = panel.fertility.fertility_index().fertility.statistics()
    pd.testing.assert_frame_equal(quietly(stacked).statistics(), whole)


def test_undated_rows_are_refused_before_anything_is_left_out(counts, smoothed):
    with pytest.raises(InputError, match="year is empty"):
        quietly(counts[["geometry"]].join(smoothed.iloc[3:].drop(columns="geometry")))


@pytest.mark.slow
def test_the_file_says_when_it_is_not_on_the_users_graph(counts, smoothed, tmp_path):
    rook = Graph.build_contiguity(counts, rook=True)
    own = smoothed.fertility.smooth(graph=rook)
    with pytest.warns(GeofertWarning, match="without your graph"):
        own.assign(births=own["births"] + 1).fertility.to_geopackage(tmp_path / "edited.gpkg")
    info = geofert.read_geopackage(tmp_path / "edited.gpkg").tables["run_info"]
    assert info["value"].str.contains("without your graph").any()
    with pytest.warns(GeofertWarning, match="not on the graph given"):
        smoothed.fertility.to_geopackage(tmp_path / "late.gpkg", graph=rook)


def test_a_selection_sets_the_whole_fits_warnings_apart(smoothed):
    with pytest.warns(GeofertWarning, match="by construction"):
        tested = smoothed.fertility.clusters("tfr_smoothed", permutations=99)
    record = quietly(tested.iloc[:1]).journal
    assert all(text.startswith("In the whole fit") for text in record.warnings) and record.warnings
    assert not any(text.startswith("Neighbours") for text in record.notes)


@pytest.mark.parametrize("lang", ["en", "ja"])
@pytest.mark.parametrize("has_axes", [False, True])
def test_the_legend_names_the_reference_under_an_own_title(smoothed, lang, has_axes):
    axes = Figure().subplots() if has_axes else None
    figure = smoothed.fertility.plot("prob_above", title="Mine", lang=lang, ax=axes)
    assert f"{smoothed['reference_tfr'].iloc[0]:.2f}" in figure.axes[0].get_legend().get_title().get_text()


def test_a_probability_without_its_reference_warns(smoothed):
    with pytest.warns(GeofertWarning, match="reference_tfr"):
        contents_of(smoothed.drop(columns="reference_tfr"))


def test_the_moran_plot_of_an_earlier_year():
    panel = simulate(grid(36), years=(2020, 2021)).fertility.indirect_tfr(RATES)
    assert "2020" in panel.fertility.plot(kind="moran", year=2020).axes[0].get_title("left")


def test_an_english_name_selects_without_the_map(cli):
    invented().assign(year=2021).to_csv("towns.csv")
    assert "31202" in cli("tidy", "towns.csv", "--area", "Yonago").out
