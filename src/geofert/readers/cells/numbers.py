"""Numbers as people write them: thousands separators, decimal commas and marks for zero or missing."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geofert.messages import InputError, Message
from geofert.readers.files.grid import plain

_ZERO = frozenset("-‐‑–—―−ー")
_MISSING = re.compile(
    r"|\.{1,4}|・+|\*+|x|na|n/a|#n/a|n\.a\.|nan|null|none|:( ?[a-z]{1,3})?|[\[(](na|[a-z])[\])]|<\s?\d{1,2}"
    r"|suppressed|confidential|withheld|missing|not (available|applicable|published)|秘匿|非公[表開]"
)
_FLAG = re.compile(r"(?<=\d)( ?[\[(][a-z]{1,3}[\])]| [bdeprs]{1,3})$")  # provisional, estimated and the like
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1.234: about one, or about a thousand?
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?=[\d{mark}])(\d*|[1-9]\d{{0,2}}([{other}' ’]\d{{3}})+)([{mark}]\d*)?(e[+-]?\d+)?"
    )
    for mark, other in (".,", ",.")
}


class PlainNumbers(NamedTuple):
    """A column that needs no reading cell by cell."""

    values: np.ndarray
    is_text: bool  # and not stored as numbers
    has_point: bool


@dataclass(frozen=True)
class Cells:
    """One column's cells, with what is needed to point at one of them."""

    source: str
    heading: str
    values: np.ndarray
    row_numbers: np.ndarray
    is_count: bool

    def place(self, cell: Any) -> Message:
        """Where this value first stands."""
        return cell_place(self.source, self.row_numbers[np.flatnonzero(self.values == cell)[0]], self.heading)

    def texts(self) -> list[str]:
        return list(dict.fromkeys([cell for cell in self.values.tolist() if isinstance(cell, str)]))

    @cached_property
    def plain_numbers(self) -> PlainNumbers | None:
        """The whole column at once, if every cell is empty or a number like 12, -3 or 4.5."""
        cells = self.values.tolist()
        try:
            joined = "".join(cells)
        except TypeError:
            joined, values = "", _stored_numbers(cells)
        else:
            values = _written_numbers(cells, joined)
        if values is None or np.isinf(values).any():
            return None
        return PlainNumbers(values, is_text=bool(joined), has_point="." in joined)


def cell_place(source: str, row: int, heading: str) -> Message:
    """A message's words for one cell."""
    return Message("{source}, row {row}, column {heading!r}", source=source, row=row, heading=heading)


def _stored_numbers(cells: list[Any]) -> np.ndarray | None:
    kinds = set(map(type, cells))
    if str in kinds:
        cells = [math.nan if cell == "" else cell for cell in cells]
        kinds = set(map(type, cells))
    return np.array(cells, dtype=float) if kinds <= {int, float} else None


def _written_numbers(cells: list[str], joined: str) -> np.ndarray | None:
    if not joined.isascii() or joined.encode().translate(None, delete=b"0123456789.-"):
        return None
    filled = [cell or "nan" for cell in cells] if "" in cells else cells
    try:
        return np.fromiter(map(float, filled), dtype=float, count=len(cells))
    except ValueError:  # such as a dash for zero, or 1.234.567
        return None


def decimal_mark(columns: Sequence[Cells]) -> str:
    """The decimal mark of a whole table, from the cells that can be read only one way."""
    certain: dict[str, str] = {}  # for each mark, a cell that can have no other
    ambiguous: dict[tuple[str, bool], str] = {}  # by separator and whether it is in a count
    has_whole_counts = False
    for column in columns:
        whole = column.plain_numbers
        if whole and not whole.is_text:
            continue
        if whole and not whole.has_point and (whole.values > 0).any():
            has_whole_counts |= column.is_count
            continue
        for cell in column.texts():
            if whole and "." in certain:
                break  # plain numbers cannot prove a comma
            if cell.isdecimal():
                has_whole_counts |= column.is_count and cell != "0"
                continue
            text = _without_flag(cell)
            if _EITHER.fullmatch(text):
                key = (text[-4], column.is_count)
                if key not in ambiguous:
                    ambiguous[key] = Message("{place} holds {text}", place=column.place(cell), text=text)
            elif not _MISSING.fullmatch(text):
                fits = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(text)]
                if len(fits) == 1 and fits[0] not in certain:
                    certain[fits[0]] = Message("{place} holds {text}", place=column.place(cell), text=text)
    if len(certain) == 2:
        point, comma = certain["."], certain[","]
        raise InputError("{point}, but {comma}. Use one decimal mark throughout.", point=point, comma=comma)
    if certain:
        return next(iter(certain))
    if (".", True) in ambiguous:
        if (",", True) in ambiguous or (".", False) in ambiguous or not has_whole_counts:
            raise InputError(
                "{example}, which may have a decimal point or a thousands separator. "
                "Say which with --decimal . or --decimal , or save the file without separators.",
                example=ambiguous[".", True],
            )
        return ","  # among whole counts, 1.234 is one too
    return "," if (",", False) in ambiguous and (",", True) not in ambiguous else "."


def _without_flag(cell: Any) -> str:
    return _FLAG.sub("", plain(cell).lower().removesuffix("人"))


def _number(cell: Any, mark: str, is_count: bool) -> float | None:
    if isinstance(cell, int | float | np.number) and not isinstance(cell, bool):
        return None if math.isinf(cell) else float(cell)
    if isinstance(cell, str) and cell.isdecimal() and len(cell) < 16:
        return float(cell)
    text = _without_flag(cell) if is_count else plain(cell).lower().removesuffix("人")
    if _MISSING.fullmatch(text):
        return math.nan
    if text in _ZERO:
        return 0.0 if is_count else math.nan
    text = text.replace("−", "-")
    if not _NUMBER[mark].fullmatch(text):
        return None
    try:
        value = float(re.sub(rf"[^\de+\-{mark}]", "", text).replace(",", "."))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def try_numbers(column: Cells, mark: str) -> tuple[np.ndarray, list[Any]]:
    """The column as floats, and the distinct cells that are not numbers."""
    whole = column.plain_numbers
    if whole and (mark == "." or not whole.has_point):
        return whole.values, []
    positions, distinct = pd.factorize(column.values, use_na_sentinel=False)
    parsed = [_number(cell, mark, column.is_count) for cell in distinct]
    rejected = [cell for cell, value in zip(distinct, parsed, strict=True) if value is None]
    return np.array(parsed, dtype=float)[positions], rejected


def to_numbers(column: Cells, mark: str) -> np.ndarray:
    """The column as floats. Text and negative values are refused."""
    values, rejected = try_numbers(column, mark)
    if rejected:
        raise InputError(
            "{place}: {text!r} is not a number. Correct it, or leave the cell empty if the value is unknown.",
            place=column.place(rejected[0]),
            text=str(rejected[0])[:40],
        )
    impossible = (values < 0) | (values > 1e12)
    if impossible.any():
        cell = column.values[impossible][0]
        place, text = column.place(cell), plain(cell)
        if values[impossible][0] < 0:
            raise InputError("{place}: {text} is negative. Correct it.", place=place, text=text)
        raise InputError("{place}: {text} is impossibly large. Correct it.", place=place, text=text)
    return values
