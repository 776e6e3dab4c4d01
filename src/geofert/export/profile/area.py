"""The files that the pages share, and one area's figures in them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from geofert.export.answers import Answers, Row, floats_of, names_of
from geofert.export.cartography.themes import Theme
from geofert.export.contents import Contents, areas_of, scenario_of
from geofert.export.profile.land import Land, land_of
from geofert.export.words import Words

_LONGEST_NAME = 70
_STEP = 5  # years, of a projection


class Estimate(NamedTuple):
    """A value and the limits of its interval, which may be NaN. The year is 0 if none is stated."""

    value: float
    lo: float
    hi: float
    year: int = 0

    @property
    def has_interval(self) -> bool:
        return bool(self.lo < self.hi)


def estimates(rows: pd.DataFrame, name: str) -> list[Estimate]:
    """A column with its limits and year, for the rows that have a value."""
    columns = (name, f"{name}_lo", f"{name}_hi", "year")
    parts = [
        rows[one].to_numpy(float, na_value=np.nan) if one in rows else [np.nan] * len(rows) for one in columns
    ]
    found = [
        Estimate(value, lo, hi, int(np.nan_to_num(year))) for value, lo, hi, year in zip(*parts, strict=True)
    ]
    return sorted((one for one in found if np.isfinite(one.value)), key=lambda one: one.year)


def shortened(text: str, letters: int = _LONGEST_NAME) -> str:
    """On one line, and cut if it is very long."""
    text = " ".join(text.split())
    return text if len(text) <= letters else text[: letters - 1] + "…"


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


class Projection(NamedTuple):
    """One file's projection, in every year."""

    scenario: str | None
    rows: pd.DataFrame


@dataclass
class Results:
    """What is worked out once for all pages. The first of the ``files`` has the rates, if any has."""

    files: list[Contents]
    words: Words

    @property
    def main(self) -> Contents:
        return self.files[0]

    @cached_property
    def answers(self) -> Answers:
        """A scenario does not say how many births to expect, if a baseline can."""
        return Answers(sorted(self.files, key=lambda file: scenario_of(file) is not None), self.words)

    @cached_property
    def shapes(self) -> gpd.GeoDataFrame:
        return areas_of(self.main)

    @cached_property
    def names(self) -> pd.Series:
        return names_of(self.shapes, self.words.lang).map(shortened)

    @cached_property
    def latest(self) -> pd.DataFrame:
        """The table of answers in its last year."""
        table, year = self.answers.table, self.answers.year
        return table[table["year"] == year] if year else table

    @cached_property
    def theme(self) -> Theme | None:
        """The classes of the file's other maps."""
        headline = self.answers.headline
        return self.main.theme("fertility", headline, self.words) if headline else None

    @cached_property
    def land(self) -> Land:
        return land_of(self.main, self.shapes, self.words.lang)

    @cached_property
    def layers(self) -> dict[str, pd.DataFrame]:
        return {layer: self.answers.rows_of(layer) for layer in ("fertility", "decomposition", "forecast")}

    @cached_property
    def projections(self) -> list[Projection]:
        """The baseline first, and the scenarios in the order given."""
        files = [file for file in self.answers.files if "projection" in file.layers]
        return [
            Projection(scenario_of(file), pd.DataFrame(file.in_all_years("projection"))) for file in files
        ]


@dataclass
class Area:
    """The area with this ``code``."""

    code: str
    results: Results

    @property
    def words(self) -> Words:
        return self.results.words

    @property
    def answers(self) -> Answers:
        return self.results.answers

    @property
    def name(self) -> str:
        return self.results.names[self.code]

    @cached_property
    def region(self) -> str | None:
        regions = self.results.shapes.get("region")
        return None if regions is None or pd.isna(regions[self.code]) else regions[self.code]

    @property
    def region_name(self) -> str:
        return shortened(self.answers.region_name(self.region) or "")

    @property
    def row(self) -> Row:
        """Its answers in the last year; empty if there are none."""
        return self.answers.row(self.code) or {}

    @property
    def is_evacuated(self) -> bool:
        return self.answers.is_evacuated(self.code)

    def _own(self, rows: pd.DataFrame) -> pd.DataFrame:
        return rows.loc[[self.code]] if self.code in rows.index else rows[:0]

    def rows(self, layer: str) -> pd.DataFrame:
        return self._own(self.results.layers[layer])

    def series(self, name: str) -> list[Estimate]:
        """A column of the table of answers, by year."""
        return estimates(self._yearly, name)

    @cached_property
    def _yearly(self) -> pd.DataFrame:
        return self._own(self.answers.table)

    @cached_property
    def forecast(self) -> list[Estimate]:
        return estimates(self.rows("forecast"), "births")

    @cached_property
    def projections(self) -> list[Projection]:
        """Its own rows of each. Those of an evacuated town mean nothing, so they are withheld."""
        own = [one._replace(rows=self._own(one.rows)) for one in self.results.projections]
        return [one for one in own if len(one.rows) > 1 and not self.is_evacuated]

    def projected(self, name: str) -> dict[str | None, list[Estimate]]:
        """A column of each projection that has it, by scenario."""
        found = {one.scenario: estimates(one.rows, name) for one in self.projections}
        return {scenario: series for scenario, series in found.items() if len(series) > 1}

    @cached_property
    def projected_births(self) -> list[Estimate]:
        """Those of the five years up to each year of the first projection, without a shorter last period."""
        if not self.projections:
            return []
        rows = self.projections[0].rows
        base_year = floats_of(rows, "year").min()
        later = [one for one in estimates(rows, "births") if one.year != base_year]
        return [one for one in later if (one.year - base_year) % _STEP == 0]
