"""Whether one area or group is really above another: the difference of their TFRs in each joint draw."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from geofert.analyses.declaration import Command, Job, analysis
from geofert.analyses.inputs import draws
from geofert.analyses.inputs.groups import GROUPS, Group, Grouping, Members, named
from geofert.analyses.options import INPUT, MAPPING, SEED, WRITING, Option, group, only, output
from geofert.analyses.questions.groups import ESTIMATING, LAYER, aggregate, tfr_of_groups
from geofert.messages import InputError, Journal, Message, journal, listing
from geofert.table.columns import years_of
from geofert.table.results import Result, Summary

_SIDE = "an area, a prefecture, one of the groups, or nation. Join several with +."
SIDES = group(
    "comparing",
    Option("a", f"The first side: {_SIDE}", flag="--first", metavar="NAME", in_python="Also a list."),
    Option("b", "The second side, given in the same way.", flag="--second", metavar="NAME"),
    required=True,
)
_YEAR = Option("year", "The year to compare; by default the latest.", None)
_SUREST = 0.99  # a model is no surer than this


@dataclass(frozen=True, repr=False)
class Contrast(Result):
    """The result of ``fertility.contrast``.

    Attributes
    ----------
    a, b : str
        The names of the two sides.
    year : int or None
        The year of the next four.
    difference, lo, hi : float
        The TFR of ``a`` less that of ``b``, and its 95% interval.
    prob_higher : float
        The probability that the TFR of ``a`` is the higher.
    frame : DataFrame
        Those four in every year, beside the TFR and the limits of each side.
    """

    a: str
    b: str
    year: int | None
    difference: float
    lo: float
    hi: float
    prob_higher: float
    frame: pd.DataFrame

    def summary(self) -> Summary:
        """Both TFRs, their difference, and whether it is clear.

        Returns
        -------
        Summary
        """
        row = self.frame.loc[self.year] if self.year else self.frame.iloc[0]
        sides = [
            Message(
                "{name}: TFR {tfr:.2f} ({lo:.2f} to {hi:.2f}).",
                name=Message("{name}, {year}", name=name, year=self.year) if self.year else name,
                **{end or "tfr": row[f"tfr_{side}_{end}".rstrip("_")] for end in ("", "lo", "hi")},
            )
            for side, name in (("a", self.a), ("b", self.b))
        ]
        difference = Message(
            "The difference is {difference:+z.2f} (95% interval {lo:+z.2f} to {hi:+z.2f}). "
            "The probability that {a} is higher is {chance}.",
            difference=self.difference,
            lo=self.lo,
            hi=self.hi,
            a=self.a,
            chance=_in_words(self.prob_higher),
        )
        verdict = Message("The data do not show which is higher.")
        if self.lo > 0 or self.hi < 0:
            verdict = Message("{name} is clearly higher.", name=self.a if self.lo > 0 else self.b)
        return Summary(*sides, difference, verdict)


def _in_words(chance: float) -> str:
    if chance > _SUREST:
        return Message("over {chance:.0%}", chance=_SUREST)
    return Message("under {chance:.0%}", chance=1 - _SUREST) if chance < 1 - _SUREST else f"{chance:.0%}"


def _compared(areas: pd.DataFrame, a: Group, b: Group, year: int | None, seed: int) -> Contrast:
    years = years_of(areas)
    if year is not None and year not in years:
        raise InputError(
            "The results are for {years}, not for {year}. Change the year, or leave it out.",
            years=listing(years, 30) or Message("no stated year"),
            year=year,
        )
    if set(a.codes) == set(b.codes):
        raise InputError("{a} and {b} are the same areas. Give two different sides.", a=a.name, b=b.name)
    draws.report_unestimated(areas, [a, b])
    tfr, pooled = tfr_of_groups(areas, [a, b], seed)
    of_a, of_b = pooled.reshape(2, -1, pooled.shape[1])
    index = pd.Index(years or [0], name="year")
    first, second = (
        part.set_axis(index).rename(columns=lambda name, side=side: name.replace("tfr", f"tfr_{side}"))
        for side, part in (("a", tfr[: len(index)]), ("b", tfr[len(index) :]))
    )
    lower, upper = draws.limits(of_a - of_b)
    table = first.join(second).assign(
        difference=first["tfr_a"] - second["tfr_b"],
        lo=lower,
        hi=upper,
        prob_higher=draws.chance_of_more(of_a, of_b),
    )
    year = year or max(years, default=None)
    row = table.loc[year] if year else table.iloc[0]
    for side, one in (("a", a), ("b", b)):
        if pd.isna(row[f"tfr_{side}"]):
            raise InputError("{name} has no estimate in that year. Choose another.", name=one.name)
    figures = row[["difference", "lo", "hi", "prob_higher"]].astype(float).to_dict()
    return Contrast(a.name, b.name, year, frame=table if years else table.reset_index(drop=True), **figures)


def _command(job: Job) -> None:
    year = job.given(only(INPUT, "year")).get("year")
    frame = job.read(year=None)
    if year and not years_of(frame):
        frame = frame.assign(year=year)
    frame = job.analyse(frame, ["indirect_tfr", "smooth"])
    with journal.recording(Journal.of(frame)) as record:
        a, b = (named(frame, side, **job.given([GROUPS])) for side in job.given(SIDES).values())
        job.progress(Message("Comparing"))
        result = _compared(frame, a, b, year, job.given([SEED]).get("seed", 0))
        table = result.frame.reset_index(drop=result.year is None).assign(a=result.a, b=result.b)
        record.add_table("contrast", table)
    frame = record.attach(frame)
    if job.has_output and job.writes_maps:
        written = [job.write_layers([aggregate(frame, [a, b], **job.given([SEED]))], job.output).words]
    else:
        written = job.write_table(table, frame)
    job.tell([Journal(notes=record.notes, simulated=record.simulated)], [result.summary(), *written], False)


@analysis(
    options=[*SIDES, GROUPS, _YEAR, SEED],
    command=Command(
        "contrast",
        "Say whether one area or group has a higher TFR than another.",
        _command,
        [
            *(one for one in ESTIMATING if one.group != "selecting"),
            *SIDES,
            GROUPS,
            output(
                "A GeoPackage, .csv or .xlsx file to write as well.", ".gpkg", ".csv", ".xlsx", required=False
            ),
            *WRITING,
            *MAPPING,
        ],
        leading=["a", "b", "by"],
        shown=LAYER.name,
    ),
)
def contrast(
    frame: pd.DataFrame,
    a: Members,
    b: Members,
    *,
    by: Grouping | None = None,
    year: int | None = None,
    seed: int = 0,
) -> Contrast:
    """Compare the headline TFR of two areas or groups.

    Two intervals may overlap although the difference is clear, since neighbours share much of their error.

    Parameters
    ----------
    {options}

    Returns
    -------
    Contrast
        With the ``difference`` from ``lo`` to ``hi``, and ``prob_higher``, the probability that a is higher.

    Examples
    --------
    >>> import geofert
    >>> towns = geofert.example()
    >>> bool(towns.fertility.contrast("Trento", "nation").difference < 0)
    True
    """
    with draws.smoothed(frame) as areas:
        return _compared(areas, named(areas, a, by), named(areas, b, by), year, seed)
