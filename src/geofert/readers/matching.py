"""Give every row the code of a boundary, or a stated reason for leaving it out."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from geofert import journal
from geofert.columns import is_count
from geofert.errors import listing
from geofert.japan import codes as japanese
from geofert.japan.regions import find_prefecture
from geofert.readers.adding import NATIONAL_ROW, add_up, check_national_total, loosely, require_distinct
from geofert.readers.extracts import KEYS, Extract
from geofert.readers.names import NameIndex, fold, is_total
from geofert.readers.subtotals import above_finest, other_tiers, sums_of_others
from geofert.readers.unmatched import Strays, report_strays

_SUMS = "sums of other rows"


@dataclass
class Matcher:
    """Matches extracts to ``areas``, collecting the rows that fit none. Without areas, every code fits."""

    areas: pd.DataFrame | None
    japan: bool
    crosswalk: Mapping[str, str] = field(default_factory=dict)
    prefectures: frozenset[str] = frozenset()
    focus: frozenset[str] = frozenset()
    keep_unmatched: bool = False
    sources_with_births: frozenset[str] = frozenset()
    joins: Mapping[str, str] = field(default_factory=dict)
    other_levels: frozenset[str] = frozenset()  # boundaries that hold, or lie in, those of the areas

    def on(self, areas: pd.DataFrame) -> Matcher:
        """A matcher for one level of the boundaries."""
        return replace(self, areas=areas, other_levels=frozenset(self._targets - set(areas.index)))

    @cached_property
    def _targets(self) -> set[str]:
        return set() if self.areas is None else set(self.areas.index)

    @cached_property
    def _by_prefecture(self) -> bool:
        return self.japan and self.areas is not None and all(len(code) == 2 for code in self._targets)

    @cached_property
    def _names(self) -> NameIndex:
        return NameIndex(pd.DataFrame() if self.areas is None else self.areas, self.japan)

    def with_codes(self, extract: Extract) -> Extract:
        """The extract with its codes spelled as the boundaries', and found by name where it has none."""
        written = extract.frame["code"]
        spelled = japanese.five_digit_codes(written, extract.source) if self.japan else {}
        codes = [spelled.get(text, text) for text in written]
        names, regions = extract.frame["name"].to_numpy(), extract.frame["region"].to_numpy()
        for position in np.flatnonzero(written == ""):
            codes[position] = self._code_of_name(names[position], regions[position], extract) or ""
        return replace(extract, frame=extract.frame.assign(code=codes))

    def match(self, extracts: list[Extract]) -> list[Extract]:
        """The extracts indexed by boundary code, with subtotals gone and merged areas added up."""
        # What one file shows to be a sum is one in the others too.
        sums = frozenset().union(*map(self._sums, extracts))
        strays: list[Strays] = []
        matched = [self._match(extract, sums, strays) for extract in extracts]
        report_strays(strays, self.sources_with_births, self.keep_unmatched, self.japan)
        return matched

    def _match(self, extract: Extract, sums: frozenset[str], strays: list[Strays]) -> Extract:
        rows = extract.frame
        targets = pd.Series([self.target(code) for code in rows["code"]], rows.index, object)
        kinds = self._kinds(extract, targets.notna(), sums)
        check_national_total(rows, kinds, extract)
        _report_left_out(extract, kinds)
        is_wanted = kinds.isna()
        if self.prefectures:
            is_wanted &= rows["code"].str[:2].isin(self.prefectures)
        rows, targets = rows[is_wanted], targets[is_wanted]
        if self.focus:
            rows, targets = self._without_distant_strays(rows, targets, extract.source)
        is_lost = targets.isna()
        if is_lost.any():
            in_focus = is_lost | rows["code"].str[:2].isin(self.focus) | (not self.focus)
            strays.append(Strays.among(rows[in_focus], is_lost[in_focus], extract))
        if self.keep_unmatched:
            targets = targets.fillna(rows["code"].where(rows["code"] != ""))
        frame = add_up(rows[targets.notna()], targets.dropna(), extract.source, self.joins)
        return replace(extract, frame=frame)

    def _kinds(self, extract: Extract, is_matched: pd.Series, sums: frozenset[str]) -> pd.Series:
        """Why each row is no area of the map; None if it may be one."""
        rows = extract.frame
        kinds = pd.Series([self._kind(*key) for key in rows[KEYS].to_numpy(object)], rows.index, object)
        if extract.tiers is not None:
            tiers = extract.tiers.reindex(rows.index)
            if self.areas is None:
                by_tier = above_finest(tiers, extract.facts.subtotal_tiers)
            else:
                by_tier = other_tiers(rows, tiers, is_matched)
            kinds = kinds.where(by_tier.isna() | (kinds == NATIONAL_ROW), by_tier)
        elif sums:
            kinds = kinds.mask(kinds.isna() & _labels(rows).isin(sums), _SUMS)
        require_distinct(rows[kinds.isna() & (rows["code"] != "")], extract.source, self.japan)
        if self.japan and not self._by_prefecture:
            kinds[kinds.isna()] = self._overlapping(rows[kinds.isna()])
        return kinds

    def _sums(self, extract: Extract) -> set[str]:
        """The rows that no name or code marks as subtotals, but that add other rows up."""
        if extract.tiers is not None:
            return set()
        rows = extract.frame
        may_be = rows["code"].map(lambda code: self.areas is None or self.target(code) is None).astype(bool)
        if self.japan:  # a former municipality is unmatched too, and its official subtotals are known
            may_be &= rows["code"].str.len() != 5
        if not may_be.any():
            return set()
        is_area = np.array([self._kind(*key) is None for key in rows[KEYS].to_numpy(object)])
        rows, may_be = rows[is_area], may_be[is_area]
        counts = rows[list(filter(is_count, rows))].to_numpy(float)
        return set(_labels(rows)[sums_of_others(rows, counts, may_be.to_numpy())])

    def _without_distant_strays(
        self, rows: pd.DataFrame, targets: pd.Series, source: str
    ) -> tuple[pd.DataFrame, pd.Series]:
        """The boundaries need not cover the prefectures that will not be shown."""
        is_stray = targets.isna() & (rows["code"] != "") & ~rows["code"].str[:2].isin(self.focus)
        if is_stray.any():
            journal.note(
                f"{source}: left out {is_stray.sum():,} rows of other prefectures that match no boundary."
            )
        return rows[~is_stray], targets[~is_stray]

    def _code_of_name(self, name: str, region: str, extract: Extract) -> str | None:
        if self.japan:
            prefecture = find_prefecture(name or region)
            if prefecture:
                return f"{prefecture}000"
            northern = japanese.northern_village(fold(name))
            if northern:
                return northern
        if self.areas is None:
            return f"{name}, {region}" if name and region else name
        spellings = extract.facts.spellings.get(name, (name,))
        found = (self._names.find(spelling, region, extract.source) for spelling in spellings)
        return next(filter(None, found), None)

    def _kind(self, code: str, name: str, region: str) -> str | None:
        """Why a row is no area of the map; None if it may be one."""
        is_neighbourhood = len(code) > 6  # its name may look like a subtotal's: 旧大和川, 上郡
        if code in self._targets and (is_neighbourhood or "旧" not in name):
            return None
        if code in self.other_levels:
            return "areas of other levels"
        label = fold(name or region)
        if is_total(code or label) or (self.japan and code == japanese.NATION):
            return NATIONAL_ROW
        if not self.japan or is_neighbourhood:
            return None
        if japanese.is_prefecture(code):
            return None if self._by_prefecture else "prefecture subtotals"
        kind = japanese.subtotal_kind(code, label)
        city = re.match("(.+市).+区$", label)
        if not kind and not code and city and self._names.find(city[1], region, ""):
            kind = "wards of cities"
        is_municipal = japanese.is_known(code) or japanese.has_wards(code, name)
        return kind or ("municipal rows" if self._by_prefecture and is_municipal else None)

    def _overlapping(self, rows: pd.DataFrame) -> pd.Series:
        """Of a city and its wards, the level that the boundaries lack; and empty northern villages."""
        present = set(rows["code"])
        split = {japanese.CITY_OF_WARD.get(code) for code in present & self._targets} - self._targets
        cities = rows["code"].map(japanese.CITY_OF_WARD)
        is_empty = rows.select_dtypes("number").fillna(0).eq(0).all(axis=1)
        kinds = pd.Series(None, rows.index, object)
        kinds[rows["code"].isin(split)] = "cities given by ward"
        kinds[cities.isin(present - split)] = "wards of cities"
        kinds[rows["code"].isin(japanese.NORTHERN_TERRITORIES) & is_empty] = (
            "empty Northern Territories villages"
        )
        return kinds

    @cached_property
    def _loose_targets(self) -> dict[str, str]:
        """Boundary codes without case and leading zeros, where that leaves them distinct."""
        loose = Counter(map(loosely, self._targets))
        return {loosely(code): code for code in self._targets if loose[loosely(code)] == 1}

    def target(self, code: str) -> str | None:
        """The area that a code is counted in, if there is one."""
        if not code:
            return None
        code = code[:2] if self._by_prefecture and japanese.is_prefecture(code) else code
        seen = {code}
        while self.crosswalk.get(code, code) not in seen:
            code = self.crosswalk[code]
            seen.add(code)
        code = self.joins.get(code, code)
        if self.areas is None or code in self._targets:
            return code
        if self.japan:
            former = {new: old for old, new in japanese.RENAMED.items()}
            for changes in (japanese.RENAMED, japanese.MERGED, japanese.CITY_OF_WARD, former):
                if changes.get(code) in self._targets:
                    return changes[code]
            # e-Stat pads a whole town's code to the length of a block's in some files, and not in others.
            padded = code + "00" if len(code) == 9 else code.removesuffix("00") if len(code) == 11 else None
            if padded in self._targets:
                return padded
        return self._loose_targets.get(loosely(code))


def _labels(rows: pd.DataFrame) -> pd.Series:
    return rows["code"].where(rows["code"] != "", rows["name"])


def _report_left_out(extract: Extract, kinds: pd.Series) -> None:
    parts = []
    for kind, count in sorted(Counter(kinds.dropna()).items()):
        which = listing(_labels(extract.frame)[kinds == kind], 4) if kind == _SUMS else f"{count:,}"
        parts.append(kind if kind == NATIONAL_ROW else f"{kind} ({which})")
    if not parts:
        return
    tiers = [] if extract.tiers is None else extract.tiers.reindex(kinds.index)[kinds.isna()].unique()
    kept = f"kept {listing(tiers)}; " if len(tiers) else ""
    journal.note(f"{extract.source}: {kept}left out {', '.join(parts)}.")
