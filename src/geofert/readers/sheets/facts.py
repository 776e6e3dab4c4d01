"""What a table counts and when, where its cells do not say. A layout states these, or the user does."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from geofert.table.columns import Coverage

JAPAN = "JP"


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
    credit: str | None = None
