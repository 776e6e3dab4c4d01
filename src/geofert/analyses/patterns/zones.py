"""Zones, which join touching areas of one level: their names, and their layer."""

import geopandas as gpd
import numpy as np
import pandas as pd

from geofert.analyses.inputs.basis import corrected, is_official
from geofert.analyses.inputs.standards import in_japan
from geofert.estimators.indirect import poisson_interval
from geofert.export.cartography.scenery import each_joined
from geofert.japan.regions import PREFECTURES
from geofert.spatial.levels import zones
from geofert.table.alignment import has_shapes, id_texts
from geofert.table.columns import counts, in_latest_year, numbers
from geofert.tracking import computed, entries

_PREFECTURES_NAMED = 2
_JAPANESE_LETTER = "[\u3040-\u30ff\u4e00-\u9fff]"
_ENGLISH = {prefecture.japanese: prefecture.english for prefecture in PREFECTURES.values()}


def _members(rows: pd.DataFrame, zone: pd.Series) -> pd.DataFrame:
    """What names are made of, for the areas in a zone, the largest first."""
    codes = pd.Series(id_texts(rows.index), rows.index)
    labels = pd.DataFrame(rows).reindex(columns=["name", "name_en", "prefecture"]).astype(object)
    sizes = [name for name in ("population", "exposure") if name in rows and rows[name].notna().any()]
    name = labels["name"].fillna(codes).astype(str)
    members = {
        "zone": zone,
        "id": codes,
        "name": name,
        "name_en": labels["name_en"].fillna(name).astype(str),
        "prefecture": labels["prefecture"].map(str, na_action="ignore"),
        "size": pd.to_numeric(rows[sizes[0]], errors="coerce") if sizes else 1,
    }
    return pd.DataFrame(members).dropna(subset="zone").sort_values(["size", "id"], ascending=[False, True])


def _in_english(town: str, others: int, prefectures: list[str]) -> str:
    towns = f"{town} and {others:,} more" if others else town
    named = ", ".join(_ENGLISH.get(name, name) for name in prefectures[:_PREFECTURES_NAMED])
    if len(prefectures) > _PREFECTURES_NAMED:
        named += " and beyond"
    return f"{towns} ({named})" if named else towns


def _in_japanese(town: str, others: int, prefectures: list[str]) -> str:
    towns = f"{town}など{others + 1:,}地域" if others else town
    named = "・".join(prefectures[:_PREFECTURES_NAMED])
    if len(prefectures) > _PREFECTURES_NAMED:
        named += "ほか"
    return f"{towns}（{named}）" if named else towns


def _names(rows: pd.DataFrame, zone: pd.Series) -> pd.DataFrame:
    """Each zone's ``name`` and ``name_en``, after its largest town and its prefectures."""
    members = _members(rows, zone)
    sizes = members.groupby(["zone", "prefecture"])["size"].sum()
    prefectures: dict[object, list[str]] = {}
    for number, prefecture in sizes.sort_values(ascending=False, kind="stable").index:
        prefectures.setdefault(number, []).append(prefecture)
    members["others"] = members.groupby("zone")["id"].transform("size") - 1
    largest = members.drop_duplicates("zone")
    has_japanese_names = members["name"].str.contains(_JAPANESE_LETTER).any()
    local = _in_japanese if has_japanese_names and in_japan(rows) else _in_english
    names = largest.set_index("zone")[["id"]]
    for column, phrase in (("name", local), ("name_en", _in_english)):
        parts = zip(largest[column], largest["others"], largest["zone"], strict=True)
        texts = [phrase(town, others, prefectures.get(number, [])) for town, others, number in parts]
        plain = pd.Series(texts, names.index, dtype=object)
        names[column] = plain.mask(plain.duplicated(keep=False), plain + " " + names["id"].astype(object))
    return names[["name", "name_en"]]


def zone_names(rows: pd.DataFrame, zone: pd.Series) -> pd.Series:
    """For each area the name of its zone, given anything that tells the zones apart."""
    if zone.isna().all():
        return pd.Series(None, rows.index, dtype="str")
    return zone.map(_names(rows, zone)["name"])


def _levelled(areas: pd.DataFrame) -> np.ndarray:
    """The rows with a level; if results of several years were stacked, those of the latest."""
    has_level = areas["level"].notna().to_numpy(copy=True)
    has_level[has_level] = in_latest_year(areas[has_level])
    return has_level


def rezoned(areas: pd.DataFrame) -> pd.DataFrame:
    """An up-to-date frame with the zones of just its rows. A selection can cut a zone, or drop its town."""
    if not {"level", "zone"} <= set(computed(areas)) or not has_shapes(areas):
        return areas
    entry = entries(areas)["levels"]
    rows = areas[_levelled(areas)]
    zone = rows["zone"]
    if entry.fit is None or areas.index.nunique() != entry.areas:
        graph = entry.options.get("graph")
        tolerance = graph["rule"]["tolerance"] if isinstance(graph, dict) else None
        zone = zones(rows["level"], rows.geometry, tolerance)
    names = zone_names(rows, zone).reindex(areas.index)
    return areas.assign(zone=names.where(_levelled(areas)).array)


def zone_layer(areas: gpd.GeoDataFrame) -> gpd.GeoDataFrame | None:
    """A row for each zone of a :func:`rezoned` frame, by falling births; None if there are no zones."""
    if not {"level", "zone"} <= set(computed(areas)) or areas["zone"].isna().all():
        return None
    rows = areas[areas["zone"].notna()].sort_index()
    groups = rows.groupby("zone")
    table = _names(rows, rows["zone"])
    if "name_en" not in rows:
        table = table.drop(columns="name_en")
    for name in ("year", "level", "level_reference"):
        if name in rows:
            table[name] = groups[name].first()
    table["zone"] = table.index
    table["area_count"] = groups.size()
    if "population" in rows:
        table["population"] = numbers(rows, "population").groupby(rows["zone"]).sum(min_count=1)
    if {"births", "exposure"} <= set(rows):
        table = table.join(_pooled(rows))
    shapes = rows.geometry.force_2d().to_numpy()
    members = {zone: shapes[groups.indices[zone]] for zone in table.index}
    several = {zone: parts for zone, parts in members.items() if len(parts) > 1}
    joined = dict(zip(several, each_joined(list(several.values())), strict=True))
    outlines = [joined.get(zone, parts[0]) for zone, parts in members.items()]
    layer = gpd.GeoDataFrame(table, geometry=outlines, crs=areas.crs)
    layer = layer.sort_values("births" if "births" in layer else "area_count", ascending=False, kind="stable")
    return layer.set_axis(pd.Index([f"Z{place + 1}" for place in range(len(layer))], name="code"))


def _pooled(rows: pd.DataFrame) -> pd.DataFrame:
    """Each zone's births over its exposure, and for Japan's register the same on the official basis."""
    zone = rows["zone"]
    exposure = counts(rows, "exposure")
    totals = pd.DataFrame({"births": counts(rows, "births"), "exposure": exposure}).groupby(zone).sum()
    lower, upper = poisson_interval(totals["births"], totals["exposure"])
    pooled = pd.DataFrame({"tfr": totals["births"] / totals["exposure"], "lo": lower, "hi": upper})
    columns = [totals, pooled.set_axis(["tfr_pooled", "tfr_pooled_lo", "tfr_pooled_hi"], axis=1)]
    if {"basis_factor", "basis_error"} <= set(computed(rows)):
        official = exposure if is_official(rows) else exposure / rows["basis_factor"]
        total = official.groupby(zone).sum().mask(official.isna().groupby(zone).any())
        # Neighbours' errors are alike, so they are not taken to cancel.
        error = (official * rows["basis_error"]).groupby(zone).sum() / total
        on_basis = corrected(pooled, totals["exposure"] / total, error)
        columns.append(on_basis.rename(columns=lambda name: name.replace("tfr", "tfr_pooled")))
    return pd.concat(columns, axis=1)
