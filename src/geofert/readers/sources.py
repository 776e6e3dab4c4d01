"""The one path from the user's files to extracts that are matched to boundaries."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import geopandas as gpd

from geofert.japan.codes import CITY_OF_WARD
from geofert.japan.regions import prefecture_code
from geofert.messages import InputError, Message, journal
from geofert.readers.areas.boundaries import default_areas, is_japanese, one_level
from geofert.readers.areas.code_changes import joined_codes, read_crosswalk, with_joined_shapes
from geofert.readers.areas.districts import are_districts, by_district
from geofert.readers.areas.matching import Matcher
from geofert.readers.areas.regional_ages import RegionalAges
from geofert.readers.areas.wards import with_wards
from geofert.readers.inputs import Source, read_inputs, record_checksum
from geofert.readers.options import ReadOptions
from geofert.readers.sheets.extracts import Extract, codes_of
from geofert.readers.years.covariates import (
    Covariates,
    for_municipalities,
    is_only_covariates,
    without_repeated_counts,
)
from geofert.readers.years.coverage import choose_residents
from geofert.readers.years.overlap import bearing_on, check_areas
from geofert.readers.years.table import Reading
from geofert.readers.years.timeline import merge_by_date

SURVEY_CREDITS = {
    "register": Message("Basic Resident Register: Ministry of Internal Affairs and Communications"),
    "census": Message("Population Census: Statistics Bureau of Japan"),
    "vital statistics": Message("Vital Statistics: Ministry of Health, Labour and Welfare"),
}


def read_sources(
    tables: Sequence[Source],
    boundaries: Source | None,
    options: ReadOptions,
    *,
    need_map: bool = True,
    only_year: int | None = None,
) -> Reading:
    """Read tables and boundaries. Without ``need_map``, rows that match no boundary are kept.

    With ``only_year``, such rows are reported only if that year's table would have used them.
    """
    # Files, cells, sheets and layouts: what each file holds.
    extracts, own = read_inputs(tables, boundaries, options)
    extracts = choose_residents(without_repeated_counts(extracts), options.residents)

    # Areas: the map, and each row's place on it.
    names_prefecture = bool(options.prefectures or options.focus)
    if own and options.wards is not None:
        raise InputError(
            "--wards divides the bundled map. Give either it or --boundaries, which may have wards."
        )
    prefectures = frozenset(map(prefecture_code, options.prefectures))
    if own and are_districts(own, extracts):
        matched, districts = by_district(extracts, own, _crosswalk(options, japan=False), prefectures)
        _credit(extracts, japan=True)
        return _by_year(extracts, matched, districts, False, options)
    japan = own.japan if own else is_japanese(extracts, names_prefecture)
    if names_prefecture and not japan:
        raise InputError("--prefecture applies to Japan only. Leave it out, and choose areas with --area.")
    regional = RegionalAges.among(extracts, own.areas if own else None, japan)
    extracts = [extract for extract in extracts if extract.source not in regional.sources]
    counted = [one for one in extracts if not is_only_covariates(one)] or extracts
    areas = own.areas if own else default_areas(counted, japan, need_map)
    if options.wards is not None:
        if areas is None or not areas.index.isin(CITY_OF_WARD.values()).any():
            raise InputError("--wards is for tables of Japan's municipalities and wards. Leave it out.")
        areas = with_wards(areas, Path(options.wards), counted)
        record_checksum(Path(options.wards))
    crosswalk = _crosswalk(options, japan)
    focus = frozenset(map(prefecture_code, options.focus))
    matcher = Matcher(areas, japan, crosswalk, prefectures, focus, keep_unmatched=not need_map)
    extracts = [matcher.with_codes(extract) for extract in extracts]
    if own:
        matcher = matcher.on(one_level(own.areas, partial(_with_data, extracts, matcher), own.source))
    matcher = replace(_with_joins(matcher, extracts), is_used=bearing_on(only_year, extracts))
    matched = matcher.match([for_municipalities(one, matcher.known) if japan else one for one in extracts])
    _credit(extracts, japan)
    return _by_year(extracts, matched, matcher.areas, japan, options, regional)


def _by_year(
    extracts: list[Extract],
    matched: list[Extract],
    areas: gpd.GeoDataFrame | None,
    japan: bool,
    options: ReadOptions,
    regional: RegionalAges | None = None,
) -> Reading:
    """One extract of births and one of people for each date."""
    check_areas(matched)
    counts, covariates = Covariates.apart_from(matched)
    stocks, births = merge_by_date(counts, options.year)
    if all(one.frame.empty for one in stocks + births):
        raise InputError(
            "{source} has no rows for the areas asked for. Check the file and options.",
            source=extracts[0].source,
        )
    return Reading(
        stocks, regional.beside(births) if regional else births, areas, japan, options.year, covariates
    )


def _crosswalk(options: ReadOptions, japan: bool) -> dict[str, str]:
    if options.crosswalk is None:
        return {}
    crosswalk = read_crosswalk(Path(options.crosswalk), japan, options.encoding)
    record_checksum(Path(options.crosswalk))
    return crosswalk


def _with_data(extracts: list[Extract], matcher: Matcher) -> set[str]:
    """The areas that have both births and people, or else either."""
    found: dict[bool, set[str]] = {True: set(), False: set()}
    for one in extracts:
        is_filled = one.frame.select_dtypes("number").notna().any(axis=1)
        found[one.is_births].update(filter(None, matcher.targets(one.frame.loc[is_filled, "code"].tolist())))
    births, people = found[True], found[False]
    return births & people or births | people


def _with_joins(matcher: Matcher, extracts: list[Extract]) -> Matcher:
    hosts = {secret: host for one in extracts for secret, host in one.facts.hosts.items()}
    known = None if matcher.areas is None else matcher.known
    joins = joined_codes(codes_of(extracts), hosts, known, matcher.japan)
    if not joins:
        return matcher
    areas = None if matcher.areas is None else with_joined_shapes(matcher.areas, joins)
    return replace(matcher, areas=areas, joins=joins)


def _credit(extracts: list[Extract], japan: bool) -> None:
    surveys = {extract.coverage.survey or "" for extract in extracts} if japan else set()
    for survey in sorted(surveys & set(SURVEY_CREDITS)):
        journal.credit(SURVEY_CREDITS[survey])
    for credit in sorted({extract.facts.credit for extract in extracts if extract.facts.credit}):
        journal.credit(credit)
