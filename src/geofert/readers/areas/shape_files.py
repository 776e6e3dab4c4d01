"""The polygon layer of a boundary file, as it stands."""

import struct
import warnings
import zipfile
from collections.abc import Collection
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pyogrio

from geofert.messages import InputError, Message, joined, journal, listing
from geofert.readers.files import grid, limits, packed
from geofert.readers.files.locations import for_gdal, readable_name
from geofert.readers.options import ReadOptions

Location = str | bytes

_SUFFIXES = (".gpkg", ".shp", ".zip", ".geojson", ".topojson", ".json", ".fgb", ".geoparquet")
_OWN_LAYERS = ("fertility", "decomposition", "parity", "projection", "backtest", "clusters")


def holds_shapes(path: Path) -> bool:
    """Whether a file is a boundary file rather than a plain table."""
    if path.suffix.lower() == ".parquet" and path.is_file():
        with grid.damage_reported(path), path.open("rb") as file:
            return b"geo" in (grid.parquet_footer(readable_name(path), file).metadata or {})
    if path.suffix.lower() == ".zip" and zipfile.is_zipfile(path):
        with grid.damage_reported(path), zipfile.ZipFile(path) as archive:
            return any(name.lower().endswith((".dbf", *_SUFFIXES)) for name in archive.namelist())
    return path.name.lower().removesuffix(".gz").endswith(_SUFFIXES)


def read_shapes(path: Path, options: ReadOptions, codes: Collection[str] = ()) -> gpd.GeoDataFrame:
    """The file's polygon layer. Among several, the tables' ``codes`` choose."""
    with grid.damage_reported(path), warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # GDAL's remarks on rings, which are repaired later
        limits.require_readable(path)
        if path.suffix.lower().endswith("parquet"):
            with path.open("rb") as file:
                grid.require_small_parquet(readable_name(path), file, limits.MAX_AREAS)
                return gpd.read_parquet(file)
        with for_gdal(path) as plain_path:
            location, encoding = _locate(path, plain_path, options.encoding)
            layer = options.layer or _polygon_layer(location, readable_name(path), codes)
            layer = _as_gdal_names(layer, path, plain_path)
            count = pyogrio.read_info(location, layer=layer)["features"]
            limits.require_within(readable_name(path), count, limits.MAX_AREAS, "shapes")
            return pyogrio.read_dataframe(location, layer=layer, encoding=encoding, on_invalid="fix")


def _locate(path: Path, plain_path: str, encoding: str | None) -> tuple[Location, str | None]:
    """Where GDAL finds the layer, and the encoding of a shapefile that declares none."""
    suffix = path.suffix.lower()
    if suffix == ".gz":
        return packed.gunzipped(readable_name(path), path.read_bytes()), None
    if suffix.endswith("json"):
        content = path.read_bytes()
        encoding = encoding or grid.detect_encoding(content)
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
    is_declared = (".cpg" in files and files[".cpg"].read_bytes().strip()) or ".dbf" not in files
    return None if is_declared else _dbf_encoding(files[".dbf"].read_bytes())


def _zipped_layer(path: Path) -> tuple[str, str | None]:
    """The boundary file in a zip, and the encoding of a shapefile that declares none."""
    with zipfile.ZipFile(path) as archive:
        members = {name.lower(): name for name in archive.namelist() if not name.startswith("__MACOSX")}
        shapefiles = [name for name in members if name.endswith(".shp")]
        if len(shapefiles) == 2:  # MLIT adds the prefectures' outlines to their municipalities
            shapefiles = [name for name in shapefiles if not name.endswith("_prefecture.shp")]
        layers = shapefiles or [name for name in members if name.endswith(_SUFFIXES)]
        if len(layers) != 1:
            raise InputError(
                "{file} holds {count} boundary files. Unpack it and give the one you mean.",
                file=readable_name(path),
                count=len(layers),
            )
        stem = layers[0].rpartition(".")[0]
        has_code_page = f"{stem}.cpg" in members and archive.read(members[f"{stem}.cpg"]).strip()
        is_declared = has_code_page or f"{stem}.dbf" not in members
        encoding = None if is_declared else _dbf_encoding(archive.read(members[f"{stem}.dbf"]))
    return members[layers[0]], encoding


def _dbf_encoding(content: bytes) -> str:
    header_size = struct.unpack_from("<H", content, 8)[0]
    names = b" ".join(content[start : start + 11] for start in range(32, header_size - 1, 32))
    return grid.detect_encoding((names + content[header_size:]).replace(b"\0", b" "))


def _polygon_layer(location: Location, source: str, codes: Collection[str]) -> str:
    kinds = dict(pyogrio.list_layers(location))
    layers = [name for name, kind in kinds.items() if kind and ("Polygon" in kind or kind == "Unknown")]
    if own := [name for name in _OWN_LAYERS if name in layers]:
        return own[0]
    if len(layers) == 1:
        return layers[0]
    if layers and (by_codes := _layer_with(codes, location, layers, source)):
        return by_codes
    problem = Message("{source} has {count} polygon layers.", source=source, count=len(layers))
    choice = Message("Choose among {layers} with --layer.", layers=listing(layers))
    remedy = choice if layers else Message("Give a file of polygons.")
    raise InputError(joined([problem, remedy]))


def codes_held(column: pd.Series, codes: Collection[str]) -> int:
    """How many of the tables' codes a column holds, with or without their leading zeros."""
    held = {grid.code_text(cell).lstrip("0") for cell in column.dropna().astype(str).unique()}
    return len(held & {code.lstrip("0") for code in codes} - {""})


def _layer_with(codes: Collection[str], location: Location, layers: list[str], source: str) -> str | None:
    """The layer that holds most of the tables' codes: the counties rather than the states."""
    held = {}
    for layer in layers:
        attributes = pyogrio.read_dataframe(location, layer=layer, read_geometry=False)
        held[layer] = max((codes_held(attributes[name], codes) for name in attributes), default=0)
    best, second = sorted(layers, key=held.__getitem__, reverse=True)[:2]
    if held[best] <= 2 * held[second]:
        return None
    journal.note(
        "{source}: took the layer {layer!r}, which has the tables' codes; --layer chooses.",
        source=source,
        layer=best,
    )
    return best
