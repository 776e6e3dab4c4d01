"""What was read, as the one table or as panels of people and births."""

from dataclasses import dataclass, field

import geopandas as gpd
import numpy as np
import pandas as pd

from geofert.messages import InputError, Topic, journal, listing
from geofert.readers.sheets.extracts import Extract, women_columns
from geofert.readers.sheets.facts import JAPAN
from geofert.readers.years.alignment import align
from geofert.readers.years.covariates import Covariates
from geofert.readers.years.coverage import report_breaks
from geofert.readers.years.overlap import report_distant_births, report_unpaired
from geofert.readers.years.timeline import as_panel
from geofert.table.columns import area_names, split_age

_FEW_AREAS = 0.25  # of all; more, and the column is wrong
_LABELS = ("name", "name_en", "region", "prefecture")
_LEADING = (*_LABELS, "country", "year", "year_to", "population", "births", "children_0_4")


@dataclass(frozen=True)
class Reading:
    """What the files hold, by date. ``areas`` is None for another country's table without boundaries."""

    stocks: list[Extract]
    births: list[Extract]
    areas: gpd.GeoDataFrame | None
    japan: bool
    year: int | None
    covariates: Covariates = field(default_factory=Covariates)

    def table(self, *, on_map: bool = True) -> pd.DataFrame:
        """Births and women side by side. ``on_map`` adds the shapes, and the areas that have no data."""
        table = self._with_own_labels(align(self.stocks, self.births, self.year))
        report_unpaired(table, self.stocks)
        table = _without_motherless_births(self.covariates.beside(table))
        if self._is_tiered and self.stocks and self.births:
            table = _in_complete_regions(table)
        report_breaks(table)
        return self._labelled(table, on_map)

    def stock_panel(self, *, on_map: bool = True) -> pd.DataFrame:
        """The counts of people, at their own dates."""
        if not self.stocks:
            raise InputError(
                "{source} holds only births. Add a table of people by sex and age.",
                source=self.births[0].source,
            )
        report_distant_births(self.stocks, self.births)
        people = self.covariates.beside(as_panel(self.stocks))
        report_breaks(people, self.birth_panel())
        return self._labelled(people, on_map)

    def birth_panel(self) -> pd.DataFrame | None:
        """The births, over their own periods."""
        return as_panel(self.births) if self.births else None

    @property
    def _is_tiered(self) -> bool:
        """An agency's file covers its whole country, of which the user may want a part."""
        return any(one.tiers is not None for one in self.stocks + self.births) and not self.japan

    def _with_own_labels(self, table: pd.DataFrame) -> pd.DataFrame:
        """An area's name and region from whichever file has them."""
        for name in ("name", "region"):
            is_labelled = table[name].notna()
            labels = [one.frame[name] for one in [*self.covariates.extracts, *self.stocks, *self.births]]
            if not is_labelled.all() and any(column.count() for column in labels):
                known = pd.concat(labels).groupby(level=0).last().reindex(table.index)
                table[name] = table[name].where(is_labelled, known.to_numpy())
        return table

    def _labelled(self, table: pd.DataFrame, on_map: bool) -> pd.DataFrame:
        if self.areas is not None:
            if on_map:
                table = self._with_empty_areas(table, self.areas)
            labels = pd.DataFrame(self.areas).reindex(table.index)
            wanted = [name for name in labels if name in _LABELS] if on_map else ["name", "region"]
            for name in set(wanted) & set(labels):
                # Elsewhere the table's own region is the user's choice of grouping.
                prefers_table = name == "region" and not self.japan
                ours = table[name] if name in table else labels[name]
                first, second = (ours, labels[name]) if prefers_table else (labels[name], ours)
                table[name] = first.where(first.notna(), second.to_numpy()) if first.hasnans else first
        if self.japan:
            table["region"] = table.index.str[:2]
        elif table["region"].isna().all():
            table = table.drop(columns="region")
        countries = {one.facts.country for one in self.stocks + self.births} - {None, JAPAN}
        if len(countries) == 1 and "country" not in table:
            table["country"] = countries.pop()
        table = table[sorted(table.columns.tolist(), key=_column_order)].rename_axis("code")
        if not (table.index.is_monotonic_increasing and table.index.is_unique):
            table = table.sort_values(["code", "year"] if "year" in table else "code")
        if on_map and self.areas is not None:
            return gpd.GeoDataFrame(table, geometry=self.areas.geometry.reindex(table.index).array)
        return table

    def _with_empty_areas(self, table: pd.DataFrame, areas: gpd.GeoDataFrame) -> pd.DataFrame:
        codes = areas.index[areas["region"].isin(table.index.str[:2].unique())] if self.japan else areas.index
        if self._is_tiered:  # the start of a code is its country or state
            codes = codes[codes.str[:2].isin(set(table.index.str[:2]))]
        absent = codes.difference(table.index)
        if len(absent):
            journal.warn(
                "{count:,} areas of the map are in no table and show as No data: {areas}.",
                Topic.MAP,
                count=len(absent),
                areas=listing(absent),
            )
        if "year" not in table:
            return table.reindex(codes)
        periods = [name for name in ("year", "year_to") if name in table]
        return pd.concat(
            rows.reindex(codes).assign(**dict(zip(periods, period, strict=True)))
            for period, rows in table.groupby(periods)
        )


def _in_complete_regions(table: pd.DataFrame) -> pd.DataFrame:
    """Without the regions in which no area has both births and women, in any year."""
    women = women_columns(table)
    if not women or "births" not in table or table["region"].isna().any():
        return table
    is_complete = table["births"].notna() & table[women].notna().any(axis=1)
    is_kept = table["region"].isin(set(table.loc[is_complete.to_numpy(), "region"])).to_numpy()
    if is_kept.all() or not is_kept.any():
        return table
    journal.warn(
        "The files lack the births or the women of {regions}, whose {count:,} areas are left out.",
        Topic.MAP,
        regions=listing(sorted(set(table.loc[~is_kept, "region"]))),
        count=table.index[~is_kept].nunique(),
    )
    return table[is_kept]


def _without_motherless_births(table: pd.DataFrame) -> pd.DataFrame:
    """A row for births of unknown residence has no women, and must not stop the other areas."""
    women = women_columns(table)
    if not women or "births" not in table:
        return table
    is_motherless = (table["births"].to_numpy() > 0) & (table[women].to_numpy().sum(axis=1) == 0)
    if not is_motherless.any() or is_motherless.mean() > _FEW_AREAS:
        return table
    areas = area_names(table, is_motherless)
    journal.warn("{areas}: there are births but no women, so there are no rates.", areas=areas)
    table.loc[is_motherless, women] = np.nan
    return table


def _column_order(name: str) -> tuple[int, str, int]:
    if name in _LEADING:
        return _LEADING.index(name), "", 0
    parts = split_age(name)
    return (20 + (parts[0] != "women"), parts[0], parts[1].first) if parts else (30, name, 0)
