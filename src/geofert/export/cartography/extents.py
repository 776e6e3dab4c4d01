"""The part of the world that a user asks to see."""

from collections.abc import Sequence

import geopandas as gpd
import numpy as np
import shapely

from geofert.messages import InputError


def edge_of(extent: Sequence[float], geometry: gpd.GeoSeries) -> np.ndarray:
    """Longitudes and latitudes around an extent, which must show some of the shapes."""
    try:
        west, south, east, north = map(float, extent)
    except (TypeError, ValueError):
        west = south = east = north = np.nan
    width = east - west + (360 if east < west else 0)
    if not (-180 <= west <= 180 and -180 <= east <= 180 and width > 0 and -90 <= south < north <= 90):
        raise InputError(
            "The extent {extent!r} is not west, south, east and north in degrees. "
            "Write it like -125,24,-66,50.",
            extent=extent,
        )
    if geometry.crs is None:
        raise InputError("The areas have no CRS, so an extent in degrees cannot be placed. Set their CRS.")
    box = shapely.box(west, south, west + width, north)
    in_degrees = geometry.to_crs(4326)
    copies = [shapely.box(west + turn, south, west + width + turn, north) for turn in (-360, 0, 360)]
    if not any(in_degrees.intersects(copy).any() for copy in copies):
        held = ",".join(f"{limit:.4g}" for limit in in_degrees.total_bounds)
        raise InputError(
            "No area lies in the extent {west:g},{south:g},{east:g},{north:g}. "
            "Give west, south, east and north in that order; the areas span {held}.",
            west=west,
            south=south,
            east=east,
            north=north,
            held=held,
        )
    return shapely.get_coordinates(shapely.segmentize(box, max(width, north - south) / 100))
