"""Whether geofert's intervals agree with NUTS on its own model, in one prefecture. Exits 1 if they do not.

Give the folder of the register's workbooks, or --fixture to sample a simulated prefecture for the tests.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from libpysal.graph import Graph
from own_model import children_of, model_of
from sampling import Sample, diagnostics, links_of, print_table, read_register, sample, summarized

from geofert import GeofertWarning
from geofert.japan import municipalities
from geofert.simulation import simulate
from geofert.smoothing import smooth
from geofert.spatial import neighbours
from geofert.table.columns import years_of

# Each case's method, and its number of years.
CASES = {
    "births": ("spatial-poisson", 1),
    "children": ("children", 1),
    "births-panel": ("space-time", 3),
    "children-panel": ("children", 3),
}
YEARS = (2019, 2020, 2021)
LAST_YEAR = YEARS[-1]
PREFECTURES = [f"{number:02}" for number in range(1, 48)]
WARMUP = 500
ACCEPT = 0.9
ACCEPT_WITH_TAILS = 0.98  # the step from an ordinary area to an exception is steep

# Tolerances for every area and year. Gaps are in posterior SDs, of which an interval spans about four.
MEAN_GAP = 0.15
END_GAP = 0.4
WIDTH_RATIO = (0.9, 1.1)
MASS_HELD = (0.93, 0.97)
# What makes the draws fit to judge by.
LARGEST_R_HAT = 1.02
LEAST_EFFECTIVE_SIZE = 1000
DIVERGENT_SHARE = 0.002


def sample_case(table: pd.DataFrame, graph: Graph, method: str, draws: int) -> Sample:
    links = links_of(graph, table.index.unique())
    children = children_of(table, links) if method == "children" else None
    sites = ["tfr", "sd_spatial", "sd_region", "sd_area", "size_exponent"]
    if len(years_of(table)) > 1:
        sites += ["sd_area_year", "sd_region_year", "persistence", "sd_area_trend"]
    if children:
        sites.append("sd_slopes")
    return sample(
        model_of(table, links, children), sites, WARMUP, draws, ACCEPT_WITH_TAILS if children else ACCEPT
    )


def quantities(fit: pd.DataFrame, result: Sample, years: int) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """geofert's estimates and ends, with the draws: of every TFR, and of each change over the period."""
    tfr = result.draws["tfr"]
    found = {"TFR": (fit[["tfr", "lo", "hi"]].to_numpy(), tfr)}
    if years > 1:
        last = slice(years - 1, None, years)
        change = fit[["change", "change_lo", "change_hi"]].to_numpy()[last]
        found["change"] = (change, tfr[:, last] - tfr[:, ::years])
    return found


def agreement(estimates: np.ndarray, draws: np.ndarray) -> pd.DataFrame:
    mean, lower, upper = estimates.T
    exact = summarized(draws)
    return pd.DataFrame(
        {
            "mean_gap": np.abs(mean - exact["mean"]) / exact["sd"],
            "end_gap": np.maximum(np.abs(lower - exact["lo"]), np.abs(upper - exact["hi"])) / exact["sd"],
            "width_ratio": (upper - lower) / (exact["hi"] - exact["lo"]),
            "mass_held": ((lower <= draws) & (draws <= upper)).mean(axis=0),
            "mean_difference": np.abs(mean - exact["mean"]),
        }
    )


def cells(found: pd.DataFrame) -> dict[str, str]:
    def with_largest(values: pd.Series, digits: int) -> str:
        return f"{values.mean():.{digits}f} ({values.max():.{digits}f})"

    def with_range(values: pd.Series, digits: int) -> str:
        return f"{values.mean():.{digits}f} ({values.min():.{digits}f}–{values.max():.{digits}f})"

    return {
        "Gap of means": with_largest(found["mean_difference"], 3),
        "in SDs": with_largest(found["mean_gap"], 2),
        "Gap of the worse end, in SDs": with_largest(found["end_gap"], 2),
        "Width over NUTS's": with_range(found["width_ratio"], 2),
        "Mass held, %": with_range(100 * found["mass_held"], 1),
    }


def disagreements(found: pd.DataFrame) -> list[str]:
    within = {
        f"the means are over {MEAN_GAP} SD apart": found["mean_gap"] <= MEAN_GAP,
        f"an end is over {END_GAP} SD off": found["end_gap"] <= END_GAP,
        f"the width ratio is under {WIDTH_RATIO[0]}": found["width_ratio"] >= WIDTH_RATIO[0],
        f"the width ratio is over {WIDTH_RATIO[1]}": found["width_ratio"] <= WIDTH_RATIO[1],
        f"the mass held is under {MASS_HELD[0]:.0%}": found["mass_held"] >= MASS_HELD[0],
        f"the mass held is over {MASS_HELD[1]:.0%}": found["mass_held"] <= MASS_HELD[1],
    }
    return [f"in {(~ok).sum()} of {len(ok)} rows {fault}" for fault, ok in within.items() if not ok.all()]


def has_converged(result: Sample) -> bool:
    return (
        result.r_hat <= LARGEST_R_HAT
        and result.effective_sizes["tfr"] >= LEAST_EFFECTIVE_SIZE
        and result.divergences <= DIVERGENT_SHARE * len(result.draws["tfr"])
    )


def table_of(case: str, panel: pd.DataFrame) -> pd.DataFrame:
    """The case's years, sorted by code and year."""
    years = CASES[case][1]
    return panel[panel["year"] > LAST_YEAR - years].sort_values("year").sort_index(kind="stable")


def simulated(prefecture: str) -> pd.DataFrame:
    """Invented people and births on a real map, with only the columns that the models read."""
    areas = municipalities()
    towns = simulate(areas[areas.index.str.startswith(prefecture)], years=YEARS).fertility.indirect_tfr()
    # The simulator's own children say nothing about its fertility.
    random = np.random.default_rng(0)
    moves = random.lognormal(0, 0.06, len(towns))
    earlier_births = random.poisson(4.5 * towns["true_tfr"] * towns["exposure"] * moves)
    children = earlier_births + random.binomial(towns["births"], 0.5)
    girls = random.binomial(children, 0.49)
    towns = towns.assign(women_0_4=girls, men_0_4=children - girls, date_of_women=towns["year"] + 0.5)
    women = [f"women_{age}_{age + 4}" for age in (0, 5, *range(15, 65, 5))]
    men = [f"men_{age}_{age + 4}" for age in (0, 5, *range(20, 40, 5))]
    towns["exposure"] = towns["exposure"].round(3)
    return towns[["region", "year", "date_of_women", "births", "exposure", *women, *men, "geometry"]]


def write_fixture(path: Path, panel: pd.DataFrame, graph: Graph, samples: dict[str, Sample]) -> None:
    """The counts, the neighbours and what NUTS found, in a row for each area and year."""
    rows = pd.DataFrame(panel.drop(columns="geometry")).set_index("year", append=True)
    rows["neighbours"] = [" ".join(graph.neighbors[code]) for code in panel.index]
    for case, result in samples.items():
        index = table_of(case, panel).set_index("year", append=True).index
        rows = rows.join(summarized(result.draws["tfr"]).set_axis(index).round(4).add_prefix(f"{case}:"))
    label = (
        "# Simulated counts, and the posterior of each TFR by NUTS. No figure here is real.\n"
        "# Written by tools/benchmarks/full_sampling.py --fixture.\n"
    )
    path.write_text(label + rows.to_csv(lineterminator="\n"), encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("folder", type=Path, nargs="?", help="with the register's workbooks")
    source.add_argument("--fixture", type=Path, help="the CSV file to write")
    parser.add_argument(
        "--prefecture", default="39", choices=PREFECTURES, metavar="01..47", help="39 is Kochi"
    )
    parser.add_argument("--cases", nargs="+", choices=list(CASES), default=list(CASES))
    parser.add_argument("--draws", type=int, default=2500, help="in each chain")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", GeofertWarning)

    panel = simulated(arguments.prefecture) if arguments.fixture else read_register(arguments.folder, YEARS)
    panel = panel[panel.index.str.startswith(arguments.prefecture)]
    graph = neighbours(panel[panel["year"] == LAST_YEAR]).graph

    samples = {}
    rows = []
    faults = []
    for case in arguments.cases:
        method, years = CASES[case]
        table = table_of(case, panel)
        samples[case] = sample_case(table, graph, method, arguments.draws)
        for name, (estimates, draws) in quantities(
            smooth(table, graph, method), samples[case], years
        ).items():
            found = agreement(estimates, draws)
            rows.append({"Case": case, "Of": name} | cells(found))
            faults += [f"{case}, {name}: {fault}." for fault in disagreements(found)]
    print_table(rows)
    print_table([{"Case": case} | diagnostics(result) for case, result in samples.items()])

    unsettled = [case for case, result in samples.items() if not has_converged(result)]
    if unsettled:
        raise SystemExit(f"The draws of {', '.join(unsettled)} are too poor to judge by. Try more --draws.")
    if arguments.fixture:
        write_fixture(arguments.fixture, panel, graph, samples)
    if faults:
        raise SystemExit("\n".join(["geofert and NUTS disagree.", *faults]))


if __name__ == "__main__":
    main()
