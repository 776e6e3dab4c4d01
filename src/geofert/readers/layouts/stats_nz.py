"""Stats NZ's estimates of people at 30 June, from NZ.Stat or its successor, Aotearoa Data Explorer.

A row holds one count. The Explorer has columns of codes too, like ``AREA_POPES_SUB_006``.
"""

import re
from itertools import pairwise

from geofert.messages import InputError, Message, journal, listing
from geofert.readers.files.grid import Grid, distinct_map, plain
from geofert.readers.sheets.sheet import TIER, Names, Sheet, sheet_at

_YEAR, _VALUE = "Year at 30 June", "Value|OBS_VALUE"
_CODES = r"[A-Z]+(_[A-Z]+)+_\d+"
_FLAGS = "Flags|OBS_STATUS"
_ABOUT_THE_FILE = rf"STRUCTURE\w*|DATAFLOW|ACTION|Observation .*|OBS_\w+|{_FLAGS}"
_TOTAL = re.compile(r"total( people| all|,|$).*", re.IGNORECASE)
_NATION = re.compile(r"total,? (new zealand|nz)\b.*|new zealand", re.IGNORECASE)
_JUNE = 0.5  # of a year, at its end
_SMALL_AREAS = "smaller areas"
# An area's name tells its tier. Local boards divide Auckland alone, so they count as the coarsest.
_TIERS = {
    "areas of other levels": r".* local board area|(north|south) island\b.*",
    "regions": r".* region",
    "territorial authorities": r".* (district|city|territory|territorial authority)|auckland",
}
_SMALL_AREA_DIGITS = 6
_SPELLINGS = {"Wanganui district": ("Whanganui district",), "Whanganui district": ("Wanganui district",)}


def read(grid: Grid, names: Names) -> list[Sheet]:
    header = grid.row_with("Area", _YEAR, _VALUE)
    if header is None or {"code", "name"} & set(names.values()):  # the user has described it
        return []
    sheet = sheet_at(grid, header)
    known = {"name": "Area", "year": _YEAR, "population": _VALUE, "age": "Age( group)?", "sex": "Sex|Gender"}
    known["code"] = r"AREA(_[A-Z]+)+_\d+"
    column = {name: j for name, pattern in known.items() for j in sheet.matching(pattern)}
    unread = sheet.matching(f"{_CODES}|{_ABOUT_THE_FILE}|")
    for j in sorted(set(range(len(sheet.written))) - {*column.values(), *unread}):
        sheet = _totals_only(sheet, j)
    categories = [column[name] for name in ("age", "sex") if name in column]
    sheet = sheet.converted(categories, lambda cell: "total" if _TOTAL.fullmatch(plain(cell)) else cell)
    if flags := sorted({flag for j in sheet.matching(_FLAGS) for flag in sheet.texts(j)} - {""}):
        journal.note(
            "{source}: some counts bear the flags {flags}.", source=sheet.source, flags=listing(flags)
        )
    sheet = _with_areas(sheet.headed({j: name for name, j in column.items()}), column)
    credit = Message("Population: Stats NZ")
    sheet = sheet.stating(fraction=_JUNE, country="NZ", spellings=_SPELLINGS, credit=credit)
    # Each count is rounded on its own.
    return [sheet.stating(subtotal_tiers=tuple(_TIERS), totals_add_up=False, has_extras=False)]


def _totals_only(sheet: Sheet, j: int) -> Sheet:
    """Of another dimension, such as ethnic group, whose parts overlap."""
    labels = sheet.texts(j)
    is_total = distinct_map(labels, lambda label: bool(_TOTAL.fullmatch(label))).astype(bool)
    about = {"source": sheet.source, "dimension": sheet.written[j]}
    if not is_total.any():
        raise InputError(
            "{source}: its {dimension} is {values}, and geofert needs {wanted}. "
            "Download the yearly counts of everyone.",
            **about,
            values=listing(dict.fromkeys(labels)),
            wanted="Total",
        )
    if others := list(dict.fromkeys(labels[~is_total])):
        journal.note(
            "{source}: left out the rows whose {dimension} is {values}.", **about, values=listing(others)
        )
    return sheet.where(is_total)


def _with_areas(sheet: Sheet, column: dict[str, int]) -> Sheet:
    """Rounding hides which rows are sums of others, so a table of several tiers says which each is."""
    names = sheet.texts(column["name"])
    is_nation = distinct_map(names, lambda name: bool(_NATION.fullmatch(name))).astype(bool)
    tiers = distinct_map(names, _tier)
    sheet.body[is_nation, column["name"]] = "total"
    if "code" in column:
        codes = sheet.texts(column["code"])
        tiers[[len(code) == _SMALL_AREA_DIGITS and code.isdecimal() for code in codes]] = _SMALL_AREAS
        sheet.body[is_nation, column["code"]] = ""
    # A tier has more areas than the one above it. If not, its names only look like another tier's.
    present = [tier for tier in [*_TIERS, _SMALL_AREAS][1:] if tier in tiers[~is_nation]]
    for upper, lower in reversed(list(pairwise(present))):
        if len(set(names[(tiers == lower) & ~is_nation])) <= len(set(names[tiers == upper])):
            tiers[tiers == lower] = upper
    tiers[is_nation] = next(iter(_TIERS))
    return sheet.with_column(TIER, tiers) if len(set(tiers[~is_nation])) > 1 else sheet


def _tier(name: str) -> str:
    return next((tier for tier in _TIERS if re.fullmatch(_TIERS[tier], name.lower())), _SMALL_AREAS)
