"""How Japanese text is set: tables that line up in a terminal, and ranges of years or ages."""

import re
import unicodedata

_GAP = "  "  # between two columns
_WIDEST = 100  # cells to which a column is padded, so that a stored table cannot fill the memory
_RANGES = re.compile(r"\d+(?:[-–、]\d+)*")


def letters(text: str) -> int:
    """The width of a line, in narrow letters."""
    return sum(2 if unicodedata.east_asian_width(letter) in "WF" else 1 for letter in text)


def lined_up(cells: str, labels: int) -> str:
    """Lines of cells between tabs as a table. The first ``labels`` columns go left, and the others right.

    >>> print(lined_up("地域\\t出生数\\n宮津市\\t56", 1))
    地域    出生数
    宮津市      56
    """
    rows = [line.split("\t") for line in cells.split("\n")]
    widths: dict[int, int] = {}
    for row in rows:
        for place, cell in enumerate(row):
            widths[place] = min(max(widths.get(place, 0), letters(cell)), _WIDEST)

    def padded(place: int, cell: str) -> str:
        padding = " " * (widths[place] - letters(cell))
        return cell + padding if place < labels else padding + cell

    return "\n".join(_GAP.join(padded(*cell) for cell in enumerate(row)).rstrip() for row in rows)


def in_hole(value: object, name: str, template: str) -> object:
    """What fills a hole. Japanese writes 2018-2022 as 2018～2022 before the counter of years or ages."""
    is_counted = f"{{{name}}}年" in template or f"{{{name}}}歳" in template
    if is_counted and isinstance(value, str) and _RANGES.fullmatch(value):
        return re.sub("[-–]", "～", value)
    return value
