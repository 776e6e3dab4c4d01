"""The whole job: all that the columns allow."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import pandas as pd

from geofert.analyses.inputs.basis import has_anchor
from geofert.analyses.inputs.frames import first_present
from geofert.analyses.inputs.standards import chosen_ages, is_available
from geofert.analyses.patterns.clusters import clusters
from geofert.analyses.patterns.decomposition import decompose
from geofert.analyses.patterns.tested import UNSMOOTHED
from geofert.analyses.rates import indirect_tfr as estimating
from geofert.analyses.rates.smoothing import clip, smooth
from geofert.estimators.ages import women_ages
from geofert.estimators.direct import available_measures
from geofert.messages import InputError, Message, ModelError, journal, listing
from geofert.table.columns import REPRODUCTIVE_AGES, ages_of, has_ages, has_children, years_of
from geofert.tracking.record import computed
from geofert.tracking.steps import remarking, skipped, where_possible, without_results

Given = Mapping[str, Any]


@dataclass(frozen=True)
class Job:
    """The options of a run, in the groups of ``options``. ``progress`` is told each stage."""

    standardizing: Given = field(default_factory=dict)
    smoothing: Given = field(default_factory=dict)
    testing: Given = field(default_factory=dict)
    decomposing: Given = field(default_factory=dict)
    neighbours: Given = field(default_factory=dict)
    progress: Callable[[str], None] = lambda text: None

    def _wants_official_basis(self, frame: pd.DataFrame) -> bool:
        """Then the raw TFR is never passed over, so that a table which cannot have it is refused."""
        return self.standardizing.get("basis") == "official" or has_anchor(frame)

    def run(self, frame: pd.DataFrame) -> pd.DataFrame:
        frame = without_results(frame, keeping=self.smoothing.get("covariates", ()))
        if self._wants_official_basis(frame) or ("births" in frame and ages_of(frame, "women")):
            frame = estimating.indirect_tfr(frame, **self.standardizing)
            frame = self.measure(frame)
            frame = self.stabilise(frame)
            frame = self.index(frame)
        else:
            frame = _without_births(self.measure(frame))
        frame = self.test(frame)
        can_decompose = ages_of(frame, "married") and first_present(frame, "tfr", "tfr_indirect")
        if self.decomposing or can_decompose:
            frame = where_possible(frame, "decompose", self.decompose)
        return frame

    def explain(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The decompositions alone, with an estimate of the TFR if the table has none."""
        wanted = self.decomposing.get("tfr")
        has_tfr = wanted in frame if wanted else first_present(frame, "tfr")
        has_standard = is_available(self.standardizing.get("standard", "national"), frame)
        has_counts = "births" in frame and ages_of(frame, "women") and has_standard
        if self._wants_official_basis(frame) or has_counts or ("births" in frame and not has_tfr):
            frame = estimating.indirect_tfr(frame, **self.standardizing)
        if "births" in frame and not has_tfr:
            frame = self.stabilise(frame)
        return self.marriage_indices(self.decompose(frame))

    def diagnose(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The tests of pattern alone, with the raw TFR if that is to be tested."""
        self.progress("Testing for spatial pattern")
        wants_raw = self.testing.get("column") in (None, "tfr_indirect")
        is_there = "tfr_indirect" in (frame if "column" in self.testing else computed(frame))
        if self._wants_official_basis(frame) or (
            wants_raw
            and "births" in frame
            and ages_of(frame, "women")
            and (self.standardizing or not is_there)
        ):
            frame = estimating.indirect_tfr(frame, **self.standardizing)
        return clusters(frame, **self.neighbours, **self.testing)

    def measure(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The measures that need no neighbours."""
        ages = chosen_ages(frame, self.standardizing.get("ages"))
        names = available_measures(frame, women_ages(frame, *ages))
        if names:
            frame = estimating.add_measures(frame, names, ages)
        if "asfr" in names:
            frame = estimating.age_bayes(frame, ages)
        if ages_of(frame, "ever_born") or ages_of(frame, "mean_born"):
            frame = estimating.parity_tfr(frame, one_census=len(years_of(frame)) < 2)
        return self.marriage_indices(frame)

    def marriage_indices(self, frame: pd.DataFrame) -> pd.DataFrame:
        ages = women_ages(frame, *chosen_ages(frame, self.standardizing.get("ages")))
        has_standard = is_available(self.standardizing.get("standard", "national"), frame)
        if has_ages(frame, "married", REPRODUCTIVE_AGES):
            frame = estimating.coale(frame)
        if has_ages(frame, "married", ages) and has_children(frame) and has_standard:
            options = {name: value for name, value in self.standardizing.items() if name != "basis"}
            frame = estimating.child_woman(frame, **options)
        return frame

    def stabilise(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Clipping and smoothing, side by side."""
        return self.smooth(self.clip(frame))

    def clip(self, frame: pd.DataFrame) -> pd.DataFrame:
        if "population" not in frame:
            return skipped(frame, "clip", Message("It needs a population column."), "tfr_clipped")
        return clip(frame)

    def smooth(self, frame: pd.DataFrame) -> pd.DataFrame:
        self.progress("Smoothing")
        as_asked = partial(smooth, **{**self.neighbours, **self.smoothing})
        if self.smoothing.get("method"):
            return as_asked(frame)
        return where_possible(frame, "smooth", as_asked, "tfr_smoothed", "tfr_smoothed_lo", "tfr_smoothed_hi")

    def index(self, frame: pd.DataFrame) -> pd.DataFrame:
        self.progress("Fitting the fertility index")
        columns = ("fertility_index", "fertility_index_lo", "fertility_index_hi")
        return where_possible(frame, "fertility_index", estimating.fertility_index, *columns)

    def test(self, frame: pd.DataFrame) -> pd.DataFrame:
        self.progress("Testing for spatial pattern")
        return where_possible(frame, "clusters", partial(clusters, **{**self.neighbours, **self.testing}))

    def decompose(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The plain decomposition stands if no spatial model fits, unless one was named."""
        self.progress("Decomposing")
        options = {**self.neighbours, **self.decomposing, "seed": self.testing.get("seed", 0)}
        try:
            return decompose(frame, **options)
        except ModelError as error:
            if options.get("spatial") not in (None, "auto"):
                raise
            options["spatial"] = "none"
            plain = decompose(frame, **options)
            return remarking(
                plain, "decompose", Message("The spatial decomposition is left out. {error}", error=error)
            )


def _without_births(frame: pd.DataFrame) -> pd.DataFrame:
    """Go on with a warning if there is another measure of fertility, and else refuse."""
    is_half_a_pair = "births" in frame and not first_present(frame, "tfr")
    if is_half_a_pair or not first_present(frame, *UNSMOOTHED):
        lacking = "births" if ages_of(frame, "women") else "women by age (women_15_19 and so on)"
        raise InputError(
            "There are no {lacking} in {checksums}. "
            "Add the file that has them, or map your own headings with --column NAME=HEADING.",
            lacking=lacking,
            checksums=listing(journal.Journal.of(frame).checksums) or Message("the table"),
        )
    return skipped(frame, "indirect_tfr", Message("It needs births, and women by age."))
