"""QGIS labels, styles and the stored project, written without QGIS.

This works out the values. The XML is in ``templates``: ``style.qml``, ``project.qgs`` and ``parts.xml``.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geofert.export.answers import Answers
from geofert.export.cartography.framing import frame_map, opening_view
from geofert.export.cartography.land import Land
from geofert.export.cartography.naming import JAPANESE_KINDS, MOST_NAMED, area_names, letters, name_columns
from geofert.export.cartography.scenery import with_islands
from geofert.export.cartography.themes import CATEGORIES, NO_DATA_COLOUR, Shade, Theme, border_width, is_dark
from geofert.export.contents import GROUPS, NORTHERN, SCENERY, ZONES, Contents
from geofert.export.files import zipped
from geofert.export.geopackage.fields import RATES, VERDICTS, Fields
from geofert.export.geopackage.page import MILLIMETRES_PER_POINT, page, place_name
from geofert.export.geopackage.wrapping import wrapped
from geofert.export.templating import render
from geofert.export.words import Words

# Metres on the screen or page: a narrow letter, and the side of the smallest map that names its few areas.
_LETTER, _MAP_SIDE = 0.0014, 0.02
_SHORTEST = 6  # letters for which a name is given room
_NAMES_MEASURED = 400  # enough to find the typical length
# Narrow letters that fit in the panel of layers as QGIS first opens it: of a bold name, and of a class.
_NAME_LETTERS, _LABEL_LETTERS = 23, 24
_INDENT = 3  # the letters that a further group takes
_ANSWERING = (RATES, GROUPS, "change", "forecast", "projection")  # the other layers are details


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
    return [rule | {"label": wrapped(rule["label"], _LABEL_LETTERS)} for rule in rules]


def _theme(fields: Fields, column: str) -> Theme:
    """The headline and the verdicts are in the words of the table."""
    contents, words = fields.contents, fields.words
    if column not in VERDICTS:
        theme = contents.theme(fields.layer, column, words)
        is_headline = (fields.layer, column) == (RATES, contents.headline)
        title = words("qgis_tfr") if is_headline else fields.short_name(column)
        return replace(theme, title=title or theme.title)
    if column == "change_verdict":
        title = words("qgis_change")
        colours = {shade.value: shade.colour for shade in contents.theme(RATES, column, words).shades}
    else:
        title = words("qgis_verdict", fields.aliases[column])
        colours = dict(CATEGORIES["level"].items())
    shades = [Shade(text, colours[value], value) for value, text in fields.wording(column).items()]
    return Theme(column, title, shades, hatched=False, has_interval=False)


def _style(fields: Fields, theme: Theme | None, caption: str = "") -> dict[str, Any]:
    return {
        "caption": wrapped(caption, _LABEL_LETTERS),
        "rules": _rules(theme, fields.words) if theme else [],
        "tip": fields.tip(theme) if theme else "",
        "fill": NO_DATA_COLOUR if fields.layer == NORTHERN else "",
        "border": border_width(len(fields.contents.layers[fields.layer])) * MILLIMETRES_PER_POINT,
        "table": fields.table,
    }


def layer_style(contents: Contents, layer: str, labels: Labels | None, words: Words) -> str:
    """The QML of a layer's default map."""
    fields = Fields(contents, layer, words)
    theme = next((_theme(fields, column) for column in contents.mapped(layer)), None)
    # Dragged in on its own, a layer has its table's name. So what must be said heads its legend.
    is_captioned = theme and (theme.caption or words.simulated)
    caption = words.heading(theme.caption or theme.title) if theme and is_captioned else ""
    return render("style.qml", style=_style(fields, theme, caption), labels=labels)


# The project.


def _everything(areas: gpd.GeoDataFrame) -> dict[str, Any]:
    """A hidden map of all the areas. Before QGIS 3.32 a legend follows one map, and would miss the insets."""
    west, south, east, north = areas.total_bounds.tolist()
    size = [10, 10 * (north - south) / (east - west)]
    return {"crs": areas.crs, "bounds": (west, south, east, north), "size": size}


def _in_view(fields: Fields) -> list[str | None]:
    """The maps of a layer that answer a town's questions, its default first. None is its bare outlines."""
    contents, layer = fields.contents, fields.layer
    if layer not in (contents.leading_layer, *_ANSWERING):
        return []
    mapped = contents.mapped(layer)
    answers = [name for name in fields.leading if name in (contents.headline, *VERDICTS) and layer == RATES]
    return list(dict.fromkeys([*mapped[:1], *answers])) or [None]


def _map_name(fields: Fields, theme: Theme | None) -> str:
    layer, words = fields.layer, fields.words
    if theme is None:
        name = words.find("layers", layer)
        return words("without_data", name) if layer == NORTHERN else name
    period = fields.contents.period(layer, theme.column)
    if theme.column == "change_verdict":
        period = f"{fields.answers.table['year'].min():.0f}–{period}"
    return words.heading(theme.title, period)


def project_archive(
    contents: Contents, file_name: str, labels: Mapping[str, Labels | None], words: Words
) -> bytes:
    """A .qgz whose layers point at the GeoPackage by a relative path. It opens on the leading layer."""
    areas = next(iter(contents.layers.values()))
    islands = contents.layers.get(NORTHERN)
    land = with_islands(areas, islands)
    framing = frame_map(land, contents.japan, words.lang)
    crs, view = opening_view(areas, framing, islands)

    def entry(fields: Fields, column: str | None, width: int = _NAME_LETTERS) -> dict[str, Any]:
        theme = _theme(fields, column) if column else None
        return {
            # QGIS crashes on opening its next project if one layer's id is the beginning of another's.
            "id": f"geofert_{fields.layer}_{column or 'outline'}__",
            "name": wrapped(_map_name(fields, theme), width),
            "source": f"./{file_name}|layername={fields.layer}",
            "crs": contents.layers[fields.layer].crs,
            "style": _style(fields, theme),
            "labels": labels[fields.layer],
        }

    maps, groups = [], {}
    for layer in dict.fromkeys([contents.leading_layer, *contents.layers]):
        if layer not in SCENERY:
            fields = Fields(contents, layer, words)
            in_view = _in_view(fields)
            maps += [entry(fields, column) for column in in_view]
            columns: list[str | None] = [*contents.mapped(layer)]
            details = [column for column in columns or [None] if column not in in_view]
            if details:
                title = wrapped(words("qgis_details", words.find("layers", layer)), _NAME_LETTERS)
                groups[title] = [entry(fields, column, _NAME_LETTERS - _INDENT) for column in details]
    answers = Answers([contents], words)
    has_tfr = answers.headline or "tfr" in contents.known(GROUPS)
    notes = [words("estimates"), *([answers.meaning()] if has_tfr else [])]
    credits = contents.credits(words)
    text = render(
        "project.qgs",
        title=words.heading(words("title")),
        maps_group=words("maps"),
        maps=maps,
        groups=groups,
        scenery=[
            entry(Fields(contents, layer, words), None) for layer in SCENERY if layer in contents.layers
        ],
        crs=crs,
        view=view,
        page=page(framing, words.heading(place_name(areas, answers) or words("title")), notes, credits),
        everything=_everything(land),
        credits=credits,
    )
    return zipped({"geofert.qgs": text})
