"""Split a grid into its title, its headings and its body."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from geofert.errors import InputError
from geofert.readers.grid import Grid, plain
from geofert.readers.labels import meaning, simplify

_SEARCHED_ROWS = 100
_FOOTNOTE = re.compile(
    r"^(注|※|\*|\(注|出典|出所|資料|備考|notes?\b|sources?\b|#)|\S\s+\S+\s+\S|.{30}", re.IGNORECASE
)


@dataclass(frozen=True)
class Sheet:
    """A table. Each column's heading is the list of its labels, from the top row down."""

    source: str
    title: str
    headings: list[list[str]]
    body: np.ndarray
    row_numbers: np.ndarray
    mapped: frozenset[int]  # columns that the user named


def split_sheet(grid: Grid, is_key: Callable[[str], bool], names: Mapping[str, str]) -> Sheet | None:
    """Find the header by a heading that identifies the rows; None if there is no such heading.

    ``names`` replaces the user's own headings.
    """
    renamed = {simplify(heading): name for heading, name in names.items()}
    top = [[plain(cell) for cell in row] for row in grid.cells[:_SEARCHED_ROWS]]
    keys_by_row = [
        [
            j
            for j, text in enumerate(row)
            if text and not text.isdecimal() and is_key(renamed.get(simplify(text), text))
        ]
        for row in top
    ]
    # SSDSE's first row names its columns by identifiers, above the years and the true headings.
    candidates = [
        i
        for i, keys in enumerate(keys_by_row)
        if keys and sum(map(bool, top[i])) > 1 and "ssdse" not in "".join(top[i]).lower()
    ]
    if not candidates:
        return None
    # A title row can start like a header ("Region:, North"), but it is narrower than the table.
    widest = max(sum(map(bool, top[i])) for i in candidates)
    anchor = next(i for i in candidates if sum(map(bool, top[i])) >= min(widest, 3))
    keys = keys_by_row[anchor]

    first, end = anchor, anchor + 1
    while first > 0 and _is_upper_header(top[first - 1], top[anchor], keys):
        first -= 1
    while end < len(top) and _is_lower_header(top[end], top[anchor], keys):
        end += 1
    # e-Stat gives each row of labels a row of their codes, which would read as ages.
    rows = [top[i] for i in range(first, end) if not any(re.fullmatch("/.*コード", text) for text in top[i])]
    headings = _stack(rows, keys)
    for key in keys:
        headings[key] = [top[anchor][key]]
    mapped = {j for j, labels in enumerate(headings) if labels and simplify(labels[-1]) in renamed}
    for j in mapped:
        headings[j] = [renamed[simplify(headings[j][-1])]]

    above_keys = [row[0] for row in top[first:anchor] if 0 in keys]
    title = " ".join([text for row in top[:first] for text in row] + above_keys)
    kept = _data_rows(grid, end, anchor, keys[0])
    sheet = Sheet(
        grid.source,
        " ".join(title.split()),
        headings,
        grid.cells[kept],
        grid.row_numbers[kept],
        frozenset(mapped),
    )
    _require_whole_rows(sheet)
    return sheet


def _is_upper_header(row: list[str], anchor: list[str], keys: list[int]) -> bool:
    labels = [text for j, text in enumerate(row) if text and j not in keys]
    starts_like_title = row[0].endswith(":") or (0 in keys and row[0] not in ("", "年度"))
    if not labels or starts_like_title or "ssdse" in "".join(row).lower():
        return False
    is_dense = len(labels) >= max(3, 0.6 * sum(map(bool, anchor))) or "年度" in row
    return is_dense or any(text.startswith("/") for text in labels) or all(map(meaning, labels))


def _is_lower_header(row: list[str], anchor: list[str], keys: list[int]) -> bool:
    has_number = any(
        re.fullmatch(r"[\d.,]+", text) and not re.fullmatch(r"(19|20)\d\d", text) for text in row
    )
    return not has_number and all(row[key] in ("", anchor[key]) for key in keys)


def _stack(rows: list[list[str]], keys: list[int]) -> list[list[str]]:
    """Each column's labels, with merged cells repeated over the columns beneath them."""
    filled = [list(row) for row in rows]
    for level, row in enumerate(filled[:-1]):
        for j in range(1, len(row)):
            starts_new_group = any(upper[j] for upper in rows[:level])
            has_label_below = any(lower[j] for lower in rows[level + 1 :])
            if not row[j] and has_label_below and not starts_new_group and j - 1 not in keys:
                row[j] = "" if row[j - 1].startswith("/") else row[j - 1]
    return [[row[j] for row in filled if row[j]] for j in range(len(rows[0]))]


def _data_rows(grid: Grid, start: int, anchor: int, key: int) -> np.ndarray:
    """The rows below the header, less repeated headers and closing notes."""
    end = len(grid.cells)
    while end > start:
        texts = [text for text in map(plain, grid.cells[end - 1]) if text]
        if not _FOOTNOTE.search(texts[0] if texts else "") or any(text[0].isdecimal() for text in texts[1:]):
            break
        end -= 1
    rows = np.arange(start, end)
    return rows[grid.cells[rows, key] != grid.cells[anchor, key]]


def _require_whole_rows(sheet: Sheet) -> None:
    if not len(sheet.body):
        raise InputError(f"{sheet.source} has a header but no rows. It may be cut short; save it again.")
    last = max(j for j, labels in enumerate(sheet.headings) if labels)
    lengths = np.not_equal(sheet.body, None).sum(axis=1)  # type: ignore[call-overload]
    short = lengths <= last
    if short.any():
        raise InputError(
            f"{sheet.source}, row {sheet.row_numbers[short][0]} has fewer cells than the header. "
            "The file may be cut short; download or save it again."
        )
    for row in np.flatnonzero(lengths > lengths.min()) if lengths.min() == last + 1 else range(len(lengths)):
        if lengths[row] > last + 1 and any(
            re.fullmatch(r"[\d.]+", plain(cell)) for cell in sheet.body[row, last + 1 :]
        ):
            raise InputError(
                f"{sheet.source}, row {sheet.row_numbers[row]} has more cells than the header. "
                "Put quotes round values that hold a comma, or give every column a heading."
            )
