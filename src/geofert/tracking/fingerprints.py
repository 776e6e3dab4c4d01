"""A row's fingerprint: about 100 letters that tell what has changed in it.

The first letter says whether the user has blanked results in the row. The others hold, in base 64:

- 20 bits for each input, or for each family of inputs such as the women by age;
- 20 bits for all results together, so that one edit in a million goes unnoticed;
- 2 to 20 bits for each result, as there is room, to tell which were edited. Blanking is always told.
  If a result has been dropped, the others are checked by these bits alone;
- 20 bits for the area of the shape, to tell a dissolve from a selection.

The layout follows from the names in the record. Release 67c2dd3 had 24 bits for each name, and no more.
"""

import base64
import string
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely

from geofert.table.columns import REPRODUCTIVE_AGES, column_of, split_age
from geofert.tracking.digests import CODE, SHAPES, combined, digests, is_present, is_sizes

_STRONG = 20  # bits
_BITS_FOR_RESULTS = 270
_FEWEST_BITS = 2
_RELEASED_BITS = 24
_STEPS_IN_A_DOUBLING = 2**13  # of an area; 20 bits then span any shape in any unit
_WITHHELD, _SHOWN = "w", "r"  # letters, so that no program takes a fingerprint for a number or formula
_LETTERS = np.frombuffer(f"{string.ascii_uppercase}{string.ascii_lowercase}{string.digits}+/".encode(), "u1")
_CHILDBEARING = {f"women_{age}" for age in REPRODUCTIVE_AGES}
_FAMILIES = ("source", "date", "counted", "anchor")


class Changes(NamedTuple):
    """``rows`` gives, for each name that could be checked, the rows in which it has changed.

    ``withheld`` are the rows with blanked results. ``growth`` is log2 of each shape's area over its former
    one; it is infinite where the row has changed in a way that a dissolve would, by an unknown amount.
    """

    rows: dict[str, np.ndarray]
    withheld: np.ndarray
    growth: np.ndarray


class _Field(NamedTuple):
    """The bits for one column or several. The ``kind`` is input, results, result or area."""

    kind: str
    names: list[str]
    bits: int

    def of(self, frame: pd.DataFrame, found: dict[str, np.ndarray]) -> np.ndarray:
        """Its number in each row, given the digests of its columns."""
        parts = [found[name] for name in self.names]
        if self.kind == "area":
            areas = np.fmax(shapely.area(np.asarray(frame.geometry.array)), 1e-15)
            return (np.log2(np.nan_to_num(areas)) * _STEPS_IN_A_DOUBLING).astype(np.int64) % 2**self.bits
        if self.kind == "result":  # 0 is kept for an empty cell
            is_filled = column_of(frame, self.names[0]).notna().to_numpy()
            return (1 + parts[0] % (2**self.bits - 1)).astype(np.int64) * is_filled
        return ((parts[0] if len(parts) == 1 else combined(parts)) % 2**self.bits).astype(np.int64)


def family(name: str) -> str:
    """``women_*`` for women_15_19 and the like, which are watched together; else the name itself."""
    by_age = split_age(name)
    first_word = by_age[0] if by_age else str(name).partition("_")[0]
    return f"{first_word}_*" if by_age or first_word in _FAMILIES else name


def _layout(inputs: Sequence[str], results: Sequence[str]) -> list[_Field]:
    families: dict[tuple[str, bool], list[str]] = {}
    for name in [CODE, *inputs]:
        families.setdefault((family(name), name in _CHILDBEARING), []).append(name)
    bits = min(max(_BITS_FOR_RESULTS // max(len(results), 1), _FEWEST_BITS), _STRONG)
    return [
        *(_Field("input", names, _STRONG) for names in families.values()),
        *(_Field("result", [name], bits) for name in results),
        _Field("results", [*results] or [CODE], _STRONG),
        *(_Field("area", [name], _STRONG) for name in inputs if is_sizes(name)),
    ]


def fingerprints(
    frame: pd.DataFrame,
    inputs: Sequence[str],
    results: Sequence[str],
    withheld: np.ndarray | bool = False,
    unknown: Collection[str] = (),
) -> list[str]:
    """Each row's fingerprint. The ``unknown`` columns will count as changed."""
    found = {name: digests(frame, name) for name in [CODE, *inputs, *results]}
    found |= {name: pd.util.hash_array(found[name]) for name in unknown if name in found}
    columns = [_as_bits(field.of(frame, found), field.bits) for field in _layout(inputs, results)]
    padding = np.zeros((len(frame), -sum(column.shape[1] for column in columns) % 6), np.uint8)
    digits = np.hstack([*columns, padding]).reshape(len(frame), -1, 6) @ 2 ** np.arange(6, dtype=np.uint8)
    marks = np.where(np.broadcast_to(withheld, len(frame)), _WITHHELD, _SHOWN).tolist()
    return [mark + row.tobytes().decode() for mark, row in zip(marks, _LETTERS[digits], strict=True)]


def _as_bits(numbers: np.ndarray, bits: int) -> np.ndarray:
    """The lowest bits of each number, along a new last axis."""
    return np.unpackbits(numbers.astype("<u4")[..., None].view(np.uint8), -1, bits, bitorder="little")


def _numbers(texts: list[str], layout: list[_Field]) -> list[np.ndarray]:
    """What :func:`fingerprints` wrote for each field."""
    digit_of = np.zeros(256, np.uint8)
    digit_of[_LETTERS] = range(64)
    letters = np.frombuffer("".join(texts).encode(), np.uint8).reshape(len(texts), -1)[:, 1:]
    bits = _as_bits(digit_of[letters], 6).reshape(len(texts), -1)
    fields = np.split(bits, np.cumsum([field.bits for field in layout]), axis=1)[:-1]
    return [field @ 2 ** np.arange(field.shape[1]) for field in fields]


def _released_numbers(texts: list[str]) -> list[np.ndarray]:
    """In release 67c2dd3 each name had three bytes, and ???? if it was known to have changed."""
    digits = np.frombuffer(base64.b64decode("".join(texts).replace("?", "A")), np.uint8)
    return list((digits.reshape(len(texts), -1, 3) @ 256 ** np.arange(3)).T)


def is_withheld(stored: Sequence[object]) -> np.ndarray:
    """Whether each fingerprint says that the user has blanked results in its row."""
    return np.array([str(text).startswith(_WITHHELD) for text in stored])


def compared(
    frame: pd.DataFrame, stored: list[str], watched: Sequence[str], results: Sequence[str], is_released: bool
) -> Changes:
    """How the frame's rows differ from their ``stored`` fingerprints."""
    layout = _layout(watched, results)
    width = 1 + (sum(field.bits for field in layout) + 5) // 6
    if is_released:
        layout = [_Field("input", [name], _RELEASED_BITS) for name in watched]
        width = len(layout) * _RELEASED_BITS // 6
    names = {name for field in layout for name in field.names if is_present(frame, name)}
    nowhere = np.zeros(len(frame), bool)
    if all(len(text) > width and len(text) % width == 0 for text in stored):  # strung together by a sum
        return Changes(dict.fromkeys(names, ~nowhere), nowhere, np.full(len(frame), np.inf))
    try:
        if {len(text.encode()) for text in stored} != {width}:
            raise ValueError("lost, or cut short")
        before = _released_numbers(stored) if is_released else _numbers(stored, layout)
    except ValueError:
        return Changes({}, nowhere, np.zeros(len(frame)))

    found = {name: digests(frame, name) for name in names}
    checked = [pair for pair in zip(layout, before, strict=True) if names.issuperset(pair[0].names)]
    rows: dict[str, np.ndarray] = {}
    withheld = nowhere if is_released else is_withheld(stored)
    growth = None
    for field, numbers in checked:
        half = 2 ** (field.bits - 1)
        gap = (field.of(frame, found) - numbers + half) % (2 * half) - half
        first = field.names[0]
        if field.kind == "area":
            growth = (gap - np.sign(gap)) / _STEPS_IN_A_DOUBLING  # less a step, for rounding
        elif is_sizes(first):  # a trip to another CRS and back can move it by one metre
            rows[SHAPES] = rows[SHAPES] | (abs(gap) > 1)
        elif field.kind == "results":  # an edit that no result's own bits show may be to any of them
            if not any(rows[name].any() for name in field.names):
                rows |= dict.fromkeys(field.names, gap != 0)
        else:
            rows |= dict.fromkeys(field.names, gap != 0)
            if first in results:
                withheld = withheld | (rows[first] & column_of(frame, first).isna().to_numpy())
    if growth is None:  # another CRS
        growth = np.where(rows.get(SHAPES, nowhere), np.inf, 0)
    return Changes(rows, withheld, growth)
