"""Who neighbours whom: contiguity or nearest centres, with islands linked."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from geofert.columns import require_one_row_per_area
from geofert.errors import InputError, listing, require_choice
from geofert.results import Summary
from geofert.spatial.distance import in_metres, nearest_areas, nearest_centres
from geofert.spatial.links import degrees, from_pairs, to_graph

if TYPE_CHECKING:
    from libpysal.graph import Graph

# Simplifying each shape on its own leaves gaps of about this share of an area's width.
_SLIVER = 0.001
# With fewer near misses than this per shared border, a file is clean and they are true gaps at corners.
_CLEAN_SHARE = 0.005


@dataclass(frozen=True)
class Neighbours:
    """A row-standardized ``graph``, and a ``frame`` with each area's neighbours and island link."""

    graph: Graph
    frame: pd.DataFrame
    rule: str

    def summary(self) -> Summary:
        """A short report of the links and islands."""
        frame = self.frame
        linked, alone = frame["linked_to"].dropna(), frame.index[frame["neighbours"] == 0]
        text = (
            f"Neighbours ({self.rule}): {len(frame):,} areas with {frame['neighbours'].mean():.1f} each "
            f"on average; connected groups: {frame['component'].nunique():,}."
        )
        if len(linked):
            links = listing((f"{island}–{nearest}" for island, nearest in linked.items()), 4)
            text += f" Islands linked to their nearest area: {len(linked):,} ({links})."
        if len(alone):
            text += f" Without neighbours: {len(alone):,} ({listing(alone, 4)})."
        return Summary(text)


@dataclass
class Neighbourhood:
    """A rule applied to a set of shapes. :meth:`among` gives the neighbours of any subset of them.

    See :func:`neighbours` for the options.
    """

    areas: gpd.GeoDataFrame | gpd.GeoSeries
    contiguity: str = "queen"
    nearest: int | None = None
    tolerance: float | None = None
    islands: str = "nearest"
    _found: list[Neighbours] = field(default_factory=list, init=False, repr=False)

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
        require_one_row_per_area(self.areas)

    @cached_property
    def _shapes(self) -> gpd.GeoSeries:
        geometry = self.areas.geometry
        return geometry[~(shapely.is_missing(geometry.array) | geometry.is_empty)].sort_index()

    @cached_property
    def _touching(self) -> sparse.csr_array:
        shapes, gap = self._shapes.to_numpy(), self.tolerance
        if gap is None:
            gap = _SLIVER * float(np.median(np.sqrt(shapely.area(shapes))))
        elif gap > 0:
            shapes = in_metres(self._shapes)
        first, second, meets, near = _close_pairs(shapes, gap)
        if self.contiguity == "rook":
            meets[meets] = ~shapely.relate_pattern(shapes[first[meets]], shapes[second[meets]], "F***0****")
        if self.contiguity == "rook" or (self.tolerance is None and near.sum() < _CLEAN_SHARE * meets.sum()):
            near[near] = _run_alongside(shapes[first[near]], shapes[second[near]], gap)
        return from_pairs(first[meets | near], second[meets | near], len(shapes))

    def among(self, codes: pd.Index) -> Neighbours:
        """The neighbours within these areas; islands are found after the others are gone."""
        codes = codes.unique().sort_values()
        for earlier in self._found:
            if earlier.frame.index.equals(codes):
                return earlier
        positions = self._shapes.index.get_indexer(codes)
        shaped = np.flatnonzero(positions >= 0)
        geometry = self._shapes.iloc[positions[shaped]]
        pairs = self._pairs(geometry, positions[shaped])
        frame = pd.DataFrame({"linked_to": None, "link_km": np.nan}, codes)
        islands = np.setdiff1d(np.arange(len(shaped)), pairs)
        if self.islands == "nearest" and len(islands) and len(shaped) > 1:
            nearest, distance = nearest_areas(geometry, islands)
            pairs = np.c_[pairs, [islands, nearest]]
            frame.loc[geometry.index[islands], "linked_to"] = geometry.index[nearest]
            frame.loc[geometry.index[islands], "link_km"] = distance / 1000 if geometry.crs else np.nan
        links = from_pairs(shaped[pairs[0]], shaped[pairs[1]], len(codes))
        frame = frame.assign(neighbours=degrees(links), component=connected_components(links)[1])
        rule = f"{self.nearest} nearest" if self.nearest else self.contiguity
        self._found.append(Neighbours(to_graph(links, codes), frame, rule))
        return self._found[-1]

    def _pairs(self, geometry: gpd.GeoSeries, positions: np.ndarray) -> np.ndarray:
        if self.nearest is None:
            return np.array(self._touching[positions][:, positions].nonzero())
        if not 0 < self.nearest < len(geometry):
            raise InputError(f"Choose from 1 to {len(geometry) - 1} nearest areas, not {self.nearest}.")
        return np.array(nearest_centres(geometry, self.nearest))


def _close_pairs(shapes: np.ndarray, gap: float) -> tuple[np.ndarray, ...]:
    """Candidate pairs of positions, which of them meet, and which miss by no more than the gap."""
    boxes = shapely.box(*(shapely.bounds(shapes) + gap * np.array([-1, -1, 1, 1])).T)
    first, second = shapely.STRtree(shapes).query(boxes)
    first, second = first[first < second], second[first < second]
    unprepared = shapes[~shapely.is_prepared(shapes)]
    shapely.prepare(unprepared)
    meets = shapely.intersects(shapes[first], shapes[second])
    near = np.zeros_like(meets)
    if gap:
        near[~meets] = shapely.dwithin(shapes[first[~meets]], shapes[second[~meets]], gap)
    shapely.destroy_prepared(unprepared)
    return first, second, meets, near


def _run_alongside(first: np.ndarray, second: np.ndarray, gap: float) -> np.ndarray:
    """Whether shapes face each other along an edge; at a corner they do for only a few gaps' length."""
    facing = shapely.intersection(shapely.buffer(first, gap), shapely.boundary(second))
    return shapely.length(facing) > 6 * gap


def neighbours(
    areas: gpd.GeoDataFrame | gpd.GeoSeries,
    *,
    contiguity: str = "queen",
    nearest: int | None = None,
    tolerance: float | None = None,
    islands: str = "nearest",
) -> Neighbours:
    """The neighbours of every area, on a libpysal Graph. Every link runs both ways.

    ``contiguity`` is queen (a shared point) or rook (a shared edge); ``nearest=k`` takes the k nearest
    centroids instead. Gaps up to ``tolerance`` metres count as touching; by default, slivers under a
    thousandth of the median area's width. ``islands`` is nearest (by true distance) or drop.

    >>> from shapely import box
    >>> areas = gpd.GeoSeries([box(0, 0, 1, 1), box(1, 0, 2, 1), box(5, 0, 6, 1)], index=["a", "b", "c"])
    >>> neighbours(areas).graph.neighbors["c"]
    ('b',)
    """
    return Neighbourhood(areas, contiguity, nearest, tolerance, islands).among(areas.index)
