"""Yamauchi's (2014) back-test: project the past with everything but fertility as observed.

Each area's fertility measure is held at its base-period ratio to that of all areas together. The error is
in the area's share of all children aged 0-14::

    ALPE = 100 (projected share / actual share − 1)        APE = |ALPE|

The paper ends by asking what Bayesian estimates of fertility would do to these errors in small areas. So each
measure can also be *smoothed*: its events of the base period are taken as Poisson counts, with those expected
at the national rate as their exposure, and a smoother's estimate replaces their ratio. ASBR is smoothed age
by age. Nothing after the base year enters.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from geofert.estimators.indirect import StandardLike
from geofert.messages import InputError, Message, ModelError, journal, listing, require_choice
from geofert.projection.components import MEASURES, Fertility, Step, cohorts, national_standard, ratio
from geofert.projection.history import STEP, History
from geofert.table.alignment import coded_table, in_order_of
from geofert.table.columns import REPRODUCTIVE_AGES, area_names
from geofert.table.results import Result, Summary
from geofert.table.values import as_years

SMOOTHED = "_smoothed"  # ends the name of a measure after smoothing
_CHILD_GROUPS = 3  # ages 0-14
_QUARTILES = {"q1": 0.25, "median": 0.5, "q3": 0.75}

# From a table of areas with ``births`` and ``exposure``, each area's smoothed ratio of the two.
Smoother = Callable[[pd.DataFrame], pd.Series]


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
        of_paper = self.frame[~self.frame["measure"].str.endswith(SMOOTHED)]
        rows = of_paper.dropna(subset="ape").rename_axis("code").reset_index()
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


def _relative(measure: Fertility, start: int) -> tuple[np.ndarray, np.ndarray]:
    """Each area's ratio to the national value in the step from ``start``, and that value."""
    events, base = measure.observed(start)
    national = ratio(events.sum(axis=0), base.sum(axis=0))
    return ratio(events, base * national, 1), national


def smoothed_ratios(measure: Fertility, start: int, smoother: Smoother) -> np.ndarray:
    """Each area's smoothed ratio to the national value. One without women keeps the ratio 1."""
    events, base = measure.observed(start)
    ratios, national = _relative(measure, start)
    # Births of a few years were scaled up to five, but are only as certain as those that were counted.
    counted = 1 if measure.name == "cwr" else len(measure.history.years_with_births(start)) / STEP
    for part in np.flatnonzero(national > 0):
        counts = {"births": counted * events[:, part], "exposure": counted * base[:, part] * national[part]}
        ratios[:, part] = smoother(measure.history.areas.assign(**counts)).fillna(1)
    return ratios


def replay(
    measure: Fertility,
    base_year: int,
    steps: int,
    *,
    fertility_observed: bool = False,
    ratios: np.ndarray | None = None,
) -> np.ndarray:
    """The people ``steps`` steps on, with each area's fertility at its base-period ratio to the national.

    Other ``ratios``, such as smoothed ones, may be held instead.
    """
    held = _relative(measure, base_year - STEP)[0] if ratios is None else ratios
    people = measure.history.people[base_year]
    for start in range(base_year, base_year + steps * STEP, STEP):
        observed, national = _relative(measure, start)
        fertility = (observed if fertility_observed else held) * national
        people, _ = observed_step(measure, start, fertility).advance(people, measure)
    return people


def _children(people: np.ndarray) -> np.ndarray:
    return people[..., :_CHILD_GROUPS].sum(axis=(1, 2))


def _errors(measure: Fertility, base_year: int, steps: int, ratios: np.ndarray | None = None) -> pd.DataFrame:
    history = measure.history
    projected = _children(replay(measure, base_year, steps, ratios=ratios))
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


def smoothed_errors(
    population: pd.DataFrame,
    births: pd.DataFrame | None,
    tested: Backtest,
    smoother: Smoother,
    *,
    standard: StandardLike | None,
    horizon: int,
    ages: Sequence[str],
) -> pd.DataFrame:
    """The tests of a :func:`backtest` again, at every step of its ``horizon``, raw and after smoothing.

    Each area has its ``alpe``, its ``alpe_smoothed`` and its ``population`` in the base year. A measure that
    cannot be smoothed is left out, with a warning.
    """
    births = None if births is None else coded_table(births, Message("the births"))
    parts, failures = [], {}
    # The test itself has warned of these counts, and the smoother's statistics are no results.
    with journal.recording(journal.Journal()), journal.unspoken():
        for base_year, names in tested.frame.groupby("base_year")["measure"].unique().items():
            history = History.of(population, births, range(base_year - STEP, base_year + horizon + 1, STEP))
            people = history.people[base_year].sum(axis=(1, 2))
            for name in names:
                measure = Fertility(name, history, list(ages), national_standard(standard, base_year))
                try:
                    ratios = smoothed_ratios(measure, base_year - STEP, smoother)
                except ModelError as error:
                    failures[name.upper(), base_year] = error
                    continue
                for steps in range(1, horizon // STEP + 1):
                    smoothed = _errors(measure, base_year, steps, ratios)["alpe"]
                    raw = _errors(measure, base_year, steps).drop(columns="ape")
                    parts.append(raw.assign(alpe_smoothed=smoothed, horizon=steps * STEP, population=people))
    for (name, year), failure in failures.items():
        journal.warn("{name} from {year} is not smoothed. {error}", name=name, year=year, error=failure)
    return pd.concat(parts) if parts else pd.DataFrame()
