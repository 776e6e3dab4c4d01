"""Which columns go to which layer of the GeoPackage, and the way back to one frame."""

from __future__ import annotations

import json

import geopandas as gpd
import numpy as np
import pandas as pd

from geofert import plugins
from geofert.analyses.findings import Findings, findings_of
from geofert.analyses.inputs.standards import in_japan
from geofert.analyses.patterns.tested import in_year, rows_of
from geofert.analyses.patterns.zones import rezoned, zone_layer
from geofert.export.contents import ZONES, Contents
from geofert.messages import InputError, journal, listing
from geofert.table import catalogue
from geofert.table.alignment import has_shapes, id_texts
from geofert.table.catalogue import find
from geofert.table.columns import LABELS, in_latest_year, numbers, split_age, years_of
from geofert.table.frames import on_rows_of
from geofert.tracking import record as provenance
from geofert.tracking.digests import by_column
from geofert.tracking.fingerprints import fingerprints, is_withheld

_MAIN, _CLUSTERS = "fertility", "clusters"
_ALWAYS_BY_YEAR = ("forecast", "groups")  # even with one year, so that a script can rely on the table


def _layers_of_new_rows() -> dict[str, str]:
    """For each analysis that makes rows of its own, the layer that then takes the main one's place."""
    return {
        name: one.layers[0].name
        for name, one in plugins.analyses().items()
        if one.step.makes_rows and one.layers
    }


def main_layer(areas: pd.DataFrame) -> str:
    return next(
        (layer for name, layer in _layers_of_new_rows().items() if name in provenance.entries(areas)), _MAIN
    )


def contents_of(*frames: pd.DataFrame) -> Contents:
    """The layers of these frames, up to date. A panel's latest year is the layer, and all a series."""
    return contents_from_findings([findings_for_maps(frame) for frame in frames])


def findings_for_maps(frame: pd.DataFrame) -> Findings:
    """A frame's findings, provided that it has polygons."""
    if not has_shapes(frame):
        raise InputError("A map needs shapes. Give a GeoDataFrame, or boundaries for the table.")
    if not frame.geom_type.dropna().isin(["Polygon", "MultiPolygon"]).all() or frame.geometry.isna().all():
        raise InputError("The areas must be polygons. Convert or drop the other shapes.")
    return findings_of(frame)


def contents_from_findings(all_findings: list[Findings]) -> Contents:
    """As :func:`contents_of`, for a caller that needs the findings too."""
    contents = Contents({}, journal.Journal())
    for findings in all_findings:
        _add(contents, findings)
    return contents


def _add(contents: Contents, findings: Findings) -> None:
    """Add those of a frame's layers that no earlier frame has given."""
    contents.journal.absorb(findings.found)
    contents.japan |= in_japan(findings.areas)
    record = provenance.record_of(findings.areas)
    main = main_layer(findings.areas)
    ours = provenance.computed(findings.areas)
    zoned = findings.areas if "zone" in record.edited else rezoned(findings.areas)
    withheld = is_withheld(findings.areas.get(provenance.FINGERPRINT, [""] * len(zoned)))
    areas = _labelled(provenance.unstamped(zoned), contents.journal.simulated)
    made = [
        name
        for step in _layers_of_new_rows()
        if step in record.entries
        for name in record.entries[step].wrote
    ]
    new = {
        layer: names
        for layer, names in _split(areas, ours, main, made).items()
        if layer not in contents.layers
    }
    with journal.recording(contents.journal):
        for layer, columns in new.items():
            rows = _layer(areas, columns, ours)
            contents.layers[layer] = rows_of(rows, _year_tested(rows) if layer == _CLUSTERS else None)
            if layer == _CLUSTERS:
                _add_zones(contents, zoned, withheld)
            own = [name for name in columns if name in ours and name in rows]
            has_earlier_results = layer != _CLUSTERS and rows.loc[~in_latest_year(rows), own].notna().any(
                axis=None
            )
            if has_earlier_results or (
                layer == main and (len(years_of(rows)) > 1 or main in _ALWAYS_BY_YEAR)
            ):
                contents.series[layer] = rows
            _record_namesakes(contents, layer, [name for name in columns if name not in ours])
        if "prob_above" in ours and "reference_tfr" not in ours:
            journal.warn("prob_above has lost reference_tfr, so no legend can name it. Keep that column too.")
        for name in ours:
            if name.endswith("_since") and areas[name].notna().any():
                journal.remember(**{name: int(areas[name].min())})
    if new:
        blanked = pd.DataFrame(areas).filter(["year"]).assign(withheld=withheld)
        row = _provenance(frame_of(contents, list(new)), record, blanked)
        contents.provenance.append(
            {"layers": json.dumps(list(new)), "journal": findings.journal.to_json(), **row}
        )


def _provenance(stored: pd.DataFrame, record: provenance.Record, blanked: pd.DataFrame) -> dict[str, str]:
    """The record of layers as stored. Digests tell whether they are edited, and fingerprints where."""
    record = record.of(stored)
    withheld = on_same_rows(blanked, stored)["withheld"].eq(True).to_numpy()
    rows = {name: stored[name].tolist() for name in ["year"] if len(years_of(stored)) > 1}
    rows["code"] = stored.index.tolist()
    rows["fingerprint"] = fingerprints(stored, record.watched, record.results, withheld)
    digests = by_column(stored, [*record.watched, *record.results])
    return {"steps": record.to_json(), "digests": json.dumps(digests), "rows": json.dumps(rows, default=str)}


def on_same_rows(marks: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    """For each of the table's rows, the marks of its area and, where both have years, its year."""
    keys = [rows.index for rows in (marks, table)]
    if "year" in marks and "year" in table:
        keys = [pd.MultiIndex.from_arrays([rows.index, numbers(rows, "year")]) for rows in (marks, table)]
    if keys[0].equals(keys[1]):
        return marks
    return marks.set_axis(keys[0])[~keys[0].duplicated(keep="last")].reindex(keys[1])


def _year_tested(rows: pd.DataFrame) -> int | None:
    """The year whose rows have the clusters, which need not be the latest."""
    has_results = rows.filter(["tested", "cluster", "level"]).notna().any(axis=1).to_numpy()
    return max(years_of(rows[has_results]), default=None)


def _add_zones(contents: Contents, areas: gpd.GeoDataFrame, withheld: np.ndarray) -> None:
    zones = zone_layer(areas)
    if zones is not None:
        if withheld.any():  # a zone's total, less the towns that are shown, would give the others away
            pooled = zones.filter(regex="^(births|exposure|tfr_pooled)").columns
            zones.loc[zones["zone"].isin(areas["zone"][withheld]), pooled] = np.nan
        contents.layers[ZONES] = zones.assign(simulated=True) if contents.journal.simulated else zones
    elif "zone" in provenance.computed(areas):
        journal.note("There is no layer of zones, because no area is clearly above or below the reference.")


def _labelled(areas: gpd.GeoDataFrame, simulated: bool) -> gpd.GeoDataFrame:
    areas = areas.set_axis(id_texts(areas.index)).rename_axis("code")
    if "name" not in areas:
        areas = areas.assign(name=areas.index)
    return areas.assign(simulated=True) if simulated else areas


def _split(areas: gpd.GeoDataFrame, ours: list[str], main: str, made: list[str]) -> dict[str, list[str]]:
    """Each layer's own columns, the leading layer first.

    The main one has those that were ``made`` with its rows, and all that no other takes.
    """
    data = [name for name in areas if name not in LABELS and name != areas.geometry.name]
    declared = {}
    for name in data:
        found = find(name)
        if found and name not in made and (name in ours or found.column.also_input):
            declared[name] = found.column.layers
    needed = {layers[0] for name, layers in declared.items() if name in ours and main not in layers} - {_MAIN}
    others = {
        layer: [name for name, layers in declared.items() if layer in layers]
        for layer in catalogue.layers()
        if layer in needed
    }
    rest = [name for name in data if all(name not in names for names in others.values())]
    has_results = any(name in ours for name in rest)
    leads = main != _MAIN or "tfr_indirect" in ours or (has_results and list(others) == [_CLUSTERS])
    return {main: rest, **others} if leads else {**others, main: rest}


def _layer(areas: gpd.GeoDataFrame, columns: list[str], ours: list[str]) -> gpd.GeoDataFrame:
    labels = [name for name in LABELS if name in areas]
    by_age_last = sorted(columns, key=lambda name: split_age(name) is not None)
    stored = {
        column.name: column.stored_as
        for column in catalogue.catalogue()
        if column.stored_as and column.name in ours
    }
    rows = pd.DataFrame(areas[[*labels, *by_age_last]]).rename(columns=stored)
    # Further shapes, durations and the like become text, which a GeoPackage can hold.
    for name in rows.select_dtypes(["geometry", "timedelta", "complex"]):
        rows[name] = rows[name].astype(object).map(str, na_action="ignore")
    return gpd.GeoDataFrame(rows, geometry=areas.force_2d().array)


def _record_namesakes(contents: Contents, layer: str, users_own: list[str]) -> None:
    declared = {name: find(name) for name in users_own}
    namesakes = [name for name, found in declared.items() if found and found.column.is_only_computed]
    if namesakes:
        contents.namesakes[layer] = namesakes
        journal.warn(
            "There is no record that geofert computed {namesakes}, so they count as the table's own, "
            "without geofert's labels and maps. "
            "The record is in the columns {steps} and {fingerprint}: keep those when you select columns.",
            namesakes=listing(namesakes),
            steps=provenance.STEPS,
            fingerprint=provenance.FINGERPRINT,
        )


def frame_of(contents: Contents, layers: list[str]) -> gpd.GeoDataFrame:
    """These layers side by side, in all their years, with the columns under their names in Python."""
    main = next((layer for layer in layers if layer in (_MAIN, *_layers_of_new_rows().values())), layers[0])
    frame = _in_all_years(contents, main).rename(columns=_in_python(main))
    for layer in layers:
        columns = pd.DataFrame(_in_all_years(contents, layer)).rename(columns=_in_python(layer))
        new = columns[[name for name in columns if name not in frame]]
        if len(new.columns) and layer in contents.series:
            frame = provenance.beside(
                frame, on_same_rows(new.assign(year=columns["year"]), frame)[new.columns]
            )
        elif len(new.columns):
            year = max(years_of(columns), default=None) if layer == _CLUSTERS else None
            placed = in_year(frame, new, year if year in years_of(frame) else None)
            frame = provenance.beside(frame, on_rows_of(frame, placed))
    return frame


def _in_python(layer: str) -> dict[str, str]:
    return {
        column.stored_as: column.name
        for column in catalogue.catalogue()
        if column.stored_as and layer in column.layers
    }


def _in_all_years(contents: Contents, layer: str) -> gpd.GeoDataFrame:
    """The latest year comes from the layer, which is what a user of QGIS sees and edits."""
    if layer not in contents.series:
        return contents.layers[layer]
    series = contents.series[layer]
    is_latest = in_latest_year(series)
    frame = pd.concat([series[~is_latest], contents.layers[layer]])
    if not series.index[is_latest].equals(contents.layers[layer].index):
        return frame
    places = np.r_[np.flatnonzero(~is_latest), np.flatnonzero(is_latest)]
    return frame.iloc[np.argsort(places)]
