"""What can be said of a frame as it is now: the notes, statistics and tables of exactly its rows."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from geofert.analyses.declaration import analysis
from geofert.analyses.inputs.frames import span
from geofert.analyses.inputs.standards import in_japan
from geofert.japan.boundaries import municipalities
from geofert.messages import GeofertError, Journal, Message, joined, journal
from geofert.readers.sources import SURVEY_CREDITS
from geofert.table.alignment import has_shapes
from geofert.table.columns import latest_year
from geofert.table.results import Summary, statistics_table
from geofert.tracking import Entry, brought_up_to_date, computed, decoded, entries, known_steps
from geofert.tracking.digests import same_values, shape_digests

# The coefficients of this model hold in every area that they were applied to.
_OF_EACH_AREA = "decomposition"
_BY_STEP = ("neighbours", "islands")


class Findings(NamedTuple):
    """``areas`` is the frame by code and up to date, ``journal`` its own, and ``found`` all that it says."""

    areas: pd.DataFrame
    journal: Journal
    found: Journal


def findings_of(frame: pd.DataFrame) -> Findings:
    """Bring a frame up to date, and gather what its steps have found."""
    with brought_up_to_date(frame) as areas:
        own = journal.current()
    found = replace(deepcopy(own), steps={})
    taken = entries(areas)
    of_steps = {name: _found_by_step(areas, entry, own.steps.get(name)) for name, entry in taken.items()}
    left_out = [one for name, one in own.steps.items() if name not in taken and one.fit is None]
    fit_statistics = [pd.DataFrame(one.tables.pop("fit_statistics", {})) for one in of_steps.values()]
    for one in [*of_steps.values(), *left_out]:
        found.absorb(one)
    with journal.recording(found):
        if any(len(table) for table in fit_statistics):
            found.add_table("fit_statistics", pd.concat(filter(len, fit_statistics), ignore_index=True))
        _name_each_steps_choice(of_steps)
        _describe_estimate(areas)
        _credit_sources(areas)
    return Findings(areas, own, found)


def journals_of(frames: Sequence[pd.DataFrame]) -> list[Journal]:
    """All that has been found of each frame."""
    return [findings_of(frame).found for frame in frames]


def _found_by_step(areas: pd.DataFrame, entry: Entry, recorded: Journal | None) -> Journal:
    step = known_steps()[entry.step]
    is_whole = entry.fit is not None and len(step.rows_fitted(areas, entry.options)) == entry.rows
    # The journals of release 67c2dd3 name a fit by more letters.
    is_of_fit = recorded and entry.fit and (recorded.fit or "").startswith(entry.fit)
    found = deepcopy(recorded) if is_of_fit else None
    if entry.fit is None:
        # Years that were fitted apart are one fit, if the step takes each year by itself anyway.
        found = _found_again(areas, entry)
        is_whole = found is not None
    elif found is None and (is_whole or step.by_row):
        found = _found_again(areas, entry)
    elif found and step.by_row and not is_whole:
        found.warnings = (_found_again(areas, entry) or found).warnings  # they name areas
    found = found or Journal()
    with journal.recording(found):
        if not is_whole and not step.by_row:
            _keep_to_these_rows(areas, entry)
        if step.describe:
            step.describe(areas, entry)
    return found


def _found_again(areas: pd.DataFrame, entry: Entry) -> Journal | None:
    """Notes that pandas has dropped, from taking the step again; None unless that gives the same results."""
    if not entry.repeatable:
        return None
    try:
        with journal.quietly() as found:
            columns = known_steps()[entry.step].compute(areas, **decoded(entry.options, areas)).columns
    except GeofertError:
        return None
    rows = areas if len(columns) == len(areas) else latest_year(areas)
    # Earlier releases had another rule for reliable, and no statistic rests on it.
    compared = [name for name in entry.wrote if name in rows and name != "reliable"]
    is_same = all(same_values(rows, columns, name) for name in compared)
    return found if is_same else None


def _keep_to_these_rows(areas: pd.DataFrame, entry: Entry) -> None:
    """Each area's estimate stays valid when rows are selected; a statistic of the whole set does not."""
    step = known_steps()[entry.step]
    found = journal.current()
    if entry.fit is None:
        journal.warn(
            "{title} was fitted to parts of these rows separately, so no statistic holds for them all, "
            "and each part is measured against its own level. Take that step again to fit them together.",
            title=step.title,
        )
        return
    of_fit = statistics_table(found.statistics)
    found.statistics = [row for row in found.statistics if row["model"] == _OF_EACH_AREA]
    found.add_table("fit_statistics", of_fit.assign(areas=entry.areas))
    found.summaries = (
        {}
        if step.retest
        else {name: Message("In the whole fit: {text}", text=text) for name, text in found.summaries.items()}
    )
    found.notes = [Message("In the whole fit: {text}", text=text) for text in found.notes]
    found.warnings = [Message("In the whole fit: {text}", text=text) for text in found.warnings]
    islands = pd.DataFrame(found.tables.pop("islands", {"code": []}))
    if step.retest:
        retested = Journal()
        with journal.recording(retested):
            step.retest(areas, entry)
        if retested.statistics:
            found.absorb(replace(retested, tables={}))
        else:
            journal.note(
                "{title} is not given for these rows alone: it cannot be tested again on them.",
                title=step.title,
            )
    if islands["code"].isin(areas.index).any():
        found.add_table("islands", islands[islands["code"].isin(areas.index)])
    journal.note(
        "These rows are a selection. Their estimates come from a fit to {areas:,} areas.", areas=entry.areas
    )
    if len(of_fit):
        journal.note("The statistics of the whole fit are in the table fit_statistics.")


def _name_each_steps_choice(of_steps: dict[str, Journal]) -> None:
    for option in _BY_STEP:
        chosen = {name: one.options[option] for name, one in of_steps.items() if option in one.options}
        if len(set(chosen.values())) > 1:
            journal.remember(**{option: "; ".join(f"{value} ({name})" for name, value in chosen.items())})


def _describe_estimate(areas: pd.DataFrame) -> None:
    leading = journal.current().options.get("estimate")
    if leading:
        shown = pd.DataFrame(latest_year(areas))[computed(areas)].filter(regex=rf"^{leading}(_\d.*)?$")
        lines = (
            Message(
                "{name}: {span}; missing in {count:,} areas.",
                name=name,
                span=span(shown[name]),
                count=shown[name].isna().sum(),
            )
            for name in shown
        )
        journal.summarise("estimate", joined(lines, "\n"))


def _credit_sources(areas: pd.DataFrame) -> None:
    """Credits that the frame itself shows to be due, in case pandas has dropped the journal."""
    sources = " ".join(
        map(str, pd.unique(areas.filter(["source_of_women", "source_of_births"]).to_numpy().ravel()))
    )
    for survey, credit in SURVEY_CREDITS.items():
        if f"in the {survey}" in sources:
            journal.credit(credit)
    is_credited = any(text.startswith("Boundaries") for text in journal.current().credits)
    if not is_credited and has_shapes(areas) and in_japan(areas):
        with journal.recording(Journal()) as bundled:
            known = shape_digests(municipalities().geometry)
        if np.isin(shape_digests(areas.geometry), known).mean() > 0.5:
            journal.current().absorb(bundled)


@analysis()
def statistics(frame: pd.DataFrame) -> pd.DataFrame:
    """List the statistics of the steps so far, as far as they hold for exactly these rows.

    Returns
    -------
    DataFrame
        With ``model``, ``term``, ``estimate``, ``std_error``, ``p_value``, ``lower`` and ``upper``.
    """
    return statistics_table(findings_of(frame).found.statistics)


@analysis()
def summary(frame: pd.DataFrame) -> Summary:
    """Say what the steps so far found, noted and warned of.

    Returns
    -------
    str
    """
    found = findings_of(frame).found
    return Summary(
        *found.lines(tables=True),
        *found.notes,
        *(Message("Warning: {text}", text=text) for text in found.warnings),
    )
