"""Which area each row of a sheet is about."""

from __future__ import annotations

import numpy as np
import pandas as pd

from geofert.errors import InputError, listing
from geofert.readers import limits
from geofert.readers.draft import UnknownLayout
from geofert.readers.extracts import KEYS
from geofert.readers.grid import cell_text, code_text, distinct_map, plain
from geofert.readers.roles import Roles
from geofert.readers.sheet import Sheet

# Vital statistics and PX-Web write both in one cell: 01100 札幌市, 0114 Upplands Väsby.
_JAPANESE_PAIR = r"^(\d{2,6})[\s_]*([\u3040-\u9fff].*)$"
_ANY_PAIR = r"^([A-Z]{0,3}\d[\dA-Z]+)\s*[\s_:-]\s*([^\W\d].*)$"
_MOST_ROWS = 0.8


def areas_of(sheet: Sheet, roles: Roles) -> tuple[pd.DataFrame, np.ndarray]:
    """The distinct areas, and which of them each row is about."""
    keys = pd.DataFrame("", index=range(len(sheet.body)), columns=KEYS, dtype=object)
    for role in {*KEYS, "tier"} & set(roles.keys):
        convert = code_text if role == "code" else lambda cell: "" if plain(cell) == "-" else cell_text(cell)
        keys[role] = distinct_map(sheet.body[:, roles.keys[role]], convert)
    if roles.dimensions:  # cells merged over an area's rows for each sex or age
        written = [roles.keys[role] for role in KEYS if role in roles.keys]
        is_blank = (sheet.body[:, written] == "").all(axis=1)
        keys = keys.iloc[np.maximum.accumulate(np.where(is_blank, 0, keys.index))].reset_index(drop=True)
    keys = _with_pairs_apart(keys)
    # A former municipality may carry the code of the present one.
    by_name = (keys["code"] == "") | keys["name"].str.contains("旧")
    identity = keys["code"].copy()
    if by_name.any():
        places = distinct_map((keys["region"] + "|" + keys["name"])[by_name].to_numpy(), _without_spelling)
        identity[by_name] += "|" + places
    area_of_row, distinct = pd.factorize(identity)
    limits.require_within(sheet.source, len(distinct), limits.MAX_AREAS, "areas")
    return keys.groupby(area_of_row).first(), area_of_row


def _without_spelling(place: str) -> str:
    return " ".join(place.casefold().rstrip(".").split())


def _with_pairs_apart(keys: pd.DataFrame) -> pd.DataFrame:
    has_codes = (keys["code"] != "").any()
    if has_codes and ((keys["name"] != "").any() or not keys["code"].head(20).str.contains(" ").any()):
        return keys
    both = keys["code" if has_codes else "name"]
    pairs = both.str.extract(_ANY_PAIR)
    if pairs[0].notna().mean() < _MOST_ROWS:
        if has_codes:
            return keys
        pairs = both.str.extract(_JAPANESE_PAIR)
    return keys.assign(code=pairs[0].fillna(keys["code"]).map(code_text), name=pairs[1].fillna(keys["name"]))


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
    problem = (
        f"{sheet.source}, rows {listing(sheet.row_numbers[repeated], 4)}: "
        f"{f'{code} {name}'.strip() or 'a row without a code'} is a duplicate."
    )
    splitting = _splitting_columns(sheet, roles, repeated)
    if splitting:
        raise UnknownLayout(
            f"{problem} Its rows differ in {listing(map(repr, splitting))}. Say what that column is, "
            f"as in --column 'age={splitting[0]}', or which rows to keep."
        )
    remedy = (
        "Keep one row per area, or add the column (year, sex, age) that tells them apart."
        if code
        else "Add a column of codes, or of the region, to tell them apart."
    )
    raise InputError(f"{problem} {remedy}")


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
