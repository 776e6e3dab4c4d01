"""The QGIS plugin as a zip that the plugin manager installs."""

import sys
import zipfile
from importlib.util import find_spec
from pathlib import Path

from geofert._version import __version__
from geofert.export.files import replacing, require_writable

_PACKAGE = "geofert_qgis"


def write_plugin(path: Path, overwrite: bool) -> None:
    """The zip remembers this Python, so that on the same computer the plugin needs no setting."""
    require_writable(path, overwrite, ".zip")
    spec = find_spec(_PACKAGE)
    folder = Path(spec.origin or "" if spec else "").parent
    files = {file.name: file.read_text(encoding="utf-8") for file in sorted(folder.glob("*.py"))}
    files["metadata.txt"] = (folder / "metadata.txt").read_text(encoding="utf-8") + f"version={__version__}\n"
    files["built_with.txt"] = sys.executable
    with replacing(path) as draft, zipfile.ZipFile(draft, "w") as archive:
        for name, text in files.items():
            member = zipfile.ZipInfo(f"{_PACKAGE}/{name}")
            member.external_attr = 0o644 << 16
            archive.writestr(member, text, zipfile.ZIP_DEFLATED)
