"""Adding rows up to the areas of the map.

Rows that fit no boundary get a warning and a table for each file, or a refusal if they are many.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from geofert.japan import codes as japanese
from geofert.messages import InputError, Message, Topic, joined, journal, listing, term
from geofert.readers.cells.dates import in_year
from geofert.readers.sheets.extracts import KEYS, ORIGINS, Extract
from geofert.table.columns import is_count

# Three kinds of row that are no area. Every kind is a term: a word with a translation of its own.
NATIONAL_ROW = "the national row"
PREFECTURES = "prefecture subtotals"
SUMS = "sums of other rows"

_MAX_UNMATCHED_SHARE = 0.05  # of a file's births, people or rows; more, and the boundaries are wrong
_BY_PREFECTURE = Message("the prefectures that your boundaries cover (--prefecture)")
_DROPPED = Message("They are left off the map, and listed in its table 'unmatched'.")
_KEPT = Message(
    "Those with a code stay in this table, but would be left off the map, "
    "and listed in its table 'unmatched'."
)


def loose_code(code: str) -> str:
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
            "{source}: {codes} is a duplicate: the same area under two spellings or codes. "
            "Keep one row per area.",
            source=source,
            codes=listing(filled.loc[repeated, "code"].unique()),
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
    moved = zip(codes[differs], targets[differs], strict=True)
    moves = [(old, new) for old, new in moved if len(new) > 2 and old not in joins]
    if arrows := [f"{old} → {new}" for old, new in moves if loose_code(old) != loose_code(new)]:
        journal.note(
            "{source}: counted wards or former codes under their present area: {moves}.",
            source=source,
            moves=listing(arrows),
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
    origins = rows[shared].filter(ORIGINS).groupby("code")
    sums = sums.join(origins.first().where(origins.nunique() == 1))
    lost = [name for name in rows if name not in sums and name not in KEYS]
    if lost:
        journal.warn(
            "{source}: {columns} cannot be added up, and stay empty for {areas}.",
            source=source,
            columns=listing(lost),
            areas=listing(sums.index),
        )
    return pd.concat([rows[~shared], sums.assign(region=rows.loc[shared, "region"].groupby("code").first())])


class Unmatched(NamedTuple):
    """One extract's rows without a boundary, and how much of it they are."""

    extract: Extract
    rows: pd.DataFrame
    share: float
    measure: str

    @classmethod
    def among(cls, rows: pd.DataFrame, is_lost: np.ndarray, extract: Extract) -> Unmatched:
        for measure in ("births", "population"):
            if measure in rows and rows[measure].sum() > 0:
                share = rows.loc[is_lost, measure].sum() / rows[measure].sum()
                return cls(extract, rows[is_lost], share, measure)
        return cls(extract, rows[is_lost], is_lost.mean(), "rows")


def report_unmatched(
    unmatched: list[Unmatched], with_births: frozenset[str], are_kept: bool, japan: bool
) -> None:
    """Of a file's years, the worst speaks for all. A file with births is judged by those."""
    by_file: dict[tuple[str, bool], list[Unmatched]] = defaultdict(list)
    for one in unmatched:
        by_file[one.extract.source, one.extract.is_births].append(one)
    for (source, is_births), of_file in by_file.items():
        worst = max(reversed(of_file), key=lambda one: one.share)
        labels = (worst.rows["code"] + " " + worst.rows["name"]).str.strip()
        lost = Message("{count:,} of its rows", count=len(labels))
        problem = Message(
            "{source}: no boundary matches {rows}, with {share:.1%} of its {measure}: {areas}.",
            Topic.MAP,
            source=source,
            rows=in_year(lost, worst.extract.year if len(of_file) > 1 else None),
            share=worst.share,
            measure=term(worst.measure),
            areas=listing(label or Message("(no code)") for label in labels),
        )
        is_one_of_many = len(labels) == 1 and len(worst.extract.frame) > 2
        decides = (is_births or source not in with_births) and not is_one_of_many
        if worst.share > _MAX_UNMATCHED_SHARE and decides and not are_kept:
            raise InputError(
                "{problem} Give boundaries of the same date and level (--boundaries), "
                "a table of old and new codes (--crosswalk), or {selection}.",
                problem=problem,
                selection=_BY_PREFECTURE if japan else Message("the rows to keep (--layout)"),
            )
        journal.warn(joined([problem, _KEPT if are_kept else _DROPPED]))
    if unmatched:
        journal.current().add_table("unmatched", _listed(unmatched))


def _listed(unmatched: list[Unmatched]) -> pd.DataFrame:
    columns = ["code", "name", "births", "population", "year", "file"]
    files = [one.rows.assign(year=one.extract.year, file=one.extract.source) for one in unmatched]
    rows = pd.concat(frame.reindex(columns=columns) for frame in files)
    return rows.groupby(["file", "code", "name", "year"], dropna=False).first().reset_index()[columns]


def row_labels(rows: pd.DataFrame) -> np.ndarray:
    """Each row's code, or else its name."""
    codes = rows["code"].to_numpy(object)
    return np.where(codes != "", codes, rows["name"].to_numpy(object))
