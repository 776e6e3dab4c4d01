"""The examples, and what the README and the manual show."""

import pkgutil
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyogrio
import pytest
from conftest import environment
from layouts import invented, register_births, register_stock, save
from typer.main import get_command

import geofert
from geofert.cli import app
from geofert.simulation import grid, simulate

ROOT = Path(__file__).parents[1]
PAGES = [*ROOT.glob("README*.md"), *sorted(ROOT.glob("docs/*.md"))]
EXAMPLES = {path.stem: path for path in sorted(ROOT.glob("examples/**/*.py"))}
SCRIPTS = [name for name in EXAMPLES if name != "geofert_shortfall"]  # which test_plug_ins.py installs


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def text_of(name):
    return (ROOT / name).read_text(encoding="utf-8")


def commands(page, program="geofert"):
    """The arguments of each line that calls the program."""
    lines = "".join(blocks(page, "(?:sh|text)")).splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith(f"{program} ")]


def quoted_estimate(name):
    """The TFR and its limits in a path's sentence to publish."""
    sentence = re.search(r"^> .*", text_of(name), re.MULTILINE)[0]
    return [float(number) for number in re.findall(r"\d\.\d\d", sentence)]


def run_example(name, arguments, monkeypatch, folder):
    monkeypatch.chdir(folder)
    monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
    runpy.run_path(str(EXAMPLES[name]), run_name="__main__")


@pytest.mark.slow
@pytest.mark.parametrize("name", SCRIPTS)
def test_examples_run_offline_and_say_what_they_count(name, monkeypatch, tmp_path, capsys):
    run_example(name, [], monkeypatch, tmp_path)
    assert re.search("simulated|children aged 0", capsys.readouterr().out)


@pytest.mark.parametrize("name", SCRIPTS)
@pytest.mark.slow
def test_examples_take_real_files(name, data, register, monkeypatch, tmp_path, capsys):
    arguments = {
        "spatial_decomposition": [data / "tables/marital_2020.csv"],
        "four_questions": register("1503", "1504", "2203", "2204"),
        "projection": register("1804", "2304"),
        "another_country": [
            data / "tables/hokkaido_2022.csv",
            data / "boundaries/n03_2021_coarse.geojson",
            save([["age", "rate"], *((age, 0.04) for age in range(15, 50, 5))], tmp_path / "rates.csv"),
        ],
    }
    run_example(name, arguments.get(name, register("2204", "2203")), monkeypatch, tmp_path)
    assert re.search(r"^Read [\d,]+ areas", capsys.readouterr().out, re.MULTILINE)


@pytest.fixture
def downloads(tmp_path, monkeypatch):
    """Invented stand-ins for the two workbooks."""
    monkeypatch.chdir(tmp_path)
    for name, layout in {"2208nsnen.xlsx": register_stock, "2207nsjin.xlsx": register_births}.items():
        (title,), *rows = layout(invented())
        save([[title.replace("総計", "日本人住民")], *rows], tmp_path / name)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if blocks(page, "python") and page.stem != "researcher"],
    ids=lambda page: page.name,
)
def test_python_in_the_manual_runs(page, downloads, capsys):
    exec("\n".join(blocks(page, "python")), {})
    assert capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize("name", ["README.md", "README.ja.md"])
def test_commands_on_the_two_workbooks_run(name, downloads, cli):
    assert commands(ROOT / name)
    for arguments in commands(ROOT / name):
        cli(*arguments)
        assert Path(arguments[arguments.index("-o") + 1]).exists()


@pytest.mark.slow
def test_the_planners_sentence_has_the_real_estimate(data):
    towns = geofert.read(data / "register/2208nsnen.xlsx", data / "register/2207nsjin.xlsx")
    chizu = towns.fertility.smooth().set_index("name").loc["智頭町"]
    found = chizu[["tfr_comparable", "tfr_comparable_lo", "tfr_comparable_hi"]].tolist()
    assert quoted_estimate("docs/planner.md") == pytest.approx(found, abs=0.006)
    assert quoted_estimate("docs/planner.ja.md") == quoted_estimate("docs/planner.md")


@pytest.mark.parametrize(("name", "language"), [("docs/planner.md", 0), ("docs/planner.ja.md", 1)])
def test_the_planner_is_given_the_plugins_own_words(name, language):
    words = tomllib.loads(text_of("src/geofert_qgis/words.toml"))
    labels = {pair[language] for part in ("titles", "labels", "messages") for pair in words[part].values()}
    bold = re.findall(r"\*\*(.+?)\*\*", text_of(name))
    outside_menus = {text for text in bold if " > " not in text}
    assert outside_menus and outside_menus <= labels


@pytest.mark.parametrize("qgis_python", ["system"], indirect=True)
def test_the_plugin_runs_without_a_desktop(qgis_python, downloads, cli, tmp_path):
    """With this geofert as the user's own, in place of the download, which test_plugin.py makes."""
    profile = tmp_path / "profiles/default"
    cli("qgis-plugin", "-o", "geofert.zip")
    with zipfile.ZipFile("geofert.zip") as packed:
        packed.extractall(profile / "python/plugins")
    (profile / "QGIS").mkdir()
    (profile / "QGIS/QGIS3.ini").write_text(
        f"[Processing]\nConfiguration\\GEOFERT_COMMAND={sys.executable}\n"
    )
    variables = environment(QT_QPA_PLATFORM="offscreen", QGIS_CUSTOM_CONFIG_PATH=str(tmp_path))
    program = shutil.which("qgis_process.bin") or "qgis_process"
    for arguments in commands(ROOT / "docs/plugin.md", "qgis_process"):
        if "geofert:install" not in arguments:
            subprocess.run([program, *arguments], env=variables, check=True, timeout=600)
    assert pyogrio.read_dataframe("tottori.gpkg", layer="fertility")["tfr_comparable"].count() == 19


@pytest.mark.slow
def test_the_researchers_path(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    headings = {"code": "GEOID", "name": "NAME", "region": "STATE", "births": "BIRTHS", "population": "POP"}
    headings |= {"children_0_4": "UNDER5"} | {f"women_{age}_{age + 4}": f"F{age}" for age in range(15, 50, 5)}
    counties = simulate(grid(30)).reset_index()
    counties["children_0_4"] = np.random.default_rng(0).poisson(5 * counties["births"] + 1)
    counties[[*headings, "geometry"]].rename(columns=headings).to_file("counties.gpkg")
    exec("\n".join(blocks(ROOT / "docs/researcher.md", "python")), {})
    assert "Smoothed TFR (children)" in capsys.readouterr().out
    assert pd.read_csv("tfr.csv").eval("tfr_smoothed_lo < tfr_smoothed < tfr_smoothed_hi").sum() == 30
    assert Path("tfr.pdf").exists() and Path("fertility.gpkg").exists()


@pytest.mark.slow
def test_the_path_abroad_gives_what_it_quotes(data, cli, tmp_path):
    shutil.copytree(data / "abroad/england_wales", tmp_path, dirs_exist_ok=True)
    run, *_ = [cli(*arguments) for arguments in commands(ROOT / "docs/abroad.md")]
    assert "317 areas and 590,935 births" in run.out
    assert run.err.count("Warning:") == 2 and "Scotland" in run.err and "women of 2022" in run.err

    districts = pd.read_excel("england.xlsx", "Fertility", header=1, engine="calamine").set_index("name")
    rutland = districts.loc["Rutland", ["tfr_smoothed", "tfr_smoothed_lo", "tfr_smoothed_hi"]].tolist()
    assert quoted_estimate("docs/abroad.md") == pytest.approx(rutland, abs=0.006)
    errors = districts[["tfr_indirect", "tfr_smoothed"]].sub(districts["tfr"], axis=0)
    assert errors.abs().mean().tolist() == pytest.approx([0.035, 0.039], abs=0.001)
    assert errors["tfr_smoothed"].min() == pytest.approx(-0.17, abs=0.006)
    is_held = districts["tfr"].between(districts["tfr_smoothed_lo"], districts["tfr_smoothed_hi"])
    assert is_held.mean() == pytest.approx(0.97, abs=0.015)


def test_every_command_that_is_shown_has_flags_of_its_own():
    known = get_command(app).commands
    for page in PAGES:
        for name, *arguments in commands(page):
            flags = {word for word in arguments if re.match("--?[a-z]", word)}
            assert flags <= {flag for option in known[name].params for flag in option.opts}, page.name


def test_every_flag_that_is_mentioned_exists():
    root = get_command(app)
    flags = {
        flag
        for command in [root, *root.commands.values()]
        for option in command.params
        for flag in option.opts
    }
    sources = [*(page for page in PAGES if page.name != "benchmarks.md"), *ROOT.glob("src/geofert/**/*.py")]
    mentioned = {
        flag
        for path in sources
        for flag in re.findall(r"(?<![\w-])--[a-z][a-z0-9-]+", path.read_text(encoding="utf-8"))
    }
    assert mentioned - flags <= {"--help", "--no-deps"}  # the last is pip's


def test_the_architecture_names_code_that_exists():
    packages = "|".join(path.name for path in ROOT.glob("src/geofert/[a-z]*") if path.is_dir())
    names = re.findall(rf"`((?:{packages})(?:\.\w+)+)`", text_of("docs/architecture.md"))
    assert len(names) > 20
    for name in names:
        assert pkgutil.resolve_name(f"geofert.{name}")


def test_every_command_is_in_the_manual():
    manual = text_of("docs/commands.md")
    assert [name for name in get_command(app).commands if f"geofert {name}" not in manual] == []


def test_every_example_is_in_the_manual():
    manual = text_of("docs/python.md") + text_of("docs/extending.md")
    assert [name for name in EXAMPLES if f"/{name}.py)" not in manual] == []


def test_the_page_of_columns_is_that_of_the_catalogue():
    maker = runpy.run_path(str(ROOT / "docs/make_columns.py"))
    assert maker["PAGE"].read_text(encoding="utf-8") == maker["page"](), "run python docs/make_columns.py"


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
