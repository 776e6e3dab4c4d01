"""The catalogue's entries: an English template, and the Japanese with the same numbered holes.

In the Japanese, a mark says what a hole holds:

- ``{0}``: a value, such as a name or a number, which stays as it is.
- ``{0*}``: a phrase of ours or a list of them, translated where it is known.
- ``{0!}``: the same, but the entry applies only if the hole holds a single word, or a known phrase that is
  no whole sentence. This keeps an entry with few words, like "{0} in {1}", away from other sentences.
- ``{0#}``: a value that must be a number or a list of numbers, for the same reason.
"""

import re
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

ENGLISH_HOLE = re.compile(r"\{\d+\}")
JAPANESE_HOLE = re.compile(r"\{(\d+)([*!#]?)\}")


@dataclass(frozen=True)
class Template:
    """An entry without its full stop, so that it serves as a sentence and as a clause."""

    literals: tuple[str, ...]  # the English around the holes
    japanese: str
    is_sentence: bool
    clue: str  # the longest literal, which rules out most entries at once

    @classmethod
    def of(cls, english: str, japanese: str) -> "Template":
        literals = tuple(ENGLISH_HOLE.split(english.removesuffix(".")))
        return cls(literals, japanese.removesuffix("。"), english.endswith("."), max(literals, key=len))

    def fillings(self, text: str) -> Iterator[list[str]]:
        """What the holes may hold, if the text fits.

        Only the earliest and the latest cuts are tried, so the time is linear in the text.
        """
        if len(self.literals) == 1:
            if text == self.literals[0]:
                yield []
            return
        first, *between, last = self.literals
        if not (text.startswith(first) and text[len(first) :].endswith(last)):
            return
        inside = text[len(first) : len(text) - len(last)]
        earliest = _cut(inside, between)
        if not earliest:
            return
        yield earliest
        backwards = _cut(inside[::-1], [literal[::-1] for literal in reversed(between)])
        latest = [value[::-1] for value in reversed(backwards)]
        if latest != earliest:
            yield latest


def _cut(text: str, literals: list[str]) -> list[str]:
    """The pieces between the literals, or none if one is absent."""
    values = []
    for literal in literals:
        start = text.find(literal)
        if start < 0:
            return []
        values.append(text[:start])
        text = text[start + len(literal) :]
    return [*values, text]


def entries() -> Iterator[tuple[str, str]]:
    """Each English template with its Japanese, as written."""
    for file in sorted(files(__package__).iterdir(), key=lambda file: file.name):
        if file.name.endswith(".toml"):
            yield from tomllib.loads(file.read_text(encoding="utf-8")).items()


@cache
def templates() -> list[Template]:
    """The catalogue, read on first use. The more words an entry has of its own, the earlier it comes."""
    found = [Template.of(english, japanese) for english, japanese in entries()]
    return sorted(found, key=lambda template: -sum(map(len, template.literals)))
