"""The results of each analysis in a sentence, for the page's details."""

from collections.abc import Iterator

from geofert.export.contents import ZONES, Contents
from geofert.export.words import Words
from geofert.table.results import probability_text

_SIGNIFICANCE_LEVEL = 0.05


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
            spread = {"low": tfr.min(), "high": tfr.max()}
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
        yield words(
            f"found_{test.model}", name=test.term, value=test.estimate, p=probability_text(test.p_value)
        )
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
