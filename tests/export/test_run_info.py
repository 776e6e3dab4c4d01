"""The messages in a GeoPackage, and what becomes of them when its ``run_info`` is edited or damaged."""

import json

import pytest

from geofert.export.contents import Contents
from geofert.export.geopackage.file import read_geopackage, write_geopackage
from geofert.export.geopackage.run_info import contents_from, run_info
from geofert.messages import Journal, Message, Topic, listing, term, translate
from geofert.simulation import grid

WARNING = Message("[{areas}]", Topic.MAP, areas=listing(["Dr. Arroyo", "b"], 1))
IN_JAPANESE = "[Dr. Arroyoほか1件]"


@pytest.fixture(scope="module")
def contents():
    record = Journal(warnings=[WARNING], notes=[term("births"), "Check the file."], credits=[term("census")])
    return Contents({"fertility": grid(4).assign(tfr=1.5)}, record)


def journal_after_editing(contents, **values):
    rows = run_info(contents, "en").astype(object)
    for key, value in values.items():
        rows.loc[rows["key"] == key, "value"] = value
    layer = contents.layers["fertility"].reset_index()
    return contents_from({"fertility": layer, "statistics": contents.statistics(), "run_info": rows}).journal


def test_a_file_written_in_english_gives_back_its_messages(contents, tmp_path):
    write_geopackage(contents, tmp_path / "out.gpkg", overwrite=False, lang="en")
    record = read_geopackage(tmp_path / "out.gpkg").journal
    texts = [*record.warnings, *record.notes, *record.credits]
    assert texts == [WARNING, "births", "Check the file.", "census"]
    expected = [IN_JAPANESE, "出生数", "ファイルを確認してください。", "国勢調査"]
    assert [text.translated("ja") for text in texts] == expected
    assert record.warnings[0].topics() == {Topic.MAP, Topic.CUT_LIST}


def test_the_rows_are_english_whatever_the_language(contents):
    values = run_info(contents, "ja").groupby("key")["value"].agg(list)
    assert (values["warning"], values["format_version"]) == (["[Dr. Arroyo and 1 more]"], ["1"])
    assert len(values["messages"]) == 1


def test_a_row_that_the_user_wrote_shows_as_its_text(contents):
    record = journal_after_editing(contents, warning="Ask {Dr. Arroyo}.", note=None)
    assert [translate(text, "ja") for text in record.warnings] == ["Ask {Dr. Arroyo}."]
    assert record.notes == []


def stored(template, arguments, text="Odd 1."):
    return {"message": [text, template, "", arguments]}


def nested(depth):
    return "[" + '{"message": ["Odd 1.", "{a}", "", {"a": ' * depth + '"Odd 1."' + "}]}" * depth + "]"


@pytest.mark.parametrize(
    "row",
    [
        *(None, "", "{", "7", "null", '{"a": 1}', '[1, null, "Odd 1.", {"message": [1]}]'),
        pytest.param("[" * 100_000, id="brackets"),
        *(pytest.param(nested(depth), id=f"{depth} deep") for depth in (60, 300, 3000)),
        *(
            json.dumps([one])
            for one in [
                stored("Odd {0.__class__}.", {"0": 1}),
                stored("Odd {a.real}.", {"a": 1}),
                stored("Odd {a[0]}.", {"a": "1"}),
                stored("Odd {a:{b}}.", {"a": 1, "b": ""}),
                stored("Odd {a:99999999999}.", {"a": 1}),
                stored("Odd {a:.99999999999f}.", {"a": 1}),
                stored("Odd {b}.", {"a": 1}),
                stored("Odd {}.", {"a": 1}),
                stored("Odd {a", {"a": 1}),
                stored("Odd {a:,}.", {"a": None}),
                stored("Odd {a:c}.", {"a": 10**20}),
                stored("{first} and {rest:,} more", {"first": "a", "rest": "b"}),
                stored("births", {}),
                stored("", {"parts": 1}),
                stored("", {"parts": [None, {}], "separator": "", "more": 1}),
                stored("Odd {a}.", [1]),
            ]
        ),
    ],
)
def test_a_damaged_row_of_messages_leaves_the_texts_as_they_are(contents, row):
    (warning,) = journal_after_editing(contents, warning="Odd 1.", messages=row).warnings
    assert warning == translate(warning, "ja") == "Odd 1."
    assert (warning.topics(), warning.names()) == (set(), ["Odd 1."])


def test_one_damaged_message_does_not_spoil_the_others(contents):
    row = json.loads(run_info(contents, "en").set_index("key").loc["messages", "value"])
    record = journal_after_editing(contents, messages=json.dumps([stored("{a.b}", {"a": 1}), *row]))
    assert record.warnings[0].translated("ja") == IN_JAPANESE
