"""Other programs, and geofert itself, whose steps, warnings and refusals Processing shows."""

from __future__ import annotations

import os
import secrets
import shutil
import signal
import sqlite3
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, suppress
from pathlib import Path
from queue import Empty, Queue
from typing import IO, Any

from .errors import Cancelled, Refusal
from .words import say

_TYPICAL_STEPS = 6
_LINES_OF_A_CRASH = 12

# QGIS sets these for its own libraries, and they would mislead geofert's.
_QGIS_VARIABLES = ("PYTHON", "__PYVENV", "PROJ_", "GDAL_", "GEOTIFF_CSV")
_PLAIN_OUTPUT = {"PYTHONUNBUFFERED": "1", "PYTHONIOENCODING": "utf-8", "NO_COLOR": "1"}
_SECONDS_TO_ANSWER = 120
_SECONDS_TO_TIDY_UP = 2
_RUN_MARK = "GEOFERT_RUN_MARK"  # geofert puts this variable in the names of its scratch folders


def clean_variables() -> dict[str, str]:
    return {name: value for name, value in os.environ.items() if not name.upper().startswith(_QGIS_VARIABLES)}


def _start(command: Sequence[object], variables: Mapping[str, str]) -> subprocess.Popen[str]:
    return subprocess.Popen(
        [str(part) for part in command],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        errors="replace",
        env={**variables, **_PLAIN_OUTPUT},
        start_new_session=True,  # so that its children can be stopped with it
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    )


def _stop(process: subprocess.Popen[str]) -> None:
    if sys.platform != "win32":
        with suppress(OSError, subprocess.TimeoutExpired):
            os.killpg(process.pid, signal.SIGINT)  # lets it remove its drafts
            process.wait(_SECONDS_TO_TIDY_UP)
        with suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL)
    process.kill()
    process.wait()


def answer_of(command: Sequence[object], variables: Mapping[str, str] | None = None) -> str | None:
    """What a quick command prints, or None if it fails in any way."""
    try:
        process = _start(command, clean_variables() if variables is None else variables)
    except OSError:
        return None
    with process:
        try:
            output = process.communicate(timeout=_SECONDS_TO_ANSWER)[0]
        except subprocess.TimeoutExpired:
            _stop(process)
            return None
    return None if process.returncode else output


def _pass_on(stream: IO[str], lines: Queue[str | None]) -> None:
    with stream:
        for line in stream:
            lines.put(line.rstrip())
    lines.put(None)


def watch(
    command: Sequence[object],
    variables: Mapping[str, str],
    on_line: Callable[[str], None],
    is_cancelled: Callable[[], bool],
) -> int:
    """Hand over each line as it is printed, and return the exit code."""
    lines: Queue[str | None] = Queue()
    process = _start(command, variables)
    threading.Thread(target=_pass_on, args=(process.stdout, lines), daemon=True).start()
    try:
        while not is_cancelled():
            with suppress(Empty):
                line = lines.get(timeout=0.1)
                if line is None:
                    return process.wait()
                on_line(line)
        raise Cancelled
    except BaseException:
        _stop(process)
        raise


def remove_drafts(target: Path, mark: str) -> None:
    """Clear away what a run that was killed has left. Other runs' drafts have other marks."""
    places = (target.resolve().parent, Path(tempfile.gettempdir()))
    drafts = [draft for place in places for draft in place.glob(f".geofert-{mark}*")]
    deadline = time.monotonic() + _SECONDS_TO_TIDY_UP
    for draft in drafts:
        shutil.rmtree(draft, ignore_errors=True)
        while draft.exists() and time.monotonic() < deadline:  # Windows is slow to let go of its files
            time.sleep(0.1)
            shutil.rmtree(draft, ignore_errors=True)
    if target.is_file() and Path(f"{target.resolve()}-journal").exists():
        # It was copying its draft into an older GeoPackage. SQLite undoes that on opening the file, and
        # deletes a journal that is still empty when it leaves a mode that keeps journals.
        with suppress(sqlite3.Error), closing(sqlite3.connect(target)) as database:
            database.executescript("PRAGMA journal_mode = PERSIST; PRAGMA journal_mode = DELETE")


def run_geofert(command: list[str], arguments: list[str], target: Path, feedback: Any) -> None:
    """With ``--progress``, geofert begins each line with its kind: Step, Note, Warning or Error."""
    output: list[str] = []
    steps: list[str] = []
    refusal: list[str] = []

    def on_line(line: str) -> None:
        output.append(line)
        kind, _, text = line.partition(": ")
        if refusal:  # it may go on for many lines, as with the draft of a layout
            refusal.append(line)
        elif kind == "Error":
            refusal.append(text)
        elif kind == "Step":
            steps.append(text)
            feedback.setProgress(min(95, 100 * len(steps) / (_TYPICAL_STEPS + 1)))
            feedback.setProgressText(text)
        elif kind == "Warning":
            feedback.pushWarning(say("warning", text=text))
        else:
            feedback.pushInfo(say("note", text=text) if kind == "Note" else line)

    feedback.setProgress(0)
    mark = secrets.token_hex(4)
    variables = {**clean_variables(), _RUN_MARK: mark}
    try:
        code = watch([*command, "--progress", *arguments], variables, on_line, feedback.isCanceled)
    finally:
        remove_drafts(target, mark)
    if code:
        raise Refusal("\n".join(refusal or [say("stopped", code=code), *output[-_LINES_OF_A_CRASH:]]))
