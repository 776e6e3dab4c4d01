"""Each year's births beside the people of that year.

Counts are weighted as ``pairing`` says, and any other column comes from the nearest date. Married women M of
a table with its own women W' carry over to the women W as a proportion: M W / W'.
"""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd

from geofert.japan.codes import EVACUATED, EVACUATION_CENSUSES
from geofert.messages import InputError, Topic, journal, listing, term
from geofert.readers.cells.dates import spans
from geofert.readers.sheets.extracts import OF_WOMEN, Extract, women_columns
from geofert.readers.years.overlap import require_near_years
from geofert.readers.years.pairing import (
    Pairing,
    nearest,
    pair_years,
    report_marriage_year,
    report_other_years,
    report_series,
    report_women,
)
from geofert.readers.years.timeline import as_panel
from geofert.table import columns
from geofert.table.columns import REPRODUCTIVE_AGES, AgeGroup

_OLD_AGE = 65  # an open group that starts earlier is a summary, not a table's oldest group
_MOST_BIRTHS_PER_WOMAN = 0.2  # in a year; about five times Japan's rate
_REACH = 1.05  # years before the first count of women or after the last
_JUMP = 2  # a count that doubles in a year has a new boundary, not a trend


def align(stocks: list[Extract], births: list[Extract], year: int | None) -> pd.DataFrame:
    """One row per area and year of births; without births, per date of the stocks."""
    if year is None:
        require_near_years(stocks, [one for one in births if not one.year_to])
        births = _within_reach(births, stocks)
    chosen = [one for one in births or stocks if year in (None, one.year)]
    if not chosen:
        raise InputError(
            "The files hold {what} for {years}, not for {year}. Change --year.",
            what=term("births") if births else term("data"),
            years=listing((one.year for one in births or stocks), 20),
            year=year,
        )
    if not births or not stocks:
        return as_panel(chosen)
    if any(one.year_to for one in chosen):
        raise InputError(
            "{source} holds births over several years, which suits only project and backtest. "
            "Give births by single year.",
            source=chosen[0].source,
        )
    stocks = _with_one_open_group(stocks)
    plans = _plans(chosen, births, stocks)
    paired = []
    for position, one in enumerate(chosen):
        people = _people({name: plan[position] for name, plan in plans.items()}, stocks)
        paired.append(replace(one, frame=_beside(one.frame, people)))
    return as_panel(paired)


def _beside(births: pd.DataFrame, people: pd.DataFrame) -> pd.DataFrame:
    """One table of both. A label that the births lack comes from the people."""
    shared = [name for name in births if name in people]
    if births.index.equals(people.index) and all(births[name].equals(people[name]) for name in shared):
        return pd.concat([births, people.drop(columns=shared)], axis=1)
    return births.combine_first(people[shared]).join(people.drop(columns=shared))


def _within_reach(births: list[Extract], stocks: list[Extract]) -> list[Extract]:
    """Beside a series of women, the years of births that lie well outside it are left out."""
    dates = [one.time for one in stocks if one.has_women and one.year]
    if len(set(dates)) < 2 or any(one.year_to for one in births):
        return births
    near = [one for one in births if min(dates) - _REACH <= one.time <= max(dates) + _REACH]
    if 0 < len(near) < len(births):
        journal.warn(
            "The births of {years} are left out: the files count no women within a year of them. "
            "Add those years' women, or take one such year with --year.",
            Topic.MISSING_RATES,
            years=spans({one.year for one in births} - {one.year for one in near}),
        )
    return near or births


def _with_one_open_group(stocks: list[Extract]) -> list[Extract]:
    """Editions end at different ages, and no year may borrow its oldest groups from another."""
    frames = [stock.frame for stock in stocks]
    for sex in ("women", "men"):
        ages = [list(map(AgeGroup.parse, columns.ages_of(frame, sex))) for frame in frames]
        ends = {groups[-1].first for groups in ages if groups and groups[-1].last is None}
        ends = {end for end in ends if end >= _OLD_AGE}
        if len(ends) < 2:
            continue
        end = min(ends)
        journal.note(
            "The files' oldest age groups differ, so every year has one group of {age} and over.", age=end
        )
        for position, groups in enumerate(ages):
            older = [group for group in groups if group.first >= end]
            if older and older[0].first == end and older[-1].last is None:
                names = [f"{sex}_{group.label}" for group in older]
                total = frames[position][names].sum(axis=1, skipna=False)
                frames[position] = frames[position].drop(columns=names).assign(**{f"{sex}_{end}_plus": total})
    return [replace(stock, frame=frame) for stock, frame in zip(stocks, frames, strict=True)]


def _plans(chosen: list[Extract], series: list[Extract], stocks: list[Extract]) -> dict[str, list[Pairing]]:
    """Each column's pairing in each chosen year. Counts that the same files hold share theirs."""
    names = dict.fromkeys(name for stock in reversed(stocks) for name in stock.frame)
    groups: dict[tuple[bool, tuple[int, ...]], list[str]] = defaultdict(list)
    for name in names:
        held = tuple(position for position, stock in enumerate(stocks) if name in stock.frame)
        groups[columns.is_count(name), held].append(name)
    plans: dict[str, list[Pairing]] = {}
    for (is_counted, held), group in groups.items():
        counts = [stocks[position] for position in held]
        plan = pair_years(chosen, series, counts) if is_counted else [nearest(one, counts) for one in chosen]
        plans |= dict.fromkeys(group, plan)
    women = _typical_women(list(names))
    reported: list[list[Pairing]] = []
    for name, what in {women: "women", "children_0_4": "children", "population": "people"}.items():
        if name in plans and not any(plans[name] is plan for plan in reported):
            reported.append(plans[name])
            report_series(plans[name], what)
            report_other_years(plans[name], what)
    return {name: plans[name] for name in names}


def _typical_women(names: list[str]) -> str:
    """The column whose pairing is reported as the women's: one of childbearing age."""
    women = [name for name in names if name.startswith("women_") and columns.is_count(name)]
    return "women_25_29" if "women_25_29" in women or not women else women[len(women) // 3]


def _people(pairings: dict[str, Pairing], stocks: list[Extract]) -> pd.DataFrame:
    """Every other column for one year of births, as the weighted sum of its counts."""
    distinct = {id(pairing): pairing for pairing in pairings.values()}
    constant = {key: _areas_held_constant(pairing) for key, pairing in distinct.items()}
    values: dict[str, pd.Series] = dict.fromkeys(pairings)
    for key, pairing in distinct.items():
        names = [name for name in pairings if pairings[name] is pairing]
        values.update(_weighted_sum(names, pairing, constant[key]).items())
    own_women: dict[str, pd.Series] = {}
    for name in [name for name in values if name.startswith("married_")]:
        # Married women of another date or survey carry over as a proportion, never as a count.
        women = name.replace("married_", "women_")
        if all(women in stock.frame for stock in pairings[name].stocks):
            own = _weighted_sum([women], pairings[name], constant[id(pairings[name])])[women]
            married = values[name].clip(upper=own) if pairings[name].is_extrapolated else values[name]
            # Without women of its own, a table says nothing of the women that another has.
            values[name] = (married * (values[women] / own)).mask((own == 0) & (values[women] == 0), 0.0)
            own_women[women] = own
    for name, pairing in pairings.items():
        if name == "tfr" or name.startswith("married_"):
            report_marriage_year(pairing)
    table = pd.DataFrame(values).assign(**_date_of_marriage(pairings, stocks))
    if own_women:
        table = _without_evacuees_marriage(table, pd.DataFrame(own_women))
    women_by_age = women_columns(table)
    if not women_by_age:
        return table
    pairing = pairings[_typical_women(list(table))]
    report_women(pairing, stocks)
    origin = _origin(pairing, constant[id(pairing)])
    table = table.drop(columns=list(OF_WOMEN), errors="ignore").assign(**origin, **_counted_children(pairing))
    censuses = {stock.year for stock in pairing.stocks if stock.coverage.survey == "census"}
    if censuses & set(EVACUATION_CENSUSES) or _lacks_evacuees(table, pairing.births):
        table = _without_evacuated(table, women_by_age)
    if origin and not pairing.stocks[0].is_paired:
        table.loc[table[women_by_age].isna().all(axis=1), list(origin)] = np.nan
    return table


def _date_of_marriage(pairings: dict[str, Pairing], stocks: list[Extract]) -> dict[str, float]:
    """With several counts of marriage, a decomposition of change must know which years have their own."""
    married = [name for name in pairings if name.startswith("married_") and columns.is_count(name)]
    counted = [stock for stock in stocks if married and married[0] in stock.frame and stock.year]
    if len(counted) < 2 or all(stock.is_paired for stock in counted):
        return {}
    date = sum(stock.time * weight for stock, weight in pairings[married[0]].weights)
    return {"date_of_marriage": round(date, 2)}


def _areas_held_constant(pairing: Pairing) -> pd.Index:
    """The areas whose count cannot be extrapolated, and stays as it is."""
    if not pairing.is_extrapolated:
        return pd.Index([])
    first, second = pairing.stocks
    names = [name for name in first.frame if columns.is_count(name) and name in second.frame]
    near = first.frame[names]
    far = second.frame[names].reindex(near.index)
    is_missing = (near.notna() & far.isna()).any(axis=1)
    jumps = far.sum(axis=1) > _JUMP * near.sum(axis=1)
    areas = near.index[is_missing | jumps]
    if len(areas):
        journal.warn(
            "For the births of {year}, {areas} keep the count of {first}, which is not of mid-year: "
            "that of {second} is missing or over twice as large. If they merged, give --crosswalk.",
            areas=listing(areas),
            **pairing.dates,
        )
    return areas


def _weighted_sum(names: list[str], pairing: Pairing, constant: pd.Index) -> pd.DataFrame:
    first = pairing.stocks[0].frame[names]
    if len(pairing.weights) == 1:
        return first
    total: pd.DataFrame = sum(stock.frame[names] * weight for stock, weight in pairing.weights)
    if not pairing.is_extrapolated:
        return total
    extrapolated = total.reindex(first.index).to_numpy().clip(min=0)
    is_constant = first.index.isin(constant)
    return pd.DataFrame(np.where(is_constant[:, None], first, extrapolated), first.index, names)


def _origin(pairing: Pairing, constant: pd.Index) -> dict[str, pd.Series]:
    """The source and date of each row's women, as far as their files say."""
    source, date = OF_WOMEN
    frames = [stock.frame for stock in pairing.stocks]
    origin = {source: frames[0][source]} if source in frames[0] else {}
    if len(frames) == 1 and date in frames[0]:
        origin[date] = frames[0][date]
    elif all(date in frame and frame[date].dtype.kind == "f" for frame in frames):
        origin[date] = _weighted_sum([date], pairing, constant)[date].round(2)
    return origin


def _counted_children(pairing: Pairing) -> dict[str, pd.Series | float]:
    """Extrapolated children are a mix of two counts' births, so the smoother needs the real count."""
    count = pairing.stocks[0]
    if not pairing.is_extrapolated or not columns.has_children(count.frame):
        return {}
    values = {"counted_under_five": columns.children(count.frame), "date_of_count": round(count.time, 2)}
    if "men_5_9" in count.frame and "women_5_9" in count.frame:
        values["counted_five_to_nine"] = count.frame["men_5_9"] + count.frame["women_5_9"]
    return values


def _lacks_evacuees(people: pd.DataFrame, births: Extract) -> bool:
    """A table that does not say that it is a census shows it by the evacuated towns' few women."""
    if "births" not in births.frame or (births.year or 0) < EVACUATION_CENSUSES[0]:
        return False
    towns = people.index[people.index.isin(EVACUATED)]
    if towns.empty:
        return False
    towns = towns.intersection(births.frame.index)
    women = people.loc[towns].filter([f"women_{age}" for age in REPRODUCTIVE_AGES]).sum(axis=1, min_count=1)
    return bool((births.frame.loc[towns, "births"] > _MOST_BIRTHS_PER_WOMAN * women + 3).any())


def _without_evacuees_marriage(people: pd.DataFrame, own_women: pd.DataFrame) -> pd.DataFrame:
    """The few who have returned to an evacuated town do not tell how many registered women are married."""
    towns = own_women.index[own_women.index.isin(EVACUATED)]
    is_emptied = own_women.loc[towns].sum(axis=1) < people.loc[towns, list(own_women)].sum(axis=1) / 2
    if is_emptied.any():
        journal.warn(
            "The evacuated Fukushima towns ({towns}) get no married women: the table of marriage counts "
            "too few of the women who are registered there.",
            Topic.MISSING_RATES,
            towns=listing(towns[is_emptied]),
        )
        people.loc[towns[is_emptied], columns.names_by_age(people, "married")] = np.nan
    return people


def _without_evacuated(stocks: pd.DataFrame, women: list[str]) -> pd.DataFrame:
    towns = stocks.index[stocks.index.isin(EVACUATED)]
    if len(towns):
        journal.warn(
            "The evacuated Fukushima towns ({towns}) get no rates: their births are registered there, but "
            "the census counted the mothers elsewhere. The register's women would match.",
            Topic.MISSING_RATES,
            towns=listing(towns),
        )
        stocks.loc[towns, [*women, *columns.names_by_age(stocks, "married")]] = np.nan
    return stocks
