"""The main results in plain words."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from geofert.export.contents import Contents
from geofert.export.words import Words


def findings(contents: Contents, words: Words) -> Iterator[str]:
    """A sentence for each analysis that was made."""
    areas = contents.layers.get("fertility", pd.DataFrame())
    for column in ("tfr_smoothed", "tfr_indirect", "tfr_direct", "tfr"):
        if column in areas and len(tfr := areas[column].dropna()):
            yield words(
                "found_range",
                name=words.column(column),
                low=tfr.min(),
                high=tfr.max(),
                median=tfr.median(),
                count=len(tfr),
            )
    if "clipped" in areas and areas["clipped"].count():
        yield words("found_clipped", count=int((areas["clipped"] == 1).sum()))
    if "reliable" in areas and (count := int((areas["reliable"] == 0).sum())):
        yield words("found_unreliable", count=count)
    if size := contents.statistic("poisson_gamma", "unreliable_below"):
        yield words("found_size", size=float(f"{size:.2g}"))
    tests = contents.statistics().query("model == 'moran'")
    is_scaled = tests["term"] == "rate_score"
    for test in tests[~(is_scaled.any() & (tests["term"] == "tfr_indirect"))].itertuples():
        kind = "no_pattern" if test.p_value > 0.05 else "pattern" if test.estimate > 0 else "contrast"
        yield words(f"found_{kind}", value=test.estimate, name=words.column(test.term))
    if "clusters" in contents.layers:
        sizes = contents.layers["clusters"]["cluster"].value_counts()
        yield words("found_clusters", high=sizes.get("High-High", 0), low=sizes.get("Low-Low", 0))
    if (beta := contents.statistic("ols", "married")) is not None:
        yield words(
            "found_marriage",
            percent=100 * (1.1**beta - 1),
            share=max(contents.statistic("ols", "adjusted_r2") or 0, 0),
        )
    if contents.statistic("decomposition", "credible") == 0:
        yield words("found_doubt")
    if "projection" in contents.layers:
        totals = contents.layers["projection"][["population", "base_population"]].sum()
        yield words(
            "found_projection",
            year=contents.year("projection"),
            share=totals["population"] / totals["base_population"],
        )
