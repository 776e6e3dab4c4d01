"""The Processing plugin, in real QGIS."""

import json
import os
import subprocess
from pathlib import Path

import numpy as np
import pyogrio
import pytest
from layouts import invented, register_births, register_stock, save
from matplotlib.image import imread

import geofert
from geofert.simulation import grid, simulate, simulate_censuses

SCRIPTS = Path(__file__).parents[1] / "qgis_scripts"


def environment(**more):
    """Without this Python's packages, which QGIS must not see."""
    kept = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(("PYTHON", "VIRTUAL_ENV", "PROJ", "GDAL"))
    }
    return kept | {"PATH": "/usr/bin:/bin", **more}


@pytest.mark.slow
def test_the_plugin_installs_and_runs_every_algorithm(qgis_python, cli, tmp_path):
    cli("qgis-plugin", "-o", "geofert.zip")
    save(register_stock(invented()), tmp_path / "women; $(x).xlsx")
    save(register_births(invented()), tmp_path / "births.xlsx")
    geofert.read(invented()).rename(columns={"births": "出生"}).rename_axis("ID").to_file("layer.gpkg")
    simulate(grid(50)).rename(columns={"true_tfr": "tfr"}).to_file("marriage.gpkg")
    people, births = simulate_censuses(grid(20), count=2, first_year=2015)
    people.to_file("people.gpkg")
    births.to_csv("periods.csv")
    Path("old_geofert").write_text("#!/bin/sh\necho geofert 0.0.1\n")
    Path("old_geofert").chmod(0o755)
    Path("settings.ini").write_text(
        "[app]\nplugin_installer/checkOnStart=false\n[core]\nNewsFeed/httpsfeedqgisorg/disabled=true\n"
    )

    command = [
        "xvfb-run",
        "-a",
        "qgis",
        "--nologo",
        "--noversioncheck",
        "--profiles-path",
        tmp_path / "profiles",
        "--globalsettingsfile",
        "settings.ini",
    ]
    outcome = subprocess.run(
        [*command, "--code", SCRIPTS / "use_plugin.py"],
        env=environment(GEOFERT_TEST_FOLDER=str(tmp_path)),
        capture_output=True,
        text=True,
        timeout=400,
    )
    assert Path("report.json").exists(), outcome.stderr
    report = json.loads(Path("report.json").read_text())
    assert "crash" not in report, report["crash"]
    shown = {
        "run": "Fertility",
        "smooth": "Fertility",
        "moran": "Clusters",
        "decompose": "Decomposition (simulated)",
        "project": "Projection (simulated)",
    }
    assert report["algorithms"] == sorted(shown)
    for algorithm, layer in shown.items():
        assert report[algorithm].get("shown") == [layer], report[algorithm]
        assert report[algorithm]["renderers"][layer] == "RuleRenderer"
    assert "Smoothing" in report["run"]["steps"]
    from_files, from_layer = (
        pyogrio.read_dataframe(f"{name}.gpkg", layer="fertility")["tfr_indirect"]
        for name in ("run", "smooth")
    )
    assert np.allclose(from_files, from_layer)
    assert "There are no women by age" in report["refused"]["error"]
    assert not Path("cancelled.gpkg").exists()
    assert "is geofert 0.0, and this plugin needs" in report["old_geofert"]["error"]
    assert "was not found at" in report["births.xlsx"]["error"]
    assert imread("dialog.png").std() > 0.05
