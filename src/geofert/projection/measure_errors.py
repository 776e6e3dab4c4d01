"""Yamauchi's (2014) back-test: project the past with everything but fertility as observed.

Each area's fertility measure is held at its base-period ratio to that of all areas together. The error is
in the area's share of all children aged 0-14::

    ALPE = 100 (projected share / actual share − 1)        APE = |ALPE|
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from geofert.estimators.indirect import StandardLike
from geofert.messages import InputError, Message, journal, listing, require_choice
from geofert.projection.components import MEASURES, Fertility, Step, cohorts, national_standard, ratio
from geofert.projection.history import STEP, History
from geofert.table.alignment import coded_table, in_order_of
from geofert.table.columns import REPRODUCTIVE_AGES, area_names
from geofert.table.results import Result, Summary
from geofert.table.values import as_years

_CHILD_GROUPS = 3  # ages 0-14
_QUARTILES = {"q1": 0.25, "median": 0.5, "q3": 0.75}


@dataclass(frozen=True, repr=False)
class Backtest(Result):
    """The result of :func:`backtest`.

    Attributes
    ----------
    frame : DataFrame
        ``alpe`` and its absolute value ``ape``, in per cent, by area, ``base_year`` and ``measure``. The
        areas are indexed by code, in the caller's order.
    skipped : dict
        Why each measure that could not be tested was left out.
    """

    frame: pd.DataFrame
    skipped: dict[str, str]

    def errors(self) -> pd.DataFrame:
        """The paper's table 2 and the quartiles of its figures.

        Returns
        -------
        DataFrame
            The mean and quartiles of ``alpe`` and ``ape``, by base year and measure.
        """
        groups = self.frame.groupby(["base_year", "measure"])[["alpe", "ape"]]
        parts = {"mean": groups.mean()}
        parts |= {name: groups.quantile(share) for name, share in _QUARTILES.items()}
        return pd.DataFrame(
            {f"{error}_{name}": part[error] for error in ("alpe", "ape") for name, part in parts.items()}
        )

    def ranks(self) -> pd.DataFrame:
        """The paper's table 4: in how many areas each measure has the smallest error, the next, and so on.

        Returns
        -------
        DataFrame
            ``rank_1`` and so on, by base year and measure.
        """
        rows = self.frame.dropna(subset="ape").rename_axis("code").reset_index()
        rank = rows.groupby(["code", "base_year"])["ape"].rank(method="min").astype(int)
        table = pd.crosstab([rows["base_year"], rows["measure"]], rank)
        return table.add_prefix("rank_").rename_axis(columns=None)

    def summary(self) -> Summary:
        """The :meth:`errors`, the :meth:`ranks` and the measures that were skipped.

        Returns
        -------
        Summary
        """
        return Summary(
            Message("Error in each area's share of all children aged 0-14, in per cent"),
            self.errors(),
            Message("\nAreas by each measure's rank, from the smallest error"),
            self.ranks(),
            *(Message("Skipped {name}: {why}.", name=name, why=why) for name, why in self.skipped.items()),
        )


def observed_step(measure: Fertility, start: int, fertility: np.ndarray) -> Step:
    """The step from ``start`` as it happened, but for ``fertility``.

    Where no ratio exists, the people counted moved in: they are added to any that the projection brings.
    """
    before, after = measure.history.ends(start)
    events, base = measure.observed(start)
    born = np.where(base > 0, events, 0).sum(axis=1)[:, None]
    origins = np.concatenate([np.repeat(born[:, :, None], 2, axis=1), cohorts(before)], axis=-1)
    cohort_change = ratio(after[..., 1:], cohorts(before), 1)
    arrivals = np.where(origins > 0, 0, after)
    return Step(cohort_change, fertility, ratio(after[..., 0], born, 0.5), start, arrivals)


def replay(measure: Fertility, base_year: int, steps: int, *, fertility_observed: bool = False) -> np.ndarray:
    """The people ``steps`` steps on, with each area's fertility at its base-period ratio to the national."""

    def relative(start: int) -> tuple[np.ndarray, np.ndarray]:
        events, base = measure.observed(start)
        national = ratio(events.sum(axis=0), base.sum(axis=0))
        return ratio(events, base * national, 1), national

    people = measure.history.people[base_year]
    for start in range(base_year, base_year + steps * STEP, STEP):
        own_ratio, _ = relative(start if fertility_observed else base_year - STEP)
        _, national = relative(start)
        people, _ = observed_step(measure, start, own_ratio * national).advance(people, measure)
    return people


def _children(people: np.ndarray) -> np.ndarray:
    return people[..., :_CHILD_GROUPS].sum(axis=(1, 2))


def _errors(measure: Fertility, base_year: int, steps: int) -> pd.DataFrame:
    history = measure.history
    projected = _children(replay(measure, base_year, steps))
    actual = _children(history.people[base_year + steps * STEP])
    childless = actual == 0
    if childless.any():
        areas = area_names(history.areas, childless)
        journal.warn("There is no percentage error where no children were counted: {areas}.", areas=areas)
    projected_share = ratio(projected, projected.sum())
    actual_share = ratio(actual, actual.sum())
    alpe = 100 * (ratio(projected_share, actual_share, np.nan) - 1)
    columns = {"base_year": base_year, "measure": measure.name, "alpe": alpe, "ape": np.abs(alpe)}
    return pd.DataFrame(columns, history.areas.index)


def backtest(
    population: pd.DataFrame,
    births: pd.DataFrame | None,
    base_years: int | Sequence[int],
    *,
    standard: StandardLike | None = None,
    measures: str | Sequence[str] = MEASURES,
    horizon: int = 15,
    ages: Sequence[str] = REPRODUCTIVE_AGES,
) -> Backtest:
    """ALPE = 100 (projected share / actual share − 1) of the children aged 0-14, ``horizon`` years on.

    Everything but fertility is as observed (Yamauchi 2014), and the nation is the sum of the areas.

    Parameters
    ----------
    population, births : DataFrame
        As in :func:`project`, from five years before each base year to the end of its horizon.
    base_years : int or sequence of int
        The years to project from.
    standard : Series, dict, array or DataFrame, optional
        The national rates by age, which SBR needs. A frame has a row for each year.
    measures : str or sequence of str
        The fertility measures to test. One that the data cannot support is skipped, with a warning.
    horizon : int
        The years to project over, a multiple of five.
    ages : sequence of str
        The age groups of childbearing.

    Returns
    -------
    Backtest

    Examples
    --------
    >>> from geofert.simulation import grid, simulate_censuses
    >>> people, births = simulate_censuses(grid(9))
    >>> backtest(people, births, [2005], measures=["cwr", "gfr"]).errors().index.tolist()
    [(2005, 'cwr'), (2005, 'gfr')]
    """
    population = coded_table(population, Message("the population"))
    births = None if births is None else coded_table(births, Message("the births"))
    base_years = as_years(base_years, "base_years")
    measures = [measures] if isinstance(measures, str) else measures
    if horizon <= 0 or horizon % STEP or not base_years:
        raise InputError(
            "Give at least one base year, and a horizon that is a multiple of {step} years.", step=STEP
        )
    for name in measures:
        require_choice("fertility measure", name, MEASURES)
    schedule = national_standard(standard, base_years[0])
    parts = []
    skipped: dict[str, str] = {}
    for base_year in sorted(set(base_years)):
        history = History.of(population, births, range(base_year - STEP, base_year + horizon + 1, STEP))
        for name in measures:
            try:
                measure = Fertility(name, history, list(ages), schedule)
                parts.append(_errors(measure, base_year, horizon // STEP))
            except InputError as error:
                skipped[name.upper()] = str(error)
                journal.warn("{name} is skipped because {error}.", name=name.upper(), error=error)
    if not parts:
        reasons = listing(dict.fromkeys(skipped.values()))
        raise InputError("No measure can be tested: {reasons}.", reasons=reasons)
    return Backtest(in_order_of(pd.concat(parts), population.index), skipped)
