"""Which projection suits a piece of the world."""

import numpy as np
import pyproj
from pyproj.crs import ProjectedCRS

_WORLD_WIDE, _WORLD_TALL = 200, 130  # degrees
_POLAR = 60
# Europe, the contiguous US, Alaska, Australia, Canada, South America, Africa, and north and south Asia.
_CONTINENTAL = (
    *("EPSG:3035", "EPSG:5070", "EPSG:3338", "EPSG:3577"),
    *("ESRI:102001", "ESRI:102033", "ESRI:102022", "ESRI:102025", "ESRI:102028"),
)
_EQUAL_EARTH = {0: "EPSG:8857", -90: "EPSG:8858", 150: "EPSG:8859"}
_MOST_TURNED, _MOST_SHEARED, _MOST_ENLARGED = 8, 8, 1.05  # degrees, degrees, ratio of areas


def _wrapped(longitude: float) -> float:
    return (longitude + 180) % 360 - 180


def _span(degrees: np.ndarray) -> tuple[float, float, float, float]:
    """The middle longitude, the width, and the south and north ends. It may lie across 180°."""
    longitudes = np.sort(degrees[:, 0] % 360)
    empty = np.diff(longitudes, append=longitudes[0] + 360)
    width = 360 - empty.max()
    east = longitudes[empty.argmax()]
    return _wrapped(east - width / 2), width, degrees[:, 1].min(), degrees[:, 1].max()


def is_worldwide(degrees: np.ndarray) -> bool:
    """Whether only a map of the world can show these longitudes and latitudes."""
    _, width, south, north = _span(degrees)
    is_polar = south > 0 or north < 0
    return bool((width > _WORLD_WIDE and not is_polar) or north - south > _WORLD_TALL)


def equal_area(degrees: np.ndarray) -> pyproj.CRS:
    """Albers's projection for wide lands in middle latitudes, and Lambert's azimuthal for any other."""
    if is_worldwide(degrees):
        return pyproj.CRS(_EQUAL_EARTH[0])
    middle, width, south, north = _span(degrees)
    longitude, latitude = round(middle, 1), round((south + north) / 2, 1)
    if width > _WORLD_WIDE:
        longitude, latitude = 0, np.copysign(90, latitude)
    centre = {"lon_0": longitude, "lat_0": latitude, "datum": "WGS84"}
    is_wide = width > 30 and width * np.cos(np.radians(latitude)) > 1.5 * (north - south)
    if is_wide and 20 < abs(latitude) < _POLAR + 5:
        sixth = (north - south) / 6
        name = "Albers"
        crs = pyproj.CRS(proj="aea", lat_1=round(south + sixth, 1), lat_2=round(north - sixth, 1), **centre)
    else:
        name = "Lambert azimuthal"
        crs = pyproj.CRS(proj="laea", **centre)
    place = f"{abs(latitude):g}{'NS'[int(latitude < 0)]} {abs(longitude):g}{'EW'[int(longitude < 0)]}"
    title = f"WGS 84 / {name} equal-area at {place}"
    # On a base with a code, PROJ finds a transformation many times sooner.
    return ProjectedCRS(crs.coordinate_operation, name=title, geodetic_crs=pyproj.CRS(4326))


def registered(degrees: np.ndarray) -> pyproj.CRS:
    """A projection with a code, as QGIS calls any other unknown: equal-area if one fits, or else UTM."""
    middle, width, south, north = _span(degrees)
    latitude = (south + north) / 2
    if is_worldwide(degrees):
        return pyproj.CRS(_EQUAL_EARTH[0])
    sample = degrees[:: len(degrees) // 500 + 1].T
    for code in _CONTINENTAL:
        crs = pyproj.CRS(code)
        if not _serves(crs, middle, latitude):
            continue
        projection = pyproj.Proj(crs)
        turn = projection.get_factors(middle, latitude).meridian_convergence
        shear = np.max(projection.get_factors(*sample).angular_distortion)
        if abs(turn) < _MOST_TURNED and shear < _MOST_SHEARED:
            return crs
    zone = int((middle + 180) // 6) + 1
    utm = pyproj.CRS((32700 if latitude < 0 else 32600) + zone)
    if width < 60 and np.max(pyproj.Proj(utm).get_factors(*sample).areal_scale) < _MOST_ENLARGED:
        return utm
    return pyproj.CRS(_EQUAL_EARTH[min(_EQUAL_EARTH, key=lambda meridian: abs(_wrapped(meridian - middle)))])


def _serves(crs: pyproj.CRS, longitude: float, latitude: float) -> bool:
    west, south, east, north = crs.area_of_use.bounds if crs.area_of_use else (0, 0, 0, 0)
    return south < latitude < north and (longitude - west) % 360 < (east - west) % 360
