"""Which land is the mainland, which is remote enough for an inset, and what an inset is called."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from geofert.export.cartography.land import Land, equal_area, is_worldwide, projected
from geofert.export.cartography.naming import first_names, letters, name_columns
from geofert.export.words import Words

TALLEST = 1.25  # a map's height over its width, at most
_MOST_INSETS = 12
_NEAR = 0.08  # land is part of the mainland across a strait of this share of the mainland's diagonal
# Metres: the widest strait between the mainland's own parts, and within one group of islands.
_OFFSHORE, _ARCHIPELAGO = 300_000, 250_000
_JAPAN_SPAN = 1_400_000  # metres; a map that is wider and taller than this shows all Japan
_LINE, _LINES = 22, 2  # an inset's name: narrow letters to a line, and lines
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


class Territories(NamedTuple):
    """Masks of parts. ``is_all_japan`` maps follow that country's custom."""

    mainland: np.ndarray
    remote: list[np.ndarray]
    is_all_japan: bool = False


def divide(land: Land, japan: bool) -> Territories:
    """The land with most of the areas, and the territories that would make it small on the page."""
    if japan and (customary := _of_japan(land)):
        return customary
    mainland = _with_neighbours(land, _core(land))
    if mainland.all() or is_worldwide(land.outline(mainland)):
        return Territories(land.everything, [])
    mainland, remote = _without_needless_insets(land, mainland, _archipelagos(land, mainland))
    if len(remote) > _MOST_INSETS:  # scattered areas, such as a choice of cities
        return Territories(land.everything, [])
    return Territories(mainland, remote)


def _of_japan(land: Land) -> Territories | None:
    """Chains of islands leave no wide gap, so Japanese maps cut them at customary lines."""
    longitude, latitude = land.position.T
    is_south = latitude < 30
    is_izu = ~is_south & (longitude > 138.99) & (latitude < 34.85)
    if land.is_home[is_south | is_izu].sum() > land.is_home.sum() / 2 or not is_south.any():
        return None
    south_west = is_south & (longitude < 132)
    ogasawara = (longitude > 139) & (longitude < 143) & (latitude > 26) & is_south  # the inhabited islands
    width, height = _extent(land, ~is_south)
    is_all_japan = min(width, height) > _JAPAN_SPAN
    if latitude.max() > 38:  # the Izu islands add little to a map so large
        is_izu[:] = False
    remote = [mask for mask in (south_west, is_izu, ogasawara) if mask.any()]
    return Territories(~is_south & ~is_izu, remote, is_all_japan)


def _extent(land: Land, mask: np.ndarray) -> np.ndarray:
    outline = land.outline(mask)
    return np.ptp(projected(outline, equal_area(outline)), axis=0)


def _diagonal(land: Land, mask: np.ndarray) -> float:
    return float(np.linalg.norm(np.ptp(land.points[mask[land.part]], axis=0)))


def _core(land: Land) -> np.ndarray:
    """The tightest group with over half of the areas."""
    gap = max(_diagonal(land, land.everything) / 1000, 1)
    while True:
        groups = land.groups(gap, land.everything)
        areas = np.bincount(groups, land.is_home)
        if areas.max() > areas.sum() / 2:
            return groups == areas.argmax()
        gap *= 2


def _with_neighbours(land: Land, mainland: np.ndarray) -> np.ndarray:
    """The mainland with all that can be reached from it across narrow straits."""
    while not mainland.all():
        strait = np.clip(_NEAR * _diagonal(land, mainland), 1, _OFFSHORE)
        groups = land.groups(strait, land.everything)
        grown = np.isin(groups, groups[mainland])
        if grown.sum() == mainland.sum():
            break
        mainland = grown
    return mainland


def _archipelagos(land: Land, mainland: np.ndarray) -> list[np.ndarray]:
    """The rest in groups, the nearest first. The further out, the wider the straits within a group."""
    gaps = land.gaps(mainland)
    left = ~mainland
    found: list[np.ndarray] = []
    while left.any() and len(found) <= 4 * _MOST_INSETS:
        nearest = np.where(left, gaps, np.inf).argmin()
        strait = np.clip(0.4 * gaps[nearest], 1, _ARCHIPELAGO)
        groups = land.groups(strait, left)
        found.append(groups == groups[nearest])
        left &= ~found[-1]
    return _with_their_islets(land, [*found, left] if left.any() else found, gaps)


def _with_their_islets(land: Land, groups: list[np.ndarray], gaps: np.ndarray) -> list[np.ndarray]:
    """A group that is no area's main part joins the rest of its area, unless that is far away."""
    with_homes = [group.copy() for group in groups if land.is_home[group].any()]
    apart = []
    for islets in (group for group in groups if not land.is_home[group].any()):
        home = next((group for group in with_homes if group[land.home[islets]].any()), None)
        if home is not None and land.gaps(home)[islets].min() < min(gaps[islets].min(), 3 * _ARCHIPELAGO):
            home |= islets
        else:
            apart.append(islets)
    return with_homes + apart


def _without_needless_insets(
    land: Land, mainland: np.ndarray, remote: list[np.ndarray]
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Leave in place what costs the mainland little room, or is as much the country as it is."""
    width, height = _extent(land, mainland)
    gaps = land.gaps(mainland)
    mainland_size = land.size[mainland].sum()
    insets = []
    for group in remote:
        wider, taller = _extent(land, mainland | group)
        gap = gaps[group].min()
        # The share of its scale that the mainland would keep.
        scale = max(width, height / TALLEST) / max(wider, taller / TALLEST)
        is_within = wider * taller < 1.1 * width * height
        is_offshore = gap < _OFFSHORE and scale > 0.7
        is_other_half = land.size[group].sum() > mainland_size / 2 and scale > 0.25
        if is_within or is_offshore or is_other_half:
            mainland = mainland | group
        else:
            insets.append(group)
    return mainland, insets


# What an inset is called.


def inset_name(areas: pd.DataFrame, land: Land, mask: np.ndarray, japan: bool, words: Words) -> str:
    """The name of some parts of the areas, in lines; empty if the data give none."""
    name = _of_islands(land, mask, words) if japan else ""
    return _wrapped(name or _of_regions(areas, land, mask, words) or _of_areas(areas, land, mask, words))


def _of_islands(land: Land, mask: np.ndarray, words: Words) -> str:
    homes = mask & land.is_home
    places = land.position[homes if homes.any() else mask]
    is_one_area = len(set(land.owner[mask])) == 1
    for key, box in _JAPANESE_ISLANDS.items():
        if ((places >= box[:2]) & (places <= box[2:])).all():
            return words(key) if key == "ogasawara" or not is_one_area else ""
    return ""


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
    names = first_names(areas, name_columns(areas, words.lang))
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
