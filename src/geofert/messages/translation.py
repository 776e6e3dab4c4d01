"""Matching a finished English message against the catalogue, sentence by sentence."""

import re
from functools import lru_cache
from typing import NamedTuple

from geofert.messages.templates import JAPANESE_HOLE, Template, templates

SENTENCE_END = re.compile(r"(?<=\S[.?])(?<!\b[SMF]t\.)(?<!\bSte\.) +")  # but not in St. Louis

_MOST_PIECES = 10  # into which full stops in names may cut one sentence
_DEEPEST = 6  # phrases within phrases
_CONJUNCTIONS = {"; and ": "。また、", ", and ": "、かつ", "; ": "、", " but ": "、", ", ": "、"}
_CONJUNCTIONS |= {" and ": "と", " or ": " か "}
_COUNTED = re.compile(r"(\d[\d,]*) (.+)")
_MORE = re.compile(r"(?<= )and \d[\d,]* more\b")
_SHEET = ", sheet "


class _Reading(NamedTuple):
    """A way to read some English. The one that explains the most characters is taken."""

    text: str
    explained: int = 0


def translate(text: str, lang: str) -> str:
    """A warning, refusal, note or summary in this language.

    Parameters
    ----------
    text : str
        The English message, as the journal or an error holds it.
    lang : {"en", "ja"}

    Returns
    -------
    str
        Names, flags and values are kept, and so is any sentence that the catalogue lacks.

    Examples
    --------
    >>> translate("out.gpkg exists. Choose another name.", "ja")
    'out.gpkg はすでにあります。別の名前にしてください。'
    """
    if lang != "ja":
        return text
    return "\n".join(_line(line).text for line in text.split("\n"))


def _line(line: str) -> _Reading:
    pieces = SENTENCE_END.split(line)
    best = [_Reading("")]  # of the first so many pieces
    for end in range(1, len(pieces) + 1):
        starts = reversed(range(max(0, end - _MOST_PIECES), end))
        readings = []
        for start in starts:
            sentence = _sentence(" ".join(pieces[start:end]), _DEEPEST)
            if sentence.explained or start == end - 1:
                readings.append(_followed(best[start], sentence))
        best.append(_best(readings))
    return best[-1] if best[-1].explained else _Reading(line)


def _followed(first: _Reading, second: _Reading) -> _Reading:
    space = " " if first.text and not first.text.endswith("。") else ""
    return _Reading(first.text + space + second.text, first.explained + second.explained)


def _best(readings: list[_Reading]) -> _Reading:
    return max(readings, key=lambda reading: reading.explained)


@lru_cache(maxsize=4096)
def _sentence(text: str, depth: int) -> _Reading:
    if depth == 0:
        return _Reading(text)
    bare = text.removesuffix(".")
    readings = [
        _filled(template, values, depth - 1) for template in templates() for values in template.fillings(bare)
    ]
    found = _best([_Reading(text), *filter(None, readings)])
    if found.explained and text.endswith((".", "?")):
        return found._replace(text=found.text + "。")
    return found


def _filled(template: Template, values: list[str], depth: int) -> _Reading | None:
    holes = {}
    for number, mark in JAPANESE_HOLE.findall(template.japanese):
        value = values[int(number)]
        hole = _phrase(value.strip(), depth) if mark else _Reading(_value(value, depth))
        if mark == "!" and not hole.explained and " " in value:
            return None
        holes[number] = hole
    text = JAPANESE_HOLE.sub(lambda found: holes[found[1]].text, template.japanese)
    return _Reading(text, sum(map(len, template.literals)) + sum(hole.explained for hole in holes.values()))


def _value(text: str, depth: int) -> str:
    """A user's names, with only what geofert put among them translated."""
    text = _MORE.sub(lambda more: _sentence(more[0], 1).text, text)
    if text.count(_SHEET) == 1:
        return _sentence(text, depth).text if ", " not in text.replace(_SHEET, "") else text
    return text


@lru_cache(maxsize=4096)
def _phrase(text: str, depth: int) -> _Reading:
    """One phrase, a count of something ("12 Above"), or a list of these."""
    if depth == 0:
        return _Reading(text)
    readings = [_Reading(_value(text, depth)), _sentence(text, depth)]
    counted = _COUNTED.fullmatch(text)
    if counted:
        kind = _sentence(counted[2], depth)
        readings.append(_Reading(f"{kind.text} {counted[1]}", kind.explained))
    for english, japanese in _CONJUNCTIONS.items():
        parts = _split(text, english)
        if len(parts) > 1:
            items = [_phrase(part, depth - 1) for part in parts]
            explained = sum(item.explained for item in items)
            is_ours = explained or english == " or "
            joined = japanese.join(item.text for item in items)
            readings.append(_Reading(joined, explained + len(english) * (len(parts) - 1) if is_ours else 0))
            break
    return _best(readings)


def _split(text: str, conjunction: str) -> list[str]:
    """The items of a list. A conjunction in brackets belongs to its item."""
    items: list[str] = []
    for part in text.split(conjunction):
        if items and items[-1].count("(") > items[-1].count(")"):
            items[-1] += conjunction + part
        else:
            items.append(part)
    return items
