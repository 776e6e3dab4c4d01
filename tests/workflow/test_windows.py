"""Faults that only Windows has, simulated."""

import errno
import os
import tempfile
from pathlib import Path

import pandas as pd
import pytest
from conftest import FIXTURES

from geofert import OutputError
from geofert.export.files import write_csv
from geofert.export.geopackage import file as geopackage
from geofert.export.geopackage.file import read_geopackage, write_geopackage
from geofert.readers.files import locations

TABLE = pd.DataFrame({"births": [3]}, pd.Index(["A"], name="code"))


@pytest.fixture
def contents(monkeypatch):
    monkeypatch.setattr(geopackage, "project_archive", lambda *_, **__: b"")  # slow, and beside the point
    return read_geopackage(FIXTURES / "format_1.gpkg")


def assert_is_written_twice(contents, path):
    for births in (7, 8):
        contents.layers["fertility"]["births"] = births
        write_geopackage(contents, path, overwrite=True, lang="en")
        assert set(read_geopackage(path).layers["fertility"]["births"]) == {births}


def test_a_mapped_drive_whose_uri_names_a_server(contents, tmp_path, monkeypatch):
    monkeypatch.setattr(Path, "as_uri", lambda path: f"file://server/share/{path.name}")
    assert_is_written_twice(contents, tmp_path / "out.gpkg")


@pytest.fixture
def held_open(monkeypatch):
    """Windows lets nothing be moved over a file that a program has open."""
    replace = Path.replace

    def unless_there(draft, target):
        if Path(target).exists():
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(draft, target)

    monkeypatch.setattr(Path, "replace", unless_there)


def test_a_geopackage_that_is_held_open_is_written_all_the_same(contents, tmp_path, held_open):
    assert_is_written_twice(contents, tmp_path / "out.gpkg")


def test_a_table_that_is_held_open_is_refused(tmp_path, held_open):
    path = tmp_path / "out.csv"
    path.write_text("old")
    with pytest.raises(OutputError, match="Close it in QGIS or Excel"):
        write_csv(TABLE, path, overwrite=True)
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "old"


def test_no_output_passes_through_an_owner_only_folder(contents, tmp_path, monkeypatch):
    """On Windows the mode 0o700, which is tempfile's, gives rights that stay with a file."""
    awkward = tmp_path / "a!b"  # GDAL reaches this through a second folder
    awkward.mkdir()
    modes = []
    mkdir = os.mkdir

    def with_note(path, mode=0o777):
        modes.append(mode)
        mkdir(path, mode)

    monkeypatch.setattr(locations, "_IS_WINDOWS", True)
    monkeypatch.setattr(os, "mkdir", with_note)
    write_geopackage(contents, awkward / "out.gpkg", overwrite=False, lang="en")
    write_csv(TABLE, awkward / "out.csv", overwrite=False)
    assert set(modes) == {0o777}


@pytest.fixture
def attempts(monkeypatch):
    """No folder can be made, though os.access allows it. There tempfile tries two billion names."""
    tried = []

    def denied(path, mode=0o777):
        tried.append(path)
        raise PermissionError(errno.EACCES, "Access is denied")

    tempfile.gettempdir()
    monkeypatch.setattr(os, "mkdir", denied)
    return tried


@pytest.mark.parametrize("name", ["out.gpkg", "out.csv"])
def test_an_unwritable_folder_is_refused_at_once_and_before_the_work(cli, attempts, name):
    outcome = cli("run", "not_yet_read.csv", "-o", name, code=2)
    assert "nothing can be written in its folder (Access is denied)" in outcome.err
    assert len(attempts) == 1


def test_tempfile_makes_no_folders_in_the_package():
    for source in Path(locations.__file__).parents[2].rglob("*.py"):
        text = source.read_text(encoding="utf-8")
        for call in ("mkdtemp(", "mkstemp(", "TemporaryDirectory(", "NamedTemporaryFile("):
            assert call not in text, f"{source.name}: use scratch_folder"
