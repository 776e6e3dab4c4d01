"""The record of how a result came about: notes, warnings, sources and statistics.

The journal only records. No number depends on it, so losing it loses no more than notes.

Code at any depth writes to whichever journal is recording. Between steps the journal travels in
the frame's ``attrs``, as JSON so that it survives copies and Parquet.
"""

from __future__ import annotations

import json
import sys
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from geofert.messages.errors import GeofertWarning
from geofert.messages.message import Message, dump_templates, restorer

if TYPE_CHECKING:
    import pandas as pd

_ATTRIBUTE = "geofert_journal"
_LISTS = ("notes", "warnings", "credits")
# Releases refuse a field that they do not know, but pass over a step. So the templates are stored as one.
_TEMPLATES = "message templates"


@dataclass
class Journal:
    """Everything that ``run_info``, ``statistics`` and the summary tables are made from.

    Each step records to a journal of its own in ``steps``, which goes when the step's results do.
    ``fit`` names the very results that such a journal is about.
    """

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    credits: list[str] = field(default_factory=list)
    checksums: dict[str, str] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)
    statistics: list[dict[str, Any]] = field(default_factory=list)
    tables: dict[str, dict[str, list[Any]]] = field(default_factory=dict)
    summaries: dict[str, str] = field(default_factory=dict)
    simulated: bool = False
    steps: dict[str, Journal] = field(default_factory=dict)
    fit: str | None = None

    @classmethod
    def of(cls, frame: pd.DataFrame) -> Journal:
        """A copy of the journal that a frame carries, or an empty one."""
        return cls.from_json(frame.attrs.get(_ATTRIBUTE, "{}"))

    @classmethod
    def from_json(cls, text: str) -> Journal:
        fields = json.loads(text)
        steps = fields.pop("steps", {})
        restored = restorer(steps.pop(_TEMPLATES, {}).get("fit"))
        whole = cls(**fields, steps={name: cls(**of_step) for name, of_step in steps.items()})
        for one in (whole, *whole.steps.values()):
            one.summaries = {step: restored(summary) for step, summary in one.summaries.items()}
            for name in _LISTS:
                setattr(one, name, list(map(restored, getattr(one, name))))
        return whole

    def to_json(self) -> str:
        parts = (self, *self.steps.values())
        said = [[*one.notes, *one.warnings, *one.credits, *one.summaries.values()] for one in parts]
        steps = {name: vars(of_step) for name, of_step in self.steps.items()}
        steps[_TEMPLATES] = {"fit": dump_templates(text for texts in said for text in texts)}
        return json.dumps(vars(self) | {"steps": steps}, default=_plain)

    def attach(self, frame: pd.DataFrame) -> pd.DataFrame:
        """A shallow copy of the frame that carries this journal."""
        carrier = frame.copy(deep=False)
        carrier.attrs = {**frame.attrs, _ATTRIBUTE: self.to_json()}
        return carrier

    def add_statistics(self, rows: pd.DataFrame) -> None:
        """Add rows with ``model`` and ``term``, replacing any earlier ones of the same name."""
        new = set(zip(rows["model"], rows["term"], strict=True))
        self.statistics = [row for row in self.statistics if (row["model"], row["term"]) not in new]
        self.statistics += rows.to_dict("records")

    def add_table(self, name: str, table: pd.DataFrame) -> None:
        """Keep a small summary table. A named index becomes a column."""
        self.tables[name] = table.reset_index(drop=table.index.names == [None]).to_dict("list")

    def lines(self, *, tables: bool) -> list[str]:
        """What each step found, the headline first; its longer ``tables`` only if wanted."""
        steps = sorted(self.summaries, key=lambda step: step not in ("read", "select", "headline"))
        found = [self.summaries[step] for step in steps if tables or not step.endswith("_tables")]
        return [Message("All counts are simulated."), *found] if self.simulated else found

    def absorb(self, other: Journal) -> None:
        """Add what another journal of the same job has recorded. Where both speak, this one stands."""
        for name in _LISTS:
            setattr(self, name, list(dict.fromkeys(getattr(self, name) + getattr(other, name))))
        for name in ("checksums", "options", "tables", "summaries"):
            for key, value in getattr(other, name).items():
                getattr(self, name).setdefault(key, value)
        self.statistics += other.statistics
        self.simulated |= other.simulated


def _plain(value: Any) -> Any:
    if str(value) == "<NA>":
        return None
    return value.tolist() if hasattr(value, "tolist") else str(value)


_active: ContextVar[Journal | None] = ContextVar("journal", default=None)


@contextmanager
def recording(journal: Journal) -> Iterator[Journal]:
    """Send notes and warnings to this journal for the length of the block."""
    token = _active.set(journal)
    try:
        yield journal
    finally:
        _active.reset(token)


@contextmanager
def unspoken() -> Iterator[None]:
    """Record warnings without issuing them, for work that the user has been warned of before."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GeofertWarning)
        yield


@contextmanager
def quietly() -> Iterator[Journal]:
    """Neither record nor issue what is said in the block. It goes to the journal that this gives."""
    with recording(Journal()) as aside, unspoken():
        yield aside


def current() -> Journal:
    """The journal that is recording, or a throwaway one."""
    return _active.get() or Journal()


def note(template: str, topic: str = "", /, **arguments: object) -> None:
    """Record something that was done as a matter of course."""
    _add(current().notes, Message(template, topic, **arguments))


def credit(template: str, topic: str = "", /, **arguments: object) -> None:
    """Record a source that maps and reports must name."""
    _add(current().credits, Message(template, topic, **arguments))


def warn(template: str, topic: str = "", /, **arguments: object) -> None:
    """Record and issue a :class:`GeofertWarning`, once per journal."""
    message = Message(template, topic, **arguments)
    if _add(current().warnings, message):
        warnings.warn(message, GeofertWarning, stacklevel=_callers_level())


def _add(messages: list[str], message: Message) -> bool:
    is_new = message not in messages
    if is_new:
        messages.append(message)
    return is_new


def _callers_level() -> int:
    """The stack level of the code that called geofert, so that a warning shows the user's own line."""
    modules = [frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(sys._getframe(1))]
    ours = [level for level, name in enumerate(modules, 1) if str(name).partition(".")[0] == "geofert"]
    return ours[-1] + 1


def remember(**options: object) -> None:
    """Record options for ``run_info``."""
    current().options.update({name: value for name, value in options.items() if value is not None})


def summarise(step: str, template: str, /, **arguments: object) -> None:
    """Record what a step found. A name that ends in ``_tables`` is shown only in long summaries."""
    current().summaries[step] = Message(template, **arguments)
