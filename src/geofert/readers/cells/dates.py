"""Years and dates, as tables write them."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import pandas as pd

from geofert.messages import Message

_ERAS = {"令和": 2018, "平成": 1988, "昭和": 1925, "大正": 1911}
_ERA_LETTERS = {"r": "令和", "h": "平成", "s": "昭和"}
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
YEAR = re.compile(
    r"(?:(?P<era>令和|平成|昭和|大正) ?(?P<of_era>\d{1,2}|元) ?年"
    r"|(?<!\d)(?P<western>(?:18|19|20)\d\d)(?!\d) ?年?)度?"
)
_JAPANESE = re.compile(YEAR.pattern + r" ?(?P<month>\d{1,2}) ?月(?: ?(?P<day>\d{1,2}) ?日)?(?!から|[日\d])")
_SHORT_JAPANESE = re.compile(r"\b([rhs])(\d\d?)[./](\d\d?)[./](\d\d?)\b")  # R2.10.1
_WESTERN = r"(?P<western>(?:18|19|20)\d\d)"
_MONTH_NAME = rf"(?P<month>{'|'.join(_MONTHS)})[a-z]*\.?"
_WRITTEN_OUT = [
    re.compile(rf"(?<!\d){pattern}(?!\d)")
    for pattern in (
        rf"{_WESTERN}[-/.] ?(?P<month>\d\d?)[-/.] ?(?P<day>\d\d?)",
        rf"{_WESTERN}(?P<month>0[1-9]|1[0-2])(?P<day>0[1-9]|[12]\d|3[01])",
        rf"(?P<day>\d\d?)\. ?(?P<month>\d\d?)\. ?{_WESTERN}",
        rf"(?P<day>\d\d?)(?:st|nd|rd|th)?[ -]{_MONTH_NAME},?[ -]{_WESTERN}",
        rf"{_MONTH_NAME} (?P<day>\d\d?)(?:st|nd|rd|th)?,? {_WESTERN}",
    )
]
_EITHER_ORDER = re.compile(rf"(?<!\d)(?P<first>\d\d?)[/-](?P<second>\d\d?)[/-]{_WESTERN}")


class Date(NamedTuple):
    """A year, and how far into it if that is known."""

    year: int
    fraction: float | None = None


def fraction_of_year(month: int, day: int) -> float:
    """Months count alike, so that the last day of one is the first of the next.

    >>> fraction_of_year(3, 31), fraction_of_year(7, 1), fraction_of_year(12, 31)
    (0.25, 0.5, 1.0)
    """
    if not (1 <= month <= 12 and 1 <= day <= 31):
        raise ValueError(Message("there is no day {day} of month {month}", day=day, month=month))
    is_last_day = day >= (28 if month == 2 else 30 if month in (4, 6, 9, 11) else 31)
    return (month if is_last_day else month - 1 + (day - 1) / 30) / 12


def year_from_match(match: re.Match[str]) -> int:
    """The Western year of a match of ``YEAR``."""
    if match["western"]:
        return int(match["western"])
    return _ERAS[match["era"]] + (1 if match["of_era"] == "元" else int(match["of_era"]))


def year_in_name(file_name: str) -> int | None:
    """The year in a name such as births_2022.csv, if it holds exactly one."""
    years = re.findall(r"(?<![0-9A-Za-z])(?:19|20)\d\d(?![0-9A-Za-z])", file_name)
    return int(years[0]) if len(years) == 1 else None


def find_day(text: str) -> Date | None:
    """The first day that a text names. ValueError if there is no such day, or it may be either of two.

    >>> find_day("令和2年10月1日"), find_day("31 December 2020"), find_day("mid-2022")
    (Date(year=2020, fraction=0.75), Date(year=2020, fraction=1.0), Date(year=2022, fraction=0.5))
    """
    text = _SHORT_JAPANESE.sub(lambda day: day.expand(rf"{_ERA_LETTERS[day[1]]}\2年\3月\4日"), text.lower())
    for pattern in (_JAPANESE, *_WRITTEN_OUT):
        if match := pattern.search(text):
            month = int(match["month"]) if match["month"].isdecimal() else _MONTHS.index(match["month"]) + 1
            return Date(year_from_match(match), fraction_of_year(month, int(match["day"] or 1)))
    if match := _EITHER_ORDER.search(text):
        month, day = sorted([int(match["first"]), int(match["second"])])
        if month < day <= 12:
            raise ValueError(Message("its day and month could be either way round"))
        return Date(year_from_match(match), fraction_of_year(month, day))
    match = re.search(rf"\bmid[- ]?{_WESTERN}", text)
    return Date(year_from_match(match), 0.5) if match else None


def parse_date(text: str) -> Date:
    """A cell that holds a year or a day. ValueError says why it is neither."""
    without_separator = re.sub(r"(?<=^\d)[,. ](?=\d{3}$)", "", text)
    years = {year_from_match(match) for match in YEAR.finditer(without_separator)}
    if len(years) <= 1 and (day := find_day(text)):
        return day
    if len(years) != 1:
        raise ValueError(Message("it is not one year"))
    return Date(years.pop())


def spans(years: Iterable[float | None]) -> str:
    """Years as runs.

    >>> spans([2010, 2011, 2012, 2015])
    '2010-2012, 2015'
    """
    known = {int(year) for year in years if year and pd.notna(year)}
    starts = sorted(year for year in known if year - 1 not in known)
    ends = sorted(year for year in known if year + 1 not in known)
    runs = [f"{start}-{end}" if start < end else str(start) for start, end in zip(starts, ends, strict=True)]
    return ", ".join(runs) or Message("some areas")


def in_year(counted: str, year: int | None) -> str:
    """A message's words for something counted, with its year if it has one."""
    return Message("{counted} in {year}", counted=counted, year=year) if year else counted
