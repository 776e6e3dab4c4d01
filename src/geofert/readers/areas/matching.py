"""Give every row the code of a boundary, or a stated reason for leaving it out."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from geofert.japan import codes as japanese
from geofert.japan.regions import find_prefecture
from geofert.messages import journal
from geofert.readers import account
from geofert.readers.areas import aggregation
from geofert.readers.areas.aggregation import NATIONAL_ROW, PREFECTURES, SUMS, Unmatched, loose_code
from geofert.readers.areas.subtotals import above_finest, other_tiers, sums_of_others
from geofert.readers.areas.totals import Audit
from geofert.readers.cells.names import NameIndex, fold, is_total
from geofert.readers.sheets.extracts import KEYS, Extract
from geofert.table.columns import is_count

_FORMER_CODES = {new: old for old, new in japanese.RENAMED.items()}


class _Placed(NamedTuple):
    """What each row's own code and name say of it."""

    codes: np.ndarray
    targets: np.ndarray  # the area that it is counted in, or None
    is_matched: np.ndarray
    kinds: np.ndarray  # why it is no area of the map, or None


@dataclass
class Matcher:
    """Matches extracts to ``areas``, collecting the rows that fit none. Without areas, every code fits."""

    areas: pd.DataFrame | None
    japan: bool
    crosswalk: Mapping[str, str] = field(default_factory=dict)
    prefectures: frozenset[str] = frozenset()  # only their rows are kept
    focus: frozenset[str] = frozenset()  # only their rows must match
    keep_unmatched: bool = False
    joins: Mapping[str, str] = field(default_factory=dict)
    other_levels: frozenset[str] = frozenset()  # boundaries that hold, or lie in, those of the areas
    is_used: Callable[[Extract], bool] = lambda extract: True  # if not, its rows need match nothing

    def on(self, areas: pd.DataFrame) -> Matcher:
        """A matcher for one level of the boundaries."""
        if areas is self.areas:
            return self
        return replace(self, areas=areas, other_levels=frozenset(self.known - set(areas.index.tolist())))

    @cached_property
    def known(self) -> set[str]:
        """The boundaries' codes."""
        return set() if self.areas is None else set(self.areas.index.tolist())

    @cached_property
    def _own_targets(self) -> set[str]:
        """The codes that are their own targets."""
        return self.known.difference(self.crosswalk, self.joins, [""])

    @cached_property
    def _by_prefecture(self) -> bool:
        return self.japan and self.areas is not None and all(len(code) == 2 for code in self.known)

    @cached_property
    def _names(self) -> NameIndex:
        return NameIndex(pd.DataFrame() if self.areas is None else self.areas, self.japan)

    def with_codes(self, extract: Extract) -> Extract:
        """The extract with its codes spelled as the boundaries', and found by name where it has none."""
        written = extract.frame["code"].tolist()
        if not self.japan and all(written):
            return extract
        spelled = japanese.five_digit_codes(written, extract.source) if self.japan else {}
        codes = [spelled.get(text, text) for text in written]
        uncoded = np.flatnonzero(extract.frame["code"] == "")
        for position, (_, name, region) in zip(uncoded, _keys(extract.frame, uncoded), strict=True):
            codes[position] = self._code_of_name(name, region, extract) or ""
        return replace(extract, frame=extract.frame.assign(code=codes))

    def match(self, extracts: list[Extract]) -> list[Extract]:
        """The extracts indexed by boundary code, with subtotals gone and merged areas added up."""
        placed = [self._placed(extract.frame) for extract in extracts]
        # What one file shows to be a sum is one in the others too.
        sums = frozenset().union(*map(self._sums, extracts, placed))
        unmatched: list[Unmatched] = []
        audit = Audit()
        matched = [self._match(*pair, sums, unmatched, audit) for pair in zip(extracts, placed, strict=True)]
        audit.report()
        account.close()
        with_births = frozenset(extract.source for extract in extracts if extract.is_births)
        aggregation.report_unmatched(unmatched, with_births, self.keep_unmatched, self.japan)
        return matched

    def _placed(self, rows: pd.DataFrame) -> _Placed:
        codes = rows["code"].to_numpy(object)
        targets = np.array(self.targets(codes.tolist()), dtype=object)
        kinds = np.full(len(rows), None, dtype=object)
        # A former municipality may carry the code of the present one.
        names_former = "旧" in "".join(rows["name"].tolist())
        to_check = np.flatnonzero(names_former | (codes != targets) | (self.areas is None))
        kinds[to_check] = [self._known_kind(*key) for key in _keys(rows, to_check)]
        return _Placed(codes, targets, targets.astype(bool), kinds)

    def _match(
        self,
        extract: Extract,
        placed: _Placed,
        sums: frozenset[str],
        unmatched: list[Unmatched],
        audit: Audit,
    ) -> Extract:
        rows = extract.frame
        codes, targets, is_matched, _ = placed
        kinds = self._kinds(extract, placed, sums)
        is_wanted = pd.isna(kinds)
        if self.prefectures:
            is_wanted &= _in_prefectures(codes, self.prefectures)
        is_shown = is_wanted
        if self.focus:
            # The boundaries need not cover the prefectures that will not be shown.
            is_in_focus = _in_prefectures(codes, self.focus)
            is_distant = is_wanted & ~is_matched & (codes != "") & ~is_in_focus
            if is_distant.any():
                journal.note(
                    "{source}: left out {count:,} rows of other prefectures that match no boundary.",
                    source=extract.source,
                    count=is_distant.sum(),
                )
            is_wanted = is_wanted & ~is_distant
            is_shown = is_wanted & (is_in_focus | ~is_matched)
        if (is_wanted & ~is_matched).any() and self.is_used(extract):
            unmatched.append(Unmatched.among(rows[is_shown], ~is_matched[is_shown], extract))
        if self.keep_unmatched:
            targets = np.where(is_matched, targets, codes)
        is_kept = is_wanted & targets.astype(bool)
        fates = np.where(is_kept, None, np.where(is_wanted, "unmatched areas", "areas of other prefectures"))  # type: ignore[call-overload]
        audit.check(extract, kinds, np.where(pd.isna(kinds), fates, kinds))
        kept = rows[is_kept]
        frame = aggregation.add_up(kept, codes[is_kept], targets[is_kept], extract.source, self.joins)
        return replace(extract, frame=frame)

    def _kinds(self, extract: Extract, placed: _Placed, sums: frozenset[str]) -> np.ndarray:
        """Why each row is no area of the map; None if it may be one."""
        rows = extract.frame
        kinds = placed.kinds.copy()
        if extract.tiers is not None:
            tiers = extract.tiers.reindex(rows.index)
            if self.areas is None:
                by_tier = above_finest(tiers, extract.facts.subtotal_tiers)
            else:
                by_tier = other_tiers(rows, tiers, pd.Series(placed.is_matched, rows.index))
            kinds = np.where(by_tier.isna() | (kinds == NATIONAL_ROW), kinds, by_tier.to_numpy(object))
        elif sums:
            kinds[pd.isna(kinds) & _among(aggregation.row_labels(rows), sums)] = SUMS
        is_area = pd.isna(kinds)
        aggregation.require_distinct(rows, placed.codes, is_area, extract.source, self.japan)
        if self.japan and not self._by_prefecture:
            kinds[is_area] = self._overlapping(rows[is_area], placed.codes[is_area])
        return kinds

    def _sums(self, extract: Extract, placed: _Placed) -> set[str]:
        """The rows that no name or code marks as subtotals, but that add other rows up."""
        if extract.tiers is not None:
            return set()
        may_be = ~placed.is_matched | (self.areas is None)
        if self.japan:  # a former municipality is unmatched too, and its official subtotals are known
            may_be &= np.array([len(code) != 5 for code in placed.codes.tolist()], dtype=bool)
        is_area = pd.isna(placed.kinds)
        if not may_be[is_area].any():
            return set()
        rows = extract.frame[is_area]
        counts = rows[list(filter(is_count, rows))].to_numpy(float)
        return set(aggregation.row_labels(rows)[sums_of_others(rows, counts, may_be[is_area])])

    def _code_of_name(self, name: str, region: str, extract: Extract) -> str | None:
        if self.japan:
            if prefecture := find_prefecture(name or region):
                return f"{prefecture}000"
            if northern := japanese.northern_village(fold(name)):
                return northern
        if self.areas is None:
            return f"{name}, {region}" if name and region else name
        spellings = (name, *extract.facts.spellings.get(name, ()))
        found = (self._names.find(spelling, region, extract.source) for spelling in spellings)
        return next(filter(None, found), None)

    @cached_property
    def _known_kind(self) -> Callable[[str, str, str], str | None]:
        """Every year of a series repeats its rows."""
        return cache(self._kind)

    def _kind(self, code: str, name: str, region: str) -> str | None:
        """Why a row is no area of the map; None if it may be one."""
        is_neighbourhood = len(code) > 6  # its name may look like a subtotal's: 旧大和川, 上郡
        if code in self.known and (is_neighbourhood or "旧" not in name):
            return None
        if code in self.other_levels:
            return "areas of other levels"
        label = fold(name or region)
        if is_total(code or label) or (self.japan and code == japanese.NATION):
            return NATIONAL_ROW
        if not self.japan or is_neighbourhood:
            return None
        if japanese.is_prefecture(code):
            return None if self._by_prefecture else PREFECTURES
        kind = japanese.subtotal_kind(code, label)
        city = re.match("(.+市).+区$", label)
        if not kind and not code and city and self._names.find(city[1], region, ""):
            kind = "wards of cities"
        is_municipal = japanese.is_known(code) or japanese.has_wards(code, name)
        return kind or ("municipal rows" if self._by_prefecture and is_municipal else None)

    def _overlapping(self, rows: pd.DataFrame, codes: np.ndarray) -> np.ndarray:
        """Of a city and its wards, the level that the boundaries lack; and empty northern villages."""
        present = set(codes.tolist())
        city_of = {ward: city for ward, city in japanese.CITY_OF_WARD.items() if ward in present}
        # A ward that was redrawn has a shape under another code.
        split = {city for ward, city in city_of.items() if self._target(ward) in self.known} - self.known
        wards = {ward for ward, city in city_of.items() if city in present and city not in split}
        kinds = np.full(len(codes), None, dtype=object)
        kinds[_among(codes, split)] = "cities given by ward"
        kinds[_among(codes, wards)] = "wards of cities"
        northern = np.flatnonzero(_among(codes, japanese.NORTHERN_TERRITORIES))
        if len(northern):
            counts = rows.select_dtypes("number").to_numpy(float)[northern]
            kinds[northern[~np.nan_to_num(counts).any(axis=1)]] = "empty Northern Territories villages"
        return kinds

    @cached_property
    def _loose_targets(self) -> dict[str, str]:
        """Boundary codes without case and leading zeros, where that leaves them distinct."""
        loose = Counter(map(loose_code, self.known))
        return {loose_code(code): code for code in self.known if loose[loose_code(code)] == 1}

    def targets(self, codes: Iterable[str]) -> list[str | None]:
        """The area that each code is counted in, if there is one."""
        return [code if code in self._own_targets else self._target(code) for code in codes]

    def _target(self, code: str) -> str | None:
        if not code:
            return None
        code = code[:2] if self._by_prefecture and japanese.is_prefecture(code) else code
        seen = {code}
        while self.crosswalk.get(code, code) not in seen:
            code = self.crosswalk[code]
            seen.add(code)
        code = self.joins.get(code, code)
        if self.areas is None or code in self.known:
            return code
        if self.japan:
            for changes in (japanese.RENAMED, japanese.MERGED, japanese.CITY_OF_WARD, _FORMER_CODES):
                if changes.get(code) in self.known:
                    return changes[code]
            # e-Stat pads a whole town's code to the length of a block's in some files, and not in others.
            padded = code + "00" if len(code) == 9 else code.removesuffix("00") if len(code) == 11 else None
            if padded in self.known:
                return padded
        return self._loose_targets.get(loose_code(code))


def _keys(rows: pd.DataFrame, positions: np.ndarray) -> Iterator[tuple[str, str, str]]:
    code, name, region = (rows[key].array.take(positions).tolist() for key in KEYS)
    return zip(code, name, region, strict=True)


def _among(texts: np.ndarray, wanted: Collection[str]) -> np.ndarray:
    """Like ``isin``, which pandas is slow at for its own strings."""
    return np.fromiter(map(wanted.__contains__, texts.tolist()), dtype=bool, count=len(texts))


def _in_prefectures(codes: np.ndarray, prefectures: Collection[str]) -> np.ndarray:
    return np.array([code[:2] in prefectures for code in codes.tolist()], dtype=bool)
