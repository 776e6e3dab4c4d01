"""A user's layout file: what geofert needs to know of tables in no layout of its own."""

import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

from geofert.messages import InputError, Message
from geofert.readers.cells.dates import fraction_of_year, parse_date
from geofert.readers.files import limits
from geofert.readers.files.grid import plain
from geofert.readers.files.locations import readable_name
from geofert.readers.files.text import detect_encoding
from geofert.readers.options import FilePath
from geofert.readers.sheets.facts import country_code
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
