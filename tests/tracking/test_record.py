"""The record is short, survives files, misses no edit, and still reads as releases wrote it."""

import hashlib
import shutil
import sqlite3
import warnings
from contextlib import closing

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from conftest import FIXTURES

import geofert
from geofert import GeofertWarning
from geofert.japan import national_rates
from geofert.simulation import grid, simulate
from geofert.tracking import shorthand
from geofert.tracking.fingerprints import compared, fingerprints
from geofert.tracking.ledger import Ledger
from geofert.tracking.record import FINGERPRINT, STEPS, Record, computed, entries, record_of
from geofert.tracking.steps import up_to_date
from geofert.workflow.job import Job
from geofert.workflow.layers import contents_of


@pytest.fixture(scope="module")
def run():
    towns = simulate(grid(36), years=(2020, 2021))
    return Job(preset={name: {"standard": "japan"} for name in ("indirect_tfr", "child_woman")}).analyse(
        towns
    )


def length(frame):
    return (frame[STEPS] + frame[FINGERPRINT]).str.len().max()


def test_the_record_takes_under_200_characters(run):
    assert len(entries(run)) == 12 and length(run) < 200
    assert length(up_to_date(run[:40])) < 200
    own = simulate(grid(36)).fertility.indirect_tfr(national_rates(2019)).fertility.smooth()
    assert length(own) < 200


def test_the_record_of_the_register_takes_under_200_characters(japan_2021):
    towns = japan_2021[japan_2021.index.str.startswith("15")]
    assert length(Job().analyse(towns)) < 180  # all Japan has more digits


def test_the_phrases_that_saved_records_point_into_are_unchanged():
    assert hashlib.sha256(shorthand._phrases()[:13_296].encode()).hexdigest()[:16] == "39a2174257048672"
    assert len(shorthand._phrases()) <= 2**14


def test_fingerprints_are_as_they_were_saved():
    town = pd.DataFrame({"births": [12], "women_20_24": 100, "women_25_29": 50, "tfr": 0.9}, ["a"])
    assert fingerprints(town, list(town)[:3], ["tfr"]) == ["rQ/7pzuHaTh8IxO0NE"]


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet", "geojson", "gpkg"])
def test_the_record_survives_files(run, suffix, tmp_path):
    path = tmp_path / f"own.{suffix}"
    if suffix in ("csv", "xlsx"):
        kind = "csv" if suffix == "csv" else "excel"
        getattr(pd.DataFrame(run.drop(columns="geometry")), f"to_{kind}")(path)
        back = (pd.read_csv(path) if suffix == "csv" else pd.read_excel(path, engine="openpyxl")).set_index(
            "code"
        )
    elif suffix == "parquet":
        run.to_parquet(path)
        back = gpd.read_parquet(path)
    else:
        run.to_file(path)
        back = gpd.read_file(path).set_index("code")
    ledger = Ledger.open(back)
    assert ledger.entries == entries(run) and not (ledger.outdated or ledger.edited or ledger.selected)


def test_no_edit_of_one_cell_goes_unnoticed(run):
    """Blanking is also told of the very column."""
    record = record_of(run)
    row = run[-1:]

    def changes_of(name, value):
        return compared(
            row.assign(**{name: value}), [*row[FINGERPRINT]], record.watched, record.results, False
        )

    for name in row.select_dtypes("number").dropna(axis=1):
        if name in record.results:
            blanked = changes_of(name, np.nan)
            assert [one for one, rows in blanked.rows.items() if rows.any()] == [
                name
            ] and blanked.withheld.all()
        if name in record.results + record.watched:
            assert changes_of(name, row[name] + 1).rows[name].all()


@pytest.mark.parametrize(
    "text", [None, 1.5, "", "g", "{", "[]", "{}", "gAAA;1;!!!!;", "gAAA;;(1);", "a;b;c;d"]
)
def test_other_text_is_no_record(text):
    assert Record.read(text) == Record()


def test_without_its_fingerprints_a_frame_is_kept_with_a_warning(run):
    with pytest.warns(GeofertWarning, match="refresh"):
        assert up_to_date(run.drop(columns=FINGERPRINT))["tfr_smoothed"].equals(run["tfr_smoothed"])


def quietly(frame):
    with warnings.catch_warnings():
        warnings.simplefilter("error", GeofertWarning)
        return contents_of(frame)


def test_a_released_csv_keeps_its_record():
    table = pd.read_csv(FIXTURES / "67c2dd3.csv", index_col="code")
    frame = gpd.GeoDataFrame(table, geometry=gpd.GeoSeries.from_wkt(table["geometry"]), crs=6933)
    contents = quietly(frame)
    assert "spatial_poisson" in set(contents.statistics()["model"])
    assert contents.layers["fertility"]["tfr_smoothed"].tolist() == table["tfr_smoothed"].tolist()
    assert length(up_to_date(frame)) < 200
    rounded = frame[:8].round(2)
    assert quietly(rounded).layers["fertility"]["tfr_smoothed"].tolist() == rounded["tfr_smoothed"].tolist()
    with pytest.warns(GeofertWarning, match="Smoothing is computed anew.*births changed"):
        contents_of(frame.assign(births=frame["births"] + 1))


def test_a_released_geopackage_opens_whole_and_is_not_refitted():
    archive = geofert.read_geopackage(FIXTURES / "67c2dd3.gpkg")
    contents = quietly(archive.frame)
    assert [*contents.layers, "regions"] == list(archive.layers) and "edited" not in contents.journal.options
    for name in contents.layers:
        numbers = archive.layers[name].select_dtypes("number")
        np.testing.assert_array_equal(
            contents.layers[name][list(numbers)].astype(float), numbers.astype(float)
        )
    pd.testing.assert_frame_equal(contents.statistics(), archive.tables["statistics"], check_dtype=False)
    assert any("Dr. Arroyo" in text for text in contents.journal.warnings)


@pytest.mark.parametrize("column", ["births", "tfr_smoothed"])
def test_an_edit_to_a_released_geopackage_is_noticed(column, tmp_path):
    path = shutil.copy(FIXTURES / "67c2dd3.gpkg", tmp_path)
    with closing(sqlite3.connect(path)) as database, database:
        for name in ("ST_IsEmpty", "ST_MinX", "ST_MaxX", "ST_MinY", "ST_MaxY"):  # for the index's triggers
            database.create_function(name, 1, lambda _: 0)
        database.execute(f"UPDATE fertility SET {column} = 2 * {column} WHERE fid = 1")
    frame = geofert.read_geopackage(path).frame
    record = contents_of(frame).journal
    is_refitted = any("Smoothing is computed anew" in text for text in record.warnings)
    assert is_refitted == (column == "births") and "tfr_smoothed" in computed(frame)
    assert record.options.get("edited") == (None if is_refitted else [column])
