"""A step: its declaration, and what happens around its computation."""

import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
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
Needs = Callable[[Ledger], None]


@contextmanager
def opened(frame: pd.DataFrame) -> Iterator[Ledger]:
    """The frame's ledger, with a copy of its journal recording."""
    with journal.recording(Journal.of(frame)) as record:
        record.simulated |= is_simulated(frame)
        yield Ledger.open(by_code(frame))


@contextmanager
def resumed(frame: pd.DataFrame, needs: Needs | None = None) -> Iterator[pd.DataFrame]:
    """The frame by code and up to date, with a copy of its journal recording."""
    with opened(frame) as ledger:
        ledger.refresh()
        if needs:
            needs(ledger)
        yield ledger.closed()


def up_to_date(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame by code, with all that was outdated computed anew, held or left out."""
    with resumed(frame) as areas:
        return journal.current().attach(areas)


def refresh(frame: pd.DataFrame) -> pd.DataFrame:
    """Compute anew, on the rows that are there, every result that is outdated or has been edited.

    Other methods never refit a selection, and never undo an edit to a result. This one does both, so a
    selection's estimates will differ from those of the whole fit, and blanked values come back.
    Results that are neither outdated nor edited stay; to refit those, call their own method.

    Returns
    -------
    GeoDataFrame
        With the new results. Those that you had edited are kept, ending in ``_input``.

    Examples
    --------
    >>> import warnings
    >>> town = pd.DataFrame({"births": [13], "women_20_24": [300]}).fertility.indirect_tfr({"20_24": 0.05})
    >>> with warnings.catch_warnings(action="ignore"):
    ...     fresh = town.round({"tfr_indirect": 1}).fertility.refresh()
    >>> fresh[["tfr_indirect", "tfr_indirect_input"]].round(3).to_numpy().tolist()
    [[0.217, 0.2]]
    """
    with opened(frame) as ledger:
        ledger.renew_all()
        result = ledger.closed()
        return journal.current().attach(indexed_like(result, frame))


@dataclass
class Taken:
    """A step under way. It is to compute its ``outcome`` from ``areas`` and ``options``.

    The ``result`` is then the caller's frame with the new columns and their record.
    """

    areas: pd.DataFrame
    options: dict[str, Any]
    outcome: Outcome = field(init=False)
    result: pd.DataFrame = field(init=False)


@contextmanager
def taking(
    step: Step, frame: pd.DataFrame, options: Mapping[str, Any], needs: Needs | None = None
) -> Iterator[Taken]:
    """All that goes before and after a step's computation. ``needs`` first adds what it builds on."""
    with opened(frame) as ledger:
        if not step.by_row:
            require_linked_years(ledger.frame)
        if "graph" in options:
            options = {**options, "graph": on_codes(options["graph"], frame.index, ledger.frame)}
        ledger.refresh(sparing=step.name, needed=ledger.needed_by(step, options))
        if needs:
            needs(ledger)
        taken = Taken(ledger.as_seen_by(step, options), dict(options))
        with journal.recording(Journal()) as found:
            yield taken
        ledger.accept(step, options, taken.outcome, found)
        result = ledger.closed()
        taken.result = journal.current().attach(result if step.makes_rows else indexed_like(result, frame))


def step(
    name: str, title: str, reads: Reads, *, needs: Needs | None = None, **traits: Any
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
            with taking(declared, frame, options, needs) as taken:
                taken.outcome = compute(taken.areas, **taken.options)  # type: ignore[call-arg]
            return taken.result

        take.__signature__ = signature.replace(return_annotation="pd.DataFrame")  # type: ignore[attr-defined]
        return take

    return declare


def skipped(frame: pd.DataFrame, name: str, reason: object, *empty: str) -> pd.DataFrame:
    """The frame with a warning that a step is left out, and with ``empty`` columns in place of its own."""
    with opened(frame) as ledger:
        ledger.refresh(sparing=name)
        ledger.leave_out(name, reason, pd.DataFrame(np.nan, ledger.frame.index, list(empty)))
        return journal.current().attach(ledger.closed())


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
    with opened(frame) as ledger:
        old = set(ledger.results()) - ledger.edited - set(keeping)
        if old:
            journal.note("The input holds earlier results of geofert, which are computed anew.")
        journal.current().steps = {}
        return journal.current().attach(ledger.frame.drop(columns=list(old), errors="ignore"))


def where_possible(
    frame: pd.DataFrame, name: str, analysis: Callable[[pd.DataFrame], pd.DataFrame], *empty: str
) -> pd.DataFrame:
    """A step not asked for by name is left out, with a warning, if it cannot be fitted."""
    try:
        return analysis(frame)
    except ModelError as error:
        return skipped(frame, name, error, *empty)
