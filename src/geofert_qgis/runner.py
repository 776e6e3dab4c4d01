"""Find geofert, check its version, and run it so that it can be watched and cancelled."""

from __future__ import annotations

import configparser
import os
import re
import shutil
import subprocess
import threading
from pathlib import Path
from queue import Empty, Queue
from typing import IO, Any

from processing.core.ProcessingConfig import ProcessingConfig
from qgis.core import QgsProcessingException

SETTING = "GEOFERT_COMMAND"
_HERE = Path(__file__).parent
_REMEDY = "Install it with pip, and set its path under Settings > Options > Processing > Providers > geofert."
# QGIS sets these for its own libraries, and they would mislead geofert's.
_QGIS_VARIABLES = ("PYTHON", "PROJ_", "GDAL_", "GEOTIFF_CSV")
_TYPICAL_STEPS = 6


def _as_command(path: str) -> list[str]:
    return [path, "-P", "-m", "geofert"] if Path(path).name.lower().startswith("python") else [path]


def _start(command: list[str]) -> subprocess.Popen[str]:
    return subprocess.Popen(
        command,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        errors="replace",
        env={
            name: value for name, value in os.environ.items() if not name.upper().startswith(_QGIS_VARIABLES)
        },
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    )


def _version(text: str) -> tuple[int, ...]:
    found = re.search(r"^geofert (\d+)\.(\d+)", text, re.MULTILINE)
    return tuple(map(int, found.groups())) if found else ()


def _version_of(command: list[str]) -> tuple[int, ...]:
    try:
        process = _start([*command, "--version"])
    except OSError:
        return ()
    try:
        return _version(process.communicate(timeout=60)[0])
    except subprocess.TimeoutExpired:
        process.kill()
        return ()


def find_geofert() -> list[str]:
    """The setting if there is one; else the Python that built this plugin, or geofert on the PATH."""
    metadata = configparser.ConfigParser()
    metadata.read(_HERE / "metadata.txt", encoding="utf-8")
    needed = metadata["general"]["version"]
    setting = ProcessingConfig.getSetting(SETTING)
    builder = (_HERE / "built_with.txt").read_text(encoding="utf-8")
    search = os.pathsep.join([os.environ.get("PATH", ""), str(Path.home() / ".local" / "bin")])
    problem = f"geofert was not found{f' at {setting}' if setting else ''}."
    candidates = [setting] if setting else [builder, shutil.which("geofert", path=search)]
    for path in filter(None, candidates):
        command = _as_command(path)
        version = _version_of(command)
        if version >= _version(f"geofert {needed}"):
            return command
        if version:
            problem = f"{path} is geofert {version[0]}.{version[1]}, and this plugin needs {needed} or later."
    raise QgsProcessingException(f"{problem} {_REMEDY}")


def _pass_on(stream: IO[str], lines: Queue[str | None]) -> None:
    for line in stream:
        lines.put(line.rstrip())
    lines.put(None)


def run_geofert(arguments: list[str], feedback: Any) -> bool:
    """Run to the end, or return False if cancelled. geofert's own error message becomes the exception's."""
    lines: Queue[str | None] = Queue()
    output = []
    steps = 0
    with _start([*find_geofert(), "--progress", *arguments]) as process:
        threading.Thread(target=_pass_on, args=(process.stdout, lines), daemon=True).start()
        while not feedback.isCanceled():
            try:
                line = lines.get(timeout=0.1)
            except Empty:
                continue
            if line is None:
                break
            output.append(line)
            if line.startswith("Step: "):
                steps += 1
                feedback.setProgress(min(95, 100 * steps / (_TYPICAL_STEPS + 1)))
                feedback.setProgressText(line[len("Step: ") :])
            elif line.startswith("Warning: "):
                feedback.pushWarning(line)
            else:
                feedback.pushInfo(line)
        else:
            process.kill()
            return False
    if process.returncode:
        errors = [line[len("Error: ") :] for line in output if line.startswith("Error: ")]
        raise QgsProcessingException(
            "\n".join(errors or output[-12:]) or f"geofert stopped with code {process.returncode}."
        )
    return True
