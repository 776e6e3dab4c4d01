"""Indirectly standardized TFR (Iwasawa, Suga, Kamata and Yoda)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy.special import gammaincinv

from geofert import journal
from geofert.columns import AgeGroup, age_widths, area_names, by_age, counts, divide, require_columns, total
from geofert.errors import InputError, listing
from geofert.results import TAILS

Standard: TypeAlias = pd.Series | pd.DataFrame


def standard_rates(table: pd.DataFrame, standard: Standard) -> pd.DataFrame:
    """Each row's standard schedule, from one Series by age or a frame with a row for each ``region``."""
    rates = standard.to_frame().T if isinstance(standard, pd.Series) else standard
    rates = rates.rename(columns=lambda age: AgeGroup.parse(age).label).astype(float)
    if not ((rates >= 0) & (rates <= 1)).all(axis=None) or not (rates.sum(axis=1) > 0).all():
        raise InputError("The standard needs a rate for every age, in births per woman per year (0 to 1).")
    if isinstance(standard, pd.Series):
        return rates.iloc[np.zeros(len(table), dtype=int)].set_axis(table.index)
    require_columns(table, ["region"])
    if (unknown := ~table["region"].isin(rates.index) & table["region"].notna()).any():
        raise InputError(
            f"The standard has no rates for the regions {listing(table.loc[unknown, 'region'].unique())}. "
            "Add them."
        )
    return rates.reindex(table["region"]).set_axis(table.index)


def checked_births(table: pd.DataFrame, ages: Sequence[str]) -> pd.Series:
    """The births, refused where there are too few women to have borne them."""
    births, women = counts(table, "births"), total(table, "women", ages)
    if (impossible := (births > 0) & (women == 0) | (births > 2 * women)).any():
        raise InputError(
            "There are births but no women of childbearing age, or far too few, "
            f"in {area_names(table, impossible)}. "
            "Check that births and women are counts of the same areas, or empty those cells."
        )
    return births


def poisson_interval(events: pd.Series, exposure: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Garwood's exact 95% interval for events / exposure."""
    lower = gammaincinv(events.where(events != 0, 1), TAILS[0]).where(events != 0, 0)
    return divide(lower, exposure), divide(gammaincinv(events + 1, TAILS[1]), exposure)


def indirect_tfr(table: pd.DataFrame, standard: Standard) -> pd.DataFrame:
    """TFR = B / E × the standard's TFR, with expected births E = Σ f W and an exact Poisson interval.

    ``exposure`` is the births that a TFR of 1 would give, which is what the smoothers work against.

    >>> table = pd.DataFrame({"births": [12], "women_20_24": [100], "women_25_29": [50]}, ["A"])
    >>> result = indirect_tfr(table, pd.Series({"20_24": 0.05, "25_29": 0.10}))
    >>> result.loc["A", ["expected_births", "sfr", "tfr_indirect"]].round(2).tolist()
    [10.0, 1.2, 0.9]
    """
    rates = standard_rates(table, standard)
    ages = list(rates.columns)
    births = checked_births(table, ages)
    expected = (rates * by_age(table, "women", ages)).sum(axis=1, skipna=False)
    exposure = expected / (rates @ age_widths(ages))
    tfr = divide(births, exposure)
    lower, upper = poisson_interval(births, exposure)
    if (empty := expected == 0).any():
        journal.warn(f"There are no women of childbearing age, and so no TFR, in {area_names(table, empty)}.")
    if (incomplete := births.isna() != expected.isna()).any():
        journal.warn(
            "Births or some ages of women are missing, and so is the TFR, "
            f"in {area_names(table, incomplete)}."
        )
    return pd.DataFrame(
        {
            "expected_births": expected,
            "exposure": exposure,
            "sfr": divide(births, expected),
            "tfr_indirect": tfr,
            "tfr_indirect_lo": lower,
            "tfr_indirect_hi": upper,
        }
    )


def implied_rates(table: pd.DataFrame, standard: Standard) -> pd.DataFrame:
    """The age-specific rates that indirect standardization implies: the standard's, times B / E."""
    return (
        standard_rates(table, standard).mul(indirect_tfr(table, standard)["sfr"], axis=0).add_prefix("asfr_")
    )
