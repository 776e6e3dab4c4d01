"""The ``fertility`` accessor. It only delegates and keeps no state."""

from __future__ import annotations

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from geofert.columns import SMALL_POPULATION
from geofert.export.geopackage import write_geopackage
from geofert.journal import Journal
from geofert.pipeline import diagnosing, estimating, explaining, projecting, stabilising, steps
from geofert.pipeline.estimating import ensure_exposure
from geofert.pipeline.job import Job
from geofert.pipeline.layers import contents_of
from geofert.pipeline.standards import StandardChoice
from geofert.pipeline.steps import AgeRange
from geofert.results import Summary, statistics_table

if TYPE_CHECKING:
    from libpysal.graph import Graph
    from matplotlib.figure import Figure

    from geofert.estimators.comparison import StandardComparison
    from geofert.smoothing import Validation
    from geofert.spatial import Moran


class FertilityAccessor:
    """``frame.fertility``, on any GeoDataFrame with the table's columns; see :meth:`map_columns` for others.

    Methods that need neighbours take queen contiguity, with ``islands`` linked to their nearest area or
    dropped, or your own libpysal ``graph``. ``ages`` is a range such as (15, 44).

    >>> from geofert.simulation import simulate
    >>> towns = simulate().fertility.indirect_tfr(standard="prefecture").fertility.smooth("local-eb")
    >>> towns.fertility.moran("tfr_indirect").p_value < 0.01
    True
    """

    def __init__(self, frame: pd.DataFrame) -> None:
        self._frame = frame

    def map_columns(self, **headings: str) -> pd.DataFrame:
        """Give your columns the table's names, as in ``map_columns(code="GEOID", births="B2021")``."""
        return steps.map_columns(self._frame, headings)

    def indirect_tfr(self, standard: StandardChoice = "national", *, ages: AgeRange = None) -> pd.DataFrame:
        """Add ``tfr_indirect`` and its interval. The standard is national, prefecture, a prefecture's name,
        a file, a Series by age, or a frame with a row for each region or ``year``."""
        return estimating.add_indirect_tfr(self._frame, standard, ages)

    def clip(self, *, small: float = SMALL_POPULATION, deviations: float = 2) -> pd.DataFrame:
        """Add ``tfr_clipped`` and ``clipped``."""
        return stabilising.add_clipped(ensure_exposure(self._frame), small, deviations)

    def smooth(
        self,
        method: str | None = None,
        *,
        graph: Graph | None = None,
        islands: str = "nearest",
        scale: bool = False,
        **options: Any,
    ) -> pd.DataFrame:
        """Add ``tfr_smoothed``, its interval and ``reliable``; see :func:`geofert.smoothing.smooth`."""
        return stabilising.add_smoothed(
            ensure_exposure(self._frame), method, graph, islands, scale, **options
        )

    def fertility_index(self, *, ages: AgeRange = None) -> pd.DataFrame:
        """Add Tomizawa's ``fertility_index``, its interval and ``shrinkage``."""
        return estimating.add_fertility_index(self._frame, ages)

    def direct_measures(self, *, ages: AgeRange = None) -> pd.DataFrame:
        """Add every direct measure that the columns allow."""
        return estimating.add_direct_measures(self._frame, None, ages)

    def estimate(
        self, measure: str, *, standard: StandardChoice = "national", ages: AgeRange = None
    ) -> pd.DataFrame:
        """Add one measure by name, as ``geofert estimate`` does: gfr, tfr_parity, coale and so on."""
        return estimating.add_estimate(self._frame, measure, standard, ages)

    def compare_standards(
        self, standards: Sequence[StandardChoice] = ("national", "prefecture")
    ) -> StandardComparison:
        """The TFR under each standard, against the first."""
        return diagnosing.compare_standards(self._frame, standards)

    def compare_by_size(self, reference: str | pd.Series = "tfr") -> pd.DataFrame:
        """Each estimate of the TFR against a reference, by size class."""
        return diagnosing.compare_by_size(self._frame, reference)

    def validate(self, *, graph: Graph | None = None, islands: str = "nearest", **options: Any) -> Validation:
        """Score the smoothers on unseen births; see :func:`geofert.smoothing.validate`."""
        return diagnosing.validate(ensure_exposure(self._frame), graph, islands, **options)

    def moran(
        self,
        column: str | None = None,
        *,
        graph: Graph | None = None,
        islands: str = "nearest",
        **options: Any,
    ) -> Moran:
        """Global Moran's I, by default of the raw TFR; see :func:`geofert.spatial.moran`."""
        return diagnosing.global_moran(self._frame, column, graph, islands, **options)

    def clusters(
        self,
        column: str | None = None,
        *,
        graph: Graph | None = None,
        islands: str = "nearest",
        **options: Any,
    ) -> pd.DataFrame:
        """Add ``local_i``, ``p_value`` and ``cluster``; see :func:`geofert.spatial.local_moran`."""
        return diagnosing.add_clusters(self._frame, column, graph, islands, **options)

    def decompose(
        self,
        tfr: str | None = None,
        *,
        spatial: str | None = None,
        graph: Graph | None = None,
        islands: str = "nearest",
        **options: Any,
    ) -> pd.DataFrame:
        """Add the effects of marriage and marital fertility; see :func:`geofert.decomposition.decompose`.

        ``spatial`` is auto (the default for a fit), lag, durbin, lag-2sls or none.
        """
        return explaining.add_decomposition(self._frame, tfr, spatial, graph, islands, **options)

    def project(
        self, births: pd.DataFrame | None = None, *, graph: Graph | None = None, **options: Any
    ) -> pd.DataFrame:
        """On the people of :func:`geofert.read_censuses`: a row for each area and projected year.

        The options are ``measure``, ``base_year``, ``until``, ``standard``, ``national_tfr``,
        ``national_population``, ``smooth`` and ``ages``; see :func:`geofert.projection.project`.
        """
        return projecting.project(self._frame, births, neighbours=graph, **options)

    def backtest(
        self, births: pd.DataFrame | None, base_years: Sequence[int], **options: Any
    ) -> pd.DataFrame:
        """The areas with a column ``alpe_<measure>_<base year>``; see :func:`geofert.projection.backtest`."""
        return projecting.backtest(self._frame, births, base_years, **options)[0]

    def statistics(self) -> pd.DataFrame:
        """The ``statistics`` table of the steps so far."""
        return statistics_table(Journal.of(self._frame).statistics)

    def summary(self) -> Summary:
        """What the steps so far found, noted and warned of."""
        record = Journal.of(self._frame)
        return Summary(
            *record.lines(tables=True), *record.notes, *(f"Warning: {text}" for text in record.warnings)
        )

    def plot(
        self,
        column: str | None = None,
        *,
        kind: str = "map",
        title: str | None = None,
        breaks: Sequence[float] = (),
        lang: str = "en",
    ) -> Figure:
        """A map of a column, or a distribution, reference, funnel, moran, decomposition, alpe or ape plot."""
        from geofert.export.pictures import picture

        frame = self.clusters() if kind == "moran" and "local_i" not in self._frame else self._frame
        return picture(contents_of(frame), column, kind=kind, title=title, breaks=breaks, lang=lang)

    def to_geopackage(self, path: str | PathLike[str], *, overwrite: bool = False, lang: str = "en") -> None:
        """Write the styled layers and the QGIS project.

        Beside a raw TFR go the clipped and smoothed TFR, the index and the clusters, by default if not yet
        there.
        """
        write_geopackage(contents_of(Job().complete(self._frame)), Path(path), overwrite=overwrite, lang=lang)
