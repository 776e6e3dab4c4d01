"""Years, dates and coverage, from the titles of official tables."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

from geofert.columns import Coverage

_ERAS = {"令和": 2018, "平成": 1988, "昭和": 1925, "大正": 1911}
YEAR = re.compile(
    r"(?:(?P<era>令和|平成|昭和|大正) ?(?P<of_era>\d{1,2}|元) ?年"
    r"|(?<!\d)(?P<western>(?:18|19|20)\d\d)(?!\d) ?年?)度?"
)
_DATE = re.compile(YEAR.pattern + r" ?(?P<month>\d{1,2}) ?月(?: ?(?P<day>\d{1,2}) ?日)?(?!から|[日\d])")


def year_from_match(match: re.Match[str]) -> int:
    """The Western year of a match of ``YEAR``."""
    if match["western"]:
        return int(match["western"])
    return _ERAS[match["era"]] + (1 if match["of_era"] == "元" else int(match["of_era"]))


def year_in_name(file_name: str) -> int | None:
    """The year in a name such as births_2022.csv, if it holds exactly one."""
    years = re.findall(r"(?<![0-9A-Za-z])(?:19|20)\d\d(?![0-9A-Za-z])", file_name)
    return int(years[0]) if len(years) == 1 else None


@dataclass(frozen=True)
class Title:
    """What the rows above the header say."""

    stock_year: int | None = None
    stock_fraction: float | None = None  # how far into its year the people were counted
    births_year: int | None = None
    fiscal: bool = False
    coverage: Coverage = field(default_factory=Coverage)
    counts_births: bool = False


def read_title(text: str) -> Title:
    """Dates are taken from official titles only: another title's year may be the day it was saved."""
    surveys = {"住民基本台帳": "register", "国勢調査": "census", "人口動態": "vital statistics"}
    survey = next((name for word, name in surveys.items() if word in text), None)
    counts_births = bool(re.search("出生|births", text.lower())) and survey in (None, "vital statistics")
    if survey is None:
        return Title(counts_births=counts_births)
    date = _DATE.search(text)
    dated = date or YEAR.search(text)
    year = year_from_match(dated) if dated else None
    fraction = (int(date["month"]) - 1 + (int(date["day"] or 1) - 1) / 30) / 12 if date else None
    if survey == "census":
        names_others = re.search("総数|総人口|国籍|外国人", text)
        residents = "japanese" if "日本人" in text and not names_others else None
        return Title(year, 0.75, coverage=Coverage(residents, survey))
    if survey == "vital statistics":
        return Title(births_year=year, coverage=Coverage("japanese", survey), counts_births=counts_births)
    period = re.search(YEAR.pattern + r" ?(?:\([^)]*\))? ?人口動態", text)
    return Title(
        stock_year=year,
        stock_fraction=fraction,
        births_year=year_from_match(period) if period else year and year - 1,
        fiscal="度" in period[0] if period else bool(fraction),
        coverage=Coverage(_register_residents(text, year), survey),
    )


def _register_residents(text: str, year: int | None) -> str | None:
    for word, residents in {"総計": "all", "日本人": "japanese", "外国人": "foreign"}.items():
        if word in text:
            return residents
    return "japanese" if year and year <= 2012 else None  # foreigners joined the register in July 2012
