"""A user's boundary file: valid polygons, one row per code."""

from __future__ import annotations

import struct
import warnings
import zipfile
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import shapely

from geofert import journal
from geofert.errors import InputError, listing
from geofert.japan import codes as japanese
from geofert.japan.boundaries import english_names, lies_in_japan
from geofert.japan.regions import PREFECTURES
from geofert.readers import limits
from geofert.readers.extracts import code_text, distinct_map
from geofert.readers.grid import damage_reported, require_small_parquet
from geofert.readers.labels import meaning, simplify
from geofert.readers.locations import for_gdal, readable_name
from geofert.readers.options import ReadOptions
from geofert.readers.roles import find_keys
from geofert.readers.text import detect_encoding

Location = str | bytes

_SUFFIXES = (".gpkg", ".shp", ".zip", ".geojson", ".topojson", ".json", ".fgb", ".geoparquet")
_OWN_LAYERS = ("fertility", "decomposition", "parity", "projection", "backtest", "clusters")


@dataclass(frozen=True)
class Boundaries:
    """The areas by code, and the file's other columns, which may hold data."""

    areas: gpd.GeoDataFrame
    attributes: pd.DataFrame
    japan: bool
    source: str = ""


def holds_shapes(path: Path) -> bool:
    """Whether a file is a boundary file rather than a plain table."""
    if path.suffix.lower() == ".parquet" and path.is_file():
        import pyarrow.parquet

        with damage_reported(path), path.open("rb") as file:
            return b"geo" in (pyarrow.parquet.read_schema(file).metadata or {})
    return path.suffix.lower() in _SUFFIXES


def read_shapes(path: Path, options: ReadOptions) -> gpd.GeoDataFrame:
    """The file's polygon layer as it stands."""
    with damage_reported(path), warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # GDAL's remarks on rings, which are repaired later
        limits.require_readable(path)
        if path.suffix.lower().endswith("parquet"):
            require_small_parquet(path, limits.MAX_AREAS)
            with path.open("rb") as file:
                return gpd.read_parquet(file)
        with for_gdal(path) as plain_path:
            location, encoding = _locate(path, plain_path, options.encoding)
            layer = options.layer or _polygon_layer(location, readable_name(path))
            layer = _as_gdal_names(layer, path, plain_path)
            count = pyogrio.read_info(location, layer=layer)["features"]
            limits.require_within(readable_name(path), count, limits.MAX_AREAS, "shapes")
            return pyogrio.read_dataframe(location, layer=layer, encoding=encoding, on_invalid="fix")


def _locate(path: Path, plain_path: str, encoding: str | None) -> tuple[Location, str | None]:
    """Where GDAL finds the layer, and the encoding of a shapefile that declares none."""
    suffix = path.suffix.lower()
    if suffix.endswith("json"):
        content = path.read_bytes()
        encoding = encoding or detect_encoding(content)
        # GDAL reads JSON in UTF-8 only.
        return plain_path if encoding.startswith("utf-8") else content.decode(encoding).encode(), None
    if suffix == ".zip":
        member, undeclared = _zipped_layer(path)
        return f"/vsizip/{Path(plain_path).as_posix()}/{member}", undeclared and (encoding or undeclared)
    undeclared = _shapefile_encoding(path) if suffix == ".shp" else None
    return plain_path, undeclared and (encoding or undeclared)


def _as_gdal_names(layer: str, path: Path, plain_path: str) -> str:
    """A shapefile's layer is named after its file, and so changes its name with it."""
    is_named_after_file = layer in (path.stem, readable_name(path.stem))
    return Path(plain_path).stem if path.suffix.lower() == ".shp" and is_named_after_file else layer


def _shapefile_encoding(path: Path) -> str | None:
    files = {file.suffix.lower(): file for file in path.parent.iterdir() if file.stem == path.stem}
    is_declared = ".cpg" in files or ".dbf" not in files
    return None if is_declared else _dbf_encoding(files[".dbf"].read_bytes())


def _zipped_layer(path: Path) -> tuple[str, str | None]:
    """The boundary file in a zip, and the encoding of a shapefile that declares none."""
    with zipfile.ZipFile(path) as archive:
        members = {name.lower(): name for name in archive.namelist() if not name.startswith("__MACOSX")}
        layers = [name for name in members if name.endswith(".shp")] or [
            name for name in members if name.endswith(_SUFFIXES)
        ]
        if len(layers) != 1:
            raise InputError(
                f"{readable_name(path)} holds {len(layers)} boundary files. "
                "Unpack it and give the one you mean."
            )
        stem = layers[0].rpartition(".")[0]
        is_declared = f"{stem}.cpg" in members or f"{stem}.dbf" not in members
        encoding = None if is_declared else _dbf_encoding(archive.read(members[f"{stem}.dbf"]))
    return members[layers[0]], encoding


def _dbf_encoding(content: bytes) -> str:
    header_size = struct.unpack_from("<H", content, 8)[0]
    names = b" ".join(content[start : start + 11] for start in range(32, header_size - 1, 32))
    return detect_encoding((names + content[header_size:]).replace(b"\0", b" "))


def _polygon_layer(location: Location, source: str) -> str:
    layers = [
        name
        for name, kind in pyogrio.list_layers(location)
        if kind and ("Polygon" in kind or kind == "Unknown")
    ]
    own = [name for name in _OWN_LAYERS if name in layers]
    if own:
        return own[0]
    if len(layers) != 1:
        remedy = f"Choose among {listing(layers)} with --layer." if layers else "Give a file of polygons."
        raise InputError(f"{source} has {len(layers)} polygon layers. {remedy}")
    return layers[0]


def prepare_boundaries(
    shapes: gpd.GeoDataFrame, source: str, options: ReadOptions, table_codes: Collection[str]
) -> Boundaries:
    """Find the codes, repair the shapes and join the parts of each area."""
    limits.require_within(source, len(shapes), limits.MAX_AREAS, "shapes")
    shapes = shapes.reset_index(drop=shapes.index.names == [None] or shapes.index.name in shapes)
    geometry = _repaired(_with_crs(shapes.geometry, source), source)
    attributes = pd.DataFrame(shapes.drop(columns=shapes.geometry.name))
    keys = _key_columns(attributes, source, options, table_codes)
    written = distinct_map(attributes[keys["code"]].astype(object).fillna("").to_numpy(), code_text)
    japan = lies_in_japan(geometry) if geometry.crs else False
    japan = (
        (japan or not geometry.crs)
        and japanese.look_japanese(written)
        and (japan or len(max(written, key=len)) > 2)
    )
    codes = pd.Series(_japanese_codes(written, source) if japan else written, dtype=str)
    uncoded = codes == ""
    if uncoded.any():
        journal.warn(f"{source}: {uncoded.sum():,} shapes have no code and are left out.")

    labels = pd.DataFrame(
        {role: attributes[keys[role]] for role in ("name", "region") if role in keys}, attributes.index
    )
    if "N03_003" in attributes and "name" in labels:
        labels["name"] = _n03_names(attributes["N03_003"], labels["name"])
    areas = _joined(gpd.GeoDataFrame(labels, geometry=geometry)[~uncoded], codes[~uncoded])
    if "region" in areas:
        areas["region"] = distinct_map(
            areas["region"].to_numpy(), lambda cell: None if pd.isna(cell) else code_text(cell)
        )
    if japan:
        areas["region"] = areas.index.str[:2]
        areas["name_en"] = areas.index.map(english_names())
        areas["prefecture"] = areas["region"].map(
            {code: names.japanese for code, names in PREFECTURES.items()}
        )
    shapeless = areas.geometry.isna()
    if shapeless.any():
        journal.warn(
            f"{source}: {shapeless.sum():,} areas have no shape: {listing(areas.index[shapeless])}. "
            "They get estimates, but have no neighbours and do not show on the map."
        )
    data = attributes.drop(columns=list(set(keys.values()) - {keys.get("year")})).assign(code=codes)[~uncoded]
    return Boundaries(
        areas,
        data.drop_duplicates(["code", *(name for name in data if _is_data(name, options))]),
        japan,
        source,
    )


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
    is_vague = "code" not in keys or (simplify(keys["code"]) == "id" and simplify(keys["code"]) not in names)
    wanted = {code.lstrip("0") for code in table_codes if code}
    if is_vague and wanted:
        # No heading settles it, so the column that holds the table's codes does.
        fitting = [
            name
            for name in attributes
            if len(wanted & {code_text(cell).lstrip("0") for cell in attributes[name].dropna().unique()})
            > len(wanted) / 2
        ]
        if len(fitting) == 1:
            keys["code"] = fitting[0]
            journal.note(f"{source}: took the codes from the column {fitting[0]!r}.")
    if "code" not in keys and "name" in keys and not any(table_codes):
        keys["code"] = keys["name"]
    if "code" not in keys:
        raise InputError(
            f"{source} has no column of area codes that geofert recognises among {listing(attributes, 12)}. "
            "Name it with --column code=HEADING."
        )
    return keys


def _with_crs(geometry: gpd.GeoSeries, source: str) -> gpd.GeoSeries:
    if geometry.crs:
        return geometry
    west, south, east, north = geometry.total_bounds
    if max(abs(west), abs(east)) <= 180 and max(abs(south), abs(north)) <= 90:
        journal.warn(f"{source} has no CRS. Its coordinates look like degrees and are read as WGS 84.")
        return geometry.set_crs(4326)
    journal.warn(f"{source} has no CRS. Its coordinates are used as they are, on a plane; set one in QGIS.")
    return geometry


def _repaired(geometry: gpd.GeoSeries, source: str) -> gpd.GeoSeries:
    shapes = shapely.force_2d(geometry.to_numpy()) if geometry.has_z.any() else geometry.to_numpy().copy()
    broken = ~shapely.is_valid(shapes) & ~shapely.is_missing(shapes)
    if broken.any():
        shapes[broken] = shapely.make_valid(shapes[broken], method="structure", keep_collapsed=False)
        journal.note(f"{source}: repaired {broken.sum():,} invalid shapes.")
    for position in np.flatnonzero(shapely.get_type_id(shapes) == shapely.GeometryType.GEOMETRYCOLLECTION):
        parts = shapely.get_parts(shapes[position])
        shapes[position] = shapely.union_all(parts[shapely.get_dimensions(parts) == 2])
    shapes[(shapely.get_dimensions(shapes) != 2) | shapely.is_empty(shapes)] = None
    if shapely.is_missing(shapes).all():
        raise InputError(f"{source} holds no polygons. Give a file of area boundaries.")
    return gpd.GeoSeries(shapes, index=geometry.index, crs=geometry.crs)


def _joined(parts: gpd.GeoDataFrame, codes: pd.Series) -> gpd.GeoDataFrame:
    """One row per code, where a file has one per island."""
    parts = parts.set_axis(pd.Index(codes, name="code"))
    several = parts.index.duplicated(keep=False)
    if several.any():
        joined = parts[several].dissolve("code")
        joined.loc[joined.is_empty, "geometry"] = None
        parts = pd.concat([parts[~several], joined])
    return parts.sort_index()
