"""One offline HTML file: an atlas to explore, with the findings, the diagnostics and a table of areas."""

import base64
import json
import zlib
from dataclasses import replace
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd
import pyogrio

from geofert.export.atlas.charts import drawn
from geofert.export.atlas.figures import figures_of, zone_of_areas
from geofert.export.atlas.findings import area_table, findings, statistics_table, zone_table
from geofert.export.atlas.shapes import map_shapes
from geofert.export.cartography.framing import frame_map
from geofert.export.cartography.scenery import region_outlines
from geofert.export.cartography.themes import BLANK_COLOUR, NO_DATA_COLOUR
from geofert.export.contents import OUTLINES, ZONES, Contents
from geofert.export.files import replacing, require_writable
from geofert.export.plotting.diagnostics import available_plots, chart_of
from geofert.export.templating import render
from geofert.export.words import Words
from geofert.messages import journal
from geofert.readers.files.grid import damage_reported
from geofert.readers.files.locations import for_gdal

_NOT_OF_FERTILITY = ("projection", "forecast", "backtest")
_LABELS = ("name", "name_en", "prefecture", "region")
# The wordings that the script needs: those that other outputs have too, and its own, which begin "atlas_".
_SHARED_PHRASES = ("no_data", "unreliable", "in_no_zone", "in_year", "simulated")
_OWN_PHRASES = ("no_match", "more_matches", "not_drawn", "median", "by_year", "close", "no_indicator")


def stored_regions(results: Path) -> gpd.GeoDataFrame | None:
    """Read a GeoPackage's outlines of regions, which is far faster than joining the areas again."""
    with damage_reported(results), for_gdal(results) as source:
        if OUTLINES not in pyogrio.list_layers(source)[:, 0]:
            return None
        return pyogrio.read_dataframe(source, layer=OUTLINES)


def write_report(
    contents: Contents,
    path: Path,
    *,
    overwrite: bool = False,
    lang: str = "en",
    regions: gpd.GeoDataFrame | None = None,
) -> None:
    """Write the atlas.

    Parameters
    ----------
    contents : Contents
    path : Path
        The HTML file.
    overwrite : bool
    lang : {"en", "ja"}
    regions : GeoDataFrame, optional
        The regions' outlines, if they are at hand. By default they are joined from the areas.
    """
    contents = contents.without_groups()
    words = contents.words(lang)
    first = next(iter(contents.layers))
    with journal.recording(contents.journal):
        require_writable(path, overwrite, ".html", ".htm")
    subject = words.find("layers", first) if first in _NOT_OF_FERTILITY else words("title")
    page = render(
        "report.html",
        words=words,
        title=words.heading(subject, contents.year(first)),
        data=_packed(_script_data(contents, words, regions)),
        findings=list(findings(contents, words)),
        record=contents.journal,
        warnings=[words.translated(text) for text in contents.journal.warnings],
        credits=contents.credits(words),
        charts=[drawn(chart_of(contents, kind, words)) for kind in available_plots(contents)],
        zones=zone_table(contents, words),
        areas=area_table(contents, words),
        areas_title=words.heading(words("areas"), contents.year(first)),
        areas_interval=_layer(contents, first, words)["interval"],
        statistics=statistics_table(contents),
    )
    with replacing(path) as draft:
        draft.write_text(page, encoding="utf-8")


def _every_area(contents: Contents) -> gpd.GeoDataFrame:
    """Names and shapes. A later layer, or an earlier year, may have areas that the first layer lacks."""
    layers = [rows for name, rows in contents.layers.items() if name != ZONES]
    crs = layers[0].crs
    parts = []
    seen = pd.Index([])
    for rows in [*layers, *contents.series.values()]:
        is_new = (seen.get_indexer(rows.index) < 0) & ~rows.index.duplicated(keep="last")
        if is_new.any():
            parts.append(_names_and_shapes(rows[is_new], crs))
            seen = seen.append(parts[-1].index)
    return pd.concat(parts)


def _names_and_shapes(rows: gpd.GeoDataFrame, crs: Any) -> gpd.GeoDataFrame:
    shapes = rows.geometry.to_crs(crs) if crs and rows.crs else rows.geometry
    return gpd.GeoDataFrame(pd.DataFrame(rows).filter(_LABELS), geometry=shapes.to_numpy(), crs=crs)


def _texts(rows: pd.DataFrame, column: str) -> list[str]:
    return ["" if pd.isna(value) else str(value) for value in rows.get(column, [None] * len(rows))]


def _layer(contents: Contents, layer: str, words: Words) -> dict[str, str]:
    """Its name, and that of its intervals: a projection's level need not be that of the estimates."""
    alone = replace(contents, layers={layer: contents.layers[layer]})
    return {"name": words.find("layers", layer), "interval": alone.words(words.lang)("interval")}


def _script_data(contents: Contents, words: Words, regions: gpd.GeoDataFrame | None) -> dict[str, Any]:
    """Lists by area have the areas with figures first. In shapes and names, those without data follow."""
    areas = _every_area(contents)
    codes = areas.index
    regions = region_outlines(areas) if regions is None else regions
    without_data = contents.northern_territories()
    if without_data is not None and len(without_data):
        areas = pd.concat([areas, _names_and_shapes(without_data, areas.crs)], ignore_index=True)
    zones = contents.layers.get(ZONES)
    phrases = [*_SHARED_PHRASES, *(f"atlas_{key}" for key in _OWN_PHRASES)]
    return {
        "lang": words.lang,
        "isSimulated": words.simulated,
        "words": {key: words.find("phrases", key) for key in phrases},
        "colours": {"noData": NO_DATA_COLOUR, "blank": BLANK_COLOUR},
        "codes": list(map(str, codes)),
        "names": _texts(areas, "name"),
        "englishNames": _texts(areas, "name_en"),
        "prefectures": _texts(areas, "prefecture"),
        "zoneOfArea": zone_of_areas(contents, codes).tolist(),
        "zoneCodes": [] if zones is None else list(map(str, zones.index)),
        "zoneNames": [] if zones is None else list(map(str, contents.zone_names(words))),
        "layers": {layer: _layer(contents, layer, words) for layer in contents.layers},
        "figures": figures_of(contents, codes, words),
        "map": map_shapes(areas, zones, regions, frame_map(areas, contents.japan, words.lang)),
    }


def _packed(data: dict[str, Any]) -> str:
    """Compressed JSON in base64: a third of the size, and no name in it can be taken for markup."""
    text = json.dumps(data, separators=(",", ":"), allow_nan=False)
    return base64.b64encode(zlib.compress(text.encode(), level=4)).decode()
