"""What a table counts and when, where its cells do not say.

A layout states these facts, or the user does, or the rows above the header do.
"""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from difflib import get_close_matches

from geofert.messages import InputError
from geofert.readers.cells.dates import YEAR, Date, find_day, year_from_match
from geofert.table.columns import Coverage
from geofert.world.countries import country_codes, country_name, find_country

JAPAN = "JP"

APRIL = 0.25  # of a year; Japan's fiscal year starts then
CENSUS_DAY = 0.75  # 1 October

_WOMEN = re.compile(r"\b(females?|women)\b|女[性子]|[(\s]女(?![^)\s])")
_MEN = re.compile(r"\b(males?|men)\b|男")
# A title may name foreigners as those whom it counts, includes or leaves out, or as one group of several.
_FOREIGNERS = re.compile("外国人(?!.{0,8}[除含])")
_WITH_FOREIGNERS = re.compile("外国人(住民)?[をも]含[むみめん](?!な|ま|でい[なま])")
_OTHERS_TOO = re.compile("日本人|総人口|うち|別人口.*外国人")
# Another date in a title may be the day on which the file was saved.
_REFERENCE_DAY = re.compile(
    r"\bmid[- ]?\d{4}|\S+現在"
    r"|(?:population|residents|women|females|persons)\b[^.:;]*?\b(?:on|at|as of) .{6,20}"
)


def country_code(name: object) -> str:
    """Japan under its code, however it is written, and any other country as it is."""
    return JAPAN if str(name).strip().casefold() in ("jp", "jpn", "japan", "日本") else str(name)


def known_country(name: object) -> str:
    """As :func:`country_code`, but a name that is no country's is refused, in a clause about a layout."""
    code = country_code(name)
    if find_country(code) is None:
        codes = {country_name(one): one for one in country_codes()}
        near = get_close_matches(code.title(), codes, 1) or ["Germany"]
        raise InputError(
            "country is {name!r}, which geofert does not know. Give an ISO code, like {code} for {country}",
            name=name,
            code=codes[near[0]],
            country=near[0],
        )
    return code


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
        residents = "japanese" if "日本人" in title and not names_others else _only_foreign(title)
        return Facts(year=year, fraction=CENSUS_DAY, coverage=Coverage(residents, "census"), country=JAPAN)
    if "人口動態" in title:
        return Facts(counts=counts, births_year=year, coverage=vital_coverage(title), country=JAPAN)
    day = _reference_day(title)
    year, fraction = (day.year, day.fraction) if day else (None, None)
    return Facts(counts=counts, year=year, fraction=fraction, coverage=Coverage(_only_foreign(title)))


def vital_coverage(title: str) -> Coverage:
    """Japan's vital statistics count the Japanese, except in the tables whose title says otherwise."""
    residents = "all" if _WITH_FOREIGNERS.search(title) else _only_foreign(title) or "japanese"
    return Coverage(residents, "vital statistics")


def _only_foreign(title: str) -> str | None:
    return "foreign" if _FOREIGNERS.search(title) and not _OTHERS_TOO.search(title) else None


def _reference_day(title: str) -> Date | None:
    days = {title_date(phrase) for phrase in _REFERENCE_DAY.findall(title.lower())}
    day = days.pop() if len(days) == 1 else None
    return day if day and day.fraction is not None else None


def sex_named(text: str) -> str | None:
    """The one sex that a title or a sheet's name speaks of."""
    named = [sex for sex, pattern in (("female", _WOMEN), ("male", _MEN)) if pattern.search(text.lower())]
    return named[0] if len(named) == 1 else None
