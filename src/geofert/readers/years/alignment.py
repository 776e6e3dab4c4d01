"""Each year's births beside the people of that year, with a word on how they were paired."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd

from geofert.japan.codes import EVACUATED, EVACUATION_CENSUSES
from geofert.messages import InputError, Topic, journal, listing
from geofert.readers.cells.dates import spans
from geofert.readers.sheets.extracts import OF_WOMEN, Extract, moment, women_columns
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
from geofert.table.columns import (
    REPRODUCTIVE_AGES,
    AgeGroup,
    ages_of,
    children,
    has_children,
    is_count,
    names_by_age,
)

_OLD_AGE = 65
_MOST_BIRTHS_PER_WOMAN = 0.2  # in a year; about five times Japan's rate
_REACH = 1.05  # years
_JUMP = 2  # a count that doubles in a year has a new boundary, not a trend


def align(stocks: list[Extract], births: list[Extract], year: int | None) -> pd.DataFrame:
    """One row per area and year of births; without births, per date of the stocks."""
    if year is None:
        births = _within_reach(births, stocks)
    chosen = [one for one in births or stocks if year in (None, one.year)]
    if not chosen:
        held = listing((one.year for one in births or stocks), 20)
        raise InputError(
            "The files hold {value} for {held}, not for {year}. Change --year.",
            value="births" if births else "data",
            held=held,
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
    dates = [moment(one) for one in stocks if women_columns(one.frame) and one.year]
    if len(set(dates)) < 2 or any(one.year_to for one in births):
        return births
    near = [one for one in births if min(dates) - _REACH <= moment(one) <= max(dates) + _REACH]
    if 0 < len(near) < len(births):
        distant = {one.year for one in births} - {one.year for one in near}
        journal.warn(
            "The births of {spans} are left out: the files count no women within a year of them. "
            "Add those years' women, or take one such year with --year.",
            Topic.MISSING_RATES,
            spans=spans(distant),
        )
    return near or births


def _with_one_open_group(stocks: list[Extract]) -> list[Extract]:
    """Editions end at different ages, and no year may borrow its oldest groups from another."""
    frames = [stock.frame for stock in stocks]
    for sex in ("women", "men"):
        ages = [list(map(AgeGroup.parse, ages_of(frame, sex))) for frame in frames]
        ends = {groups[-1].first for groups in ages if groups and groups[-1].last is None}
        ends = {end for end in ends if end >= _OLD_AGE}
        if len(ends) < 2:
            continue
        end = min(ends)
        journal.note(
            "The files' oldest age groups differ, so every year has one group of {end} and over.", end=end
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
        groups[is_count(name), held].append(name)
    plans: dict[str, list[Pairing]] = {}
    for (are_counts, held), group in groups.items():
        holders = [stocks[position] for position in held]
        plan = (
            pair_years(chosen, series, holders) if are_counts else [nearest(one, holders) for one in chosen]
        )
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
    women = [name for name in names if name.startswith("women_") and is_count(name)]
    return "women_25_29" if "women_25_29" in women or not women else women[len(women) // 3]


def _people(pairings: dict[str, Pairing], stocks: list[Extract]) -> pd.DataFrame:
    """Every other column for one year of births."""
    distinct = {id(pairing): pairing for pairing in pairings.values()}
    unmoved = {key: _without_trend(pairing) for key, pairing in distinct.items()}

    blended: dict[str, pd.Series] = {}
    for key, pairing in distinct.items():
        names = [name for name in pairings if pairings[name] is pairing]
        blended.update(_blend(names, pairing, unmoved[key]).items())
    columns = {name: blended[name] for name in pairings}
    lenders: dict[str, pd.Series] = {}
    for name in [name for name in columns if name.startswith("married_")]:
        # Married women of another date or survey carry over as a proportion, never as a count.
        women = name.replace("married_", "women_")
        if all(women in stock.frame for stock in pairings[name].stocks):
            own = _blend([women], pairings[name], unmoved[id(pairings[name])])[women]
            married = columns[name].clip(upper=own) if pairings[name].is_carried else columns[name]
            # Without women of its own, a table says nothing of the women that another has.
            columns[name] = (married * (columns[women] / own)).mask((own == 0) & (columns[women] == 0), 0.0)
            lenders[women] = own
    for name, pairing in pairings.items():
        if name == "tfr" or name.startswith("married_"):
            report_marriage_year(pairing)
    table = pd.DataFrame(columns)
    if lenders:
        table = _without_evacuees_marriage(table, pd.DataFrame(lenders))
    women_by_age = women_columns(table)
    if not women_by_age:
        return table
    pairing = pairings[_typical_women(list(table))]
    report_women(pairing, stocks)
    origin = _origin(pairing, unmoved[id(pairing)])
    for name in [name for name in OF_WOMEN if name in table]:
        del table[name]
    for name, column in (origin | _counted_children(pairing)).items():
        table[name] = column
    censuses = {stock.year for stock in pairing.stocks if stock.coverage.survey == "census"}
    if censuses & set(EVACUATION_CENSUSES) or _lacks_evacuees(table, pairing.births):
        table = _without_evacuated(table, women_by_age)
    if origin and not pairing.stocks[0].is_paired:
        table.loc[table[women_by_age].isna().all(axis=1), list(origin)] = np.nan
    return table


def _without_trend(pairing: Pairing) -> pd.Index:
    """The areas whose count cannot be carried, and stays as it is."""
    if not pairing.is_carried:
        return pd.Index([])
    first, second = pairing.stocks
    names = [name for name in first.frame if is_count(name) and name in second.frame]
    near = first.frame[names]
    far = second.frame[names].reindex(near.index)
    is_missing = (near.notna() & far.isna()).any(axis=1)
    jumps = far.sum(axis=1) > _JUMP * near.sum(axis=1)
    areas = near.index[is_missing | jumps]
    if len(areas):
        journal.warn(
            "For the births of {births_year}, {areas} keep the count of {first_year}, which is not of "
            "mid-year: that of {second_year} is missing or over twice as large. "
            "If they merged, give --crosswalk.",
            births_year=pairing.births.year,
            areas=listing(areas),
            first_year=first.year,
            second_year=second.year,
        )
    return areas


def _blend(names: list[str], pairing: Pairing, unmoved: pd.Index) -> pd.DataFrame:
    first = pairing.stocks[0].frame[names]
    if len(pairing.shares) == 1:
        return first
    blended: pd.DataFrame = sum(stock.frame[names] * share for stock, share in pairing.shares)
    if not pairing.is_carried:
        return blended
    carried = blended.reindex(first.index).to_numpy().clip(min=0)
    is_unmoved = first.index.isin(unmoved)
    return pd.DataFrame(np.where(is_unmoved[:, None], first, carried), first.index, names)


def _origin(pairing: Pairing, unmoved: pd.Index) -> dict[str, pd.Series]:
    """The source and date of each row's women, as far as their files say."""
    source, date = OF_WOMEN
    frames = [stock.frame for stock in pairing.stocks]
    origin = {source: frames[0][source]} if source in frames[0] else {}
    if len(frames) == 1 and date in frames[0]:
        origin[date] = frames[0][date]
    elif all(date in frame and frame[date].dtype.kind == "f" for frame in frames):
        origin[date] = _blend([date], pairing, unmoved)[date].round(2)
    return origin


def _counted_children(pairing: Pairing) -> dict[str, pd.Series | float]:
    """Children carried along a line are a mix of two counts' births, so the smoother needs the real count."""
    count = pairing.stocks[0]
    if not pairing.is_carried or not has_children(count.frame):
        return {}
    columns = {"counted_under_five": children(count.frame), "date_of_count": round(moment(count), 2)}
    if "men_5_9" in count.frame and "women_5_9" in count.frame:
        columns["counted_five_to_nine"] = count.frame["men_5_9"] + count.frame["women_5_9"]
    return columns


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


def _without_evacuees_marriage(people: pd.DataFrame, lenders: pd.DataFrame) -> pd.DataFrame:
    """The few who have returned to an evacuated town do not tell how many registered women are married."""
    towns = lenders.index[lenders.index.isin(EVACUATED)]
    is_emptied = lenders.loc[towns].sum(axis=1) < people.loc[towns, list(lenders)].sum(axis=1) / 2
    if is_emptied.any():
        journal.warn(
            "The evacuated Fukushima towns ({towns}) get no married women: the table of marriage counts "
            "too few of the women who are registered there.",
            Topic.MISSING_RATES,
            towns=listing(towns[is_emptied]),
        )
        people.loc[towns[is_emptied], names_by_age(people, "married")] = np.nan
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
        stocks.loc[towns, [*women, *names_by_age(stocks, "married")]] = np.nan
    return stocks
