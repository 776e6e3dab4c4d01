"""One step of the cohort-component method, after Yamauchi (2014), and the national figures that it takes.

For each area and sex, over five years::

    P[x](t + 5) = CCR[x] · P[x − 5](t)                  ages 5 and over, by a cohort change ratio
    P[0](t + 5) = children per event · Σ fertility · base

The fertility measure says what the events and their base are:

====  ======================  ==============================================================
asbr  births by mother's age  women of that age, the mean of both ends of the step
gfr   births                  those women, added up
sbr   births                  the births that the national schedule expects of them
cwr   children aged 0-4       women at the end of the step
====  ======================  ==============================================================
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from geofert.estimators.indirect import Standard, StandardLike, as_standard
from geofert.messages import InputError, Message, listing, require_choice
from geofert.projection.history import STEP, History
from geofert.table.values import as_series, on_year_index

MEASURES = ("asbr", "cwr", "gfr", "sbr")
BLEND = "blend"
OUTCOMES = ("population", "children_0_4", "children_0_14", "women_20_39")
_FARTHEST = 200  # years from the base year; an index beyond that holds row numbers or codes

ByYear: TypeAlias = pd.Series | Mapping[Any, float]


def ratio(numerator: np.ndarray, denominator: np.ndarray, otherwise: float = 0.0) -> np.ndarray:
    """A ratio that is ``otherwise`` where the denominator is zero."""
    return np.where(denominator > 0, numerator / np.where(denominator > 0, denominator, 1), otherwise)


def region_sums(values: np.ndarray, regions: np.ndarray) -> np.ndarray:
    """For each area, the sum over the areas of its region."""
    sums = np.zeros((regions.max() + 1, *values.shape[1:]))
    np.add.at(sums, regions, values)
    return sums[regions]


def cohorts(people: np.ndarray) -> np.ndarray:
    """The people who will make up ages 5 and over a step later."""
    return np.concatenate([people[..., :-2], people[..., -2:].sum(axis=-1, keepdims=True)], axis=-1)


def outcomes(people: np.ndarray) -> np.ndarray:
    """The :data:`OUTCOMES` of each area."""
    parts = (people, people[..., :1], people[..., :3], people[:, :1, 4:8])
    return np.stack([part.sum(axis=(1, 2)) for part in parts], axis=1)


@dataclass(frozen=True)
class Fertility:
    """A measure as events over a base, both of shape (areas, parts). Only ASBR has more than one part.

    ``name`` is one of :data:`MEASURES`. ``standard`` is the national schedule: one Series by age, or a
    frame by year.
    """

    name: str
    history: History
    ages: list[str]
    standard: pd.Series | pd.DataFrame | None

    def __post_init__(self) -> None:
        require_choice("fertility measure", self.name, MEASURES)
        lacking = listing(age for age in self.ages if age not in self.history.ages)
        if lacking:
            raise InputError("The population has no women aged {ages}. Check the age range.", ages=lacking)

    def schedule(self, start: int) -> np.ndarray:
        """The national rates over the step from ``start``."""
        if self.standard is None:
            raise InputError("there is no standard schedule (--standard FILE)")
        rates = self.standard
        if isinstance(rates, pd.DataFrame):
            years = rates.reindex(range(start, start + STEP + 1), method="nearest")
            rates = pd.Series(np.trapezoid(years.to_numpy(float), axis=0) / STEP, years.columns)
        rates = rates.reindex(self.ages)
        lacking = rates.index[~rates.between(0, np.inf, inclusive="left")]
        if len(lacking):
            raise InputError("the standard has no rates for the ages {ages}", ages=listing(lacking))
        return rates.to_numpy(float)

    def women(self, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        """Women by age: at the step's end for CWR, and the mean of both ends for births."""
        people = after if self.name == "cwr" else (before + after) / 2
        return people[:, 0, [self.history.ages.index(age) for age in self.ages]]

    def base(self, women: np.ndarray, start: int) -> np.ndarray:
        """What the events are divided by."""
        if self.name == "asbr":
            return women
        weights = self.schedule(start) if self.name == "sbr" else np.ones(len(self.ages))
        return women @ weights[:, None]

    def observed(self, start: int) -> tuple[np.ndarray, np.ndarray]:
        """The events and the base of the step from ``start``."""
        before, after = self.history.ends(start)
        base = self.base(self.women(before, after), start)
        if self.name == "cwr":
            return after[:, :, :1].sum(axis=1), base
        columns = [f"births_{age}" for age in self.ages] if self.name == "asbr" else ["births"]
        return self.history.births(start, columns), base


@dataclass(frozen=True)
class Step:
    """Everything that a step assumes. ``arrivals`` join ages 0 and over whatever the ratios give."""

    cohort_change: np.ndarray  # (areas, sexes, ages - 1)
    fertility: np.ndarray  # events per unit of base, (areas, parts)
    children_per_event: np.ndarray  # the sex ratio and the birth-to-age-0-4 ratio together, (areas, sexes)
    schedule_year: int
    arrivals: np.ndarray | float = 0.0

    def advance(self, people: np.ndarray, measure: Fertility) -> tuple[np.ndarray, np.ndarray]:
        """The people five years on, and each area's events."""
        after = np.zeros_like(people) + self.arrivals
        after[..., 1:] += cohorts(people) * self.cohort_change
        base = measure.base(measure.women(people, after), self.schedule_year)
        events = (self.fertility * base).sum(axis=1)
        after[..., 0] += events[:, None] * self.children_per_event
        return after, events

    def cut_short(
        self, before: np.ndarray, after: np.ndarray, measure: Fertility, years: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The people after only some ``years``, along a straight line, and their share of the events."""
        between = before + (after - before) * years / STEP
        part, whole = (
            (self.fertility * measure.base(measure.women(before, end), self.schedule_year)).sum(axis=1)
            for end in (between, after)
        )
        return between, years / STEP * ratio(part, whole, 1)


def _dated(data: Any, name: str, base_year: int) -> Any:
    dated = on_year_index(data, name)
    if not (np.abs(dated.index - base_year) <= _FARTHEST).any():
        index = listing(data.index, 3)
        raise InputError(
            "{name} is indexed by {index}. Index it by years, such as 2020.", name=name, index=index
        )
    return dated


def national_path(path: ByYear | None, name: str, base_year: int) -> pd.Series | None:
    """Positive values in order of their years. Years without one are left to interpolation."""
    if path is None:
        return None
    if not isinstance(path, pd.Series | Mapping):
        raise InputError("Give {name} as a Series or a dict by year.", name=name)
    values = as_series(path, name).dropna()
    if values.empty or not ((values > 0) & np.isfinite(values)).all():
        raise InputError("The national path {name} needs values above 0.", name=name)
    return _dated(values, name, base_year)


def national_standard(standard: StandardLike | None, base_year: int) -> Standard | None:
    """One schedule by age, or a frame of them in order of their years."""
    if standard is None:
        return None
    schedule = as_standard(standard)
    if isinstance(schedule, pd.Series):
        return schedule
    return _dated(schedule, Message("The national standard"), base_year)
