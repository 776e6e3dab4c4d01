"""Proportion married at 50 and completed marital fertility, and the paper's tables 4 and 5.

By eq. 43 of Iwasawa, Suga, Kamata, Yoda and Kaneko (2022),

    proportion married at 50 = standard × quantum,
    completed marital fertility = standard × timing × marital.

Each standard makes the mean over areas, weighted by women or by married women, equal a given national value.
"""

import pandas as pd

from geofert.messages import InputError, journal, listing
from geofert.table.columns import REPRODUCTIVE_AGES, ages_of, total

# Whose numbers weight each effect's mean.
_WEIGHTED_BY = {
    "marriage": "women",
    "quantum": "women",
    "timing": "women",
    "marital": "married",
    "married_at_50": "women",
    "completed_fertility": "married",
}
_QUANTILES = {"min": 0, "p05": 0.05, "p25": 0.25, "median": 0.5, "p75": 0.75, "p95": 0.95, "max": 1}


def weights(table: pd.DataFrame) -> pd.DataFrame:
    """Women and married women, over those of ages 15-49 that the table has for both; else all 1."""
    ages = [age for age in ages_of(table, "married") if age in REPRODUCTIVE_AGES and f"women_{age}" in table]
    if not ages:
        return pd.DataFrame({"women": 1.0, "married": 1.0}, table.index)
    return pd.DataFrame({"women": total(table, "women", ages), "married": total(table, "married", ages)})


def weighted_mean(values: pd.Series, people: pd.Series) -> float:
    """Over the areas that have both."""
    people = people.reindex(values.index).where(values.notna())
    return float((values * people).sum() / people.sum()) if people.sum() > 0 else float("nan")


def calibrated(
    effects: pd.DataFrame,
    people: pd.DataFrame,
    married_at_50: float | None,
    completed_fertility: float | None,
) -> dict[str, pd.Series]:
    """Each measure, at the standard level that makes its weighted mean equal the national value."""
    columns = {}
    if married_at_50 is not None:
        if not 0 < married_at_50 <= 1:
            raise InputError("The national proportion married at 50 must lie between 0 and 1, like 0.859.")
        share = married_at_50 * effects["quantum"] / weighted_mean(effects["quantum"], people["women"])
        is_above_one = share > 1
        columns["married_at_50"] = share
        columns["married_above_one"] = is_above_one.astype("boolean").mask(share.isna())
        if is_above_one.any():
            journal.warn(
                "The proportion married at 50 comes out above 1, and is flagged, in {areas}.",
                areas=listing(share.index[is_above_one]),
            )
    if completed_fertility is not None:
        if not completed_fertility > 0:
            raise InputError("The national completed marital fertility must be above 0, like 1.660.")
        relative = effects["timing"] * effects["marital"]
        mean = weighted_mean(relative, people["married"])
        columns["completed_fertility"] = completed_fertility * relative / mean
    return columns


def distribution(frame: pd.DataFrame, people: pd.DataFrame) -> pd.DataFrame:
    """Quantiles and means of each effect that has values."""
    effects = frame[[name for name in _WEIGHTED_BY if name in frame]].dropna(axis=1, how="all")
    quantiles = effects.quantile(list(_QUANTILES.values())).set_axis(list(_QUANTILES))
    moments = {"sd": effects.std(), "mean": effects.mean(), "std_error": effects.sem()}
    moments["weighted_mean"] = pd.Series(
        {name: weighted_mean(effects[name], people[_WEIGHTED_BY[name]]) for name in effects}
    )
    return pd.concat([quantiles, pd.DataFrame(moments).T]).rename_axis("statistic")


def by_group(frame: pd.DataFrame, people: pd.DataFrame, groups: pd.Series) -> pd.DataFrame:
    """The median, mean and weighted mean of each effect, overall and in each group."""
    frame = frame.dropna(subset="marital")
    groups = groups.reindex(frame.index)
    if "all" in set(groups.dropna()):
        raise InputError("A group is named 'all', like the rows for all areas together. Rename that group.")
    ungrouped = frame.index[groups.isna()]
    if len(ungrouped):
        journal.warn(
            "These areas have no group, and count only towards 'all': {areas}.", areas=listing(ungrouped)
        )
    parts = {"all": frame} | dict(list(frame.groupby(groups, sort=False, observed=True)))
    centres = ["median", "mean", "weighted_mean"]
    tables = {name: distribution(rows, people).loc[centres] for name, rows in parts.items()}
    return pd.concat(tables, names=["group"])
