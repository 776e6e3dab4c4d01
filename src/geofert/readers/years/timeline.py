"""Put the extracts of several files together, one for each date."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress, groupby

import pandas as pd

from geofert.messages import InputError, Message, journal, listing
from geofert.readers.cells.dates import in_year, spans, year_in_name
from geofert.readers.sheets.extracts import ORIGINS, Extract, both_sources, sources_of, with_origin
from geofert.readers.years.overlap import report_other_population
from geofert.table.columns import AgeGroup, ages_of, split_age

_LABELS = ["name", "region"]
_REGROUPED = ("women", "men", "married", "births")
_SAME_DAY = 0.1  # years


def merge_by_date(extracts: Sequence[Extract], year: int | None) -> tuple[list[Extract], list[Extract]]:
    """The stocks and the births, each with one extract per date, in order."""
    groups: dict[tuple[bool, int, int, bool, float], list[Extract]] = defaultdict(list)
    dated = _dated(_without_spare_population(extracts), year)
    for extract in sorted(dated, key=lambda extract: extract.source):
        is_apart = _gives_only_proportions_married(extract, dated)
        period = extract.is_births, extract.year or 0, extract.year_to or 0
        groups[*period, is_apart, _own_day(extract, dated)].append(extract)
    merged = _with_common_groups([merge(groups[key]) for key in sorted(groups)])
    return [one for one in merged if not one.is_births], [one for one in merged if one.is_births]


def _with_common_groups(extracts: list[Extract]) -> list[Extract]:
    """One year's ten-year or uneven groups cannot stand in a table beside another's five-year ones."""
    by_age = {name: split_age(name) for one in extracts for name in one.frame}
    groups = {name: parts for name, parts in by_age.items() if parts and parts[0] in _REGROUPED}
    fives = {(measure, age.first) for measure, age in groups.values() if _is_five_years(age)}
    odd = [
        name
        for name, (measure, age) in groups.items()
        if not _is_five_years(age) and (age.last is not None or age.first % 5)
        if any((measure, first) in fives for first in range(age.first - 4, (age.last or age.first) + 1))
    ]
    holders = [one for one in extracts if one.frame.columns.isin(odd).any()]
    if holders and not any(name.startswith(("ever_", "mean_")) for name in by_age):
        journal.warn(
            "{sources}: {columns} do not fit the five-year groups of the other counts, "
            "and are left out ({years}).",
            sources=sources_of(holders),
            columns=listing(odd, 3),
            years=spans(one.year for one in holders),
        )
        return [replace(one, frame=one.frame.drop(columns=odd, errors="ignore")) for one in extracts]
    return extracts


def _is_five_years(age: AgeGroup) -> bool:
    return age.first % 5 == 0 and age.last == age.first + 4


def _own_day(extract: Extract, extracts: Sequence[Extract]) -> float:
    """Counts of the same people on different days of one year stay apart. Others are parts of one table."""
    if extract.is_births or extract.fraction is None:
        return 0
    counts = [one for one in extracts if not one.is_births and one.fraction not in (None, extract.fraction)]
    series = [one for one in counts if (one.year, one.coverage) == (extract.year, extract.coverage)]
    return extract.fraction if any(one.frame.index.isin(extract.frame.index).any() for one in series) else 0


def _gives_only_proportions_married(extract: Extract, extracts: Sequence[Extract]) -> bool:
    """A table of married women has its own women, which need not be those of the same year's register."""
    has_marriage = ages_of(extract.frame, "married") and extract.has_women
    has_births = any(one.is_births for one in extracts)
    if not has_marriage or not has_births or extract.coverage.survey == "register":
        return False
    registers = [one for one in extracts if one.coverage.survey == "register" and not one.is_births]
    return any(one.year == extract.year and one.has_women for one in registers)


def _values(extract: Extract) -> pd.DataFrame:
    return extract.frame.drop(columns=[*_LABELS, *ORIGINS], errors="ignore")


def _without_spare_population(extracts: Sequence[Extract]) -> list[Extract]:
    """A births file's own population total gives way to that of a file by age."""
    with_totals = [one for one in extracts if "population" in one.frame]
    by_age = {one.source for one in with_totals if any("women_" in name for name in one.frame)}
    spare = {one.source for one in extracts if one.is_births} - by_age if by_age else set()
    gives_way = [one.source in spare and list(_values(one)) == ["population"] for one in extracts]
    report_other_population(
        list(compress(extracts, gives_way)), [one for one in with_totals if one.source in by_age]
    )
    return [one for one, is_spare in zip(extracts, gives_way, strict=True) if not is_spare]


def _dated(extracts: Sequence[Extract], year: int | None) -> list[Extract]:
    """Give a year to the files that state none, where it can be known."""
    if len({one.source for one in extracts}) > 1:
        named = {one.source: year_in_name(one.source) for one in extracts if one.year is None}
        if any(one.year for one in extracts) or len(set(named.values()) - {None}) > 1:
            for file in sorted(filter(named.get, named)):
                journal.note("{file} states no year; took {year} from its name.", file=file, year=named[file])
            extracts = [replace(one, year=one.year or named[one.source]) for one in extracts]
    undated = sorted({one.source for one in extracts if one.year is None})
    dated = [one for one in extracts if one.year]
    years = {one.year for one in dated if one.is_births} or {one.year for one in dated}
    if undated and year is None and years:
        if len(years) > 1:
            raise InputError(
                "{files} states no year, and the other files cover several. "
                "Add a year column, or give --year.",
                files=listing(undated),
            )
        year = years.pop()
        journal.warn(
            "{files} states no year, so it is taken to be for {year}. If not, add a year column.",
            files=listing(undated),
            year=year,
        )
    return [replace(one, year=one.year or year) for one in extracts]


def merge(extracts: list[Extract]) -> Extract:
    """Extracts of one date as one. They must agree where they overlap."""
    # Files for different areas may count different people, so each row keeps its own source.
    extracts = [with_origin(one) for one in extracts]
    merged = extracts[0]
    for other in extracts[1:]:
        files = both_sources(merged.source, other.source)
        ours, theirs = _values(merged).align(_values(other), join="inner")
        for name in ours:
            differs = (ours[name] != theirs[name]) & ours[name].notna() & theirs[name].notna()
            if differs.any():
                code = differs.idxmax()
                cell = Message("{column} of {code}", column=name, code=code)
                raise InputError(
                    "{files} disagree on {cell}: {ours} against {theirs}. "
                    "Give only one of them, or add a year column if they are for different years.",
                    files=files,
                    cell=in_year(cell, merged.year),
                    ours=ours[name][code],
                    theirs=theirs[name][code],
                )
        frame = merged.frame.combine_first(other.frame)[list(dict.fromkeys([*merged.frame, *other.frame]))]
        known = max(merged, other, key=_precedence)
        days = {one.fraction for one in (merged, other) if one.fraction is not None and one.has_women}
        if len(days) > 1 and max(days) - min(days) > _SAME_DAY:
            journal.warn(
                "{files} count their people on different days of {year}. "
                "All are paired with births as if counted on the day of {source}.",
                files=files,
                year=known.year,
                source=known.source,
            )
        merged = replace(known, frame=frame, source=files)
    return merged


def _precedence(extract: Extract) -> tuple[bool, bool, bool, bool]:
    """Of several files, that with the women says whom they count and when."""
    residents, survey = extract.coverage
    return extract.has_women, bool(survey), bool(residents), bool(extract.fraction)


def _one_a_year(extracts: Sequence[Extract]) -> list[Extract]:
    """Of a year's several counts, that of the day which most years have; or else the latest."""
    days = Counter(one.fraction for one in extracts)
    chosen = []
    for _, same_year in groupby(extracts, key=lambda one: (one.year, one.year_to)):
        counts = list(same_year)
        if len({one.coverage for one in counts}) == 1 and len({one.fraction for one in counts}) > 1:
            taken = max(counts, key=lambda one: (days[one.fraction], one.time))
            counts = [taken]
            journal.note(
                "{source} has several counts of {year}; took that of {time:.2f}.",
                source=taken.source,
                year=taken.year,
                time=taken.time,
            )
        chosen += counts
    return chosen


def as_panel(extracts: Sequence[Extract]) -> pd.DataFrame:
    """The extracts stacked as they are, with their years."""
    frames = []
    for extract in _one_a_year(extracts):
        period = {"year": extract.year, "year_to": extract.year_to}
        frames.append(extract.frame.assign(**{name: year for name, year in period.items() if year}))
    return pd.concat(frames) if frames else pd.DataFrame(columns=_LABELS)
