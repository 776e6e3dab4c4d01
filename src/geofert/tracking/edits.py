"""What the user has done to a frame since its record was written, as the fingerprints show it."""

from __future__ import annotations

import json
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from geofert.messages import InputError
from geofert.table.columns import area_names, chosen_rows, column_of, in_latest_year
from geofert.tracking.digests import CODE, LATEST_YEAR
from geofert.tracking.fingerprints import Changes, compared
from geofert.tracking.record import FINGERPRINT, STEPS, Entry, Record, suffixes

_MUCH_GROWTH = 0.25  # in log2 of an area: more than simplifying a shape gives


class Part(NamedTuple):
    """The ``rows`` that share a record, and their ``changes``. Some may be copies of others."""

    record: Record
    rows: np.ndarray
    changes: Changes
    has_copies: bool

    @property
    def changed(self) -> set[str]:
        return {name for name, rows in self.changes.rows.items() if rows.any()}

    @property
    def unchecked(self) -> set[str]:
        """Those whose fingerprint is lost, or was of a family from which others have been dropped."""
        return set(self.record.watched) - set(self.changes.rows)

    def edited(self, columns: list[str]) -> set[str]:
        """Those of these results that have been edited, lately or before."""
        return set(columns) & {*self.changed, *self.record.edited}


def sides(frame: pd.DataFrame) -> list[list[Part]]:
    """The parts of each record. There is one record, unless frames that each had one were merged."""
    return [_parts(frame, suffix) for suffix in suffixes(frame, STEPS)]


def _parts(frame: pd.DataFrame, suffix: str) -> list[Part]:
    """One part, unless the frame's rows were put together from several."""
    cells = column_of(frame, STEPS + suffix).tolist()
    # GeoJSON gives a record in JSON back parsed.
    texts = np.array([json.dumps(cell) if isinstance(cell, dict) else str(cell) for cell in cells], object)
    stored = frame.get(FINGERPRINT + suffix, pd.Series("", frame.index)).to_numpy(object)
    latest = in_latest_year(frame)
    parts = []
    for text in dict.fromkeys(texts):
        record = Record.read(text)
        rows = texts == text
        own = [str(one) for one in stored[rows]]
        is_released = text.startswith("{") and bool(record.entries)
        changes = compared(chosen_rows(frame, rows), own, record.watched, record.results, is_released)
        if not latest[rows].any():  # another part has a later year
            changes.rows[LATEST_YEAR] = ~latest[rows]
        has_copies = bool(changes.rows) and len(set(own)) < len(own)
        parts.append(Part(_under_own_names(record, frame, suffix), rows, changes, has_copies))
    return parts


def _under_own_names(record: Record, frame: pd.DataFrame, suffix: str) -> Record:
    """The record without results that were dropped, or that a merge has renamed. Those are the user's now."""
    renamed = {name for name in record.results if suffix and f"{name}{suffix}" in frame}
    entries = {
        step: replace(entry, wrote=[name for name in entry.wrote if name in frame and name not in renamed])
        for step, entry in record.entries.items()
    }
    return replace(record, entries=entries)


def in_rows(parts: list[Part], values: list[np.ndarray]) -> np.ndarray:
    """Values for the rows of each part, in the frame's order."""
    places = np.concatenate([np.flatnonzero(part.rows) for part in parts])
    return np.concatenate(values)[np.argsort(places)]


def as_one(entries: list[Entry]) -> Entry:
    """One entry for the parts of a frame. If they were fitted apart, no statistic holds for them all."""
    first = entries[0]
    fits = {(entry.fit, entry.rows): entry for entry in entries}
    return replace(
        first,
        wrote=list(dict.fromkeys(column for entry in entries for column in entry.wrote)),
        repeatable=all(entry.repeatable and entry.options == first.options for entry in entries),
        rows=sum(entry.rows for entry in fits.values()),
        fit=first.fit if len(fits) == 1 else None,
    )


def total_births(frame: pd.DataFrame) -> int | None:
    return round(frame["births"].astype(float).sum()) if "births" in frame else None


class Dissolve(NamedTuple):
    """The ``rows`` that are now of several areas, and whether they hold all the births that were fitted.

    It ``is_suspected`` if shapes have grown much, but neither codes nor births tell of it.
    """

    rows: np.ndarray
    is_whole: bool
    is_suspected: bool


def dissolve_of(frame: pd.DataFrame, parts: list[Part]) -> Dissolve:
    """Whether a frame has fewer rows than were fitted because areas were merged.

    It is refused if a merged area has the counts of just one of its members.
    """

    def changed(*names: str) -> np.ndarray:
        of_parts = [
            [part.changes.rows.get(name, part.rows[part.rows] & False) for name in names] for part in parts
        ]
        return in_rows(parts, [np.any(rows, axis=0) for rows in of_parts])

    totals = {part.record.births for part in parts if part.record.entries}
    is_whole = None not in totals and total_births(frame) == sum(filter(None, totals))
    growth = in_rows(parts, [part.changes.growth for part in parts])
    has_other_births = (
        changed("births") & frame.get("births", pd.Series(index=frame.index)).notna().to_numpy()
    )
    merged = (growth > 0) & (changed(CODE) | has_other_births)
    if is_whole:  # a table without shapes shows it only so
        merged |= changed(CODE) & has_other_births
    counts = ["women_25_29"] if is_whole else ["women_25_29", "births"]
    checked = [name for name in counts if all(name in part.changes.rows for part in parts)]
    if merged.any() and not all(changed(name)[merged].any() for name in checked):
        raise InputError(
            "The rows {areas} seem to be of merged areas, but each has the births or women of just one. "
            "dissolve() keeps the first unless its aggfunc says to sum the counts. "
            "If these counts are right, drop the results and the columns {steps} and {fingerprint}.",
            areas=area_names(frame, merged),
            steps=STEPS,
            fingerprint=FINGERPRINT,
        )
    return Dissolve(merged, is_whole, bool((np.isfinite(growth) & (growth > _MUCH_GROWTH)).any()))
