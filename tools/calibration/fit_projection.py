"""Refit src/geofert/projection/blend/constants.py: python tools/calibration/fit_projection.py DATA_FOLDER"""

import re
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

import geofert
from geofert.analyses.inputs.neighbours import graph_for
from geofert.analyses.inputs.standards import national_schedules
from geofert.japan.codes import EVACUATED
from geofert.projection.blend import constants as calibration
from geofert.projection.blend.intervals import Trial, share_width, trials
from geofert.projection.blend.model import Blend, Weights, schedules_at_end
from geofert.projection.blend.predictors import Peers
from geofert.projection.components import OUTCOMES, Fertility, outcomes
from geofert.projection.history import STEP, Counts, History, with_unknown_ages
from geofert.spatial.links import links_among
from geofert.table.columns import REPRODUCTIVE_AGES, regions_of

LAST_TARGET = 2015
BASE_YEARS = (1995, 2000, 2005, 2010)
MIYAKE = "13381"  # evacuated at the census of 2000
BANDS = 7
TERMS = [name for name, row in calibration.WEIGHTS.items() if len(row) == BANDS + 2]
# What the weights are drawn toward: an area keeps most of its usual ratios.
PRIOR = {
    name: [{"own": 0.8, "similar_areas": 1, "own_change": 0.15}.get(name, 0)] * BANDS + [0.8, 0.8]
    for name in TERMS
}
PRIOR |= {"sex_difference": [0.7, 0.8], "age_structure": [0]}
RIDGE = 300  # the penalty on a weight's squared distance from its prior
LARGEST_DAMPING = 0.95  # so that every term fades
# The error that counts as 1, for the outcomes and then for the other groups of `log_shares`.
UNITS = np.array([0.7, 6, 2.5, 6, 8, 10, 3, 3]) / 100
LATER_COUNTS_MORE = 1.25  # a base year's weight against that of the one before


@dataclass
class Past:
    counts: Counts
    mothers: dict[int, np.ndarray]
    peers: Peers
    scored: np.ndarray


def read(path: Path, with_neighbours: bool = True) -> Past:
    people, _ = geofert.read_censuses(path, need_map=with_neighbours)
    people = people[people["year"] <= LAST_TARGET]
    table = with_unknown_ages(people)
    last = int(people["year"].max())
    history = History.of(table, None, [last - STEP, last])
    counts = Counts.behind(history, table)
    measure = Fertility("sbr", history, list(REPRODUCTIVE_AGES), national_schedules("japan", people))
    codes = history.areas.index
    links = links_among(graph_for(people, codes, None), codes) if with_neighbours else None
    peers = Peers(regions_of(history.areas), links)
    return Past(counts, schedules_at_end(measure, counts.starts), peers, ~codes.isin([*EVACUATED, MIYAKE]))


def log_shares(people: np.ndarray) -> np.ndarray:
    others = (people[:, 1:, 4:8], people[..., 3:5], people[..., 8:13], people[..., 13:])
    groups = np.column_stack([outcomes(people), *(part.sum(axis=(1, 2)) for part in others)]) + 0.5
    return np.log(groups / groups.sum(axis=0))


def as_weights(values: np.ndarray) -> Weights:
    ends = np.cumsum([len(row) for row in PRIOR.values()])
    return {name: row.tolist() for name, row in zip(PRIOR, np.split(values, ends[:-1]), strict=True)}


def fit_weights(past: Past, base_years: tuple[int, ...] = BASE_YEARS) -> Weights:
    """The least absolute share errors up to 15 years on, with a ridge, by reweighted Gauss-Newton steps."""
    cases = []
    for year in base_years:
        known, _ = past.counts.until(year)
        cases.append((year, Blend.of(known, past.mothers, past.peers)))
    # A late base year with one period only, lest "one period" come to mean "the early 1990s".
    year = max(year for year in base_years if year < LAST_TARGET - STEP)
    known, _ = past.counts.until(year)
    cases.append((year, Blend.of(Counts(known.people, known.starts[:1]), past.mothers, past.peers)))
    actual = {year: log_shares(people[past.scored]) for year, people in past.counts.people.items()}

    def errors(values: np.ndarray) -> np.ndarray:
        found = []
        for year, blend in cases:
            projected = blend.project(min(3, (LAST_TARGET - year) // STEP), as_weights(values))
            weight = LATER_COUNTS_MORE ** ((year - 2005) / STEP)
            for step, (people, _) in enumerate(projected, 1):
                error = log_shares(people[past.scored]) - actual[year + step * STEP]
                found.append(weight * error / UNITS / step**0.9)
        return np.concatenate(found).ravel().astype("float32")

    prior = np.concatenate(list(PRIOR.values()))
    is_damping = np.concatenate([[0] * BANDS + [1, 1]] * len(TERMS) + [[0, 1], [0]]).astype(bool)
    values = prior.copy()
    for _ in range(5):
        now = errors(values)
        slopes = np.array([(errors(values + 0.01 * unit) - now) / 0.01 for unit in np.eye(len(values))])
        change = np.zeros(len(values))
        ridge = np.full(len(values), float(RIDGE))
        wanted = prior.copy()
        for _ in range(8):
            weighted = slopes / np.sqrt((now + change.astype("float32") @ slopes) ** 2 + 0.1)
            gradient = weighted @ now + ridge * (values - wanted)
            change = -np.linalg.solve(weighted @ slopes.T + np.diag(ridge), gradient)
            beyond = is_damping & (values + change > LARGEST_DAMPING)
            ridge[beyond] = 1e9
            wanted[beyond] = LARGEST_DAMPING
        values = np.where(is_damping, np.clip(values + change, 0, LARGEST_DAMPING), values + change)
    return as_weights(values)


def fit_widths(tried: list[Trial], scored: np.ndarray) -> Weights:
    """The 95% quantile of the absolute share errors, by quantile regression."""
    kept = [scored[one.areas] for one in tried]
    pairs = list(zip(tried, kept, strict=True))
    errors = np.concatenate([np.abs(one.share_error)[rows] for one, rows in pairs])
    projected = np.concatenate([one.projected[rows] for one, rows in pairs])
    volatility = np.concatenate([one.blend.predictors.volatility[one.areas][rows] for one, rows in pairs])
    steps = np.concatenate([np.full(rows.sum(), one.steps) for one, rows in pairs])

    def loss(terms: np.ndarray, outcome: int) -> float:
        width = share_width(projected[:, outcome], volatility, steps, terms)
        excess = np.log((errors[:, outcome] + 1e-6) / width)
        return float(np.maximum(0.95 * excess, -0.05 * excess).mean())

    start = [0.05, 0.8, 1, 0.5, 0.4, 0.5, 0.8]
    bounds = [(0.005, 1), (0.3, 1.1), (0, 9), (0.2, 1.1), (0.2, 0.6), (0, 3), (0.3, 1.1)]
    fits = (minimize(loss, start, args=(place,), bounds=bounds) for place in range(len(OUTCOMES)))
    return {name: fit.x.tolist() for name, fit in zip(OUTCOMES, fits, strict=True)}


def fit_total_widths(tried: list[Trial]) -> Weights:
    """The root mean square of the nation's errors, as a power of the horizon."""
    steps = np.arange(1, 5)
    squares = [np.mean([one.total_error**2 for one in tried if one.steps == step], axis=0) for step in steps]
    growth, first = np.polyfit(np.log(steps), np.log(squares) / 2, 1)
    # The future may differ from these few decades, so uncertainty grows at least as a random walk's.
    return {name: [np.exp(first[place]), max(growth[place], 0.5)] for place, name in enumerate(OUTCOMES)}


def early_trials(folder: Path, weights: Weights) -> list[Trial]:
    """The prefectures' counts begin ten years sooner, and add two base years for the nation's errors."""
    past = read(folder / "tables/prefecture_population_1980_2010.csv", with_neighbours=False)
    tried = trials(past.counts, past.mothers, past.peers, weights)
    return [one for one in tried if one.base_year < BASE_YEARS[0]]


def with_numbers(source: str, name: str, table: Weights) -> str:
    """The source with these numbers in the table ``name``. Its comments stay."""
    before, heading, rest = source.partition(f"\n{name}:")
    for key, row in table.items():
        numbers = [round(float(one), 4) for one in row]
        rest, found = re.subn(rf'"{key}": \[.*\]', f'"{key}": {numbers}', rest, count=1)
        assert found, f"{name} has no row {key}"
    return before + heading + rest


def main(folder: Path) -> None:
    past = read(folder / "tables/census_1990_2015.csv")
    weights = fit_weights(past)
    tried = list(trials(past.counts, past.mothers, past.peers, weights))
    of_nation = tried + early_trials(folder, weights)
    path = Path(calibration.__file__)
    source = with_numbers(path.read_text(encoding="utf-8"), "WEIGHTS", weights)
    source = with_numbers(source, "WIDTHS", fit_widths(tried, past.scored))
    source = with_numbers(source, "TOTAL_WIDTHS", fit_total_widths(of_nation))
    path.write_text(source, encoding="utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
