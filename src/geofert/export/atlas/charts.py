"""The diagnostic plots as SVG: where each mark goes. templates/atlas_chart.html writes the elements."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from geofert.export.plotting.diagnostics import Axis, Boxes, Chart

_WIDTH, _HEIGHT = 460, 300
_LEFT, _RIGHT, _TOP, _BOTTOM = 52, 444, 8, 256
_MOST_TICKS = 7
_WHISKER = 1.5  # interquartile ranges, as in matplotlib


class _Scale(NamedTuple):
    """From values between ``low`` and ``high``, which are logarithms on a log axis, to the picture."""

    axis: Axis
    low: float
    high: float
    start: float
    end: float

    def __call__(self, values: Any) -> np.ndarray:
        share = (_linear(values, self.axis) - self.low) / (self.high - self.low)
        return self.start + share * (self.end - self.start)

    def ticks(self) -> list[tuple[float, str]]:
        if self.axis.names:
            return [(round(float(self(place)), 1), name) for place, name in enumerate(self.axis.names)]
        if not self.axis.is_log:
            values = _round_values(self.low, self.high)
        elif self.high - self.low > 2:
            values = 10 ** np.arange(np.ceil(self.low), self.high)
        else:
            values = _round_values(10**self.low, 10**self.high)
            if self.high - self.low > 0.7:  # even steps would crowd at the upper end
                values = np.outer(10 ** np.arange(np.floor(self.low), self.high), [1, 2, 5]).ravel()
                values = values[(values >= 10**self.low) & (values <= 10**self.high)]
        return [(round(float(self(value)), 1), f"{value:,.10g}".replace("-", "−")) for value in values]


def _linear(values: Any, axis: Axis) -> np.ndarray:
    values = np.asarray(values, float)
    return np.log10(np.where(values > 0, values, np.nan)) if axis.is_log else values


def _round_values(low: float, high: float) -> np.ndarray:
    least_step = (high - low) / _MOST_TICKS
    unit = 10 ** np.floor(np.log10(least_step))
    step = next(unit * factor for factor in (1, 2, 5, 10, 20) if unit * factor >= least_step)
    return step * np.arange(int(np.ceil(low / step)), int(np.floor(high / step)) + 1)


def _scale(axis: Axis, samples: Sequence[Any], start: float, end: float) -> _Scale:
    if axis.names:
        return _Scale(axis, -0.5, len(axis.names) - 0.5, start, end)
    if axis.limits:
        return _Scale(axis, *axis.limits, start, end)
    values = np.concatenate([_linear(sample, axis) for sample in samples])
    values = values[np.isfinite(values)]
    low, high = (values.min(), values.max()) if len(values) else (0, 1)
    margin = 0.5 if np.isclose(low, high) else 0.04 * (high - low)
    return _Scale(axis, low - margin, high + margin, start, end)


def _points(x: np.ndarray, y: np.ndarray) -> list[str]:
    points = np.column_stack([x, y])
    return [f"{across:.1f} {down:.1f}" for across, down in points[np.isfinite(points).all(axis=1)].tolist()]


def _dots(x: np.ndarray, y: np.ndarray) -> str:
    """Strokes of no length, whose round ends are the dots."""
    return "".join(f"M{point}h0" for point in dict.fromkeys(_points(x, y)))


def _box_paths(boxes: Boxes, x: _Scale, y: _Scale) -> dict[str, str]:
    outlines, strokes, outliers = "", "", ""
    for sample, position in zip(boxes.samples, boxes.positions, strict=True):
        if not len(sample):
            continue
        quartiles = np.percentile(sample, [25, 50, 75])
        reach = _WHISKER * (quartiles[2] - quartiles[0])
        is_near = (sample >= quartiles[0] - reach) & (sample <= quartiles[2] + reach)
        lower, median, upper = y(quartiles).round(1)
        lowest, highest = y([sample[is_near].min(), sample[is_near].max()]).round(1)
        left, middle, right = x(position + boxes.width * np.array([-0.5, 0, 0.5])).round(1)
        outlines += f"M{left} {lower}H{right}V{upper}H{left}z"
        strokes += f"M{left} {median}H{right}M{middle} {lower}V{lowest}M{middle} {upper}V{highest}"
        outliers += _dots(np.full((~is_near).sum(), middle), y(sample[~is_near]))
    return {"box": outlines, "whisker": strokes, "dots": outliers}


def drawn(chart: Chart) -> dict[str, Any]:
    """A chart's paths, ticks and legend."""
    marks = [*chart.dots, *chart.lines]
    samples = [sample for boxes in chart.boxes for sample in boxes.samples]
    levels = [rule.at for rule in chart.rules if not rule.is_upright]
    x = _scale(chart.x, [one.x for one in marks], _LEFT, _RIGHT)
    y = _scale(chart.y, [*(one.y for one in marks), *samples, levels], _BOTTOM, _TOP)

    paths = [("dots", dots.colour, _dots(x(dots.x), y(dots.y))) for dots in chart.dots]
    for rule in chart.rules:
        across, upright = f"M{_LEFT} {y(rule.at):.1f}H{_RIGHT}", f"M{x(rule.at):.1f} {_TOP}V{_BOTTOM}"
        paths.append(("rule", rule.colour, upright if rule.is_upright else across))
    for boxes in chart.boxes:
        paths += [(kind, boxes.colour, path) for kind, path in _box_paths(boxes, x, y).items()]
    for line in chart.lines:
        points = _points(x(line.x), y(line.y))
        paths.append(("dashed" if line.is_dashed else "line", line.colour, "M" + "L".join(points)))

    keys: dict[str, Any] = {"dot": chart.dots, "box": chart.boxes, "line": [*chart.lines, *chart.rules]}
    legend = [(kind, one.colour, one.label) for kind, shown in keys.items() for one in shown if one.label]
    return {
        "title": chart.title,
        "size": (_WIDTH, _HEIGHT),
        "edges": (_LEFT, _RIGHT, _TOP, _BOTTOM),
        "x": {"label": chart.x.label, "ticks": x.ticks()},
        "y": {"label": chart.y.label, "ticks": y.ticks()},
        "paths": [path for path in paths if path[-1]],
        "legend": legend,
    }
