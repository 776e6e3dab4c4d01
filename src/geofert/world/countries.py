"""The countries that have a schedule, by ISO code and by English name."""

import csv
import re
import unicodedata
from functools import cache
from pathlib import Path

# Everyday names that are not the UN's. The first is the one that geofert shows.
_EVERYDAY_NAMES = {
    "AE": ["United Arab Emirates", "UAE"],
    "BA": ["Bosnia and Herzegovina", "Bosnia"],
    "BN": ["Brunei"],
    "BO": ["Bolivia"],
    "CD": ["DR Congo", "DRC", "Congo-Kinshasa"],
    "CG": ["Republic of the Congo", "Congo-Brazzaville"],
    "CI": ["Côte d'Ivoire", "Ivory Coast"],
    "CV": ["Cabo Verde", "Cape Verde"],
    "CZ": ["Czechia", "Czech Republic"],
    "FK": ["Falkland Islands"],
    "FM": ["Micronesia"],
    "GB": [
        "United Kingdom",
        "Great Britain",
        "Britain",
        "England and Wales",
        "England",
        "Wales",
        "Scotland",
        "Northern Ireland",
    ],
    "HK": ["Hong Kong"],
    "IR": ["Iran"],
    "KP": ["North Korea", "DPRK"],
    "KR": ["South Korea", "Korea", "Korea, Republic of"],
    "LA": ["Laos"],
    "MD": ["Moldova"],
    "MF": ["Saint Martin"],
    "MK": ["North Macedonia", "Macedonia"],
    "MM": ["Myanmar", "Burma"],
    "MO": ["Macao", "Macau"],
    "NL": ["Netherlands", "Holland"],
    "PS": ["Palestine"],
    "RU": ["Russia"],
    "SK": ["Slovakia", "Slovak Republic"],
    "SX": ["Sint Maarten"],
    "SY": ["Syria"],
    "SZ": ["Eswatini", "Swaziland"],
    "TL": ["Timor-Leste", "East Timor"],
    "TR": ["Türkiye", "Turkey"],
    "TW": ["Taiwan"],
    "TZ": ["Tanzania"],
    "US": ["United States"],
    "VE": ["Venezuela"],
    "VI": ["US Virgin Islands"],
    "XK": ["Kosovo"],
}
_EUROSTAT_CODES = {"EL": "GR", "UK": "GB"}


@cache
def _listed() -> dict[str, dict[str, str]]:
    text = (Path(__file__).parent / "data" / "countries.csv").read_text(encoding="utf-8")
    return {row["code"]: row for row in csv.DictReader(text.splitlines())}


def _spelling(name: object) -> str:
    """The name without its case, accents, spaces, punctuation and article."""
    text = unicodedata.normalize("NFKD", str(name)).lower().strip().replace("&", "and")
    text = re.sub(r"^st[. ]", "saint", text.removeprefix("the "))
    return re.sub(r"[\u0300-\u036f\s.,'’()_-]", "", text)


@cache
def _code_of_spelling() -> dict[str, str]:
    known = {_spelling(name): code for code, row in _listed().items() for name in row.values()}
    known |= {_spelling(name): code for code, names in _EVERYDAY_NAMES.items() for name in names}
    return known | {_spelling(theirs): code for theirs, code in _EUROSTAT_CODES.items()}


def find_country(name: object) -> str | None:
    """The ISO alpha-2 code for a country's letter code or English name. Numbers are left to prefectures.

    >>> [find_country(name) for name in ("South Korea", "U.S.A.", "EL", "40")]
    ['KR', 'US', 'GR', None]
    """
    return _code_of_spelling().get(_spelling(name)) if isinstance(name, str) else None


def country_name(code: str) -> str:
    """The everyday English name for an ISO alpha-2 code."""
    return _EVERYDAY_NAMES[code][0] if code in _EVERYDAY_NAMES else _listed()[code]["name"]


def country_codes() -> list[str]:
    """The ISO alpha-2 code of every country that has a schedule."""
    return list(_listed())
