"""Put the extracts of several files together, pairing each year's births with its women."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from geofert import journal
from geofert.columns import is_count
from geofert.errors import InputError, listing
from geofert.japan.codes import EVACUATED, EVACUATION_CENSUSES
from geofert.readers.dates import year_in_name
from geofert.readers.extracts import Extract

_LABELS = ["name", "region"]
_DISTANT_YEARS = 1.5


def merge_by_date(extracts: Sequence[Extract], year: int | None) -> tuple[list[Extract], list[Extract]]:
    """The stocks and the births, each with one extract per date, in order."""
    groups: dict[tuple[bool, int, int], list[Extract]] = defaultdict(list)
    for extract in sorted(
        _dated(_without_spare_population(extracts), year), key=lambda extract: extract.source
    ):
        groups[extract.is_births, extract.year or 0, extract.year_to or 0].append(extract)
    merged = [_merge(groups[key]) for key in sorted(groups)]
    return [one for one in merged if not one.is_births], [one for one in merged if one.is_births]


def _values(extract: Extract) -> pd.DataFrame:
    return extract.frame.drop(columns=_LABELS)


def _without_spare_population(extracts: Sequence[Extract]) -> list[Extract]:
    """A births file's own population total gives way to that of a file by age."""
    by_age = {
        one.source
        for one in extracts
        if "population" in one.frame and any("women_" in name for name in one.frame)
    }
    with_births = {one.source for one in extracts if one.is_births} - by_age
    return [
        one
        for one in extracts
        if not (by_age and one.source in with_births and list(_values(one)) == ["population"])
    ]


def _dated(extracts: Sequence[Extract], year: int | None) -> list[Extract]:
    """Give a year to the files that state none, where it can be known."""
    if len({one.source for one in extracts}) > 1:
        named = {one.source: year_in_name(one.source) for one in extracts if one.year is None}
        if any(one.year for one in extracts) or len(set(named.values()) - {None}) > 1:
            for source in sorted(source for source, found in named.items() if found):
                journal.note(f"{source} states no year; took {named[source]} from its name.")
            extracts = [replace(one, year=one.year or named[one.source]) for one in extracts]
    undated = sorted({one.source for one in extracts if one.year is None})
    years = {one.year for one in extracts if one.year and one.is_births} or {
        one.year for one in extracts if one.year
    }
    if undated and year is None and years:
        if len(years) > 1:
            raise InputError(
                f"{listing(undated)} states no year, and the other files cover several. Add a year column, "
                "or give --year."
            )
        year = years.pop()
        journal.warn(
            f"{listing(undated)} states no year, so it is taken to be for {year}. If not, add a year column."
        )
    return [replace(one, year=one.year or year) for one in extracts]


def _merge(extracts: list[Extract]) -> Extract:
    merged = extracts[0]
    for other in extracts[1:]:
        ours, theirs = _values(merged).align(_values(other), join="inner")
        for name in ours:
            differs = (ours[name] != theirs[name]) & ours[name].notna() & theirs[name].notna()
            if differs.any():
                code = differs.idxmax()
                raise InputError(
                    f"{merged.source} and {other.source} disagree on {name} of {code}"
                    f"{f' in {merged.year}' if merged.year else ''}: "
                    f"{ours[name][code]} against {theirs[name][code]}. "
                    "Give only one of them, or add a year column if they are for different years."
                )
        frame = merged.frame.combine_first(other.frame)[list(dict.fromkeys([*merged.frame, *other.frame]))]
        known = merged if merged.coverage.survey else other
        merged = replace(known, frame=frame, source=f"{merged.source} and {other.source}")
    return merged


def as_panel(extracts: Sequence[Extract]) -> pd.DataFrame:
    """The extracts stacked as they are, with their years."""
    frames = []
    for extract in extracts:
        period = {"year": extract.year, "year_to": extract.year_to}
        frames.append(extract.frame.assign(**{name: year for name, year in period.items() if year}))
    return pd.concat(frames) if frames else pd.DataFrame(columns=_LABELS)


def align(stocks: list[Extract], births: list[Extract], year: int | None) -> pd.DataFrame:
    """One row per area and year of births; without births, per date of the stocks."""
    chosen = [one for one in births or stocks if year in (None, one.year)]
    if not chosen:
        held = listing((one.year for one in births or stocks), 20)
        raise InputError(
            f"The files hold {'births' if births else 'data'} for {held}, not for {year}. Change --year."
        )
    if births and stocks:
        if any(one.year_to for one in chosen):
            raise InputError(
                f"{chosen[0].source} holds births over several years, which suits only project and backtest. "
                "Give births by single year."
            )
        chosen = [replace(one, frame=one.frame.combine_first(_stocks_for(one, stocks))) for one in chosen]
    return as_panel(chosen)


def _moment(stock: Extract) -> float:
    return (stock.year or 0) + (0.5 if stock.fraction is None else stock.fraction)


def _origin(what: str, extract: Extract, date: float) -> dict[str, str | float]:
    """Whom an official count covers, and when, as columns. The date is a year with its fraction."""
    if not extract.coverage.survey or not extract.year:
        return {}
    return {f"source_of_{what}": str(extract.coverage), f"date_of_{what}": round(date, 2)}


def _stocks_for(births: Extract, stocks: list[Extract]) -> pd.DataFrame:
    """Every other column at the middle of the births' year, if possible from counts of the same people."""
    middle = (births.year or 0) + (births.fraction or 0) + 0.5
    columns: dict[str, pd.Series] = {}
    shares_of: dict[str, list[tuple[Extract, float]]] = {}
    for name in dict.fromkeys(name for stock in reversed(stocks) for name in stock.frame):
        holders = [stock for stock in stocks if name in stock.frame]
        matching = [
            stock for stock in holders if births.coverage.survey and stock.coverage == births.coverage
        ]
        is_matched = any(abs(_moment(stock) - middle) <= _DISTANT_YEARS for stock in matching)
        shares_of[name] = _shares(matching if is_matched else holders, middle, is_count(name))
        columns[name] = _blend(shares_of[name], name)
    for name in [name for name in columns if name.startswith("married_")]:
        # Married women of another date or survey carry over as a proportion, never as a count.
        women = name.replace("married_", "women_")
        if all(women in stock.frame for stock, _ in shares_of[name]):
            own = _blend(shares_of[name], women)
            columns[name] = (columns[name] * (columns[women] / own)).where(own != 0, 0.0)
    borrowed = [shares_of[name][0][0] for name in columns if name == "tfr" or name.startswith("married_")]
    for stock in borrowed:
        if abs(_moment(stock) - middle) > 0.75:
            journal.warn(
                f"The TFR or marriage data of {stock.source} are of {stock.year}, but go with the births "
                "of another year, whose date the maps carry."
            )
    table = pd.DataFrame(columns).assign(**_origin("births", births, middle))
    women_columns = [name for name in columns if name.startswith("women_") and is_count(name)]
    if not women_columns:
        return table
    shares = shares_of[women_columns[len(women_columns) // 3]]
    _report_pairing(births, shares, middle)
    date = sum(_moment(stock) * share for stock, share in shares)
    table = table.assign(**_origin("women", shares[0][0], date))
    if any(stock.coverage.survey == "census" and stock.year in EVACUATION_CENSUSES for stock, _ in shares):
        return _without_evacuated(table, women_columns)
    return table


def _without_evacuated(stocks: pd.DataFrame, women: list[str]) -> pd.DataFrame:
    towns = stocks.index[stocks.index.isin(EVACUATED)]
    if len(towns):
        journal.warn(
            f"The evacuated Fukushima towns ({listing(towns)}) get no rates: their births are registered "
            "there, but the census counted the mothers elsewhere. The register's women would match."
        )
        stocks.loc[towns, women] = np.nan
    return stocks


def _shares(stocks: list[Extract], middle: float, interpolate: bool) -> list[tuple[Extract, float]]:
    nearest = min(stocks, key=lambda stock: (abs(_moment(stock) - middle), -_moment(stock)))
    before = [stock for stock in stocks if _moment(stock) < middle]
    after = [stock for stock in stocks if _moment(stock) > middle]
    is_inside_year = abs(_moment(nearest) - middle) < 0.45
    if (
        not interpolate
        or is_inside_year
        or not before
        or not after
        or before[-1].coverage != after[0].coverage
    ):
        return [(nearest, 1.0)]
    later = (middle - _moment(before[-1])) / (_moment(after[0]) - _moment(before[-1]))
    return [(before[-1], 1 - later), (after[0], later)]


def _blend(shares: list[tuple[Extract, float]], name: str) -> pd.Series:
    return (
        shares[0][0].frame[name]
        if len(shares) == 1
        else sum(stock.frame[name] * share for stock, share in shares)
    )


def _report_pairing(births: Extract, shares: list[tuple[Extract, float]], middle: float) -> None:
    stock, sources = shares[0][0], " and ".join(dict.fromkeys(stock.source for stock, _ in shares))
    if len(shares) == 2:
        how = "the mean of" if np.isclose(shares[0][1], 0.5, atol=0.01) else "interpolated between"
        journal.note(
            f"Women for the births of {births.year} are {how} the counts of {stock.year} "
            f"and {shares[1][0].year} ({sources})."
        )
    elif abs(_moment(stock) - middle) > _DISTANT_YEARS:
        journal.warn(
            f"The births are of {births.year} but the women of {stock.year} ({sources}). "
            "Years this distant bias the rates; add a population file nearer in time."
        )
    elif stock.source != births.source and births.year:
        journal.note(
            f"Women for the births of {births.year} are the one count of {stock.year} ({sources}). "
            "Add the count at the year's other end, and their mean is used."
        )
    ours, theirs = births.coverage, stock.coverage
    surveys = {ours.survey, theirs.survey} - {None}
    if len({ours.residents, theirs.residents} - {None}) > 1 or (len(surveys) > 1 and "register" in surveys):
        journal.warn(
            f"Births and women cover different populations: {births.source} counts {ours}, and {sources} "
            f"counts {theirs}. This biases the rates; use files that count the same people."
        )
