"""The report's tables, as text."""

import pandas as pd

from geofert.export.atlas.figures import decimals, figure_name
from geofert.export.contents import ZONES, Contents
from geofert.export.words import Words
from geofert.table.columns import numbers

_COLUMNS_SHOWN = 4


def _texts(values: pd.Series, pattern: str) -> pd.Series:
    return (
        values.astype(object).map(pattern.format, na_action="ignore").where(values.notna(), "–").astype(str)
    )


def _figures(frame: pd.DataFrame, column: str, has_interval: bool) -> pd.Series:
    """A column with its interval, rounded as on the map."""
    digits = decimals(numbers(frame, column).rename(column))

    def rounded(name: str) -> pd.Series:
        values = numbers(frame, name).round(digits) + 0  # adding zero turns -0.0 into 0.0
        return _texts(values, f"{{:,.{digits}f}}").str.replace("-", "−")

    if not has_interval:
        return rounded(column)
    low, high = rounded(f"{column}_lo"), rounded(f"{column}_hi")
    dash = " – " if low.str.startswith("−").any() else "–"
    return rounded(column) + (" (" + low + dash + high + ")").where(low != "–", "")


def area_table(contents: Contents, words: Words) -> dict[str, object]:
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
        has_interval = {f"{name}_lo", f"{name}_hi"} <= set(frame)
        columns[figure_name(contents, layer, name, words)] = _figures(frame, name, has_interval)
    for column in contents.mapped(layer)[:_COLUMNS_SHOWN]:
        theme = contents.theme(layer, column, words)
        if theme.shades[0].value:
            columns[theme.title] = _categories(frame[theme.column], words)
        else:
            columns[theme.title] = _figures(frame, theme.column, theme.has_interval)
    clusters = contents.known("clusters").reindex(frame.index)
    if "level" in clusters and layer != "clusters":
        columns[contents.theme("clusters", "level", words).caption] = _categories(clusters["level"], words)
    if "zone" in clusters and ZONES in contents.layers:
        codes = dict(zip(contents.layers[ZONES]["name"], contents.layers[ZONES].index, strict=True))
        columns[words.column("zone")] = _texts(clusters["zone"].map(codes), "{}")
    return {"headings": list(columns), "labels": labels, "rows": pd.DataFrame(columns).to_numpy().tolist()}


def _categories(values: pd.Series, words: Words) -> pd.Series:
    return _texts(values, "{}").map(lambda value: words.find("categories", value))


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
        columns[figure_name(contents, ZONES, name, words)] = _figures(zones, name, has_interval=False)
    for theme in contents.themes(ZONES, words):
        if theme.has_interval:
            columns[theme.title] = _figures(zones, theme.column, has_interval=True)
    return pd.DataFrame(columns)


def statistics_table(contents: Contents) -> pd.DataFrame:
    statistics = contents.statistics()
    figures = {name: _texts(statistics[name], "{:.5g}") for name in statistics.select_dtypes("number")}
    return statistics.assign(**figures)
