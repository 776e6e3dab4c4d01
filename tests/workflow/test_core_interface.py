"""Selecting, reading back, drawing on one's own axes, and the shapes of input that PySAL users have."""

import inspect
import re
import sqlite3
from contextlib import closing

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest
from conftest import FIXTURES
from layouts import invented
from libpysal.graph import Graph
from matplotlib.figure import Figure

import geofert
from geofert import GeofertWarning, InputError, plugins
from geofert.accessor import FertilityAccessor
from geofert.analyses import options
from geofert.simulation import grid, simulate
from geofert.workflow import reading, writing


@pytest.fixture(scope="module")
def panel():
    return simulate(grid(36), years=(2020, 2021)).fertility.indirect_tfr("japan").fertility.smooth()


@pytest.mark.slow
def test_a_town_has_the_same_numbers_in_every_selection(register, cli):
    runs = {
        "japan": [],
        "okinawa": ["--prefecture", "Okinawa"],
        "two": ["--area", "渡名喜村", "--area", "Naha"],
    }
    tables = {}
    for name, selection in runs.items():
        cli("run", *register("2204", "2203"), *selection, "-o", f"{name}.csv")
        tables[name] = pd.read_csv(f"{name}.csv", index_col="code")
    assert len(tables["okinawa"]) == 41 and tables["two"].index.tolist() == [47201, 47356]
    for name in ("okinawa", "two"):
        pd.testing.assert_frame_equal(
            tables[name], tables["japan"].loc[tables[name].index], check_dtype=False
        )
    assert not tables["two"].loc[47356, "reliable"]


@pytest.mark.slow
def test_selecting_and_fitting_the_selection(cli):
    invented().assign(year=2021).to_csv("towns.csv")
    three = [part for code in ("31201", "31302", "31325") for part in ("--area", code)]
    assert "Kept 3 of 19 areas" in cli("run", "towns.csv", *three, "-o", "kept.csv").out
    cli("run", "towns.csv", *three, "--fit-selected", "-o", "alone.csv")
    kept, alone = pd.read_csv("kept.csv"), pd.read_csv("alone.csv")
    assert np.allclose(kept["tfr_indirect"], alone["tfr_indirect"])
    assert not np.allclose(kept["fertility_index"], alone["fertility_index"])
    assert "Atlantis" in cli("run", "towns.csv", "--area", "Atlantis", "-o", "no.csv", code=2).err


@pytest.mark.slow
def test_a_name_that_two_towns_have_needs_a_prefecture(register, cli):
    assert "may be any of" in cli("tidy", *register("2203"), "--area", "府中市", code=2).err
    assert "13206" in cli("tidy", *register("2203"), "--area", "府中市", "--prefecture", "13").out


@pytest.mark.slow
def test_a_geopackage_reads_back_whole(panel, tmp_path):
    panel.fertility.to_geopackage(tmp_path / "out.gpkg")
    archive = geofert.read_geopackage(tmp_path / "out.gpkg")
    stored = set(gpd.list_layers(tmp_path / "out.gpkg")["name"]) - {"layer_styles"}
    assert stored <= {*archive.layers, *archive.tables}
    assert archive.frame.index.equals(panel.index) and "cluster" in archive.frame
    assert np.allclose(archive.frame["tfr_smoothed"], panel["tfr_smoothed"])
    assert "spatial_poisson" in set(archive.frame.fertility.statistics()["model"])
    assert "Warning" not in archive.frame.fertility.summary().replace("Warning: The table", "")


def test_a_file_of_the_first_release_reads_back():
    path = FIXTURES / "format_1.gpkg"
    archive = geofert.read_geopackage(path)
    layer = pyogrio.read_dataframe(path, layer="fertility")
    assert np.allclose(archive.layers["fertility"]["tfr_smoothed"], layer["tfr_smoothed"])
    assert "Smoothed TFR" in archive.frame.fertility.summary()


@pytest.mark.slow
def test_a_file_edited_in_place_is_drawn_up_to_date(panel, cli):
    panel.fertility.to_geopackage("out.gpkg")
    assert "edited" not in cli("map", "out.gpkg", "-o", "before.png").err
    with closing(sqlite3.connect("out.gpkg")) as database, database:
        for name in ("ST_IsEmpty", "ST_MinX", "ST_MaxX", "ST_MinY", "ST_MaxY"):  # for the index's triggers
            database.create_function(name, 1, lambda _: 0)
        database.execute("UPDATE fertility SET births = 2 * births WHERE fid = 1")
    assert "has been edited" in cli("map", "out.gpkg", "-o", "after.png").err


def test_plot_takes_axes_and_a_year(panel):
    left, right = Figure().subplots(1, 2)
    assert panel.fertility.plot(ax=left, year=2020) is left.figure
    panel.fertility.plot("prob_above", ax=right)
    assert "2020" in left.get_title("left") + left.get_title()
    assert left.get_xlim()[0] <= panel.total_bounds[0] < panel.total_bounds[2] <= left.get_xlim()[1]
    with pytest.raises(InputError, match="1999"):
        panel.fertility.plot(year=1999)


def test_the_legend_names_the_reference(panel):
    figure = panel.fertility.plot("prob_above")
    texts = " ".join(text.get_text() for text in figure.findobj(lambda part: hasattr(part, "get_text")))
    assert f"{panel['reference_tfr'].iloc[-1]:.2f}" in texts and "all areas fitted" in texts


def test_a_code_and_year_index_is_kept(panel):
    indexed = simulate(grid(36), years=(2020, 2021)).set_index("year", append=True).iloc[::-1]
    result = indexed.fertility.indirect_tfr("japan").fertility.smooth()
    assert result.index.equals(indexed.index)
    assert np.allclose(result["tfr_smoothed"][::-1], panel["tfr_smoothed"], rtol=1e-5)


def test_a_graph_on_the_callers_own_rows(towns):
    own = towns.drop(columns=["exposure", "tfr_indirect"]).sample(frac=1, random_state=0).reset_index()
    graph = Graph.build_contiguity(own, rook=False)
    expected = towns.fertility.moran("true_tfr").statistic
    for form in (graph, graph.to_W()):
        assert own.fertility.moran("true_tfr", graph=form).statistic == pytest.approx(expected)


def test_a_code_column_that_overlaps_the_index_warns(towns):
    numbered = towns.reset_index(drop=True).assign(code=np.arange(len(towns))[::-1])
    with pytest.warns(GeofertWarning, match="set_index"):
        numbered.fertility.indirect_tfr("japan")


def test_dates_and_panels_without_codes_are_refused(panel):
    with pytest.raises(InputError, match=r"dt\.year"):
        panel.assign(year=pd.to_datetime(panel["year"], format="%Y")).fertility.indirect_tfr("japan")
    with pytest.raises(InputError, match="same area"):
        panel.reset_index(drop=True).fertility.smooth()


def public_functions():
    accessor = FertilityAccessor(grid(4))
    yield from (getattr(accessor, name) for name in vars(FertilityAccessor) if name[0] != "_")
    for name in dir(geofert):
        found = getattr(geofert, name)
        members = [getattr(found, one) for one in found.__all__] if inspect.ismodule(found) else [found]
        yield from filter(inspect.isfunction, members)


@pytest.mark.parametrize("function", [*public_functions()], ids=lambda function: function.__name__)
def test_every_argument_of_a_public_function_is_documented(function):
    text = inspect.getdoc(function)
    entries = re.findall(r"^(\*{0,2}\w+(?:, \w+)*)(?: :.*)?\n    \S", text, re.MULTILINE)
    documented = {name.strip("* ") for entry in entries for name in entry.split(",")}
    assert set(inspect.signature(function).parameters) <= documented


@pytest.mark.parametrize(
    ("declared", "function"),
    [
        (options.READING, reading.read),
        (options.NEIGHBOURS, geofert.spatial.neighbours),
        (options.DRAWING, writing.plot),
        *((one.options, one) for one in plugins.analyses().values() if one.reads is not None),
    ],
)
def test_the_defaults_that_help_shows_are_the_functions_own(declared, function):
    parameters = inspect.signature(function).parameters
    given = [name for name, parameter in parameters.items() if parameter.default is not None]
    shown = {option.name: option.default for option in declared if option.default and option.name in given}
    assert shown == {name: str(parameters[name].default) for name in shown}
