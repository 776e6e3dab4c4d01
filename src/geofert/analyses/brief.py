"""A summary that fits one screen, however many steps have something to say.

Each finding and each warning first gets one line. The lines that are left go to the findings, then in turn to
the warnings, and then to the tables that fit whole, and to the notes if they all do. The last line
counts what is not shown.
"""

import math
import re
import textwrap
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from geofert.export.cartography.naming import letters
from geofert.messages import Journal, Message, in_language, joined
from geofert.table.results import Summary

LINES, COLUMNS = 24, 100
_KEPT_FOR_WARNINGS = 6  # lines, if there are more findings and warnings than the screen has lines
_HEADLINES = ("headline", "smooth")  # without these, the first step that found something leads
_OF_INPUT = ("read", "select")
_PIECE = re.compile(r"[!-~]+|.")  # a text is not cut within a word or a number
_SENTENCES = re.compile(r".*(?:\.(?= )|。)")


class Brief(Summary):
    """The screen is filled anew in each language, as their lines differ in length."""

    @classmethod
    def of(cls, found: Journal) -> "Brief":
        results = [step for step in found.summaries if step not in _OF_INPUT and not step.endswith("_tables")]
        headline = next((step for step in [*_HEADLINES, *results] if step in results), None)
        steps = sorted(found.summaries, key=lambda step: (step != headline, step not in _OF_INPUT))
        said = [(_kind_of(step), _without_files(step, found.summaries[step])) for step in steps]
        if found.simulated:
            said.insert(1 if headline else 0, ("finding", Message("All counts are simulated.")))
        said += [("note", text) for text in found.notes]
        said += [("warning", Message("Warning: {text}", text=text)) for text in found.warnings]
        arguments = {"kinds": [kind for kind, _ in said], "parts": [text for _, text in said]}
        return cls._of(_screen("en", **arguments), "", "", arguments)

    def translated(self, lang: str) -> str:
        return _screen(lang, **self.arguments)


def _kind_of(step: str) -> str:
    return "table" if step.endswith("_tables") else "input" if step in _OF_INPUT else "finding"


def _without_files(step: str, text: str) -> str:
    """A long list of the files that were read would push aside what they held."""
    if step == "read" and height(text) > 1 and isinstance(text, Message) and "read" in text.arguments:
        return Message("{sentence}.", sentence=text.arguments["read"])
    return text


def height(text: str) -> int:
    """The lines that a text takes, whether it is wrapped at words or at the screen's edge."""
    return sum(
        max(len(textwrap.wrap(line, COLUMNS)), math.ceil(letters(line) / COLUMNS), 1)
        for line in text.split("\n")
    )


@dataclass
class _Item:
    kind: str
    text: str
    lines: int = 0  # that it has been given

    @property
    def lacks(self) -> int:
        return height(self.text) - self.lines

    def shortened(self) -> str:
        """As much as fits its lines: whole sentences if they fill half of those, and else whole words."""
        if not self.lacks:
            return self.text
        pieces = _PIECE.findall(self.text[: self.lines * COLUMNS + 1])
        while height("".join(pieces) + " …") > self.lines:
            pieces.pop()
        kept = "".join(pieces)
        sentences = _SENTENCES.match(kept)
        return (sentences[0] if sentences and 2 * sentences.end() > len(kept) else kept.rstrip()) + " …"


def _screen(lang: str, kinds: Sequence[str], parts: Sequence[str]) -> str:
    items = []
    for kind, part in zip(kinds, parts, strict=True):
        text = in_language(part, lang).strip("\n")
        if kind in ("finding", "input"):
            items += [_Item(kind, line) for line in text.split("\n") if line]
        else:
            items.append(_Item(kind, text if kind == "table" else text.replace("\n", " ")))
    _share_out(items, LINES - height(_last_line(items).translated(lang)))
    return "\n".join(
        [*(item.shortened() for item in items if item.lines), _last_line(items).translated(lang)]
    )


def _share_out(items: Sequence[_Item], room: int) -> None:
    def of(*kinds: str) -> list[_Item]:
        return [item for item in items if item.kind in kinds]

    findings = of("finding", "input")[: room - min(len(of("warning")), _KEPT_FOR_WARNINGS)]
    for item in [*findings, *of("warning")][:room]:
        item.lines = 1
        room -= 1
    for kind in ("finding", "warning", "input"):
        while room and (short := [item for item in of(kind) if item.lines and item.lacks]):
            min(short, key=lambda item: item.lines).lines += 1
            room -= 1
    # The first few of many notes would only say which files were read, so it is all of them or none.
    for together in [*([table] for table in of("table")), of("note")]:
        if sum(item.lacks for item in together) <= room:
            for item in together:
                item.lines = item.lacks
                room -= item.lines


def _last_line(items: Sequence[_Item]) -> Message:
    hidden = Counter(item.kind for item in items if not item.lines)
    counts = [
        Message("findings ({count:,})", count=hidden["finding"] + hidden["input"]),
        Message("warnings ({count:,})", count=hidden["warning"]),
        Message("tables ({count:,})", count=hidden["table"]),
        Message("notes ({count:,})", count=hidden["note"]),
    ]
    stated = [count for count in counts if count.arguments["count"]]
    if not stated:
        return Message("For the whole text, use summary(full=True).")
    return Message("Not shown: {counts}. Use summary(full=True).", counts=joined(stated, ", "))
