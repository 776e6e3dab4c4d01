"""Adding rows up to the areas of the map, and checking that nothing is lost or doubled on the way."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from geofert.japan import codes as japanese
from geofert.messages import InputError, Message, Topic, journal, listing
from geofert.readers.areas.subtotals import OUTSIDE
from geofert.readers.sheets.extracts import KEYS, OF_BIRTHS, OF_WOMEN, Extract
from geofert.table.columns import is_count

NATIONAL_ROW = Message("the national row")
# Vital statistics count births of unknown residence in the national row alone.
_NATIONAL_TOLERANCE = 0.005

MAX_UNMATCHED_SHARE = 0.05
SUMS = Message("sums of other rows")


def loosely(code: str) -> str:
    """A code without its case and leading zeros."""
    return code.casefold().lstrip("0") if code.isdecimal() else code.casefold()


def require_distinct(
    rows: pd.DataFrame, written: np.ndarray, is_area: np.ndarray, source: str, japan: bool
) -> None:
    """Refuse an area that has counts in two rows. ``written`` are the rows' codes."""
    is_coded = is_area & (written != "")
    distinct = set(written[is_coded].tolist())
    has_both_codes = japan and any(distinct.issuperset(pair) for pair in japanese.RENAMED.items())
    if len(distinct) == is_coded.sum() and not has_both_codes:
        return
    rows = rows[is_coded]
    filled = rows[rows.drop(columns=KEYS).notna().any(axis=1)]
    # A renamed town may be listed under both codes, as long as one of the rows is empty.
    renamed = filled["code"].replace(japanese.RENAMED) if japan else filled["code"]
    codes = renamed.where(filled.select_dtypes("number").any(axis=1), filled["code"])
    repeated = codes.duplicated(keep=False)
    if repeated.any():
        raise InputError(
            "{source}: {loc} is a duplicate: the same area under two spellings or codes. "
            "Keep one row per area.",
            source=source,
            loc=listing(filled.loc[repeated, "code"].unique()),
        )


def check_national_total(rows: pd.DataFrame, kinds: np.ndarray, extract: Extract) -> None:
    """A sum that misses the file's own total means lost, doubled or altered rows."""
    nation = np.flatnonzero(kinds == NATIONAL_ROW)
    if len(nation) != 1:
        return
    is_part = pd.isna(kinds) | (kinds == "rows for abroad or unknown residence") | (kinds == OUTSIDE)
    for measure in [name for name in ("births", "population") if name in rows]:
        stated = rows[measure].iloc[nation[0]]
        parts = rows[measure][is_part]
        added = parts.sum()
        slack = 0.5 + (0 if extract.coverage.survey == "register" else _NATIONAL_TOLERANCE * stated)
        is_short_by_blanks = added < stated and parts.isna().any()
        if abs(added - stated) <= slack or np.isnan(stated) or is_short_by_blanks:
            if added == stated and measure == "births":
                journal.note("{source}: the areas' births add up to its national row.", source=extract.source)
            continue
        when = Message(" in {year}", year=extract.year) if extract.year else ""
        raise InputError(
            "{source}: the areas' {measure}{when} add up to {added:,.0f}, but its national row says "
            "{stated:,.0f}. Download it again; if you removed areas on purpose, remove that row too.",
            source=extract.source,
            measure=measure,
            when=when,
            added=added,
            stated=stated,
        )


def _without_blanks(labels: pd.Series) -> pd.Series:
    if labels.dtype == object:
        texts = labels.to_numpy()
        return pd.Series(np.where(texts == "", None, texts), labels.index, object)
    return labels.mask(labels == "")


def add_up(
    rows: pd.DataFrame, codes: np.ndarray, targets: np.ndarray, source: str, joins: Mapping[str, str]
) -> pd.DataFrame:
    """One row per target code. Rates cannot be added, so they are left empty where rows merge."""
    differs = codes != targets
    moves = [
        f"{old} → {new}"
        for old, new in zip(codes[differs], targets[differs], strict=True)
        if loosely(old) != loosely(new) and len(new) > 2 and old not in joins
    ]
    if moves:
        journal.note(
            "{source}: counted wards or former codes under their present area: {moves}.",
            source=source,
            moves=listing(moves),
        )
    rows = rows.set_axis(pd.Index(targets, name="code", dtype=str))
    del rows["code"]
    for label in ("name", "region"):
        rows[label] = _without_blanks(rows[label])
    if len(set(targets.tolist())) == len(targets):
        return rows
    shared = rows.index.duplicated(keep=False)
    # A code not yet or no longer in use has a row of blanks, which is no unknown part of the sum.
    is_blank = rows.drop(columns=KEYS[1:]).isna().all(axis=1).to_numpy()
    has_filled = rows.index.isin(rows.index[shared & ~is_blank].unique())
    rows = rows[~(shared & is_blank & (has_filled | rows.index.duplicated()))]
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
            "{source}: {lost} cannot be added up, and stay empty for {areas}.",
            source=source,
            lost=listing(lost),
            areas=listing(sums.index),
        )
    return pd.concat([rows[~shared], sums.assign(region=rows.loc[shared, "region"].groupby("code").first())])


class Strays(NamedTuple):
    """One extract's rows without a boundary, and how much of it they are."""

    extract: Extract
    rows: pd.DataFrame
    share: float
    measure: str

    @classmethod
    def among(cls, rows: pd.DataFrame, is_lost: np.ndarray, extract: Extract) -> Strays:
        for measure in ("births", "population"):
            if measure in rows and rows[measure].sum() > 0:
                return cls(
                    extract, rows[is_lost], rows.loc[is_lost, measure].sum() / rows[measure].sum(), measure
                )
        return cls(extract, rows[is_lost], is_lost.mean(), "rows")


def report_strays(strays: list[Strays], with_births: frozenset[str], are_kept: bool, japan: bool) -> None:
    """Of a file's years, the worst speaks for all. A file with births is judged by those."""
    by_file: dict[tuple[str, bool], list[Strays]] = defaultdict(list)
    for one in strays:
        by_file[one.extract.source, one.extract.is_births].append(one)
    for (source, is_births), of_file in by_file.items():
        worst = max(reversed(of_file), key=lambda one: one.share)
        rows = worst.rows
        labels = (rows["code"] + " " + rows["name"]).str.strip().replace("", "(no code)")
        when = Message(" in {year}", year=worst.extract.year) if len(of_file) > 1 else ""
        message = Message(
            "{source}: no boundary matches {count:,} of its rows{when}, with {share:.1%} of its "
            "{measure}: {labels}.",
            Topic.MAP,
            source=source,
            count=len(rows),
            when=when,
            share=worst.share,
            measure=worst.measure,
            labels=listing(labels),
        )
        is_one_of_many = len(rows) == 1 and len(worst.extract.frame) > 2
        decides = (is_births or source not in with_births) and not is_one_of_many
        if worst.share > MAX_UNMATCHED_SHARE and decides and not are_kept:
            cut = (
                "the prefectures that your boundaries cover (--prefecture)"
                if japan
                else "the rows to keep (--layout)"
            )
            raise InputError(
                "{message} Give boundaries of the same date and level (--boundaries), a table of old and "
                "new codes (--crosswalk), or {cut}.",
                message=message,
                cut=cut,
            )
        outcome = "Those with a code stay in this table, but would be" if are_kept else "They are"
        journal.warn(
            "{message} {outcome} left off the map, and listed in its table 'unmatched'.",
            message=message,
            outcome=outcome,
        )
    if strays:
        journal.current().add_table("unmatched", _listed(strays))


def _listed(strays: list[Strays]) -> pd.DataFrame:
    columns = ["code", "name", "births", "population"]
    rows = pd.concat(
        one.rows.reindex(columns=columns).assign(year=one.extract.year, file=one.extract.source)
        for one in strays
    )
    merged = rows.groupby(["file", "code", "name", "year"], dropna=False).first().reset_index()
    return merged[[*columns, "year", "file"]]


def row_labels(rows: pd.DataFrame) -> np.ndarray:
    codes = rows["code"].to_numpy(object)
    return np.where(codes != "", codes, rows["name"].to_numpy(object))


def report_left_out(extract: Extract, kinds: np.ndarray) -> None:
    rows = extract.frame
    is_area = pd.isna(kinds)
    parts = []
    for kind, count in sorted(Counter(kinds[~is_area]).items()):
        which = listing(row_labels(rows)[kinds == kind], 4) if kind == SUMS else f"{count:,}"
        parts.append(kind if kind == NATIONAL_ROW else f"{kind} ({which})")
    tiers = [] if extract.tiers is None else extract.tiers.reindex(rows.index)[is_area].unique()
    kept = f"kept {listing(tiers)}; " if len(tiers) else ""
    journal.note(
        "{source}: {kept}left out {parts}.", source=extract.source, kept=kept, parts=", ".join(parts)
    )
