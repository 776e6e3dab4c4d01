"""A table with its headings found: what a layout hands to the general reader."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from geofert.readers.cells.labels import simplify
from geofert.readers.files.grid import column_texts, plain
from geofert.readers.sheets.facts import Facts

TIER = "tier of the area"  # the heading of a layout's column that tells a state from a county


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

    def texts(self, j: int) -> np.ndarray:
        """A column as plain text."""
        return column_texts(self.body[:, j], plain)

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

    def with_column(self, heading: str, cells: Sequence[Any] | np.ndarray, written: str = "") -> Sheet:
        """One more column."""
        column = np.empty((len(self.body), 1), dtype=object)
        column[:, 0] = cells
        return replace(
            self,
            headings=[*self.headings, [heading] if heading else []],
            written=[*self.written, written],
            body=np.hstack([self.body, column]),
        )

    def stating(self, **facts: Any) -> Sheet:
        """With these facts in place of its own."""
        return replace(self, facts=replace(self.facts, **facts))
