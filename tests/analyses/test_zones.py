"""Levels, zones and the further tests of pattern, from the accessor to the file."""

import subprocess
import sys
import warnings

import numpy as np
import pytest
from layouts import WOMEN, invented
from libpysal.graph import Graph

import geofert
from geofert import GeofertWarning, InputError
from geofert.analyses.patterns.tested import to_test
from geofert.export.atlas.findings import findings
from geofert.simulation import grid, simulate
from geofert.workflow.layers import contents_of

INPUTS = ["region", "year", "population", "births", *WOMEN, "geometry"]


@pytest.fixture(scope="module")
def raw():
    return simulate(grid(64), seed=1)[INPUTS].fertility.indirect_tfr("japan")


@pytest.fixture(scope="module")
def levelled(raw):
    return raw.fertility.smooth().fertility.clusters()


@pytest.fixture(scope="module")
def panel():
    return (
        simulate(grid(36), years=(2019, 2020, 2021), seed=1)[INPUTS]
        .fertility.indirect_tfr("japan")
        .fertility.smooth()
    )


def test_levels_are_the_default_models_and_follow_a_later_smoothing(raw, levelled):
    with warnings.catch_warnings():
        warnings.simplefilter("error", GeofertWarning)
        unsmoothed = raw.fertility.clusters()
        simple = levelled.fertility.smooth("local-eb")
        counted = raw.fertility.indirect_tfr("japan", basis="counted").fertility.smooth("local-eb")
        lower = unsmoothed.fertility.smooth(reference=0.3)
    assert "tfr_smoothed" not in unsmoothed and "cluster" in lower
    assert unsmoothed["level"].equals(levelled["level"])
    assert simple["level_tfr"].equals(simple["tfr_smoothed"])
    assert counted.fertility.clusters()["level"].equals(levelled["level"])
    assert (lower["level"] == "Above").all() and lower["zone"].nunique() == 1


def test_equal_rates_give_almost_no_levels(raw):
    marked = 0
    for seed in range(4):
        births = np.random.default_rng(seed).poisson(1.3 * raw["exposure"])
        found = raw[INPUTS].assign(births=births).fertility.indirect_tfr("japan").fertility.clusters()
        marked += found["zone"].count()
    assert marked <= 2
    unclear = contents_of(found[found["level"] == "Unclear"])
    assert "zones" not in unclear.layers and any(
        "no layer of zones" in text for text in unclear.journal.notes
    )


def test_a_published_tfr_gets_no_level_but_a_note(raw):
    found = raw[["geometry"]].assign(tfr=raw["tfr_indirect"]).fertility.clusters()
    assert "level" not in found and "no levels or zones" in found.fertility.summary()


@pytest.mark.slow
@pytest.mark.parametrize("rows", [slice(None), slice(None, None, 3)])
def test_zones_describe_the_rows_in_the_file(levelled, rows, tmp_path):
    kept = levelled.iloc[rows]
    kept.fertility.to_geopackage(tmp_path / "out.gpkg")
    archive = geofert.read_geopackage(tmp_path / "out.gpkg")
    areas, zones = archive.frame, archive.layers["zones"].set_index("name")
    assert areas["level"].tolist() == kept["level"].tolist()
    assert areas["zone"].isna().equals(areas["level"] == "Unclear") and zones.index.is_unique
    for name, members in areas.groupby("zone"):
        zone = zones.loc[name]
        assert (zone["area_count"], zone["births"]) == (len(members), members["births"].sum())
        assert zone["tfr_pooled"] == pytest.approx(
            np.average(members["level_tfr"], weights=members["exposure"])
        )
        assert zone["tfr_pooled_lo"] < zone["tfr_pooled"] < zone["tfr_pooled_hi"]
        assert set(members["level"]) == {zone["level"]} and zone.geometry.equals(members.union_all())
        assert members.buffer(1e-6).union_all().geom_type == "Polygon"
    with warnings.catch_warnings():
        warnings.simplefilter("error", GeofertWarning)
        assert contents_of(areas).layers["zones"]["name"].tolist() == zones.index.tolist()


def test_towns_of_one_name_give_zones_of_different_names(levelled):
    names = contents_of(levelled.assign(name="Newtown").iloc[::2]).layers["zones"]["name"]
    assert names.is_unique and names.str.startswith("Newtown").all()


@pytest.mark.slow
def test_a_panel_is_pooled_and_any_year_can_be_named(panel, tmp_path):
    pooled = panel.fertility.clusters()
    assert contents_of(pooled).period("clusters", "cluster") == "2019–2021"
    assert contents_of(pooled).period("clusters", "level") == "2021"
    assert "2019–2021" in panel.fertility.moran().summary()
    for year in (2020, 2021):
        chosen = panel.fertility.clusters(year=year)
        alone = panel[panel["year"] == year].fertility.clusters()
        assert chosen.dropna(subset="cluster")[["year", "local_i", "level"]].equals(
            alone[["year", "local_i", "level"]]
        )
    panel.fertility.clusters(year=2020).fertility.to_geopackage(tmp_path / "out.gpkg")
    archive = geofert.read_geopackage(tmp_path / "out.gpkg")
    assert set(archive.layers["clusters"]["year"]) == set(archive.layers["zones"]["year"]) == {2020}
    assert set(archive.frame.dropna(subset="level")["year"]) == {2020}
    with pytest.raises(InputError, match="not of 1999"):
        panel.fertility.clusters(year=1999)


def test_pooling_allows_for_each_years_level(panel):
    level = panel["year"].map({2019: 2.0, 2020: 1.5, 2021: 1.0})
    births = (level * panel["exposure"]).mask((panel["year"] == 2021) & (panel.index == panel.index[0]))
    pooled = to_test(panel[INPUTS].assign(births=births).fertility.indirect_tfr("japan"), None, None)
    assert np.allclose(pooled.values, pooled.values.iloc[1])


def test_a_raw_tfr_is_tested_against_simulated_births(levelled):
    test = levelled.fertility.moran()
    recorded = levelled.fertility.statistics().set_index(["model", "term"])["p_value"]
    assert recorded["moran", "tfr_indirect"] == test.p_value == test.p_simulated
    assert levelled.fertility.moran("tfr_indirect").p_value == test.p_value and test.p_permutation > 0


def test_own_unequal_weights_leave_the_levels_on_contiguity(raw, levelled):
    kernel = Graph.build_kernel(raw.to_crs(raw.estimate_utm_crs()).centroid, kernel="gaussian", k=5)
    found = raw.fertility.clusters(graph=kernel, permutations=99)
    assert found["level"].equals(levelled["level"]) and "queen contiguity" in found.fertility.summary()
    assert {"level", "cluster"} <= set(found.fertility.smooth())
    with pytest.raises(InputError, match="either your own weights"):
        raw.fertility.moran(graph=kernel, band=1e4)


@pytest.mark.slow
def test_the_command_offers_other_statistics_and_weights(cli):
    simulate(grid(36), seed=1).to_file("towns.gpkg")
    source = ["moran", "towns.gpkg", "--standard", "japan", "--permutations", "99"]
    out = cli(*source, "--statistic", "geary", "--against", "proportion_married", "--kernel", "bisquare").out
    assert "Geary's C of rate_score" in out and "against proportion_married" in out and "Levels in" in out
    err = cli(*source, "--statistic", "getis-ord", "--band", "25000", "-o", "out.gpkg").err
    assert "within 25,000 m" in err
    assert {"hot_spot", "g_star_z", "level", "zone"} <= set(
        geofert.read_geopackage("out.gpkg").layers["clusters"]
    )
    cli("map", "out.gpkg", "--layer", "zones", "-o", "zones.png")
    assert "statistic" in cli(*source, "--statistic", "gini", code=2).err


@pytest.mark.slow
def test_a_default_run_imports_no_library_that_it_does_not_need(tmp_path):
    invented().assign(year=2021).to_csv(tmp_path / "towns.csv")
    script = (
        "import sys, geofert; towns = geofert.read('towns.csv').fertility.clusters();"
        "towns.fertility.to_geopackage('out.gpkg'); print(*sys.modules)"
    )
    imported = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True).split()
    assert not {"esda", "libpysal", "matplotlib", "scipy.stats", "statsmodels"} & set(imported)


@pytest.mark.slow
def test_japans_levels_show_its_pattern_and_hold_a_year_later(register, japan_2021):
    towns = geofert.read(*register("2104", "2103")).fertility.smooth().fertility.clusters()
    marked = towns.dropna(subset="zone")
    later = japan_2021.fertility.indirect_tfr()
    exposure = later["exposure"] / later["basis_factor"]
    is_above = later["births"] / exposure > later["births"].sum() / exposure.sum()
    assert len(marked) >= 700 and (is_above[marked.index] == (marked["level"] == "Above")).mean() >= 0.9
    assert (towns.loc[towns["region"].isin(["45", "46"]), "level"] == "Above").mean() > 0.6

    contents = contents_of(towns)
    zone = contents.layers["zones"].set_index("name").loc[towns.loc["47201", "zone"]]
    assert zone.name.startswith("那覇市") and zone["name_en"].endswith("(Okinawa)")
    members = towns[towns["zone"] == zone.name]
    headline = np.average(members["tfr_comparable"], weights=members["exposure"] / members["basis_factor"])
    assert zone["tfr_pooled_comparable"] == pytest.approx(headline)
    first, _, level, *_ = findings(contents, contents.words("en"))
    assert first.startswith("Estimated TFR (comparable") and "official basis, 2020" in level
