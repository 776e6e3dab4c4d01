"""A table with its headings found, and how a grid is split into its title, its headings and its body."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from geofert.messages import InputError
from geofert.readers.cells.labels import meaning, simplify
from geofert.readers.cells.numbers import Cells
from geofert.readers.files.grid import Grid, column_texts, distinct_map, plain
from geofert.readers.sheets.facts import Facts

TIER = "tier of the area"  # the heading of a layout's column that tells a state from a county
Names = Mapping[str, str]  # the user's headings, each with the name that it stands for

_FOOTNOTE = re.compile(
    r"^(注|※|\*|\(注|出典|出所|資料|備考|notes?\b|sources?\b|#)|\S\s+\S+\s+\S|.{30}", re.IGNORECASE
)
_RULE = re.compile(r"[-_=―─]{3,}")
_NUMBER = re.compile(r"[\d.,]+")


@dataclass(frozen=True)
class Sheet:
    """Each column's heading is the list of its labels, from the top row down. One without any is not read."""

    source: str
    title: str
    headings: list[list[str]]
    body: np.ndarray
    row_numbers: np.ndarray
    written: list[str]  # each column's heading in the file, by which a user names it
    mapped: frozenset[int] = frozenset()  # columns that the user named
    categories: frozenset[int] = frozenset()  # columns that divide an area's rows, whatever their heading
    facts: Facts = field(default_factory=Facts)

    def position(self, heading: str) -> int | None:
        """The first column written so, whatever its case and spacing."""
        wanted = simplify(heading)
        return next((j for j, text in enumerate(self.written) if simplify(text) == wanted), None)

    def matching(self, pattern: str) -> dict[int, str]:
        """The position and text of each written heading that fits a pattern, in any letter case."""
        return {j: text for j, text in enumerate(self.written) if re.fullmatch(pattern, text, re.IGNORECASE)}

    @property
    def lowest_headings(self) -> list[str]:
        """Each column's last label, or nothing if it is not read."""
        return [labels[-1] if labels else "" for labels in self.headings]

    def texts(self, j: int) -> np.ndarray:
        """A column as plain text."""
        return column_texts(self.body[:, j], plain)

    def cells(self, j: int, heading: str, *, is_count: bool) -> Cells:
        """A column that is to be read as numbers."""
        return Cells(self.source, heading, self.body[:, j], self.row_numbers, is_count)

    def where(self, is_kept: np.ndarray) -> Sheet:
        """Only these rows."""
        rows = np.asarray(is_kept, dtype=bool)
        return replace(self, body=self.body[rows], row_numbers=self.row_numbers[rows])

    def headed(self, headings: Mapping[int, str | list[str]]) -> Sheet:
        """These columns under new headings."""
        changed = list(self.headings)
        for j, labels in headings.items():
            changed[j] = [labels] if isinstance(labels, str) else labels
        return replace(self, headings=changed)

    def converted(self, columns: Iterable[int], convert: Callable[[Any], Any]) -> Sheet:
        """With each cell of these columns converted."""
        body = self.body.copy()
        for j in columns:
            body[:, j] = distinct_map(body[:, j], convert)
        return replace(self, body=body)

    def with_column(self, heading: str, cells: Sequence[Any] | np.ndarray, written: str = "") -> Sheet:
        """One more column."""
        column = np.empty((len(self.body), 1), dtype=object)
        column[:, 0] = cells
        headings, body = [*self.headings, [heading] if heading else []], np.hstack([self.body, column])
        return replace(self, headings=headings, written=[*self.written, written], body=body)

    def stating(self, **facts: Any) -> Sheet:
        """With these facts in place of its own."""
        return replace(self, facts=replace(self.facts, **facts))


class UnknownLayout(InputError):
    """A table that a layout file could explain."""


def split_sheet(grid: Grid, is_key: Callable[[str], bool], names: Mapping[str, str]) -> Sheet | None:
    """Find the header by a heading that identifies the rows; None if there is no such heading.

    ``names`` are the user's own headings, each with the name that it stands for.
    """
    renamed = {simplify(heading): name for heading, name in names.items()}
    top = grid.top
    words = {text for row in top for text in row if text and not text.isdecimal()}
    key_words = {text for text in words if is_key(renamed.get(simplify(text), text) if renamed else text)}
    keys_by_row = [[j for j, text in enumerate(row) if text in key_words] for row in top]
    candidates = [i for i, keys in enumerate(keys_by_row) if keys and sum(map(bool, top[i])) > 1]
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
    headings = stacked(top[first:end], keys)
    for key in keys:
        headings[key] = [top[anchor][key]]

    above_keys = [row[0] for row in top[first:anchor] if 0 in keys]
    title = " ".join([grid.text_above(first), *above_keys]).strip()
    written = [labels[-1] if labels else "" for labels in headings]
    kept = _data_rows(grid, end, anchor, keys[0])
    return _whole(Sheet(grid.source, title, headings, grid.cells[kept], grid.row_numbers[kept], written))


def sheet_at(grid: Grid, header: int, first_row: int | None = None, above: int | None = None) -> Sheet:
    """The table under a known row of headings. No column is read until a layout gives it a heading.

    Where that row is blank, a heading is the nearest text up to the row ``above``.
    """
    rows = grid.top[header if above is None else above : header + 1]
    written = [next(filter(None, reversed(labels)), "") for labels in zip(*rows, strict=True)]
    key = next(j for j, text in enumerate(written) if text)
    kept = _data_rows(grid, header + 1 if first_row is None else first_row, header, key)
    body, numbers = grid.cells[kept], grid.row_numbers[kept]
    return _whole(Sheet(grid.source, grid.text_above(header), [[] for _ in written], body, numbers, written))


def _is_upper_header(row: list[str], anchor: list[str], keys: list[int]) -> bool:
    labels = [text for j, text in enumerate(row) if text and j not in keys]
    starts_like_title = row[0].endswith(":") or (0 in keys and row[0] not in ("", "年度"))
    if not labels or starts_like_title:
        return False
    is_dense = len(labels) >= max(3, 0.6 * sum(map(bool, anchor))) or "年度" in row
    return is_dense or all(map(meaning, labels))


def _is_lower_header(row: list[str], anchor: list[str], keys: list[int]) -> bool:
    has_number = any(re.fullmatch(r"(?!(19|20)\d\d$)[\d.,]+", text) for text in row)  # other than a year
    return not has_number and all(row[key] in ("", anchor[key]) for key in keys)


def stacked(rows: list[list[str]], keys: list[int]) -> list[list[str]]:
    """Each column's labels, with merged cells repeated over the columns beneath them."""
    filled = [list(row) for row in rows]
    for level, row in enumerate(filled[:-1]):
        for j in range(1, len(row)):
            starts_new_group = any(upper[j] for upper in rows[:level])
            has_label_below = any(lower[j] for lower in rows[level + 1 :])
            if not row[j] and has_label_below and not starts_new_group and j - 1 not in keys:
                row[j] = row[j - 1]
    return [[row[j] for row in filled if row[j]] for j in range(len(rows[0]))]


def _data_rows(grid: Grid, start: int, anchor: int, key: int) -> np.ndarray:
    """The rows below the header, less repeated headers and closing notes."""
    end = _closing_rule(grid, start, sum(map(bool, grid.top[anchor])))
    while end > start:
        texts = [text for text in map(plain, grid.cells[end - 1]) if text]
        if not _FOOTNOTE.search(texts[0] if texts else "") or any(text[0].isdecimal() for text in texts[1:]):
            break
        end -= 1
    rows = np.arange(start, end)
    return rows[grid.cells[rows, key] != grid.cells[anchor, key]]


def _closing_rule(grid: Grid, start: int, width: int) -> int:
    """The row of a line like ``---`` that has only notes below it, or else the grid's end."""
    end = len(grid.cells)
    for position in range(end - 1, start, -1):
        texts = [text for text in map(plain, grid.cells[position]) if text]
        if len(texts) >= max(width, 2) or any(map(_NUMBER.fullmatch, texts[1:])):
            break
        if len(texts) == 1 and _RULE.fullmatch(texts[0]):
            end = position
    return end


def _whole(sheet: Sheet) -> Sheet:
    """The sheet, unless a row is cut short or spills over."""
    if not len(sheet.body):
        raise InputError(
            "{source} has a header but no rows. It may be cut short; save it again.", source=sheet.source
        )
    last = max(j for j, text in enumerate(sheet.written) if text)
    lengths = np.full(len(sheet.body), sheet.body.shape[1])
    is_padded = np.array([cell is None for cell in sheet.body[:, -1].tolist()])
    lengths[is_padded] = np.not_equal(sheet.body[is_padded], None).sum(axis=1)  # type: ignore[call-overload]
    short = lengths <= last
    if short.any():
        raise InputError(
            "{source}, row {row} has fewer cells than the header. "
            "The file may be cut short; download or save it again.",
            source=sheet.source,
            row=sheet.row_numbers[short][0],
        )
    for row in np.flatnonzero(lengths > last + 1):
        if any(re.fullmatch(r"[\d.]+", plain(cell)) for cell in sheet.body[row, last + 1 :]):
            raise InputError(
                "{source}, row {row} has more cells than the header. "
                "Put quotes round values that hold a comma, or give every column a heading.",
                source=sheet.source,
                row=sheet.row_numbers[row],
            )
    return sheet
