"""Every country's age-specific fertility rates, from the UN's World Population Prospects 2022."""

from functools import cache
from pathlib import Path

import pandas as pd

from geofert.messages import Message, journal

_LAST_ESTIMATE = 2021
_CREDIT = Message("Standard fertility rates: United Nations, World Population Prospects 2022 (CC BY 3.0 IGO)")


@cache
def _published() -> pd.DataFrame:
    path = Path(__file__).parent / "data" / "wpp2022_asfr.csv.gz"
    per_thousand = pd.read_csv(path, index_col=["year", "code"], keep_default_na=False)  # NA is Namibia
    return per_thousand.sort_index() / 1000


def country_rates(year: int | None) -> pd.DataFrame:
    """Births per woman by ISO alpha-2 code and age, in this year or the nearest that there is.

    >>> round(float(5 * country_rates(2019).loc["US"].sum()), 2)
    1.69
    """
    rates = _published()
    journal.credit(_CREDIT)
    if year is None:
        year = _LAST_ESTIMATE
        journal.warn(
            "The table states no year, so the standard is that of {year}. Give --year or a year column.",
            year=year,
        )
    years = rates.index.unique("year")
    nearest = min(max(year, years.min()), years.max())
    if nearest != year:
        beyond = Message("after {nearest}", nearest=nearest)
        if year < nearest:
            beyond = Message("before {nearest}", nearest=nearest)
        journal.warn(
            "geofert has no national fertility schedule {beyond}, and uses that year's. "
            "Only its age pattern matters; give your own with --standard FILE.",
            beyond=beyond,
        )
    if nearest > _LAST_ESTIMATE:
        journal.note(
            "The UN's rates after {year} are its medium projection of 2022, not estimates.",
            year=_LAST_ESTIMATE,
        )
    return rates.loc[nearest].copy()
