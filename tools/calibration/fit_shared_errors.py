"""Print the constants of ``geofert.smoothing.shared_errors``, from the real files in this folder.

Each area's known error is divided by the SD that its interval allows for. The mean product of these scores,
for areas that lie 1 to 8 steps apart, is fitted by least squares with a + b times the field's correlation.
In Japan the error is that against MHLW's unsmoothed TFR; abroad, that of the UN's standard schedule,
where a and b are the means of three countries'. Japan's errors are measured from their own mean, so its a is
the nation's squared score against the published TFR, in the census years and those just after them.
"""

import sys
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from fit_schedules import FEWEST_BIRTHS, PLACES, errors_of_standard, read
from scipy.optimize import nnls
from scipy.sparse.csgraph import shortest_path

import geofert
from geofert.analyses.inputs.headline import judged_exposure
from geofert.japan.codes import EVACUATED
from geofert.japan.standards import published_tfr
from geofert.spatial import neighbours
from geofert.spatial.links import links_among

STEPS = range(1, 9)
DECAYS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5)
AT_CENSUSES = ("0[67]0[34]", "1[12]0[34]", "2[12]0[78]")  # editions of Japanese residents
LARGEST_SCORE = 4  # so that a few towns of students do not decide the fit


class Scores(NamedTuple):
    """The scores of some areas, and the links among all the areas."""

    values: pd.Series
    codes: pd.Index
    links: np.ndarray

    @classmethod
    def of(cls, scores: pd.Series, areas: pd.DataFrame) -> "Scores":
        links = links_among(neighbours(areas).graph, areas.index, symmetric=True).toarray()
        scores = scores[np.isfinite(scores)].clip(-LARGEST_SCORE, LARGEST_SCORE)
        return cls(scores, areas.index, links)

    def by_step(self, decay: float) -> np.ndarray:
        """The mean product and the field's mean correlation, for each number of steps."""
        scored = np.ix_(*[self.codes.get_indexer(self.values.index)] * 2)
        steps = shortest_path(self.links, unweighted=True)[scored]
        covariance = np.linalg.inv(np.diag(self.links.sum(axis=1) + decay) - self.links)[scored]
        correlation = covariance / np.sqrt(np.outer(*[covariance.diagonal()] * 2))
        products = np.outer(self.values, self.values)
        return np.array([np.stack([products, correlation])[:, steps == step].mean(axis=1) for step in STEPS])


def of_basis(folder: Path, tables: str) -> Scores:
    editions = [path for year in range(19, 23) for path in folder.glob(f"register/{year}0[{tables}]*")]
    panel = geofert.read(*editions).fertility.indirect_tfr()
    births = panel["births"].groupby(level=0).sum()
    exposure = judged_exposure(panel).groupby(level=0).sum()
    official = geofert.read_table(folder / "tables/marital_2020.csv")["tfr_raw"]
    error = np.log(official * exposure / births)[births > 4 * FEWEST_BIRTHS].drop(EVACUATED, errors="ignore")
    middle = panel[panel["year"] == 2020]
    return Scores.of(error / middle["basis_error"], middle)


def of_nation(folder: Path) -> float:
    editions = [path for pattern in AT_CENSUSES for path in folder.glob(f"register/{pattern}*")]
    panel = geofert.read(*editions, crosswalk=folder / "other/municipality_converter_jp.csv")
    panel = panel.fertility.indirect_tfr().dropna(subset="basis_error")
    exposure = judged_exposure(panel)
    sums = (
        panel[["births"]]
        .assign(exposure=exposure, error=exposure * panel["basis_error"])
        .groupby(panel["year"])
        .sum()
    )
    published = sums.index.map(published_tfr)
    scores = np.log(published * sums["exposure"] / sums["births"]) / (sums["error"] / sums["exposure"])
    return float((scores**2).mean())


def of_schedule(folder: Path, country: str) -> Scores:
    areas, rates = read(folder, country)
    areas = areas[areas["births"].notna()]
    large = areas[areas["births"] > FEWEST_BIRTHS]
    start, error, _ = errors_of_standard(large, rates)
    return Scores.of(pd.Series(error / start.error_without_ages, large.index), areas)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder = Path(sys.argv[1])
    japan = [of_basis(folder, tables) for tables in ("34", "78")]
    abroad = [of_schedule(folder, country) for country in PLACES]
    print(f"basis a {of_nation(folder):.2f}")
    for decay in DECAYS:
        products, field = np.concatenate([one.by_step(decay) for one in japan]).T
        (share,), misfit = nnls(field[:, None], products)
        by_country = [one.by_step(decay).T for one in abroad]
        fits = [nnls(np.c_[np.ones(len(STEPS)), field], products)[0] for products, field in by_country]
        by_all, nearby = np.mean(fits, axis=0)
        print(
            f"κ {decay}: basis b {share:.2f} (misfit {misfit:.3f}); schedule a {by_all:.2f}, b {nearby:.2f}"
        )
