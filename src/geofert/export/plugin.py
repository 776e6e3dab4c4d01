"""The QGIS plugin as a zip that the plugin manager installs."""

import json
import tomllib
from importlib import resources
from pathlib import Path
from typing import Any

from geofert._version import __version__
from geofert.analyses.options import GROUPS, Option
from geofert.export import bundle
from geofert.export.files import replacing, require_writable, zipped
from geofert.japan.regions import PREFECTURES
from geofert.world.countries import country_codes, country_name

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


def _declarations(words: str) -> dict[str, object]:
    """As JSON, since QGIS's Python may be too old to read TOML."""
    prefectures = {code: {"en": one.english, "ja": one.japanese} for code, one in PREFECTURES.items()}
    return {
        "options.json": {
            group: [_for_dialog(one) for one in options if one.typed] for group, options in GROUPS.items()
        },
        "places.json": {
            "prefectures": prefectures,
            "countries": {code: country_name(code) for code in country_codes()},
        },
        "words.json": tomllib.loads(words),
    }


def _plugin_files() -> dict[str, Any]:
    folder = Path(str(resources.files(_PACKAGE)))
    sources = [*folder.glob("*.py"), folder / "icon.svg", folder / "metadata.txt"]
    files: dict[str, Any] = {file.name: file.read_text(encoding="utf-8") for file in sources}
    files["metadata.txt"] += f"version={__version__}\n"
    for name, content in _declarations((folder / "words.toml").read_text(encoding="utf-8")).items():
        files[name] = json.dumps(content, indent=1, ensure_ascii=False)
    files["LICENSE"] = bundle.licence()
    files["requirements.txt"] = "".join(f"{line}\n" for line in bundle.requirements())
    files["program/__main__.py"] = files.pop("launcher.py")
    files |= {f"program/geofert/{name}": content for name, content in bundle.package_files().items()}
    files |= {f"installer/pip/{name}": content for name, content in bundle.pip_files().items()}
    return files


def write_plugin(path: Path, overwrite: bool = False) -> None:
    """The zip carries geofert and nothing of this computer, so it can be handed on."""
    require_writable(path, overwrite, ".zip")
    files = _plugin_files()
    with replacing(path) as draft:
        draft.write_bytes(zipped({f"{_PACKAGE}/{name}": files[name] for name in sorted(files)}))
