"""Rows that are sums of other rows, found by their tier where a layout knows it, and else by arithmetic."""

from collections import defaultdict

import numpy as np
import pandas as pd

from geofert.readers.cells.names import fold
from geofert.readers.sheets.gaps import ROUNDING

OUTSIDE = "areas outside the boundaries"

_SURE_COLUMNS = 3  # so many columns do not add up by chance
_SURE_TOTAL = 100  # nor does a single one this large, if it adds up exactly


def other_tiers(rows: pd.DataFrame, tiers: pd.Series, is_matched: pd.Series) -> pd.Series:
    """Why each row without a boundary needs none: it is of another tier, or elsewhere. None if it does."""
    codes, regions, tier_of = (one.to_numpy(object) for one in (rows["code"], rows["region"], tiers))
    fits = is_matched.to_numpy(bool)
    reasons = np.full(len(rows), None, dtype=object)
    if fits.any():
        matched, their_regions, their_tiers = (set(one[fits].tolist()) for one in (codes, regions, tier_of))
        lengths = set(map(len, matched))
        above = {code[:length] for length in range(1, max(lengths)) for code in matched if length < len(code)}
        for row in np.flatnonzero(~fits):
            code = codes[row]
            is_below = any(code[:length] in matched for length in lengths if length < len(code))
            if tier_of[row] not in their_tiers or code in above or is_below:
                reasons[row] = tier_of[row]
            elif regions[row] and regions[row] not in their_regions:
                reasons[row] = OUTSIDE
    return pd.Series(reasons, rows.index, object)


def above_finest(tiers: pd.Series, subtotal_tiers: tuple[str, ...]) -> pd.Series:
    """The tier of each row that is not of the finest one present; None for those that are."""
    rank = {tier.casefold(): place for place, tier in enumerate(subtotal_tiers)}
    depth = tiers.map(lambda tier: rank.get(tier.casefold(), len(rank)))
    return tiers.astype(object).where(depth < depth.max(), None)


def sums_of_others(rows: pd.DataFrame, counts: np.ndarray, may_be: np.ndarray) -> np.ndarray:
    """Which of the rows that ``may_be`` subtotals are. Where every row may, more evidence is needed."""
    is_sum = np.zeros(len(rows), dtype=bool)
    counts = counts[:, np.nansum(counts, axis=0) > 0]
    if not counts.size or not may_be.any():
        return is_sum
    has_no_map = bool(may_be.all())
    is_sum |= _by_code(rows["code"].to_numpy(str), counts, may_be, has_no_map)
    is_sum |= _by_region(rows, counts, may_be & ~is_sum, ~is_sum)
    is_uncoded = np.array([not any(map(str.isdigit, code)) for code in rows["code"].tolist()], dtype=bool)
    stands_out = is_uncoded & (is_uncoded.mean() < 0.5)
    # Once the counties are gone, their regions are sums of the rows beside them.
    while True:
        left = np.flatnonzero(~is_sum)
        found = _by_position(counts[left], may_be[left], has_no_map, stands_out[left])
        if not found.any():
            return is_sum
        is_sum[left[found]] = True


def _adds_up(whole: np.ndarray, parts: np.ndarray) -> bool:
    known = ~np.isnan(whole)
    stated, added = whole[known], np.nansum(parts, axis=0)[known]
    if (stated > 0).sum() >= _SURE_COLUMNS:
        return bool(np.allclose(added, stated, rtol=ROUNDING, atol=0))
    return bool(stated.sum() >= _SURE_TOTAL and np.allclose(added, stated, rtol=0, atol=1e-6))


def _by_code(codes: np.ndarray, counts: np.ndarray, may_be: np.ndarray, has_no_map: bool) -> np.ndarray:
    """XA, or 39000, before the codes that start with XA or 39."""
    order = np.argsort(codes)
    stems = np.char.rstrip(codes, "0")
    starts = np.searchsorted(codes[order], stems)
    ends = np.searchsorted(codes[order], np.char.add(stems, "\U0010ffff"))
    candidates = np.flatnonzero(may_be & (stems != "") & (ends - starts > 1))
    is_sum = np.zeros(len(codes), dtype=bool)
    heads: dict[int, list[int]] = defaultdict(list)  # by the length of their codes
    for row in sorted(candidates, key=lambda row: (-len(stems[row]), -len(codes[row]))):
        family = order[starts[row] : ends[row]]
        family = family[(family != row) & ~is_sum[family]]
        longer = family[np.char.startswith(codes[family], codes[row])]
        for parts in (longer, family):
            is_sum[row] |= len(parts) > (0 if parts is longer else 1) and _adds_up(counts[row], counts[parts])
        # A table may give only some of a region's areas beside it.
        if not has_no_map and (~may_be[longer]).sum() > 1 and not is_sum[row]:
            is_sum[row] = bool(np.nansum(counts[row]) >= np.nansum(counts[longer]) > 0)
        if len(longer) > 1:
            heads[len(codes[row])].append(int(row))
    for rows in heads.values():
        _extend_to_peers(is_sum, rows)
    return is_sum


def _extend_to_peers(is_sum: np.ndarray, heads: list[int]) -> None:
    """If half of the rows that head others are their sums, so are the rest, and they have a gap."""
    if heads and is_sum[heads].mean() >= 0.5:
        is_sum[heads] = True


def _by_region(rows: pd.DataFrame, counts: np.ndarray, may_be: np.ndarray, is_part: np.ndarray) -> np.ndarray:
    """A row that bears the name of other rows' region."""
    is_sum = np.zeros(len(rows), dtype=bool)
    members = {fold(region): found for region, found in rows.groupby("region").indices.items() if region}
    if not members:
        return is_sum
    labels = rows["name"].where(rows["name"] != "", rows["code"]).map(fold).to_numpy()
    heads = []
    for row in np.flatnonzero(may_be & pd.Index(labels).isin(members)):
        parts = members[labels[row]]
        parts = parts[(parts != row) & is_part[parts]]
        is_sum[row] = len(parts) > 1 and _adds_up(counts[row], counts[parts])
        # A town may bear its region's name, but then it is one of its members.
        if len(parts) > 1 and row not in members[labels[row]]:
            heads.append(int(row))
    _extend_to_peers(is_sum, heads)
    return is_sum


def _by_position(
    counts: np.ndarray, may_be: np.ndarray, has_no_map: bool, stands_out: np.ndarray
) -> np.ndarray:
    """The sum of all the other rows, or of those straight after or before it.

    A row ``stands_out`` if it lacks the numbered code that most have: as good a sign as lacking a shape.
    """
    size = np.nansum(counts, axis=1)
    running = np.concatenate([[0], np.cumsum(size)])
    rows = np.arange(len(size))
    fewest = np.where(has_no_map & ~stands_out, 4, 2)
    is_sum = np.zeros(len(size), dtype=bool)
    largest = int(np.argmax(size))
    if may_be[largest] and len(size) > fewest[largest]:
        is_sum[largest] = _adds_up(counts[largest], np.delete(counts, largest, axis=0))
    if counts.shape[1] < _SURE_COLUMNS:
        if has_no_map:
            return is_sum
        fewest = np.full(len(size), 3)
    after = np.searchsorted(running, running[rows + 1] + size - 1e-6).clip(max=len(size))
    before = (np.searchsorted(running, running[rows] - size + 1e-6) - 1).clip(min=0)
    for starts, ends in ((rows + 1, after), (before, rows)):
        is_exact = np.isclose(running[ends] - running[starts], size, rtol=0, atol=1e-6)
        for row in np.flatnonzero(may_be & is_exact & (ends - starts >= fewest)):
            parts = counts[starts[row] : ends[row]]
            is_sum[row] |= (np.nansum(parts, axis=1) > 0).sum() >= fewest[row] and _adds_up(
                counts[row], parts
            )
    return is_sum
