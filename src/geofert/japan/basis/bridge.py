"""The bridge between years that count Japanese residents and years that count all, as from the 2013 edition.

A pyramid tells only the share of foreign residents that is usual for such a town. An area that has rows of
both kinds shows its own, as a jump in its cohorts. Each row of all residents is compared with the area's
nearest row of Japanese ones, J. A is the row of all residents that lies next to J on that side, t years
after it (t < 0 if the series switches the other way), and y years from the row itself::

    jump = ln(A's cohorts / the same cohorts in J) − the same for women in their late fifties
    w    = φʸ / (1 + (t / t₀)² + |t| · E₀ / E)
    D    = w · (a · jump + b · z_J + t · c · z_J) + (d + λ · e) · z
    Var  = v₀ · (1 − w) + v₁ · λ + v₂ / E + v₃ · D²

D is the log of the TFR that the Japanese tables would give on the official basis, over that which the row
gives without the bridge. C is the same for the two TFRs as counted, with slopes of its own. E and z are the
exposure and terms of ``pyramid``, here with a constant.

- There is a jump for mothers, for the young women among whom are students and trainees, and for girls, who
  show that foreign residents have births too. The oldest cohort is seldom foreign and seldom moves, so a
  change of boundary cancels against it.
- The term in t takes out the migration that is usual for the pyramid. The rest of it hides the jump, so the
  weight w falls with the gap, and sooner in a village. It fades as foreign residents come and go.
- λ rises from 0 in 2013 to 1 in 2019, as they spread to small towns. This term removes the common step.

``tools/basis/fit_bridge.py`` fits the constants to the editions that exist for both kinds, and writes
``data/register_bridge.json``. Those below are set by hand, and it must be run again if one is changed.
"""

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from geofert.japan.basis.pyramid import NEEDED_AGES, pyramids_of
from geofert.japan.codes import EVACUATED
from geofert.table.alignment import id_texts
from geofert.table.columns import by_age

PATH = Path(__file__).parents[1] / "data" / "register_bridge.json"
# The middle and SD of each cohort's ages in A. A bell can be moved by any part of a five-year group.
_COHORTS = {"mothers": (30.5, 5.5), "young": (24, 4), "girls": (9, 3.5)}
_SETTLED = (57, 4)
_WIDEST_JUMP = 0.5  # more than any town's foreign residents made
_SPREAD = (2013.5, 2019.5)  # the dates between which λ rises


@dataclass(frozen=True)
class Crossings:
    """For each row to be bridged, by its position in the table: what is compared across the break."""

    rows: pd.DataFrame  # t as gap, y as later, E as exposure, λ as late, and whether it is evacuated
    across: pd.DataFrame  # the terms that w multiplies
    own: pd.DataFrame


@dataclass(frozen=True)
class Bridge:
    """t₀, E₀ and φ; the slopes a to e of D, and of C; and the v."""

    half_gap: float
    small: float
    persistence: float
    slopes: dict[str, float]
    counted_slopes: dict[str, float]
    variances: dict[str, float]

    def weight(self, crossings: Crossings) -> pd.Series:
        rows = crossings.rows
        noise = (rows["gap"] / self.half_gap) ** 2 + rows["gap"].abs() * self.small / rows["exposure"]
        return (self.persistence ** rows["later"] / (1 + noise)).mask(rows["evacuated"], 0)

    def terms(self, crossings: Crossings) -> pd.DataFrame:
        return pd.concat([crossings.across.mul(self.weight(crossings), axis=0), crossings.own], axis=1)

    def step(self, crossings: Crossings) -> pd.Series:
        """D."""
        return self.terms(crossings) @ pd.Series(self.slopes)

    def counted_step(self, crossings: Crossings) -> pd.Series:
        """C."""
        return self.terms(crossings) @ pd.Series(self.counted_slopes)

    def variance_terms(self, crossings: Crossings) -> pd.DataFrame:
        rows, unseen = crossings.rows, 1 - self.weight(crossings)
        terms = {"unseen": unseen, "late": rows["late"], "small": 1 / rows["exposure"]}
        return pd.DataFrame(terms).assign(step=self.step(crossings) ** 2)

    def variance(self, crossings: Crossings) -> pd.Series:
        return self.variance_terms(crossings) @ pd.Series(self.variances)


@cache
def bundled_bridge() -> Bridge:
    return Bridge(**json.loads(PATH.read_text(encoding="utf-8")))


def has_break(residents: pd.Series) -> bool:
    """Whether any area has rows of both kinds."""
    return bool(residents.index[residents == "all"].isin(residents.index[residents == "japanese"]).any())


def _pairs(rows: pd.DataFrame) -> pd.DataFrame:
    """For each row of all residents in an area with a break, the positions of J and A, with t and y."""
    rows = rows.sort_values("date", kind="stable")
    japanese = rows[rows["residents"] == "japanese"].rename(columns={"row": "J"})
    japanese = japanese[["area", "date", "J"]].assign(then=japanese["date"])
    pairs = pd.merge_asof(rows[rows["residents"] == "all"], japanese, "date", by="area", direction="nearest")
    pairs = pairs.dropna(subset="J").astype({"J": int}).set_index("row")
    gap = pairs["date"] - pairs["then"]
    nearest = gap.abs().groupby([pairs["J"], gap > 0]).transform("idxmin")
    pairs = pairs.assign(A=nearest, gap=gap.loc[nearest].to_numpy())
    return pairs.assign(later=(gap - pairs["gap"]).abs())


def _jump(women: np.ndarray, pairs: pd.DataFrame, middle: float, spread: float) -> np.ndarray:
    ages = 5 * np.arange(women.shape[1]) + 2.5

    def log_count(rows: pd.Series, older: np.ndarray) -> np.ndarray:
        bell = np.exp(-(((ages + older[:, None] - middle) / spread) ** 2) / 2)
        return np.log((women[rows] * bell).sum(axis=1) / bell.sum(axis=1) + 1)

    return log_count(pairs["A"], np.zeros(1)) - log_count(pairs["J"], pairs["gap"].to_numpy())


def crossings_of(table: pd.DataFrame, residents: pd.Series) -> Crossings:
    pyramids = pyramids_of(table)
    z = pyramids.terms.reset_index(drop=True).assign(constant=1.0)
    women = by_age(table, "women", NEEDED_AGES).to_numpy()
    rows = pd.DataFrame(
        {
            "row": z.index,
            "area": pd.factorize(table.index)[0],
            "residents": residents.to_numpy(),
            "date": pyramids.women_date.to_numpy(float),
            "exposure": pyramids.exposure.to_numpy(),
            "evacuated": id_texts(table.index).str.zfill(5).isin(EVACUATED),
        }
    )
    pairs = _pairs(rows[rows.notna().all(axis=1) & z.notna().all(axis=1)])
    pairs["late"] = np.interp(pairs["date"], _SPREAD, [0, 1])
    settled = _jump(women, pairs, *_SETTLED)
    jumps = {name: _jump(women, pairs, *ages) - settled for name, ages in _COHORTS.items()}
    before, own = z.loc[pairs["J"]].set_axis(pairs.index), z.loc[pairs.index]
    across = [
        pd.DataFrame(jumps, pairs.index).clip(-_WIDEST_JUMP, _WIDEST_JUMP),
        before.add_prefix("Japanese: "),
        before.mul(pairs["gap"], axis=0).add_prefix("gap: "),
    ]
    late = own.mul(pairs["late"], axis=0).add_prefix("late: ")
    return Crossings(pairs, pd.concat(across, axis=1), pd.concat([own, late], axis=1))
