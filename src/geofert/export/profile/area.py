"""One area's figures, from one file or several, and its benchmarks: its region and the whole.

A benchmark is on the same basis as the area's own TFR. With B births and exposure E summed over its areas,
and e their ``basis_error`` averaged by exposure, its rate is B / E, with the 95% limits
(B ± 1.96 √(B + (e B)²)) / E: the Poisson error of the births, and the relative error of the basis.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from geofert.export.cartography.naming import name_columns
from geofert.export.contents import Contents
from geofert.export.words import Words
from geofert.japan.boundaries import municipality_codes
from geofert.japan.codes import EVACUATED
from geofert.japan.regions import PREFECTURES, find_prefecture
from geofert.japan.standards import is_published, published_tfr
from geofert.messages import Topic, as_message, journal
from geofert.table.results import NORMAL_QUANTILE
from geofert.world.countries import country_name, find_country

_SMOOTHED = ("tfr_comparable", "tfr_smoothed")
# The first of these that a file has is its headline.
_HEADLINES = (*_SMOOTHED, "tfr_indirect", "tfr_direct", "tfr_age_bayes", "tfr", "xtfr", "itfr")
_LONGEST_NAME = 70
_EVACUATION = 2011  # of the towns around the Fukushima Daiichi plant
_OF_BIRTHS_OVER_EXPOSURE = ("tfr_comparable", "tfr_smoothed", "tfr_indirect")
_POOLED = ("year", "births", "exposure", "basis_error")
_LEAST_COVERED = 0.99  # a year without more of the women would be of another place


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
    for column in reversed(name_columns(rows, lang)):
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
        return pd.DataFrame(file.in_all_years(layer)) if file else pd.DataFrame()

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

    @cached_property
    def region_name(self) -> str | None:
        if self.region is None:
            return None
        prefecture = find_prefecture(self.region) if self.main.japan else None
        topics = {topic for text in self.main.journal.credits for topic in as_message(text).topics()}
        country = find_country(self.region) if Topic.EUROSTAT in topics else None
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
        return self.main.japan and self.code in EVACUATED and is_since and not self.words.simulated

    def projected(self, name: str) -> list[Estimate]:
        """A column of the projection. That of an evacuated town means nothing, so it is withheld."""
        return [] if self.is_evacuated else estimates(self.rows("projection"), name)

    def level(self, layer: str) -> int:
        """Of a forecast's or a projection's intervals, in per cent."""
        stated = floats_of(self.rows(layer), "interval_level").dropna()
        return int(stated.iloc[0]) if len(stated) else 95


class Benchmark(NamedTuple):
    """``kind`` is region, whole or published. The limits in ``series`` serve only to judge a difference."""

    kind: str
    name: str
    series: list[Estimate]
    credits: tuple[str, ...] = ()

    @property
    def rate(self) -> Estimate:
        return self.series[-1]


def benchmarks(area: Area) -> list[Benchmark]:
    """Those that have a rate in the file's last year, the region first."""
    if area.headline not in _OF_BIRTHS_OVER_EXPOSURE:
        return []
    counts = _counts(area)
    members = counts.index[counts["year"] == (area.year or 0)]
    of_region = members[:0]
    if area.region is not None:
        of_region = members.intersection(area.shapes.index[area.shapes["region"] == area.region])
    found = []
    if len(of_region) > 1:
        name = _region_name(area, of_region)
        found.append(Benchmark("region", name, _pooled(counts, of_region, area.year)))
    if area.main.japan and _is_all_of_japan(members):
        # The correction is set to be right for Japan as a whole.
        national = _pooled(counts.assign(basis_error=0), members, area.year)
        return [*found, Benchmark("whole", area.words("profile_japan"), national)]
    wider = _published(area) or _all_fitted(area)
    if wider is None and len(members) > max(len(of_region), 1):
        name = area.words("profile_all_in_file", len(members))
        wider = Benchmark("whole", name, _pooled(counts, members, area.year))
    return [*found, wider] if wider else found


def _counts(area: Area) -> pd.DataFrame:
    """Births and exposure on the headline's basis, for the rows that have both."""
    rows = area.everyone("fertility")
    counts = pd.DataFrame({name: floats_of(rows, name) for name in _POOLED})
    counts["year"] = counts["year"].fillna(0)
    if area.headline != "tfr_comparable":
        counts["basis_error"] = 0.0
    elif area.main.has_two_bases:
        counts["exposure"] /= floats_of(rows, "basis_factor").to_numpy()
    is_aside = (floats_of(rows, "set_aside") > 0).to_numpy()
    return counts[counts["births"].notna() & (counts["exposure"] > 0) & ~is_aside]


def _pooled(counts: pd.DataFrame, members: pd.Index, last_year: int | None) -> list[Estimate]:
    counts = counts[counts.index.isin(members)]
    sizes = counts.loc[counts["year"] == (last_year or 0), "exposure"]
    series = []
    for year, rows in counts.groupby("year"):
        if sizes[rows.index].sum() >= _LEAST_COVERED * sizes.sum():
            births, exposure = rows["births"].sum(), rows["exposure"].sum()
            # As in a zone, neighbours' errors of basis are alike, so they are not taken to cancel.
            basis_error = (rows["exposure"] * rows["basis_error"]).sum() / exposure
            margin = NORMAL_QUANTILE * np.hypot(np.sqrt(births), births * basis_error)
            limits = (births - margin) / exposure, (births + margin) / exposure
            series.append(Estimate(births / exposure, *limits, int(year) or None))
    return series


def _covers(codes: Iterable[str], prefectures: Iterable[str]) -> bool:
    """Whether these are all the prefectures' municipalities. The evacuated towns often have no count."""
    prefixes = tuple(prefectures)
    needed = {code for code in municipality_codes() if code.startswith(prefixes)} - EVACUATED
    return needed <= set(codes)


def _is_all_of_japan(codes: pd.Index) -> bool:
    as_prefectures = {code.removesuffix("000") for code in codes}
    return _covers(codes, PREFECTURES) or as_prefectures == set(PREFECTURES)


def _region_name(area: Area, codes: pd.Index) -> str:
    """Only in Japan is it known whether a file has the whole of a region."""
    prefecture = find_prefecture(area.region) if area.main.japan else None
    if prefecture and _covers(codes, [prefecture]):
        return str(area.region_name)
    return area.words("profile_part_in_file", area.region_name, len(codes))


def _published(area: Area) -> Benchmark | None:
    """Japan's own TFR, which is on the basis of ``tfr_comparable`` and of no other column."""
    if area.headline != "tfr_comparable" or area.words.simulated:
        return None
    years = sorted(map(int, floats_of(area.everyone("fertility"), "year").dropna().unique()))
    with journal.recording(journal.Journal()) as record:
        tfrs = {year: published_tfr(year) for year in years if is_published(year)}
    series = [Estimate(tfr, tfr, tfr, year) for year, tfr in tfrs.items()]
    if not series or series[-1].year != area.year:
        return None
    return Benchmark("published", area.words("profile_japan_published"), series, tuple(record.credits))


def _all_fitted(area: Area) -> Benchmark | None:
    """A selection keeps the pooled rate of the areas that it was chosen from."""
    record = area.main.journal
    is_selection = "fit_statistics" in record.tables
    if area.headline != "tfr_smoothed" or not is_selection or record.options.get("reference") != "pooled":
        return None
    series = estimates(area.rows("fertility"), "reference_tfr")
    if not series or series[-1].year != area.year:
        return None
    exact = [one._replace(lo=one.value, hi=one.value) for one in series]
    return Benchmark("whole", area.words("profile_all_fitted"), exact)
