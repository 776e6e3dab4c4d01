"""What goes with high fertility: a regression on the counts, with spatial residuals.

:mod:`geofert.smoothing.spatial_poisson.regression` has the model. Beside this file, ``regression_formula``
makes its terms, ``regression_outcomes`` its counts, and ``regression_result`` presents it.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import shapely

from geofert.analyses import options as shared
from geofert.analyses.declaration import Arguments, Column, Command, Job, Layer, Outcome, analysis
from geofert.analyses.inputs import headline, schedules
from geofert.analyses.inputs.neighbours import Neighbours, graph_for, on_codes
from geofert.analyses.inputs.standards import AgeRange
from geofert.analyses.options import Option, group, parse_range
from geofert.analyses.questions import regression_outcomes as outcomes
from geofert.analyses.questions.regression_formula import Terms, columns_named, estimable, sides
from geofert.analyses.questions.regression_result import Regression
from geofert.analyses.rates.anchor import ANCHORING
from geofert.analyses.rates.indirect_tfr import TRUST, indirect_tfr
from geofert.messages import InputError, Message, journal, listing
from geofert.smoothing.observed import fitting_order, on_all_rows, row_years
from geofert.smoothing.spatial_poisson.regression import Estimates, fit_regression
from geofert.table.alignment import has_shapes
from geofert.table.columns import age_labels, area_names, names_by_age, split_years, years_of
from geofert.table.frames import by_code
from geofert.table.results import NORMAL_QUANTILE
from geofert.tracking import SHAPES, Ledger, taking

# The share of what the official basis does to a slope that may be wrong. Against MHLW's own TFRs the slopes
# of the SSDSE's indicators err by this much, as tools/benchmarks/regression.py shows.
BASIS_ERROR = 0.36
_FAR_OUT = 10  # SDs; among a thousand areas, one so far out has a tenth of the say in a slope
_UNCOUNTED = Message("they have no counts that can be used")

REGRESSING = group(
    "regressing",
    Option(
        "formula",
        "The covariates, as in income + C(kind). "
        "Start with marriage ~ or marital_fertility ~ to explain that instead of the TFR.",
        required=True,
    ),
    Option(
        "marriage_ages",
        "Ages of the married women, for those two outcomes; by default 20-39.",
        metavar="FIRST-LAST",
        parse=parse_range,
        in_python="A pair such as (15, 49).",
    ),
    in_run=False,
)
COLUMNS = [
    Column(
        "unexplained",
        "Unexplained: ratio to what the covariates predict",
        "説明変数で説明できない差（予測値に対する比）",
        map="ratio",
        rank=1,
        interval=True,
    ),
    Column("predicted_rate", "Rate that the covariates predict", "説明変数による予測値", map="quantiles"),
]
LAYER = Layer("regression", "Regression", "回帰分析", rank=45)


def _outcome(frame: pd.DataFrame, options: Arguments) -> str:
    return outcomes.outcome_of(sides(options.get("formula", ""), frame)[0])


def _reads(frame: pd.DataFrame, options: Arguments) -> list[str]:
    names = ["year", "region", SHAPES]
    with suppress(InputError):  # the fit will say what is wrong
        names += columns_named(options.get("formula", ""), frame)
        outcome = _outcome(frame, options)
        if outcome != outcomes.FERTILITY:
            names += ["marital_births", *names_by_age(frame, "married", "women")]
        if outcome != outcomes.MARRIAGE:
            names += ["births", "exposure", "break_factor", "set_aside", *headline.READS]
            names += schedules.reads(frame)
    return names


def _needs(frame: pd.DataFrame, options: Arguments) -> list[str]:
    if "formula" in options and _outcome(frame, options) == outcomes.MARRIAGE:
        return []
    if "formula" in options and "births" not in frame:
        raise InputError(
            "The regression fits counts, and the table has no births. Add them: "
            "a published TFR will not do, since smoothing shrinks its slopes."
        )
    return ["indirect_tfr"]


def _leave_out(frame: pd.DataFrame, positions: np.ndarray, reason: str) -> None:
    """Name the rows: the first few in a warning, and all in the table ``regression_left_out``."""
    if not len(positions):
        return
    rows = pd.DataFrame(frame).iloc[positions]
    areas = area_names(rows, np.ones(len(rows)))
    if len(years_of(frame)) > 1:
        areas = Message("{areas} (in {years})", areas=areas, years=listing(years_of(rows)))
    journal.warn(
        "Left out of the regression, {count:,} of {total:,} rows, because {reason}: {areas}.",
        count=len(rows),
        total=len(frame),
        reason=reason,
        areas=areas,
    )
    named = rows.filter(["name", "year"]).rename_axis("code").reset_index().assign(reason=str(reason))
    earlier = pd.DataFrame(journal.current().tables.get("regression_left_out", {}))
    journal.current().add_table("regression_left_out", pd.concat([earlier, named], ignore_index=True))


def _complete_rows(frame: pd.DataFrame, table: pd.DataFrame, terms: Terms) -> tuple[np.ndarray, pd.DataFrame]:
    """The positions of the rows to fit, in fitting order, and their terms."""
    wanted = table["wanted"].to_numpy()
    positions = fitting_order(table.assign(births=table["births"].where(wanted)))
    uncounted = np.setdiff1d(np.flatnonzero(wanted), positions)
    _leave_out(frame, uncounted, _UNCOUNTED)
    columns = list(dict.fromkeys(terms.columns.values()))
    cells = pd.DataFrame(frame[columns]).iloc[positions]
    is_missing = cells.isna() | cells.astype(object).eq("")
    lacking = Message("{columns} is missing", columns=listing(cells.columns[is_missing.any()]))
    is_kept = ~is_missing.any(axis=1).to_numpy()
    while True:
        if not is_kept.any():
            raise InputError(
                "No row is left to fit, because {reason}. Check those columns, and the codes beside them.",
                reason=lacking if len(positions) else _UNCOUNTED,
            )
        _leave_out(frame, positions[~is_kept], lacking)
        positions = positions[is_kept]
        x = terms.matrix(frame.iloc[positions])
        is_finite = np.isfinite(x.to_numpy())
        if is_finite.all():
            return positions, x
        is_kept = is_finite.all(axis=1)
        lacking = Message(
            "{terms} cannot be computed, as with the log of 0",
            terms=listing(x.columns[~is_finite.all(axis=0)]),
        )


def _warn_of_outliers(x: pd.DataFrame, rows: pd.DataFrame) -> None:
    """A skewed covariate, such as a count of people, leaves its slope to a few areas."""
    measured = x.loc[:, (x != 0).mean() > 0.5]  # not a rare category, nor its interaction
    is_far = (measured - measured.mean()).abs() > _FAR_OUT * measured.std()
    for term in is_far.columns[is_far.any()]:
        journal.warn(
            "{term} is extreme in {areas}, which may decide its slope. Check those values, or take its log.",
            term=term,
            areas=area_names(rows, is_far[term]),
        )


def _centres(rows: pd.DataFrame) -> np.ndarray | None:
    """Each area's place. Degrees become points on a sphere, so that no meridian parts neighbours."""
    if not has_shapes(rows):
        journal.warn(
            "Without shapes, the standard errors cannot allow for gradients across the map, and are too "
            "small for a covariate that has one. Give a GeoDataFrame."
        )
        return None
    bounds = pd.DataFrame(shapely.bounds(shapely.centroid(rows.geometry[~rows.index.duplicated()].array)))
    x, y = bounds.fillna(bounds.median()).to_numpy().T[:2]
    if rows.crs is None or not rows.crs.is_geographic:
        return np.c_[x, y]
    x, y = np.radians(x), np.radians(y)
    return np.c_[np.cos(y) * np.cos(x), np.cos(y) * np.sin(x), np.sin(y)]


def _with_basis_error(found: Estimates, x: pd.DataFrame, rows: pd.DataFrame) -> np.ndarray:
    """The covariance of the params. Where a covariate goes with the register's bias, so may the error.

    The correction's errors are then not independent between areas, and more areas do not average them out.
    """
    shift = found.slopes_of_offset
    levels = -x.groupby(row_years(rows).to_numpy()).mean().to_numpy() @ shift
    of_params = BASIS_ERROR * np.r_[levels[0], levels[1:] - levels[0], shift]
    covariance = found.covariance + np.outer(of_params, of_params)
    slopes, errors = found.params[-len(shift) :], np.sqrt(np.diag(covariance))[-len(shift) :]
    for term, slope, moved, error in zip(x, slopes, shift, errors, strict=True):
        if abs(moved) > error:
            journal.note(
                "{term} goes with the register's bias: its slope is {slope:.3g}, but would be about "
                "{counted:.3g} as counted. Its interval allows for error in that correction.",
                term=term,
                slope=slope,
                counted=slope - moved,
            )
    return covariance


def _fit(
    frame: pd.DataFrame,
    formula: str,
    marriage_ages: AgeRange = (20, 39),
    graph: Neighbours | None = None,
    islands: str = "nearest",
) -> Regression:
    """The regression, with only its new columns as its ``frame``."""
    left, right = sides(formula, frame)
    outcome = outcomes.outcome_of(left)
    terms = Terms.parse(right, frame, is_panel=len(split_years(frame)) > 1)
    outcomes.warn_of_left_side(left, frame)
    outcomes.check_covariates(list(dict.fromkeys(terms.columns.values())), outcome, frame)
    journal.remember(formula=formula, shown="regression")
    links = partial(graph_for, frame, graph=graph, islands=islands)
    table = outcomes.counts_of(frame, outcome, age_labels(*marriage_ages), links)
    table = table.assign(**{name: frame[name] for name in ("year", "region") if name in frame})

    positions, x = _complete_rows(frame, table, terms)
    rows = table.iloc[positions]
    x = estimable(x, rows)
    _warn_of_outliers(x, frame.iloc[positions])
    offset = np.log(rows["factor"].to_numpy(float))
    found = fit_regression(rows, x.to_numpy(), links(rows.index), _centres(frame.iloc[positions]), offset)

    # As the headline's does, the interval allows for the error of the exposure.
    margin = NORMAL_QUANTILE * np.hypot(found.residual_sd, rows["error"].to_numpy(float))
    logs = {
        "unexplained": found.residual,
        "unexplained_lo": found.residual - margin,
        "unexplained_hi": found.residual + margin,
        "predicted_rate": found.predicted,
    }
    years = years_of(rows)
    names = ["Intercept", *(f"C(year)[T.{year}]" for year in years[1:]), *x]
    units = x.std().mask(x.isin([0, 1]).all(), 1.0).reindex(names, fill_value=1.0)
    title = Message(
        "Regression of {outcome} on {formula}, in {areas:,} areas",
        outcome=outcomes.TITLES[outcome],
        formula=right,
        areas=rows.index.nunique(),
    )
    result = Regression(
        params=pd.Series(found.params, names),
        df=pd.Series(found.degrees_of_freedom, names),
        nobs=len(rows),
        variances=found.variances,
        frame=on_all_rows(pd.DataFrame(logs).apply(np.exp), positions, frame.index),
        _covariance=pd.DataFrame(_with_basis_error(found, x, rows), names, names),
        _units=units.mask(units.index == "Intercept"),
        _title=Message("{areas} (in {years})", areas=title, years=listing(years)) if years else title,
    )
    journal.current().add_statistics(result.statistics())
    journal.summarise("regression", result.summary())
    return result


def _command(job: Job) -> None:
    frame = job.read()
    arguments = job.arguments(regression, frame)
    standardizing = job.given(_STANDARDIZING)
    if standardizing and _needs(frame, arguments):  # otherwise a GeoPackage keeps the raw TFR that it has
        frame = indirect_tfr(frame, **standardizing)
    job.progress(regression.progress)
    job.write(regression(frame, **arguments))


_STANDARDIZING = [*shared.STANDARDIZING, TRUST]
_COMMAND = Command(
    "regress",
    "Regress the births on covariates, and map what remains unexplained.",
    _command,
    [*shared.INPUT, *REGRESSING, *ANCHORING, *_STANDARDIZING, *shared.NEIGHBOURS, *shared.OUTPUT],
    leading=["formula"],
    shown=LAYER.name,
)


@analysis(
    Message("The regression"),
    reads=_reads,
    needs=_needs,
    options=[*REGRESSING, *shared.NEIGHBOURS],
    columns=COLUMNS,
    layers=[LAYER],
    order=95,
    when=False,
    progress=Message("Fitting the regression"),
    method=False,
    command=_COMMAND,
)
def regression(
    frame: pd.DataFrame,
    formula: str,
    *,
    marriage_ages: AgeRange = (20, 39),
    graph: Neighbours | None = None,
    islands: str = "nearest",
) -> Outcome:
    """The step that a frame records, and that is taken again if its inputs are edited."""
    return Outcome(_fit(frame, formula, marriage_ages, graph, islands).frame)


@analysis(options=[*REGRESSING, *shared.NEIGHBOURS])
def regress(
    frame: pd.DataFrame,
    formula: str,
    *,
    marriage_ages: AgeRange = (20, 39),
    graph: Neighbours | None = None,
    islands: str = "nearest",
) -> Regression:
    """Regress the births on covariates, with residuals that neighbours and regions share.

    The rate is the TFR on the headline's basis. Rows that lack a covariate are named and left out.

    Parameters
    ----------
    {options}

    Returns
    -------
    Regression
        With ``params``, ``bse``, ``pvalues``, ``conf_int()``, ``rate_ratios()`` and ``summary()``. Its
        ``frame`` is this one with ``unexplained`` and ``predicted_rate``, ready to be mapped or written.

    Examples
    --------
    >>> from geofert.simulation import grid, simulate
    >>> towns = simulate(grid(100)).fertility.indirect_tfr(standard="japan")
    >>> towns.fertility.regress("log(population)").params.index.tolist()
    ['Intercept', 'log(population)']
    """
    graph = on_codes(graph, frame.index, by_code(frame))
    options = {"formula": formula, "marriage_ages": marriage_ages, "graph": graph, "islands": islands}

    def meet_needs(ledger: Ledger) -> None:
        for need in regression.needed(ledger.frame, options):
            need.ensure(ledger)

    with taking(regression.step, frame, options, meet_needs) as taken:
        result = _fit(taken.areas, **taken.options)
        taken.outcome = Outcome(result.frame)
    return replace(result, frame=taken.result)
