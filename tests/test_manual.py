"""The examples, and what the README and the manual show."""

import re
import runpy
import shlex
import sys
from pathlib import Path

import pytest
from layouts import invented, register_births, register_stock, save
from typer.main import get_command

from geofert.accessor import FertilityAccessor
from geofert.cli import app

ROOT = Path(__file__).parents[1]
PAGES = [*ROOT.glob("README*.md"), *sorted(ROOT.glob("docs/*.md"))]
EXAMPLES = {path.stem: path for path in sorted(ROOT.glob("examples/**/*.py"))}


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def run_example(name, arguments, monkeypatch, folder):
    monkeypatch.chdir(folder)
    monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
    runpy.run_path(str(EXAMPLES[name]), run_name="__main__")


@pytest.mark.slow
@pytest.mark.parametrize("name", EXAMPLES)
def test_examples_run_offline_and_say_what_they_count(name, monkeypatch, tmp_path, capsys):
    run_example(name, [], monkeypatch, tmp_path)
    assert re.search("simulated|children aged 0", capsys.readouterr().out)


@pytest.mark.parametrize("name", EXAMPLES)
@pytest.mark.slow
def test_examples_take_real_files(name, data, register, monkeypatch, tmp_path, capsys):
    arguments = {
        "spatial_decomposition": [data / "tables/marital_2020.csv"],
        "projection": register("1804", "2304"),
        "another_country": [
            data / "tables/hokkaido_2022.csv",
            data / "boundaries/n03_2021_coarse.geojson",
            save([["age", "rate"], *((age, 0.04) for age in range(15, 50, 5))], tmp_path / "rates.csv"),
        ],
    }
    run_example(name, arguments.get(name, register("2204", "2203")), monkeypatch, tmp_path)
    assert re.match(r"Read [\d,]+ areas", capsys.readouterr().out)


@pytest.fixture
def downloads(tmp_path, monkeypatch):
    """Invented stand-ins for the two workbooks."""
    monkeypatch.chdir(tmp_path)
    for name, layout in {"2208nsnen.xlsx": register_stock, "2207nsjin.xlsx": register_births}.items():
        (title,), *rows = layout(invented())
        save([[title.replace("総計", "日本人住民")], *rows], tmp_path / name)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_python_in_the_manual_runs(page, downloads, capsys):
    exec("\n".join(blocks(page, "python")), {})
    assert capsys.readouterr().out


@pytest.mark.parametrize("name", ["README.md", "README.ja.md", "docs/tutorial.md"])
def test_commands_in_the_readme_and_tutorial_run(name, downloads, cli):
    commands = [
        line
        for block in blocks(ROOT / name, "sh")
        for line in block.splitlines()
        if line.startswith("geofert ")
    ]
    assert commands
    for command in commands:
        assert cli(*shlex.split(command, comments=True)[1:]).out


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
    assert mentioned - flags <= {"--help"}


def test_every_command_and_method_is_in_the_manual():
    manual = {page.stem: page.read_text(encoding="utf-8") for page in PAGES}
    assert [name for name in get_command(app).commands if f"geofert {name}" not in manual["commands"]] == []
    assert [
        name for name in vars(FertilityAccessor) if name[0] != "_" and f"`{name}(" not in manual["python"]
    ] == []


def test_the_page_of_columns_is_that_of_the_catalogue():
    maker = runpy.run_path(str(ROOT / "docs/make_columns.py"))
    assert maker["PAGE"].read_text(encoding="utf-8") == maker["page"](), "run python docs/make_columns.py"


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
