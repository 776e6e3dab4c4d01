"""Comparisons of standards with each other, and of estimates with a reference TFR."""

from collections.abc import Sequence

import pandas as pd

from geofert import estimators
from geofert.analyses.declaration import Command, Job, analysis
from geofert.analyses.inputs.frames import first_present
from geofert.analyses.inputs.standards import StandardChoice, describe, loaded, resolve
from geofert.analyses.options import INPUT, STANDARDIZING, TABLE_OUTPUT, Option, group, only
from geofert.analyses.rates.anchor import ANCHORING
from geofert.analyses.rates.indirect_tfr import TRUST, indirect_tfr
from geofert.estimators.comparison import StandardComparison
from geofert.messages import InputError
from geofert.table.columns import counts, latest_year, numbers, years_of
from geofert.table.results import Summary
from geofert.tracking import brought_up_to_date

_ESTIMATES = ("tfr_indirect", "tfr_clipped", "tfr_smoothed", "tfr_direct", "tfr_age_bayes", "itfr", "xtfr")


COMPARING = group(
    "comparing",
    Option("standard", "A standard to compare; by default national and prefecture.", list[str]),
    Option("reference", "Compare estimates with this column by size class instead."),
)
_BASIS = [*only(STANDARDIZING, "basis"), TRUST]


def _command(job: Job) -> None:
    named = job.given(COMPARING).get("standard", [])
    reference = job.given(COMPARING).get("reference")
    basis = job.given(_BASIS)
    if reference and len(named) > 1:
        raise InputError("--reference compares estimates under one standard. Give --standard once.")
    if not reference and (basis.get("basis") == "official" or job.given(ANCHORING)):
        raise InputError(
            "The official basis is the same under every standard. Add --reference, or leave it out."
        )
    if reference:
        frame = job.keep(job.analyse(indirect_tfr(job.read(), *named, **basis), ["clip", "smooth"]))
        table = compare_by_size(frame, reference)
        text = Summary(table)
    else:
        frame = job.keep(job.read(on_map=False))
        compared = named if len(named) > 1 else ["national", *(named or ["prefecture"])]
        result = compare_standards(frame, compared)
        table, text = result.frame, result.summary()
    job.conclude(frame, text, *job.write_table(table, frame))


@analysis(
    command=Command(
        "compare",
        "Compare standards, or estimates with a reference TFR.",
        _command,
        [*INPUT, *ANCHORING, *COMPARING, *_BASIS, *TABLE_OUTPUT],
    )
)
def compare_standards(
    frame: pd.DataFrame, standards: Sequence[StandardChoice] = ("national", "prefecture")
) -> StandardComparison:
    """Compare the latest year's TFR under several standards.

    Parameters
    ----------
    standards : sequence, default ('national', 'prefecture')
        Each as :meth:`indirect_tfr` takes it. The others are measured against the first.

    Returns
    -------
    StandardComparison
        With each area's TFRs in ``frame``, and their summary in ``table``.

    Examples
    --------
    >>> from geofert.simulation import grid, simulate
    >>> simulate(grid(9)).fertility.compare_standards(["japan", "own"]).table.index.tolist()
    ['japan', 'own']
    """
    with brought_up_to_date(frame) as areas:
        latest = latest_year(areas)
        year = max(years_of(areas), default=None)
        names = [describe(choice) for choice in standards]
        schedules = {}
        for place, (name, choice) in enumerate(zip(names, standards, strict=True), start=1):
            distinct_name = name if names.count(name) == 1 else f"{name} {place}"
            schedules[distinct_name] = resolve(loaded(choice), latest, year)
        return estimators.compare_standards(latest, schedules)


@analysis()
def compare_by_size(frame: pd.DataFrame, reference: str | pd.Series = "tfr") -> pd.DataFrame:
    """Compare every estimate of the TFR that the frame has with a reference, by size class.

    Parameters
    ----------
    reference : str or Series, default 'tfr'
        The column of the reference TFR, or its values by code.

    Returns
    -------
    DataFrame
        For each size class and estimate, its distribution and its correlation with the reference.

    Examples
    --------
    >>> from geofert.simulation import grid, simulate
    >>> towns = simulate(grid(9)).fertility.indirect_tfr(standard="japan")
    >>> towns.fertility.compare_by_size("true_tfr").loc["all", "n"].to_dict()
    {'tfr_indirect': 9, 'reference': 9}
    """
    with brought_up_to_date(frame) as areas:
        latest = latest_year(areas)
        values = numbers(latest, reference) if isinstance(reference, str) else reference
        own_name = getattr(values, "name", None)
        columns = [name for name in _ESTIMATES if first_present(latest, name) and name != own_name]
        if not columns:
            raise InputError("There is no estimate to compare. Estimate the TFR first.")
        return estimators.compare_by_size(pd.DataFrame(latest[columns]), values, counts(latest, "population"))
