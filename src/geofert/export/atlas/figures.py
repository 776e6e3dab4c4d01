"""The atlas's figures: every indicator and count, by year and area, with its class and interval.

Classes are assigned here, before values are rounded, so that the browser's colours are those of QGIS.
"""

import re
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geofert.export.answers import Answers, has_stand_in
from geofert.export.atlas.places import Places
from geofert.export.cartography.themes import CATEGORIES, Shade, Theme
from geofert.export.contents import GROUPS, ZONES, Contents
from geofert.export.words import Words
from geofert.table.columns import numbers, years_of
from geofert.table.results import probability_text

_COUNTS = ("population", "births", "children_0_4", "children_0_14", "women_20_39")
# Counts of a base year, and the column that says which year that is.
_BASES = {"base_population": "population_change_since", "base_births": "births_change_since"}
_WHOLE_NUMBERS = (*_COUNTS, *_BASES, "area_count")
_PLAIN_LAYERS = ("fertility", GROUPS, "change", "forecast", "projection")
_PROBABILITY = re.compile("prob_.*|.*_probability|[pq]_(value|unusual)")
_NO_CLASS = -1
_MOST_DECIMALS = 8
_Json = dict[str, Any]


class _Panel(NamedTuple):
    """A layer's rows in all years. ``cells`` has the row for each year and area, or -1."""

    layer: str
    rows: pd.DataFrame
    years: list[int | None]
    cells: np.ndarray

    def spread(self, values: np.ndarray, missing: float) -> np.ndarray:
        return np.append(values, missing)[self.cells]


def decimals(values: pd.Series) -> int:
    """No decimals for a count, two for a TFR, and otherwise three significant digits of a large value."""
    if values.name in _WHOLE_NUMBERS:
        return 0
    if _PROBABILITY.fullmatch(str(values.name)):
        return 3
    if "tfr" in str(values.name) or values.name == "change":
        return 2
    sizes = np.abs(values.to_numpy(float, na_value=np.nan))
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    magnitude = np.floor(np.log10(np.percentile(sizes, 90))) if len(sizes) else 0
    return int(np.clip(2 - magnitude, 0, _MOST_DECIMALS))


def figure_name(contents: Contents, layer: str, column: str, words: Words) -> str:
    """A column's name, which for births says if they are not those of one year."""
    if column != "births":
        return contents.label(layer, column, words)
    if layer == "projection":
        return words("atlas_short_births" if contents.ends_between_steps else "atlas_period_births")
    rows = contents.layers.get("fertility" if layer == ZONES else layer, pd.DataFrame())
    return words("atlas_stand_in") if has_stand_in(rows) else words.column(column)


def zone_of_areas(contents: Contents, places: Places) -> np.ndarray:
    """Each place's row in the layer of zones, or -1."""
    zones = np.full(len(places.rows), -1)
    clusters = contents.known("clusters")
    if ZONES in contents.layers and "zone" in clusters:
        rows = {name: row for row, name in enumerate(contents.layers[ZONES]["name"])}
        zones[places.positions("clusters", clusters.index)] = (
            clusters["zone"].map(rows).astype(float).fillna(-1)
        )
    return zones


def rows_by_year(contents: Contents, layer: str) -> list[tuple[int | None, pd.DataFrame]]:
    """The latest year comes from the layer, which is what a user of QGIS sees and edits."""
    latest = contents.year(layer)
    earlier: list[tuple[int | None, pd.DataFrame]] = []
    if layer in contents.series and latest is not None:
        series = pd.DataFrame(contents.series[layer])
        years = numbers(series, "year").to_numpy()
        earlier = [(year, series[years == year]) for year in years_of(series) if year < latest]
    return [*earlier, (latest, pd.DataFrame(contents.layers[layer]))]


def _panel(contents: Contents, layer: str, places: Places) -> _Panel:
    years, parts = zip(*rows_by_year(contents, layer), strict=True)
    rows = pd.concat(parts)
    if layer == ZONES:
        return _Panel(layer, parts[-1], [years[-1]], zone_of_areas(contents, places)[None])
    cells = np.full((len(years), len(places.rows)), -1)
    year_of_row = np.repeat(np.arange(len(years)), list(map(len, parts)))
    cells[year_of_row, places.positions(layer, rows.index)] = np.arange(len(rows))
    return _Panel(layer, rows, list(years), cells)


def _scaled(panel: _Panel, column: str, digits: int) -> np.ndarray:
    """Values as whole numbers of their last decimal place, which are shorter to write."""
    values = panel.spread(numbers(panel.rows, column).to_numpy(), np.nan)
    known = np.nan_to_num(values)
    # Multiplying can tip a half the other way from the figure that the sentences print.
    is_half = np.abs(known * 10**digits % 1 - 0.5) < 1e-6
    known[is_half] = [round(value, digits) for value in known[is_half].tolist()]
    return np.where(np.isnan(values), np.nan, np.rint(known * 10**digits))


def _classes(values: pd.Series, theme: Theme) -> np.ndarray:
    classes = np.full(len(values), _NO_CLASS)
    for number, shade in enumerate(theme.shades):
        classes[shade.holds(values).to_numpy(bool, na_value=False)] = number
    return classes


def _headings(contents: Contents, panel: _Panel, column: str, words: Words) -> tuple[list[str], list[str]]:
    """A figure's name and period in each year."""
    layer = panel.layer
    names = [figure_name(contents, layer, column, words)] * len(panel.years)
    if column in _BASES:
        return names, [str(contents.journal.options.get(_BASES[column], ""))] * len(panel.years)
    periods = [str(year or "") for year in panel.years]
    spans_years = "–" in (contents.period(layer, column) or "")
    if spans_years or column == "prob_above":  # whose name has that year's reference in it
        for place, cells in enumerate(panel.cells):
            is_latest = place == len(panel.years) - 1
            rows = contents.layers[layer] if is_latest else panel.rows.iloc[cells[cells >= 0]]
            then = replace(contents, layers=contents.layers | {layer: rows})
            names[place] = figure_name(then, layer, column, words)
            periods[place] = then.period(layer, column) or ""
    return names, periods


def _figure(contents: Contents, panel: _Panel, column: str, theme: Theme | None, words: Words) -> _Json:
    layer, rows = panel.layer, panel.rows
    names, periods = _headings(contents, panel, column, words)
    by_year: dict[str, Any] = {"years": panel.years, "names": names, "periods": periods}
    name = names[-1] if len(set(names)) == 1 else words.column(column)
    figure: _Json = {"id": f"{layer}.{column}", "layer": layer, "name": name}
    if not (theme and theme.shades[0].value):
        digits = figure["decimals"] = decimals(numbers(contents.layers[layer], column).rename(column))
        by_year["values"] = _scaled(panel, column, digits)
        if _PROBABILITY.fullmatch(column) and column in contents.known(layer):
            figure["extremes"] = [probability_text(0), probability_text(1)]
        if theme.has_interval if theme else {f"{column}_lo", f"{column}_hi"} <= set(rows):
            by_year["lower"] = _scaled(panel, f"{column}_lo", digits)
            by_year["upper"] = _scaled(panel, f"{column}_hi", digits)
    if theme:
        figure["shades"] = [(shade.label, shade.colour) for shade in theme.shades]
        by_year["classes"] = panel.spread(_classes(rows[column], theme), _NO_CLASS)
    if theme and theme.hatched:
        is_unreliable = panel.spread((rows["reliable"] == 0).to_numpy(bool, na_value=False), False)
        by_year["unreliable"] = [np.flatnonzero(year).tolist() for year in is_unreliable]
    # A change, for one, has no value in the first year.
    has_values = panel.spread(rows[column].notna().to_numpy(), False).any(axis=1)
    kept = np.flatnonzero(has_values) if has_values.any() else [-1]
    if column in _BASES:  # the same in every year
        kept = kept[-1:]
    return figure | {
        key: years[kept] if isinstance(years, np.ndarray) else [years[place] for place in kept]
        for key, years in by_year.items()
    }


def _verdict_themes(contents: Contents, answers: Answers) -> dict[str, Theme]:
    """The maps of the stored verdicts, in the words of the answers."""
    words, rows = answers.words, contents.known("fertility")
    region = words("answer_prefecture" if answers.is_japan else "answer_region").lower()
    titles = {
        "against_nation": words("atlas_against", answers.nation_name),
        "against_region": words("answer_against_region", region=region),
        "change_verdict": words("answer_since", year=answers.table["year"].min()),
    }
    themes = {}
    for column, title in titles.items():
        if column in rows and rows[column].notna().any():
            colours = CATEGORIES["level"]
            if column == "change_verdict":
                colours = {
                    str(one.value): one.colour for one in contents.theme("fertility", column, words).shades
                }
            shades = [Shade(answers.verdict(column, value), colours[value], value) for value in colours]
            themes[column] = Theme(column, title, shades, hatched=False, has_interval=False)
    return themes


def _plain_themes(contents: Contents, layer: str, answers: Answers) -> dict[str, Theme]:
    """The few maps that answer a reader's questions, under plain names. All others are details."""
    words, mapped = answers.words, contents.mapped(layer)
    columns = mapped[:1] if layer in (*_PLAIN_LAYERS, contents.leading_layer) else []
    if layer == "fertility" and answers.headline in mapped:
        columns.append(answers.headline)
    if layer == "change" and "unusual" in mapped:
        columns.append("unusual")
    themes = {column: contents.theme(layer, column, words) for column in columns}
    estimate = {"fertility": answers.headline if answers.is_smoothed else None, GROUPS: "tfr"}.get(layer)
    if estimate in themes:
        themes[estimate] = replace(themes[estimate], title=words("answer_tfr"))
    return (
        themes | _verdict_themes(contents, answers) if layer == "fertility" and answers.headline else themes
    )


def _references(panel: _Panel, years: list[int | None]) -> dict[str, Any]:
    """The lines of the nation and of each area's region, for the headline's chart."""
    shown = [panel.years.index(year) for year in years]
    lines = {key: f"{key}_tfr" for key in ("nation", "region") if f"{key}_tfr" in panel.rows}
    return {key: _scaled(panel, column, digits=2)[shown] for key, column in lines.items()}


def figures_of(contents: Contents, places: Places, answers: Answers) -> list[_Json]:
    """Each layer's indicators, the plain ones first, and then its counts."""
    words, figures = answers.words, []
    for layer in contents.layers:
        panel = _panel(contents, layer, places)
        plain = _plain_themes(contents, layer, answers)
        themes: dict[str, Theme | None] = {**plain}
        for column in contents.mapped(layer):
            themes[column] = plain.get(column) or contents.theme(layer, column, words)
        for name in contents.known(layer).filter(_WHOLE_NUMBERS).select_dtypes("number"):
            if panel.rows[name].notna().any():
                themes.setdefault(name, None)
        for column, theme in themes.items():
            figure = _figure(contents, panel, column, theme, words)
            figure["isPlain"] = column in plain
            if column in plain and plain[column].title != contents.label(layer, column, words):
                title = plain[column].title
                figure |= {"name": title, "names": [title] * len(figure["years"])}
            if (layer, column) == ("fertility", answers.headline):
                figure |= _references(panel, figure["years"])
            figures.append(figure)
    return figures
