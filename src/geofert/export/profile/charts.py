"""The charts of a profile, each within its box."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from geofert.export.plotting.figures import BLUE, GREY, INK, ORANGE
from geofert.export.profile.area import Area, Benchmark, Estimate, capitalised, estimates, floats_of
from geofert.export.profile.paper import MUTED, Box, Paper, line_height
from geofert.export.profile.sentences import projected_births

_SIZE = 7
_COUNT = "{:,.0f}"
_LEAST_TFR_SPAN = 0.6  # a narrower axis would make chance look like a trend
_YEAR_WIDTH = 10  # mm
_OWN: dict[str, Any] = {"color": BLUE, "linewidth": 1.6}
_REGION: dict[str, Any] = {"color": ORANGE, "linewidth": 1.1, "linestyle": (0, (4, 1.5))}
_WHOLE: dict[str, Any] = {"color": INK, "linewidth": 1.1, "linestyle": (0, (1, 1.2))}


def _axes(paper: Paper, box: Box, limits: tuple[float, float], pattern: str) -> Axes:
    """Axes with room inside the box for their tick labels."""
    most_ticks = 6 if box.height > 50 else 5
    locator = MaxNLocator(most_ticks, steps=[1, 2, 5, 10], integer=pattern == _COUNT)
    ticks = np.asarray(locator.tick_values(*limits))
    ticks = ticks[(ticks >= limits[0]) & (ticks <= limits[1])]
    labels = [pattern.format(tick).replace("-", "−") for tick in ticks + 0.0]
    room = max(paper.width(label, _SIZE) for label in labels) + 2
    axes = paper.axes(box.trimmed(left=room, top=1.5, right=3, bottom=5))
    axes.set_yticks(ticks, labels)
    axes.set_ylim(limits)
    axes.tick_params(labelsize=_SIZE, length=2, pad=2, color=GREY, labelcolor=MUTED)
    axes.spines[:].set(color=GREY, linewidth=0.5)
    axes.grid(axis="y", color="#e6e6e6", linewidth=0.5)
    axes.set_axisbelow(True)
    return axes


def _mark_years(axes: Axes, years: Sequence[int], box: Box) -> None:
    """Label the last year, and as many before it as fit."""
    years = sorted(set(years))
    margin = max(0.6, 0.06 * (years[-1] - years[0]))
    axes.set_xlim(years[0] - margin, years[-1] + margin)
    least_gap = _YEAR_WIDTH * (years[-1] - years[0] + 2 * margin) / (box.width - 15)
    ticks = [years[-1]]
    for year in reversed(years):
        if ticks[-1] - year >= least_gap:
            ticks.append(year)
    axes.set_xticks(ticks, [str(year) if year else "" for year in ticks])


def _years(series: Sequence[Estimate]) -> list[int]:
    return [one.year or 0 for one in series]


def _draw_series(axes: Axes, series: Sequence[Estimate]) -> None:
    values, lows, highs = np.array([one.with_limits for one in series]).T
    if len(series) > 1:
        axes.fill_between(_years(series), lows, highs, color=BLUE, alpha=0.16, linewidth=0)
    else:
        axes.vlines(_years(series), lows, highs, color=BLUE, alpha=0.25, linewidth=9)
    axes.plot(_years(series), values, marker="o", markersize=3, **_OWN)


def _extremes(*series: Sequence[Estimate]) -> tuple[float, float]:
    figures = [figure for one in series for estimate in one for figure in estimate.with_limits]
    return float(np.nanmin(figures)), float(np.nanmax(figures))


def tfr_chart(paper: Paper, box: Box, area: Area, benchmarks: Sequence[Benchmark]) -> None:
    """The area's TFR with its interval, year by year, over those of its benchmarks."""
    words = area.words
    keys = [(capitalised(one.name), _REGION if one.kind == "region" else _WHOLE) for one in benchmarks]
    looks = [look for _, look in keys]
    if area.series:
        has_band = any(one.has_interval for one in area.series)
        keys.insert(0, (words("profile_with_band", area.name) if has_band else area.name, _OWN))
    legend = [(paper.wrapped(name, _SIZE, box.width - 9, most=2), look) for name, look in keys]
    legend_height = sum(len(lines) for lines, _ in legend) * line_height(_SIZE)

    low, high = _extremes(area.series, *(one.series for one in benchmarks))
    padding = max(0.08 * (high - low), (_LEAST_TFR_SPAN - (high - low)) / 2)
    bottom = max(low - padding, 0)
    limits = bottom, max(high + padding, bottom + _LEAST_TFR_SPAN)
    axes = _axes(paper, box.trimmed(bottom=legend_height + 1), limits, "{:.1f}")
    years = _years([*area.series, *(estimate for one in benchmarks for estimate in one.series)])
    for benchmark, look in zip(benchmarks, looks, strict=True):
        if len(benchmark.series) > 1:
            axes.plot(_years(benchmark.series), [one.value for one in benchmark.series], **look)
        else:
            axes.plot(np.add(_years(benchmark.series), [-0.45, 0.45]), [benchmark.rate.value] * 2, **look)
    if area.series:
        _draw_series(axes, area.series)
    _mark_years(axes, years, box)

    top = box.bottom - legend_height
    for lines, look in legend:
        paper.line([box.left + 1, box.left + 7], [top + line_height(_SIZE) / 2] * 2, **look)
        top = paper.write(lines, box.left + 9, top, _SIZE)


def _effect_in_per_cent(area: Area, name: str) -> Estimate:
    effect = estimates(area.rows("decomposition"), name)[0]
    value, lo, hi = (100 * (factor - 1) for factor in effect.with_limits)
    return Estimate(value, lo, hi)


def marriage_chart(paper: Paper, box: Box, area: Area) -> None:
    """The two effects of every area in the file, with this one's picked out."""
    everyone = area.everyone("decomposition")
    across, up = (100 * (floats_of(everyone, name) - 1) for name in ("marriage", "marital"))
    marriage, marital = (_effect_in_per_cent(area, name) for name in ("marriage", "marital"))
    # A few extreme areas must not squeeze the rest into a dot.
    reach_across = 1.15 * np.nanmax([10, across.abs().quantile(0.99), *np.abs(marriage.with_limits)])
    reach_up = 1.15 * np.nanmax([10, up.abs().quantile(0.99), *np.abs(marital.with_limits)])
    line = line_height(_SIZE)
    paper.write([area.words("profile_axis_marital")], box.left, box.top, _SIZE, MUTED)
    paper.write([area.words("profile_axis_marriage")], box.right, box.bottom - line, _SIZE, MUTED, ha="right")
    axes = _axes(paper, box.trimmed(top=line, bottom=line - 0.5), (-reach_up, reach_up), "{:.0f}%")
    step = 10 * max(math.floor(0.08 * reach_across), 1)
    axes.set_xticks([-step, 0, step], [f"−{step}%", "0%", f"{step}%"])
    axes.set_xlim(-reach_across, reach_across)
    axes.grid(visible=False)
    axes.axhline(0, color=GREY, linewidth=0.5)
    axes.axvline(0, color=GREY, linewidth=0.5)
    axes.plot(across, up, "o", markersize=1.4 if len(up) > 200 else 2.5, color="#bdbdbd", mew=0, zorder=1)
    axes.plot([marriage.lo, marriage.hi], [marital.value] * 2, color=BLUE, linewidth=1)
    axes.plot([marriage.value] * 2, [marital.lo, marital.hi], color=BLUE, linewidth=1)
    axes.plot(marriage.value, marital.value, "o", color=BLUE, markersize=5, mec="white", mew=0.6)


def _count_chart(paper: Paper, box: Box, counted: Sequence[Estimate], expected: Sequence[Estimate]) -> None:
    _, high = _extremes(counted, expected)
    axes = _axes(paper, box, (0, max(1.08 * high, 2)), _COUNT)
    if counted:
        axes.bar(_years(counted), [one.value for one in counted], width=0.7, color="#bdbdbd")
    if expected:
        _draw_series(axes, expected)
    _mark_years(axes, _years([*counted, *expected]), box)


def births_chart(paper: Paper, box: Box, area: Area) -> None:
    """Births as counted and as forecast or, without a forecast, those of a projection's five-year steps."""
    forecast = estimates(area.rows("forecast"), "births")
    projected = [] if forecast else projected_births(area)
    counted = [] if projected else [one for one in area.births if one.year]
    _count_chart(paper, box, counted, forecast or projected)


def children_chart(paper: Paper, box: Box, area: Area) -> None:
    """The projected children under 15."""
    _count_chart(paper, box, [], area.projected("children_0_14"))
