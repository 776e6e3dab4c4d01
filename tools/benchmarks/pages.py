"""The time of all 179 pages of Hokkaido, with every panel, against a limit of two minutes.

Give the folder of the real files. The results that the pages are drawn from are made first, and not timed.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

LIMIT = 120  # seconds


def geofert(*arguments: object) -> None:
    subprocess.run([sys.executable, "-m", "geofert", *map(str, arguments)], check=True, capture_output=True)


def make_results(data: Path, folder: Path) -> list[Path]:
    """A run of four years with marriage, a forecast, a projection, two scenarios and a change."""

    def register(*names: str) -> list[Path]:
        return [next((data / "register").glob(f"{name}*")) for name in names]

    recent = register("1808", "1907", "1908", "2007", "2008", "2107", "2108", "2207", "2208")
    project = ["project", *register("1408", "1908", "24ns", "2007", "2107", "2207"), "--until", 2049]
    commands = {
        "run": ["run", *recent, data / "tables/marital_2020.csv"],
        "forecast": ["forecast", *recent],
        "baseline": project,
        "hoped": [*project, "--target-tfr", 1.8, "--target-year", 2040],
        "closed": [*project, "--target-tfr", 2.07, "--target-year", 2040, "--no-migration"],
        "change": ["change", *recent, "--before", "2018-2019", "--after", "2020-2021"],
    }
    paths = [folder / f"{name}.gpkg" for name in commands]
    for path, command in zip(paths, commands.values(), strict=True):
        if not path.exists():
            geofert(*command, "-o", path)
    return paths


def seconds() -> tuple[float, float]:
    """On the clock, and of the processor in finished commands. The second does not grow on a busy machine."""
    return time.perf_counter(), os.times().children_user + os.times().children_system


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument(
        "--keep", type=Path, help="A folder in which to keep, or find, the results and pages."
    )
    arguments = parser.parse_args()
    slowest = 0.0
    with tempfile.TemporaryDirectory() as temporary:
        folder = arguments.keep or Path(temporary)
        results = make_results(arguments.data, folder)
        print("| Language | Seconds | Of the processor | MB |\n|---|---|---|---|")
        for lang in ("ja", "en"):
            pages, before = folder / f"hokkaido_{lang}.pdf", seconds()
            geofert(
                "profile", *results, "--prefecture", "Hokkaido", "--lang", lang, "-o", pages, "--overwrite"
            )
            clock, processor = (end - start for start, end in zip(before, seconds(), strict=True))
            print(
                f"| {lang} | {clock:.0f} | {processor:.0f} | {pages.stat().st_size / 1e6:.1f} |", flush=True
            )
            slowest = max(slowest, clock)
    if slowest > LIMIT:
        sys.exit(f"That is over {LIMIT} seconds.")


if __name__ == "__main__":
    main()
