"""A step: its declaration, and what happens around its computation."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import ParamSpec

import numpy as np
import pandas as pd

from geofert.messages import Journal, ModelError, journal
from geofert.table.alignment import require_linked_years
from geofert.table.columns import is_simulated
from geofert.table.frames import by_code, indexed_like
from geofert.tracking.ledger import Ledger

Options = ParamSpec("Options")


@contextmanager
def _recording(frame: pd.DataFrame) -> Iterator[Journal]:
    with journal.recording(Journal.of(frame)) as record:
        record.simulated |= is_simulated(frame)
        yield record


@contextmanager
def resumed(frame: pd.DataFrame, needs: Callable[[Ledger], None] | None = None) -> Iterator[pd.DataFrame]:
    """The frame by code and up to date, with a copy of its journal recording."""
    with _recording(frame):
        ledger = Ledger.open(by_code(frame))
        ledger.refresh()
        if needs:
            needs(ledger)
        yield ledger.stamped()


def up_to_date(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame by code, with all that was outdated computed anew or left out."""
    with resumed(frame) as areas:
        return journal.current().attach(areas)


@contextmanager
def taking(step, frame, options, needs):
    from dataclasses import replace
    from types import SimpleNamespace

    with _recording(frame) as record:
        ledger = Ledger.open(by_code(frame))
        if not step.by_row:
            require_linked_years(ledger.frame)
        ledger.refresh(sparing=step.name)
        needs(ledger)
        taken = SimpleNamespace(areas=ledger._as_seen_by(step.name), options=options)
        with journal.recording(Journal()) as found:
            yield taken

        def again(*a, **k):
            journal.current().absorb(found)
            return taken.outcome

        ledger.take(replace(step, compute=again), options)
        result = ledger.stamped()
        taken.result = record.attach(result if step.makes_rows else indexed_like(result, frame))


def skipped(frame: pd.DataFrame, name: str, reason: object, *empty: str) -> pd.DataFrame:
    """The frame with a warning that a step is left out, and with ``empty`` columns in place of its own."""
    with _recording(frame) as record:
        ledger = Ledger.open(by_code(frame))
        ledger.refresh(sparing=name)
        ledger.leave_out(name, reason, pd.DataFrame(np.nan, ledger.frame.index, list(empty)))
        return record.attach(ledger.stamped())


def remarking(frame: pd.DataFrame, name: str, warning: str) -> pd.DataFrame:
    """The frame with a further warning about one of its steps, which goes when that step's results do."""
    record = Journal.of(frame)
    with journal.recording(record.steps[name]):
        journal.warn(warning)
    return record.attach(frame)


def noting(frame: pd.DataFrame, name: str, note: str) -> pd.DataFrame:
    """As :func:`remarking`, for a note."""
    record = Journal.of(frame)
    with journal.recording(record.steps[name]):
        journal.note(note)
    return record.attach(frame)


def without_results(frame: pd.DataFrame, keeping: Iterable[str] = ()) -> pd.DataFrame:
    """The frame without what geofert has computed. Results that the user has edited stay, as the user's."""
    with _recording(frame) as record:
        ledger = Ledger.open(by_code(frame))
        wrote = {name for entry in ledger.entries.values() for name in entry.wrote}
        old = wrote - ledger.edited - set(keeping)
        if old:
            journal.note("The input holds earlier results of geofert, which are computed anew.")
        record.steps = {}
        return record.attach(ledger.frame.drop(columns=list(old), errors="ignore"))


def where_possible(
    frame: pd.DataFrame, name: str, analysis: Callable[[pd.DataFrame], pd.DataFrame], *empty: str
) -> pd.DataFrame:
    """A step not asked for by name is left out, with a warning, if it cannot be fitted."""
    try:
        return analysis(frame)
    except ModelError as error:
        return skipped(frame, name, error, *empty)
