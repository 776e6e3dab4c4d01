"""Score each method on births that it has not seen.

A method's TFR in the fitted year predicts an area's births B in the held-out years t as

    P = TFR × Σ_t E_t level_t / level_fitted,    level = ΣB / ΣE over all areas,

where E is the exposure. The score is the mean Poisson deviance 2 (B ln(B / P) − B + P).

Counted children include earlier births, so they can leak the held-out births into a fit. Where they would,
they are hidden from every method.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import xlogy

from geofert.messages import GeofertError, InputError, Message, journal, label, listing
from geofert.smoothing import registry
from geofert.smoothing.observed import observed
from geofert.smoothing.spatial_poisson.pyramid import (
    as_counted,
    birth_dates,
    columns_of_children,
    count_dates,
    has_pyramid,
)
from geofert.table.alignment import in_order_of, locate, with_year_column
from geofert.table.catalogue import step_of
from geofert.table.columns import SMALL_POPULATION, ages_of, children, counts, has_children, split_years
from geofert.table.results import Result, Summary

if TYPE_CHECKING:
    from libpysal.graph import Graph

_ROUNDING = 0.02  # in years; dates are kept to two decimals
_SAFE_RESULTS = ("expected_births", "exposure", "sfr", "tfr_indirect", "tfr_indirect_lo", "tfr_indirect_hi")


_LOWEST_RATIO = 0.05  # of predicted to expected births; a prediction of none would score infinitely badly


@dataclass(frozen=True, repr=False)
class Validation(Result):
    """The result of :func:`validate`.

    Attributes
    ----------
    design : str
        What was fitted and what was scored, in words.
    scores : DataFrame
        Each method's mean Poisson deviance, in small, large and all areas.
    frame : DataFrame
        Each scored area's deviance under each method, by code and in the table's order.
    skipped : dict
        Why each method that could not be scored was left out.
    """

    design: str
    scores: pd.DataFrame
    frame: pd.DataFrame
    skipped: dict[str, str]

    def summary(self) -> Summary:
        """The scores, and the methods that were skipped.

        Returns
        -------
        Summary
        """
        title = Message(
            "Mean Poisson deviance, {design}. Lower is better; chance alone leaves about 1.",
            design=self.design,
        )
        skipped = [
            Message("Skipped {name}: {why}", name=label(name), why=why) for name, why in self.skipped.items()
        ]
        return Summary(title, self.scores, *skipped)


def _halves(rows: pd.DataFrame, seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each birth goes to one half by a coin toss, which gives two independent Poisson samples."""
    random = np.random.default_rng(seed)
    by_age = [f"births_{age}" for age in ages_of(rows, "births")]
    whole = pd.DataFrame({name: counts(rows, name) for name in by_age}, rows.index).fillna(0).round()
    whole["births"] = (rows["births"].round() - whole.sum(axis=1)).clip(lower=0)
    drawn = pd.DataFrame(random.binomial(whole.astype(int), 0.5), rows.index, whole.columns)
    at_risk = [name for name in rows if str(name).startswith(("women_", "exposure", "expected_"))]
    halved = rows.assign(**{name: rows[name] / 2 for name in at_risk})

    def with_births(part: pd.DataFrame) -> pd.DataFrame:
        return halved.assign(**part).assign(births=part.sum(axis=1))

    return with_births(drawn), with_births(whole - drawn)


def _split(
    table: pd.DataFrame, year: int | None, forecast: bool, seed: int
) -> tuple[list[pd.DataFrame], list[pd.DataFrame], str]:
    """The years to fit on, ending with the one that is scored, the years to predict, and that in words."""
    parts = split_years(observed(table))
    years = [one for one in parts if one is not None]
    if len(parts) == 1 and not forecast and year in (None, *years):
        first, second = _halves(next(iter(parts.values())), seed)
        return [first], [second], Message("fitted on a random half of the births and scored on the other")
    year = year or (years[-2] if len(years) > 1 else None)
    if year not in years or (forecast and year == years[-1]):
        choices = listing(years[:-1]) or Message("several years of births")
        raise InputError("Choose a year to fit on among {years}.", years=choices)
    at = years.index(year)
    fitted = years[: at + 1] if forecast else [year]
    year_before = years[max(at - 1, 0) : at]
    year_after = years[at + 1 : at + 2]
    held = year_after if forecast else year_before + year_after
    design = Message("fitted on {fitted} and scored on {held}", fitted=listing(fitted), held=listing(held))
    return [parts[one] for one in fitted], [parts[one] for one in held], design


def _level(rows: pd.DataFrame) -> float:
    return rows["births"].sum() / rows["exposure"].sum()


def _codes_to_score(table: pd.DataFrame, scored: Iterable[Hashable]) -> pd.Index:
    """The codes as the table spells them."""
    wanted = pd.Index(list(scored) if pd.api.types.is_list_like(scored) else [scored])
    if wanted.empty or wanted.inferred_type == "boolean":
        raise InputError("Give scored as the codes of one or more areas, or leave it out to score all.")
    codes = table.index.unique()
    positions = locate(codes, wanted, Message("the table"))
    unknown = wanted[positions < 0]
    if len(unknown):
        raise InputError("The table has no areas {areas} to score. Check the codes.", areas=listing(unknown))
    return codes[positions].unique()


def _is_interpolated(rows: pd.DataFrame) -> bool:
    """One count is whole, and the mean of two ends in a half. Other fractions come from distant counts."""
    if "population" not in rows and not has_children(rows):
        return False
    people = counts(rows, "population") if "population" in rows else children(rows)
    return bool(((2 * people - (2 * people).round()).abs() > 1e-6).any())


def _leak(fitted: list[pd.DataFrame], held: list[pd.DataFrame], is_split: bool) -> str | None:
    """How the fitted years' children would give the held births away, and the remedy. None if they do not."""
    if not columns_of_children(fitted[-1]):
        return None
    if is_split:
        return Message(
            "the children aged 0-4 include the births that are scored. "
            "Add the next year's births and population, and use --forecast."
        )
    rows = pd.concat([*fitted, *held])
    count = sum(map(len, fitted))
    middles = birth_dates(rows)
    scored_from = middles.iloc[count:].min() - 0.5
    if scored_from < middles.iloc[:count].max() - 0.5:
        return Message(
            "the children aged 0-4 include the earlier year's births, which are scored. Use --forecast."
        )
    if count_dates(rows).iloc[:count].max() > scored_from + _ROUNDING:
        return Message(
            "the children were counted after the fitted year, and include births to be scored. "
            "Add the population at the end of the year that is fitted."
        )
    if _is_interpolated(pd.concat([fitted[-1], *held])):
        return Message(
            "the children seem interpolated from a later count, which includes scored births. "
            "Add the population at the end of the year that is fitted."
        )
    return None


def _without_children(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows without their children, or the results that may have been computed from them."""
    results = [name for name in rows if step_of(name) and name not in _SAFE_RESULTS]
    return rows.drop(columns=[*columns_of_children(rows), *results])


def _fit(name: str, fitted: list[pd.DataFrame], graph: Graph, leak: str | None) -> pd.Series:
    """A method's TFR in the last fitted year. Children that hold scored births are kept from it."""
    across_years = registry.find_method(name).across_years
    rows = pd.concat(fitted) if across_years else fitted[-1]
    if name == "children":
        if leak and has_pyramid(rows):
            raise InputError(leak)
    elif across_years and len(fitted) == 1:
        raise InputError("it needs several years to fit on (--forecast).")
    shown = _without_children(rows) if leak else rows
    try:
        with journal.recording(journal.Journal()):
            smoothed = registry.smooth(shown, graph, name)
    except (KeyError, AttributeError, InputError) as error:
        hidden = [column for column in rows if column not in shown and column in str(error)]
        if hidden and not registry.is_built_in(name):
            raise InputError("it reads {columns}, but {leak}", columns=listing(hidden), leak=leak) from error
        raise
    return smoothed["tfr"].iloc[-len(fitted[-1]) :]


def validate(
    table: pd.DataFrame,
    graph: Graph,
    *,
    methods: Sequence[str] | None = None,
    year: int | None = None,
    forecast: bool = False,
    seed: int = 0,
    scored: Iterable[Hashable] | None = None,
) -> Validation:
    """Score the methods on births that they have not seen, by the deviance 2 (B ln(B / P) − B + P).

    Each is fitted on one year, and predicts the years on both sides together. The prediction P is the
    smoothed TFR times each year's exposure, moved by that year's overall level. A single year's births are
    split at random instead.

    Counted children include earlier births. Unless all the scored births came after the count, ``children``
    is skipped, and no method is shown the people under 15.

    Parameters
    ----------
    table : DataFrame
        ``births`` and ``exposure``, indexed by code or by (code, year).
    graph : libpysal.graph.Graph
        The areas' neighbours.
    methods : sequence of str, optional
        By default, all that the table allows.
    year : int, optional
        The year to fit on; by default the last but one.
    forecast : bool
        Fit on all years up to ``year`` and predict the next, so that methods across years can compete.
    seed : int
        For the split of a single year.
    scored : iterable of codes, optional
        Score only these areas. The methods are still fitted on all, so an area's deviance is the same
        whichever others are scored.

    Returns
    -------
    Validation

    Examples
    --------
    >>> from geofert import estimators, japan, simulation, spatial
    >>> towns = simulation.simulate(simulation.grid(30))
    >>> table = towns.join(estimators.indirect_tfr(towns, japan.national_rates()))
    >>> graph = spatial.neighbours(towns).graph
    >>> validate(table, graph, methods=["raw", "local-eb"]).scores.index.tolist()
    ['raw', 'local-eb']
    """
    panel = with_year_column(table)
    chosen = panel.index if scored is None else _codes_to_score(panel, scored)
    fitted, held, design = _split(panel, year, forecast, seed)
    last = fitted[-1]
    actual = sum(rows["births"].reindex(last.index) for rows in held)
    exposure = sum(rows["exposure"].reindex(last.index) * _level(rows) / _level(last) for rows in held)
    standard_tfr = last["expected_births"] / last["exposure"] if "expected_births" in last else _level(last)

    fitted = [as_counted(rows) for rows in fitted]
    leak = _leak(fitted, held, is_split=len(split_years(observed(panel))) == 1)

    deviances = {}
    skipped = {}
    for name in methods or registry.methods():
        try:
            tfr = _fit(name, fitted, graph, leak)
        except GeofertError as error:
            if methods:
                refusal = Message("{name} cannot be scored: {error}", name=name, error=error)
                raise type(error)(refusal) from error
            skipped[name] = str(error)
            continue
        predicted = np.maximum(tfr, _LOWEST_RATIO * standard_tfr) * exposure
        deviances[name] = 2 * (xlogy(actual, actual / predicted) - actual + predicted)

    frame = pd.DataFrame(deviances).dropna()
    if scored is not None:
        frame = frame[frame.index.isin(chosen)]
        if frame.empty:
            raise InputError(
                "None of the areas to score ({areas}) has births and women in the years compared. "
                "Choose other areas, or another year.",
                areas=listing(chosen),
            )
        design += Message(
            "; {count:,} of the {total:,} areas fitted are scored", count=len(frame), total=len(last)
        )
    groups = {"all": frame}
    if "population" in last:
        is_small = counts(last, "population")[frame.index] < SMALL_POPULATION
        groups = {"small": frame[is_small], "large": frame[~is_small], **groups}
        design += Message(
            "; {count:,} of {total:,} areas are small (under {limit:,} people)",
            count=is_small.sum(),
            total=len(frame),
            limit=SMALL_POPULATION,
        )
    scores = pd.DataFrame({size: rows.mean() for size, rows in groups.items()}).rename_axis("method")
    return Validation(design, scores, in_order_of(frame, panel.index), skipped)
