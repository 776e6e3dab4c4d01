"""The account of every count in every file: what was read, used, set aside and checked.

For each file, year and measure, what is read equals what is used plus what is set aside. The steps of
reading add their lines to the journal's table ``account``, which a GeoPackage keeps, and which
``geofert tidy --explain`` prints. Like all of the journal it only records, and no number depends on it.
"""

from collections.abc import Iterable
from itertools import groupby
from typing import NamedTuple

from geofert.messages import Journal, Message, joined, journal, term

TABLE = "account"

# What was done with some counts. These, the measures and the reasons are terms, with translations.
READ = "read"
USED = "used"
SET_ASIDE = "set aside"
NOT_READ = "not read"  # cells of a sheet that never became a count of ours
CHECKED = "checked"
NOTED = "noted"  # a difference from a total that the source explains, or that cannot change a result
GAP = "gap"
_UNPLACED = "not needed, or not of the map's areas"
_ORDER = [READ, USED, SET_ASIDE, CHECKED, NOTED, GAP, NOT_READ]


class Line(NamedTuple):
    """Some rows of a file, and what became of their counts."""

    file: str
    year: int | None
    measure: str
    treatment: str
    reason: str
    rows: int
    amount: float | None = None  # of births or people
    place: str = ""  # the first few areas, headings or labels, as the file writes them


def first_few(labels: Iterable[object], limit: int = 5) -> str:
    """A line's place, in no language."""
    every = list(dict.fromkeys(map(str, labels)))
    return ", ".join(every[:limit] + ["…"] * (len(every) > limit))


def record(lines: Iterable[Line]) -> None:
    """Add lines to the account of the journal that is recording."""
    for line in lines:
        table = journal.current().tables.setdefault(TABLE, {name: [] for name in Line._fields})
        for name, value in zip(Line._fields, line, strict=True):
            table[name].append(value)


def lines_of(found: Journal) -> list[Line]:
    """A journal's account."""
    table = found.tables.get(TABLE)
    return (
        [Line(*cells) for cells in zip(*map(table.__getitem__, Line._fields), strict=True)] if table else []
    )


def close() -> None:
    """Set aside what was read but never put on the areas, and bring each file's lines together."""
    lines = [
        line for line in lines_of(journal.current()) if line.reason != _UNPLACED
    ]  # from an earlier close
    placed = {line[:3] for line in lines if line.treatment in (USED, SET_ASIDE)}
    unplaced = [line for line in lines if line.treatment == READ and line[:3] not in placed]
    lines += [one._replace(treatment=SET_ASIDE, reason=_UNPLACED) for one in unplaced]
    files = list(dict.fromkeys(line.file for line in lines))
    journal.current().tables.pop(TABLE, None)
    record(
        sorted(lines, key=lambda one: (files.index(one.file), one.year or 9999, _ORDER.index(one.treatment)))
    )


def explained(found: Journal) -> list[Message]:
    """The account in words, with a heading for each file and year."""
    said = []
    for (file, year), lines in groupby(lines_of(found), key=lambda line: (line.file, line.year)):
        said.append(joined(filter(None, [file, year]), ", "))
        said += [joined(["  ", _in_words(line)], "") for line in lines]
    return said


def _in_words(line: Line) -> Message:
    figures = [Message("rows {count:,}", count=line.rows)] if line.rows else []
    if line.amount is not None:
        figures.append(Message("{measure} {amount:,.0f}", measure=term(line.measure), amount=line.amount))
    elif line.treatment == CHECKED:
        figures.append(term(line.measure))
    words = Message("{treatment}: {reason}", treatment=term(line.treatment), reason=term(line.reason))
    if figures:
        words = Message("{kind} ({which})", kind=words, which=joined(figures, ", "))
    return joined(filter(None, [words, line.place]))
