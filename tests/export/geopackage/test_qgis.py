"""In real QGIS."""

import json
import re
import shutil
import subprocess
from itertools import pairwise
from pathlib import Path

import geopandas as gpd
import numpy as np
import pytest
import shapely
from conftest import environment
from layouts import invented
from matplotlib.colors import to_rgb
from matplotlib.image import imread

import geofert
from geofert.export.answers import Answers
from geofert.export.cartography.naming import letters
from geofert.export.geopackage.file import read_geopackage
from geofert.export.words import Words

SCRIPTS = Path(__file__).parents[2] / "qgis_scripts"
BANDS = ["Under 1.3", "1.3 to under 1.5", "1.5 to under 1.8", "1.8 or more", "No data"]


def inspect(qgis_python, path, folder):
    command = [qgis_python, SCRIPTS / "inspect_results.py", path, folder]
    outcome = subprocess.run(
        command, capture_output=True, text=True, env=environment(QT_QPA_PLATFORM="offscreen"), timeout=300
    )
    assert outcome.stdout, outcome.stderr
    return json.loads(outcome.stdout)


def pixels(path, colour):
    return int((np.abs(imread(path)[..., :3] - to_rgb(colour)).max(axis=2) < 0.01).sum())


@pytest.fixture(scope="module")
def moved(demo, qgis_python, tmp_path_factory):
    folder = tmp_path_factory.mktemp("another 場所")
    return folder, inspect(qgis_python, shutil.copy(demo, folder), folder)


@pytest.fixture(scope="module")
def classes(demo):
    """The legend of the picture, which QGIS must share."""
    shades = read_geopackage(demo).theme("fertility", "tfr_smoothed", Words()).shades
    return [*(shade.label for shade in shades), "No data"]


def test_dragged_layers_are_finished_maps(moved, classes):
    folder, found = moved
    assert len(found["dragged"]) == 10
    fertility = found["dragged"]["fertility"]
    assert fertility["legend"][:9] == ["Estimated TFR (simulated)", *classes]
    assert 1e6 < fertility["names_from"] < 2e6 and fertility["has_font"]
    assert fertility["aliases"]["tfr_smoothed_lo"] == "Very probably at least"
    assert fertility["aliases"]["tfr_indirect_lo"].endswith("lower 95% limit")
    assert found["dragged"]["clusters"]["legend"][0].endswith("(all areas fitted), 2021 (simulated)")
    assert "Pooled TFR: 1." in found["dragged"]["zones"]["tip"]
    for layer, colour in {
        "fertility": "#7fcdbb",
        "northern_territories": "#b3b3b3",
        "clusters": "#b2182b",
        "zones": "#2166ac",
        "decomposition": "#542788",
        "projection": "#f1a340",
    }.items():
        assert pixels(folder / f"{layer}.png", colour) > 100


def test_the_project_opens_after_a_move(moved, classes):
    folder, found = moved
    assert all(
        layer["valid"] and layer["source"].startswith(str(folder)) for layer in found["project"].values()
    )
    assert found["shown"] == [
        "Region outlines",
        "Northern Territories (no data)",
        "Estimated TFR, 2021 (simulated)",
    ]
    assert found["groups"][:3] == ["Details: Fertility", "Details: Clusters", "Details: Zones"]
    assert [name for name in found["in_view"] if re.search("Raw|Clipped|Smoothed", name)] == []
    for name in ("Estimated TFR", "Clipped TFR", "Raw TFR (indirectly standardized)"):
        assert found["project"][f"{name}, 2021 (simulated)"]["legend"][:8] == classes
    assert "(very probably 1." in found["project"]["Estimated TFR, 2021 (simulated)"]["tip"]
    tiers = found["project"]["Clusters in two tiers, 2019–2021 (simulated)"]["legend"]
    assert "Not significant (does not mean average)" in tiers
    assert found["crs"] == "EPSG:32653"
    west, south, east, north = found["view"]
    assert west < 123 and south < 24.1 and east > 148.9 and north > 45.5  # from Yonaguni to Etorofu
    assert [frame["label"] for frame in found["frames"]] == ["", "Okinawa and Amami", "Ogasawara"]
    assert all("+proj=laea" in frame["crs"] and frame["kilometres"] for frame in found["frames"])
    assert "estimates" in found["labels"]["note"]
    assert "simulated" in found["labels"]["title"] and "Meteorological Agency" in found["labels"]["credits"]
    assert pixels(folder / "layout.png", "#7fcdbb") > 1000
    assert pixels(folder / "layout.png", "#b3b3b3") > 200 and pixels(folder / "canvas.png", "#b3b3b3") > 100
    assert "Northern Territories (no data)" in found["legend"]
    assert found["frames"][0]["box"][3] < found["legend_box"][1] < found["legend_box"][3] < found["note_top"]
    assert found["names"] == [] and "Sapporo" in found["names_zoomed_in"]
    undated = [name for name in found["project"] if not re.search(r" \d{4}", name)]
    assert sorted(undated) == ["Northern Territories (no data)", "Region outlines"]


def test_no_line_of_the_panel_is_too_long_for_it(moved):
    _, found = moved
    lines = [
        line for layer in [*found["project"].values(), *found["dragged"].values()] for line in layer["lines"]
    ]
    assert [line for line in lines if letters(line.rstrip()) > 24] == []


def test_no_id_begins_another(moved):
    """QGIS then forgets the wrong layer on closing the project, and crashes on opening the next."""
    ids = sorted(layer["id"] for layer in moved[1]["project"].values())
    assert [one for one, other in pairwise(ids) if other.startswith(one)] == []


def test_no_probability_is_shown_as_certain(moved):
    (tip,) = [layer["tip"] for layer in moved[1]["project"].values() if "prob_above" in layer["id"]]
    assert re.search(r": (&lt;0\.001|&gt;0\.999|0\.(?!000)\d{3})$", tip)


@pytest.mark.slow
@pytest.mark.parametrize("qgis_python", ["system"], indirect=True)
def test_the_table_and_the_tip_of_every_town_are_the_short_tables(qgis_python, data, cli, tmp_path):
    tables = [data / "register" / name for name in ("2208nsnen.xlsx", "2207nsjin.xlsx")]
    cli("run", *tables, "--lang", "ja", "-o", tmp_path / "japan.gpkg")
    found = inspect(qgis_python, tmp_path / "japan.gpkg", tmp_path)
    short = Answers([read_geopackage(tmp_path / "japan.gpkg")], Words("ja")).short()
    columns = dict(zip(short.attrs["names"], short, strict=True))
    first = ["name", "tfr", "tfr_lo", "tfr_hi", "against_nation", "against_region", "births", "caution"]
    fertility = found["dragged"]["fertility"]
    assert len(short) == 1741 and found["labels"]["title"] == "全国"
    for name, (heading, cells) in zip(first, fertility["table"], strict=False):
        expected = short[columns[name]]
        if expected.dtype == float:
            expected = expected.map(("{:.0f}" if name == "births" else "{:.2f}").format, na_action="ignore")
        expected = expected.fillna("").tolist()
        assert heading == columns[name]
        assert [re.sub("NULL|データなし|,", "", cell).strip() for cell in cells] == expected
        assert all(
            cell in tip.replace(",", "") for cell, tip in zip(expected, fertility["tips"], strict=True)
        )


@pytest.mark.parametrize(
    ("codes", "lang", "title", "is_upright"),
    [
        ("31", "en", "Tottori Prefecture", False),
        ("20", "ja", "長野県", True),
        ("13", "en", "Tokyo", False),
        ("31328", "en", "Chizu Town, Tottori Prefecture", False),
    ],
)
@pytest.mark.slow
def test_the_page_is_filled_and_names_its_place(qgis_python, tmp_path, codes, lang, title, is_upright):
    towns = geofert.read(invented(codes[:2]))
    towns = towns[towns.index.str.startswith(codes)].fertility.indirect_tfr()
    towns.fertility.to_geopackage(tmp_path / "part.gpkg", lang=lang, credit="企画課 & Co")
    found = inspect(qgis_python, tmp_path / "part.gpkg", tmp_path)
    assert found["labels"]["title"] == title
    assert found["labels"]["subtitle"] == found["shown"][-1]
    assert found["labels"]["credits"].startswith("企画課 & Co")
    width, height = found["page"]
    assert (width < height) == is_upright
    boxes = np.array([frame["box"] for frame in found["frames"]])
    size = boxes[:, 2:].max(axis=0) - boxes[:, :2].min(axis=0)
    assert max(size / [width, height]) > 0.68
    assert found["legend_box"][2] < width and found["legend_box"][3] < found["note_top"]


def test_the_layout_has_insets_and_a_legend_that_covers_them(qgis_python, tmp_path):
    shapes = [shapely.box(x, y, x + 1, y + 1) for x in range(150, 154) for y in range(-30, -27)]
    across_180 = shapely.MultiPolygon([shapely.box(179, 10, 180, 11), shapely.box(-180, 10, -179, 11)])
    areas = gpd.GeoDataFrame(
        {
            "code": [f"X{number}" for number in range(13)],
            "name": "<b>&[% 1 %]",
            "tfr": [1.4] * 6 + [1.6] * 6 + [2],
        },
        geometry=[*shapes, across_180],
        crs=4326,
    )
    areas.fertility.to_geopackage(tmp_path / "far.gpkg", classes="paper")
    found = inspect(qgis_python, tmp_path / "far.gpkg", tmp_path)
    main, inset = found["frames"]
    assert found["crs"].startswith("EPSG:")
    assert "equal-area" in main["crs_name"] and "180" in inset["crs_name"]
    assert inset["label"] == "<b>&[ % 1 %]"
    assert found["legend"] == BANDS[1:4]
    left, top, right, bottom = (round(side * 100 / 25.4) for side in inset["box"])
    drawn = imread(tmp_path / "layout.png")[top:bottom, left:right, :3]
    is_island = np.abs(drawn - to_rgb("#225ea8")).max(axis=2) < 0.01
    assert is_island.any(axis=0).sum() / is_island.any(axis=1).sum() == pytest.approx(2, abs=0.15)


def test_japanese_missing_and_awkward_names(qgis_python, tmp_path):
    towns = geofert.read(invented()[1:]).fertility.smooth().assign(name="<b>町 & [% 1 %]")
    towns.fertility.to_geopackage(tmp_path / "it's & 鳥取.gpkg", lang="ja", classes="paper")
    found = inspect(qgis_python, tmp_path / "it's & 鳥取.gpkg", tmp_path)
    assert found["dragged"]["fertility"]["legend"][3:5] == ["1.8以上", "データなし"]
    assert "&lt;b&gt;町 &amp; [% 1 %]" in found["dragged"]["fertility"]["tip"]
    assert all(layer["valid"] for layer in found["project"].values())
    assert pixels(tmp_path / "fertility.png", "#b3b3b3") > 10_000
    assert len(found["names"]) > 10 and all(name.startswith("<b>町") for name in found["names"])
