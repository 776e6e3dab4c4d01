"""Messages that releases stored as finished English: their Japanese, and their topics.

Such a text has lost its template, so it is matched against the frozen templates in ``released.toml``, which
explains the marks in their holes. A line is translated only if templates cover all of it, and what fills a
hole is kept unless all of it is a known phrase. Nothing that has a template of its own comes here.
"""

import re
import tomllib
from collections.abc import Iterator
from functools import cache, lru_cache
from importlib.resources import files
from typing import NamedTuple

_HOLE = re.compile(r"\{(\d+)([*!#]?)\}")
_SENTENCE_END = re.compile(r"(?<=\S[.?])(?<!\b[SMF]t\.)(?<!\bSte\.)(?<!\bNo\.)(?<!\bDr\.) +")
_NUMBERS = re.compile(r"\d[\d,.e+– -]*(and [\d,]+ more)?")
_MOST_PIECES = 10  # into which full stops in names may cut one sentence
_DEEPEST = 6  # phrases within phrases


class _Reading(NamedTuple):
    """Japanese, and how many English letters its templates explain. The most wins, or else the first."""

    text: str
    explained: int = 0


@cache
def _released() -> dict[str, dict[str, str]]:
    return tomllib.loads((files(__package__) / "released.toml").read_text(encoding="utf-8"))


@cache
def _templates(section: str) -> list[tuple[list[str], str]]:
    """Each template's English around the holes, less a full stop, and its Japanese; the longest first."""
    entries = sorted(_released()[section].items(), key=lambda entry: -len(_HOLE.sub("", entry[0])))
    return [(re.split(r"\{\d+\}", english.removesuffix(".")), japanese) for english, japanese in entries]


def topics(text: str) -> set[str]:
    """The values of :class:`Topic` that the text would have today."""
    return {topic for topic, pattern in _released()["topics"].items() if re.search(pattern, text)}


def japanese(text: str) -> str:
    """The text in Japanese, with any line that is not wholly known left as it is."""
    return "\n".join(map(_line, text.split("\n")))


def _line(line: str) -> str:
    """A full stop may end a sentence or belong to a name, so every way to cut the line is weighed."""
    pieces = _SENTENCE_END.split(line)
    covers = {0: _Reading("")}  # the best reading of the first so many pieces
    for end in range(1, len(pieces) + 1):
        for start in covers.keys() & range(end - _MOST_PIECES, end):
            sentence = _phrase(" ".join(pieces[start:end]), "templates", _DEEPEST)
            both = _Reading(covers[start].text + sentence.text, covers[start].explained + sentence.explained)
            if sentence.explained and (end not in covers or both.explained > covers[end].explained):
                covers[end] = both
    return covers.get(len(pieces), _Reading(line)).text


@lru_cache(maxsize=4096)
def _phrase(text: str, section: str, depth: int, may_be_sentence: bool = True) -> _Reading:
    """The text as one template, or else as it is."""
    bare = text.removesuffix(".")
    stop = "。" if text.endswith((".", "?")) else ""
    readings = [_Reading(text)]
    for literals, wording in _templates(section) if depth else []:
        if all(literal in bare for literal in literals) and (may_be_sentence or not wording.endswith("。")):
            letters = sum(map(str.isalpha, "".join(literals)))
            for values in _fillings(bare, literals):
                readings += _filled(wording.removesuffix("。") + stop, values, letters, depth - 1)
    return max(readings, key=lambda reading: reading.explained)


def _fillings(text: str, literals: list[str]) -> Iterator[list[str]]:
    """What the holes hold, if the text fits. Only the earliest and latest cuts are tried, in linear time."""
    for way in (1, -1):
        escaped = [re.escape(literal[::way]) for literal in literals[::way]]
        first, *others = *escaped[:-1], escaped[-1] + "$"
        if found := re.match(first + "".join(f"(?>(.*?){one})" for one in others), text[::way]):
            yield [value[::way] for value in found.groups()[::way]]


def _filled(wording: str, values: list[str], letters: int, depth: int) -> list[_Reading]:
    """The reading, or none if a value does not suit the mark of its hole."""
    holes = {}
    for number, mark in _HOLE.findall(wording):
        value = values[int(number)]
        known = _phrases(value.strip(), depth, mark == "*") if mark in ("*", "!") else _Reading(value)
        is_word_or_phrase = (known.explained or " " not in value) and value.count("(") == value.count(")")
        if (mark == "#" and not _NUMBERS.fullmatch(value)) or (mark == "!" and not is_word_or_phrase):
            return []
        holes[number] = known if known.explained else _Reading(_phrase(value, "around_names", depth).text)
    text = _HOLE.sub(lambda hole: holes[hole[1]].text, wording)
    return [_Reading(text, letters + sum(hole.explained for hole in holes.values()))]


def _phrases(text: str, depth: int, may_be_sentence: bool) -> _Reading:
    """One phrase, or a list in which every item is known. "Brighton and Hove" is neither."""
    best = _phrase(text, "templates", depth, may_be_sentence)
    for english, conjunction in _released()["conjunctions"].items():
        parts = re.split(rf"{english}(?![^(]*\))", text)  # a conjunction in brackets belongs to its item
        if len(parts) > 1 and depth:
            items = [_phrases(part, depth - 1, may_be_sentence) for part in parts]
            texts, explained = zip(*items, strict=True)
            is_better = all(explained) and sum(explained) >= best.explained
            return _Reading(conjunction.join(texts), sum(explained)) if is_better else best
    return best
