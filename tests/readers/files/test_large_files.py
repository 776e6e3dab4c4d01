"""Small files that would fill the memory."""

import gzip
import re
import tracemalloc
import zipfile

import pytest
import xlsxwriter

import geofert
from geofert import InputError
from geofert.readers.files import limits, packed
from geofert.readers.files.grid import read_grids


def pack(path, content):
    if path.suffix == ".gz":
        path.write_bytes(gzip.compress(content, 1))
    else:
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            archive.writestr("t.csv", content)
    return path


@pytest.fixture
def small_pieces(monkeypatch):
    monkeypatch.setattr(packed, "_PIECE", 1000)
    monkeypatch.setattr(packed, "_HELD", 5000)


@pytest.mark.parametrize("name", ["t.csv.gz", "t.zip"])
@pytest.mark.parametrize(
    ("row", "limit", "message"),
    [
        (b"a,1\n", "MAX_BYTES", "when unpacked"),
        (b"a,1\n", "MAX_ROWS", "100,000 rows"),
        (b",,,\n", "MAX_CELLS", "100,000 cells"),
        (b"aaaa", "MAX_ROWS", "is not a CSV"),
    ],
)
def test_an_archive_is_refused_before_it_is_held(
    tmp_path, monkeypatch, small_pieces, name, row, limit, message
):
    path = pack(tmp_path / name, row * 1_000_000)
    monkeypatch.setattr(limits, limit, 100_000)
    tracemalloc.start()
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        read_grids(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1_000_000


@pytest.mark.parametrize("name", ["t.csv.gz", "t.zip"])
def test_a_large_archive_within_the_limits_is_read_whole(tmp_path, small_pieces, name):
    assert read_grids(pack(tmp_path / name, b"a,1\n" * 3000))[0].cells.shape == (3000, 2)


def workbook(path, place, stray, *, states_size=True):
    """XlsxWriter takes a second to reach the last row, so the cell is moved there afterwards."""
    column, row = re.fullmatch(r"(\D+)(\d+)", place).groups()
    with xlsxwriter.Workbook(path) as book:
        book.add_worksheet("Notes").write("A1", "Invented")
        sheet = book.add_worksheet("A & B")
        sheet.write_row("B3", ["code", "year", "births"])
        for n in range(64):
            sheet.write_row(n + 4, 1, [f"c{n:02d}", 2021, 80 + n])
        sheet.write_blank("F900", None, book.add_format({"bold": True}))
        sheet.write(f"{column}{min(int(row), 999)}", stray)
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, xml in members.items():
            moved = xml.replace(b'999"', b'1048576"')
            archive.writestr(name, moved if states_size else re.sub(rb"<dimension[^>]*>", b"", moved))
    return path


@pytest.mark.parametrize("states_size", [True, False])
@pytest.mark.parametrize("place", ["Z1048576", "XFD7", "XFD1048576"])
def test_a_stray_cell_changes_neither_rows_nor_their_numbers(tmp_path, place, states_size):
    path = workbook(tmp_path / "t.xlsx", place, " ", states_size=states_size)
    grid = read_grids(path)[1]
    assert grid.row_numbers.tolist() == [3, *range(5, 69)]
    assert grid.top[0][:4] == ["", "code", "year", "births"]
    assert grid.cells.shape[1] <= 26


@pytest.mark.parametrize("stray", [" ", "x"])
@pytest.mark.parametrize("place", ["Z1048576", "XFD7", "XFD3", "XFD1048576"])
def test_a_table_is_read_beside_a_stray_cell(tmp_path, place, stray):
    table = geofert.read_table(workbook(tmp_path / "t.xlsx", place, stray))
    assert table["births"].tolist() == list(range(80, 144))


def test_a_stray_number_is_refused_by_its_row(tmp_path):
    with pytest.raises(InputError, match=r"1,?048,?576"):
        geofert.read_table(workbook(tmp_path / "t.xlsx", "XFD1048576", 7))
