"""What the QGIS plugin carries so that it needs no installed geofert: the package, its needs, and pip."""

import inspect
import re
import tomllib
from collections.abc import Sequence
from importlib import import_module, metadata
from pathlib import Path

from geofert.messages import OutputError

_PACKAGE = Path(__file__).parents[1]
_CHECKOUT = _PACKAGE.parents[1]
# A wheel has these inside the package, and a checkout beside it.
_FROM_CHECKOUT = {
    "japan/data/japan_municipalities.gpkg": "boundaries/japan_municipalities.gpkg",
    "japan/data/japan_municipalities.md": "boundaries/README.md",
    "japan/data/northern_territories.geojson": "boundaries/northern_territories.geojson",
}
_NEVER_PACKED = (".pyc", ".exe")


def _is_checkout() -> bool:
    return _PACKAGE.parent.name == "src" and (_CHECKOUT / "pyproject.toml").is_file()


def _files_in(folder: Path) -> dict[str, bytes]:
    names = [file.relative_to(folder) for file in folder.rglob("*") if file.is_file()]
    return {
        name.as_posix(): (folder / name).read_bytes()
        for name in names
        if name.suffix not in _NEVER_PACKED
        and not any(part.startswith((".", "__pycache__")) for part in name.parts)
    }


def _licence_of(distribution: str) -> bytes:
    files = [file for file in metadata.files(distribution) or [] if file.name.startswith("LICENSE")]
    if not files:
        raise OutputError(
            "The installed {distribution} has no licence file to pack. Reinstall it with pip.",
            distribution=distribution,
        )
    return min(files, key=lambda file: (len(file.parts), str(file))).read_binary()


def package_files() -> dict[str, bytes]:
    """geofert as a wheel holds it, by path within the package."""
    files = _files_in(_PACKAGE)
    if _is_checkout():
        files |= {name: (_CHECKOUT / source).read_bytes() for name, source in _FROM_CHECKOUT.items()}
    return files


def requirements(plug_ins: Sequence[metadata.EntryPoint] = ()) -> list[str]:
    """The libraries that geofert and these need, with those for Parquet, which a user in QGIS could not add.

    An editable install's own record of them goes stale.
    """
    theirs = [line for point in plug_ins if point.dist for line in point.dist.requires or []]
    theirs = [line for line in theirs if not re.match(r"geofert(?![\w.-])|.*\bextra\b", line)]
    if _is_checkout():
        project = tomllib.loads((_CHECKOUT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
        return sorted({*project["dependencies"], *project["optional-dependencies"]["parquet"], *theirs})
    declared = (line.partition(";") for line in metadata.requires("geofert") or [])
    return sorted({*theirs, *(library for library, _, extra in declared if not extra or "parquet" in extra)})


def plug_in_files(plug_ins: Sequence[metadata.EntryPoint]) -> dict[str, bytes]:
    """The code of outside analyses, and metadata by which geofert finds them again, by path."""
    files: dict[str, bytes] = {}
    for place, point in enumerate(plug_ins):
        top = point.module.partition(".")[0]
        source = Path(inspect.getfile(import_module(top)))
        if source.name == "__init__.py":
            files |= {f"{top}/{name}": content for name, content in _files_in(source.parent).items()}
        else:
            files[source.name] = source.read_bytes()
        folder = f"geofert_plug_in_{place}-0.dist-info"
        about = f"Metadata-Version: 2.1\nName: geofert_plug_in_{place}\nVersion: 0\n"
        files[f"{folder}/METADATA"] = about.encode()
        files[f"{folder}/entry_points.txt"] = f"[{point.group}]\n{point.name} = {point.value}\n".encode()
    return files


def licence() -> bytes:
    """The text of geofert's licence."""
    return (_CHECKOUT / "LICENSE").read_bytes() if _is_checkout() else _licence_of("geofert")


def pip_files() -> dict[str, bytes]:
    """pip, for a Python that has none. Its Windows launchers are binaries, and Python has pip there."""
    try:
        folder = Path(str(metadata.distribution("pip").locate_file("pip")))
    except metadata.PackageNotFoundError:
        raise OutputError("The plugin carries pip, which is not installed here. Install it first.") from None
    return _files_in(folder) | {"LICENSE.txt": _licence_of("pip")}
