"""Matching a finished English message against the catalogue, sentence by sentence."""

import re
from functools import lru_cache
from typing import NamedTuple

from geofert.messages.released.templates import JAPANESE_HOLE, Template, templates

SENTENCE_END = re.compile(r"(?<=\S[.?])(?<!\b[SMF]t\.)(?<!\bSte\.)(?<!\bNo\.) +")  # but not in St. Louis

_MOST_PIECES = 10  # into which full stops in names may cut one sentence
_DEEPEST = 6  # phrases within phrases
_CONJUNCTIONS = {"; and ": "。また、", ", and ": "、および", "; ": "、", " but ": "、", ", ": "、"}
_CONJUNCTIONS |= {" and ": "と", " or ": " か "}
_NUMBERS = re.compile(r"\d[\d,.e+– -]*")
_COUNTED = re.compile(r"(\d[\d,]*) (.+)")
_MORE = re.compile(r"(?<= )and \d[\d,]* more\b")
_SHEET = re.compile(", sheet ")
_AND_ANOTHER_FILE = re.compile(r"(\.[a-z]{2,7}) and ")


class _Reading(NamedTuple):
    """A way to read some English. The one that explains the most characters is taken, or else the first."""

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
            sentence = _entry(" ".join(pieces[start:end]), _DEEPEST)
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
def _entry(text: str, depth: int, allows_sentences: bool = True) -> _Reading:
    """The text as one entry of the catalogue."""
    if depth == 0:
        return _Reading(text)
    bare = text.removesuffix(".")
    readings = [
        _filled(template, values, depth - 1, allows_sentences)
        for template in templates()
        if template.clue in bare and (allows_sentences or not template.is_sentence)
        for values in template.fillings(bare)
    ]
    found = _best([_Reading(text), *filter(None, readings)])
    if found.explained and text.endswith((".", "?")):
        return found._replace(text=found.text + "。")
    return found


def _filled(template: Template, values: list[str], depth: int, allows_sentences: bool) -> _Reading | None:
    holes = {}
    for number, mark in JAPANESE_HOLE.findall(template.japanese):
        value = values[int(number)]
        if mark in ("*", "!"):
            holes[number] = _phrase(value.strip(), depth, allows_sentences and mark == "*")
        else:
            holes[number] = _Reading(_value(value))
        if not _suits(mark, value, holes[number]):
            return None
    text = JAPANESE_HOLE.sub(lambda found: holes[found[1]].text, template.japanese)
    return _Reading(text, sum(map(len, template.literals)) + sum(hole.explained for hole in holes.values()))


def _suits(mark: str, value: str, reading: _Reading) -> bool:
    if mark == "#":
        return bool(_NUMBERS.fullmatch(_MORE.sub("", value)))
    if mark == "!":
        return (reading.explained > 0 or " " not in value) and not _is_cut_in_brackets(value)
    return True


def _is_cut_in_brackets(text: str) -> bool:
    return text.count("(") != text.count(")")


def _value(text: str) -> str:
    """A user's names, with only the words that geofert put among them translated."""
    text = _MORE.sub(lambda more: _entry(more[0], 1).text, text)
    text = _AND_ANOTHER_FILE.sub(r"\1、", text)
    return _SHEET.sub("、シート ", text)


@lru_cache(maxsize=4096)
def _phrase(text: str, depth: int, allows_sentences: bool) -> _Reading:
    """A list of phrases, one phrase, or a count of something ("12 Above")."""
    readings = [_Reading(_value(text))]
    if depth == 0:
        return readings[0]
    readings += [_list(text, depth, allows_sentences), _entry(text, depth, allows_sentences)]
    counted = _COUNTED.fullmatch(text)
    if counted:
        kind = _entry(counted[2], depth, False)
        readings.append(_Reading(f"{kind.text} {counted[1]}", kind.explained))
    return _best(readings)


def _list(text: str, depth: int, allows_sentences: bool) -> _Reading:
    for english, japanese in _CONJUNCTIONS.items():
        parts = _split(text, english)
        if len(parts) == 1:
            continue
        items = [_phrase(part, depth - 1, allows_sentences) for part in parts]
        explained = sum(item.explained for item in items)
        if explained or english == " or ":  # else it may be a name, like Brighton and Hove
            return _Reading(japanese.join(item.text for item in items), explained + len(parts) - 1)
        break
    return _Reading(text)


def _split(text: str, conjunction: str) -> list[str]:
    """The items of a list. A conjunction in brackets belongs to its item."""
    items: list[str] = []
    for part in text.split(conjunction):
        if items and _is_cut_in_brackets(items[-1]):
            items[-1] += conjunction + part
        else:
            items.append(part)
    return items
