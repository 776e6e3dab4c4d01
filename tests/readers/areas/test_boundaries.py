import shutil

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from layouts import WOMEN, invented

import geofert
from geofert import GeofertWarning, InputError
from geofert.japan import municipalities, prefectures

TABLE = invented()[["population", "births", *WOMEN]]
SHAPES = (
    municipalities()
    .loc[TABLE.index, ["name", "geometry"]]
    .reset_index()
    .set_axis(["N03_007", "N03_004", "geometry"], axis=1)
)


def test_the_bundled_boundaries():
    areas = municipalities()
    assert len(areas) == 1741
    assert areas.is_valid.all()
    assert areas.notna().all(axis=None)
    assert len(prefectures()) == 47


@pytest.mark.parametrize("suffix", [".gpkg", ".geojson", ".shp", ".zip", ".parquet"])
def test_formats_with_one_row_per_island(tmp_path, suffix):
    path, islands = tmp_path / f"areas{suffix}", SHAPES.explode(ignore_index=True)
    if suffix == ".parquet":
        islands.to_parquet(path)
    elif suffix in (".shp", ".zip"):
        folder = tmp_path / "inner" if suffix == ".zip" else tmp_path
        folder.mkdir(exist_ok=True)
        islands.to_file(folder / "areas.shp", encoding="cp932")
        (folder / "areas.cpg").unlink()
        if suffix == ".zip":
            shutil.make_archive(tmp_path / "areas", "zip", tmp_path, "inner")
    else:
        islands.to_file(path)
    read = geofert.read(TABLE, boundaries=path)
    assert read["name"].tolist() == SHAPES["N03_004"].tolist()
    assert np.allclose(shapely.area(read.geometry.array), shapely.area(SHAPES.geometry.array))


def test_no_crs_broken_and_missing_shapes():
    shapes = SHAPES.set_crs(None, allow_override=True)
    shapes.loc[0, "geometry"] = shapely.Polygon([(134, 35), (134.1, 35.1), (134.1, 35), (134, 35.1)])
    shapes.loc[1, "geometry"] = None
    with pytest.warns(GeofertWarning) as warned:
        read = geofert.read(TABLE, boundaries=shapes)
    assert {"no CRS", "no shape"} <= {
        text for text in ("no CRS", "no shape") for one in warned if text in str(one.message)
    }
    assert read.geometry.dropna().is_valid.all()
    result = read.fertility.smooth().fertility.clusters()
    assert result["tfr_smoothed"].notna().all()
    assert result["cluster"].iloc[1] == "No neighbours"


def test_data_in_a_shapefiles_own_columns(tmp_path):
    with pytest.warns(Warning, match="10 characters|Normalized"):
        SHAPES.join(TABLE, on="N03_007").to_file(tmp_path / "areas.shp")
    for read in (geofert.read(tmp_path / "areas.shp"), geofert.read(boundaries=tmp_path / "areas.shp")):
        assert (read[TABLE.columns] == TABLE).all(axis=None)


def test_the_code_column_is_found_by_its_values():
    shapes = gpd.GeoDataFrame(
        {"KEY": ["x1", "x2"], "other": [7, 8]},
        geometry=[shapely.box(0, 0, 1, 1), shapely.box(1, 0, 2, 1)],
        crs=4326,
    )
    assert (
        geofert.read(pd.DataFrame({"code": ["x2", "x1"], "births": [5, 6]}), boundaries=shapes).loc[
            "x1", "births"
        ]
        == 6
    )


def test_files_without_polygons_or_codes_are_refused(tmp_path):
    SHAPES.set_geometry(SHAPES.representative_point()).to_file(tmp_path / "points.gpkg")
    with pytest.raises(InputError, match="polygon"):
        geofert.read(TABLE, boundaries=tmp_path / "points.gpkg")
    with pytest.raises(InputError, match="--column code"):
        geofert.read(TABLE, boundaries=SHAPES[["geometry"]])
