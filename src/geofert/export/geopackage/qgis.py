"""QGIS labels, styles and the stored project, written without QGIS.

This works out the values. The XML is in ``templates``: ``style.qml``, ``project.qgs`` and ``parts.xml``.
"""

import textwrap
from collections.abc import Mapping
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geofert.export.cartography.framing import Frame, Framing, frame_map, opening_view
from geofert.export.cartography.land import Land
from geofert.export.cartography.naming import JAPANESE_KINDS, MOST_NAMED, area_names, letters, name_columns
from geofert.export.cartography.scenery import with_islands
from geofert.export.cartography.themes import NO_DATA_COLOUR, Shade, Theme, border_width, is_dark
from geofert.export.contents import NORTHERN, SCENERY, ZONES, Contents
from geofert.export.files import zipped
from geofert.export.templating import render
from geofert.export.words import Words

# Metres on the screen or page: a narrow letter, and the side of the smallest map that names its few areas.
_LETTER, _MAP_SIDE = 0.0014, 0.02
_SHORTEST = 6  # letters for which a name is given room
_NAMES_MEASURED = 400  # enough to find the typical length
_MAP_WIDTH, _MARGIN, _MAP_TOP = 190, 10, 30  # millimetres on upright A4
_MAP_HEIGHT = 178  # at most, so that the longest legend fits below
_MILLIMETRES_PER_POINT = 0.353


class Labels(NamedTuple):
    """An expression for a layer's names, and the smallest scale at which the areas have room for names."""

    expression: str
    scale: float


def labels_of(contents: Contents, lang: str) -> dict[str, Labels | None]:
    """Each layer's labels, if it has any."""
    main = next(iter(contents.layers.values()))
    main_sizes = _sizes(main)
    found: dict[str, Labels | None] = dict.fromkeys(contents.layers)
    for name, layer in contents.layers.items():
        if name in SCENERY:
            continue
        # Zones are few, but their long names need as much room as those of the areas.
        areas = main if name == ZONES else layer
        sizes = main_sizes if areas["code"].equals(main["code"]) else _sizes(areas)
        columns = name_columns(layer, lang)
        if columns and len(sizes):
            japan = contents.japan and name != ZONES
            sample = areas.iloc[:: len(areas) // _NAMES_MEASURED + 1]
            names = area_names(sample, japan, lang)["short"].dropna()
            found[name] = Labels(_expression(columns, japan and lang == "en"), _scale(names, sizes))
    return found


def _expression(columns: list[str], drops_kinds: bool) -> str:
    quoted = ", ".join(f'"{name}"' for name in columns)
    name = f"coalesce({quoted})"
    return f"regexp_replace({name}, '{JAPANESE_KINDS}', '')" if drops_kinds else name


def _scale(names: pd.Series, sizes: np.ndarray) -> float:
    """The scale at which a typical name spans a typical area, or a smaller one if the areas are few."""
    typical = _LETTER * max(names.map(letters).median() if len(names) else 0, _SHORTEST)
    scale = np.sqrt(np.median(sizes)) / typical
    if len(sizes) <= MOST_NAMED:
        scale = max(scale, np.sqrt(sizes.sum()) / _MAP_SIDE)
    return float(f"{scale:.2g}")


def _sizes(areas: gpd.GeoDataFrame) -> np.ndarray:
    """In square metres, as QGIS takes unknown units to be."""
    if not (shapely.area(areas.geometry.to_numpy()) > 0).any():
        return np.empty(0)
    if areas.crs and areas.crs.is_geographic:
        land = Land.of(areas.geometry)
        sizes = np.bincount(land.owner, land.size)
    else:
        metres = areas.crs.axis_info[0].unit_conversion_factor if areas.crs else 1
        sizes = areas.area.to_numpy() * metres**2
    return sizes[sizes > 0]


# A layer's style.


def _condition(column: str, shade: Shade) -> str:
    if shade.value:
        return f"\"{column}\" = '{shade.value}'"
    signs = {">=": shade.low, "<": shade.high}
    limits = [f'"{column}" {sign} {limit:.12g}' for sign, limit in signs.items() if np.isfinite(limit)]
    return " AND ".join(limits) or f'"{column}" IS NOT NULL'


def _rules(theme: Theme, words: Words) -> list[dict[str, str]]:
    rules = [
        {"label": shade.label, "filter": _condition(theme.column, shade), "colour": shade.colour}
        for shade in theme.shades
    ]
    missing = f'"{theme.column}" IS NULL'
    if theme.shades[0].value:
        missing += f" OR \"{theme.column}\" = 'No data'"
    rules.append({"label": words("no_data"), "filter": missing, "colour": NO_DATA_COLOUR})
    for rule in rules:
        rule["edge"] = "208,208,208,130" if is_dark(rule["colour"]) else "70,70,70,150"
    if theme.hatched:
        on_dark = " OR ".join(f"({rule['filter']})" for rule in rules if is_dark(rule["colour"])) or "false"
        ink = f"if({on_dark}, '255,255,255,200', '40,40,40,200')"
        rules.append({"label": words("unreliable"), "filter": 'NOT "reliable"', "colour": "", "ink": ink})
    return rules


def _map_tip(contents: Contents, layer: str, theme: Theme, words: Words) -> str:
    """What QGIS shows under the pointer. A zone adds its pooled TFRs with their intervals."""

    def shown(column: str) -> str:
        value = f'"{column}"' if theme.shades[0].value else f'round("{column}", 3)'
        return f"[% coalesce({value}, '–') %]"

    # The tip is HTML, and names are the user's.
    name = """[% replace(coalesce("name", "code"), array('&', '<', '>'), array('&amp;', '&lt;', '&gt;')) %]"""
    lines = [f"<b>{name}</b>", f"{words.heading(theme.title)}: {shown(theme.column)}"]
    if theme.has_interval:
        lines.append(f"{words('interval')}: {shown(f'{theme.column}_lo')} – {shown(f'{theme.column}_hi')}")
    for column in contents.mapped(layer) if layer == ZONES else []:
        if f"{column}_lo" in contents.layers[layer]:
            tfr, low, high = (f'[% round("{column}{end}", 2) %]' for end in ("", "_lo", "_hi"))
            lines.append(f"{contents.label(layer, column, words)}: {tfr} ({low} – {high})")
    return "<br>".join(lines)


def _aliases(contents: Contents, layer: str, words: Words) -> dict[str, str]:
    frame = contents.layers[layer]
    return {name: contents.label(layer, name, words) for name in frame.columns.drop(frame.geometry.name)}


def _style(contents: Contents, layer: str, theme: Theme | None, words: Words) -> dict[str, Any]:
    return {
        "rules": _rules(theme, words) if theme else [],
        "tip": _map_tip(contents, layer, theme, words) if theme else "",
        "fill": NO_DATA_COLOUR if layer == NORTHERN else "",
        "border": border_width(len(contents.layers[layer])) * _MILLIMETRES_PER_POINT,
    }


def layer_style(contents: Contents, layer: str, labels: Labels | None, words: Words) -> str:
    """The QML of a layer's default map."""
    mapped = contents.mapped(layer)
    theme = contents.theme(layer, mapped[0], words) if mapped else None
    style = _style(contents, layer, theme, words)
    style["aliases"] = _aliases(contents, layer, words)
    # Dragged in on its own, a layer shows nothing but these labels.
    lead = f"{theme.caption}: " if theme and theme.caption else ""
    style["rules"] = [rule | {"label": words.heading(lead + rule["label"])} for rule in style["rules"]]
    return render("style.qml", style=style, labels=labels)


# The project, with its page for print.


def _map_item(frame: Frame, corner: np.ndarray, size: np.ndarray) -> dict[str, Any]:
    """A frame on a sheet with this top left corner and size. QGIS measures down from the top."""
    left, bottom, width, height = frame.place
    bar = frame.scale_bar
    return {
        "frame": frame,
        "corner": (corner + size * [left, 1 - bottom - height]).tolist(),
        "size": (size * [width, height]).tolist(),
        "bar_corner": bar and (corner + size * [bar.left, 1 - bar.bottom]).tolist(),
    }


def _page(framing: Framing) -> dict[str, Any]:
    height = min(_MAP_WIDTH * framing.aspect, _MAP_HEIGHT)
    size = np.array([height / framing.aspect, height])
    corner = np.array([_MARGIN + (_MAP_WIDTH - size[0]) / 2, _MAP_TOP])
    return {
        "maps": [_map_item(frame, corner, size) for frame in framing.frames],
        "legend": (_MARGIN, _MAP_TOP + height + 3),
        "label_points": round(7 * size[0] / _MAP_WIDTH, 1),
    }


def _everything(areas: gpd.GeoDataFrame) -> dict[str, Any]:
    """A hidden map of all the areas. Before QGIS 3.32 a legend follows one map, and would miss the insets."""
    west, south, east, north = areas.total_bounds.tolist()
    size = [10, 10 * (north - south) / (east - west)]
    return {"crs": areas.crs, "bounds": (west, south, east, north), "size": size}


def project_archive(
    contents: Contents, file_name: str, labels: Mapping[str, Labels | None], words: Words
) -> bytes:
    """A .qgz whose layers point at the GeoPackage by a relative path."""
    areas = next(iter(contents.layers.values()))
    islands = contents.layers.get(NORTHERN)
    land = with_islands(areas, islands)
    framing = frame_map(land, contents.japan, words.lang)
    crs, view = opening_view(areas, framing, islands)
    aliases = {layer: _aliases(contents, layer, words) for layer in contents.layers}

    def entry(layer: str, theme: Theme | None) -> dict[str, Any]:
        name = words.find("layers", layer)
        if theme:
            name = words.heading(theme.title, contents.period(layer, theme.column))
        elif layer == NORTHERN:
            name = words("without_data", name)
        return {
            "id": f"geofert_{layer}_{theme.column if theme else 'outline'}",
            "name": name,
            "source": f"./{file_name}|layername={layer}",
            "crs": contents.layers[layer].crs,
            "style": _style(contents, layer, theme, words) | {"aliases": aliases[layer]},
            "labels": labels[layer],
        }

    groups = {}
    for layer in contents.layers:
        if layer not in SCENERY:
            entries = [entry(layer, theme) for theme in contents.themes(layer, words)]
            groups[words.find("layers", layer)] = entries or [entry(layer, None)]
    credits = [line for text in contents.credits(words) for line in textwrap.wrap(text, 140)]
    text = render(
        "project.qgs",
        title=words.heading(words("title")),
        maps_group=words("maps"),
        groups=groups,
        scenery=[entry(layer, None) for layer in SCENERY if layer in contents.layers],
        crs=crs,
        view=view,
        page=_page(framing),
        everything=_everything(land),
        note=words("estimates"),
        credits=credits,
    )
    return zipped({"geofert.qgs": text})
