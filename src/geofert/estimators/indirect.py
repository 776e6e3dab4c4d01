"""The indirectly standardized TFR of Iwasawa, Suga, Kamata and Yoda.

An area has B births, and W_x women in the age group x, which is n_x years wide. Under standard rates f_x:

    expected births  E = Σ f_x W_x
    exposure         E / Σ n_x f_x, the births that a TFR of 1 would give
    TFR              B / exposure

Only the shape of f matters. The interval is Garwood's exact one for B as a Poisson count.
"""

import re
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy.special import gammaincinv

from geofert.messages import InputError, Message, Topic, joined, journal, listing, term
from geofert.table import columns
from geofert.table.alignment import id_texts, locate, take, with_year_column
from geofert.table.columns import REPRODUCTIVE_AGES, AgeGroup
from geofert.table.results import TAILS
from geofert.table.values import Values, as_series

Standard: TypeAlias = pd.Series | pd.DataFrame
StandardLike: TypeAlias = Values

BY_AREA = "code of the area"  # as the name of a frame's index: it has a schedule for each area, or none


def as_standard(standard: StandardLike) -> Standard:
    """A standard schedule as a Series by age, or as a frame with a column for each age.

    Parameters
    ----------
    standard : Series, dict, array or DataFrame
        Births per woman per year. An age is written "15_19" or "15-19", or as its first year, 15, if the
        groups are equally wide. An array has the seven groups from 15 to 49. A frame, or a dict of
        schedules, has one for each ``region``.

    Returns
    -------
    Series or DataFrame
        Floats under labels like "15_19". A frame's ``region`` or ``year`` column becomes its index.

    Examples
    --------
    >>> as_standard({20: 0.05, 25: 0.10}).to_dict()
    {'20_24': 0.05, '25_29': 0.1}
    """
    if isinstance(standard, Mapping) and any(
        isinstance(one, Mapping | pd.Series) for one in standard.values()
    ):
        schedules = {region: as_standard(one) for region, one in standard.items()}
        standard = pd.DataFrame(schedules).T.rename_axis("region")
    if not isinstance(standard, pd.DataFrame):
        rates = as_series(standard, Message("The standard"), pd.Index(REPRODUCTIVE_AGES))
        return rates.set_axis(_age_labels(rates.index))
    keys = [name for name in ("year", "region") if name in standard]
    frame = standard.set_index(keys) if keys else standard
    ages = _age_labels(frame.columns)
    cells = as_series(frame.to_numpy().ravel(), Message("The standard"))
    return pd.DataFrame(cells.to_numpy().reshape(frame.shape), frame.index, ages)


def _age_labels(ages: pd.Index) -> pd.Index:
    """Labels like 15_19, for groups that do not overlap."""
    texts = list(id_texts(ages))
    if texts and all(re.fullmatch(r"[0-9]+", text) for text in texts):
        groups = _groups_from([int(text) for text in texts])
    else:
        groups = [AgeGroup.parse(text) for text in texts]
    for younger, older in pairwise(sorted(groups, key=lambda group: group.first)):
        if younger.last is None or younger.last >= older.first:
            raise InputError(
                "The standard's ages {one} and {other} overlap. Give each age once.",
                one=younger.label,
                other=older.label,
            )
    return pd.Index([group.label for group in groups], name=ages.name)


def _groups_from(first_ages: list[int]) -> list[AgeGroup]:
    widths = set(np.diff(sorted(first_ages)).tolist())
    # A Series that was never given its ages counts from 0.
    if len(widths) != 1 or 0 in widths or 0 in first_ages:
        raise InputError(
            "The standard is labelled {ages}, which does not tell its age groups. Write them like 15_19.",
            ages=listing(first_ages),
        )
    width = widths.pop()
    return [AgeGroup(first, first + width - 1) for first in first_ages]


def standard_rates(table: pd.DataFrame, standard: StandardLike) -> pd.DataFrame:
    """Each row's standard schedule, from one for all or from a frame by ``region``, ``year`` or both."""
    schedule = as_standard(standard)
    rates = schedule.to_frame().T if isinstance(schedule, pd.Series) else schedule
    is_rate = (rates >= 0) & (rates <= 1)
    if not is_rate.all(axis=None) or not (rates.sum(axis=1) > 0).all():
        raise InputError("The standard needs a rate for every age, in births per woman per year (0 to 1).")
    if isinstance(schedule, pd.Series):
        return rates.iloc[np.zeros(len(table), dtype=int)].set_axis(table.index)

    if rates.index.name == BY_AREA:
        return take(rates, rates.index.get_indexer(table.index), table.index)

    rows = with_year_column(table) if "year" in table.index.names else table
    keys = ["region"]
    if "year" in rates.index.names:
        keys = ["year" if name == "year" else "region" for name in rates.index.names]
    columns.require_columns(rows, keys)
    is_placed = rows[keys].notna().all(axis=1).to_numpy()
    wanted = rows.loc[is_placed, keys].set_index(keys).index
    found = locate(rates.index, wanted, Message("the standard"))
    if (found < 0).any():
        kind, lacking = joined(map(term, keys), " and "), listing(wanted[found < 0].unique())
        raise InputError(
            "The standard has no rates for the {kind}s {keys}. Add them.", kind=kind, keys=lacking
        )
    positions = np.full(len(table), -1)
    positions[is_placed] = found
    return take(rates, positions, table.index)


def checked_births(table: pd.DataFrame, ages: Sequence[str]) -> pd.Series:
    """The births, refused where there are too few women to have borne them."""
    births = columns.counts(table, "births")
    women = columns.total(table, "women", ages)
    impossible = births > 2 * women  # twins for every woman
    if impossible.any():
        raise InputError(
            "There are births but no women of childbearing age, or far too few, in {areas}. "
            "Check that births and women are counts of the same areas, or empty those cells.",
            areas=columns.area_names(table, impossible),
        )
    return births


def poisson_interval(events: pd.Series, exposure: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Garwood's exact 95% interval for events / exposure."""
    lower_tail, upper_tail = TAILS
    has_events = events != 0
    fewest = gammaincinv(events.where(has_events, 1), lower_tail).where(has_events, 0)
    most = gammaincinv(events + 1, upper_tail)
    return columns.divide(fewest, exposure), columns.divide(most, exposure)


def indirect_tfr(table: pd.DataFrame, standard: StandardLike) -> pd.DataFrame:
    """TFR = B / E × the standard's TFR, with expected births E = Σ f W (Iwasawa, Suga, Kamata and Yoda).

    Parameters
    ----------
    table : DataFrame
        ``births`` B, and the women W in columns like ``women_15_19``.
    standard : Series, dict, array or DataFrame
        The rates f by age, as :func:`as_standard` takes them. A frame gives each row those of its
        ``region``, or of its ``year`` if it is indexed by that.

    Returns
    -------
    DataFrame
        On the table's index: ``expected_births``, the ratio ``sfr`` = B / E, ``tfr_indirect`` with the exact
        95% Poisson interval ``tfr_indirect_lo`` to ``tfr_indirect_hi``, and ``exposure``, the births that a
        TFR of 1 would give, which is what the smoothers work against.

    Examples
    --------
    >>> table = pd.DataFrame({"births": [12], "women_20_24": [100], "women_25_29": [50]}, ["A"])
    >>> result = indirect_tfr(table, {"20_24": 0.05, "25_29": 0.10})
    >>> result.loc["A", ["expected_births", "sfr", "tfr_indirect"]].round(2).tolist()
    [10.0, 1.2, 0.9]
    """
    rates = standard_rates(table, standard)
    ages = list(rates.columns)
    births = checked_births(table, ages)
    expected = (rates * columns.by_age(table, "women", ages)).sum(axis=1, skipna=False)
    # The last digit of a matrix product would depend on the other rows.
    standard_tfr = (rates * columns.age_widths(ages)).sum(axis=1, skipna=False)
    exposure = expected / standard_tfr
    lower, upper = poisson_interval(births, exposure)

    empty = expected == 0
    if empty.any():
        journal.warn(
            "There are no women of childbearing age, and so no TFR, in {areas}.",
            Topic.MISSING_RATES,
            areas=columns.area_names(table, empty),
        )
    incomplete = (births.isna() != expected.isna()) & ~empty
    if isinstance(standard, pd.DataFrame) and standard.index.name == BY_AREA:
        incomplete &= rates.notna().all(axis=1)  # the maker of such a standard says why an area has none
    if incomplete.any():
        journal.warn(
            "Births or some ages of women are missing, and so is the TFR, in {areas}.",
            Topic.MISSING_RATES,
            areas=columns.area_names(table, incomplete),
        )
    result = pd.DataFrame({"expected_births": expected, "exposure": exposure})
    result["sfr"] = columns.divide(births, expected)
    result["tfr_indirect"] = columns.divide(births, exposure)
    return result.assign(tfr_indirect_lo=lower, tfr_indirect_hi=upper)


def implied_rates(table: pd.DataFrame, standard: StandardLike) -> pd.DataFrame:
    """The age-specific rates that indirect standardization implies: the standard's, times B / E.

    Parameters
    ----------
    table : DataFrame
        ``births``, and the women in columns like ``women_15_19``.
    standard : Series, dict, array or DataFrame
        As in :func:`indirect_tfr`.

    Returns
    -------
    DataFrame
        ``asfr_<age>``, on the table's index.

    Examples
    --------
    >>> table = pd.DataFrame({"births": [12], "women_20_24": [100], "women_25_29": [50]}, ["A"])
    >>> implied_rates(table, {"20_24": 0.05, "25_29": 0.10}).loc["A"].round(2).to_dict()
    {'asfr_20_24': 0.06, 'asfr_25_29': 0.12}
    """
    rates = standard_rates(table, standard)
    ratio = indirect_tfr(table, standard)["sfr"]
    return rates.mul(ratio, axis=0).add_prefix("asfr_")
