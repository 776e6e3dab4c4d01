"""Each area's change between two periods, and whether it was unusual. See ``geofert.change``."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np
import pandas as pd

from geofert.analyses.declaration import Arguments, Column, Command, Job, Layer, Outcome, analysis
from geofert.analyses.inputs import draws, groups, headline
from geofert.analyses.inputs.basis import is_bridged
from geofert.analyses.inputs.periods import Layout, Years, layout_of, period_of, periods_among
from geofert.analyses.options import INPUT, NEIGHBOURS, OUTPUT, SEED, STANDARDIZING, Option, group
from geofert.analyses.questions.change_account import explain_change
from geofert.analyses.questions.decomposition_change import decompose_change, with_decomposed_change
from geofert.analyses.rates.anchor import ANCHORING
from geofert.analyses.rates.indirect_tfr import TRUST
from geofert.analyses.rates.smoothing import SMOOTHING
from geofert.change.convergence import spreads
from geofert.change.periods import Periods, measures, raw_draws, raw_rates, stretched, with_limits
from geofert.change.unusual import FEWEST_AREAS, SIGNIFICANCE, compare
from geofert.japan.basis.model import bundled_models
from geofert.messages import InputError, Message, journal
from geofert.table.columns import area_names, counts, latest_year, regions_of
from geofert.table.frames import on_rows_of
from geofert.table.results import statistics_rows
from geofert.tracking import Entry, without_results

_ENDINGS = ("", "_lo", "_hi")
_SMOOTHED = ("change", "relative_change", "trend")
_TESTED = {
    "p": "p_unusual",
    "ratio": "comparison_ratio",
    "lo": "comparison_ratio_lo",
    "hi": "comparison_ratio_hi",
    "detectable": "detectable_ratio",
}
_YEARLY = ["comparison_tfr" + ending for ending in _ENDINGS]
_STEPS = (-0.2, -0.1, -0.03, 0.03, 0.1, 0.2)
_LOG_STEPS = (-0.1, -0.05, -0.02, 0.02, 0.05, 0.1)

_PERIODS = group(
    "change",
    Option("before", "The earlier period: a year, or a range like 2012-2014."),
    Option("after", "The later period: a year, or a range like 2019-2021."),
    metavar="YEARS",
    parse=period_of,
    in_python="Also a number, or a pair of the first and last year.",
    required=True,
)
_AGAINST = Option(
    "against",
    "What relative_change is measured against: the nation, a prefecture, one of the groups, or an area.",
    default="nation",
    metavar="NAME",
    in_python="Also a list of areas.",
    group="change",
)
_OPTIONS = [*_PERIODS, _AGAINST, groups.GROUPS, SEED]
COLUMNS = [
    Column(
        "change",
        "Change in TFR between the periods",
        "合計特殊出生率の変化（前期から後期）",
        map=_STEPS,
        diverging=True,
        rank=1,
        interval=True,
    ),
    Column(
        "relative_change",
        "Relative change (log ratio)",
        "相対的な変化（対数比）",
        map=_LOG_STEPS,
        diverging=True,
        rank=2,
        interval=True,
    ),
    Column(
        "unusual",
        "Change among areas that were alike",
        "類似地域と比べた変化",
        map={"Unusually high": "#542788", "Ordinary": "#f2f2f2", "Unusually low": "#b35806"},
        rank=3,
    ),
    Column(
        "trend",
        "Trend in TFR per year",
        "合計特殊出生率の1年当たりの変化",
        map=(-0.03, -0.015, -0.005, 0.005, 0.015, 0.03),
        diverging=True,
        rank=4,
        interval=True,
    ),
    Column("tfr_before", "TFR before", "前期の合計特殊出生率", interval=True),
    Column("tfr_after", "TFR after", "後期の合計特殊出生率", interval=True),
    Column("raw_change", "Change in TFR, unsmoothed", "合計特殊出生率の変化（平滑化前）", interval=True),
    Column(
        "raw_relative_change",
        "Relative change (log ratio), unsmoothed",
        "相対的な変化（対数比、平滑化前）",
        interval=True,
    ),
    Column("p_unusual", "p-value of the change among areas that were alike", "類似地域と比べた変化のp値"),
    Column(
        "comparison_ratio",
        "Births after, over those of areas that were alike",
        "後期の出生数（類似地域に対する比）",
        interval=True,
    ),
    Column("detectable_ratio", "Smallest rise that could be seen, as a ratio", "検出できる最小の上昇（比）"),
    Column("period_before", "Period before", "前期"),
    Column("period_after", "Period after", "後期"),
    Column("relative_to", "Reference of the relative change", "変化の比較対象"),
    Column("relative_to_en", "Reference of the relative change, in English", "変化の比較対象（英語名）"),
    Column(
        "comparison_tfr",
        "TFR of areas that were alike",
        "類似地域の合計特殊出生率",
        interval=True,
        layers=["fertility"],
    ),
]


def _reads(frame: pd.DataFrame, options: Arguments) -> list[str]:
    by = options.get("by")
    return [*draws.reads(frame), "births", "set_aside", "region", *([by] if isinstance(by, str) else [])]


def _complete(frame: pd.DataFrame, layout: Layout, periods: Periods) -> Layout:
    """The areas with data in every year of both periods. Other years pooled would be another period."""
    is_complete = layout.rows[:, periods.before | periods.after].min(axis=1) >= 0
    if not is_complete.any():
        raise InputError(
            "No area has births and women in every year of both periods. If codes changed, give --crosswalk."
        )
    if not is_complete.all():
        journal.warn(
            "There is no change for {areas}, which lack births or women in a year of the periods, or were "
            "set aside. Choose other years or, if they merged, give --crosswalk.",
            areas=area_names(frame, frame.index.isin(layout.codes[~is_complete])),
        )
    complete = layout.of_areas(is_complete)
    is_gone = ~complete.codes.isin(latest_year(frame).index)
    if is_gone.any():
        journal.warn(
            "The changes of {areas} are not shown, because they have no row in the table's last year. "
            "Leave out the later years, or give --crosswalk.",
            areas=area_names(frame, frame.index.isin(complete.codes[is_gone])),
        )
    return complete


def _members(layout: Layout, reference: groups.Group) -> np.ndarray:
    is_member = layout.codes.isin(reference.codes)
    if not is_member.any():
        raise InputError(
            "{name} has no data in some year of the periods. Measure against something else.",
            name=reference.name,
        )
    return is_member


def _basis_covariance(frame: pd.DataFrame, layout: Layout) -> np.ndarray | None:
    """Of each area's errors of the official basis over the years, as in :mod:`geofert.smoothing.factors`."""
    if not headline.is_judged_officially(frame):
        return None
    error = layout.arranged(counts(frame, "basis_error"))
    one, other = error[:, :, None], error[:, None, :]
    years_apart = np.abs(np.subtract.outer(layout.years, layout.years))
    shared = np.minimum(one, other) ** 2 if is_bridged(frame) else one * other
    return bundled_models()["japanese"].persistence ** years_apart * shared


def _changes(
    frame: pd.DataFrame, layout: Layout, periods: Periods, reference: np.ndarray, seed: int
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The measures of the headline, and those of the counts alone."""
    layout = layout.of_years(periods.spanned)
    periods = Periods(*(period[periods.spanned] for period in periods))
    panel = layout.panel(frame)

    def of(rates: np.ndarray) -> dict[str, np.ndarray]:
        return measures(panel, periods, rates, reference)

    estimates = of(layout.arranged(counts(frame, headline.judged_column(frame)))[..., None])
    drawn = of(layout.arranged(draws.headline_draws(frame, draws.DRAWS, seed)))
    random = np.random.default_rng([seed, 1])
    raw = of(raw_draws(panel, periods, _basis_covariance(frame, layout), draws.DRAWS, random))
    _report_spread(spreads(panel, periods, raw))
    return with_limits(estimates, drawn), with_limits(of(raw_rates(panel)), raw)


def _tests(frame: pd.DataFrame, layout: Layout, periods: Periods) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each area's test, and its comparison on the frame's rows."""
    if len(layout.codes) < FEWEST_AREAS:
        journal.warn(
            "p_unusual is empty: it needs at least {count} areas, to learn how far areas ordinarily drift. "
            "Give more areas, and choose with --area.",
            count=FEWEST_AREAS,
        )
        untested = pd.DataFrame(np.nan, range(len(layout.codes)), list(_TESTED.values()))
        return untested, pd.DataFrame(np.nan, frame.index, _YEARLY)
    regions = regions_of(frame.iloc[layout.rows[:, periods.after][:, -1]])
    test, *rates = compare(layout.panel(frame), periods, regions)
    yearly = {name: layout.on_rows(rate, len(frame)) for name, rate in zip(_YEARLY, rates, strict=True)}
    return test[list(_TESTED)].rename(columns=_TESTED), pd.DataFrame(yearly, frame.index)


def _verdicts(test: pd.DataFrame) -> pd.Series:
    direction = pd.Series(np.where(test["comparison_ratio"] > 1, "Unusually high", "Unusually low"))
    return direction.where(test["p_unusual"] < SIGNIFICANCE, "Ordinary").where(test["p_unusual"].notna())


def _report_spread(found: pd.DataFrame) -> None:
    journal.current().add_statistics(statistics_rows("change", found))
    ratio, lower, upper = found.loc["spread_ratio"]
    if np.isnan(ratio):
        journal.summarise("convergence", "There are too few births to say whether areas converged.")
        return
    verdict = Message("It is not clear whether areas converged")
    if upper < 1:
        verdict = Message("Areas converged")
    elif lower > 1:
        verdict = Message("Areas diverged")
    journal.summarise(
        "convergence",
        "{verdict}: the spread of their true rates went from {before:.1%} to {after:.1%} of the mean, "
        "a ratio of {ratio:.2f} ({lower:.2f} to {upper:.2f}).",
        verdict=verdict,
        before=found.at["spread_before", "estimate"],
        after=found.at["spread_after", "estimate"],
        ratio=ratio,
        lower=lower,
        upper=upper,
    )


def _summary(areas: pd.DataFrame, entry: Entry) -> None:
    if not {"change", "unusual"} <= set(areas):
        return
    rows = areas[areas["change"].notna()]
    if len(rows) < 2:
        return
    journal.summarise(
        "change",
        "Change in TFR from {before} to {after}: {lowest:+z.2f} to {highest:+z.2f}, median {median:+z.2f}.",
        before=entry.options["before"],
        after=entry.options["after"],
        lowest=rows["change"].min(),
        highest=rows["change"].max(),
        median=rows["change"].median(),
    )
    if rows["unusual"].count() * SIGNIFICANCE >= 1:
        journal.summarise(
            "unusual",
            "Against areas that were alike before, {high:,} of {count:,} were unusually high and {low:,} "
            "unusually low. About {expected:,.0f} in all would be so without any special cause.",
            high=(rows["unusual"] == "Unusually high").sum(),
            low=(rows["unusual"] == "Unusually low").sum(),
            count=len(rows),
            expected=SIGNIFICANCE * len(rows),
        )


def _explain(job: Job, frame: pd.DataFrame, code: str, path: Path) -> None:
    from geofert.export.plotting.figures import write_figure

    account = explain_change(frame, code, lang=job.lang or "en")
    write_figure(account.plot(), path, job.overwrite)
    job.say("\n" + account.summary())
    job.say(Message("Wrote {path}.", path=path))


def _command(job: Job) -> None:
    frame = without_results(job.read(), keeping=job.given(SMOOTHING).get("covariates", ()))
    chosen = job.keep(frame).index.unique() if job.given(INPUT).get("areas") else []
    charts = {code: job.beside_output("_" + re.sub(r"[^\w.-]", "_", str(code)) + ".png") for code in chosen}
    for one in [*change.needed(frame, {}), change]:
        job.progress(one.progress)
        frame = one(frame, **job.arguments(one, frame))
    periods = job.given(_PERIODS)
    job.write(with_decomposed_change(frame, job.arguments(decompose_change, frame) | periods))
    for code, path in charts.items():
        if frame.loc[[code], "change"].notna().any():  # a warning has named the others
            _explain(job, frame, code, path)


_COMMAND = Command(
    "change",
    "Map each area's change between two periods, and test whether it was unusual.\n\n"
    "With --area, also draw that area against areas that were alike, and say what can be concluded.",
    _command,
    [*INPUT, *_OPTIONS, *STANDARDIZING, TRUST, *SMOOTHING, *NEIGHBOURS, *ANCHORING, *OUTPUT],
    leading=["before", "after"],
    shown="change",
)


@analysis(
    Message("The change"),
    reads=_reads,
    needs=["smooth"],
    options=_OPTIONS,
    columns=COLUMNS,
    layers=[Layer("change", "Change between two periods", "2期間の変化", rank=40)],
    summary=_summary,
    order=95,
    when=False,
    progress=Message("Comparing the periods"),
    command=_COMMAND,
)
def change(
    frame: pd.DataFrame,
    before: Years,
    after: Years,
    *,
    against: groups.Members = "nation",
    by: groups.Grouping | None = None,
    seed: int = 0,
) -> Outcome:
    """Add each area's change between two periods, and test whether it was unusual.

    Parameters
    ----------
    {options}

    Returns
    -------
    GeoDataFrame
        The rows of the table's last year get ``change``, ``relative_change`` (a log ratio) and ``trend`` of
        the headline TFR, each with its interval. ``raw_change``, ``raw_relative_change`` and ``p_unusual``
        rest on the counts alone. Every year gets ``comparison_tfr``. Whether areas converged is among the
        :meth:`statistics`.

    See Also
    --------
    explain_change : One area's change in words, and as a chart.

    Examples
    --------
    >>> from geofert.simulation import grid, simulate
    >>> towns = simulate(grid(60), years=(2015, 2021)).fertility.indirect_tfr("japan")
    >>> bool(towns.fertility.change(2015, 2021)["change"].median() < 0)
    True
    """
    earlier = period_of(before)
    later = period_of(after)
    layout = layout_of(frame)
    periods = periods_among(layout.years, earlier, later)
    reference = groups.named(frame, against, by)
    layout = _complete(frame, layout, periods)

    smoothed, raw = _changes(frame, layout, periods, _members(layout, reference), seed)
    test, yearly = _tests(frame, layout, periods)
    is_unusual = (test["p_unusual"] < SIGNIFICANCE).to_numpy()
    for name in _SMOOTHED:
        smoothed = smoothed.assign(**stretched(smoothed, raw, name, is_unusual))
    # Without births in a period a ratio has no logarithm, and its limits are only the prior's.
    raw.loc[raw["relative_change"].isna(), ["relative_change_lo", "relative_change_hi"]] = np.nan
    journal.note(
        "change, relative_change and trend are of the smoothed TFR, which takes much of a real step for "
        "chance. To judge a policy, use p_unusual and comparison_ratio, which rest on the counts alone."
    )

    parts = [
        smoothed.filter(regex="^(change|relative_change|trend)"),
        smoothed.filter(regex="^(before|after)").add_prefix("tfr_"),
        raw.filter(like="change").add_prefix("raw_"),
        test.assign(unusual=_verdicts(test)),
    ]
    labels = {"period_before": str(earlier), "period_after": str(later), "relative_to": reference.name}
    labels["relative_to_en"] = reference.name_en
    by_area = pd.concat(parts, axis=1).assign(**labels).set_axis(layout.codes)
    settled = {"before": str(earlier), "after": str(later)}
    journal.remember(change=settled | {"against": reference.name, "seed": seed}, shown="change")
    return Outcome(pd.concat([on_rows_of(frame, by_area), yearly], axis=1), settled)
