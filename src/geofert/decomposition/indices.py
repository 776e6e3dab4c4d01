"""Coale's indices, and Yamauchi's (2006) counterpart for the child-woman ratio."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from geofert.decomposition import variables
from geofert.estimators.indirect import checked_births, standard_rates
from geofert.messages import InputError, Message, journal, listing
from geofert.table.columns import REPRODUCTIVE_AGES, age_widths, area_names, children, counts, divide

if TYPE_CHECKING:
    from geofert.table.values import Values

# Coale's standard: births a year to each married Hutterite woman, which add up to a TFR of 12.44.
_HUTTERITE_RATES = pd.Series([0.300, 0.550, 0.502, 0.447, 0.406, 0.222, 0.061], REPRODUCTIVE_AGES)


def coale_indices(table: pd.DataFrame) -> pd.DataFrame:
    """Coale's indices of fertility, as shares of the Hutterites', and of marriage.

    With Hutterite rates h, women W and married women M: I_f = births / Σ hW, I_g = marital births / Σ hM
    and I_m = Σ hM / Σ hW. I_h is for the unmarried, so that I_f = I_m I_g + (1 − I_m) I_h.

    Parameters
    ----------
    table : pandas.DataFrame
        ``women_<age>`` and ``married_<age>`` for ages 15-49, and optionally ``births`` and
        ``marital_births``.

    Returns
    -------
    pandas.DataFrame
        ``i_m``, ``i_f``, ``i_g`` and ``i_h`` on the table's rows. Without ``marital_births`` every birth
        counts as marital, and ``i_h`` is left out. Without ``births`` there is only ``i_m``.

    Examples
    --------
    >>> women = {f"women_{age}": 1000 for age in REPRODUCTIVE_AGES}
    >>> married = {f"married_{age}": 500 for age in REPRODUCTIVE_AGES}
    >>> coale_indices(pd.DataFrame([women | married | {"births": 311}])).round(3)
       i_m    i_f   i_g
    0  0.5  0.125  0.25
    """
    variables.require_table(table)
    married, women = variables.married_and_women(table, REPRODUCTIVE_AGES)
    most_marital_births = married @ _HUTTERITE_RATES
    most_births = women @ _HUTTERITE_RATES
    indices = pd.DataFrame({"i_m": divide(most_marital_births, most_births)})
    if "births" not in table:
        return indices
    births = checked_births(table, REPRODUCTIVE_AGES)
    indices["i_f"] = divide(births, most_births)
    if "marital_births" not in table:
        journal.note("Coale's I_g counts every birth as marital, because the table has no marital_births.")
        return indices.assign(i_g=divide(births, most_marital_births))
    marital_births = counts(table, "marital_births")
    excess = marital_births > births
    if excess.any():
        raise InputError(
            "There are more marital births than births in {areas}. Check them.",
            areas=area_names(table, excess),
        )
    indices["i_g"] = divide(marital_births, most_marital_births)
    indices["i_h"] = divide(births - marital_births, most_births - most_marital_births)
    return indices


def _totals(nation: pd.DataFrame, married: pd.DataFrame, women: pd.DataFrame) -> pd.Series:
    """Children, married women and women, over the areas that have all three."""
    people = {
        "children": children(nation),
        "married": married.sum(axis=1, skipna=False),
        "women": women.sum(axis=1, skipna=False),
    }
    totals = pd.DataFrame(people).dropna().sum()
    if not (totals > 0).all():
        raise InputError("No area has children, women and married women. Check the table.")
    return totals


def _expected_married(women: pd.DataFrame, shares: pd.Series) -> pd.Series:
    """Σ bW. An age needs no proportion married if no area has women of it."""
    unknown = shares.index[shares.isna() & (women > 0).any()]
    if len(unknown):
        raise InputError(
            "The nation has no women aged {ages}, and so no proportion married. "
            "Give a nation that covers the table's areas.",
            ages=listing(unknown),
        )
    known = shares.dropna()
    return women[known.index] @ known


def child_woman_decomposition(
    table: pd.DataFrame, standard: Values, *, nation: pd.DataFrame | None = None
) -> pd.DataFrame:
    """The standardized child-woman ratio as marriage × marital fertility (Yamauchi 2006).

    c_f = children / Σ aW, c_m = Σ M / Σ bW and c_g = c_f / c_m, where W are women, M married women,
    a five years of the standard's rates and b the nation's proportions married.

    Parameters
    ----------
    table : pandas.DataFrame
        ``women_<age>`` and ``married_<age>`` for the standard's ages, and the children aged 0-4.
    standard : Series, dict, array or DataFrame
        Births per woman per year by age, as for :func:`geofert.estimators.indirect_tfr`.
    nation : pandas.DataFrame, optional
        Areas with the same columns, which are added up. By default, the table's own.

    Returns
    -------
    pandas.DataFrame
        ``c_f``, ``c_m`` and ``c_g`` on the table's rows, and the same scaled by the nation's crude
        ratios: ``s_cwr`` = ``s_mr`` × ``s_cmwr``.

    Examples
    --------
    >>> table = pd.DataFrame({"children_0_4": 30, "women_25_29": 100, "married_25_29": [40, 60]})
    >>> child_woman_decomposition(table, pd.Series({"25_29": 0.06}))[["c_f", "c_m", "c_g"]].round(2)
       c_f  c_m   c_g
    0  1.0  0.8  1.25
    1  1.0  1.2  0.83
    """
    nation = table if nation is None else nation
    variables.require_table(table)
    variables.require_table(nation)
    variables.warn_of_pooled_years(nation, Message("the nation's proportions married"))
    schedule = standard_rates(table, standard)
    ages = list(schedule.columns)
    married, women = variables.married_and_women(table, ages)
    all_married, all_women = variables.married_and_women(nation, ages)
    totals = _totals(nation, all_married, all_women)

    expected_children = (schedule * women) @ age_widths(ages)
    expected_married = _expected_married(women, variables.pooled_shares(all_married, all_women))
    c_f = divide(children(table), expected_children)
    c_m = divide(married.sum(axis=1, skipna=False), expected_married)
    c_g = divide(c_f, c_m)
    s_cwr = c_f * totals["children"] / totals["women"]
    s_mr = c_m * totals["married"] / totals["women"]
    s_cmwr = c_g * totals["children"] / totals["married"]
    return pd.DataFrame({"c_f": c_f, "c_m": c_m, "c_g": c_g, "s_cwr": s_cwr, "s_mr": s_mr, "s_cmwr": s_cmwr})
