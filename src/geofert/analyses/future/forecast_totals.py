"""The births of all areas together in each year ahead: on geofert's path, or on the user's."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from geofert.analyses.future.forecast_base import Start
from geofert.analyses.inputs.censuses import YearlyPath, along_years
from geofert.analyses.inputs.standards import in_japan
from geofert.japan.standards import is_published, published_tfr
from geofert.messages import InputError, Message, journal, listing
from geofert.projection.yearly.births import Totals, tfr_path, women_path
from geofert.projection.yearly.constants import Constants
from geofert.table.columns import is_simulated
from geofert.table.values import as_series, on_year_index

_JAPANS_WOMEN = 18e6  # of childbearing age: fewer are only a part of the country
_OTHER_POPULATION = 1.5  # a path that starts this many times above or below the table is not about it
_NOTABLE_GAP = 0.01  # between a path's births of the base year and the table's


class BirthsOfSelection(NamedTuple):
    """A path of births that may be about these ``codes`` rather than about all areas."""

    path: YearlyPath
    codes: pd.Index


def _by_year(path: YearlyPath, column: str, start: Start, years: int) -> pd.Series:
    """A path's values by year. It must reach the last year."""
    name = Path(path).name if isinstance(path, str | PathLike) else f"national_{column}"
    given = along_years(path, column)
    if not isinstance(given, pd.Series | Mapping):
        raise InputError("{name} must be a file, or a Series or dict by year.", name=name)
    values = on_year_index(as_series(given, name), name).dropna()
    if not (np.isfinite(values) & (values > 0)).all():
        raise InputError("{name} must have one value above 0 for each of its years. Correct it.", name=name)
    last = start.year + years
    if values.empty or values.index[-1] < last:
        raise InputError(
            "{name} does not reach {last}. Add the later years, or lower --years.", name=name, last=last
        )
    if gaps := [year for year in range(start.year + 1, last + 1) if year not in values.index]:
        journal.note("{name} is interpolated for {years}.", name=name, years=listing(gaps, 10))
    return values


def _from_base_year(values: pd.Series, start: Start, years: int) -> np.ndarray:
    return np.interp(start.year + np.arange(years + 1), values.index, values)


def _national_tfr_of_base_year(start: Start) -> float:
    """What a path that starts later is measured against."""
    rows = start.rows
    if in_japan(rows) and not is_simulated(rows) and is_published(start.year):
        official = published_tfr(start.year)
        journal.note(
            "The path of the TFR starts after {year}, so it is taken to be Japan's official TFR, and "
            "followed in proportion to that year's {official:.2f}. For any other, add its value in {year}.",
            year=start.year,
            official=official,
        )
        return official
    own = float(rows["births"].sum() / rows["exposure"].div(rows.get("basis_factor", 1), fill_value=1).sum())
    tfr = Message("{tfr:.2f} on the official basis", tfr=own) if "basis_factor" in rows else f"{own:.2f}"
    journal.warn(
        "The path of the TFR starts after {year}, so it is taken to go on from these areas' {tfr}. "
        "If it is of other areas or on another basis, add its value in {year}.",
        year=start.year,
        tfr=tfr,
    )
    return own


def _given_tfr(path: YearlyPath, start: Start, years: int) -> np.ndarray:
    """The path over its value in the base year, since its level may be on another basis than the table's."""
    values = _by_year(path, "tfr", start, years)
    if values.index[0] > start.year:
        values = pd.concat([pd.Series({start.year: _national_tfr_of_base_year(start)}), values])
    tfr = _from_base_year(values, start, years)
    ratios = tfr[1:] / tfr[0]
    if not 1 / 3 < ratios.min() <= ratios.max() < 3:
        raise InputError(
            "The path takes the TFR from {tfr:.3g} in {year} to {low:.3g}-{high:.3g}. Give births per woman.",
            tfr=tfr[0],
            year=start.year,
            low=tfr[1:].min(),
            high=tfr[1:].max(),
        )
    return ratios


def given_births(given: YearlyPath | BirthsOfSelection, start: Start, shares: pd.DataFrame) -> Totals:
    """Totals at which all areas, or else the selected ones, add up to the user's births."""
    path, codes = given if isinstance(given, BirthsOfSelection) else (given, start.rows.index)
    years = len(shares.columns)
    values = _by_year(path, "births", start, years)
    first = np.interp(start.year, values.index, values)
    of_all = start.rows["births"].sum()
    is_selected = start.rows.index.isin(codes)
    of_selected = start.rows["births"][is_selected].sum()
    gap_to_all, gap_to_selected = np.abs(np.log(first / np.array([of_all, max(of_selected, 0.5)])))
    has_base_year = values.index[0] <= start.year
    figures = {"first": first, "year": start.year, "count": of_all}
    if min(gap_to_all, gap_to_selected) > np.log(_OTHER_POPULATION):
        if not has_base_year:
            raise InputError(
                "The path starts at {first:,.0f} births, but these areas had {count:,.0f} in {year}. "
                "Give their own total or, to follow the path in proportion, add its births of {year}.",
                **figures,
            )
        journal.warn(
            "The path has {first:,.0f} births in {year} and these areas {count:,.0f}, so they follow it "
            "in proportion, and do not add up to it.",
            **figures,
        )
        births = _from_base_year(values, start, years)[1:] * of_all / first
        basis = Message("in proportion to the births given")
        return Totals(births, np.zeros(years), basis, part=min(of_all / first, 1))

    counted = of_all
    if gap_to_selected < gap_to_all:
        journal.note("The births given are about as many as those of the areas kept, which add up to them.")
        counted, shares = of_selected, shares[is_selected]
    if not has_base_year:
        values = pd.concat([pd.Series({start.year: counted}), values])
    elif abs(first / counted - 1) > _NOTABLE_GAP:
        journal.warn(
            "The path has {first:,.0f} births in {year} and the areas {count:,.0f}. "
            "They add up to the path, so every change includes that gap of {gap:+.1%}.",
            **figures | {"count": counted, "gap": first / counted - 1},
        )
    births = _from_base_year(values, start, years)[1:] / shares.sum().to_numpy()
    return Totals(births, np.zeros(years), Message("adding up to the births given"), areas=shares.index)


def _is_all_of_japan(start: Start) -> bool:
    if not in_japan(start.rows):
        return False
    is_whole = start.base.women[start.base.pattern.columns].to_numpy().sum() > _JAPANS_WOMEN
    if not is_whole and start.base.earlier is None and not is_simulated(start.rows):
        journal.warn(
            "One count of a part of Japan cannot show how many women that part as a whole gains or loses, so "
            "none are assumed. Give the tables of all Japan and choose with --prefecture, "
            "or add earlier years."
        )
    return bool(is_whole)


def from_fertility(path: YearlyPath | None, start: Start, years: int, constants: Constants) -> Totals:
    """The base year's births, times the change in all areas' women and that in their TFR."""
    women = women_path(start.base, years, _is_all_of_japan(start), constants)
    steady = start.rows["births"].sum() * women.ratio
    chance = 1 / start.rows["births"].sum()
    if path is not None:
        births = steady * _given_tfr(path, start, years)
        return Totals(births, women.variance, Message("on the TFR given"), chance)
    tfr = tfr_path(start.tfr, years, constants)
    first, last = start.tfr.iloc[-1] * np.array([1, tfr.ratio[-1]])
    basis = Message("with the table's TFR staying at {first:.2f}", first=first)
    if (tfr.ratio != 1).any():
        basis = Message("with the table's TFR going from {first:.2f} to {last:.2f}", first=first, last=last)
    return Totals(steady * tfr.ratio, women.variance + tfr.variance, basis, chance)
