"""Every method by name, including those of other packages."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib.metadata import EntryPoint, entry_points
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from geofert import journal
from geofert.columns import ages_of, counts, each_year, regions_of, split_years
from geofert.errors import InputError, ModelError, listing, require_choice
from geofert.estimators.age_bayes import age_specific_bayes
from geofert.estimators.indirect import poisson_interval
from geofert.estimators.poisson_gamma import FEWEST_AREAS, fit_poisson_gamma
from geofert.smoothing.clipping import clip
from geofert.smoothing.local import local_empirical_bayes, window
from geofert.smoothing.observed import has_data, raw_tfr
from geofert.smoothing.pooling import pool_years, scale_to_regions
from geofert.smoothing.spatial_poisson import fit_spatial_poisson

if TYPE_CHECKING:
    from libpysal.graph import Graph

ENTRY_POINTS = "geofert.methods"


@dataclass(frozen=True)
class Method:
    """``fit(table, graph, **options)`` returns a Series of TFRs, or a frame with ``tfr``, ``lo`` and ``hi``.

    It gets one year at a time, unless it works ``across_years``. An entry point in the group
    ``geofert.methods`` may name a Method, or just such a function.
    """

    fit: Callable[..., pd.DataFrame | pd.Series]
    across_years: bool = False

    def accepts(self, option: str) -> bool:
        return option in inspect.signature(self.fit).parameters


def _raw(table: pd.DataFrame, graph: Graph) -> pd.DataFrame:
    lower, upper = poisson_interval(counts(table, "births"), counts(table, "exposure"))
    return pd.DataFrame({"tfr": raw_tfr(table), "lo": lower, "hi": upper})


def _clip(table: pd.DataFrame, graph: Graph) -> pd.Series:
    return clip(raw_tfr(table), counts(table, "population"))["tfr_clipped"]


def _poisson_gamma(table: pd.DataFrame, graph: Graph) -> pd.DataFrame:
    return (
        fit_poisson_gamma(table["births"], table["exposure"])
        .frame[["mean", "lo", "hi"]]
        .rename(columns={"mean": "tfr"})
    )


def _poisson_gamma_by_region(table: pd.DataFrame, graph: Graph) -> pd.DataFrame:
    regions = regions_of(table)
    enough = (table["births"] > 0).groupby(regions).transform("sum") >= FEWEST_AREAS
    parts = [_poisson_gamma(rows, graph) for _, rows in table[enough].groupby(regions[enough])]
    if not enough.all():
        journal.warn(
            f"Regions with under {FEWEST_AREAS} areas with births are shrunk toward all areas instead."
        )
        parts.append(_poisson_gamma(table, graph)[~enough])
    return pd.concat(parts)


def _age_bayes(table: pd.DataFrame, graph: Graph) -> pd.Series:
    if not (ages := [age for age in ages_of(table, "births") if f"women_{age}" in table]):
        raise InputError("age-bayes needs births by mother's age (births_15_19 and so on).")
    return age_specific_bayes(table, ages=ages)["tfr_age_bayes"]


def _spatial_poisson(
    table: pd.DataFrame,
    graph: Graph,
    covariates: tuple[str, ...] = (),
    reference: float | pd.Series | None = None,
) -> pd.DataFrame:
    fit = fit_spatial_poisson(table, graph, covariates=covariates, reference=reference)
    journal.current().add_statistics(fit.statistics())
    return fit.frame


_BUILT_IN = {
    "raw": Method(_raw),
    "clip": Method(_clip),
    "window": Method(window),
    "local-eb": Method(local_empirical_bayes),
    "poisson-gamma": Method(_poisson_gamma),
    "poisson-gamma-region": Method(_poisson_gamma_by_region),
    "age-bayes": Method(_age_bayes),
    "spatial-poisson": Method(_spatial_poisson),
    "pooled": Method(lambda table, graph: pool_years(table), across_years=True),
    "space-time": Method(_spatial_poisson, across_years=True),
}


def _plugins() -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in entry_points(group=ENTRY_POINTS) if entry.name not in _BUILT_IN}


def methods() -> list[str]:
    """The names that :func:`smooth` and ``--outliers`` accept."""
    return [*_BUILT_IN, *sorted(_plugins())]


def find_method(name: str) -> Method:
    """A method by name. A plug-in is imported only when it is asked for."""
    if name in _BUILT_IN:
        return _BUILT_IN[name]
    require_choice("method", name, methods())
    try:
        found = _plugins()[name].load()
    except Exception as error:
        raise ModelError(
            f"The plug-in method {name} cannot be loaded ({error}). Reinstall or remove it."
        ) from error
    return found if isinstance(found, Method) else Method(found)


def default_method(table: pd.DataFrame) -> str:
    """The spatial Poisson model, across years if the table has several."""
    return "space-time" if len(split_years(table)) > 1 else "spatial-poisson"


def _checked(name: str, fit: Callable[[pd.DataFrame], Any], rows: pd.DataFrame) -> pd.DataFrame:
    result = fit(rows.copy())
    result = result.to_frame("tfr") if isinstance(result, pd.Series) else result
    if (
        not isinstance(result, pd.DataFrame)
        or "tfr" not in result
        or not result.index.sort_values().equals(rows.index.sort_values())
    ):
        raise ModelError(
            f"The method {name} must return a Series, or a frame with tfr, on the table's index."
        )
    if (impossible := (result["tfr"] < 0) | np.isinf(result["tfr"])).any():
        raise ModelError(
            f"The method {name} gave a negative or infinite TFR for {listing(result.index[impossible])}."
        )
    return result


def smooth(
    table: pd.DataFrame, graph: Graph, method: str | None = None, *, scale: bool = False, **options: Any
) -> pd.DataFrame:
    """The TFR by any of the :func:`methods`: ``tfr``, ``lo``, ``hi`` and whatever else the method gives.

    ``scale`` makes the smoothed births add up to each region's observed total. ``options`` go to the method.
    """
    name = method or default_method(table)
    chosen = find_method(name)
    if unknown := [option for option in options if not chosen.accepts(option)]:
        raise InputError(
            f"The method {name} takes no {listing(unknown)}. Leave that out, or choose another method."
        )
    usable = has_data(table).to_numpy()
    if not usable.any():
        raise ModelError("No area has both births and women, so there is nothing to smooth.")
    rows, fit = table[usable], partial(_checked, name, lambda part: chosen.fit(part, graph, **options))
    result = fit(rows) if chosen.across_years else each_year(rows, lambda part, _: fit(part))
    result = result.reindex(rows.index, columns=list(dict.fromkeys(["tfr", "lo", "hi", *result])))
    if scale:
        result = scale_to_regions(rows, result)
    return result.set_axis(np.flatnonzero(usable)).reindex(range(len(table))).set_axis(table.index)
