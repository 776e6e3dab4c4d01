"""Each area's effects under a model of the births, with intervals from draws of its posterior."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from geofert.decomposition.effects import CLASSES, Slopes, class_places, split_effects
from geofert.decomposition.poisson import Posterior, Regression, Summit
from geofert.table.results import NORMAL_QUANTILE

_DRAWS = 2_000
_MOST_CELLS = 2e7  # areas times draws; a very large map gets fewer draws
_FEWEST_DRAWS = 200


class Normal(NamedTuple):
    """A multivariate normal distribution. A missing mean stands for one that is not known."""

    mean: np.ndarray
    covariance: np.ndarray

    def draw(self, random: np.random.Generator | None, count: int) -> np.ndarray:
        """A column for each draw; without a generator, the mean."""
        if random is None or np.isnan(self.mean).any():
            return self.mean[:, None]
        strengths, directions = np.linalg.eigh(self.covariance)
        root = directions * np.sqrt(np.maximum(strengths, 0))
        return self.mean[:, None] + root @ random.standard_normal((len(self.mean), count))


NO_SPLIT = Normal(np.full(2, np.nan), np.zeros((2, 2)))


@dataclass(frozen=True)
class Explanation:
    """The model that gives the TFR, and what else the effects need.

    ``plain`` is the intercept and slope without neighbours, unless that is the model itself. Each ``shift``
    is what the instrument adds to β and θ to give those of quantum; it is independent of them (Hausman).
    """

    regression: Regression
    summit: Summit
    plain: Normal | None
    plain_shift: Normal
    spatial_shift: Normal

    def log_effects(
        self, posterior: Posterior, random: np.random.Generator | None = None, count: int = 1
    ) -> dict[str, np.ndarray]:
        """Every factor's log, by area and draw; without a generator, at the posterior's centre."""
        y = posterior.log_tfr[:, None]
        coefficients = posterior.coefficients[:, None]
        if random:
            of_y, of_coefficients = posterior.deviations(random, count)
            y = y + of_y
            coefficients = coefficients + of_coefficients
        married = self.regression.regressors[:, 0]

        level, slope = self.plain.draw(random, count) if self.plain else coefficients
        marriage = slope * married[:, None]
        shift = Slopes(*self.plain_shift.draw(random, count))
        timing = -shift.beta * married[:, None]
        plain = {
            "marriage": marriage,
            "quantum": marriage - timing,
            "timing": timing,
            "marital": y - level - marriage,
        }

        slopes = self.regression.slopes(coefficients, posterior.rho)
        quantum = Slopes(*(np.array(slopes) + self.spatial_shift.draw(random, count)))
        spatial_level, *_ = coefficients
        relative_tfr = y - spatial_level
        spatial = split_effects(
            relative_tfr, married, self.regression.network, posterior.rho, slopes, quantum
        )
        return {"tfr": y, **plain, **spatial}


def _classes(effects: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Each class's place in A to D, by the plain effects and by the spatial ones."""
    marriage = effects["marriage_own"] + effects["marriage_neighbours"]
    marital = effects["marital_own"] + effects["marital_neighbours"]
    return {
        "class": class_places(effects["marriage"] > 0, effects["marital"] > 0),
        "class_spatial": class_places(marriage > 0, marital > 0),
    }


def effects_with_intervals(
    explanation: Explanation, centre: Posterior, offset: np.ndarray, seed: int
) -> pd.DataFrame:
    """The effects at the centre, their 95% intervals, and each class with its probability."""
    effects = explanation.log_effects(centre)
    classes = _classes(effects)
    random = np.random.default_rng(seed)
    nodes = explanation.summit.nodes()
    draws = np.clip(_MOST_CELLS // len(offset), _FEWEST_DRAWS, _DRAWS)
    variances = dict.fromkeys(effects, 0.0)
    agreement = dict.fromkeys(classes, 0.0)
    for node in nodes:
        posterior = explanation.regression.posterior(node, centre.log_tfr, offset)
        drawn = explanation.log_effects(posterior, random, int(draws) // len(nodes))
        for name, values in drawn.items():
            variances[name] += ((values - effects[name]) ** 2).mean(axis=1) / len(nodes)
        for name, places in _classes(drawn).items():
            agreement[name] += (places == classes[name]).mean(axis=1) / len(nodes)

    columns = {}
    for name, values in effects.items():
        margin = NORMAL_QUANTILE * np.sqrt(variances[name])
        columns[name] = np.exp(values[:, 0])
        columns[f"{name}_lo"] = np.exp(values[:, 0] - margin)
        columns[f"{name}_hi"] = np.exp(values[:, 0] + margin)
    for name, places in classes.items():
        columns[name] = CLASSES[places[:, 0]]
        columns[f"{name}_probability"] = agreement[name]
    return pd.DataFrame(columns)
