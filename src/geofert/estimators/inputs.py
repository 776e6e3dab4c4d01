"""Values by area or by year, in whatever form the caller has them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from geofert.errors import InputError, listing
from geofert.rows import id_texts, positions_among, with_year_column

Values: TypeAlias = pd.Series | Mapping[Any, float] | Sequence[float] | np.ndarray


def as_series(values: Values, name: str, index: pd.Index | None = None) -> pd.Series:
    """Floats under their own ids. An array has none, and takes those of ``index`` by position."""
    if isinstance(values, Mapping):
        values = pd.Series(dict(values))
    elif not isinstance(values, pd.Series):
        if np.ndim(values) != 1:
            raise InputError(f"Give {name} as a Series, a dict or a one-dimensional array.")
        if index is not None and len(values) != len(index):
            raise InputError(
                f"{name} has {len(values):,} values where {len(index):,} are needed. "
                "Give one for each, or a Series or dict that names them."
            )
        values = pd.Series(np.asarray(values), index)
    if values.dtype.kind in "mM":
        raise InputError(f"{name} holds dates or durations. Give numbers.")
    try:
        return pd.to_numeric(values).astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers ({error}). Correct or empty those cells.") from error


def aligned(values: Values, index: pd.Index, name: str) -> pd.Series:
    """The values for the rows of ``index``: a Series or dict by id, an array by position.

    An id without a value gets a missing one, but ids that do not meet at all are refused.

    >>> aligned({1100: 5, 47201: 7}, pd.Index(["47201", "01100"]), "births").tolist()
    [7.0, 5.0]
    """
    series = as_series(values, name, index)
    if series.index.equals(index):
        return series.set_axis(index)
    return rows_for(series, index, name)


def rows_for(data: Any, index: pd.Index, name: str) -> Any:
    """A Series' or frame's rows for the ids of ``index``, where at least one must meet."""
    positions = locate(data.index, index, name)
    if len(index) and (positions < 0).all():
        raise InputError(
            f"{name} has the ids {listing(data.index, 3) or '(none)'}, and none of {listing(index, 3)}. "
            "Check that their codes agree."
        )
    return take(data, positions, index)


def take(data: Any, positions: np.ndarray, index: pd.Index) -> Any:
    """A Series' or frame's rows at these positions, labelled by ``index``. -1 gives a missing row."""
    return data.reset_index(drop=True).reindex(positions).set_axis(index)


def locate(known: pd.Index, wanted: pd.Index, name: str) -> np.ndarray:
    """Where each wanted id stands among the known ones, or -1. Either side may be indexed by (code, year)."""
    if known.nlevels > 1 and wanted.nlevels > 1:
        _require_unique(known, name)
        if "year" not in [*known.names, *wanted.names]:
            return known.get_indexer(wanted)
        known, wanted = _numbered_pairs(known, wanted, name)
        return known.get_indexer(wanted)
    known_codes = _codes(known)
    _require_unique(known_codes, name)
    return positions_among(known_codes, _codes(wanted))


def _require_unique(ids: pd.Index, name: str) -> None:
    if not ids.is_unique:
        repeated = ids[ids.duplicated()].unique()
        raise InputError(f"In {name}, these ids occur more than once: {listing(repeated)}. Give each once.")


def _codes(index: pd.Index) -> pd.Index:
    """The ids without their year, as plain numbers or plain text."""
    codes = with_year_column(pd.DataFrame(index=index)).index
    if isinstance(codes, pd.CategoricalIndex):
        codes = pd.Index(np.asarray(codes))
    return id_texts(codes) if codes.inferred_type in ("mixed", "mixed-integer") else codes


def _numbered_pairs(known: pd.Index, wanted: pd.Index, name: str) -> tuple[pd.Index, pd.Index]:
    """Both sides' codes and years, each replaced by its position among the known ones."""
    # The tuple keys of a dict name no levels, and are taken in the other side's order.
    if "year" not in known.names and known.nlevels == wanted.nlevels:
        known = known.set_names(wanted.names)
    if "year" not in wanted.names and known.nlevels == wanted.nlevels:
        wanted = wanted.set_names(known.names)
    codes = _codes(known).unique()
    years = known.get_level_values("year").unique()

    def numbered(index: pd.Index) -> pd.Index:
        code = locate(codes, _codes(index), name)
        year = locate(years, index.get_level_values("year"), name)
        return pd.MultiIndex.from_arrays([code, year])

    return numbered(known), numbered(wanted)


def on_year_index(data: Any, name: str) -> Any:
    """A Series or frame in order of its index, which holds years as numbers or as text."""
    years = pd.to_numeric(id_texts(data.index), errors="coerce")
    if not np.isfinite(years.to_numpy(float)).all():
        raise InputError(f"{name} is indexed by {listing(data.index, 3)}. Index it by years, such as 2020.")
    _require_unique(years, name)
    return data.set_axis(years).sort_index()


def in_order_of(result: Any, codes: pd.Index) -> Any:
    """A result's rows with the areas in the order in which ``codes`` first has them."""
    rank = codes.unique().get_indexer(result.index)
    return result.iloc[np.argsort(rank, kind="stable")]
