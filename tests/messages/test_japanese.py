"""Warnings, refusals and notes in Japanese."""

import re
import subprocess
import sys
import time
from collections import Counter

import pyogrio
import pytest
import source_messages
import typer
from conftest import FIXTURES
from geofert.messages.templates import ENGLISH_HOLE, JAPANESE_HOLE, entries
from layouts import invented, register_births, register_stock, save

from geofert.cli import app
from geofert.export.words import Words
from geofert.messages import listing, translate

ENGLISH = re.compile(r"(?<![\w.-])[A-Za-z][a-z]+ [a-z]{2,}\b(?![._])")
COMMANDS = typer.main.get_command(app).commands


def japanese(text):
    return translate(text, "ja")


@pytest.fixture
def workbooks(tmp_path):
    stock = save(
        register_stock(invented(), "平成30年1月1日住民基本台帳年齢階級別人口（総計）"), tmp_path / "a.xlsx"
    )
    return stock, save(register_births(invented()), tmp_path / "b.xlsx")


def test_the_catalogue_has_every_message_and_no_other():
    found = source_messages.templates()
    to_add, to_delete = source_messages.missing(found), source_messages.unused(found)
    assert not to_add and not to_delete, "\n".join(["Add:", *to_add, "Delete:", *to_delete])


def test_a_new_message_is_found_in_each_of_its_wordings():
    code = """
def check(path, late):
    when = "too late" if late else f"{late:,} days early"
    journal.warn(f"{path} came {when}. Choose another name.")
    raise InputError("Unheard of.")
"""
    lines = source_messages.missing(list(source_messages.templates_in(code)))
    assert [line.splitlines()[1] for line in lines] == [
        '"{0} came too late." = ""',
        '"{0} came {1} days early." = ""',
        '"Unheard of." = ""',
    ]


def test_entries_are_whole_and_their_holes_agree():
    for english, translated in entries():
        holes = [hole.strip("{}") for hole in ENGLISH_HOLE.findall(english)]
        assert holes == [str(number) for number in range(len(holes))], english
        assert {number for number, _ in JAPANESE_HOLE.findall(translated)} == set(holes), english
        assert translated and "合計出生率" not in translated, english
    counts = Counter(english.removesuffix(".") for english, _ in entries())
    assert [english for english, count in counts.items() if count > 1] == []


def test_no_entry_is_hidden_by_another():
    for english, translated in entries():
        message = ENGLISH_HOLE.sub(lambda hole: f"7{hole[0][1:-1]}", english)
        expected = JAPANESE_HOLE.sub(r"7\1", translated)
        assert japanese(message).removesuffix("。") == expected.removesuffix("。")


@pytest.mark.parametrize(
    ("english", "expected"),
    [
        (f"The table has no {listing('abc', 2)}.", "表に a, b ほか1件 がありません。"),
        ("t.csv: under 1% of women have no known age.", "t.csv：女性人口の年齢不詳は1％未満です。"),
        (
            "The series has a break in coverage: the births and women are of Japanese residents (2010) "
            "but all residents in the register (2015).",
            "時系列の途中で対象が変わっています："
            "出生数と女性人口は日本人住民（2010）、住民基本台帳（2015）の全住民。",
        ),
        (
            "CWR cannot be used because there are no births. Add them, or use CWR.",
            "CWR は使えません（理由：出生数がありません）。それらを加えるか、CWR を使ってください。",
        ),
        ("l.toml: there is no key 'sexx'.", "l.toml：'sexx' というキーはありません。"),
        (
            "Something that was never said. Check the file.",
            "Something that was never said. ファイルを確認してください。",
        ),
    ],
)
def test_messages_that_are_put_together(english, expected):
    assert japanese(english) == expected


@pytest.mark.parametrize(
    "name",
    ["{0}{1*}", r"C:\1\g<0>", "births", "Brighton and Hove", "St. Louis", "No. 5 ward", "women in 2020"],
)
def test_a_users_text_stays_as_it_is(name):
    assert (
        japanese(f"{name} exists. Check the file.")
        == f"{name} はすでにあります。ファイルを確認してください。"
    )
    assert japanese(f"The table has no {name}.") == f"表に {name} がありません。"


def test_a_table_keeps_its_alignment():
    table = "         small   large\nwindow  1.2000  1.9000"
    assert japanese(table) == table


def test_a_long_repetitive_name_takes_no_long_search():
    name = "a in b; c and d, but (e) is f: " * 100
    started = time.process_time()
    assert japanese(f"There are no births in {name}.").endswith("に出生数がありません。")
    assert time.process_time() - started < 5


def test_english_reads_no_catalogue():
    code = (
        "from geofert.messages import translate, templates; translate('Check the file.', 'en');"
        "print(templates.templates.cache_info().currsize)"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "0\n"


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
    assert "補足：b.xlsx：住民基本台帳のファイルとして読みました。" in said
    assert not ENGLISH.findall(said)


@pytest.mark.slow
def test_a_run_speaks_japanese_and_records_english(cli, workbooks):
    outcome = cli("--progress", "run", *workbooks, "-o", "out.gpkg", "--lang", "ja")
    assert {line.split(": ")[0] for line in outcome.err.splitlines()} == {"Step", "Warning", "Note"}
    assert "未処理の合計特殊出生率" in outcome.out
    assert not ENGLISH.findall(outcome.out + outcome.err)
    record = pyogrio.read_dataframe("out.gpkg", layer="run_info")
    for warning in record.loc[record["key"] == "warning", "value"]:
        assert ENGLISH.search(warning)
        assert f"Warning: {Words('ja').warning(warning)}" in outcome.err


def test_the_warnings_of_the_first_format_are_translated():
    record = pyogrio.read_dataframe(FIXTURES / "format_1.gpkg", layer="run_info")
    warnings = list(record.loc[record["key"] == "warning", "value"])
    assert warnings
    assert not ENGLISH.findall(" ".join(map(Words("ja").warning, warnings)))
    assert list(map(Words("en").warning, warnings)) == warnings
