"""Warnings, refusals and notes in Japanese, as the commands say them."""

import re
import subprocess
import sys
from pathlib import Path

import pyogrio
import pytest
import typer
from layouts import invented, register_births, register_stock, save

from geofert.cli import app
from geofert.export.geopackage.file import read_geopackage
from geofert.messages import translate

ENGLISH = re.compile(r"(?<![\w.-])[A-Za-z][a-z]+ [a-z]{2,}\b(?![._])")
COMMANDS = typer.main.get_command(app).commands


@pytest.fixture
def workbooks(tmp_path):
    stock = save(
        register_stock(invented(), "平成30年1月1日住民基本台帳年齢階級別人口（総計）"), tmp_path / "a.xlsx"
    )
    return stock, save(register_births(invented()), tmp_path / "b.xlsx")


def test_english_reads_no_catalogue():
    code = (
        "from geofert.messages import Message, message, released, translate;"
        "translate('Check the file.', 'en'); translate(Message('Check the file.'), 'en');"
        "print(released._released.cache_info().currsize, message._catalogue.cache_info().currsize)"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "0 0\n"


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_the_flag(name):
    assert sum("--lang" in parameter.opts for parameter in COMMANDS[name].params) == 1


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("tidy absent.csv", "absent.csv：ファイルが見つかりません。"),
        ("run a.xlsx --ages many -o out.gpkg", "'many' は範囲として読めません。"),
        ("compare a.xlsx --basis official", "どの標準出生率でも変わりません。"),
        ("validate a.xlsx -o scores.txt", "ファイル名の末尾は .csv か .xlsx にしてください。"),
        ("qgis-plugin -o nowhere/p.zip", "フォルダー nowhere がありません。"),
    ],
)
def test_refusals(cli, command, expected):
    said = cli(*command.split(), "--lang", "ja", code=2).err
    assert said.startswith("エラー：") and expected in said
    assert not ENGLISH.findall(said)
    assert cli(*command.split(), code=2).err.startswith("Error: ")


def test_progress_keeps_its_english_labels(cli):
    said = cli("--progress", "tidy", "absent.csv", "--lang", "ja", code=2).err
    assert said.splitlines() == [
        "Step: 読み込んでいます",
        "Error: absent.csv：ファイルが見つかりません。名前とフォルダーを確認してください。",
    ]


def test_a_warning(cli, workbooks):
    said = cli("tidy", *workbooks, "--lang", "ja").err
    assert "警告：出生数は2021年のものですが、女性人口は2018年のものです（a.xlsx）。" in said
    assert "補足：a.xlsx、b.xlsx：住民基本台帳のファイルとして読み込みました。" in said
    assert not ENGLISH.findall(said)


@pytest.mark.slow
def test_a_run_speaks_japanese_and_records_english(cli, workbooks):
    outcome = cli("--progress", "run", *workbooks, "-o", "out.gpkg", "--lang", "ja")
    assert {line.split(": ")[0] for line in outcome.err.splitlines()} == {"Step", "Warning", "Note"}
    assert "平滑化前の合計特殊出生率" in outcome.out
    assert not ENGLISH.findall(outcome.out + outcome.err)
    record = pyogrio.read_dataframe("out.gpkg", layer="run_info")
    warnings = read_geopackage(Path("out.gpkg")).journal.warnings
    assert warnings == list(record.loc[record["key"] == "warning", "value"]) != []
    for warning in warnings:
        assert ENGLISH.search(warning)
        assert f"Warning: {translate(warning, 'ja')}" in outcome.err


@pytest.mark.slow
def test_a_file_written_in_english_shows_japanese_later(cli, workbooks):
    cli("run", *workbooks, "-o", "out.gpkg")
    record = read_geopackage(Path("out.gpkg")).journal
    assert any("a.xlsx" in warning.names() for warning in record.warnings)
    cli("report", "out.gpkg", "--lang", "ja", "-o", "out.html")
    page = Path("out.html").read_text(encoding="utf-8")
    assert "出生数は2021年のものですが、女性人口は2018年のものです（a.xlsx）。" in page
