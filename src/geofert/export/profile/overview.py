"""The short table of several areas on one page, with the number of each area's own page.

A long table is set in two or three blocks, with signs in place of its verdicts' words.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from geofert.export.cartography.naming import JAPANESE_KINDS
from geofert.export.plotting.figures import INK, Picture, house_style, lettered
from geofert.export.profile.area import Area, capitalised, shortened
from geofert.export.profile.page import PAGE, number_page, write_credit, write_title
from geofert.export.profile.paper import CENTRE, LEFT, MUTED, PANEL, RIGHT, Box, Paper, line_height
from geofert.export.profile.sentences import sources

_SIGNS = {"Above": "▲", "Below": "▼", "Risen": "↑", "Fallen": "↓", "Unclear": "・"}
_ROUGH = "*"
_ROWS_IN_WORDS, _ROWS_IN_BLOCK, _MOST_BLOCKS = 50, 62, 3
_LARGEST, _SMALLEST, _NOTE = 9, 6, 6.8  # points
_GAP, _PADDING, _TALLEST_ROW = 2, 0.7, 7  # mm
_LONGEST_NAME = 40
_NAMES = 1  # the column that has them
_HEADING = "#dce6f1"


class Column(NamedTuple):
    heading: str
    cells: list[str]
    align: float
    colour: str = INK


def _figures(values: pd.Series, pattern: str) -> list[str]:
    return ["" if pd.isna(value) else pattern.format(value) for value in values]


def _rows(areas: Sequence[Area]) -> pd.DataFrame:
    return areas[0].results.latest.reindex([area.code for area in areas])


def _names(areas: Sequence[Area], *, in_full: bool) -> list[str]:
    """In a narrow block, English names do without Town or City, unless that tells them apart."""
    names = pd.Series([shortened(area.name, _LONGEST_NAME) for area in areas])
    if in_full or not areas[0].answers.is_japan:
        return names.tolist()
    bare = names.str.replace(JAPANESE_KINDS, "", regex=True)
    return bare.mask(bare.duplicated(keep=False), names).tolist()


def columns_of(areas: Sequence[Area], first_page: int, *, in_words: bool) -> list[Column]:
    """The table's text. A column that no area fills is left out."""
    words, answers, rows = areas[0].words, areas[0].answers, _rows(areas)
    marks = [_ROUGH if "caution" in answers.sentences(area.code) else "" for area in areas]
    names = _names(areas, in_full=in_words)
    pages = [str(first_page + place) for place in range(len(areas))]
    ranges = [
        words("profile_from_to", lo, hi) if lo < hi else ""
        for lo, hi in zip(rows["tfr_lo"], rows["tfr_hi"], strict=True)
    ]
    rates = [text or "–" for text in _figures(rows["tfr"], "{:.2f}")] if answers.headline else []

    def verdicts(column: str, heading: str, letter: str) -> Column:
        if in_words:
            return Column(heading, [answers.verdict(column, one) for one in rows[column]], CENTRE)
        return Column(letter, [_SIGNS.get(one, "") for one in rows[column].fillna("")], CENTRE)

    headings = _verdict_headings(areas)
    kind = "long" if in_words else "brief"
    births = "profile_column_stand_in" if answers.has_stand_in else "answer_births"
    columns = [
        Column(words("profile_column_page"), pages, CENTRE if in_words else RIGHT, MUTED),
        Column(words.column("name"), names, LEFT),
        Column(words(f"profile_column_tfr_{kind}"), rates, RIGHT),
        Column("", marks, LEFT),
        Column(words(f"profile_column_range_{kind}"), ranges, CENTRE),
        *(
            verdicts(column, heading, words(f"profile_letter_{column}"))
            for column, heading in headings.items()
        ),
        Column(words(births), _figures(rows["births"], "{:,.0f}"), RIGHT),
    ]
    return [column for column in columns if any(column.cells)]


def _verdict_headings(areas: Sequence[Area]) -> dict[str, str]:
    words, answers, rows = areas[0].words, areas[0].answers, _rows(areas)
    region = words("answer_prefecture" if answers.is_japan else "answer_region")
    of_region = words("answer_against_region", region=region.lower())
    if _one_region(areas):
        of_region = words("answer_against_nation", name=_one_region(areas), tfr=rows["region_tfr"].max())
    headings = {
        "against_nation": words(
            "answer_against_nation", name=answers.nation_name, tfr=rows["nation_tfr"].max()
        ),
        "against_region": of_region,
        "change_verdict": words("answer_since", year=answers.table["year"].min()),
    }
    return {column: heading for column, heading in headings.items() if rows[column].notna().any()}


def _one_region(areas: Sequence[Area]) -> str:
    names = {area.region_name for area in areas}
    return shortened(names.pop(), _LONGEST_NAME) if len(names) == 1 else ""


def _notes(areas: Sequence[Area], columns: Sequence[Column], in_words: bool) -> Iterator[str]:
    """The key to the signs, and what the figures are."""
    words, answers = areas[0].words, areas[0].answers
    space = words("answer_space")
    for column, heading in ({} if in_words else _verdict_headings(areas)).items():
        values = (
            ("Risen", "Fallen", "Unclear") if column == "change_verdict" else ("Above", "Below", "Unclear")
        )
        signs = "   ".join(f"{_SIGNS[value]} {answers.verdict(column, value)}" for value in values)
        yield words("profile_key", words(f"profile_letter_{column}"), heading, signs)
    if any(_ROUGH in column.cells for column in columns if not column.heading):
        yield words("profile_table_rough", _ROUGH)
    if answers.headline:
        published = [
            words(
                "profile_table_figure",
                name=capitalised(one.name),
                value=one.value,
                period=one.period,
                source=one.source,
            )
            for one in answers.published(areas[0].code)
            if one.kind == "nation" or (one.kind == "region" and _one_region(areas))
        ]
        cited = (
            words("profile_table_published", words("profile_semicolon").join(published)) if published else ""
        )
        basis = words("profile_table_estimates") if answers.is_smoothed else ""
        yield space.join(filter(None, [answers.meaning(), basis, cited]))


def table_pages(count: int) -> int:
    """One, for any prefecture."""
    return math.ceil(count / (_MOST_BLOCKS * _ROWS_IN_BLOCK))


def draw_overview(areas: Sequence[Area]) -> list[Picture]:
    """The table of these areas, whose own pages follow it in the same order."""
    pages = table_pages(len(areas))
    on_each = math.ceil(len(areas) / pages)
    starts = range(0, len(areas), on_each)
    return [_draw(areas, start, start + on_each, number) for number, start in enumerate(starts, 1)]


def _draw(everyone: Sequence[Area], start: int, end: int, number: int) -> Picture:
    areas = everyone[start:end]
    words, results = areas[0].words, areas[0].results
    in_words = len(areas) <= _ROWS_IN_WORDS
    columns = columns_of(areas, table_pages(len(everyone)) + 1 + start, in_words=in_words)
    notes = list(_notes(areas, columns, in_words))

    def foot(paper: Paper, top: float) -> float:
        for note in notes:
            top = paper.paragraph(note, PAGE._replace(top=top), _NOTE)
        top = paper.paragraph(sources(areas[0], is_mapped=False), PAGE._replace(top=top), 6, MUTED, most=3)
        return write_credit(paper, results.main.map_choices["credit"] or "", top)

    with house_style():
        paper = Paper(words.lang)
        heading = words.heading(words("profile_title"), results.answers.year)
        subtitle = f"{heading} | {words('profile_table_count', len(everyone))}"
        top = write_title(paper, words, _one_region(everyone) or words("profile_table_title"), subtitle)
        height = PAGE.bottom - foot(replace(paper, is_draft=True), 0) - 2 - top
        count = math.ceil(len(areas) / _ROWS_IN_BLOCK)
        # Three blocks need some of the margins.
        wide = PAGE.trimmed(left=-4, right=-4) if count == _MOST_BLOCKS else PAGE
        bottom = _blocks(paper, columns, wide._replace(top=top, height=height).columns(count, _GAP))
        foot(paper, bottom + 2)
        number_page(paper, number)
    return lettered(paper.figure)


def _widths(paper: Paper, columns: Sequence[Column], width: float) -> tuple[float, list[float]]:
    """The largest size of text at which the columns fit, and their widths. Headings wrap between words."""
    at_one_point = [
        max(
            *(paper.width(cell, 1) for cell in set(column.cells)),
            paper.width(column.heading, 0.9) / (3 if len(column.heading) > 8 else 1),
        )
        for column in columns
    ]
    size = (width - _PADDING * (len(columns) + 1)) / sum(at_one_point)
    size = min(max(size, _SMALLEST), _LARGEST)
    widths = [size * one + _PADDING for one in at_one_point]
    spare = width - _PADDING - sum(widths)
    if spare < 0:  # the names give way
        return size, [one + spare * (place == _NAMES) for place, one in enumerate(widths)]
    return size, [one + spare / len(widths) for one in widths]


def _blocks(paper: Paper, columns: Sequence[Column], boxes: Sequence[Box]) -> float:
    """Returns where the longest block ends."""
    count = len(columns[0].cells)
    rows = math.ceil(count / len(boxes))
    size, widths = _widths(paper, columns, boxes[0].width)
    headings = [
        paper.wrapped(one.heading, 0.9 * size, width, 4) for one, width in zip(columns, widths, strict=True)
    ]
    head = max(map(len, headings)) * line_height(0.9 * size) + 1
    step = min((boxes[0].height - head) / rows, _TALLEST_ROW)
    body = min(size, step / line_height(0.9))
    for first, box in zip(range(0, count, rows), boxes, strict=True):
        paper.fill(box._replace(height=head), _HEADING)
        tops = [box.top + head + step * row for row in range(min(rows, count - first))]
        for top in tops[1::2]:
            paper.fill(box._replace(top=top, height=step), PANEL)
        left = box.left + _PADDING / 2
        for column, heading, width in zip(columns, headings, widths, strict=True):
            x = left + _PADDING / 2 + column.align * (width - _PADDING)
            paper.write(heading, x, box.top + 0.5, 0.9 * size, INK, column.align)
            for top, cell in zip(tops, column.cells[first:], strict=False):
                lines = paper.wrapped(cell, body, width - _PADDING + 0.01, most=1)
                paper.write(lines, x, top + (step - line_height(body)) / 2, body, column.colour, column.align)
            left += width
        paper.rule(box.left, box.right, tops[-1] + step)
    return boxes[0].top + head + step * rows
