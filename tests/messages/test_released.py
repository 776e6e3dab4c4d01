"""Messages that releases stored as finished English."""

import json
import re
import time
from collections import Counter

import pandas as pd
import pyogrio
import pytest
from conftest import FIXTURES

from geofert.export.geopackage.file import read_geopackage
from geofert.messages import Journal, Message, Topic, as_message, released, translate

ENGLISH = re.compile(r"(?<![\w.-])[A-Za-z][a-z]+ [a-z]{2,}\b(?![._])")
HOLE = re.compile(r"\{(\d+)[*!#]?\}")
TEMPLATES = released._released()["templates"]


def japanese(text):
    return translate(text, "ja")


def test_entries_are_whole_and_their_holes_agree():
    for english, translated in TEMPLATES.items():
        holes = HOLE.findall(english)
        assert holes == [str(number) for number in range(len(holes))], english
        assert set(HOLE.findall(translated)) == set(holes), english
        assert translated and "合計出生率" not in translated, english
    counts = Counter(english.removesuffix(".") for english in TEMPLATES)
    assert [english for english, count in counts.items() if count > 1] == []


def test_no_entry_is_hidden_by_another():
    for english, translated in TEMPLATES.items():
        message = HOLE.sub(r"7\1", english)
        has_words = re.search("[A-Za-z]", message)
        expected = HOLE.sub(r"7\1", translated) if has_words else message
        assert japanese(message).removesuffix("。") == expected.removesuffix("。")


@pytest.mark.parametrize(
    ("english", "expected"),
    [
        ("The table has no a, b and 1 more.", "表に a, b ほか1件 がありません。"),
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
        ("Check the file.\nNever said.", "ファイルを確認してください。\nNever said."),
    ],
)
def test_messages_that_are_put_together(english, expected):
    assert japanese(english) == expected


@pytest.mark.parametrize(
    "text",
    [
        "Something that was never said. Check the file.",
        "Check the file. Ask Dr. Arroyo.",
        "Frankfurt (Oder)",
        "         small   large\nwindow  1.2000  1.9000",
        "",
    ],
)
def test_what_templates_do_not_cover_whole_stays_as_it_is(text):
    assert japanese(text) == text


@pytest.mark.parametrize(
    "name",
    [
        *("{0}{1*}", r"C:\1\g<0>", "births", "Brighton and Hove", "women in 2020"),
        *("St. Louis", "No. 5 ward", "Dr. Arroyo", "Gral. Escobedo", "A02 Dr. Arroyo, A03 Gral. Bravo"),
    ],
)
def test_a_users_text_stays_as_it_is(name):
    assert (
        japanese(f"{name} exists. Check the file.")
        == f"{name} はすでにあります。ファイルを確認してください。"
    )
    assert japanese(f"The table has no {name}.") == f"表に {name} がありません。"
    assert japanese(f"The table has no {name}. Check the file.").startswith(
        f"表に {name} がありません。ファイル"
    )


def test_a_list_is_translated_only_if_every_item_is_known():
    assert japanese("In the whole fit: births and women").endswith("出生数と女性人口")
    assert japanese("In the whole fit: births and Hove").endswith("births and Hove")


def test_a_long_repetitive_name_takes_no_long_search():
    name = "a in b; c and d, but (e) is f: " * 100
    started = time.process_time()
    assert japanese(f"There are no births in {name}.").endswith("に出生数がありません。")
    assert time.process_time() - started < 5


@pytest.mark.parametrize("name", ["format_1.gpkg", "67c2dd3.gpkg"])
def test_the_messages_of_released_files_are_translated(name):
    rows = pyogrio.read_dataframe(FIXTURES / name, layer="run_info")
    record = read_geopackage(FIXTURES / name).journal
    assert record.warnings == list(rows.loc[rows["key"] == "warning", "value"]) != []
    texts = [*record.warnings, *record.notes, *record.credits]
    assert not ENGLISH.findall(" ".join(map(japanese, texts)))
    assert [translate(text, "en") for text in texts] == texts


def test_a_released_journal_is_translated_even_within_new_messages():
    frame = pd.DataFrame()
    step = {"warnings": ["Dr. Arroyo has no CRS."], "summaries": {"read": "Check the file."}}
    frame.attrs["geofert_journal"] = json.dumps({"steps": {"read": step}})
    record = Journal.of(frame).steps["read"]
    assert record.summaries["read"].translated("ja") == "ファイルを確認してください。"
    record.notes = [Message("({text})", text=record.warnings[0])]
    (note,) = Journal.from_json(record.to_json()).notes
    assert note.translated("ja") == f"({japanese('Dr. Arroyo has no CRS.')})" != note
    assert note.topics() == {Topic.MAP}


def test_only_plain_text_is_known_by_its_wording():
    assert set(released._released()["topics"]) <= set(Topic)
    assert as_message("a.shp has no CRS: b, c and 1,200 more.").topics() == {Topic.MAP, Topic.CUT_LIST}
    message = Message("({text})", text="a.shp has no CRS.")
    assert (message.topics(), japanese(message)) == (set(), message)
