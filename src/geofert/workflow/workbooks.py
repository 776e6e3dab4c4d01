"""Frames to Excel workbooks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from geofert.analyses.findings import findings_of
from geofert.export.contents import Contents
from geofert.export.workbook import write_sheets
from geofert.messages import Message
from geofert.table.alignment import has_shapes
from geofert.table.catalogue import find
from geofert.tracking import computed, unstamped
from geofert.workflow.layers import contents_of, main_layer


def write_results(
    frames: Sequence[pd.DataFrame], path: Path, overwrite: bool, lang: str, credit: str | None = None
) -> str:
    """What a GeoPackage of these frames would hold; without shapes, all columns are on one sheet."""
    contents = contents_of(*frames) if has_shapes(frames[0]) else _without_shapes(frames[0])
    return write_contents(contents.drawn_with(credit=credit), path, overwrite, lang)


def write_one_table(table: pd.DataFrame, origin: pd.DataFrame, path: Path, overwrite: bool, lang: str) -> str:
    """One table, with the notes on the frame that it was made from."""
    findings = findings_of(origin)
    record = replace(findings.found, statistics=[], tables={})
    contents = Contents({"table": table}, record, namesakes={"table": _namesakes(findings.areas)})
    return write_contents(contents, path, overwrite, lang)


def write_contents(contents: Contents, path: Path, overwrite: bool, lang: str) -> str:
    """Write the workbook, and say so."""
    titles = write_sheets(contents, path, overwrite=overwrite, lang=lang)
    return Message("Wrote {path}: {titles}.", path=path, titles=", ".join(titles))


def _without_shapes(frame: pd.DataFrame) -> Contents:
    findings = findings_of(frame)
    layer = main_layer(findings.areas)
    rows = unstamped(findings.areas).rename_axis("code")
    return Contents({layer: rows}, findings.found, namesakes={layer: _namesakes(findings.areas)})


def _namesakes(areas: pd.DataFrame) -> list[str]:
    """The user's own columns that have the name of a result."""
    declared = {name: find(name) for name in areas.columns.difference(computed(areas))}
    return [name for name, found in declared.items() if found and found.column.is_only_computed]
