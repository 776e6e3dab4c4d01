"""Steps that estimate fertility from the table alone."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from geofert import estimators
from geofert.analyses.inputs import basis as official
from geofert.analyses.inputs import standards
from geofert.analyses.inputs.standards import AgeRange, StandardChoice, chosen_ages, loaded, resolve
from geofert.analyses.options import documented
from geofert.decomposition import child_woman_decomposition, coale_indices
from geofert.estimators.ages import span_of, within, women_ages
from geofert.estimators.direct import DIRECT_MEASURES, available_measures
from geofert.estimators.indirect import standard_rates
from geofert.messages import InputError, Message, journal, require_choice
from geofert.table.columns import (
    ages_of,
    area_names,
    each_year,
    is_count,
    latest_year,
    names_by_age,
    split_years,
)
from geofert.tracking.fingerprints import LATEST_YEAR
from geofert.tracking.ledger import STEPS, Ledger, Outcome
from geofert.tracking.record import Entry, entries
from geofert.tracking.steps import step

_FAR_FROM_STANDARD = 2
_STAND_IN = Message("children aged 0")
_RAW_COLUMNS = ["expected_births", "exposure", "sfr", "tfr_indirect", "tfr_indirect_lo", "tfr_indirect_hi"]
_CHILDREN = ["children_0_4", "men_0_4", "women_0_4"]


def span(values: pd.Series) -> str:
    """A result's range, for a summary."""
    return Message(
        "{lowest:.3g} to {highest:.3g}, mean {mean:.4g}",
        lowest=values.min(),
        highest=values.max(),
        mean=values.mean(),
    )


def _at_ages(frame: pd.DataFrame, options: Mapping[str, Any], *measures: str) -> list[str]:
    first, last = options.get("ages") or (15, 49)
    return [
        f"{measure}_{age}" for measure in measures for age in within(ages_of(frame, measure), first, last)
    ]


def _describe_raw(areas: pd.DataFrame, _: Entry) -> None:
    standard = journal.current().options.get("standard", "own")
    basis = ", official basis" if official.is_official(areas) else ""
    if "tfr_indirect" in areas:
        tfr = latest_year(areas)["tfr_indirect"]
        journal.summarise(
            "tfr",
            "Raw TFR ({standard} standard{basis}): {span}.",
            standard=standard,
            basis=basis,
            span=span(tfr),
        )


def _recognise_raw(frame: pd.DataFrame) -> list[str]:
    """The columns of the plain function, if they are what it would give for these births."""
    needed = ["births", "exposure", "tfr_indirect"]
    if not all(name in frame and pd.api.types.is_numeric_dtype(frame[name]) for name in needed):
        return []
    births, exposure, tfr = frame[needed].to_numpy(float, na_value=np.nan).T
    known = (exposure > 0) & ~np.isnan(births)
    agrees = known.any() and np.allclose(tfr[known] * exposure[known], births[known], rtol=1e-6)
    return [name for name in _RAW_COLUMNS if name in frame] if agrees else []


@step(
    "indirect_tfr",
    "The indirectly standardized TFR",
    lambda frame, options: ["births", *standards.reads(frame, options), *official.READS],
    describe=_describe_raw,
    recognises=_recognise_raw,
    by_row=True,
)
@documented("standardizing")
def indirect_tfr(
    frame: pd.DataFrame,
    standard: StandardChoice = "national",
    *,
    ages: AgeRange | None = None,
    basis: str = "counted",
) -> Outcome:
    """Add the raw TFR: births over those that a standard schedule expects, times the standard's TFR.

    Results that were built on another standard are left out, with a warning.

    Parameters
    ----------
    {options}

    Returns
    -------
    GeoDataFrame
        With ``tfr_indirect`` and its interval, ``expected_births``, ``exposure`` and ``sfr``. Japan's
        register also gets ``basis_factor`` and ``basis_error``, for ``tfr_comparable``.

    Examples
    --------
    >>> town = pd.DataFrame({"births": [12], "women_20_24": [100], "women_25_29": [50]})
    >>> town.fertility.indirect_tfr({"20_24": 0.05, "25_29": 0.10})["tfr_indirect"].round(2).tolist()
    [0.9]

    Real towns under Italy's schedule, with children aged 0 in place of births:

    >>> import geofert
    >>> towns = geofert.example().fertility.indirect_tfr("Italy")
    >>> towns.set_index("name").loc[["Trento"], "tfr_indirect"].round(1).tolist()
    [1.4]
    """
    require_choice("basis", basis, ("counted", "official"))
    rates = loaded(standard)
    used: list[str] = []

    def of_year(rows: pd.DataFrame, year: int | None) -> pd.DataFrame:
        schedule = resolve(rates, frame, year, ages)
        used[:] = standard_rates(rows[:1], schedule).columns
        return estimators.indirect_tfr(rows, schedule)

    columns = each_year(frame, of_year)
    factors = official.correction(frame, columns["exposure"], is_required=basis == "official")
    if basis == "official":
        columns = each_year(official.with_official_women(frame, factors["basis_factor"]), of_year)
        factors["basis"] = basis
        journal.remember(basis=basis)
        journal.note(
            "Every rate is on the official basis: the women in it are those counted over basis_factor."
        )
    columns = pd.concat([columns, factors], axis=1)
    ages = span_of(used)
    journal.remember(standard=standards.name_in_use(standard, frame), ages=ages)
    _warn_of_stand_in(frame)
    counted = frame.filter(["name", "year", "births"]).assign(**columns[["expected_births", "tfr_indirect"]])
    _warn_if_implausible(latest_year(counted).dropna(subset="tfr_indirect"))
    return Outcome(columns, {"standard": rates, "ages": ages})


def _warn_of_stand_in(frame: pd.DataFrame) -> None:
    """From the column, so that maps say it even after pandas has dropped the journal."""
    sources = frame["source_of_births"].dropna().unique() if "source_of_births" in frame else []
    for source in sources:
        if str(source).startswith(_STAND_IN):
            journal.credit("In place of births: {source}", source=source)
            journal.warn(
                "The table has no births: {source} stand in for them. "
                "Infants who moved or died make these rates differ from official ones.",
                source=source,
            )


def _warn_if_implausible(rows: pd.DataFrame) -> None:
    """Births of five years, or women in thousands, give numbers that look like any others."""
    births = rows["births"].sum()
    expected = rows["expected_births"].sum()
    beyond_biology = (rows["tfr_indirect"] > 15) & (rows["births"] >= 20)
    if max(births, expected) >= 100 and not 1 / _FAR_FROM_STANDARD < births / expected < _FAR_FROM_STANDARD:
        journal.warn(
            "The births are {births:.2g} times what the standard expects. "
            "Check that they are those of one year, and that the standard suits these areas.",
            births=births / expected,
        )
    elif beyond_biology.any():
        journal.warn(
            "The TFR is above 15 in {areas}. Check their births and women.",
            areas=area_names(rows, beyond_biology),
        )


def needs_exposure(ledger: Ledger) -> None:
    """Add the raw TFR unless it is there: as it was taken before, or else under the national standard."""
    ledger.ensure(STEPS["indirect_tfr"], "exposure", "tfr_indirect")


@step(
    "fertility_index",
    "The fertility index",
    lambda frame, options: ["births", "year", *_at_ages(frame, options, "women"), *official.reads(frame)],
)
@documented("standardizing")
def fertility_index(frame: pd.DataFrame, *, ages: AgeRange | None = None) -> Outcome:
    """Add Tomizawa's hierarchical Bayes index of births per woman, fitted for each year.

    Parameters
    ----------
    {options}

    Returns
    -------
    GeoDataFrame
        With ``fertility_index``, its interval and ``shrinkage``.

    See Also
    --------
    geofert.estimators.fertility_index : The model, and its posterior draws.
    """
    age_range = chosen_ages(frame, ages)
    names = {"mean": "fertility_index", "lo": "fertility_index_lo", "hi": "fertility_index_hi"}

    def of_year(rows: pd.DataFrame, _: int | None) -> pd.DataFrame:
        fit = estimators.fertility_index(rows, ages=women_ages(rows, *age_range))
        journal.current().add_statistics(fit.statistics(rows.get("population")))
        return fit.frame[[*names, "shrinkage"]].rename(columns=names)

    return Outcome(each_year(official.on_basis(frame), of_year), {"ages": age_range})


@step(
    "measures",
    "Each direct measure",
    lambda frame, _: [*filter(is_count, frame), *official.reads(frame)],
    by_row=True,
)
def _measures(frame: pd.DataFrame, ages_of_measure: Mapping[str, AgeRange | None]) -> Outcome:
    wanted = {name: chosen_ages(frame, ages) for name, ages in ages_of_measure.items()}
    table = official.on_basis(frame)
    parts = [
        estimators.direct_measures(table, [name], ages=women_ages(table, *ages))
        for name, ages in wanted.items()
    ]
    reasons = zip(*(part["undefined"].fillna("") for part in parts), strict=True)
    undefined = ["; ".join(filter(None, of_row)) or None for of_row in reasons] or None
    columns = pd.concat([frame[[]], *(part.drop(columns="undefined") for part in parts)], axis=1)
    return Outcome(pd.DataFrame(columns).assign(undefined=undefined), {"ages_of_measure": wanted})


def add_measures(frame: pd.DataFrame, names: list[str], ages: AgeRange | None) -> pd.DataFrame:
    """Add these direct measures to those that the frame has already."""
    entry = entries(frame).get("measures")
    earlier = entry.options["ages_of_measure"] if entry else {}
    still_possible = {
        name: own
        for name, own in earlier.items()
        if name in available_measures(frame, women_ages(frame, *own))
    }
    return _measures(frame, still_possible | dict.fromkeys(names, ages))


@documented("standardizing")
def direct_measures(frame: pd.DataFrame, *, ages: AgeRange | None = None) -> pd.DataFrame:
    """Add every measure that needs no standard, as far as the columns allow.

    Parameters
    ----------
    {options}

    Returns
    -------
    GeoDataFrame
        With any of ``cbr``, ``gfr``, ``cwr``, ``asfr_<age>``, ``tfr_direct``, ``mean_age``, ``itfr`` and
        ``xtfr``; ``undefined`` says why one is missing.
    """
    groups = women_ages(frame, *chosen_ages(frame, ages))
    return add_measures(frame, available_measures(frame, groups), ages)


@step(
    "age_bayes",
    "The age-specific Bayes TFR",
    lambda frame, options: [
        "year",
        "region",
        *_at_ages(frame, options, "births", "women"),
        *official.reads(frame),
    ],
)
def age_bayes(frame: pd.DataFrame, ages: AgeRange | None = None) -> Outcome:
    age_range = chosen_ages(frame, ages)

    def of_year(rows: pd.DataFrame, _: int | None) -> pd.DataFrame:
        return estimators.age_specific_bayes(rows, ages=women_ages(rows, *age_range))

    return Outcome(each_year(official.on_basis(frame), of_year), {"ages": age_range})


def _describe_parity(areas: pd.DataFrame, _: Entry) -> None:
    if {"tfr_parity", "negative_gains"} <= set(areas):
        journal.summarise("parity", "{summary}.", summary=estimators.ParityTFR(latest_year(areas)).summary())


@step(
    "parity",
    "The TFR from children ever born",
    lambda frame, _: [
        LATEST_YEAR,
        "year",
        *names_by_age(frame, "women", "ever_born", "mean_born", "ever_married"),
    ],
    describe=_describe_parity,
)
def parity_tfr(frame: pd.DataFrame, one_census: bool = False) -> Outcome:
    """From the last two censuses of a panel, or by Mortara's method from the last."""
    if one_census:
        result = estimators.mortara_tfr(latest_year(frame))
        journal.warn(
            "From one census, the TFR from children ever born is right only if fertility has been constant."
        )
        return Outcome(result.frame)
    censuses = split_years(frame)
    years = [year for year in censuses if year is not None]
    if len(years) < 2:
        raise InputError(
            "TFR from children ever born needs two censuses with a year each. For one, use tfr_mortara."
        )
    earlier, later = years[-2:]
    result = estimators.parity_tfr(censuses[earlier], censuses[later], years=later - earlier)
    return Outcome(result.frame.assign(tfr_parity_since=earlier))


@step(
    "coale",
    "Each of Coale's indices",
    lambda frame, _: [
        "births",
        "marital_births",
        *names_by_age(frame, "women", "married"),
        *official.reads(frame),
    ],
    by_row=True,
)
def coale(frame: pd.DataFrame) -> Outcome:
    return Outcome(coale_indices(official.on_basis(frame)))


@step(
    "child_woman",
    "The decomposition of the child-woman ratio",
    lambda frame, options: [
        *standards.reads(frame, options),
        *_CHILDREN,
        *names_by_age(frame, "married"),
        *official.reads(frame),
    ],
)
def child_woman(
    frame: pd.DataFrame, standard: StandardChoice = "national", ages: AgeRange | None = None
) -> Outcome:
    rates = loaded(standard)

    def of_year(rows: pd.DataFrame, year: int | None) -> pd.DataFrame:
        return child_woman_decomposition(rows, resolve(rates, frame, year, ages))

    return Outcome(each_year(official.on_basis(frame), of_year), {"standard": rates})


_Estimator = Callable[[pd.DataFrame, StandardChoice, AgeRange | None], pd.DataFrame]
# Each measure's step, and the column that leads its maps.
_BY_NAME: dict[str, tuple[_Estimator, str]] = {
    "tfr_indirect": (lambda frame, *_: frame, "tfr_indirect"),
    "fertility_index": (lambda frame, _, ages: fertility_index(frame, ages=ages), "fertility_index"),
    "tfr_age_bayes": (lambda frame, _, ages: age_bayes(frame, ages), "tfr_age_bayes"),
    "tfr_parity": (lambda frame, *_: parity_tfr(frame), "tfr_parity"),
    "tfr_mortara": (lambda frame, *_: parity_tfr(frame, one_census=True), "tfr_parity"),
    "coale": (lambda frame, *_: coale(frame), "i_m"),
    "child_woman": (child_woman, "c_f"),
}
ESTIMATES = [*DIRECT_MEASURES, *_BY_NAME]


def _basis_of(frame: pd.DataFrame) -> str:
    return "official" if official.is_official(frame) else "counted"


@documented("standardizing")
def estimate(
    frame: pd.DataFrame,
    measure: str,
    *,
    standard: StandardChoice = "national",
    ages: AgeRange | None = None,
    basis: str | None = None,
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
    if basis or measure == "tfr_indirect":
        frame = indirect_tfr(frame, standard, ages=ages, basis=basis or _basis_of(frame))
    if measure in _BY_NAME:
        add, leading = _BY_NAME[measure]
        result = add(frame, standard, ages)
    else:
        leading = measure
        result = add_measures(frame, [measure], ages)
    with journal.recording(journal.Journal.of(result)) as record:
        journal.remember(estimate=leading)
    return record.attach(result)
