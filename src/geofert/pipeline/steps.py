"""What every step shares."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import wraps
from typing import TYPE_CHECKING, Concatenate, ParamSpec, TypeAlias

import numpy as np
import pandas as pd

from geofert import journal
from geofert.columns import (
    REPRODUCTIVE_AGES,
    age_labels,
    is_count,
    is_simulated,
    latest_year,
    numbers,
    years_of,
)
from geofert.errors import InputError, listing
from geofert.journal import Journal
from geofert.spatial.contiguity import Neighbourhood

if TYPE_CHECKING:
    from libpysal.graph import Graph

GraphOrRule: TypeAlias = "Graph | Neighbourhood | None"
Options = ParamSpec("Options")
AgeRange = tuple[int, int] | None


def by_code(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame indexed by its ``code`` column, if it has one, and with its counts as numbers."""
    if "code" in frame:
        frame = frame.set_index("code")
    if isinstance(frame.index, pd.MultiIndex) or frame.index.hasnans or not frame.columns.is_unique:
        raise InputError(
            "Index the frame by one column of codes, none empty, and give each column its own name."
        )
    if frame.index.empty:
        raise InputError("The frame has no rows. Check how it was selected.")
    as_text = [name for name in frame.select_dtypes(exclude="number") if is_count(name) or name == "year"]
    return frame.assign(**{name: numbers(frame, name) for name in as_text}) if as_text else frame


@contextmanager
def resumed(frame: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Record to a copy of the frame's journal, and yield the frame by code, without the journal."""
    record, bare = Journal.of(frame), by_code(frame).copy(deep=False)
    record.simulated |= is_simulated(frame)
    Journal.detach(bare)
    with journal.recording(record):
        yield bare


def step(
    compute: Callable[Concatenate[pd.DataFrame, Options], pd.DataFrame],
) -> Callable[Concatenate[pd.DataFrame, Options], pd.DataFrame]:
    """Make a function's result carry its frame's journal, with whatever the function recorded."""

    @wraps(compute)
    def recorded(frame: pd.DataFrame, /, *args: Options.args, **options: Options.kwargs) -> pd.DataFrame:
        with resumed(frame) as bare:
            return journal.current().attach(compute(bare, *args, **options))

    return recorded


def with_columns(frame: pd.DataFrame, result: pd.DataFrame) -> pd.DataFrame:
    """The frame with these columns. In a panel, a result with one row per area goes to the latest year."""
    if len(years := years_of(frame)) > 1 and len(result) != len(frame):
        positions = np.where(numbers(frame, "year") == years[-1], result.index.get_indexer(frame.index), -1)
        result = result.reset_index(drop=True).reindex(positions).set_axis(frame.index)
    record = journal.current()
    own = [
        name
        for name in result
        if name in frame and name not in record.computed and not frame[name].equals(result[name])
    ]
    if own:
        journal.warn(
            f"geofert computes {listing(own)} itself, and keeps the table's own with the ending _input."
        )
    record.computed = sorted({*record.computed, *result})
    kept = frame.rename(columns={name: f"{name}_input" for name in own}).drop(
        columns=result.columns, errors="ignore"
    )
    joined = pd.concat([kept, result.reindex(frame.index)], axis=1)
    joined.attrs = frame.attrs
    return joined


def forget(
    frame: pd.DataFrame, columns: Iterable[str], models: tuple[str, ...], steps: Iterable[str]
) -> pd.DataFrame:
    """The frame and its journal without results that a step has outdated."""
    record = journal.current()
    record.statistics = [row for row in record.statistics if not row["model"].startswith(models)]
    record.summaries = {name: text for name, text in record.summaries.items() if name not in steps}
    return frame.drop(columns=[name for name in columns if name in frame and name in record.computed])


def remember(**options: object) -> None:
    """Keep options for ``run_info``."""
    journal.current().options.update({name: value for name, value in options.items() if value is not None})


def chosen_ages(ages: AgeRange) -> list[str]:
    """The ages of childbearing: as given, else as an earlier step had them, else 15-49."""
    ages = ages or journal.current().options.get("ages")
    return age_labels(*ages) if ages else list(REPRODUCTIVE_AGES)


def graph_for(
    frame: pd.DataFrame, codes: pd.Index, neighbours: GraphOrRule, islands: str = "nearest"
) -> Graph:
    """The user's own graph, or the neighbours among these areas, which are reported."""
    if neighbours is not None and islands != "nearest":
        raise InputError("Give either a graph or the islands option. A graph has settled its islands.")
    if neighbours is not None and not isinstance(neighbours, Neighbourhood):
        return neighbours
    rule = neighbours or Neighbourhood(frame[~frame.index.duplicated()], islands=islands)
    found = rule.among(codes)
    remember(islands=rule.islands, neighbours=found.rule, tolerance=rule.tolerance)
    journal.note(str(found.summary()))
    record = journal.current()
    if "islands" not in record.tables and (linked := found.frame["linked_to"].notna()).any():
        record.add_table("islands", found.frame.loc[linked, ["linked_to", "link_km"]].rename_axis("code"))
    return found.graph


def first_present(frame: pd.DataFrame, *columns: str) -> str | None:
    """The first of these columns that has values in the latest year."""
    latest = latest_year(frame)
    return next((name for name in columns if name in latest and latest[name].notna().any()), None)


@step
def map_columns(frame: pd.DataFrame, headings: Mapping[str, str]) -> pd.DataFrame:
    """Give the user's columns the table's names."""
    if lacking := [heading for heading in headings.values() if heading not in frame]:
        raise InputError(f"The frame has no column {listing(lacking)}. It has {listing(frame.columns, 20)}.")
    if taken := [name for name in headings if name in frame and name not in headings.values()]:
        raise InputError(f"The frame already has {listing(taken)}. Drop or rename that column first.")
    mapped = frame.rename(columns={heading: name for name, heading in headings.items()})
    return by_code(mapped.astype({"code": "string"}) if "code" in mapped else mapped)
