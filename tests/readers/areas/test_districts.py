"""Districts that users dissolve from Tottori's municipalities. Every count is invented."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from layouts import invented

import geofert
from geofert import GeofertWarning, InputError
from geofert.japan import municipalities, prefectures
from geofert.japan.districts import holders
from geofert.workflow.selecting import select

SOURCE = "Japanese residents in the register"
FACTS = {"year": 2021, "source_of_women": SOURCE, "source_of_births": SOURCE}
TABLE = invented().assign(**FACTS)
COUNTS = list(invented().columns[1:])
TOWNS = municipalities().loc[TABLE.index, ["name", "geometry"]]
TOWNS["district"] = pd.qcut(TOWNS.bounds["minx"], 3, labels=["West", "Middle", "East"]).astype(str)
BIRTHS = TABLE["births"].groupby(TOWNS["district"]).sum()
SHAPES = TOWNS[["district", "geometry"]].dissolve("district", as_index=False)
FIRST = TOWNS.reset_index().dissolve("district", as_index=False)  # as QGIS's Dissolve leaves it
SUMMED = SHAPES.join(TABLE[COUNTS].groupby(TOWNS["district"]).sum(), on="district").assign(**FACTS)


@pytest.mark.parametrize(
    "shapes",
    [
        SHAPES,
        SHAPES[["geometry"]],
        SHAPES.assign(code=[1, 2, 3]).to_crs(6673),  # like prefectures
        SHAPES.assign(code=["1202", "1203", "1204"]),  # like Hokkaido's cities
        FIRST,
        TOWNS.drop(columns="name").reset_index(drop=True),  # not yet dissolved
    ],
)
def test_municipal_counts_are_added_up_by_the_shapes(shapes):
    if len(shapes) > 3:
        shapes = shapes.rename(columns={"district": "code"})
    read = geofert.read(TABLE, boundaries=shapes)
    assert sorted(read["births"]) == sorted(BIRTHS)
    assert set(read["prefecture"]) == {"鳥取県"}
    assert not read.index.isin(TOWNS.index).any()
    assert not read["name"].isin(TOWNS["name"]).any()
    assert len(select(read, ["Tottori"])) == 3


def test_every_route_agrees_with_the_towns_together():
    def official(frame):
        rates = frame.fertility.indirect_tfr()
        return rates["exposure"] / rates["basis_factor"]

    of_towns = official(geofert.read(TABLE)).groupby(TOWNS["district"]).sum()
    placed = official(geofert.read(TABLE, boundaries=SHAPES))
    assert np.allclose(placed, of_towns, rtol=0.01)
    assert np.allclose(official(geofert.read(SUMMED)), placed)
    assert np.allclose(official(SUMMED.set_axis(pd.Index([1, 2, 3], name="code"))), placed)


def test_one_towns_counts_do_not_pass_for_a_districts():
    layer = FIRST.join(TABLE.drop(columns="name"), on="code")
    for given in (layer, layer.drop(columns="code")):
        with pytest.raises(InputError, match="keeps only the first row"):
            geofert.read(given)
    with pytest.warns(GeofertWarning, match="check that these are sums"):
        layer.fertility.indirect_tfr()
    assert geofert.read(TABLE, layer.drop(columns=[*FACTS, *COUNTS]))["births"].sum() == BIRTHS.sum()


def test_added_up_dates_are_refused():
    with pytest.raises(InputError, match="sums of dates"):
        SUMMED.set_index("district").assign(date_of_women=4044.0).fertility.indirect_tfr()


def test_towns_across_districts_or_in_none_are_named(write):
    shapes = SHAPES.set_index("district")
    west, south, east, north = TOWNS.geometry["31201"].bounds
    home = TOWNS["district"]["31201"]
    other = next(name for name in shapes.index if name != home)
    piece = TOWNS.geometry["31201"] & shapely.box(west, south, west + (east - west) / 4, north)
    shapes.loc[home, "geometry"] -= piece
    shapes.loc[other, "geometry"] |= piece
    shapes["geometry"] = shapes.difference(TOWNS.geometry["31401"])
    with pytest.warns(GeofertWarning) as warned:
        read = geofert.read(TABLE, boundaries=shapes)
    said = " ".join(str(one.message) for one in warned)
    assert f"31201 鳥取市 → {home}" in said
    assert "left out: 31401 日南町" in said
    assert read["births"].sum() == BIRTHS.sum() - TABLE["births"]["31401"]

    crosswalk = write("c.csv", "old_code,new_code", f"31201,{other}", "31401,West")
    read = geofert.read(TABLE, boundaries=shapes, crosswalk=crosswalk)
    assert read["births"].sum() == BIRTHS.sum()
    assert read["births"][other] == BIRTHS[other] + TABLE["births"]["31201"]
    with pytest.raises(InputError, match="neither districts nor municipalities"):
        geofert.read(TABLE, boundaries=shapes, crosswalk=write("d.csv", "old_code,new_code", "31201,Wset"))


def test_a_district_that_lacks_a_town_has_no_counts():
    with pytest.warns(GeofertWarning, match="lacks 31201"):
        read = geofert.read(TABLE.drop("31201"), boundaries=SHAPES)
    assert read["births"].isna().tolist() == (read.index == TOWNS["district"]["31201"]).tolist()


@pytest.mark.parametrize("labels", [{}, {"code": list("ABCD")}, {"code": [1, 2, 3, 4]}])
def test_districts_smaller_than_a_town_are_refused(labels):
    city = TOWNS.geometry["31201"]
    west, south, east, north = city.bounds
    edges = np.linspace(west, east, 5)
    parts = shapely.intersection(shapely.box(edges[:-1], south, edges[1:], north), city)
    with pytest.raises(InputError, match="cannot be divided among smaller districts"):
        geofert.read(TABLE, boundaries=gpd.GeoDataFrame(labels, geometry=parts, crs=4326))


def test_a_city_under_the_code_of_its_first_ward():
    shapes = municipalities().loc[["14100", "14204"], ["geometry"]].rename(index={"14100": "14101"})
    table = pd.DataFrame({"code": ["14100", "14101", "14102", "14204"], "births": [30, 10, 20, 5]})
    with pytest.warns(GeofertWarning, match="in no district"):
        assert geofert.read(table, boundaries=shapes)["births"].to_dict() == {"14100": 30, "14204": 5}


def test_ordinary_maps_have_no_districts():
    assert holders(TOWNS.geometry.simplify(0.02)).empty
    assert holders(prefectures().geometry).empty
