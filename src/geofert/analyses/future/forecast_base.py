"""From a table to what the model in ``projection.yearly`` starts from: the years that compare, smoothed."""

from __future__ import annotations

from inspect import unwrap
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geofert import smoothing
from geofert.analyses.inputs.neighbours import Neighbours, graph_for
from geofert.analyses.inputs.standards import AgeRange, StandardChoice, resolve
from geofert.analyses.rates.indirect_tfr import indirect_tfr, trusted_in
from geofert.estimators.indirect import standard_rates
from geofert.estimators.poisson_gamma import FEWEST_AREAS
from geofert.messages import InputError, Message, ModelError, journal, listing
from geofert.projection.history import STEP
from geofert.projection.yearly.shares import Base, has_all_ages
from geofert.smoothing.observed import has_data, is_set_aside, without_set_aside
from geofert.smoothing.registry import default_method
from geofert.table import columns
from geofert.table.alignment import has_shapes
from geofert.table.results import NORMAL_QUANTILE
from geofert.tracking import computed, decoded, entries

_SMOOTHED = ["tfr_smoothed", "tfr_smoothed_lo", "tfr_smoothed_hi"]
_SOURCES = ["source_of_births", "source_of_women"]
_LONGEST_RECORD = 10  # years; older ones add time to the fit, and nothing to the base year
_LARGEST_SHIFT = 0.8  # years by which two counts may differ in their distance from their births
_JUMP = 1.6  # an area's growth over the median area's, beyond which it probably merged or split
_FEWEST_FOR_JUMP = 200  # women; fewer may change that much by chance


class Start(NamedTuple):
    """The base ``year``, its ``rows`` that have data, the ``tfr`` of all areas by date, and all ``births``.

    Those are as counted but for any that are set aside, with a column for each year.
    """

    year: int
    rows: pd.DataFrame
    base: Base
    tfr: pd.Series
    births: pd.DataFrame


def start_of(
    frame: pd.DataFrame, standard: StandardChoice | None, ages: AgeRange | None, graph: Neighbours | None
) -> Start:
    """The start of a forecast from the table's last year of births."""
    table = _since_last_break(_up_to_last_births(frame))
    year = columns.years_of(table)[-1]
    # The bare computation, so that its warnings are recorded as the forecast's.
    raw = unwrap(indirect_tfr)(table, **standardizing(frame, standard, ages), trust=trusted_in(frame))
    rates = resolve(raw.settled["standard"], table, year, raw.settled["ages"])
    own = _own_smoothing(table) if graph is None else None
    table = table.drop(columns="set_aside", errors="ignore")
    table = table.assign(**raw.columns.filter(["exposure", "basis_factor", "set_aside"]))
    latest = columns.latest_year(table)
    rows = latest[has_data(latest)].sort_index()
    if not columns.counts(rows, "births").sum() > 0:
        raise ModelError(
            "No area has both births and women in {year}, so there is nothing to forecast.", year=year
        )
    is_missing = ~has_data(latest) & ~is_set_aside(latest)
    if is_set_aside(latest).any():
        journal.warn(
            "There is no forecast for {areas}, whose counts are set aside.",
            areas=columns.area_names(latest, is_set_aside(latest)),
        )
    if is_missing.any():
        journal.warn(
            "There is no forecast for {areas}: births or women of {year} are missing, or no women.",
            areas=columns.area_names(latest, is_missing),
            year=year,
        )

    pattern = _pattern(standard_rates(rows, rates))
    smoothed = (_smoothed(table, graph) if own is None else own).loc[rows.index]
    record = _comparable_years(table, rows, list(pattern.columns))
    earlier, span = _earlier_women(record, rows, list(pattern.columns))
    regions = pd.Series(columns.regions_of(rows), rows.index)
    base = Base(smoothed["births"], smoothed["error"], regions, _women(rows), pattern, earlier, span)
    _report_evidence(base, rows)
    by_year = columns.split_years(without_set_aside(table, "births"))
    births = {when: columns.counts(part, "births") for when, part in by_year.items()}
    return Start(year, rows, base, _tfr_by_date(record, rows), pd.DataFrame(births))


def _up_to_last_births(frame: pd.DataFrame) -> pd.DataFrame:
    if "births" not in frame or not columns.ages_of(frame, "women"):
        women = Message("women by age (women_15_19 and so on)")
        raise InputError(
            "A forecast needs births and women by age, and there are no {lacking}. "
            "Add the file that has them, or map your own headings with --column NAME=HEADING.",
            lacking=Message("births") if columns.ages_of(frame, "women") else women,
        )
    if not columns.years_of(frame):
        raise InputError("A forecast needs the year of the births. Give --year, or add a year column.")
    columns.split_years(frame)  # refuses repeated areas and empty years
    with_births = columns.years_of(frame[columns.counts(frame, "births").notna()])
    if not with_births:
        raise InputError("The table's births are all missing. Add the file that has them.")
    last = with_births[-1]
    if last < columns.years_of(frame)[-1]:
        journal.warn("There are no births after {last}, so the forecast starts from that year.", last=last)
    used = [year for year in with_births if year >= last - _LONGEST_RECORD]
    if used != with_births:
        journal.note("The forecast does not use the years before {first}.", first=used[0])
    return frame[columns.numbers(frame, "year").isin(used)]


def _since_last_break(table: pd.DataFrame) -> pd.DataFrame:
    """The years that count the same people as the last."""
    stated = [rows.filter(_SOURCES).dropna(how="all") for rows in columns.split_years(table).values()]
    sources = [set(map(tuple, rows.fillna("").to_numpy())) for rows in stated]
    others = [year for year, own in zip(columns.years_of(table), sources, strict=True) if own != sources[-1]]
    if not others:
        return table
    journal.warn(
        "The forecast leaves out the years up to {year}: the table counts other people since, and that "
        "would be taken for migration and for a trend.",
        year=others[-1],
    )
    return table[columns.numbers(table, "year") > others[-1]]


def standardizing(
    frame: pd.DataFrame, standard: StandardChoice | None, ages: AgeRange | None
) -> dict[str, Any]:
    """As given, else as for the frame's raw TFR."""
    raw = entries(frame).get("indirect_tfr")
    if standard is not None or raw is None or not raw.repeatable:
        return {"standard": "national" if standard is None else standard, "ages": ages}
    before = decoded(raw.options, frame)
    return {"standard": before["standard"], "ages": ages or before.get("ages")}


def _first_age(label: str) -> int | None:
    """The first age of a five-year group; None for any other."""
    group = columns.AgeGroup.parse(label)
    return group.first if group.first % STEP == 0 and group.last == group.first + STEP - 1 else None


def _pattern(rates: pd.DataFrame) -> pd.DataFrame:
    """Each area's schedule for a TFR of 1, by the first age of each group."""
    firsts = sorted(first for first in map(_first_age, rates.columns) if first)
    if len(firsts) < max(len(rates.columns), 2) or (np.diff(firsts) != STEP).any():
        raise InputError(
            "A forecast moves women on in consecutive five-year groups, but the ages are {ages}. "
            "Give women and the standard in such groups.",
            ages=listing(rates),
        )
    by_first_age = rates.rename(columns=_first_age)[firsts]
    return by_first_age.div(STEP * by_first_age.sum(axis=1), axis=0)


def _women(rows: pd.DataFrame) -> pd.DataFrame:
    labels = [label for label in columns.ages_of(rows, "women") if _first_age(label) is not None]
    return columns.by_age(rows, "women", labels).rename(columns=_first_age)


def _births_and_error(exposure: pd.Series, tfr: pd.Series, lo: pd.Series, hi: pd.Series) -> pd.DataFrame:
    return pd.DataFrame({"births": tfr * exposure, "error": (hi - lo) / (2 * NORMAL_QUANTILE * tfr)})


def _own_smoothing(table: pd.DataFrame) -> pd.DataFrame | None:
    """The frame's smoothed births, if it has them with an interval in every area."""
    if not {*_SMOOTHED, "exposure"} <= set(computed(table)) & set(table):
        return None
    latest = columns.latest_year(table)
    rows = latest[has_data(latest)]
    if len(rows) and (rows[_SMOOTHED] > 0).all(axis=None):
        journal.note("The forecast starts from the frame's smoothed TFR.")
        return _births_and_error(*(latest[name] for name in ["exposure", *_SMOOTHED]))
    journal.note("The frame's smoothed TFR lacks an interval above 0, so the forecast smooths by default.")
    return None


def _smoothed(table: pd.DataFrame, graph: Neighbours | None) -> pd.DataFrame:
    """The base year's births and their relative error, by the best smoother that the table allows."""
    latest = columns.latest_year(table)
    births = columns.counts(latest, "births")
    if (births[has_data(latest)] > 0).sum() < FEWEST_AREAS:
        journal.warn(
            "There are too few areas to smooth, so each starts from its own births of the last year."
        )
        return pd.DataFrame({"births": births.clip(lower=0.5), "error": (births + 1) ** -0.5})
    if graph is None and not has_shapes(table):
        journal.warn(
            "Without shapes or a graph, the base year is shrunk toward all areas, not its neighbours."
        )
        fit = smoothing.smooth(latest, None, "poisson-gamma")
    else:
        method = default_method(table)
        journal.remember(outliers=method)
        links = graph_for(table, table.index[has_data(table)], graph)
        every_year = smoothing.smooth(table, links, method).assign(year=table["year"].to_numpy())
        fit = columns.latest_year(every_year)
    return _births_and_error(latest["exposure"], fit["tfr"], fit["lo"], fit["hi"])


def date_of(rows: pd.DataFrame, name: str) -> float:
    """When most rows' births or women are dated; by default in the middle of their year."""
    stated = columns.numbers(rows, name).dropna() if name in rows else []
    return float(np.median(stated)) if len(stated) else columns.years_of(rows)[0] + 0.5


def _comparable_years(table: pd.DataFrame, rows: pd.DataFrame, ages: list[int]) -> list[pd.DataFrame]:
    """The earlier years that have a count of their own, as near to their births as the base year's is."""

    def lag(part: pd.DataFrame) -> float:
        return date_of(part, "date_of_women") - date_of(part, "date_of_births")

    record = []
    unused = []
    for year, whole in list(columns.split_years(table).items())[:-1]:
        part = whole[has_data(whole) & whole.index.isin(rows.index)]
        is_repeat = np.array_equal(_women(part)[ages], _women(rows).loc[part.index, ages])
        if is_repeat or not part["births"].sum() > 0 or abs(lag(part) - lag(rows)) > _LARGEST_SHIFT:
            unused.append(year)
        else:
            record.append(part)
    if unused:
        journal.warn(
            "The forecast takes neither migration nor a trend from {years}, for want of women and births "
            "of that date in these areas. Add a count for each year.",
            years=listing(unused),
        )
    return record


def _earlier_women(
    record: list[pd.DataFrame], rows: pd.DataFrame, ages: list[int]
) -> tuple[pd.DataFrame | None, float]:
    """The count that lies nearest to five years before the base year's, and that distance."""
    spans = np.array([date_of(rows, "date_of_women") - date_of(part, "date_of_women") for part in record])
    if not (spans > 0).any():
        return None, 0.0
    nearest = int(np.argmin(np.where(spans > 0, np.abs(spans - STEP), np.inf)))
    earlier = _women(record[nearest]).reindex(rows.index)
    before = earlier[ages].sum(axis=1, skipna=False)
    after = _women(rows)[ages].sum(axis=1)
    growth = after / before
    relative = growth / growth.median()
    jumps = ((relative > _JUMP) | (relative < 1 / _JUMP)) & (np.maximum(before, after) >= _FEWEST_FOR_JUMP)
    if jumps.any():
        journal.warn(
            "The women of {areas} changed too much since {year} for that to go on, so their migration is "
            "judged from the pyramid. If they merged, give --crosswalk.",
            areas=columns.area_names(rows, jumps),
            year=columns.years_of(record[nearest])[0],
        )
    earlier.loc[jumps] = np.nan
    if before[~jumps].isna().all():
        return None, 0.0
    return earlier, float(spans[nearest])


def _tfr_by_date(record: list[pd.DataFrame], rows: pd.DataFrame) -> pd.Series:
    """Each year is compared with the base year on the areas that both have."""

    def pooled(part: pd.DataFrame) -> float:
        return part["births"].sum() / part["exposure"].sum()

    shared = [(part, rows.loc[part.index]) for part in [*record, rows]]
    tfr = {
        date_of(part, "date_of_births"): pooled(part) / pooled(same) * pooled(rows)
        for part, same in shared
        if pooled(same) > 0
    }
    return pd.Series(tfr).sort_index()


def _report_evidence(base: Base, rows: pd.DataFrame) -> None:
    unrecorded = pd.Series(True, rows.index) if base.earlier is None else base.exposure(base.earlier).isna()
    if unrecorded.all():
        journal.note(
            "With one count, migration is judged from the shape of each pyramid, as it was in Japan's "
            "municipalities in 2005-15. Earlier years would add each area's own record, and a trend."
        )
    else:
        journal.note(
            "Migration is each area's own over the last {span:.2g} years, shrunk toward what the shape of "
            "its pyramid implied in Japan's municipalities in 2005-15.",
            span=base.span,
        )
        if unrecorded.any():
            journal.note(
                "Only the pyramid tells the migration of {areas}.", areas=columns.area_names(rows, unrecorded)
            )
    is_partial = ~has_all_ages(base.women)
    if is_partial.all():
        journal.note(
            "Women are not known in every five-year group from 0 to 69, so the girls who will come "
            "of age are inferred from the youngest women."
        )
    elif is_partial.any():
        journal.note(
            "Women are not known in every five-year group from 0 to 69 in {areas}, so the girls who will "
            "come of age are inferred from the youngest women.",
            areas=columns.area_names(rows, is_partial),
        )
    if abs(date_of(rows, "date_of_births") % 1 - 0.5) > 0.1:
        journal.note(
            "The base year's births are not of a calendar year, and each forecast year runs like it."
        )
