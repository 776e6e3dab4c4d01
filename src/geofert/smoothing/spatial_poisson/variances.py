"""The spatial Poisson model's variance parameters, with their priors and their unbounded coordinates."""

from dataclasses import dataclass
from typing import Annotated, NamedTuple, get_type_hints

import numpy as np

_SD_PRIOR_MEAN = 0.3  # exponential; its pull away from zero keeps intervals honest with few areas
_YEARLY_PRIOR_MEAN = 0.05  # areas differ far more than they change


@dataclass(frozen=True)
class StandardDeviation:
    """A parameter with an exponential prior. Its coordinate, like ``start`` and ``bounds``, is its log."""

    start: float
    mean: float = _SD_PRIOR_MEAN
    bounds: tuple[float, float] = (-7, 1.5)

    def value(self, coordinate: float) -> float:
        return float(np.exp(coordinate))

    def log_prior(self, coordinate: float) -> float:
        return coordinate - self.value(coordinate) / self.mean

    def log_prior_slope(self, coordinate: float) -> float:
        return 1 - self.value(coordinate) / self.mean

    def added_curvature(self, coordinate: float) -> float:
        """The prior's curvature, and what the log scale adds at a summit, where the two slopes cancel."""
        return max(2 - self.value(coordinate) / self.mean, 1.0)


@dataclass(frozen=True)
class Beta:
    """A parameter with a beta prior from ``lowest`` to ``lowest`` + 1. Its coordinate is the logit."""

    start: float
    lowest: float = 0.0
    shapes: tuple[float, float] = (1, 1)
    bounds: tuple[float, float] = (-6, 6)

    def _share(self, coordinate: float) -> float:
        return float(1 / (1 + np.exp(-coordinate)))

    def value(self, coordinate: float) -> float:
        return self.lowest + self._share(coordinate)

    def log_prior(self, coordinate: float) -> float:
        share = self._share(coordinate)
        return float(self.shapes[0] * np.log(share) + self.shapes[1] * np.log(1 - share))

    def log_prior_slope(self, coordinate: float) -> float:
        return self.shapes[0] - sum(self.shapes) * self._share(coordinate)

    def added_curvature(self, coordinate: float) -> float:
        share = self._share(coordinate)
        of_scale = self.log_prior_slope(coordinate) * (1 - 2 * share)
        return sum(self.shapes) * share * (1 - share) + max(of_scale, 0.0)


class Variances(NamedTuple):
    """Standard deviations on the log scale, and how the noise varies.

    Those with a default are fitted only where the model has their term, and keep it otherwise.
    """

    sd_spatial: Annotated[float, StandardDeviation(start=-2.5)]
    sd_region: Annotated[float, StandardDeviation(start=-3.0)]
    # In an area of median size.
    sd_area: Annotated[float, StandardDeviation(start=-3.0)]
    # The noise's SD goes as exposure to minus this power. At one half it would keep step with Poisson noise.
    # Real villages differ more than cities, which a small table cannot learn: the prior is 0.14 ± 0.12.
    size_exponent: Annotated[float, Beta(start=0.5, lowest=-0.5, shapes=(9, 5))]
    sd_area_year: Annotated[float, StandardDeviation(start=-3.5, mean=_YEARLY_PRIOR_MEAN)] = 0.0
    sd_region_year: Annotated[float, StandardDeviation(start=-4.0, mean=_YEARLY_PRIOR_MEAN)] = 0.0
    # The year-to-year correlation of both kinds of yearly departure.
    persistence: Annotated[float, Beta(start=1.0)] = 0.0
    # Of an area's own steady change from the first year to the last.
    sd_area_trend: Annotated[float, StandardDeviation(start=-3.5, mean=_YEARLY_PRIOR_MEAN)] = 0.0
    # Of the slopes that are shrunk toward zero.
    sd_slopes: Annotated[float, StandardDeviation(start=-1.5, bounds=(-5, 1.5))] = 0.0


Parameter = StandardDeviation | Beta
Point = dict[str, float]  # each fitted parameter's unbounded coordinate

PARAMETERS: dict[str, Parameter] = {
    name: hint.__metadata__[0] for name, hint in get_type_hints(Variances, include_extras=True).items()
}


def variances_at(point: Point) -> Variances:
    """The variances that these coordinates stand for."""
    return Variances(**{name: PARAMETERS[name].value(coordinate) for name, coordinate in point.items()})


def log_prior(point: Point) -> float:
    """The coordinates' log density, up to a constant."""
    return sum(PARAMETERS[name].log_prior(coordinate) for name, coordinate in point.items())


def moved(point: Point, step: np.ndarray) -> Point:
    """The point after a step, within the bounds."""
    return {
        name: float(np.clip(point[name] + distance, *PARAMETERS[name].bounds))
        for name, distance in zip(point, step, strict=True)
    }


def step_between(start: Point, end: Point) -> np.ndarray:
    return np.array([end[name] - start[name] for name in start])
