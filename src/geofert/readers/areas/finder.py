"""The area that a user means by a name or a code that they typed."""

import re
from collections import defaultdict
from functools import cache, cached_property
from typing import Any

import pandas as pd

from geofert.japan.boundaries import english_names, municipality_names
from geofert.japan.codes import CITY_OF_WARD, MERGED, RENAMED, check_digit
from geofert.japan.regions import PREFECTURES
from geofert.japan.wards import wards, where_to_get
from geofert.messages import InputError, Message, listing
from geofert.readers.cells.names import NameIndex, bare, fold
from geofert.table.alignment import id_texts
from geofert.table.columns import area_names

_KIND = re.compile(r"[市区町村]$| ?(city|town|village|ward)$")


@cache
def _ward_spellings() -> dict[str, list[str]]:
    """The wards that each spelling may mean: 横浜市青葉区, 青葉区, Aoba-ku, "Aoba Ward, Yokohama", 141178."""
    spellings = defaultdict(list)
    for code, (name, name_en) in wards().items():
        city, ward, _ = name_en.split()
        english = [ward + kind for kind in ("", "ward", "ku")]
        english += [text for one in english for text in (city + one, one + city, f"{city}city{one}")]
        prefecture = PREFECTURES[code[:2]].japanese
        for text in (
            code,
            code + check_digit(code),
            name,
            prefecture + name,
            name.partition("市")[2],
            *english,
        ):
            spellings[bare(text)].append(code)
    return spellings


def _parts(code: object) -> list[str]:
    """The codes in that of a joined area."""
    return str(code).split(", ")


class AreaFinder:
    """Finds the areas of a frame, which may have several rows for each."""

    def __init__(self, frame: pd.DataFrame, japan: bool) -> None:
        labels = pd.DataFrame(frame).filter(["name", "name_en", "region", "prefecture"]).astype(object)
        self.areas = labels[~labels.index.duplicated(keep="last")]
        self.japan = japan
        if "name_en" not in self.areas and japan:  # it was read without the map, which has them
            self.areas = self.areas.assign(name_en=id_texts(self.areas.index).map(english_names()))

    def _spellings(self) -> list[pd.Series]:
        """The ways to write each area, from the surest to the loosest."""
        areas = self.areas
        codes = pd.Series(id_texts(areas.index), areas.index)
        names = [areas[column].fillna("").astype(str) for column in ("name", "name_en") if column in areas]
        with_check_digit = codes.map(
            lambda code: code + check_digit(code) if re.fullmatch(r"\d{5}", code) else ""
        )
        with_prefecture = [areas["prefecture"].fillna("") + name for name in names if "prefecture" in areas]
        without_kind = [name.str.lower().str.replace(_KIND, "", regex=True) for name in names]
        padded = [codes.str.zfill(5)] if self.japan else []
        return [
            codes,
            with_check_digit,
            codes.str.lstrip("0"),
            *padded,
            *names,
            *with_prefecture,
            *without_kind,
        ]

    @cached_property
    def _codes(self) -> list[dict[str, list[Any]]]:
        """For each way to write them, the codes by spelling."""
        tables: list[dict[str, list[Any]]] = []
        for spellings in self._spellings():
            table = defaultdict(list)
            for code, spelling in spellings.items():
                table[fold(spelling)].append(code)
            tables.append(table)
        return tables

    @cached_property
    def _names(self) -> NameIndex:
        return NameIndex(self.areas.astype("string"), self.japan)

    def candidates(self, text: str) -> list[Any]:
        """The codes that a text may stand for; none if it is unknown."""
        wanted = fold(text)
        if not wanted:
            return []
        successor = (RENAMED.get(wanted) or MERGED.get(wanted)) if self.japan else None
        for spelling in filter(None, (wanted, successor)):
            for codes in self._codes:
                if spelling in codes:
                    return codes[spelling]
        of_wards = self._wards_meant(text)
        return sorted(self._names.candidates(text)) or [
            code for code in self.areas.index if of_wards and not of_wards.isdisjoint(_parts(code))
        ]

    def _wards_meant(self, text: str) -> set[str]:
        codes = set(_ward_spellings().get(bare(text), ())) if self.japan else set()
        # Hamamatsu's wards of before and after 2024 find the same land.
        codes |= {other for pair in RENAMED.items() if codes & set(pair) for other in pair}
        return codes

    def wards_of(self, text: str) -> list[Any]:
        """The wards of the city that a text names, if the frame has them in its place."""
        if not self.japan or self.candidates(text):
            return []
        cities = pd.Index(sorted(set(CITY_OF_WARD.values())))
        names = {"name": cities.map(municipality_names()), "name_en": cities.map(english_names())}
        meant = AreaFinder(pd.DataFrame(names, cities), japan=True).candidates(text)
        return [code for code in self.areas.index if CITY_OF_WARD.get(_parts(code)[0]) in meant]

    def _refuse_wards(self, text: str) -> None:
        """A ward whose city is whole here, or a city that is here by ward."""
        known = set(id_texts(self.areas.index))
        undivided = sorted(code for code in self._wards_meant(text) if CITY_OF_WARD[code] in known)
        if undivided:
            raise InputError(
                "{text} is a ward of {cities}, and the bundled map has no wards. {remedy}",
                text=text,
                cities=listing({municipality_names()[CITY_OF_WARD[code]]: 0 for code in undivided}),
                remedy=where_to_get(undivided),
            )
        if parts := self.wards_of(text):
            raise InputError(
                "{text} is divided into wards here: {areas}. Name one of them, or leave out --wards.",
                text=text,
                areas=area_names(self.areas, self.areas.index.isin(parts)),
            )

    def find(self, text: str, remedy: str | None = None) -> object:
        """The one code that a text stands for. ``remedy`` is what to do if there are several."""
        codes = self.candidates(text)
        if len(codes) > 1:
            raise InputError(
                "{text} may be any of {areas}. {remedy}",
                text=text,
                areas=area_names(self.areas, self.areas.index.isin(codes)),
                remedy=remedy or Message("Give its code."),
            )
        if not codes:
            self._refuse_wards(text)
            raise InputError(
                "No area has the name or code {text!r}. geofert tidy lists those that were read.", text=text
            )
        return codes[0]
