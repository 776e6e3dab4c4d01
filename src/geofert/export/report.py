"""One offline HTML file with the maps, the diagnostics and a table of areas."""

from __future__ import annotations

import base64
from pathlib import Path

import pandas as pd

from geofert import journal
from geofert.export.contents import ZONES, Contents
from geofert.export.figures import Picture
from geofert.export.files import replacing, require_writable
from geofert.export.findings import findings
from geofert.export.maps import Atlas
from geofert.export.pictures import picture
from geofert.export.plots import available_plots
from geofert.export.templating import render
from geofert.export.words import Words

_MAPS_PER_LAYER = {"fertility": 3, "clusters": 2, "decomposition": 3, "decomposition_spatial": 4}
_COLUMNS_SHOWN = 4


def _image(figure: Picture) -> dict[str, str]:
    title = figure.texts[0].get_text() if figure.texts else figure.axes[0].get_title("left")
    return {"title": title, "data": base64.b64encode(figure.png()).decode()}


def _texts(values: pd.Series, pattern: str) -> pd.Series:
    return values.astype(object).map(pattern.format).where(values.notna(), "–")


def _limits(frame: pd.DataFrame, column: str, pattern: str) -> pd.Series:
    low, high = (_texts(frame[f"{column}_{end}"], pattern) for end in ("lo", "hi"))
    return (" (" + low + "–" + high + ")").where(low != "–", "")


def _area_table(contents: Contents, words: Words) -> dict[str, object]:
    layer = next(iter(contents.layers))
    frame = contents.layers[layer]
    columns = {words.column("code"): pd.Series(frame.index, frame.index).astype(str)}
    columns |= {
        words.column(name): _texts(frame[name], "{}")
        for name in ("name", "name_en", "prefecture")
        if name in frame
    }
    labels = len(columns)
    for name in [name for name in ("population", "births") if name in frame]:
        columns[words.column(name)] = _texts(frame[name], "{:,.0f}")
        if {f"{name}_lo", f"{name}_hi"} <= set(frame):
            columns[words.column(name)] += _limits(frame, name, "{:,.0f}")
    for theme in contents.themes(layer, words)[:_COLUMNS_SHOWN]:
        digits = "{:.2f}" if "tfr" in theme.column else "{:#.3g}"
        columns[theme.title] = _texts(frame[theme.column], "{}" if theme.shades[0].value else digits)
        if theme.has_interval:
            columns[theme.title] += _limits(frame, theme.column, digits)
    clusters = contents.known("clusters").reindex(frame.index)
    if "level" in clusters and layer != "clusters":
        columns[contents.theme("clusters", "level", words).caption] = _categories(clusters["level"], words)
    if "zone" in clusters and ZONES in contents.layers:
        codes = pd.Series(contents.layers[ZONES].index, contents.layers[ZONES]["name"])
        columns[words.column("zone")] = _texts(clusters["zone"].map(codes), "{}")
    return {"headings": list(columns), "labels": labels, "rows": pd.DataFrame(columns).to_numpy().tolist()}


def _categories(values: pd.Series, words: Words) -> pd.Series:
    return _texts(values, "{}").map(lambda value: words.find("categories", value))


def _zone_table(contents: Contents, words: Words) -> pd.DataFrame:
    if ZONES not in contents.layers:
        return pd.DataFrame()
    zones = contents.layers[ZONES]
    columns = {
        words.column("code"): pd.Series(zones.index, zones.index),
        words.column("name"): contents.zone_names(words),
        words.column("level"): _categories(zones["level"], words),
    }
    for name in zones.columns.intersection(["area_count", "births"]):
        columns[words.column(name)] = _texts(zones[name], "{:,.0f}")
    for theme in contents.themes(ZONES, words):
        if theme.has_interval:
            columns[theme.title] = _texts(zones[theme.column], "{:.2f}") + _limits(
                zones, theme.column, "{:.2f}"
            )
    return pd.DataFrame(columns)


def _maps(contents: Contents, words: Words) -> dict[str, list[tuple[str, str]]]:
    """Each section's maps, by layer and column. The headline, the levels and the zones come first."""
    maps = {
        layer: [(layer, column) for column in contents.mapped(layer)[: _MAPS_PER_LAYER.get(layer, 1)]]
        for layer in contents.layers
    }
    levels = [(layer, "level") for layer in ("clusters", ZONES) if (layer, "level") in maps.get(layer, [])]
    leading = [*maps.get("fertility", [])[:1], *levels] if levels else []
    if not levels and "clusters" in maps:
        maps["clusters"] = maps["clusters"][:1]
    rest = {words.find("layers", layer): [one for one in maps[layer] if one not in leading] for layer in maps}
    return {words("overview"): leading, **rest}


def write_report(contents: Contents, path: Path, *, overwrite: bool = False, lang: str = "en") -> None:
    words = contents.words(lang)
    first = next(iter(contents.layers))
    with journal.recording(contents.journal):
        require_writable(path, overwrite, ".html", ".htm")
    atlas = Atlas(contents.layers[first], contents.japan, lang)
    sections = {}
    with journal.recording(journal.Journal()):  # so that each picture does not repeat a warning
        for heading, places in _maps(contents, words).items():
            maps = [picture(contents, name, layer=layer, lang=lang, atlas=atlas) for layer, name in places]
            sections[heading] = list(map(_image, maps))
        plots = [picture(contents, kind=kind, lang=lang) for kind in available_plots(contents)]
    sections[words("plots")] = list(map(_image, plots))
    statistics = contents.statistics()
    figures = {name: _texts(statistics[name], "{:.5g}") for name in statistics.select_dtypes("number")}
    page = render(
        "report.html",
        words=words,
        title=words.heading(words("title"), contents.year(first)),
        findings=list(findings(contents, words)),
        record=contents.journal,
        warnings=[words.warning(text) for text in contents.journal.warnings],
        credits=contents.credits(words),
        sections=sections,
        zones=_zone_table(contents, words),
        areas=_area_table(contents, words),
        statistics=statistics.assign(**figures),
    )
    with replacing(path) as draft:
        draft.write_text(page, encoding="utf-8")
