"""From the user's word for a standard to its rates."""

from __future__ import annotations

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from geofert import journal
from geofert.columns import AgeGroup, age_labels, require_columns, years_of
from geofert.errors import InputError, listing
from geofert.estimators.indirect import Standard, as_standard
from geofert.japan.boundaries import lies_in_japan
from geofert.japan.codes import look_japanese
from geofert.japan.regions import find_prefecture, prefecture_code
from geofert.japan.standards import national_rates, prefecture_rates
from geofert.pipeline.fingerprints import has_shapes
from geofert.pipeline.provenance import entries
from geofert.readers.locations import readable_name
from geofert.readers.standards import read_standard
from geofert.rows import id_texts

StandardChoice: TypeAlias = str | PathLike[str] | pd.Series | pd.DataFrame | Mapping
AgeRange: TypeAlias = tuple[int, int]


def in_japan(frame: pd.DataFrame) -> bool:
    """Whether the areas are Japanese: by where they lie or, without a CRS, by their codes."""
    if has_shapes(frame) and frame.crs and frame.geometry.notna().any():
        return lies_in_japan(frame.geometry)
    codes = frame.index.unique()
    if codes.inferred_type != "string":
        return False
    if codes.str.len().max() > 2:
        return look_japanese(codes)
    # Any country may number its provinces from 1, so then the names decide.
    if "name" in frame and frame["name"].notna().any():
        return bool(frame["name"].map(find_prefecture).notna().mean() > 0.5)
    return look_japanese(codes)


def municipal_codes(frame: pd.DataFrame) -> pd.Index:
    """The codes of Japanese areas with five digits, even where they are stored as numbers."""
    return id_texts(frame.index).str.zfill(5)


def chosen_ages(frame: pd.DataFrame, ages: AgeRange | None) -> AgeRange:
    """The ages of childbearing: as given, else those of the frame's raw TFR, else 15-49."""
    raw = entries(frame).get("indirect_tfr")
    ages = ages or (raw.options.get("ages") if raw else None)
    return (ages[0], ages[1]) if ages else (15, 49)


def describe(choice: StandardChoice) -> str:
    return readable_name(Path(choice)) if isinstance(choice, str | PathLike) else "own rates"


def loaded(choice: StandardChoice) -> str | Standard:
    """The name of a built-in standard, or else the rates themselves, so that no result depends on a file."""
    if not isinstance(choice, str | PathLike):
        return as_standard(choice)
    return read_standard(Path(choice)) if _is_file(choice) else str(choice)


def _own_prefectures(frame: pd.DataFrame, year: int | None) -> pd.DataFrame:
    require_columns(frame, ["region"])
    named = pd.Index(frame["region"].dropna().unique())
    regions = dict(zip(named, map(find_prefecture, id_texts(named)), strict=True))
    unknown = [region for region, code in regions.items() if code is None]
    if unknown:
        raise InputError(
            f"The regions {listing(unknown)} are not prefectures. Give their names or codes in region."
        )
    return prefecture_rates(year).loc[list(regions.values())].set_axis(list(regions))


def _from_table(rates: pd.DataFrame, frame: pd.DataFrame, year: int | None) -> Standard:
    if rates.index.name == "year":
        if year not in rates.index and len(rates) > 1:
            raise InputError(
                f"The standard has no rates for {year or 'a table without a year'}. Add them, or give --year."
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
    standard: str | Standard, frame: pd.DataFrame, year: int | None, age_range: AgeRange | None = None
) -> Standard:
    """One year's rates of a :func:`loaded` standard, cut to a range of ages if one is given."""
    if isinstance(standard, str):
        rates = _built_in(standard, frame, year)
    elif isinstance(standard, pd.DataFrame):
        rates = _from_table(standard, frame, year)
    else:
        rates = standard
    ages = age_labels(*age_range) if age_range else []
    rates = rates.rename(lambda age: AgeGroup.parse(age).label, axis=rates.ndim - 1)
    lacking = [age for age in ages if age not in rates]
    if lacking:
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


def is_available(choice: StandardChoice, frame: pd.DataFrame) -> bool:
    """False for the default standard outside Japan, where there is none."""
    return not (isinstance(choice, str) and choice == "national") or in_japan(frame)


def national_schedules(choice: StandardChoice, frame: pd.DataFrame) -> pd.Series | pd.DataFrame | None:
    """One schedule, or one for every year of a run of censuses; None if there is none for this country."""
    standard = loaded(choice)
    if not is_available(standard, frame):
        return None
    if isinstance(standard, pd.DataFrame) and standard.index.name == "year":
        return standard
    years = years_of(frame)
    rates = {year: resolve(standard, frame, year) for year in range(years[0], years[-1] + 1)} if years else {}
    if any(isinstance(one, pd.DataFrame) for one in rates.values()):
        raise InputError(
            "Projections need one national schedule, not one for each region. Change --standard."
        )
    return pd.DataFrame(rates).T
