"""Writing over a file that real QGIS has open, or in which it has saved the user's work."""

import json
import os
import shutil
import subprocess
import threading
import warnings
from pathlib import Path

import pytest
from conftest import FIXTURES

from geofert import GeofertWarning, OutputError
from geofert.export.geopackage.file import read_geopackage, write_geopackage

pytestmark = pytest.mark.slow

SCRIPT = Path(__file__).parents[2] / "qgis_scripts" / "keep_open.py"
FORMAT_1 = FIXTURES / "format_1.gpkg"


@pytest.fixture(scope="module")
def running(qgis_python, tmp_path_factory):
    home = str(tmp_path_factory.mktemp("home"))
    variables = {"PATH": "/usr/bin:/bin", "HOME": home, "LANG": "C.UTF-8", "QT_QPA_PLATFORM": "offscreen"}
    with subprocess.Popen(
        [qgis_python, SCRIPT], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=variables
    ) as process:
        yield process


@pytest.fixture
def qgis(running):
    """Do one of the script's actions, and return its answer."""

    def do(*action):
        watchdog = threading.Timer(120, running.terminate)  # an unforeseen dialog would wait for ever
        watchdog.start()
        try:
            print(json.dumps(action, default=os.fspath), file=running.stdin, flush=True)
            return json.loads(running.stdout.readline())
        finally:
            watchdog.cancel()

    yield do
    do("close_project")


def write(path, year=2021, births=None):
    """Write the sixteen simulated areas anew, and return the warnings."""
    contents = read_geopackage(FORMAT_1)
    for layer in contents.layers.values():
        layer["year"] = year
    if births is not None:
        contents.layers["fertility"]["births"] = births
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", GeofertWarning)
        write_geopackage(contents, path, overwrite=True, lang="en")
    return " ".join(str(warning.message) for warning in caught)


@pytest.fixture(scope="module")
def current(tmp_path_factory):
    path = tmp_path_factory.mktemp("current") / FORMAT_1.name
    write(path)
    return path


@pytest.fixture
def path(current, tmp_path):
    return shutil.copy(current, tmp_path / current.name)


@pytest.fixture(params=["current", "format 1"])
def any_path(request, current, tmp_path):
    return shutil.copy(current if request.param == "current" else FORMAT_1, tmp_path / current.name)


def births(qgis):
    return set(qgis("values", "births").values())


def assert_refused(path, reason):
    before = path.read_bytes()
    with pytest.raises(OutputError, match=reason):
        write(path, births=7)
    assert path.read_bytes() == before


def test_a_loaded_layer_shows_the_new_numbers(qgis, path):
    assert qgis("open_project", path, "geofert")["valid"]
    assert len(births(qgis)) > 1
    assert write(path, births=7) == ""
    assert births(qgis) == {7}
    assert "under the old titles" in write(path, year=2022, births=8)
    assert births(qgis) == {8}
    assert qgis("reload")["count"] == 16
    assert list(path.parent.iterdir()) == [path]


def test_an_edit_session_is_left_alone_until_it_ends(qgis, path):
    assert qgis("drag_in", path) and qgis("start_editing") and qgis("type_in", "births", -1)
    assert_refused(path, "open for editing in QGIS")
    assert -1 in births(qgis)
    assert qgis("stop_editing", False)
    qgis("close_project")  # QGIS keeps its lock for as long as it has a connection from the session
    write(path, births=7)
    assert qgis("drag_in", path)
    assert births(qgis) == {7}


def test_saved_projects_are_kept_and_show_the_new_numbers(qgis, any_path):
    title = qgis("open_project", any_path, "geofert")["title"]
    assert qgis("save_project", any_path, "geofert", "First")
    assert qgis("save_project", any_path, "議会", "Council")
    assert "are kept: geofert (edited), 議会." in write(any_path, births=7)
    assert qgis("save_project", any_path, "geofert", "Second")
    assert "geofert (edited 2)" in write(any_path, births=8)
    titles = {
        "geofert": title,
        "geofert (edited)": "First",
        "geofert (edited 2)": "Second",
        "議会": "Council",
    }
    for name, expected in titles.items():
        assert qgis("open_project", any_path, name) == {"title": expected, "valid": True}
        assert births(qgis) == {8}


def default_opacity(qgis, path):
    qgis("close_project")
    assert qgis("drag_in", path)
    return qgis("opacity")


def test_saved_styles_are_kept_and_the_default_while_the_legend_fits(qgis, any_path):
    is_early = any_path.read_bytes() == FORMAT_1.read_bytes()
    assert qgis("drag_in", any_path)
    assert not qgis("save_style", "pale", 0.25, False)
    assert not qgis("save_style", "fertility", 0.5, True)
    said = write(any_path, births=7)
    assert "are kept: fertility: fertility (edited), fertility: pale." in said
    assert ("no longer the default" in said) == is_early
    assert births(qgis) == {7}
    assert default_opacity(qgis, any_path) == (1 if is_early else 0.5)
    assert sorted(qgis("style_names")) == ["fertility", "fertility (edited)", "pale"]


def test_added_columns_are_kept(qgis, any_path):
    assert qgis("drag_in", any_path) and qgis("start_editing")
    assert qgis("add_column", "予算") and qgis("stop_editing", True)
    assert_refused(any_path, "columns that geofert did not write: fertility.予算")


def test_saved_edits_are_kept(qgis, any_path):
    assert qgis("drag_in", any_path) and qgis("start_editing")
    assert qgis("type_in", "births", 1) and qgis("stop_editing", True)
    assert_refused(any_path, "has been edited since geofert wrote it, in fertility")


def test_saved_metadata_is_kept(qgis, path):
    assert qgis("drag_in", path) and qgis("save_metadata", "For the council")
    assert_refused(path, "layer metadata")
