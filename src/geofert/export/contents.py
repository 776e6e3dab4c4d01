"""What a GeoPackage holds, and which of it gets a map."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import geopandas as gpd
import pandas as pd

from geofert.export.cartography.scenery import islands_beside
from geofert.export.cartography.themes import Theme, indicators, plain_theme, theme
from geofert.export.words import Words
from geofert.japan.boundaries import CREDIT
from geofert.messages import InputError, Journal, Message, listing, require_choice
from geofert.table.catalogue import step_of
from geofert.table.columns import numbers, years_of
from geofert.table.results import statistics_table

GROUPS, OUTLINES, PROVENANCE, ZONES = "groups", "regions", "provenance", "zones"
NORTHERN = "northern_territories"
SCENERY = (OUTLINES, NORTHERN)  # layers that are only drawn, and hold no results
CLASSES = ("data", "paper")
SMOOTHED_HEADLINES = ("tfr_comparable", "tfr_smoothed")
_YEARS_LISTED = 30
_FOLLOW_THE_BASIS = ("tfr_smoothed", "tfr_indirect", "tfr_clipped", "tfr_change", "fertility_index", "gfr")
_REFERENCE_OF = {"prob_above": "reference_tfr", "level": "level_reference"}


@dataclass
class Contents:
    """``layers`` and ``series`` (a layer's rows in every year) are indexed by code.

    ``namesakes`` are each layer's columns that are the user's, though they have the name of a result.
    ``provenance`` has a row for each frame that the layers came from.
    """

    layers: dict[str, gpd.GeoDataFrame]
    journal: Journal
    series: dict[str, gpd.GeoDataFrame] = field(default_factory=dict)
    japan: bool = False
    namesakes: dict[str, list[str]] = field(default_factory=dict)
    provenance: list[dict[str, str]] = field(default_factory=list)

    def words(self, lang: str) -> Words:
        stated = [rows["interval_level"] for rows in map(self.known, self.layers) if "interval_level" in rows]
        levels = [int(level) for column in stated for level in column.dropna().unique()]
        return Words(lang, self.journal.simulated, *levels[:1])

    def credits(self, words: Words) -> list[str]:
        credits = list(self.journal.credits)
        if CREDIT not in credits and self.northern_territories() is not None:
            credits.append(f"{words.find('layers', NORTHERN)} – {CREDIT}")
        own = self.map_choices["credit"]
        return [*([own] if own else []), *(words.translated(text) for text in credits)]

    def drawn_with(
        self, classes: str | None = None, northern_territories: bool | None = None, credit: str | None = None
    ) -> Self:
        """The same results with other choices for maps, which a GeoPackage keeps. None changes nothing."""
        options = dict(self.journal.options)
        if classes is not None:
            require_choice("kind of classes", classes, CLASSES)
            options["map_classes"] = classes
        if northern_territories is not None:
            options["map_northern_territories"] = bool(northern_territories)
        if credit is not None:
            options["map_credit"] = " ".join(str(credit).split())
        return replace(self, journal=replace(self.journal, options=options))

    @property
    def map_choices(self) -> dict[str, Any]:
        """The arguments of :meth:`drawn_with` that have been given."""
        return {name: self.journal.options.get(f"map_{name}") for name in ("classes", NORTHERN, "credit")}

    @property
    def allows_northern_territories(self) -> bool:
        return self.japan and self.map_choices[NORTHERN] is not False

    def northern_territories(self) -> gpd.GeoDataFrame | None:
        """The islands to draw as no data, if these are maps of Japan or Hokkaido that should have them."""
        return islands_beside(next(iter(self.layers.values()))) if self.allows_northern_territories else None

    def known(self, layer: str) -> pd.DataFrame:
        """A layer without the namesakes, so that every column means what its name says."""
        rows = self.layers[layer] if layer in self.layers else pd.DataFrame()
        return rows.drop(columns=self.namesakes[layer]) if self.namesakes.get(layer) else rows

    def year(self, layer: str) -> int | None:
        return max(years_of(self.layers[layer]), default=None)

    def in_year(self, year: int) -> Self:
        """The layers that can show this year, as they are in it."""
        panels = self.layers | self.series
        with_year = {name: rows for name, rows in panels.items() if year in years_of(rows)}
        layers = {name: rows[numbers(rows, "year") == year] for name, rows in with_year.items()}
        if not layers:
            years = sorted({one for rows in panels.values() for one in years_of(rows)})
            raise InputError(
                "The results are for {years}, not for {year}. Change the year, or leave it out.",
                years=listing(years, _YEARS_LISTED) or Message("no stated year"),
                year=year,
            )
        return replace(self, layers=layers)

    def without_groups(self) -> Self:
        """For what is shown area by area. If there are only groups, they are the areas."""
        if GROUPS not in self.layers or len(self.layers) == 1:
            return self
        layers, series = (
            {name: rows for name, rows in part.items() if name != GROUPS}
            for part in (self.layers, self.series)
        )
        return replace(self, layers=layers, series=series)

    @property
    def leading_layer(self) -> str:
        """The layer that the command was about, and else the first."""
        shown = self.journal.options.get("shown")
        return shown if shown in self.layers else next(iter(self.layers))

    @property
    def ends_between_steps(self) -> bool:
        """Whether a projection's last births are of fewer than five years."""
        rows = self.known("projection")
        return "births_since" in rows and bool((rows["year"] - rows["births_since"] < 5).any())

    def period(self, layer: str, column: str) -> str | None:
        """The year that a column is for, or the years that it spans."""
        if step_of(column) == "decompose_change" and "ratio_years" in self.known(layer):
            return next(iter(self.known(layer)["ratio_years"].dropna()), None)
        rows = self.known(layer).filter(["period_before", "period_after"]).dropna()
        if step_of(column) == "change" and rows.shape[1] == 2 and len(rows):
            return " → ".join(map(str, rows.iloc[0]))
        last = self.year(layer)
        since = "cluster_since" if step_of(column) == "clusters" else f"{column}_since"
        first = self.journal.options.get(since)
        if (layer, column) == ("projection", "births") and "births_since" in self.known(layer):
            first = max(map(int, self.known(layer)["births_since"].dropna()), default=None)
        if first and column in self.known(layer):
            return f"{first}–{last}"
        return str(last) if last else None

    def label(self, layer: str, column: str, words: Words) -> str:
        """A column's readable name."""
        if column in self.namesakes.get(layer, []):
            return column
        if column in ("level", "tfr_pooled"):
            return self._of_level(layer, column, words)
        if column == "prob_above":
            return self._with_reference(layer, column, words)
        if layer == GROUPS and column.startswith("tfr") and "groups_of" in self.journal.options:
            return words.column(column.replace("tfr", self.journal.options["groups_of"]))
        references = self.known(layer).get("relative_to_en" if words.lang == "en" else "relative_to")
        if column.endswith("relative_change") and references is not None and references.notna().any():
            return words("change_against", words.column(column), references.dropna().iloc[0])
        is_official = "basis" in self.known("fertility") or (
            column == "tfr_change" and self.judges_officially
        )
        if column in _FOLLOW_THE_BASIS and is_official:
            return words("on_official_basis", words.column(column))
        return words.column(column)

    def _with_reference(self, layer: str, column: str, words: Words) -> str:
        levels = self.known(layer).get(_REFERENCE_OF[column], pd.Series(dtype=float)).dropna()
        kind = self.journal.options.get("reference", "pooled" if column == "level" else None)
        return words.with_reference(column, levels.round(2).unique(), kind)

    def _of_level(self, layer: str, column: str, words: Words) -> str:
        """Beside a headline on the official basis, these must say which basis they are on."""
        name = self._with_reference(layer, column, words) if column == "level" else words.column(column)
        if "basis_factor" in self.known("fertility"):
            name = words("on_official_basis" if self.judges_officially else "as_counted", name)
        return words("zones_of", name) if (layer, column) == (ZONES, "level") else name

    @property
    def has_two_bases(self) -> bool:
        """Whether the rates are the register's as counted, beside estimates on the official basis."""
        columns = self.known("fertility")
        return "basis_factor" in columns and "basis" not in columns

    @property
    def judges_officially(self) -> bool:
        """Whether levels, probabilities, changes and the decomposition are on the official basis."""
        return "basis" in self.known("fertility") or self.journal.options.get("basis") == "comparable"

    @property
    def judges_as_counted(self) -> bool:
        """Whether those are of the register as counted, although the headline is not."""
        return self.has_two_bases and not self.judges_officially

    @property
    def headline(self) -> str | None:
        """The TFR that is shown first, and that verdicts follow."""
        rows = self.known("fertility")
        return next((name for name in SMOOTHED_HEADLINES if name in rows and rows[name].notna().any()), None)

    def zone_names(self, words: Words) -> pd.Series:
        """The zones' names in this language, where it is known."""
        zones = self.layers[ZONES]
        return zones["name_en" if words.lang == "en" and "name_en" in zones else "name"]

    def _leading(self, layer: str) -> str | None:
        """Levels are of fertility, so they give way to the clusters of any other column that was tested."""
        if layer != "clusters":
            return self.journal.options.get("estimate") if layer != ZONES else None
        rows = self.known(layer)
        if "hot_spot" in rows:
            return "hot_spot"
        is_other = "tested" in rows and not rows["tested"].astype(str).str.match("rate_score|tfr").any()
        return "cluster" if is_other else None

    def mapped(self, layer: str) -> list[str]:
        """The layer's columns that get a map, the default one first."""
        known = indicators(self.known(layer), self._leading(layer))
        namesakes = self.layers[layer][self.namesakes.get(layer, [])]
        return known or indicators(namesakes.select_dtypes("number"))

    def theme(self, layer: str, column: str, words: Words, breaks: Sequence[float] = ()) -> Theme:
        if column in self.namesakes.get(layer, []):
            return plain_theme(self.layers[layer], column, words, breaks)
        classes = self.map_choices["classes"] or "data"
        tfrs = self.in_all_years(
            "fertility" if layer in (GROUPS, ZONES) and "fertility" in self.layers else layer
        )
        look = theme(self.known(layer), column, words, self.japan, breaks, classes=classes, tfrs=tfrs)
        title = self.label(layer, column, words)
        caption = title if column == "prob_above" else ""
        if column in ("level", "cluster_tier", "cluster", "hot_spot"):
            period = self.period(layer, column)
            caption = words("in_year", title, period) if period else title
        shades = [shade for shade in look.shades if (layer, shade.value) != (ZONES, "Unclear")]
        return replace(look, title=title, caption=caption, shades=shades)

    def in_all_years(self, layer: str) -> pd.DataFrame:
        """A layer's rows in every year, without the namesakes."""
        rows = self.series.get(layer, self.layers[layer])
        namesakes = self.namesakes.get(layer)
        return rows.drop(columns=namesakes, errors="ignore") if namesakes else rows

    def themes(self, layer: str, words: Words) -> list[Theme]:
        return [self.theme(layer, column, words) for column in self.mapped(layer)]

    def statistics(self) -> pd.DataFrame:
        return statistics_table(self.journal.statistics)

    def statistic(self, model: str, term: str) -> Any:
        """A figure of the ``statistics`` table, or None."""
        rows = self.statistics().set_index(["model", "term"])["estimate"].dropna()
        return rows.get((model, term))

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table but ``run_info``."""
        tables = {"statistics": self.statistics()}
        for layer, rows in self.series.items():
            tables[f"{layer}_by_year"] = pd.DataFrame(rows.drop(columns=rows.geometry.name)).reset_index()
        tables |= {name: pd.DataFrame(data) for name, data in self.journal.tables.items()}
        if self.provenance:
            tables[PROVENANCE] = pd.DataFrame(self.provenance)
        return tables


def areas_of(file: Contents) -> gpd.GeoDataFrame:
    first = next(rows for layer, rows in file.layers.items() if layer != ZONES)
    return file.layers.get("fertility", first)


def scenario_of(file: Contents) -> str | None:
    """What a projection supposes; None for a baseline."""
    return file.journal.options.get("scenario")
