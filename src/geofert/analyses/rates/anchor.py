"""A census or a published TFR, as columns that the official basis then uses."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd

from geofert.analyses.declaration import analysis
from geofert.analyses.inputs.basis import ANCHOR_COLUMNS
from geofert.analyses.inputs.standards import in_japan, municipal_codes, prefectures_of
from geofert.analyses.options import READING, Option, group, parse_range
from geofert.japan.basis.pyramid import national_exposure
from geofert.japan.boundaries import municipality_codes
from geofert.messages import InputError, journal, term
from geofert.readers.cells.dates import year_in_name
from geofert.readers.inputs import Source
from geofert.readers.options import FilePath, ReadOptions
from geofert.readers.sheets.extracts import Extract
from geofert.readers.sources import read_sources
from geofert.table.alignment import has_shapes
from geofert.table.columns import REPRODUCTIVE_AGES, area_names, has_ages, years_of
from geofert.table.frames import by_code, indexed_like

_CENSUS_INTERVAL = 5


ANCHORING = group(
    "anchoring",
    Option(
        "source",
        "A census of women by age, or a published TFR, to sharpen the official basis.",
        Path,
        "--anchor",
        in_python="Also a DataFrame.",
    ),
    Option(
        "period",
        "The years of the anchor's TFR, if its table does not say.",
        flag="--anchor-period",
        metavar="FIRST-LAST",
        parse=parse_range,
        in_python="A pair such as (2018, 2022).",
    ),
)


@analysis(options=[*ANCHORING, *READING])
def anchor(
    frame: pd.DataFrame,
    source: Source,
    *,
    period: tuple[int, int] | None = None,
    crosswalk: FilePath | None = None,
) -> pd.DataFrame:
    """Add a census of women by age, or a published TFR, to sharpen ``tfr_comparable``.

    Of several censuses or periods, the one nearest to the frame's last year is used.

    Parameters
    ----------
    {options}

    Returns
    -------
    GeoDataFrame
        With ``anchor_exposure``, ``anchor_year`` and ``anchor_source`` from a census, and with
        ``anchor_tfr``, ``anchor_from`` and ``anchor_to`` from a published TFR.
    """
    areas = by_code(frame)
    if not in_japan(areas) or not years_of(areas):
        raise InputError("An anchor is for dated tables of Japan's resident register. Leave it out.")
    codes = municipal_codes(areas)
    with journal.recording(journal.Journal.of(frame)) as record:
        stocks = _read(source, areas.set_axis(codes), crosswalk)
        named_year = None if isinstance(source, pd.DataFrame) else year_in_name(Path(source).name)
        latest = years_of(areas)[-1]
        parts = [_census(stocks, named_year, latest), _published(stocks, period, named_year, latest)]
        found = [part.reindex(codes).set_axis(areas.index) for part in parts if part is not None]
        if not found:
            raise InputError(
                "The anchor {source} has neither a census's women by age (women_15_19 to women_45_49) nor "
                "a tfr column. Give a table with one of them.",
                source=stocks[0].source if stocks else "",
            )
        columns = pd.concat(found, axis=1)
        _report_missing(areas, columns.filter(["anchor_exposure", "anchor_tfr"]).isna().all(axis=1))
        # An earlier anchor of the other kind stays.
        anchored = areas.assign(**{name: columns[name] for name in ANCHOR_COLUMNS if name in columns})
        return record.attach(indexed_like(anchored, frame))


def _read(source: Source, areas: pd.DataFrame, crosswalk: FilePath | None) -> list[Extract]:
    """The anchor's extracts on the frame's areas. The census's unknown ages are shared out, as MHLW's are."""
    are_bundled = areas.index.isin(municipality_codes()).all()
    own_shapes = None
    if has_shapes(areas) and not are_bundled:
        own_shapes = areas.geometry[~areas.index.duplicated()].to_frame()
    prefectures = tuple(prefectures_of(areas).unique())
    options = ReadOptions(crosswalk=crosswalk, spread_unknown=True, prefectures=prefectures)
    return read_sources([source], own_shapes, options, need_map=False).stocks


def _report_missing(areas: pd.DataFrame, is_missing: pd.Series) -> None:
    if is_missing.all():
        raise InputError("The anchor has a value for none of these areas. Check its codes.")
    if is_missing.any():
        journal.note(
            "The anchor has no value for {areas}, which keep the model's.",
            areas=area_names(areas, is_missing),
        )


def _census(stocks: list[Extract], named_year: int | None, latest: int) -> pd.DataFrame | None:
    censuses = [one for one in stocks if has_ages(one.frame, "women", REPRODUCTIVE_AGES)]
    if not censuses:
        return None
    census = min(censuses, key=lambda one: abs((one.year or latest) - latest))
    year = census.year or named_year
    is_census_year = year is not None and year % _CENSUS_INTERVAL == 0
    is_census = is_census_year and census.coverage.survey in (None, "census")
    if not is_census and "tfr" in census.frame:
        journal.note(
            "The women of {source} are not dated to a census, so only its TFR is the anchor.",
            source=census.source,
        )
        return None
    if not is_census:
        raise InputError(
            "The women of {source} are not dated to a census. "
            "Give a census table, with its year (2020, say) in a column or in the file's name.",
            source=census.source,
        )
    whom = "Japanese" if census.coverage.residents == "japanese" else "all"
    journal.note(
        "The official basis is anchored on the census of {year} ({whom} residents, {source}).",
        year=year,
        whom=term(whom),
        source=census.source,
    )
    exposure = national_exposure(census.frame, year)
    covered = f"{whom} residents in the census"
    return pd.DataFrame({"anchor_exposure": exposure, "anchor_year": year, "anchor_source": covered})


def _published(
    stocks: list[Extract], period: tuple[int, int] | None, named_year: int | None, latest: int
) -> pd.DataFrame | None:
    tables = [one for one in stocks if "tfr" in one.frame and one.frame["tfr"].notna().any()]
    if not tables and period:
        raise InputError("--anchor-period is that of a published TFR, but the anchor has no tfr column.")
    if not tables:
        return None
    target = np.mean(period) if period else latest
    table = min(tables, key=lambda one: abs((one.year or latest) - target))
    first, last = period or _period_of(table, named_year)
    if not 1980 <= first <= last <= first + 2 * _CENSUS_INTERVAL:
        raise InputError(
            "{first}-{last} is not the period of a published TFR. Write it like 2018-2022.",
            first=first,
            last=last,
        )
    journal.note(
        "The official basis is anchored on the published TFR of {first}-{last} ({source}).",
        first=first,
        last=last,
        source=table.source,
    )
    return pd.DataFrame({"anchor_tfr": table.frame["tfr"], "anchor_from": first, "anchor_to": last})


def _period_of(table: Extract, named_year: int | None) -> tuple[int, int]:
    year = table.year or named_year
    if year is None:
        raise InputError(
            "{source} does not say which years its TFR is for. "
            "Give --anchor-period 2018-2022, or the columns year_from and year_to.",
            source=table.source,
        )
    if table.year_to:
        return year, table.year_to
    if year % _CENSUS_INTERVAL:
        return year, year
    journal.note(
        "MHLW's TFR covers the five years around a census. If this one does not, give --anchor-period."
    )
    return year - 2, year + 2
