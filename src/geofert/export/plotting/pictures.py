"""Any map or plot of a set of results, by name."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from geofert.export.contents import ZONES, Contents
from geofert.export.plotting.diagnostics import PLOTS, chart_of
from geofert.export.plotting.figures import Picture, lettered
from geofert.export.plotting.maps import ZONES_NUMBERED, Basemap, Choropleth, draw_on_each
from geofert.export.plotting.multiples import Multiples
from geofert.export.plotting.panels import (
    Columns,
    Years,
    chosen_years,
    panels_of,
    require_year,
    themes_of,
    titles_of,
)
from geofert.export.plotting.plots import draw_chart
from geofert.messages import InputError, require_choice
from geofert.table.columns import years_of


def picture(
    contents: Contents,
    column: Columns = None,
    *,
    kind: str = "map",
    layer: str | None = None,
    year: Years = None,
    title: str | None = None,
    breaks: Sequence[float] = (),
    extent: Sequence[float] | None = None,
    names: bool = True,
    lang: str = "en",
    ax: Axes | Iterable[Axes] | None = None,
) -> Picture:
    """A map of each column in each year, from the first layer that has it; by default the default map."""
    words = contents.words(lang)
    require_choice("kind of picture", kind, ["map", *PLOTS])
    if kind != "map":
        if column is not None or layer or len(breaks) or extent is not None:
            raise InputError(
                "The {kind} plot chooses its own columns. Leave out column, layer, breaks and extent.",
                kind=kind,
            )
        chart = chart_of(_in_one_year(contents, kind, year), kind, words, title)
        return lettered(draw_chart(chart, None if ax is None else _one_for_each(ax, 1)[0]))

    panels, abreast = panels_of(contents, column, layer, year)
    are_together = len(panels) > 1 and (ax is None or isinstance(ax, Axes))
    if are_together:
        heading, titles = titles_of(panels, words, title)
    elif len(panels) == 1 and title:
        titles = [words.heading(title)]
    else:  # on axes of its own, each map says all that it shows
        titles = [words.heading(one.name(words), one.period) for one in panels]
        titles = [f"{title}\n{own}" for own in titles] if title else titles

    credits = contents.credits(words)
    backdrop = None
    if panels[0].layer == ZONES:
        backdrop = panels[0].shown.layers.get("clusters", panels[0].areas)
        numbered = panels[0].shown.zone_names(words)[:ZONES_NUMBERED]
        credits = [*(f"{code}  {name}" for code, name in numbered.items()), *credits]
    maps: list[Choropleth] = []
    for panel, theme, own in zip(panels, themes_of(contents, panels, words, breaks), titles, strict=True):
        base = next((one.base for one in maps if one.base.is_of(panel.areas)), None) or Basemap(
            panel.areas, words, contents.japan, contents.allows_northern_territories, backdrop, extent, names
        )
        maps.append(Choropleth(base, panel.areas, theme, own, credits))

    if are_together:
        multiples = Multiples(maps, heading, abreast)
        return lettered(multiples.draw_on(ax) if isinstance(ax, Axes) else multiples.page())
    if ax is None:
        return lettered(maps[0].page())
    every_axes = _one_for_each(ax, len(maps))
    draw_on_each(maps, every_axes)
    return lettered(*every_axes)


def _in_one_year(contents: Contents, kind: str, year: Years) -> Contents:
    layer = PLOTS[kind].layer
    years = chosen_years(year, years_of(contents.in_all_years(layer)) if layer in contents.layers else [])
    if len(years) > 1:
        raise InputError("The {kind} plot shows one year. Draw each year's on axes of its own.", kind=kind)
    shown = contents.in_year(years[0]) if years else contents
    require_year(contents, shown, layer)
    return shown


def _one_for_each(ax: Any, count: int) -> list[Axes]:
    """One axes, or any sequence or grid of them."""
    given = list(np.ravel(np.array(list(ax), object))) if isinstance(ax, Iterable) else [ax]
    if not all(isinstance(one, Axes) for one in given):
        raise InputError("ax must be matplotlib axes, or a sequence of them.")
    if len(set(given)) != count or len(given) != count:
        raise InputError(
            "There are {count} panels to draw, and {given} different axes. "
            "Give one axes for them all, or one for each.",
            count=count,
            given=len(set(given)),
        )
    return given
