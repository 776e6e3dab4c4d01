"""A user's layout file: what geofert needs to know of tables in no layout of its own.

:func:`read_layout` checks the file, and :func:`as_described` applies it to a sheet. ``drafting`` proposes one
for a table that cannot be read as it is.
"""

import re
import tomllib
from collections.abc import Mapping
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
from geofert.readers.files.grid import code_text, detect_encoding, distinct_map, plain
from geofert.readers.files.locations import readable_name
from geofert.readers.layouts.tidy import filled_down
from geofert.readers.options import FilePath
from geofert.readers.sheets.facts import known_country
from geofert.readers.sheets.roles import dimension_of, labels_for
from geofert.readers.sheets.sheet import Names, Sheet
from geofert.table.columns import Coverage

_CHOICES = {
    "counts": ("births", "people"),
    "sex": ("female", "male"),
    "residents": ("all", "japanese", "foreign"),
    "decimal": (".", ","),
}
_KEYS = (
    *("name", "sheet", "header_row", "fill_down", "keep", "code", "columns", "labels"),
    *("date", "births_start", "unit", "country", "encoding", *_CHOICES),
)


class _Number(str):
    """A column that the layout gives as a number without quotes."""


@dataclass(frozen=True)
class Description:
    """One ``[[file]]`` of a layout file. The manual's page on layouts explains each key."""

    name: str = "*"
    sheets: tuple[str, ...] = ()
    header_row: int | None = None
    fill_down: tuple[str, ...] = ()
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
    source = Message("The layout") if isinstance(layout, Mapping) else readable_name(layout)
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
        lines = content.decode(detect_encoding(content), "replace").splitlines()
        if gaps := [number for number, line in enumerate(lines, 1) if re.match(r"(?!\s*#).*= *\?", line)]:
            raise InputError(
                "{file} still has a ? on line {lines}. Replace each with what its comment asks for.",
                file=readable_name(path),
                lines=listing(gaps),
            ) from error
        raise InputError(
            '{file} is no layout file ({error}). Write its lines like sex = "female".',
            file=readable_name(path),
            error=error,
        ) from error


def _check(key: str, value: Any) -> None:
    """The reason is a clause, which :func:`read_layout` puts after the file's name."""
    if key not in _KEYS:
        if near := get_close_matches(key, _KEYS, 1):
            raise InputError("there is no key {key!r}. Choose {near}", key=key, near=near[0])
        raise InputError("there is no key {key!r}. Choose among {keys}", key=key, keys=", ".join(_KEYS))
    if key in _CHOICES and value not in _CHOICES[key]:
        given, choices = repr(value), ", ".join(_CHOICES[key])
        raise InputError("{key} is {value}. Choose one of: {choices}", key=key, value=given, choices=choices)
    if key in ("keep", "columns", "labels") and not isinstance(value, Mapping):
        raise InputError('{key} needs pairs. Write them like {key}."Heading" = "value"', key=key)
    least = {"header_row": 0, "unit": 1}  # a table without headings has them in row 0
    if key in least and not (type(value) is int and value >= least[key]):
        raise InputError("{key} is {value}. Give a whole number from 1", key=key, value=repr(value))


def _described(given: dict[str, Any]) -> Description:
    for key, value in given.items():
        _check(key, value)
    code = given.get("code", {})
    digits = code if isinstance(code, Mapping) else dict.fromkeys(_texts(code), 0)
    if not all(type(width) is int and 0 <= width < 30 for width in digits.values()):
        example = "code = { STATE = 2, COUNTY = 3 }"
        raise InputError("code needs each column's number of digits, as in {example}", example=example)
    return Description(
        name=str(given.get("name", "*")),
        sheets=_texts(given.get("sheet", [])),
        header_row=given.get("header_row"),
        fill_down=_texts(given.get("fill_down", [])),
        keep={heading: _texts(values) for heading, values in given.get("keep", {}).items()},
        code=digits,
        names={heading: name for name, some in given.get("columns", {}).items() for heading in _texts(some)},
        labels={plain(label).casefold(): str(ours) for label, ours in given.get("labels", {}).items()},
        facts=_facts(given),
        encoding=given.get("encoding"),
        decimal=given.get("decimal"),
    )


def _texts(value: Any) -> tuple[str, ...]:
    values = value if isinstance(value, list | tuple) else [value]
    return tuple(_Number(one) if type(one) is int else plain(one) for one in values)


def _facts(given: dict[str, Any]) -> dict[str, Any]:
    facts: dict[str, Any] = {key: given[key] for key in ("counts", "sex", "unit") if key in given}
    if "residents" in given:
        facts["coverage"] = Coverage(given["residents"])
    if "country" in given:
        facts["country"] = known_country(given["country"])
    if "births_start" in given:
        facts["births_start"] = _day_of_any_year(str(given["births_start"]), "births_start")
    if "date" in given:
        facts |= _date(str(given["date"]))
    return facts


def _day_of_any_year(text: str, key: str) -> float:
    match = re.fullmatch(r"(\d\d?)-(\d\d?)", text)
    if not match:
        raise InputError('{key} is {text!r}. Give the month and the day, as in "12-31"', key=key, text=text)
    return fraction_of_year(int(match[1]), int(match[2]))


def _date(text: str) -> dict[str, Any]:
    if not re.search(r"\d{4}|年", text):
        return {"fraction": _day_of_any_year(text, "date")}
    try:
        date = parse_date(text)
    except ValueError as error:
        raise InputError(
            "date {text!r} cannot be read, as {error}. Write it like 2020-12-31", text=text, error=error
        ) from error
    day = {} if date.fraction is None else {"fraction": date.fraction}
    return {"year": date.year, "births_year": date.year, **day}


def as_described(sheet: Sheet, description: Description, names: Names) -> Sheet:
    """The sheet with the rows, codes, headings, labels and facts that the user gave."""
    named = {_position(sheet, heading): name for heading, name in description.names.items()}
    if description.fill_down:
        sheet = filled_down(sheet, [_position(sheet, heading) for heading in description.fill_down])
        journal.note(
            "{source}: filled the empty cells of {headings} from above.",
            source=sheet.source,
            headings=listing(description.fill_down),
        )
    for heading, wanted in description.keep.items():
        sheet = _kept(sheet, heading, wanted)
    if description.code:
        sheet = _with_code(sheet, description.code)
    renamed = {simplify(heading): name for heading, name in names.items()}
    mapped = {j: renamed[text] for j, text in enumerate(map(simplify, sheet.written)) if text in renamed}
    mapped |= named
    sheet = replace(sheet.headed(mapped), mapped=sheet.mapped | set(mapped))
    if description.labels:
        sheet = _translated(sheet, description.labels)
    facts = dict(description.facts)
    if "coverage" in facts:
        facts["coverage"] = facts["coverage"]._replace(survey=sheet.facts.coverage.survey)
        facts["coverage_of_births"] = None
    return sheet.stating(**facts)


def _position(sheet: Sheet, heading: str) -> int:
    """The column so headed. Or that of this number, counted from 1 and written as 3 or as "#3"."""
    position = sheet.position(heading)
    number = re.fullmatch("#?([1-9][0-9]*)", heading)
    if number and int(number[1]) <= len(sheet.written):
        if position is None:
            return int(number[1]) - 1
        if isinstance(heading, _Number) and position != int(heading) - 1:
            raise InputError(
                "{source}: the layout's {number} may be a heading or a position. "
                'Write "{number}" for the heading, or "#{number}" for the position.',
                source=sheet.source,
                number=int(heading),
            )
    if position is None:
        raise InputError(
            "The layout names a column {heading!r}, but {source} has only: {headings}.",
            heading=heading,
            source=sheet.source,
            headings=listing(map(repr, filter(None, sheet.written)), 12),
        )
    return position


def _kept(sheet: Sheet, heading: str, wanted: tuple[str, ...]) -> Sheet:
    j = _position(sheet, heading)
    values = distinct_map(sheet.body[:, j], _comparable)
    absent = [value for value in wanted if not (values == _comparable(value)).any()]
    if absent:
        raise InputError(
            "The layout keeps the rows where {heading} is {value!r}, but {source} has only: {values}.",
            heading=heading,
            value=absent[0],
            source=sheet.source,
            values=listing(dict.fromkeys(sheet.texts(j))),
        )
    journal.note(
        "{source}: kept the rows where {heading} is {values}.",
        source=sheet.source,
        heading=heading,
        values=listing(wanted),
    )
    return sheet.where(np.isin(values, list(map(_comparable, wanted))))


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
                "{source}: the numbers in {heading} have lost their leading zeros. "
                "Give each part's digits in the layout, as in code = {{ STATE = 2, COUNTY = 3 }}.",
                source=sheet.source,
                heading=sheet.written[j] or j + 1,
            )
        codes += np.array([text.zfill(width) if text else "" for text in texts], dtype=object)
    coded = sheet.headed({j: [] for j in positions}).with_column("code", codes)
    return replace(coded, mapped=coded.mapped | {len(sheet.written)})


def _translated(sheet: Sheet, labels: Mapping[str, str]) -> Sheet:
    """Headings and cells in the words that geofert knows."""
    # A label such as 1 for male is no reason to change a count of 1.
    words = {label: ours for label, ours in labels.items() if not label.isdecimal()}
    headings = [[_translate(words, label) for label in heading] for heading in sheet.headings]
    kinds = {j: kind for j, heading in enumerate(headings) if heading and (kind := dimension_of(heading))}
    sheet = replace(sheet, headings=headings)
    for j, kind in kinds.items():
        sheet = sheet.converted([j], partial(_translate, labels_for(kind, labels, set(sheet.texts(j)))))
    return sheet.converted(set(range(len(headings))) - set(kinds), partial(_translate, words))


def _translate(labels: Mapping[str, str], cell: Any) -> Any:
    return labels.get(plain(cell).casefold(), cell)
