"""Files are read and written whatever they are called, and a replaced file keeps its permissions."""

import os
import shutil
import stat
import sys
from pathlib import Path

import pandas as pd
import pyogrio
import pytest

from geofert import InputError, OutputError
from geofert.export.files import replacing, write_csv
from geofert.readers.areas.shape_files import holds_shapes, read_shapes
from geofert.readers.files import locations
from geofert.readers.files.grid import read_grids
from geofert.readers.files.locations import for_gdal, readable_name, readable_path
from geofert.readers.options import ReadOptions
from geofert.simulation import grid

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's file names and modes")

CP932 = "出生".encode("cp932").decode("utf-8", "surrogateescape")
NAMES = ["!work", "a!b", "a;b", "what?", "no#1", "100%20", "it's [new]", CP932]
TABLE = pd.DataFrame({"births": [3]}, pd.Index(["A"], name="code"))


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """A folder with four areas in each format, all called areas."""
    folder = tmp_path_factory.mktemp("saved")
    areas = grid(4).reset_index()
    areas.to_file(folder / "areas.shp")
    archive = shutil.make_archive(str(tmp_path_factory.mktemp("zip") / "areas"), "zip", folder)
    shutil.move(archive, folder)
    for suffix in ("gpkg", "geojson", "fgb"):
        areas.to_file(folder / f"areas.{suffix}")
    areas.to_parquet(folder / "areas.parquet")
    return folder


def copied(saved, folder, stem):
    folder.mkdir()
    for file in saved.iterdir():
        shutil.copy(file, folder / f"{stem}{file.suffix}")
    return folder


@pytest.mark.parametrize("name", NAMES, ids=ascii)
@pytest.mark.parametrize("odd", ["folder", "file"])
def test_boundaries_are_read_under_any_name(saved, tmp_path, name, odd):
    stem = name if odd == "file" else "areas"
    folder = copied(saved, tmp_path / (name if odd == "folder" else "data"), stem)
    before = set(folder.iterdir())
    for suffix in ("shp", "zip", "gpkg", "geojson", "fgb", "parquet"):
        path = folder / f"{stem}.{suffix}"
        assert holds_shapes(path)
        assert sorted(read_shapes(path, ReadOptions())["code"]) == ["A0", "A1", "A2", "A3"]
    assert len(read_shapes(folder / f"{stem}.shp", ReadOptions(layer=stem))) == 4
    assert set(folder.iterdir()) == before


@pytest.mark.parametrize("links", [True, False])
@pytest.mark.parametrize("name", ["!work", CP932], ids=ascii)
def test_gdal_writes_under_any_name(tmp_path, monkeypatch, name, links):
    if not links:
        monkeypatch.setattr(locations, "_link", lambda link, target: False)
    path = tmp_path / name / f"{name}.gpkg"
    path.parent.mkdir()
    with replacing(path) as draft, for_gdal(draft) as location:
        pyogrio.write_dataframe(grid(4), location, layer="areas")
    assert list(path.parent.iterdir()) == [path]
    assert len(read_shapes(path, ReadOptions())) == 4


def test_a_cp932_name_is_shown_in_japanese(tmp_path):
    (tmp_path / f"{CP932}.csv").write_text("code,births\nA,3\n")
    with (tmp_path / f"{CP932}.parquet").open("wb") as file:
        file.write(TABLE.to_parquet())
    for suffix in ("csv", "parquet"):
        assert read_grids(tmp_path / f"{CP932}.{suffix}")[0].source == f"出生.{suffix}"
    with pytest.raises(InputError, match=r"出生/none\.csv: there is no such file"):
        read_grids(tmp_path / CP932 / "none.csv")
    with pytest.raises(OutputError, match=r"出生\.csv exists"):
        write_csv(TABLE, tmp_path / f"{CP932}.csv", overwrite=False)
    assert readable_name("caf\udce9.csv") == "caf\ufffd.csv"
    assert readable_path(Path("..", CP932, "a.csv")) == "../出生/a.csv"


@pytest.mark.parametrize("mode", [0o600, 0o640, 0o664, 0o444], ids=oct)
def test_a_replaced_file_keeps_its_mode(tmp_path, mode):
    path = tmp_path / "out.csv"
    path.write_text("old")
    path.chmod(mode)
    write_csv(TABLE, path, overwrite=True)
    assert stat.S_IMODE(path.stat().st_mode) == mode
    assert path.read_text("utf-8-sig") == "code,births\nA,3\n"


def test_a_new_file_follows_the_umask_and_its_draft_is_private(tmp_path):
    before = os.umask(0o027)
    try:
        with replacing(tmp_path / "out.csv") as draft:
            draft.write_text("new")
            assert stat.S_IMODE(draft.parent.stat().st_mode) == 0o700
    finally:
        os.umask(before)
    assert stat.S_IMODE((tmp_path / "out.csv").stat().st_mode) == 0o640


def test_a_failed_write_leaves_the_old_file_and_no_draft(tmp_path):
    path = tmp_path / "out.csv"
    path.write_text("old")
    with pytest.raises(OutputError, match="is as it was"), replacing(path) as draft:
        draft.write_text("half")
        raise OSError("No space left on device")
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_text() == "old"
