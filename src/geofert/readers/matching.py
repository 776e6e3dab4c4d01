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
from geofert.errors import InputError, listing
from geofert.japan import codes as japanese
from geofert.japan.regions import find_prefecture
from geofert.readers.extracts import KEYS, Extract
from geofert.readers.names import NameIndex, fold, is_total
from geofert.readers.origins import OF_BIRTHS, OF_WOMEN

MAX_UNMATCHED_SHARE = 0.05
_NATION = "the national row"
# Vital statistics count births of unknown residence in the national row alone.
_NATIONAL_TOLERANCE = 0.005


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
    unmatched: list[pd.DataFrame] = field(default_factory=list)

    @cached_property
    def _targets(self) -> set[str]:
        return set() if self.areas is None else set(self.areas.index)

    @cached_property
    def _by_prefecture(self) -> bool:
        return self.japan and all(len(code) == 2 for code in self._targets)

    @cached_property
    def _names(self) -> NameIndex:
        return NameIndex(pd.DataFrame() if self.areas is None else self.areas, self.japan)

    def match(self, extract: Extract) -> Extract:
        """The extract indexed by boundary code, with subtotals gone and merged areas added up."""
        rows = extract.frame.assign(code=self._codes(extract))
        kinds = pd.Series([self._kind(*key) for key in rows[KEYS].to_numpy(object)], rows.index, object)
        _require_distinct(rows[kinds.isna() & (rows["code"] != "")], extract.source, self.japan)
        if self.japan and not self._by_prefecture:
            kinds[kinds.isna()] = self._overlapping(rows[kinds.isna()])
        _check_national_total(rows, kinds, extract)
        left_out = Counter(kinds.dropna())
        if left_out:
            parts = [
                kind if kind == _NATION else f"{kind} ({count:,})" for kind, count in sorted(left_out.items())
            ]
            journal.note(f"{extract.source}: left out {', '.join(parts)}.")
        rows = rows[kinds.isna()]
        if self.prefectures:
            rows = rows[rows["code"].str[:2].isin(self.prefectures)]
        targets = pd.Series([self._target(code) for code in rows["code"]], rows.index, object)
        if self.focus:
            rows, targets = self._without_distant_strays(rows, targets, extract.source)
        self._set_aside(rows, targets.isna(), extract)
        if self.keep_unmatched:
            targets = targets.fillna(rows["code"].where(rows["code"] != ""))
        return replace(extract, frame=_add_up(rows[targets.notna()], targets.dropna(), extract.source))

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

    def _codes(self, extract: Extract) -> list[str]:
        written = extract.frame["code"]
        spelled = japanese.five_digit_codes(written, extract.source) if self.japan else {}
        codes = [spelled.get(text, text) for text in written]
        for position in np.flatnonzero(written == ""):
            name, region = extract.frame[["name", "region"]].iloc[position]
            codes[position] = self._code_of_name(name, region, extract.source) or ""
        return codes

    def _code_of_name(self, name: str, region: str, source: str) -> str | None:
        if self.japan:
            prefecture = find_prefecture(name or region)
            if prefecture:
                return f"{prefecture}000"
            northern = japanese.northern_village(fold(name))
            if northern:
                return northern
        return self._names.find(name, region, source)

    def _kind(self, code: str, name: str, region: str) -> str | None:
        """Why a row is no area of the map; None if it may be one."""
        if code in self._targets and "旧" not in name:
            return None
        label = fold(name or region)
        if is_total(code or label) or (self.japan and code == japanese.NATION):
            return _NATION
        if not self.japan:
            return None
        if japanese.is_prefecture(code):
            return None if self._by_prefecture else "prefecture subtotals"
        kind = japanese.subtotal_kind(code, label)
        city = re.match("(.+市).+区$", label)
        if not kind and not code and city and self._names.find(city[1], region, ""):
            kind = "wards of cities"
        return kind or ("municipal rows" if self._by_prefecture and japanese.is_known(code) else None)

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
        loose = Counter(map(_loosely, self._targets))
        return {_loosely(code): code for code in self._targets if loose[_loosely(code)] == 1}

    def _target(self, code: str) -> str | None:
        if not code:
            return None
        code = code[:2] if self._by_prefecture and japanese.is_prefecture(code) else code
        seen = {code}
        while self.crosswalk.get(code, code) not in seen:
            code = self.crosswalk[code]
            seen.add(code)
        if self.areas is None or code in self._targets:
            return code
        if self.japan:
            former = {new: old for old, new in japanese.RENAMED.items()}
            for changes in (japanese.RENAMED, japanese.MERGED, japanese.CITY_OF_WARD, former):
                if changes.get(code) in self._targets:
                    return changes[code]
        return self._loose_targets.get(_loosely(code))

    def _set_aside(self, rows: pd.DataFrame, lost: pd.Series, extract: Extract) -> None:
        if not lost.any():
            return
        if self.focus:
            in_focus = lost | rows["code"].str[:2].isin(self.focus)
            rows, lost = rows[in_focus], lost[in_focus]
        measure = next(
            (name for name in ("births", "population") if name in rows and rows[name].sum() > 0), None
        )
        share = rows.loc[lost, measure].sum() / rows[measure].sum() if measure else lost.mean()
        labels = listing(
            (rows.loc[lost, "code"] + " " + rows.loc[lost, "name"]).str.strip().replace("", "(no code)")
        )
        message = (
            f"{extract.source}: no boundary matches {lost.sum():,} of its rows, "
            f"with {share:.1%} of its {measure or 'rows'}: {labels}."
        )
        decides = extract.is_births or extract.source not in self.sources_with_births
        if share > MAX_UNMATCHED_SHARE and decides and not self.keep_unmatched:
            raise InputError(
                f"{message} Give boundaries of the same date and level (--boundaries), a table of old and "
                "new codes (--crosswalk), or the prefectures that your boundaries cover (--prefecture)."
            )
        outcome = "Those with a code stay in this table, but would be" if self.keep_unmatched else "They are"
        journal.warn(f"{message} {outcome} left off the map, and listed in its table 'unmatched'.")
        listed = rows.loc[lost].reindex(columns=["code", "name", "births", "population"])
        self.unmatched.append(listed.assign(year=extract.year, file=extract.source))


def _loosely(code: str) -> str:
    return code.casefold().lstrip("0") if code.isdecimal() else code.casefold()


def _require_distinct(rows: pd.DataFrame, source: str, japan: bool) -> None:
    filled = rows[rows.drop(columns=KEYS).notna().any(axis=1)]
    # A renamed town may be listed under both codes, as long as one of the rows is empty.
    renamed = filled["code"].replace(japanese.RENAMED) if japan else filled["code"]
    codes = renamed.where(filled.select_dtypes("number").any(axis=1), filled["code"])
    repeated = codes.duplicated(keep=False)
    if repeated.any():
        raise InputError(
            f"{source}: {listing(filled.loc[repeated, 'code'].unique())} is a duplicate: the same area "
            "under two spellings or codes. Keep one row per area."
        )


def _check_national_total(rows: pd.DataFrame, kinds: pd.Series, extract: Extract) -> None:
    """A sum that misses the file's own total means lost, doubled or altered rows."""
    nation = rows[kinds == _NATION]
    parts = rows[kinds.isna() | (kinds == "rows for abroad or unknown residence")]
    for measure in {"births", "population"} & set(rows) if len(nation) == 1 else ():
        stated, added = nation[measure].iloc[0], parts[measure].sum()
        slack = 0.5 + (0 if extract.coverage.survey == "register" else _NATIONAL_TOLERANCE * stated)
        is_short_by_blanks = added < stated and parts[measure].isna().any()
        if abs(added - stated) <= slack or np.isnan(stated) or is_short_by_blanks:
            if added == stated and measure == "births":
                journal.note(f"{extract.source}: the areas' births add up to its national row.")
            continue
        when = f" in {extract.year}" if extract.year else ""
        raise InputError(
            f"{extract.source}: the areas' {measure}{when} add up to {added:,.0f}, but its national row says "
            f"{stated:,.0f}. Download it again; if you removed areas on purpose, remove that row too."
        )


def _add_up(rows: pd.DataFrame, targets: pd.Series, source: str) -> pd.DataFrame:
    """One row per target code. Rates cannot be added, so they are left empty where rows merge."""
    rows = rows.set_axis(pd.Index(targets, name="code", dtype=str))
    moved = ~rows["code"].map(_loosely).eq(rows.index.map(_loosely)) & (rows.index.str.len() > 2)
    if moved.any():
        moves = listing(f"{old} → {new}" for new, old in rows.loc[moved, "code"].items())
        journal.note(f"{source}: counted wards or former codes under their present area: {moves}.")
    rows = rows.drop(columns="code").replace({"name": {"": None}, "region": {"": None}})
    shared = rows.index.duplicated(keep=False)
    # A code not yet or no longer in use has a row of blanks, which is no unknown part of the sum.
    is_blank = rows.drop(columns=KEYS[1:]).isna().all(axis=1).to_numpy()
    rows = rows[~(shared & is_blank)]
    shared = rows.index.duplicated(keep=False)
    if not shared.any():
        return rows
    countable = [name for name in rows if is_count(name)]
    parts = rows.loc[shared, countable]
    sums = parts.groupby("code").sum().mask(parts.isna().groupby("code").any())
    # The parts' source and date hold for their sum, if they agree.
    origins = rows[shared].filter([*OF_BIRTHS, *OF_WOMEN]).groupby("code")
    sums = sums.join(origins.first().where(origins.nunique() == 1))
    lost = [name for name in rows if name not in sums and name not in KEYS]
    if lost:
        journal.warn(
            f"{source}: {listing(lost)} cannot be added up, and stay empty for {listing(sums.index)}."
        )
    return pd.concat([rows[~shared], sums.assign(region=rows.loc[shared, "region"].groupby("code").first())])
