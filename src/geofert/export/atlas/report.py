"""One offline HTML file: a map on which each area has its answers, a table of areas, and the details."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio

from geofert.export.answers import Answers, names_of
from geofert.export.atlas.cards import cards_of, group_answers
from geofert.export.atlas.charts import drawn
from geofert.export.atlas.figures import figures_of, zone_of_areas
from geofert.export.atlas.findings import findings
from geofert.export.atlas.packing import packed
from geofert.export.atlas.places import Places, labels_of, names_and_shapes
from geofert.export.atlas.shapes import map_shapes
from geofert.export.atlas.tables import Pool, area_tables, statistics_table, zone_table
from geofert.export.cartography.framing import frame_map
from geofert.export.cartography.scenery import region_outlines
from geofert.export.cartography.themes import BLANK_COLOUR, NO_DATA_COLOUR
from geofert.export.contents import OUTLINES, ZONES, Contents
from geofert.export.files import replacing, require_writable
from geofert.export.plotting.diagnostics import available_plots, chart_of
from geofert.export.templating import render
from geofert.export.words import Words, vocabulary
from geofert.messages import journal
from geofert.readers.files.grid import damage_reported
from geofert.readers.files.locations import for_gdal

_NOT_OF_FERTILITY = ("change", "projection", "forecast", "backtest")
# The script gets these wordings, which other outputs have too, and its own, which begin "atlas_".
_SHARED_PHRASES = ("no_data", "unreliable", "in_no_zone", "in_year", "simulated")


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
    with journal.recording(contents.journal):
        require_writable(path, overwrite, ".html", ".htm")
    words = contents.words(lang)
    places = Places.of(contents)
    answers = Answers([contents], words)
    of_groups = group_answers(contents, answers)
    tables = area_tables(contents, places, answers, of_groups)
    pool = Pool()
    data = {
        **_wording(contents, answers),
        **labels_of(places, answers),
        **_map_data(contents, places, regions, words),
        "figures": figures_of(contents, places, answers),
        "cards": cards_of(places, answers, of_groups),
        "tables": {layer: [table.packed(pool) for table in years] for layer, years in tables.items()},
        "pool": list(pool),
    }
    leading = contents.leading_layer
    subject = words.find("layers", leading) if leading in _NOT_OF_FERTILITY else words("title")
    period = contents.period(leading, "change") if leading == "change" else contents.year(leading)
    page = render(
        "report.html",
        words=words,
        title=words.heading(subject, period),
        meaning=answers.meaning() if answers.headline or (of_groups and of_groups.headline) else "",
        packed=packed(data),
        findings=list(findings(contents, words)),
        notes=[words.translated(text) for text in contents.journal.notes],
        warnings=[words.translated(text) for text in contents.journal.warnings],
        credits=contents.credits(words),
        charts=[drawn(chart_of(contents, kind, words)) for kind in available_plots(contents)],
        zones=zone_table(contents, words),
        areas=tables.get(leading, next(iter(tables.values())))[-1],
        statistics=statistics_table(contents),
    )
    with replacing(path) as draft:
        draft.write_text(page, encoding="utf-8")


def _layer(contents: Contents, layer: str, words: Words) -> dict[str, str]:
    """Its name, and that of its intervals: a projection's level need not be that of the estimates."""
    alone = replace(contents, layers={layer: contents.layers[layer]})
    return {"name": words.find("layers", layer), "interval": alone.words(words.lang)("interval")}


def _wording(contents: Contents, answers: Answers) -> dict[str, Any]:
    words = answers.words
    phrases = [*_SHARED_PHRASES, *(key for key in vocabulary()["phrases"] if key.startswith("atlas_"))]
    return {
        "lang": words.lang,
        "isSimulated": words.simulated,
        "words": {key: words.find("phrases", key) for key in phrases},
        "layers": {layer: _layer(contents, layer, words) for layer in contents.layers},
        "leadingLayer": contents.leading_layer,
        "headline": answers.headline and f"fertility.{answers.headline}",
        "nationName": answers.nation_name,
    }


def _map_data(
    contents: Contents, places: Places, regions: gpd.GeoDataFrame | None, words: Words
) -> dict[str, Any]:
    """In the shapes, land without data follows the places."""
    shapes = places.rows.reset_index(drop=True)
    without_data = contents.northern_territories()
    if without_data is not None and len(without_data):
        shapes = pd.concat([shapes, names_and_shapes(without_data, shapes.crs)], ignore_index=True)
    regions = region_outlines(places.areas) if regions is None else regions
    is_framed = np.ones(len(shapes), bool)
    if places.first_group and np.allclose(places.rows.total_bounds, places.areas.total_bounds):
        is_framed[places.first_group : len(places.rows)] = False
    elif places.first_group:  # the groups of a selection stay whole, and their outlines surround its areas
        regions = places.groups
    framing = frame_map(shapes[is_framed], contents.japan, words.lang)
    zones = contents.layers.get(ZONES)
    return {
        "colours": {"noData": NO_DATA_COLOUR, "blank": BLANK_COLOUR},
        "landNames": names_of(shapes.iloc[len(places.rows) :], words.lang).tolist(),
        "zoneOfArea": zone_of_areas(contents, places).tolist(),
        "zoneCodes": [] if zones is None else list(map(str, zones.index)),
        "zoneNames": [] if zones is None else list(map(str, contents.zone_names(words))),
        "map": map_shapes(shapes, zones, regions, framing),
    }
