"""Any map or plot of a set of results, by name."""

from __future__ import annotations

from collections.abc import Sequence

from geofert.errors import InputError, listing, require_choice
from geofert.export.contents import Contents
from geofert.export.figures import Picture
from geofert.export.maps import Atlas
from geofert.export.plots import PLOTS, draw_plot
from geofert.export.themes import theme


def picture(
    contents: Contents,
    column: str | None = None,
    *,
    kind: str = "map",
    layer: str | None = None,
    title: str | None = None,
    breaks: Sequence[float] = (),
    lang: str = "en",
    atlas: Atlas | None = None,
) -> Picture:
    """The map of a column, from the first layer that has it; by default that layer's default map."""
    words = contents.words(lang)
    require_choice("kind of picture", kind, ["map", *PLOTS])
    if kind != "map":
        if column or layer or len(breaks):
            raise InputError(f"The {kind} plot chooses its own columns. Leave out column, layer and breaks.")
        return draw_plot(contents, kind, words, title)
    if layer:
        require_choice("layer", layer, contents.layers)
    maps = {name: contents.mapped(name) for name in ([layer] if layer else contents.layers)}
    found = next((name for name in maps if (column in contents.layers[name] if column else maps[name])), None)
    if found is None:
        known = (
            listing(dict.fromkeys(name for names in maps.values() for name in names), 30)
            or "nothing yet; estimate first"
        )
        raise InputError(
            f"There is no {f'column {column!r}' if column else 'result'} to map. Choose among: {known}."
        )
    frame, japan = contents.layers[found], bool(contents.journal.japan)
    column = column or maps[found][0]
    if frame[column].isna().all():
        raise InputError(
            f"{column} is empty in every area, so there is nothing to map. See the run's warnings for why."
        )
    look = theme(frame, column, words, japan, breaks)
    heading = words.heading(title) if title else words.heading(look.title, contents.period(found, column))
    atlas = atlas if atlas and atlas.areas.index.equals(frame.index) else Atlas(frame, japan)
    return atlas.draw(frame, look, heading, contents.credits(words), words)
