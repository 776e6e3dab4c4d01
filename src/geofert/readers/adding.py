"""Adding rows up to the areas of the map, and checking that nothing is lost or doubled on the way."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from geofert import journal
from geofert.columns import is_count
from geofert.errors import InputError, listing
from geofert.japan import codes as japanese
from geofert.readers.extracts import KEYS, Extract
from geofert.readers.origins import OF_BIRTHS, OF_WOMEN
from geofert.readers.subtotals import OUTSIDE

NATIONAL_ROW = "the national row"
# Vital statistics count births of unknown residence in the national row alone.
_NATIONAL_TOLERANCE = 0.005


def loosely(code: str) -> str:
    """A code without its case and leading zeros."""
    return code.casefold().lstrip("0") if code.isdecimal() else code.casefold()


def require_distinct(rows: pd.DataFrame, source: str, japan: bool) -> None:
    """Refuse an area that has counts in two rows."""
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


def check_national_total(rows: pd.DataFrame, kinds: pd.Series, extract: Extract) -> None:
    """A sum that misses the file's own total means lost, doubled or altered rows."""
    nation = rows[kinds == NATIONAL_ROW]
    parts = rows[kinds.isna() | kinds.isin(["rows for abroad or unknown residence", OUTSIDE])]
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


def add_up(rows: pd.DataFrame, targets: pd.Series, source: str, joins: Mapping[str, str]) -> pd.DataFrame:
    """One row per target code. Rates cannot be added, so they are left empty where rows merge."""
    rows = rows.set_axis(pd.Index(targets, name="code", dtype=str))
    moved = ~rows["code"].map(loosely).eq(rows.index.map(loosely)) & (rows.index.str.len() > 2)
    moved &= ~rows["code"].isin(joins)
    if moved.any():
        moves = listing(f"{old} → {new}" for new, old in rows.loc[moved, "code"].items())
        journal.note(f"{source}: counted wards or former codes under their present area: {moves}.")
    rows = rows.drop(columns="code").replace({"name": {"": None}, "region": {"": None}})
    shared = rows.index.duplicated(keep=False)
    # A code not yet or no longer in use has a row of blanks, which is no unknown part of the sum.
    is_blank = rows.drop(columns=KEYS[1:]).isna().all(axis=1).to_numpy()
    has_filled = rows.index.isin(rows.index[~is_blank])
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
            f"{source}: {listing(lost)} cannot be added up, and stay empty for {listing(sums.index)}."
        )
    return pd.concat([rows[~shared], sums.assign(region=rows.loc[shared, "region"].groupby("code").first())])
