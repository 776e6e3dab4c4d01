"""Room on the page for insets and the scale bar, where they cover no land.

Lengths are in cells of a grid. The page is ``CELLS`` wide until it has to grow.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely
from numpy.lib.stride_tricks import sliding_window_view

Box = tuple[float, float, float, float]

CELLS = 120
TALLEST = 1.25  # height over width
_CLEARANCE = 2  # cells around the land


class Request(NamedTuple):
    """A size as shares of the page's width, and the direction in which it would best lie from the centre."""

    width: float
    height: float
    direction: tuple[float, float]


class Page(NamedTuple):
    """Places are left, bottom, width and height, from 0 to 1. ``aspect`` is height over width."""

    aspect: float
    mainland: Box
    places: list[Box]


def arrange(
    land: np.ndarray, bounds: Box, requests: Sequence[Request], keeps_corner: bool = False
) -> Page | None:
    """Put each request on the edge of the page, which grows until all of them fit in the sea.

    ``land`` is the polygons within ``bounds``. ``keeps_corner`` leaves the lower right free.
    None means that they cannot fit.
    """
    size = np.subtract(bounds[2:], bounds[:2])
    cell = max(size[0], size[1] / TALLEST) / CELLS
    covered = _covered(land, bounds, cell)
    for growth in range(0, 2 * CELLS, 2):
        taken, corner = _grown(covered, growth)
        page = np.array(taken.shape)
        if keeps_corner:
            taken[-int(0.3 * page[0]) :, : int(0.3 * page[0])] = True
        places = _placed(taken, requests)
        if places is not None:
            break
    else:
        return None
    mainland, *others = (np.array([[*corner, *size / cell], *places]) / np.tile(page, 2)).tolist()
    return Page(float(page[1] / page[0]), tuple(mainland), [tuple(place) for place in others])


def _covered(land: np.ndarray, bounds: Box, cell: float) -> np.ndarray:
    """Which cells hold land or are close to it, by column and row."""
    shape = np.ceil(np.subtract(bounds[2:], bounds[:2]) / cell - 1e-9).astype(int)
    covered = np.zeros(shape, bool)
    # A cell that holds a vertex needs no test.
    places = ((shapely.get_coordinates(land) - bounds[:2]) // cell).astype(int)
    covered[tuple(places.clip(0, shape - 1).T)] = True
    others = np.argwhere(~covered)
    west, south = (others * cell + bounds[:2]).T
    cells = shapely.box(west, south, west + cell, south + cell)
    covered[tuple(others[shapely.STRtree(cells).query(land, predicate="intersects")[1]].T)] = True
    surroundings = sliding_window_view(np.pad(covered, _CLEARANCE), [2 * _CLEARANCE + 1] * 2)
    return surroundings.sum(axis=(2, 3)) > 0


def _grown(covered: np.ndarray, growth: int) -> tuple[np.ndarray, tuple[int, int]]:
    """The page and the mainland's corner on it. Room below costs a wide map nothing; a tall one gives way."""
    columns, rows = covered.shape
    if rows < columns:
        height = rows + growth
        width = max(CELLS, int(np.ceil(height / TALLEST)))
        left = (width - columns) // 2
    else:
        width, height = max(CELLS, columns + growth), rows
        left = max((width - columns) // 2, min(growth, width - columns))
        height = max(rows, growth)  # so that the tallest request fits in the end
    below = height - rows
    return np.pad(covered, [(left, width - columns - left), (below, 0)]), (left, below)


def _placed(taken: np.ndarray, requests: Sequence[Request]) -> list[Box] | None:
    page = np.array(taken.shape)
    places: list[Box] = []
    for request in requests:
        size = np.array([request.width, request.height]) * page[0]
        wide, tall = np.ceil(size).astype(int)
        corners = _free_corners(taken, wide, tall)
        if not len(corners):
            return None
        direction = np.array(request.direction)
        aim = page / 2 + direction / max(np.abs(direction / (page / 2)).max(), 1e-9)
        left, bottom = corners[np.linalg.norm(corners + size / 2 - aim, axis=1).argmin()]
        taken[max(left - 1, 0) : left + wide + 1, max(bottom - 1, 0) : bottom + tall + 1] = True
        places.append((left, bottom, *size))
    return places


def _free_corners(taken: np.ndarray, wide: int, tall: int) -> np.ndarray:
    """The lower left corners of the empty boxes of a size that touch the edge of the page."""
    if wide > taken.shape[0] or tall > taken.shape[1]:
        return np.empty((0, 2), int)
    sums = np.pad(taken.cumsum(axis=0).cumsum(axis=1), [(1, 0), (1, 0)])
    is_free = sums[wide:, tall:] - sums[:-wide, tall:] - sums[wide:, :-tall] + sums[:-wide, :-tall] == 0
    is_free[1:-1, 1:-1] = False
    return np.argwhere(is_free)
