"""What a GeoPackage holds, and its ``run_info`` table."""

from __future__ import annotations

import json
from dataclasses import dataclass, field
from typing import Any

import geopandas as gpd
import pandas as pd

from geofert._version import __version__
from geofert.columns import years_of
from geofert.errors import InputError
from geofert.export.themes import Theme, indicators, theme
from geofert.export.words import Words
from geofert.journal import Journal
from geofert.results import statistics_table

FORMAT_VERSION = 1
OUTLINES = "regions"
_LISTS = {"warning": "warnings", "note": "notes", "credit": "credits"}


@dataclass
class Contents:
    """``layers`` and ``series`` (a layer's values in every year) are indexed by code."""

    layers: dict[str, gpd.GeoDataFrame]
    journal: Journal
    series: dict[str, pd.DataFrame] = field(default_factory=dict)

    def words(self, lang: str) -> Words:
        return Words(lang, self.journal.simulated)

    def credits(self, words: Words) -> list[str]:
        return [words.credit(text) for text in self.journal.credits]

    def year(self, layer: str) -> int | None:
        return max(years_of(self.layers[layer]), default=None)

    def period(self, layer: str, column: str) -> str | None:
        """The year that a column is for, or the years that it spans."""
        first, last = self.journal.options.get(f"{column}_since"), self.year(layer)
        return f"{first}–{last}" if first else str(last) if last else None

    def mapped(self, layer: str) -> list[str]:
        """The layer's columns that get a map, the default one first."""
        return indicators(self.layers[layer], self.journal.options.get("estimate"))

    def themes(self, layer: str, words: Words) -> list[Theme]:
        frame, japan = self.layers[layer], bool(self.journal.japan)
        return [theme(frame, column, words, japan) for column in self.mapped(layer)]

    def statistics(self) -> pd.DataFrame:
        return statistics_table(self.journal.statistics)

    def statistic(self, model: str, term: str) -> Any:
        """A figure of the ``statistics`` table, or None."""
        rows = self.statistics().set_index(["model", "term"])["estimate"].dropna()
        return rows.get((model, term))

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table but ``run_info``."""
        series = {f"{layer}_by_year": rows.reset_index() for layer, rows in self.series.items()}
        return {
            "statistics": self.statistics(),
            **series,
            **{name: pd.DataFrame(data) for name, data in self.journal.tables.items()},
        }

    def run_info(self, lang: str) -> pd.DataFrame:
        record = self.journal
        rows = [
            ("format_version", str(FORMAT_VERSION)),
            ("program_version", __version__),
            ("seed", str(record.options.get("seed", 0))),
            ("options", json.dumps(record.options, ensure_ascii=False, sort_keys=True, default=str)),
            ("language", lang),
            ("simulated", json.dumps(record.simulated)),
            ("japan", json.dumps(bool(record.japan))),
            ("tables", json.dumps([*self.layers, *self.tables()])),
            *(("input_checksum", f"{digest}  {name}") for name, digest in sorted(record.checksums.items())),
            *((key, text) for key, attribute in _LISTS.items() for text in getattr(record, attribute)),
        ]
        return pd.DataFrame(rows, columns=["key", "value"])


def journal_from(run_info: pd.DataFrame, statistics: pd.DataFrame, source: str) -> Journal:
    """The journal that :meth:`Contents.run_info` was made from."""
    values = run_info.groupby("key")["value"].agg(list)
    if int(values["format_version"][0]) > FORMAT_VERSION:
        raise InputError(
            f"{source} was written by a later geofert ({values['program_version'][0]}). Upgrade geofert."
        )
    checksums = (text.split("  ", 1) for text in values.get("input_checksum", []))
    return Journal(
        **{attribute: values.get(key, []) for key, attribute in _LISTS.items()},
        checksums={name: digest for digest, name in checksums},
        options=json.loads(values["options"][0]) | {"lang": values["language"][0]},
        statistics=statistics.to_dict("records"),
        japan=json.loads(values["japan"][0]),
        simulated=json.loads(values["simulated"][0]),
    )
