"""The Processing plugin, in real QGIS."""

import base64
import json
import os
import re
import shutil
import sqlite3
import subprocess
import sys
import threading
import zipfile
from contextlib import closing
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import numpy as np
import pyogrio
import pytest
import typer
from conftest import RELEASED, environment
from layouts import invented, register_births, register_stock, save

import geofert
from geofert.cli import app
from geofert.simulation import grid, simulate, simulate_censuses
from geofert.workflow.qgis_plugin import write_plugin

SCRIPTS = Path(__file__).parents[1] / "qgis_scripts"
JAPANESE = re.compile("[ぁ-ヿ一-鿿]")
RELEASED_CHOICES = {
    "run.STANDARD": "national prefecture japan",
    "run.OUTLIERS": "automatic spatial-poisson poisson-gamma poisson-gamma-region local-eb window clip raw "
    "space-time pooled age-bayes",
    "smooth.OUTLIERS": "automatic spatial-poisson poisson-gamma poisson-gamma-region local-eb window "
    "clip raw",
    "moran.ISLANDS": "nearest drop",
    "decompose.SPATIAL": "automatic lag durbin lag-2sls none",
    "decompose.ERRORS": "classic robust cluster",
    "project.MEASURE": "automatic sbr cwr gfr asbr",
    "project.LANG": "en ja",
}
RELEASED_PARAMETERS = {
    "run": "TABLES BOUNDARIES STANDARD STANDARD_FILE OUTLIERS ISLANDS YEAR",
    "smooth": "INPUT CODE NAME BIRTHS WOMEN_15_19 WOMEN_45_49 POPULATION REGION YEAR STANDARD STANDARD_FILE "
    "OUTLIERS ISLANDS",
    "moran": "INPUT CODE NAME VARIABLE ISLANDS",
    "decompose": "TABLES BOUNDARIES SPATIAL ERRORS PUBLISHED ISLANDS",
    "project": "TABLES BOUNDARIES MEASURE UNTIL SMOOTH STANDARD_FILE NATIONAL_TFR NATIONAL_POPULATION",
}
IN_VIEW = {
    "run": "TABLES IN_PREFECTURE AREA OUTPUT",
    "forecast": "TABLES IN_PREFECTURE AREA YEARS OUTPUT",
    "project": "TABLES IN_PREFECTURE AREA UNTIL TARGET_TFR TARGET_YEAR NO_MIGRATION OUTPUT",
    "aggregate": "TABLES IN_PREFECTURE AREA GROUPS_FILE OUTPUT",
    "contrast": "TABLES FIRST SECOND GROUPS_FILE OUTPUT",
    "change": "TABLES IN_PREFECTURE AREA BEFORE AFTER OUTPUT",
    "profile": "RESULTS IN_PREFECTURE AREA CREDIT OUTPUT",
    "report": "RESULTS CREDIT MORE OUTPUT",
    "workbook": "RESULTS CREDIT OUTPUT",
}
# Stands for a geofert that cannot tidy up: it is half way through copying its draft over an older file.
STUBBORN = """
import signal, sqlite3, sys, time
from pathlib import Path
if "--version" in sys.argv:
    print("geofert 99.0")
    sys.exit()
from geofert.export.files import drafting
signal.signal(signal.SIGINT, signal.SIG_IGN)
with drafting(Path("out/a.gpkg")) as draft:
    draft.write_text("half")
    database = sqlite3.connect("out/a.gpkg")
    database.execute("PRAGMA cache_size = 1")
    database.execute("UPDATE towns SET name = zeroblob(?)", [SIZE])
    print("Step: Writing", flush=True)
    time.sleep(60)
"""


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    path = tmp_path_factory.mktemp("plugin") / "geofert.zip"
    write_plugin(path)
    with zipfile.ZipFile(path) as packed:
        packed.extractall(path.parent)
    return path


@pytest.fixture
def drive(qgis_python, archive, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def play(scene, locale, *arguments, plugins=archive.parent):
        variables = environment(QT_QPA_PLATFORM="offscreen", PYTHONPATH=str(plugins), HOME=str(tmp_path))
        command = [qgis_python, SCRIPTS / "drive_plugin.py", scene, locale, *map(str, arguments)]
        outcome = subprocess.run(command, capture_output=True, text=True, env=variables, timeout=600)
        assert outcome.stdout, outcome.stderr
        return json.loads(outcome.stdout)

    return play


def script(name, text):
    Path(name).write_text(f"#!/bin/sh\n{text}\n")
    Path(name).chmod(0o755)
    return Path(name).resolve()


@pytest.fixture
def own_geofert(drive, archive):
    """The geofert in the zip, with this Python's libraries."""
    return script("geofert", f'exec "{sys.executable}" "{archive.parent}/geofert_qgis/program" "$@"')


@pytest.fixture
def inputs(tmp_path):
    save(register_stock(invented()), tmp_path / "women; $(x).xlsx")
    save(register_births(invented()), tmp_path / "births.xlsx")
    towns = geofert.read(invented()).rename(columns={"births": "出生"}).rename_axis("ID")
    towns.assign(doubled=2 * towns["出生"]).to_file(tmp_path / "layer.gpkg")


def test_dialogs_follow_the_language_and_keep_what_was_released(drive, archive, tmp_path):
    copy = shutil.copytree(
        archive.parent / "geofert_qgis",
        tmp_path / "new" / "geofert_qgis",
        ignore=lambda *_: ["program", "installer"],
    )
    declared = json.loads((copy / "commands.json").read_text())
    new = {"name": "NEW", "help": "Brand new. Yes.", "kind": "choice", "choices": ["x"]}
    declared["forecast"]["options"].append(new | {"group": "forecasting", "leading": False})
    (copy / "commands.json").write_text(json.dumps(declared))
    japanese, german = drive("describe_again_in", "ja_JP", "de", plugins=copy.parent)
    check_japanese(japanese)
    check_english(german)
    check_flags(japanese)


def check_flags(found):
    """Every option that an algorithm offers is one that its command takes. Its tip ends with the flag."""
    commands = typer.main.get_command(app).commands
    for name in found.keys() - {"report", "profile", "workbook", "install"}:
        tips = " ".join(parameter["tip"] for parameter in found[name]["parameters"].values())
        offered = set(re.findall(r"\((--[\w-]+)\)", tips))
        taken = {flag for parameter in commands[found[name]["command"]].params for flag in parameter.opts}
        assert "--classes" in offered
        assert offered - taken == set(), name


def check_japanese(found):
    new = found["forecast"]["parameters"].pop("NEW")
    assert (new["label"], new["choices"]) == ("Brand new", ["x"])
    for algorithm in found.values():
        texts = [algorithm["title"], algorithm["help"]]
        for parameter in algorithm["parameters"].values():
            texts += [parameter["label"], *filter(None, [parameter["tip"]]), *parameter["choices"]]
        assert [text for text in texts if not JAPANESE.search(text)] in ([], ["English"])
    parameters = found["run"]["parameters"]
    assert parameters["LANG"]["default"] == 1
    assert parameters["IN_PREFECTURE"]["choices"][31] == "鳥取県"
    assert "KR 韓国" in parameters["COUNTRY"]["choices"]
    assert "年齢階級別人口" in found["run"]["help"]


def check_english(found):
    assert found["run"]["title"] == "Whole analysis from files"
    assert found["run"]["parameters"]["LANG"]["default"] == 0
    for algorithm, names in IN_VIEW.items():
        parameters = found[algorithm]["parameters"]
        assert [name for name, one in parameters.items() if not one["is_advanced"]] == names.split()
    for algorithm, names in [*RELEASED_PARAMETERS.items(), *RELEASED["67c2dd3"]["qgis_parameters"].items()]:
        assert set(names.split()) <= set(found[algorithm]["parameters"])
    for place, values in [*RELEASED_CHOICES.items(), *RELEASED["67c2dd3"]["qgis_choices"].items()]:
        algorithm, name = place.split(".")
        assert found[algorithm]["parameters"][name]["values"][: len(values.split())] == values.split()


def test_nothing_is_installed_unasked_and_refusals_come_whole(drive):
    script("old_geofert", "echo geofert 0.0.1")
    for name in ("no_program", "no_program.gpkg", "my groups.xlsx"):
        Path(name).touch()
    script(
        "echo_geofert",
        '[ "$1" = --version ] && echo geofert 99.0 && exit\n'
        'printf "Note: n\\nError: "; printf "%s\\n" "$@"; exit 2',
    )
    report = drive("refusals", "ja")
    assert "qgis_process run geofert:install" in report["unasked"]["error"]
    assert not report["has_folder"]
    assert "別の処理" in report["busy"]["error"]
    assert "どちらか一方" in report["two_standards"]["error"]
    assert "geofert 0.0 ですが" in report["old_geofert"]["error"]
    assert "見つかりません" in report["no_program"]["error"]
    given = report["run"]["error"].splitlines()
    assert given[:2] == ["--progress", "run"] and given[-2:] == ["--", "-a.csv"]
    assert set(given[2:-3]) == {
        *("--prefecture=31", "--prefecture=島根県", "--prefecture=33"),
        *("--basis=official", "--standard=AD", "--lang=ja"),
    }
    assert "どちらか一方" in report["two_groupings"]["error"]
    assert "--groups=my groups.xlsx" in report["groups"]["error"].splitlines()
    assert "上書きする」にチェック" in report["exists"]["error"]
    assert {"--prefecture=01", "--credit=企画課; 係"} <= set(report["pages"]["error"].splitlines())
    given = report["profile"]["error"].splitlines()
    assert given[1:4] == ["profile", "--area=京丹後市", "--lang=en"] and given[-2:] == ["a.gpkg", "b.gpkg"]


@pytest.mark.slow
@pytest.mark.parametrize("qgis_python", ["system"], indirect=True)
@pytest.mark.parametrize("size", [1, 1_000_000], ids=["journal still empty", "file half changed"])
def test_a_run_that_has_to_be_killed_leaves_no_draft(drive, size):
    another_runs = Path("out/.geofert-0123456789abcdef")
    another_runs.mkdir(parents=True)
    with closing(sqlite3.connect("out/a.gpkg")) as database:
        database.executescript("CREATE TABLE towns (name); INSERT INTO towns VALUES ('Chizu')")
    before = Path("out/a.gpkg").read_bytes()
    Path("stubborn.py").write_text(STUBBORN.replace("SIZE", str(size)))
    source = Path(geofert.__file__).parents[1]
    command = script("stubborn", f'PYTHONPATH="{source}" exec "{sys.executable}" stubborn.py "$@"')
    assert drive("cancel_while_writing", "en", command)["steps"][0] == "Writing"
    assert set(Path("out").iterdir()) == {another_runs, Path("out/a.gpkg")}
    assert Path("out/a.gpkg").read_bytes() == before


@pytest.mark.slow
def test_the_download_goes_through_the_proxy_of_qgis(drive, monkeypatch):
    seen = []

    class Proxy(BaseHTTPRequestHandler):
        def do_CONNECT(self):
            seen.append((self.path, self.headers["Proxy-Authorization"]))
            self.send_error(407)

    with HTTPServer(("127.0.0.1", 0), Proxy) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        index = f"127.0.0.1:{server.server_port}"
        monkeypatch.delenv("PIP_EXTRA_INDEX_URL", raising=False)
        monkeypatch.delenv("PIP_FIND_LINKS", raising=False)
        monkeypatch.setenv("PIP_CONFIG_FILE", os.devnull)
        monkeypatch.setenv("PIP_INDEX_URL", f"https://{index}/simple")
        report = drive("through_proxy", "en", server.server_port)
        server.shutdown()
    assert seen[0] == (index, "Basic " + base64.b64encode(b"town hall:p@ss/word").decode())
    assert "check the proxy" in report["error"]
    assert "word@" not in json.dumps(report)
    assert report["left"] == []


@pytest.mark.slow
def test_every_analysis_loads_a_named_map(drive, own_geofert, inputs):
    simulate(grid(50)).rename(columns={"true_tfr": "tfr"}).to_file("marriage.gpkg")
    simulate(grid(50), years=(2015, 2021)).to_file("panel.gpkg")
    people, births = simulate_censuses(grid(20), count=2, first_year=2015)
    people.to_file("people.gpkg")
    births.to_csv("periods.csv")
    report = drive("every_algorithm", "en", own_geofert)
    named = {"moran": "luster", "decompose": "simulated", "forecast": "2024", "project": "2020–2030"}
    named |= {"aggregate": "TFR", "contrast": "TFR", "change": "2015", "regress": "simulated"}
    for algorithm, part in named.items():
        assert "error" not in report[algorithm], report[algorithm]
        (shown,) = report[algorithm]["shown"]
        assert part in shown
        assert report[algorithm]["renderers"][shown] == "RuleRenderer"
    assert report["change"]["top"][0] == "Other maps" and len(report["change"]["top"]) == 2
    for table in ("xlsx", "csv", "workbook"):
        assert report[table].get("shown") == [], report[table]
    assert zipfile.is_zipfile("run.xlsx") and zipfile.is_zipfile("forecast.xlsx")
    assert "births_lo" in Path("forecast.CSV").read_text(encoding="utf-8")
    assert "simulated" in Path("atlas.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_loaded_layers_show_the_new_numbers_after_a_rerun(drive, own_geofert, inputs, tmp_path):
    report = drive("rerun", "en", own_geofert)
    before, after = report["before"], report["after"]
    assert "is being edited" in report["editing"]["error"]
    assert report["cancelled"] == before
    assert "error" not in report["rerun"], report["rerun"]
    assert np.allclose(after["tfr"], pyogrio.read_dataframe("smooth.gpkg", layer="fertility")["tfr_indirect"])
    assert np.allclose(after["tfr"], 2 * np.array(before["tfr"]), rtol=0.05)
    assert after["own_tfr"] == after["tfr"][1:]
    assert before["name"].endswith("TFR, 2021") and after["name"].endswith("TFR, 2020")
    assert "2021" in before["legend"] and "2020" in after["legend"]
    assert "2021" in before["heading"] and "2020" in after["heading"]
    for kept in ("source", "is_read_only", "own", "tables"):
        assert after[kept] == before[kept]
    assert report["open_before"] and not report["open_meanwhile"]
    assert {tuple(layer) for layer in report["saved"]} == {(str(tmp_path / "smooth.gpkg"), False)}


@pytest.mark.slow
def test_a_new_profile_needs_only_the_zip(qgis_python, archive, inputs, tmp_path):
    """This one downloads the libraries, from wherever pip is configured to look."""
    shutil.copy(archive, tmp_path)
    (tmp_path / "settings.ini").write_text(
        "[app]\nplugin_installer/checkOnStart=false\n[core]\nNewsFeed/httpsfeedqgisorg/disabled=true\n"
    )
    desktop = Path(qgis_python).with_name("qgis")
    profiles = tmp_path / "新しい profiles"
    command = ["xvfb-run", "-a", desktop, "--nologo", "--noversioncheck", "--lang", "ja"]
    command += ["--profiles-path", profiles, "--globalsettingsfile", "settings.ini"]
    outcome = subprocess.run(
        [*command, "--code", SCRIPTS / "use_plugin.py"],
        env=environment(GEOFERT_TEST_FOLDER=str(tmp_path)),
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=1200,
    )
    shutil.rmtree(profiles)  # most of a gigabyte
    assert (tmp_path / "report.json").exists(), outcome.stderr
    report = json.loads((tmp_path / "report.json").read_text())
    assert "crash" not in report, report["crash"]
    assert "geofert:install" in report["declined"]["error"] and not report["declined"]["has_folder"]
    assert len(report["questions"]) == 2 and "インストールしますか" in report["questions"][0]
    assert len(report["environments"]) == 1
    first, again = report["first"], report["again"]
    (shown,) = first["shown"]
    assert "出生率" in shown and "2021年" in shown
    assert first["is_legend_open"]
    assert set(first["renderers"]) == {"RuleRenderer"}
    assert len(again["names"]) == len(first["names"])
    written = pyogrio.read_dataframe(tmp_path / "run.gpkg", layer="fertility")["tfr_indirect"]
    assert np.allclose(again["tfr"], written) and not np.allclose(first["tfr"], written)
