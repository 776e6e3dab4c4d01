"""A first draft of a layout file, for a table that cannot be read as it is."""

import json
from collections.abc import Sequence

import numpy as np

from geofert.messages import InputError, Message
from geofert.readers.files.grid import Grid, distinct_map, plain

_SAMPLED_ROWS = 20_000
_MOST_CATEGORIES = 12
_SHOWN = 6


class UnknownLayout(InputError):
    """A table that a layout file could explain."""


def draft(name: str, grids: Sequence[Grid]) -> str:
    """A layout file with this table's own headings in it. What is only a guess is left as a comment."""
    grid = max(grids, key=lambda one: one.cells.size)
    header = _header_row(grid)
    body = grid.cells[header + 1 : header + _SAMPLED_ROWS]
    columns = {text: distinct_map(body[:, j], plain) for j, text in enumerate(grid.top[header]) if text}
    values = {heading: [text for text in dict.fromkeys(cells) if text] for heading, cells in columns.items()}
    words = [heading for heading in values if not _are_numbers(values[heading])]
    areas = max(words or list(values)[:1], key=lambda heading: len(values[heading]))
    numbers = [heading for heading in values if heading not in (*words, areas)]
    lines = ["[[file]]", f"name = {_quoted(name)}"]
    if len(grids) > 1 and grid.sheet:
        lines.append(
            Message(
                "sheet = {quoted}  # of {some}",
                quoted=_quoted(grid.sheet),
                some=_some([one.sheet for one in grids]),
            )
        )
    lines.append(f"header_row = {grid.row_numbers[header]}")
    lines.append(
        Message("code = {quoted}  # or several, of {some}", quoted=_quoted(areas), some=_some(list(values)))
    )
    if numbers:
        lines.append(
            Message(
                "# columns.births = {quoted}  # or population, name, year, sex, age",
                quoted=_quoted(numbers[-1]),
            )
        )
    for heading in words:
        if heading != areas and 1 < len(values[heading]) <= _MOST_CATEGORIES:
            first = _quoted(values[heading][0])
            lines.append(
                Message(
                    "# keep.{quoted} = {first}  # of {some}",
                    quoted=_quoted(heading),
                    first=first,
                    some=_some(values[heading]),
                )
            )
    lines.append(Message('# sex = "female"  # if the people are of one sex'))
    lines.append(Message('# date = "12-31"  # when the people were counted, or 2020-12-31'))
    return "\n".join(lines)


def _header_row(grid: Grid) -> int:
    """The first row that is about as full as any."""
    filled = np.array([sum(map(bool, row)) for row in grid.top])
    return int(np.argmax(filled >= 0.8 * filled.max()))


def _are_numbers(texts: list[str]) -> bool:
    return sum(text.replace(",", "").replace(".", "").isdecimal() for text in texts) > len(texts) / 2


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)  # also a TOML string


def _some(texts: list[str]) -> str:
    return ", ".join(map(_quoted, texts[:_SHOWN])) + (", ..." if len(texts) > _SHOWN else "")
