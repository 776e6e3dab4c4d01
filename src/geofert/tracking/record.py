"""The record, in the frame itself, of which step wrote which columns and from what.

It is in two ordinary columns, because pandas keeps columns through every merge, concat and file,
and ``attrs`` through only some. ``geofert_steps`` is the same in all rows, and has three parts::

    gAb3:98:49.x7Q9kL:49:49.;20714;<shorthand>;

After the letter g comes each step's fit, with its rows and areas if they differ from the step before.
Then come the total of births, and the steps' names, options and columns.
"""

from __future__ import annotations

import json
import os
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from geofert.spatial import Neighbourhood
from geofert.table.alignment import has_shapes
from geofert.tracking.digests import SHAPES, is_present, is_sizes, sizes_in
from geofert.tracking.fingerprints import fingerprints
from geofert.tracking.shorthand import expanded, shortened

STEPS, FINGERPRINT = "geofert_steps", "geofert_fingerprint"
FIT_LETTERS = 3
_SEVERAL_FITS = "?" * FIT_LETTERS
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


@dataclass(frozen=True)
class Record:
    """The entries by step, in order, and the inputs that are ``watched`` beside their results.

    ``edited`` are the results that the user has changed. ``held`` gives the steps that were kept though
    they are outdated, with the causes. ``births`` is their total, unless the rows are a selection.
    """

    entries: dict[str, Entry] = field(default_factory=dict)
    watched: list[str] = field(default_factory=list)
    edited: list[str] = field(default_factory=list)
    held: dict[str, list[str]] = field(default_factory=dict)
    births: int | None = None

    @property
    def results(self) -> list[str]:
        return list(dict.fromkeys(name for entry in self.entries.values() for name in entry.wrote))

    def to_json(self) -> str:
        """The long form, which a GeoPackage holds once and release 67c2dd3 had in every row."""
        fields = asdict(replace(self, watched=[*self.watched, *self.results]))
        return json.dumps({"steps": list(fields.pop("entries").values()), **fields})

    def to_text(self) -> str:
        """The short form."""
        fits = "g"
        sizes = ""
        for entry in self.entries.values():
            earlier, sizes = sizes, f":{entry.rows}:{entry.areas}."
            fits += (entry.fit or _SEVERAL_FITS) + (sizes if sizes != earlier else "")
        steps = [[one.step, one.options, one.wrote, one.repeatable] for one in self.entries.values()]
        text = json.dumps([steps, self.edited, self.held, self.watched], separators=(",", ":"))
        return f"{fits};{'' if self.births is None else self.births};{shortened(text)};"

    @classmethod
    def read(cls, text: object) -> Record:
        """Either form. It is empty if there is none, as in appended rows, or a file has cut it short."""
        # A dissolve that sums strings the records of its rows together; the first will do.
        try:
            return cls._from_json(str(text)) if str(text).startswith("{") else cls._from_text(str(text))
        except (ValueError, TypeError, KeyError):
            return cls()

    @classmethod
    def _from_json(cls, text: str) -> Record:
        fields = json.JSONDecoder().raw_decode(text)[0]
        steps = [one | {"fit": one["fit"] and one["fit"][:FIT_LETTERS]} for one in fields.pop("steps")]
        steps = [one | {"options": dict(sorted(one["options"].items()))} for one in steps]
        return cls({one["step"]: Entry(**one) for one in steps}, **fields)

    @classmethod
    def _from_text(cls, text: str) -> Record:
        head, births, short, _ = text.removeprefix("g").split(";", 3)
        steps, edited, held, watched = json.loads(expanded(short))
        entries = {}
        sizes = (0, 0)
        fits = re.findall(r"(...)(?::(\d+):(\d+)\.)?", head)
        for (name, options, wrote, repeatable), (fit, rows, areas) in zip(steps, fits, strict=True):
            sizes = (int(rows), int(areas)) if rows else sizes
            entries[name] = Entry(
                name, options, wrote, repeatable, *sizes, None if fit == _SEVERAL_FITS else fit
            )
        return cls(entries, watched, edited, held, int(births) if births else None)

    def of(self, frame: pd.DataFrame) -> Record:
        """The record of just the columns that this frame has. Its shapes are always watched."""
        entries = {
            name: replace(entry, wrote=[column for column in entry.wrote if column in frame])
            for name, entry in self.entries.items()
        }
        others = {SHAPES, *self.results}
        inputs = {name for name in self.watched if is_present(frame, name) and not is_sizes(name)} - others
        shapes = [SHAPES, sizes_in(frame.crs)] if has_shapes(frame) else []
        return replace(self, entries=entries, watched=[*sorted(inputs, key=_by_number), *shapes])


def _by_number(name: str) -> str:
    """In this order the youngest come first, as in the phrases of the shorthand."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(3), str(name))


def record_of(frame: pd.DataFrame) -> Record:
    """The record of a frame that is up to date, and so has the same one in every row."""
    return Record.read(frame[STEPS].iloc[0] if STEPS in frame and len(frame) else None)


def entries(frame: pd.DataFrame) -> dict[str, Entry]:
    """The steps behind a frame that is up to date."""
    return record_of(frame).entries


def computed(frame: pd.DataFrame) -> list[str]:
    """The columns that geofert wrote, as against the user's own, whatever those are called."""
    return [name for entry in entries(frame).values() for name in entry.wrote if name in frame]


def suffixes(frame: pd.DataFrame, mark: str) -> list[str]:
    """The endings of a record's column. A merge of two frames with records gives each of them one."""
    return sorted(
        str(name).removeprefix(mark) for name in frame.columns.tolist() if str(name).startswith(mark)
    )


def unstamped(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame without its records."""
    marks = [mark + suffix for mark in (STEPS, FINGERPRINT) for suffix in suffixes(frame, mark)]
    return frame.drop(columns=marks) if marks else frame.copy(deep=False)


def stamped(
    frame: pd.DataFrame, record: Record, withheld: np.ndarray | bool = False, unknown: Collection[str] = ()
) -> pd.DataFrame:
    """The frame with this record, and the fingerprints of its rows as they are now."""
    frame = unstamped(frame)
    if not record.entries:
        return frame
    record = record.of(frame)
    return marked(frame, record, fingerprints(frame, record.watched, record.results, withheld, unknown))


def marked(frame: pd.DataFrame, record: Record, stored: Sequence[object]) -> pd.DataFrame:
    """The frame with a record and these fingerprints. A row without a fingerprint gets no record."""
    text = record.to_text()  # as objects, all rows share one copy of it
    columns = {STEPS: [text if isinstance(one, str) else None for one in stored], FINGERPRINT: stored}
    return beside(frame, pd.DataFrame(columns, dtype=object))


def beside(frame: pd.DataFrame, columns: pd.DataFrame) -> pd.DataFrame:
    """The frame with more columns on the same rows, and with its own ``attrs``."""
    joined = pd.concat([frame, columns.set_axis(frame.index)], axis=1)
    joined.attrs = frame.attrs
    return joined


def encoded(options: Mapping[str, Any]) -> tuple[dict[str, Any], bool]:
    """Arguments as JSON can hold them, and whether all of them could be. The others leave their type."""
    kept = {}
    repeatable = True
    for name, value in sorted(options.items()):
        try:
            kept[name] = json.loads(json.dumps(value, default=_as_json))
        except TypeError:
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
    raise TypeError("JSON cannot hold it")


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
