"""The share of women married, in an area and in its region.

As in the decomposition, the share over all ages is the mean of each age group's, so that an area's age
structure does not count. A region's shares pool the married women and the women of its areas.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from geofert.export.answers import floats_of
from geofert.export.profile.area import Area
from geofert.japan.boundaries import municipality_codes
from geofert.japan.codes import EVACUATED
from geofert.japan.regions import find_prefecture
from geofert.table.columns import age_labels

_AGES = (20, 39)  # unless the decomposition had others


class Marriage(NamedTuple):
    """``own`` and ``others`` are shares by age. The ``others`` are empty if the file has no other area.

    ``effect`` is the ratio of TFRs that the decomposition puts down to the difference between the two.
    """

    ages: tuple[int, int]
    year: int | None
    own: pd.Series
    others: pd.Series
    others_name: str
    effect: float


def marriage_of(area: Area) -> Marriage | None:
    """None if the files do not have the area's married women."""
    file = area.answers.file_with("decomposition") or area.results.main
    rows = file.known("fertility")
    first, last = file.journal.options.get("decomposition", {}).get("ages") or _AGES
    ages = list(age_labels(first, last))
    if area.code not in rows.index or not {
        f"{kind}_{age}" for kind in ("married", "women") for age in ages
    } <= set(rows):
        return None
    married, women = (
        pd.DataFrame({age: floats_of(rows, f"{kind}_{age}") for age in ages}) for kind in ("married", "women")
    )
    own = married.loc[area.code] / women.loc[area.code]
    if not np.isfinite(own).all():
        return None
    counted = rows.index[married.notna().all(axis=1) & women.notna().all(axis=1)]
    members, name = _compared_with(area, counted)
    others = married.loc[members].sum() / women.loc[members].sum() if len(members) > 1 else own[:0]
    date = floats_of(rows, "date_of_marriage")[area.code]
    effect = _effect(area.results.layers["decomposition"], own.mean(), others.mean())
    return Marriage((first, last), None if np.isnan(date) else int(date), own, others, name, effect)


def _compared_with(area: Area, counted: pd.Index) -> tuple[pd.Index, str]:
    """The region's areas, or else all. Only in Japan is it known whether a file has a whole region."""
    shapes = area.results.shapes
    members = (
        counted.intersection(shapes.index[shapes["region"] == area.region]) if area.region else counted[:0]
    )
    if len(members) < 2:
        return counted, area.words("profile_all_in_file", len(counted))
    prefecture = find_prefecture(area.region) if area.answers.is_japan else None
    needed = {code for code in municipality_codes() if code[:2] == prefecture} - EVACUATED
    if needed and needed <= set(members):
        return members, area.region_name
    return members, area.words("profile_part_in_file", area.region_name, len(members))


def _effect(decomposition: pd.DataFrame, own: float, others: float) -> float:
    """Read off the decomposition's own curve of the effect against the share, which is straight in logs."""
    curve = pd.DataFrame(
        {name: floats_of(decomposition, name) for name in ("proportion_married", "marriage")}
    )
    curve = curve[(curve > 0).all(axis=1)].sort_values("proportion_married")
    if len(curve) < 2 or not (own > 0 and others > 0):
        return np.nan
    at_own, at_others = np.interp(np.log([own, others]), *np.log(curve.to_numpy()).T)
    return float(np.exp(at_own - at_others))
