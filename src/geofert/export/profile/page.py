"""The layout of a page. The text is measured first, and the pictures share the height that is left.

The four answers come first, then the rate's chart and map, and then the details. A part that the files
cannot fill is left out, and the others take its room.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from geofert.export.plotting.figures import BLUE, INK, Picture, house_style, lettered
from geofert.export.profile import charts
from geofert.export.profile.area import Area
from geofert.export.profile.paper import CENTRE, HEIGHT, MUTED, PANEL, RIGHT, WIDTH, Box, Paper, line_height
from geofert.export.profile.sentences import Answer, PageText, Table, is_by_five_years, page_text
from geofert.export.profile.surroundings import draw_surroundings
from geofert.export.words import Words

PAGE = Box(14, 11, WIDTH - 28, HEIGHT - 23)
_GAP, _HEADING, _QUESTION = 6, 5.5, 56  # mm: between panels, for a panel's heading, and for the questions
_BODY, _DETAIL, _SMALL = 9, 7.3, 6.3  # points
_SCALES = (
    1.1,
    1,
    0.94,
    0.88,
    0.82,
    0.76,
    0.7,
)  # of those sizes: the largest that leaves room for the pictures
_LEAST_UPPER, _MOST_UPPER, _LEAST_LOWER, _MOST_LOWER = 50, 145, 22, 48  # mm, of the two rows of pictures
_AMPLE = 1.4  # times the least room for pictures, beyond which the text is enlarged
_MOST_ABREAST, _MOST_SOURCE_LINES = 3, 5
_WIDER = 1.6  # a chart of scenarios, so that each line of its key fits
_NARROWER = 0.55  # one year's three bars, beside the map
_ALARM, _CAUTION, _OURS = "#b2182b", "#fdf3dc", "#e4ecf6"


class _Panel(NamedTuple):
    """A picture, which takes any height beyond that of its ``key``, over its ``caption``."""

    title: str
    draw: Callable[[Paper, Box], None]
    caption: str = ""
    key: charts.Key = ()
    share: float = 1  # of the row's width


def draw_profile(area: Area, number: int | None = None) -> Picture:
    """One A4 page, with its ``number`` if it is one of several."""
    text = page_text(area)
    with house_style():
        paper = Paper(area.words.lang)
        upper, lower = list(_upper_panels(area)), _lower_panels(area, text)
        least = _LEAST_UPPER * bool(upper) + _LEAST_LOWER * bool(lower)
        for scale in _SCALES:
            layout = _Layout(replace(paper, is_draft=True), area.words, text, upper, lower, scale)
            room = layout.foot_top() - layout.body(0, 0)
            if room >= least * (_AMPLE if scale > 1 else 1):
                break
        lower_height = min(room * _LEAST_LOWER / least, _MOST_LOWER) if lower else 0
        layout = replace(layout, paper=paper)
        layout.body(min(room - lower_height, _MOST_UPPER), lower_height)
        layout.foot(layout.foot_top())
        number_page(paper, number)
    return lettered(paper.figure)


def number_page(paper: Paper, number: int | None) -> None:
    if number:
        paper.write([str(number)], WIDTH / 2, PAGE.bottom + 1, 8, MUTED, CENTRE)


def write_title(paper: Paper, words: Words, title: str, subtitle: str) -> float:
    """Returns where it ends."""
    top = PAGE.top
    if words.simulated:
        top = paper.paragraph(words("simulated_banner"), PAGE, _BODY, _ALARM)
    size = min(20, max(12, 0.99 * PAGE.width / paper.width(title, 1)))
    top = paper.paragraph(title, PAGE._replace(top=top - 1), size, most=2)
    return paper.paragraph(subtitle, PAGE._replace(top=top - 0.5), 8.5, MUTED, most=2) + 1.5


def _upper_panels(area: Area) -> Iterator[_Panel]:
    words = area.words
    if charts.has_tfr_chart(area):
        is_trend = len(area.series("tfr")) > 1
        title = words("profile_head_trend" if is_trend else "profile_head_tfr")
        yield _Panel(title, partial(charts.tfr_chart, area=area), share=1 if is_trend else _NARROWER)
    if area.code in area.results.land.places:
        title = words("profile_head_map_tfr" if area.answers.headline else "profile_head_map")
        yield _Panel(title, partial(draw_surroundings, area=area))


def _lower_panels(area: Area, text: PageText) -> list[_Panel]:
    words, captions = area.words, text.captions
    panels = {}
    if "births" in captions:
        title = "profile_head_forecast" if area.forecast else "profile_head_births"
        if not area.forecast and area.answers.has_stand_in:
            title = "answer_stand_in"
        title = "profile_head_births_by_five" if is_by_five_years(area) else title
        panels["births"] = _Panel(words(title), partial(charts.births_chart, area=area), captions["births"])
    for kind, name in {"children": "children_0_14", "population": "population"}.items():
        if kind in captions:
            draw, key = (
                partial(charts.projection_chart, area=area, name=name),
                charts.projection_key(area, name),
            )
            panels[kind] = _Panel(
                words(f"profile_head_{kind}"), draw, captions[kind], key, _WIDER if key else 1
            )
    if text.marriage:
        draw = partial(charts.marriage_chart, area=area, marriage=text.marriage)
        key = charts.marriage_key(area, text.marriage)
        panels["marriage"] = _Panel(words("profile_head_marriage"), draw, captions["marriage"], key)
    if len(panels) > _MOST_ABREAST:
        del panels["population"]
    return list(panels.values())


@dataclass
class _Layout:
    """Each method draws from the ``top`` that it is given, and returns where it ends."""

    paper: Paper
    words: Words
    text: PageText
    upper: Sequence[_Panel]
    lower: Sequence[_Panel]
    scale: float

    def body(self, upper_height: float, lower_height: float) -> float:
        top = write_title(self.paper, self.words, self.text.title, self.text.subtitle)
        top = self._caution(top)
        for key, answer in self.text.answers.items():
            top = self._answer(answer, top, largest=22 if key == "rate" else 12) + 1
        top = self._pictures(self.upper, top + 1.5, upper_height)
        if self.text.tables or self.lower:
            self.paper.rule(PAGE.left, PAGE.right, top, BLUE, 1)
            top = self.paper.write([self.words("profile_head_details")], PAGE.left, top + 0.6, 10, BLUE)
        tables = list(self.text.tables.values())
        boxes = PAGE._replace(top=top).columns(len(tables), _GAP) if tables else []
        top = max((self._table(*one) + 2 for one in zip(tables, boxes, strict=True)), default=top)
        return self._pictures(self.lower, top, lower_height)

    def _caution(self, top: float) -> float:
        """Before the figures, which must not be read without it."""
        if not self.text.caution:
            return top
        inner = PAGE._replace(top=top).trimmed(left=2.5, top=1, right=2.5)
        bottom = self.paper.paragraph(self.text.caution, inner, 0.94 * _BODY * self.scale) + 1
        self.paper.fill(PAGE._replace(top=top, height=bottom - top), _CAUTION)
        return bottom + 1

    def _answer(self, answer: Answer, top: float, largest: float) -> float:
        """The question and its figures on the left, and the sentences on the right."""
        paper, body = self.paper, _BODY * self.scale
        left = Box(PAGE.left + 2.5, top + 1, _QUESTION - 3, 0)
        bottom = paper.paragraph(
            answer.question, left, min(body, left.width / paper.width(answer.question, 1.01))
        )
        if answer.figures:
            fitting = 0.99 * left.width / max(paper.width(figure, 1) for figure in answer.figures)
            size = max(min(largest * self.scale if len(answer.figures) == 1 else body, fitting), 0.8 * body)
            bottom -= 0.12 * line_height(size) * (len(answer.figures) == 1)
            for figure in answer.figures:
                bottom = paper.paragraph(figure, left._replace(top=bottom), size, BLUE)
            bottom -= 0.1 * line_height(size)
        right = PAGE._replace(top=top + 1).trimmed(left=_QUESTION + 3, right=2.5)
        bottom = max(bottom, paper.paragraph(answer.text, right, body)) + 1
        paper.fill(PAGE._replace(top=top, height=bottom - top), PANEL)
        return bottom

    def _heading(self, title: str, box: Box) -> Box:
        """Returns the rest of the box."""
        size = min(8.5, 0.99 * box.width / self.paper.width(title, 1))
        self.paper.write([title], box.left, box.top + 0.3, size, BLUE)
        self.paper.rule(box.left, box.right, box.top + _HEADING - 0.9)
        return box.trimmed(top=_HEADING)

    def _pictures(self, panels: Sequence[_Panel], top: float, height: float) -> float:
        if not panels:
            return top
        paper, size = self.paper, _DETAIL * self.scale
        boxes = PAGE._replace(top=top).shares([panel.share for panel in panels], _GAP)
        placed = list(zip(panels, boxes, strict=True))
        captions = [paper.height(panel.caption, size, box.width) for panel, box in placed]
        keys = [charts.key_height(paper, panel.key, box.width) for panel, box in placed]
        height += _HEADING + max(map(sum, zip(captions, keys, strict=True)))
        for panel, box, caption in zip(panels, boxes, captions, strict=True):
            picture = self._heading(panel.title, box._replace(height=height)).trimmed(bottom=caption)
            if not paper.is_draft:
                panel.draw(paper, picture)
                paper.paragraph(panel.caption, picture._replace(top=picture.bottom + 0.5), size)
        return top + height + 2.5

    def _table(self, table: Table, box: Box) -> float:
        """The first column takes the width that the others leave."""
        paper, size = self.paper, _DETAIL * self.scale
        top = self._heading(table.title, box).top - 0.9
        rows = [table.headings, *table.rows] if table.headings else table.rows
        widths = [max(paper.width(cell, size) for cell in cells) + 2.5 for cells in zip(*rows, strict=True)][
            1:
        ]
        for number, (label, *cells) in enumerate(rows, -bool(table.headings)):
            colour = MUTED if number < 0 else INK
            first = Box(box.left + 1, top + 0.3, box.width - sum(widths) - 2, 0)
            bottom = paper.paragraph(label, first, size, colour, most=2) + 0.3
            for place, cell in enumerate(cells):
                paper.write([cell], box.right - 1 - sum(widths[place + 1 :]), first.top, size, colour, RIGHT)
            if number == table.ours:
                paper.fill(box._replace(top=top, height=bottom - top), _OURS)
            paper.rule(box.left, box.right, bottom, weight=0.3)
            top = bottom
        if not table.note:
            return top
        return paper.paragraph(table.note, box._replace(top=top + 0.5), _SMALL * self.scale, MUTED)

    def foot_top(self) -> float:
        return PAGE.bottom - replace(self, paper=replace(self.paper, is_draft=True)).foot(0)

    def foot(self, top: float) -> float:
        """The small print, and the user's own line."""
        paper, text, size = self.paper, self.text, _SMALL * self.scale
        paper.rule(PAGE.left, PAGE.right, top)
        top += 0.8
        if text.notes:
            top = paper.paragraph(
                self.words("profile_notes", text.notes), PAGE._replace(top=top), size, MUTED
            )
        top = paper.paragraph(text.sources, PAGE._replace(top=top), size, MUTED, _MOST_SOURCE_LINES)
        return write_credit(paper, text.credit, top)


def write_credit(paper: Paper, credit: str, top: float) -> float:
    """The user's own line, at the right. Returns where it ends."""
    lines = paper.wrapped(credit, 8, PAGE.width, most=3) if credit else []
    return paper.write(lines, PAGE.right, top, 8, INK, RIGHT)
