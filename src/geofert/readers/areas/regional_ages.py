"""Births by mother's age that are given for regions, beside areas that have only their totals.

A row is a region's if it bears the name or code in such areas' ``region``, or the start of their codes: DE11
for DE111, and 39 or 39000 for 39001. Its counts are repeated on those areas as ``regional_births_<age>``.
"""

from dataclasses import dataclass, replace

import pandas as pd

from geofert.japan.regions import find_prefecture
from geofert.messages import journal
from geofert.readers.areas.subtotals import above_finest
from geofert.readers.cells.names import fold
from geofert.readers.sheets.extracts import Extract, sources_of
from geofert.table.columns import OF_REGION, names_by_age


def _has_ages(rows: pd.DataFrame) -> pd.Series:
    return rows[names_by_age(rows, "births")].notna().any(axis=1)


def _only_totals(extract: Extract) -> pd.DataFrame:
    rows = extract.frame
    return rows[rows["births"].notna() & ~_has_ages(rows)] if "births" in rows else rows[:0]


def _wanting(extract: Extract, on_map: pd.Index) -> pd.DataFrame:
    """The areas with only their totals. Of an agency's tiers, they are the finest that the map has."""
    rows = _only_totals(extract)
    if extract.tiers is None:
        return rows
    is_mapped = rows["code"].isin(on_map)
    rows = rows[is_mapped] if is_mapped.any() else rows
    return rows[above_finest(extract.tiers.reindex(rows.index), extract.facts.subtotal_tiers).isna()]


def _starts(code: str) -> list[str]:
    """The longest first."""
    return [fold(code[:length]) for length in range(len(code) - 1, 0, -1)]


def _labels(rows: pd.DataFrame, japan: bool) -> pd.DataFrame:
    """What each row would be called as a region: by its code, and by its name."""
    names = rows["name"].where(rows["name"] != "", rows["region"].where(rows["code"] == "", ""))
    if japan:
        names = names.map(lambda name: find_prefecture(name) or name)
    stems = rows["code"].str.replace(r"(?<=^\d\d)000$", "", regex=True)
    return pd.DataFrame({"code": rows["code"], "stem": stems, "name": names}).map(fold)


@dataclass(frozen=True)
class RegionalAges:
    """The ``extracts`` with ages, the ``sources`` that have only regions, and the areas' ``regions``."""

    extracts: list[Extract]
    sources: set[str]
    regions: dict[str, str]
    japan: bool

    @classmethod
    def among(cls, extracts: list[Extract], areas: pd.DataFrame | None, japan: bool) -> "RegionalAges":
        """From extracts that are not yet matched, where a region might be taken for its namesake."""
        by_age = [one for one in extracts if one.is_births and names_by_age(one.frame, "births")]
        on_map = pd.DataFrame() if areas is None else pd.DataFrame(areas).assign(code=areas.index)
        totals = [_wanting(one, on_map.index) for one in extracts if one.is_births and by_age]
        if not any(map(len, totals)):
            return cls([], set(), {}, japan)
        frames = [on_map, *(one.frame for one in extracts)]
        labelled = pd.concat(one.reindex(columns=["code", "region"]) for one in frames).dropna()
        regions = {code: fold(region) for code, region in labelled.to_numpy().tolist() if region != ""}
        wanting = pd.concat(totals).drop_duplicates(["code", "name", "region"])
        groups = {start for code in wanting["code"] for start in _starts(code)}
        groups |= {*map(fold, wanting["region"]), *(regions.get(code, "") for code in wanting["code"])}
        groups.discard("")
        known = {*map(fold, wanting["code"]), *map(fold, wanting["name"])} - {""}

        def has_only_regions(extract: Extract) -> bool:
            labels = _labels(extract.frame, japan)
            is_region, is_area = labels.isin(groups).any(axis=1), labels.isin(known).any(axis=1)
            # An agency's boundaries may be of all its tiers.
            is_mapped = extract.tiers is None and extract.frame["code"].isin(on_map.index).any()
            # A row can be both: a capital, or an area that is named after its region.
            return (is_region & ~is_area).any() and not (is_area & ~is_region).any() and not is_mapped

        with_areas = {one.source for one in by_age if not has_only_regions(one)}
        return cls(by_age, {one.source for one in by_age} - with_areas, regions, japan)

    def beside(self, births: list[Extract]) -> list[Extract]:
        """Matched extracts, with their regions' births by age in the years that have those."""
        result = [self._beside(one) for one in births]
        if any(new is not old for new, old in zip(result, births, strict=True)):
            journal.note(
                "{source}: read the regions' births by mother's age.", source=sources_of(self.extracts)
            )
        elif self.sources:
            journal.warn(
                "{source} has births by mother's age for regions, but not for those of the areas in their "
                "years. It is left out.",
                source=sources_of(one for one in self.extracts if one.source in self.sources),
            )
        return result

    def _beside(self, births: Extract) -> Extract:
        same_year = [one for one in self.extracts if one.year in (births.year, None) and not one.year_to]
        if not same_year or _only_totals(births).empty:
            return births
        areas = {*map(fold, births.frame.index), *map(fold, births.frame["name"].dropna())} - {""}

        def of_regions(extract: Extract) -> pd.DataFrame:
            rows = extract.frame[_has_ages(extract.frame)]
            if extract.source in self.sources:
                return rows
            labels = _labels(rows, self.japan)
            is_area = labels[["code", "stem"]].isin(areas).any(axis=1)
            return rows[~is_area & ((labels["code"] != "") | ~labels["name"].isin(areas))]

        rows = pd.concat(map(of_regions, same_year), ignore_index=True)
        places = {label: row for row, *labels in _labels(rows, self.japan).itertuples() for label in labels}

        def place(code: str, region: object) -> int:
            own = fold(region) if isinstance(region, str) else self.regions.get(code, "")
            # Where the region is a country, a longer start of the code is the nearer region.
            labels = [*_starts(code), own] if own in _starts(code) else [own, *_starts(code)]
            return next((places[label] for label in labels if label and label in places), -1)

        found = [place(str(code), region) for code, region in births.frame["region"].items()]
        if max(found) < 0:
            return births
        counts = rows[names_by_age(rows, "births")].reindex(found).set_axis(births.frame.index)
        return replace(births, frame=births.frame.assign(**counts.add_prefix(OF_REGION)))
