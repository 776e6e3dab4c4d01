"""Counts that are given in thousands."""

import re

import numpy as np
import pandas as pd

from geofert.messages import InputError, journal
from geofert.readers.files.grid import plain
from geofert.readers.sheets.roles import Roles
from geofert.readers.sheets.sheet import Sheet

_UNITS = {
    r"(?<!人口)(千|1,?000)人(?![当あ対])|\[(in )?(thousands?|1,?000s?)\]": 1_000,
    "万人(?![当あ対])": 10_000,
}


def _factor(text: str) -> int:
    return next((factor for pattern, factor in _UNITS.items() if re.search(pattern, text.lower())), 1)


def in_persons(sheet: Sheet, roles: Roles, counts: dict[int, np.ndarray]) -> dict[int, np.ndarray]:
    """The columns of counts, multiplied by the unit in their heading or in their row."""
    stated = re.search(r"単位\W*[千万]人|in thousands", sheet.title.lower())
    if counts and stated and sheet.facts.unit is None:
        raise InputError(
            "{source}: its title says {stated!r}, and geofert cannot tell of which columns. "
            "Put the unit in their headings, like women_20_24 [thousands], or give a unit with --layout.",
            source=sheet.source,
            stated=stated[0],
        )
    of_row = np.full(len(sheet.body), float(sheet.facts.unit or 1))
    for j, labels in enumerate(sheet.headings):
        if j in roles.dimensions or (labels and labels[-1].lower() in ("unit", "単位")):
            positions, distinct = pd.factorize(sheet.body[:, j], use_na_sentinel=False)
            of_row = np.maximum(of_row, np.array([_factor(plain(cell)) for cell in distinct])[positions])
    factors = {j: np.maximum(of_row, _factor(" ".join(sheet.headings[j]))) for j in counts}
    if any(factor.max() > 1 for factor in factors.values()):
        journal.note("{source}: turned counts in thousands into persons.", source=sheet.source)
    return {j: values * factors[j] for j, values in counts.items()}
