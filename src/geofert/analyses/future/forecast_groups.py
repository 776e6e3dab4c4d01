"""A forecast's births added up to groups of areas. The method is in ``geofert.projection.yearly.sums``."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from geofert.messages import InputError, journal, listing
from geofert.projection.yearly.births import ERRORS, limits
from geofert.projection.yearly.constants import FITTED, Constants
from geofert.projection.yearly.sums import Members, log_variance
from geofert.table.columns import area_names, numbers, regions_of, years_of

_SETTINGS = ["births_change_since", "interval_level"]
_NEEDED = ["year", "births", "base_births", *_SETTINGS, *ERRORS]
READS = [*_NEEDED, "region"]  # without regions, all areas count as of one
_ROUNDING = 1e-6  # by which the shares of all areas may miss 1


def births_of_groups(
    rows: pd.DataFrame, members: Mapping[str, pd.Index], constants: Constants = FITTED
) -> pd.DataFrame:
    """Each group's births in each year of a forecast, with their limits and their ratio to the base.

    ``members`` has each group's codes; groups may overlap. A member without a forecast is left out of both
    the births and the base, with a warning. A group with no other member has missing values.
    """
    table = checked(rows)
    since, level = (int(table[name].iloc[0]) for name in _SETTINGS)
    _warn_of_missing(rows, table, members)
    found = {
        (key, year): (group.births.sum(), base, log_variance(group, constants))
        for key, year, group, base in groups_in(table, members)
    }
    order = pd.MultiIndex.from_product([list(members), years_of(rows)], names=["group", "year"])
    cells = [found.get(row, [np.nan] * 3) for row in order]
    sums = pd.DataFrame(cells, order, ["births", "base", "var"], float)
    lower, upper = limits(sums["births"].to_numpy(), sums["var"].to_numpy(), level)
    births = sums[["births"]].assign(births_lo=lower, births_hi=upper)
    changes = {name.replace("births", "births_change"): births[name] / sums["base"] for name in births}
    columns = births.assign(
        base_births=sums["base"], **changes, births_change_since=since, interval_level=level
    )
    return columns.reset_index("year")


def can_be_added(rows: pd.DataFrame) -> bool:
    """Whether a forecast has the columns that the limits of a sum are made from."""
    return set(_NEEDED) <= set(rows)


def checked(rows: pd.DataFrame) -> pd.DataFrame:
    """The numbers of the rows that have a forecast."""
    if not can_be_added(rows):
        raise InputError(
            "The forecast lacks {columns}, without which the limits of a group's births cannot be told. "
            "Earlier releases did not write them. Make the forecast again, and keep its columns.",
            columns=listing(name for name in _NEEDED if name not in rows),
        )
    table = pd.DataFrame({name: numbers(rows, name).to_numpy() for name in _NEEDED}, rows.index)
    table = table.assign(region=regions_of(rows))[table["births"].notna()]
    if table.empty:
        raise InputError("None of these rows has forecast births. Select areas that have a forecast.")
    is_unfit = table.drop(columns="share_of_total").isna().any(axis=1) | (table["births"] <= 0)
    if is_unfit.any():
        raise InputError(
            "The forecast of {areas} has empty cells, or births that are not above 0. Make it again.",
            areas=listing(table.index[is_unfit].unique()),
        )
    is_repeated = table.set_index("year", append=True).index.has_duplicates
    exceeds_total = (table.groupby("year")["share_of_total"].sum() > 1 + _ROUNDING).any()
    if is_repeated or exceeds_total or (table[_SETTINGS].nunique() > 1).any():
        raise InputError(
            "These rows come from more than one forecast, so their errors cannot be added up. "
            "Make one forecast of all the areas."
        )
    return table


def _warn_of_missing(rows: pd.DataFrame, table: pd.DataFrame, members: Mapping[str, pd.Index]) -> None:
    years_known = table.index.value_counts()
    complete = years_known.index[years_known == len(years_of(rows))]
    lacking = {key: pd.Index(codes).difference(complete, sort=False) for key, codes in members.items()}
    codes = list(dict.fromkeys(code for of_group in lacking.values() for code in of_group))
    if codes:
        named = pd.DataFrame(rows[~rows.index.duplicated()]).filter(["name"]).reindex(codes)
        journal.warn(
            "There is no forecast for {areas}, in some years or in all. The births of {groups} leave them "
            "out, and so does the base.",
            areas=area_names(named, np.ones(len(named))),
            groups=listing(key for key, of_group in lacking.items() if len(of_group)),
        )


def groups_in(
    table: pd.DataFrame, members: Mapping[str, pd.Index]
) -> Iterator[tuple[str, int, Members, float]]:
    """Each group's key, and in each year the members that have a forecast, with their base births."""
    codes = table.index.unique()
    places = {key: np.setdiff1d(codes.get_indexer(pd.Index(own)), [-1]) for key, own in members.items()}
    for year, of_year in table.groupby("year"):
        column = {name: values.to_numpy() for name, values in of_year.reindex(codes).items()}
        for key, of_group in places.items():
            own = of_group[~np.isnan(column["births"][of_group])]
            if len(own):
                group = Members(
                    births=column["births"][own],
                    share=column["share_of_total"][own],
                    error_of_total=column["error_of_total"][own],
                    error_of_share=column["error_of_share"][own],
                    regions=column["region"][own].astype(int),
                )
                yield key, int(year), group, column["base_births"][own].sum()
