"""The public readers."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd

from geofert.analyses.options import READING, SELECTING, documented
from geofert.messages import InputError, Message, journal, listing
from geofert.readers.inputs import Source
from geofert.readers.options import FilePath, ReadOptions
from geofert.readers.sources import read_sources
from geofert.readers.years.table import Reading
from geofert.table.columns import is_simulated, latest_year, years_of
from geofert.workflow.archive import with_record_of

Headings = Mapping[str, str | Sequence[str]]
Layout = FilePath | Mapping[str, Any]


@contextmanager
def _reading(
    tables: Sequence[Source],
    boundaries: Source | None,
    options: ReadOptions,
    need_map: bool,
    year: int | None = None,
) -> Iterator[Reading]:
    with journal.recording(journal.Journal()):
        given = {name: value for name, value in asdict(options).items() if value}
        journal.remember(
            **{
                name: value
                for name, value in given.items()
                if name not in ("crosswalk", "focus", "layout", "wards")
            }
        )
        yield read_sources(tables, boundaries, options, need_map=need_map, only_year=year)


def _with_journal(table: pd.DataFrame) -> pd.DataFrame:
    record = journal.current()
    latest = latest_year(table)
    years = years_of(table)
    read = Message("Read {count:,} areas", count=len(latest))
    if "births" in latest:
        read = Message("{read} and {births:,.0f} births", read=read, births=latest["births"].sum())
    if years:
        read = Message("{read} in {year}", read=read, year=years[-1])
    if len(years) > 1:
        read = Message("{read} (all years: {years})", read=read, years=listing(years))
    journal.summarise(
        "read", "{read} from {files}.", read=read, files=listing(record.checksums) or Message("memory")
    )
    record.simulated |= is_simulated(table)
    return record.attach(table.assign(simulated=True) if record.simulated else table)


def side_by_side(
    tables: Sequence[Source], boundaries: Source | None, options: ReadOptions, on_map: bool
) -> pd.DataFrame:
    """Births and women, with the record of any results that came from a GeoPackage of geofert's."""
    with _reading(tables, boundaries, options, on_map, options.year) as found:
        table = found.table(on_map=on_map)
        files = [Path(one) for one in tables or [boundaries] if isinstance(one, str | PathLike)]
        geopackages = [path for path in files if path.suffix.lower() == ".gpkg"]
        if len(geopackages) == 1:
            with suppress(InputError):  # it is someone else's
                table = with_record_of(table, geopackages[0])
        return _with_journal(table)


def at_own_dates(
    tables: Sequence[Source], boundaries: Source | None, options: ReadOptions, need_map: bool
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """People and births, neither moved to the other's date."""
    with _reading(tables, boundaries, options, need_map) as found:
        return _with_journal(found.stock_panel()), found.birth_panel()


@documented(*READING, *SELECTING)
def read(
    *tables: Source,
    boundaries: Source | None = None,
    columns: Headings | None = None,
    year: int | None = None,
    crosswalk: FilePath | None = None,
    prefectures: Sequence[str] = (),
    encoding: str | None = None,
    decimal: str | None = None,
    residents: str = "all",
    spread_unknown: bool = False,
    layer: str | None = None,
    layout: Layout | None = None,
    wards: FilePath | None = None,
) -> gpd.GeoDataFrame:
    """Read files or frames into one GeoDataFrame indexed by ``code``.

    ``prefectures`` cuts the table before anything is fitted. For a town to have the same numbers as in
    a national run, read everything, and select the rows after smoothing.

    Parameters
    ----------
    *tables : path or DataFrame
        Workbooks, CSV or Parquet files, or layers with data, in any order.
    {options}

    Returns
    -------
    GeoDataFrame
        A row for each area and year of births, with the women of the middle of that year.

    Examples
    --------
    >>> read(pd.DataFrame({"code": ["472018"], "births": [2500]})).loc["47201", "name_en"]
    'Naha City'
    """
    return side_by_side(tables, boundaries, ReadOptions.among(locals()), on_map=True)


@documented(*READING, *SELECTING)
def read_table(
    *tables: Source,
    boundaries: Source | None = None,
    columns: Headings | None = None,
    year: int | None = None,
    crosswalk: FilePath | None = None,
    prefectures: Sequence[str] = (),
    encoding: str | None = None,
    decimal: str | None = None,
    residents: str = "all",
    spread_unknown: bool = False,
    layer: str | None = None,
    layout: Layout | None = None,
    wards: FilePath | None = None,
) -> pd.DataFrame:
    """Read just the table, as :func:`read` does. It needs no boundaries, and keeps rows that match none.

    Parameters
    ----------
    *tables : path or DataFrame
        Workbooks, CSV or Parquet files, or layers with data, in any order.
    {options}

    Returns
    -------
    DataFrame
        A row for each area and year of births.
    """
    return side_by_side(tables, boundaries, ReadOptions.among(locals()), on_map=False)


@documented(*READING, *SELECTING)
def read_censuses(
    *tables: Source,
    boundaries: Source | None = None,
    need_map: bool = True,
    columns: Headings | None = None,
    year: int | None = None,
    crosswalk: FilePath | None = None,
    prefectures: Sequence[str] = (),
    encoding: str | None = None,
    decimal: str | None = None,
    residents: str = "all",
    spread_unknown: bool = True,
    layer: str | None = None,
    layout: Layout | None = None,
    wards: FilePath | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """Read the input of projections: people at their own dates, and births over their own periods.

    Parameters
    ----------
    *tables : path or DataFrame
        Workbooks, CSV or Parquet files, or layers with data, in any order.
    need_map : bool, default True
        Without it, any set of areas can be read.
    {options}

    Returns
    -------
    people : GeoDataFrame
        A row for each area and count.
    births : DataFrame or None
        A row for each area and year or period.
    """
    return at_own_dates(tables, boundaries, ReadOptions.among(locals()), need_map)
