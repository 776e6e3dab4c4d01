"""What the QGIS plugin carries so that it needs no installed geofert: the package, its needs, and pip."""

import tomllib
from importlib import metadata
from pathlib import Path

from geofert.messages import OutputError

_PACKAGE = Path(__file__).parents[1]
_CHECKOUT = _PACKAGE.parents[1]
# A wheel has these inside the package, and a checkout beside it.
_FROM_CHECKOUT = {
    "japan/data/japan_municipalities.gpkg": "boundaries/japan_municipalities.gpkg",
    "japan/data/japan_municipalities.md": "boundaries/README.md",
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


def requirements() -> list[str]:
    """The libraries that geofert needs, with those for Parquet, which a plugin's user could not add.

    An editable install's own record of them goes stale.
    """
    if _is_checkout():
        project = tomllib.loads((_CHECKOUT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
        return sorted(project["dependencies"] + project["optional-dependencies"]["parquet"])
    declared = (line.partition(";") for line in metadata.requires("geofert") or [])
    return sorted(library for library, _, extra in declared if not extra or "parquet" in extra)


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
