"""Printed tables: Japanese headings that line up, and no p-value printed as certain."""

import re

import numpy as np
import pandas as pd
import pytest

from geofert.messages import Journal, Message, label, listing, term
from geofert.messages.message import tabulated
from geofert.messages.typesetting import letters
from geofert.simulation import grid, simulate
from geofert.smoothing.registry import is_built_in, methods
from geofert.table.results import Summary, printed

TABLE = pd.DataFrame(
    {"estimate": [0.25, 12.5, np.nan], "p_value": [1e-9, 0.99999, 0.5]},
    pd.MultiIndex.from_tuples([("lag", "intercept"), ("lag", "rho"), ("iv", "rho")], names=["model", "term"]),
)
JAPANESE = """\
モデル      項目               推定値      p値
空間ラグ    切片               0.2500  <0.0001
            空間自己回帰係数  12.5000  >0.9999
操作変数法  空間自己回帰係数            0.5000"""


def english_words(text):
    """Outside brackets, in which a method has the name that one types."""
    return re.findall("[A-Za-z]{2,}", re.sub("（.*?）", "", text))


def test_a_table_is_worded_and_lined_up():
    assert Summary(TABLE).translated("ja") == JAPANESE
    assert len(set(map(letters, JAPANESE.split("\n")))) == 1


def test_the_english_is_that_of_pandas():
    table = TABLE[["estimate"]]
    assert printed(table, 2) == table.to_string(float_format="{:.2f}".format, na_rep="")


def test_no_p_value_is_printed_as_certain():
    assert re.findall(r"\S+$", Summary(TABLE), re.MULTILINE)[-3:] == ["<0.0001", ">0.9999", "0.5000"]


def test_a_table_is_worded_after_a_round_trip():
    stored = Journal(summaries={"fit_tables": Message("{error}", error=Summary(TABLE))}).to_json()
    assert Journal.from_json(stored).summaries["fit_tables"].translated("ja") == JAPANESE


def test_a_users_labels_stay():
    table = pd.DataFrame({"coef": [1.0, 2.0, 3.0]}, ["Intercept", "population", "{a}\tb"])
    lines = printed(table, own=["population"]).translated("ja").split("\n")
    assert [line.split("  ")[0] for line in lines[1:]] == ["切片", "population", "{a} b"]


def test_one_long_cell_does_not_widen_every_row():
    rows = [["x" * 10_000, "1"], *[["x", "1"]] * 100]
    assert len(tabulated("", rows, 1).translated("ja")) < 25_000


def test_a_method_is_not_named_like_the_word():
    assert label("children").translated("ja") != term("children").translated("ja")
    built_in = filter(is_built_in, methods())
    assert [name for name in built_in if english_words(label(name).translated("ja"))] == []


def test_lists_and_ranges_are_punctuated_in_japanese():
    note = Message("The projection rests on {periods}.", periods=listing(["2005-2010", "2010-2015"]))
    assert "2005～2010、2010～2015年" in note.translated("ja")
    assert "2005-2010" in Message("Wrote {path}.", path="2005-2010").translated("ja")


@pytest.mark.slow
def test_the_tables_of_results_hold_no_english():
    towns = simulate(grid(100)).fertility.indirect_tfr(standard="japan")
    summaries = [
        towns.fertility.validate().summary(),
        towns.fertility.decompose().fertility.summary(full=True),
        towns.fertility.decompose(tfr="true_tfr").fertility.summary(full=True),
    ]
    lines = "\n".join(summary.translated("ja") for summary in summaries).split("\n")
    rows = [line for line in lines if "  " in line and not line.endswith("。")]
    assert len(rows) > 50
    assert {word for row in rows for word in english_words(row)} <= {"inf"}
