"""The district that each municipality is counted in.

It is the one that the crosswalk names, or else the one that holds most of the municipality's land.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geofert.japan import codes as japanese
from geofert.japan.boundaries import english_names, municipality_names, municipality_shapes
from geofert.japan.wards import lacking_wards, wards
from geofert.messages import InputError, Message, journal, listing
from geofert.readers.areas.aggregation import add_up, loose_code
from geofert.readers.areas.matching import Matcher
from geofert.readers.sheets.extracts import Extract
from geofert.table.columns import area_names, is_count

# Shapes from different sources disagree along every border. Between the bundled ones and MLIT's, each town
# keeps over 0.8 of its land, and what it loses is a strip under a kilometre wide.
_KEPT = 0.8
_STRIP = 0.005  # degrees, or 500 m, from each side
_SPECK = 0.01  # of a town's land


@dataclass(frozen=True)
class Placement:
    """``district_of`` is by the code of a town or ward. ``changes`` are the crosswalk's other rows."""

    district_of: pd.Series
    changes: Mapping[str, str]

    def matcher(self) -> Matcher:
        """One for the municipalities, and for the wards or former towns that the crosswalk places."""
        placed = self.district_of.index
        codes = (
            municipality_shapes().index.difference(placed.map(japanese.CITY_OF_WARD).dropna()).union(placed)
        )
        names = {"name": codes.map(town_name), "name_en": codes.map(english_names()), "region": codes.str[:2]}
        towns = pd.DataFrame(names, codes)
        return Matcher(towns, True, self.changes, focus=frozenset(placed.str[:2]))

    def added_up(self, extract: Extract) -> Extract:
        """A matched extract by district. One that lacks any of its towns has no counts."""
        rows = extract.frame[extract.frame.index.isin(self.district_of.index)]
        codes = rows.index.to_numpy(object)
        rows = rows.reset_index().assign(name="", region="")
        moves = self.district_of.to_dict()
        frame = add_up(rows, codes, self.district_of[codes].to_numpy(object), extract.source, moves)
        counts = list(filter(is_count, frame))
        lacking = self.district_of.drop(codes[rows[counts].notna().any(axis=1)])
        # Of codes that changed, a table has only those of its own date.
        lacking = lacking[lacking.index.isin(municipality_names()) & lacking.isin(frame.index)]
        if counts and len(lacking):
            journal.warn(
                "{source} lacks {towns}, so the counts of {districts} stay empty. Add those rows.",
                source=extract.source,
                towns=listing(map(_label, lacking.index)),
                districts=listing(lacking.unique()),
            )
            frame[counts] = frame[counts].astype(float)
            frame.loc[lacking.unique(), counts] = np.nan
        return replace(extract, frame=frame, tiers=None)


def town_name(code: str) -> str | None:
    """The Japanese name of a municipality or a ward."""
    return wards()[code].name if code in wards() else municipality_names().get(code)


def _label(code: str) -> str:
    return f"{code} {town_name(code) or ''}".strip()


def place(areas: gpd.GeoDataFrame, crosswalk: Mapping[str, str], source: str) -> Placement:
    """Find each municipality's district, and say how. ``crosswalk`` has its codes as they were written."""
    given, changes = _from_crosswalk(areas, crosswalk)
    settled = {*given.index, *given.index.map(japanese.CITY_OF_WARD), *changes} - set(changes.values())
    towns = municipality_shapes().drop(list(settled), errors="ignore")
    overlaps = _overlaps(towns, areas.geometry)
    on_land = overlaps["district"].unique()  # MLIT also draws the Northern Territories, which have no counts
    overlaps = overlaps[overlaps.groupby("town")["share"].transform("sum") > 0.5]
    overlaps = overlaps.sort_values(["town", "share"], ascending=[True, False])
    by_shape = overlaps.drop_duplicates("town").set_index("town")["district"]
    district_of = pd.concat([by_shape.drop(given.index, errors="ignore"), given]).sort_index()
    _require_whole_towns(areas.loc[areas.index.isin(on_land)], district_of, source)

    journal.note(
        "{source} has districts. Added up {count:,} municipalities into {districts:,}: {by_shape:,} by where "
        "they lie and {by_crosswalk:,} by the crosswalk. To keep the estimates of the towns too, and the "
        "comparison with all Japan, leave out --boundaries and give --groups a table of code and group.",
        source=source,
        count=len(district_of),
        districts=len(areas),
        by_shape=len(district_of) - len(given),
        by_crosswalk=len(given),
    )
    _warn_of_straddlers(overlaps[~overlaps["town"].isin(given.index)], source)
    left = towns.index.difference(district_of.index)
    is_near = left.str[:2].isin(district_of.index.str[:2])
    if is_near.any():
        journal.warn(
            "{source}: {count:,} municipalities lie in no district and are left out: {towns}. "
            "To count one in a district, name it in --crosswalk.",
            source=source,
            count=is_near.sum(),
            towns=listing(map(_label, left[is_near]), 20),
        )
    if not is_near.all():
        journal.note(
            "The {count:,} municipalities of other prefectures are left out.", count=(~is_near).sum()
        )
    return Placement(district_of, changes)


def _from_crosswalk(
    areas: gpd.GeoDataFrame, crosswalk: Mapping[str, str]
) -> tuple[pd.Series, dict[str, str]]:
    """The rows that lead to a district, by its code or name, and those that lead to another municipality."""
    source = Message("the crosswalk")
    named = {name: code for column in areas.filter(["name", "label"]) for code, name in areas[column].items()}
    known = named | {loose_code(code): code for code in areas.index}
    olds = japanese.five_digit_codes(crosswalk, source)
    targets = {olds[old]: known.get(new) or known.get(loose_code(new)) for old, new in crosswalk.items()}
    given = pd.Series({old: new for old, new in targets.items() if new}, dtype=object)
    given = given.set_axis(given.index.astype(str))
    others = {olds[old]: new for old, new in crosswalk.items() if not targets[olds[old]]}
    news = japanese.five_digit_codes(others.values(), source)
    unknown = [new for new in news if not japanese.is_known(news[new]) and news[new] not in others]
    if unknown:
        raise InputError(
            "The crosswalk leads to {codes}, which are neither districts nor municipalities. "
            "In new_code, write the districts' codes or names as the boundaries have them.",
            codes=listing(unknown),
        )
    for city in given.index.map(japanese.CITY_OF_WARD).dropna().unique():
        if lacking := lacking_wards(city, given.index):
            raise InputError(
                "The crosswalk places some wards of a city, but not {wards}. Add them.",
                wards=listing(map(_label, lacking)),
            )
    return given, {old: news[new] for old, new in others.items() if old != news[new]}


def _overlaps(towns: gpd.GeoSeries, shapes: gpd.GeoSeries) -> pd.DataFrame:
    """Each ``town``'s ``piece`` in each ``district``, and its ``share`` of the town's land."""
    outlines = shapely.make_valid(shapes.to_crs(4326).to_numpy())
    outer, inner = shapely.STRtree(towns.to_numpy()).query(outlines, predicate="intersects")
    pieces = shapely.intersection(towns.to_numpy()[inner], outlines[outer])
    share = shapely.area(pieces) / shapely.area(towns.to_numpy()[inner])
    pairs = {"town": towns.index[inner], "district": shapes.index[outer], "piece": pieces, "share": share}
    return pd.DataFrame(pairs)


def _require_whole_towns(areas: gpd.GeoDataFrame, district_of: pd.Series, source: str) -> None:
    is_empty = ~areas.index.isin(district_of)
    if is_empty.any():
        raise InputError(
            "{source}: {areas} hold no whole municipality, and a municipality's counts cannot be divided "
            "among smaller districts. Give counts by district, under the same codes. If the districts are "
            "made of a city's wards, give --crosswalk each ward's code in old_code and its district in "
            "new_code.",
            source=source,
            areas=area_names(areas, is_empty),
        )


def _warn_of_straddlers(overlaps: pd.DataFrame, source: str) -> None:
    """``overlaps`` has each town's largest piece first."""
    is_largest = ~overlaps["town"].duplicated()
    others = overlaps[~is_largest & (overlaps["share"] > _SPECK)]
    is_wide = ~shapely.is_empty(shapely.buffer(others["piece"].to_numpy(), -_STRIP))
    largest = overlaps[is_largest]
    split = largest[(largest["share"] < _KEPT) | largest["town"].isin(others["town"][is_wide])]
    if len(split):
        moves = split[["town", "district", "share"]].to_numpy()
        journal.warn(
            "{source}: these municipalities lie only partly in one district. Their counts cannot be divided, "
            "so each counts wholly in the district with most of its land: {towns}. "
            "To choose otherwise, or to place a city's wards apart, give --crosswalk.",
            source=source,
            towns=listing((f"{_label(town)} → {code} ({share:.0%})" for town, code, share in moves), 20),
        )
