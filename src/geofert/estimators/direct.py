"""Measures that need no standard. :func:`direct_measures` gives their formulas."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from geofert.estimators.ages import added_up, can_add_up, mothers_ages, span_of
from geofert.estimators.indirect import checked_births
from geofert.messages import InputError, journal, require_choice
from geofert.table import columns
from geofert.table.columns import REPRODUCTIVE_AGES, AgeGroup

Ages = Sequence[str]


def births_by_age(table: pd.DataFrame, ages: Ages) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Births and women by age. More than two births a year for each woman are refused."""
    births = added_up(table, "births", ages)
    women = added_up(table, "women", ages)
    impossible = ((births > 2 * women) & (women > 0)).any(axis=1)
    if impossible.any():
        areas = columns.area_names(table, impossible)
        raise InputError("An age group has far more births than women in {areas}. Check them.", areas=areas)
    return births, women


def ages_with_births(table: pd.DataFrame, ages: Ages) -> list[str]:
    """The groups that rates by age can be had for, with a note if they span other ages than were asked."""
    used = mothers_ages(table, ages)
    span = span_of(used)
    if span and span != span_of(ages):
        ends = f"{span[0]}-{span[1]}"
        journal.note("Rates by age are for {ages}, since the births by age go no further.", ages=ends)
    return used


def _rates(table: pd.DataFrame, ages: Ages) -> pd.DataFrame:
    return columns.divide(*births_by_age(table, ages))


def _births(table: pd.DataFrame, ages: Ages) -> pd.Series:
    if "births" in table:
        return columns.counts(table, "births")
    return added_up(table, "births", mothers_ages(table, ages)).sum(axis=1, skipna=False)


def _crude_birth_rate(table: pd.DataFrame, ages: Ages) -> pd.Series:
    return columns.divide(_births(table, ages), columns.counts(table, "population"))


def _general_rate(table: pd.DataFrame, ages: Ages) -> pd.Series:
    births = checked_births(table.assign(births=_births(table, ages)), ages)
    return columns.divide(births, columns.total(table, "women", ages))


def _child_woman_ratio(table: pd.DataFrame, ages: Ages) -> pd.Series:
    return columns.divide(columns.children(table), columns.total(table, "women", ages))


def _direct_tfr(table: pd.DataFrame, ages: Ages) -> pd.Series:
    return _rates(table, ages) @ columns.age_widths(ages)


def _mean_age(table: pd.DataFrame, ages: Ages) -> pd.Series:
    widths = columns.age_widths(ages)
    middles = np.array([AgeGroup.parse(age).first for age in ages]) + widths / 2
    rates = _rates(table, ages)
    return columns.divide(rates @ (widths * middles), rates @ widths)


def _implied_tfr(table: pd.DataFrame, _: Ages) -> pd.Series:
    """Hauer and Schmertmann's iTFR. The 7 is 35 years of childbearing over 5 years of children."""
    return 7 * _child_woman_ratio(table, REPRODUCTIVE_AGES)


def _extended_tfr(table: pd.DataFrame, _: Ages) -> pd.Series:
    """Hauer and Schmertmann's xTFR, with their published coefficients, which replace iTFR's 7."""
    aged_25_34 = columns.total(table, "women", ["25_29", "30_34"])
    share_25_34 = columns.divide(aged_25_34, columns.total(table, "women", REPRODUCTIVE_AGES))
    factor = 10.65 - 12.55 * share_25_34
    return factor.where(factor > 0) * _child_woman_ratio(table, REPRODUCTIVE_AGES)


class _Measure(NamedTuple):
    compute: Callable[[pd.DataFrame, Ages], pd.Series | pd.DataFrame]
    needs: set[str]
    undefined_if: str


_NO_WOMEN = "no women of childbearing age"
_EMPTY_AGE = "an age group has no women"
DIRECT_MEASURES = {
    "cbr": _Measure(_crude_birth_rate, {"births", "population"}, "no population"),
    "gfr": _Measure(_general_rate, {"births", "women"}, _NO_WOMEN),
    "cwr": _Measure(_child_woman_ratio, {"children", "women"}, _NO_WOMEN),
    "asfr": _Measure(_rates, {"mothers", "women"}, _EMPTY_AGE),
    "tfr_direct": _Measure(_direct_tfr, {"mothers", "women"}, _EMPTY_AGE),
    "mean_age": _Measure(_mean_age, {"mothers", "women"}, f"no births, or {_EMPTY_AGE}"),
    "itfr": _Measure(_implied_tfr, {"children", "15-49"}, _NO_WOMEN),
    "xtfr": _Measure(_extended_tfr, {"children", "15-49"}, f"{_NO_WOMEN}, or nearly all are 25-34"),
}


def available_measures(table: pd.DataFrame, ages: Ages = REPRODUCTIVE_AGES) -> list[str]:
    """The direct measures that the table's columns allow."""
    has_mothers = can_add_up(table, "births", mothers_ages(table, ages))
    held = {
        "births": "births" in table or has_mothers,
        "population": "population" in table,
        "children": columns.has_children(table),
        "women": columns.has_ages(table, "women", ages),
        "15-49": columns.has_ages(table, "women", REPRODUCTIVE_AGES),
        "mothers": has_mothers,
    }
    return [name for name, measure in DIRECT_MEASURES.items() if all(held[need] for need in measure.needs)]


def direct_measures(
    table: pd.DataFrame, measures: str | Sequence[str] | None = None, *, ages: Ages = REPRODUCTIVE_AGES
) -> pd.DataFrame:
    """The named measures, or all that the columns allow. Rates are per person, not per 1,000.

    Parameters
    ----------
    table : DataFrame
        Counts: ``births``, ``population``, ``children_0_4``, and columns like ``women_15_19`` and
        ``births_15_19``, as far as the measures need them.
    measures : str or sequence of str, optional
        With B births, W women of childbearing age, C children aged 0-4, and f = B / W at each age:

        - ``cbr``, the crude birth rate B / population
        - ``gfr``, the general fertility rate B / W
        - ``cwr``, the child-woman ratio C / W
        - ``asfr``, each age's f
        - ``tfr_direct``, Σ f × the age group's width
        - ``mean_age`` at childbearing, weighted by f
        - ``itfr`` = 7 C / W and ``xtfr`` = (10.65 − 12.55 π) C / W, with π the share of women aged 25-34
          among those aged 15-49 (Hauer and Schmertmann)
    ages : sequence of str
        The age groups of childbearing. Rates by age end at 44 if the births by age do, and are in wider
        groups if the births are.

    Returns
    -------
    DataFrame
        On the table's index. An undefined rate is missing, and ``undefined`` gives the reason.

    Examples
    --------
    >>> table = pd.DataFrame({"births": [3, 0], "women_25_29": [60, 0]}, ["A", "B"])
    >>> result = direct_measures(table, ["gfr"], ages=["25_29"])
    >>> result["gfr"].tolist(), result.loc["B", "undefined"]
    ([0.05, nan], 'gfr: no women of childbearing age')
    """
    if measures is None:
        measures = available_measures(table, ages)
    elif isinstance(measures, str):
        measures = [measures]
    parts = []
    reasons = np.full(len(table), "", dtype=object)
    for name in measures:
        require_choice("measure", name, DIRECT_MEASURES)
        measure = DIRECT_MEASURES[name]
        own_ages = ages_with_births(table, ages) if "mothers" in measure.needs else ages
        values = measure.compute(table, own_ages)
        part = values.to_frame(name) if isinstance(values, pd.Series) else values.add_prefix(f"{name}_")
        parts.append(part)
        undefined = part.isna().any(axis=1).to_numpy()
        if undefined.any():
            # What can be computed once the gaps are filled was missing, not undefined.
            filled = pd.DataFrame(measure.compute(_without_gaps(table[undefined]), own_ages))
            why = np.where(filled.isna().any(axis=1), measure.undefined_if, "a count is missing")
            reasons[undefined] += [f"; {name}: {text}" for text in why]
    texts = [text.removeprefix("; ") or None for text in reasons]
    return pd.concat([*parts, pd.Series(texts, table.index, name="undefined")], axis=1)


def _without_gaps(table: pd.DataFrame) -> pd.DataFrame:
    """Any count that is missing as a harmless one: births must be possible even where nobody lives."""
    counted = filter(columns.is_count, table)
    return table.fillna({name: 0 if name.startswith("births") else 1e9 for name in counted})
