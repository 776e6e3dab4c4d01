"""A user's layout file: what geofert needs to know of tables in no layout of its own."""

import json
import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from fnmatch import fnmatch
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from geofert.messages import InputError, Message, journal, listing
from geofert.readers.cells.dates import fraction_of_year, parse_date
from geofert.readers.cells.labels import simplify
from geofert.readers.files import limits
from geofert.readers.files.grid import Grid, code_text, detect_encoding, distinct_map, plain
from geofert.readers.files.locations import readable_name
from geofert.readers.options import FilePath
from geofert.readers.sheets.facts import country_code
from geofert.readers.sheets.roles import dimension_of
from geofert.readers.sheets.sheet import Sheet
from geofert.table.columns import Coverage

_CHOICES = {
    "counts": ("births", "people"),
    "sex": ("female", "male"),
    "residents": ("all", "japanese", "foreign"),
    "decimal": (".", ","),
}
_KEYS = (
    *("name", "sheet", "header_row", "keep", "code", "columns", "labels"),
    *("date", "births_start", "unit", "country", "encoding", *_CHOICES),
)

_SAMPLED_ROWS = 20_000
_MOST_CATEGORIES = 12
_SHOWN = 6


@dataclass(frozen=True)
class Description:
    """One ``[[file]]`` of a layout file. The manual's page on layouts explains each key."""

    name: str = "*"
    sheets: tuple[str, ...] = ()
    header_row: int | None = None
    keep: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    code: Mapping[str, int] = field(default_factory=dict)  # its parts, each with its number of digits or 0
    names: Mapping[str, str] = field(default_factory=dict)  # the table's name for each heading
    labels: Mapping[str, str] = field(default_factory=dict)
    facts: Mapping[str, Any] = field(default_factory=dict)
    encoding: str | None = None
    decimal: str | None = None

    def is_about(self, file_name: str) -> bool:
        """By its name, or by a pattern such as women_*.csv."""
        wanted = Path(self.name).name.casefold()
        return file_name.casefold() == wanted or fnmatch(file_name.casefold(), wanted)


def read_layout(layout: FilePath | Mapping[str, Any]) -> list[Description]:
    """The descriptions in a layout file or a dict. Keys outside any ``[[file]]`` hold for every table."""
    source = "The layout" if isinstance(layout, Mapping) else readable_name(layout)
    content = dict(layout) if isinstance(layout, Mapping) else _parsed(Path(layout))
    files = content.pop("file", None) or [{}]
    try:
        return [_described(content | dict(one)) for one in ([files] if isinstance(files, Mapping) else files)]
    except (ValueError, TypeError) as error:
        raise InputError("{source}: {error}.", source=source, error=error) from error


def _parsed(path: Path) -> dict[str, Any]:
    limits.require_readable(path)
    content = path.read_bytes()
    try:
        return tomllib.loads(content.decode(detect_encoding(content)))
    except ValueError as error:
        raise InputError(
            '{file} is no layout file ({error}). Write its lines like sex = "female".',
            file=readable_name(path),
            error=error,
        ) from error


def _described(given: dict[str, Any]) -> Description:
    for key, value in given.items():
        if key not in _KEYS:
            near = get_close_matches(key, _KEYS, 1)
            raise ValueError(
                Message(
                    "there is no key {key!r}. Choose {value}{near}",
                    key=key,
                    value="among " * (not near),
                    near=", ".join(near or _KEYS),
                )
            )
        if key in _CHOICES and value not in _CHOICES[key]:
            raise ValueError(
                Message(
                    "{key} is {value!r}. Choose one of: {choices}",
                    key=key,
                    value=value,
                    choices=", ".join(_CHOICES[key]),
                )
            )
        if key in ("keep", "columns", "labels") and not isinstance(value, Mapping):
            raise ValueError(Message('{key} needs pairs. Write them like {key}."Heading" = "value"', key=key))
        if key in ("header_row", "unit") and not (type(value) is int and value > 0):
            raise ValueError(Message("{key} is {value!r}. Give a whole number from 1", key=key, value=value))
    code = given.get("code", {})
    if isinstance(code, Mapping) and not all(
        type(width) is int and 0 <= width < 30 for width in code.values()
    ):
        raise ValueError("code needs each column's number of digits, as in code = { STATE = 2, COUNTY = 3 }")
    return Description(
        name=str(given.get("name", "*")),
        sheets=_texts(given.get("sheet", [])),
        header_row=given.get("header_row"),
        keep={heading: _texts(values) for heading, values in given.get("keep", {}).items()},
        code=code if isinstance(code, Mapping) else dict.fromkeys(_texts(code), 0),
        names={heading: name for name, some in given.get("columns", {}).items() for heading in _texts(some)},
        labels={plain(label).casefold(): str(ours) for label, ours in given.get("labels", {}).items()},
        facts=_facts(given),
        encoding=given.get("encoding"),
        decimal=given.get("decimal"),
    )


def _texts(value: Any) -> tuple[str, ...]:
    return tuple(map(plain, value if isinstance(value, list | tuple) else [value]))


def _facts(given: dict[str, Any]) -> dict[str, Any]:
    facts: dict[str, Any] = {key: given[key] for key in ("counts", "sex", "unit") if key in given}
    if "residents" in given:
        facts["coverage"] = Coverage(given["residents"])
    if "country" in given:
        facts["country"] = country_code(given["country"])
    if "births_start" in given:
        facts["births_start"] = _day_of_any_year(str(given["births_start"]), "births_start")
    if "date" in given:
        facts |= _date(str(given["date"]))
    return facts


def _day_of_any_year(text: str, key: str) -> float:
    match = re.fullmatch(r"(\d\d?)-(\d\d?)", text)
    if not match:
        raise ValueError(
            Message('{key} is {text!r}. Give the month and the day, as in "12-31"', key=key, text=text)
        )
    return fraction_of_year(int(match[1]), int(match[2]))


def _date(text: str) -> dict[str, Any]:
    if not re.search(r"\d{4}|年", text):
        return {"fraction": _day_of_any_year(text, "date")}
    try:
        date = parse_date(text)
    except ValueError as error:
        raise ValueError(
            Message(
                "date {text!r} cannot be read, as {error}. Write it like 2020-12-31", text=text, error=error
            )
        ) from error
    day = {} if date.fraction is None else {"fraction": date.fraction}
    return {"year": date.year, "births_year": date.year, **day}


def as_described(sheet: Sheet, description: Description, names: Mapping[str, str]) -> Sheet:
    for heading in description.names:
        _position(sheet, heading)
    for heading, wanted in description.keep.items():
        sheet = _kept(sheet, heading, wanted)
    if description.code:
        sheet = _with_code(sheet, description.code)
    sheet = with_names(sheet, names)
    if description.labels:
        sheet = _translated(sheet, description.labels)
    facts = dict(description.facts)
    if "coverage" in facts:
        facts["coverage"] = facts["coverage"]._replace(survey=sheet.facts.coverage.survey)
        facts["coverage_of_births"] = None
    return sheet.stating(**facts)


def with_names(sheet: Sheet, names: Mapping[str, str]) -> Sheet:
    """The user's own headings replaced by the names that they stand for."""
    renamed = {simplify(heading): name for heading, name in names.items()}
    headings = {
        j: renamed[simplify(text)] for j, text in enumerate(sheet.written) if simplify(text) in renamed
    }
    return replace(sheet.headed(headings), mapped=sheet.mapped | set(headings))


def _position(sheet: Sheet, heading: str) -> int:
    position = sheet.position(heading)
    if position is None:
        held = listing(map(repr, filter(None, sheet.written)), 12)
        raise InputError(
            "The layout names a column {heading!r}, but {source} has only: {held}.",
            heading=heading,
            source=sheet.source,
            held=held,
        )
    return position


def _kept(sheet: Sheet, heading: str, wanted: tuple[str, ...]) -> Sheet:
    j = _position(sheet, heading)
    values = distinct_map(sheet.body[:, j], _comparable)
    absent = [value for value in wanted if not (values == _comparable(value)).any()]
    if absent:
        raise InputError(
            "The layout keeps the rows where {heading} is {absent!r}, but {source} has only: {fromkeys}.",
            heading=heading,
            absent=absent[0],
            source=sheet.source,
            fromkeys=listing(dict.fromkeys(sheet.texts(j))),
        )
    is_kept = np.isin(values, [_comparable(value) for value in wanted])
    journal.note(
        "{source}: kept the rows where {heading} is {wanted}.",
        source=sheet.source,
        heading=heading,
        wanted=listing(wanted),
    )
    return sheet.where(is_kept)


def _comparable(cell: object) -> str:
    """A spreadsheet turns 050 into 50."""
    text = code_text(cell).casefold()
    return str(int(text)) if text.isdecimal() else text


def _with_code(sheet: Sheet, parts: Mapping[str, int]) -> Sheet:
    positions = [_position(sheet, heading) for heading in parts]
    codes = np.full(len(sheet.body), "", dtype=object)
    for j, width in zip(positions, parts.values(), strict=True):
        texts = distinct_map(sheet.body[:, j], code_text)
        is_ragged = len({len(text) for text in texts if text.isdecimal()}) > 1
        if is_ragged and not width and j != positions[0]:
            raise InputError(
                "{source}: the numbers in {written} have lost their leading zeros. "
                "Give each part's digits in the layout, as in code = {{ STATE = 2, COUNTY = 3 }}.",
                source=sheet.source,
                written=sheet.written[j],
            )
        codes += np.array([text.zfill(width) if text else "" for text in texts], dtype=object)
    coded = sheet.headed({j: [] for j in positions}).with_column("code", codes)
    return replace(coded, mapped=coded.mapped | {len(sheet.written)})


def _translated(sheet: Sheet, labels: Mapping[str, str]) -> Sheet:
    """Headings and cells in the words that geofert knows."""
    # A label such as 1 for male is no reason to change a count of 1.
    words = {label: ours for label, ours in labels.items() if not label.isdecimal()}
    headings = [[_translate(words, label) for label in heading] for heading in sheet.headings]
    body = sheet.body.copy()
    for j, heading in enumerate(headings):
        is_category = bool(heading) and dimension_of(heading) is not None
        body[:, j] = distinct_map(body[:, j], partial(_translate, labels if is_category else words))
    return replace(sheet, body=body, headings=headings)


def _translate(labels: Mapping[str, str], cell: Any) -> Any:
    return labels.get(plain(cell).casefold(), cell)


def draft(name: str, grids: Sequence[Grid]) -> str:
    """A layout file with this table's own headings in it. What is only a guess is left as a comment."""
    grid = max(grids, key=lambda one: one.cells.size)
    header = _header_row(grid)
    body = grid.cells[header + 1 : header + _SAMPLED_ROWS]
    columns = {text: distinct_map(body[:, j], plain) for j, text in enumerate(grid.top[header]) if text}
    values = {heading: [text for text in dict.fromkeys(cells) if text] for heading, cells in columns.items()}
    words = [heading for heading in values if not _are_numbers(values[heading])]
    areas = max(words or list(values)[:1], key=lambda heading: len(values[heading]))
    numbers = [heading for heading in values if heading not in (*words, areas)]
    lines = ["[[file]]", f"name = {_quoted(name)}"]
    if len(grids) > 1 and grid.sheet:
        lines.append(
            Message(
                "sheet = {quoted}  # of {some}",
                quoted=_quoted(grid.sheet),
                some=_some([one.sheet for one in grids]),
            )
        )
    lines.append(f"header_row = {grid.row_numbers[header]}")
    lines.append(
        Message("code = {quoted}  # or several, of {some}", quoted=_quoted(areas), some=_some(list(values)))
    )
    if numbers:
        lines.append(
            Message(
                "# columns.births = {quoted}  # or population, name, year, sex, age",
                quoted=_quoted(numbers[-1]),
            )
        )
    for heading in words:
        if heading != areas and 1 < len(values[heading]) <= _MOST_CATEGORIES:
            first = _quoted(values[heading][0])
            lines.append(
                Message(
                    "# keep.{quoted} = {first}  # of {some}",
                    quoted=_quoted(heading),
                    first=first,
                    some=_some(values[heading]),
                )
            )
    lines.append(Message('# sex = "female"  # if the people are of one sex'))
    lines.append(Message('# date = "12-31"  # when the people were counted, or 2020-12-31'))
    return "\n".join(lines)


def _header_row(grid: Grid) -> int:
    """The first row that is about as full as any."""
    filled = np.array([sum(map(bool, row)) for row in grid.top])
    return int(np.argmax(filled >= 0.8 * filled.max()))


def _are_numbers(texts: list[str]) -> bool:
    return sum(text.replace(",", "").replace(".", "").isdecimal() for text in texts) > len(texts) / 2


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)  # also a TOML string


def _some(texts: list[str]) -> str:
    return ", ".join(map(_quoted, texts[:_SHOWN])) + (", ..." if len(texts) > _SHOWN else "")
