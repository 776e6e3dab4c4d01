"""The pages of a reply of e-Stat's API, which sends at most 100,000 values at a time.

Each page starts with a block like this one, and has one value in each row under ``VALUE`` and its headings::

    "TOTAL_NUMBER","403425"
    "FROM_NUMBER","1"
    "TO_NUMBER","100000"
    "TABLE_INF","0003286680"

A page may end among an area's ages, so the pages are made one table before anything is read.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from geofert.messages import InputError, journal, listing
from geofert.readers.files.grid import Grid

File = TypeVar("File")

_NUMBERS = ("FROM_NUMBER", "TO_NUMBER", "TOTAL_NUMBER")
_BLOCK_ROWS = 12  # the numbers and the table's identifier come within so many rows


class _Page(NamedTuple):
    first: int
    last: int
    total: int
    table: str
    body: int  # the position of its first value in the grid

    @classmethod
    def of(cls, grid: Grid) -> _Page | None:
        if grid.cells.shape[1] < 2:
            return None
        stated = {str(key): str(value) for key, value in grid.cells[:_BLOCK_ROWS, :2]}
        if not all(stated.get(key, "").isdecimal() for key in _NUMBERS):
            return None
        marks = np.flatnonzero(grid.cells[:, 0] == "VALUE")
        first, last, total = (int(stated[key]) for key in _NUMBERS)
        return cls(first, last, total, stated.get("TABLE_INF", ""), marks[0] + 2) if len(marks) else None


def require_whole_reply(grid: Grid) -> None:
    """Refuse a page that stands alone, and warn of a reply that has lost rows."""
    page = _Page.of(grid)
    if page is None or (found := len(grid.cells) - page.body) >= page.total:
        return
    _require_every_page([(page, grid)])
    journal.warn(
        "{source} has {found:,} of the {total:,} values that its header announces. "
        "Unless you removed rows on purpose, download it again.",
        source=grid.source,
        found=found,
        total=page.total,
    )


def _require_every_page(pages: list[tuple[_Page, Grid]]) -> None:
    lacking, total = 1, pages[0][0].total
    for page, _ in pages:
        lacking = max(lacking, page.last + 1) if page.first <= lacking else lacking
    if lacking <= total:
        raise InputError(
            "{source} is only a part of e-Stat's reply: values {held} of {total}. Ask for the next page with "
            "startPosition={next}, and give all the pages together.",
            source=listing(grid.source for _, grid in pages),
            held=listing(f"{page.first}-{page.last}" for page, _ in pages),
            total=total,
            next=lacking,
        )


@dataclass
class Replies(Generic[File]):
    """Holds pages back until every file has been opened."""

    pages: dict[tuple[object, ...], list[tuple[_Page, Grid]]] = field(
        default_factory=lambda: defaultdict(list)
    )
    files: dict[tuple[object, ...], File] = field(default_factory=dict)

    def without_pages(self, file: File, grids: list[Grid]) -> list[Grid]:
        """Those of a file's grids that are whole in themselves."""
        whole = []
        for grid in grids:
            page = _Page.of(grid)
            if page is None or len(grid.cells) - page.body >= page.total:
                whole.append(grid)
            else:
                reply = page.table, page.total, grid.cells.shape[1]
                self.pages[reply].append((page, grid))
                self.files.setdefault(reply, file)
        return whole

    def joined(self) -> Iterator[tuple[File, Grid]]:
        """Each reply as one grid, with a file that it came from."""
        for reply, pages in self.pages.items():
            pages = sorted(pages, key=lambda one: one[0].first)
            _require_every_page(pages)
            (page, head), *rest = pages
            if rest:
                cells = np.vstack([head.cells, *(grid.cells[one.body :] for one, grid in rest)])
                cells[np.flatnonzero(cells[:_BLOCK_ROWS, 0] == "TO_NUMBER"), 1] = str(page.total)
                numbers = [head.row_numbers, *(grid.row_numbers[one.body :] for one, grid in rest)]
                source = listing(grid.source for _, grid in pages)
                head = replace(head, source=source, cells=cells, row_numbers=np.concatenate(numbers))
            yield self.files[reply], head
