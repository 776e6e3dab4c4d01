"""The spatial Poisson model's time as the years grow, on simulated counts for Japan's municipalities."""

import statistics
import time
import warnings

from geofert import GeofertWarning
from geofert.simulation import simulate
from geofert.smoothing import fit_spatial_poisson
from geofert.spatial import neighbours

LAST_YEAR = 2021
LENGTHS = (1, 3, 9, 27)
REPEATS = 5


def seconds_for(length: int) -> float:
    years = range(LAST_YEAR - length + 1, LAST_YEAR + 1)
    table = simulate(years=years).fertility.indirect_tfr()
    graph = neighbours(table[table["year"] == LAST_YEAR]).graph
    times = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        fit_spatial_poisson(table, graph)
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def main() -> None:
    warnings.simplefilter("ignore", GeofertWarning)
    seconds = {length: seconds_for(length) for length in LENGTHS}
    print("| Years | Time | Against one year |\n|---|---|---|")
    for length, spent in seconds.items():
        print(f"| {length} | {spent:.3g} s | {spent / seconds[1]:.1f}× |")


if __name__ == "__main__":
    main()
