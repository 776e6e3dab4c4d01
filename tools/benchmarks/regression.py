"""How well ``fertility.regress`` finds a slope, and how often it finds one that is not there.

Usage: python tools/benchmarks/regression.py DATA [PART...]

DATA is the folder of official files. The parts are ``simulated``, ``panel``, ``hardest``, ``real``, ``few``,
``basis`` and ``timing``; by default all of them. A fit has two covariates of each kind, and at most one has a
slope. In brackets is the share of nulls rejected on the smoother's own errors, which lack the sandwich.
"""

import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

import geofert
from geofert.analyses.inputs import headline
from geofert.analyses.questions.regression import BASIS_ERROR
from geofert.smoothing.spatial_poisson import fit_spatial_poisson
from geofert.spatial import neighbours

SLOPE = 0.1
SEEDS = 42
PANEL_SEEDS = 30
Draw = Callable[[np.random.Generator], np.ndarray]


class Map:
    """Random patterns on the areas of a frame, each with an SD of 1."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame = frame[frame["exposure"] > 0]
        areas = self.frame[~self.frame.index.duplicated()]
        self.area = areas.index.get_indexer(self.frame.index)
        self.graph = neighbours(areas).graph
        self.weights = sparse.csr_array(self.graph.transform("r").sparse)
        self.km = areas.to_crs(6691).centroid.get_coordinates().to_numpy() / 1000
        self.region = pd.factorize(areas["region"])[0]
        self.exposure = headline.judged_exposure(self.frame).to_numpy()

    def _on_rows(self, values: np.ndarray) -> np.ndarray:
        return ((values - values.mean()) / values.std())[self.area]

    def independent(self, random: np.random.Generator) -> np.ndarray:
        return self._on_rows(random.standard_normal(len(self.km)))

    def by_prefecture(self, random: np.random.Generator) -> np.ndarray:
        return self._on_rows(random.standard_normal(self.region.max() + 1)[self.region])

    def autoregressive(self, random: np.random.Generator) -> np.ndarray:
        """(I − 0.95 W)⁻¹ ε."""
        matrix = sparse.eye_array(len(self.km)) - 0.95 * self.weights
        return self._on_rows(sparse.linalg.spsolve(matrix.tocsc(), random.standard_normal(len(self.km))))

    def smooth(self, km: float) -> Draw:
        """With a Gaussian covariance of this range."""

        def draw(random: np.random.Generator) -> np.ndarray:
            phases = self.km @ random.standard_normal((2, 100)) / km + random.uniform(0, 2 * np.pi, 100)
            return self._on_rows(np.cos(phases).sum(axis=1))

        return draw

    def kinds(self) -> dict[str, Draw]:
        smooth = {f"smooth_{km}km": self.smooth(km) for km in (50, 150, 400)}
        plain = {"independent": self.independent, "prefecture": self.by_prefecture}
        return plain | {"autoregressive": self.autoregressive} | smooth

    def changing(self, draw: Draw, course: str) -> Draw:
        """A pattern that grows with the years, or that sets in half way."""
        year = self.frame["year"].to_numpy(float)
        time = (year - year.mean()) / year.std() if course == "trend" else 1.0 * (year > year.mean())
        return lambda random: draw(random) * time


def score(
    name: str, japan: Map, kinds: dict[str, Draw], truth: Draw | None, seeds: int, copies: str = "ab"
) -> None:
    """Simulate births from the truth and a slope for each kind, or else keep the real births."""
    slope = SLOPE if truth else 0.0
    draws = {f"{kind}_{copy}": draw for copy in copies for kind, draw in kinds.items()}
    rows = []
    for seed in range(seeds):
        random = np.random.default_rng(seed)
        x = pd.DataFrame({term: draw(random) for term, draw in draws.items()}, japan.frame.index)
        frame = japan.frame.assign(**x)
        is_real = np.arange(len(draws)) == seed % len(kinds)  # one has the slope, and the others are null
        if truth:
            log_rate = truth(random) + x.to_numpy() @ (slope * is_real)
            frame["births"] = random.poisson(1.35 * japan.exposure * np.exp(log_rate))
        fit = frame.fertility.regress(" + ".join(draws), graph=japan.graph)
        table = pd.DataFrame(frame).assign(exposure=japan.exposure)
        plain = fit_spatial_poisson(table, japan.graph, covariates=list(draws)).parameters
        for term, true in zip(draws, slope * is_real, strict=True):
            lower, upper = fit.conf_int().loc[term]
            row = {"kind": term[:-2], "true": true, "error": fit.params[term] - true}
            rows.append(row | {"missed": not lower <= true <= upper, "plain": plain["p_value"][term] < 0.05})
    found = pd.DataFrame(rows)
    nulls = found[found["true"] == 0].groupby("kind", sort=False)[["missed", "plain"]].mean().loc[list(kinds)]
    print(f"{name}, {seeds} seeds")
    print("  nulls:", ", ".join(f"{kind} {own:.0%} ({plain:.0%})" for kind, (own, plain) in nulls.iterrows()))
    if truth:
        slopes = found[found["true"] > 0]
        means = SLOPE + slopes.groupby("kind")["error"].mean()
        print(
            f"  slope: {SLOPE + slopes['error'].mean():.4f}, by kind {means.min():.3f} to {means.max():.3f}; "
            f"covered {1 - slopes['missed'].mean():.0%}"
        )
    sys.stdout.flush()


def blend(*parts: tuple[float, Draw]) -> Draw:
    return lambda random: sum(sd * draw(random) for sd, draw in parts)


def register(data: Path, *editions: int) -> pd.DataFrame:
    files = [path for year in editions for path in (data / "register").glob(f"{year}0[78]ns*")]
    return geofert.read(*files)


def simulated(data: Path) -> None:
    japan = Map(one_year(data))
    noise, prefectures = (0.05, japan.independent), (0.05, japan.by_prefecture)
    truths = {
        "Autoregressive field and prefectures": blend((0.1, japan.autoregressive), prefectures, noise),
        "Smooth field of 150 km and prefectures": blend((0.1, japan.smooth(150)), prefectures, noise),
        "Smooth field of 50 km alone": blend((0.1, japan.smooth(50))),
    }
    for name, truth in truths.items():
        score(name, japan, japan.kinds(), truth, SEEDS)


def one_year(data: Path) -> pd.DataFrame:
    return register(data, 21, 22).query("year == 2021").fertility.indirect_tfr()


def in_time(japan: Map) -> tuple[dict[str, Draw], Draw]:
    """Covariates that change over the years, and a truth with trends of every kind."""
    draws = {"independent": japan.independent, "prefecture": japan.by_prefecture, "smooth": japan.smooth(150)}
    kinds = {
        f"{kind}_{course}": japan.changing(draw, course)
        for kind, draw in draws.items()
        for course in ("trend", "step")
    }
    levels = [(0.1, japan.smooth(150)), (0.05, japan.by_prefecture), (0.05, japan.independent)]
    trends = [(0.015, japan.changing(draw, "trend")) for draw in draws.values()]
    return kinds, blend(*levels, *trends)


def panel(data: Path) -> None:
    japan = Map(register(data, 18, 19, 20, 21, 22).fertility.indirect_tfr())
    kinds, truth = in_time(japan)
    score("Panel of 2018-21, with trends of each kind", japan, kinds, truth, PANEL_SEEDS)
    score("Real births of 2018-21", japan, kinds, None, PANEL_SEEDS)


def hardest(data: Path) -> None:
    """Covariates of just the residuals' own pattern, with seven nulls in each fit."""
    japan = Map(one_year(data))
    field = japan.smooth(50)
    score(
        "Smooth field of 50 km alone", japan, {"smooth_50km": field}, blend((0.1, field)), SEEDS, "abcdefgh"
    )
    japan = Map(register(data, 18, 19, 20, 21, 22).fertility.indirect_tfr())
    kinds, truth = in_time(japan)
    score("Panel of 2018-21", japan, {"smooth_trend": kinds["smooth_trend"]}, truth, PANEL_SEEDS, "abcdefgh")


def real(data: Path) -> None:
    japan = Map(one_year(data))
    score("Real births of 2021", japan, japan.kinds(), None, SEEDS)


def few(data: Path) -> None:
    nagano = Map(register(data, 21, 22).query("year == 2021 and region == '20'").fertility.indirect_tfr())
    kinds = {"independent": nagano.independent, "smooth_50km": nagano.smooth(50)}
    truth = blend((0.07, nagano.smooth(50)), (0.05, nagano.independent))
    score("Nagano's 77 areas, with a smooth field", nagano, kinds, truth, SEEDS)


def basis(data: Path) -> None:
    """Slopes of real indicators, on the register's births and on births at MHLW's unsmoothed TFR."""
    files = [path for year in range(18, 23) for path in (data / "register").glob(f"{year}0[78]ns*")]
    years = geofert.read(*files, data / "other/SSDSE-A-2025.xlsx").fertility.indirect_tfr()
    years["official"] = headline.judged_exposure(years)
    sums = years.groupby("code")[["births", "exposure", "official"]].sum()
    published = pd.read_csv(data / "tables/marital_2020.csv", dtype={"code": str}, index_col="code")
    areas = years[years["year"] == 2020].filter(regex=r"^[A-Z]\d+ |^region$|^geometry$").assign(**sums)
    areas = areas.assign(tfr=published["tfr_raw"]).query("tfr > 0")
    graph = neighbours(areas).graph
    shares = [
        "A1303",
        "A1700",
        "A5101",
        "A810102",
        "A810105",
        "B1103",
        "C2208",
        "D320101",
        "D3203",
        "F110202",
    ]
    shares += ["F1107", "F2201", "F2211", "F2221", "I6100", "J250302"]
    rows = []
    for code in shares:
        ratio = areas.filter(regex=f"^{code} ").squeeze() / areas["A1101 総人口"]
        x = np.log(ratio + ratio.median() / 10)
        table = areas.assign(x=(x - x.mean()) / x.std()).dropna(subset="x")
        on_basis = table.assign(exposure=table["official"])
        tables = {
            "counted": table,
            "ours": on_basis,
            "mhlw": on_basis.assign(births=table.eval("tfr * official")),
        }
        fits = {name: fit_spatial_poisson(one, graph, covariates=["x"]) for name, one in tables.items()}
        rows.append({name: fit.parameters["estimate"]["x"] for name, fit in fits.items()})
    slopes = pd.DataFrame(rows, shares)
    print(slopes.round(4))
    errors = slopes[["counted", "ours"]].sub(slopes["mhlw"], axis=0).pow(2).mean() ** 0.5
    share = errors["ours"] / (slopes["ours"] - slopes["counted"]).pow(2).mean() ** 0.5
    print(
        f"Against MHLW's slopes, per SD: {errors['counted']:.4f} as counted, {errors['ours']:.4f} corrected"
    )
    print(f"That error is {share:.2f} of the correction; regress allows {BASIS_ERROR}")


def timing(data: Path) -> None:
    formula = "log(population) + I(men_25_29 / women_25_29)"
    for editions in ([22], [18, 19, 20, 21, 22]):
        frame = register(data, *editions)
        start = time.process_time()
        fit = frame.fertility.regress(formula)
        print(f"All Japan, {fit.nobs:,} rows: {time.process_time() - start:.1f} s")


if __name__ == "__main__":
    warnings.simplefilter("ignore", geofert.GeofertWarning)
    parts = {part.__name__: part for part in (simulated, panel, hardest, real, few, basis, timing)}
    for part in sys.argv[2:] or parts:
        parts[part](Path(sys.argv[1]))
