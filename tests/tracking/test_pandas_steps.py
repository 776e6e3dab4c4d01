"""Whatever a user does to a frame, an export is fresh, still valid, or comes with a warning."""

import warnings

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from layouts import WOMEN

import geofert
from geofert import GeofertWarning
from geofert.japan import national_rates
from geofert.simulation import grid, simulate
from geofert.workflow.layers import contents_of, frame_of

RATES = national_rates(2021)
INPUTS = ["region", "year", "population", "births", *WOMEN, "geometry"]
RESULTS = ["tfr_indirect", "tfr_clipped", "tfr_smoothed", "prob_above", "fertility_index", "local_i"]


def analysed(frame):
    frame = frame.fertility.indirect_tfr(RATES).fertility.clip().fertility.smooth()
    return frame.fertility.fertility_index().fertility.clusters(permutations=99)


@pytest.fixture(scope="module")
def start():
    return analysed(simulate(grid(49), seed=2)[INPUTS])


def edited(frame, column, random):
    frame = frame.copy()
    frame.iloc[random.integers(len(frame)), frame.columns.get_loc(column)] += 40
    return frame


def appended(frame, random):
    row = frame.iloc[:1][INPUTS].set_axis([f"new{random.integers(10**6)}"]).rename_axis("code")
    return pd.concat([frame, row.set_geometry(row.translate(-1e4))])


def dissolved(frame, _):
    pairs = frame.index.where(np.arange(len(frame)) != 1, frame.index[0])
    how = {name: "sum" if name in ["population", "births", *WOMEN] else "first" for name in frame}
    del how["geometry"]
    return frame.dissolve(pairs, how).rename_axis("code")


def merged(frame, random):
    other = pd.DataFrame({"code": frame.index, f"income{random.integers(10**6)}": 1.0})
    return frame.merge(other, on="code").set_index("code")


def swapped(frame, _):
    first, second = np.argsort(frame["births"].to_numpy())[-2:]
    births = frame["births"].to_numpy().copy()
    births[[first, second]] = births[[second, first]]
    return frame.assign(births=births)


KEEP_ESTIMATES = {
    "sort": lambda frame, random: frame.sample(frac=1, random_state=random),
    "filter": lambda frame, _: frame.iloc[:-5],
    "merge": merged,
    "reproject": lambda frame, _: frame.to_crs(frame.estimate_utm_crs()),
    "split and concat": lambda frame, _: pd.concat([frame.iloc[10:], frame.iloc[:10]]),
    "floats": lambda frame, _: frame.astype({"births": float}),
    "lose attrs": lambda frame, _: frame.join(frame[[]]),
}
CHANGE_INPUTS = {
    "births": lambda frame, random: edited(frame, "births", random),
    "women": lambda frame, random: edited(frame, WOMEN[3], random),
    "population": lambda frame, _: frame.assign(population=frame["population"] // 2),
    "year": lambda frame, _: frame.assign(year=frame["year"] - 1),
    "swap": swapped,
    "append": appended,
    "dissolve": dissolved,
}
STEPS = KEEP_ESTIMATES | CHANGE_INPUTS | {"smooth again": lambda frame, _: frame.fertility.smooth()}


def agree(first, second, name):
    return np.allclose(first[name], second[name].reindex(first.index), rtol=1e-4, atol=1e-6, equal_nan=True)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(20))
def test_any_sequence_exports_fresh_or_valid_results(start, seed):
    random = np.random.default_rng(seed)
    names = random.choice(list(STEPS), random.integers(1, 5))
    frame = start
    fits = [start]
    for name in names:
        frame = STEPS[name](frame, random)
        if name == "smooth again":
            fits.append(frame)
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always", GeofertWarning)
        contents = contents_of(frame)
    exported = frame_of(contents, list(contents.layers))
    fresh = analysed(frame[INPUTS])

    # An earlier fit is valid for as long as the counts of these areas are those that it saw.
    valid = [fit for fit in fits if all(agree(frame, fit, name) for name in ["births", *WOMEN])]
    for name in RESULTS:
        if name in exported:
            assert any(name in fit and agree(exported, fit, name) for fit in [fresh, *valid]), (names, name)
        else:
            assert any("left out" in text for text in contents.journal.warnings), (names, name)
    if set(names) <= set(KEEP_ESTIMATES):
        assert not seen and all(agree(exported, start, name) for name in RESULTS), names

    # A statistic is of exactly these rows, or is not there.
    right = fresh.fertility.statistics().set_index(["model", "term"])["estimate"]
    for row in contents.journal.statistics:
        expected = right[row["model"], row["term"]]
        assert row["estimate"] == pytest.approx(expected, rel=1e-3, abs=1e-5, nan_ok=True), (names, row)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in CHANGE_INPUTS if name != "year"])
def test_a_changed_input_is_computed_anew_with_a_warning(start, name, tmp_path):
    frame = CHANGE_INPUTS[name](start, np.random.default_rng(0))
    with pytest.warns(GeofertWarning, match="computed anew"):
        frame.fertility.to_geopackage(tmp_path / "out.gpkg")
    exported = geofert.read_geopackage(tmp_path / "out.gpkg").frame
    fresh = analysed(frame[INPUTS])
    assert all(agree(exported, fresh, column) for column in RESULTS)


def test_the_record_survives_parquet(start, tmp_path):
    edited(start, "births", np.random.default_rng(0)).to_parquet(tmp_path / "frame.parquet")
    with pytest.warns(GeofertWarning, match="births changed"):
        gpd.read_parquet(tmp_path / "frame.parquet").fertility.summary()


def test_a_selection_has_its_own_moran_and_the_fit_is_set_apart(start, tmp_path):
    west = start.iloc[:28]
    west.fertility.to_geopackage(tmp_path / "out.gpkg")
    tables = geofert.read_geopackage(tmp_path / "out.gpkg").tables
    statistics = tables["statistics"].set_index(["model", "term"])["estimate"]
    assert statistics["moran", "tfr_indirect"] == pytest.approx(west.fertility.moran().statistic)
    assert "spatial_poisson" not in statistics
    assert set(tables["fit_statistics"]["areas"]) == {49}


def test_separate_fits_keep_their_estimates_and_give_no_statistics(start):
    parts = [
        part[INPUTS].fertility.indirect_tfr(RATES).fertility.smooth() for part in (start[:21], start[21:])
    ]
    with pytest.warns(GeofertWarning, match="separately"):
        assert pd.concat(parts).fertility.statistics().empty


def test_another_standard_leaves_out_what_was_built_on_the_first(start):
    with pytest.warns(GeofertWarning, match="Smoothing is left out"):
        again = start.fertility.indirect_tfr(RATES[::-1].set_axis(RATES.index))
    assert not {"tfr_smoothed", "prob_above", "tfr_clipped", "cluster"} & set(again)
    assert again["fertility_index"].equals(start["fertility_index"])  # it uses no standard


def test_selecting_an_earlier_year_finds_its_own_clusters():
    panel = analysed(simulate(grid(49), years=(2020, 2021), seed=2)[INPUTS])
    earlier = panel[panel["year"] == 2020]
    with pytest.warns(GeofertWarning, match="latest year"):
        exported = contents_of(earlier).layers
    assert agree(exported["clusters"], analysed(earlier[INPUTS]), "local_i")
    assert agree(exported["fertility"], earlier, "tfr_smoothed")


def test_an_edited_result_is_kept_as_the_users(start):
    own = start.assign(tfr_smoothed=9.0)
    assert (contents_of(own).layers["fertility"]["tfr_smoothed"] == 9).all()
    with pytest.warns(GeofertWarning, match="_input"):
        layer = contents_of(own.fertility.refresh()).layers["fertility"]
    assert (layer["tfr_smoothed_input"] == 9).all() and agree(layer, start, "tfr_smoothed")


@pytest.mark.parametrize("name", ["population_change", "cluster", "marriage", "tfr_parity", "alpe_sbr_2005"])
def test_a_users_column_is_not_taken_for_a_result(start, name):
    with pytest.warns(GeofertWarning, match="no record"):
        contents = contents_of(start[INPUTS].assign(**{name: 0.5}).fertility.indirect_tfr(RATES))
    assert list(contents.layers) == ["fertility"] and (contents.layers["fertility"][name] == 0.5).all()


def test_a_users_exposure_does_not_steer_the_smoother(start):
    own = start[INPUTS].assign(exposure=1.0).fertility.indirect_tfr(RATES).fertility.smooth()
    assert (own["exposure_input"] == 1).all() and agree(own, start, "tfr_smoothed")
