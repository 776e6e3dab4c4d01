"""Every method by name, including those of other packages, and :func:`smooth`, which runs one.

A method is a function of a table and a graph. :func:`smooth` gives it the rows that have data, a year at a
time or all at once, checks what it returns, and puts that back on the table's index.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum
from importlib.metadata import EntryPoint, entry_points
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from geofert.estimators.age_bayes import age_specific_bayes
from geofert.estimators.indirect import poisson_interval
from geofert.estimators.poisson_gamma import FEWEST_AREAS, fit_poisson_gamma
from geofert.messages import InputError, Message, ModelError, journal, listing, require_choice
from geofert.smoothing.observed import fitting_order, has_data, on_all_rows, require_rows, with_own_interval
from geofert.smoothing.simple import clip, local_empirical_bayes, pool_years, scale_to_regions, window
from geofert.smoothing.spatial_poisson.children import fit_children
from geofert.smoothing.spatial_poisson.model import SpatialPoisson, fit_spatial_poisson
from geofert.smoothing.spatial_poisson.pyramid import has_pyramid
from geofert.spatial.links import Links
from geofert.table.alignment import locate, with_year_column
from geofert.table.columns import ages_of, counts, divide, each_year, regions_of, split_years, years_of
from geofert.table.values import Values, as_series

if TYPE_CHECKING:
    from libpysal.graph import Graph

ENTRY_POINTS = "geofert.methods"


class _Default(Enum):
    """Marks an option that was not given, where None means something."""

    OF_METHOD = "the method's default"

    def __repr__(self) -> str:
        return f"<{self.value}>"


@dataclass(frozen=True)
class Method:
    """A smoother. An entry point in the group ``geofert.methods`` may name one, or just its ``fit``.

    Attributes
    ----------
    fit : callable
        ``fit(table, graph, **options)`` returns a Series of TFRs, or a frame with ``tfr``, ``lo`` and ``hi``.
        Its rows are matched to the table's by code. It may also return a :class:`SpatialPoisson`.
    across_years : bool
        Whether it gets all years at once, sorted by code and year, instead of one at a time. It must then
        keep the rows' order, or return their ``year`` as a column or an index level.
    """

    fit: Callable[..., pd.DataFrame | pd.Series | SpatialPoisson]
    across_years: bool = False

    def accepts(self, option: str) -> bool:
        """Whether ``fit`` names an option.

        Parameters
        ----------
        option : str

        Returns
        -------
        bool
        """
        return option in inspect.signature(self.fit).parameters


def _raw(table: pd.DataFrame, graph: Graph) -> pd.DataFrame:
    births, exposure = counts(table, "births"), counts(table, "exposure")
    lower, upper = poisson_interval(births, exposure)
    return pd.DataFrame({"tfr": divide(births, exposure), "lo": lower, "hi": upper})


def _clip(table: pd.DataFrame, graph: Graph) -> pd.Series:
    return clip(_raw(table, graph)["tfr"], counts(table, "population"))["tfr_clipped"]


def _poisson_gamma(table: pd.DataFrame, graph: Graph) -> pd.DataFrame:
    fit = fit_poisson_gamma(table["births"], table["exposure"])
    return fit.frame[["mean", "lo", "hi"]].rename(columns={"mean": "tfr"})


def _poisson_gamma_by_region(table: pd.DataFrame, graph: Graph) -> pd.DataFrame:
    regions = regions_of(table)
    enough = (table["births"] > 0).groupby(regions).transform("sum") >= FEWEST_AREAS
    parts = [_poisson_gamma(rows, graph) for _, rows in table[enough].groupby(regions[enough])]
    if not enough.all():
        journal.warn(
            "Regions with under {count} areas with births are shrunk toward all areas instead.",
            count=FEWEST_AREAS,
        )
        parts.append(_poisson_gamma(table, graph)[~enough])
    return pd.concat(parts)


def _age_bayes(table: pd.DataFrame, graph: Graph) -> pd.Series:
    ages = [age for age in ages_of(table, "births") if f"women_{age}" in table]
    if not ages:
        raise InputError("age-bayes needs births by mother's age (births_15_19 and so on).")
    return age_specific_bayes(table, ages=ages)["tfr_age_bayes"]


def _pooled(table: pd.DataFrame, graph: Graph) -> pd.DataFrame:
    """Each row stands for one year, whose TFR the narrow interval of the whole period would often miss."""
    return with_own_interval(table, pool_years(table)["tfr"])


_BUILT_IN = {
    "raw": Method(_raw),
    "clip": Method(_clip),
    "window": Method(window),
    "local-eb": Method(local_empirical_bayes),
    "poisson-gamma": Method(_poisson_gamma),
    "poisson-gamma-region": Method(_poisson_gamma_by_region),
    "age-bayes": Method(_age_bayes),
    "spatial-poisson": Method(fit_spatial_poisson),
    "pooled": Method(_pooled, across_years=True),
    "space-time": Method(fit_spatial_poisson, across_years=True),
    "children": Method(fit_children, across_years=True),
}
_NEEDING_NEIGHBOURS = ("window", "local-eb", "spatial-poisson", "space-time", "children")


def _plugins() -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in entry_points(group=ENTRY_POINTS) if entry.name not in _BUILT_IN}


def methods() -> list[str]:
    """The names that :func:`smooth` and ``--outliers`` accept.

    Returns
    -------
    list of str
        The built-in methods, and then those of other packages.

    Examples
    --------
    >>> methods()[:3]
    ['raw', 'clip', 'window']
    """
    return [*_BUILT_IN, *sorted(_plugins())]


def is_built_in(name: str) -> bool:
    """Whether a method is geofert's own. No plug-in can take such a name."""
    return name in _BUILT_IN


def uses_neighbours(name: str) -> bool:
    """Whether a method looks at its graph, as any plug-in may."""
    return name in _NEEDING_NEIGHBOURS or not is_built_in(name)


def find_method(name: str) -> Method:
    """A method by name. A plug-in is imported only when it is asked for."""
    if is_built_in(name):
        return _BUILT_IN[name]
    require_choice("method", name, methods())
    try:
        found = _plugins()[name].load()
    except Exception as error:
        raise ModelError(
            "The plug-in method {name} cannot be loaded ({error}). Reinstall or remove it.",
            name=name,
            error=error,
        ) from error
    return found if isinstance(found, Method) else Method(found)


def default_method(table: pd.DataFrame) -> str:
    """The spatial Poisson model: with children if the table counts them, and across any years."""
    if has_pyramid(table):
        return "children"
    return "space-time" if len(split_years(with_year_column(table))) > 1 else "spatial-poisson"


def _in_order(result: pd.DataFrame, rows: pd.DataFrame, name: str) -> pd.DataFrame:
    """A method's result in the order of the rows that it was given."""
    result = with_year_column(result)
    returned, given = result.index, rows.index
    if not given.is_unique and "year" in result and "year" in rows:
        returned = pd.MultiIndex.from_arrays([returned, result["year"]], names=["code", "year"])
        given = pd.MultiIndex.from_arrays([given, rows["year"]], names=["code", "year"])
    if returned.equals(given):
        return result.set_axis(rows.index)
    if len(returned) == len(given) and returned.is_unique and given.is_unique:
        positions = locate(returned, given, Message("the result of {name}", name=name))
        if (positions >= 0).all():
            return result.iloc[positions].set_axis(rows.index)
    raise ModelError(
        "The method {name} must return one row for each row of the table's index. "
        "Across years, it must keep their order or return their year too.",
        name=name,
    )


def _checked(result: object, rows: pd.DataFrame, name: str) -> pd.DataFrame:
    """What a method returned, as a frame on the rows' index. A model's parameters go to the journal."""
    if isinstance(result, SpatialPoisson):
        journal.current().add_statistics(result.statistics())
        result = result.frame
    if isinstance(result, pd.Series):
        result = result.to_frame("tfr")
    if not isinstance(result, pd.DataFrame) or "tfr" not in result:
        raise ModelError(
            "The method {name} must return a Series, or a frame with tfr, on the table's index.", name=name
        )
    frame = _in_order(result, rows, name)
    impossible = (frame["tfr"] < 0) | np.isinf(frame["tfr"])
    if impossible.any():
        raise ModelError(
            "The method {name} gave a negative or infinite TFR for {areas}.",
            name=name,
            areas=listing(frame.index[impossible]),
        )
    others = [column for column in frame if column not in ("tfr", "lo", "hi", "year")]
    return frame.reindex(columns=["tfr", "lo", "hi", *others])


def smooth(
    table: pd.DataFrame,
    graph: Graph,
    method: str | None = None,
    *,
    scale: bool = False,
    covariates: Sequence[str] | None = None,
    reference: float | Values | None = None,
    small: float | _Default | None = _Default.OF_METHOD,
    **options: Any,
) -> pd.DataFrame:
    """The TFR by any of the :func:`methods`. An option that the method does not take is refused.

    Parameters
    ----------
    table : DataFrame
        ``births`` and ``exposure``, indexed by code or by (code, year).
    graph : libpysal.graph.Graph
        The areas' neighbours.
    method : str, optional
        By default ``children``, if the table has children aged 0-4 and women by age. Otherwise
        ``spatial-poisson``, or ``space-time`` if the table has several years.
    scale : bool
        Make the smoothed births add up to each region's observed total.
    covariates : sequence of str, optional
        For ``children``, ``spatial-poisson`` and ``space-time``: columns that explain ln TFR.
    reference : float, Series, dict or array, optional
        For the same three: the TFR that ``prob_above`` refers to, as in :func:`fit_spatial_poisson`.
    small : float or None, optional
        For ``window``: areas of this many people or more keep their own rate. None smooths all.
    **options
        The options of a plug-in method.

    Returns
    -------
    DataFrame
        ``tfr``, its 95% interval ``lo`` to ``hi``, and whatever else the method gives, on the table's index.

    Examples
    --------
    >>> from geofert import estimators, japan, simulation, spatial
    >>> towns = simulation.simulate(simulation.grid(30))
    >>> table = towns.join(estimators.indirect_tfr(towns, japan.national_rates()))
    >>> graph = spatial.neighbours(towns).graph
    >>> smooth(table, graph, "window", small=None).columns.tolist()
    ['tfr', 'lo', 'hi']
    """
    panel = with_year_column(table)
    name = method or default_method(panel)
    chosen = find_method(name)
    if covariates is not None:
        options["covariates"] = covariates
    if reference is not None:
        options["reference"] = reference
    if small is not _Default.OF_METHOD:
        options["small"] = small
    unknown = [option for option in options if not chosen.accepts(option)]
    if unknown:
        raise InputError(
            "The method {name} takes no {options}. Leave that out, or choose another method.",
            name=name,
            options=listing(unknown),
        )

    # Where codes repeat, a fixed order keeps a method that sorts its rows from mixing up the years.
    positions = np.flatnonzero(has_data(panel)) if panel.index.is_unique else fitting_order(panel)
    rows = panel.iloc[positions]
    require_rows(rows)
    years = years_of(rows)
    if years and isinstance(reference, list | tuple | np.ndarray):
        # A method that gets one year at a time cannot tell that year's position.
        options["reference"] = as_series(reference, "reference", pd.Index(years))

    neighbours = graph.graph if isinstance(graph, Links) and not is_built_in(name) else graph
    results = {}
    for year, part in ({None: rows} if chosen.across_years else split_years(rows)).items():
        results[year] = _checked(chosen.fit(part.copy(), neighbours, **options), part, name)
    result = results[None] if chosen.across_years else each_year(rows, lambda _, year: results[year])
    if scale:
        result = scale_to_regions(rows, result)
    return on_all_rows(result, positions, table.index)
