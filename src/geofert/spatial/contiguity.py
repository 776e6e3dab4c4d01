"""Who neighbours whom: contiguity or nearest centres, with islands linked.

Two areas neighbour each other if they share a point (queen) or an edge (rook), or if one is among the other's
k nearest centroids. Gaps left by simplifying the shapes are bridged. An area that touches none is then linked
to the nearest, from shore to shore.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from geofert.messages import InputError, Message, listing, require_choice, term
from geofert.spatial.distance import in_metres, nearest_areas, nearest_centres, spans_the_map
from geofert.spatial.links import Links, degrees, from_pairs
from geofert.table.alignment import area_ids, by_area, positions_among
from geofert.table.results import Result, Summary

if TYPE_CHECKING:
    from libpysal.graph import Graph

# Simplifying each shape on its own leaves gaps of about this share of an area's width.
_SLIVER = 0.001
# With fewer near misses than this per shared border, a file is clean and they are true gaps at corners.
_CLEAN_SHARE = 0.005


@dataclass(frozen=True, repr=False)
class Neighbours(Result):
    """Who neighbours whom, in the order in which the areas were given.

    Attributes
    ----------
    graph : libpysal.graph.Graph
        Row-standardized, with every link both ways.
    frame : pandas.DataFrame
        Each area's number of ``neighbours`` and its connected ``component``; for an island, the area
        that it is ``linked_to`` and the distance ``link_km``.
    rule : str
        Such as "queen" or "6 nearest".
    """

    graph: Graph
    frame: pd.DataFrame
    rule: str

    def summary(self) -> Summary:
        """A short report of the links and islands.

        Returns
        -------
        str
        """
        return Summary(in_words(self.frame, self.rule))


class Found(NamedTuple):
    """:class:`Neighbours` before a Graph is made of the links."""

    links: Links
    frame: pd.DataFrame
    rule: str


def in_words(frame: pd.DataFrame, rule: str) -> str:
    """The links and islands in a frame of :class:`Neighbours`."""
    linked = frame["linked_to"].dropna()
    alone = frame.index[frame["neighbours"] == 0]
    text = Message(
        "Neighbours ({rule}): {areas:,} areas with {mean:.1f} each on average; connected groups: {groups:,}.",
        rule=rule,
        areas=len(frame),
        mean=frame["neighbours"].mean(),
        groups=frame["component"].nunique(),
    )
    if len(linked):
        links = listing((f"{island}–{nearest}" for island, nearest in linked.items()), 4)
        text += Message(" Islands linked to their nearest area: {n:,} ({links}).", n=len(linked), links=links)
    if len(alone):
        text += Message(" Without neighbours: {n:,} ({areas}).", n=len(alone), areas=listing(alone, 4))
    return text


@dataclass(repr=False)
class Neighbourhood:
    """A rule applied to a set of shapes. :meth:`among` gives the neighbours of any subset of them.

    Attributes
    ----------
    areas : geopandas.GeoDataFrame or geopandas.GeoSeries
        One shape for each id.
    contiguity, nearest, tolerance, islands
        The rule, as in :func:`neighbours`.

    Examples
    --------
    >>> from geofert.simulation import grid
    >>> Neighbourhood(grid(9), "rook")
    Neighbourhood(9 areas, rook, islands='nearest')
    """

    areas: gpd.GeoDataFrame | gpd.GeoSeries
    contiguity: str = "queen"
    nearest: int | None = None
    tolerance: float | None = None
    islands: str = "nearest"

    def __post_init__(self) -> None:
        require_choice("contiguity", self.contiguity, ("queen", "rook"))
        require_choice("islands", self.islands, ("nearest", "drop"))
        if not isinstance(self.areas, gpd.GeoDataFrame | gpd.GeoSeries):
            raise InputError("This step needs shapes. Give a GeoDataFrame, or boundaries for the table.")
        if self.tolerance is not None and not self.tolerance >= 0:
            raise InputError("The gap tolerance is negative. Give a distance in metres.")
        if self.nearest is not None and (self.tolerance is not None or self.contiguity != "queen"):
            raise InputError(
                "The nearest areas take the place of contiguity and its tolerance. Give only one."
            )
        by_area(pd.DataFrame(index=self.areas.index))  # refuses repeated ids and several years

    def __setattr__(self, name: str, value: object) -> None:
        """A changed rule forgets the links that the old one found."""
        for cached in ("_shapes", "_touching", "_found"):
            vars(self).pop(cached, None)
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        tolerance = "" if self.tolerance is None else f", tolerance={self.tolerance:g}"
        return f"Neighbourhood({len(self.areas):,} areas, {self._rule}{tolerance}, islands={self.islands!r})"

    @property
    def _rule(self) -> str:
        return Message("{nearest} nearest", nearest=self.nearest) if self.nearest else term(self.contiguity)

    @cached_property
    def _found(self) -> list[Found]:
        return []

    @cached_property
    def _shapes(self) -> gpd.GeoSeries:
        geometry = by_area(self.areas.geometry)
        is_absent = shapely.is_missing(geometry.array) | geometry.is_empty
        return geometry[~is_absent].sort_index()

    @cached_property
    def _touching(self) -> sparse.csr_array:
        shapes = self._shapes.to_numpy()
        has_no_surface = shapely.get_dimensions(shapes) < 2
        if has_no_surface.any():
            raise InputError(
                "Points and lines share no borders: {areas}. Give polygons, or link each to its k nearest "
                "with neighbours(areas, nearest=k) or --nearest.",
                areas=listing(self._shapes.index[has_no_surface], 4),
            )
        if self.tolerance:
            # This plane has no cut at the 180° meridian.
            shapes = in_metres(self._shapes)
        first, second = self._touching_pairs(shapes, self._gap(shapes))
        if not self.tolerance and spans_the_map(self._shapes):
            eastern, western = self._pairs_across_the_cut()
            first, second = np.r_[first, eastern], np.r_[second, western]
        return from_pairs(first, second, len(shapes))

    def _gap(self, shapes: np.ndarray) -> float:
        """The widest gap that counts as touching, in the shapes' units."""
        if self.tolerance is not None:
            return self.tolerance
        return _SLIVER * float(np.median(np.sqrt(shapely.area(shapes))))

    def _touching_pairs(self, shapes: np.ndarray, gap: float) -> tuple[np.ndarray, np.ndarray]:
        """Pairs of positions, the lower first."""
        first, second, meets, near = _close_pairs(shapes, gap)
        if self.contiguity == "rook":
            meets[meets] = ~_meet_at_points(shapes[first[meets]], shapes[second[meets]])
        is_clean = self.tolerance is None and near.sum() < _CLEAN_SHARE * meets.sum()
        if self.contiguity == "rook" or is_clean:
            near[near] = _run_alongside(shapes[first[near]], shapes[second[near]], gap)
        touches = meets | near
        return first[touches], second[touches]

    def _pairs_across_the_cut(self) -> tuple[np.ndarray, np.ndarray]:
        """Pairs that touch once the map's western edge is moved once round the globe, to its eastern."""
        # Rounding to a tenth of a millimetre undoes the error of projecting back.
        shapes = shapely.transform(self._shapes.to_crs(4326).to_numpy(), lambda points: points.round(9))
        gap = self._gap(shapes)
        west, _, east, _ = shapely.bounds(shapes).T
        eastern = np.flatnonzero(east + gap >= west.min() + 360)
        western = np.flatnonzero(west - gap <= east.max() - 360)
        moved = shapely.transform(shapes[western], lambda points: points + np.array([360, 0]))
        first, second = self._touching_pairs(np.r_[shapes[eastern], moved], gap)
        area = np.r_[eastern, western]
        is_across = (first < len(eastern)) & (second >= len(eastern))
        # An area that the cut divides meets itself.
        is_link = is_across & (area[first] != area[second])
        return area[first[is_link]], area[second[is_link]]

    def among(self, codes: pd.Index | Iterable[object]) -> Neighbours:
        """The neighbours within these areas; islands are found after the others are gone.

        Parameters
        ----------
        codes : pandas.Index or list
            The areas' ids. One without a shape has no neighbours.

        Returns
        -------
        Neighbours
            In the order of ``codes``. Who neighbours whom does not depend on that order.
        """
        links, frame, rule = found_among(self, codes if isinstance(codes, pd.Index) else pd.Index(codes))
        return Neighbours(links.graph, frame, rule)

    def _links(self, codes: pd.Index) -> tuple[sparse.csr_array, pd.DataFrame]:
        """The links among these areas, and the frame that describes them."""
        positions = positions_among(self._shapes.index, codes)
        shaped = np.flatnonzero(positions >= 0)
        if len(codes) and not len(shaped):
            raise InputError(
                "None of {ids} has a shape. Index the shapes by these codes.", ids=listing(codes, 4)
            )
        geometry = self._shapes.iloc[positions[shaped]]
        pairs = self._pairs(geometry, positions[shaped])
        frame = pd.DataFrame({"linked_to": None, "link_km": np.nan}, codes)
        islands = np.flatnonzero(np.bincount(pairs.ravel(), minlength=len(shaped)) == 0)
        if self.islands == "nearest" and len(islands) and len(shaped) > 1:
            nearest, metres = nearest_areas(geometry, islands)
            pairs = np.c_[pairs, [islands, nearest]]
            island_codes = codes[shaped[islands]]
            frame.loc[island_codes, "linked_to"] = codes[shaped[nearest]]
            frame.loc[island_codes, "link_km"] = metres / 1000 if geometry.crs else np.nan
        links = from_pairs(shaped[pairs[0]], shaped[pairs[1]], len(codes))
        return links, frame.assign(neighbours=degrees(links), component=connected_components(links)[1])

    def _pairs(self, geometry: gpd.GeoSeries, positions: np.ndarray) -> np.ndarray:
        if self.nearest is None:
            return np.array(self._touching[positions][:, positions].nonzero())
        if not 0 < self.nearest < len(geometry):
            most = len(geometry) - 1
            raise InputError(
                "Choose from 1 to {most} nearest areas, not {count}.", most=most, count=self.nearest
            )
        return np.array(nearest_centres(geometry, self.nearest))


def _close_pairs(shapes: np.ndarray, gap: float) -> tuple[np.ndarray, ...]:
    """Candidate pairs of positions, which of them meet, and which miss by no more than the gap."""
    widened = shapely.bounds(shapes) + gap * np.array([-1, -1, 1, 1])
    candidates = shapely.STRtree(shapes).query(shapely.box(*widened.T))
    first, second = candidates[:, candidates[0] < candidates[1]]
    unprepared = shapes[~shapely.is_prepared(shapes)]
    shapely.prepare(unprepared)
    meets = shapely.intersects(shapes[first], shapes[second])
    near = np.zeros_like(meets)
    if gap:
        near[~meets] = shapely.dwithin(shapes[first[~meets]], shapes[second[~meets]], gap)
    shapely.destroy_prepared(unprepared)
    return first, second, meets, near


def _meet_at_points(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Whether shapes that meet share no edge. Projecting ±180° can make corners overlap by rounding."""
    first_bounds = shapely.bounds(first)
    second_bounds = shapely.bounds(second)
    lower_left = np.maximum(first_bounds[:, :2], second_bounds[:, :2])
    upper_right = np.minimum(first_bounds[:, 2:], second_bounds[:, 2:])
    overlap = (upper_right - lower_left).max(axis=1)
    rounding = 1e-13 * np.abs(first_bounds).max(axis=1)
    return (overlap <= rounding) | shapely.relate_pattern(first, second, "F***0****")


def _run_alongside(first: np.ndarray, second: np.ndarray, gap: float) -> np.ndarray:
    """Whether shapes face each other along an edge; at a corner they do for only a few gaps' length."""
    facing = shapely.intersection(shapely.buffer(first, gap), shapely.boundary(second))
    return shapely.length(facing) > 6 * gap


def found_among(rule: Neighbourhood, codes: pd.Index) -> Found:
    """:meth:`Neighbourhood.among` for geofert's own steps, which need no Graph."""
    codes = area_ids(codes).unique()
    for earlier in rule._found:
        if earlier.frame.index.equals(codes):
            return earlier
    # Found in sorted order, so that a tie between equally near areas always goes the same way.
    sorted_codes, order = codes.sort_values(return_indexer=True)
    if sorted_codes.equals(codes):
        links, frame = rule._links(codes)
    else:
        found = found_among(rule, sorted_codes)
        positions = np.argsort(order)
        links, frame = found.links.matrix[positions][:, positions], found.frame.iloc[positions]
    rule._found.append(Found(Links(links, codes), frame.set_axis(codes), rule._rule))
    return rule._found[-1]


def neighbours(
    areas: gpd.GeoDataFrame | gpd.GeoSeries,
    *,
    contiguity: str = "queen",
    nearest: int | None = None,
    tolerance: float | None = None,
    islands: str = "nearest",
) -> Neighbours:
    """The neighbours of every area, on a libpysal Graph. Every link runs both ways.

    Parameters
    ----------
    areas : geopandas.GeoDataFrame or geopandas.GeoSeries
        Polygons, indexed by id. With ``nearest``, points and lines too.
    contiguity : {"queen", "rook"}
        Whether a shared point or only a shared edge makes a link, also across the 180° meridian.
    nearest : int, optional
        Link each area to this many nearest centroids instead.
    tolerance : float, optional
        Gaps up to this many metres count as touching. By default, slivers under a thousandth of the
        median area's width do.
    islands : {"nearest", "drop"}
        Link an area that touches none to the nearest by true distance, or leave it alone.

    Returns
    -------
    Neighbours
        In the order of ``areas``, so that esda and spreg can take its ``graph`` with the frame's columns.

    Examples
    --------
    >>> from shapely import box
    >>> areas = gpd.GeoSeries([box(0, 0, 1, 1), box(1, 0, 2, 1), box(5, 0, 6, 1)], index=["a", "b", "c"])
    >>> neighbours(areas).graph.neighbors["c"]
    ('b',)
    """
    return Neighbourhood(areas, contiguity, nearest, tolerance, islands).among(areas.index)
