"""What the papers' plots show, apart from how they are drawn.

Each kind in :data:`PLOTS` describes the results as a :class:`Chart`, which ``plots.py`` draws for print,
and the atlas for the browser.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import gammaincinv

from geofert.export.cartography.themes import CATEGORIES
from geofert.export.contents import Contents
from geofert.export.files import either
from geofert.export.words import Words
from geofert.messages import InputError, listing
from geofert.smoothing.observed import is_set_aside
from geofert.table.columns import SMALL_POPULATION
from geofert.table.results import TAILS

_INK, _BLUE, _TEAL, _ORANGE, _GREY = "#333333", "#225ea8", "#41b6c4", "#d95f02", "#969696"
# Each fertility measure's colour, and the paler one that it has after smoothing.
_MEASURE_COLOURS = {_GREY: "#d9d9d9", _ORANGE: "#fdbe85", _TEAL: "#b3e2e7", _BLUE: "#9ebbe0"}
# The key of each estimate's name among the words, and its colour.
_ESTIMATES = {
    "tfr_indirect": ("raw", _GREY),
    "tfr_clipped": ("clipped", _ORANGE),
    "tfr_smoothed": ("smoothed", _BLUE),
}


class Axis(NamedTuple):
    """``names`` stand at 0, 1, 2 and so on. Without ``limits`` the axis fits the data."""

    label: str = ""
    is_log: bool = False
    limits: tuple[float, float] | None = None
    names: tuple[str, ...] = ()


class Marks(NamedTuple):
    """Dots, or the points of a line."""

    x: Any
    y: Any
    colour: str
    label: str | None = None
    is_dashed: bool = False


class Rule(NamedTuple):
    """A line across the whole plot."""

    at: float
    colour: str = _GREY
    label: str | None = None
    is_upright: bool = False


class Boxes(NamedTuple):
    """A box plot of each sample, at its position."""

    samples: list[np.ndarray]
    positions: np.ndarray
    width: float
    colour: str
    label: str


@dataclass(frozen=True)
class Chart:
    x: Axis
    y: Axis
    dots: list[Marks] = field(default_factory=list)
    lines: list[Marks] = field(default_factory=list)
    rules: list[Rule] = field(default_factory=list)
    boxes: list[Boxes] = field(default_factory=list)
    title: str = ""


def _by_size(frame: pd.DataFrame, words: Words) -> dict[str, pd.DataFrame]:
    if "population" not in frame:
        return {words("every_value"): frame}
    is_small = frame["population"] < SMALL_POPULATION
    classes = {"large": frame[~is_small], "small": frame[is_small]}
    return {words(size, SMALL_POPULATION): rows for size, rows in classes.items() if len(rows)}


def _boxes(groups: dict[str, dict[str, pd.Series]], colours: list[str]) -> list[Boxes]:
    """A cluster of box plots for each group, with one colour for each series."""
    names = list(dict.fromkeys(name for series in groups.values() for name in series))
    width = 0.8 / len(names)
    empty = pd.Series(dtype=float)
    boxes = []
    for place, (name, colour) in enumerate(zip(names, colours, strict=False)):
        samples = [series.get(name, empty).dropna().to_numpy(float) for series in groups.values()]
        positions = np.arange(len(groups)) + (place - (len(names) - 1) / 2) * width
        boxes.append(Boxes(samples, positions, 0.8 * width, colour, name))
    return boxes


def _against(x: pd.Series, frame: pd.DataFrame, words: Words) -> list[Marks]:
    """The raw and the smoothed TFR, as dots over ``x``."""
    shown = {column: _ESTIMATES[column] for column in ("tfr_indirect", "tfr_smoothed") if column in frame}
    return [Marks(x, frame[column], colour, words(key)) for column, (key, colour) in shown.items()]


def _distribution(frame: pd.DataFrame, contents: Contents, words: Words) -> Chart:
    """Box plots of each estimate, among large areas and among small ones."""
    shown = {column: look for column, look in _ESTIMATES.items() if column in frame}
    groups = {
        size: {words(key): rows[column] for column, (key, _) in shown.items()}
        for size, rows in _by_size(frame, words).items()
    }
    boxes = _boxes(groups, [colour for _, colour in shown.values()])
    return Chart(Axis(names=tuple(groups)), Axis(words.column("tfr")), boxes=boxes)


def _reference(frame: pd.DataFrame, contents: Contents, words: Words) -> Chart:
    """The estimates against the column ``tfr``, or else against the truth of a simulation."""
    name = "tfr" if "tfr" in frame else "true_tfr"
    reference = frame[name]
    dots = _against(reference, frame, words)
    dots = [marks._replace(label=f"{marks.label} (r = {reference.corr(marks.y):.2f})") for marks in dots]
    ends = reference.agg(["min", "max"])
    x = Axis(words("reference") if name == "tfr" else words.column(name))
    return Chart(x, Axis(words.column("tfr")), dots, [Marks(ends, ends, _INK, words("equal"))])


def _funnel(frame: pd.DataFrame, contents: Contents, words: Words) -> Chart:
    """The TFR against the population, between the limits within which Poisson chance would keep it.

    An area's raw TFR is B / E, its births over its exposure. With the pooled TFR t = ΣB / ΣE, the limits at
    an exposure E are the quantiles of Gamma(t E + 1/2), divided by E: a smooth stand-in for those of
    Poisson(t E) / E. A population P has the E of the least-squares line log E = a + b log P.
    """
    frame = frame[frame["tfr_indirect"].notna() & (frame["population"] > 0)]
    kept = frame[~is_set_aside(frame)]
    pooled = kept["births"].sum() / kept["exposure"].sum()
    sizes = np.geomspace(frame["population"].min(), frame["population"].max(), 100)
    # Small places are older, so births per head are read off the areas of about each size.
    design = np.vander(np.log(frame["population"].to_numpy(float)), 2)
    line = np.linalg.lstsq(design, np.log(frame["exposure"]))[0]
    exposure = np.exp(np.polyval(line, np.log(sizes)))
    lower, upper = (gammaincinv(pooled * exposure + 0.5, tail) / exposure for tail in TAILS)
    return Chart(
        Axis(words.column("population"), is_log=True),
        Axis(words.column("tfr"), limits=(-0.05, 1.1 * frame["tfr_indirect"].max() or 1)),
        _against(frame["population"], frame, words),
        [Marks(sizes, lower, _ORANGE, words("chance")), Marks(sizes, upper, _ORANGE)],
        [Rule(pooled, _INK, words("all_areas"))],
    )


def _moran(frame: pd.DataFrame, contents: Contents, words: Words) -> Chart:
    """The Moran scatterplot: the neighbours' mean against each area's standardised value."""
    frame = frame.dropna(subset="z_lag")
    dots = []
    for cluster, colour in reversed((CATEGORIES["cluster"] | {"Not significant": "#bdbdbd"}).items()):
        rows = frame[frame["cluster"] == cluster]
        if len(rows):
            dots.append(Marks(rows["z_value"], rows["z_lag"], colour, words.find("categories", cluster)))
    tested = frame["tested"].iloc[0]
    design = np.vander(frame["z_value"].to_numpy(float), 2)
    slope, intercept = np.linalg.lstsq(design, frame["z_lag"].to_numpy(float))[0]
    # The slope is Moran's I only if these are all the areas that were tested.
    is_moran = np.isclose(slope, contents.statistic("moran", tested) or np.nan)
    ends = frame["z_value"].agg(["min", "max"])
    label = words("moran_i" if is_moran else "slope_ols", slope)
    return Chart(
        Axis(f"{words.column('z_value')}: {contents.label('fertility', tested, words)}"),
        Axis(words.column("z_lag")),
        dots,
        [Marks(ends, intercept + slope * ends, _INK, label)],
        [Rule(0), Rule(0, is_upright=True)],
    )


def _decomposition(frame: pd.DataFrame, contents: Contents, words: Words) -> Chart:
    """The TFR against the proportion married M, with the fitted TFR = baseline (M / national M)^β."""
    statistic = partial(contents.statistic, "decomposition")
    baseline, beta_iv, national = statistic("baseline"), statistic("beta_iv"), statistic("national_married")
    beta = statistic("beta_plain") or statistic("beta")
    married = national * frame["marriage"] ** (1 / beta)  # as it was fitted, after clipping
    ends = married.agg(["min", "max"]).to_numpy()
    lines = [Marks(ends, baseline * (ends / national) ** beta, _BLUE, words("slope_ols", beta))]
    if beta_iv is not None:
        label = words("slope_iv", beta_iv)
        label = label if statistic("credible") else words("not_credible", label)
        intercept = contents.statistic("iv", "intercept")
        level = baseline if intercept is None else np.exp(intercept)
        lines.append(Marks(ends, level * (ends / national) ** beta_iv, _ORANGE, label, is_dashed=True))
    x, y = (Axis(words.column(name), is_log=True) for name in ("proportion_married", "tfr"))
    return Chart(x, y, [Marks(married, frame["tfr"], _GREY)], lines)


def _backtest(frame: pd.DataFrame, contents: Contents, words: Words, absolute: bool = False) -> Chart:
    """Box plots of each measure's percentage errors, by base year: algebraic (ALPE) or absolute (APE)."""
    groups: dict[str, dict[str, pd.Series]] = {}
    colours: dict[str, str] = {}
    for column in frame.filter(regex="^alpe_"):
        _, measure, year = column.split("_")
        name = measure.upper()
        if name not in colours:
            colours[name] = next(one for one in _MEASURE_COLOURS if one not in colours.values())
        shown = {name: column}
        if f"smoothed_{column}" in frame:
            shown[words("after_smoothing", name)] = f"smoothed_{column}"
            colours[words("after_smoothing", name)] = _MEASURE_COLOURS[colours[name]]
        for label, errors in shown.items():
            groups.setdefault(year, {})[label] = frame[errors].abs() if absolute else frame[errors]
    groups = dict(sorted(groups.items()))
    labels = dict.fromkeys(label for series in groups.values() for label in series)
    return Chart(
        Axis(words("base_year"), names=tuple(groups)),
        Axis(f"{'APE' if absolute else 'ALPE'} (%)"),
        rules=[Rule(0)],
        boxes=_boxes(groups, [colours[label] for label in labels]),
    )


class _Plot(NamedTuple):
    describe: Callable[[pd.DataFrame, Contents, Words], Chart]
    layer: str
    needs: tuple[str, ...]  # patterns of columns, with | between alternatives
    statistic: tuple[str, str] | None = None

    def is_possible(self, contents: Contents) -> bool:
        """Whether its columns have values in more than one area, and its statistic is there."""
        frame = contents.known(self.layer)
        has_values = all(frame.filter(regex=f"^({need})$").count().max() > 1 for need in self.needs)
        return has_values and (not self.statistic or contents.statistic(*self.statistic) is not None)


PLOTS = {
    "distribution": _Plot(_distribution, "fertility", ("tfr_indirect",)),
    "reference": _Plot(_reference, "fertility", ("tfr_indirect", "tfr|true_tfr")),
    "funnel": _Plot(_funnel, "fertility", ("tfr_indirect", "population", "births", "exposure")),
    "moran": _Plot(_moran, "clusters", ("z_lag", "z_value", "cluster", "tested")),
    "decomposition": _Plot(_decomposition, "decomposition", ("marriage", "tfr"), ("decomposition", "beta")),
    "alpe": _Plot(_backtest, "backtest", ("alpe_.*",)),
    "ape": _Plot(partial(_backtest, absolute=True), "backtest", ("alpe_.*",)),
}


def available_plots(contents: Contents) -> list[str]:
    return [kind for kind, plot in PLOTS.items() if plot.is_possible(contents)]


def chart_of(contents: Contents, kind: str, words: Words, title: str | None = None) -> Chart:
    """One of the :data:`PLOTS`, under its usual title or the user's."""
    plot = PLOTS[kind]
    if not plot.is_possible(contents):
        raise InputError(
            "The {kind} plot needs the {layer} results of several areas, with {columns}.",
            kind=kind,
            layer=plot.layer,
            columns=listing(either(need.split("|")) for need in plot.needs),
        )
    period = contents.period(plot.layer, "cluster") if kind == "moran" else contents.year(plot.layer)
    heading = words.heading(title) if title else words.heading(words(f"plot_{kind}"), period)
    return replace(plot.describe(contents.known(plot.layer), contents, words), title=heading)
