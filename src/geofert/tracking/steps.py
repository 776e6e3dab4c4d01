"""What happens around the computation of a step, which is an analysis as the ledger sees it."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from geofert.messages import Journal, journal
from geofert.table.alignment import require_linked_years
from geofert.table.columns import is_simulated
from geofert.table.frames import by_code, indexed_like
from geofert.tracking.ledger import Ledger, Outcome, Step

Needs = Callable[[Ledger], None]


@contextmanager
def opened(frame: pd.DataFrame) -> Iterator[Ledger]:
    """The frame's ledger, with a copy of its journal recording."""
    with journal.recording(Journal.of(frame)) as record:
        record.simulated |= is_simulated(frame)
        yield Ledger.open(by_code(frame))


@contextmanager
def brought_up_to_date(frame: pd.DataFrame, needs: Needs | None = None) -> Iterator[pd.DataFrame]:
    """The frame by code and up to date, with a copy of its journal recording."""
    with opened(frame) as ledger:
        ledger.refresh()
        if needs:
            needs(ledger)
        yield ledger.closed()


def up_to_date(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame by code, with all that was outdated computed anew, held or left out."""
    with brought_up_to_date(frame) as areas:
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
        ledger.refresh(sparing=step.name, needed=ledger.needed_by(step, options))
        if needs:
            needs(ledger)
        taken = Taken(ledger.as_seen_by(step, options), dict(options))
        with journal.recording(Journal()) as found:
            yield taken
        ledger.accept(step, options, taken.outcome, found)
        result = ledger.closed()
        taken.result = journal.current().attach(result if step.makes_rows else indexed_like(result, frame))


def skipped(frame: pd.DataFrame, name: str, reason: object, *empty: str) -> pd.DataFrame:
    """The frame with a warning that a step is left out, and with ``empty`` columns in place of its own."""
    with opened(frame) as ledger:
        ledger.refresh(sparing=name)
        ledger.leave_out(name, reason, pd.DataFrame(np.nan, ledger.frame.index, list(empty)))
        return journal.current().attach(ledger.closed())


def with_warning(
    frame: pd.DataFrame, name: str, text: str, say: Callable[[str], None] = journal.warn
) -> pd.DataFrame:
    """The frame with a further warning about one of its steps, which goes when that step's results do."""
    record = Journal.of(frame)
    with journal.recording(record.steps[name]):
        say(text)
    return record.attach(frame)


with_note = partial(with_warning, say=journal.note)


def without_results(frame: pd.DataFrame, keeping: Iterable[str] = ()) -> pd.DataFrame:
    """The frame without what geofert has computed. Results that the user has edited stay, as the user's."""
    with opened(frame) as ledger:
        old = set(ledger.results()) - ledger.edited - set(keeping)
        if old:
            journal.note("The input holds earlier results of geofert, which are computed anew.")
        journal.current().steps = {}
        return journal.current().attach(ledger.frame.drop(columns=list(old), errors="ignore"))
