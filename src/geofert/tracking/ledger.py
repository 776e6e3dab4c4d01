"""The one mechanism that keeps results true to their inputs.

A step declares what it reads, and its entry in the frame lists what it wrote. Fingerprints tell which of
those columns have changed since. An outdated step is taken again with its own options, or left out.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeAlias

import pandas as pd

from geofert.messages import GeofertError, Journal, Message, journal, listing
from geofert.table.columns import chosen_rows, column_of, in_latest_year, split_years
from geofert.table.frames import on_rows_of
from geofert.tracking import record as provenance
from geofert.tracking.fingerprints import FLAGS, LATEST_YEAR, SHAPES, digest_of_set, digests, is_present
from geofert.tracking.record import Entry, Part

Reads: TypeAlias = Callable[[pd.DataFrame, Mapping[str, Any]], Iterable[str]]
Describe: TypeAlias = Callable[[pd.DataFrame, Entry], None]

_IN_WORDS = {SHAPES: Message("the shapes"), LATEST_YEAR: Message("the latest year")}
_ROWS = Message("the set of rows")


class Outcome(NamedTuple):
    """New ``columns``. ``settled`` are the options that the step chose for itself, and must keep if repeated.

    A step that makes rows of its own gives them as ``rows``.
    """

    columns: pd.DataFrame
    settled: Mapping[str, Any] = {}
    rows: pd.DataFrame | None = None


@dataclass(frozen=True)
class Step:
    """``reads`` names the columns that the results depend on, given the frame and the options.

    ``describe`` records what can be said of whatever rows a frame has now, and ``retest`` what must be tested
    again once rows are selected. ``by_row`` steps look at no other row. ``recognises`` picks out results
    that came without a record, by their arithmetic. A step that ``follows`` another is taken again with it.
    """

    name: str
    title: str
    compute: Callable[..., Outcome]
    reads: Reads
    describe: Describe | None = None
    retest: Describe | None = None
    recognises: Callable[[pd.DataFrame], list[str]] | None = None
    by_row: bool = False
    makes_rows: bool = False
    follows: str = ""

    def rows_fitted(self, frame: pd.DataFrame, options: Mapping[str, Any]) -> pd.DataFrame:
        """The frame's rows that a fit would rest on."""
        is_of_one_year = LATEST_YEAR in self.reads(frame, options)
        return chosen_rows(frame, in_latest_year(frame)) if is_of_one_year else frame


class _Steps(Mapping):
    def _all(self):
        from geofert import plugins

        return {name: one.step for name, one in plugins.analyses().items() if one.reads is not None}

    def knows(self, name):
        return name in self._all()

    def __getitem__(self, name):
        return self._all()[name]

    def __iter__(self):
        return iter(self._all())

    def __len__(self):
        return len(self._all())


STEPS = _Steps()


def same_values(first: pd.DataFrame, second: pd.DataFrame, name: str) -> bool:
    """Whether two frames on the same rows agree on a column."""
    return name in first and name in second and bool((digests(first, name) == digests(second, name)).all())


@dataclass
class Ledger:
    """A frame without its record, the steps behind it, and the causes that have outdated some of them.

    ``edited`` are results that the user has changed, and which are therefore the user's now.
    """

    frame: pd.DataFrame
    entries: dict[str, Entry] = field(default_factory=dict)
    outdated: dict[str, set[str]] = field(default_factory=dict)
    edited: set[str] = field(default_factory=set)

    @classmethod
    def open(cls, frame: pd.DataFrame) -> Ledger:
        """Read a frame's record, and compare it with the frame as it is now."""
        sides = provenance.sides(frame)
        ledger = cls(provenance.unstamped(frame))
        for name in dict.fromkeys(name for parts in sides for name in _steps_of(parts)):
            claiming = [parts for parts in sides if name in _steps_of(parts) and _results(frame, name, parts)]
            if claiming:
                ledger._enter(name, min(claiming, key=lambda parts: _edited(name, parts) != set()))
        return ledger

    def _enter(self, name: str, parts: list[Part]) -> None:
        holders = [part for part in parts if name in part.record.entries]
        entry = _merged([part.record.entries[name] for part in holders])
        self.entries[name] = entry
        self._restore_flags(_results(self.frame, name, parts))
        causes = set() if len(holders) == len(parts) else {_ROWS}
        edited = _edited(name, parts)
        for part in holders:
            own = part.record.entries[name]
            unchanged = set(part.record.watched) - part.changed
            causes |= self._reads(own) - unchanged
            if not (causes or edited) and _has_copied_rows(self.frame, part, own):
                causes.add(_ROWS)
        if not causes:
            self.edited |= edited
        if causes or edited:
            self.outdated[name] = causes or edited

    def _restore_flags(self, results: list[str]) -> None:
        """As text, False would be true."""
        dtypes = dict(zip(self.frame.columns.tolist(), self.frame.dtypes, strict=True))
        for name in results:
            if pd.api.types.is_numeric_dtype(dtypes[name]):
                continue
            cells = pd.Series(column_of(self.frame, name).unique()).dropna()
            if len(cells) and cells.isin(list(FLAGS)).all():
                self.frame[name] = self.frame[name].map(FLAGS).astype("boolean")

    def _reads(self, entry: Entry) -> set[str]:
        named = STEPS[entry.step].reads(self.frame, entry.options)
        return {name for name in named if is_present(self.frame, name)} - set(entry.wrote)

    def stamped(self, unknown: Iterable[str] = ()) -> pd.DataFrame:
        """The frame with its record. The ``unknown`` columns will count as changed."""
        watched: list[str] = []
        for entry in self.entries.values():
            watched += [*sorted(self._reads(entry), key=str), *entry.wrote]
        return provenance.stamped(self.frame, self.entries, watched, list(unknown))

    def _with_dependants(self, name: str) -> list[str]:
        """A step and all those that build on it, in order."""
        found = [name] if name in self.entries else []
        for later, entry in self.entries.items():
            if later != name and any(self._reads(entry) & set(self.entries[one].wrote) for one in found):
                found.append(later)
        return found

    def refresh(self, sparing: str = "") -> None:
        """Renew all that is outdated, but for a step that is about to be taken again and its dependants."""
        self._recognise(sparing)
        spared = self._with_dependants(sparing)
        if not all(STEPS[name].by_row for name in self.outdated):
            split_years(self.frame)  # refuses repeated or undated rows once, not as a warning for each step
        for name in list(self.entries):
            if name in self.outdated and name not in spared:
                self._renew(name)

    def _recognise(self, sparing: str) -> None:
        for step in STEPS.values():
            columns = step.recognises(self.frame) if step.recognises and step.name not in self.entries else []
            if not columns:
                continue
            self.entries = {step.name: self.entry(step, {}, columns, repeatable=False), **self.entries}
            if step.name != sparing:
                with journal.recording(self._journal_for(step.name)):
                    journal.warn(
                        "The table's own {columns} agree with its births, and are used. "
                        "They come without a record, so they cannot be checked against its women.",
                        columns=listing(columns),
                    )

    def _renew(self, name: str) -> None:
        step = STEPS[name]
        entry = self.entries[name]
        causes = sorted(_IN_WORDS.get(cause, str(cause)) for cause in self.outdated[name])
        reason = Message("Since it was computed, {causes} changed", causes=listing(causes, 4))
        before = self.frame
        if not entry.repeatable:
            self.leave_out(
                name,
                Message("{reason}, and the record cannot repeat it. Take that step again.", reason=reason),
            )
            return
        try:
            self._compute(step, provenance.decoded(entry.options, self.frame))
        except GeofertError as error:
            self.leave_out(
                name,
                Message("{reason}, and it cannot be computed again: {error}", reason=reason, error=error),
            )
            return
        if not all(same_values(before, self.frame, column) for column in entry.wrote if column in before):
            with journal.recording(journal.current().steps[name]):
                journal.warn(
                    "{title} is computed anew, on {areas:,} areas. {reason}.",
                    title=step.title,
                    areas=self.entries[name].areas,
                    reason=reason,
                )

    def take(self, step: Step, options: Mapping[str, Any]) -> None:
        """Take a step at the user's word. What was built on its earlier results goes, if those change."""
        dependants = self._with_dependants(step.name)[1:]
        self._compute(step, options)
        for name in [step.name, *dependants] if not step.makes_rows else []:
            self.entries[name] = self.entries.pop(name)  # after all that it builds on
        for name in list(self.entries):
            if name in self.outdated and not (STEPS[name].follows == step.name and self._follow(name)):
                self.leave_out(
                    name, Message("What it was built on has been computed anew. Take that step again.")
                )

    def _follow(self, name: str) -> bool:
        """Take a step again, with those of its options that the record holds; False if that fails."""
        entry = self.entries[name]
        kept = {option: value for option, value in entry.options.items() if provenance.is_kept(value)}
        try:
            self._compute(STEPS[name], provenance.decoded(kept, self.frame))
        except GeofertError:
            return False
        self.entries[name] = self.entries.pop(name)
        return True

    def ensure(self, step: Step, *columns: str) -> None:
        """Take a step unless these of its columns are there: as it was taken before, or else by default."""
        entry = self.entries.get(step.name)
        if entry and all(column in self.frame for column in columns):
            return
        is_known = entry is not None and entry.repeatable
        self.take(step, provenance.decoded(entry.options, self.frame) if entry and is_known else {})

    def _compute(self, step: Step, options: Mapping[str, Any]) -> None:
        with journal.recording(Journal()) as found:
            outcome = step.compute(self._as_seen_by(step.name), **options)
            if outcome.rows is not None:
                self._start_over(outcome.rows)
            self._replace_columns(step.name, on_rows_of(self.frame, outcome.columns))
        entry = self.entry(step, {**options, **outcome.settled}, list(outcome.columns), not step.makes_rows)
        self.entries[step.name] = entry
        journal.current().steps[step.name] = replace(found, fit=entry.fit)

    def _as_seen_by(self, name: str) -> pd.DataFrame:
        """The frame with the entries of the other steps, so that a step can tell whose columns are whose."""
        others = {other: entry for other, entry in self.entries.items() if other != name}
        return provenance.stamped(self.frame, others, [LATEST_YEAR])

    def _start_over(self, rows: pd.DataFrame) -> None:
        self.frame = rows
        self.entries = {}
        self.outdated = {}
        journal.current().steps = {}

    def entry(self, step: Step, options: Mapping[str, Any], wrote: list[str], repeatable: bool) -> Entry:
        """The entry for columns that are in the frame."""
        kept, can_be_kept = provenance.encoded(options)
        fitted = step.rows_fitted(self.frame, kept)
        return Entry(
            step=step.name,
            options=kept,
            wrote=wrote,
            repeatable=repeatable and can_be_kept,
            rows=len(fitted),
            areas=self.frame.index.nunique(),
            fit=_digest_of_fit(fitted, kept, wrote),
        )

    def leave_out(self, name: str, reason: object, empty: pd.DataFrame | None = None) -> None:
        """Remove a step's results with a warning, which stays on record until it is taken again."""
        placeholders = self.frame[[]] if empty is None else empty
        with journal.recording(Journal()) as found:
            journal.warn("{title} is left out. {reason}", title=STEPS[name].title, reason=reason)
            self._replace_columns(name, placeholders)
        self.entries.pop(name, None)
        if len(placeholders.columns):
            self.entries[name] = self.entry(STEPS[name], {}, list(placeholders), repeatable=True)
            found.fit = self.entries[name].fit
        journal.current().steps[name] = found

    def _journal_for(self, name: str) -> Journal:
        journal.current().steps[name] = Journal(fit=self.entries[name].fit)
        return journal.current().steps[name]

    def _replace_columns(self, name: str, columns: pd.DataFrame) -> None:
        """Put these in place of a step's earlier columns, and outdate the steps that read a changed one."""
        before = self.frame
        earlier = self.entries[name].wrote if name in self.entries else []
        ours = [column for column in earlier if column in before and column not in self.edited]
        clashing = [column for column in columns if column in before and column not in ours]
        theirs = [column for column in clashing if not same_values(before, columns, column)]
        if theirs:
            journal.warn(
                "geofert computes {theirs} itself. The table's own are kept, ending in _input.",
                theirs=listing(theirs),
            )
        others = {other: self._reads(entry) for other, entry in self.entries.items() if other != name}
        kept = before.rename(columns={column: input_name(column, before) for column in theirs})
        self.frame = provenance.beside(kept.drop(columns=[*ours, *columns], errors="ignore"), columns)
        self.outdated.pop(name, None)
        self.edited -= set(earlier)
        changed = {column for column in [*ours, *theirs] if not same_values(before, self.frame, column)}
        for other, reads in others.items():
            newly_read = self._reads(self.entries[other]) - reads
            causes = (reads & changed) | newly_read
            if causes:
                self.outdated.setdefault(other, set()).update(causes)


def input_name(column: str, frame: pd.DataFrame) -> str:
    """A free name for a column of the user's that one of ours displaces."""
    name = f"{column}_input"
    return input_name(name, frame) if name in frame else name


def _steps_of(parts: list[Part]) -> list[str]:
    return [name for part in parts for name in part.record.entries if STEPS.knows(name)]


def _wrote(name: str, part: Part) -> list[str]:
    return part.record.entries[name].wrote if name in part.record.entries else []


def _results(frame: pd.DataFrame, name: str, parts: list[Part]) -> list[str]:
    """Those of a step's columns that the frame still has."""
    return [column for part in parts for column in _wrote(name, part) if column in frame]


def _edited(name: str, parts: list[Part]) -> set[str]:
    return {column for part in parts for column in _wrote(name, part) if column in part.changed}


def _digest_of_fit(fitted: pd.DataFrame, options: Mapping[str, Any], wrote: list[str]) -> str:
    text = f"{options}{digest_of_set(fitted, wrote)}"
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:12]


def _has_copied_rows(frame: pd.DataFrame, part: Part, entry: Entry) -> bool:
    """Whether some rows of a fit occur twice, which no row's own fingerprint shows."""
    step = STEPS[entry.step]
    if step.by_row or step.makes_rows or entry.fit is None:
        return False
    fitted = step.rows_fitted(chosen_rows(frame, part.rows), entry.options)
    if part.has_twins and len(fitted) == entry.rows and set(entry.wrote) <= set(frame):
        is_same_fit = _digest_of_fit(fitted, entry.options, entry.wrote) == entry.fit
        return not is_same_fit and bool(fitted.duplicated(entry.wrote).any())
    return len(fitted) > entry.rows


def _merged(entries: list[Entry]) -> Entry:
    """One entry for the parts of a frame. If they were fitted apart, no statistic holds for them all."""
    first = entries[0]
    if all(entry.fit == first.fit and entry.wrote == first.wrote for entry in entries):
        return first
    return replace(
        first,
        wrote=list(dict.fromkeys(column for entry in entries for column in entry.wrote)),
        repeatable=all(entry.repeatable and entry.options == first.options for entry in entries),
        fit=None,
    )
