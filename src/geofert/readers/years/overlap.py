"""Whether the files belong together: they must be of the same areas, years and people.

Each file may be sound in itself, and yet the table that they make be half empty or wrongly paired. Whom a
file says that it counts is compared in ``coverage`` and ``pairing``.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import product

import pandas as pd

from geofert.japan.codes import EVACUATED
from geofert.messages import InputError, Message, Topic, joined, journal, listing
from geofert.readers.cells.dates import spans
from geofert.readers.sheets.extracts import KEYS, Extract, sources_of, women_columns
from geofert.table.columns import area_names, is_count

# One file may be of a part of the other's areas. If most of the smaller are not in the larger, it is not.
_LEAST_SHARED = 0.5
_LONGEST_GAP = 10  # years; a country takes a census in that time, so a nearer count exists
_STEP = 5  # years; the births of so long before a count are its youngest age group
# A register and a census, or all residents and the Japanese, differ by less in a prefecture. Children under
# 15, whom a table of adults lacks, are more than this in every country today.
_OTHER_POPULATION = 0.08

_SAME_CODES = Message(
    "Give files of the same areas, with the same kind of code; --column code=HEADING chooses another "
    "column, and --crosswalk changes codes."
)


def check_areas(extracts: Sequence[Extract]) -> None:
    """Refuse births and people that have no area in common, and warn of any other file that is apart."""
    extracts = [one for one in extracts if len(one.frame)]
    if len({one.source for one in extracts}) < 2:
        return
    births = [one for one in extracts if one.is_births]
    stocks = [one for one in extracts if not one.is_births]
    people = [one for one in stocks if one.has_women] or [one for one in stocks if _has_counts(one)]
    with_births, with_people = _areas(births), _areas(people)
    if births and people:
        _require_shared(births, people, with_births, with_people)
    by_file: dict[str, list[Extract]] = defaultdict(list)
    for one in extracts:
        by_file[one.source].append(one)
    sources_of_people = {one.source for one in people}
    for source, own in by_file.items():
        # Births need people, people need births, and anything else needs either.
        if any(one.is_births for one in own):
            others, theirs = people, with_people
        elif source in sources_of_people:
            others, theirs = births, with_births
        else:
            others, theirs = births + people, with_births | with_people
        if others and all(theirs.isdisjoint(one.frame.index.tolist()) for one in own):
            journal.warn(joined([_nothing_shared(own, others), _SAME_CODES]))


def _has_counts(extract: Extract) -> bool:
    return any(map(is_count, extract.frame))


def _areas(extracts: Sequence[Extract]) -> set[str]:
    return set().union(*(one.frame.index.tolist() for one in extracts))


def _require_shared(births: list[Extract], people: list[Extract], ours: set[str], theirs: set[str]) -> None:
    shared = ours & theirs
    if not shared:
        raise InputError(joined([_nothing_shared(births, people), _SAME_CODES]))
    if len(shared) < _LEAST_SHARED * min(len(ours), len(theirs)):
        few = Message(
            "{one} and {other} have only {count:,} areas in common: the first has {ours}, "
            "and the second {theirs}.",
            one=sources_of(births),
            other=sources_of(people),
            count=len(shared),
            ours=listing(sorted(ours - shared), 3),
            theirs=listing(sorted(theirs - shared), 3),
        )
        journal.warn(joined([few, _SAME_CODES]))


def _nothing_shared(some: list[Extract], others: list[Extract]) -> Message:
    return Message(
        "{one} and {other} have no area in common: the first has {ours}, and the second {theirs}.",
        one=sources_of(some),
        other=sources_of(others),
        ours=listing(sorted(_areas(some)), 3),
        theirs=listing(sorted(_areas(others)), 3),
    )


def require_near_years(stocks: Sequence[Extract], births: Sequence[Extract]) -> None:
    """Refuse births whose women are all of another decade. A nearer count only gets a warning."""
    women = [one for one in stocks if one.has_women and one.year]
    gaps = [abs(one.year - other.year) for one, other in product(women, births) if one.year and other.year]
    if gaps and min(gaps) > _LONGEST_GAP:
        raise InputError(
            "The years do not meet: the births are of {years}, but the women of {counted} ({files}). "
            "Give a count nearer in time, or correct the years. To pair them anyway, give --year {year}.",
            years=spans(one.year for one in births),
            counted=spans(one.year for one in women),
            files=sources_of(women),
            year=births[-1].year,
        )


def report_distant_births(stocks: Sequence[Extract], births: Sequence[Extract]) -> None:
    """For a projection: warn of births that are all more than a step before its counts, or after them."""
    counted = [one.year for one in stocks if one.year]
    born = [year for one in births for year in (one.year, one.year_to) if year]
    if counted and born and (max(born) < min(counted) - _STEP or min(born) > max(counted) + _STEP):
        journal.warn(
            "The years do not meet: {source} has births from {first} to {last}, but the people are of "
            "{counted}. Give the births of the years between the counts, or correct the years.",
            source=sources_of(births),
            first=min(born),
            last=max(born),
            counted=spans(counted),
        )


def report_unpaired(table: pd.DataFrame, stocks: Sequence[Extract]) -> None:
    """Warn of areas whose women are in the files, but not at the dates that all areas are paired with."""
    counts = [one for one in stocks if one.has_women]
    if len(counts) < 2 or "births" not in table:
        return
    has_women = table[women_columns(table)].notna().to_numpy().any(axis=1)
    is_lacking = ~has_women & (table["births"].to_numpy() > 0)
    # The evacuated towns' women are left out on purpose.
    lacking = set(table.index[is_lacking]) - set(EVACUATED)
    if not lacking or not (lacking := lacking - set(table.index[has_women].tolist())):
        return
    held = [one.frame.reindex(sorted(lacking))[women_columns(one.frame)].dropna(how="all") for one in counts]
    holders = [one for one, rows in zip(counts, held, strict=True) if len(rows)]
    if holders:
        codes = {code for rows in held for code in rows.index}
        journal.warn(
            "{areas} get no rates: their women are counted only in {years} ({files}), and the births are "
            "paired with counts of other dates. Give all areas' women for the same dates, "
            "or --crosswalk if they merged.",
            Topic.MISSING_RATES,
            areas=area_names(table, table.index.isin(codes) & ~table.index.duplicated()),
            years=spans(one.year for one in holders),
            files=sources_of(holders),
        )


def report_other_population(spare: Sequence[Extract], kept: Sequence[Extract]) -> None:
    """Warn where a population that gives way to another file's is too far off to be of the same people."""
    for one, other in product(spare, kept):
        if one.year != other.year and one.year and other.year:
            continue
        both = pd.concat([one.frame["population"], other.frame["population"]], axis=1).dropna()
        ours, theirs = both.sum()
        if abs(ours - theirs) > _OTHER_POPULATION * max(ours, theirs):
            journal.warn(
                "{one} has a population of {ours:,.0f}, but {other} has {theirs:,.0f} in the same areas, "
                "which is used. Check that both count the same people, in persons.",
                one=one.source,
                ours=ours,
                other=other.source,
                theirs=theirs,
            )


def bearing_on(year: int | None, extracts: Sequence[Extract]) -> Callable[[Extract], bool]:
    """A test of whether an extract goes into one year's table: its births, or the counts next to them."""
    births = [one for one in extracts if one.is_births and one.year == year]
    if year is None:
        return lambda one: True
    middle = births[0].time if births else year + 0.5
    offsets: dict[frozenset[str], list[float]] = defaultdict(list)
    for one in extracts:
        if one.year and not one.is_births:
            offsets[_measures(one)].append(one.time - middle)

    def bears(one: Extract) -> bool:
        if one.year in (None, year) or one.is_births:
            return one.year in (None, year)
        offset = one.time - middle
        is_nearer = (other * offset >= 0 and abs(other) < abs(offset) for other in offsets[_measures(one)])
        return not any(is_nearer)

    return bears


def _measures(extract: Extract) -> frozenset[str]:
    """What it counts, such as women and married, whatever the ages."""
    return frozenset(name.partition("_")[0] for name in extract.frame if name not in KEYS and is_count(name))
