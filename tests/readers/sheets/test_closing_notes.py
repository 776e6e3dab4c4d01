"""Notes below a rule, as CDC WONDER and Germany's Regionalstatistik write them."""

import pytest

import geofert
from geofert import InputError

ROWS = ["code,year,births", "A,2022,310", "B,2022,1240"]


@pytest.mark.parametrize("rule", ['"---"', "__________", "====,,"])
def test_notes_below_a_rule_are_no_rows(write, rule):
    path = write("births.csv", *ROWS, rule, "Dataset: invented", rule, "Caveats:", "1.", "Made up, all")
    assert geofert.read_table(path)["births"].tolist() == [310, 1240]


def test_counts_below_a_rule_are_never_taken_for_notes(write):
    with pytest.raises(InputError, match="row 4 has fewer cells"):
        geofert.read_table(write("births.csv", *ROWS, "---", "C,2022,575"))
