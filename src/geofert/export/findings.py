"""The main results in plain words."""

from __future__ import annotations

from collections.abc import Iterator

from geofert.export.contents import Contents
from geofert.export.words import Words

_SIGNIFICANT = 0.05


def findings(contents: Contents, words: Words) -> Iterator[str]:
    """A sentence for each analysis that was made."""
    yield from _of_levels(contents, words)
    yield from _of_patterns(contents, words)
    yield from _of_marriage(contents, words)
    projected = contents.known("projection")
    if {"population", "base_population"} <= set(projected):
        share = projected["population"].sum() / projected["base_population"].sum()
        yield words("found_projection", year=contents.year("projection"), share=share)


def _of_levels(contents: Contents, words: Words) -> Iterator[str]:
    areas = contents.known("fertility")
    for column in ("tfr_comparable", "tfr_smoothed", "tfr_indirect", "tfr_direct", "tfr"):
        if column in areas and areas[column].count():
            tfr = areas[column]
            spread = {"low": tfr.min(), "high": tfr.max(), "median": tfr.median()}
            yield words(
                "found_range", name=contents.label("fertility", column, words), count=tfr.count(), **spread
            )
            if column == "tfr_comparable":
                yield words("found_basis")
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
        if test.p_value > _SIGNIFICANT:
            kind = "no_pattern"
        yield words(f"found_{kind}", value=test.estimate, name=contents.label("fertility", test.term, words))
    clusters = contents.known("clusters")
    if "cluster" in clusters:
        sizes = clusters["cluster"].value_counts()
        yield words("found_clusters", high=sizes.get("High-High", 0), low=sizes.get("Low-Low", 0))


def _of_marriage(contents: Contents, words: Words) -> Iterator[str]:
    beta = contents.statistic("ols", "married")
    if beta is not None:
        explained = max(contents.statistic("ols", "adjusted_r2") or 0, 0)
        yield words("found_marriage", percent=100 * (1.1**beta - 1), share=explained)
    if contents.statistic("decomposition", "credible") == 0:
        yield words("found_doubt")
