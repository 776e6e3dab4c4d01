"""A GeoPackage of geofert's, read back whole."""

from __future__ import annotations

import json
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

import geopandas as gpd
import pandas as pd

from geofert.analyses.questions.verdicts import is_smoothed, verdicts, with_verdicts
from geofert.export.contents import Contents
from geofert.export.geopackage.file import read_tables
from geofert.export.geopackage.run_info import contents_from
from geofert.messages import Journal, Message, journal
from geofert.readers.files.grid import damage_reported
from geofert.readers.files.locations import readable_name
from geofert.table.catalogue import find
from geofert.table.results import Result, Summary
from geofert.tracking import Ledger, known_steps
from geofert.tracking import record as provenance
from geofert.tracking.digests import by_column
from geofert.workflow.layers import contents_from_findings, findings_for_maps, frame_of, on_same_rows

# In a file without provenance, the steps that its statistics belong to; any other is the decomposition's.
_STEP_OF_MODEL = {"poisson_gamma": "fertility_index", "spatial_poisson": "smooth", "moran": "clusters"}
_RECORD = [provenance.STEPS, provenance.FINGERPRINT]
_FRAMES_OF_THEIR_OWN = ("parity", "projection", "backtest")


@dataclass(frozen=True, repr=False)
class Archive(Result):
    """All that a GeoPackage holds.

    Attributes
    ----------
    frame : GeoDataFrame
        The results of all layers and years side by side, on which the accessor can go on.
    layers : dict of GeoDataFrame
        Each layer as it is stored, indexed by ``code``.
    tables : dict of DataFrame
        ``statistics``, ``run_info`` and the other tables.
    """

    frame: gpd.GeoDataFrame
    layers: dict[str, gpd.GeoDataFrame]
    tables: dict[str, pd.DataFrame]

    def summary(self) -> Summary:
        sizes = [
            ", ".join(f"{name} ({len(rows):,})" for name, rows in parts.items())
            for parts in (self.layers, self.tables)
        ]
        return Summary(Message("Layers: {sizes}", sizes=sizes[0]), Message("Tables: {sizes}", sizes=sizes[1]))


def read_geopackage(path: str | PathLike[str]) -> Archive:
    """Read back a GeoPackage that geofert wrote, with every layer, year and table.

    Parameters
    ----------
    path : str or path
        The file.

    Returns
    -------
    Archive
        With ``frame``, ``layers`` and ``tables``. If the file has been edited, ``frame`` is like a frame
        that was edited in the same way: see ``fertility.refresh``.
    """
    stored = read_tables(Path(path))
    _, frames, _ = _opened(stored, Path(path))
    layers = {
        name: rows.set_index("code") for name, rows in stored.items() if isinstance(rows, gpd.GeoDataFrame)
    }
    return Archive(frames[0], layers, {name: rows for name, rows in stored.items() if name not in layers})


def current_contents(path: Path) -> Contents:
    """A file's contents for drawing: as they are stored or, if it has been edited, brought up to date."""
    contents, frames, is_edited = _opened(read_tables(path), path)
    if not is_edited:
        return _with_verdicts(contents, frames)
    accounts = [findings_for_maps(with_verdicts(frame)) for frame in frames]
    renewed = contents_from_findings(accounts).drawn_with(**contents.map_choices)
    is_refitted = [_fits(said.areas) for said in accounts] != [_fits(frame) for frame in frames]
    with journal.recording(renewed.journal):
        journal.remember(lang=contents.journal.options["lang"])
        if is_refitted:
            journal.warn(
                "{file} has been edited since geofert wrote it. "
                "What is drawn is up to date, but the file is not: give it to geofert run again.",
                file=readable_name(path),
            )
        else:
            journal.note(
                "{file} has been edited since geofert wrote it, and is drawn as it is.",
                file=readable_name(path),
            )
    return renewed


def _with_verdicts(contents: Contents, frames: list[gpd.GeoDataFrame]) -> Contents:
    """Releases stored none."""
    frame = next(filter(is_smoothed, frames), None)
    if frame is None or "verdicts" in provenance.entries(frame) or "fertility" not in contents.layers:
        return contents
    with journal.quietly():
        columns = verdicts.function(frame)
    marks = columns.assign(**pd.DataFrame(frame).filter(["year"]))

    def completed(tables: dict[str, gpd.GeoDataFrame]) -> dict[str, gpd.GeoDataFrame]:
        if "fertility" not in tables:
            return tables
        rows = tables["fertility"]
        own = on_same_rows(marks, rows)
        return tables | {"fertility": rows.assign(**{name: own[name].array for name in columns})}

    return replace(contents, layers=completed(contents.layers), series=completed(contents.series))


def _fits(frame: pd.DataFrame) -> set[str | None]:
    return {entry.fit for name, entry in provenance.entries(frame).items() if name != "verdicts"}


def _opened(stored: dict[str, pd.DataFrame], path: Path) -> tuple[Contents, list[gpd.GeoDataFrame], bool]:
    """The contents, the frames that they came from, and whether any has changed since."""
    with damage_reported(path):
        contents = contents_from(stored)
        if not contents.provenance:
            return contents, [_migrated(contents)], False
        frames = []
        is_edited = False
        for row in contents.provenance:
            layers = [layer for layer in json.loads(row["layers"]) if layer in contents.layers]
            if not layers:
                continue
            frame = frame_of(contents, layers)
            record = provenance.Record.read(row["steps"])
            written = json.loads(row["digests"])
            edited = [name for name, digest in by_column(frame, written).items() if digest != written[name]]
            is_edited |= bool(edited)
            if "rows" in row:
                inputs = [name for name in record.watched if name not in record.results]
                marks = on_same_rows(pd.DataFrame(json.loads(row["rows"])).set_index("code"), frame)
                stamped = provenance.marked(
                    frame, replace(record, watched=inputs), marks["fingerprint"].tolist()
                )
            else:
                stamped = _released(frame, record, edited)
            frames.append(Journal.from_json(row["journal"]).attach(stamped))
        return contents, frames, is_edited


def _released(frame: pd.DataFrame, record: provenance.Record, changed: list[str]) -> pd.DataFrame:
    """The frame of a file of release 67c2dd3, which tells in what columns it has changed, but not where."""
    edited = [name for name in changed if name in record.results]
    withheld = frame[edited].select_dtypes("number").isna().any(axis=1).to_numpy()
    return provenance.stamped(frame, replace(record, edited=edited), withheld, set(changed) - set(edited))


def _migrated(contents: Contents) -> gpd.GeoDataFrame:
    """The frame of a file from before there was provenance, whose results go by their names."""
    first, *others = contents.layers
    frame = frame_of(contents, [first, *(layer for layer in others if layer not in _FRAMES_OF_THEIR_OWN)])
    wrote: dict[str, list[str]] = {}
    for name in frame:
        found = find(name)
        if found and found.column.is_only_computed:
            wrote.setdefault(str(found.column.step), []).append(name)
    ledger = Ledger(frame)
    options = contents.journal.options
    record = replace(contents.journal, statistics=[], tables={}, steps={})
    for name in sorted(wrote, key=_build_order):
        settled = (
            {"tfr": options["decomposition"]["tfr"]}
            if name == "decompose" and "decomposition" in options
            else {}
        )
        ledger.entries[name] = ledger.entry(known_steps()[name], settled, wrote[name], repeatable=False)
        statistics = [
            row
            for row in contents.journal.statistics
            if _STEP_OF_MODEL.get(row["model"], "decompose") == name
        ]
        record.steps[name] = Journal(statistics=statistics, fit=ledger.entries[name].fit)
    return record.attach(ledger.stamped())


def _build_order(step: str) -> tuple[bool, bool]:
    """The raw TFR comes first, and the analyses of estimates last."""
    return step != "indirect_tfr", step in ("clusters", "levels", "decompose")


def with_record_of(table: pd.DataFrame, path: Path) -> pd.DataFrame:
    """A table that was read from a GeoPackage of geofert's, with the record of the results in it."""
    archived = read_geopackage(path).frame
    if provenance.STEPS not in archived:
        return table
    marks = on_same_rows(pd.DataFrame(archived).filter(["year", *_RECORD]), table)[_RECORD]
    journal.current().steps |= Journal.of(archived).steps
    return provenance.beside(table, marks)
