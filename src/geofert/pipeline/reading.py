"""The public readers."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from typing import Any, TypeVar

import geopandas as gpd
import pandas as pd

from geofert import journal
from geofert.columns import is_simulated, latest_year, years_of
from geofert.errors import listing
from geofert.pipeline.layers import result_columns
from geofert.pipeline.steps import remember
from geofert.readers.options import FilePath, ReadOptions
from geofert.readers.sources import Source, read_sources
from geofert.readers.table import Reading

Result = TypeVar("Result")


def _read(
    tables: Sequence[Source],
    boundaries: Source | None,
    options: ReadOptions,
    need_map: bool,
    take: Callable[[Reading], Result],
) -> tuple[Result, journal.Journal]:
    with journal.recording(journal.Journal()) as record:
        remember(**{name: value for name, value in asdict(options).items() if value and name != "crosswalk"})
        return take(read_sources(tables, boundaries, options, need_map=need_map)), record


def _labelled(table: pd.DataFrame, record: journal.Journal) -> pd.DataFrame:
    latest, years = latest_year(table), years_of(table)
    births = f" and {latest['births'].sum():,.0f} births" if "births" in latest else ""
    when = (f" in {years[-1]}" if years else "") + (
        f" (all years: {listing(years)})" if len(years) > 1 else ""
    )
    record.simulated |= is_simulated(table)
    if "exposure" in table and "tfr_indirect" in table:  # geofert's own output
        record.computed = result_columns(table)
    record.summaries["read"] = (
        f"Read {len(latest):,} areas{births}{when} from {listing(record.checksums) or 'memory'}."
    )
    return record.attach(table.assign(simulated=True) if record.simulated else table)


def read(
    *tables: Source,
    boundaries: Source | None = None,
    columns: Mapping[str, str | Sequence[str]] | None = None,
    year: int | None = None,
    crosswalk: FilePath | None = None,
    prefectures: Sequence[str] = (),
    encoding: str | None = None,
    decimal: str | None = None,
    residents: str = "all",
    spread_unknown: bool = False,
    layer: str | None = None,
) -> gpd.GeoDataFrame:
    """Read files or frames, in any order, into one GeoDataFrame indexed by ``code``.

    There is a row for each area and year of births, with the women of the middle of that year.

    ``boundaries`` replaces Japan's bundled ones, and ``layer`` chooses among its layers. ``columns`` maps the
    table's names to your headings. ``year`` selects a year, or dates an undated table. ``crosswalk`` is a
    file of old and new codes. ``prefectures`` keeps only those. ``residents`` is all or japanese, for a
    file with both. ``spread_unknown`` shares out unknown ages and marital status. ``encoding`` and
    ``decimal`` are detected unless given.

    >>> read(pd.DataFrame({"code": ["472018"], "births": [2500]})).loc["47201", "name_en"]
    'Naha City'
    """
    options = ReadOptions(
        columns or {}, year, crosswalk, prefectures, encoding, decimal, residents, spread_unknown, layer
    )
    return _labelled(*_read(tables, boundaries, options, True, Reading.table))


def read_table(*tables: Source, boundaries: Source | None = None, **options: Any) -> pd.DataFrame:
    """Like :func:`read`, but just the table: it needs no boundaries, and keeps rows that match none."""
    return _labelled(
        *_read(tables, boundaries, ReadOptions(**options), False, lambda found: found.table(on_map=False))
    )


def read_censuses(
    *tables: Source, boundaries: Source | None = None, need_map: bool = True, **options: Any
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """Counts of people at their own dates, and births over their own periods: the input of projections.

    The options are those of :func:`read`. Without ``need_map``, any set of areas can be read.
    """
    (people, births), record = _read(
        tables,
        boundaries,
        ReadOptions(**options),
        need_map,
        lambda found: (found.stock_panel(), found.birth_panel()),
    )
    return _labelled(people, record), births
