"""Standards outside Japan: the table's own births by age, or the UN's rates for its countries."""

import pandas as pd

from geofert.estimators.ages import shared_ages, span_of
from geofert.estimators.direct import births_by_age
from geofert.estimators.indirect import BY_AREA, Standard
from geofert.messages import InputError, Message, Topic, journal, listing
from geofert.smoothing.observed import is_set_aside
from geofert.table.alignment import id_texts
from geofert.table.columns import ages_of, area_names, names_by_age, split_years
from geofert.world.countries import country_name, find_country
from geofert.world.standards import country_rates

OWN, COUNTRIES = "own", "countries"

_FEWEST_BIRTHS = 200  # with fewer, a group of 20-39 has a relative error of about 15%


def default_standard(frame: pd.DataFrame) -> str | None:
    """The best standard that the table's columns imply, if any."""
    if _years_by_age(frame):
        return OWN
    return COUNTRIES if named_countries(frame) else None


def _complete(rows: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Births and women by age, of the areas that have them all."""
    births, women = births_by_age(rows, shared_ages(rows))
    is_complete = births.notna().all(axis=1) & women.notna().all(axis=1) & ~is_set_aside(rows)
    return births[is_complete], women[is_complete]


def _can_pool(rows: pd.DataFrame) -> bool:
    births, women = _complete(rows)
    return bool(births.to_numpy().sum() > 0 and (women.sum() > 0).all())


def _years_by_age(frame: pd.DataFrame) -> dict[int | None, pd.DataFrame]:
    """The rows of each year whose births by age make a schedule."""
    if not shared_ages(frame):
        return {}
    return {year: rows for year, rows in split_years(frame).items() if _can_pool(rows)}


def own_rates(frame: pd.DataFrame, year: int | None) -> pd.Series:
    """The table's births over its women at each age, in this year or the nearest that has both."""
    usable = _years_by_age(frame)
    if not usable:
        raise InputError(
            "The standard own needs births by mother's age and women, from 15 to at least 44, in some area. "
            "Add them (births_15_19 and so on), or give --standard COUNTRY or --standard FILE."
        )
    nearest = min(usable, key=lambda other: abs((other or 0) - (year or 0)))
    if nearest != year:
        journal.warn(
            "There are no births by mother's age in {year}, so the standard is that of {nearest}.",
            year=year,
            nearest=nearest,
        )
    rows = usable[nearest]
    births, women = _complete(rows)
    first, last = span_of(births.columns) or (0, 0)
    journal.note(
        "The standard is the table's own births by age, {first}-{last}, pooled over its areas.",
        first=first,
        last=last,
    )
    _report_pool(rows, births, women, Message(" in {year}", year=nearest) if nearest else "")
    return births.sum() / women.sum()


def _report_pool(rows: pd.DataFrame, births: pd.DataFrame, women: pd.DataFrame, when: str) -> None:
    _, all_women = births_by_age(rows, list(births.columns))
    share = women.to_numpy().sum() / all_women.sum().sum()
    pool = Message(
        "The standard{when} rests on the {count:,} areas that have births and women at every age",
        when=when,
        count=len(births),
    )
    remedy = Message("If they are not typical, give --standard COUNTRY or --standard FILE.")
    total = births.to_numpy().sum()
    if total < _FEWEST_BIRTHS:
        journal.warn("{pool}, with only {total:,.0f} births. {remedy}", pool=pool, total=total, remedy=remedy)
    elif share < 0.5:
        journal.warn(
            "{pool}, with only {share:.0%} of the women. {remedy}", pool=pool, share=share, remedy=remedy
        )
    elif share < 0.999:
        journal.note("{pool}, with {share:.1%} of the women.", pool=pool, share=share)


def _stated(frame: pd.DataFrame, column: str) -> pd.Series:
    """A column as text, missing where it is blank or absent."""
    cells = frame[column].astype("string").str.strip() if column in frame else None
    return pd.Series(cells, frame.index, dtype="string").replace("", pd.NA)


def _as_countries(names: pd.Series) -> pd.Series:
    return names.map({name: find_country(name) for name in names.dropna().unique()}).astype("string")


def _regions_are_countries(frame: pd.DataFrame) -> bool:
    """By codes alone, since a table of Georgia's counties has that name as its region."""
    regions = _stated(frame, "region").dropna().unique()
    are_codes = all(len(region) <= 3 and region.isupper() and find_country(region) for region in regions)
    return len(regions) > 0 and are_codes


def _country_labels(frame: pd.DataFrame) -> pd.Series:
    """Each row's country. Regions fill gaps only if all are countries, so that Georgia can be a state."""
    stated = _stated(frame, "country")
    regions = _stated(frame, "region")
    if stated.isna().all() or _regions_are_countries(frame):
        return stated.where(stated.notna(), regions.to_numpy())
    return stated


def named_countries(frame: pd.DataFrame) -> list[str]:
    """The ISO codes of the countries that the table itself says its areas are in."""
    if _stated(frame, "country").isna().all() and not _regions_are_countries(frame):
        return []
    return sorted(_as_countries(_country_labels(frame)).dropna().unique())


def one_country_rates(code: str, year: int | None) -> pd.Series:
    """A country's schedule, by its ISO code."""
    journal.note(
        "The standard is the UN's schedule for {country} ({code}), year by year.",
        country=country_name(code),
        code=code,
    )
    return country_rates(year).loc[code]


def warn_of_namesake(frame: pd.DataFrame, word: str, code: str) -> None:
    """Georgia, CA and DE are countries as well as states."""
    regions = _stated(frame, "region").dropna().unique()
    is_a_region = word.lower() in map(str.lower, regions) and not all(map(find_country, regions))
    stated = _as_countries(_stated(frame, "country")).dropna().unique()
    if code not in stated and (is_a_region or len(stated)):
        journal.warn(
            "The standard {word} is that of the country {country}, which these areas do not seem to "
            "be in. For a region's rates, give --standard FILE.",
            word=word,
            country=country_name(code),
        )


def warn_if_regions_may_be_states(frame: pd.DataFrame) -> None:
    """For a default that was taken from ``region``. Only codes such as DE111 bear it out."""
    if _stated(frame, "country").notna().any():
        return
    regions = _stated(frame, "region")
    is_stated = regions.notna().to_numpy()
    if not all(map(str.startswith, id_texts(frame.index)[is_stated], regions[is_stated])):
        journal.warn(
            "The regions {regions} are taken as countries: {countries}. "
            "If they are not, give --standard COUNTRY.",
            regions=listing(regions.dropna().unique()),
            countries=listing(map(country_name, named_countries(frame))),
        )


def rates_of_countries(frame: pd.DataFrame, year: int | None) -> Standard:
    """Each area's own country's schedule. An area in no known country has none."""
    rows = split_years(frame).get(year)
    rows = frame[~frame.index.duplicated()] if rows is None else rows
    if ages_of(rows, "women"):  # a shape without counts needs no schedule
        is_counted = rows[names_by_age(rows, "women")].notna().any(axis=1)
        rows = rows[is_counted] if is_counted.any() else rows
    labels = _country_labels(rows)
    codes = _as_countries(labels)
    is_unknown = codes.isna()
    unknown = listing(labels[is_unknown].fillna("(empty)").unique())
    if is_unknown.mean() > 0.5:
        raise InputError(
            "The standard countries needs each area's country, but most are in {unknown}. "
            "Give ISO codes or English names in a column country or region, or give --standard COUNTRY.",
            unknown=unknown,
        )
    if is_unknown.any():
        journal.warn(
            "geofert has no schedule for the country {unknown}, and so no TFR in {areas}. "
            "Name a country like theirs in the column country.",
            Topic.MISSING_RATES,
            unknown=unknown,
            areas=area_names(rows, is_unknown),
        )
    elif codes.nunique() == 1:
        return one_country_rates(codes.iloc[0], year)
    journal.note("Each area's standard is the UN's schedule for its own country, year by year.")
    known = codes.dropna()
    return country_rates(year).loc[known.tolist()].set_axis(known.index.rename(BY_AREA))
