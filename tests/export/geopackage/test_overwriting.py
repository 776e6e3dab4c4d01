"""Writing over a GeoPackage that has been changed without QGIS, and failing while doing so."""

import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from unittest.mock import patch

import pyogrio
import pytest
from conftest import FIXTURES

from geofert import GeofertWarning, OutputError
from geofert.export.geopackage.file import read_geopackage, write_geopackage
from geofert.export.geopackage.overwriting import _carry_titles
from geofert.simulation import grid

FORMAT_1 = FIXTURES / "format_1.gpkg"


def write(path):
    with patch("geofert.export.geopackage.file.project_archive", return_value=b"slow, and beside the point"):
        write_geopackage(read_geopackage(FORMAT_1), path, overwrite=True, lang="en")


@pytest.fixture(scope="module")
def _written(tmp_path_factory):
    path = tmp_path_factory.mktemp("written") / "out.gpkg"
    write(path)
    return path


@pytest.fixture
def written(_written, tmp_path):
    return shutil.copy(_written, tmp_path / "out.gpkg")


def assert_refused(path, reason):
    before = path.read_bytes()
    with pytest.raises(OutputError, match=reason):
        write(path)
    assert path.read_bytes() == before


def run_sql(path, statement):
    with closing(sqlite3.connect(path)) as database, database:
        for name in ("ST_IsEmpty", "ST_MinX", "ST_MaxX", "ST_MinY", "ST_MaxY"):  # for the index's triggers
            database.create_function(name, 1, lambda _: 0)
        return database.execute(statement).fetchall()


@pytest.mark.parametrize("name", ["my_sketch", "rtree_planting"])
def test_others_layers_are_kept(written, name):
    grid(4).to_file(written, layer=name)
    assert_refused(written, f"did not write: {name}\\.")


def test_edits_that_leave_no_date_are_kept(written):
    run_sql(written, "UPDATE fertility SET name = 'Mine' WHERE fid = 1")
    assert_refused(written, "has been edited since geofert wrote it, in fertility\\.")
    run_sql(written, "ALTER TABLE statistics ADD COLUMN remark TEXT")
    assert_refused(written, "statistics.remark")


def test_a_project_and_a_style_changed_outside_qgis_are_kept(written):
    run_sql(written, "UPDATE qgis_projects SET content = 'abcd'")
    run_sql(written, "UPDATE layer_styles SET styleQML = '<qgis/>' WHERE styleName = 'fertility'")
    for _ in range(2):
        write(written)
        assert run_sql(written, "SELECT name FROM qgis_projects WHERE content = 'abcd'") == [
            ("geofert (edited)",)
        ]
        assert run_sql(written, "SELECT styleName FROM layer_styles WHERE styleQML = '<qgis/>'") == [
            ("fertility (edited)",)
        ]
    assert "kept" not in " ".join(read_geopackage(written).journal.warnings)


def test_an_untouched_file_of_format_1_is_replaced(written):
    old = shutil.copy(FORMAT_1, written.with_name("old.gpkg"))
    write(old)
    for query in ("SELECT * FROM fertility", "SELECT * FROM layer_styles", "SELECT name FROM qgis_projects"):
        assert run_sql(old, query) == run_sql(written, query)
    assert pyogrio.list_layers(old).tolist() == pyogrio.list_layers(written).tolist()
    assert "geofert_written" not in pyogrio.list_layers(old)


def test_the_log_of_a_deleted_file_is_not_applied_to_a_new_one(tmp_path):
    (tmp_path / "out.gpkg-wal").write_bytes(b"edits")
    with pytest.raises(OutputError, match="left from an earlier file"):
        write(tmp_path / "out.gpkg")
    assert not (tmp_path / "out.gpkg").exists()


COPY_UNTIL_THE_DISK_IS_FULL = """
import pathlib, resource, signal, sys
from geofert.export.geopackage import overwriting
old, draft = map(pathlib.Path, sys.argv[1:3])
signal.signal(signal.SIGXFSZ, getattr(signal, sys.argv[3]))
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
resource.setrlimit(resource.RLIMIT_FSIZE, (2 * old.stat().st_size,) * 2)
with overwriting.locked(old) as database:
    overwriting.copy_into(database, draft)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX resource limits")
@pytest.mark.parametrize("is_killed", [False, True], ids=["full disk", "kill"])
def test_a_failure_half_way_through_the_file_itself_is_undone(written, is_killed):
    before = written.read_bytes()
    draft = shutil.copy(written, written.with_name("draft.gpkg"))
    run_sql(draft, "UPDATE fertility SET births = 0")
    run_sql(draft, f"CREATE TABLE large AS SELECT zeroblob({3 * len(before)})")
    handler = "SIG_DFL" if is_killed else "SIG_IGN"
    command = [sys.executable, "-B", "-c", COPY_UNTIL_THE_DISK_IS_FULL, written, draft, handler]
    outcome = subprocess.run(command, capture_output=True, text=True)
    if is_killed:
        assert outcome.returncode == -signal.SIGXFSZ and written.read_bytes() != before
        assert read_geopackage(written).layers["fertility"]["births"].sum() > 0
    else:
        assert "sqlite3.OperationalError" in outcome.stderr
    assert written.read_bytes() == before


def test_the_same_contents_leave_the_same_bytes(written):
    before = written.read_bytes()
    write(written)
    assert written.read_bytes() == before


def test_a_layers_title_and_description_outlast_every_overwrite(written):
    mine = "identifier = 'For the council', description = 'Checked'"
    run_sql(written, f"UPDATE gpkg_contents SET {mine} WHERE table_name = 'fertility'")
    for _ in range(2):
        with pytest.warns(GeofertWarning, match="Your titles and descriptions of fertility in out.gpkg"):
            write(written)
    query = "SELECT identifier, description FROM gpkg_contents WHERE table_name = 'fertility'"
    assert run_sql(written, query) == [("For the council", "Checked")]


@pytest.mark.parametrize("released", sorted(FIXTURES.glob("*.gpkg")), ids=lambda path: path.stem)
def test_no_release_wrote_a_title_that_is_taken_for_the_users(released, tmp_path):
    path = shutil.copy(released, tmp_path)
    with closing(sqlite3.connect(path)) as old, closing(sqlite3.connect(":memory:")) as new:
        assert _carry_titles(old, new, released.name) == []
