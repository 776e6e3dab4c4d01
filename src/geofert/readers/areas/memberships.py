"""A planner's table of areas and the groups that they belong to."""

import re

import pandas as pd

from geofert.japan.codes import five_digit_codes
from geofert.messages import InputError
from geofert.readers.cells.labels import simplify
from geofert.readers.files.grid import Grid, code_text, plain
from geofert.readers.sheets.roles import key_rank
from geofert.readers.sheets.sheet import split_sheet

# Within a role, an earlier pattern wins. A heading such as 保健所コード is not the group's name.
_GROUP = (
    "groups?(?: name)?|グループ名?",
    ".*(?:district|zone|block|圏域?|保健所|地区|区分|ブロック|エリア|管内)名?",
)
_MEMBER = "areas?|members?|(?:構成)?市区?町村"


def _ranked(headings: list[str], role: str) -> list[int]:
    ranks = {j: key_rank(role, heading) for j, heading in enumerate(headings)}
    return [j for _, j in sorted((rank, j) for j, rank in ranks.items() if rank is not None)]


def _matching(headings: list[str], *patterns: str) -> list[int]:
    return [j for one in patterns for j, text in enumerate(headings) if re.fullmatch(one, simplify(text))]


def group_headings(headings: list[str]) -> list[int]:
    """The positions of the headings that name groups or districts, the surest first."""
    return _matching(headings, *_GROUP)


def _names_areas(heading: str) -> bool:
    return any(_ranked([heading], role) for role in ("code", "name", "region")) or bool(
        _matching([heading], _MEMBER)
    )


def memberships(grid: Grid, japan: bool) -> pd.DataFrame:
    """The ``code``, ``name``, ``region`` and ``group`` of each row, as text that may be empty.

    The groups are in the column that is headed as such, or else in the only one that does not name the areas.
    """
    sheet = split_sheet(grid, _names_areas, {})
    headings = sheet.written if sheet else []
    named = group_headings(headings)
    of_group = [
        j
        for j in range(len(headings))
        if named and headings[j].startswith(headings[named[0]].removesuffix("名"))
    ]
    roles = {role: _ranked(headings, role) for role in ("code", "name", "region")}
    roles["name"] += _matching(headings, _MEMBER)
    roles = {role: [j for j in found if j not in of_group] for role, found in roles.items()}
    taken = [found[0] for found in roles.values() if found]
    others = [j for j, text in enumerate(headings) if text and j not in taken]
    if not others and len(taken) > 1:  # such as code and region
        others = [roles["region"].pop(0) if roles["region"] else roles["name"].pop(0)]
    if not sheet or not any(roles.values()) or not (named or len(others) == 1):
        raise InputError(
            "{source} is no table of groups. Give it the headings code (or name) and group.",
            source=grid.source,
        )

    columns = {role: found[0] for role, found in roles.items() if found} | {"group": (named or others)[0]}
    texts = {
        role: [(code_text if role == "code" else plain)(cell) for cell in sheet.body[:, j]]
        for role, j in columns.items()
    }
    if japan and "code" in texts:
        texts["code"] = list(map(five_digit_codes(texts["code"], grid.source).__getitem__, texts["code"]))
    return pd.DataFrame(texts).reindex(columns=["code", "name", "region", "group"], fill_value="")
