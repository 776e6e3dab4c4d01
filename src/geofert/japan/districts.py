"""Which municipalities a user's own shapes hold, by the bundled ones.

Codes cannot tell: a district may have none, a number that looks like a town's or a prefecture's, or the code
of its first town, which QGIS's Dissolve keeps.
"""

from collections.abc import Iterable

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geofert.japan.boundaries import lies_in_japan, municipality_names, municipality_shapes
from geofert.japan.codes import CITY_OF_WARD, RENAMED
from geofert.japan.regions import PREFECTURES

_WHOLE_CITY = 0.9  # of its land; the largest ward, Shizuoka's Aoi, has 0.76
_FEW_TOWNS = 2  # a coarse outline of a prefecture may take in so many of its neighbour's


def spelled(code: object) -> set[str]:
    """The municipal codes that a code may stand for, with or without a check digit and a leading zero."""
    digits = str(code).lstrip("Rr").removesuffix(".0")
    codes = {digits.zfill(5)[:5], digits.zfill(6)[:5]}
    return codes | {RENAMED[one] for one in codes if one in RENAMED}


def is_borrowed(code: object, towns: Iterable[str]) -> bool:
    """Whether a district's code is that of one of its towns, or of one of their wards."""
    own = spelled(code) if len(str(code)) <= 6 else set()
    return not {CITY_OF_WARD.get(one, one) for one in own}.isdisjoint(towns)


def holders(shapes: gpd.GeoSeries) -> pd.Series:
    """For each town whose middle lies in a district, that district's label in ``shapes``.

    A shape that is just the town, ward or prefecture of its code is no district, nor is a part of a town.
    So this is empty for an ordinary map. Shapes with the same label are parts of one.
    """
    codes = pd.Index(shapes.index.tolist(), dtype=object, tupleize_cols=False)  # whatever their dtype
    shapes = shapes.set_axis(codes)[(~shapes.isna() & ~shapes.is_empty).to_numpy()]
    if shapes.empty or not shapes.crs or _are_bundled(shapes) or not lies_in_japan(shapes):
        return pd.Series(dtype=object)
    towns, outlines = municipality_shapes(), shapes.to_crs(4326).to_numpy()
    middles = shapely.STRtree(shapely.point_on_surface(towns.to_numpy()))
    outer, inner = middles.query(outlines, predicate="contains")
    if not len(outer):
        return pd.Series(dtype=object)
    pairs = pd.DataFrame({"town": towns.index[inner], "holder": shapes.index[outer]})
    pairs["land"] = shapely.area(towns.to_numpy()[inner])
    pairs["room"] = pairs["holder"].map(
        pd.Series(shapely.area(outlines), shapes.index).groupby(level=0).sum()
    )
    pairs = pairs[pairs["room"] > pairs["land"] / 2]
    if pairs.empty or _are_prefectures(pairs):
        return pd.Series(dtype=object)
    return _without_plain_towns(pairs, codes).set_index("town")["holder"].sort_index()


def _are_bundled(shapes: gpd.GeoSeries) -> bool:
    """The usual case, which must cost nothing."""
    towns = municipality_shapes().reindex(shapes.index)
    return bool(np.allclose(shapely.area(shapes.to_numpy()), shapely.area(towns.to_numpy()), rtol=1e-3))


def _are_prefectures(pairs: pd.DataFrame) -> bool:
    stated = pairs["holder"].astype(str).str.removesuffix("000").str.zfill(2)
    is_foreign = pairs["town"].str[:2] != stated
    by_shape = is_foreign.groupby(stated)
    is_own = (by_shape.sum() <= _FEW_TOWNS) & (by_shape.mean() < 0.5)
    return bool(stated.isin(PREFECTURES).all() and is_own.all())


def _without_plain_towns(pairs: pd.DataFrame, codes: pd.Index) -> pd.DataFrame:
    """The pairs of the shapes that hold a town without a shape of its own."""
    drawn = set().union(*map(spelled, codes.unique()))
    wards_drawn = pairs["town"].map(pd.Series([CITY_OF_WARD.get(code) for code in drawn]).value_counts())
    is_by_ward = (wards_drawn > 1) | ((wards_drawn == 1) & (pairs["room"] < _WHOLE_CITY * pairs["land"]))
    is_stray = (~pairs["town"].isin(drawn) & ~is_by_ward).astype(bool)
    is_own = np.array([town in spelled(code) for town, code in pairs[["town", "holder"]].to_numpy()], bool)
    # A coarse shape may cover a neighbour's middle, but is no larger for it.
    needed = (pairs["land"] * (is_own + is_stray / 2)).groupby(pairs["holder"]).transform("sum")
    is_district = is_stray.groupby(pairs["holder"]).transform("any") & (pairs["room"] > needed)
    return pairs[is_district & (is_stray | is_own)].drop_duplicates("town")


def merged(held: pd.Series) -> pd.Series:
    """Of :func:`holders`, those that are more than their code says: several towns, or a ward's whole city."""
    is_ward = [
        not spelled(code).isdisjoint(CITY_OF_WARD) and is_borrowed(code, [town])
        for town, code in held.items()
    ]
    return held[held.duplicated(keep=False) | np.array(is_ward, bool)]


def prefectures_of(held: pd.Series) -> pd.Series:
    """Each district's prefecture is that of most of its towns."""
    prefectures = pd.Series(held.index.str[:2], held.to_numpy())
    return prefectures.groupby(level=0).agg(lambda codes: codes.mode()[0])


def like_one_town(held: pd.Series, names: pd.Series) -> list[object]:
    """The districts with the code or the name of one of their towns, as a dissolve leaves them.

    Counts cannot show whether they are sums, but this suggests that they are that town's alone.
    """
    town_names = municipality_names()
    return [
        code
        for code, towns in merged(held).groupby(merged(held)).groups.items()
        if is_borrowed(code, towns) or (len(towns) > 1 and names.get(code) in map(town_names.get, towns))
    ]
