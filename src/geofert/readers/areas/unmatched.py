"""Rows that fit no boundary: a warning and a table for each file, or a refusal if they are many."""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd

from geofert.messages import InputError, Message, Topic, journal, listing
from geofert.readers.sheets.extracts import Extract

MAX_UNMATCHED_SHARE = 0.05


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
