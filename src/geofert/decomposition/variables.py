"""From counts of women to the regression's variables, with every exclusion stated.

    y = ln TFR                   ``tfr``
    x = ln(PM / national PM)     ``married``
    z = ln(PP / mean PP)         ``instrument``

PM is the mean over age groups of the proportion of women who are married, and PP, the default instrument,
that of the male share of the population. Each is first clipped at its mean ± 3 SD, or as ``clip`` says. The
national PM pools all the areas, and the mean PP is weighted by women.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from geofert.decomposition.completed import weighted_mean
from geofert.messages import InputError, Message, Topic, journal, listing, term
from geofert.table import columns
from geofert.table.alignment import aligned, by_area
from geofert.table.columns import area_names, by_age, counts, divide, has_ages, numbers
from geofert.table.values import one_variable

if TYPE_CHECKING:
    from geofert.table.values import Values


def require_table(table: object) -> None:
    """Refuse anything but a frame."""
    if not isinstance(table, pd.DataFrame):
        raise InputError(
            "Give the table as a DataFrame with a row for each area, not a {kind}.", kind=type(table).__name__
        )


def require_cross_section(table: pd.DataFrame) -> None:
    """Refuse a table that has an area twice, unless the index says that it is in two years."""
    require_table(table)
    if table.index.nlevels == 1:
        by_area(table)
    columns.require_one_row_per_area(table)


def warn_of_pooled_years(table: pd.DataFrame, purpose: str) -> None:
    """A panel's rows would otherwise pass for as many areas."""
    if "year" in table.index.names:
        years = table.index.unique("year")
    else:
        years = pd.Index(table.get("year", [])).unique()
    if years.nunique() > 1:
        journal.warn(
            "The rows of the years {years} are taken together for {purpose}. "
            "Select one year first, unless that is what you mean.",
            years=listing(years.dropna()),
            purpose=purpose,
        )


def _given_values(table: pd.DataFrame, values: Values, role: str) -> pd.Series:
    """Numbers from outside the table, on its rows: a Series or dict by id, an array by position."""
    variable = aligned(one_variable(values, table.index, role), table.index, role)
    infinite = np.isinf(variable)
    if infinite.any():
        raise InputError(
            "The {role} is infinite in {areas}. Empty those cells.",
            role=term(role),
            areas=area_names(table, infinite),
        )
    return variable


def tfr_values(table: pd.DataFrame, tfr: str | Values) -> pd.Series:
    """The TFR to explain, from the named column or as given."""
    if isinstance(tfr, str):
        return counts(table, tfr)
    values = _given_values(table, tfr, "TFR")
    if (values < 0).any():
        areas = area_names(table, values < 0)
        raise InputError("The TFR is negative in {areas}. Correct those cells.", areas=areas)
    return values


def married_and_women(table: pd.DataFrame, ages: Sequence[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Both by age. More married women than women are refused."""
    married = by_age(table, "married", ages)
    women = by_age(table, "women", ages)
    excess = (married > women * (1 + 1e-9)).any(axis=1)
    if excess.any():
        raise InputError(
            "There are more married women than women in {areas}. "
            "Check that both come from the same table and year.",
            areas=area_names(table, excess),
        )
    return married, women


def pooled_shares(part: pd.DataFrame, whole: pd.DataFrame) -> pd.Series:
    """Each age's share over all areas together."""
    return divide(part.where(whole.notna()).sum(), whole.where(part.notna()).sum())


def _share(table: pd.DataFrame, name: str) -> pd.Series:
    values = counts(table, name)
    if (values > 1).any():
        areas = area_names(table, values > 1)
        raise InputError(
            "{name} is above 1 in {areas}. Give a proportion, not a percentage.", name=name, areas=areas
        )
    return values


def proportion_married(table: pd.DataFrame, ages: Sequence[str]) -> tuple[pd.Series, float]:
    """The mean over ages of the proportion married, and that of all areas pooled if it can be known."""
    if "proportion_married" in table and not has_ages(table, "married", ages):
        return _share(table, "proportion_married"), np.nan
    married, women = married_and_women(table, ages)
    return divide(married, women).mean(axis=1, skipna=False), float(pooled_shares(married, women).mean())


def _instrument_column(table: pd.DataFrame, name: str, ages: Sequence[str]) -> pd.Series:
    """The named column. The male share may also come from men and women by age, or be all missing."""
    if name != "male_share":
        return numbers(table, name)
    if name in table:
        return _share(table, name)
    if not has_ages(table, "men", ages):
        return pd.Series(np.nan, table.index, name=name)
    men = by_age(table, "men", ages)
    women = by_age(table, "women", ages)
    return divide(men, men + women).mean(axis=1, skipna=False).rename(name)


def instrument_of(
    table: pd.DataFrame, instrument: str | Values, ages: Sequence[str], areas: pd.Index
) -> pd.Series:
    """The instrument in these of the table's areas, from the named column or as given."""
    if isinstance(instrument, str):
        return _instrument_column(table.loc[areas], instrument, ages)
    return _given_values(table, instrument, "instrument").loc[areas]


def require_clip(deviations: float | None) -> None:
    """Refuse what :func:`_clipped` cannot take."""
    if deviations is not None and not deviations > 0:
        raise InputError("Clip at a positive number of standard deviations, or not at all.")


def _clipped(values: pd.Series, deviations: float | None) -> pd.Series:
    """Values clipped at mean ± ``deviations`` SD, or unchanged for None."""
    return values if deviations is None else columns.clip_to_spread(values, deviations)


def _usable_areas(table: pd.DataFrame, reasons: dict[Message, pd.Series]) -> pd.Series:
    """Which areas remain, after a warning for each reason that excludes some."""
    usable = pd.Series(True, table.index)
    for reason, rows in reasons.items():
        excluded = rows & usable
        if excluded.any():
            journal.warn(
                "Left out of the decomposition because {reason}: {areas}.",
                Topic.DECOMPOSITION,
                reason=reason,
                areas=area_names(table, excluded),
            )
        usable &= ~excluded
    return usable


def log_variables(
    rows: pd.DataFrame, tfr: pd.Series, share: pd.Series, national: float, clip: float | None
) -> pd.DataFrame:
    """y and x for the areas that have both. The instrument is still empty."""
    reasons = {
        Message("they have no TFR"): tfr.isna(),
        Message("their TFR is zero"): tfr == 0,
        Message("an age group has no women or no count"): share.isna(),
    }
    usable = _usable_areas(rows, reasons)
    kept = _clipped(share.where(usable), clip)
    usable &= _usable_areas(rows, {Message("no woman is married"): kept == 0})
    if not national > 0:
        raise InputError(
            "A fit needs married women and women by age, and some married. Add them, or use --published."
        )
    y, x = np.log(tfr[usable]), np.log(kept[usable] / national)
    return pd.DataFrame({"tfr": y, "married": x, "instrument": np.nan})


def log_instrument(values: pd.Series, women: pd.Series, clip: float | None) -> pd.Series:
    """z: the log of the clipped values over their mean, weighted by women where their numbers are known."""
    if values.isna().all():
        return values
    if values.isna().any():
        areas = listing(values.index[values.isna()])
        journal.warn("The instrument is missing, so the two stages leave out {areas}.", areas=areas)
    kept = _clipped(values, clip)
    if (kept <= 0).any():
        journal.note("The instrument is not positive everywhere, so it is used without logarithms.")
        return kept
    # The centre moves only the first stage's intercept, so any mean will do.
    centre = weighted_mean(values, women)
    return np.log(kept / (centre if centre > 0 else kept.mean()))
