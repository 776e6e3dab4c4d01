"""What a heading or a category label means, in Japanese or English.

A label is taken apart word by word. One with any word left over is not understood, so that
転入者数（計） is never mistaken for a total and 出生率 never for births.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

from geofert.readers.cells.dates import YEAR, year_from_match
from geofert.readers.files.grid import plain
from geofert.table.columns import AgeGroup


@dataclass(frozen=True)
class Meaning:
    """What a number counts. None leaves an aspect open, or means the total over it."""

    measure: str | None = None
    sex: str | None = None
    marital: str | None = None
    residents: str | None = None
    age: AgeGroup | int | str | None = None  # an int may be one age or a group's first; or "unknown"
    year: int | None = None
    fiscal: bool | None = None

    def __or__(self, other: Meaning) -> Meaning:
        """Both meanings together; the right one wins where they differ."""
        return replace(self, **{name: value for name, value in vars(other).items() if value is not None})


def _word(english: str) -> str:
    return rf"(?<![a-z])(?:{english})(?![a-z])"


# Each word is taken out of a label in this order, so that 合計特殊出生率 is gone before 合計 is looked for.
_WORDS: dict[str, dict[str, Any]] = {
    _word("tfr|total fertility rate") + "|合計特殊出生率|合計出生率": {"measure": "tfr"},
    _word("male share"): {"measure": "male_share"},
    _word("mean born") + "|平均既往出生児数|平均出生児数": {"measure": "mean_born"},
    _word("(?:children )?ever born") + "|既往出生児数": {"measure": "ever_born"},
    _word("ever married") + "|既婚女[子性]数?": {"measure": "ever_married"},
    _word("(?:live )?births?") + "|出生[者児]?数|出生(?!率)": {"measure": "births"},
    "配偶関係 ?不詳|" + _word("marital unknown"): {"marital": "unknown"},
    "(?:年齢 ?)?不詳|" + _word("unknown|not stated"): {"age": "unknown"},
    "未婚|" + _word("never married|single"): {"marital": "never"},
    "有配偶者?|" + _word("married"): {"marital": "married"},
    "死別 ?離別|離別 ?死別|死離別|離死別": {"marital": "formerly"},
    "死別|" + _word("widowed"): {"marital": "widowed"},
    "離別|" + _word("divorced"): {"marital": "divorced"},
    "国籍総数": {"residents": "all"},
    "日本人(?:住民)?": {"residents": "japanese"},
    "外国人(?:住民)?": {"residents": "foreign"},
    "男女計|男女別?|" + _word("both sexes|both"): {},
    "女[子性]?|" + _word("women|woman|females?|f|w"): {"sex": "female"},
    "男[子性]?|" + _word("men|males?|m"): {"sex": "male"},
    "総?人口|" + _word("population|pop|children|residents"): {"measure": "population"},
    "母の年齢|" + _word("mothers?(?:'?s)?"): {"measure": "births"},
    "総数|総計|合計|全年齢|年齢|配偶関係|うち|[計人数値の歳才]": {},
    _word("total|all|value|count|number|of|ages?|aged|years?(?: old)?|persons"): {},
}
_OR_OLDER = r"以上|\+|plus|(?:and|or|&) (?:over|older|more|above)|[~\-] *$"
_OR_YOUNGER = r"以下|(?:years?(?: old)? )?(?:and|or) (?:under|younger|less)"
_AGES: dict[str, Callable[..., AgeGroup | int]] = {
    r"(\d{1,3}) ?[歳才]? ?(?:[~\-]|to| ) ?(\d{1,3})": AgeGroup,
    rf"(\d{{1,3}}) ?[歳才]? ?(?:years?(?: old)? )?(?:{_OR_OLDER})": lambda first: AgeGroup(first, None),
    r"(\d{1,3}) ?[歳才]?未満": lambda end: AgeGroup(0, end - 1),
    r"(?:under|less than|below|<) ?(\d{1,3})": lambda end: AgeGroup(0, end - 1),
    rf"(\d{{1,3}}) ?[歳才]?(?:{_OR_YOUNGER})": lambda last: AgeGroup(0, last),
    r"(?<!\d)(\d{1,3})(?!\d)": int,
}


@lru_cache(maxsize=4096, typed=True)
def simplify(label: Any) -> str:
    """Lower case, with units, brackets and separators reduced to single spaces."""
    text = re.sub(r"【[^】]*】|\[[^\]]*\]", " ", plain(label).lower())
    # Printed tables space Japanese words out, break them over lines, and letter their columns.
    text = re.sub(r"(?<=[^\0-\x7f])(\s+(?=[^\0-\x7f])|\s*\([a-e]\))", "", text)
    text = re.sub(r"[〜∼]", "~", re.sub(r"[‐‑–—―−]|(?<=[\d歳])ー", "-", text))
    return " ".join(re.sub(r"[_()「」、,・:.]|(?<![\d歳才 ])-", " ", text).split())


@lru_cache(maxsize=4096)
def meaning(label: str) -> Meaning | None:
    """The meaning of a label, or None if part of it is not understood.

    >>> meaning("１５－１９歳人口（女）【人】") == meaning("Population of women 15-19")
    True
    >>> meaning("出生率") is None
    True
    """
    if re.search("[%‰]|千対|per 1,?000", plain(label)):  # a rate, whose unit simplify would drop
        return None
    label = re.sub(r"^(\d+)[.,]0+$", r"\1", plain(label))  # an age that went through a spreadsheet
    # Tables copied from e-Stat keep its identifiers: A1101_総人口, 1_男.
    text = simplify(re.sub(r"^#?[A-Z]\d{4,}(_|$)|^R?\d{1,2}_(?=[^\0-\x7f]|\d+[~歳])", "", plain(label)))
    text = re.sub(
        "(?<=[歳才])(の?[男女][性子]?)(以上|以下|未満)", r"\2\1", text
    )  # towns write 85歳の男性以上
    found: dict[str, Any] = {}
    if match := YEAR.search(text):
        found.update(year=year_from_match(match), fiscal="度" in match[0] or None)
        text = text.replace(match[0], " ", 1)
    for pattern, group in _AGES.items():
        if match := re.search(pattern, text):
            found["age"] = _untruncated(group(*map(int, match.groups())))
            text = text.replace(match[0], " ", 1)
            break
    if "children" in text and found.get("age") == 0:  # children_0_4 in a shapefile
        found["age"] = AgeGroup(0, 4)
    for pattern, aspects in _WORDS.items():
        text, hits = re.subn(pattern, " ", text)
        if hits:
            found = aspects | found
    return None if text.strip() or found.get("age") == "reversed" else Meaning(**found)


def _untruncated(age: Any) -> Any:
    """Shapefiles cut names to ten characters, which makes women_15_19 into women_15_1."""
    if not isinstance(age, AgeGroup) or age.last is None or age.last >= age.first:
        return age
    return AgeGroup(age.first, age.first + 4) if str(age.first + 4).startswith(str(age.last)) else "reversed"
