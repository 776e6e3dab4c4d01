"""The TFR from children ever born, after Watanabe.

P(x, t) is the mean parity of all women in the age group x at the census t, and 0 under age 15. Between
censuses h years apart, in groups n years wide, a cohort gains

    G(x) = max(P(x + h, t + h) − P(x, t), 0)
    TFR = (n / h) Σ G(x), over the cohorts that are under 50 at the start

Mortara's version takes the gains between adjacent groups of one census, so that h = n. It assumes that
fertility has not changed. Setting negative gains to zero biases small areas upward.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from geofert.messages import InputError, Message, journal, listing
from geofert.table import columns
from geofert.table.alignment import aligned, coded_table
from geofert.table.columns import AgeGroup
from geofert.table.results import Result, Summary

_FIRST_AGE = 15
_END_AGE = 50
_USUAL_INTERVAL = 10  # years between censuses


@dataclass(frozen=True, repr=False)
class ParityTFR(Result):
    """The result of :func:`parity_tfr` or :func:`mortara_tfr`.

    Attributes
    ----------
    frame : DataFrame
        ``tfr_parity``, the count of ``negative_gains`` set to zero, and a ``cohort_rate_<age>`` in births
        per woman per year for each cohort, named by its age at the start.
    """

    frame: pd.DataFrame

    def summary(self) -> Summary:
        """The range of the TFR, and how many gains were negative.

        Returns
        -------
        Summary
        """
        tfr = self.frame["tfr_parity"]
        text = Message(
            "TFR from children ever born in {areas:,} areas: {low:.3f} to {high:.3f}",
            areas=tfr.count(),
            low=tfr.min(),
            high=tfr.max(),
        )
        gains = self.frame["negative_gains"].sum()
        return Summary(text + Message("; {count:,.0f} negative gains set to zero", count=gains))


def _mean_parity(census: pd.DataFrame) -> tuple[pd.DataFrame, int]:
    """Children per woman, with each age group's first year as its column, and the groups' width."""
    columns.require_one_row_per_area(census)
    measure = "ever_born" if columns.ages_of(census, "ever_born") else "mean_born"
    ages = [age for age in columns.ages_of(census, measure) if AgeGroup.parse(age).last is not None]
    if not ages or len(set(columns.age_widths(ages))) > 1:
        raise InputError(
            "Give children ever born in age groups of one width: ever_born_15_19 and so on, "
            "or mean_born_15_19 with ever_married_15_19."
        )
    women = columns.by_age(census, "women", ages)
    born = columns.by_age(census, measure, ages)
    if measure == "mean_born":
        married = columns.by_age(census, "ever_married", ages)
        excess = (married > women).any(axis=1)
        if excess.any():
            areas = columns.area_names(census, excess)
            raise InputError("There are more ever-married women than women in {areas}.", areas=areas)
        born = (born * married).mask(married == 0, 0)
    parity = columns.divide(born, women).rename(columns=lambda age: AgeGroup.parse(age).first)
    impossible = (parity > 20).any(axis=1)
    if impossible.any():
        areas = columns.area_names(census, impossible)
        raise InputError("Women have over 20 children each in {areas}. Check the units.", areas=areas)
    return parity, int(columns.age_widths(ages)[0])


def _at(parity: pd.DataFrame, starts: np.ndarray, name: str) -> pd.DataFrame:
    """The parity of the groups that start at these ages. Girls too young to bear children have 0."""
    ages = listing(age for age in starts if age >= _FIRST_AGE and age not in parity)
    if ages:
        raise InputError(
            "{census} lacks children ever born for the age groups from {ages}. Add them.",
            census=name,
            ages=ages,
        )
    return parity.loc[:, parity.columns >= _FIRST_AGE].reindex(columns=starts, fill_value=0.0)


def _result(gains: pd.DataFrame, width: int, years: int, index: pd.Index) -> ParityTFR:
    rates = gains.clip(lower=0) / years
    tfr = width * rates.sum(axis=1, skipna=False)
    if tfr.isna().any():
        areas = columns.area_names(gains, tfr.isna())
        journal.warn("A cohort has no women or no count, so there is no TFR, in {areas}.", areas=areas)
    rates = rates.rename(columns=lambda first: f"cohort_rate_{AgeGroup(first, first + width - 1).label}")
    negative = (gains < 0).sum(axis=1).where(tfr.notna())
    totals = pd.DataFrame({"tfr_parity": tfr, "negative_gains": negative})
    return ParityTFR(totals.join(rates).set_axis(index))


def _interval(earlier: pd.DataFrame, later: pd.DataFrame, years: int | None) -> int:
    """The years between the censuses: as given, else as their own years say."""
    if len(columns.years_of(earlier)) != 1 or len(columns.years_of(later)) != 1:
        return _USUAL_INTERVAL if years is None else years
    first, last = columns.years_of(earlier)[0], columns.years_of(later)[0]
    if years is None and last <= first:
        raise InputError(
            "The censuses are of {first} and {last}. Give the earlier one first.", first=first, last=last
        )
    if years is not None and years != last - first:
        journal.warn(
            "The censuses of {first} and {last} are taken to be {gap} years apart.",
            first=first,
            last=last,
            gap=years,
        )
    return last - first if years is None else years


def _require_same_areas(earlier: pd.DataFrame, later: pd.DataFrame) -> None:
    """Row numbers can stand in for codes only if both censuses list the same areas in the same order."""
    is_numbered = [rows.index.names == [None] and 0 in rows.index for rows in (earlier, later)]
    if not any(is_numbered):
        return
    is_alike = all(is_numbered) and len(earlier) == len(later)
    if is_alike and "name" in earlier and "name" in later:
        is_alike = earlier["name"].reindex(later.index).equals(later["name"])
    if not is_alike:
        raise InputError(
            "The censuses' rows cannot be paired without codes. "
            "Index both by the areas' codes, or name that column code."
        )


def parity_tfr(earlier: pd.DataFrame, later: pd.DataFrame, *, years: int | None = None) -> ParityTFR:
    """Watanabe's TFR between two censuses, from the children ever born.

    Each cohort's gain is P(x + h, t + h) − P(x, t), with P the mean parity of all women and a negative gain
    set to 0; TFR = (age width / h) Σ gains.

    Parameters
    ----------
    earlier, later : DataFrame
        ``women_<age>``, and either ``ever_born_<age>`` or ``mean_born_<age>`` (per ever-married woman) with
        ``ever_married_<age>``. The areas are matched by their index or their ``code`` column.
    years : int, optional
        The interval h. By default that between the censuses' ``year``, or 10 if they have none.

    Returns
    -------
    ParityTFR
        On the later census's index.

    Examples
    --------
    >>> ages = [f"{age}_{age + 4}" for age in range(15, 60, 5)]
    >>> census = pd.DataFrame({f"women_{age}": [100] for age in ages}, ["A"])
    >>> census[[f"ever_born_{age}" for age in ages]] = [0, 50, 100, 150, 200, 200, 200, 200, 200]
    >>> parity_tfr(census, census).frame["tfr_parity"].round(2).tolist()
    [2.0]
    """
    first = coded_table(earlier, Message("the earlier census"))
    last = coded_table(later, Message("the later census"))
    before, width = _mean_parity(first)
    after, later_width = _mean_parity(last)
    _require_same_areas(first, last)
    years = _interval(first, last, years)
    if width != later_width or not 0 < years <= _FIRST_AGE or years % width:
        raise InputError(
            "Cohorts cannot be followed over {years} years in age groups of {width} and {later_width} "
            "years. Use equal groups that divide the interval, which may be up to {longest} years.",
            years=years,
            width=width,
            later_width=later_width,
            longest=_FIRST_AGE,
        )
    starts = np.arange(_FIRST_AGE - years, _END_AGE, width)
    reached = _at(after, starts + years, Message("The later census")).set_axis(starts, axis=1)
    started = _at(before, starts, Message("The earlier census"))
    gains = reached - aligned(started, last.index, Message("earlier census"))
    return _result(gains, width, years, later.index)


def mortara_tfr(census: pd.DataFrame) -> ParityTFR:
    """Mortara's TFR from one census, as if fertility had never changed.

    TFR = Σ (P(x + width) − P(x)), with P the mean parity of all women and a negative gain set to 0.

    Parameters
    ----------
    census : DataFrame
        As in :func:`parity_tfr`.

    Returns
    -------
    ParityTFR
        On the census's index.

    Examples
    --------
    >>> ages = [f"{age}_{age + 4}" for age in range(15, 50, 5)]
    >>> census = pd.DataFrame({f"women_{age}": [100] for age in ages}, ["A"])
    >>> census[[f"ever_born_{age}" for age in ages]] = [0, 50, 100, 150, 200, 200, 200]
    >>> mortara_tfr(census).frame["tfr_parity"].round(2).tolist()
    [2.0]
    """
    parity, width = _mean_parity(coded_table(census, Message("the census")))
    starts = np.arange(_FIRST_AGE - width, _END_AGE, width)
    gains = _at(parity, starts, Message("The census")).diff(axis=1).iloc[:, 1:]
    return _result(gains.set_axis(starts[:-1], axis=1), width, width, census.index)
