"""Which area each row of a sheet is about."""

import numpy as np
import pandas as pd

from geofert.messages import InputError, Message, listing
from geofert.readers.files import limits
from geofert.readers.files.grid import cell_text, code_text, column_texts, distinct_map, plain
from geofert.readers.sheets.draft import UnknownLayout
from geofert.readers.sheets.extracts import KEYS
from geofert.readers.sheets.roles import Roles
from geofert.readers.sheets.sheet import Sheet

# Vital statistics and PX-Web write both in one cell: 01100 札幌市, 0114 Upplands Väsby.
_JAPANESE_PAIR = r"^(\d{2,6})[\s_]*([\u3040-\u9fff].*)$"
_ANY_PAIR = r"^([A-Z]{0,3}\d[\dA-Z]+)\s*[\s_:-]\s*([^\W\d].*)$"
_MOST_ROWS = 0.8


def areas_of(sheet: Sheet, roles: Roles) -> tuple[pd.DataFrame, np.ndarray]:
    """The distinct areas, and which of them each row is about."""
    keys = {
        role: column_texts(sheet.body[:, j], code_text if role == "code" else _label_text)
        for role, j in roles.keys.items()
        if role in (*KEYS, "tier")
    }
    if roles.dimensions:  # cells merged over an area's rows for each sex or age
        written = [roles.keys[role] for role in KEYS if role in roles.keys]
        is_blank = (sheet.body[:, written] == "").all(axis=1)
        filled_rows = np.maximum.accumulate(np.where(is_blank, 0, np.arange(len(is_blank))))
        keys = {role: texts[filled_rows] for role, texts in keys.items()}
    blank = np.full(len(sheet.body), "", dtype=object)
    keys |= _pairs_apart(keys.get("code", blank), keys.get("name", blank))
    area_of_row, distinct = pd.factorize(_identities(*(keys.get(role, blank) for role in KEYS)))
    limits.require_within(sheet.source, len(distinct), limits.MAX_AREAS, "areas")
    first_rows = np.unique(area_of_row, return_index=True)[1]
    absent = pd.Series(blank[first_rows], dtype=object)
    given = {role: texts[first_rows] for role, texts in keys.items()}
    return pd.DataFrame(dict.fromkeys(KEYS, absent) | given), area_of_row


def _identities(codes: np.ndarray, names: np.ndarray, regions: np.ndarray) -> np.ndarray:
    """What tells each row's area from the others: its code, or else its name and region."""
    by_name = codes == ""
    if "旧" in "".join(names.tolist()):  # a former municipality may carry the code of the present one
        by_name |= np.array(["旧" in name for name in names.tolist()])
    identities = codes.copy()
    identities[by_name] += "|" + distinct_map(regions[by_name] + "|" + names[by_name], _without_spelling)
    return identities


def _label_text(cell: object) -> str:
    text = cell_text(cell)
    return "" if not text.isalnum() and plain(cell) == "-" else text


def _without_spelling(place: str) -> str:
    return " ".join(place.casefold().rstrip(".").split())


def _pairs_apart(codes: np.ndarray, names: np.ndarray) -> dict[str, np.ndarray]:
    """The codes and names, if one column holds both; else nothing."""
    has_codes = any(codes)
    if has_codes and (" " not in "".join(codes[:20]) or any(names)):
        return {}
    both = pd.Series(codes if has_codes else names)
    pairs = both.str.extract(_ANY_PAIR)
    if pairs[0].notna().mean() < _MOST_ROWS:
        if has_codes:
            return {}
        pairs = both.str.extract(_JAPANESE_PAIR)
    is_pair = pairs[0].notna().to_numpy()
    return {
        "code": distinct_map(np.where(is_pair, pairs[0].to_numpy(object), codes), code_text),
        "name": np.where(is_pair, pairs[1].to_numpy(object), names),
    }


def unique_areas(
    sheet: Sheet, roles: Roles, rows: np.ndarray, area_of_row: np.ndarray, areas: pd.DataFrame
) -> pd.Index:
    """The areas of these rows, which must each occur once."""
    index = pd.Index(area_of_row[rows])
    if index.is_unique:
        return index
    area = index[index.duplicated()][0]
    repeated = rows[index == area]
    code, name = areas.loc[area, ["code", "name"]]
    problem = Message(
        "{source}, rows {row}: {value} is a duplicate.",
        source=sheet.source,
        row=listing(sheet.row_numbers[repeated], 4),
        value=f"{code} {name}".strip() or Message("a row without a code"),
    )
    splitting = _splitting_columns(sheet, roles, repeated)
    if splitting:
        raise UnknownLayout(
            Message(
                "{problem} Its rows differ in {splitting}. "
                "Say what that column is, as in --column 'age={first}', or which rows to keep.",
                problem=problem,
                splitting=listing(map(repr, splitting)),
                first=splitting[0],
            )
        )
    remedy = (
        Message("Keep one row per area, or add the column (year, sex, age) that tells them apart.")
        if code
        else Message("Add a column of codes, or of the region, to tell them apart.")
    )
    raise InputError("{problem} {remedy}", problem=problem, remedy=remedy)


def _splitting_columns(sheet: Sheet, roles: Roles, rows: np.ndarray) -> list[str]:
    """The unread columns of text in which these rows differ."""
    read = {*roles.keys.values(), *roles.dimensions, *roles.values}
    splitting = []
    for j, heading in enumerate(sheet.written):
        texts = {plain(cell) for cell in sheet.body[rows, j]}
        has_words = any(character.isalpha() for text in texts for character in text)
        if heading and j not in read and len(texts) > 1 and has_words:
            splitting.append(heading)
    return splitting
