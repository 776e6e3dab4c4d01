"""The countries that have a schedule, by ISO code and by English name."""

import csv
import re
import tomllib
import unicodedata
from functools import cache
from pathlib import Path

_DATA = Path(__file__).parent / "data"
_EVERYDAY_NAMES = tomllib.loads((_DATA / "everyday_names.toml").read_text(encoding="utf-8"))
_EUROSTAT_CODES = {"EL": "GR", "UK": "GB"}


@cache
def _listed() -> dict[str, dict[str, str]]:
    text = (_DATA / "countries.csv").read_text(encoding="utf-8")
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
