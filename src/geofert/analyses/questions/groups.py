"""The TFR of groups of areas, such as prefectures and health districts, and their forecast births.

A group's TFR is the mean of its areas' headline TFRs by their exposure, and its interval is that of the same
mean over their joint draws. Averaging the areas' own limits would be too wide, and taking their errors as
independent far too narrow.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import compress

import geopandas as gpd
import numpy as np
import pandas as pd

from geofert.analyses.declaration import Arguments, Column, Command, Job, Layer, Outcome, analysis
from geofert.analyses.future.forecast_groups import births_of_groups
from geofert.analyses.inputs import draws, headline
from geofert.analyses.inputs.groups import (
    GROUPS,
    NATION,
    Group,
    Grouping,
    are_found,
    groups_of,
    nation,
    report_coverage,
)
from geofert.analyses.options import INPUT, NEIGHBOURS, OUTPUT, SEED, STANDARDIZING
from geofert.analyses.rates.anchor import ANCHORING
from geofert.analyses.rates.indirect_tfr import TRUST
from geofert.analyses.rates.smoothing import SMOOTHING
from geofert.export.cartography.scenery import each_joined
from geofert.japan.standards import is_published, published_tfr
from geofert.messages import InputError, Message, joined, journal, listing
from geofert.table.alignment import has_shapes
from geofert.table.columns import is_simulated, latest_year, numbers, years_of
from geofert.tracking import Entry, entries

LAYER = Layer("groups", "Groups of areas", "地域グループ", rank=5)
COLUMNS = [
    Column("group", "Group", "グループ", also_input=True),
    Column("members", "Areas in the group", "構成地域数", also_input=True),
    Column("prob_above_nation", "Probability of being above all areas together", "全地域の値を上回る確率"),
]
_ROUNDING = 0.015  # printed figures that are 0.01 apart may be the same
_FEW = 3  # groups, which a line of the summary can list
# What a command needs to read tables and estimate the headline.
ESTIMATING = [*INPUT, *ANCHORING, *STANDARDIZING, TRUST, *SMOOTHING, *NEIGHBOURS, SEED]


def tfr_of_groups(frame: pd.DataFrame, groups: Sequence[Group], seed: int) -> tuple[pd.DataFrame, np.ndarray]:
    """``tfr``, ``tfr_lo`` and ``tfr_hi`` and the draws, for each group's years in turn."""
    weights = draws.pooling(frame, [one.codes for one in groups])
    of_areas = draws.published(frame)
    pooled = draws.weighted(weights, draws.headline_draws(frame, seed=seed))
    estimates = draws.weighted(weights, of_areas.to_numpy())
    has_several = np.diff(weights.indptr) > 1  # a group of one area has that area's own limits
    estimates[has_several, 1:] = draws.limits(pooled[has_several]).T
    return pd.DataFrame(estimates, columns=["tfr", "tfr_lo", "tfr_hi"]), pooled


def _estimated(frame: pd.DataFrame, groups: Sequence[Group], seed: int) -> pd.DataFrame:
    """The counts and the TFR of each group and year. The last group is the nation."""
    draws.report_unestimated(frame, groups[:-1] or groups)
    tfr, pooled = tfr_of_groups(frame, groups, seed)
    years = years_of(frame) or [0]
    by_group = pooled.reshape(len(groups), len(years), -1)
    above = draws.chance_of_more(by_group, by_group[-1])
    above[[one.codes.size == groups[-1].codes.size for one in groups]] = np.nan

    is_counted = draws.pooling(frame, [one.codes for one in groups]).astype(bool).astype(float)
    counts = {
        name: draws.weighted(is_counted, numbers(frame, name))
        for name in ("population", "births")
        if name in frame
    }
    table = pd.DataFrame({"members": np.diff(is_counted.indptr), **counts}).join(tfr)
    table = table.assign(prob_above_nation=above.ravel(), year=np.tile(years, len(groups)))
    keys = np.repeat([one.key for one in groups], len(years))
    return table.set_axis(keys).drop(columns=[] if years_of(frame) else "year")


def _compare_with_published(japan: pd.DataFrame) -> None:
    """Whoever sees the nation's row will know the published figure."""
    dated = japan[japan["year"].map(is_published)]
    published = dated["year"].map(published_tfr).round(2)
    differs = (published - dated["tfr"].round(2)).abs() > _ROUNDING
    if differs.any():
        journal.note(
            "Japan's published TFR differs from the nation's estimate in {years}. Between censuses it "
            "divides by estimated women, whereas geofert follows the register between them.",
            years=listing(
                (
                    f"{year} ({tfr:.2f})"
                    for year, tfr in zip(dated["year"][differs], published[differs], strict=True)
                ),
                20,
            ),
        )


def _shapes(frame: gpd.GeoDataFrame, groups: Sequence[Group]) -> gpd.GeoSeries:
    """Beside other groups the nation gets no shape, which would cover theirs."""
    shapes = frame.geometry[~frame.index.duplicated(keep="last")].dropna().force_2d()
    members = {one.key: shapes[shapes.index.isin(one.codes)].to_numpy() for one in groups[:-1] or groups}
    drawn = {key: parts for key, parts in members.items() if len(parts)}
    return gpd.GeoSeries(each_joined(list(drawn.values())), list(drawn), crs=frame.crs)


def _labels(frame: pd.DataFrame, groups: Sequence[Group], keys: pd.Index) -> pd.DataFrame:
    labels = pd.DataFrame(groups).set_index("key")[["name", "name_en"]].loc[keys].rename_axis("code")
    if is_simulated(frame):
        labels["simulated"] = True
    if not has_shapes(frame):
        return labels
    return gpd.GeoDataFrame(labels, geometry=_shapes(frame, groups).reindex(keys).array)


def _with_nation(frame: pd.DataFrame, groups: list[Group]) -> list[Group]:
    others = [one for one in groups if one.key != NATION]
    whole = nation(frame)
    if any(one.key == NATION and len(one.codes) < len(whole.codes) for one in groups):
        raise InputError("One of the groups is called nation, which stands for all the areas. Rename it.")
    return [*others, whole]


def _is_forecast(frame: pd.DataFrame) -> bool:
    return "births_change_since" in frame


def is_of_groups(frame: pd.DataFrame) -> bool:
    return "aggregate" in entries(frame)


def _needs(frame: pd.DataFrame, arguments: Arguments) -> list[str]:
    if {"population_change_since", "prob_above_nation"} & set(frame):
        raise InputError(
            "Only the areas' estimates and forecasts can be grouped, not projections or groups. "
            "Call aggregate on the areas."
        )
    return [] if _is_forecast(frame) else ["smooth"]


def _summary(rows: pd.DataFrame, entry: Entry) -> None:
    measure, digits = ("tfr", ".2f") if "tfr" in entry.wrote else ("births", ",.0f")
    shown = [measure, f"{measure}_lo", f"{measure}_hi"]
    if not {"name", *shown} <= set(rows):
        return
    latest = latest_year(rows)
    estimated = latest.dropna(subset=shown)
    lines = [
        Message(
            "{name} {value} ({lo} to {hi})",
            name=name,
            value=f"{value:{digits}}",
            lo=f"{lo:{digits}}",
            hi=f"{hi:{digits}}",
        )
        for name, value, lo, hi in estimated[["name", *shown]].to_numpy()
    ]
    is_nation = estimated.index == NATION
    ranked = [lines[place] for place in np.argsort(-estimated[measure].to_numpy()) if not is_nation[place]]
    extremes = ranked if len(ranked) <= _FEW else [ranked[0], "…", ranked[-1]]
    figures = joined([*extremes, *compress(lines, is_nation)], "; ")
    if measure == "tfr":
        journal.summarise("groups", "TFR of the groups, with 95% intervals: {figures}.", figures=figures)
    else:
        journal.summarise("groups", "Births of the groups in the last year: {figures}.", figures=figures)
    if len(ranked) > _FEW:
        journal.summarise("groups_tables", joined(compress(lines, ~is_nation), "\n"))


def groups_asked_for(job: Job, areas: pd.DataFrame, results: pd.DataFrame) -> pd.DataFrame:
    """The results of the nation, and of each whole group that has one of the areas asked for.

    The ``areas`` as read still have the user's own columns, which a forecast drops.
    """
    job.progress(Message("Adding up groups"))
    kept = job.keep(areas)
    with journal.recording(journal.Journal.of(results)) as record:
        groups = groups_of(areas, job.given([GROUPS]).get("by", NATION))
        groups = [one for one in groups if one.codes.isin(kept.index).any()]
        if not groups:
            raise InputError("None of the areas asked for is in a group. Check --groups.")
        report_coverage(kept, groups)
    return aggregate(record.attach(results), groups, **job.given([SEED]))


def _command(job: Job) -> None:
    frame = job.analyse(job.read(), ["indirect_tfr", "smooth"])
    job.write(groups_asked_for(job, frame, frame), tables=True)


@analysis(
    Message("Grouping"),
    reads=["year"],
    needs=_needs,
    options=[GROUPS, SEED],
    columns=COLUMNS,
    layers=[LAYER],
    summary=_summary,
    command=Command(
        "aggregate",
        "Estimate the TFR of groups of areas, such as prefectures or health districts.",
        _command,
        [*ESTIMATING, GROUPS, *OUTPUT],
        leading=["by"],
        shown=LAYER.name,
    ),
    tracking={"makes_rows": True},
)
def aggregate(frame: pd.DataFrame, by: Grouping = NATION, *, seed: int = 0) -> Outcome:
    """Estimate the TFR of groups of areas or, after :meth:`forecast`, add up their births.

    Areas that are in no group, or in several, are named in a warning.

    Parameters
    ----------
    {options}

    Returns
    -------
    GeoDataFrame
        A row for each group and year, with its dissolved shape and ``tfr`` from ``tfr_lo`` to ``tfr_hi``, on
        the headline's basis. A forecast gives ``births`` with their limits instead. The last group, with the
        code ``nation``, is all the areas; beside other groups it has no shape.

    Examples
    --------
    >>> import geofert
    >>> towns = geofert.example()
    >>> halves = (towns.geometry.bounds["minx"].rank(pct=True) > 0.5).map({False: "West", True: "East"})
    >>> sorted(towns.fertility.aggregate(halves).index)
    ['East', 'West', 'nation']
    """
    groups = groups_of(frame, by)
    if not are_found(by):  # whoever found the groups has reported on them
        report_coverage(frame, groups)
    groups = _with_nation(frame, groups)
    if _is_forecast(frame):
        table = births_of_groups(frame, {one.key: one.codes for one in groups})
    else:
        table = _estimated(frame, groups, seed)
        journal.remember(groups_of=headline.judged_column(frame))
        if groups[-1].name_en == "Japan" and headline.is_judged_officially(frame):
            _compare_with_published(table.loc[[NATION]])
    rows = _labels(frame, groups, table.index)
    if "year" in table:
        rows["year"] = table.pop("year").to_numpy()
    table.insert(0, "group", rows["name"].to_numpy())
    return Outcome(table.set_axis(rows.index), {"by": by if isinstance(by, str) else "table"}, rows)
