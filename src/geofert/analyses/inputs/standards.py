"""From the user's word for a standard to its rates."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from geofert.analyses.inputs import abroad
from geofert.estimators.ages import within
from geofert.estimators.indirect import Standard, as_standard
from geofert.estimators.schedules import on_table_ages
from geofert.japan import districts
from geofert.japan.boundaries import lies_in_japan
from geofert.japan.evidence import Evidence, weigh
from geofert.japan.regions import find_prefecture
from geofert.japan.standards import national_rates, prefecture_rates
from geofert.messages import InputError, Message, journal, listing
from geofert.readers.files.locations import readable_name
from geofert.readers.sheets.facts import JAPAN, country_code
from geofert.readers.standards import read_standard
from geofert.table.alignment import has_shapes, id_texts
from geofert.table.columns import ages_of, names_by_age, require_columns, years_of
from geofert.tracking import entries
from geofert.world.countries import country_name, find_country

StandardChoice: TypeAlias = str | PathLike[str] | pd.Series | pd.DataFrame | Mapping
AgeRange: TypeAlias = tuple[int, int]

_JAPANESE = ("national", "japan", "prefecture")
_FROM_TABLE = (abroad.OWN, abroad.COUNTRIES)


def in_japan(frame: pd.DataFrame) -> bool:
    """Whether the areas are Japanese: by where they lie or, without a CRS, by their codes and names."""
    if has_shapes(frame) and frame.crs and not frame.geometry.isna().all():
        return lies_in_japan(frame.geometry)
    rows = frame[~frame.index.duplicated()]
    if rows.index.inferred_type != "string":
        return False
    if "country" in rows and rows["country"].notna().any():
        return all(country_code(name) == JAPAN for name in rows["country"].dropna().unique())
    names = rows["name"].fillna("").astype(str) if "name" in rows else [""] * len(rows)
    return weigh(rows.index, names) is not Evidence.NONE


def municipal_codes(frame: pd.DataFrame) -> pd.Index:
    """The codes of Japanese areas with five digits, even where they are stored as numbers."""
    return id_texts(frame.index).str.zfill(5)


def towns_held(frame: pd.DataFrame) -> pd.Series:
    """By the code of each of Japan's municipalities, the area that holds it, if the areas are districts."""
    if not has_shapes(frame):
        return pd.Series(dtype=object)
    return districts.holders(frame.geometry[~frame.index.duplicated()])


def prefectures_of(frame: pd.DataFrame) -> pd.Index:
    """Each row's prefecture: for a district by its shape, and otherwise by the start of its code."""
    codes = id_texts(frame.index)
    by_code = codes.where(codes.str.len() > 2, codes.str.zfill(2) + "000").str.zfill(5).str[:2]
    held = towns_held(frame)
    if held.empty:
        return by_code
    by_shape = districts.prefectures_of(held).reindex(frame.index)
    # A district of wards may hold no town's middle.
    stated = frame["region"].map(find_prefecture) if "region" in frame else by_code
    return pd.Index(by_shape.where(by_shape.notna(), stated.to_numpy()))


def chosen_ages(frame: pd.DataFrame, ages: AgeRange | None) -> AgeRange:
    """The ages of childbearing: as given, else those of the frame's raw TFR, else 15-49."""
    raw = entries(frame).get("indirect_tfr")
    ages = ages or (raw.options.get("ages") if raw else None)
    return (ages[0], ages[1]) if ages else (15, 49)


def names_at_ages(frame: pd.DataFrame, options: Mapping[str, Any], *measures: str) -> list[str]:
    """The columns of these measures within the ages that an analysis was given."""
    first, last = options.get("ages") or (15, 49)
    return [
        f"{measure}_{age}" for measure in measures for age in within(ages_of(frame, measure), first, last)
    ]


def describe(choice: StandardChoice) -> str:
    return readable_name(Path(choice)) if isinstance(choice, str | PathLike) else Message("own rates")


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
            "The regions {unknown} are not prefectures. Give their names or codes in region.",
            unknown=listing(unknown),
        )
    return prefecture_rates(year).loc[list(regions.values())].set_axis(list(regions))


def _from_table(rates: pd.DataFrame, frame: pd.DataFrame, year: int | None) -> Standard:
    if rates.index.name == "year":
        if year not in rates.index and len(rates) > 1:
            raise InputError(
                "The standard has no rates for {year}. Add them, or give --year.",
                year=year or Message("a table without a year"),
            )
        return rates.loc[year] if year in rates.index else rates.iloc[0]
    if len(rates) == 1:
        return rates.iloc[0]
    if in_japan(frame) and "region" in frame and not frame["region"].isin(rates.index).any():
        return rates.rename(index=lambda region: find_prefecture(region) or region)
    return rates


def _is_file(choice: str | PathLike[str]) -> bool:
    if choice in _JAPANESE or find_prefecture(choice):
        return False
    if choice in _FROM_TABLE or find_country(choice):
        return Path(choice).is_file()  # a folder may well be named after its country
    return bool(Path(choice).suffix) or Path(choice).exists()


def reads(frame: pd.DataFrame, options: Mapping[str, Any]) -> list[str]:
    """The columns that a step's standard is chosen by and made from."""
    names = ["year", "region", *names_by_age(frame, "women")]
    if options.get("standard", "national") in ("national", *_FROM_TABLE):
        names += ["country", *names_by_age(frame, "births")]
    return names


def name_in_use(choice: StandardChoice, frame: pd.DataFrame) -> str:
    """What to call the standard that this choice comes to for this table."""
    if not isinstance(choice, str) or _is_file(choice):
        return describe(choice)
    word = _meant(choice, frame)
    if word == abroad.OWN:
        return Message("own births")
    countries = abroad.named_countries(frame) if word == abroad.COUNTRIES else [find_country(word)]
    is_one_country = len(countries) == 1 and word not in _JAPANESE
    return country_name(countries[0]) if is_one_country and countries[0] else word


def resolve(
    standard: str | Standard, frame: pd.DataFrame, year: int | None, age_range: AgeRange | None = None
) -> Standard:
    """One year's rates of a :func:`loaded` standard, in the table's age groups and within any range of ages.

    Give all the table's years, since one without births by age borrows them from another.
    """
    if isinstance(standard, pd.DataFrame):
        return on_table_ages(_from_table(standard, frame, year), frame, age_range)
    if not isinstance(standard, str):
        return on_table_ages(standard, frame, age_range)
    word = _meant(standard, frame)
    if word in _JAPANESE or find_prefecture(word):
        # Japan's tables all count women up to 49, so one that does not is incomplete.
        return on_table_ages(_of_japan(word, frame, year), frame, age_range, needed=(15, 49))
    if standard == "national" and word == abroad.COUNTRIES:
        abroad.warn_if_regions_may_be_states(frame)
    return on_table_ages(_of_world(word, frame, year), frame, age_range)


def _meant(word: str, frame: pd.DataFrame) -> str:
    """The word, with the default settled for this table."""
    if find_country(word) == "JP":
        return "japan"
    if word not in ("national", "prefecture") or in_japan(frame):
        return word
    default = abroad.default_standard(frame) if word == "national" else None
    if default:
        return default
    reason = Message(
        "and the table has neither births by mother's age nor a column country to give them a standard"
    )
    raise InputError(
        "These areas are not in Japan, {reason}. Give --standard COUNTRY, by its English name or ISO "
        "code, or your own rates with --standard FILE (standard= in Python).",
        reason=Message("so they have no prefectures") if word == "prefecture" else reason,
    )


def _of_japan(word: str, frame: pd.DataFrame, year: int | None) -> Standard:
    if year is None:
        journal.warn(
            "The table states no year, so the standard is the mean of 2018-22. Give --year or a year column."
        )
    code = find_prefecture(word)
    if code:
        return prefecture_rates(year).loc[code]
    return _own_prefectures(frame, year) if word == "prefecture" else national_rates(year)


def _of_world(word: str, frame: pd.DataFrame, year: int | None) -> Standard:
    if word == abroad.OWN:
        return abroad.own_rates(frame, year)
    if word == abroad.COUNTRIES:
        return abroad.rates_of_countries(frame, year)
    code = find_country(word)
    if code:
        abroad.warn_of_namesake(frame, word, code)
        return abroad.one_country_rates(code, year)
    words = Message("a country's English name or ISO code (South Korea, KR, KOR), countries, own")
    if in_japan(frame):
        words = Message(
            "national, prefecture, a prefecture's name or code (Niigata, 新潟県, 15), own, a country"
        )
    raise InputError(
        "{word!r} is neither a file nor a standard that geofert knows. "
        "Give {words}, or the path of a table of rates.",
        word=word,
        words=words,
    )


def _is_default_abroad(choice: StandardChoice, frame: pd.DataFrame) -> bool:
    return isinstance(choice, str) and choice == "national" and not in_japan(frame)


def is_available(choice: StandardChoice, frame: pd.DataFrame) -> bool:
    """False for the default standard outside Japan, where the table implies none."""
    return not _is_default_abroad(choice, frame) or abroad.default_standard(frame) is not None


def national_schedules(choice: StandardChoice, frame: pd.DataFrame) -> pd.Series | pd.DataFrame | None:
    """One schedule, or one for every year of a run of censuses; None if there is none for this country."""
    standard = loaded(choice)
    if isinstance(standard, pd.DataFrame) and standard.index.name == "year":
        return on_table_ages(standard, frame)
    if _is_default_abroad(standard, frame):
        # A projection also needs the years between the counts, which the table's own births lack.
        countries = abroad.named_countries(frame)
        if len(countries) != 1:
            return None
        abroad.warn_if_regions_may_be_states(frame)
        standard = countries[0]
    years = years_of(frame)
    rates = {year: resolve(standard, frame, year) for year in range(years[0], years[-1] + 1)} if years else {}
    if any(isinstance(one, pd.DataFrame) for one in rates.values()):
        raise InputError(
            "Projections need one national schedule, not one for each region. Change --standard."
        )
    return pd.DataFrame(rates).T
