"""Classes from the data, the areas' names, and the Northern Territories."""

from itertools import combinations
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest
import shapely
from layouts import invented
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

import geofert
from geofert import InputError
from geofert.export.cartography.classes import even_breaks
from geofert.export.cartography.scenery import islands_beside
from geofert.export.cartography.themes import NO_DATA_COLOUR, theme
from geofert.export.contents import Contents
from geofert.export.plotting.maps import AreaName
from geofert.export.words import Words
from geofert.japan import municipalities
from geofert.japan.boundaries import northern_territories
from geofert.messages.journal import Journal
from geofert.simulation import grid, simulate
from geofert.workflow.archive import current_contents
from geofert.workflow.layers import contents_of

PAPER = ["Under 1.3", "1.3 to under 1.5", "1.5 to under 1.8", "1.8 or more"]


def legend(figure):
    return [text.get_text() for text in figure.axes[0].get_legend().texts]


def names(figure):
    return [name.get_text().replace("\n", " ") for name in figure.findobj(AreaName)]


def with_tfr(areas):
    return areas.assign(tfr=np.linspace(1, 2, len(areas)))


@pytest.mark.parametrize(("mean", "spread"), [(0.8, 0.1), (1.3, 0.2), (1.9, 0.3), (5, 1.2)])
def test_seven_round_classes_spread_any_level_of_fertility(mean, spread):
    values = np.random.default_rng(0).normal(mean, spread, 2000)
    breaks = np.array(even_breaks([values]))
    assert len(breaks) == 6
    assert np.allclose(breaks * 20, np.round(breaks * 20)) and np.allclose(np.diff(breaks, 2), 0)
    assert np.bincount(np.digitize(values, breaks)).max() < 0.3 * len(values)


def test_classes_of_few_or_wild_values():
    assert even_breaks([np.array([np.nan])]) == even_breaks([np.array([1.4, 1.4])]) == []
    assert max(even_breaks([np.r_[np.linspace(1, 1.7, 50), np.inf, 1e9]])) < 1.7
    town = pd.DataFrame({"tfr": [1.4]})
    assert [shade.label for shade in theme(town, "tfr", Words(), japan=True).shades] == PAPER


def test_all_tfrs_and_years_share_their_classes():
    panel = simulate(grid(60), years=(2020, 2021), seed=1)
    panel["births"] = (panel["births"] * np.where(panel["year"] == 2020, 1.3, 1)).round()
    contents = contents_of(panel.fertility.indirect_tfr("japan").fertility.clip())
    scales = [
        contents.in_year(year).theme("fertility", column, Words()).shades
        for year in (2020, 2021)
        for column in ("tfr_indirect", "tfr_clipped")
    ]
    assert all(scale == scales[0] for scale in scales)
    of_latest_alone = theme(contents.layers["fertility"], "tfr_indirect", Words(), japan=False).shades
    assert scales[0][-1].low > of_latest_alone[-1].low


def test_the_maps_of_moran_take_the_papers_bands(cli):
    invented().to_csv("towns.csv")
    cli("moran", "towns.csv", "-o", "paper.gpkg", "--classes", "paper", "--permutations", "9")
    styles = "".join(pyogrio.read_dataframe("paper.gpkg", layer="layer_styles")["styleQML"])
    assert all(f'label="{label}"' in styles for label in PAPER)


def test_a_file_keeps_the_papers_bands(cli):
    invented().to_csv("towns.csv")
    cli("estimate", "tfr_indirect", "towns.csv", "-o", "paper.gpkg", "--classes", "paper")
    style = pyogrio.read_dataframe("paper.gpkg", layer="layer_styles")["styleQML"][0]
    assert all(f'label="{label}"' in style for label in PAPER)
    for flags, is_paper in {(): True, ("--classes", "data"): False}.items():
        cli("map", "paper.gpkg", "-o", "map.svg", "--overwrite", "--no-names", *flags)
        assert (PAPER[2] in Path("map.svg").read_text(encoding="utf-8")) == is_paper
    assert (
        "paper"
        in cli("estimate", "tfr_indirect", "towns.csv", "-o", "bad.gpkg", "--classes", "jenks", code=2).err
    )
    with pytest.raises(InputError, match="jenks"):
        with_tfr(grid(4)).fertility.plot(classes="jenks")


@pytest.mark.parametrize(
    ("lang", "some"), [("ja", {"京丹後市", "大山崎町"}), ("en", {"Kyotango", "Oyamazaki"})]
)
def test_a_prefecture_names_every_town_without_overlaps(lang, some):
    kyoto = with_tfr(municipalities().query("region == '26'"))
    figure = kyoto.fertility.plot(lang=lang)
    assert len(names(figure)) == len(kyoto) and some < set(names(figure))
    figure.set_dpi(300)
    renderer = FigureCanvasAgg(figure).get_renderer()
    boxes = [name.get_window_extent(renderer) for name in figure.findobj(AreaName)]
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))


def test_names_lie_on_their_own_areas_and_stay_text():
    areas = with_tfr(grid(9)).assign(name=[f"$町 <{number}>$" for number in range(8)] + [None])
    axes = Figure().subplots()
    areas.fertility.plot(ax=axes)
    shapes = areas.set_index("name").geometry
    assert len(axes.findobj(AreaName)) == 8
    for name in axes.findobj(AreaName):
        place = (name.get_transform() - axes.transData).transform(name.get_position())
        assert shapes[name.get_text()].contains(shapely.Point(place))
    assert names(areas.fertility.plot(names=False)) == []


def test_a_crowded_map_has_no_names_until_an_extent_makes_room():
    areas = with_tfr(grid(225)).assign(name="Town").to_crs(4326)
    assert names(areas.fertility.plot()) == []
    assert "Town" in names(areas.fertility.plot(extent=areas.iloc[:2].total_bounds))


@pytest.fixture(scope="module")
def hokkaido():
    """Only the towns that tell a map of Hokkaido from any other, so that it is quick to draw."""
    return with_tfr(municipalities().loc[["01100", "01202", "01214", "01223"]])


def test_which_maps_have_the_northern_territories(hokkaido):
    islands = northern_territories()
    assert islands.is_valid.all() and not municipalities().intersects(islands.union_all()).any()
    assert islands_beside(municipalities().to_crs(6677))["name"].tolist() == ["北方領土"]
    assert islands_beside(hokkaido.loc[["01223"]]) is None
    assert islands_beside(municipalities().query("region != '01'")) is None
    assert islands_beside(gpd.GeoDataFrame(pd.concat([hokkaido, islands]))) is None


def test_the_northern_territories_are_drawn_as_no_data(hokkaido):
    for is_drawn in (True, False):
        figure = hokkaido.fertility.plot(northern_territories=is_drawn)
        fills = [
            to_hex(colour)
            for shapes in figure.axes[0].collections
            for colour in shapes.get_facecolors()[: len(shapes.get_paths())]
        ]
        assert (NO_DATA_COLOUR in fills) == ("No data" in legend(figure)) == is_drawn
        uncredited = Contents({"fertility": hokkaido}, Journal(), japan=True).drawn_with(None, is_drawn)
        assert ("Meteorological Agency" in "".join(uncredited.credits(Words()))) == is_drawn


@pytest.mark.slow
def test_the_northern_territories_are_no_result(cli):
    invented("01").loc[["01100", "01202", "01214", "01223"]].to_csv("towns.csv")
    cli("estimate", "tfr_indirect", "towns.csv", "-o", "with.gpkg")
    cli("estimate", "tfr_indirect", "towns.csv", "-o", "without.gpkg", "--no-northern-territories")
    drawn, plain = geofert.read_geopackage("with.gpkg"), geofert.read_geopackage("without.gpkg")
    assert set(drawn.layers) - set(plain.layers) == {"northern_territories"}
    pd.testing.assert_frame_equal(drawn.layers["fertility"], plain.layers["fertility"])
    assert drawn.frame.index.equals(plain.frame.index)
    assert geofert.read("with.gpkg").index.equals(plain.frame.index)
    assert list(current_contents(Path("with.gpkg")).layers) == list(
        current_contents(Path("without.gpkg")).layers
    )
    assert current_contents(Path("without.gpkg")).northern_territories() is None
