"""The areas' names on a picture: which of them fit, and where. Lengths are in points."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely

from geofert.export.cartography.territories import first_names

MOST_NAMED = 200  # areas on one map
JAPANESE_KINDS = " (City|Town|Village|Ward)$"
_SIZES = (7.0, 6.0, 5.0)
_LEAST_SHARE = 0.75  # with fewer names than this, those shown would look like a choice
_MOST_BESIDE = 0.15  # of the names; more leaders than this call for smaller type
_LINE, _PADDING = 1.15, 0.7  # ems, points
_MOST_OUTSIDE = 0.65  # of a name's box; beyond that a line must show whose name it is
_GRID = 9
_REACHES = (7, 11, 16, 22, 30, 40)
_FURTHEST_ON_LAND = 18  # further off, a name would be read as that of the area under it
_DIRECTIONS = np.exp(2j * np.pi * np.arange(16) / 16)


class Name(NamedTuple):
    """The ``text`` of the area in this ``row``. If it lies outside, a ``leader`` runs from the area to it."""

    row: int
    text: str
    size: float
    box: shapely.Polygon
    leader: shapely.LineString | None = None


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
) -> list[Name]:
    """Names that overlap neither each other nor an obstacle; none if too few of them fit.

    Each area has a shape, which is None if it is not shown, and a box of ``room`` that its name must stay in.
    """
    shown = names[~shapely.is_missing(shapes) & names["full"].notna()]
    if not 0 < len(shown) <= MOST_NAMED:
        return []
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
    for area in left:
        name = _beside(area, size, placed, obstacles, land, areas)
        placed += [name] if name else []
    return sorted(placed, key=lambda name: name.row) if len(placed) >= _LEAST_SHARE * len(areas) else []


def main_parts(shapes: np.ndarray, box: Sequence[float]) -> np.ndarray:
    """Each shape's largest piece within a box, or None."""
    pieces = np.full(len(shapes), None, object)
    for row in np.flatnonzero(shapely.intersects(shapely.envelope(shapes), shapely.box(*box))):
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
    is_round = (
        shape.contains(shape.centroid) and shape.boundary.distance(shape.centroid) > 0.7 * radius.length
    )
    middle = shapely.get_coordinates(shape.centroid if is_round else radius)[0]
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
    return np.array([max(map(width_in_ems, lines)), _LINE * len(lines)]) * size / 2 + _PADDING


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
        taken = [*obstacles, *(name.box for name in placed), *(_middle(other) for other in left)]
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


def _middle(area: _Area) -> shapely.Point:
    return shapely.Point(area.spots[0])


def _beside(
    area: _Area,
    size: float,
    placed: Sequence[Name],
    obstacles: Sequence[shapely.Geometry],
    land: shapely.STRtree,
    areas: Sequence[_Area],
) -> Name | None:
    """The name at the end of a short line, in the sea if that is near."""
    half = _half_size(area.text, size)
    steps = np.outer(_REACHES, _DIRECTIONS).ravel()
    steps = np.c_[steps.real, steps.imag]
    ends = area.spots[0] + steps
    # The line meets the box on the side that faces the area.
    boxes = _boxes(ends + half * steps / np.abs(steps).max(axis=1, keepdims=True), half)
    leaders = shapely.linestrings(np.stack([np.broadcast_to(area.spots[0], ends.shape), ends], axis=1))
    taken = [*obstacles, *(name.box for name in placed), *(name.leader for name in placed)]
    middles = [_middle(other) for other in areas]
    is_free = shapely.contains(area.room, boxes) & _are_clear(boxes, taken + middles)
    is_free &= _are_clear(leaders, taken)
    is_on_land = np.isin(np.arange(len(boxes)), land.query(boxes, predicate="intersects")[0])
    is_free &= ~is_on_land | (shapely.length(leaders) < _FURTHEST_ON_LAND)
    if not is_free.any():
        return None
    costs = shapely.length(leaders) + _FURTHEST_ON_LAND * is_on_land
    best = np.where(is_free, costs, np.inf).argmin()
    return Name(area.row, area.text, size, boxes[best], leaders[best])
