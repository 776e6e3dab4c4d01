"""The bundled map with its designated cities divided into wards, from the user's file of their shapes.

Only the lines between wards are taken from that file. Each city keeps its bundled outline, so that its wards
touch its neighbours, and one prefecture's small file leaves the rest of Japan in the fit.
"""

from collections.abc import Sequence
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geofert.japan.boundaries import municipality_names
from geofert.japan.codes import CITY_OF_WARD, five_digit_codes
from geofert.japan.wards import lacking_wards, wards, where_to_get
from geofert.messages import InputError, Message, journal, listing
from geofert.readers.areas.shape_files import read_shapes
from geofert.readers.files.grid import code_text
from geofert.readers.files.locations import readable_name
from geofert.readers.options import ReadOptions
from geofert.readers.sheets.extracts import Extract

_STEP = 0.002  # degrees, or 200 m: about as fine as the bundled shapes
_JITTER = 1e-5  # degrees, or a metre
_COVERED = 0.8  # of a city's outline; its wards in MLIT's files cover over 0.9


def with_wards(areas: gpd.GeoDataFrame, path: Path, extracts: Sequence[Extract]) -> gpd.GeoDataFrame:
    """The map with each city divided whose wards are in the file and in the tables."""
    source = readable_name(path)
    shapes = _ward_shapes(path)
    by_city = dict(list(shapes.groupby(shapes.index.map(CITY_OF_WARD))))
    undivided = _given_whole(extracts, set(by_city))
    if set(by_city) == set(undivided):
        raise InputError(
            "{source} has no rows for the wards of {cities}. "
            "Give tables that have them, or leave out --wards.",
            source=next(iter(undivided.values())),
            cities=_names(undivided),
        )
    if undivided:
        journal.warn(
            "{source} has no rows for the wards of {cities}, so they are not divided.",
            source=listing(dict.fromkeys(undivided.values())),
            cities=_names(undivided),
        )
    cities = [city for city in by_city if city not in undivided]
    divided = [_divided(areas.loc[[city]], by_city[city], source) for city in cities]
    journal.note("{source}: divided {cities} into wards.", source=source, cities=_names(cities))
    journal.credit(_credit(source))
    return pd.concat([areas.drop(index=cities), *divided]).sort_index()


def _names(cities: Sequence[str] | dict[str, str]) -> Message:
    return listing(municipality_names()[city] for city in cities)


def _credit(source: str) -> Message:
    if source.upper().startswith("N03"):
        return Message(
            "Wards: made from National Land Numerical Information (administrative areas), MLIT; generalised"
        )
    return Message("Wards: made from {name}; generalised", name=source)


def _ward_shapes(path: Path) -> gpd.GeoSeries:
    """The file's wards in degrees, by code. There may be a row for each island."""
    layer = read_shapes(path, ReadOptions(), list(wards()))
    layer = layer[layer.geometry.notna()]
    codes = pd.Series("", layer.index)
    for _, column in layer.select_dtypes(exclude="geometry").items():
        found = column.astype(object).fillna("").map(code_text).map(_ward_code)
        codes = found if (found != "").sum() > (codes != "").sum() else codes
    if (codes == "").all():
        raise InputError(
            "{source} has no wards of designated cities. {remedy} "
            "That file is Kanagawa's: for another prefecture, put its code in place of 14.",
            source=readable_name(path),
            remedy=where_to_get(["14"]),
        )
    shapes = layer.geometry.set_axis(codes)[(codes != "").to_numpy()]
    return (shapes.to_crs(4326) if shapes.crs else shapes.set_crs(4326)).make_valid()


def _ward_code(text: str) -> str:
    """A ward's five digits, from those or from six with the check digit; else empty."""
    spellings = (text.zfill(5), text[:5] if len(text) == 6 else "")
    return next((code for code in spellings if code in wards()), "")


def _given_whole(extracts: Sequence[Extract], cities: set[str]) -> dict[str, str]:
    """The cities of which some table has no wards, as before a city had any, with that table's name."""
    whole: dict[str, str] = {}
    for one in extracts:
        filled = one.frame[one.frame.select_dtypes("number").notna().any(axis=1)]
        codes = set(five_digit_codes(filled["code"].tolist(), one.source).values())
        undivided = (codes & cities) - {CITY_OF_WARD.get(code) for code in codes}
        whole |= dict.fromkeys(sorted(undivided), one.source)
    return whole


def _divided(city: gpd.GeoDataFrame, shapes: gpd.GeoSeries, source: str) -> gpd.GeoDataFrame:
    """Each point of the city goes to the nearest ward, so there are no gaps or overlaps."""
    outline, (code,) = city.geometry.iloc[0], city.index
    whole = {ward: parts.union_all() for ward, parts in shapes.groupby(level=0)}
    # Drawn back from their borders, so that a border falls halfway between two wards' points.
    cores = shapely.buffer(shapely.simplify(list(whole.values()), _STEP / 4), -_STEP, quad_segs=2)
    lacking = lacking_wards(code, [ward for ward, core in zip(whole, cores, strict=True) if core.area])
    covered = shapely.area(shapely.intersection(list(whole.values()), outline)).sum() / outline.area
    if lacking or covered < _COVERED:
        raise InputError(
            "The wards in {source} do not make up {city}. {remedy}",
            source=source,
            city=_names([code]),
            remedy=where_to_get([code]),
        )
    edges = shapely.extract_unique_points(shapely.segmentize(cores, _STEP))
    points, owners = shapely.get_coordinates(edges, return_index=True)
    # Points in a row, or on one circle, give cells that are invalid by a rounding error.
    points += np.random.default_rng(0).uniform(-_JITTER, _JITTER, points.shape)
    cells = shapely.get_parts(
        shapely.voronoi_polygons(shapely.multipoints(points), extend_to=outline, ordered=True)
    )
    regions = [shapely.union_all(cells[owners == place]) for place in range(len(whole))]
    rows = pd.DataFrame(city).drop(columns="geometry").iloc[[0] * len(whole)]
    rows = rows.set_axis(pd.Index(list(whole), name="code"))
    rows[["name", "name_en"]] = [wards()[ward] for ward in whole]
    return gpd.GeoDataFrame(rows, geometry=shapely.intersection(regions, outline), crs=city.crs)
