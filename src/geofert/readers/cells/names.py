"""Find areas by name, for tables without codes."""

import re
import unicodedata
from collections import defaultdict

import pandas as pd

from geofert.japan.regions import PREFECTURES, find_prefecture
from geofert.messages import InputError, listing, term
from geofert.readers.files.grid import plain

_VARIANTS = str.maketrans("ヶヵ檮﨑龍竈", "ケカ梼崎竜釜", " *")
_PREFECTURE_PREFIX = re.compile("|".join(prefecture.japanese for prefecture in PREFECTURES.values()))


def fold(name: object) -> str:
    """A name without the differences that do not change which place it is."""
    return plain(name).casefold().translate(_VARIANTS)


def bare(name: object) -> str:
    """A name's letters and digits alone, without accents.

    >>> bare("Sejong-si") == bare("Sejongsi"), bare("Väsby")
    (True, 'vasby')
    """
    return _letters(fold(name))


def _letters(folded: str) -> str:
    if folded.isascii() and folded.isalnum():
        return folded
    letters = unicodedata.normalize("NFKD", folded)
    return unicodedata.normalize("NFC", re.sub(r"[\u0300-\u036f]|[^\w\u3099\u309a]", "", letters))


def is_total(name: object) -> bool:
    """Whether this is what a table calls the sum of all its rows."""
    return bool(re.fullmatch(r"(grand)?totals?|sum|all|wholecountry|合計|総計|総数|計|全国計?", fold(name)))


class NameIndex:
    """The codes that each name of a set of areas may stand for."""

    def __init__(self, areas: pd.DataFrame, japan: bool) -> None:
        self._japan = japan
        self._regions = areas["region"].to_dict() if "region" in areas else {}
        self._codes: dict[str, set[str]] = defaultdict(set)
        self._bare_codes: dict[str, set[str]] = defaultdict(set)
        for column in {"name", "name_en"} & set(areas):
            names = areas[column].dropna()
            for code, name in zip(names.index.tolist(), names.tolist(), strict=True):
                folded = fold(name)
                self._codes[folded].add(code)
                self._bare_codes[_letters(folded)].add(code)
                if japan and name.endswith((" City", " Town", " Village", " Ward")):
                    self._codes[fold(name.rpartition(" ")[0])].add(code)

    def candidates(self, name: str, region: str = "") -> set[str]:
        """The codes of the areas that have this name, in this region if one is given."""
        spellings = [fold(name)]
        if self._japan:
            prefix = _PREFECTURE_PREFIX.match(spellings[0])
            if prefix and prefix[0] != spellings[0]:
                region, spellings = prefix[0], [spellings[0][prefix.end() :]]
            region = find_prefecture(region) or ""
            # Every way of cutting off a county, since 郡 also occurs inside names (大和郡山市).
            whole = spellings[0]
            spellings += [whole[cut.end() :] for cut in re.finditer("郡|支庁|^三宅島|^八丈島", whole)]
        codes = next((self._codes[spelling] for spelling in spellings if spelling in self._codes), set())
        if not codes and bare(name):
            codes = self._bare_codes.get(bare(name), set())
        if region and self._regions:
            codes = {code for code in codes if fold(self._regions[code]) == fold(region)}
        return codes

    def find(self, name: str, region: str, source: str) -> str | None:
        """The code of a name; None if it is unknown. A name that fits several areas is refused."""
        codes = self.candidates(name, region)
        if len(codes) > 1:
            raise InputError(
                "{source}: {name} is the name of more than one area ({codes}). "
                "Add a code column, or a column with the {division}.",
                source=source,
                name=name,
                codes=listing(sorted(codes)),
                division=term("prefecture") if self._japan else term("region"),
            )
        return next(iter(codes), None)
