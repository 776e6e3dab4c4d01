"""The raw TFR by indirect standardization, on which most other analyses build.

``geofert.estimators.indirect_tfr`` has the equation. Here the standard is chosen for each year, and Japan's
register gets its factor to the official basis. Rows whose counts cannot be right are found here, once, by
:mod:`geofert.smoothing.screening`; every step that pools areas leaves out those marked ``set_aside``.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from geofert import estimators
from geofert.analyses.declaration import Arguments, Column, Outcome, analysis
from geofert.analyses.inputs import basis as official
from geofert.analyses.inputs import standards
from geofert.analyses.inputs.frames import UNSMOOTHED, first_present, span
from geofert.analyses.inputs.standards import AgeRange, StandardChoice, loaded, resolve
from geofert.analyses.options import STANDARDIZING, Option
from geofert.estimators.ages import span_of
from geofert.estimators.indirect import standard_rates
from geofert.messages import InputError, Message, Topic, journal, label, listing, require_choice
from geofert.smoothing import screening
from geofert.smoothing.observed import row_years
from geofert.table.alignment import id_texts, positions_among
from geofert.table.columns import ages_of, area_names, counts, each_year, latest_year, years_of
from geofert.tracking import Entry, computed, entries, skipped

_FAR_FROM_STANDARD = 2  # observed over expected births, or its inverse, beyond which the units are suspect
_FAR_FOR_THOUSANDS = 100
_FEWEST_FOR_RATIO = 100  # births, observed or expected
_STAND_IN = "children aged 0"
_RAW_COLUMNS = ["expected_births", "exposure", "sfr", "tfr_indirect", "tfr_indirect_lo", "tfr_indirect_hi"]

TRUST = Option(
    "trust",
    "The code of an area whose counts are right, though they look implausible.",
    list[str],
    metavar="CODE",
    group="standardizing",
)
COLUMNS = [
    Column(
        "tfr_indirect",
        "Raw TFR (indirectly standardized)",
        "合計特殊出生率（平滑化前）",
        map="tfr",
        rank=2,
        interval=True,
    ),
    Column("expected_births", "Expected births", "期待出生数"),
    Column("exposure", "Births expected at a TFR of 1", "合計特殊出生率が1の場合の期待出生数"),
    Column("basis_factor", "Factor to the official basis", "公表値と同じ基準への補正係数"),
    Column("basis_error", "Relative error of that factor", "補正係数の相対誤差"),
    Column("basis", "Basis of the rates", "率の基準"),
    Column(
        "break_factor", "Factor that bridges the register's break of 2013", "2013年の集計対象変更の補正係数"
    ),
    Column("sfr", "Standardized fertility ratio", "標準化出生比"),
    Column("set_aside", "Set aside as implausible", "不自然な値として除外"),
]


def has_births_and_women(frame: pd.DataFrame) -> bool:
    return "births" in frame and bool(ages_of(frame, "women"))


def insists_on_basis(frame: pd.DataFrame, arguments: Arguments) -> bool:
    """Then the raw TFR is never passed over, so that a table which cannot have it is refused."""
    return arguments.get("basis") == "official" or official.has_anchor(frame)


def _summary(areas: pd.DataFrame, entry: Entry) -> str | None:
    journal.remember(basis=entry.options.get("basis"))
    if "tfr_indirect" not in areas:
        return None
    standard = journal.current().options.get("standard", "own")
    return Message(
        "Raw TFR ({standard} standard{basis}): {span}.",
        standard=label(standard),
        basis=Message(", official basis") if official.is_official(areas) else "",
        span=span(latest_year(areas)["tfr_indirect"]),
    )


def _reads(frame: pd.DataFrame, arguments: Arguments) -> list[str]:
    """Children and population enter no rate, so a change in them matters only to a row that is set aside."""
    witnesses = screening.witnesses(frame) if "set_aside" in frame else []
    return ["births", *standards.reads(frame, arguments), *official.READS, *witnesses]


def _recognise_raw(frame: pd.DataFrame) -> list[str]:
    """The columns of the plain function, if they are what it would give for these births."""
    needed = ["births", "exposure", "tfr_indirect"]
    if not all(name in frame and pd.api.types.is_numeric_dtype(frame[name]) for name in needed):
        return []
    births, exposure, tfr = frame[needed].to_numpy(float, na_value=np.nan).T
    known = (exposure > 0) & ~np.isnan(births)
    agrees = known.any() and np.allclose(tfr[known] * exposure[known], births[known], rtol=1e-6)
    return [name for name in _RAW_COLUMNS if name in frame] if agrees else []


@analysis(
    Message("The indirectly standardized TFR"),
    reads=_reads,
    options=[*STANDARDIZING, TRUST],
    columns=COLUMNS,
    summary=_summary,
    order=10,
    when=lambda frame, arguments: has_births_and_women(frame) or insists_on_basis(frame, arguments),
    promised=["exposure", "tfr_indirect"],
    command=False,
    tracking={"by_row": True, "recognises": _recognise_raw},
)
def indirect_tfr(
    frame: pd.DataFrame,
    standard: StandardChoice = "national",
    *,
    ages: AgeRange | None = None,
    basis: str = "comparable",
    trust: Sequence[str] = (),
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
        register also gets ``basis_factor`` and ``basis_error``, for ``tfr_comparable``. If any row's counts
        are implausible, ``set_aside`` marks them, and later steps leave them out.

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
    require_choice("basis", basis, ("counted", "official", "comparable"))
    rates = loaded(standard)
    trusted = _trusted(frame, trust)
    frame = frame.drop(columns="set_aside", errors="ignore")  # an earlier verdict
    used: list[str] = []

    def of_year(rows: pd.DataFrame, year: int | None) -> pd.DataFrame:
        schedule = resolve(rates, frame, year, ages)
        used[:] = standard_rates(rows[:1], schedule).columns
        return estimators.indirect_tfr(rows, schedule)

    columns = each_year(frame, of_year)
    is_aside = _set_aside(frame.assign(**columns), trusted)
    if is_aside.any():  # a standard may be made from the table's own rows
        frame = frame.assign(set_aside=is_aside)
        columns = each_year(frame, of_year)
    factors = official.correction(
        frame, columns["exposure"], is_required=basis == "official", bridges=basis != "counted"
    )
    if basis == "official":
        columns = each_year(official.with_official_women(frame, factors["basis_factor"]), of_year)
        factors["basis"] = basis
        journal.note(
            "Every rate is on the official basis: the women in it are those counted over basis_factor."
        )
    columns = pd.concat([columns, factors, frame.filter(["set_aside"])], axis=1)
    ages = span_of(used)
    journal.remember(standard=standards.name_in_use(standard, frame), ages=ages, trust=list(trusted) or None)
    _warn_of_stand_in(frame)
    counted = frame.filter(["name", "year", "births"]).assign(**columns[["expected_births", "tfr_indirect"]])
    _warn_of_units(counted[~is_aside])
    settled = {"basis": basis} if "basis_factor" in columns or basis == "counted" else {}
    return Outcome(
        columns, {"standard": rates, "ages": ages, **settled, **({"trust": trusted} if trusted else {})}
    )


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


def _trusted(frame: pd.DataFrame, trust: Sequence[str] | Mapping[str, bool]) -> dict[str, bool]:
    """The codes as the record keeps them. Given that dict again, a selection need not have them all."""
    if isinstance(trust, Mapping):
        return dict(trust)
    wanted = pd.Index(list(trust) if pd.api.types.is_list_like(trust) else [trust])
    codes = frame.index.unique()
    positions = positions_among(codes, wanted)
    if (positions < 0).any():
        raise InputError(
            "The table has no areas {areas} to trust. Give their codes.", areas=listing(wanted[positions < 0])
        )
    return dict.fromkeys(id_texts(codes[positions]), True)


def trusted_in(frame: pd.DataFrame) -> Any:
    """The ``trust`` of the frame's raw TFR, for a step that computes it again."""
    raw = entries(frame).get("indirect_tfr")
    return raw.options.get("trust", ()) if raw else ()


def _set_aside(rows: pd.DataFrame, trusted: Mapping[str, bool]) -> np.ndarray:
    """Whether each row is implausible and not trusted, with a warning of those that are."""
    is_implausible = screening.implausible(rows)
    is_trusted = id_texts(rows.index).isin([code for code in trusted if trusted[code]])
    if (is_implausible & is_trusted).any():
        journal.note(
            "The counts of {areas} look implausible, and are used because they are trusted.",
            areas=_with_counts(rows[is_implausible & is_trusted]),
        )
    is_aside = is_implausible & ~is_trusted
    if is_aside.any():
        journal.warn(
            "The counts of {areas} are implausible, and are set aside: they get no smoothed TFR and move no "
            "other area. Check their births and women for a slipped digit, or for counts in thousands. "
            "If they are right, give --trust {code} (trust= of indirect_tfr in Python).",
            Topic.MISSING_RATES,
            areas=_with_counts(rows[is_aside]),
            code=rows.index[is_aside][0],
        )
    return is_aside


def _with_counts(rows: pd.DataFrame) -> str:
    """Each row by name, with what makes it suspect."""
    is_panel = bool(years_of(rows))
    return listing(
        Message(
            "{area}{when} ({births:,.6g} births, raw TFR {tfr:.2f})",
            area=area_names(rows[place : place + 1], np.ones(1)),
            when=Message(" in {year}", year=int(row["year"])) if is_panel else "",
            births=float(row["births"]),
            tfr=row["tfr_indirect"],
        )
        for place, (_, row) in enumerate(rows.iterrows())
    )


def _warn_of_units(rows: pd.DataFrame) -> None:
    """Births of five years, or counts in thousands, give numbers that look like any others."""
    rows = rows[rows["tfr_indirect"].notna()]
    all_births = counts(rows, "births").to_numpy()
    years = row_years(rows).to_numpy(int)
    ratios = {}
    for year in np.unique(years):
        births, expected = all_births[years == year], rows["expected_births"].to_numpy()[years == year]
        ratio = births.sum() / expected.sum() if max(births.sum(), expected.sum()) >= _FEWEST_FOR_RATIO else 1
        is_far = not 1 / _FAR_FOR_THOUSANDS < ratio < _FAR_FOR_THOUSANDS
        if is_far or screening.seems_in_thousands(births, expected):
            journal.warn(
                "The births do not look like counts of persons beside the women. If either is in thousands, "
                "multiply it out, or put the unit in its heading, like births [thousands]: "
                "the intervals and the smoothing rest on the true counts."
            )
        if not 1 / _FAR_FROM_STANDARD < ratio < _FAR_FROM_STANDARD:
            ratios[year] = ratio
    is_fraction = screening.stray_fractions(all_births)
    beyond_biology = (rows["tfr_indirect"] > screening.HIGHEST_TFR) & (all_births >= 20)
    if is_fraction.any():
        journal.warn(
            "The births of {areas} are not whole numbers. Check that they are not in thousands.",
            areas=area_names(rows, is_fraction),
        )
    if 0 < len(ratios) < len(years_of(rows)):
        journal.warn(
            "The births of {years} are far from what the standard expects, unlike the other years'. "
            "Check their births and women.",
            years=listing(ratios),
        )
    elif ratios:
        journal.warn(
            "The births are {ratio:.2g} times what the standard expects. "
            "Check that they are those of one year, and that the standard suits these areas.",
            ratio=ratios.popitem()[1],
        )
    elif beyond_biology.any():
        journal.warn(
            "The TFR is above 15 in {areas}. Check their births and women.",
            areas=area_names(rows, beyond_biology),
        )


def has_raw_tfr(frame: pd.DataFrame, _: Arguments) -> bool:
    return "tfr_indirect" in computed(frame)


@analysis(order=60, when=lambda frame, _: not has_raw_tfr(frame, {}), method=False)
def without_births(frame: pd.DataFrame) -> pd.DataFrame:
    """In a run, go on with a warning if there is another measure of fertility, and else refuse."""
    is_half_a_pair = "births" in frame and not first_present(frame, "tfr")
    if is_half_a_pair or not first_present(frame, *UNSMOOTHED):
        women = Message("women by age (women_15_19 and so on)")
        raise InputError(
            "There are no {lacking} in {files}. "
            "Add the file that has them, or map your own headings with --column NAME=HEADING.",
            lacking=Message("births") if ages_of(frame, "women") else women,
            files=listing(journal.Journal.of(frame).checksums) or Message("the table"),
        )
    return skipped(frame, "indirect_tfr", Message("It needs births, and women by age."))
