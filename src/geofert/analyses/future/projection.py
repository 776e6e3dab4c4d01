"""The population by sex and age, in steps of five years. The methods are in ``geofert.projection``."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from geofert import projection, smoothing
from geofert.analyses.declaration import Column, Command, Job, Layer, Outcome, analysis
from geofert.analyses.future import counterparts
from geofert.analyses.future.forecast import constants_for, expected
from geofert.analyses.future.forecast_base import Start, date_of, standardizing, start_of
from geofert.analyses.inputs import standards
from geofert.analyses.inputs.basis import correction
from geofert.analyses.inputs.censuses import YearlyPath, along_years, areas_of, evacuated, neighbours_of
from geofert.analyses.inputs.neighbours import Neighbours, graph_for
from geofert.analyses.inputs.standards import AgeRange, StandardChoice
from geofert.analyses.options import INPUT, LEVEL, NEIGHBOURS, OUTPUT, STANDARDIZING, Option, group, only
from geofert.analyses.rates.indirect_tfr import TRUST, indirect_tfr
from geofert.messages import InputError, Message, ModelError, Topic, journal, listing, require_choice
from geofert.projection.blend.childbearing import Scenario
from geofert.projection.components import BLEND, national_path
from geofert.projection.history import with_unknown_ages
from geofert.table.alignment import coded_table, has_shapes
from geofert.table.columns import (
    AgeGroup,
    age_labels,
    ages_of,
    counts,
    divide,
    is_count,
    latest_year,
    split_years,
    total,
    years_of,
)
from geofert.table.values import as_years
from geofert.tracking import Entry, beside

PROJECTING = group(
    "projecting",
    Option("births", "Births by area and year or period, as read_censuses gives them.", None),
    Option(
        "measure",
        "One of the paper's fertility measures; by default blend, geofert's own method.",
        choices=("sbr", "cwr", "gfr", "asbr", "blend"),
    ),
    Option("base_year", "The year to project from; by default the last.", None),
    Option("until", "The last year, which may be any; by default 30 years on.", int),
    Option("national_tfr", "A table of year and tfr for fertility to follow.", Path),
    Option("national_population", "A table of year and population to scale the areas to.", Path),
    Option("smooth", "Smooth the base period's fertility.", bool),
    LEVEL,
    Option(
        "target_tfr", "A scenario: each area's headline TFR reaches this value by the target year.", float
    ),
    Option("target_year", "The year by which the target TFR is reached.", int),
    Option("no_migration", "A scenario: nobody moves in or out, on balance.", bool),
    counterparts.ALONE,
)
COLUMNS = [
    Column(
        "population_change",
        "Projected population ratio",
        "推計人口の基準年比",
        map=(0.4, 0.6, 0.9, 1.1, 1.5, 2.0),
        diverging=True,
    ),
    Column("base_population", "Population in the base year", "基準年の人口"),
    Column("population_change_since", "Base year", "基準年"),
    Column("births_since", "Births are those since", "出生数の集計の起点年"),
    Column("share_0_14", "Projected share aged 0–14", "0～14歳人口割合（推計）", map="quantiles"),
    Column("share_65_plus", "Projected share aged 65 and over", "65歳以上人口割合（推計）", map="quantiles"),
    Column("adjusted", "Rules and cautions", "適用した補正と注記"),
    Column("children_0_14", "Children aged 0–14", "0～14歳人口", interval=True, also_input=True),
    Column("women_20_39", "Women aged 20–39", "20～39歳女性人口", interval=True, also_input=True),
    Column(
        "interval_level",
        "Level of the intervals, %",
        "幅に収まる確率（％）",
        layers=["projection", "forecast"],
    ),
]


def _areas_controlled(everyone: pd.DataFrame, kept: pd.DataFrame, path: Path) -> pd.DataFrame:
    """All areas, or only those kept for the output: whichever a file of total population is about."""
    totals = pd.Series(along_years(path, "population")).dropna()
    if totals.empty:  # which the projection refuses
        return everyone

    def gap(people: pd.DataFrame) -> float:
        return abs(np.log(totals.iloc[0] / counts(latest_year(people), "population").sum()))

    if gap(everyone) <= gap(kept):
        return everyone
    with journal.recording(journal.Journal.of(kept)) as record:
        journal.note(
            "The population to scale to is about the size of the areas kept, so only they are projected."
        )
    return record.attach(kept)


def births_of(people: pd.DataFrame, births: pd.DataFrame | None) -> pd.DataFrame | None:
    """The births of the areas that are projected."""
    return None if births is None else births[births.index.isin(people.index)]


def _with_evacuation(adjusted: pd.Series, population: pd.DataFrame) -> pd.Series:
    is_evacuated = adjusted.index.isin(population.index[evacuated(population)])
    if not is_evacuated.any():
        return adjusted
    journal.warn(
        "The projections of the evacuated Fukushima towns ({areas}) say little about who will live there: "
        "registers count evacuees, and censuses a return that cannot go on. They are flagged.",
        Topic.MISSING_RATES,
        areas=listing(adjusted.index[is_evacuated]),
    )
    return adjusted.mask(is_evacuated, (adjusted.astype("string") + "; evacuated").fillna("evacuated"))


def _share(rows: pd.DataFrame, first: int, end: float) -> pd.Series:
    """Of the people aged from ``first`` to under ``end``; missing if the open group begins before that."""
    ages = [age for age in ages_of(rows, "women") if first <= AgeGroup.parse(age).first < end]
    if not ages:
        return pd.Series(np.nan, rows.index)
    return divide(total(rows, "women", ages) + total(rows, "men", ages), rows["population"])


class _Forecast(NamedTuple):
    """Its ``start``, the ``people``, and the reconciled births of each year after their last count."""

    start: Start
    people: pd.DataFrame
    yearly: pd.DataFrame


def _forecast(
    frame: pd.DataFrame,
    births: pd.DataFrame | None,
    base_year: int | None,
    national_tfr: YearlyPath | None,
    standard: StandardChoice,
    ages: AgeRange | None,
    graph: Neighbours | None,
    trust: Sequence[str],
) -> _Forecast | None:
    """The forecast from the same counts and births, if they allow one."""
    born = frame if births is None else coded_table(births, Message("the births"))
    if not counterparts.are_yearly(born) or not years_of(frame):
        return None
    base_year = years_of(frame)[-1] if base_year is None else as_years([base_year], "base_year")[0]
    people, born = counterparts.known_in(base_year, frame, born)
    if has_shapes(people) and not people.geometry.isna().all():  # a forecast reads only the map's areas
        people = people[~people.geometry.isna()]
    if base_year not in years_of(people) or not counterparts.can_be_projected(people):
        return None
    path = national_path(along_years(national_tfr, "tfr"), "national_tfr", base_year)
    try:
        with journal.quietly():
            table = with_unknown_ages(people if births is None else counterparts.table_of(people, born))
        is_default = isinstance(standard, str) and standard == "national"
        chosen = standardizing(table, None if is_default else standard, ages)
        start = start_of(
            indirect_tfr(table, **chosen, trust=trust) if trust else table, graph=graph, **chosen
        )
        blend = counterparts.blend_births(start, people, graph=graph, **chosen)
        last = start.year + blend.last_horizon
        if path is not None and path.index[-1] < last:  # a projection's path stays level after its end
            path = pd.concat([path, pd.Series({last: path.iloc[-1]})])
        shares, totals = expected(start, blend.last_horizon, path, None, constants_for(table), blend)
    except (InputError, ModelError) as error:
        counterparts.report_unreconciled(error)
        return None
    journal.note("For the first ten years, all areas together are forecast {basis}.", basis=totals.basis)
    ahead = (shares.by_horizon * totals.births).rename(columns=lambda horizon: start.year + horizon)
    # A year of the first step may already have been counted.
    yearly = start.births.join(ahead, how="right").reindex(
        columns=range(start.year + blend.lag + 1, last + 1)
    )
    yearly = yearly.interpolate(axis=1, limit_direction="both")
    return _Forecast(start, people, yearly)


def _headline(frame: pd.DataFrame, base_year: int | None, start: Start | None) -> pd.DataFrame | None:
    """Women, their exposure on the headline's basis and, if there are yearly births, the headline itself."""
    if start:
        rows = start.rows
    else:
        rows = split_years(frame).get(base_year, latest_year(frame))
        rows = rows.assign(births=np.nan, exposure=1.0)
        journal.note(
            "Without a forecast from yearly births there is no headline, so each area's TFR starts from that "
            "which its children aged 0-4 imply."
        )
    # A step's women are those of the middle of its births, so they need not be carried to another date.
    at_count = rows.assign(date_of_births=date_of(rows, "date_of_women")) if years_of(rows) else rows
    factors = correction(at_count, rows["exposure"], is_required=False)
    if "basis_factor" in factors:
        journal.note(
            "The target is on the basis of tfr_comparable and of the official TFR. "
            "For one of the register's women as counted, give --basis counted."
        )
    elif not start:
        return None
    headline = rows.filter(regex="^women_").assign(exposure=rows["exposure"] / factors.get("basis_factor", 1))
    if start:
        headline["tfr"] = start.base.births / rows["exposure"] * rows.get("basis_factor", 1)
    return headline


def _summary(rows: pd.DataFrame, entry: Entry) -> None:
    if {"year", "population", "births", "adjusted"} <= set(rows):
        adjusted = rows["adjusted"][~rows.index.duplicated()]
        result = projection.Projection(pd.DataFrame(rows), adjusted, entry.options.get("measure", ""))
        headline, totals = result.summary().arguments["parts"]
        journal.summarise("projection", headline)
        journal.summarise("projection_tables", totals)


def _command(job: Job) -> None:
    projecting = job.given(PROJECTING)
    people, births = job.read_censuses(year=None, need_map="smooth" in projecting or job.writes_maps)
    if "national_population" in projecting:
        people = _areas_controlled(people, job.keep(people), projecting["national_population"])
    job.progress(Message("Projecting"))
    arguments = {
        "base_year": job.given(INPUT).get("year"),
        **projecting,
        **job.given([*STANDARDIZING, TRUST]),
    }
    job.write(project(people, births_of(people, births), **arguments), tables=True)


_COMMAND = Command(
    "project",
    "Project by sex and age from two or more counts five years apart, with intervals.\n\n"
    "--year is the base year; by default the last.",
    _command,
    [*INPUT, *PROJECTING, *only(STANDARDIZING, "standard", "ages", "basis"), TRUST, *OUTPUT],
    leading=["until", "target_tfr", "target_year", "no_migration"],
    shown="projection",
)


@analysis(
    Message("The projection"),
    reads=lambda frame, _: ["year", *filter(is_count, frame)],
    options=[*PROJECTING, *STANDARDIZING, TRUST, *NEIGHBOURS],
    columns=COLUMNS,
    layers=[Layer("projection", "Projection", "将来推計", rank=60)],
    summary=_summary,
    command=_COMMAND,
    tracking={"makes_rows": True},
)
def project(
    frame: pd.DataFrame,
    births: pd.DataFrame | None = None,
    *,
    graph: Neighbours | None = None,
    measure: str | None = None,
    base_year: int | None = None,
    until: int | None = None,
    standard: StandardChoice = "national",
    national_tfr: YearlyPath | None = None,
    national_population: YearlyPath | None = None,
    smooth: bool = False,
    level: int = 95,
    target_tfr: float | None = None,
    target_year: int | None = None,
    no_migration: bool = False,
    ages: AgeRange | None = None,
    basis: str = "comparable",
    alone: bool = False,
    trust: Sequence[str] = (),
) -> Outcome:
    """Project the people of :func:`geofert.read_censuses` by sex and age, in steps of five years.

    With births by single year, given or in the frame, the default method's births are reconciled with those
    of :meth:`forecast`.

    Parameters
    ----------
    {options}

    Returns
    -------
    GeoDataFrame
        A row for each area and projected year, with its people and ``population_change``, and its ``births``
        from the year ``births_since``.
        ``population``, ``births``, ``children_0_4``, ``children_0_14`` and ``women_20_39`` have the limits
        ``_lo`` and ``_hi``, which are missing for a scenario and for the paper's measures.

    Examples
    --------
    >>> from geofert.simulation import grid, simulate_censuses
    >>> people, births = simulate_censuses(grid(20))
    >>> people.fertility.project(births, until=2030)["year"].unique().tolist()
    [2020, 2025, 2030]
    """
    areas = areas_of(frame)
    rates = standards.national_schedules(standard, frame)
    measure = (measure or BLEND).lower()

    def smoother(table: pd.DataFrame) -> pd.Series:
        links = graph_for(areas, table.index[table["exposure"] > 0], graph)
        return smoothing.smooth(table, links)["tfr"]

    require_choice("basis", basis, ("counted", "official", "comparable"))
    is_as_counted = target_tfr is not None and basis == "counted"
    forecast = headline = None
    if measure == BLEND and not alone and not is_as_counted:
        forecast = _forecast(frame, births, base_year, national_tfr, standard, ages, graph, trust)
    if target_tfr is not None and not is_as_counted:
        headline = _headline(frame, base_year, forecast.start if forecast else None)
    result = projection.project(
        frame,
        counterparts.births_of_base_period(forecast.start, forecast.people) if forecast else births,
        measure=measure,
        base_year=base_year,
        until=until,
        standard=rates,
        national_tfr=along_years(national_tfr, "tfr"),
        national_population=along_years(national_population, "population"),
        smoother=smoother if smooth else None,
        ages=age_labels(*standards.chosen_ages(frame, ages)),
        graph=neighbours_of(areas, graph) if measure == BLEND else None,
        level=level,
        target_tfr=target_tfr,
        target_year=target_year,
        no_migration=no_migration,
        yearly_births=forecast.yearly if forecast else None,
        headline=headline,
    )
    is_controlled = national_population is not None
    scenario = Scenario(target_tfr, target_year, no_migration)
    if forecast and not scenario and not is_controlled:
        counterparts.report_reconciled(forecast.start, forecast.people)
    if scenario:
        journal.remember(scenario=str(scenario))
        journal.summarise("scenario", "A scenario, not a forecast: {scenario}.", scenario=scenario)
    settings = {"measure": measure, "until": until, "smooth": smooth, "controlled": is_controlled}
    journal.remember(projection=settings | {"reconciled": forecast is not None})

    years = np.sort(result.frame["year"].unique())
    order = pd.MultiIndex.from_product([areas.index, years], names=["code", "year"])
    people = result.frame.set_index("year", append=True).reindex(order).reset_index("year")
    base = people.loc[people["year"] == years[0], "population"].reindex(people.index)
    computed = ["children_0_14", "women_20_39", *people.filter(regex="_(lo|hi)$")]
    columns = {
        **people[computed],
        "interval_level": np.where(people["population_lo"].notna(), level, np.nan),
        "base_population": base,
        "population_change": divide(people["population"], base),
        "population_change_since": years[0],
        "births_since": people["year"].map(dict(zip(years[1:], years, strict=False))),
        "share_0_14": _share(people, 0, 15),
        "share_65_plus": _share(people, 65, np.inf),
        "adjusted": _with_evacuation(result.adjusted, frame).reindex(people.index),
    }
    rows = beside(areas.loc[people.index].rename_axis(areas.index.name), people.drop(columns=computed))
    settled = {"measure": measure, "births": births is not None, "standard": standards.describe(standard)}
    settled |= {"national_tfr": national_tfr is not None, "national_population": is_controlled}
    return Outcome(pd.DataFrame(columns), settled, rows)
