"""The plugin's zip, and the parts of its installer that need no QGIS."""

import ast
import configparser
import importlib
import json
import os
import shutil
import socket
import string
import sys
import tempfile
import tomllib
import zipfile
from contextlib import nullcontext
from pathlib import Path
from types import ModuleType, SimpleNamespace

import pytest
from conftest import FIXTURES

import geofert
from geofert.export import bundle
from geofert.workflow.qgis_plugin import write_plugin

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The unpacked plugin, with its zip beside it."""
    path = tmp_path_factory.mktemp("plugin") / "geofert.zip"
    write_plugin(path)
    with zipfile.ZipFile(path) as archive:
        archive.extractall(path.parent)
    return path.parent / "geofert_qgis"


@pytest.fixture(scope="module")
def members(folder):
    with zipfile.ZipFile(folder.parent / "geofert.zip") as archive:
        return {name.removeprefix("geofert_qgis/"): archive.read(name) for name in archive.namelist()}


@pytest.fixture(scope="module")
def plugin(folder):
    package = sys.modules["unpacked"] = ModuleType("unpacked")
    package.__path__ = [str(folder)]
    names = ("environment", "errors", "pythons", "titles")
    yield SimpleNamespace(**{name: importlib.import_module(f"unpacked.{name}") for name in names})
    for name in [name for name in sys.modules if name.partition(".")[0] == "unpacked"]:
        del sys.modules[name]


class Feedback:
    def __init__(self, cancel_at=None):
        self.log, self.cancel_at = [], cancel_at

    def isCanceled(self):
        return any(self.cancel_at and self.cancel_at in line for line in self.log)

    def pushConsoleInfo(self, text):
        self.log.append(text)

    setProgressText = pushConsoleInfo

    def setProgress(self, per_cent):
        assert 0 <= per_cent <= 100


@pytest.fixture
def offline(monkeypatch):
    """pip and uv know only a local port on which nobody listens."""
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"http://127.0.0.1:{closed.getsockname()[1]}"
        for name in list(os.environ):
            if name.startswith(("PIP_", "UV_")) or name.lower().endswith("_proxy"):
                monkeypatch.delenv(name)
        monkeypatch.setenv("PIP_CONFIG_FILE", os.devnull)
        monkeypatch.setenv("PIP_INDEX_URL", f"{address}/simple")
        monkeypatch.setenv("UV_PYTHON_INSTALL_MIRROR", address)
        yield


@pytest.fixture
def no_ensurepip(plugin, monkeypatch):
    """As on Debian."""
    answer_of = plugin.environment.answer_of
    monkeypatch.setattr(
        plugin.environment,
        "answer_of",
        lambda command, *rest: None if "ensurepip" in command else answer_of(command, *rest),
    )


def finished_environment(home, requirements):
    python = home / "env-old" / "bin" / "python"
    python.parent.mkdir(parents=True)
    python.symlink_to(sys.executable)
    (home / "env-old" / "ready.txt").write_bytes(requirements)
    return python


def test_the_zip_meets_the_rules_of_the_plugin_repository(folder, members):
    about = configparser.ConfigParser()
    about.read_string(members["metadata.txt"].decode())
    general = about["general"]
    assert all(general[key] for key in ("name", "description", "about", "author", "qgisMinimumVersion"))
    assert (general["version"], general["qgisMaximumVersion"]) == (geofert.__version__, "4.99")
    assert members[general["icon"]].startswith(b"<svg")
    assert members["LICENSE"] == (ROOT / "LICENSE").read_bytes()
    assert b"Permission is hereby granted" in members["installer/pip/LICENSE.txt"]
    assert (folder.parent / "geofert.zip").stat().st_size < 20e6
    assert not [name for name in members if name.endswith(".pyc") or "/." in name]
    assert not [name for name, content in members.items() if content.startswith((b"MZ", b"\x7fELF"))]


def test_the_zip_has_geofert_and_nothing_of_its_builder(members):
    assert members["program/geofert/japan/data/japan_municipalities.gpkg"].startswith(b"SQLite")
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    needed = project["dependencies"] + project["optional-dependencies"]["parquet"]
    assert members["requirements.txt"].decode().splitlines() == sorted(needed)
    for path in (ROOT / "src", sys.executable, Path(pytest.__file__).parents[1]):
        assert not [name for name, content in members.items() if os.fsencode(path) in content]


def test_an_installed_wheel_gives_the_same_package(folder, members, monkeypatch):
    monkeypatch.setattr(bundle, "_PACKAGE", folder / "program" / "geofert")
    packed = {name: content for name, content in members.items() if name.startswith("program/geofert/")}
    assert {f"program/geofert/{name}": one for name, one in bundle.package_files().items()} == packed
    assert bundle.licence() == members["LICENSE"]
    names = [line.partition(">")[0] for line in bundle.requirements()]
    assert {"geopandas", "pyarrow"} <= set(names) and not any("pytest" in name for name in names)


def test_the_plugin_suits_an_old_python_and_each_message_has_both_languages(members):
    for name, content in members.items():
        if name.endswith(".py") and "/" not in name:
            ast.parse(content, feature_version=(3, 8))
    for pair in json.loads(members["words.json"])["messages"].values():
        english, japanese = ({part[1] for part in string.Formatter().parse(text)} - {None} for text in pair)
        assert all(pair) and english == japanese


def test_only_a_finished_and_current_environment_is_used(plugin, members, tmp_path):
    python = finished_environment(tmp_path, members["requirements.txt"])
    mark = tmp_path / "env-old" / "ready.txt"
    assert plugin.environment.ready_command(tmp_path)[0] == str(python)
    mark.write_text("numpy>=1\n")
    assert plugin.environment.ready_command(tmp_path) is None
    mark.unlink()
    assert plugin.environment.ready_command(tmp_path) is None
    mark.write_bytes(members["requirements.txt"])
    python.unlink()
    assert plugin.environment.ready_command(tmp_path) is None


def test_cancelling_leaves_nothing(plugin, offline, no_ensurepip, tmp_path):
    with pytest.raises(plugin.errors.Cancelled):
        plugin.environment.Builder(tmp_path, {}, Feedback(cancel_at="Downloading the libraries")).build()
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_offline_says_so_and_keeps_the_earlier_environment(plugin, offline, no_ensurepip, tmp_path):
    finished_environment(tmp_path, b"numpy>=1\n")
    with pytest.raises(plugin.errors.Refusal, match="there is no connection"):
        plugin.environment.Builder(tmp_path, {}, Feedback()).build()
    assert [path.name for path in tmp_path.iterdir()] == ["env-old"]


def test_an_update_without_a_fit_python_gets_one_from_uv(plugin, offline, monkeypatch, tmp_path):
    """The old Python, uv and pip are stand-ins, since the real ones would download."""
    tools, home = tmp_path / "tools", tmp_path / "home"
    tools.mkdir()
    stand_ins = {
        "python3": "exit 1",
        "fetched": "exit 0",
        "uv": f'for last; do :; done; mkdir -p "$last/bin"; cp "{tools}/fetched" "$last/bin/python"; '
        'echo "$UV_PYTHON_INSTALL_DIR via $HTTPS_PROXY"',
    }
    for name, text in stand_ins.items():
        (tools / name).write_text(f"#!/bin/sh\n{text}\n")
        (tools / name).chmod(0o755)
    monkeypatch.setattr(plugin.pythons, "_folders", lambda: [tools])
    monkeypatch.setattr(plugin.environment, "own_pythons", list)
    finished_environment(home, b"numpy>=1\n")
    feedback = Feedback()
    command = plugin.environment.Builder(home, {"HTTPS_PROXY": "http://me:pw@127.0.0.1"}, feedback).build()
    assert f"{home / 'python'} via http://127.0.0.1" in feedback.log
    assert plugin.environment.ready_command(home) == command
    assert not (home / "env-old").exists()


def test_an_unwritable_profile_is_refused_without_mkdtemp(plugin, monkeypatch, tmp_path):
    monkeypatch.delattr(tempfile, "mkdtemp")
    (tmp_path / "file").touch()
    with pytest.raises(plugin.errors.Refusal, match="cannot be written"):
        plugin.environment.Builder(tmp_path / "file" / "geofert", {}, Feedback()).build()


def test_pythons_are_found_on_windows_though_osgeo4w_resets_the_path(plugin, monkeypatch, tmp_path):
    own = tmp_path / "OSGeo4W/apps/Python39/python.exe"
    qgis = tmp_path / "OSGeo4W/bin/qgis-bin.exe"
    on_path = tmp_path / "tools/python.exe"
    off_path = tmp_path / "Programs/Python/Python312/python.exe"
    for file in (own, qgis, on_path, off_path, tmp_path / "WindowsApps/python.exe"):
        file.parent.mkdir(parents=True)
        file.touch()
    registry = SimpleNamespace(
        HKEY_CURRENT_USER="%LOCALAPPDATA%/tools;%LOCALAPPDATA%/WindowsApps;",
        HKEY_LOCAL_MACHINE="",
        OpenKey=lambda hive, name: nullcontext(hive),
        QueryValueEx=lambda key, name: (key, 2),
    )
    windows = SimpleNamespace(platform="win32", executable=str(qgis), base_prefix=str(own.parent))
    monkeypatch.setitem(sys.modules, "winreg", registry)
    monkeypatch.setattr(plugin.pythons, "sys", windows)
    for name, value in {"PATH": qgis.parent, "LOCALAPPDATA": tmp_path, "HOME": tmp_path}.items():
        monkeypatch.setenv(name, str(value))
    assert plugin.pythons.own_pythons() == [own]
    assert plugin.pythons.other_pythons() == [on_path, off_path]


def test_titles_are_read_from_a_mapped_drive(plugin, monkeypatch, tmp_path):
    path = shutil.copy(FIXTURES / "format_1.gpkg", tmp_path / "100% #1?.gpkg")
    monkeypatch.setattr(Path, "as_uri", lambda self: f"file://server{self}")
    titles = plugin.titles.default_titles(str(path))
    assert "TFR, 20" in titles["fertility"] and "regions" not in titles


def test_a_zip_from_a_checkout_has_all_that_a_wheel_adds(members):
    """Without the Northern Territories, a run on Hokkaido or all Japan crashed as it was writing."""
    build = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["hatch"]["build"]
    assert {f"program/{name}" for name in build["targets"]["wheel"]["force-include"].values()} <= set(members)
