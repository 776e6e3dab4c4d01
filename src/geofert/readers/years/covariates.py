"""Covariates: columns that geofert does not know, from tables other than those of the women.

They are of a year and not of a day, so they are not paired as counts are. An undated one holds in every year.
A dated one goes to its own year. A year that it lacks takes the nearest, and the journal says so.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import pandas as pd

from geofert.japan.codes import is_prefecture
from geofert.messages import journal, listing
from geofert.readers.cells.dates import spans, year_in_name
from geofert.readers.sheets.extracts import KEYS, Extract, sources_of
from geofert.readers.years.timeline import merge
from geofert.table.catalogue import find_among, input_columns
from geofert.table.columns import is_count, years_of


def _unknown(extract: Extract) -> list[str]:
    return [name for name in extract.frame if not is_count(name) and not find_among(input_columns(), name)]


def _has_values(frame: pd.DataFrame) -> bool:
    return not frame.columns.isin(KEYS).all()


def is_only_covariates(extract: Extract) -> bool:
    """Whether it holds nothing that geofert knows, and so says nothing of which areas to map."""
    return not _has_values(extract.frame.drop(columns=_unknown(extract)))


def _is_of_indicators(extract: Extract) -> bool:
    return extract.facts.is_compendium or (bool(_unknown(extract)) and not extract.has_women)


def without_repeated_counts(extracts: list[Extract]) -> list[Extract]:
    """The births and people in a table of indicators give way to those of the user's other files."""
    others = [one for one in extracts if not _is_of_indicators(one)]
    if not any(one.is_births for one in others):
        return extracts
    has_people = any("population" in one.frame for one in others)
    kept = []
    for one in extracts:
        repeated = [name for name in one.frame if name == "births" or (name == "population" and has_people)]
        if repeated and _is_of_indicators(one):
            journal.note(
                "{source}: its {columns} gives way to that of the other files.",
                source=one.source,
                columns=listing(repeated),
            )
            one = replace(one, frame=one.frame.drop(columns=repeated))
            if not _has_values(one.frame):
                continue
        kept.append(one)
    return kept


def for_municipalities(extract: Extract, areas: Collection[str]) -> Extract:
    """Covariates that are given only for Japan's prefectures, repeated for each of their areas."""
    rows = extract.frame
    if not is_only_covariates(extract) or all(len(code) == 2 for code in areas):
        return extract
    codes = rows["code"]
    of_prefectures = rows[codes.map(is_prefecture).to_numpy(bool)]
    if len(of_prefectures) < max(len(rows) - 1, 1):  # one row may be the nation's
        return extract
    journal.note("{source}: gave each area the values of its prefecture.", source=extract.source)
    own = pd.DataFrame({"code": sorted(areas), "name": "", "region": ""})
    values = of_prefectures.drop(columns=KEYS).set_axis(of_prefectures["code"].str[:2])
    joined = own.join(values, on=own["code"].str[:2], how="inner")
    return replace(extract, frame=joined[rows.columns].reset_index(drop=True), tiers=None)


@dataclass(frozen=True)
class Covariates:
    """An extract for each year of the covariates, and one for those that state none."""

    extracts: Sequence[Extract] = ()

    @classmethod
    def apart_from(cls, extracts: list[Extract]) -> tuple[list[Extract], Covariates]:
        """The extracts without their covariates, and the covariates."""
        beside_women = {name for one in extracts if one.has_women for name in one.frame}
        counts = []
        by_year: dict[int, list[Extract]] = defaultdict(list)
        for one in extracts:
            may_have = (beside_women or one.facts.is_compendium) and not one.year_to
            names = [name for name in _unknown(one) if name not in beside_women] if may_have else []
            rest = one.frame.drop(columns=names)
            if not names or _has_values(rest):
                counts.append(replace(one, frame=rest))
            if names:
                year = one.year or year_in_name(one.source)
                by_year[year or 0].append(
                    replace(one, frame=one.frame[["name", "region", *names]], year=year)
                )
        return counts, cls([merge(by_year[year]) for year in sorted(by_year)])

    def beside(self, table: pd.DataFrame) -> pd.DataFrame:
        """The table with the covariates of each row's area and year."""
        if not self.extracts:
            return table
        # Columns that the same extracts hold are taken together.
        groups: dict[tuple[int, ...], list[str]] = defaultdict(list)
        for name in dict.fromkeys(name for one in self.extracts for name in one.frame if name not in KEYS):
            groups[tuple(i for i, one in enumerate(self.extracts) if name in one.frame)].append(name)
        years = pd.Series(table["year"].to_numpy(int) if years_of(table) else 0, range(len(table)))
        columns = []
        for held, names in groups.items():
            holders = [self.extracts[i] for i in held]
            taken = {year: _nearest(holders, year) for year in years.unique().tolist()}
            self._report(taken, holders, names)
            parts = [
                taken[year]
                .frame[names]
                .reindex(table.index[years == year])
                .set_axis(years.index[years == year])
                for year in taken
            ]
            columns.append(pd.concat(parts).sort_index().set_axis(table.index))
        return pd.concat([table, *columns], axis=1)

    def _report(self, taken: dict[int, Extract], holders: list[Extract], names: list[str]) -> None:
        """One count that stands for all years is usual, and gets a note. A gap in a series is not."""
        lacking = [year for year, one in taken.items() if year and one.year not in (None, year)]
        about = {"source": sources_of(holders), "columns": listing(names, 3)}
        if lacking and len(holders) > 1:
            journal.warn(
                "{source} lacks {columns} in {years}, and the nearest year's values stand in. "
                "Add those years, or leave out their births.",
                years=spans(lacking),
                **about,
            )
        elif lacking and holders[0].facts.is_compendium:
            years = spans(one.year for one in self.extracts if one.facts.is_compendium)
            journal.note(
                "Each indicator is of its own year ({years}), and stands for every year.", years=years
            )
        elif lacking:
            journal.note(
                "{source}: {columns} of {year} stands for every year.", year=holders[0].year, **about
            )
        elif len(taken) > 1 and holders[0].year is None:
            journal.note("{source} states no year, so {columns} stands for every year.", **about)


def _nearest(holders: list[Extract], year: int) -> Extract:
    """The year's own extract, or else the undated one, or else the nearest; the earlier of two."""
    return min(holders, key=lambda one: abs(one.year - year) if one.year else 0.5)
