"""How far a table's codes and names show that its areas are Japan's."""

import re
import unicodedata
from collections.abc import Iterable
from enum import Enum
from functools import cache

from geofert.japan.boundaries import english_names
from geofert.japan.codes import is_known, passes_check
from geofert.japan.regions import PREFECTURES, find_prefecture

_JAPANESE_NAME = re.compile(r"[\u3040-\u30ff]|[都道府県市区町村郡]")
_MOST, _NEARLY_ALL = 0.6, 0.9  # shares of a table's codes
_MANY = 8  # so many codes of another country are not all Japanese ones too
_SAME_START = 4  # letters; Sapporo, Sapporo-shi and Sapporo City


class Evidence(Enum):
    """WEAK is enough to go on, with a warning."""

    NONE = 0
    WEAK = 1
    STRONG = 2


def weigh(codes: Iterable[str], names: Iterable[str]) -> Evidence:
    """``codes`` and ``names`` go in pairs, either of which may be empty.

    >>> weigh(["11", "21"], ["", ""]).name, weigh(["11", "21"], ["Saitama", "Gifu"]).name
    ('NONE', 'STRONG')
    """
    pairs = [(code.lstrip("Rr"), name) for code, name in zip(codes, names, strict=True)]
    named = [(code, name) for code, name in pairs if name]
    sample = named[:: len(named) // 200 + 1]
    are_names_japanese = sum(_is_japanese_name(*pair) for pair in sample) > len(sample) / 2
    digits = {code for code, _ in pairs if code}
    if not digits:
        return Evidence.STRONG if are_names_japanese else Evidence.NONE
    if all(len(code) <= 2 for code in digits):
        if are_names_japanese:
            return Evidence.STRONG
        is_every_prefecture = {code.zfill(2) for code in digits} - {"00"} == set(PREFECTURES)
        return Evidence.WEAK if is_every_prefecture and not named else Evidence.NONE
    share = sum(map(_is_municipal, digits)) / len(digits)
    if share <= _MOST:
        return Evidence.NONE
    has_check_digits = all(len(code) == 6 and passes_check(code) for code in digits if code.isdecimal())
    is_telling = share >= _NEARLY_ALL and (has_check_digits or len(digits) >= _MANY or not named)
    if are_names_japanese or is_telling:
        return Evidence.STRONG
    return Evidence.NONE if named else Evidence.WEAK


def look_japanese(spellings: Iterable[str]) -> bool:
    """Whether most of these codes are Japanese ones, in any spelling."""
    codes = {text.lstrip("Rr") for text in spellings if text}
    # Looking a code up loads the bundled boundaries, which one that starts with a letter need not do.
    return sum(_is_municipal(code) for code in codes if not code[:1].isalpha()) > _MOST * len(codes)


def _is_municipal(code: str) -> bool:
    return is_known(code.zfill(5)[:5]) or is_known(code.zfill(6)[:5]) or code.zfill(2) in PREFECTURES


def _is_japanese_name(code: str, name: str) -> bool:
    if _JAPANESE_NAME.search(name) or find_prefecture(name):
        return True
    official = english_names()
    if code:
        return _start(name) in {_start(official.get(code.zfill(width)[:5], "")) for width in (5, 6)}
    return re.sub(" (city|town|village|ward)$", "", name.lower()) in _bare_english_names()


def _start(name: str) -> str:
    letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    return letters.lower()[:_SAME_START] or name


@cache
def _bare_english_names() -> frozenset[str]:
    return frozenset(name.lower().rpartition(" ")[0] for name in english_names().values())
