"""The whole job: all that the columns allow."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from geofert import journal
from geofert.columns import REPRODUCTIVE_AGES, ages_of, has_ages, has_children, years_of
from geofert.errors import InputError, ModelError, listing
from geofert.estimators.direct import available_measures
from geofert.pipeline import estimating
from geofert.pipeline.diagnosing import UNSMOOTHED, add_clusters
from geofert.pipeline.explaining import add_decomposition
from geofert.pipeline.stabilising import add_clipped, add_smoothed
from geofert.pipeline.standards import StandardChoice, in_japan
from geofert.pipeline.steps import (
    AgeRange,
    GraphOrRule,
    chosen_ages,
    first_present,
    forget,
    resumed,
    step,
    with_columns,
)

Step = Callable[[pd.DataFrame], pd.DataFrame]


@step
def _skipped(frame: pd.DataFrame, what: str, reason: object, *empty: str) -> pd.DataFrame:
    journal.warn(f"{what} is left out. {reason}")
    return with_columns(frame, pd.DataFrame(np.nan, frame.index, list(empty)))


def where_possible(frame: pd.DataFrame, what: str, analysis: Step, *empty: str) -> pd.DataFrame:
    """A step not asked for by name gives a warning and ``empty`` columns if it cannot be fitted."""
    try:
        return analysis(frame)
    except ModelError as error:
        return _skipped(frame, what, error, *empty)


@step
def _without_old_results(frame: pd.DataFrame, covariates: tuple[str, ...]) -> pd.DataFrame:
    if old := [name for name in journal.current().computed if name not in covariates]:
        journal.note("The input holds earlier results of geofert, which are computed anew.")
    return forget(frame, old, (), ())


def _without_births(frame: pd.DataFrame) -> pd.DataFrame:
    """Go on with a warning if there is another measure of fertility, and else refuse."""
    is_half_a_pair = "births" in frame and not first_present(frame, "tfr")
    if is_half_a_pair or not first_present(frame, *UNSMOOTHED):
        lacking = "births" if ages_of(frame, "women") else "women by age (women_15_19 and so on)"
        raise InputError(
            f"There are no {lacking} in {listing(journal.Journal.of(frame).checksums) or 'the table'}. "
            "Add the file that has them, or map your own headings with --column NAME=HEADING."
        )
    return _skipped(frame, "The indirectly standardized TFR", "It needs births, and women by age.")


@dataclass(frozen=True)
class Job:
    """The options of a run. ``progress`` is told what is being done."""

    standard: StandardChoice = "national"
    ages: AgeRange = None
    outliers: str | None = None
    smoothing: Mapping[str, Any] = field(default_factory=dict)
    decomposition: Mapping[str, Any] = field(default_factory=dict)
    neighbours: GraphOrRule = None
    seed: int = 0
    progress: Callable[[str], None] = lambda text: None

    def run(self, frame: pd.DataFrame) -> pd.DataFrame:
        frame = _without_old_results(frame, tuple(self.smoothing.get("covariates", ())))
        if "births" in frame and ages_of(frame, "women"):
            frame = self._measure(estimating.add_indirect_tfr(frame, self.standard, self.ages))
            frame = self._test(self._index(self.stabilise(frame)))
        else:
            frame = self._test(_without_births(self._measure(frame)))
        if self.decomposition or (ages_of(frame, "married") and first_present(frame, "tfr", "tfr_indirect")):
            self.progress("Decomposing")
            frame = where_possible(frame, "The decomposition", self.decompose)
        return frame

    def complete(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Add what a GeoPackage promises beside a raw TFR and the frame lacks."""
        steps = {
            "tfr_clipped": self._clip,
            "tfr_smoothed": self._smooth,
            "fertility_index": self._index,
            "local_i": self._test,
        }
        for column, add in steps.items():
            if "tfr_indirect" in frame and column not in frame:
                frame = add(frame)
        return frame

    def _test(self, frame: pd.DataFrame) -> pd.DataFrame:
        self.progress("Testing for spatial pattern")
        return where_possible(
            frame, "Moran's I", partial(add_clusters, neighbours=self.neighbours, seed=self.seed)
        )

    def _measure(self, frame: pd.DataFrame) -> pd.DataFrame:
        with resumed(frame):
            names = available_measures(frame, chosen_ages(self.ages))
        if names:
            frame = estimating.add_direct_measures(frame, names, self.ages)
        if "asfr" in names:
            frame = estimating.add_age_bayes(frame, ages=self.ages)
        if ages_of(frame, "ever_born") or ages_of(frame, "mean_born"):
            frame = estimating.add_parity_tfr(frame, one_census=len(years_of(frame)) < 2)
        return self._marriage_indices(frame)

    def _marriage_indices(self, frame: pd.DataFrame) -> pd.DataFrame:
        with resumed(frame) as areas:
            ages = chosen_ages(self.ages)
            has_standard = (
                not isinstance(self.standard, str) or self.standard != "national" or in_japan(areas)
            )
        if has_ages(frame, "married", REPRODUCTIVE_AGES):
            frame = estimating.add_coale_indices(frame)
        if has_ages(frame, "married", ages) and has_children(frame) and has_standard:
            frame = estimating.add_child_woman_decomposition(frame, self.standard, self.ages)
        return frame

    def stabilise(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Clipping and smoothing, side by side."""
        return self._smooth(self._clip(frame))

    def _clip(self, frame: pd.DataFrame) -> pd.DataFrame:
        if "population" not in frame:
            return _skipped(frame, "Clipping", "It needs a population column.", "tfr_clipped")
        return add_clipped(frame)

    def _index(self, frame: pd.DataFrame) -> pd.DataFrame:
        self.progress("Fitting the fertility index")
        columns = ("fertility_index", "fertility_index_lo", "fertility_index_hi")
        return where_possible(frame, "The fertility index", estimating.add_fertility_index, *columns)

    def _smooth(self, frame: pd.DataFrame) -> pd.DataFrame:
        self.progress("Smoothing")
        smooth = partial(add_smoothed, method=self.outliers, neighbours=self.neighbours, **self.smoothing)
        if self.outliers:
            return smooth(frame)
        return where_possible(
            frame, "Smoothing", smooth, "tfr_smoothed", "tfr_smoothed_lo", "tfr_smoothed_hi"
        )

    def decompose(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The plain decomposition stands if no spatial model fits, unless one was named."""
        options: dict[str, Any] = {"neighbours": self.neighbours, **self.decomposition}
        try:
            return add_decomposition(frame, **options)
        except ModelError as error:
            if options.get("spatial") not in (None, "auto"):
                raise
            options["spatial"] = "none"
            return _skipped(add_decomposition(frame, **options), "The spatial decomposition", error)

    def explain(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The decompositions alone, with an estimate of the TFR if the table has none."""
        wanted = self.decomposition.get("tfr")
        if "births" in frame and (wanted not in frame if wanted else not first_present(frame, "tfr")):
            frame = self.stabilise(estimating.add_indirect_tfr(frame, self.standard, self.ages))
        self.progress("Decomposing")
        return self._marriage_indices(self.decompose(frame))
