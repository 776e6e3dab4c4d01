"""The areas of the map.

A user's boundary file becomes valid polygons, one for each code (:func:`prepare_boundaries`), and of one
level (:func:`one_level`). Without one, tables that are of Japan (:func:`is_japanese`) get a bundled map
(:func:`default_areas`).
"""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geofert.japan import boundaries as bundled
from geofert.japan import codes as japanese
from geofert.japan import districts
from geofert.japan.evidence import Evidence, look_japanese, weigh
from geofert.japan.regions import PREFECTURES, find_prefecture
from geofert.japan.wards import wards
from geofert.messages import InputError, Message, Topic, joined, journal, listing
from geofert.readers.areas.aggregation import row_labels
from geofert.readers.areas.memberships import group_headings
from geofert.readers.areas.shape_files import codes_held
from geofert.readers.cells.labels import meaning, simplify
from geofert.readers.files import limits
from geofert.readers.files.grid import code_text, column_texts, distinct_map
from geofert.readers.layouts.statistics_bureau import NEIGHBOURHOODS
from geofert.readers.options import ReadOptions
from geofert.readers.sheets.extracts import Extract, sources_of
from geofert.readers.sheets.facts import JAPAN, country_code
from geofert.readers.sheets.roles import find_keys

# Agencies' own headings for a name, the surest first: e-Stat, GISCO, ONS, the US Census Bureau and KOSTAT.
_NAMES = ("s name|moji", "name latn|nuts name|lau name", r"[a-z]+\d\dnm", "namelsad", r"\w+ kor nm")
_ENGLISH_NAMES = r"name eng?|\w+ eng nm"
_ROW_NUMBERS = ""  # in place of the heading of the codes
_WATER = "8154"  # e-Stat's HCODE of a harbour, which carries the code of a neighbourhood
_SMALLEST_PREFECTURE = 0.3  # degrees across

_INSIDE = 0.5  # generalised borders of two levels need not coincide
_FILLED = 0.8  # less, and the inner shapes are enclaves rather than a level

_OTHER_ROWS = 3  # the nation, abroad and unknown


@dataclass(frozen=True)
class Boundaries:
    """The areas by code, and the file's other columns, which may hold data.

    ``japan`` says that the codes are Japan's. Districts have their own, and may have a column ``label``.
    """

    areas: gpd.GeoDataFrame
    attributes: pd.DataFrame
    japan: bool
    source: str = ""
    are_districts: bool = False  # some shape holds several of Japan's municipalities


def prepare_boundaries(
    shapes: gpd.GeoDataFrame,
    source: str,
    options: ReadOptions,
    table_codes: Collection[str],
    has_foreign_codes: bool,
) -> Boundaries:
    """Find the codes, repair the shapes and join the parts of each area."""
    limits.require_within(source, len(shapes), limits.MAX_AREAS, "shapes")
    shapes = shapes.reset_index(drop=shapes.index.names == [None] or shapes.index.name in shapes)
    if {"KEY_CODE", "HCODE"} <= set(shapes):
        shapes = shapes[shapes["HCODE"].map(code_text) != _WATER].reset_index(drop=True)
    geometry = _repaired(_with_crs(shapes.geometry, source), source)
    attributes = pd.DataFrame(shapes).drop(columns=shapes.active_geometry_name)
    keys = _key_columns(attributes, source, options, table_codes)
    if "code" not in keys:
        keys["code"] = _stand_in_for_codes(attributes, keys, geometry, source, table_codes)
    cells = attributes.get(keys["code"], pd.Series(range(1, len(attributes) + 1)))
    written = column_texts(cells.astype(object).fillna("").to_numpy(), code_text)
    are_districts = not has_foreign_codes and _are_districts(geometry, written)
    has_codes = keys["code"] != _ROW_NUMBERS
    japan = (
        has_codes and not has_foreign_codes and not are_districts and _has_japanese_codes(geometry, written)
    )
    codes = pd.Series(_japanese_codes(written, source) if japan else written, dtype=str)
    uncoded = codes == ""
    if uncoded.any():
        journal.warn(
            "{source}: {count:,} shapes have no code and are left out.", source=source, count=uncoded.sum()
        )

    roles = [role for role in ("name", "name_en", "region") if role in keys]
    labels = pd.DataFrame({role: attributes[keys[role]] for role in roles}, attributes.index)
    for role in {"name", "name_en"} & set(labels):
        labels[role] = [name.strip() if isinstance(name, str) else name for name in labels[role].tolist()]
    if "N03_003" in attributes and "name" in labels:
        labels["name"] = _n03_names(attributes["N03_003"], labels["name"])
    if are_districts:
        labels["label"] = _district_label(attributes, codes)
    used = set(keys.values()) - {keys.get("year"), keys.get("name_en"), _ROW_NUMBERS}
    parts = gpd.GeoDataFrame(labels, geometry=geometry)
    data = attributes.drop(columns=list(used)).assign(code=codes)
    if uncoded.any():
        parts, data = parts[~uncoded], data[~uncoded]
    areas = _dissolved(parts, data["code"])
    if len(areas) < len(parts):
        data = data.drop_duplicates(["code", *(name for name in data if _is_data(name, options))])
    if "region" in areas:
        regions = areas["region"].to_numpy()
        areas["region"] = distinct_map(regions, lambda cell: None if pd.isna(cell) else code_text(cell))
    if japan:
        areas["region"] = areas.index.str[:2]
        areas["name_en"] = areas.index.map(bundled.english_names())
        areas = _with_ward_names(areas)
        areas["prefecture"] = areas["region"].map({code: one.japanese for code, one in PREFECTURES.items()})
    shapeless = shapely.is_missing(areas.geometry.to_numpy())
    if shapeless.any():
        journal.warn(
            "{source}: {count:,} areas have no shape: {areas}. "
            "They get estimates, but have no neighbours and do not show on the map.",
            Topic.MAP,
            source=source,
            count=shapeless.sum(),
            areas=listing(areas.index[shapeless]),
        )
    return Boundaries(areas, data, japan, source, are_districts)


def _are_districts(geometry: gpd.GeoSeries, written: np.ndarray) -> bool:
    return not districts.merged(districts.holders(geometry.set_axis(written)[written != ""])).empty


def _has_japanese_codes(geometry: gpd.GeoSeries, written: np.ndarray) -> bool:
    """The shapes lie in Japan, or nowhere, and the codes are those of its municipalities or prefectures."""
    if not look_japanese(written) or (geometry.crs and not bundled.lies_in_japan(geometry)):
        return False
    if len(max(written, key=len)) > 2:
        return True
    if not geometry.crs:
        return False
    # A town may number its own districts from 1.
    extent = gpd.GeoSeries([shapely.box(*geometry.total_bounds)], crs=geometry.crs)
    west, south, east, north = extent.to_crs(4326).total_bounds
    return bool(max(east - west, north - south) > _SMALLEST_PREFECTURE * np.sqrt(len(set(written))))


def _is_data(heading: str, options: ReadOptions) -> bool:
    return heading in options.names_by_heading() or meaning(str(heading)) is not None


def _n03_names(city: pd.Series, name: pd.Series) -> pd.Series:
    """MLIT's N03 keeps a designated city's name in the county column."""
    city, name = city.fillna(""), name.fillna("")
    return name.where(~city.str.endswith("市") | name.str.contains("市") & (name != ""), city + name)


def _japanese_codes(written: np.ndarray, source: str) -> list[str]:
    spelled = japanese.five_digit_codes(written, source)
    if all(japanese.is_prefecture(code) for code in spelled.values() if code):
        return [spelled[text][:2] for text in written]
    return [spelled[text] for text in written]


def _key_columns(
    attributes: pd.DataFrame, source: str, options: ReadOptions, table_codes: Collection[str]
) -> dict[str, str]:
    names = {simplify(heading): name for heading, name in options.names_by_heading().items()}
    mapped = frozenset(j for j, heading in enumerate(attributes) if simplify(heading) in names)
    headings = [names.get(simplify(heading), str(heading)) for heading in attributes]
    keys = {role: attributes.columns[j] for role, j in find_keys(source, headings, mapped).items()}
    keys |= _agency_names(attributes, keys, names)
    is_vague = "code" not in keys or (simplify(keys["code"]) == "id" and simplify(keys["code"]) not in names)
    if is_vague and any(table_codes):
        keys |= _column_with(table_codes, attributes, source)
    if not any(table_codes) and "code" in keys and not attributes[keys["code"]].notna().any():
        del keys["code"]  # a TopoJSON file always has the column id
    return keys


def _stand_in_for_codes(
    attributes: pd.DataFrame,
    keys: dict[str, str],
    geometry: gpd.GeoSeries,
    source: str,
    table_codes: Collection[str],
) -> str:
    """The column that tells the areas apart. Districts in Japan need none: their shapes suffice."""
    held = districts.holders(geometry)
    are_merged = held.duplicated().any()
    of_districts = _district_headings(attributes)
    if "name" in keys and not any(table_codes) and not (are_merged and of_districts):
        return keys["name"]
    are_parts = held.nunique() < len(geometry) / 2 and look_japanese(table_codes)
    if not are_merged and not (are_parts and geometry.crs and bundled.lies_in_japan(geometry)):
        raise InputError(
            "{source} has no column of area codes that geofert recognises among {headings}. "
            "Name it with --column code=HEADING.",
            source=source,
            headings=listing(attributes, 12),
        )
    texts = attributes.select_dtypes(exclude="number")
    distinct = [name for name in texts if texts[name].is_unique and texts[name].notna().all()]
    headings = [*of_districts, *sorted(distinct, key=lambda name: name != keys.get("name"))]
    # A layer of districts may also name the larger blocks that they belong to.
    heading = max(headings, key=lambda name: attributes[name].nunique(), default=_ROW_NUMBERS)
    if heading:
        journal.note("{source}: took the codes from the column {heading!r}.", source=source, heading=heading)
    return heading


def _district_label(attributes: pd.DataFrame, codes: pd.Series) -> pd.Series:
    """What the user calls each district: the column that was dissolved on, or a code that is no number."""
    own = [name for name in _district_headings(attributes) if attributes[name].nunique() == codes.nunique()]
    labels = attributes[own[0]].map(code_text) if own else codes
    return labels.mask(labels.str.fullmatch(r"R?[\d+]*"))


def _with_ward_names(areas: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """Files name a ward with or without its city, and MLIT's from 2024 by its city alone."""
    if not areas.index.isin(wards()).any():
        return areas
    names = pd.DataFrame(list(wards().values()), list(wards())).reindex(areas.index)
    return areas.assign(**names.combine_first(pd.DataFrame(areas).filter(["name", "name_en"])))


def _district_headings(attributes: pd.DataFrame) -> list[str]:
    headings = [attributes.columns[j] for j in group_headings(list(map(str, attributes)))]
    return [name for name in headings if attributes[name].notna().all()]


def _agency_names(attributes: pd.DataFrame, keys: dict[str, str], users: dict[str, str]) -> dict[str, str]:
    headings = {simplify(heading): heading for heading in attributes}
    is_settled = "name" in keys and (simplify(keys["name"]) == "name" or simplify(keys["name"]) in users)
    wanted = {"name_en": (_ENGLISH_NAMES,)} | ({} if is_settled else {"name": _NAMES})
    found = {}
    for role, patterns in wanted.items():
        fitting = [headings[text] for pattern in patterns for text in headings if re.fullmatch(pattern, text)]
        if fitting:
            found[role] = fitting[0]
    return found


def _column_with(codes: Collection[str], attributes: pd.DataFrame, source: str) -> dict[str, str]:
    """No heading settles it, so the column that holds the table's codes does."""
    held = {name: codes_held(attributes[name], codes) for name in attributes}
    # A table of a whole country may go with the boundaries of one region.
    enough = min(len(codes), len(attributes)) / 2
    fitting = [name for name in held if held[name] > enough and held[name] == max(held.values())]
    if len({tuple(attributes[name].map(code_text)) for name in fitting}) != 1:
        return {}
    journal.note("{source}: took the codes from the column {heading!r}.", source=source, heading=fitting[0])
    return {"code": fitting[0]}


def _with_crs(geometry: gpd.GeoSeries, source: str) -> gpd.GeoSeries:
    if geometry.crs:
        return geometry
    west, south, east, north = geometry.total_bounds
    is_in_degrees = max(abs(west), abs(east)) <= 180 and max(abs(south), abs(north)) <= 90
    if is_in_degrees:
        outcome = Message("Its coordinates look like degrees and are read as WGS 84.")
    else:
        outcome = Message("Its coordinates are used as they are, on a plane; set one in QGIS.")
    journal.warn("{source} has no CRS. {outcome}", Topic.MAP, source=source, outcome=outcome)
    return geometry.set_crs(4326) if is_in_degrees else geometry


def _repaired(geometry: gpd.GeoSeries, source: str) -> gpd.GeoSeries:
    shapes = geometry.to_numpy()
    shapes = shapely.force_2d(shapes) if shapely.has_z(shapes).any() else shapes.copy()
    broken = ~shapely.is_valid(shapes) & ~shapely.is_missing(shapes)
    if broken.any():
        shapes[broken] = shapely.make_valid(shapes[broken], method="structure", keep_collapsed=False)
        journal.note("{source}: repaired {count:,} invalid shapes.", source=source, count=broken.sum())
    for position in np.flatnonzero(shapely.get_type_id(shapes) == shapely.GeometryType.GEOMETRYCOLLECTION):
        parts = shapely.get_parts(shapes[position])
        shapes[position] = shapely.union_all(parts[shapely.get_dimensions(parts) == 2])
    shapes[(shapely.get_dimensions(shapes) != 2) | shapely.is_empty(shapes)] = None
    if shapely.is_missing(shapes).all():
        raise InputError("{source} holds no polygons. Give a file of area boundaries.", source=source)
    return gpd.GeoSeries(gpd.array.GeometryArray(shapes, geometry.crs), index=geometry.index)


def _dissolved(parts: gpd.GeoDataFrame, codes: pd.Series) -> gpd.GeoDataFrame:
    """One row per code, where a file has one per island."""
    parts = parts.set_axis(pd.Index(codes, name="code"))
    if not parts.index.is_unique:
        several = parts.index.duplicated(keep=False)
        whole = parts[several].dissolve("code")
        whole.loc[whole.is_empty, "geometry"] = None
        parts = pd.concat([parts[~several], whole])
    return parts.sort_index()


def one_level(
    areas: gpd.GeoDataFrame, with_data: Callable[[], Collection[str]], source: str
) -> gpd.GeoDataFrame:
    """Of areas that lie within each other, the smallest that have data. ``with_data`` finds their codes."""
    outer, inner = _nested_pairs(areas)
    if not len(outer):
        return areas
    has_data = areas.index.isin(with_data())
    is_kept = has_data.copy()
    is_kept[outer[has_data[inner]]] = False
    # The rest of the map is filled with the smallest areas that overlap none of those.
    is_covered = np.zeros(len(areas), dtype=bool)
    is_covered[outer] = True
    is_covered[inner[is_kept[outer]]] = True
    is_kept |= ~has_data & ~is_covered
    journal.note(
        "{source} has areas within areas. Kept the smallest that have data ({kept:,}, such as {examples}), "
        "and left out the other levels ({dropped:,}: {others}).",
        source=source,
        kept=is_kept.sum(),
        examples=listing(areas.index[is_kept][:2]),
        dropped=(~is_kept).sum(),
        others=listing(areas.index[~is_kept], 4),
    )
    return areas[is_kept]


def _nested_pairs(areas: gpd.GeoDataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The positions of each area that smaller ones fill, and of each of those."""
    shapes = areas.geometry.to_numpy()
    points = shapely.STRtree(shapely.point_on_surface(shapes))
    outer, inner = points.query(shapes, predicate="contains")
    is_other = outer != inner
    outer, inner = outer[is_other], inner[is_other]
    if not len(outer):
        return outer, inner
    size = shapely.area(shapes)
    # Of two with the same shape, the longer code is the lower level.
    length = areas.index.str.len().to_numpy()
    is_same_size = np.isclose(size[outer], size[inner], rtol=0.01)
    is_lower = np.where(length[outer] == length[inner], inner > outer, length[inner] > length[outer])
    is_smaller = np.where(is_same_size, is_lower, size[inner] < size[outer])
    outer, inner = outer[is_smaller], inner[is_smaller]
    shared = shapely.area(shapely.intersection(shapes[outer], shapes[inner]))
    is_inside = shared > _INSIDE * size[inner]
    outer, inner, shared = outer[is_inside], inner[is_inside], shared[is_inside]

    is_smallest = ~np.isin(inner, outer)
    filled = np.bincount(outer[is_smallest], shared[is_smallest], len(shapes))
    is_level = filled[outer] > _FILLED * size[outer]
    if not is_level.all():
        journal.warn(
            "The shapes of {areas} also cover those of other areas. "
            "All are kept; if the counts include those areas too, remove one or the other.",
            areas=listing(areas.index[np.unique(outer[~is_level])]),
        )
    return outer[is_level], inner[is_level]


def _stated_countries(extracts: list[Extract]) -> set[str]:
    """The countries that the layouts, the user or a column ``country`` name."""
    countries = {one.facts.country for one in extracts if one.facts.country}
    for one in extracts:
        if "country" in one.frame and one.frame["country"].dtype.kind not in "fi":
            countries |= set(map(country_code, one.frame["country"].dropna().unique()))
    return countries


def has_foreign_codes(extracts: list[Extract]) -> bool:
    """Whether something says that the codes are not those of Japan's municipalities."""
    has_other_tiers = any(one.tiers is not None and one.facts.country != JAPAN for one in extracts)
    is_abroad = bool(_stated_countries(extracts) - {JAPAN})
    return is_abroad or has_other_tiers or any(one.facts.has_own_codes for one in extracts)


def is_japanese(extracts: list[Extract], names_prefecture: bool) -> bool:
    """Any country may number its areas as Japan does, so the codes alone must be many or telling."""
    if has_foreign_codes(extracts):
        return False
    if names_prefecture or JAPAN in _stated_countries(extracts):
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
        elif code in bundled.municipality_codes():
            return False
        else:
            others.append(code)
    # Vital statistics repeat the largest cities below the prefectures.
    lacks_other_towns = not cities or len(of_prefectures) > len({city[:2] for city in cities})
    has_few_others = len(others) <= min(_OTHER_ROWS, len(of_prefectures))
    return bool(of_prefectures) and has_few_others and lacks_other_towns


def default_areas(extracts: list[Extract], japan: bool, need_map: bool) -> gpd.GeoDataFrame | None:
    """The map of a user who gave none: Japan's municipalities, unless some table stops at prefectures."""
    of_neighbourhoods = [one.tiers is not None and (one.tiers == NEIGHBOURHOODS).any() for one in extracts]
    has_long_codes = (one.frame["code"].str.len().max() > 6 for one in extracts)
    if any(of_neighbourhoods) and all(has_long_codes) and not need_map:
        return None
    if japan:
        by_prefecture = any(map(_stops_at_prefectures, extracts))
        return bundled.prefectures() if by_prefecture else bundled.municipalities()
    if not need_map:
        return None
    keys = pd.Series(row_labels(extracts[0].frame), dtype=str)
    problem = Message(
        "{sources}: geofert has no boundaries for areas such as {areas}. "
        "Give your own with --boundaries FILE.",
        sources=sources_of(extracts),
        areas=listing(keys, 3),
    )
    is_unsaid = keys.str.fullmatch(r"\d{1,6}").all() and not any(one.facts.country for one in extracts)
    hint = Message("If they are Japan's, add their names, or a column country that says JP.")
    raise InputError(joined([problem, hint]) if is_unsaid else problem)
