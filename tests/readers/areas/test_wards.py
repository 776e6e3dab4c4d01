"""Wards, on invented shapes in the layout of MLIT's file of 2024, and on its real ones of 2021."""

import shutil

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import geofert
from geofert import GeofertWarning, InputError
from geofert.japan import municipalities
from geofert.japan.wards import wards
from geofert.spatial import neighbours
from geofert.workflow.selecting import select

TOWNS = municipalities().query("region == '22'")
SHIZUOKA = ["22101", "22102", "22103"]
OLD, NEW = [f"2213{n}" for n in range(1, 8)], ["22138", "22139", "22140"]


def table(*of_wards):
    """A birth in each ward, and in each other town."""
    rows = pd.DataFrame({"births": 1}, pd.Index([*TOWNS.index, *of_wards], name="code"))
    rows.loc[["22100", "22130"], "births"] = [3, len(of_wards) - 3]
    return rows


def strips(city, codes):
    outline = TOWNS.geometry[city]
    west, south, east, north = outline.bounds
    edges = np.linspace(south, north, len(codes) + 1)
    parts = shapely.intersection(shapely.box(west, edges[:-1], east, edges[1:]), outline)
    columns = {"N03_004": TOWNS["name"][city], "N03_007": codes}
    return gpd.GeoDataFrame(columns, geometry=parts, crs=4326).to_crs(6668)


@pytest.fixture(scope="module")
def n03(tmp_path_factory):
    folder = tmp_path_factory.mktemp("n03")
    shapes = pd.concat([strips("22100", SHIZUOKA), strips("22130", NEW)])
    shapes.geometry = shapes.translate(0.002, 0.001)  # sources disagree on every border
    for name in ("N03-20240101_22.shp", "N03-20240101_22_prefecture.shp"):
        shapes.explode().to_file(folder / name, encoding="utf-8")
    return shutil.make_archive(folder.parent / "N03-20240101_22_GML", "zip", folder)


def test_wards_fill_their_cities(n03):
    read = geofert.read(table(*SHIZUOKA, *NEW), wards=n03)
    assert read["births"].tolist() == [1] * (len(TOWNS) + 4)
    assert read.loc["22102", ["name", "name_en"]].tolist() == ["静岡市駿河区", "Shizuoka Suruga Ward"]
    divided = read.geometry[SHIZUOKA].to_numpy()
    assert shapely.symmetric_difference(shapely.union_all(divided), TOWNS.geometry["22100"]).area < 1e-9
    assert shapely.area(divided).sum() == pytest.approx(TOWNS.geometry["22100"].area)
    for text in ("静岡市駿河区", "駿河区", "Suruga-ku", "Suruga Ward, Shizuoka", "221023"):
        assert select(read, areas=[text]).index.tolist() == ["22102"]
    assert select(read, areas=["静岡市"]).index.tolist() == SHIZUOKA


def test_no_city_vanishes(n03):
    read = geofert.read(table(*SHIZUOKA, *OLD), wards=n03)
    assert read["births"].filter(regex="^221[34]").to_dict() == {"22138, 22139": 6, "22140": 1}
    with pytest.warns(GeofertWarning, match="浜松市, so they are not divided"):
        assert "22130" in geofert.read(table(*SHIZUOKA), wards=n03).index
    with pytest.raises(InputError, match="no rows for the wards"):
        geofert.read(table().abs(), wards=n03)


@pytest.mark.parametrize("text", ["静岡市駿河区", "Suruga Ward", "22102"])
def test_a_ward_without_wards_names_the_file(text):
    with pytest.raises(InputError, match=r"Download N03-20240101_22_GML\.zip from https.*--wards"):
        select(geofert.read(table(*SHIZUOKA, *NEW)), areas=[text])


def test_files_without_all_wards_are_refused(tmp_path):
    strips("22100", SHIZUOKA[:2]).to_file(tmp_path / "some.gpkg")
    TOWNS.to_file(tmp_path / "none.gpkg")
    for name, problem in [("some.gpkg", "do not make up 静岡市"), ("none.gpkg", "has no wards")]:
        with pytest.raises(InputError, match=problem):
            geofert.read(table(*SHIZUOKA, *NEW), wards=tmp_path / name)


def test_a_crosswalk_makes_districts_of_wards(write):
    shapes = strips("22100", ["South", "North"]).rename(columns={"N03_007": "code"})[["code", "geometry"]]
    rows = ["old_code,new_code", "22101,North", "22102,South", "22103,South"]
    with pytest.warns(GeofertWarning, match="in no district"):
        read = geofert.read(table(*SHIZUOKA, *NEW), boundaries=shapes, crosswalk=write("c.csv", *rows))
    assert read["births"].to_dict() == {"North": 1, "South": 2}
    with pytest.raises(InputError, match="but not 22103"):
        geofert.read(table(*SHIZUOKA, *NEW), boundaries=shapes, crosswalk=write("c.csv", *rows[:3]))


@pytest.mark.slow
def test_the_wards_of_all_twenty_cities(data, register):
    path = data / "boundaries" / "n03_2021_wards.topojson"
    read = geofert.read(*register("2204", "2203"), wards=path)
    assert (len(read), read["births"].sum()) == (1896, 830_322)
    assert read.is_valid.all()
    assert not set(neighbours(read, islands="drop").graph.isolates) & set(wards())
    people, _ = geofert.read_censuses(data / "register" / "24nsnen.xlsx", wards=path)
    whole, _ = geofert.read_censuses(data / "register" / "24nsnen.xlsx")
    assert people["population"].sum() == whole["population"].sum()
