import gc
import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tomllib
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

import geofert
from geofert.cli import main
from geofert.estimators import indirect_tfr
from geofert.japan import prefecture_rates
from geofert.simulation import grid, simulate
from geofert.spatial import neighbours

# Workers and their subprocesses inherit this; with a thread pool each they would fight over the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

ROOT = Path(__file__).parents[1]
FIXTURES = ROOT / "tests" / "fixtures"
RELEASED = tomllib.loads((ROOT / "tests" / "released.toml").read_text(encoding="utf-8"))


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if {"qgis_python", "chromium", "firefox", "demo"} & set(getattr(item, "fixturenames", ())):
            item.add_marker(pytest.mark.slow)


def pytest_collection_finish():
    """The imported libraries are millions of objects, which the collector need not search again and again."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(50_000)


def needs(is_there, what):
    """Skip on a user's machine; CI has everything, so there it is a failure."""
    if not is_there:
        (pytest.fail if os.environ.get("GEOFERT_NO_SKIPS") else pytest.skip)(f"needs {what}")


@pytest.fixture(scope="session")
def data():
    folder = ROOT.parent / "shared" / "data"
    needs(folder.is_dir(), "the official files in ../shared/data")
    return folder


@pytest.fixture(scope="session")
def register(data):
    """Workbooks by their first four digits."""
    return lambda *editions: [next((data / "register").glob(f"{edition}ss*")) for edition in editions]


@pytest.fixture(scope="session")
def japan_2021(register):
    return geofert.read(*register("2204", "2203"))


def environment(**more):
    """Without this Python's packages, which QGIS must not see."""
    kept = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(("PYTHON", "VIRTUAL_ENV", "PROJ", "GDAL"))
    }
    return kept | {"PATH": "/usr/bin:/bin", **more}


@cache
def _has_qgis():
    python = Path("/usr/bin/python3")
    return (
        python.exists()
        and not subprocess.run([python, "-c", "import qgis.core"], capture_output=True).returncode
    )


def _shared_with_chroot(temporary):
    """The checkout, the temporary folders, this Python, and the files that pip's variables name."""
    python = [sys.base_prefix]
    if sys.base_prefix == "/usr":  # the chroot needs its own /usr
        python = [Path(sys.executable).resolve(), sysconfig.get_path("stdlib")]
    prefixes = ("PIP_", "SSL_CERT_", "REQUESTS_CA_", "CURL_CA_", "TMPDIR")
    named = [value for name, value in os.environ.items() if name.startswith(prefixes)]
    paths = [ROOT, ROOT.parent / "shared", temporary, sys.prefix, *python, *named]
    return [str(path) for path in dict.fromkeys(map(Path, paths)) if path.is_absolute() and path.exists()]


@pytest.fixture(scope="session", params=["system", "chroot"])
def qgis_python(request, tmp_path_factory):
    """The Python of each QGIS: the machine's own, and 3.40 in a chroot. The desktop is ``qgis`` beside it."""
    needs(shutil.which("xvfb-run"), "xvfb-run")
    if request.param == "system":
        needs(_has_qgis(), "QGIS for Debian's python3")
        return "/usr/bin/python3"
    root = os.environ.get("GEOFERT_QGIS_CHROOT")
    needs(
        root and Path(root, "usr/bin/qgis").exists(),
        "QGIS 3.40: run .ci/build-chroot FOLDER, and set GEOFERT_QGIS_CHROOT to it",
    )
    shared = _shared_with_chroot(tmp_path_factory.getbasetemp())
    enter = shlex.join([str(ROOT / ".ci" / "in-chroot"), str(Path(root).resolve()), *shared])
    launchers = tmp_path_factory.mktemp("chroot")
    for program in ("python3", "qgis"):
        (launchers / program).write_text(f'#!/bin/sh\nexec {enter} -- /usr/bin/{program} "$@"\n')
        (launchers / program).chmod(0o755)
    return str(launchers / "python3")


@pytest.fixture(scope="session")
def chromium():
    needs(shutil.which("chromium"), "Chromium")
    return shutil.which("chromium")


@pytest.fixture(scope="module")
def firefox(tmp_path_factory):
    """A headless Firefox of its own, driven by Mozilla's Marionette. It saves files in ``downloads``."""
    program = shutil.which("firefox-esr") or shutil.which("firefox")
    needs(program, "Firefox")
    needs(find_spec("marionette_driver"), "the package marionette_driver")
    from marionette_driver.marionette import Marionette

    folder = tmp_path_factory.mktemp("firefox")
    saving = {"browser.download.folderList": 2, "browser.download.dir": str(folder)}
    # Port 0 is any free one, so that it never meets a Firefox that is already running.
    driver = Marionette(
        bin=str(Path(program).resolve()),
        port=0,
        headless=True,
        prefs=saving,
        workspace=str(folder),
        gecko_log=str(folder / "gecko.log"),
    )
    try:
        driver.start_session()
        driver.downloads = folder
        yield driver
    finally:
        driver.cleanup()
        driver.instance = None
        gc.collect()  # its profile tidies up when it is collected, which fails once Python is shutting down


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run a command in an empty folder. A traceback fails the test."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, code=0):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        outcome = Outcome(stopped.value.code, *capsys.readouterr())
        assert outcome.code == code, outcome.err
        return outcome

    return run


@pytest.fixture(scope="session")
def _towns():
    towns = simulate(grid(144), seed=1)
    return towns.assign(**indirect_tfr(towns, prefecture_rates(2021).mean()))


@pytest.fixture
def towns(_towns):
    """144 simulated areas with an indirect TFR."""
    return _towns.copy()


@pytest.fixture(scope="session")
def graph(_towns):
    return neighbours(_towns).graph


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    """The demo's GeoPackage, with its report beside it. Workers share it, as do CI's two runs."""
    own = tmp_path_factory.getbasetemp()
    root = own.parent if os.environ.get("PYTEST_XDIST_WORKER") else own
    shared = Path(os.environ.get("GEOFERT_TEST_CACHE", root)) / "shared demo"
    if not shared.exists():
        draft = tmp_path_factory.mktemp("demo")
        with pytest.raises(SystemExit, match="0"):
            main(["demo", "-o", str(draft / "demo.gpkg")])
        with suppress(OSError):  # another worker was faster
            draft.rename(shared)
        shared = shared if shared.exists() else draft
    return shutil.copytree(shared, tmp_path_factory.mktemp("demo"), dirs_exist_ok=True) / "demo.gpkg"
