"""The areas and groups that a reader can choose, and the spellings by which the search finds them."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import geopandas as gpd
import numpy as np
import pandas as pd

from geofert.export.answers import Answers, names_of
from geofert.export.contents import GROUPS, ZONES, Contents
from geofert.japan import codes as japan_codes
from geofert.japan.boundaries import english_names, municipality_names
from geofert.japan.regions import PREFECTURES, find_prefecture
from geofert.japan.wards import wards

_LABELS = ("name", "name_en", "prefecture", "region")
# A word of a name, and what people type for it.
_OTHER_WORDS = {"st": ["saint"], "saint": ["st"], "ste": ["sainte"], "sainte": ["ste"], "mt": ["mount"]}
_JAPANESE_KINDS = {
    "city": ["shi"],
    "ward": ["ku"],
    "town": ["machi", "cho"],
    "village": ["mura", "son"],
    "prefecture": ["ken", "fu", "to", "pref", "metropolis"],
}


@dataclass(frozen=True)
class Places:
    """The names and shapes of the areas and then, from ``first_group`` on, of the groups.

    A group may have the code of an area, so a place is known by its position.
    """

    rows: gpd.GeoDataFrame
    first_group: int

    @classmethod
    def of(cls, contents: Contents) -> Self:
        """A later layer, or an earlier year, may have areas that the first layer lacks."""
        frames = [*contents.layers.items(), *contents.series.items()]
        crs = frames[0][1].crs
        areas = _each_once([rows for layer, rows in frames if layer not in (ZONES, GROUPS)], crs)
        groups = _each_once([rows for layer, rows in frames if layer == GROUPS], crs)
        return cls(pd.concat([*areas, *groups]), sum(map(len, areas)))

    @property
    def areas(self) -> gpd.GeoDataFrame:
        return self.rows.iloc[: self.first_group]

    @property
    def groups(self) -> gpd.GeoDataFrame:
        return self.rows.iloc[self.first_group :]

    def positions(self, layer: str, codes: pd.Index) -> np.ndarray:
        """The places of a layer's rows."""
        if layer == GROUPS:
            return self.first_group + self.groups.index.get_indexer(codes)
        return self.areas.index.get_indexer(codes)


def names_and_shapes(rows: gpd.GeoDataFrame, crs: Any) -> gpd.GeoDataFrame:
    shapes = rows.geometry.to_crs(crs) if crs and rows.crs else rows.geometry
    return gpd.GeoDataFrame(pd.DataFrame(rows).filter(_LABELS), geometry=shapes.to_numpy(), crs=crs)


def _each_once(frames: list[gpd.GeoDataFrame], crs: Any) -> list[gpd.GeoDataFrame]:
    parts = []
    seen = pd.Index([])
    for rows in frames:
        is_new = (seen.get_indexer(rows.index) < 0) & ~rows.index.duplicated(keep="last")
        if is_new.any():
            parts.append(names_and_shapes(rows[is_new], crs))
            seen = seen.append(parts[-1].index)
    return parts


def texts(rows: pd.DataFrame, column: str) -> list[str]:
    return ["" if pd.isna(value) else str(value) for value in rows.get(column, [None] * len(rows))]


def region_names(rows: pd.DataFrame, answers: Answers) -> list[str]:
    """Each row's region, as the answers call it."""
    regions = [
        region or other
        for region, other in zip(texts(rows, "region"), texts(rows, "prefecture"), strict=True)
    ]
    names = {region: answers.region_name(region) or "" for region in set(regions)}
    return [names[region] for region in regions]


def _respelled(name: str, other_words: dict[str, list[str]]) -> Iterator[str]:
    """The name with each word in turn written in another way.

    >>> list(_respelled("St. Albans", _OTHER_WORDS))
    ['saint. Albans']
    """
    for word in re.finditer(r"\w+", name):
        for other in other_words.get(word[0].lower(), []):
            yield name[: word.start()] + other + name[word.end() :]


def _code_spellings(code: str) -> list[str]:
    """With and without the check digit, and without the zero that Excel drops."""
    checked = code + japan_codes.check_digit(code)
    return list(dict.fromkeys([code, checked, code.lstrip("0"), checked.lstrip("0")]))


def _japanese_codes(codes: pd.Index) -> dict[str, list[str]]:
    """Each municipality's codes, with those of its wards and of what it was, unless these are areas too."""
    found: dict[str, list[str]] = defaultdict(list)
    for code in filter(japan_codes.is_known, map(str, codes)):
        found[code] += _code_spellings(code)[1:]
    cities = {ward: japan_codes.CITY_OF_WARD[ward] for ward in wards()}
    for part, whole in (cities | japan_codes.RENAMED | japan_codes.MERGED).items():
        if part not in codes and whole in codes:
            found[whole] += _code_spellings(part)
    return found


def _ward_names(codes: pd.Index) -> dict[str, list[str]]:
    """The wards of each designated city that is one area. 横浜市青葉区 is also written without its 市."""
    found: dict[str, list[str]] = defaultdict(list)
    for code, (name, name_en) in wards().items():
        if japan_codes.CITY_OF_WARD[code] in codes:
            found[japan_codes.CITY_OF_WARD[code]] += [name, name.replace("市", "", 1), name_en]
    return found


def _japanese_surroundings(code: str, region: str) -> list[str]:
    """The names of an area's prefecture and, if it is a ward, of its city."""
    names = []
    if prefecture := find_prefecture(region):
        japanese, english = PREFECTURES[prefecture]
        names += [japanese, f"{english} Prefecture"]
    if city := japan_codes.CITY_OF_WARD.get(code):
        names += [municipality_names()[city], english_names()[city]]
    return names


def labels_of(places: Places, answers: Answers) -> dict[str, Any]:
    """What each place is called, and what else it is found by.

    That is its ``spellings`` and ``otherCodes``, and the names of its ``parts`` and of what it lies
    ``within``.
    """
    rows, is_japan = places.rows, answers.is_japan
    other_words = _OTHER_WORDS | _JAPANESE_KINDS if is_japan else _OTHER_WORDS

    def spellings(names: list[str]) -> list[str]:
        return [other for name in names for other in _respelled(name, other_words)]

    codes = list(map(str, rows.index))
    names = pd.concat([names_of(part, answers.words.lang) for part in (places.areas, places.groups)])
    others = [
        [other for other in dict.fromkeys(given) if other and other != name]
        for name, *given in zip(names, texts(rows, "name"), texts(rows, "name_en"), strict=True)
    ]
    regions = region_names(rows, answers)
    within = []
    for code, region, prefecture in zip(codes, regions, texts(rows, "prefecture"), strict=True):
        around = [region, prefecture, *(_japanese_surroundings(code, region) if is_japan else [])]
        within.append(list(filter(None, dict.fromkeys([*around, *spellings(around)]))))
    # A group that is a prefecture is also found as its towns' prefecture is.
    in_full = {one.japanese: [f"{one.english} Prefecture"] for one in PREFECTURES.values() if is_japan}
    own = [
        [*in_full.get(code, []), *spellings([name, *more, *in_full.get(code, [])])]
        for code, name, more in zip(codes, names, others, strict=True)
    ]
    other_codes = _japanese_codes(places.areas.index) if is_japan else {}
    parts = _ward_names(places.areas.index) if is_japan else {}
    of_areas = codes[: places.first_group]
    return {
        "codes": codes,
        "firstGroup": places.first_group,
        "names": names.tolist(),
        "otherNames": others,
        "regions": regions,
        "spellings": own,
        "within": within,
        "otherCodes": [other_codes.get(code, []) for code in of_areas],
        "parts": [[*parts.get(code, []), *spellings(parts.get(code, []))] for code in of_areas],
    }
