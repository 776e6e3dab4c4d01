"""An analysis is one declaration, whether it is geofert's own or another package's."""

import base64
import json
import os
import re
import sqlite3
import subprocess
import sys
import tomllib
import traceback
import zipfile
import zlib
from contextlib import closing, suppress
from importlib.metadata import entry_points

import pandas as pd
import pyogrio
import pytest
from conftest import ROOT, environment
from layouts import invented, register_births, register_stock, save

import geofert
from geofert import GeofertWarning, InputError, plugins
from geofert.analyses import Column, Layer, Option, analysis
from geofert.analyses.options import flags_of
from geofert.simulation import grid, simulate
from geofert.smoothing.spatial_poisson.model import fit_model
from geofert.table.catalogue import find
from geofert.workflow.commands import commands
from geofert.workflow.job import Job

EXAMPLE = ROOT / "examples" / "own_analysis"
BROKEN = {
    "lacks_a_library": "import no_such_library",
    "cut_short": "def analysis(",
    "gives_up": "raise SystemExit(3)",
    "takes_a_name": "from geofert.analyses import analysis\n@analysis(reads=[])\ndef smooth(areas): ...",
}


def install(site, name, points):
    folder = site / f"{name}-1.0.dist-info"
    folder.mkdir(parents=True)
    (folder / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
    lines = "".join(f"{key} = {value}\n" for key, value in points.items())
    (folder / "entry_points.txt").write_text(f"[geofert.analyses]\n{lines}")


def geofert_with(paths, folder, *arguments):
    variables = os.environ | {
        "PYTHONPATH": os.pathsep.join([*map(str, paths), os.environ.get("PYTHONPATH", "")])
    }
    command = [sys.executable, "-m", "geofert", *map(str, arguments)]
    outcome = subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True)
    assert outcome.returncode == 0, outcome.stderr
    return outcome


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """A run with the example and some broken plug-ins installed: its folder, its outcome, and the command."""
    folder = tmp_path_factory.mktemp("installed")
    project = tomllib.loads((EXAMPLE / "pyproject.toml").read_text())["project"]
    install(folder / "site", "geofert_shortfall", project["entry-points"]["geofert.analyses"])
    install(folder / "site", "broken", {name: name for name in BROKEN})
    for name, code in BROKEN.items():
        (folder / "site" / f"{name}.py").write_text(code)
    save(register_stock(invented()), folder / "a.xlsx")
    save(register_births(invented()), folder / "b.xlsx")

    def command(*arguments):
        return geofert_with([folder / "site", EXAMPLE], folder, *arguments)

    return folder, command("run", "a.xlsx", "b.xlsx", "-o", "out.gpkg", "--replacement", 2.5), command


@pytest.fixture
def declare():
    """The decorator, with whatever it declares forgotten afterwards."""
    before = plugins.analyses()
    yield analysis
    for name in set(plugins.DECLARED) - set(before):
        del plugins.DECLARED[name]
        with suppress(AttributeError):
            delattr(geofert.accessor.FertilityAccessor, name)
    find.cache_clear()


def test_the_examples_styled_layer_is_in_the_run(installed):
    folder, outcome, _ = installed
    shortfall = pyogrio.read_dataframe(folder / "out.gpkg", layer="shortfall")
    fertility = pyogrio.read_dataframe(folder / "out.gpkg", layer="fertility")
    expected = (2.5 - fertility["tfr_smoothed"]) * fertility["exposure"]
    assert shortfall["shortfall_births"].tolist() == pytest.approx(expected.tolist())
    assert f"The greatest shortfall is {shortfall['shortfall_percent'].max():.0f}%." in outcome.stdout
    with closing(sqlite3.connect(folder / "out.gpkg")) as database:
        query = "SELECT styleQML FROM layer_styles WHERE f_table_name = 'shortfall' AND useAsDefault"
        (style,) = database.execute(query).fetchone()
    assert "shortfall_percent" in style and "30 to under 40" in style


def test_a_broken_plug_in_is_named_and_stops_nothing(installed):
    folder, outcome, _ = installed
    record = pyogrio.read_dataframe(folder / "out.gpkg", layer="run_info")
    for name in BROKEN:
        assert outcome.stderr.count(f"Warning: The plug-in {name} ") == 1
        assert record["value"].str.startswith(f"The plug-in {name} ").sum() == 1
    assert "Traceback" not in outcome.stderr


@pytest.mark.slow
def test_the_example_has_a_command_and_a_map_in_the_atlas(installed):
    folder, _, command = installed
    assert "shortfall" in command("--help").stdout
    command("shortfall", "a.xlsx", "b.xlsx", "--outliers", "local-eb", "-o", "alone.csv")
    alone = pd.read_csv(folder / "alone.csv")
    assert alone["shortfall_percent"].tolist() == pytest.approx(
        (100 - alone["tfr_smoothed"] / 0.0207).tolist()
    )
    command("report", "out.gpkg", "-o", "atlas.html", "--lang", "ja")
    packed = re.search(r'<script id="data"[^>]*>([^<]*)', (folder / "atlas.html").read_text("utf-8"))[1]
    assert "不足率（％）" in json.dumps(
        json.loads(zlib.decompress(base64.b64decode(packed))), ensure_ascii=False
    )


def test_its_results_open_where_it_is_not_installed(installed, cli):
    path = installed[0] / "out.gpkg"
    archive = geofert.read_geopackage(path)
    assert archive.frame["shortfall_births"].equals(archive.layers["shortfall"]["shortfall_births"])
    cli("report", path, "-o", "atlas.html")
    cli("map", path, "--column", "shortfall_percent", "-o", "map.svg")
    assert "shortfall" in cli("workbook", path, "-o", "book.xlsx").out.lower()


@pytest.mark.slow
def test_the_qgis_plugin_carries_it(installed, tmp_path):
    *_, command = installed
    folder = tmp_path  # in the working folder, the unpacked plugin would hide the package of its name
    command("qgis-plugin", "-o", folder / "geofert.zip")
    with zipfile.ZipFile(folder / "geofert.zip") as packed:
        packed.extractall(folder)
    dialogs = json.loads((folder / "geofert_qgis" / "commands.json").read_text("utf-8"))
    assert dialogs["shortfall"]["shown"] == "shortfall"
    assert all(
        "REPLACEMENT" in [one["name"] for one in dialogs[name]["options"]] for name in ("run", "shortfall")
    )
    carried = [sys.executable, folder / "geofert_qgis" / "program", "shortfall", "--help"]
    outcome = subprocess.run(carried, capture_output=True, text=True)
    assert "--replacement" in outcome.stdout and not outcome.stderr


def test_it_is_an_algorithm_in_qgis(installed, qgis_python, tmp_path):
    folder, _, command = installed
    command("qgis-plugin", "-o", tmp_path / "geofert.zip")
    with zipfile.ZipFile(tmp_path / "geofert.zip") as packed:
        packed.extractall(tmp_path)
    program = tmp_path / "geofert"
    program.write_text(f'#!/bin/sh\nexec "{sys.executable}" "{tmp_path}/geofert_qgis/program" "$@"\n')
    program.chmod(0o755)
    script = [qgis_python, ROOT / "tests/qgis_scripts/drive_plugin.py", "outside_analysis", "en", program]
    variables = environment(QT_QPA_PLATFORM="offscreen", PYTHONPATH=str(tmp_path), HOME=str(tmp_path))
    tables = [folder / "a.xlsx", folder / "b.xlsx"]
    outcome = subprocess.run([*script, *tables], cwd=tmp_path, env=variables, capture_output=True, text=True)
    assert "Births short of replacement, %, 2021" in json.loads(outcome.stdout)["shown"], outcome.stderr
    rows = pyogrio.read_dataframe(tmp_path / "shortfall.gpkg", layer="shortfall")
    assert rows["shortfall_percent"].min() > 80  # of the TFR of 20 that was typed


def test_geoferts_own_come_by_the_same_entry_point():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert project["entry-points"][plugins.GROUP] == {plugins.BUILT_IN.name: plugins.BUILT_IN.value}
    assert plugins.BUILT_IN in list(entry_points(group=plugins.GROUP))
    assert {"indirect_tfr", "smooth", "clusters", "decompose", "forecast"} <= set(plugins.analyses())


def test_an_analysis_is_a_method_and_is_kept_up_to_date(declare, towns):
    @declare("Doubling", reads=["births"], columns=[Column("twice", "Twice the births")])
    def doubled(areas, factor=2):
        """Multiply the births."""
        return areas["births"] * factor

    result = towns.fertility.doubled(3)
    assert result["twice"].equals(3 * towns["births"])
    assert result.fertility.doubled.__doc__ == "Multiply the births."
    with pytest.warns(GeofertWarning, match="Doubling is computed anew"):
        edited = result.assign(births=result["births"] + 1).fertility.clip()
    assert edited["twice"].equals(3 * (towns["births"] + 1))
    with pytest.raises(InputError, match="Doubling needs births"):
        towns.drop(columns="births").fertility.doubled()


def test_a_run_passes_over_a_plug_in_that_lacks_columns_and_survives_one_that_fails(declare):
    @declare(reads=["ever_born_<age>", "pets"])
    def unsuited(areas):
        raise AssertionError

    @declare("The faulty one", reads=["births"], order=15)
    def faulty(areas):
        return 1 / 0

    with pytest.warns(GeofertWarning) as warned:
        result = Job(preset={"indirect_tfr": {"standard": "japan"}}).analyse(
            simulate(grid(30)).filter(regex="^(?!married)")
        )
    left_out = [str(one.message) for one in warned if "is left out" in str(one.message)]
    assert left_out == ["The faulty one is left out. ZeroDivisionError: division by zero"]
    assert result["tfr_smoothed"].notna().all()


def test_a_plug_ins_years_and_categories_reach_the_file(declare, tmp_path):
    colours = {"many": "#b2182b", "few": "#2166ac"}

    @declare(
        reads=["births"], layers=[Layer("sizes", "Sizes")], columns=[Column("size", "Size", map=colours)]
    )
    def sized(areas):
        return (areas["births"] > 100).map({True: "many", False: "few"})

    panel = simulate(grid(30), years=(2020, 2021)).fertility.sized()
    panel.fertility.to_geopackage(tmp_path / "out.gpkg")
    archive = geofert.read_geopackage(tmp_path / "out.gpkg")
    assert archive.frame["size"].tolist() == panel["size"].tolist()
    legend = [
        text.get_text() for text in panel.fertility.plot("size").findobj(lambda one: hasattr(one, "get_text"))
    ]
    assert {"many", "few"} <= set(legend)


def test_a_flag_that_is_taken_gets_the_analysiss_name(declare):
    @declare(reads=["births"], options=[Option("year", "Its own year.", int), Option("lang", "Its own.")])
    def since(areas, year=None, lang=None): ...

    for command in commands():
        if command.name in ("run", "since"):
            flags = {(option.group, option.name): flag for option, flag in flags_of(command.options).items()}
            assert (flags["reading", "year"], flags["since", "year"]) == ("--year", "--since-year")
            assert (flags["writing", "lang"], flags["since", "lang"]) == ("--lang", "--since-lang")


@pytest.mark.parametrize(
    "declaration",
    [
        {"columns": [Column("tfr_smoothed_lo", "Ours")]},
        {"columns": [Column("women_15_19", "An input")]},
        {"columns": [Column('x"; DROP TABLE', "Unfit")]},
        {"columns": [Column("x", "X", layers=["nowhere"])]},
        {"columns": [Column("x", "X", map={"a": "red"})]},
        {"columns": [Column("x", "X", map="rainbow")]},
        {"columns": [Column("x", "X", map=(3, 2, 1))]},
        {"layers": [Layer("run_info", "Ours")]},
        {"layers": [Layer("clusters", "Ours")]},
        {"options": [Option("absent", "No such argument.")]},
        {"needs": ["no_such_analysis"]},
    ],
)
def test_an_unsound_declaration_is_refused(declare, declaration):
    with pytest.raises(InputError):

        @declare(reads=["births"], **declaration)
        def unsound(areas): ...

    assert "unsound" not in plugins.analyses()


def test_a_fit_is_at_most_six_calls_from_its_command(cli, tmp_path):
    stacks = []

    def watch(frame, event, _):
        if event == "call" and frame.f_code is fit_model.__code__:
            stacks.append([one.name for one in traceback.extract_stack(frame)])

    tables = (
        save(register_stock(invented()), tmp_path / "a.xlsx"),
        save(register_births(invented()), tmp_path / "b.xlsx"),
    )
    sys.setprofile(watch)
    try:
        cli("run", *tables, "-o", "out.csv")
    finally:
        sys.setprofile(None)
    calls = stacks[0][len(stacks[0]) - stacks[0][::-1].index("run") :]
    assert len(calls) <= 6, calls
