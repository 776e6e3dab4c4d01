"""The register's record as a forecaster had it in each past year, and the births that followed."""

import warnings
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

import geofert

_EARLY_EDITIONS = range(2005, 2016)
_LATE_EDITIONS = range(2019, 2023)
_FIRST_WITH_FOREIGNERS = 2013
_MIYAKE = "13381"
_FUKUSHIMA = "07"
# The last prefecture of Hokkaido and Tohoku, Kanto, Chubu, Kinki, Chugoku and Shikoku, and Kyushu.
_ENDS_OF_DISTRICTS = [7, 14, 23, 30, 39, 47]
_DRAWN = 200  # groups of each kind that is drawn at random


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

    @cached_property
    def groups(self) -> dict[str, dict[str, pd.Index]]:
        """Groups of the areas that have births, by kind. Those drawn at random are the same every time."""
        codes = self.births.dropna().index
        areas = self.smoothed(_LATE_EDITIONS[0], _LATE_EDITIONS[0]).loc[codes]
        touching = geofert.spatial.neighbours(areas, islands="drop").graph.neighbors
        random = np.random.default_rng(0)

        def by(labels: object) -> list[pd.Index]:
            return list(codes.groupby(labels).values())

        def around(code: str, count: int) -> pd.Index:
            return pd.Index([code, *random.permutation(touching[code])[:count]])

        inland = [code for code in codes if len(touching[code]) > 1]
        prefecture = codes.str[:2].astype(int)
        across = [(code, other) for code in codes for other in touching[code] if code[:2] < other[:2]]
        kinds = {
            "2 across a border": list(map(pd.Index, random.choice(across, _DRAWN, replace=False))),
            "2-4 neighbours": [around(code, random.integers(1, 4)) for code in random.choice(inland, _DRAWN)],
            "a town and all neighbours": [around(code, len(codes)) for code in random.choice(inland, _DRAWN)],
            "10 scattered towns": [pd.Index(random.choice(codes, 10, replace=False)) for _ in range(_DRAWN)],
            "prefectures": by(prefecture),
            "6 districts": by(np.searchsorted(_ENDS_OF_DISTRICTS, prefecture)),
            "fifths by size": by(pd.qcut(areas["population"], 5, labels=False).to_numpy()),
            "the nation": [codes],
        }
        return {kind: {f"{kind} {n}": one for n, one in enumerate(groups)} for kind, groups in kinds.items()}
