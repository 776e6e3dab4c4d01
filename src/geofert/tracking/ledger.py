"""The one rule that keeps results true to their inputs, and leaves the user's frame the user's.

A step declares what it reads, and its entry in the frame lists what it wrote. A step is *outdated* once an
input that it reads has changed; an edit to a result outdates nothing. An outdated step is taken again with
its own options, or left out if it cannot be. But it is *held*, which is to say kept as it is with a warning,

- if the user has edited any result, for a new fit would undo that;
- if the rows are a selection of those fitted, for a fit to them would give other estimates;
- if it builds on a step that is held.

Only ``refresh`` and a call of the step itself take a held step again.
"""

from __future__ import annotations

import base64
import hashlib
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from geofert import plugins
from geofert.messages import GeofertError, Journal, Message, journal, listing
from geofert.table.columns import chosen_rows, column_of, in_latest_year, split_years
from geofert.table.frames import on_rows_of
from geofert.tracking import edits
from geofert.tracking import record as provenance
from geofert.tracking.digests import FLAGS, LATEST_YEAR, SHAPES, by_column, is_present, same_values
from geofert.tracking.edits import Part
from geofert.tracking.fingerprints import family
from geofert.tracking.record import FIT_LETTERS, Entry, Record

Reads: TypeAlias = Callable[[pd.DataFrame, Mapping[str, Any]], Iterable[str]]
Describe: TypeAlias = Callable[[pd.DataFrame, Entry], None]

# What can outdate a step, besides what it reads.
_ROWS, _COLUMNS, _MERGED, _GROWN = "<rows>", "<columns>", "<merged>", "<grown>"
_IN_WORDS = {
    SHAPES: Message("the shapes"),
    LATEST_YEAR: Message("the latest year"),
    _ROWS: Message("the set of rows"),
    _COLUMNS: Message("the set of columns"),
    _MERGED: Message("the set of rows"),
    _GROWN: Message("the areas (if they were dissolved, aggfunc has not summed their births)"),
}
_NOT_ALL_MERGED = Message(
    "Areas have been merged, but their births do not add up to those of the fit. "
    "If they are a selection, and aggfunc has summed their counts, fertility.refresh() fits them alone."
)
_EDITS = "<edits>"  # among the steps' journals, the one about edited and held results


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
    that came without a record, by their arithmetic. A step that ``follows`` others is taken again with each.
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
    follows: Collection[str] = ()

    def rows_fitted(self, frame: pd.DataFrame, options: Mapping[str, Any]) -> pd.DataFrame:
        """The frame's rows that a fit would rest on."""
        is_of_one_year = LATEST_YEAR in self.reads(frame, options)
        return chosen_rows(frame, in_latest_year(frame)) if is_of_one_year else frame


def known_steps() -> dict[str, Step]:
    """Those of the analyses that are installed. A frame may also hold the results of others."""
    return {name: one.step for name, one in plugins.analyses().items() if one.reads is not None}


@dataclass
class Ledger:
    """A frame without its record, the steps behind it, and the causes that have outdated some of them.

    ``edited`` are the results that the user has changed, and ``withheld`` the rows where some were blanked.
    The ``selected`` steps were fitted to more rows than there are. Those ``held`` were so before.
    """

    frame: pd.DataFrame
    entries: dict[str, Entry] = field(default_factory=dict)
    outdated: dict[str, set[str]] = field(default_factory=dict)
    edited: set[str] = field(default_factory=set)
    withheld: np.ndarray | bool = False
    selected: set[str] = field(default_factory=set)
    held: set[str] = field(default_factory=set)

    # Reading and writing the record

    @classmethod
    def open(cls, frame: pd.DataFrame) -> Ledger:
        """Read a frame's record, and compare it with the frame as it is now."""
        sides = edits.sides(frame)
        ledger = cls(provenance.unstamped(frame))
        for name in dict.fromkeys(name for parts in sides for part in parts for name in part.record.entries):
            claiming = [parts for parts in sides if any(_wrote(name, part) for part in parts)]
            if claiming and name in known_steps():
                unedited = [
                    parts for parts in claiming if not any(one.edited(_wrote(name, one)) for one in parts)
                ]
                ledger._enter(name, (unedited or claiming)[0])
        for name in ledger.results():
            ledger._restore_type(name)
        for parts in sides:
            ledger.withheld |= edits.in_rows(parts, [part.changes.withheld for part in parts])
        if ledger.selected:
            ledger._note_dissolve(edits.dissolve_of(frame, sides[0]))
        return ledger

    def _enter(self, name: str, parts: list[Part]) -> None:
        step = known_steps()[name]
        holders = [part for part in parts if name in part.record.entries]
        entry = self.entries[name] = edits.as_one([part.record.entries[name] for part in holders])
        causes = set() if len(holders) == len(parts) else {_ROWS}
        fitted: dict[str | None, np.ndarray] = {}
        for part in holders:
            own = part.record.entries[name]
            fitted[own.fit] = fitted.get(own.fit, False) | part.rows
            inputs = self._reads(step, own.options, own.wrote) - set(self.results())
            # A step that makes rows has made their counts too.
            made = [*own.wrote, *(inputs - {"year"} if step.makes_rows else [])]
            self.edited |= part.edited(made)
            inputs -= set(made)
            causes |= inputs & part.changed | inputs - {*part.record.watched, *part.record.results}
            if inputs & part.unchecked:
                causes.add(_COLUMNS)
            if part.has_copies and not (step.by_row or step.makes_rows):
                causes.add(_ROWS)
            if name in part.record.held or _COLUMNS in causes:
                causes.update(part.record.held.get(name, []))
                self.held.add(name)
        recorded = sum(
            len(step.rows_fitted(chosen_rows(self.frame, rows), entry.options)) for rows in fitted.values()
        )
        if recorded < entry.rows:
            self.selected.add(name)
        if causes:
            self.outdated[name] = causes

    def _note_dissolve(self, dissolve: edits.Dissolve) -> None:
        """No result of a town holds for a county, whoever edited it."""
        is_merged = dissolve.rows.any()
        for name in self.entries if is_merged or dissolve.is_suspected else []:
            self.outdated.setdefault(name, set()).add(_MERGED if is_merged else _GROWN)
        if is_merged:
            self.edited, self.held = set(), set()
            self.withheld &= ~dissolve.rows
            self.selected = set() if dissolve.is_whole else set(self.entries)
        elif dissolve.is_suspected:
            self.held |= self.selected

    def _restore_type(self, name: str) -> None:
        """Flags and rates that have become text. False would be true, and a mark such as x is a blank."""
        cells = column_of(self.frame, name)
        if pd.api.types.is_numeric_dtype(cells):
            return
        distinct = pd.Series(cells.dropna().unique(), dtype=object)
        if len(distinct) and distinct.isin(list(FLAGS)).all():
            self.frame[name] = cells.map(FLAGS).astype("boolean")
        elif (pd.to_numeric(distinct, errors="coerce").astype(float) % 1 > 0).any():  # no code has decimals
            self.frame[name] = pd.to_numeric(cells.astype(object), errors="coerce").astype(float)
            self.withheld |= (self.frame[name].isna() & cells.notna()).to_numpy()

    def results(self) -> list[str]:
        return Record(self.entries).results

    def stamped(self, without: str = "") -> pd.DataFrame:
        """The frame with its record, or with that of all steps but one."""
        entries = {name: entry for name, entry in self.entries.items() if name != without}
        is_whole = all(known_steps()[name].by_row for name in self.selected)
        record = Record(
            entries,
            watched=["births", *(column for name in entries for column in self._read_by(name))],
            edited=[name for name in self.frame if name in self.edited],
            held={name: sorted(causes, key=str) for name, causes in self.outdated.items() if name in entries},
            births=edits.total_births(self.frame) if is_whole else None,
        )
        return provenance.stamped(self.frame, record, self.withheld if self.edited else False)

    def closed(self) -> pd.DataFrame:
        """The frame with its record, once the journal says what is edited and held."""
        journal.current().steps.pop(_EDITS, None)
        if self.edited or self.outdated:
            with journal.recording(journal.current().steps.setdefault(_EDITS, Journal())):
                self._note_edited()
                self._warn_of_held()
        return self.stamped()

    def _note_edited(self) -> None:
        edited = [name for name in self.frame if name in self.edited]
        if edited:
            journal.remember(edited=edited)
            journal.note(
                "These results have been edited, and are given as they were left: {columns}.",
                columns=listing(edited, 20),
            )

    def _warn_of_held(self) -> None:
        if self.outdated:
            journal.warn(
                "Some results may not agree with the table: since they were computed, {causes} changed. "
                "They are kept, because geofert neither refits a selection nor undoes an edit unasked: "
                "{columns}. fertility.refresh() or geofert run computes them anew on these rows.",
                causes=_in_words(set().union(*self.outdated.values())),
                columns=listing(self._outdated_results(), 4),
            )

    def _outdated_results(self) -> list[str]:
        affected = {later for name in self.outdated for later in self._with_dependants(name)}
        return Record({name: entry for name, entry in self.entries.items() if name in affected}).results

    # What builds on what

    def _reads(self, step: Step, options: Mapping[str, Any], wrote: Iterable[str] = ()) -> set[str]:
        return {name for name in step.reads(self.frame, options) if is_present(self.frame, name)} - set(wrote)

    def _read_by(self, name: str) -> set[str]:
        return self._reads(known_steps()[name], self.entries[name].options, self.entries[name].wrote)

    def _sources(self, reads: set[str]) -> list[str]:
        """The steps that wrote any of these columns."""
        return [name for name, entry in self.entries.items() if reads.intersection(entry.wrote)]

    def _with_dependants(self, name: str) -> list[str]:
        """A step and all those that build on it, in order."""
        found = [name] if name in self.entries else []
        for later in self.entries:
            if later != name and set(found).intersection(self._sources(self._read_by(later))):
                found.append(later)
        return found

    def needed_by(self, step: Step, options: Mapping[str, Any]) -> list[str]:
        """The steps that this one builds on, and that can be redone on any rows."""
        sources = self._sources(self._reads(step, provenance.encoded(options)[0]))
        return [name for name in sources if name != step.name and known_steps()[name].by_row]

    # The rule

    def refresh(self, sparing: str = "", needed: Collection[str] = ()) -> None:
        """Renew what is outdated and not held, but for a step about to be taken again and its dependants."""
        self._recognise(sparing)
        spared = self._with_dependants(sparing)
        if not all(known_steps()[name].by_row for name in self.outdated):
            split_years(self.frame)  # refuses repeated or undated rows once, not as a warning for each step
        is_dissolved = any(_MERGED in causes for causes in self.outdated.values())
        for name in list(self.entries):
            if name not in self.outdated or name in spared:
                continue
            if not self._is_held(name, needed):
                self._renew(name)
            elif is_dissolved:
                self.leave_out(name, _NOT_ALL_MERGED)
            elif LATEST_YEAR in self.outdated[name] and self._is_empty(name):
                self.leave_out(
                    name, Message("It is of a year that is not among these rows. Take that step again.")
                )
        if is_dissolved and np.any(self.withheld):
            self.withhold(self.results(), self.withheld)
            self.edited = set(self.results())

    def _is_held(self, name: str, needed: Collection[str]) -> bool:
        if self.edited or any(source in self.outdated for source in self._sources(self._read_by(name))):
            return True
        if name in needed:
            return False
        if known_steps()[name].by_row and set(self._with_dependants(name)[1:]) - self.selected - self.held:
            return name in self.held  # a later step was fitted to just these rows, and needs it
        return name in self.selected | self.held

    def _is_empty(self, name: str) -> bool:
        return bool(self.frame[self.entries[name].wrote].isna().all(axis=None))

    def renew_all(self) -> None:
        """Take again whatever is outdated or edited, on the rows that are there."""
        split_years(self.frame)
        for name, entry in list(self.entries.items()):
            edited = self.edited.intersection(entry.wrote)
            if edited and not known_steps()[name].makes_rows:  # the table that its rows came from is gone
                self.outdated.setdefault(name, set()).update(edited)
            if name in self.outdated:
                self._renew(name)

    def withhold(self, columns: Iterable[str], rows: np.ndarray | bool) -> None:
        """Blank these results in these rows, without counting it as an edit."""
        for name in columns:
            cells = column_of(self.frame, name)
            self.frame[name] = (cells.astype("boolean") if cells.dtype == bool else cells).mask(rows)

    def _recognise(self, sparing: str) -> None:
        for step in known_steps().values():
            columns = step.recognises(self.frame) if step.recognises and step.name not in self.entries else []
            if not columns:
                continue
            self.entries = {step.name: self.entry(step, {}, columns, repeatable=False), **self.entries}
            if step.name != sparing:
                found = journal.current().steps[step.name] = Journal(fit=self.entries[step.name].fit)
                with journal.recording(found):
                    journal.warn(
                        "The table's own {columns} agree with its births, and are used. "
                        "They come without a record, so they cannot be checked against its women.",
                        columns=listing(columns),
                    )

    def _renew(self, name: str) -> None:
        step = known_steps()[name]
        entry = self.entries[name]
        reason = Message("Since it was computed, {causes} changed", causes=_in_words(self.outdated[name]))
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

    # Taking a step

    def as_seen_by(self, step: Step, options: Mapping[str, Any]) -> pd.DataFrame:
        """The frame with the entries of the other steps, so that a step can tell whose columns are whose.

        No step is fitted to an outdated exposure: it sees a fresh one, while the frame keeps the user's.
        """
        areas = self.stamped(without=step.name)
        for name in self.needed_by(step, options) if self.outdated else []:
            if name in self.outdated and self.entries[name].repeatable:
                areas = areas.assign(**self._again(name).filter(self.entries[name].wrote))
        return areas

    def _again(self, name: str) -> pd.DataFrame:
        """The columns that a step would give now. Nothing is recorded."""
        options = provenance.decoded(self.entries[name].options, self.frame)
        with journal.quietly():
            return on_rows_of(
                self.frame, known_steps()[name].compute(self.stamped(without=name), **options).columns
            )

    def _compute(self, step: Step, options: Mapping[str, Any]) -> None:
        with journal.recording(Journal()) as found:
            outcome = step.compute(self.as_seen_by(step, options), **options)
        self._write(step, options, outcome, found)

    def _write(self, step: Step, options: Mapping[str, Any], outcome: Outcome, found: Journal) -> None:
        with journal.recording(found):
            if outcome.rows is not None:
                self._warn_of_held()  # the new rows may rest on them, but will not have their record
                vars(self).update(vars(Ledger(outcome.rows)))
            self._replace_columns(step.name, on_rows_of(self.frame, outcome.columns))
        entry = self.entry(step, {**options, **outcome.settled}, list(outcome.columns), not step.makes_rows)
        self.entries[step.name] = entry
        journal.current().steps[step.name] = replace(found, fit=entry.fit)

    def accept(self, step: Step, options: Mapping[str, Any], outcome: Outcome, found: Journal) -> None:
        """Enter a step taken at the user's word. What was built on its old results goes, unless edited."""
        dependants = [] if step.makes_rows else self._with_dependants(step.name)[1:]
        self._write(step, options, outcome, found)
        for name in [step.name, *dependants]:
            self.entries[name] = self.entries.pop(name)  # after all that it builds on
        for name in self._with_dependants(step.name)[1:] + dependants:
            if name not in self.outdated or self.edited.intersection(self.entries[name].wrote):
                continue
            if step.name in known_steps()[name].follows:
                self._follow(name)
            if name in self.outdated:
                self.leave_out(
                    name, Message("What it was built on has been computed anew. Take that step again.")
                )

    def _follow(self, name: str) -> None:
        """Try to take a step again, with those of its options that the record holds."""
        kept = {key: value for key, value in self.entries[name].options.items() if provenance.is_kept(value)}
        with suppress(GeofertError):
            self._compute(known_steps()[name], provenance.decoded(kept, self.frame))
            self.entries[name] = self.entries.pop(name)

    def ensure(self, step: Step, *columns: str) -> None:
        """See to it that these columns of a step are there: as it was taken before, or else by default."""
        entry = self.entries.get(step.name)
        lacking = [column for column in columns if not entry or column not in entry.wrote]
        if entry and entry.repeatable and lacking and not any(column in self.frame for column in lacking):
            self.frame = provenance.beside(self.frame, self._again(step.name)[lacking])
            self.entries[step.name] = replace(entry, wrote=[*entry.wrote, *lacking])
        elif lacking:
            options = provenance.decoded(entry.options, self.frame) if entry and entry.repeatable else {}
            with journal.recording(Journal()) as found:
                outcome = step.compute(self.as_seen_by(step, options), **options)
            self.accept(step, options, outcome, found)

    def entry(self, step: Step, options: Mapping[str, Any], wrote: list[str], repeatable: bool) -> Entry:
        """The entry for columns that are in the frame."""
        kept, can_be_kept = provenance.encoded(options)
        fitted = step.rows_fitted(self.frame, kept)
        digest = hashlib.sha256(f"{kept}{by_column(fitted, wrote)}".encode(errors="replace")).digest()
        return Entry(
            step=step.name,
            options=kept,
            wrote=wrote,
            repeatable=repeatable and can_be_kept,
            rows=len(fitted),
            areas=self.frame.index.nunique(),
            fit=base64.b64encode(digest).decode()[:FIT_LETTERS],
        )

    def leave_out(self, name: str, reason: object, empty: pd.DataFrame | None = None) -> None:
        """Remove a step's results with a warning, which stays on record until it is taken again."""
        placeholders = self.frame[[]] if empty is None else empty
        with journal.recording(Journal()) as found:
            journal.warn("{title} is left out. {reason}", title=known_steps()[name].title, reason=reason)
            self._replace_columns(name, placeholders)
        self.entries.pop(name, None)
        if len(placeholders.columns):
            self.entries[name] = self.entry(known_steps()[name], {}, list(placeholders), repeatable=True)
            found.fit = self.entries[name].fit
        journal.current().steps[name] = found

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
        others = {other: self._read_by(other) for other in self.entries if other != name}
        kept = before.rename(columns={column: _input_name(column, before) for column in theirs})
        self.frame = provenance.beside(kept.drop(columns=[*ours, *columns], errors="ignore"), columns)
        self.outdated.pop(name, None)
        self.edited -= set(earlier)
        self.selected.discard(name)
        self.held.discard(name)
        changed = {column for column in [*ours, *theirs] if not same_values(before, self.frame, column)}
        for other, reads in others.items():
            newly_read = self._read_by(other) - reads
            causes = (reads & changed) | newly_read
            if causes:
                self.outdated.setdefault(other, set()).update(causes)


def _input_name(column: str, frame: pd.DataFrame) -> str:
    """A free name for a column of the user's that one of ours displaces."""
    name = f"{column}_input"
    return _input_name(name, frame) if name in frame else name


def _wrote(name: str, part: Part) -> list[str]:
    return part.record.entries[name].wrote if name in part.record.entries else []


def _in_words(causes: set[str]) -> Message:
    return listing(sorted({_IN_WORDS.get(cause, str(family(cause))) for cause in causes}), 4)
