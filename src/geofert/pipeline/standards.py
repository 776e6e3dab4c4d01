"""From the user's word for a standard to its rates."""

from __future__ import annotations

from os import PathLike
from pathlib import Path
from typing import TypeAlias

import geopandas as gpd
import pandas as pd

from geofert import journal
from geofert.columns import AgeGroup, require_columns, years_of
from geofert.errors import InputError, listing
from geofert.estimators.indirect import Standard
from geofert.japan.boundaries import lies_in_japan
from geofert.japan.codes import look_japanese
from geofert.japan.regions import find_prefecture, prefecture_code
from geofert.japan.standards import national_rates, prefecture_rates
from geofert.readers.standards import read_standard

StandardChoice: TypeAlias = str | PathLike[str] | pd.Series | pd.DataFrame


def in_japan(frame: pd.DataFrame) -> bool:
    """Whether the areas are Japanese: by the reader's finding, by where they lie, or by their codes."""
    found = journal.current().japan
    if not found and isinstance(frame, gpd.GeoDataFrame) and frame.crs:
        return lies_in_japan(frame.geometry)
    return (
        found if found is not None else frame.index.inferred_type == "string" and look_japanese(frame.index)
    )


def describe(choice: StandardChoice) -> str:
    return "own rates" if isinstance(choice, pd.Series | pd.DataFrame) else Path(choice).name


def _own_prefectures(frame: pd.DataFrame, year: int | None) -> pd.DataFrame:
    require_columns(frame, ["region"])
    regions = {region: find_prefecture(region) for region in frame["region"].dropna().unique()}
    if unknown := [region for region, code in regions.items() if code is None]:
        raise InputError(
            f"The regions {listing(unknown)} are not prefectures. Give their names or codes in region."
        )
    return prefecture_rates(year).loc[list(regions.values())].set_axis(list(regions))


def _from_table(rates: pd.DataFrame, frame: pd.DataFrame, year: int | None, source: str) -> Standard:
    if rates.index.name == "year":
        if year not in rates.index and len(rates) > 1:
            raise InputError(
                f"{source} has no rates for {year or 'a table without a year'}. Add them, or give --year."
            )
        return rates.loc[year] if year in rates.index else rates.iloc[0]
    if len(rates) == 1:
        return rates.iloc[0]
    if in_japan(frame) and "region" in frame and not frame["region"].isin(rates.index).any():
        return rates.rename(index=lambda region: find_prefecture(region) or region)
    return rates


def _is_file(choice: str | PathLike[str]) -> bool:
    is_word = choice in ("national", "japan", "prefecture") or find_prefecture(choice)
    return not is_word and (bool(Path(choice).suffix) or Path(choice).exists())


def resolve(
    choice: StandardChoice, frame: pd.DataFrame, year: int | None, ages: list[str] | None = None
) -> Standard:
    """The rates for one year, cut to ``ages`` if given."""
    if isinstance(choice, pd.Series):
        rates = choice
    elif isinstance(choice, pd.DataFrame):
        rates = _from_table(choice, frame, year, "The standard")
    elif _is_file(choice):
        rates = _from_table(read_standard(Path(choice)), frame, year, Path(choice).name)
    else:
        rates = _built_in(str(choice), frame, year)
    rates = rates.rename(lambda age: AgeGroup.parse(age).label, axis=rates.ndim - 1)
    if lacking := [age for age in ages or () if age not in rates]:
        raise InputError(
            f"The standard has no rates for ages {listing(lacking)}. Give one that has, with --standard FILE."
        )
    return rates[ages] if ages else rates


def _built_in(name: str, frame: pd.DataFrame, year: int | None) -> Standard:
    if name in ("national", "prefecture") and not in_japan(frame):
        raise InputError(
            f"These areas are not in Japan, so geofert has no {name} fertility schedule for them. Give your "
            "country's rates with --standard FILE (standard= in Python), "
            "or borrow Japan's with --standard japan."
        )
    code = None if name in ("national", "japan", "prefecture") else prefecture_code(name)
    if year is None:
        journal.warn(
            "The table states no year, so the standard is the mean of 2018-22. Give --year or a year column."
        )
    if code:
        return prefecture_rates(year).loc[code]
    return _own_prefectures(frame, year) if name == "prefecture" else national_rates(year)


def national_schedules(choice: StandardChoice, frame: pd.DataFrame) -> pd.Series | pd.DataFrame | None:
    """One schedule, or one for every year of a run of censuses; None if there is none for this country."""
    if not isinstance(choice, pd.Series | pd.DataFrame):
        if choice == "national" and not in_japan(frame):
            return None
        if _is_file(choice):
            choice = read_standard(Path(choice))
    if isinstance(choice, pd.DataFrame) and choice.index.name == "year":
        return choice
    years = years_of(frame)
    rates = {year: resolve(choice, frame, year) for year in range(years[0], years[-1] + 1)} if years else {}
    if any(isinstance(one, pd.DataFrame) for one in rates.values()):
        raise InputError(
            "Projections need one national schedule, not one for each region. Change --standard."
        )
    return pd.DataFrame(rates).T
