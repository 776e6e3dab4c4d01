"""The record of how a result came about: notes, warnings, sources and statistics.

Code at any depth writes to whichever journal is recording. Between steps the journal travels in
the frame's ``attrs``, as JSON so that it survives copies, ``concat`` and Parquet.
"""

from __future__ import annotations

import json
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from geofert.errors import GeofertWarning

_ATTRIBUTE = "geofert"


@dataclass
class Journal:
    """Everything that ``run_info``, ``statistics`` and the summary tables are made from."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    credits: list[str] = field(default_factory=list)
    computed: list[str] = field(default_factory=list)  # columns, as against the user's own
    checksums: dict[str, str] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)
    statistics: list[dict[str, Any]] = field(default_factory=list)
    tables: dict[str, dict[str, list[Any]]] = field(default_factory=dict)
    summaries: dict[str, str] = field(default_factory=dict)
    japan: bool | None = None
    simulated: bool = False

    @classmethod
    def of(cls, frame: pd.DataFrame) -> Journal:
        """A copy of the journal that a frame carries, or an empty one."""
        return cls(**json.loads(frame.attrs.get(_ATTRIBUTE, "{}")))

    def attach(self, frame: pd.DataFrame) -> pd.DataFrame:
        """A shallow copy of the frame that carries this journal."""
        carrier = frame.copy(deep=False)
        carrier.attrs = {**frame.attrs, _ATTRIBUTE: json.dumps(vars(self), default=_plain)}
        return carrier

    @staticmethod
    def detach(frame: pd.DataFrame) -> None:
        """Take the journal off a frame."""
        frame.attrs = {key: value for key, value in frame.attrs.items() if key != _ATTRIBUTE}

    def add_statistics(self, rows: pd.DataFrame) -> None:
        """Add rows with ``model`` and ``term``, replacing any earlier ones of the same name."""
        new = set(zip(rows["model"], rows["term"], strict=True))
        self.statistics = [row for row in self.statistics if (row["model"], row["term"]) not in new]
        self.statistics += rows.to_dict("records")

    def lines(self, *, tables: bool) -> list[str]:
        """What each step found; its longer ``tables`` only if wanted."""
        found = [text for step, text in self.summaries.items() if tables or not step.endswith("_tables")]
        return ["All counts are simulated."] * self.simulated + found

    def absorb(self, other: Journal) -> None:
        """Add what another journal of the same job has recorded."""
        for name in ("notes", "warnings", "credits"):
            setattr(self, name, list(dict.fromkeys(getattr(self, name) + getattr(other, name))))
        for name in ("checksums", "options", "tables", "summaries"):
            setattr(self, name, getattr(other, name) | getattr(self, name))
        self.statistics += [row for row in other.statistics if row not in self.statistics]
        self.japan = other.japan if self.japan is None else self.japan
        self.simulated |= other.simulated

    def add_table(self, name: str, table: pd.DataFrame) -> None:
        """Keep a small summary table. A named index becomes a column."""
        self.tables[name] = table.reset_index(drop=table.index.names == [None]).to_dict("list")


def _plain(value: Any) -> Any:
    if value is pd.NA:
        return None
    return value.item() if hasattr(value, "item") else str(value)


_active: ContextVar[Journal | None] = ContextVar("journal", default=None)


@contextmanager
def recording(journal: Journal) -> Iterator[Journal]:
    """Send notes and warnings to this journal for the length of the block."""
    token = _active.set(journal)
    try:
        yield journal
    finally:
        _active.reset(token)


def current() -> Journal:
    """The journal that is recording, or a throwaway one."""
    return _active.get() or Journal()


def _add_once(entries: list[str], text: str) -> bool:
    if is_new := text not in entries:
        entries.append(text)
    return is_new


def note(text: str) -> None:
    """Record something that was done as a matter of course."""
    _add_once(current().notes, text)


def credit(text: str) -> None:
    """Record a source that maps and reports must name."""
    _add_once(current().credits, text)


def warn(text: str) -> None:
    """Record and issue a :class:`GeofertWarning`, once per journal."""
    if _add_once(current().warnings, text):
        warnings.warn(text, GeofertWarning, stacklevel=2)
