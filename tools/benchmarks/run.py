"""Time geofert against its peers on the same input, once their answers agree. Prints Markdown tables.

It imports nothing heavy, because a child process starts with its parent's peak memory. Linux only.
"""

import argparse
import json
import math
import os
import resource
import signal
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path
from typing import NamedTuple

HERE = Path(__file__).parent
# Each stage's peers, and how closely their answers must agree. Simulation makes some answers noisy.
STAGES = {
    "read": (["PySAL"], 0),
    "read and check shapes": (["PySAL"], 0),
    "neighbours": (["PySAL", "pygeoda", "R"], 1e-3),
    "local EB": (["PySAL", "R"], 1e-3),
    "global Moran": (["PySAL", "R"], 1e-6),
    "local Moran": (["PySAL", "pygeoda", "R"], 0.02),
    "spatial lag": (["PySAL", "R"], 1e-4),
    "Poisson-gamma": (["R"], 0.01),
    "spatial Poisson": ([], 0),
    "whole job": (["PySAL", "R"], 1e-3),
}
HOKKAIDO = 179
EDITIONS = 13
IMPORTS = "import geopandas, libpysal, esda, statsmodels.api"


class Finished(NamedTuple):
    output: str
    seconds: float
    megabytes: float
    problem: str | None


class Timing(NamedTuple):
    seconds: float
    megabytes: float
    answer: list[float]

    def __str__(self) -> str:
        return f"{self.seconds:.3g} s, {self.megabytes:,.0f} MB"


def capped(command: list[str | Path], seconds: float, gigabytes: float) -> Finished:
    def limit() -> None:
        resource.setrlimit(resource.RLIMIT_DATA, (int(gigabytes * 2**30),) * 2)

    start = time.perf_counter()
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        process = subprocess.Popen(
            command, stdout=output, stderr=errors, preexec_fn=limit, start_new_session=True
        )
        timer = threading.Timer(seconds, os.killpg, [process.pid, signal.SIGKILL])
        timer.start()
        _, status, usage = os.wait4(process.pid, 0)
        timer.cancel()
        spent = time.perf_counter() - start
        output.seek(0)
        errors.seek(0)
        complaint = errors.read()
        problem = None
        if spent >= seconds:
            problem = f"over {seconds:g} s"
        elif status and any(word in complaint.lower() for word in ("memory", "allocat")):
            problem = f"over {gigabytes:g} GB"
        elif status:
            problem = "failed"
            print(complaint[-2000:], file=sys.stderr)
        return Finished(output.read(), spent, usage.ru_maxrss / 1024, problem)


def contend(tool: str, stage: str, folder: Path, seconds: float, gigabytes: float) -> Timing | str:
    program = (
        ["Rscript", HERE / "contenders.R"] if tool == "R" else [sys.executable, HERE / "contenders.py", tool]
    )
    finished = capped([*program, stage, folder], seconds, gigabytes)
    repeats = [json.loads(line) for line in finished.output.splitlines() if line.startswith("{")]
    if not repeats:
        return finished.problem or "failed"
    warm = repeats[1:] or repeats
    return Timing(
        statistics.median(one["seconds"] for one in warm), finished.megabytes, repeats[-1]["answer"]
    )


def compared(ours: Timing | str, theirs: Timing | str, tolerance: float) -> str:
    if isinstance(ours, str) or isinstance(theirs, str):
        return str(theirs)
    if not all(
        math.isclose(*pair, rel_tol=tolerance) for pair in zip(ours.answer, theirs.answer, strict=True)
    ):
        return f"DISAGREES: {theirs.answer} against {ours.answer}"
    return f"{theirs} ({theirs.seconds / ours.seconds:.3g}×)"


def stage_table(options: argparse.Namespace, folder: Path) -> bool:
    """Print the table, and say whether every answer agreed."""
    peers, rows = ["PySAL", "pygeoda", "R"], []
    print("| Stage | Areas | geofert | " + " | ".join(peers) + " |\n" + "|---" * 6 + "|")
    for stage in options.stages:
        contenders, tolerance = STAGES[stage]
        gave_up: dict[str, str] = {}  # what fails at one size is not tried at a larger one
        for size in [HOKKAIDO] * (stage == "Poisson-gamma") + options.sizes:
            inputs = folder / str(size)
            if not inputs.exists():
                inputs.mkdir()
                subprocess.run([sys.executable, HERE / "inputs.py", str(size), inputs], check=True)
            ours, cells = contend("geofert", stage, inputs, 600, 8), dict.fromkeys(peers, "")
            for peer in contenders:
                theirs = gave_up.get(peer) or contend(peer, stage, inputs, options.seconds, options.gigabytes)
                cells[peer] = compared(ours, theirs, tolerance)
                if isinstance(theirs, str):
                    gave_up[peer] = theirs
            rows.append(f"| {stage} | {size:,} | {ours} | {' | '.join(cells.values())} |")
            print(rows[-1], flush=True)
    return not any("DISAGREES" in row or "failed" in row for row in rows)


def editions(register: Path) -> list[list[Path]]:
    """The two workbooks of all residents, for each edition that has both, oldest first."""
    years = sorted({path.name[:2] for path in register.glob("[0-9]*.xls*")})
    pairs = [sorted(register.glob(f"{year}0[34]s*.xls*")) for year in years]
    return [pair for pair in pairs if len(pair) == 2]


def command_table(register: Path | None, folder: Path) -> None:
    """Whole processes, start-up included, taken in turn so that a busy machine slows all alike."""
    geofert = [sys.executable, "-m", "geofert"]
    commands = {f"`{IMPORTS}`": [sys.executable, "-c", IMPORTS], "`geofert --help`": [*geofert, "--help"]}
    outputs = [folder / name for name in ("latest.gpkg", "latest.html", "series.gpkg")]
    if register:
        latest, report, series = outputs
        pairs = editions(register)[-EDITIONS:]
        workbooks = [path for pair in pairs for path in pair]
        commands["`geofert run` on two workbooks"] = [*geofert, "run", *pairs[-1], "-o", latest]
        commands["`geofert report` on its result"] = [*geofert, "report", latest, "-o", report]
        commands[f"`geofert run` on {len(pairs)} editions"] = [*geofert, "run", *workbooks, "-o", series]
    rounds = []
    for _ in range(7):
        rounds.append([capped(command, 600, 8) for command in commands.values()])
        for path in outputs:
            path.unlink(missing_ok=True)
    print("\n| Command | Time, peak memory | Against the imports |\n|---|---|---|")
    baseline = statistics.median(results[0].seconds for results in rounds)
    for name, results in zip(commands, zip(*rounds, strict=True), strict=True):
        timing = Timing(
            statistics.median(one.seconds for one in results), max(one.megabytes for one in results), []
        )
        print(f"| {name} | {results[0].problem or timing} | {timing.seconds / baseline:.2f}× |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("register", nargs="?", type=Path, help="the folder of the register's workbooks")
    parser.add_argument("--sizes", nargs="+", type=int, default=[1_741, 17_410, 250_000])
    parser.add_argument("--stages", nargs="*", choices=list(STAGES), default=list(STAGES))
    parser.add_argument("--seconds", type=float, default=100, help="each peer's time cap")
    parser.add_argument("--gigabytes", type=float, default=8, help="each peer's memory cap")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        agreed = stage_table(options, Path(folder))
        command_table(options.register, Path(folder))
    sys.exit(0 if agreed else "A contender failed or disagreed.")


if __name__ == "__main__":
    main()
