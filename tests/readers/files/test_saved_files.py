"""However a table is saved or spelled, it reads the same; damaged, it is refused in our own words."""

import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from layouts import WOMEN, invented, register_stock, save, tidy_rows

import geofert
from geofert import InputError
from geofert.readers.files import limits
from geofert.readers.standards import read_path, read_standard

TABLE = invented()[["name", "population", "births", *WOMEN]].assign(tfr=lambda table: table["births"] / 64)
CLEAN = geofert.read_table(TABLE)
HEADINGS = {
    "plain": lambda name: name,
    "upper": lambda name: f" {name.upper()} ",
    "spaced": lambda name: name.replace("_", " ", 1).replace("_", "-").title(),
    "japanese": lambda name: (
        {
            "code": "団体コード",
            "name": "市区町村名",
            "population": "総人口",
            "births": "出生数",
            "tfr": "合計特殊出生率",
        }.get(name)
        or "女性{}～{}歳".format(*name.split("_")[1:])
    ),
}


def assert_clean(path, **options):
    pd.testing.assert_frame_equal(geofert.read_table(path, **options), CLEAN, check_dtype=False)


@given(
    headings=st.sampled_from(list(HEADINGS)),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp932"]),
    delimiter=st.sampled_from(",;\t"),
    european=st.booleans(),
    grouped=st.booleans(),
    titled=st.booleans(),
    random=st.randoms(use_true_random=False),
)
def test_respelling_and_shuffling_change_nothing(
    tmp_path, headings, encoding, delimiter, european, grouped, titled, random
):
    def spelled(cell):
        if isinstance(cell, str):
            return cell
        text = f"{cell:.6f}" if isinstance(cell, float) else f"{cell:,}" if grouped else str(cell)
        return text.translate(str.maketrans(",.", ".,")) if european else text

    header, *body = tidy_rows(TABLE)
    order = random.sample(range(len(header)), len(header))
    random.shuffle(body)
    rows = [
        [HEADINGS[headings](header[j]) for j in order],
        *([spelled(row[j]) for j in order] for row in body),
    ]
    if titled:
        rows = [
            ["Births in our towns"],
            [],
            *rows[:5],
            [""] * len(header),
            *rows[5:],
            [],
            ["Source: invented for this test"],
        ]
    assert_clean(save(rows, tmp_path / "table.csv", encoding, delimiter))


@pytest.mark.parametrize("suffix", [".xlsx", ".xls", ".parquet"])
def test_binary_formats(tmp_path, suffix):
    assert_clean(save(tidy_rows(TABLE), tmp_path / f"table{suffix}"))


def test_windows_1252(tmp_path):
    path = save(
        [["code", "name", "births"], ["A", "Besançon", 5], ["B", "Orléans", 7]],
        tmp_path / "t.csv",
        "cp1252",
        ";",
    )
    assert geofert.read_table(path)["name"].tolist() == ["Besançon", "Orléans"]


def test_own_headings_are_mapped(tmp_path):
    path = save(tidy_rows(TABLE.rename(columns={"births": "Geburten"})), tmp_path / "t.csv")
    assert_clean(path, columns={"births": "Geburten"})
    with pytest.raises(InputError, match="Geburt'"):
        geofert.read_table(path, columns={"births": "Geburt"})


def test_a_spreadsheets_total_row_is_left_out(tmp_path):
    path = save(
        [["code", "year", "births"], ["A", 2020, 1], ["B", 2020, 2], ["Total", "", 3]], tmp_path / "t.csv"
    )
    assert geofert.read_table(path)["births"].to_dict() == {"A": 1, "B": 2}


def test_single_ages_are_added_up():
    table = pd.DataFrame([{"code": "31201"} | {f"women_{age}": age for age in range(15, 50)}])
    assert geofert.read_table(table).loc["31201", "women_20_24"] == 20 + 21 + 22 + 23 + 24


def test_a_dash_is_zero_and_other_marks_are_missing():
    table = pd.DataFrame({"code": list("ABCDE"), "births": ["-", "…", "***", "X", "3"]})
    np.testing.assert_array_equal(geofert.read_table(table)["births"], [0, np.nan, np.nan, np.nan, 3])


@pytest.mark.parametrize(
    ("cell", "problem"), [("-4", "negative"), ("many", "not a number"), ("1,23,4", "not a number")]
)
def test_bad_counts_name_file_row_and_column(tmp_path, cell, problem):
    rows = tidy_rows(TABLE)
    rows[3][3] = cell
    with pytest.raises(InputError, match=rf"t\.csv, row 4, column 'births'.*{problem}"):
        geofert.read(save(rows, tmp_path / "t.csv"))


def test_an_ambiguous_decimal_mark_is_refused(tmp_path):
    path = save([["code", "births"], ["A", "1.234"], ["B", "2.345"]], tmp_path / "t.csv")
    with pytest.raises(InputError, match="--decimal"):
        geofert.read_table(path)
    assert geofert.read_table(path, decimal=",")["births"].tolist() == [1234, 2345]


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".parquet"])
def test_empty_and_truncated_files(tmp_path, suffix):
    path = save(tidy_rows(TABLE), tmp_path / f"t{suffix}")
    for content in (path.read_bytes()[:-30], b""):
        path.write_bytes(content)
        with pytest.raises(InputError, match=rf"t\{suffix}"):
            geofert.read(path)


@given(
    suffix=st.sampled_from([".csv", ".xlsx"]),
    place=st.floats(0, 1),
    junk=st.binary(max_size=12),
    cut=st.integers(0, 40),
)
def test_damage_gives_a_table_or_our_own_error(tmp_path, suffix, place, junk, cut):
    path = save(register_stock(invented()), tmp_path / f"t{suffix}")
    content = path.read_bytes()
    start = int(place * len(content))
    path.write_bytes(content[:start] + junk + content[start + cut :])
    try:
        assert geofert.read_table(path).index.is_unique
    except InputError as error:
        assert path.name in str(error)


def test_parquet_without_pyarrow_says_what_to_install(tmp_path, monkeypatch):
    path = save(tidy_rows(TABLE), tmp_path / "t.parquet")
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(InputError, match=r"t\.parquet is a Parquet file.*pip install pyarrow"):
        geofert.read(path)


def test_limits_refuse_before_reading(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_ROWS", 10)
    for suffix in (".csv", ".parquet"):
        with pytest.raises(InputError, match="limit of 10"):
            geofert.read(save(tidy_rows(TABLE), tmp_path / f"t{suffix}"))
    monkeypatch.setattr(limits, "MAX_BYTES", 100_000)
    with zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", " " * 200_000)
    with pytest.raises(InputError, match="when unpacked"):
        geofert.read(tmp_path / "big.xlsx")


RATES = [0.002, 0.02, 0.07, 0.095, 0.055, 0.012, 0.001]
LABELS = [f"{start}-{start + 4}" for start in range(15, 50, 5)]


@pytest.mark.parametrize(
    "rows",
    [
        [["age", "rate"], *zip(LABELS, RATES, strict=True)],
        [
            ["年齢", "出生率"],
            *((f"{label}歳", 1000 * rate) for label, rate in zip(LABELS, RATES, strict=True)),
        ],
        [["Age", "ASFR"], *((age, RATES[age // 5 - 3]) for age in range(15, 50))],
        [LABELS, RATES],
        [["year", *LABELS], [2020, *RATES]],
    ],
)
def test_standards_in_any_layout_and_unit(tmp_path, rows):
    standard = read_standard(save(rows, tmp_path / "s.csv"))
    assert list(standard) == [label.replace("-", "_") for label in LABELS]
    assert np.allclose(standard.iloc[0], RATES)


def test_a_standard_with_a_gap_or_absurd_rates_is_refused(tmp_path):
    with pytest.raises(InputError, match="consecutive"):
        read_standard(save([LABELS[:2] + LABELS[3:], RATES[:2] + RATES[3:]], tmp_path / "s.csv"))
    with pytest.raises(InputError, match="imply a TFR"):
        read_standard(save([LABELS, [30 * rate for rate in RATES]], tmp_path / "s.csv"))


def test_national_path(tmp_path):
    path = read_path(
        save(
            [["Year", "TFR", "Population"], [2030, 1.4, "120,000,000"], [2025, 1.2, "123,000,000"]],
            tmp_path / "p.csv",
        )
    )
    assert path.loc[2025].to_dict() == {"tfr": 1.2, "population": 123e6}
