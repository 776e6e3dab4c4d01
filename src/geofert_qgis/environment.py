"""The private environment in the QGIS profile, which holds the libraries that geofert needs.

geofert itself runs from the plugin's folder, so it is always of the plugin's version.
"""

from __future__ import annotations

import os
import re
import secrets
import shutil
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from .errors import Cancelled, Refusal
from .processes import answer_of, clean_variables, watch
from .pythons import find_program, other_pythons, own_pythons
from .words import say

_HERE = Path(__file__).parent
_REQUIREMENTS = _HERE / "requirements.txt"
_GEOFERT = _HERE / "program"
_SPARE_PIP = _HERE / "installer" / "pip"
_READY = "ready.txt"  # a copy of the requirements, written last
_PREFIX = "env-"
_PYTHON_TO_FETCH = "3.12"
_IS_FIT = "import sys, ssl, sqlite3; sys.exit(sys.version_info < (3, 11) or sys.maxsize < 2**32)"
_INSTALL = ["install", "--prefer-binary", "--no-compile", "--no-input", "--retries=2", "--progress-bar=off"]
# The user's configuration chooses where packages come from, but not where they go.
_PIP_VARIABLES = {"PIP_USER": "0", "PIP_REQUIRE_VIRTUALENV": "0", "PIP_DISABLE_PIP_VERSION_CHECK": "1"}
_TYPICAL_PACKAGES = 55
_LINES_SHOWN = 6
_CAUSES = {
    "disk_full": "No space left|not enough space|Errno 28",
    "socks": "SOCKS support",
    "certificate": "CERTIFICATE_VERIFY_FAILED|invalid peer certificate",
    "offline": "connection broken|ProxyError|ConnectionError|timed out|Failed to connect|"
    "error sending request|Proxy Authentication",
}


def _python_of(folder: Path) -> Path:
    return folder / ("Scripts/python.exe" if sys.platform == "win32" else "bin/python")


def _is_fit(python: Path) -> bool:
    return answer_of([python, "-c", _IS_FIT]) is not None


def _finished(home: Path) -> list[Path]:
    return [mark.parent for mark in sorted(home.glob(f"{_PREFIX}*/{_READY}"))]


def was_built(home: Path) -> bool:
    """Whether there is a finished environment, even if outdated or broken."""
    return bool(_finished(home))


def ready_command(home: Path) -> list[str] | None:
    """The command that runs geofert, if an environment was finished for this plugin and still starts."""
    for folder in _finished(home):
        is_current = (folder / _READY).read_bytes() == _REQUIREMENTS.read_bytes()
        if is_current and _is_fit(_python_of(folder)):  # an upgrade of QGIS can take its Python away
            return [str(_python_of(folder)), str(_GEOFERT)]
    return None


def _remove(folder: Path) -> None:
    (folder / _READY).unlink(missing_ok=True)  # first, since Windows keeps the files that are in use
    shutil.rmtree(folder, ignore_errors=True)


class Builder:
    """Builds one environment under ``home``, and reports to Processing's ``feedback``."""

    def __init__(self, home: Path, proxy: Mapping[str, str], feedback: Any) -> None:
        self._home = home
        self._feedback = feedback
        self._variables = {**_PIP_VARIABLES, **proxy}
        # Not mkdtemp: on Windows it retries for hours in a folder that cannot be written.
        self._folder = home / f"{_PREFIX}{secrets.token_hex(4)}"
        self._python = _python_of(self._folder)
        self._packages_found = 0

    def build(self) -> list[str]:
        """The command that runs geofert. An earlier environment stays until this one is whole."""
        try:
            self._folder.mkdir(parents=True)
            self._step("finding_python", 2)
            self._create()
            self._step("downloading", 10)
            self._run([*self._pip(), *_INSTALL, "-r", _REQUIREMENTS])
            self._step("checking", 90)
            self._run([self._python, _GEOFERT, "--check-libraries"])
            shutil.copyfile(_REQUIREMENTS, self._folder / _READY)
        except OSError as error:
            raise Refusal(say("cannot_write", folder=self._home, reason=error)) from error
        finally:
            if self._folder not in _finished(self._home):
                shutil.rmtree(self._folder, ignore_errors=True)
        for folder in self._home.glob(f"{_PREFIX}*"):
            if folder != self._folder:
                _remove(folder)
        self._step("installed", 100)
        return [str(self._python), str(_GEOFERT)]

    def _step(self, key: str, per_cent: float) -> None:
        self._feedback.setProgressText(say(key))
        self._feedback.setProgress(per_cent)

    def _create(self) -> None:
        for python in [*own_pythons(), *other_pythons()]:
            if self._feedback.isCanceled():
                raise Cancelled
            if _is_fit(python):
                answer_of([python, "-m", "venv", "--clear", "--without-pip", self._folder])
                if _is_fit(self._python):  # QGIS's Python may lose its libraries outside its own folder
                    return
        self._step("fetching_python", 4)
        uv = find_program("uv") or self._fetch_uv()
        shutil.rmtree(self._folder)
        kept_here = {"UV_PYTHON_INSTALL_DIR": str(self._home / "python")}
        command = [uv, "venv", "--no-project", "--no-cache", "--python", _PYTHON_TO_FETCH, self._folder]
        self._run(command, {**clean_variables(), **kept_here})

    def _fetch_uv(self) -> Path:
        """uv can download Python, and the pip of an older Python can download uv."""
        target = self._home / "uv"
        choices = [(python, dict(os.environ)) for python in own_pythons()]  # it may need QGIS's PYTHONHOME
        choices += [(python, clean_variables()) for python in other_pythons()]
        for python, variables in choices:
            for pip in ([python, "-m", "pip"], [python, _SPARE_PIP]):
                if answer_of([*pip, "--version"], variables):
                    shutil.rmtree(target, ignore_errors=True)
                    self._run([*pip, *_INSTALL, "--only-binary=uv", "--target", target, "uv"], variables)
                    for program in target.glob("*/uv*"):
                        if program.name in ("uv", "uv.exe") and program.is_file():
                            return program
        raise Refusal(say("no_python"))

    def _pip(self) -> list[object]:
        """Debian's Python comes without pip or ensurepip, so the plugin carries a spare."""
        has_pip = answer_of([self._python, "-m", "ensurepip"]) is not None
        return [self._python, "-m", "pip"] if has_pip else [self._python, _SPARE_PIP]

    def _run(self, command: Sequence[object], variables: Mapping[str, str] | None = None) -> None:
        lines = []

        def on_line(line: str) -> None:
            lines.append(re.sub(r"//[^/@\s]+@", "//", line))  # no password in the log
            self._show(lines[-1])

        variables = {**(variables or clean_variables()), **self._variables}
        if watch(command, variables, on_line, self._feedback.isCanceled):
            output = "\n".join(lines)
            cause = next((key for key, sign in _CAUSES.items() if re.search(sign, output)), "install_failed")
            details = "\n".join(lines[-_LINES_SHOWN:]) if cause == "install_failed" else ""
            raise Refusal(f"{say(cause, folder=self._home)}\n{details}".strip())

    def _show(self, line: str) -> None:
        self._feedback.pushConsoleInfo(line)
        if line.startswith(("Collecting", "Processing")):
            self._packages_found += 1
            self._feedback.setProgress(10 + 50 * min(1, self._packages_found / _TYPICAL_PACKAGES))
        elif line.startswith("Installing collected") and self._packages_found > 1:
            self._step("unpacking", 65)
