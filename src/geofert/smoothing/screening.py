"""Counts that cannot be right, told apart from places that are extreme.

A slipped digit moves one count by a factor of ten. A real extreme is smaller, and shows in the area's other
counts too. So a row's births B are compared with what each of these witnesses expects:

===============  ===================================================================================
Its peers        The standard's expected births, times the median ratio among the year's larger areas
Its other years  That, times the area's own ratio in those of its other years that are not suspect
Its children     Children aged 0-4, times the median ratio; a fifth of them if the areas are few
Its ages         The sum of its births by mother's age
Its population   B, times the women's share of the population over the usual share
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
    divide,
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


def _off(births: pd.Series, expected: pd.Series, factor: float) -> pd.Series:
    """1 where the births are off above, −1 where below, and else 0."""
    is_above = (births > factor * expected) & (gammainc(births, expected * _ORDINARY) < _RARE)
    is_below = (births < expected / factor) & (gammaincc(births + 1, expected / _ORDINARY) < _RARE)
    return (is_above.astype(int) - is_below).where(expected > 0, 0)


def _agrees(births: pd.Series, expected: pd.Series) -> pd.Series:
    return (births + 1).between((expected + 1) / _CONTRADICTED, (expected + 1) * _CONTRADICTED)


def _typical(births: pd.Series, base: pd.Series, years: pd.Series) -> tuple[pd.Series, pd.Series]:
    """The median ratio in each row's year, and the rows that have one. Of many, the larger half tell it."""
    ratio = divide(births, base)
    peers = ratio.groupby(years).transform("count")
    is_larger = base >= base.where(ratio.notna()).groupby(years).transform("median")
    median = ratio.where(is_larger | (peers < _MANY_PEERS)).groupby(years).transform("median")
    return median.where(peers >= _FEWEST_PEERS), peers


def _of_others(values: pd.Series, areas: np.ndarray) -> pd.Series:
    """The sum over each area's other rows."""
    return values.fillna(0).groupby(areas).transform("sum") - values.fillna(0)


def _women(rows: pd.DataFrame) -> pd.DataFrame:
    groups = map(AgeGroup.parse, ages_of(rows, "women"))
    return by_age(
        rows, "women", [one.label for one in groups if one.last and 15 <= one.first <= one.last < 50]
    )


def _has_spike(women: pd.DataFrame) -> np.ndarray:
    """Whether one age group is far above or below both of its neighbours. Students make that real under 25."""
    density = women.to_numpy() / age_widths(women) + _SPIKE_PRIOR
    younger, own, older = density[:, :-2], density[:, 1:-1], density[:, 2:]
    is_spike = (own > _SPIKE * np.maximum(younger, older)) | (own < np.minimum(younger, older) / _SPIKE)
    return is_spike[:, [AgeGroup.parse(age).first >= 25 for age in women.columns[1:-1]]].any(axis=1)


def _is_fraction(births: pd.Series) -> pd.Series:
    return (births - births.round()).abs() > 1e-6


def stray_fractions(births: pd.Series) -> pd.Series:
    """Whether a row's births have a fraction, where nearly all the others' are whole."""
    is_fraction = _is_fraction(births)
    return is_fraction & (is_fraction.sum() <= (1 - _WHOLE_SHARE) * births.count())


def witnesses(table: pd.DataFrame) -> list[str]:
    """The columns that :func:`implausible` reads, besides the births and the women."""
    return ["population", "children_0_4", "men_0_4", *names_by_age(table, "births")]


def implausible(table: pd.DataFrame) -> pd.Series:
    """Whether each row's births or women cannot be right. It needs ``expected_births`` and ``exposure``."""
    # Every column is checked under its area's name, before the rows are numbered.
    areas = pd.factorize(table.index)[0]
    women = _women(table).reset_index(drop=True)
    by_ages = by_age(table, "births", ages_of(table, "births")).sum(axis=1, min_count=1).to_numpy()
    rows = pd.DataFrame(
        {
            **{name: counts(table, name).to_numpy() for name in ("births", "expected_births", "exposure")},
            "year": row_years(table).to_numpy(),
            "children": children(table).to_numpy() if has_children(table) else np.nan,
            "population": counts(table, "population").to_numpy() if "population" in table else np.nan,
            "by_ages": by_ages,
        }
    )
    standard, years = rows["expected_births"], rows["year"]
    births = rows["births"].where(standard > 0)
    all_women = women.sum(axis=1, min_count=1)
    older_women = women[[age for age in women if AgeGroup.parse(age).first >= 30]].sum(axis=1, min_count=1)
    for_students = (divide(older_women, all_women) / _SHARE_OVER_30).clip(upper=1).fillna(1)

    level, peers = _typical(births, standard, years)
    by_peers = standard * level.fillna(1)

    def off_peers(factor: float) -> pd.Series:
        of_peers, of_standard = (
            _off(births, one.where(births > one, one * for_students), factor) for one in (by_peers, standard)
        )
        return of_peers.where((peers >= _MANY_PEERS) | (of_peers == of_standard), 0)

    direction, is_extreme = off_peers(_UNUSUAL), off_peers(_EXTREME) != 0
    is_witness = births.notna() & ~is_extreme
    by_years = by_peers * divide(
        _of_others(births.where(is_witness), areas) + 0.5, _of_others(by_peers.where(is_witness), areas)
    )
    per_child = _typical(births, rows["children"], years)[0].fillna(1 / _YEARS_OF_CHILDREN)
    by_children = rows["children"] * per_child
    by_ages = rows["by_ages"] * _typical(births, rows["by_ages"], years)[0].fillna(1)
    by_population = births * divide(all_women, rows["population"]) / _SHARE_OF_WOMEN

    is_contradicted = (direction != 0) & np.any(
        [_off(births, one, _CONTRADICTED) == direction for one in (by_years, by_children, by_ages)], axis=0
    )
    # The women's share is no count of births, so chance does not blur it.
    is_contradicted |= direction * np.log(divide(births, by_population)) > np.log(_CONTRADICTED)
    is_borne_out = _agrees(births, by_years) | (_agrees(births, by_children) & _agrees(births, by_population))
    is_borne_out &= births < HIGHEST_TFR * rows["exposure"]
    is_alone = is_extreme & ~is_borne_out & level.notna()

    is_inconsistent = _has_spike(women) | (_off(births, by_ages, _UNUSUAL) < 0)
    in_other_years = divide(_of_others(standard, areas), _of_others((standard > 0).astype(float), areas))
    shrinkage = standard / in_other_years
    is_in_thousands = (shrinkage < _THOUSANDTH) & (shrinkage.groupby(years).transform("median") > _THOUSANDTH)
    is_in_thousands |= stray_fractions(births) & (standard < standard.median() / 10)

    is_wrong = births.notna() & (is_contradicted | is_alone | is_inconsistent | is_in_thousands)
    return is_wrong.set_axis(table.index)


def seems_in_thousands(births: pd.Series, expected: pd.Series) -> bool:
    """Whether a year's births are few, and either fractions or steadier than any counts of people could be."""
    if not births.sum() > 0 or births.median() >= _MOST_IN_THOUSANDS:
        return False
    if _is_fraction(2 * births[births > 0]).mean() > 0.5:  # halves come from the mean of two counts
        return True
    fitted = expected * births.sum() / expected.sum()
    is_testable = fitted >= 3  # below this, Pearson's statistic is far from chi-squared
    pearson = ((births - fitted) ** 2 / fitted)[is_testable]
    return len(pearson) >= 2 * _MANY_PEERS and bool(chdtr(len(pearson) - 1, pearson.sum()) < _RARE)
