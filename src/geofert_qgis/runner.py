"""Run geofert, and show its steps, warnings and refusals in Processing."""

from __future__ import annotations

from typing import Any

from .errors import Refusal
from .processes import clean_variables, watch
from .words import say

_TYPICAL_STEPS = 6
_LINES_OF_A_CRASH = 12


def run_geofert(command: list[str], arguments: list[str], feedback: Any) -> None:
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
    code = watch([*command, "--progress", *arguments], clean_variables(), on_line, feedback.isCanceled)
    if code:
        raise Refusal("\n".join(refusal or [say("stopped", code=code), *output[-_LINES_OF_A_CRASH:]]))
