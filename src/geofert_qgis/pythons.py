"""Where a Python or another program may be, seen from inside QGIS."""

from __future__ import annotations

import importlib
import ntpath
import os
import re
import shutil
import sys
from contextlib import suppress
from pathlib import Path

_PYTHON = re.compile(r"python(3(\.\d+)?)?(\.exe)?", re.IGNORECASE)
_PATH_KEYS = {
    "HKEY_CURRENT_USER": "Environment",
    "HKEY_LOCAL_MACHINE": r"SYSTEM\CurrentControlSet\Control\Session Manager\Environment",
}
# A program started from the macOS Dock does not get the shell's PATH.
_USUAL_FOLDERS = ["/opt/homebrew/bin", "/usr/local/bin"]


def _windows_path() -> list[str]:
    """The PATH that the user set. OSGeo4W replaces it before QGIS starts."""
    registry = importlib.import_module("winreg")
    folders = []
    for hive, name in _PATH_KEYS.items():
        with suppress(OSError), registry.OpenKey(getattr(registry, hive), name) as key:
            folders += ntpath.expandvars(registry.QueryValueEx(key, "Path")[0]).split(";")
    return folders


def _folders() -> list[Path]:
    names = [*os.environ.get("PATH", "").split(os.pathsep), str(Path.home() / ".local" / "bin")]
    if sys.platform == "win32":
        installed = Path(os.environ.get("LOCALAPPDATA", ""), "Programs", "Python").glob("Python3*")
        names += [*_windows_path(), *map(str, sorted(installed, reverse=True))]
    elif sys.platform == "darwin":
        names += _USUAL_FOLDERS
    return [Path(name) for name in dict.fromkeys(names) if Path(name).is_absolute()]


def find_program(name: str) -> str | None:
    return shutil.which(name, path=os.pathsep.join(map(str, _folders())))


def _pythons_in(folders: list[Path]) -> list[Path]:
    found: dict[Path, Path] = {}
    for folder in folders:
        with suppress(OSError):
            for file in sorted(folder.iterdir()):
                if _PYTHON.fullmatch(file.name) and file.is_file():
                    found.setdefault(file.resolve(), file)
    return list(found.values())


def own_pythons() -> list[Path]:
    """QGIS's own interpreter. On Windows and macOS, sys.executable is QGIS and not Python."""
    prefix = Path(sys.base_prefix)
    beside = [Path(sys.executable).parent, Path(sys.executable).parent / "bin"] if sys.executable else []
    return _pythons_in([prefix, prefix / "bin", *beside])


def other_pythons() -> list[Path]:
    own = {python.resolve() for python in own_pythons()}
    # These two only offer to install something.
    stubs = ("WindowsApps", "/usr/bin") if sys.platform == "darwin" else ("WindowsApps",)
    folders = [folder for folder in _folders() if not str(folder).endswith(stubs)]
    return [python for python in _pythons_in(folders) if python.resolve() not in own]
