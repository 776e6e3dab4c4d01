"""Results as Excel workbooks, read back by another library."""

from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyogrio
import pytest
from conftest import FIXTURES

from geofert.export.workbook import Notes, Sheet, write_workbook
from geofert.messages import OutputError
from geofert.simulation import grid, simulate, simulate_censuses

FORMAT_1 = FIXTURES / "format_1.gpkg"


def rows_of(sheet):
    """The data, under the columns' own names."""
    _, names, *rows = sheet.values
    return pd.DataFrame(rows, columns=names)


@pytest.fixture
def table(tmp_path):
    """Simulated counts without shapes, under codes that look like numbers."""
    towns = pd.DataFrame(simulate(grid(9), seed=1)).drop(columns="geometry")
    towns = towns.set_axis(pd.Index([f"00000000{place}" for place in range(1, 10)], name="code"))
    towns.to_csv(tmp_path / "towns.csv")
    return towns


def test_a_geopackage_becomes_a_workbook_with_the_same_numbers(cli):
    cli("workbook", FORMAT_1, "--lang", "ja", "-o", "out.xlsx")
    book = openpyxl.load_workbook("out.xlsx")
    assert {"出生力", "集積", "要因分解", "統計量", "注記"} <= set(book.sheetnames)
    sheet = book["出生力"]
    stored = pyogrio.read_dataframe(FORMAT_1, layer="fertility", read_geometry=False)
    written = rows_of(sheet)
    assert set(written) >= set(stored)  # with the verdicts, which releases did not store
    for name in stored.select_dtypes("number"):
        np.testing.assert_allclose(written[name].astype(float), stored[name], rtol=1e-14)
    columns = {name.value: (heading, cell) for heading, name, cell in sheet.iter_cols(max_row=3)}
    assert columns["births"][0].value == "出生数"
    formats = [columns[name][1].number_format for name in ("code", "year", "births", "tfr_smoothed")]
    assert formats == ["@", "0", "#,##0", "0.00"]
    assert sheet.freeze_panes == "C3"
    assert all("simulated" in rows_of(one) for one in book.worksheets[1:-1])
    notes = list(book["注記"].values)
    assert {"説明", "注意", "出典"} <= {kind for kind, _ in notes}
    assert "模擬データ" in notes[1][1]
    assert not [text for kind, text in notes if kind in ("注意", "処理の記録") and text.isascii()]
    assert "処理の記録" in {kind for kind, _ in notes}
    assert "exists" in cli("workbook", FORMAT_1, "-o", "out.xlsx", code=2).err


def test_the_first_sheet_is_the_short_table_in_the_readers_language(cli):
    cli("workbook", FORMAT_1, "--lang", "ja", "--credit", "=企画課", "-o", "out.xlsx")
    book = openpyxl.load_workbook("out.xlsx")
    assert book.sheetnames[:2] == ["概要", "出生力"]
    (caption, *_), headings, *rows = book["概要"].values
    assert "模擬データ" in caption
    assert caption.endswith("=企画課")
    assert len(headings) <= 12
    assert not any(heading.isascii() for heading in headings)
    assert {row[6] for row in rows} <= {"高い", "低い", "差があるとはいえない"}
    np.testing.assert_allclose([row[3] for row in rows], rows_of(book["出生力"])["tfr_smoothed"])


def test_tidy_keeps_codes_as_text_and_gives_the_same_bytes(cli, table):
    cli("tidy", "towns.csv", "-o", "one.xlsx")
    cli("tidy", "towns.csv", "-o", "two.xlsx")
    assert Path("one.xlsx").read_bytes() == Path("two.xlsx").read_bytes()
    book = openpyxl.load_workbook("one.xlsx")
    assert book.properties.modified.year == 2000
    written = rows_of(book["Table"])
    assert written["code"].tolist() == table.index.tolist()
    assert written["births"].tolist() == table["births"].tolist()
    assert cli("tidy", "one.xlsx").out == cli("tidy", "towns.csv").out


@pytest.mark.slow
def test_the_checks_write_workbooks(cli):
    simulate(grid(25), years=(2020, 2021), seed=1).reset_index().to_file("towns.gpkg")
    people, _ = simulate_censuses(grid(12))
    people.drop(columns="geometry").to_csv("people.csv")
    commands = [
        "compare towns.gpkg --standard japan --standard France",
        "validate towns.gpkg --standard japan",
        "backtest people.csv --standard japan",
    ]
    for command in commands:
        name = command.split()[0]
        cli(*command.split(), "--lang", "ja", "-o", f"{name}.xlsx")
        assert len(rows_of(openpyxl.load_workbook(f"{name}.xlsx")["表"])) > 1


def test_a_workbook_needs_no_boundaries_and_is_not_read_as_counts(cli, table):
    cli("estimate", "gfr", "towns.csv", "-o", "out.xlsx")
    cli("estimate", "gfr", "towns.csv", "-o", "out.csv")
    book = openpyxl.load_workbook("out.xlsx")
    assert book.sheetnames[0] == "Fertility"  # without a TFR there is no summary
    written = rows_of(book["Fertility"])
    np.testing.assert_allclose(written["gfr"], pd.read_csv("out.csv")["gfr"])
    assert "workbook of geofert's results" in cli("tidy", "out.xlsx", code=2).err


@pytest.mark.slow
def test_forecast_births_are_not_headed_as_counted_ones(cli):
    simulate(grid(16), years=(2021,), seed=1).reset_index().to_file("towns.gpkg")
    cli("forecast", "towns.gpkg", "--standard", "japan", "--level", "80", "-o", "out.xlsx")
    sheet = openpyxl.load_workbook("out.xlsx")["Forecast of births by year"]
    assert {"Forecast births", "Forecast births, lower 80% limit"} <= {cell.value for cell in sheet[1]}
    assert len(rows_of(sheet)) == 16 * 5


def test_text_stays_text_and_a_missing_value_stays_empty(tmp_path):
    texts = ["=1+1", "+81", "@A1", "{=SUM(A1)}", "007", "1-2", "mailto:x", "<r><t>&</t></r>", "a & <b>"]
    values = [np.nan, np.inf, 0, *range(6)]
    sheet = Sheet("Data", pd.DataFrame({"=name": texts, "value": values}), ["=heading", "Value"])
    write_workbook([sheet], Notes("Notes", [("Note", "=2+2")]), tmp_path / "out.xlsx", overwrite=False)
    book = openpyxl.load_workbook(tmp_path / "out.xlsx")
    cells = [*book["Data"]["A"], book["Notes"]["B1"]]
    assert [cell.value for cell in cells] == ["=heading", "=name", *texts, "=2+2"]
    assert {cell.data_type for cell in cells} == {"s"}
    assert not any(cell.hyperlink for cell in cells)
    assert [cell.value for cell in book["Data"]["B"][2:5]] == [None, "inf", 0]


@pytest.mark.parametrize("column", [np.zeros(1_048_575), ["x" * 40_000]], ids=["rows", "letters"])
def test_what_excel_would_cut_short_is_refused(tmp_path, column):
    sheet = Sheet("Data", pd.DataFrame({"value": column}), ["Value"])
    with pytest.raises(OutputError, match="more than a"):
        write_workbook([sheet], Notes("Notes", []), tmp_path / "out.xlsx", overwrite=False)
    assert list(tmp_path.iterdir()) == []
