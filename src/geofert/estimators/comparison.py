"""What the choice of standard does, and how estimates compare with a reference TFR."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from geofert.estimators.indirect import StandardLike, indirect_tfr
from geofert.messages import InputError, Message, label, term
from geofert.table.columns import SMALL_POPULATION, TFR_BANDS, divide
from geofert.table.results import Result, Summary
from geofert.table.values import Values, as_series, for_rows


@dataclass(frozen=True, repr=False)
class StandardComparison(Result):
    """The result of :func:`geofert.estimators.compare_standards`.

    Attributes
    ----------
    frame : DataFrame
        Each ``tfr_<name>`` and its ``ratio_<name>`` to the first, on the table's index.
    table : DataFrame
        For each standard: the mean TFR, the ratio's range, and the correlation with the first.
    """

    frame: pd.DataFrame
    table: pd.DataFrame

    def summary(self) -> Summary:
        """The ``table``, as text.

        Returns
        -------
        Summary
        """
        title = Message("TFR under each standard, against that under {base}", base=label(self.table.index[0]))
        return Summary(title, self.table)


def _correlation(first: pd.Series, second: pd.Series) -> float:
    both = pd.concat([first, second], axis=1, ignore_index=True).dropna()
    return both[0].corr(both[1]) if (both.nunique() > 1).all() else np.nan


def compare_standards(table: pd.DataFrame, standards: Mapping[str, StandardLike]) -> StandardComparison:
    """Each area's TFR under several standards (the appendix of Iwasawa, Suga, Kamata and Yoda, eq. 3-4).

    The ratio of two estimates does not depend on the births, so it is known even where there are none.

    Parameters
    ----------
    table : DataFrame
        ``births``, and the women in columns like ``women_15_19``.
    standards : dict
        Two or more standards by name, each as in :func:`indirect_tfr`. The first is the base.

    Returns
    -------
    StandardComparison

    Examples
    --------
    >>> table = pd.DataFrame({"births": [12], "women_20_24": [100], "women_25_29": [50]}, ["A"])
    >>> standards = {"early": {20: 0.10, 25: 0.05}, "late": {20: 0.05, 25: 0.10}}
    >>> compare_standards(table, standards).frame["ratio_late"].round(2).tolist()
    [1.25]
    """
    if not isinstance(standards, Mapping) or len(standards) < 2:
        raise InputError("Give at least two standards to compare, in a dict by name.")
    results = {name: indirect_tfr(table, standard) for name, standard in standards.items()}
    base = next(iter(results.values()))
    columns: dict[str, pd.Series] = {}
    rows = {}
    for name, result in results.items():
        tfr = result["tfr_indirect"]
        ratio = divide(base["exposure"], result["exposure"])
        columns |= {f"tfr_{name}": tfr, f"ratio_{name}": ratio}
        rows[name] = {
            "mean_tfr": tfr.mean(),
            **ratio.agg(["min", "median", "max"]).add_prefix("ratio_"),
            "within_5_percent": (ratio.dropna() - 1).abs().le(0.05).mean(),
            "correlation": _correlation(tfr, base["tfr_indirect"]),
        }
    return StandardComparison(pd.DataFrame(columns), pd.DataFrame(rows).T.rename_axis("standard"))


def _band_shares(tfr: pd.Series) -> dict[str, float]:
    between = [f"{low}_to_{high}" for low, high in pairwise(TFR_BANDS)]
    names = [f"below_{TFR_BANDS[0]}", *between, f"from_{TFR_BANDS[-1]}"]
    areas = np.bincount(np.digitize(tfr, TFR_BANDS), minlength=len(names))
    return dict(zip(names, areas / len(tfr), strict=True))


def compare_by_size(
    estimates: Values, reference: Values, population: Values, *, small: float = SMALL_POPULATION
) -> pd.DataFrame:
    """Each estimate beside a reference TFR, for all, large and small areas (Iwasawa et al., table 1).

    Parameters
    ----------
    estimates : DataFrame, Series, dict or array
        A column of TFRs for each estimate. ``code`` and ``year`` are taken as labels.
    reference, population : Series, dict or array
        Each area's reference TFR and people, matched by id, or by position for an array.
    small : float
        Areas under this many people are small.

    Returns
    -------
    DataFrame
        By ``size`` and ``measure``: n, mean, min, median, max, the share in each band, and the correlation
        with the reference, over the areas that have every value.

    Examples
    --------
    >>> estimates = pd.DataFrame({"tfr": [1.2, 1.4, 2.0]}, ["A", "B", "C"])
    >>> result = compare_by_size(estimates, {"C": 1.6, "B": 1.4, "A": 1.3}, [50_000, 20_000, 900])
    >>> result.loc["under 10,000", "mean"].to_dict()
    {'tfr': 2.0, 'reference': 1.6}
    """
    if not isinstance(estimates, pd.DataFrame):
        ids = reference.index if isinstance(reference, pd.Series) else None
        only = as_series(estimates, "estimates", ids)
        estimates = only.to_frame(only.name or "estimate")
    if "reference" in estimates:
        raise InputError("One of the estimates is named reference, as the reference's row is. Rename it.")
    tfrs = {name: as_series(estimates[name], name) for name in estimates if name not in ("code", "year")}
    tfrs["reference"] = for_rows(reference, estimates, "reference")
    values = pd.DataFrame({name: tfr.to_numpy() for name, tfr in tfrs.items()}).dropna()
    if values.empty:
        raise InputError("No area has both an estimate and a reference TFR. Check that their codes agree.")
    people = for_rows(population, estimates, term("population")).reset_index(drop=True)[values.index]
    sizes = {f"{small:,.0f} or more": people >= small, f"under {small:,.0f}": people < small}
    by_size = {size: values[is_in] for size, is_in in sizes.items() if is_in.any()}

    rows = {}
    for size, group in {"all": values, **by_size}.items():
        for name, tfr in group.items():
            rows[size, name] = {
                "n": len(tfr),
                **tfr.agg(["mean", "min", "median", "max"]),
                **_band_shares(tfr),
                "correlation": _correlation(tfr, group["reference"]),
            }
    return pd.DataFrame(rows).T.astype({"n": int}).rename_axis(["size", "measure"])
