"""Counts that cannot be right, told apart from places that are extreme.

A slipped digit moves one count by a factor of ten. A real extreme is smaller, and shows in the area's other
counts too. So a row's births B are compared with what each of these witnesses expects:

===============  ===================================================================================
Its peers        The standard's expected births, times the median ratio among the year's larger areas
Its other years  That, times the area's own ratio in those of its other years that are not suspect
Its children     Children aged 0-4, times the median ratio; a fifth of them if the areas are few
Its ages         The sum of its births by mother's age
Its population   That women aged 15-49 are about a fifth of it
===============  ===================================================================================

B is *off* an expectation m by the factor F if B > Fm or B < m / F, and chance cannot explain it: a Poisson
count with the mean 1.5 m, or m / 1.5, would go as far less than once in 10,000 times. A row is implausible if

- it is off its peers by 2.5, and off a witness of its own by 4 in the same direction; or
- it is off its peers by 5, and neither its other years nor its children and population bear it out; or
- its counts contradict each other, or are in thousands where the other rows' are not.

The factors are chosen to lie between the real extremes and ten. ``tools/benchmarks/exceptions.py`` counts the
real rows that they set aside, and the planted errors that they find. Only medians come from other rows, so a
selection seldom changes a verdict.
"""

import numpy as np
import pandas as pd
from scipy.special import chdtr, gammainc, gammaincc

from geofert.smoothing.observed import row_years
from geofert.table.columns import (
    AgeGroup,
    age_widths,
    ages_of,
    by_age,
    children,
    counts,
    has_children,
    names_by_age,
)

_UNUSUAL, _CONTRADICTED, _EXTREME = 2.5, 4.0, 5.0  # F. Real places reach 0.3 (City of London) and 3.8
_ORDINARY = 1.5  # the factor by which an area may well differ from any expectation
_RARE = 1e-4
_FEWEST_PEERS = 3  # for a median that one error cannot move far
_MANY_PEERS = 10  # with fewer, a row must be off the standard as well
_YEARS_OF_CHILDREN = 5
_SHARE_OF_WOMEN = 0.2  # aged 15-49, in the population; Japan's municipalities have from 0.07 to 0.35
_SHARE_OVER_30 = 0.4  # of those women. It is lower only among students, who have few births
_SPIKE = 5.0  # an age group of 25-44 over both of its neighbours, or its inverse; real ones reach 2
_SPIKE_PRIOR = 4.0  # women added to each year of age, so that a hamlet has no spike
_THOUSANDTH = 1 / 200  # of an area's women in its other years; no change of boundaries leaves so few
_WHOLE_SHARE = 0.9  # of the rows with whole births, among which a fraction stands out
_MOST_IN_THOUSANDS = 100  # the median births of a table in thousands; more would be whole countries
HIGHEST_TFR = 15  # that biology allows


def _off(births: np.ndarray, expected: np.ndarray, factor: float) -> np.ndarray:
    """1 where the births are off above, −1 where below, and else 0."""
    expected = np.where(expected > 0, expected, np.nan)
    is_above = (births > factor * expected) & (gammainc(births, expected * _ORDINARY) < _RARE)
    is_below = (births < expected / factor) & (gammaincc(births + 1, expected / _ORDINARY) < _RARE)
    return is_above.astype(int) - is_below


def _agrees(births: np.ndarray, expected: np.ndarray) -> np.ndarray:
    return np.abs(np.log((births + 1) / (expected + 1))) < np.log(_CONTRADICTED)


def _ratio(count: np.ndarray, base: np.ndarray) -> np.ndarray:
    return count / np.where(base > 0, base, np.nan)


def _typical(count: np.ndarray, base: np.ndarray, years: np.ndarray, otherwise: float) -> np.ndarray:
    """The median ratio in each row's year, if it has enough rows. Of many, the larger half tell it."""
    ratio, typical = _ratio(count, base), np.full(len(count), float(otherwise))
    for year in np.unique(years):
        peers = (years == year) & ~np.isnan(ratio)
        if peers.sum() >= _MANY_PEERS:
            peers &= base >= np.median(base[peers])
        if peers.sum() >= _FEWEST_PEERS:
            typical[years == year] = np.median(ratio[peers])
    return typical


def _of_others(values: np.ndarray, is_counted: np.ndarray, areas: np.ndarray) -> np.ndarray:
    """The sum over each area's other rows that are counted."""
    values = np.where(is_counted, values, 0)
    return np.bincount(areas, values)[areas] - values


def _has_spike(women: np.ndarray, groups: list[AgeGroup]) -> np.ndarray:
    """Whether one age group is far above or below both its neighbours. Students make that real under 25."""
    density = women / age_widths(one.label for one in groups) + _SPIKE_PRIOR
    younger, own, older = density[:, :-2], density[:, 1:-1], density[:, 2:]
    is_spike = (own > _SPIKE * np.maximum(younger, older)) | (own < np.minimum(younger, older) / _SPIKE)
    return is_spike[:, [one.first >= 25 for one in groups[1:-1]]].any(axis=1)


def _is_fraction(births: np.ndarray) -> np.ndarray:
    return np.abs(births - births.round()) > 1e-6


def stray_fractions(births: np.ndarray) -> np.ndarray:
    """Whether a row's births have a fraction, where nearly all the others' are whole."""
    is_fraction = _is_fraction(births)
    return is_fraction & (is_fraction.sum() <= (1 - _WHOLE_SHARE) * np.isfinite(births).sum())


def _is_in_thousands(
    births: np.ndarray, expected: np.ndarray, areas: np.ndarray, years: np.ndarray
) -> np.ndarray:
    """Whether a row has a sliver of its women in other years; or is tiny, and alone with a fraction."""
    is_known = expected > 0
    usual = _ratio(_of_others(expected, is_known, areas), _of_others(np.ones(len(areas)), is_known, areas))
    has_shrunk = _ratio(expected, usual) < _THOUSANDTH * _typical(expected, usual, years, 1)
    is_tiny = expected < _typical(expected, is_known.astype(float), years, 0) / 10
    return has_shrunk | (stray_fractions(births) & is_tiny)


def witnesses(table: pd.DataFrame) -> list[str]:
    """The columns that :func:`implausible` reads, besides the births and the women."""
    return ["population", "children_0_4", "men_0_4", *names_by_age(table, "births")]


def implausible(table: pd.DataFrame) -> np.ndarray:
    """Whether each row's births or women cannot be right. It needs ``expected_births`` and ``exposure``."""
    areas, years = pd.factorize(table.index, use_na_sentinel=False)[0], pd.factorize(row_years(table))[0]
    unknown = np.full(len(table), np.nan)

    def column(name: str) -> np.ndarray:
        return counts(table, name).to_numpy() if name in table else unknown

    standard = column("expected_births")
    births = np.where(standard > 0, column("births"), np.nan)
    is_known = ~np.isnan(births)
    groups = [
        one for one in map(AgeGroup.parse, ages_of(table, "women")) if 15 <= one.first <= (one.last or 0) < 50
    ]
    women = by_age(table, "women", [one.label for one in groups]).to_numpy(float)
    all_women = np.nansum(women, axis=1)
    over_30 = np.nansum(women[:, [one.first >= 30 for one in groups]], axis=1)
    for_students = np.fmin(_ratio(over_30, all_women) / _SHARE_OVER_30, 1) if over_30.any() else 1

    level = _typical(births, standard, years, np.nan)
    by_peers = standard * np.nan_to_num(level, nan=1)
    has_many_peers = np.bincount(years, is_known)[years] >= _MANY_PEERS

    def off_peers(factor: float) -> np.ndarray:
        of_peers, of_standard = (
            _off(births, np.where(births > one, one, one * for_students), factor)
            for one in (by_peers, standard)
        )
        return np.where(has_many_peers | (of_peers == of_standard), of_peers, 0)

    direction, is_extreme = off_peers(_UNUSUAL), off_peers(_EXTREME) != 0
    is_witness = is_known & ~is_extreme
    by_years = by_peers * _ratio(
        _of_others(births, is_witness, areas), _of_others(by_peers, is_witness, areas)
    )
    young = children(table).to_numpy() if has_children(table) else unknown
    by_children = young * _typical(births, young, years, 1 / _YEARS_OF_CHILDREN)
    of_ages = np.nansum([column(name) for name in names_by_age(table, "births")] or [unknown], axis=0)
    by_ages = of_ages * _typical(births, of_ages, years, 1)
    surplus = _ratio(all_women, column("population")) / _SHARE_OF_WOMEN

    verdicts = [_off(births, one, _CONTRADICTED) for one in (by_years, by_children, by_ages)]
    verdicts.append((surplus < 1 / _CONTRADICTED).astype(int) - (surplus > _CONTRADICTED))
    is_contradicted = (direction != 0) & (np.array(verdicts) == direction).any(axis=0)
    is_borne_out = _agrees(births, by_years) | (_agrees(births, by_children) & ~np.isnan(surplus))
    is_borne_out &= births < HIGHEST_TFR * column("exposure")
    is_alone = is_extreme & ~is_borne_out & ~np.isnan(level)
    is_inconsistent = _has_spike(women, groups) | (_off(births, np.fmin(by_ages, of_ages), _UNUSUAL) < 0)
    is_wrong = is_contradicted | is_alone | is_inconsistent | _is_in_thousands(births, standard, areas, years)
    return is_known & is_wrong


def seems_in_thousands(births: np.ndarray, expected: np.ndarray) -> bool:
    """Whether a year's births are few, and either fractions or steadier than counts of people could be."""
    if not births.sum() > 0 or np.median(births) >= _MOST_IN_THOUSANDS:
        return False
    if _is_fraction(2 * births[births > 0]).mean() > 0.5:  # halves come from the mean of two counts
        return True
    fitted = expected * births.sum() / expected.sum()
    is_testable = fitted >= 3  # below this, Pearson's statistic is far from chi-squared
    pearson = (births - fitted)[is_testable] ** 2 / fitted[is_testable]
    return len(pearson) >= 2 * _MANY_PEERS and bool(chdtr(len(pearson) - 1, pearson.sum()) < _RARE)
