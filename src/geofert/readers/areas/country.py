"""Whether tables without boundaries are of Japan, and of which of its bundled maps."""

import geopandas as gpd
import pandas as pd

from geofert.japan import codes as japanese
from geofert.japan.boundaries import municipalities, municipality_codes, prefectures
from geofert.japan.evidence import Evidence, weigh
from geofert.japan.regions import PREFECTURES, find_prefecture
from geofert.messages import journal
from geofert.readers.sheets.extracts import Extract
from geofert.readers.sheets.facts import JAPAN, country_code

_OTHER_ROWS = 3  # the nation, abroad and unknown


def stated_countries(extracts: list[Extract]) -> set[str]:
    """The countries that the layouts, the user or a column ``country`` name."""
    countries = {one.facts.country for one in extracts if one.facts.country}
    for one in extracts:
        if "country" in one.frame and one.frame["country"].dtype.kind not in "fi":
            countries |= set(map(country_code, one.frame["country"].dropna().unique()))
    return countries


def has_foreign_codes(extracts: list[Extract]) -> bool:
    """Whether something says that the codes are not those of Japan's municipalities."""
    has_other_tiers = any(one.tiers is not None and one.facts.country != JAPAN for one in extracts)
    is_abroad = bool(stated_countries(extracts) - {JAPAN})
    return is_abroad or has_other_tiers or any(one.facts.has_own_codes for one in extracts)


def is_japanese(extracts: list[Extract], names_prefecture: bool) -> bool:
    """Any country may number its areas as Japan does, so the codes alone must be many or telling."""
    if has_foreign_codes(extracts):
        return False
    if names_prefecture or JAPAN in stated_countries(extracts):
        return True
    keys = pd.concat(one.frame[["code", "name"]] for one in extracts).drop_duplicates()
    evidence = weigh(keys["code"].tolist(), keys["name"].tolist())
    if evidence is Evidence.WEAK:
        journal.warn(
            "{source} does not say that it is of Japan, but its codes are taken as Japan's. "
            "If they are another country's, give its areas with --boundaries.",
            source=extracts[0].source,
        )
    return evidence is not Evidence.NONE


def bundled_areas(extracts: list[Extract]) -> gpd.GeoDataFrame:
    """Municipalities, unless some table stops at prefectures."""
    return prefectures() if any(map(_stops_at_prefectures, extracts)) else municipalities()


def _stops_at_prefectures(extract: Extract) -> bool:
    codes = extract.frame["code"].tolist()
    spelled = japanese.five_digit_codes(codes, extract.source)
    of_prefectures, cities, others = set(), set(), []
    for written, name in dict.fromkeys(zip(codes, extract.frame["name"].tolist(), strict=True)):
        code = spelled[written]
        if japanese.is_prefecture(code) if code else find_prefecture(name) in PREFECTURES:
            of_prefectures.add(code[:2] or find_prefecture(name))
        elif japanese.has_wards(code, name):
            cities.add(code or name)
        elif code in municipality_codes():
            return False
        else:
            others.append(code)
    # Vital statistics repeat the largest cities below the prefectures.
    lacks_other_towns = not cities or len(of_prefectures) > len({city[:2] for city in cities})
    has_few_others = len(others) <= min(_OTHER_ROWS, len(of_prefectures))
    return bool(of_prefectures) and has_few_others and lacks_other_towns
