"""Zones, which join touching areas of one level: their names, and their layer."""

import geopandas as gpd
import numpy as np
import pandas as pd

from geofert.analyses.inputs import headline
from geofert.analyses.inputs.standards import in_japan
from geofert.estimators.indirect import poisson_interval
from geofert.export.cartography.scenery import each_joined
from geofert.japan.regions import PREFECTURES
from geofert.smoothing.factors import limits_with_error
from geofert.spatial.levels import zones
from geofert.table.alignment import has_shapes, id_texts
from geofert.table.columns import counts, in_latest_year, numbers
from geofert.table.results import NORMAL_QUANTILE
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
    """Each zone's births, exposure and TFR, and for Japan's register its TFR on the official basis."""
    totals = (
        pd.DataFrame({name: counts(rows, name) for name in ("births", "exposure")})
        .groupby(rows["zone"])
        .sum()
    )
    estimates = {"tfr_pooled": _of_births(rows, counts(rows, "exposure"))}
    if headline.has_correction(rows):
        exposure = counts(rows, "exposure") / headline.official_factor(rows)
        # Neighbours' errors are alike, so they are not taken to cancel.
        error = _weighted_means(rows[["basis_error"]], exposure, rows["zone"])["basis_error"]
        estimates["tfr_pooled_comparable"] = limits_with_error(_of_births(rows, exposure), error)
    if {"level_tfr", "level_tfr_lo", "level_tfr_hi"} <= set(computed(rows)):
        estimates = dict.fromkeys(estimates, _of_members(rows))
    named = [one.set_axis([name, f"{name}_lo", f"{name}_hi"], axis=1) for name, one in estimates.items()]
    return pd.concat([totals, *named], axis=1)


def _of_births(rows: pd.DataFrame, exposure: pd.Series) -> pd.DataFrame:
    """Each zone's births over its exposure, with the exact Poisson interval."""
    births = counts(rows, "births").groupby(rows["zone"]).sum()
    total = exposure.groupby(rows["zone"]).sum().mask(exposure.isna().groupby(rows["zone"]).any())
    lower, upper = poisson_interval(births, total)
    return pd.DataFrame({"tfr": births / total, "lo": lower, "hi": upper})


def _of_members(rows: pd.DataFrame) -> pd.DataFrame:
    """The mean of the members' estimates by their exposure, which lies on the side that they all do.

    Its interval is as if their errors were one, but no wider than the zone's births would leave it. Births do
    not lessen what a member's interval has beyond chance, such as the error of an unknown age schedule.
    """
    members = rows[["level_tfr", "level_tfr_lo", "level_tfr_hi"]].set_axis(["tfr", "lo", "hi"], axis=1)
    exposure = headline.judged_exposure(rows)
    relative_error = np.log(members["hi"] / members["lo"]) / (2 * NORMAL_QUANTILE)
    beyond_chance = np.sqrt((relative_error**2 - 1 / (members["tfr"] * exposure)).clip(lower=0))
    least = counts(rows, "basis_error") if headline.is_judged_officially(rows) else 0
    means = _weighted_means(members.assign(error=np.fmax(beyond_chance, least)), exposure, rows["zone"])
    widest = limits_with_error(_of_births(rows, exposure), means.pop("error"))
    lower = np.fmax(means["lo"], means["tfr"] * widest["lo"] / widest["tfr"])
    upper = np.fmin(means["hi"], means["tfr"] * widest["hi"] / widest["tfr"])
    is_alone = rows.groupby("zone").size() == 1
    return means.assign(lo=lower.mask(is_alone, means["lo"]), hi=upper.mask(is_alone, means["hi"]))


def _weighted_means(values: pd.DataFrame, weights: pd.Series, zone: pd.Series) -> pd.DataFrame:
    sums = values.astype(float).mul(weights, axis=0).groupby(zone).sum(min_count=1)
    return sums.div(weights.groupby(zone).sum(), axis=0)
