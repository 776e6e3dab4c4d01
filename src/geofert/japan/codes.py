"""Local government codes (JIS X 0402): spellings, check digits, wards and changes."""

import re
from collections.abc import Iterable
from functools import lru_cache

from geofert.japan.boundaries import municipality_codes, municipality_names
from geofert.japan.regions import PREFECTURES
from geofert.messages import InputError, Message, listing

NATION = "00000"
NORTHERN_TERRITORIES = frozenset(f"0{code}" for code in range(1695, 1701))
# Some editions of the register list them without codes. Only its county tells this 泊村 from 01403.
_NORTHERN_NAMES = {
    "01695": "(色丹郡)?色丹村",
    "01696": "国後郡泊村",
    "01697": "(国後郡)?留夜別村",
    "01698": "(択捉郡)?留別村",
    "01699": "(紗那郡)?紗那村",
    "01700": "([蘂蕊]取郡)?[蘂蕊]取村",
}

# Emptied in 2011 by the nuclear accident, and still lived in by a fraction of their registered residents.
EVACUATED = frozenset(["07542", "07543", "07545", "07546", "07547", "07548", "07564"])
EVACUATION_CENSUSES = (2015, 2020, 2025)

# Since 2014: towns that became cities, Hamamatsu's Tenryu ward, and the one merger.
RENAMED = {"03305": "03216", "04423": "04216", "40305": "40231", "22137": "22140"}
MERGED = {"09367": "09203"}
# Wards before and after a change that divided one of them: Hamamatsu's other six became two in 2024.
REDRAWN = [(("22131", "22132", "22133", "22134", "22135", "22136"), ("22138", "22139"))]

# Designated cities. Their wards take the codes that follow, up to the next city.
_CITIES_WITH_WARDS = (
    *("01100", "04100", "11100", "12100", "14100", "14130", "14150", "15100", "22100", "22130"),
    *("23100", "26100", "27100", "27140", "28100", "33100", "34100", "40100", "40130", "43100"),
)
CITY_OF_WARD = {
    f"{city[:3]}{number:02d}": city
    for city in _CITIES_WITH_WARDS
    for number in range(int(city[3:]) + 1, 70)
    if f"{city[:3]}{number:02d}" not in _CITIES_WITH_WARDS
}
_KNOWN = {NATION, *(f"{code}000" for code in PREFECTURES), *CITY_OF_WARD, *RENAMED, *MERGED}

_OTHER_SUBTOTALS = Message("other subtotals")
_SUBTOTAL_NAMES = {
    Message("former municipalities"): re.compile(r"^\(?旧[:\s]|\(旧"),
    Message("county subtotals"): re.compile(r"(郡|支庁|振興局)計?$"),
    Message("health-centre subtotals"): re.compile(r"保健所$"),
    _OTHER_SUBTOTALS: re.compile(
        r"(島しょ|島部|区部|市部|郡部|町村部|市|町村|小|合)計$|(島しょ|島部|区部|市部|郡部)$|人口集中地区|DIDs?$"
    ),
    Message("rows for abroad or unknown residence"): re.compile(r"^(外国|不詳|住所地?不詳)$"),
}


def check_digit(code: str) -> str:
    """The sixth digit of a five-digit code.

    >>> check_digit("01100")
    '2'
    """
    weighted = sum(int(digit) * weight for digit, weight in zip(code, (6, 5, 4, 3, 2), strict=True))
    return str((11 - weighted % 11) % 10)


def is_known(code: str) -> bool:
    """Whether a five-digit code is the nation, a prefecture, a ward or a present municipality."""
    return code in _KNOWN or code in municipality_codes()


def is_prefecture(code: str) -> bool:
    """Whether a five-digit code is a prefecture's."""
    return code[2:] == "000" and code[:2] in PREFECTURES


def has_wards(code: str, name: str) -> bool:
    """Whether this is a designated city, or Tokyo's wards together."""
    if code:
        return code == "13100" or code in _CITIES_WITH_WARDS
    return name.endswith("区部") or name in {municipality_names()[city] for city in _CITIES_WITH_WARDS}


def northern_village(name: str) -> str | None:
    """The code of the Northern Territories village of this name, if there is one."""
    bare = name.removeprefix("北海道")
    return next((code for code, pattern in _NORTHERN_NAMES.items() if re.fullmatch(pattern, bare)), None)


def subtotal_kind(code: str, name: str) -> str | None:
    """What kind of row this is, if its name or code shows that it is no municipality."""
    for kind, pattern in _SUBTOTAL_NAMES.items():
        if pattern.search(name):
            return kind
    if code == "13100" or (len(code) == 5 and code[2:] in ("001", "002")):
        return _OTHER_SUBTOTALS
    return None


def five_digit_codes(spellings: Iterable[str], source: str) -> dict[str, str]:
    """Map each spelling in one column to its five-digit code; a prefecture becomes ``xx000``.

    The width is decided for the whole column, because 011011 without its zero reads as the valid 11011.
    Longer codes, such as those of census neighbourhoods, are left alone.
    """
    bare = {text: text if text.isdecimal() else re.sub(r"^[Rr](?=\d{5}$)", "", text) for text in spellings}
    numeric = {digits for digits in bare.values() if digits.isdecimal() and len(digits) > 2}
    if any(len(digits) > 6 for digits in numeric):
        return bare
    width = 6 if _has_check_digits(numeric, source) else 5
    checked = numeric if width == 6 else set()
    wrong = sorted(digits for digits in checked if not passes_check(digits) and int(digits))
    if wrong:
        raise InputError(
            "{source}: the check digit is wrong in {codes}. "
            "Correct those codes, or write every code with five digits.",
            source=source,
            codes=listing(wrong),
        )

    def padded(digits: str) -> str:
        if not digits.isdecimal():
            return digits
        return digits.zfill(2) + "000" if len(digits) <= 2 else digits.zfill(width)[:5]

    return {text: padded(digits) for text, digits in bare.items()}


@lru_cache(maxsize=8192)  # every edition of a series repeats the codes
def passes_check(digits: str) -> bool:
    """Whether the last digit is the check digit of the five before it."""
    return check_digit(digits.zfill(6)[:5]) == digits[-1]


def _has_check_digits(codes: set[str], source: str) -> bool:
    if any(len(code) == 6 for code in codes):
        return True
    if not codes or any(len(code) < 5 or code[0] == "0" for code in codes):
        return False
    as_five = sum(is_known(code) for code in codes)
    as_six = sum(passes_check(code) and is_known("0" + code[:4]) for code in codes)
    if as_five == as_six == len(codes):
        raise InputError(
            "{source}: {codes} may be five-digit codes, or six-digit codes that lost a leading zero. "
            "Write them with all six digits.",
            source=source,
            codes=listing(sorted(codes)),
        )
    return as_six > as_five
