"""A step: its declaration, and what happens around its computation."""

import inspect
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any, Concatenate, ParamSpec

import numpy as np
import pandas as pd

from geofert.analyses.inputs.neighbours import on_codes
from geofert.messages import Journal, ModelError, journal
from geofert.table.columns import is_simulated
from geofert.table.frames import by_code, indexed_like, require_linked_years
from geofert.tracking.ledger import STEPS, Ledger, Outcome, Reads, Step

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


def step(
    name: str, title: str, reads: Reads, *, needs: Callable[[Ledger], None] | None = None, **traits: Any
) -> Callable[
    [Callable[Concatenate[pd.DataFrame, Options], Outcome]],
    Callable[Concatenate[pd.DataFrame, Options], pd.DataFrame],
]:
    """Declare a step; :class:`Step` explains the arguments. ``needs`` first adds what it builds on.

    The function computes new columns. Decorated, it returns the caller's frame with them and their record.
    """

    def declare(
        compute: Callable[Concatenate[pd.DataFrame, Options], Outcome],
    ) -> Callable[Concatenate[pd.DataFrame, Options], pd.DataFrame]:
        declared = Step(name, title, compute, reads, **traits)
        STEPS[name] = declared
        signature = inspect.signature(compute)

        @wraps(compute)
        def take(frame: pd.DataFrame, /, *args: Options.args, **kwargs: Options.kwargs) -> pd.DataFrame:
            signature.bind(frame, *args, **kwargs)
            options = dict(zip(list(signature.parameters)[1:], args, strict=False)) | kwargs
            with _recording(frame) as record:
                ledger = Ledger.open(by_code(frame))
                if not declared.by_row:
                    require_linked_years(ledger.frame)
                if "graph" in options:
                    options["graph"] = on_codes(options["graph"], frame.index, ledger.frame)
                ledger.refresh(sparing=name)
                if needs:
                    needs(ledger)
                ledger.take(declared, options)
                result = ledger.stamped()
                return record.attach(result if declared.makes_rows else indexed_like(result, frame))

        take.__signature__ = signature.replace(return_annotation="pd.DataFrame")  # type: ignore[attr-defined]
        return take

    return declare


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
