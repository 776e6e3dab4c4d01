"""The QGIS plugin as a zip that the plugin manager installs."""

import html
import json
import tomllib
from importlib import resources
from pathlib import Path
from typing import Any

from geofert import plugins
from geofert._version import __version__
from geofert.analyses.declaration import Command
from geofert.analyses.options import TABLES, Option, flags_of
from geofert.export import bundle
from geofert.export.files import replacing, require_writable, zipped
from geofert.japan.regions import PREFECTURES
from geofert.workflow.commands import commands
from geofert.world.countries import country_codes, country_name

_PACKAGE = "geofert_qgis"
_KINDS = {bool: "switch", int: "integer", float: "number", Path: "file", str: "text"}


def _parameter(option: Option, flag: str, command: Command) -> dict[str, object]:
    """An option as the plugin needs it, which cannot import geofert."""
    automatic = [] if option.default else ["automatic"]
    return {
        "name": flag.removeprefix("--").replace("-", "_").upper(),
        "help": option.help,
        "kind": "choice" if option.choices else _KINDS.get(option.typed, "list"),
        "choices": [*automatic, *option.choices],
        "default": option.choices.index(option.default) if option.default in option.choices else 0,
        "group": option.group,
        "leading": option.required or option.name in command.leading,
        "required": option.required,
    }


def _dialog(command: Command) -> dict[str, object]:
    """``shown`` is the layer to tick once the results are loaded."""
    flags = flags_of(command.options)
    title, _, more = command.help.partition("\n\n")
    return {
        "title": title.rstrip("."),
        "help": html.escape(f"{title} {more}"),
        "shown": command.shown,
        "options": [_parameter(option, flag, command) for option, flag in flags.items() if option.group],
    }


def _makes_maps_of_tables(command: Command) -> bool:
    writes_maps = any(".gpkg" in option.suffixes for option in command.options)
    # A dialog passes its values as flags, and the tables.
    positional = [one for one, flag in flags_of(command.options).items() if not flag.startswith("-")]
    return positional == [TABLES] and writes_maps


def _declarations(words: str) -> dict[str, object]:
    """As JSON, since QGIS's Python may be too old to read TOML."""
    prefectures = {code: {"en": one.english, "ja": one.japanese} for code, one in PREFECTURES.items()}
    return {
        "commands.json": {one.name: _dialog(one) for one in commands() if _makes_maps_of_tables(one)},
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
    outside = plugins.working()
    files["requirements.txt"] = "".join(f"{line}\n" for line in bundle.requirements(outside))
    files |= {f"program/{name}": content for name, content in bundle.plug_in_files(outside).items()}
    files["program/__main__.py"] = files.pop("launcher.py")
    files |= {f"program/geofert/{name}": content for name, content in bundle.package_files().items()}
    files |= {f"installer/pip/{name}": content for name, content in bundle.pip_files().items()}
    return files


def write_plugin(path: Path, overwrite: bool = False) -> None:
    """The zip carries geofert and its plug-ins, and nothing else of this computer, so it can be handed on."""
    require_writable(path, overwrite, ".zip")
    files = _plugin_files()
    with replacing(path) as draft:
        draft.write_bytes(zipped({f"{_PACKAGE}/{name}": files[name] for name in sorted(files)}))
