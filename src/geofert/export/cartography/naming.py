"""The areas' names on a picture: which of them fit, and where. Lengths are in points."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely

from geofert.messages.typesetting import letters as letters  # maps measure their names with it

MOST_NAMED = 200  # areas on one map
JAPANESE_KINDS = " (City|Town|Village|Ward)$"
_SIZES = (7.0, 6.0, 5.0)  # of type, in the order in which they are tried
_LEAST_SHARE = 0.75  # with fewer names than this, those shown would look like a choice
_MOST_BESIDE = 0.15  # of the names; more leaders than this call for smaller type
_LINE, _PADDING = 1.15, 0.7  # a line's height in ems, and the points around a name
_MOST_OUTSIDE = 0.65  # of a name's box; beyond that a line must show whose name it is
_GRID = 9  # places tried for a name, along each side of its area
_LEADER_LENGTHS = (7, 11, 16, 22, 30, 40)
_FURTHEST_ON_LAND = 18  # further off, a name would be read as that of the area under it
_DIRECTIONS = np.exp(2j * np.pi * np.arange(16) / 16)  # of a leader, as complex numbers


class Name(NamedTuple):
    """The ``text`` of the area in this ``row``. If it lies outside, a ``leader`` runs from the area to it."""

    row: int
    text: str
    size: float
    box: shapely.Polygon
    leader: shapely.LineString | None = None


def first_names(areas: pd.DataFrame, columns: list[str]) -> pd.Series:
    """The first of these columns, by position. A number is a code, not a name."""
    column = next((name for name in columns if name in areas), None)
    names = pd.Series(areas[column].to_numpy(object) if column else None, range(len(areas)), object)
    return names.where(names.map(lambda name: isinstance(name, str) and any(map(str.isalpha, name))))


def name_columns(areas: pd.DataFrame, lang: str) -> list[str]:
    """The columns with the areas' names, the one in this language first."""
    return [name for name in (["name_en", "name"] if lang == "en" else ["name"]) if name in areas]


def area_names(areas: pd.DataFrame, japan: bool, lang: str) -> pd.DataFrame:
    """By position: the ``full`` name, missing where there is none, a ``short`` one, and ``is_major``."""
    full = first_names(areas, [])
    for column in name_columns(areas, lang):
        full = full.where(full.notna(), first_names(areas, [column]))
    full = full.astype("string").str.replace(r"\s+", " ", regex=True).str.strip()
    short = full.str.replace(JAPANESE_KINDS, "", regex=True) if japan else full
    people = pd.to_numeric(areas.get("population", pd.Series(np.nan, areas.index)), errors="coerce")
    is_major = (people > people.quantile(0.9)).to_numpy(bool, na_value=False)
    return pd.DataFrame({"full": full, "short": short, "is_major": is_major})


def _unless_alike(short: pd.Series, full: pd.Series) -> pd.Series:
    """Kushiro City is Kushiro, unless Kushiro Town is on the map too."""
    return short.where(~short.duplicated(keep=False), full)


def place_names(
    shapes: np.ndarray, names: pd.DataFrame, room: np.ndarray, obstacles: Sequence[shapely.Geometry] = ()
) -> tuple[list[Name], int]:
    """Names that overlap neither each other nor an obstacle, and how many others found no room.

    If too few of them fit, the map has no names, and none counts as left out.
    Each area has a shape, which is None if it is not shown, and a box of ``room`` that its name must stay in.
    """
    shown = names[~shapely.is_missing(shapes) & names["full"].notna()]
    if not 0 < len(shown) <= MOST_NAMED:
        return [], 0
    # Readers look for the cities first. Of the rest, the smallest have the fewest places to choose from.
    shown = shown.iloc[np.lexsort((shapely.area(shapes[shown.index]), ~shown["is_major"]))]
    texts = _unless_alike(shown["short"], shown["full"])
    areas = [_Area(row, texts[row], shapes[row], _spots(shapes[row]), room[row]) for row in shown.index]
    for size in _SIZES:
        placed, left = _inside(areas, size, obstacles)
        if len(left) <= _MOST_BESIDE * len(areas):
            break
    else:  # a crowded Japanese map drops 市, 町 and 村
        short = _unless_alike(texts.str.replace("^(..+)[市町村]$", r"\1", regex=True), texts)
        areas = [area._replace(text=short[area.row]) for area in areas]
        placed, left = _inside(areas, size, obstacles)
    land = shapely.STRtree(shapes)
    middles = [shapely.Point(area.spots[0]) for area in areas]
    for area in left:
        taken = [*obstacles, *(name.box for name in placed), *(name.leader for name in placed)]
        if name := _beside(area, size, taken, middles, land):
            placed.append(name)
    if len(placed) < _LEAST_SHARE * len(areas):
        return [], 0
    return sorted(placed, key=lambda name: name.row), len(areas) - len(placed)


def main_parts(shapes: np.ndarray, box: Sequence[float]) -> np.ndarray:
    """Each shape's largest piece within a box, or None. All are None if it holds too many to be named."""
    pieces = np.full(len(shapes), None, object)
    rows = np.flatnonzero(shapely.intersects(shapely.envelope(shapes), shapely.box(*box)))
    for row in rows if len(rows) <= MOST_NAMED else []:
        whole = shapely.make_valid(shapes[row], method="structure", keep_collapsed=False)
        parts = shapely.get_parts(shapely.intersection(whole, shapely.box(*box)))
        if shapely.area(parts).sum() > 0:
            pieces[row] = parts[shapely.area(parts).argmax()]
    return pieces


class _Area(NamedTuple):
    row: int
    text: str
    shape: shapely.Polygon
    spots: np.ndarray
    room: shapely.Polygon


def _spots(shape: shapely.Polygon) -> np.ndarray:
    """Points in a shape, starting from its centre, or else from where it is widest."""
    radius = shapely.maximum_inscribed_circle(shape)
    centre = shape.centroid
    is_round = shape.contains(centre) and shape.boundary.distance(centre) > 0.7 * radius.length
    middle = shapely.get_coordinates(centre if is_round else radius)[0]
    west, south, east, north = shape.bounds
    across, up = np.meshgrid(np.linspace(west, east, _GRID), np.linspace(south, north, _GRID))
    grid = np.c_[across.ravel(), up.ravel()]
    grid = grid[shapely.contains_xy(shape, grid)]
    return np.r_[[middle], grid[np.argsort(np.linalg.norm(grid - middle, axis=1), kind="stable")]]


def _forms(text: str) -> list[str]:
    """On one line and, if it has a space, on two of about the same length."""
    spaces = [place for place, letter in enumerate(text) if letter == " "]
    if not spaces:
        return [text]
    cut = min(spaces, key=lambda place: abs(place - len(text) / 2))
    return [text, f"{text[:cut]}\n{text[cut + 1 :]}"]


def _half_size(text: str, size: float) -> np.ndarray:
    from geofert.export.cartography.fonts import width_in_ems  # matplotlib, which a GeoPackage does not need

    lines = text.split("\n")
    width = max(sum(map(width_in_ems, line)) for line in lines)
    return np.array([width, _LINE * len(lines)]) * size / 2 + _PADDING


def _boxes(centres: np.ndarray, half: np.ndarray) -> np.ndarray:
    return shapely.box(*(centres - half).T, *(centres + half).T)


def _are_clear(shapes: np.ndarray, taken: Sequence[shapely.Geometry | None]) -> np.ndarray:
    is_clear = np.ones(len(shapes), bool)
    is_clear[shapely.STRtree(taken).query(shapes, predicate="intersects")[0]] = False
    return is_clear


def _inside(
    areas: Sequence[_Area], size: float, obstacles: Sequence[shapely.Geometry]
) -> tuple[list[Name], list[_Area]]:
    """The names that can lie on their own areas, and the areas that are left."""
    placed: list[Name] = []
    left: list[_Area] = []
    for area in areas:
        taken = [*obstacles, *(name.box for name in placed), *(shapely.Point(one.spots[0]) for one in left)]
        choices = []
        for text in _forms(area.text):
            boxes = _boxes(area.spots, _half_size(text, size))
            boxes = boxes[shapely.contains(area.room, boxes) & _are_clear(boxes, taken)]
            outside = 1 - shapely.area(shapely.intersection(boxes, area.shape)) / shapely.area(boxes)
            choices += [(share, text, box) for share, box in zip(outside, boxes, strict=True)]
        # In tenths, so that a place near the middle wins over one that is barely better.
        outside, text, box = min(choices, key=lambda choice: round(choice[0], 1), default=(1, "", None))
        if outside <= _MOST_OUTSIDE:
            placed.append(Name(area.row, text, size, box))
        else:
            left.append(area)
    return placed, left


def _beside(area: _Area, size: float, taken: list, middles: list, land: shapely.STRtree) -> Name | None:
    """The name at the end of a short line, in the sea if that is near.

    Neither may touch what is ``taken``, and the name may not hide any of the areas' ``middles``.
    """
    half = _half_size(area.text, size)
    steps = np.outer(_LEADER_LENGTHS, _DIRECTIONS).ravel()
    steps = np.c_[steps.real, steps.imag]
    ends = area.spots[0] + steps
    # The line meets the box on the side that faces the area.
    boxes = _boxes(ends + half * steps / np.abs(steps).max(axis=1, keepdims=True), half)
    leaders = shapely.linestrings(np.stack([np.broadcast_to(area.spots[0], ends.shape), ends], axis=1))
    is_free = shapely.contains(area.room, boxes) & _are_clear(boxes, taken + middles)
    is_free &= _are_clear(leaders, taken)
    is_on_land = np.isin(np.arange(len(boxes)), land.query(boxes, predicate="intersects")[0])
    is_free &= ~is_on_land | (shapely.length(leaders) < _FURTHEST_ON_LAND)
    if not is_free.any():
        return None
    costs = shapely.length(leaders) + _FURTHEST_ON_LAND * is_on_land
    best = np.where(is_free, costs, np.inf).argmin()
    return Name(area.row, area.text, size, boxes[best], leaders[best])
