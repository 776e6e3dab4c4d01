"""Weights by the distance between centroids: a band, a kernel, or both.

A neighbour at the distance d gets the weight K(d / h), and each area's weights are then scaled to sum to one.
The bandwidth h is the band or, without one, the distance to the first area beyond the nearest few.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import geopandas as gpd
import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from geofert.messages import InputError, ModelError, require_choice
from geofert.spatial.distance import arc_of, centres, chord_of, nearest_others
from geofert.spatial.links import degrees, to_graph

if TYPE_CHECKING:
    from libpysal.graph import Graph

# Of the distance over the bandwidth. Rows are scaled to sum to one, so constant factors do not matter.
_KERNELS: dict[str | None, Callable[[np.ndarray], np.ndarray]] = {
    None: np.ones_like,
    "triangular": lambda ratio: 1 - ratio,
    "parabolic": lambda ratio: 1 - ratio**2,
    "bisquare": lambda ratio: (1 - ratio**2) ** 2,
    "gaussian": lambda ratio: np.exp(-(ratio**2) / 2),
}
NEAREST = 8  # areas under a kernel that has no band
_MOST_LINKS = 20_000_000  # a guard against running out of memory


def by_distance(
    shapes: gpd.GeoSeries, *, band: float | None, kernel: str | None, nearest: int, link_islands: bool
) -> tuple[Graph, int]:
    """The graph, and the number of areas with no other in reach, which may be linked to their nearest.

    Neighbours lie within ``band`` metres. Without a band they are the ``nearest`` few, and an area's
    bandwidth is the distance to the next one.
    """
    if kernel is not None:
        require_choice("kernel", kernel, [name for name in _KERNELS if name])
    if band is not None and not 0 < band < np.inf:
        raise InputError("The band must be above zero. Give a distance in metres.")
    # Sorted, so that a tie between equally near areas always goes the same way.
    shapes = shapes.sort_index()
    has_shape = ~(shapes.isna() | shapes.is_empty).to_numpy()
    if has_shape.sum() < 3:
        raise ModelError("Weights by distance need at least 3 areas with a value and a shape.")
    tree = KDTree(centres(shapes[has_shape]))
    on_globe = shapes.crs is not None
    if band is None:
        focal, other, ratio = _nearest(tree, min(nearest, tree.n - 2), on_globe)
    else:
        focal, other, ratio = _within(tree, band, on_globe)
    weights = sparse.csr_array((_KERNELS[kernel](ratio.clip(max=1)), (focal, other)), shape=(tree.n, tree.n))
    weights.eliminate_zeros()
    is_alone = degrees(weights) == 0
    if link_islands:
        focal, other, _ = _nearest(tree, 1, on_globe)
        weights += sparse.csr_array((1.0 * is_alone[focal], (focal, other)), shape=weights.shape)
    placed = sparse.eye_array(len(shapes), format="csr")[np.flatnonzero(has_shape)]
    weights = sparse.csr_array(placed.T @ weights @ placed)
    weights.eliminate_zeros()
    return to_graph(weights, shapes.index), int(is_alone.sum())


def _within(tree: KDTree, band: float, on_globe: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    reach = chord_of(band) if on_globe else band
    if tree.count_neighbors(tree, reach) > _MOST_LINKS:
        raise InputError(
            "A band of {band:,.0f} m makes over {most:,} links. Give a narrower one.",
            band=band,
            most=_MOST_LINKS,
        )
    first, second = tree.query_pairs(reach, output_type="ndarray").T
    straight = np.linalg.norm(tree.data[first] - tree.data[second], axis=1)
    distance = arc_of(straight) if on_globe else straight
    return np.r_[first, second], np.r_[second, first], np.tile(distance / band, 2)


def _nearest(tree: KDTree, count: int, on_globe: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    straight, others = tree.query(tree.data, k=count + 2)
    distance = arc_of(straight) if on_globe else straight
    is_link = nearest_others(others, count)
    # A little more than the next area's distance, so that one which ties with it keeps some weight.
    bandwidth = np.maximum(distance[:, -1:], np.finfo(float).tiny) * (1 + 1e-7)
    return is_link.nonzero()[0], others[is_link], (distance / bandwidth)[is_link]
