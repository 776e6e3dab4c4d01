"""A selection is never refitted unasked, and a result that the user has edited is theirs."""

import json
import sqlite3
import warnings
from contextlib import closing, contextmanager

import numpy as np
import pandas as pd
import pytest
import shapely
from layouts import WOMEN

import geofert
from geofert import GeofertWarning, InputError, plugins
from geofert.analyses import analysis
from geofert.japan import national_rates
from geofert.simulation import grid, simulate
from geofert.tracking.record import computed, entries
from geofert.workflow.completing import completed
from geofert.workflow.layers import contents_of, frame_of
from geofert.workflow.writing import write

RATES = national_rates(2021)
COUNTS = ["population", "births", *WOMEN]
INPUTS = ["region", "year", *COUNTS, "geometry"]
TFRS = [f"tfr_{kind}{limit}" for kind in ("indirect", "smoothed") for limit in ("", "_lo", "_hi")]
SMALL = ["A03", "A10", "A17"]


def fitted(frame):
    return frame[INPUTS].fertility.indirect_tfr(RATES).fertility.smooth()


@pytest.fixture(scope="module")
def counts():
    """The women are fractions, as those of the middle of a year are, so rounding changes them too."""
    towns = simulate(grid(36), seed=2)[INPUTS]
    return towns.assign(**towns[WOMEN] + 1 / 3)


@pytest.fixture(scope="module")
def smoothed(counts):
    return fitted(counts)


@pytest.fixture(scope="module")
def whole(smoothed):
    return completed(smoothed, None)


@pytest.fixture(scope="module")
def panel():
    return completed(fitted(simulate(grid(36), years=(2020, 2021), seed=2)), None)


@contextmanager
def silently():
    with warnings.catch_warnings():
        warnings.simplefilter("error", GeofertWarning)
        yield


def exported(frame):
    """What to_geopackage would write, as one frame, and the contents."""
    contents = contents_of(completed(frame, None))
    return frame_of(contents, [name for name in contents.layers if name != "zones"]), contents


def assert_same(found, expected, columns=None):
    for name in columns or [name for name in computed(expected) if name != "zone"]:
        first, second = (rows[name].reset_index(drop=True) for rows in (found, expected))
        if pd.api.types.is_numeric_dtype(second):
            np.testing.assert_allclose(first.astype(float), second.astype(float), rtol=1e-9, err_msg=name)
        else:
            assert first.fillna("").tolist() == second.fillna("").tolist(), name


def blanked(frame, columns=TFRS):
    return frame.assign(**frame[columns].mask(pd.Series(frame.index.isin(SMALL), frame.index), axis=0))


def more(frame, column="births"):
    return frame.assign(**{column: frame[column] + 40 * (np.arange(len(frame)) == 1)})


def west(frame):
    left, bottom, right, top = frame.total_bounds
    return left, bottom, left + 0.42 * (right - left), top


SELECTIONS = {
    "head": lambda frame: frame.head(20),
    "query": lambda frame: frame.query("births > births.median()"),
    "sample": lambda frame: frame.sample(15, random_state=1),
    "cx": lambda frame: frame.cx[: west(frame)[2], :],
    "clip": lambda frame: frame.clip(shapely.box(*west(frame))),
    "clip and renumber": lambda frame: frame.clip(shapely.box(*west(frame))).reset_index(drop=True),
    "concat": lambda frame: pd.concat([frame[20:30], frame[:12]]),
}
EDITS = {
    "round": lambda frame: frame.round(2),
    "round one": lambda frame: frame.round({"tfr_smoothed": 1}),
    "blank": blanked,
    "blank counts too": lambda frame: blanked(frame, [*TFRS, "births", "exposure"]),
    "blank exposure": lambda frame: blanked(frame, ["exposure"]),
    "overwrite": lambda frame: more(frame, "tfr_smoothed"),
    "overwrite and edit births": lambda frame: more(more(frame, "tfr_smoothed")),
    "drop and round": lambda frame: frame.drop(columns=["exposure", "tfr_smoothed_lo"]).round(2),
}
CHANGES = EDITS | {
    "births": more,
    "women": lambda frame: more(frame, WOMEN[2]),
    "float32": lambda frame: frame.astype(dict.fromkeys(frame.select_dtypes(float), "float32")),
    "drop": lambda frame: frame.drop(columns=["exposure", "reliable"]),
    "drop women": lambda frame: frame.drop(columns=WOMEN[0]),
    "merge": lambda frame: frame.join(frame[[]].assign(income=1.0)).round(2),
    "simplify": lambda frame: frame.set_geometry(frame.simplify(2000)),
    "buffer": lambda frame: frame.set_geometry(frame.buffer(2000)),
}


@pytest.mark.parametrize("select", SELECTIONS.values(), ids=SELECTIONS)
def test_a_rounded_selection_is_not_refitted(whole, select):
    for frame in (select(whole).round(2), select(whole.round(2))):
        assert_same(exported(frame)[0], frame)


@pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)
def test_nothing_done_to_a_selection_refits_it(smoothed, change):
    frame = change(smoothed[:20])
    assert_same(exported(frame)[0], frame)


@pytest.mark.parametrize("edit", EDITS.values(), ids=EDITS)
def test_edited_results_are_exported_as_they_are(smoothed, edit):
    frame = edit(smoothed)
    found, contents = exported(frame)
    assert_same(found, frame)
    assert contents.journal.options["edited"] and found.filter(like="_input").columns.empty


def test_the_record_names_just_the_edited_columns(whole):
    with silently():
        record = contents_of(blanked(whole)).journal
    assert record.options["edited"] == TFRS and any("tfr_smoothed_hi" in note for note in record.notes)
    assert "spatial_poisson" in {row["model"] for row in record.statistics}
    assert "edited" not in contents_of(whole).journal.options
    assert contents_of(whole.round({"sfr": 1})).journal.options["edited"] == ["sfr"]


def test_changed_counts_of_a_selection_warn_until_refreshed(smoothed):
    frame = more(smoothed[:20])
    with pytest.warns(GeofertWarning, match=r"births changed.*refresh\(\)"):
        later = frame.fertility.estimate("cbr")
    with pytest.warns(GeofertWarning, match=r"refresh\(\)"):
        assert_same(exported(later)[0], frame)
    fresh = later.fertility.refresh()
    assert_same(fresh, fitted(frame))
    assert not any("refresh" in text for text in contents_of(fresh).journal.warnings)


def test_refresh_refits_an_edited_selection_and_keeps_the_users_values(smoothed):
    frame = smoothed[:20].round({"tfr_smoothed": 1})
    fresh = frame.fertility.refresh()
    assert_same(fresh, fitted(frame))
    assert list(fresh.filter(like="_input")) == ["tfr_smoothed_input"]
    assert "edited" not in contents_of(fresh).journal.options
    with silently():
        assert_same(smoothed[:20].fertility.refresh(), smoothed[:20])


def test_a_step_that_is_called_is_fitted_to_the_counts_as_they_are(smoothed):
    frame = more(smoothed[:20], WOMEN[2])
    assert_same(frame.fertility.smooth(), fitted(frame))
    rounded = frame.round(2)
    again = rounded.fertility.smooth()
    assert_same(again, fitted(rounded), ["tfr_smoothed"])
    assert_same(again, rounded, ["tfr_indirect", "exposure"])


def test_another_step_refits_nothing(smoothed):
    for frame in (smoothed[:20].round(2), more(smoothed[:20], WOMEN[2])):
        assert_same(frame.fertility.clusters(permutations=99), frame, ["tfr_smoothed", "prob_above"])


def test_a_fit_to_the_selection_itself_is_kept_up_to_date(counts):
    frame = more(counts.fertility.indirect_tfr(RATES)[:20].fertility.smooth(), WOMEN[2])
    with pytest.warns(GeofertWarning, match="computed anew"):
        assert_same(exported(frame)[0], fitted(frame))


def test_an_edited_result_outlives_a_new_standard(smoothed):
    frame = smoothed.round({"tfr_smoothed": 1})
    with pytest.warns(GeofertWarning, match="refresh"):
        again = frame.fertility.indirect_tfr(RATES[::-1].set_axis(RATES.index))
    assert_same(exported(again)[0], frame, ["tfr_smoothed"])


def test_a_selection_with_other_rows_appended_is_still_one(counts, smoothed):
    frame = pd.concat([smoothed[:20], counts[20:]]).fertility.estimate("cbr")
    assert_same(exported(frame)[0][:20], smoothed[:20])


def test_what_is_added_to_a_selection_says_so(smoothed):
    notes = exported(smoothed[:20])[1].journal.notes
    assert "The fertility index is added for these 20 areas alone, and is not from the whole fit." in notes


@pytest.mark.parametrize("edit", [blanked, lambda frame, names: blanked(frame, names).round(2)])
def test_nothing_is_added_where_results_are_blanked(counts, edit):
    frame = edit(counts.fertility.indirect_tfr(RATES), ["tfr_indirect"]).fertility.estimate("cbr")
    found = exported(frame)[0]
    added = found[["tfr_smoothed", "tfr_clipped", "fertility_index", "prob_above", "rate_score", "level"]]
    assert added.loc[SMALL].isna().all(axis=None) and added.drop(SMALL).notna().all(axis=None)


def test_a_mark_in_place_of_a_rate_is_a_blank(counts):
    raw = counts.fertility.indirect_tfr(RATES)
    printed = raw["tfr_indirect"].map("{:.2f}".format).mask(raw.index.isin(SMALL), "x")
    found = exported(raw.assign(tfr_indirect=printed))[0]
    assert_same(found, blanked(raw.round(2), ["tfr_indirect"]), ["tfr_indirect"])
    assert found.loc[SMALL, ["tfr_smoothed", "fertility_index"]].isna().all(axis=None)


def test_no_zone_gives_a_blanked_town_away(whole):
    town = whole["zone"].dropna().index[0]
    frame = whole.assign(tfr_smoothed=whole["tfr_smoothed"].drop(town))
    pooled = contents_of(frame).layers["zones"].set_index("zone")["tfr_pooled"]
    assert pooled.index[pooled.isna()].tolist() == [whole["zone"][town]]


def test_a_panel_keeps_its_edits_in_every_output(panel, tmp_path):
    frame = blanked(panel[panel.index < "A20"]).round(2)
    for name in ("out.gpkg", "out.csv", "out.xlsx"):
        write([frame], tmp_path / name)
    archive = geofert.read_geopackage(tmp_path / "out.gpkg")
    for table in (archive.tables["fertility_by_year"], pd.read_csv(tmp_path / "out.csv")):
        assert_same(table, frame, TFRS)
    assert_same(exported(archive.frame)[0], frame)
    cells = pd.concat(pd.read_excel(tmp_path / "out.xlsx", None, header=None, engine="openpyxl")).stack()
    assert (
        not cells.isin(panel["tfr_smoothed"].tolist()).any()
        and cells.isin([frame["tfr_smoothed"].max()]).any()
    )
    info = archive.tables["run_info"].groupby("key")["value"].agg(" ".join)
    assert "tfr_smoothed" in json.loads(info["options"])["edited"] and "have been edited" in info["note"]
    assert f"{frame[frame['year'] == 2021]['tfr_smoothed'].max():.3g}" in frame.fertility.summary()
    frame.fertility.plot("tfr_smoothed")


def test_an_earlier_year_of_some_areas_keeps_its_estimates(panel):
    frame = panel[panel["year"] == 2020][:20]
    with pytest.warns(GeofertWarning, match="year that is not among"):
        found = exported(frame)[0]
    assert_same(found, frame, [*TFRS, "fertility_index"])


def test_a_decomposition_and_a_forecast_keep_their_edits():
    towns = simulate(grid(36), seed=2).fertility.indirect_tfr(RATES)
    effects = blanked(towns.fertility.decompose(spatial="none")[:20], ["marriage"]).round(2)
    assert_same(exported(effects)[0], effects)
    ahead = blanked(towns.fertility.forecast(2), ["births"]).round(1)[:30]
    with silently():
        assert_same(exported(ahead)[0], ahead)


def edit_file(path, statement):
    with closing(sqlite3.connect(path)) as database, database:
        for name in ("ST_IsEmpty", "ST_MinX", "ST_MaxX", "ST_MinY", "ST_MaxY"):  # for the index's triggers
            database.create_function(name, 1, lambda _: 0)
        database.execute(statement)


def test_a_geopackage_edited_in_place_follows_the_same_rule(whole, cli):
    whole.fertility.to_geopackage("out.gpkg")
    for layer in ("fertility", "clusters"):
        edit_file("out.gpkg", f"DELETE FROM {layer} WHERE code >= 'A20'")
    with silently():
        found, contents = exported(geofert.read_geopackage("out.gpkg").frame)
    assert_same(found, whole[:20])
    assert "edited" not in contents.journal.options

    edit_file("out.gpkg", "UPDATE fertility SET tfr_smoothed = NULL WHERE code IN ('A03', 'A10', 'A17')")
    expected = blanked(whole[:20], ["tfr_smoothed"])
    found, contents = exported(geofert.read_geopackage("out.gpkg").frame)
    assert_same(found, expected)
    assert contents.journal.options["edited"] == ["tfr_smoothed"]
    assert "run again" not in cli("map", "out.gpkg", "-o", "map.png").err
    cli("moran", "out.gpkg", "-o", "tested.gpkg")
    assert_same(geofert.read_geopackage("tested.gpkg").frame, expected, TFRS)


def counties(frame, summed=COUNTS):
    how = {name: "sum" if name in summed else "first" for name in frame.columns.drop("geometry")}
    return frame.dissolve(pd.Index([f"k{row // 3:02}" for row in range(len(frame))], name="county"), how)


def test_merged_areas_are_fitted_anew(smoothed):
    everything = smoothed.assign(county=np.arange(36) // 3).dissolve(["county", "year"], "sum")
    for frame in (
        counties(smoothed),
        counties(smoothed.round(2)).to_crs(4326),
        everything.reset_index("year"),
    ):
        with pytest.warns(GeofertWarning, match="computed anew"):
            found = exported(frame)[0]
        assert_same(found, fitted(frame))
        assert found.filter(like="_input").columns.empty


@pytest.mark.parametrize("summed", [[], ["births"], WOMEN])
def test_merged_areas_with_the_counts_of_one_town_are_refused(counts, smoothed, summed):
    for frame in (smoothed, smoothed[:21], counts.fertility.indirect_tfr(RATES)):
        with pytest.raises(InputError, match="aggfunc"):
            exported(counties(frame, summed))


def test_merged_areas_under_their_first_towns_code_warn(smoothed):
    with pytest.warns(GeofertWarning, match="aggfunc"):
        exported(counties(smoothed.reset_index(), []))


def test_merged_areas_of_a_selection_are_left_out(smoothed):
    frame = counties(smoothed[:30])
    with pytest.warns(GeofertWarning, match="Smoothing is left out.*refresh"):
        assert not set(TFRS) & set(exported(frame)[0])
    assert_same(frame.fertility.refresh(), fitted(frame))
    assert_same(frame.fertility.smooth(), fitted(frame))


def test_a_blanked_town_stays_blank_when_others_are_merged(smoothed):
    frame = blanked(smoothed)
    how = {name: "sum" if name in COUNTS else "first" for name in frame.columns.drop("geometry")}
    found = exported(frame.dissolve(frame.index.where(frame.index != "A01", "A00"), how))[0]
    assert found.loc[SMALL, TFRS].isna().all(axis=None) and found.drop(SMALL)[TFRS].notna().all(axis=None)


@pytest.fixture
def share():
    @analysis("The share", reads=["births", "人口, all"])
    def outside_share(frame, scale=1, label=""):
        return pd.DataFrame({"割合 (%);": scale * frame["births"] / frame["人口, all"].sum()})

    yield outside_share
    plugins.DECLARED.pop("outside_share", None)


def test_an_outside_step_is_tracked_and_does_no_harm_once_uninstalled(smoothed, share):
    frame = share(smoothed.assign(**{"人口, all": 100}), scale=2, label='=")(;')
    assert entries(frame)["outside_share"].options == {"scale": 2, "label": '=")(;'}
    with pytest.warns(GeofertWarning, match="The share is computed anew"):
        found = exported(more(frame, "人口, all"))[0]
    assert np.allclose(found["割合 (%);"], 2 * frame["births"] / 3640)
    assert_same(exported(more(frame[:20], "人口, all"))[0], frame[:20])
    del plugins.DECLARED["outside_share"]
    with silently():
        assert_same(contents_of(frame).layers["fertility"], frame)
