"""Which smoother predicts best: each is scored on births that it has not seen."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from geofert import smoothing
from geofert.analyses.declaration import Command, Job, analysis
from geofert.analyses.inputs.neighbours import Neighbours, graph_for, on_codes
from geofert.analyses.options import INPUT, NEIGHBOURS, SEED, STANDARDIZING, TABLE_OUTPUT, Option, group
from geofert.analyses.rates.anchor import ANCHORING
from geofert.analyses.rates.indirect_tfr import TRUST, indirect_tfr
from geofert.messages import Message
from geofert.smoothing.observed import has_data
from geofert.table.alignment import require_linked_years
from geofert.table.columns import years_of
from geofert.tracking import brought_up_to_date

VALIDATING = group(
    "validating",
    Option("scored", "The codes of the areas to score; by default all. The fit is to all areas.", None),
    Option("methods", "A method to score; by default all that the data allow.", list[str], "--method"),
    Option("year", "The year to fit on; by default the last but one.", None),
    Option("forecast", "Fit on all years up to the chosen one, and predict the next.", bool),
)


def _command(job: Job) -> None:
    year = job.given(INPUT).get("year")
    frame = job.read(year=None)
    if year and not years_of(frame):
        frame = frame.assign(year=year)
    frame = indirect_tfr(frame, **job.given([*STANDARDIZING, TRUST]))
    kept = job.keep(frame)
    scored = kept.index.unique() if len(kept) < len(frame) else None
    job.progress(Message("Fitting every method"))
    result = validate(frame, year=year, scored=scored, **job.arguments(validate, frame))
    job.conclude(kept, result.summary(), *job.write_table(result.scores, frame))


@analysis(
    options=[*VALIDATING, SEED, *NEIGHBOURS],
    command=Command(
        "validate",
        "Score each smoothing method on births that it has not seen.\n\n--year is the year to fit on.",
        _command,
        [*INPUT, *ANCHORING, *VALIDATING, SEED, *STANDARDIZING, TRUST, *NEIGHBOURS, *TABLE_OUTPUT],
    ),
)
def validate(
    frame: pd.DataFrame,
    *,
    graph: Neighbours | None = None,
    islands: str = "nearest",
    methods: Sequence[str] | None = None,
    year: int | None = None,
    forecast: bool = False,
    seed: int = 0,
    scored: Sequence[str] | None = None,
) -> smoothing.Validation:
    """Score the smoothers on births that they have not seen.

    Parameters
    ----------
    {options}

    Returns
    -------
    geofert.smoothing.Validation
        Each method's mean Poisson deviance; the lowest predicts best.
    """
    with brought_up_to_date(frame, indirect_tfr.ensure) as areas:
        require_linked_years(areas)
        links = graph_for(areas, areas.index[has_data(areas)], on_codes(graph, frame.index, areas), islands)
        return smoothing.validate(
            areas, links, methods=methods, year=year, forecast=forecast, seed=seed, scored=scored
        )
