"""The QGIS plugin as a zip that the plugin manager installs."""

import sys
from importlib import resources
from pathlib import Path

from geofert._version import __version__
from geofert.export.files import replacing, require_writable, zipped

_PACKAGE = "geofert_qgis"


def write_plugin(path: Path, overwrite: bool) -> None:
    """The zip remembers this Python, so that on the same computer the plugin needs no setting."""
    require_writable(path, overwrite, ".zip")
    folder = Path(str(resources.files(_PACKAGE)))
    files = {file.name: file.read_text(encoding="utf-8") for file in sorted(folder.glob("*.py"))}
    files["metadata.txt"] = (folder / "metadata.txt").read_text(encoding="utf-8") + f"version={__version__}\n"
    files["built_with.txt"] = sys.executable
    with replacing(path) as draft:
        draft.write_bytes(zipped({f"{_PACKAGE}/{name}": text for name, text in files.items()}))
