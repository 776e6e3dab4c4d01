"""The back-test of whole projections: nothing after the base year is known to them.

:func:`horizons` finds what can be tested, :func:`past_projections` makes the projections,
:func:`errors_by_area` compares them with the counts, and :func:`scores` averages the errors.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from geofert.estimators.ages import finest_groups, span_of, within
from geofert.messages import InputError, journal, listing
from geofert.projection.blend.intervals import SIZES
from geofert.projection.components import OUTCOMES
from geofert.projection.forward import project
from geofert.projection.history import SEXES, STEP, require_comparable, with_unknown_ages
from geofert.table import columns
from geofert.table.columns import AgeGroup

OUTSIDE = "outside"
ALL_SIZES = "all"
_BETWEEN = [f"{low:,}-{high - 1:,}" for low, high in pairwise(SIZES)]
_SIZE_NAMES = np.array([f"under {SIZES[0]:,}", *_BETWEEN, f"{SIZES[-1]:,} or more"])  # values in a table
_PARTS = {
    "children_0_4": (SEXES, ["0_4"]),
    "children_0_14": (SEXES, ["0_4", "5_9", "10_14"]),
    "women_20_39": (["women"], ["20_24", "25_29", "30_34", "35_39"]),
}

Projections = dict[tuple[int, str], pd.DataFrame]  # by base year and method


def _of_all_ages(table: pd.DataFrame, sex: str) -> pd.Series:
    """Everyone of a sex; missing unless the row has every age. Rows may differ in their open group."""
    closed = finest_groups(table, sex)
    everyone = pd.Series(np.nan, table.index)
    for oldest in map(AgeGroup.parse, columns.ages_of(table, sex)):
        younger = within(closed, 0, oldest.first - 1)
        if oldest.last is None and span_of(younger) == (0, oldest.first - 1):
            everyone = everyone.fillna(columns.total(table, sex, [*younger, oldest.label]))
    return everyone


def outcomes_of(table: pd.DataFrame) -> pd.DataFrame:
    """The outcomes that a table gives, by name or by age."""
    found = pd.DataFrame(np.nan, table.index, list(OUTCOMES))
    found["population"] = sum(_of_all_ages(table, sex) for sex in SEXES)
    for name, (sexes, ages) in _PARTS.items():
        if all(columns.has_ages(table, sex, ages) for sex in sexes):
            found[name] = sum(columns.total(table, sex, ages) for sex in sexes)
    for name in OUTCOMES:
        if name in table:
            found[name] = found[name].fillna(columns.counts(table, name))
    return found


def horizons(population: pd.DataFrame, longest: int) -> dict[int, list[int]]:
    """For each year that can be projected from, the years ahead at which the same people were counted."""
    dated = columns.split_years(population)

    def is_comparable(first: int, last: int) -> bool:
        try:
            require_comparable(dated, first, last)
        except InputError as error:
            journal.note(
                "The back-test does not compare {first} with {last}. {error}",
                first=first,
                last=last,
                error=error,
            )
            return False
        return True

    found = {}
    for year in columns.years_of(population):
        later = [ahead for ahead in range(STEP, longest + 1, STEP) if year + ahead in dated]
        if later and year - STEP in dated and is_comparable(year - STEP, year):
            found[year] = [ahead for ahead in later if is_comparable(year, year + ahead)]
    return {year: later for year, later in found.items() if later}


def past_projections(
    population: pd.DataFrame,
    births: pd.DataFrame | None,
    tests: Mapping[int, list[int]],
    methods: Sequence[str],
    **options: Any,
) -> Projections:
    """Each method's projection from each base year. One that the data cannot support is left out.

    The ``options`` go to :func:`project`.
    """
    made = {}
    for base_year, ahead in tests.items():
        known = population[columns.numbers(population, "year") <= base_year]
        until = base_year + max(ahead)
        for method in methods:
            try:
                with journal.recording(journal.Journal()), journal.unspoken():
                    result = project(known, births, measure=method, until=until, **options)
            except InputError as error:
                journal.note(
                    "No projection from {base_year} is scored for {method}. {error}",
                    base_year=base_year,
                    method=method.upper(),
                    error=error,
                )
                continue
            made[base_year, method] = result.frame
    return made


def outside_projection(
    outside: pd.DataFrame, population: pd.DataFrame, tests: Mapping[int, list[int]]
) -> Projections:
    """Someone else's projection, taken to start from the last count before its first projected year."""
    dated = columns.split_years(outside)
    counted = columns.split_years(population)
    years = columns.years_of(outside)
    if not years:
        raise InputError("The outside projection states no years. Add a year column.")
    base_year = years[0] - STEP
    if len(years) > 1 and years[0] in counted:
        ratios = outcomes_of(dated[years[0]]) / outcomes_of(counted[years[0]])
        if (ratios - 1).abs().median().min() < 1e-3:  # it repeats the count that it starts from
            base_year = years[0]
    if not any(base_year + ahead in dated for ahead in tests.get(base_year, [])):
        raise InputError(
            "The outside projection runs from {base_year} to {years}, and the back-test from {bases}. "
            "Add the counts of {earlier}, {base_year} and a projected year.",
            base_year=base_year,
            years=listing(years),
            bases=listing(tests),
            earlier=base_year - STEP,
        )
    if not outside.index.isin(population.index).any():
        code = outside.index[0]
        raise InputError("The outside projection has other codes, such as {code}. Check them.", code=code)
    journal.note(
        "The outside projection is taken to start from {year}, and is compared on its areas.", year=base_year
    )
    return {(base_year, OUTSIDE): outside}


def share_errors(projected: pd.DataFrame, actual: pd.DataFrame) -> pd.DataFrame:
    """100 (projected share / actual share − 1), among the areas that have both."""
    has_both = projected.notna() & actual.notna()
    projected_share = projected.where(has_both) / projected.where(has_both).sum()
    actual_share = actual.where(has_both) / actual.where(has_both).sum()
    return 100 * (columns.divide(projected_share, actual_share) - 1)


def _coverage(projected: pd.DataFrame, actual: pd.DataFrame) -> pd.DataFrame:
    """100 where an interval holds the count and 0 where it does not; missing without either."""
    covered = {}
    for name in OUTCOMES:
        low, high = projected.reindex(actual.index, columns=[f"{name}_lo", f"{name}_hi"]).to_numpy(float).T
        is_tested = actual[name].notna() & ~np.isnan(low)
        covered[name] = (100.0 * actual[name].between(low, high)).where(is_tested)
    return pd.DataFrame(covered)


def _tests(
    population: pd.DataFrame, made: Projections, tests: Mapping[int, list[int]]
) -> Iterator[pd.DataFrame]:
    counted = {year: outcomes_of(rows) for year, rows in columns.split_years(population).items()}
    for base_year, aheads in tests.items():
        frames = {method: frame for (year, method), frame in made.items() if year == base_year}
        dated = {method: columns.split_years(frame) for method, frame in frames.items()}
        for ahead in aheads:
            year = base_year + ahead
            rows = {method: years[year] for method, years in dated.items() if year in years}
            size = counted[base_year]["population"]
            codes = size.index[(size > 0) & (counted[year]["population"].reindex(size.index) > 0)]
            for table in rows.values():
                codes = codes.intersection(table.index[outcomes_of(table).notna().any(axis=1)])
            actual = counted[year].loc[codes]
            for method, table in rows.items():
                errors = share_errors(outcomes_of(table.loc[codes]), actual).add_prefix("error_")
                found = errors.join(_coverage(table, actual).add_prefix("covered_"))
                classes = _SIZE_NAMES[np.digitize(size[codes], SIZES)]
                yield found.assign(base_year=base_year, horizon=ahead, method=method, size=classes)


def errors_by_area(
    population: pd.DataFrame, made: Projections, tests: Mapping[int, list[int]]
) -> pd.DataFrame:
    """Each area's signed share errors, and whether its intervals held, by base year, horizon and method."""
    if not made:
        raise InputError(
            "No projection can be made from {bases}. Check the counts and the births.", bases=listing(tests)
        )
    with journal.recording(journal.Journal()), journal.unspoken():
        everyone = with_unknown_ages(population)
    return pd.concat(_tests(everyone, made, tests))


def scores(errors: pd.DataFrame, of: str = "method") -> pd.DataFrame:
    """Mean absolute share errors and coverage, in per cent, in all areas and in each size class."""
    keys = ["base_year", "horizon", "size", of]
    rows = pd.concat([errors.assign(size=ALL_SIZES), errors])
    rows["size"] = pd.Categorical(rows["size"], [ALL_SIZES, *_SIZE_NAMES])
    values = [name for name in rows if name not in keys]
    rows[values] = rows[values].abs()
    groups = rows.groupby(keys, observed=True)
    table = groups.mean()
    table.insert(0, "areas", groups.size())
    return table.reset_index().astype({"size": str})


def smoothing_scores(errors: pd.DataFrame) -> pd.DataFrame:
    """Each measure's mean APE, raw and smoothed, and the per cent of areas in which smoothing lessens it."""
    rows = errors.dropna(subset="alpe")
    raw, smoothed = rows["alpe"].abs(), rows["alpe_smoothed"].abs()
    compared = rows[["base_year", "horizon", "measure"]].assign(
        size=_SIZE_NAMES[np.digitize(rows["population"], SIZES)],
        ape=raw,
        ape_smoothed=smoothed,
        improved=100.0 * (smoothed < raw),
    )
    return scores(compared, of="measure")
