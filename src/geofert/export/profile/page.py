"""The layout of a profile. The text is measured first, and the pictures share the height that is left."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from geofert._version import __version__
from geofert.export.atlas.figures import has_stand_in
from geofert.export.plotting.figures import BLUE, INK, Picture, house_style, lettered
from geofert.export.profile import charts, sentences
from geofert.export.profile.area import Area, Benchmark, benchmarks, capitalised, estimates
from geofert.export.profile.paper import HEIGHT, MUTED, PANEL, RULE, WIDTH, Box, Paper, line_height
from geofert.export.profile.surroundings import draw_surroundings

_PAGE = Box(14, 12, WIDTH - 28, HEIGHT - 24)
_GAP, _HEADING = 6, 6.5  # mm
_BODY, _CAPTION, _SMALL, _SMALLEST = 9, 7.3, 6.5, 5.5  # points
_LEAST_FOR_PICTURES, _MOST_FOR_MAP = 108, 135  # mm
_AMPLE = 75  # mm for the small print, in which it need not be so small
_MOST_CREDIT_LINES = 6
_ALARM = "#b2182b"


class _Panel(NamedTuple):
    """Without a way to ``draw`` it, the caption says what would fill it."""

    title: str
    caption: str
    draw: Callable[[Box], None] | None = None


class _Tile(NamedTuple):
    label: str
    figure: str
    remark: str = ""


def draw_profile(area: Area) -> Picture:
    """One A4 page."""
    compared = benchmarks(area)
    with house_style():
        paper = Paper()
        top = _title(paper, area)
        top = _tiles(paper, list(_key_figures(area, compared)), top)
        for sentence in sentences.findings(area, compared):
            paper.write(["•"], _PAGE.left, top, _BODY, BLUE)
            top = paper.paragraph(sentence, _PAGE._replace(top=top).trimmed(left=4), _BODY) + 0.6
        top += 2.5
        upper, lower = _upper_panels(paper, area, compared), _lower_panels(paper, area)
        captions = _caption_height(paper, lower)
        room = _PAGE.bottom - top - captions - _LEAST_FOR_PICTURES
        bottom = _small_print(paper, area, compared, room) - 3
        lower_height = _HEADING + captions + 1
        if any(panel.draw for panel in lower):
            lower_height += min(0.33 * (bottom - top - lower_height), 48)
        upper_height = min(bottom - top - lower_height - 3, _MOST_FOR_MAP)
        _row(paper, upper, Box(_PAGE.left, top, _PAGE.width, upper_height), is_aligned=False)
        top = top + upper_height + 3
        _row(paper, lower, Box(_PAGE.left, top, _PAGE.width, lower_height), is_aligned=True)
    return lettered(paper.figure)


def _title(paper: Paper, area: Area) -> float:
    words = area.words
    top = _PAGE.top
    if words.simulated:
        top = paper.paragraph(words("simulated_banner"), _PAGE, _BODY, _ALARM)
    size = min(22, max(12, 0.99 * _PAGE.width / paper.width(area.name, 1)))
    top = paper.paragraph(area.name, _PAGE._replace(top=top), size, most=2)
    title = words.heading(words("profile_title"), area.year)
    parts = [title, area.region_name, f"{words.column('code')} {area.code}"]
    top = paper.paragraph(" | ".join(filter(None, parts)), _PAGE._replace(top=top), _BODY, MUTED, most=1)
    return top + 2.5


def _key_figures(area: Area, compared: Sequence[Benchmark]) -> Iterator[_Tile]:
    words, rate = area.words, area.rate
    if area.headline:
        label = words("profile_estimate") if area.is_smoothed else words.column(area.headline)
        interval = words("profile_interval", rate.lo, rate.hi) if rate and rate.has_interval else ""
        yield _Tile(label, f"{rate.value:.2f}" if rate else "–", interval if rate else words("no_data"))
    for one in compared:
        remark = "" if one.kind == "published" else words("profile_same_basis")
        yield _Tile(capitalised(one.name), f"{one.rate.value:.2f}", remark)
    births, people = area.latest("births"), area.latest("population")
    if births >= 0:
        remark = words("profile_population", sentences.count_text(people)) if people >= 0 else ""
        yield _Tile(words(_births_key(area)), sentences.count_text(births), remark)


def _births_key(area: Area) -> str:
    return "profile_births_stand_in" if has_stand_in(area.everyone("fertility")) else "profile_births"


def _tiles(paper: Paper, tiles: Sequence[_Tile], top: float) -> float:
    if not tiles:
        return top
    boxes = Box(_PAGE.left, top, _PAGE.width, 0).columns(max(len(tiles), 3), 2.5)
    labels = [paper.wrapped(tile.label, 7.5, boxes[0].width - 5, most=3) for tile in tiles]
    label_height = max(map(len, labels)) * line_height(7.5)
    height = label_height + line_height(19) + line_height(7) + 3
    for place, (tile, lines) in enumerate(zip(tiles, labels, strict=True)):
        box = boxes[place]._replace(height=height)
        paper.fill(box, PANEL)
        inner = box.trimmed(left=2.5, top=1.5, right=2.5)
        paper.write(lines, inner.left, inner.top, 7.5)
        size = min(19, inner.width / paper.width(tile.figure, 1))
        paper.write([tile.figure], inner.left, inner.top + label_height, size, INK if place else BLUE)
        below = inner.trimmed(top=label_height + line_height(19))
        paper.paragraph(tile.remark, below, 7, MUTED, most=1)
    return top + height + 3


def _upper_panels(paper: Paper, area: Area, compared: Sequence[Benchmark]) -> list[_Panel]:
    words = area.words
    rates = _Panel(words("profile_head_tfr"), words("profile_add_rate"))
    if area.series or compared:
        hints = [words("profile_add_years")] if "fertility" not in area.main.series else []
        if not compared:
            has_counts = "exposure" in area.everyone("fertility")
            hints.append(words("profile_add_areas" if has_counts else "profile_add_counts"))
        caption = words("profile_space").join(hints)
        rates = _Panel(rates.title, caption, lambda box: charts.tfr_chart(paper, box, area, compared))
    elif area.headline:
        rates = rates._replace(caption=words("profile_lacks_area"))
    title = words("profile_head_map_tfr" if area.headline else "profile_head_map")
    if not area.shapes.geometry[area.code]:  # missing or empty
        return [rates, _Panel(title, words("profile_add_shape"))]
    caption = words("profile_add_neighbours") if len(area.shapes) == 1 else ""
    return [rates, _Panel(title, caption, lambda box: draw_surroundings(paper, box, area))]


def _lower_panels(paper: Paper, area: Area) -> list[_Panel]:
    words = area.words

    def panel(title: str, layer: str, said: str | None, chart: Callable[[Paper, Box, Area], None]) -> _Panel:
        if said:
            return _Panel(words(title), said, lambda box: chart(paper, box, area))
        lack = "profile_lacks_area" if area.file_with(layer) else f"profile_add_{layer}"
        if layer == "projection" and area.is_evacuated:
            lack = "profile_not_projected"
        return _Panel(words(title), words(lack))

    of_births = sentences.of_births(area)
    is_by_five_years = of_births and not estimates(area.rows("forecast"), "births")
    title = "profile_head_births_by_five" if is_by_five_years else "profile_head_births"
    if of_births and not is_by_five_years and area.births:
        of_births += words("profile_space") + words("profile_bars")
    births = panel(title, "forecast", of_births, charts.births_chart)
    if not births.draw and len(area.births) > 1:
        title = words(_births_key(area))
        births = _Panel(title, births.caption, lambda box: charts.births_chart(paper, box, area))
    return [
        panel("profile_head_marriage", "decomposition", sentences.of_marriage(area), charts.marriage_chart),
        births,
        panel("profile_head_children", "projection", sentences.of_children(area), charts.children_chart),
    ]


def _caption_height(paper: Paper, panels: Sequence[_Panel], row: int | None = None) -> float:
    """Of the longest caption, in a row of so many panels."""
    width = _PAGE.columns(row or len(panels), _GAP)[0].width
    lines = [len(paper.wrapped(panel.caption, _CAPTION, width)) for panel in panels if panel.caption]
    return max(lines, default=0) * line_height(_CAPTION)


def _row(paper: Paper, panels: Sequence[_Panel], box: Box, *, is_aligned: bool) -> None:
    for panel, place in zip(panels, box.columns(len(panels), _GAP), strict=True):
        paper.line([place.left, place.right], [place.top] * 2, color=RULE, linewidth=0.6)
        paper.paragraph(panel.title, place.trimmed(top=0.8), _BODY, BLUE, most=1)
        body = place.trimmed(top=_HEADING)
        if panel.draw is None:
            paper.paragraph(panel.caption, body, _CAPTION, MUTED)
            continue
        height = _caption_height(paper, panels if is_aligned else [panel], len(panels))
        panel.draw(body.trimmed(bottom=height + 1))
        if panel.caption:
            paper.paragraph(panel.caption, body.trimmed(top=body.height - height), _CAPTION)


def _small_print(paper: Paper, area: Area, compared: Sequence[Benchmark], room: float) -> float:
    """Write it at the foot of the page, and return its top. Warnings that do not fit are counted."""
    words = area.words
    space = words("profile_space")
    basis = space.join(sentences.basis(area, compared))
    warnings = sentences.warnings(area)
    sources = words("profile_sources", "; ".join(sentences.credits(area, compared)), version=__version__)

    def lines_with(shown: int, size: float) -> list[str]:
        texts = [basis, *(words("profile_warning", text) for text in warnings[:shown])]
        if shown < len(warnings):
            texts.append(words("profile_more_warnings", len(warnings) - shown))
        lines = [line for text in texts if text for line in paper.wrapped(text, size, _PAGE.width)]
        return lines + paper.wrapped(sources, size, _PAGE.width, _MOST_CREDIT_LINES)

    sizes = [_CAPTION] if room > _AMPLE else []
    choices = [(len(warnings), size) for size in (*sizes, _SMALL, (_SMALL + _SMALLEST) / 2)]
    choices += [(shown, _SMALLEST) for shown in range(min(len(warnings), 12), -1, -1)]
    for shown, size in choices:
        lines = lines_with(shown, size)
        height = len(lines) * line_height(size) + _HEADING
        if height <= room:
            break
    top = _PAGE.bottom - height
    paper.line([_PAGE.left, _PAGE.right], [top] * 2, color=RULE, linewidth=0.6)
    paper.write([words("profile_head_notes")], _PAGE.left, top + 0.8, _BODY, BLUE)
    paper.write(lines, _PAGE.left, top + _HEADING - 0.5, size, MUTED)
    return top
