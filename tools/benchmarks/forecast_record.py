"""The register's record as a forecaster had it in each past year, and the births that followed."""

import warnings
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path

import pandas as pd

import geofert

_EARLY_EDITIONS = range(2005, 2016)
_LATE_EDITIONS = range(2019, 2023)
_FIRST_WITH_FOREIGNERS = 2013
_MIYAKE = "13381"
_FUKUSHIMA = "07"


class Record:
    """The workbooks under ``data``. What has been read and smoothed is kept in ``cache``.

    They are of Japanese residents, whom every edition counts, or else of all residents from 2018 on.
    """

    def __init__(self, data: Path, cache: Path, all_residents: bool = False) -> None:
        self.data = data
        self.cache = cache / "all_residents" if all_residents else cache
        self.all_residents = all_residents

    def _workbooks(self, edition: int) -> list[Path]:
        is_apart = edition >= _FIRST_WITH_FOREIGNERS and not self.all_residents
        tables = ("07", "08") if is_apart else ("03", "04")
        folder = self.data / "register"
        return [path for table in tables for path in folder.glob(f"{edition % 100:02d}{table}*")]

    def smoothed(self, first: int, last: int) -> pd.DataFrame:
        """The editions from ``first`` to ``last``, with the default smoothed TFR."""
        kept = self.cache / f"editions_{first}_{last}.pkl"
        if not kept.exists():
            files = [path for edition in range(first, last + 1) for path in self._workbooks(edition)]
            crosswalk = self.data / "other" / "municipality_converter_jp.csv"
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", geofert.GeofertWarning)
                frame = geofert.read(*files, crosswalk=crosswalk).fertility.smooth()
            self.cache.mkdir(parents=True, exist_ok=True)
            frame.to_pickle(kept)
        return pd.read_pickle(kept)

    def censuses(self, editions: Iterable[int]) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The people and births of these editions, each at their own dates."""
        files = [path for edition in editions for path in self._workbooks(edition)]
        return geofert.read_censuses(*files, crosswalk=self.data / "other" / "municipality_converter_jp.csv")

    @cached_property
    def births(self) -> pd.DataFrame:
        """Births by area and year, without Fukushima and Miyake, which were evacuated."""
        editions = _LATE_EDITIONS if self.all_residents else [*_EARLY_EDITIONS, *_LATE_EDITIONS]
        births = pd.concat(self.smoothed(one, one) for one in editions).pivot(columns="year", values="births")
        if self.all_residents:
            table = pd.read_csv(self.data / "tables" / "births_2022.csv", dtype={"code": str})
            births[2022] = table.set_index("code")["births"]
        return births[~births.index.str.startswith(_FUKUSHIMA) & (births.index != _MIYAKE)]
