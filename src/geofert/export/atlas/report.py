"""One offline HTML file: an atlas to explore, with the findings, the diagnostics and a table of areas."""

from pathlib import Path

import geopandas as gpd
import pyogrio

from geofert.export.atlas.charts import drawn
from geofert.export.atlas.data import atlas_data, packed
from geofert.export.atlas.figures import layer_words
from geofert.export.atlas.findings import findings
from geofert.export.atlas.tables import area_table, statistics_table, zone_table
from geofert.export.contents import OUTLINES, Contents
from geofert.export.files import replacing, require_writable
from geofert.export.plotting.diagnostics import available_plots, chart_of
from geofert.export.templating import render
from geofert.messages import journal
from geofert.readers.files.grid import damage_reported
from geofert.readers.files.locations import for_gdal

_NOT_OF_FERTILITY = ("projection", "forecast", "backtest")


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
    words = contents.words(lang)
    first = next(iter(contents.layers))
    with journal.recording(contents.journal):
        require_writable(path, overwrite, ".html", ".htm")
    subject = words.find("layers", first) if first in _NOT_OF_FERTILITY else words("title")
    page = render(
        "report.html",
        words=words,
        title=words.heading(subject, contents.year(first)),
        data=packed(atlas_data(contents, words, regions, contents.northern_territories())),
        findings=list(findings(contents, words)),
        record=contents.journal,
        warnings=[words.warning(text) for text in contents.journal.warnings],
        credits=contents.credits(words),
        charts=[drawn(chart_of(contents, kind, words)) for kind in available_plots(contents)],
        zones=zone_table(contents, words),
        areas=area_table(contents, words),
        areas_title=words.heading(words("areas"), contents.year(first)),
        areas_interval=layer_words(contents, first, words)("interval"),
        statistics=statistics_table(contents),
    )
    with replacing(path) as draft:
        draft.write_text(page, encoding="utf-8")
