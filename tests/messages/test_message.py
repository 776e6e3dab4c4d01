"""Messages keep their templates and arguments, wherever they go."""

import copy
import json
import pickle

import numpy as np
import pandas as pd
import pytest

from geofert.messages import InputError, Journal, Message, Topic, joined, journal, listing, term, translate
from geofert.messages.message import from_data, to_data

MORE = "{first} and {rest:,} more"
NESTED = Message("[{text}]", Topic.MAP, text=listing([term("births"), "Dr. Arroyo", "c"], 2)) + " {x}"
IN_JAPANESE = "[出生数、Dr. Arroyoほか1件] {x}"


def assert_is_whole(message):
    assert message == "[births, Dr. Arroyo and 1 more] {x}"
    assert translate(message, "ja") == IN_JAPANESE
    assert message.topics() == {Topic.MAP, Topic.CUT_LIST}
    assert message.names() == ["Dr. Arroyo", " {x}"]


@pytest.mark.parametrize(
    "name",
    ["{rest}{0.__class__}", r"C:\1\g<0>", "births", "Brighton and Hove", "Dr. Arroyo", "Check the file."],
)
def test_a_users_text_stays_as_it_is(name):
    assert Message(MORE, first=name, rest=np.int64(1200)).translated("ja") == f"{name}ほか1,200件"


def test_a_list_of_names_has_japanese_commas():
    assert listing("abc", 2).translated("ja") == "a、bほか1件"


def test_a_table_keeps_its_alignment():
    table = "         small   large\nwindow  1.2000  1.9000"
    assert joined([term("births"), table], "\n").translated("ja") == f"出生数\n{table}"


def test_what_has_no_translation_stays_english():
    assert Message("Never said of {what}.", what=term("births")).translated("ja") == "Never said of 出生数."
    assert translate(NESTED, "fr") == NESTED
    assert translate("Check the file.", "fr") == "Check the file."
    assert Message("").translated("ja") == ""


def test_a_finished_message_can_be_given_a_topic():
    with journal.recording(Journal()) as record:
        journal.note(listing("abc", 2) + ".", Topic.MAP)
    assert record.notes[0].translated("ja") == "a、bほか1件."
    assert record.notes[0].topics() == {Topic.MAP, Topic.CUT_LIST}


def test_pickles_and_copies():
    assert_is_whole(pickle.loads(pickle.dumps(NESTED)))
    assert_is_whole(copy.deepcopy(NESTED))
    assert_is_whole(str(pickle.loads(pickle.dumps(InputError(NESTED)))))


def test_json():
    assert_is_whole(json.loads(json.dumps(to_data(NESTED)), object_hook=from_data))


def journal_with(message):
    step = Journal(warnings=[message], summaries={"read": message}, fit="a")
    return Journal(
        notes=[message], credits=[message], tables={"t": {"message": [1, 2]}}, steps={"read": step}
    )


def test_a_journal_survives_parquet(tmp_path):
    pytest.importorskip("pyarrow")
    journal_with(NESTED).attach(pd.DataFrame({"births": [1]})).to_parquet(tmp_path / "a.parquet")
    record = Journal.of(pd.read_parquet(tmp_path / "a.parquet"))
    assert record == journal_with(NESTED)
    step = record.steps["read"]
    for message in (*record.notes, *record.credits, *step.warnings, step.summaries["read"]):
        assert_is_whole(message)


def test_a_journal_is_stored_as_releases_read_it():
    fields = json.loads(journal_with(NESTED).to_json())
    assert fields["notes"] == fields["steps"]["read"]["warnings"] == [NESTED]
    released = {"notes", "warnings", "credits", "checksums", "options", "statistics", "tables", "summaries"}
    for one in (fields, *fields["steps"].values()):
        assert set(one) <= released | {"simulated", "steps", "fit"}


def test_reading_a_journal_does_not_change_what_is_stored():
    stored = Journal(notes=["Plain text.", NESTED]).to_json()
    assert Journal.from_json(stored).to_json() == stored
