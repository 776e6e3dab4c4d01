"""Every verdict follows the headline, on the real tables."""

import numpy as np
import pytest

import geofert
from geofert.export.profile.sentences import page_text
from geofert.workflow.profile import areas_in

pytestmark = pytest.mark.slow
EDITIONS = ("1904", "1903", "2004", "2003", "2104", "2103", "2204", "2203")


def layers_of(path):
    archive = geofert.read_geopackage(path)
    return archive, archive.tables["run_info"].set_index("key")["value"]


def assert_no_contradiction(archive, headline):
    rows = archive.layers["fertility"].join(archive.layers["clusters"][["level", "level_reference"]])
    side = np.sign(rows[headline] - rows["reference_tfr"])
    assert (side[rows["level"] == "Above"] == 1).all() and (side[rows["level"] == "Below"] == -1).all()
    assert rows["level_reference"].equals(rows["reference_tfr"].rename("level_reference"))
    has_reference_inside = rows["reference_tfr"].between(rows[f"{headline}_lo"], rows[f"{headline}_hi"])
    is_clear = (rows["prob_above"] - 0.5).abs() > 0.476
    assert not (has_reference_inside & is_clear).any()
    zones = archive.layers["zones"]
    for name in zones.filter(regex="^tfr_pooled(_comparable)?$"):
        assert ((zones[name] > zones["level_reference"]) == (zones["level"] == "Above")).all()
        assert zones[name].between(zones[f"{name}_lo"], zones[f"{name}_hi"]).all()


def test_on_the_register_all_follows_the_comparable_tfr(register, cli, tmp_path):
    cli("run", *register(*EDITIONS), "-o", "japan.gpkg")
    archive, record = layers_of("japan.gpkg")
    assert record["headline"] == "tfr_comparable"
    assert_no_contradiction(archive, "tfr_comparable")
    frame = archive.frame
    series = frame.pivot(columns="year", values="tfr_comparable")
    latest = archive.layers["fertility"]
    assert np.allclose(latest["tfr_change"], (series[2021] - series[2018])[latest.index], equal_nan=True)
    assert latest["reference_tfr"].dropna().iloc[0] == pytest.approx(1.30, abs=0.01)  # Japan's published TFR
    levels = archive.layers["clusters"]["level"]
    assert levels["34208"] != "Below" and levels["13103"] != "Above"  # Fuchu and Minato

    (hirata,) = areas_in([tmp_path / "japan.gpkg"], ["平田村"], None, "en")
    said = page_text(hirata).answers["changing"].text
    assert "has fallen" not in said


def test_the_basis_counted_judges_the_smoothed_tfr(register, cli):
    for basis in ("counted", "comparable"):
        cli("run", *register("2204", "2203"), "--basis", basis, "-o", f"{basis}.gpkg")
    counted, default = (layers_of(f"{basis}.gpkg")[0].layers for basis in ("counted", "comparable"))
    same = ["tfr_indirect", "tfr_smoothed", "tfr_smoothed_lo", "tfr_comparable", "tfr_comparable_hi"]
    assert counted["fertility"][same].equals(default["fertility"][same])
    rows = counted["fertility"]
    assert rows["reference_tfr"].iloc[0] == pytest.approx(rows["births"].sum() / rows["exposure"].sum())
    assert np.allclose(
        counted["zones"]["tfr_pooled"], counted["zones"]["births"] / counted["zones"]["exposure"]
    )
    assert not counted["fertility"]["rate_score"].equals(default["fertility"]["rate_score"])


@pytest.mark.parametrize("method", ["raw", "clip", "window", "local-eb", "poisson-gamma"])
def test_the_levels_of_a_simple_smoother_follow_its_own_estimates(japan_2021, method):
    towns = japan_2021.fertility.smooth(method).fertility.clusters()
    marked = towns[towns["level"] != "Unclear"]
    assert len(marked) > 300 and marked["level_reference"].iloc[0] == pytest.approx(1.30, abs=0.01)
    assert ((marked["tfr_comparable"] > marked["level_reference"]) == (marked["level"] == "Above")).all()


def test_abroad_all_follows_the_smoothed_tfr(data, cli):
    folder = data / "abroad" / "england_wales"
    cli("run", *folder.glob("*.xlsx"), "--boundaries", folder / "uk_lad23.geojson", "-o", "england.gpkg")
    cli("demo", "--real", "-o", "italy.gpkg")
    for path in ("england.gpkg", "italy.gpkg"):
        archive, record = layers_of(path)
        assert record["headline"] == "tfr_smoothed"
        assert_no_contradiction(archive, "tfr_smoothed")


def test_the_decomposition_is_on_the_headlines_basis(register, data):
    towns = geofert.read(*register("2104", "2103"), data / "tables/marital_2020.csv")
    explained = towns.fertility.decompose(spatial="none")["tfr_explained"]
    smoothed = towns.fertility.smooth()
    assert explained.equals(smoothed.fertility.decompose(spatial="none")["tfr_explained"])
    is_large = smoothed["births"] > 2000
    assert (explained - smoothed["tfr_comparable"])[is_large].abs().mean() < 0.02
    assert (explained - smoothed["tfr_smoothed"])[is_large].abs().mean() > 0.03
