"""The atlas's figures: every indicator and count, by year and area, with its class and interval.

Classes are assigned here, before values are rounded, so that the browser's colours are those of QGIS.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geofert.export.cartography.themes import Theme
from geofert.export.contents import ZONES, Contents
from geofert.export.words import Words
from geofert.table.columns import numbers

_COUNTS = ("population", "births", "children_0_4", "children_0_14", "women_20_39")
# Counts of a base year, and the column that says which year that is.
_BASES = {"base_population": "population_change_since", "base_births": "births_change_since"}
_WHOLE_NUMBERS = (*_COUNTS, *_BASES, "area_count")
_STAND_IN = "children aged 0"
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
    if "tfr" in str(values.name):
        return 2
    sizes = np.abs(values.to_numpy(float, na_value=np.nan))
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    magnitude = np.floor(np.log10(np.percentile(sizes, 90))) if len(sizes) else 0
    return int(np.clip(2 - magnitude, 0, _MOST_DECIMALS))


def has_stand_in(rows: pd.DataFrame) -> bool:
    """Whether any of the births are really children aged 0, as the column ``source_of_births`` then says."""
    return any(str(source).startswith(_STAND_IN) for source in set(rows.get("source_of_births", [])))


def figure_name(contents: Contents, layer: str, column: str, words: Words) -> str:
    """A column's name, which for births says if they are not those of one year."""
    if column != "births":
        return contents.label(layer, column, words)
    if layer == "projection":
        return words("atlas_short_births" if contents.ends_between_steps else "atlas_period_births")
    rows = contents.layers.get("fertility" if layer == ZONES else layer, pd.DataFrame())
    return words("atlas_stand_in") if has_stand_in(rows) else words.column(column)


def zone_of_areas(contents: Contents, codes: pd.Index) -> np.ndarray:
    """Each area's row in the layer of zones, or -1."""
    clusters = contents.known("clusters")
    if ZONES not in contents.layers or "zone" not in clusters:
        return np.full(len(codes), -1)
    rows = {name: row for row, name in enumerate(contents.layers[ZONES]["name"])}
    return clusters["zone"].map(rows).reindex(codes).fillna(-1).to_numpy(int)


def _panel(contents: Contents, layer: str, codes: pd.Index) -> _Panel:
    rows = pd.DataFrame(contents.layers[layer])
    latest = contents.year(layer)
    if layer == ZONES:
        return _Panel(layer, rows, [latest], zone_of_areas(contents, codes)[None])
    if layer not in contents.series or latest is None:
        return _Panel(layer, rows, [latest], rows.index.get_indexer(codes)[None])
    # The latest year comes from the layer, which is what a user of QGIS sees and edits.
    series = pd.DataFrame(contents.series[layer])
    rows = pd.concat([series[numbers(series, "year") < latest], rows])
    year_of_row, years = pd.factorize(numbers(rows, "year").fillna(latest), sort=True)
    cells = np.full((len(years), len(codes)), -1)
    cells[year_of_row, codes.get_indexer(rows.index)] = np.arange(len(rows))
    return _Panel(layer, rows, [int(year) for year in years], cells)


def _scaled(panel: _Panel, column: str, digits: int) -> list[list[int | None]]:
    """Values as whole numbers of their last decimal place, which are shorter to write."""
    values = panel.spread(numbers(panel.rows, column).to_numpy(), np.nan)
    whole = np.rint(np.nan_to_num(values) * 10**digits).astype(np.int64).astype(object)
    whole[np.isnan(values)] = None
    return whole.tolist()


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
    by_year: dict[str, list[Any]] = {"years": panel.years, "names": names, "periods": periods}
    name = names[-1] if len(set(names)) == 1 else words.column(column)
    figure: _Json = {"id": f"{layer}.{column}", "layer": layer, "name": name}
    if not (theme and theme.shades[0].value):
        digits = figure["decimals"] = decimals(numbers(contents.layers[layer], column).rename(column))
        by_year["values"] = _scaled(panel, column, digits)
        if theme.has_interval if theme else {f"{column}_lo", f"{column}_hi"} <= set(rows):
            by_year["lower"] = _scaled(panel, f"{column}_lo", digits)
            by_year["upper"] = _scaled(panel, f"{column}_hi", digits)
    if theme:
        figure["shades"] = [(shade.label, shade.colour) for shade in theme.shades]
        by_year["classes"] = panel.spread(_classes(rows[column], theme), _NO_CLASS).tolist()
    if theme and theme.hatched:
        is_unreliable = panel.spread((rows["reliable"] == 0).to_numpy(bool, na_value=False), False)
        by_year["unreliable"] = [np.flatnonzero(year).tolist() for year in is_unreliable]
    # A change, for one, has no value in the first year.
    has_values = panel.spread(rows[column].notna().to_numpy(), False).any(axis=1)
    kept = np.flatnonzero(has_values) if has_values.any() else [-1]
    if column in _BASES:  # the same in every year
        kept = kept[-1:]
    return figure | {key: [years[place] for place in kept] for key, years in by_year.items()}


def figures_of(contents: Contents, codes: pd.Index, words: Words) -> list[_Json]:
    """Each layer's indicators, the default one first, and then its counts."""
    figures = []
    for layer in contents.layers:
        panel = _panel(contents, layer, codes)
        themes: dict[str, Theme | None] = {theme.column: theme for theme in contents.themes(layer, words)}
        for name in contents.known(layer).filter(_WHOLE_NUMBERS).select_dtypes("number"):
            if panel.rows[name].notna().any():
                themes.setdefault(name, None)
        figures += [_figure(contents, panel, column, theme, words) for column, theme in themes.items()]
    return figures
