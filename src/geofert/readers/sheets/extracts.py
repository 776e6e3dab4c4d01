"""What was read from one sheet for one date."""

from dataclasses import dataclass, field

import pandas as pd

from geofert.readers.sheets.facts import Facts
from geofert.table.columns import Coverage

KEYS = ["code", "name", "region"]


@dataclass(frozen=True)
class Extract:
    """Births over a period, or everything else at a date."""

    source: str
    frame: pd.DataFrame
    is_births: bool
    year: int | None
    year_to: int | None = None  # births from one census to the next
    fraction: float | None = None  # how far into the year the count was made, or the births began
    coverage: Coverage = field(default_factory=Coverage)
    is_paired: bool = False  # its own table has already put these people beside that year's births
    facts: Facts = field(default_factory=Facts)
    tiers: pd.Series | None = None  # what kind of area each row is, if its layout says


def codes_of(extracts: list[Extract]) -> set[str]:
    """Every code that they hold."""
    return set().union(*(one.frame["code"].tolist() for one in extracts))
