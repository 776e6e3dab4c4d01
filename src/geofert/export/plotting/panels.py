"""Which maps were asked for: each one's column, year and title, and the scale that they share."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import product
from numbers import Real
from typing import NamedTuple, TypeAlias

import geopandas as gpd

from geofert.export.cartography.themes import Theme, shared_shades
from geofert.export.contents import ZONES, Contents
from geofert.export.words import Words
from geofert.messages import InputError, Message, journal, listing, require_choice
from geofert.table.catalogue import find
from geofert.table.columns import years_of

Columns: TypeAlias = str | Iterable[str] | None
Years: TypeAlias = int | str | Iterable[int | str] | None

_MOST_YEARS_ABREAST = 4  # with several columns, up to so many years stand side by side
_YEAR_OR_RANGE = re.compile(r"(\d{4})年?(?:\s*[-‐‑‒–—―−ー~〜]\s*(\d{4})年?)?")


class Panel(NamedTuple):
    """One ``column`` of a ``layer``, in the results as they are ``shown`` for its year."""

    shown: Contents
    layer: str
    column: str

    @property
    def areas(self) -> gpd.GeoDataFrame:
        return self.shown.layers[self.layer]

    @property
    def period(self) -> str | None:
        return self.shown.period(self.layer, self.column)

    def name(self, words: Words) -> str:
        return self.shown.label(self.layer, self.column, words)


def chosen_years(given: Years, known: Sequence[int]) -> list[int]:
    """Years as they were typed. A range, like "all", stands for those of the ``known`` that it holds."""
    if given is None:
        return []
    years: list[int] = []
    for item in [given] if isinstance(given, str) or not isinstance(given, Iterable) else given:
        text = f"{item:g}" if isinstance(item, Real) else unicodedata.normalize("NFKC", str(item))
        for part in map(str.strip, re.split("[,、]", text)):
            match = _YEAR_OR_RANGE.fullmatch(part)
            if part.lower() == "all":
                years += known
            elif match and match[2]:
                first, last = sorted(map(int, match.groups()))
                years += [year for year in known if first <= year <= last] or [first]
            elif match or part.isdecimal():
                years.append(int(part.removesuffix("年")))
            else:
                raise InputError(
                    "{text!r} is not a year. Write it like 2021, 2015-2021 or all.", text=str(item)
                )
    return list(dict.fromkeys(years))


def panels_of(
    contents: Contents, columns: Columns, layer: str | None, year: Years
) -> tuple[list[Panel], int]:
    """The panels in their order, and how many of them belong side by side."""
    names = list(columns) if isinstance(columns, Iterable) and not isinstance(columns, str) else [columns]
    if not names or (isinstance(year, Sequence) and not len(year)):
        raise InputError("The list of columns or of years is empty. Name at least one, or leave it out.")
    places = list(dict.fromkeys(_locate(contents, layer, name) for name in names))
    years = _years_to_show(contents, places, year)
    shown = [contents.in_year(one) for one in years] or [contents]
    if len(shown) <= _MOST_YEARS_ABREAST:
        panels = [Panel(one, *place) for place, one in product(places, shown)]
        abreast = len(shown) if len(places) > 1 else 1
    else:
        panels = [Panel(one, *place) for one, place in product(shown, places)]
        abreast = len(places)
    for panel in panels:
        _require_values(contents, panel, is_alone=len(panels) == 1)
    return panels, abreast


def _years_to_show(contents: Contents, places: Sequence[tuple[str, str]], year: Years) -> list[int]:
    """Of all years or of a range, those in which every column has values."""
    if year is None:
        return []
    given = list(year) if isinstance(year, Iterable) and not isinstance(year, str) else year
    tables = [(contents.series.get(layer, contents.layers[layer]), column) for layer, column in places]
    every = sorted({one for rows, _ in tables for one in years_of(rows)})
    with_values = [years_of(rows[rows[column].notna()]) for rows, column in tables]
    full = [one for one in every if all(one in own for own in with_values)]
    years = chosen_years(given, full or every[-1:])
    if left_out := [one for one in chosen_years(given, every) if one not in years]:
        journal.warn(
            "There is no map of {years}, for want of values of {columns}.",
            years=listing(left_out),
            columns=listing(
                column
                for (_, column), own in zip(places, with_values, strict=True)
                if set(left_out) - set(own)
            ),
        )
    return years


def _require_values(contents: Contents, panel: Panel, is_alone: bool) -> None:
    require_year(contents, panel.shown, panel.layer)
    if panel.layer == ZONES and not is_alone:
        raise InputError("Zones are drawn on a map of their own. Leave out the other columns.")
    if panel.areas[panel.column].notna().any():
        return
    if contents.layers[panel.layer][panel.column].notna().any():
        raise InputError(
            "{column} has no values in {year}. Leave out that year.",
            column=panel.column,
            year=panel.shown.year(panel.layer),
        )
    raise InputError(
        "{column} is empty in every area, so there is nothing to map. See the run's warnings for why.",
        column=panel.column,
    )


def require_year(contents: Contents, shown: Contents, layer: str) -> None:
    if layer in contents.layers and layer not in shown.layers:
        raise InputError(
            "The {layer} results are for {year} alone. Leave out the year, or select it before the analysis.",
            layer=layer,
            year=contents.year(layer) or Message("no stated year"),
        )


def _locate(contents: Contents, layer: str | None, column: str | None) -> tuple[str, str]:
    """The layer that has a column, and its name there."""
    if column == "zone" and ZONES in contents.layers:
        layer, column = ZONES, "level"
    if layer == ZONES and ZONES not in contents.layers:
        raise InputError("There are no zones. They need the clusters, with an area that is Above or Below.")
    if layer:
        require_choice("layer", layer, contents.layers)
    maps = {
        name: contents.mapped(name)
        for name in ([layer] if layer else [contents.leading_layer, *contents.layers])
    }
    if column is None:
        places = [(name, columns[0]) for name, columns in maps.items() if columns]
    else:
        places = [(name, column) for name in maps]
        found = find(column)
        if found and found.column.stored_as:
            places += [(name, found.column.stored_as) for name in found.column.layers if name in maps]
    for name, stored in places:
        if stored in contents.layers[name]:
            return name, stored
    known = listing(dict.fromkeys(name for names in maps.values() for name in names), 30)
    known = known or Message("nothing yet; estimate first")
    if column:
        raise InputError(
            "There is no column {column!r} to map. Choose among: {known}.", column=column, known=known
        )
    raise InputError("There is no result to map. Choose among: {known}.", known=known)


def themes_of(
    contents: Contents, panels: Sequence[Panel], words: Words, breaks: Sequence[float]
) -> list[Theme]:
    """Each panel's theme. All have the same classes and the same caption."""
    # The classes are those of the whole, so that maps of single years can be compared too.
    by_place = {place: contents.theme(*place, words, breaks) for place in {one[1:] for one in panels}}
    themes = [by_place[panel[1:]] for panel in panels]
    shades = themes[0].shades
    if len(panels) > 1:
        values = [panel.areas[panel.column] for panel in panels]
        is_declared = [one.column not in contents.namesakes.get(one.layer, []) for one in panels]
        shades = shared_shades(themes, values, is_declared, words, has_own_breaks=bool(len(breaks)))
    # A caption names the reference of the year that is shown. If those differ, the titles have them.
    captions = {
        panel.shown.theme(panel.layer, panel.column, words, breaks).caption if theme.caption else ""
        for panel, theme in zip(panels, themes, strict=True)
    }
    caption = captions.pop() if len(captions) == 1 else ""
    return [replace(theme, shades=shades, caption=caption) for theme in themes]


def titles_of(panels: Sequence[Panel], words: Words, own: str | None) -> tuple[str, list[str]]:
    """The user's ``own`` heading or what the panels have in common, and for each a title with the rest."""
    names = [panel.name(words) for panel in panels]
    periods = [words("panel_year", panel.period) if panel.period else "" for panel in panels]
    if len(set(names)) == 1:
        common, titles = names[0], periods
    elif len(set(periods)) == 1:
        common, titles = periods[0], names
    else:
        common = ""
        titles = [
            words("in_year", name, panel.period) if panel.period else name
            for name, panel in zip(names, panels, strict=True)
        ]
    return words.heading(own or common).strip(), titles
