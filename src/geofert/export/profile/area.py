"""One area's figures, from one file or several."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from geofert.export.contents import Contents
from geofert.export.words import Words
from geofert.japan.codes import EVACUATED
from geofert.japan.regions import PREFECTURES, find_prefecture
from geofert.world.countries import country_name, find_country

_SMOOTHED = ("tfr_comparable", "tfr_smoothed")
# The first of these that a file has is its headline.
_HEADLINES = (*_SMOOTHED, "tfr_indirect", "tfr_direct", "tfr_age_bayes", "tfr", "xtfr", "itfr")
_LONGEST_NAME = 70
_EVACUATION = 2011


class Estimate(NamedTuple):
    """A value and the limits of its interval, any of which may be NaN."""

    value: float
    lo: float
    hi: float
    year: int | None = None

    @property
    def has_interval(self) -> bool:
        return bool(self.lo < self.hi)

    @property
    def with_limits(self) -> tuple[float, float, float]:
        return self.value, self.lo, self.hi


def floats_of(rows: pd.DataFrame, name: str) -> pd.Series:
    """A column as floats; NaN if it is not there."""
    if name not in rows:
        return pd.Series(np.nan, rows.index)
    values = pd.to_numeric(rows[name], errors="coerce").astype(float)
    return values.where(np.isfinite(values))


def estimates(rows: pd.DataFrame, name: str) -> list[Estimate]:
    """A column with its limits and year, for the rows that have a value."""
    parts = [floats_of(rows, column) for column in (name, f"{name}_lo", f"{name}_hi", "year")]
    return [
        Estimate(value, lo, hi, None if np.isnan(year) else int(year))
        for value, lo, hi, year in zip(*parts, strict=True)
        if not np.isnan(value)
    ]


def shortened(text: str, letters: int = _LONGEST_NAME) -> str:
    """On one line, and cut if it is very long."""
    text = " ".join(text.split())
    return text if len(text) <= letters else text[: letters - 1] + "…"


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def names_of(rows: pd.DataFrame, lang: str) -> pd.Series:
    """Each area's name in this language, or else as it was read, or else its code."""
    names = pd.Series(rows.index, rows.index, dtype=object)
    for column in ("name", "name_en") if lang == "en" else ("name",):
        if column in rows:
            is_given = rows[column].fillna("").astype(str).str.strip() != ""
            names = names.mask(is_given, rows[column].astype(object))
    return names.astype(str).map(shortened)


@dataclass
class Area:
    """The area with this ``code`` in ``files``. Each layer comes from the first file that has it."""

    code: str
    files: list[Contents]
    words: Words

    def file_with(self, layer: str) -> Contents | None:
        return next((file for file in self.files if layer in file.layers), None)

    def everyone(self, layer: str) -> pd.DataFrame:
        """A layer's rows in every year, without the user's columns that have the name of a result."""
        file = self.file_with(layer)
        if file is None:
            return pd.DataFrame()
        rows = pd.DataFrame(file.series.get(layer, file.layers[layer]))
        return rows.drop(columns=file.namesakes.get(layer, []), errors="ignore")

    def rows(self, layer: str) -> pd.DataFrame:
        """This area's rows of a layer, by year."""
        everyone = self.everyone(layer)
        own = everyone[everyone.index == self.code]
        return own.sort_values("year") if "year" in own else own

    @cached_property
    def main(self) -> Contents:
        """The file with the rates."""
        return self.file_with("fertility") or self.files[0]

    @cached_property
    def shapes(self) -> gpd.GeoDataFrame:
        return self.main.layers.get("fertility", next(iter(self.main.layers.values())))

    @cached_property
    def name(self) -> str:
        return names_of(self.shapes.loc[[self.code]], self.words.lang).iloc[0]

    @cached_property
    def region(self) -> str | None:
        region = self.shapes.loc[self.code].get("region")
        return None if pd.isna(region) else region

    @property
    def is_in_japan(self) -> bool:
        return self.main.japan

    @cached_property
    def region_name(self) -> str | None:
        if self.region is None:
            return None
        prefecture = find_prefecture(self.region) if self.is_in_japan else None
        is_of_eurostat = any("Eurostat" in text for text in self.main.journal.credits)
        country = find_country(self.region) if is_of_eurostat else None
        if country:
            return country_name(country)
        if prefecture is None:
            return shortened(str(self.region))
        names = PREFECTURES[prefecture]
        return names.japanese if self.words.lang == "ja" else f"{names.english} Prefecture"

    @cached_property
    def headline(self) -> str | None:
        """The column of the file's leading TFR."""
        rates = self.everyone("fertility")
        return next((name for name in _HEADLINES if floats_of(rates, name).notna().any()), None)

    @property
    def is_smoothed(self) -> bool:
        """Whether the headline is one of geofert's smoothed estimates."""
        return self.headline in _SMOOTHED

    @property
    def year(self) -> int | None:
        return self.main.year("fertility") if "fertility" in self.main.layers else None

    @cached_property
    def series(self) -> list[Estimate]:
        return estimates(self.rows("fertility"), self.headline) if self.headline else []

    @property
    def rate(self) -> Estimate | None:
        """The TFR of the file's last year; an earlier year's does not stand in for it."""
        return next((one for one in self.series if one.year == self.year), None)

    @cached_property
    def births(self) -> list[Estimate]:
        return estimates(self.rows("fertility"), "births")

    def latest(self, name: str) -> float:
        """A figure of the fertility layer, or NaN."""
        found = (one.value for one in estimates(self.rows("fertility"), name) if one.year == self.year)
        return next(found, np.nan)

    @property
    def is_evacuated(self) -> bool:
        is_since = (self.year or _EVACUATION) >= _EVACUATION
        return self.is_in_japan and self.code in EVACUATED and is_since and not self.words.simulated

    def projected(self, name: str) -> list[Estimate]:
        """A column of the projection. That of an evacuated town means nothing, so it is withheld."""
        return [] if self.is_evacuated else estimates(self.rows("projection"), name)

    def level(self, layer: str) -> int:
        """Of a forecast's or a projection's intervals, in per cent."""
        stated = floats_of(self.rows(layer), "interval_level").dropna()
        return int(stated.iloc[0]) if len(stated) else 95
