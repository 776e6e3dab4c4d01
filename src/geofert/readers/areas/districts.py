"""A user's own districts of Japan's municipalities.

Municipal tables are matched to the municipalities, as for the bundled map, and then added up as ``placement``
says. Tables by district are taken as they are. A dissolve leaves a district the code, the name and even the
counts of its first town, so none of those is taken on trust.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace

import geopandas as gpd
import pandas as pd

from geofert.japan import districts
from geofert.japan.boundaries import english_names, lies_in_japan, municipality_names
from geofert.japan.codes import EVACUATED, EVACUATION_CENSUSES
from geofert.japan.regions import PREFECTURES, find_prefecture
from geofert.messages import InputError, journal, listing
from geofert.readers.areas.aggregation import loose_code
from geofert.readers.areas.boundaries import Boundaries, has_foreign_codes
from geofert.readers.areas.matching import Matcher
from geofert.readers.areas.placement import place, town_name
from geofert.readers.sheets.extracts import Extract, codes_of
from geofert.readers.years.covariates import for_municipalities
from geofert.table.columns import area_names, is_count

_MUNICIPAL_ROWS = 0.25  # of a table; the census also lists as many former municipalities


def are_districts(own: Boundaries, extracts: list[Extract]) -> bool:
    """Whether the shapes hold several towns, or else lie in Japan under codes that no municipal table has."""
    if own.are_districts:
        return True
    shapes = own.areas.geometry
    has_other_codes = not own.japan or own.areas.index.str.len().min() > 6
    if not has_other_codes or not shapes.crs or has_foreign_codes(extracts):
        return False
    is_unmatched = codes_of(extracts).isdisjoint(own.areas.index)
    is_coded = any(one.frame["code"].any() and _is_municipal(one, own) for one in extracts if is_unmatched)
    return is_coded and lies_in_japan(shapes)


def _is_municipal(extract: Extract, own: Boundaries) -> bool:
    """Whether a table is of Japan's municipalities, and not of the user's own areas."""
    codes, names = (set(extract.frame[key].tolist()) - {""} for key in ("code", "name"))
    if extract.source == own.source or (codes and codes <= set(own.areas.index)):
        return False
    towns = municipality_names()
    if not codes:
        return len(names & set(towns.values())) > len(names) / 2
    municipal = [code for code in codes if len(code) <= 6 and not districts.spelled(code).isdisjoint(towns)]
    return len(municipal) > _MUNICIPAL_ROWS * len(codes)


def by_district(
    extracts: list[Extract], own: Boundaries, crosswalk: Mapping[str, str], prefectures: Collection[str]
) -> tuple[list[Extract], gpd.GeoDataFrame]:
    """The extracts indexed by district, and the districts. With ``prefectures``, only theirs are kept."""
    municipal = [one for one in extracts if _is_municipal(one, own)]
    others = [one for one in extracts if not _is_municipal(one, own)]
    held = districts.holders(own.areas.geometry)
    chosen = set(map(loose_code, crosswalk.values()))
    codes = _own_codes(held, [code for code in own.areas.index if loose_code(code) in chosen])
    for one in others:
        if any(map(is_count, one.frame)):
            _require_districts_counts(one, own, held)

    matcher = Matcher(own.areas, japan=False, crosswalk={} if municipal else crosswalk)
    matched = matcher.match([matcher.with_codes(one) for one in others])
    if municipal:
        placement = place(own.areas, crosswalk, own.source)
        held, matcher = placement.district_of, placement.matcher()
        municipal = [for_municipalities(matcher.with_codes(one), matcher.known) for one in municipal]
        matched += map(placement.added_up, matcher.match(municipal))
        _warn_of_evacuees(municipal, held)
    areas = _labelled(own.areas, held).rename(index=codes).sort_index()
    if prefectures:
        areas = areas[areas["region"].isin(prefectures)]
    return [_on(areas, one, codes) for one in matched], areas


def _on(areas: gpd.GeoDataFrame, extract: Extract, codes: Mapping[str, str]) -> Extract:
    """The extract under the districts' final codes, and without the labels that they now have."""
    rows = extract.frame.rename(index=codes).drop(columns=["name_en", "prefecture"], errors="ignore")
    return replace(extract, frame=rows[rows.index.isin(areas.index)].assign(region=None))


def _require_districts_counts(extract: Extract, own: Boundaries, held: pd.Series) -> None:
    """Counts under the code of one town, or of a prefecture, are not shown to be a district's."""
    suspects = districts.like_one_town(held, own.areas.get("name", pd.Series(dtype=object)))
    if extract.source != own.source:  # the names that a dissolve left say nothing of another file's counts
        suspects = districts.like_one_town(held, pd.Series(dtype=object))
    if suspects:
        raise InputError(
            "{source}: the shapes of {areas} hold several municipalities but bear the code or name of one, "
            "so their counts may be that one's alone: QGIS's Dissolve keeps only the first row. Give the "
            "municipal tables, with this layer as --boundaries. If the counts are sums, delete the columns "
            "of municipal codes and names, or give the districts their own.",
            source=own.source,
            areas=area_names(own.areas, own.areas.index.isin(suspects)),
        )
    prefectures = set(map(find_prefecture, extract.frame["name"].tolist())) - {None}
    if extract.source != own.source and len(prefectures) > len(own.areas):
        raise InputError(
            "{source} is by prefecture, but {boundaries} has districts. Leave out --boundaries, and give "
            "--groups a table of each prefecture's group.",
            source=extract.source,
            boundaries=own.source,
        )


def _warn_of_evacuees(extracts: list[Extract], held: pd.Series) -> None:
    affected = held[held.index.isin(EVACUATED)].unique()
    of_census = [one for one in extracts if one.coverage.survey == "census" and one.has_women]
    if len(affected) and any(one.year in EVACUATION_CENSUSES for one in of_census):
        journal.warn(
            "{districts} hold evacuated towns, whose births are registered there but whose women the census "
            "counted elsewhere. Their rates are too high. Use the register's women.",
            districts=listing(affected),
        )


# Codes and names


def _own_codes(held: pd.Series, kept: Collection[str]) -> dict[str, str]:
    """A new code for each district that bears a town's, so that nothing takes it for that town.

    ``14201+4`` is 14201 and four more. Those ``kept`` are codes that the user gave the districts on purpose.
    """
    towns_of = districts.merged(held).groupby(districts.merged(held)).groups
    return {
        code: f"{towns[0]}+{len(towns) - 1}" if len(towns) > 1 else towns[0]
        for code, towns in towns_of.items()
        if code not in kept and (districts.is_borrowed(code, towns) or _is_run_together(code, towns))
    }


def _is_run_together(text: object, parts: Collection[str]) -> bool:
    """pandas adds up text by joining it."""
    return isinstance(text, str) and len(text) == sum(map(len, parts)) and all(one in text for one in parts)


def _labelled(areas: gpd.GeoDataFrame, held: pd.Series) -> gpd.GeoDataFrame:
    """The districts with their prefectures, and with names in place of those that a dissolve left them."""
    names = {}
    for code, towns in held.groupby(held).groups.items():
        row = areas.loc[code]
        japanese_names = [town_name(town) or town for town in towns]
        english = [english_names().get(town, town) for town in towns]
        name, name_en = _own(row.get("name"), japanese_names), _own(row.get("name_en"), english)
        name = name or _own(row.get("label"), japanese_names)
        if name:
            names[code] = (name, name_en or name)
        elif len(towns) > 1:
            more = len(towns) - 1
            names[code] = (f"{japanese_names[0]}ほか{more}自治体", name_en or f"{english[0]} and {more} more")
        else:
            names[code] = (japanese_names[0], name_en or english[0])
    labels = pd.DataFrame.from_dict(names, "index", columns=["name", "name_en"]).reindex(areas.index)
    labels = labels.combine_first(pd.DataFrame(areas).filter(["name", "name_en"]))
    region = districts.prefectures_of(held).reindex(areas.index)
    prefecture = region.map({code: one.japanese for code, one in PREFECTURES.items()})
    return gpd.GeoDataFrame(labels.assign(region=region, prefecture=prefecture), geometry=areas.geometry)


def _own(name: object, of_towns: list[str]) -> str | None:
    """A district's name, unless it is its first town's or all of theirs."""
    is_left_over = name in of_towns or _is_run_together(name, of_towns)
    return name if isinstance(name, str) and name and not is_left_over else None
