"""What the choice of standard does, and how estimates compare with a reference TFR."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from geofert.columns import SMALL_POPULATION, TFR_BANDS, divide
from geofert.errors import InputError
from geofert.estimators.indirect import Standard, indirect_tfr
from geofert.results import Summary


@dataclass(frozen=True)
class StandardComparison:
    """``frame`` has each ``tfr_<name>`` and its ``ratio_<name>`` to the first; ``table`` sums them up."""

    frame: pd.DataFrame
    table: pd.DataFrame

    def summary(self) -> Summary:
        return Summary(f"TFR under each standard, against that under {self.table.index[0]}", self.table)


def _correlation(first: pd.Series, second: pd.Series) -> float:
    both = pd.concat([first, second], axis=1, ignore_index=True).dropna()
    return both[0].corr(both[1]) if (both.nunique() > 1).all() else np.nan


def compare_standards(table: pd.DataFrame, standards: Mapping[str, Standard]) -> StandardComparison:
    """Each area's TFR under several standards (the appendix of Iwasawa, Suga, Kamata and Yoda, eq. 3-4).

    The ratio of two estimates does not depend on the births, so it is known even where there are none.
    """
    if len(standards) < 2:
        raise InputError("Give at least two standards to compare.")
    results = {name: indirect_tfr(table, standard) for name, standard in standards.items()}
    base = next(iter(results.values()))
    columns: dict[str, pd.Series] = {}
    rows = {}
    for name, result in results.items():
        tfr, ratio = result["tfr_indirect"], divide(base["exposure"], result["exposure"])
        columns |= {f"tfr_{name}": tfr, f"ratio_{name}": ratio}
        rows[name] = {
            "mean_tfr": tfr.mean(),
            **ratio.agg(["min", "median", "max"]).add_prefix("ratio_"),
            "within_5_percent": (ratio.dropna() - 1).abs().le(0.05).mean(),
            "correlation": _correlation(tfr, base["tfr_indirect"]),
        }
    return StandardComparison(pd.DataFrame(columns), pd.DataFrame(rows).T.rename_axis("standard"))


def size_classes(population: pd.Series, small: float = SMALL_POPULATION) -> dict[str, pd.Series]:
    """Which areas are in each of the paper's size classes."""
    return {f"{small:,.0f} or more": population >= small, f"under {small:,.0f}": population < small}


def compare_by_size(
    estimates: pd.DataFrame, reference: pd.Series, population: pd.Series, *, small: float = SMALL_POPULATION
) -> pd.DataFrame:
    """The paper's table 1: each estimate beside a reference TFR, for all, large and small areas.

    It gives n, mean, min, median, max, the share in each band, and the correlation with the reference,
    over the areas that have every value.
    """
    values = estimates.assign(reference=reference).dropna()
    if values.empty:
        raise InputError("No area has both an estimate and a reference TFR. Check that their codes agree.")
    names = [
        f"below_{TFR_BANDS[0]}",
        *(f"{low}_to_{high}" for low, high in pairwise(TFR_BANDS)),
        f"from_{TFR_BANDS[-1]}",
    ]
    groups = {"all": values} | {
        size: values[rows] for size, rows in size_classes(population.reindex(values.index), small).items()
    }
    rows = {
        (size, name): {
            "n": len(group),
            **group[name].agg(["mean", "min", "median", "max"]),
            **dict(
                zip(
                    names,
                    np.bincount(np.digitize(group[name], TFR_BANDS), minlength=4) / len(group),
                    strict=True,
                )
            ),
            "correlation": _correlation(group[name], group["reference"]),
        }
        for size, group in groups.items()
        if len(group)
        for name in group
    }
    return pd.DataFrame(rows).T.astype({"n": int}).rename_axis(["size", "measure"])
