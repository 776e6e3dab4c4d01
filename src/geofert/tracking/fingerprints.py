"""Short digests of cells, which tell whether they have changed.

A digest follows the value, not how it is stored: it survives a change of dtype, of CRS or of file format.
"""

import binascii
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

_BYTES = 3  # for each cell, so one edit in 17 million goes unnoticed; in base64 they are four letters
_LETTERS = 4
_GRID = 0.01  # degrees: far coarser than the error of a reprojection
_METRE_IN_DEGREES = 1e-5
_SIZES = "<sizes in "
FLAGS = {"True": True, "False": False}  # as a text file or the table reader gives them back


def is_present(frame: pd.DataFrame, name: str) -> bool:
    """Whether the frame has this column, or these other things that a step can read."""
    if name == SHAPES:
        return has_shapes(frame)
    if _is_sizes(name):
        return has_shapes(frame) and name == sizes_in(frame.crs)
    return name == LATEST_YEAR or name in frame


def digests(frame: pd.DataFrame, name: str) -> np.ndarray:
    """A 64-bit digest of one column in each row."""
    if name == SHAPES:
        return shape_digests(frame.geometry)
    if _is_sizes(name):
        return _sizes(frame.geometry)
    if name == LATEST_YEAR:
        return _of_numbers(in_latest_year(frame))
    values = column_of(frame, name)
    if pd.api.types.is_numeric_dtype(values):
        return _of_numbers(values.to_numpy(float, na_value=np.nan))
    return _of_cells(values)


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


def _is_sizes(name: object) -> bool:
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


def digest_of_set(frame: pd.DataFrame, names: Sequence[str]) -> str:
    """One digest of these columns in all rows, in whatever order the rows are."""
    if not names:
        return ""
    return f"{int(combined(list(_all_digests(frame, names))).sum()):016x}"


def by_column(frame: pd.DataFrame, names: Iterable[str]) -> dict[str, str]:
    """One digest for each of these columns that the frame has. It also changes if values change places."""
    keys = [pd.util.hash_array(frame.index.to_numpy(object))]
    keys += [digests(frame, "year")] if "year" in frame else []
    row = combined(keys)
    present = [name for name in names if is_present(frame, name)]
    return {name: f"{int(combined([row, digests(frame, name)]).sum()):016x}" for name in present}


def _all_digests(frame: pd.DataFrame, names: Sequence[str]) -> np.ndarray:
    """A row of digests for each name. Columns of plain numbers are taken together, which is much faster."""
    plain = {
        name for name, dtype in frame.dtypes.items() if isinstance(dtype, np.dtype) and dtype.kind in "fiub"
    }
    together = [place for place, name in enumerate(names) if name in plain and frame.columns.is_unique]
    found = np.empty((len(names), len(frame)), dtype="<u8")
    values = pd.DataFrame(frame)[[names[place] for place in together]].to_numpy(float).T
    found[together] = _of_numbers(values.ravel()).reshape(values.shape)
    for place in set(range(len(names))) - set(together):
        found[place] = digests(frame, names[place])
    return found


def _letters(frame: pd.DataFrame, names: Sequence[str]) -> dict[str, np.ndarray]:
    short = _all_digests(frame, names).view(np.uint8).reshape(-1, 8)[:, :_BYTES]
    letters = np.frombuffer(binascii.b2a_base64(short.tobytes(), newline=False), f"S{_LETTERS}")
    return dict(zip(names, letters.reshape(len(names), len(frame)), strict=True))


def fingerprints(frame: pd.DataFrame, names: Sequence[str], unknown: Sequence[str] = ()) -> np.ndarray:
    """For each row, the digests of these columns as one text. The ``unknown`` ones will match nothing."""
    cells = np.full((len(frame), len(names)), b"?" * _LETTERS)
    letters = _letters(frame, [name for name in names if name not in unknown])
    for place, name in enumerate(names):
        if name in letters:
            cells[:, place] = letters[name]
    return np.array([row.decode() for row in cells.view(f"S{_LETTERS * len(names)}").ravel()], dtype=object)


def changed(frame: pd.DataFrame, names: Sequence[str], stored: np.ndarray) -> set[str]:
    """Those of the named columns that the frame still has, but no longer as the ``stored`` texts say."""
    present = {name for name in names if is_present(frame, name)}
    width = _LETTERS * len(names)
    if not all(isinstance(text, str) and len(text) == width and text.isascii() for text in stored):
        return present
    cells = np.frombuffer("".join(stored).encode(), f"S{_LETTERS}").reshape(len(frame), len(names))
    places = {name: place for place, name in enumerate(names)}
    letters = _letters(frame, list(present))
    differing = {name for name in present if _differ(name, cells[:, places[name]], letters[name])}
    return {SHAPES if _is_sizes(name) else name for name in differing}


def _differ(name: str, stored: np.ndarray, current: np.ndarray) -> bool:
    if not _is_sizes(name):
        return bool((stored != current).any())
    before = _as_integers(stored)
    if len(before) != len(stored):  # unknown
        return True
    rounding = np.array([-1, 0, 1]) % 256**_BYTES
    return not np.isin((before - _as_integers(current)) % 256**_BYTES, rounding).all()


def _as_integers(letters: np.ndarray) -> np.ndarray:
    try:
        short = np.frombuffer(binascii.a2b_base64(letters.tobytes()), np.uint8).reshape(-1, _BYTES)
    except ValueError:
        return np.array([], dtype=int)
    return short @ 256 ** np.arange(_BYTES)
