import csv
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path
from xml.etree import ElementTree

import pyogrio
import pytest
from conftest import FIXTURES
from layouts import invented, save, tidy_rows

import geofert
from geofert import InputError, OutputError
from geofert.export.geopackage.file import read_geopackage
from geofert.simulation import grid

AWKWARD = ["=1+1", "<script>alert(1)</script>", 'O\'Brien "x"; DROP TABLE fertility; --', "@a & [% 1 %] $b$"]


@pytest.fixture
def result():
    return geofert.read(invented()).fertility.indirect_tfr()


@pytest.fixture(scope="module")
def _written(tmp_path_factory):
    path = tmp_path_factory.mktemp("written") / "out.gpkg"
    geofert.read(invented()).fertility.indirect_tfr().fertility.to_geopackage(path)
    return path


@pytest.fixture
def written(_written, tmp_path):
    return shutil.copy(_written, tmp_path / "out.gpkg")


def assert_refused(result, path, reason, overwrite=True):
    before = path.read_bytes()
    with pytest.raises(OutputError, match=reason):
        result.fertility.to_geopackage(path, overwrite=overwrite)
    assert path.read_bytes() == before


def test_nothing_is_replaced_unasked(result, written):
    assert_refused(result, written, "--overwrite", overwrite=False)


def test_an_input_is_never_replaced(written, cli):
    assert_refused(geofert.read(written), written, "one of the inputs")
    table = save(tidy_rows(invented()), Path("t.csv"))
    assert "one of the inputs" in cli("tidy", table, "-o", table.resolve(), "--overwrite", code=2).err


@pytest.mark.slow
@pytest.mark.parametrize("statement", ["BEGIN EXCLUSIVE", "PRAGMA journal_mode = WAL"])
def test_a_file_that_another_program_has_locked_is_left_alone(result, written, statement):
    code = (
        f"import sqlite3, sys; held = sqlite3.connect(sys.argv[1]); held.execute({statement!r}); "
        "held.execute('SELECT * FROM run_info').fetchall(); print(flush=True); input()"
    )
    with subprocess.Popen(
        [sys.executable, "-c", code, written], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as holder:
        holder.stdout.readline()
        assert_refused(result, written, "locked by another program")
        holder.communicate(b"\n")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX resource limits")
@pytest.mark.parametrize(
    ("mishap", "code"),
    [
        ("import resource as r; r.setrlimit(r.RLIMIT_FSIZE, (120_000, 120_000))", 2),
        (
            "import os, geofert.export.geopackage.file as g; g.project_archive = lambda *_: "
            "os.kill(os.getpid(), 9)",
            -9,
        ),
    ],
    ids=["full disk", "kill"],
)
def test_a_failure_in_mid_write_leaves_the_old_file_whole(written, mishap, code):
    before, table = written.read_bytes(), save(tidy_rows(invented(seed=1)), written.with_name("t.csv"))
    command = [
        sys.executable,
        "-B",
        "-c",
        f"{mishap}; from geofert.cli import main; main()",
        "run",
        table,
        "-o",
        written,
        "--overwrite",
    ]
    outcome = subprocess.run(command, capture_output=True, text=True)
    assert outcome.returncode == code and "Traceback" not in outcome.stderr
    assert written.read_bytes() == before


def test_users_text_stays_text(cli):
    towns = grid(16).join(invented().drop(columns="name")[:16].set_axis(grid(16).index))
    towns = towns.assign(name=AWKWARD * 4, fid=7, FID=8, **{AWKWARD[1]: 1.5, AWKWARD[2]: 2.5})
    towns.fertility.indirect_tfr("japan").fertility.to_geopackage("it's.gpkg")
    stored = pyogrio.read_dataframe("it's.gpkg", layer="fertility")
    assert stored["name"].tolist() == AWKWARD * 4
    assert stored.loc[0, ["fid_", "FID__", AWKWARD[2]]].tolist() == [7, 8, 2.5]
    style = ElementTree.fromstring(pyogrio.read_dataframe("it's.gpkg", layer="layer_styles")["styleQML"][0])
    assert AWKWARD[1] in [alias.get("field") for alias in style.iter("alias")]

    cli("report", "it's.gpkg", "-o", "report.html")
    assert Path("report.html").read_text(encoding="utf-8").count("<script>") == 1
    cli("tidy", "it's.gpkg", "-o", "t.csv")
    assert Path("t.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    with Path("t.csv").open(encoding="utf-8-sig") as file:
        assert not any(cell.startswith(("=", "@")) for row in csv.reader(file) for cell in row)
    assert geofert.read_table("t.csv")["name"].tolist() == AWKWARD * 4


def test_the_format_suits_old_qgis_and_missing_is_null(tmp_path):
    geofert.read(invented()[1:]).fertility.smooth().fertility.to_geopackage(tmp_path / "out.gpkg")
    with closing(sqlite3.connect(tmp_path / "out.gpkg")) as database:
        assert database.execute("PRAGMA user_version").fetchone() == (10200,)
        assert (
            database.execute(
                "SELECT births, tfr_smoothed, reliable FROM fertility WHERE code = '31201'"
            ).fetchone()
            == (None,) * 3
        )
        assert database.execute("SELECT cluster FROM clusters WHERE code = '31201'").fetchone() == (
            "No data",
        )
        assert set(database.execute("SELECT geometry_type_name FROM gpkg_geometry_columns")) == {
            ("MULTIPOLYGON",)
        }


def test_a_file_of_format_1_opens_whole(cli):
    released = FIXTURES / "format_1.gpkg"
    contents = read_geopackage(released)
    assert list(contents.layers) == ["fertility", "clusters", "decomposition", "decomposition_spatial"]
    assert contents.journal.simulated and contents.statistic("ols", "n") == 16
    cli("report", released, "-o", "report.html")
    assert geofert.read(released)["births"].tolist() == contents.layers["fertility"]["births"].tolist()


def test_the_record_reads_back_and_a_later_format_is_refused(result, written):
    assert read_geopackage(written).journal.warnings[0] in result.fertility.summary()
    with closing(sqlite3.connect(written)) as database, database:
        database.execute("UPDATE run_info SET value = '99' WHERE key = 'format_version'")
    with pytest.raises(InputError, match="Upgrade geofert"):
        read_geopackage(written)
