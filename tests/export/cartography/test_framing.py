"""Frames and insets, on invented countries and on real boundaries."""

from itertools import combinations

import geopandas as gpd
import numpy as np
import pyproj
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

from geofert import InputError
from geofert.export.cartography.framing import frame_map, opening_view
from geofert.japan import municipalities
from geofert.world.example import example


def block(west, south, columns=1, rows=1, side=1.0):
    corners = [(west + side * x, south + side * y) for x in range(columns) for y in range(rows)]
    return [shapely.box(x, y, x + side, y + side) for x, y in corners]


def country(**regions):
    rows = [(region, shape) for region, shapes in regions.items() for shape in shapes]
    areas = gpd.GeoDataFrame(rows, columns=["region", "geometry"], crs=4326)
    areas.index = [f"X{number}" for number in range(len(areas))]
    return areas.rename_axis("code").assign(name="Town " + areas.index, tfr=np.linspace(1, 2, len(areas)))


def on_page(frame, shapes):
    bounds, place = np.array(frame.bounds), np.array(frame.place)
    scale = place[2:] / (bounds[2:] - bounds[:2])
    return shapely.transform(shapes, lambda points: place[:2] + (points - bounds[:2]) * scale)


def checked(areas, japan=False):
    """A framing that shows every area undistorted, with nothing over the mainland."""
    framing = frame_map(areas, japan)
    main, *insets = framing.frames
    assert {code for frame in framing.frames for code in frame.areas} == set(
        areas.index[areas.count_coordinates() > 0]
    )
    for frame in framing.frames:
        west, south, east, north = frame.bounds
        left, bottom, width, height = frame.place
        assert (north - south) / (east - west) == pytest.approx(framing.aspect * height / width)
        assert min(left, bottom) >= 0 and max(left + width, bottom + height) <= 1 + 1e-9
        shapes = frame.project(areas.geometry[frame.areas])
        assert shapely.intersects(shapes, shapely.box(*frame.bounds)).all()
        if frame.scale_bar:
            assert frame.scale_bar.metres / frame.scale_bar.length == pytest.approx((east - west) / width)
        centre = pyproj.Proj(frame.crs)((west + east) / 2, (south + north) / 2, inverse=True)
        assert pyproj.Proj(frame.crs).get_factors(*centre).areal_scale == pytest.approx(1, abs=0.01)
    boxes = [on_page(inset, shapely.box(*inset.bounds)) for inset in insets]
    mainland = on_page(main, main.project(areas.geometry[main.areas]))
    assert not any(shapely.intersects(mainland, box).any() for box in boxes)
    assert not any(one.intersects(other) for one, other in combinations(boxes, 2))
    if main.scale_bar:
        left, bottom, length, _ = main.scale_bar
        with_text = shapely.box(left, bottom, left + max(length, 0.06), bottom + 0.02 / framing.aspect)
        assert not shapely.intersects([*mainland, *boxes], with_text).any()
    return framing


def labels(framing):
    return sorted(frame.label.replace("\n", " ") for frame in framing.frames[1:])


@pytest.fixture
def overseas():
    return country(Home=block(10, 45, 4, 3), Far=block(55, -21, side=0.5))


def test_a_remote_area_goes_to_an_inset_and_the_mainland_fills_the_page(overseas):
    main, inset = checked(overseas).frames
    assert (list(inset.areas), inset.label) == (["X12"], "Town X12")
    assert main.place[2] * main.place[3] > 0.75
    assert len(overseas.fertility.plot("tfr").axes) == 2
    assert labels(checked(overseas.drop(columns="name"))) == [""]
    assert labels(checked(overseas.to_crs(3857))) == ["Town X12"]


def test_a_territory_across_180_stays_whole():
    areas = country(Home=block(-120, 30, 9, 3, 5), Chain=block(176, 52, 4) + block(-180, 52, 6))
    main, inset = checked(areas).frames
    assert "Albers" in main.crs.name
    assert inset.label == "Chain"
    assert inset.land[2] - inset.land[0] < 800_000


def test_the_mainland_has_the_most_areas_not_the_most_land():
    areas = country(Home=block(8, 55, 6, 4, 0.5), Ice=block(-55, 62, side=15))
    assert labels(checked(areas)) == ["Town X24"]


def test_a_remote_part_of_an_area_is_not_lost(overseas):
    overseas.loc["X0", "geometry"] = shapely.MultiPolygon([overseas.geometry["X0"], *block(-53, 4, side=0.3)])
    assert labels(checked(overseas)) == ["Town X0 (part)", "Town X12"]


@pytest.mark.parametrize(
    "regions",
    [
        {"Home": block(0, 43, 8, 8), "Offshore": block(9, 41)},
        {"West": block(100, 1, 4, 5), "East": block(110, 1, 6, 3)},
        {"Cities": [block(x, y, side=0.1)[0] for x in range(0, 25, 5) for y in range(30, 55, 5)]},
        {"World": block(-180, -60, 12, 4, 30)},
        {"Arctic": block(-180, 70, 36, 1, 10)},
        {"Hamlet": block(5, 5, side=0.001)},
    ],
    ids=lambda regions: next(reversed(regions)),
)
def test_these_need_no_inset(regions):
    areas = country(**regions)
    framing = checked(areas)
    assert len(framing.frames) == 1
    crs, view = opening_view(areas, framing)
    assert crs.to_authority() and np.isfinite(view).all()


@pytest.mark.slow
@settings(max_examples=12)
@given(
    st.tuples(st.integers(1, 20), st.integers(1, 20)),
    st.lists(
        st.tuples(st.integers(-180, 170), st.integers(-70, 70), st.sampled_from([0.05, 1, 8])), max_size=14
    ),
)
def test_any_country_is_framed(shape, islands):
    far = [block(west, south, side=side)[0] for west, south, side in islands]
    checked(country(Home=block(10, 40, *shape, 0.5), Far=far))


@pytest.mark.parametrize(
    ("region", "insets"),
    [
        (None, ["Ogasawara", "Okinawa and Amami"]),
        ("13", ["Izu Islands", "Ogasawara"]),
        ("46", ["Amami and Tokara"]),
        ("47", ["Daito Islands", "Kumejima Town", "Kumejima Town (part)", "Sakishima Islands"]),
        ("01", []),
    ],
)
def test_japans_islands(region, insets):
    areas = municipalities() if region is None else municipalities().query("region == @region")
    assert labels(checked(areas, japan=True)) == insets


def test_the_scale_bar_keeps_well_off_the_real_examples_land():
    areas = example()
    framing = checked(areas)
    (main,) = framing.frames
    left, bottom, length, _ = main.scale_bar
    with_text = shapely.box(left, bottom, left + length, bottom + 0.02 / framing.aspect)
    assert shapely.distance(on_page(main, main.project(areas.geometry)), with_text).min() > 0.03


@pytest.mark.slow
def test_real_boundaries(data):
    def read(path, **options):
        return gpd.read_file(data / "abroad" / path, **options).set_crs(4326, allow_override=True)

    states = checked(read("usa/counties-10m.json", layer="states"))
    assert {"Alaska", "Hawaii"} < set(labels(states))
    nuts = read("eurostat/NUTS_RG_60M_2021_4326.geojson").query("LEVL_CODE == 3").set_index("NUTS_ID")
    mainland = set(checked(nuts).frames[0].areas)
    assert {"IS001", "CY000", "MT001"} < mainland
    assert not {"FRY10", "FRY30", "FRY40", "ES709", "PT200", "PT300", "NO0B2"} & mainland
    assert len(checked(read("england_wales/uk_lad23.geojson")).frames) == 1


def test_an_extent_is_shown_in_one_frame(overseas, cli):
    (frame,) = frame_map(overseas, False, extent=(10.2, 45.2, 11.8, 45.8)).frames
    assert list(frame.areas) == ["X0", "X3"]
    pacific = country(Chain=block(176, 52, 4) + block(-180, 52, 6))
    assert len(frame_map(pacific, False, extent=(178.5, 52, -178.5, 53)).frames[0].areas) == 4
    axes = Figure().subplots()
    overseas.fertility.plot("tfr", extent=(10, 45, 12, 46), ax=axes)
    assert (axes.get_xlim(), axes.get_ylim()) == ((10, 12), (45, 46))

    overseas.fertility.to_geopackage("out.gpkg")
    cli("map", "out.gpkg", "-o", "part.png", "--extent", "-1,44,12,47")
    for extent, message in {
        "10,45,12": "not west, south, east and north",
        "10,47,12,45": "not west, south, east and north",
        "nan,45,12,47": "not west, south, east and north",
        "Paris": "not four numbers",
        "45,10,47,12": "No area lies in the extent",
    }.items():
        assert message in cli("map", "out.gpkg", "-o", "bad.png", "--extent", extent, code=2).err
    with pytest.raises(InputError, match="no CRS"):
        frame_map(overseas.set_crs(None, allow_override=True), False, extent=(10, 45, 12, 46))
