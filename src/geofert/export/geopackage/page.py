"""The page for print: the place's name, the largest map that fits on A4, the legend and the credits.

Lengths are in millimetres, down from the top left corner.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geofert.export.answers import Answers, names_of
from geofert.export.cartography.framing import Frame, Framing
from geofert.export.cartography.naming import letters
from geofert.export.geopackage.wrapping import wrapped
from geofert.export.words import Words
from geofert.japan.regions import PREFECTURES

MILLIMETRES_PER_POINT = 0.353
_A4 = ((210, 297), (297, 210))
_MARGIN, _MAP_TOP, _GAP = 10, 31, 3
# The room for the longest legend: in one column beside the map, or in columns of that width below it.
_LEGEND_WIDTH, _LEGEND_HEIGHT = 55, 22
_TITLE_POINTS, _NOTE_POINTS, _CREDIT_POINTS = 20, 8, 6
_LETTER, _BOLD_LETTER, _LINE = 0.56, 0.68, 1.5  # in ems, with some to spare since the font is the computer's
_INSET_POINTS = 7 / 190  # for each millimetre of the framing's width, which has left room for such labels
_BAR_WIDTH, _BAR_HEIGHT = 0.07, 0.02  # a scale bar's text, in shares of that width
_MOST_NAMED = 3


class _Sheet(NamedTuple):
    """One way to arrange the page. ``room`` is the width and height that are left for the map."""

    size: tuple[int, int]
    has_legend_beside: bool
    room: np.ndarray
    footer: list[dict[str, Any]]


def place_name(areas: pd.DataFrame, answers: Answers) -> str:
    """The few towns, the prefectures or regions, or Japan; empty if the areas do not say where they are."""
    words = answers.words
    areas = areas[~areas.geometry.isna()]
    # Abroad, a number is a code and not a name.
    known = map(answers.region_name, areas["region"].dropna().unique() if "region" in areas else [])
    regions = [name for name in known if name and any(map(str.isalpha, name))]
    if len(areas) <= _MOST_NAMED or ("group" in areas and not regions):
        towns = _listed(list(names_of(areas.set_index("code"), words.lang)), words)
        return (
            words("qgis_within", town=towns, region=regions[0])
            if len(regions) == 1 and regions != [towns]
            else towns
        )
    if answers.is_japan and len(regions) == len(PREFECTURES):
        return words.find("nations", "Japan")
    return _listed(regions, words) if answers.is_japan or len(regions) <= _MOST_NAMED else ""


def _listed(names: list[str], words: Words) -> str:
    if len(names) > _MOST_NAMED:
        return words("and_more", names[0], len(names) - 1)
    return words("qgis_comma").join(names)


def _footer(size: tuple[int, int], notes: list[str], credits: list[str]) -> list[dict[str, Any]]:
    """The notes above the credits, at the foot of the page."""
    labels: list[dict[str, Any]] = []
    top: float = size[1] - _MARGIN + _GAP
    for name, texts, points in [("credits", credits, _CREDIT_POINTS), ("note", notes, _NOTE_POINTS)]:
        em = points * MILLIMETRES_PER_POINT
        text = "\n".join(wrapped(one, int((size[0] - 2 * _MARGIN) / (_LETTER * em))) for one in texts)
        height = _LINE * em * (text.count("\n") + 1)
        top -= height
        labels.insert(0, {"id": name, "text": text, "top": top, "height": height, "points": points})
    return labels


def _sheets(notes: list[str], credits: list[str]) -> list[_Sheet]:
    sheets = []
    for size in _A4:
        footer = _footer(size, notes, credits)
        room = np.array([size[0] - 2 * _MARGIN, footer[0]["top"] - _GAP - _MAP_TOP])
        sheets.append(_Sheet(size, False, room - [0, _LEGEND_HEIGHT + _GAP], footer))
        sheets.append(_Sheet(size, True, room - [_LEGEND_WIDTH + _GAP, 0], footer))
    return sheets


def _drawn_box(framing: Framing) -> tuple[np.ndarray, np.ndarray]:
    """The top left corner and the size of what is drawn, in shares of the framing's width."""
    boxes = [frame.place for frame in framing.frames]
    for bar in filter(None, (frame.scale_bar for frame in framing.frames)):
        boxes.append((bar.left, bar.bottom, max(bar.length, _BAR_WIDTH), _BAR_HEIGHT / framing.aspect))
    left, bottom, width, height = np.array(boxes).T
    corner = np.array([left.min(), 1 - (bottom + height).max()])
    opposite = np.array([(left + width).max(), 1 - bottom.min()])
    return corner * [1, framing.aspect], (opposite - corner) * [1, framing.aspect]


def _map_item(frame: Frame, corner: np.ndarray, size: np.ndarray) -> dict[str, Any]:
    """A frame of a framing with this top left corner and size."""
    left, bottom, width, height = frame.place
    bar = frame.scale_bar
    return {
        "frame": frame,
        "corner": (corner + size * [left, 1 - bottom - height]).tolist(),
        "size": (size * [width, height]).tolist(),
        "bar_corner": bar and (corner + size * [bar.left, 1 - bar.bottom]).tolist(),
    }


def page(framing: Framing, title: str, notes: list[str], credits: list[str]) -> dict[str, Any]:
    """For the template: upright or on its side, with the legend wherever that leaves the larger map."""
    offset, drawn = _drawn_box(framing)
    sheet = max(_sheets(notes, credits), key=lambda one: min(one.room / drawn))
    scale = min(sheet.room / drawn)
    corner = [_MARGIN, _MAP_TOP] + (sheet.room - scale * drawn) / 2 - scale * offset
    width = sheet.size[0] - 2 * _MARGIN
    if sheet.has_legend_beside:
        legend, columns = (_MARGIN + sheet.room[0] + _GAP, _MAP_TOP), 1
    else:
        legend, columns = (_MARGIN, _MAP_TOP + sheet.room[1] + _GAP), width // _LEGEND_WIDTH
    fitting = width / (_BOLD_LETTER * MILLIMETRES_PER_POINT * letters(title))
    return {
        "size": sheet.size,
        "width": width,
        "title": title,
        "title_points": int(np.clip(fitting, _NOTE_POINTS, _TITLE_POINTS)),
        "maps": [_map_item(frame, corner, scale * np.array([1, framing.aspect])) for frame in framing.frames],
        "legend": [float(side) for side in legend],
        "legend_columns": columns,
        "label_points": round(_INSET_POINTS * scale, 1),
        "footer": sheet.footer,
    }
