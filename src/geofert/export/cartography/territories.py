"""Which land is the mainland, and which is remote enough for an inset."""

from typing import NamedTuple

import numpy as np

from geofert.export.cartography.land import Land, projected
from geofert.export.cartography.placing import TALLEST
from geofert.export.cartography.projections import equal_area, is_worldwide

_MOST_INSETS = 12
_NEAR = 0.08  # of the mainland's diagonal
_OFFSHORE, _ARCHIPELAGO = 300_000, 250_000  # metres
_JAPAN_SPAN = 1_400_000  # metres


class Territories(NamedTuple):
    """Masks of parts. ``is_all_japan`` maps follow that country's custom."""

    mainland: np.ndarray
    remote: list[np.ndarray]
    is_all_japan: bool = False


def divide(land: Land, japan: bool) -> Territories:
    """The land with most of the areas, and the territories that would make it small on the page."""
    everything = np.ones(len(land.owner), bool)
    customary = _of_japan(land) if japan else None
    if customary:
        return customary
    mainland = _with_neighbours(land, _core(land))
    if mainland.all() or is_worldwide(land.outline(mainland)):
        return Territories(everything, [])
    remote = _archipelagos(land, mainland)
    mainland, remote = _without_needless_insets(land, mainland, remote)
    if len(remote) > _MOST_INSETS:  # scattered areas, such as a choice of cities
        return Territories(everything, [])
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
    everything = np.ones(len(land.owner), bool)
    gap = max(_diagonal(land, everything) / 1000, 1)
    while True:
        groups = land.groups(gap, everything)
        areas = np.bincount(groups, land.is_home)
        if areas.max() > areas.sum() / 2:
            return groups == areas.argmax()
        gap *= 2


def _with_neighbours(land: Land, mainland: np.ndarray) -> np.ndarray:
    everything = np.ones_like(mainland)
    while not mainland.all():
        strait = np.clip(_NEAR * _diagonal(land, mainland), 1, _OFFSHORE)
        groups = land.groups(strait, everything)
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
    peopled = [group.copy() for group in groups if land.is_home[group].any()]
    apart = []
    for islets in (group for group in groups if not land.is_home[group].any()):
        home = next((group for group in peopled if group[land.home[islets]].any()), None)
        if home is not None and land.gaps(home)[islets].min() < min(gaps[islets].min(), 3 * _ARCHIPELAGO):
            home |= islets
        else:
            apart.append(islets)
    return peopled + apart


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
        scale = max(width, height / TALLEST) / max(wider, taller / TALLEST)
        is_within = wider * taller < 1.1 * width * height
        is_offshore = gap < _OFFSHORE and scale > 0.7
        is_other_half = land.size[group].sum() > mainland_size / 2 and scale > 0.25
        if is_within or is_offshore or is_other_half:
            mainland = mainland | group
        else:
            insets.append(group)
    return mainland, insets
