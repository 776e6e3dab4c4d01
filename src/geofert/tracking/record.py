"""The record, in the frame itself, of which step wrote which columns and from what.

It is in two ordinary columns, because pandas keeps columns through every merge, concat and file,
and ``attrs`` through only some.
"""

from __future__ import annotations

import json
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geofert.spatial import Neighbourhood
from geofert.table.columns import chosen_rows, column_of
from geofert.tracking import fingerprints

STEPS, FINGERPRINT = "geofert_steps", "geofert_fingerprint"
_RULE = ("contiguity", "nearest", "tolerance", "islands")


@dataclass(frozen=True)
class Entry:
    """One step as it was taken.

    ``options`` are its arguments in a form that JSON can hold; if one could not be put so, the step is not
    ``repeatable``. It was fitted on ``rows`` rows about ``areas`` areas. ``fit`` is a digest of that fit,
    and None for rows that were put together from several.
    """

    step: str
    options: dict[str, Any]
    wrote: list[str]
    repeatable: bool
    rows: int
    areas: int
    fit: str | None


class Record(NamedTuple):
    """The entries by step, in order, and the columns that the fingerprints are of."""

    entries: dict[str, Entry]
    watched: list[str]

    def to_json(self) -> str:
        steps = [vars(entry) for entry in self.entries.values()]
        return json.dumps({"steps": steps, "watched": self.watched}, separators=(",", ":"))

    @classmethod
    def from_json(cls, text: object) -> Record:
        """An empty record if the text is none, as in appended rows, or was cut short by a file format."""
        try:
            # A dissolve that sums strings the records of its rows together; the first will do.
            fields = json.JSONDecoder().raw_decode(str(text))[0]
            return cls({one["step"]: Entry(**one) for one in fields["steps"]}, fields["watched"])
        except (ValueError, TypeError, KeyError):
            return cls({}, [])


def record_of(frame: pd.DataFrame) -> Record:
    """The record of a frame that is up to date, and so has the same one in every row."""
    return Record.from_json(frame[STEPS].iloc[0] if STEPS in frame and len(frame) else None)


def entries(frame: pd.DataFrame) -> dict[str, Entry]:
    """The steps behind a frame that is up to date."""
    return record_of(frame).entries


def computed(frame: pd.DataFrame) -> list[str]:
    """The columns that geofert wrote, as against the user's own, whatever those are called."""
    return [name for entry in entries(frame).values() for name in entry.wrote if name in frame]


def _suffixes(frame: pd.DataFrame, mark: str) -> list[str]:
    """The endings of a record's column. A merge of two frames with records gives each of them one."""
    return sorted(
        str(name).removeprefix(mark) for name in frame.columns.tolist() if str(name).startswith(mark)
    )


def unstamped(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame without its records."""
    marks = [mark + suffix for mark in (STEPS, FINGERPRINT) for suffix in _suffixes(frame, mark)]
    return frame.drop(columns=marks) if marks else frame.copy(deep=False)


def stamped(
    frame: pd.DataFrame, taken: Mapping[str, Entry], watched: Iterable[str], unknown: Sequence[str] = ()
) -> pd.DataFrame:
    """The frame with a record of these steps, and of the watched columns as they are now."""
    frame = unstamped(frame)
    names = [name for name in dict.fromkeys(watched) if fingerprints.is_present(frame, name)]
    if not taken or not names:
        return frame
    if fingerprints.SHAPES in names:
        names = list(dict.fromkeys([*names, fingerprints.sizes_in(frame.crs)]))
    # As objects, all rows share one copy of the text.
    texts = np.empty(len(frame), dtype=object)
    texts.fill(Record(dict(taken), names).to_json())
    columns = {STEPS: texts, FINGERPRINT: fingerprints.fingerprints(frame, names, unknown)}
    marks = pd.DataFrame(columns, frame.index, dtype=object)
    return beside(frame, marks)


def beside(frame: pd.DataFrame, columns: pd.DataFrame) -> pd.DataFrame:
    """The frame with more columns on the same rows, and with its own ``attrs``."""
    joined = pd.concat([frame, columns.set_axis(frame.index)], axis=1)
    joined.attrs = frame.attrs
    return joined


class Part(NamedTuple):
    """Rows that share a record, and the watched columns that have changed in them since.

    With ``has_twins``, some of them have the same fingerprint, as copies of a row do.
    """

    record: Record
    changed: set[str]
    rows: np.ndarray
    has_twins: bool


def sides(frame: pd.DataFrame) -> list[list[Part]]:
    """The parts of each record. There is one record, unless frames that each had one were merged."""
    return [_parts(frame, suffix) for suffix in _suffixes(frame, STEPS)]


def _under_own_names(record: Record, frame: pd.DataFrame, suffix: str) -> Record:
    """The record without the results that a merge has renamed. Those are the user's now."""
    if not suffix:
        return record
    kept = {
        step: replace(entry, wrote=[name for name in entry.wrote if name + suffix not in frame])
        for step, entry in record.entries.items()
    }
    return Record(kept, record.watched)


def _as_text(cell: object) -> object:
    """GeoJSON gives the record back parsed."""
    return json.dumps(cell) if isinstance(cell, dict) else cell


def _parts(frame: pd.DataFrame, suffix: str) -> list[Part]:
    """One part, unless the frame's rows were put together from several."""
    cells = np.array([_as_text(cell) for cell in column_of(frame, STEPS + suffix).tolist()], dtype=object)
    part_of_row, texts = _factorized(cells)
    stored = frame.get(FINGERPRINT + suffix, pd.Series(None, frame.index)).to_numpy(object)
    latest = fingerprints.in_latest_year(frame)
    found = []
    for number, text in enumerate(texts):
        record = _under_own_names(Record.from_json(text), frame, suffix)
        in_part = part_of_row == number
        rows = chosen_rows(frame, in_part)
        changed = fingerprints.changed(rows, record.watched, stored[in_part])
        if not latest[in_part].any():  # another part has a later year
            changed.add(fingerprints.LATEST_YEAR)
        has_twins = len(set(map(str, stored[in_part]))) < len(rows)
        found.append(Part(record, changed, in_part, has_twins))
    return found


def _factorized(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Most often every row has the one long text, which pandas would read again for each."""
    if all(isinstance(cell, str) and cell == cells[0] for cell in cells):
        return np.zeros(len(cells), int), cells[:1]
    return pd.factorize(cells, use_na_sentinel=False)


class _CannotBeKept(Exception):
    """An argument that JSON cannot hold."""


def encoded(options: Mapping[str, Any]) -> tuple[dict[str, Any], bool]:
    """Arguments as JSON can hold them, and whether all of them could be. The others leave their type."""
    kept = {}
    repeatable = True
    for name, value in options.items():
        try:
            kept[name] = json.loads(json.dumps(value, default=_as_json))
        except (_CannotBeKept, TypeError):
            kept[name] = f"own {type(value).__name__}"
            repeatable = False
    return kept, repeatable


def is_kept(value: object) -> bool:
    """Whether an encoded argument is itself, and not just the name of its type."""
    return not (isinstance(value, str) and value.startswith("own "))


def _as_json(value: Any) -> Any:
    if isinstance(value, pd.Series):
        return {"series": {"data": value.tolist(), "index": value.index.tolist()}}
    if isinstance(value, pd.DataFrame):
        return {"frame": value.to_dict("split"), "by": value.index.name}
    if isinstance(value, Neighbourhood):
        return {"rule": {name: getattr(value, name) for name in _RULE}}
    if isinstance(value, np.generic | np.ndarray | pd.Index):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    raise _CannotBeKept


def decoded(options: Mapping[str, Any], frame: pd.DataFrame) -> dict[str, Any]:
    """The arguments that :func:`encoded` was given, for use on this frame."""
    return {name: _from_json(value, frame) for name, value in options.items()}


def _from_json(value: Any, frame: pd.DataFrame) -> Any:
    if not isinstance(value, dict):
        return value
    if "series" in value:
        return pd.Series(**value["series"])
    if "frame" in value:
        return pd.DataFrame(**value["frame"]).rename_axis(value["by"])
    if "rule" in value:
        return Neighbourhood(frame[~frame.index.duplicated()], **value["rule"])
    return value
