"""The back-test: project the past with everything but fertility as observed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from geofert import journal
from geofert.columns import REPRODUCTIVE_AGES, area_names
from geofert.errors import InputError, listing, require_choice
from geofert.projection.components import MEASURES, Fertility, Step, cohorts, ratio
from geofert.projection.history import STEP, History
from geofert.results import Summary

_CHILD_GROUPS = 3  # ages 0-14


@dataclass(frozen=True)
class Backtest:
    """``frame`` has ``alpe`` and ``ape``, in per cent, by area, ``base_year`` and ``measure``."""

    frame: pd.DataFrame
    skipped: dict[str, str]

    def errors(self) -> pd.DataFrame:
        """The paper's table 2 and the quartiles of its figures."""
        groups = self.frame.groupby(["base_year", "measure"])[["alpe", "ape"]]
        quartiles = {
            name: groups.quantile(share) for name, share in {"q1": 0.25, "median": 0.5, "q3": 0.75}.items()
        }
        parts = {"mean": groups.mean(), **quartiles}
        return pd.DataFrame(
            {f"{error}_{name}": part[error] for error in ("alpe", "ape") for name, part in parts.items()}
        )

    def ranks(self) -> pd.DataFrame:
        """The paper's table 4: in how many areas each measure has the smallest error, the next, and so on."""
        rows = self.frame.dropna(subset="ape").rename_axis("code").reset_index()
        rank = rows.groupby(["code", "base_year"])["ape"].rank(method="min").astype(int)
        return (
            pd.crosstab([rows["base_year"], rows["measure"]], rank)
            .add_prefix("rank_")
            .rename_axis(columns=None)
        )

    def summary(self) -> Summary:
        return Summary(
            "Error in each area's share of all children aged 0-14, in per cent",
            self.errors(),
            "\nAreas by each measure's rank, from the smallest error",
            self.ranks(),
            *(f"Skipped {name}: {reason}." for name, reason in self.skipped.items()),
        )


def observed_step(measure: Fertility, start: int, fertility: np.ndarray) -> Step:
    """The step from ``start`` as it happened, but for ``fertility``.

    Where no ratio exists, the people counted moved in: they are added to any that the projection brings.
    """
    before, after = measure.history.people[start], measure.history.people[start + STEP]
    events, base = measure.observed(start)
    born = np.where(base > 0, events, 0).sum(axis=1)[:, None]
    sources = np.concatenate(
        [np.broadcast_to(born[:, :, None], after[..., :1].shape), cohorts(before)], axis=-1
    )
    arrivals = np.where(sources > 0, 0, after)
    return Step(
        ratio(after[..., 1:], cohorts(before), 1), fertility, ratio(after[..., 0], born, 0.5), start, arrivals
    )


def replay(measure: Fertility, base_year: int, steps: int, *, fertility_observed: bool = False) -> np.ndarray:
    """The people ``steps`` steps on, with each area's fertility at its base-period ratio to the national."""

    def relative(start: int) -> tuple[np.ndarray, np.ndarray]:
        events, base = measure.observed(start)
        national = ratio(events.sum(axis=0), base.sum(axis=0))
        return ratio(events, base * national, 1), national

    people = measure.history.people[base_year]
    for start in range(base_year, base_year + steps * STEP, STEP):
        fertility = relative(start if fertility_observed else base_year - STEP)[0] * relative(start)[1]
        people = observed_step(measure, start, fertility).advance(people, measure)[0]
    return people


def _errors(measure: Fertility, base_year: int, steps: int) -> pd.DataFrame:
    history = measure.history
    projected, actual = (
        people[..., :_CHILD_GROUPS].sum(axis=(1, 2))
        for people in (replay(measure, base_year, steps), history.people[base_year + steps * STEP])
    )
    if (childless := actual == 0).any():
        journal.warn(
            "There is no percentage error where no children were counted: "
            f"{area_names(history.areas, childless)}."
        )
    alpe = 100 * (ratio(ratio(projected, projected.sum()), ratio(actual, actual.sum()), np.nan) - 1)
    return pd.DataFrame(
        {"base_year": base_year, "measure": measure.measure, "alpe": alpe, "ape": np.abs(alpe)},
        history.areas.index,
    )


def backtest(
    population: pd.DataFrame,
    births: pd.DataFrame | None,
    base_years: Sequence[int],
    *,
    standard: pd.Series | pd.DataFrame | None = None,
    measures: Sequence[str] = MEASURES,
    horizon: int = 15,
    ages: Sequence[str] = REPRODUCTIVE_AGES,
) -> Backtest:
    """ALPE = 100 (projected share / actual share − 1) of the children aged 0-14, ``horizon`` years on.

    The tables are those of :func:`project`, from five years before each base year. The nation is the sum of
    the areas. A measure that the data cannot support is skipped, with the reason.
    """
    if horizon <= 0 or horizon % STEP or not base_years:
        raise InputError(f"Give at least one base year, and a horizon that is a multiple of {STEP} years.")
    for name in measures:
        require_choice("fertility measure", name, MEASURES)
    parts = []
    skipped: dict[str, str] = {}
    for base_year in sorted(set(base_years)):
        history = History.of(population, births, range(base_year - STEP, base_year + horizon + 1, STEP))
        for name in measures:
            try:
                parts.append(
                    _errors(Fertility(name, history, list(ages), standard), base_year, horizon // STEP)
                )
            except InputError as error:
                skipped[name.upper()] = str(error)
                journal.warn(f"{name.upper()} is skipped because {error}.")
    if not parts:
        raise InputError(f"No measure can be tested: {listing(dict.fromkeys(skipped.values()))}.")
    return Backtest(pd.concat(parts).sort_index(kind="stable"), skipped)
