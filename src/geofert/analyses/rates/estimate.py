"""One measure of fertility by name."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import pandas as pd

from geofert.analyses.declaration import Command, Job, analysis
from geofert.analyses.inputs.headline import basis_asked_for
from geofert.analyses.inputs.standards import AgeRange, StandardChoice
from geofert.analyses.options import INPUT, OUTPUT, STANDARDIZING, Option
from geofert.analyses.rates.anchor import ANCHORING
from geofert.analyses.rates.direct_measures import add_measures, age_bayes
from geofert.analyses.rates.fertility_index import fertility_index
from geofert.analyses.rates.indirect_tfr import TRUST, indirect_tfr, trusted_in
from geofert.analyses.rates.marriage_indices import child_woman, coale
from geofert.analyses.rates.parity import parity
from geofert.estimators.direct import DIRECT_MEASURES
from geofert.messages import InputError, journal, require_choice

_Estimator = Callable[[pd.DataFrame, StandardChoice, AgeRange | None], pd.DataFrame]
# Each measure's analysis, and the column that leads its maps.
_BY_NAME: dict[str, tuple[_Estimator, str]] = {
    "tfr_indirect": (lambda frame, *_: frame, "tfr_indirect"),
    "fertility_index": (lambda frame, _, ages: fertility_index(frame, ages=ages), "fertility_index"),
    "tfr_age_bayes": (lambda frame, _, ages: age_bayes(frame, ages), "tfr_age_bayes"),
    "tfr_parity": (lambda frame, *_: parity(frame), "tfr_parity"),
    "tfr_mortara": (lambda frame, *_: parity(frame, one_census=True), "tfr_parity"),
    "coale": (lambda frame, *_: coale(frame), "i_m"),
    "child_woman": (child_woman, "c_f"),
}


ESTIMATES = [*DIRECT_MEASURES, *_BY_NAME]


MEASURE = Option("measure", f"One of {', '.join(ESTIMATES)}.", str, "MEASURE", required=True)
_OPTIONS = [*STANDARDIZING, TRUST]


def _command(job: Job) -> None:
    measure = job.given([MEASURE])["measure"].lower().replace("-", "_")
    job.write(estimate(job.read(on_map=job.writes_maps), measure, **job.given(_OPTIONS)))


@analysis(
    options=_OPTIONS,
    command=Command(
        "estimate",
        "Give one fertility measure by name.",
        _command,
        [MEASURE, *INPUT, *ANCHORING, *_OPTIONS, *OUTPUT],
    ),
)
def estimate(
    frame: pd.DataFrame,
    measure: str,
    *,
    standard: StandardChoice = "national",
    ages: AgeRange | None = None,
    basis: str | None = None,
    trust: Sequence[str] = (),
) -> pd.DataFrame:
    """Add one measure by name, which becomes the default map.

    Parameters
    ----------
    measure : str
        cbr, gfr, cwr, asfr, tfr_direct, mean_age, itfr, xtfr, tfr_indirect, fertility_index,
        tfr_age_bayes, tfr_parity, tfr_mortara, coale or child_woman.
    {options}

    Returns
    -------
    GeoDataFrame
        With the measure's columns.

    Examples
    --------
    >>> town = pd.DataFrame({"births": [12], "population": [1500]})
    >>> town.fertility.estimate("cbr")["cbr"].tolist()
    [0.008]
    """
    require_choice("measure", measure, ESTIMATES)
    if basis and measure in ("cbr", "tfr_parity", "tfr_mortara"):
        raise InputError(
            "{measure} does not rest on the register's women, so it has no other basis.", measure=measure
        )
    if basis or trust or measure == "tfr_indirect":
        as_before = basis_asked_for(frame) or "comparable"
        frame = indirect_tfr(
            frame, standard, ages=ages, basis=basis or as_before, trust=trust or trusted_in(frame)
        )
    if measure in _BY_NAME:
        add, leading = _BY_NAME[measure]
        result = add(frame, standard, ages)
    else:
        leading = measure
        result = add_measures(frame, [measure], ages)
    with journal.recording(journal.Journal.of(result)) as record:
        journal.remember(estimate=leading)
    return record.attach(result)
