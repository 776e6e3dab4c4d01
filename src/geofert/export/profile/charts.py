"""The charts of a page, each within its box.

They are drawn straight onto the paper: matplotlib's axes and ticks would double the time of a page.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from geofert.export.plotting.figures import BLUE, GREY, INK, ORANGE
from geofert.export.profile import sentences
from geofert.export.profile.area import Area, Estimate, capitalised
from geofert.export.profile.marriage import Marriage
from geofert.export.profile.paper import CENTRE, MUTED, RIGHT, Box, Paper, line_height

Look = dict[str, Any]
Key = Sequence[tuple[str, Look]]

_SIZE, _KEY_SIZE = 7, 6.8
_COUNT = "{:,.0f}"
_LEAST_TFR_SPAN = 0.6  # a narrower axis would make chance look like a trend
_YEAR_WIDTH, _KEY_INDENT = 9, 7  # mm
_PALE_BLUE, _BAR = "#d3dfee", "#bdbdbd"
# Lines differ in their dashes too, for a page that is copied in black and white.
_OWN: Look = {"color": BLUE, "linewidth": 1.6}
_REGION: Look = {"color": ORANGE, "linewidth": 1.1, "linestyle": (0, (4, 1.5))}
_NATION: Look = {"color": INK, "linewidth": 1.1, "linestyle": (0, (1, 1.2))}
_SCENARIOS: list[Look] = [
    _REGION,
    {"color": "#1b7837", "linewidth": 1.1, "linestyle": (0, (5, 1.2, 1, 1.2))},
    _NATION,
    {"color": "#762a83", "linewidth": 0.8},
]
MOST_SCENARIOS = len(_SCENARIOS)


def _swatch(colour: str) -> Look:
    return {"color": colour, "linewidth": 5, "solid_capstyle": "butt"}


@dataclass
class _Plot:
    """A frame on the paper, and the values at its edges."""

    paper: Paper
    frame: Box
    across: tuple[float, float]
    up: tuple[float, float]

    def x(self, values: ArrayLike) -> Any:
        return np.interp(values, self.across, (self.frame.left, self.frame.right))  # type: ignore[arg-type]

    def y(self, values: ArrayLike) -> Any:
        return np.interp(values, self.up, (self.frame.bottom, self.frame.top))  # type: ignore[arg-type]

    def line(self, series: Sequence[Estimate], **look: Any) -> None:
        values, _, _, years = np.array(series).T
        self.paper.line(self.x(years), self.y(values), **look)

    def bar(self, at: float, width: float, low: float, high: float, colour: str) -> None:
        left, right, top = self.x(at - width / 2), self.x(at + width / 2), self.y(high)
        self.paper.fill(Box(left, top, right - left, self.y(low) - top), colour, zorder=1)

    def series(self, series: Sequence[Estimate]) -> None:
        """The area's own line, within the band of its interval."""
        known = [one for one in series if one.has_interval]
        if len(known) == 1:
            self.bar(known[0].year, 0.3, known[0].lo, known[0].hi, _PALE_BLUE)
        elif known:
            # A projection's band opens from its base year, which is a count and has no interval.
            is_from_count = not series[0].has_interval
            start = [series[0]._replace(lo=series[0].value, hi=series[0].value)] if is_from_count else []
            _, lows, highs, years = np.array([*start, *known]).T
            outline = np.c_[self.x(np.r_[years, years[::-1]]), self.y(np.r_[lows, highs[::-1]])]
            self.paper.paint([Path(outline)], self.frame, facecolors=_PALE_BLUE, linewidths=0)
        self.line(series, marker="o", markersize=2.6 if len(series) < 15 else 0, zorder=2.5, **_OWN)

    def mark_years(self, years: Sequence[int]) -> None:
        """Label the last year, and as many before it as fit."""
        last = np.inf
        for year in sorted(set(years), reverse=True):
            if last - self.x(year) >= _YEAR_WIDTH:
                last = self.x(year)
                self.paper.line(
                    [last, last], [self.frame.bottom, self.frame.bottom + 0.7], color=GREY, linewidth=0.5
                )
                self.paper.write([str(year)], last, self.frame.bottom + 0.6, _SIZE, MUTED, CENTRE)


def _over_years(paper: Paper, box: Box, years: Sequence[int], up: tuple[float, float], pattern: str) -> _Plot:
    """A plot with its grid, and room inside the box for its labels."""
    locator = MaxNLocator(6 if box.height > 38 else 4, steps=[1, 2, 5, 10], integer=pattern == _COUNT)
    ticks = [tick for tick in locator.tick_values(*up) if up[0] <= tick <= up[1]]
    labels = [pattern.format(tick + 0.0) for tick in ticks]
    room = max(paper.width(label, _SIZE) for label in labels) + 1
    margin = max(0.6, 0.06 * (max(years) - min(years)))
    frame = box.trimmed(left=room, top=1.8, right=2, bottom=4.5)
    plot = _Plot(paper, frame, (min(years) - margin, max(years) + margin), up)
    for tick, label in zip(ticks, labels, strict=True):
        paper.line([frame.left, frame.right], [plot.y(tick)] * 2, color="#e0e0e0", linewidth=0.5, zorder=-1)
        paper.write([label], frame.left - 1, plot.y(tick) - line_height(_SIZE) / 2, _SIZE, MUTED, RIGHT)
    paper.rule(frame.left, frame.right, frame.bottom, GREY)
    plot.mark_years(years)
    return plot


def _key_places(paper: Paper, key: Key, width: float) -> Iterator[tuple[float, int, list[str]]]:
    """Each entry's left end, first line and text. Short entries share a line."""
    left, line = 0.0, 0
    for name, _ in key:
        length = _KEY_INDENT + paper.width(name, _KEY_SIZE)
        if left and left + length > width:
            left, line = 0, line + 1
        lines = paper.wrapped(name, _KEY_SIZE, width - _KEY_INDENT, most=3)
        yield left, line, lines
        left, line = left + length + 3, line + len(lines) - 1


def key_height(paper: Paper, key: Key, width: float) -> float:
    ends = [line + len(lines) for _, line, lines in _key_places(paper, key, width)]
    return max(ends, default=0) * line_height(_KEY_SIZE)


def _above_key(paper: Paper, box: Box, key: Key) -> Box:
    """Write the key at the foot of the box, and return the rest."""
    rest = box.trimmed(bottom=key_height(paper, key, box.width))
    for (left, line, lines), (_, look) in zip(_key_places(paper, key, box.width), key, strict=True):
        x, top = box.left + left, rest.bottom + line * line_height(_KEY_SIZE)
        paper.line([x + 0.5, x + _KEY_INDENT - 1.2], [top + line_height(_KEY_SIZE) / 2] * 2, **look)
        paper.write(lines, x + _KEY_INDENT, top, _KEY_SIZE)
    return rest


def _extremes(*series: Sequence[Estimate]) -> tuple[float, float]:
    figures = [estimate[:3] for one in series for estimate in one]
    return float(np.nanmin(figures)), float(np.nanmax(figures))


def _benchmarks(area: Area) -> list[tuple[str, list[Estimate], Look]]:
    found = [
        (area.region_name, area.series("region_tfr"), _REGION),
        (capitalised(area.answers.nation_name), area.series("nation_tfr"), _NATION),
    ]
    return [one for one in found if one[1]]


def has_tfr_chart(area: Area) -> bool:
    """One rate with nothing beside it is no chart."""
    own = area.series("tfr")
    return len(own) > 1 or bool(own and own[0].year == (area.answers.year or 0) and _benchmarks(area))


def tfr_chart(paper: Paper, box: Box, area: Area) -> None:
    """The area's TFR with its interval, beside those of its region and the nation."""
    own, others = area.series("tfr"), _benchmarks(area)
    if len(own) == 1:
        return _tfr_bars(paper, box, area)
    key = [(area.name, _OWN), *((name, look) for name, _, look in others)]
    if any(one.has_interval for one in own):
        key.insert(1, (area.words("profile_range"), _swatch(_PALE_BLUE)))
    every = [own, *(series for _, series, _ in others)]
    low, high = _extremes(*every)
    padding = max(0.08 * (high - low), (_LEAST_TFR_SPAN - (high - low)) / 2)
    bottom = max(low - padding, 0)
    up = bottom, max(high + padding, bottom + _LEAST_TFR_SPAN)
    years = [one.year for series in every for one in series]
    plot = _over_years(paper, _above_key(paper, box, key), years, up, "{:.1f}")
    for _, series, look in others:
        plot.line(series, **look, **({"marker": "_", "markersize": 12} if len(series) == 1 else {}))
    return plot.series(own)


def _tfr_bars(paper: Paper, box: Box, area: Area) -> None:
    """For one year."""
    (own,) = area.series("tfr")
    bars = [(area.name, own, BLUE), *((name, series[-1], _BAR) for name, series, _ in _benchmarks(area))]
    key = [(area.words("profile_range"), {"color": INK, "linewidth": 1})] if own.has_interval else []
    box = _above_key(paper, box, key)
    names = [paper.wrapped(name, _SIZE, box.width / len(bars) - 2, most=3) for name, _, _ in bars]
    frame = box.trimmed(top=6, bottom=max(map(len, names)) * line_height(_SIZE) + 3)
    _, high = _extremes([one for _, one, _ in bars])
    plot = _Plot(paper, frame, (-0.5, len(bars) - 0.5), (0, max(high, 1)))
    for place, (lines, (_, one, colour)) in enumerate(zip(names, bars, strict=True)):
        plot.bar(place, 0.5, 0, one.value, "#7fa3d0" if colour == BLUE else colour)
        x, top = plot.x(place), plot.y(one.value) - line_height(9)
        if one.has_interval:
            paper.line([x, x], plot.y([one.lo, one.hi]), color=INK, linewidth=1, marker="_", markersize=4)
        # Beside the whisker: above it, the figure would be read as its upper end.
        paper.write(
            [f"{one.value:.2f}"], x - one.has_interval, top, 9, INK, RIGHT if one.has_interval else CENTRE
        )
        paper.write(lines, plot.x(place), frame.bottom + 1, _SIZE, INK, CENTRE)
    paper.rule(frame.left, frame.right, frame.bottom, GREY)


def marriage_key(area: Area, marriage: Marriage) -> Key:
    others = [] if marriage.others.empty else [(capitalised(marriage.others_name), _swatch(_BAR))]
    return [(area.name, _swatch(BLUE)), *others]


def marriage_chart(paper: Paper, box: Box, area: Area, marriage: Marriage) -> None:
    """The percentage of women married at each age, beside the region's."""
    box = _above_key(paper, box, marriage_key(area, marriage))
    groups = [(marriage.own, BLUE)] + ([] if marriage.others.empty else [(marriage.others, _BAR)])
    frame = box.trimmed(top=3.5, bottom=4.5)
    ages = marriage.own.index
    plot = _Plot(
        paper, frame, (-0.5, len(ages) - 0.5), (0, max(0.01, *(shares.max() for shares, _ in groups)))
    )
    width = min(0.42, 11 * len(ages) / frame.width)
    size = min(_SIZE, width * frame.width / len(ages) / paper.width("88%", 1.08))
    for place, age in enumerate(ages):
        for side, (shares, colour) in enumerate(groups):
            at = place + width * (side - (len(groups) - 1) / 2)
            plot.bar(at, width, 0, shares[age], colour)
            top = plot.y(shares[age]) - line_height(size)
            paper.write([f"{shares[age]:.0%}"], plot.x(at), top, size, INK, CENTRE)
        label = area.words("profile_ages", *age.split("_"))
        paper.write([label], plot.x(place), frame.bottom + 0.6, size, MUTED, CENTRE)
    paper.rule(frame.left, frame.right, frame.bottom, GREY)


def _count_plot(paper: Paper, box: Box, *every: Sequence[Estimate]) -> _Plot:
    _, high = _extremes(*every)
    return _over_years(
        paper, box, [one.year for series in every for one in series], (0, max(1.08 * high, 2)), _COUNT
    )


def births_chart(paper: Paper, box: Box, area: Area) -> None:
    """Births as counted and as forecast or, without a forecast, those of a projection's five-year steps."""
    if sentences.is_by_five_years(area):
        counted, expected = [], area.projected_births
    else:
        counted, expected = sentences.counted_births(area), area.forecast
    plot = _count_plot(paper, box, counted, expected)
    step = plot.frame.width / (plot.across[1] - plot.across[0])  # mm a year
    for one in counted:
        plot.bar(one.year, min(0.7, 14 / step), 0, one.value, _BAR)
        text = _COUNT.format(one.value)
        if not expected and paper.width(_COUNT.format(plot.up[1]), _SIZE) < step:
            paper.write([text], plot.x(one.year), plot.y(one.value) - line_height(_SIZE), _SIZE, INK, CENTRE)
    if expected:
        plot.series(expected)


def _looks(projected: dict[str | None, list[Estimate]]) -> list[Look]:
    of_scenarios = cycle(_SCENARIOS)
    return [_OWN if scenario is None else next(of_scenarios) for scenario in projected]


def projection_key(area: Area, name: str) -> Key:
    """A baseline alone needs none."""
    projected = area.projected(name)
    if list(projected) == [None]:
        return []
    names = [sentences.scenario_key(area, scenario, series[-1]) for scenario, series in projected.items()]
    return list(zip(names, _looks(projected), strict=True))


def projection_chart(paper: Paper, box: Box, area: Area, name: str) -> None:
    """A projected count: the baseline with its interval, and a line for each scenario."""
    projected = area.projected(name)
    plot = _count_plot(paper, _above_key(paper, box, projection_key(area, name)), *projected.values())
    for (scenario, series), look in zip(projected.items(), _looks(projected), strict=True):
        if scenario is None:
            plot.series(series)
        else:
            plot.line(series, **look)
