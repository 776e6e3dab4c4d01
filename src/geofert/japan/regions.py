"""Prefectures, and the nine blocks that Iwasawa et al. (2022) summarise by."""

import csv
from pathlib import Path
from typing import NamedTuple

from geofert.messages import InputError


class Prefecture(NamedTuple):
    japanese: str
    english: str


_TEXT = (Path(__file__).parent / "data" / "prefectures.csv").read_text(encoding="utf-8")
_ROWS = list(csv.DictReader(_TEXT.splitlines()))
PREFECTURES = {row["code"]: Prefecture(row["japanese"], row["english"]) for row in _ROWS}
BLOCKS = {row["code"]: row["block"] for row in _ROWS}

_CODE_OF_SPELLING = {
    spelling: code
    for code, (japanese, english) in PREFECTURES.items()
    for spelling in (code, code.lstrip("0"), japanese, japanese[:-1], english.lower())
}


def find_prefecture(name: object) -> str | None:
    """The two-digit code for a prefecture's code or its Japanese or English name."""
    return _CODE_OF_SPELLING.get(str(name).strip().lower().removesuffix(" prefecture"))


def prefecture_code(name: str) -> str:
    """Like :func:`find_prefecture`, but an unknown name is refused."""
    code = find_prefecture(name)
    if code:
        return code
    raise InputError("{name!r} is no prefecture. Give its name or code: Niigata, 新潟県 or 15.", name=name)
