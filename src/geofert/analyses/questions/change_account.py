"""One area's change in plain words: what can be concluded, and what cannot."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from geofert.analyses.declaration import analysis
from geofert.analyses.findings import findings_of
from geofert.analyses.inputs import groups, headline
from geofert.analyses.inputs.periods import Period, period_of
from geofert.analyses.inputs.standards import in_japan
from geofert.analyses.options import WRITING, only
from geofert.change.unusual import SIGNIFICANCE
from geofert.export.words import Words
from geofert.japan.codes import EVACUATED
from geofert.messages import InputError, Message, in_language, joined, listing
from geofert.smoothing.observed import has_data
from geofert.table.columns import counts, numbers, years_of
from geofert.table.results import Result, Summary
from geofert.tracking import computed

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LEAST_P = 0.001  # real areas have heavier tails than the model, so smaller values mean no more than this
_LARGEST_PLAUSIBLE = 2  # no policy doubles births, so a test that needs more can show nothing
_EVACUATION = 2011


def _side(lower: float, upper: float, centre: float) -> int:
    """1 if an interval is wholly above the centre, −1 if below, and else 0."""
    return int(lower > centre) - int(upper < centre)


@dataclass(frozen=True, repr=False)
class ChangeAccount(Result):
    """The result of ``fertility.explain_change``.

    Attributes
    ----------
    name : str
        The area's.
    figures : Series
        Its row of the layer ``change``.
    frame : DataFrame
        By year: its ``births``, its unsmoothed ``tfr``, and the ``comparison_tfr`` of areas that were alike.
        In 19 of 20 such areas, the unsmoothed TFR lay from ``comparison_tfr_lo`` to ``comparison_tfr_hi``.
    """

    name: str
    figures: pd.Series
    frame: pd.DataFrame
    _words: Words
    _credits: list[str]
    _cautions: list[str]

    @property
    def _periods(self) -> tuple[Period, Period]:
        return period_of(self.figures["period_before"]), period_of(self.figures["period_after"])

    def _pooled(self, period: Period) -> tuple[float, float]:
        """The births, and the unsmoothed TFR."""
        births, exposure = self.frame.loc[period.first : period.last, ["births", "exposure"]].sum()
        return births, births / exposure

    def _what_happened(self) -> list[str]:
        row, (before, after) = self.figures, self._periods
        (births_before, tfr_before), (births_after, tfr_after) = self._pooled(before), self._pooled(after)
        return [
            Message("{name}, from {before} to {after}", name=self.name, before=before, after=after),
            Message(
                "The estimated TFR went from {before:.2f} to {after:.2f}, a change of {change:+z.2f} "
                "({lo:+z.2f} to {hi:+z.2f}). Relative to {reference} that is {relative:+z.0%} "
                "({relative_lo:+z.0%} to {relative_hi:+z.0%}).",
                before=row["tfr_before"],
                after=row["tfr_after"],
                change=row["change"],
                lo=row["change_lo"],
                hi=row["change_hi"],
                reference=row["relative_to_en" if self._words.lang == "en" else "relative_to"],
                relative=np.expm1(row["relative_change"]),
                relative_lo=np.expm1(row["relative_change_lo"]),
                relative_hi=np.expm1(row["relative_change_hi"]),
            ),
            Message(
                "Those estimates borrow from other years and areas, which flattens a real step. What follows "
                "rests on the area's own births: {births_before:,.0f} before and {births_after:,.0f} after, "
                "or an unsmoothed TFR of {before:.2f} and then {after:.2f}.",
                births_before=births_before,
                births_after=births_after,
                before=tfr_before,
                after=tfr_after,
            ),
        ]

    def _comparison(self) -> list[str]:
        row, after = self.figures, self._periods[1]
        years = self.frame.loc[after.first : after.last]
        return [
            Message(
                "Areas that were alike before, in size, region and TFR, went on to {tfr:.2f}. Against them "
                "its births were {excess:+z.0%} ({lo:+z.0%} to {hi:+z.0%}). That allows for chance, for "
                "ordinary drift, and for the return to normal after good or bad years.",
                tfr=(years["comparison_tfr"] * years["exposure"]).sum() / years["exposure"].sum(),
                excess=row["comparison_ratio"] - 1,
                lo=row["comparison_ratio_lo"] - 1,
                hi=row["comparison_ratio_hi"] - 1,
            ),
            joined([self._verdict(), self._reach()]),
            *self._two_yardsticks(),
        ]

    def _two_yardsticks(self) -> list[str]:
        """Why the verdict may differ from what the relative change suggests."""
        row = self.figures
        against_reference = _side(row["relative_change_lo"], row["relative_change_hi"], 0)
        if against_reference == _side(row["comparison_ratio_lo"], row["comparison_ratio_hi"], 1):
            return []
        return [
            Message(
                "The relative change above answers another question, so it need not agree: it does not ask "
                "what areas of this size, region and earlier TFR did, or how far they drift."
            )
        ]

    def _verdict(self) -> str:
        value = self.figures["p_unusual"]
        # Rounded down, so that 0.0497 is not shown as 0.050 beside the word "unusually".
        p = f"p < {_LEAST_P}" if value < _LEAST_P else f"p = {np.floor(1000 * value) / 1000:.3f}"
        if value > 1 - _LEAST_P:
            p = f"p > {1 - _LEAST_P}"
        if value >= SIGNIFICANCE:
            return Message("The change was not unusual ({p}).", p=p)
        if self.figures["comparison_ratio"] > 1:
            return Message("Its TFR after was unusually high ({p}).", p=p)
        return Message("Its TFR after was unusually low ({p}).", p=p)

    def _reach(self) -> str:
        rise = self.figures["detectable_ratio"] - 1
        seen = Message("The smallest rise that would be seen four times in five is {rise:.0%}.", rise=rise)
        if self.figures["p_unusual"] < SIGNIFICANCE and 1 < self.figures["comparison_ratio"] < 1 + rise:
            return joined([seen, Message("A smaller one shows only with luck, and is often overstated.")])
        if self.figures["p_unusual"] >= SIGNIFICANCE and 1 + rise > _LARGEST_PLAUSIBLE:
            return joined([seen, Message("With so few births, no plausible effect of a policy could show.")])
        return seen

    def _limits(self) -> list[str]:
        if self.figures["p_unusual"] >= SIGNIFICANCE:
            return [
                Message(
                    "This does not show that a policy had no effect: any effect from {lo:+z.0%} to "
                    "{hi:+z.0%} agrees with these births.",
                    lo=self.figures["comparison_ratio_lo"] - 1,
                    hi=self.figures["comparison_ratio_hi"] - 1,
                )
            ]
        return [
            Message(
                "This does not show the cause. One area in 20 is called unusual without any special cause, "
                "so it counts for less if the area or the years were chosen for their figures. Families who "
                "move in or out, new housing, and births brought forward or put off change the TFR too. "
                "See in the chart whether it was already parting from the others."
            ),
            *self._earlier_trend(),
        ]

    def _earlier_trend(self) -> list[str]:
        """An area that came from the other side of its comparison was moving before the periods."""
        earlier = self.frame.loc[: self._periods[0].first - 1]
        is_high = self.figures["comparison_ratio"] > 1
        is_below = earlier["tfr"] < earlier["comparison_tfr_lo"]
        is_above = earlier["tfr"] > earlier["comparison_tfr_hi"]
        apart = earlier.index[is_below if is_high else is_above]
        if len(apart) < 2:  # one such year may well be chance
            return []
        years = listing(apart)
        if is_high:
            return [Message("It was already catching up: in {years} it lay below their range.", years=years)]
        return [Message("It was already falling behind: in {years} it lay above their range.", years=years)]

    def summary(self) -> Summary:
        """What can and cannot be concluded, in the language that was asked for.

        Returns
        -------
        Summary
        """
        return Summary(*(in_language(line, self._words.lang) for line in self._lines()))

    def _lines(self) -> list[str]:
        lines = self._what_happened()
        lines[1:1] = self._cautions
        if pd.isna(self.figures["p_unusual"]):
            return [*lines, Message("There are too few areas to say whether that was unusual.")]
        return [*lines, *self._comparison(), *self._limits()]

    def plot(self, ax: Axes | None = None) -> Figure:
        """Draw the area's unsmoothed TFR against that of areas that were alike.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default, a new figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from geofert.export.plotting.comparison import draw_comparison

        notes = list(self._cautions)
        if pd.notna(self.figures["p_unusual"]):
            verdict = [self._verdict(), self._reach(), Message("The chart cannot show a cause.")]
            notes.append(joined(verdict).translated(self._words.lang))
        return draw_comparison(self.frame, self.name, self._periods, notes + self._credits, self._words, ax)


def _by_year(rows: pd.DataFrame) -> pd.DataFrame:
    exposure = headline.judged_exposure(rows).where(has_data(rows))
    births = counts(rows, "births").where(exposure.notna())
    columns: dict[str, Any] = {"births": births, "exposure": exposure, "tfr": births / exposure}
    table = pd.DataFrame(columns).assign(**pd.DataFrame(rows).filter(like="comparison_tfr"))
    return table.set_axis(pd.Index(numbers(rows, "year").astype(int), name="year")).sort_index()


def _one_area(areas: pd.DataFrame, area: str | int | None) -> groups.Group:
    codes = areas.index.unique()
    if area is None and len(codes) > 1:
        raise InputError("The frame has {count:,} areas. Give the name or code of one.", count=len(codes))
    found = groups.named(areas, codes[0] if area is None else area)
    if len(found.codes) > 1:
        raise InputError("{name} is several areas. Give the name or code of one.", name=found.name)
    return found


@analysis(options=only(WRITING, "lang"))
def explain_change(frame: pd.DataFrame, area: str | int | None = None, *, lang: str = "en") -> ChangeAccount:
    """Say what can be concluded from one area's :meth:`change`, and draw it against its comparison.

    Parameters
    ----------
    area : str, optional
        Its name or code; needless if the frame has one area.
    {options}

    Returns
    -------
    ChangeAccount
        It prints as plain words. Its ``plot()`` draws the chart, and its ``frame`` has the chart's numbers.

    Examples
    --------
    >>> from geofert.simulation import grid, simulate
    >>> towns = simulate(grid(60), years=(2015, 2021)).fertility.indirect_tfr("japan")
    >>> towns.fertility.change(2015, 2021).fertility.explain_change(towns.index[0]).frame.index.tolist()
    [2015, 2021]
    """
    areas, _, found = findings_of(frame)
    words = Words(lang, found.simulated)
    if not {"change", "p_unusual", "period_before", "period_after", "comparison_tfr"} <= set(computed(areas)):
        raise InputError("The frame has no change to explain. Call fertility.change(before, after) first.")
    chosen = _one_area(areas, area)
    rows = areas[areas.index.isin(chosen.codes)]
    name = chosen.name if lang == "ja" else chosen.name_en
    if rows["change"].isna().all():
        raise InputError(
            "{name} has no change, as it lacks data in a year of the periods or in the table's last. "
            "Choose other years.",
            name=name,
        )
    figures = pd.DataFrame(rows[rows["change"].notna()]).iloc[-1]
    before, after = period_of(figures["period_before"]), period_of(figures["period_after"])
    yearly = _by_year(rows)
    if not {*before, *after} <= set(years_of(rows)):
        raise InputError("Years of the periods have been dropped from the frame. Keep all the area's rows.")
    cautions = []
    if found.simulated:
        cautions.append(Message("All counts are simulated.").translated(lang))
    elif in_japan(areas) and chosen.key in EVACUATED and after.last >= _EVACUATION:
        cautions.append(words("profile_evacuated"))
    if headline.is_judged_officially(areas):
        cautions.append(words("change_official"))
    credits = [words.translated(text) for text in found.credits if not text.startswith("Boundaries")]
    return ChangeAccount(name, figures, yearly, words, credits, cautions)
