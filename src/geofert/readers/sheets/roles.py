"""The part that each column of a sheet plays: key, dimension, value or extra."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, reduce
from operator import or_

from geofert.messages import InputError
from geofert.readers.cells.labels import Meaning, meaning, simplify
from geofert.readers.sheets.sheet import TIER, Sheet

AREA_WORDS = "地域|都道府県|市区町村|市町村|全国|自治体"
_USUAL_CODES = (
    "n03 007|key code|jcode|(?:area|municipality|muni|city|jis|lg) ?code"
    "|(?:全国地方公共)?団体コード|行政区域コード|コード"
)
_AREA_CODES = f"(?!都道府県 ?コード)[^/]*(?:{AREA_WORDS}).*(?<!補助)コード"
_PREFECTURE_CODES = "都道府県 ?コード|pref(?:ecture)? ?code"
_USUAL_NAMES = "n03 004|(?:area|municipality|city) ?name|市区?町村名?|団体名|自治体名?|地域名?|名称|名前"
_DATES = "(?:reference )?date|調査年月日|基準日"
# Within a role, an earlier pattern wins.
_KEYS = {
    "code": ["code", _USUAL_CODES, _AREA_CODES, "geoid|fips", "id"],
    "name": ["name", _USUAL_NAMES, "municipality|city|town"],
    "region": ["region", "n03 001|都道府県名?|県名|pref(?:ecture)?(?: ?name)?", _PREFECTURE_CODES],
    "year": ["year|year from", "時間軸(?!.*コード).*|西暦.*|調査年|年次|年度|年", _DATES],
    "year_to": ["year to"],
    "tier": [TIER],
}
_DIMENSIONS = {
    "sex": "sex|gender|性別|性|男女.*",
    "age": "age|age ?(?:group|band|class)|age(?: group)? of mother|mother'?s age|(?:母の)?年齢(?!.*不詳).*",
    "marital": "marital(?: status)?|配偶関係(?!.*不詳).*",
    "residents": "国籍.*",
    "measure": "measure|表章.*",
}
_UNKNOWN = Meaning(age="unknown")


@dataclass
class Roles:
    """Column positions by role."""

    keys: dict[str, int] = field(default_factory=dict)
    dimensions: dict[int, str] = field(default_factory=dict)
    values: dict[int, Meaning] = field(default_factory=dict)
    extras: list[int] = field(default_factory=list)
    counts_births: bool = False  # the table is by mother's age, or its title says births

    def tells_apart(self, aspect: str) -> bool:
        """Whether the rows or the columns are divided by this aspect of a :class:`Meaning`, such as sex."""
        is_in_headings = any(getattr(found, aspect) is not None for found in self.values.values())
        return is_in_headings or aspect in self.dimensions.values()


@lru_cache(maxsize=4096)
def key_rank(role: str, heading: str) -> int | None:
    """How surely a heading names this role, 0 being surest; None if it does not."""
    text = simplify(heading)
    return next((rank for rank, pattern in enumerate(_KEYS[role]) if re.fullmatch(pattern, text)), None)


def identifies_areas(heading: str) -> bool:
    """Whether a heading is that of a column of codes or names."""
    has_letters = any(map(str.isalpha, heading))
    return has_letters and any(key_rank(role, heading) is not None for role in ("code", "name", "region"))


def origin_name(labels: Sequence[str]) -> str | None:
    """The table's name for a column of the source or date of births or women, however it is spelled."""
    text = simplify(labels[0])
    return text.replace(" ", "_") if re.fullmatch("(source|date) of (births|women)", text) else None


def find_keys(source: str, headings: Sequence[str], mapped: frozenset[int]) -> dict[str, int]:
    """The position of the best column for each key. A tie is refused."""
    keys = {}
    for role in _KEYS:
        ranks = {j: key_rank(role, heading) for j, heading in enumerate(headings)}
        ranked = sorted((j not in mapped, rank, j) for j, rank in ranks.items() if rank is not None)
        if len(ranked) > 1 and ranked[0][:2] == ranked[1][:2] and role in ("code", "year"):
            raise InputError(
                "{source}: both {one!r} and {other!r} may hold the {role}. "
                "Choose with --column {role}=HEADING, or delete one.",
                source=source,
                one=headings[ranked[0][2]],
                other=headings[ranked[1][2]],
                role=role,
            )
        if ranked:
            keys[role] = ranked[0][2]
    return keys


def assign_roles(sheet: Sheet) -> Roles:
    """Decide every column's role from its heading."""
    roles = Roles(find_keys(sheet.source, sheet.lowest_headings, sheet.mapped))
    _promote_prefectures(roles.keys, sheet.lowest_headings)
    everything = " ".join(label for labels in sheet.headings for label in labels)
    names_mothers = sheet.facts.counts is None and re.search("母の年齢|mother", everything.lower())
    roles.counts_births = sheet.facts.counts == "births" or bool(names_mothers)

    for j, labels in enumerate(sheet.headings):
        if j in roles.keys.values() or not labels:
            continue
        if kind := dimension_of(labels) or ("other" if j in sheet.categories else None):
            roles.dimensions[j] = kind
        elif found := _column_meaning(labels):
            roles.values[j] = found
        else:
            roles.extras.append(j)
    _settle_values(roles, sheet)
    return roles


def _promote_prefectures(keys: dict[str, int], headings: list[str]) -> None:
    """Where prefectures are the only areas named, they are the rows and not their region."""
    if keys.get("region") == keys.get("name") and "region" in keys:
        del keys["region"]
    if "code" not in keys and "name" not in keys and "region" in keys:
        keys["name"] = keys.pop("region")
        codes = [j for j, text in enumerate(headings) if re.fullmatch(_PREFECTURE_CODES, simplify(text))]
        if codes:
            keys["code"] = codes[0]


def dimension_of(labels: list[str]) -> str | None:
    """What a column under this heading divides the rows by, such as sex or age."""
    text = simplify(labels[-1])
    if re.search("男女計|総数$", text) or (re.search(r"\d", text) and meaning(labels[-1])):
        return None
    return next((kind for kind, pattern in _DIMENSIONS.items() if re.fullmatch(pattern, text)), None)


def labels_for(kind: str, labels: Mapping[str, str], cells: Collection[str]) -> dict[str, str]:
    """Those of a user's labels that are for a column of this ``kind``: 1 for male is no word for an age."""
    aspects = {
        label: {name for name, value in vars(meaning(ours) or Meaning()).items() if value is not None}
        for label, ours in labels.items()
        if label.isdecimal()
    }
    # A total or an unknown may be of any kind.
    neutral = {label for label in aspects if not aspects[label] or meaning(labels[label]) == _UNKNOWN}
    own = {label for label in aspects if kind in aspects[label]} - neutral
    if kind == "age" and not own:  # the numbers are ages, and so is one that the next age follows
        neutral = {label for label in neutral if not any(str(int(label) + step) in cells for step in (1, 5))}
    return {label: ours for label, ours in labels.items() if label not in aspects or label in own | neutral}


def _column_meaning(labels: list[str]) -> Meaning | None:
    found = [meaning(label) for label in labels]
    # The register files 出生者数 under 住民票記載数, whose other columns are not ours.
    first_births = next((i for i, part in enumerate(found) if part and part.measure == "births"), 0)
    return reduce(or_, filter(None, found)) if all(found[first_births:]) else None


def _settle_values(roles: Roles, sheet: Sheet) -> None:
    """Keep as values only the columns whose meaning the rest of the table supports."""
    bare = [found for found in roles.values.values() if not (found.measure or found.sex or found.marital)]
    has_categories = bool(roles.dimensions) or any(found.age is not None for found in bare)
    chosen = {roles.values[j] for j in sheet.mapped if j in roles.values}
    for j, found in list(roles.values.items()):
        says_nothing = found == Meaning(year=found.year, fiscal=found.fiscal)
        is_only_count = (roles.counts_births or sheet.facts.counts) and len(roles.values) == 1
        if says_nothing and not (has_categories or is_only_count or found.year):
            roles.extras.append(j)
            del roles.values[j]
        elif found in chosen and j not in sheet.mapped:
            del roles.values[j]
    is_flat = not roles.dimensions and all(len(labels) <= 1 for labels in sheet.headings)
    is_tidy = is_flat and sheet.facts.has_extras
    roles.extras = sorted(j for j in roles.extras if is_tidy or origin_name(sheet.headings[j]))
