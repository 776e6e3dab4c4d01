"""The QGIS plugin as a zip that the plugin manager installs."""

import json
import sys
from importlib import resources
from pathlib import Path

from geofert._version import __version__
from geofert.export.files import replacing, require_writable, zipped
from geofert.options import GROUPS, Option

_PACKAGE = "geofert_qgis"
_KINDS = {bool: "switch", int: "integer", float: "number", Path: "file", str: "text"}


def _for_dialog(option: Option) -> dict[str, object]:
    """An option as the plugin needs it, which cannot import geofert. The first choice is the default."""
    automatic = [] if option.default else ["automatic"]
    return {
        "name": option.command_line_flag.removeprefix("--").replace("-", "_").upper(),
        "help": option.help,
        "kind": "choice" if option.choices else _KINDS.get(option.typed, "list"),
        "choices": [*automatic, *option.choices],
    }


def write_plugin(path: Path, overwrite: bool = False) -> None:
    """The zip remembers this Python, so that on the same computer the plugin needs no setting."""
    require_writable(path, overwrite, ".zip")
    folder = Path(str(resources.files(_PACKAGE)))
    files = {file.name: file.read_text(encoding="utf-8") for file in sorted(folder.glob("*.py"))}
    files["metadata.txt"] = (folder / "metadata.txt").read_text(encoding="utf-8") + f"version={__version__}\n"
    typed = {group: [_for_dialog(one) for one in options if one.typed] for group, options in GROUPS.items()}
    files["options.json"] = json.dumps(typed, indent=1)
    files["built_with.txt"] = sys.executable
    with replacing(path) as draft:
        draft.write_bytes(zipped({f"{_PACKAGE}/{name}": text for name, text in files.items()}))
