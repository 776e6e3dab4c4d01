"""What an inset is called."""

import unicodedata

import numpy as np
import pandas as pd

from geofert.export.cartography.land import Land
from geofert.export.words import Words

_LINE, _LINES = 22, 2  # narrow letters
# West, south, east and north. The first that holds an inset's areas names it.
_JAPANESE_ISLANDS = {
    "ogasawara": (136, 20, 154, 30),
    "izu": (138.9, 30, 141, 34.9),
    "daito": (131, 24, 132, 26.5),
    "sakishima": (122, 23, 126, 26),
    "okinawa": (122, 23, 128.36, 27.2),
    "amami": (128.36, 26.9, 131, 30),
    "south_west": (122, 23, 132, 30),
}


def inset_name(areas: pd.DataFrame, land: Land, mask: np.ndarray, japan: bool, words: Words) -> str:
    """The name of some parts of the areas, in lines; empty if the data give none."""
    name = _of_islands(land, mask, words) if japan else ""
    return _wrapped(name or _of_regions(areas, land, mask, words) or _of_areas(areas, land, mask, words))


def letters(text: str) -> int:
    """The width of a line, in narrow letters."""
    if text.isascii():
        return len(text)
    return sum(2 if unicodedata.east_asian_width(letter) in "WF" else 1 for letter in text)


def _of_islands(land: Land, mask: np.ndarray, words: Words) -> str:
    homes = mask & land.is_home
    places = land.position[homes if homes.any() else mask]
    is_one_area = len(set(land.owner[mask])) == 1
    for key, box in _JAPANESE_ISLANDS.items():
        if ((places >= box[:2]) & (places <= box[2:])).all():
            return words(key) if key == "ogasawara" or not is_one_area else ""
    return ""


def first_names(areas: pd.DataFrame, columns: list[str]) -> pd.Series:
    """The first of these columns, by position. A number is a code, not a name."""
    column = next((name for name in columns if name in areas), None)
    names = pd.Series(areas[column].to_numpy(object) if column else None, range(len(areas)), object)
    return names.where(names.map(lambda name: isinstance(name, str) and any(map(str.isalpha, name))))


def _of_regions(areas: pd.DataFrame, land: Land, mask: np.ndarray, words: Words) -> str:
    """The regions, if the inset holds the whole of them."""
    regions = first_names(areas, ["prefecture", "region"])
    inside = regions[land.owner[mask & land.is_home]]
    outside = regions[land.owner[~mask & land.is_home]].dropna()
    if inside.notna().sum() <= len(inside) / 2 or len(inside) == 1 or outside.isin(inside).any():
        return ""
    return _listed(list(inside.value_counts().index), words)


def _of_areas(areas: pd.DataFrame, land: Land, mask: np.ndarray, words: Words) -> str:
    """The areas, the largest first."""
    names = first_names(areas, ["name_en", "name"] if words.lang == "en" else ["name"])
    sizes = pd.Series(land.size[mask]).groupby(land.owner[mask]).sum()
    if land.is_home[mask].any():  # another area's islet does not count
        sizes = sizes[land.owner[mask & land.is_home]]
    known = names[sizes.sort_values(ascending=False, kind="stable").index].dropna()
    if known.empty:
        return ""
    if len(known) < len(sizes):
        return words("and_more", known.iloc[0], len(sizes) - 1)
    name = _listed(list(known), words)
    return name if land.is_home[mask].any() else words("part_of", name)


def _listed(names: list[str], words: Words) -> str:
    if len(names) > 2:
        return words("and_more", names[0], len(names) - 1)
    return words("both", *names) if len(names) == 2 else names[0]


def _wrapped(name: str) -> str:
    lines = [""]
    for word in name.split():
        longer = f"{lines[-1]} {word}".strip()
        if letters(longer) <= _LINE or not lines[-1] or len(lines) == _LINES:
            lines[-1] = longer
        else:
            lines.append(word)
    return "\n".join(map(_shortened, lines))


def _shortened(line: str) -> str:
    while letters(line) > _LINE + 6:
        line = line[:-2] + "…"
    return line
