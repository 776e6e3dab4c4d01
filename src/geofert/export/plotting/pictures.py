"""Any map or plot of a set of results, by name."""

from collections.abc import Sequence

from matplotlib.axes import Axes

from geofert.export.contents import ZONES, Contents
from geofert.export.plotting.diagnostics import PLOTS, chart_of
from geofert.export.plotting.figures import Picture, lettered
from geofert.export.plotting.maps import ZONES_NUMBERED, Choropleth
from geofert.export.plotting.plots import draw_chart
from geofert.messages import InputError, Message, listing, require_choice
from geofert.table.catalogue import find


def picture(
    contents: Contents,
    column: str | None = None,
    *,
    kind: str = "map",
    layer: str | None = None,
    year: int | None = None,
    title: str | None = None,
    breaks: Sequence[float] = (),
    extent: Sequence[float] | None = None,
    names: bool = True,
    lang: str = "en",
    ax: Axes | None = None,
) -> Picture:
    """The map of a column, from the first layer that has it; by default that layer's default map."""
    words = contents.words(lang)
    require_choice("kind of picture", kind, ["map", *PLOTS])
    shown = contents if year is None else contents.in_year(year)
    if kind != "map":
        if column or layer or len(breaks) or extent is not None:
            raise InputError(
                "The {kind} plot chooses its own columns. Leave out column, layer, breaks and extent.",
                kind=kind,
            )
        _require_year(contents, shown, PLOTS[kind].layer)
        return lettered(draw_chart(chart_of(shown, kind, words, title), ax))

    if column == "zone" and ZONES in contents.layers:
        layer, column = ZONES, "level"
    if layer == ZONES and ZONES not in contents.layers:
        raise InputError("There are no zones. They need the clusters, with an area that is Above or Below.")
    layer, column = _locate(contents, layer, column)
    _require_year(contents, shown, layer)
    frame = shown.layers[layer]
    if frame[column].isna().all():
        raise InputError(
            "{column} is empty in every area, so there is nothing to map. See the run's warnings for why.",
            column=column,
        )
    # One set of classes serves every year, so that maps of several years can be compared.
    theme = contents.theme(layer, column, words, breaks)
    name = shown.label(layer, column, words)
    heading = words.heading(title) if title else words.heading(name, shown.period(layer, column))
    credits = contents.credits(words)
    backdrop = None
    if layer == ZONES:
        backdrop = shown.layers.get("clusters", frame)
        numbered = shown.zone_names(words)[:ZONES_NUMBERED]
        credits = [*(f"{code}  {name}" for code, name in numbered.items()), *credits]
    japan, northern = contents.japan, contents.allows_northern_territories
    choropleth = Choropleth(frame, theme, heading, credits, words, japan, northern, backdrop, extent, names)
    return lettered(choropleth.page() if ax is None else choropleth.draw_on(ax))


def _require_year(contents: Contents, shown: Contents, layer: str) -> None:
    if layer in contents.layers and layer not in shown.layers:
        raise InputError(
            "The {layer} results are for {year} alone. Leave out the year, or select it before the analysis.",
            layer=layer,
            year=contents.year(layer) or Message("no stated year"),
        )


def _locate(contents: Contents, layer: str | None, column: str | None) -> tuple[str, str]:
    """The layer that has a column, and its name there."""
    if layer:
        require_choice("layer", layer, contents.layers)
    maps = {name: contents.mapped(name) for name in ([layer] if layer else contents.layers)}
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
