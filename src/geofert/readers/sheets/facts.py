"""What a table counts and when, where its cells do not say.

A layout states these facts, or the user does, or the rows above the header do.
"""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field

from geofert.readers.cells.dates import YEAR, Date, find_day, year_from_match
from geofert.table.columns import Coverage

JAPAN = "JP"

APRIL = 0.25  # of a year; Japan's fiscal year starts then
CENSUS_DAY = 0.75  # 1 October

_WOMEN = re.compile(r"\b(females?|women)\b|女[性子]|[(\s]女(?![^)\s])")
_MEN = re.compile(r"\b(males?|men)\b|男")
# Another date in a title may be the day on which the file was saved.
_REFERENCE_DAY = re.compile(
    r"\bmid[- ]?\d{4}|\S+現在"
    r"|(?:population|residents|women|females|persons)\b[^.:;]*?\b(?:on|at|as of) .{6,20}"
)


def country_code(name: object) -> str:
    """Japan under its code, however it is written, and any other country as it is."""
    return JAPAN if str(name).strip().casefold() in ("jp", "jpn", "japan", "日本") else str(name)


@dataclass(frozen=True)
class Facts:
    """None leaves a fact open."""

    counts: str | None = None  # what a number is if its heading does not say: births or people
    sex: str | None = None  # of the people, if no heading says
    year: int | None = None  # of the people
    fraction: float | None = None  # how far into their year the people were counted
    births_year: int | None = None
    births_start: float = 0.0  # years from 1 January to the start of the births' twelve months
    coverage: Coverage = field(default_factory=Coverage)
    coverage_of_births: Coverage | None = None  # if it is not that of the people
    unit: int | None = None  # persons for each 1 in a cell
    totals_add_up: bool = True  # what the ages lack of a total is people of unknown age
    country: str | None = None  # its ISO code
    has_own_codes: bool = False  # they may look like Japan's municipal codes, and are not
    subtotal_tiers: tuple[str, ...] = ()  # the tiers of areas above the finest, the largest first
    hosts: Mapping[str, str] = field(default_factory=dict)  # the area that holds a secret area's people
    spellings: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # other names of an area
    has_extras: bool = True  # columns that geofert does not know are carried along
    is_compendium: bool = (
        False  # it repeats other sources' counts among its indicators, and gives way to them
    )
    credit: str | None = None


def title_date(title: str, survey: str = "") -> Date | None:
    """The date in an official title. That written with the ``survey``'s name comes before any other."""
    phrases = [phrase for phrase in title.split() if survey and survey in phrase]
    return next(filter(None, map(_first_date, [*phrases, title])), None)


def _first_date(text: str) -> Date | None:
    with suppress(ValueError):
        if day := find_day(text):
            return day
    year = YEAR.search(text)
    return Date(year_from_match(year)) if year else None


def read_title(title: str) -> Facts:
    """The facts in the title of any table. Japan's census and vital statistics are known by name."""
    counts = "births" if re.search("出生|births", title.lower()) else None
    date = title_date(title, "国勢調査" if "国勢調査" in title else "人口動態")
    year = date.year if date else None
    if "国勢調査" in title:
        names_others = re.search("総数|総人口|国籍|外国人", title)
        residents = "japanese" if "日本人" in title and not names_others else None
        return Facts(year=year, fraction=CENSUS_DAY, coverage=Coverage(residents, "census"), country=JAPAN)
    if "人口動態" in title:
        coverage = Coverage("japanese", "vital statistics")
        return Facts(counts=counts, births_year=year, coverage=coverage, country=JAPAN)
    day = _reference_day(title)
    return Facts(counts=counts, year=day.year if day else None, fraction=day.fraction if day else None)


def _reference_day(title: str) -> Date | None:
    days = {title_date(phrase) for phrase in _REFERENCE_DAY.findall(title.lower())}
    day = days.pop() if len(days) == 1 else None
    return day if day and day.fraction is not None else None


def sex_named(text: str) -> str | None:
    """The one sex that a title or a sheet's name speaks of."""
    named = [sex for sex, pattern in (("female", _WOMEN), ("male", _MEN)) if pattern.search(text.lower())]
    return named[0] if len(named) == 1 else None
