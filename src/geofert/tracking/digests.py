"""Digests of cells, which tell whether they have changed.

A digest follows the value, not how it is stored: it survives a change of dtype, of CRS or of file format.
Records that users have saved hold these digests, so none may ever change.
"""

import zlib
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from geofert.table.alignment import has_shapes
from geofert.table.columns import column_of, in_latest_year

# What a step can read besides columns.
SHAPES, LATEST_YEAR = "<shapes>", "<latest year>"
CODE = "<code>"

_GRID = 0.01  # degrees: far coarser than the error of a reprojection
_METRE_IN_DEGREES = 1e-5
_SIZES = "<sizes in "
FLAGS = {"True": True, "False": False}  # as a text file or the table reader gives them back


def is_present(frame: pd.DataFrame, name: str) -> bool:
    """Whether the frame has this column, or these other things that are watched."""
    if name == SHAPES:
        return has_shapes(frame)
    if is_sizes(name):
        return has_shapes(frame) and name == sizes_in(frame.crs)
    return name in (LATEST_YEAR, CODE) or name in frame


def digests(frame: pd.DataFrame, name: str) -> np.ndarray:
    """A 64-bit digest of one column in each row."""
    if name == SHAPES:
        return shape_digests(frame.geometry)
    if is_sizes(name):
        return _sizes(frame.geometry)
    if name == LATEST_YEAR:
        return _of_numbers(in_latest_year(frame))
    values = frame.index.to_series() if name == CODE else column_of(frame, name)
    if pd.api.types.is_numeric_dtype(values):
        return _of_numbers(values.to_numpy(float, na_value=np.nan))
    return _of_cells(values)


def same_values(first: pd.DataFrame, second: pd.DataFrame, name: str) -> bool:
    """Whether two frames on the same rows agree on a column."""
    return name in first and name in second and bool((digests(first, name) == digests(second, name)).all())


def _of_numbers(values: np.ndarray) -> np.ndarray:
    # Single precision, because a trip through a text file changes the last digits.
    single = np.where(np.isnan(values), np.nan, values + 0.0).astype(np.float32)
    return pd.util.hash_array(single.view(np.uint32))


def _of_cells(values: pd.Series) -> np.ndarray:
    is_of_texts = isinstance(values.dtype, pd.StringDtype)
    positions, distinct = pd.factorize(values.array if is_of_texts else values.to_numpy(object))
    # The position of a missing cell is -1, the last.
    written: list[Any] = [*distinct.tolist(), None]
    cells = np.fromiter((FLAGS.get(cell, cell) for cell in written), "O")
    as_numbers = pd.to_numeric(cells, errors="coerce").astype(float)
    of_text = pd.util.hash_array(np.fromiter(map(str, cells), object), categorize=False)
    is_text = np.isnan(as_numbers) & pd.notna(cells)
    return np.where(is_text, of_text, _of_numbers(as_numbers))[positions]


@lru_cache(maxsize=8)
def _to_degrees(crs: pyproj.CRS) -> pyproj.Transformer:
    return pyproj.Transformer.from_crs(crs, 4326, always_xy=True)


def shape_digests(geometry: gpd.GeoSeries) -> np.ndarray:
    """Each shape by its number of vertices and the place of its first, which ``to_crs`` keeps."""
    shapes = np.asarray(geometry.array)
    vertices = shapely.get_num_coordinates(shapes)
    first = np.zeros((len(shapes), 2))
    starts = np.cumsum(vertices) - vertices
    first[vertices > 0] = shapely.get_coordinates(shapes)[starts[vertices > 0]]
    if geometry.crs and not geometry.crs.is_engineering:
        degrees = np.column_stack(_to_degrees(geometry.crs).transform(*first.T))
        # The odd offset keeps round coordinates off the edges of the grid.
        first[vertices > 0] = np.floor(degrees[vertices > 0] / _GRID + 1 / np.pi)
    return combined([_of_numbers(values) for values in (vertices, *first.T)])


@lru_cache(maxsize=8)
def sizes_in(crs: pyproj.CRS | None) -> str:
    """The name under which shapes are watched more closely, for as long as they stay in this CRS."""
    return f"{_SIZES}{zlib.crc32(str(crs).encode()):08x}>"


def is_sizes(name: object) -> bool:
    return str(name).startswith(_SIZES)


def _sizes(geometry: gpd.GeoSeries) -> np.ndarray:
    """For each shape a length in metres, which moving any vertex changes.

    It is not hashed, so that the rounding of a trip to another CRS and back can be told from an edit.
    """
    shapes = np.asarray(geometry.array)
    # Unequal weights keep one change from cancelling another.
    place = shapely.bounds(shapes) @ np.sqrt([2, 3, 5, 7]) / 10
    size = shapely.length(shapes) + np.sqrt(shapely.area(shapes)) + place
    is_in_metres = geometry.crs and geometry.crs.is_projected
    metres = size if is_in_metres else size / _METRE_IN_DEGREES
    return np.nan_to_num(metres, posinf=0, neginf=0).astype(np.int64).view(np.uint64)


def combined(parts: Sequence[np.ndarray]) -> np.ndarray:
    """One digest for each row, from several."""
    total = np.zeros(len(parts[0]), dtype=np.uint64)
    for part in parts:
        total = pd.util.hash_array(total + part)
    return total


def by_column(frame: pd.DataFrame, names: Iterable[str]) -> dict[str, str]:
    """One digest for each of these columns that the frame has. It also changes if values change places."""
    keys = [pd.util.hash_array(frame.index.to_numpy(object))]
    keys += [digests(frame, "year")] if "year" in frame else []
    row = combined(keys)
    present = [name for name in names if is_present(frame, name)]
    return {name: f"{int(combined([row, digests(frame, name)]).sum()):016x}" for name in present}
