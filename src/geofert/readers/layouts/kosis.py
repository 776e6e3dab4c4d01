"""Tables from Korea's KOSIS, in English or Korean: dimensions on the left, and a column for each period."""

import re

import numpy as np
import pandas as pd

from geofert.messages import Message, journal
from geofert.readers.cells.names import bare
from geofert.readers.files.grid import Grid, distinct_map, plain
from geofert.readers.sheets.sheet import TIER, Names, Sheet, UnknownLayout, sheet_at

_AREAS = r"by (province|administrative|cit(y|ies)|si.?do|si.?gun|region).*|(행정구역|시도|시군구|지역).*별.*"
_PERIOD = re.compile(r"((?:19|20)\d\d)(?:[. ]+(\d\d?))? ?(?:year|month|년|월)?(?: ?p\))?", re.IGNORECASE)
_DIMENSIONS = {"age": r"\bage\b|연령|세별", "sex": r"item|gender|\bsex\b|항목|성별"}
_UNIT = re.compile(r"unit|단위", re.IGNORECASE)
_TOTAL = re.compile(
    r"total\.?|whole country|all|총?계|합계|소계|전국|전체|sub ?(total|summary)", re.IGNORECASE
)
_WORDS = {
    r"\s*[(\[](person|persons|명)[)\]]": "",
    r"(mid-?year |resident |registered )+population": "population",
    r"주민등록연앙인구|총인구수?|인구수?|출생아수|출생건수|총?계|합계": " ",
    "남자": "male",
    "여자": "female",
    r"(연령)?미상": "unknown",
    r"(\d+)\s*세\s*미만": r"under \1",
    r"세\s*이상": "+",
    "세": "",
}
_PROVINCES, _DISTRICTS = "provinces", "cities and districts"

# Provinces are matched by name, because there are two systems of codes: 26 is Ulsan in one, and Busan in
# the other. These are the names that KOSIS and boundary files give them.
_SPELLINGS = {
    "Seoul": ("서울특별시", "서울"),
    "Busan": ("부산광역시", "부산"),
    "Daegu": ("대구광역시", "대구"),
    "Incheon": ("인천광역시", "인천"),
    "Gwangju": ("광주광역시", "광주"),
    "Daejeon": ("대전광역시", "대전"),
    "Ulsan": ("울산광역시", "울산"),
    "Sejong": ("Sejong-si", "세종특별자치시", "세종시", "세종"),
    "Gyeonggi-do": ("Gyeonggi", "경기도", "경기"),
    "Gangwon-do": ("Gangwon", "Gangwon State", "강원특별자치도", "강원도", "강원"),
    "Chungcheongbuk-do": ("North Chungcheong", "Chungbuk", "충청북도", "충북"),
    "Chungcheongnam-do": ("South Chungcheong", "Chungnam", "충청남도", "충남"),
    "Jeollabuk-do": ("North Jeolla", "Jeonbuk", "Jeonbuk State", "전북특별자치도", "전라북도", "전북"),
    "Jeollanam-do": ("South Jeolla", "Jeonnam", "전라남도", "전남"),
    "Gyeongsangbuk-do": ("North Gyeongsang", "Gyeongbuk", "경상북도", "경북"),
    "Gyeongsangnam-do": ("South Gyeongsang", "Gyeongnam", "경상남도", "경남"),
    "Jeju": ("Jeju-do", "제주특별자치도", "제주도", "제주"),
}
_BY_SPELLING = {bare(spelling): name for name, others in _SPELLINGS.items() for spelling in (name, *others)}


def read(grid: Grid, names: Names) -> list[Sheet]:
    header = grid.row_with(_AREAS, _PERIOD.pattern)
    if header is None:
        return []
    top = grid.top
    # A dimension across the table takes another row, in which the headings on the left are repeated.
    end = next((i for i in range(header + 1, len(top)) if top[i][0] != top[header][0]), len(top))
    sheet = sheet_at(grid, header, end)
    matches = enumerate(map(_PERIOD.fullmatch, sheet.written))
    periods = {j: match for j, match in matches if match}
    across = {j: [_translated(row[j]) for row in top[header + 1 : end]] for j in periods}
    left = range(min(periods))
    about = " ".join([sheet.source, *(text for row in top[: end + 30] for text in row[: min(periods) + 3])])
    counts = "births" if re.search("birth|mother|출생|모의", about.lower()) else "people"
    if counts == "people" and not re.search("population|인구", about.lower()):
        problem = Message(
            "{source} is a KOSIS table, but names neither births nor population.", source=grid.source
        )
        raise UnknownLayout(problem)

    sheet = _with_dimensions(_with_areas(sheet, left), left)
    credit = Message("Statistics Korea, KOSIS")
    sheet = sheet.stating(counts=counts, country="KR", spellings=_SPELLINGS, credit=credit)
    sheets = []
    for period in dict.fromkeys(match[0] for match in periods.values()):
        columns = [j for j, match in periods.items() if match[0] == period]
        year, month = _year_and_month(periods[columns[0]])
        if month and counts == "births":
            journal.note("{source}: left out the births of single months.", source=sheet.source)
            continue
        one = _without_absent_areas(sheet, columns).headed({j: across[j] or ["value"] for j in columns})
        fraction = month / 12 if month else _day_of_count(about)
        sheets.append(one.stating(year=year, births_year=year, fraction=fraction))
    return sheets


def _year_and_month(period: re.Match[str]) -> tuple[int, int | None]:
    month = period[2]
    # A spreadsheet turns 2024.10 into 2024.1.
    return int(period[1]), (10 if month == "1" else int(month)) if month else None


def _day_of_count(about: str) -> float | None:
    """The register is counted at the year's end, except in the table of its mid-year population."""
    if re.search("mid-?.?year|연앙", about.lower()):
        return 0.5
    return 1.0 if re.search(r"resident|주민등록|population \(person\)|총인구수", about.lower()) else None


def _translated(label: object) -> str:
    text = plain(label)
    for pattern, words in _WORDS.items():
        text = re.sub(pattern, words, text, flags=re.IGNORECASE)
    return text.strip() or "total"


def _with_areas(sheet: Sheet, left: range) -> Sheet:
    """KOSIS gives names only. A district follows its province, or has it in a column of its own."""
    columns = [j for j in sheet.matching(_AREAS) if j in left]
    names = upper = pd.Series(sheet.texts(columns[0]))
    for j in columns[1:]:
        lower = pd.Series(sheet.texts(j))
        names = names.where(lower.str.fullmatch(_TOTAL) | (lower == ""), lower)
    # Gyeonggi has a Gwangju-si of its own, and Jeju a Jeju-si.
    provinces = names.map(_province_named).where(names == upper)
    is_nation = names.str.fullmatch(_TOTAL)
    sheet = sheet.with_column("name", provinces.fillna(names).mask(is_nation, "total").to_numpy())
    if provinces.isna().all() or (provinces.notna() | is_nation).all():
        return sheet
    regions = upper.map(_province_named).ffill().fillna("")
    tiers = np.where(provinces.notna() | is_nation, _PROVINCES, _DISTRICTS)
    sheet = sheet.with_column("region", regions.where(tiers == _DISTRICTS, "").to_numpy())
    return sheet.with_column(TIER, tiers).stating(subtotal_tiers=(_PROVINCES,))


def _with_dimensions(sheet: Sheet, left: range) -> Sheet:
    """Sex and age are read. Of any other dimension, such as birth order, only the total is."""
    for j in left:
        heading = sheet.written[j]
        if re.fullmatch(_AREAS, heading, re.IGNORECASE) or _UNIT.fullmatch(heading):
            continue
        kind = next((kind for kind, words in _DIMENSIONS.items() if re.search(words, heading.lower())), None)
        sheet = sheet.converted([j], _translated)
        is_total = distinct_map(sheet.texts(j), lambda text: bool(_TOTAL.fullmatch(text)))
        if kind:
            sheet = sheet.headed({j: kind})
        elif is_total.any():
            sheet = sheet.where(is_total)
    return sheet


def _without_absent_areas(sheet: Sheet, columns: list[int]) -> Sheet:
    """A dash is zero, but an area with nothing else did not exist yet, as Sejong before 2012."""
    is_dash = np.all([np.isin(sheet.texts(j), ["-", ""]) for j in columns], axis=0)
    areas = [sheet.body[:, j] for j, labels in enumerate(sheet.headings) if labels in (["name"], ["region"])]
    return sheet.where(~pd.Series(is_dash).groupby(areas).transform("all").to_numpy())


def _province_named(name: str) -> str | None:
    """The one English name of a province, from any of its spellings."""
    return _BY_SPELLING.get(bare(name))
