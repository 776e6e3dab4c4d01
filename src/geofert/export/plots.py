"""The plots that the papers use."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullFormatter, NullLocator, StrMethodFormatter
from scipy.special import gammaincinv

from geofert.columns import SMALL_POPULATION
from geofert.errors import InputError, listing, require_choice
from geofert.export.contents import Contents
from geofert.export.figures import BLUE, GREY, INK, ORANGE, Picture, figure_of, house_style
from geofert.export.themes import CATEGORIES
from geofert.export.words import Words
from geofert.results import TAILS

_ESTIMATES = {
    "tfr_indirect": ("raw", GREY),
    "tfr_clipped": ("clipped", ORANGE),
    "tfr_smoothed": ("smoothed", BLUE),
}


def _dots(axes: Axes, x: pd.Series, y: pd.Series, colour: str, label: str | None = None) -> None:
    axes.scatter(x, y, s=7, color=colour, alpha=0.6, linewidths=0, label=label, rasterized=len(x) > 5000)


def _sizes(frame: pd.DataFrame, words: Words) -> dict[str, pd.DataFrame]:
    if "population" not in frame:
        return {words("every_value"): frame}
    is_small = frame["population"] < SMALL_POPULATION
    classes = {
        words("large", SMALL_POPULATION): frame[~is_small],
        words("small", SMALL_POPULATION): frame[is_small],
    }
    return {name: rows for name, rows in classes.items() if len(rows)}


def _boxes(axes: Axes, groups: dict[str, dict[str, pd.Series]], colours: list[str]) -> None:
    """A cluster of box plots for each group, with one colour for each series."""
    names = list(dict.fromkeys(name for series in groups.values() for name in series))
    width = 0.8 / len(names)
    for place, (name, colour) in enumerate(zip(names, colours, strict=False)):
        axes.boxplot(
            [series[name].dropna() if name in series else [] for series in groups.values()],
            positions=np.arange(len(groups)) + (place - (len(names) - 1) / 2) * width,
            widths=0.8 * width,
            patch_artist=True,
            boxprops={"facecolor": colour, "alpha": 0.75},
            medianprops={"color": "black"},
            flierprops={"markersize": 2.5, "markeredgewidth": 0.4},
            label=name,
        )
    axes.set_xticks(range(len(groups)), list(groups))


def _distribution(axes: Axes, frame: pd.DataFrame, contents: Contents, words: Words) -> None:
    shown = {column: look for column, look in _ESTIMATES.items() if column in frame}
    groups = {
        size: {words(key): rows[column] for column, (key, _) in shown.items()}
        for size, rows in _sizes(frame, words).items()
    }
    _boxes(axes, groups, [colour for _, colour in shown.values()])
    axes.set_ylabel(words.column("tfr"))


def _reference(axes: Axes, frame: pd.DataFrame, contents: Contents, words: Words) -> None:
    reference = "tfr" if "tfr" in frame else "true_tfr"
    for column in [name for name in ("tfr_indirect", "tfr_smoothed") if name in frame]:
        key, colour = _ESTIMATES[column]
        _dots(
            axes,
            frame[reference],
            frame[column],
            colour,
            f"{words(key)} (r = {frame[reference].corr(frame[column]):.2f})",
        )
    ends = frame[reference].agg(["min", "max"])
    axes.plot(ends, ends, color=INK, linewidth=0.8, label=words("equal"))
    axes.set(
        xlabel=words("reference") if reference == "tfr" else words.column(reference),
        ylabel=words.column("tfr"),
    )


def _funnel(axes: Axes, frame: pd.DataFrame, contents: Contents, words: Words) -> None:
    frame = frame[frame["tfr_indirect"].notna() & (frame["population"] > 0)]
    for column in [name for name in ("tfr_indirect", "tfr_smoothed") if name in frame]:
        _dots(axes, frame["population"], frame[column], _ESTIMATES[column][1], words(_ESTIMATES[column][0]))
    level = frame["births"].sum() / frame["exposure"].sum()
    sizes = np.geomspace(frame["population"].min(), frame["population"].max(), 100)
    # Small places are older, so births per head are read off the areas of about each size.
    trend = np.linalg.lstsq(
        np.vander(np.log(frame["population"].to_numpy(float)), 2), np.log(frame["exposure"])
    )[0]
    exposure = np.exp(np.polyval(trend, np.log(sizes)))
    limits = gammaincinv(level * exposure[:, None] + 0.5, TAILS) / exposure[:, None]
    axes.plot(sizes, limits, color=ORANGE, linewidth=1, label=[words("chance"), "_"])
    axes.axhline(level, color=INK, linewidth=0.8, label=words("all_areas"))
    axes.set_ylim(-0.05, 1.1 * frame["tfr_indirect"].max() or 1)
    axes.set(xscale="log", xlabel=words.column("population"), ylabel=words.column("tfr"))
    axes.xaxis.set(major_formatter=StrMethodFormatter("{x:,.0f}"), minor_formatter=NullFormatter())


def _moran(axes: Axes, frame: pd.DataFrame, contents: Contents, words: Words) -> None:
    frame = frame.dropna(subset="z_lag")
    for cluster, colour in reversed((CATEGORIES["cluster"] | {"Not significant": "#bdbdbd"}).items()):
        rows = frame[frame["cluster"] == cluster]
        if len(rows):
            _dots(axes, rows["z_value"], rows["z_lag"], colour, words.find("categories", cluster))
    tested = frame["tested"].iloc[0]
    design = np.vander(frame["z_value"].to_numpy(float), 2)
    slope, intercept = np.linalg.lstsq(design, frame["z_lag"].to_numpy(float))[0]
    # The slope is Moran's I only if these are all the areas that were tested.
    is_moran = np.isclose(slope, contents.statistic("moran", tested) or np.nan)
    ends = frame["z_value"].agg(["min", "max"])
    label = words("moran_i" if is_moran else "slope_ols", slope)
    axes.plot(ends, intercept + slope * ends, color=INK, linewidth=1, label=label)
    for line in (axes.axhline, axes.axvline):
        line(0, color=GREY, linewidth=0.5)
    axes.set(
        xlabel=f"{words.column('z_value')}: {contents.label('fertility', tested, words)}",
        ylabel=words.column("z_lag"),
    )


def _decomposition(axes: Axes, frame: pd.DataFrame, contents: Contents, words: Words) -> None:
    baseline, beta, beta_iv, national = (
        contents.statistic("decomposition", term)
        for term in ("baseline", "beta", "beta_iv", "national_married")
    )
    beta = contents.statistic("decomposition", "beta_plain") or beta
    married = national * frame["marriage"] ** (1 / beta)  # as it was fitted, after clipping
    _dots(axes, married, frame["tfr"], GREY)
    ends = married.agg(["min", "max"]).to_numpy()
    axes.plot(ends, baseline * (ends / national) ** beta, color=BLUE, label=words("slope_ols", beta))
    if beta_iv is not None:
        label = words("slope_iv", beta_iv)
        label = label if contents.statistic("decomposition", "credible") else words("not_credible", label)
        intercept = contents.statistic("iv", "intercept")
        level = baseline if intercept is None else np.exp(intercept)
        axes.plot(ends, level * (ends / national) ** beta_iv, color=ORANGE, linestyle="--", label=label)
    axes.set(
        xscale="log", yscale="log", xlabel=words.column("proportion_married"), ylabel=words.column("tfr")
    )
    for axis in (axes.xaxis, axes.yaxis):
        low, high = axis.get_view_interval()
        axis.set_ticks([tick for tick in MaxNLocator(6).tick_values(low, high) if low <= tick <= high])
        axis.set(major_formatter=StrMethodFormatter("{x:.3g}"), minor_locator=NullLocator())


def _backtest(
    axes: Axes, frame: pd.DataFrame, contents: Contents, words: Words, absolute: bool = False
) -> None:
    groups: dict[str, dict[str, pd.Series]] = {}
    for column in frame.filter(regex="^alpe_"):
        _, measure, year = column.split("_")
        groups.setdefault(year, {})[measure.upper()] = frame[column].abs() if absolute else frame[column]
    _boxes(axes, dict(sorted(groups.items())), [GREY, ORANGE, "#41b6c4", BLUE])
    axes.axhline(0, color=GREY, linewidth=0.5, zorder=0)
    axes.set(xlabel=words("base_year"), ylabel=f"{'APE' if absolute else 'ALPE'} (%)")


class _Plot(NamedTuple):
    draw: Callable[[Axes, pd.DataFrame, Contents, Words], None]
    layer: str
    needs: tuple[str, ...]  # patterns of columns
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


def draw_plot(
    contents: Contents, kind: str, words: Words, title: str | None = None, ax: Axes | None = None
) -> Picture:
    """A plot on a figure of its own, or on the caller's axes."""
    require_choice("plot", kind, PLOTS)
    plot = PLOTS[kind]
    if not plot.is_possible(contents):
        raise InputError(
            f"The {kind} plot needs the {plot.layer} results of several areas, "
            f"with {listing(plot.needs).replace('|', ' or ')}."
        )
    period = contents.period(plot.layer, "cluster") if kind == "moran" else contents.year(plot.layer)
    year = None if title else period
    with house_style():
        axes = Picture((6.4, 4.4), layout="constrained").subplots() if ax is None else ax
        plot.draw(axes, contents.known(plot.layer), contents, words)
        axes.set_title(words.heading(title or words(f"plot_{kind}"), year))
        if ax is None:
            columns = min(4, len(axes.get_legend_handles_labels()[0]))
            axes.figure.legend(loc="outside lower center", ncols=columns, fontsize=8, markerscale=2)
        else:
            axes.legend(fontsize=8, markerscale=2)
    return figure_of(axes)
