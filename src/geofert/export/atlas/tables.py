"""The tables of areas, zones and statistics, as text."""

from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geofert.export.answers import Answers, names_of
from geofert.export.atlas.figures import decimals, figure_name, rows_by_year
from geofert.export.atlas.places import Places, region_names
from geofert.export.contents import GROUPS, ZONES, Contents
from geofert.export.words import Words
from geofert.table.columns import numbers, years_of
from geofert.table.results import probability_text

# The layers that answer a reader's questions. Each has a table, and so has the one that a file is about.
_WITH_TABLES = ("fertility", GROUPS, "change", "forecast", "projection")
_OWN_COLUMNS = {"change": ["tfr_before", "tfr_after", "change", "unusual"]}
_INDICATORS_SHOWN = 3


class Pool(dict[Hashable, int]):
    """Numbers each distinct column, so that the page holds it once however many years share it."""

    def __call__(self, cells: Hashable) -> int:
        return self.setdefault(cells, len(self))


class Column(NamedTuple):
    name: str
    heading: str
    is_number: bool
    cells: tuple[str, ...]


class Table(NamedTuple):
    """A layer in one year. ``places`` has each row's place, and ``unreliable`` the rows to be marked."""

    year: int | None
    title: str
    places: tuple[int, ...]
    columns: list[Column]
    unreliable: list[int]

    def packed(self, pool: Pool) -> dict[str, Any]:
        columns = [
            {"name": name, "heading": heading, "isNumber": is_number, "cells": pool(cells)}
            for name, heading, is_number, cells in self.columns
        ]
        return self._asdict() | {"places": pool(self.places), "columns": columns}


def _texts(values: pd.Series, pattern: str = "{}") -> pd.Series:
    return pd.Series(["" if pd.isna(one) else pattern.format(one) for one in values], values.index, object)


def _rounded(values: pd.Series, digits: int) -> pd.Series:
    return _texts(values, f"{{:z,.{digits}f}}").str.replace("-", "−")


def _text_column(name: str, heading: str, values: Any) -> Column:
    return Column(name, heading, False, tuple(_texts(pd.Series(values))))


def _short_tables(answers: Answers, layer: str, places: Places) -> Iterator[Table]:
    words = answers.words
    years: list[int | None] = [*years_of(answers.table)]
    for year in years or [None]:
        short = answers.short(year)
        values = dict(zip(short.attrs["names"], (column for _, column in short.items()), strict=True))
        columns = [
            Column(name, str(cells.name), True, tuple(_rounded(cells, 0 if name == "births" else 2)))
            if pd.api.types.is_float_dtype(cells) and name != "code"
            else _text_column(name, str(cells.name), cells)
            for name, cells in values.items()
            if layer != GROUPS or name not in ("code", "region_name")  # both only repeat a group's name
        ]
        yield Table(
            year,
            words.heading(words("atlas_groups" if layer == GROUPS else "atlas_areas"), year),
            tuple(places.positions(layer, pd.Index(values["code"])).tolist()),
            columns,
            np.flatnonzero(values["caution"] != "").tolist() if "caution" in values else [],
        )


def _layer_tables(contents: Contents, layer: str, places: Places, answers: Answers) -> Iterator[Table]:
    """The counts and the first indicators. The first that has limits gets a column for each of them."""
    words, latest = answers.words, contents.known(layer)
    names = _OWN_COLUMNS.get(layer) or ["population", "births", *contents.mapped(layer)[:_INDICATORS_SHOWN]]
    names = [name for name in dict.fromkeys(names) if name in contents.layers[layer]]
    leading = ["change"] if layer == "change" else names
    ranged = next((name for name in leading if {f"{name}_lo", f"{name}_hi"} <= set(latest)), None)
    for year, rows in rows_by_year(contents, layer):
        columns = [_text_column("name", words.column("name"), names_of(rows, words.lang))]
        if layer != GROUPS:
            columns.insert(0, _text_column("code", words.column("code"), rows.index))
        if any(regions := region_names(rows, answers)):
            heading = words("answer_prefecture" if contents.japan else "answer_region")
            columns.append(_text_column("region_name", heading, regions))
        for name in rows.filter(names):
            heading = figure_name(contents, layer, name, words)
            if not pd.api.types.is_numeric_dtype(contents.layers[layer][name]):
                columns.append(_text_column(name, heading, _categories(rows[name], words)))
                continue
            digits = decimals(numbers(contents.layers[layer], name).rename(name))
            if name == ranged:  # so that a saved table says its year, and whether it is simulated
                heading = words.heading(heading, year if name in ("population", "births") else None)
            limits = {f"{name}_lo": words("atlas_lowest"), f"{name}_hi": words("atlas_highest")}
            for part, label in ({name: heading} | (limits if name == ranged else {})).items():
                columns.append(Column(part, label, True, tuple(_rounded(numbers(rows, part), digits))))
        period = contents.period(layer, "change") if layer == "change" else year
        title = words.heading(words.find("layers", layer), period)
        yield Table(year, title, tuple(places.positions(layer, rows.index).tolist()), columns, [])


def area_tables(
    contents: Contents, places: Places, answers: Answers, of_groups: Answers | None
) -> dict[str, list[Table]]:
    """Each layer's table in each year. The first layer's serves for the layers that have none."""
    tables: dict[str, list[Table]] = {}
    for layer in contents.layers:
        is_wanted = layer in _WITH_TABLES or layer == contents.leading_layer or not tables
        reader = {"fertility": answers, GROUPS: of_groups}.get(layer)
        if reader and reader.headline:
            tables[layer] = list(_short_tables(reader, layer, places))
        elif is_wanted and layer != ZONES:
            tables[layer] = list(_layer_tables(contents, layer, places, answers))
    return tables


def _categories(values: pd.Series, words: Words) -> pd.Series:
    return _texts(values).map(lambda value: words.find("categories", value))


def _with_interval(frame: pd.DataFrame, column: str) -> pd.Series:
    digits = decimals(numbers(frame, column).rename(column))
    value, low, high = (_rounded(numbers(frame, column + end), digits) for end in ("", "_lo", "_hi"))
    return value + (" (" + low + "–" + high + ")").where(low != "", "")


def zone_table(contents: Contents, words: Words) -> pd.DataFrame:
    if ZONES not in contents.layers:
        return pd.DataFrame()
    zones = contents.layers[ZONES]
    columns = {
        words.column("code"): pd.Series(zones.index, zones.index),
        words.column("name"): contents.zone_names(words),
        words.column("level"): _categories(zones["level"], words),
    }
    for name in zones.columns.intersection(["area_count", "births"]):
        columns[figure_name(contents, ZONES, name, words)] = _rounded(numbers(zones, name), 0)
    for theme in contents.themes(ZONES, words):
        if theme.has_interval:
            columns[theme.title] = _with_interval(zones, theme.column)
    return pd.DataFrame(columns)


def statistics_table(contents: Contents) -> pd.DataFrame:
    statistics = contents.statistics()
    figures = {name: _texts(statistics[name], "{:.5g}") for name in statistics.select_dtypes("number")}
    figures["p_value"] = _texts(statistics["p_value"].map(probability_text, na_action="ignore"))
    return statistics.assign(**figures)
