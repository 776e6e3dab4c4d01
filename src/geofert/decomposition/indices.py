"""Coale's indices, and Yamauchi's (2006) counterpart for the child-woman ratio."""

from __future__ import annotations

import pandas as pd

from geofert import journal
from geofert.columns import REPRODUCTIVE_AGES, age_widths, area_names, children, counts, divide
from geofert.decomposition.variables import married_and_women, pooled_shares
from geofert.errors import InputError
from geofert.estimators.indirect import Standard, checked_births, standard_rates

_HUTTERITE_RATES = pd.Series([0.300, 0.550, 0.502, 0.447, 0.406, 0.222, 0.061], REPRODUCTIVE_AGES)


def coale_indices(table: pd.DataFrame) -> pd.DataFrame:
    """Overall (``i_f``), marital (``i_g``) and non-marital (``i_h``) fertility as shares of the Hutterites',
    and the index of marriage ``i_m``, so that I_f = I_m I_g + (1 − I_m) I_h.

    Without ``marital_births`` every birth counts as marital, and I_h is left out. Without births, only I_m.
    """
    married, women = (people @ _HUTTERITE_RATES for people in married_and_women(table, REPRODUCTIVE_AGES))
    indices = pd.DataFrame({"i_m": divide(married, women)})
    if "births" not in table:
        return indices
    births = checked_births(table, REPRODUCTIVE_AGES)
    indices["i_f"] = divide(births, women)
    if "marital_births" not in table:
        journal.note("Coale's I_g counts every birth as marital, because the table has no marital_births.")
        return indices.assign(i_g=divide(births, married))
    marital = counts(table, "marital_births")
    if (excess := marital > births).any():
        raise InputError(
            f"There are more marital births than births in {area_names(table, excess)}. Check them."
        )
    return indices.assign(i_g=divide(marital, married), i_h=divide(births - marital, women - married))


def child_woman_decomposition(
    table: pd.DataFrame, standard: Standard, *, nation: pd.DataFrame | None = None
) -> pd.DataFrame:
    """The standardized child-woman ratio as marriage × marital fertility: ``s_cwr`` = ``s_mr`` × ``s_cmwr``.

    c_f = children / Σ aW, c_m = Σ M / Σ bW and c_g = c_f / c_m, where a is five years of the ``standard``
    and b the proportions married of the ``nation``: by default all the table's areas together.
    """
    nation = table if nation is None else nation
    schedule = standard_rates(table, standard)
    ages = list(schedule.columns)
    married, women = married_and_women(table, ages)
    all_married, all_women = married_and_women(nation, ages)
    totals = (
        pd.DataFrame(
            {
                "children": children(nation),
                "married": all_married.sum(axis=1, skipna=False),
                "women": all_women.sum(axis=1, skipna=False),
            }
        )
        .dropna()
        .sum()
    )
    if not (totals > 0).all():
        raise InputError("No area has children, women and married women. Check the table.")
    fertility = divide(children(table), (schedule * women) @ age_widths(ages))
    marriage = divide(
        married.sum(axis=1, skipna=False), women @ pooled_shares(all_married, all_women).fillna(0)
    )
    marital = divide(fertility, marriage)
    return pd.DataFrame(
        {
            "c_f": fertility,
            "c_m": marriage,
            "c_g": marital,
            "s_cwr": fertility * totals["children"] / totals["women"],
            "s_mr": marriage * totals["married"] / totals["women"],
            "s_cmwr": marital * totals["children"] / totals["married"],
        }
    )
