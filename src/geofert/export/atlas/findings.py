"""The main results in plain words, and the tables of areas, zones and statistics as text."""

from collections.abc import Iterator

import pandas as pd

from geofert.export.atlas.figures import decimals, figure_name
from geofert.export.contents import ZONES, Contents
from geofert.export.words import Words
from geofert.table.columns import numbers

_SIGNIFICANCE_LEVEL = 0.05
_COLUMNS_SHOWN = 4


def findings(contents: Contents, words: Words) -> Iterator[str]:
    """A sentence for each analysis that was made."""
    headline, *others = list(_of_ranges(contents, words)) or [[]]
    yield from headline
    yield from _of_levels(contents, words)
    yield from _of_zones(contents, words)
    for sentences in others:
        yield from sentences
    yield from _of_precision(contents, words)
    yield from _of_patterns(contents, words)
    yield from _of_marriage(contents, words)
    yield from _of_future(contents, words)


def _of_future(contents: Contents, words: Words) -> Iterator[str]:
    forecast = contents.known("forecast")
    if {"births", "base_births", "births_change_since"} <= set(forecast):
        births = forecast["births"].sum()
        years = {"year": contents.year("forecast"), "base": int(forecast["births_change_since"].min())}
        yield words("found_forecast", births=births, share=births / forecast["base_births"].sum(), **years)
    projected = contents.known("projection")
    if {"population", "base_population"} <= set(projected):
        share = projected["population"].sum() / projected["base_population"].sum()
        yield words("found_projection", year=contents.year("projection"), share=share)


def _of_ranges(contents: Contents, words: Words) -> Iterator[list[str]]:
    areas = contents.known("fertility")
    for column in ("tfr_comparable", "tfr_smoothed", "tfr_indirect", "tfr_direct", "tfr"):
        if column in areas and areas[column].count():
            tfr = areas[column]
            spread = {"low": tfr.min(), "high": tfr.max(), "median": tfr.median()}
            name = contents.label("fertility", column, words)
            caution = [words("found_basis")] if column == "tfr_comparable" else []
            yield [words("found_range", name=name, count=tfr.count(), **spread), *caution]


def _of_levels(contents: Contents, words: Words) -> Iterator[str]:
    if "level" not in contents.known("clusters") or contents.layers["clusters"]["level"].isna().all():
        return
    sizes = contents.layers["clusters"]["level"].value_counts()
    counted = {name.lower(): sizes.get(name, 0) for name in ("Above", "Below", "Unclear")}
    yield words("found_levels", name=contents.theme("clusters", "level", words).caption, **counted)
    if contents.judges_as_counted:
        yield words("found_levels_basis")


def _of_zones(contents: Contents, words: Words) -> Iterator[str]:
    zones = contents.known(ZONES)
    if "tfr_pooled" not in zones:
        return
    for code, zone in zones.drop_duplicates("level").iterrows():
        column = "tfr_pooled_comparable" if zone.get("tfr_pooled_comparable", 0) > 0 else "tfr_pooled"
        tfr = "{:.2f} ({:.2f}–{:.2f})".format(*zone[[column, f"{column}_lo", f"{column}_hi"]])
        measure = contents.label(ZONES, column, words)
        name = contents.zone_names(words)[code]
        yield words(f"found_zone_{zone['level']}", name=name, measure=measure, tfr=tfr)


def _of_precision(contents: Contents, words: Words) -> Iterator[str]:
    areas = contents.known("fertility")
    if "clipped" in areas and areas["clipped"].count():
        yield words("found_clipped", count=int((areas["clipped"] == 1).sum()))
    if "reliable" in areas and (areas["reliable"] == 0).any():
        yield words("found_unreliable", count=int((areas["reliable"] == 0).sum()))
    size = contents.statistic("poisson_gamma", "unreliable_below")
    if size:
        yield words("found_size", size=float(f"{size:.2g}"))


def _of_patterns(contents: Contents, words: Words) -> Iterator[str]:
    tests = contents.statistics().query("model == 'moran'")
    if (tests["term"] == "rate_score").any():
        tests = tests[tests["term"] != "tfr_indirect"]
    for test in tests.itertuples():
        kind = "pattern" if test.estimate > 0 else "contrast"
        if test.p_value > _SIGNIFICANCE_LEVEL:
            kind = "no_pattern"
        name = contents.label("fertility", test.term, words)
        yield words(f"found_{kind}", value=test.estimate, name=_dated(contents, name, words))
    for test in contents.statistics().query("model in ('geary', 'moran_bivariate')").itertuples():
        yield words(f"found_{test.model}", name=test.term, value=test.estimate, p=test.p_value)
    clusters = contents.known("clusters")
    if "cluster" in clusters:
        sizes = clusters["cluster"].value_counts()
        name = _dated(contents, words.column("local_i"), words)
        yield words("found_clusters", name=name, high=sizes.get("High-High", 0), low=sizes.get("Low-Low", 0))
    if "cluster_tier" in clusters:
        sizes = clusters["cluster_tier"].value_counts()
        high, low = (sizes.get(f"{name} (unadjusted)", 0) for name in ("High-High", "Low-Low"))
        yield words("found_tier", high=high, low=low)


def _dated(contents: Contents, name: str, words: Words) -> str:
    """A test's name with its years, which may be others than those of the other results."""
    period = contents.period("clusters", "cluster") if "clusters" in contents.layers else None
    return words("in_year", name, period) if period else name


def _of_marriage(contents: Contents, words: Words) -> Iterator[str]:
    beta = contents.statistic("ols", "married")
    if beta is not None:
        explained = max(contents.statistic("ols", "adjusted_r2") or 0, 0)
        # β is an elasticity, so 10% more married women go with a TFR that is 1.1^β times as high.
        yield words("found_marriage", percent=100 * (1.1**beta - 1), share=explained)
    if contents.statistic("decomposition", "credible") == 0:
        yield words("found_doubt")


def _texts(values: pd.Series, pattern: str) -> pd.Series:
    texts = values.astype(object).map(pattern.format, na_action="ignore")
    return texts.where(values.notna(), "–").astype(str)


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
    """The first layer's headings and rows, and how many of the columns are ``labels``."""
    layer = next(iter(contents.layers))
    frame = contents.layers[layer]
    columns = {words.column("code"): pd.Series(frame.index, frame.index).astype(str)}
    for name in frame.filter(["name", "name_en", "prefecture"]):
        columns[words.column(name)] = _texts(frame[name], "{}")
    labels = len(columns)
    for name in frame.filter(["population", "births"]):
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
