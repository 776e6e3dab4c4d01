"""Each row's exposure on the official basis, and the error of that correction.

The register lists young women who have left, and may count foreign residents. From its exposure E, counted
Δ years before the middle of the births, and the terms z of its pyramid::

    E*        = E · exp(g(z) · Δ − F(z))
    Var ln E* = σ₀² + (δ · years outside 2018-21)² + σ₁² / E* + (σ_g · Δ)²

The register's births over E* estimate the official TFR. F is the log of the official TFR over the
register's, and g the yearly growth of the exposure. Each is a regression on z, with an intercept by date.

**An anchor** shows a town's own residual e from F. It adds to F, and removes a share of the variance::

    F += weight · e · φʸ        variance *= 1 − explained · φ²ʸ

y counts the years for which the residual must be carried beyond the anchor's period.

- A census counted the exposure C. Then e = ln(E at the census's date / C) − G(z), where G is a third
  regression. If the nearest register count is t years from the census, its reliability is
  ρ = σ_G² / (σ_G² + (σ_g · t)²). The weight is b · ρ, and it explains R² · ρ of the first three variances.
- A published TFR expects B̂ births of E*, where the register has B. Then e = ln((B̂ + ½) / (B + ½)). With V
  for the first two variances, the weight and the share of V explained are V / (V + 1 / B̂ + (τ · t)²), where
  the register's years lie t years from the middle of the period.

**Across a break**, a row of all residents adds the D of ``bridge`` to F. Its variance is then that of a row
of Japanese residents, plus the bridge's; beyond the bridge's reach it keeps its own, larger σ₁. A census that
explains a share of the row's variance has seen as much of its step, so D and its variance are less by that
share.

``pyramid`` has E and z, and ``model`` every fitted constant.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from geofert.japan.basis.bridge import Bridge, crossings_of
from geofert.japan.basis.model import Model
from geofert.japan.basis.pyramid import Pyramids, pyramids_of
from geofert.japan.codes import EVACUATED
from geofert.japan.standards import is_published, nearest_published, published_tfr
from geofert.messages import InputError, Message, journal, listing
from geofert.table.alignment import id_texts
from geofert.table.columns import area_names, counts, numbers, years_of

CENSUS_DAY = 0.75  # 1 October
_HALF_A_PERIOD = 2.5  # a census serves for the five years around it
_REACH_OF_BRIDGE = 4.5  # years; beyond them it removes under a third of the step's variance
_WIDEST_TYPICAL, _WIDEST = 0.25, 0.7  # the largest credible e of the median town, and of any one


class Adjustment(NamedTuple):
    """For each row, what an anchor adds to F, and the share of the variance that this removes."""

    log_factor: pd.Series
    explained: pd.Series


def official_exposure(
    table: pd.DataFrame, residents: pd.Series, models: Mapping[str, Model], bridge: Bridge | None = None
) -> pd.DataFrame:
    """The ``exposure`` over which the register's births give the official TFR, and its relative ``error``.

    ``residents`` says whom each row counts; a row that it leaves empty gets no correction. The table's
    anchor columns, where it has them, tell how each town departs from the model. With a ``bridge``,
    ``break_factor`` turns each row's TFR as counted into that of its Japanese residents.
    """
    parts = pd.DataFrame(np.nan, table.index, ["exposure", "town", "other"])
    for whom, model in models.items():
        rows = (residents == whom).to_numpy()
        if rows.any():
            parts.iloc[rows] = _of_one_register(table[rows], model).to_numpy()
    if bridge:
        parts = _bridged(parts, table, residents, models, bridge)
    if "anchor_tfr" in table:
        adjustment = _from_published(table, parts["exposure"], parts["town"], models["japanese"])
        parts["exposure"] /= np.exp(adjustment.log_factor)
        parts["town"] *= 1 - adjustment.explained
    return parts.assign(error=np.sqrt(parts["town"] + parts["other"])).drop(columns=["town", "other"])


def _bridged(
    parts: pd.DataFrame,
    table: pd.DataFrame,
    residents: pd.Series,
    models: Mapping[str, Model],
    bridge: Bridge,
) -> pd.DataFrame:
    crossings = crossings_of(table, residents)
    rows = crossings.rows.index
    parts = parts.assign(break_factor=1.0)
    if rows.empty:
        return parts
    unanchored = table.iloc[rows].drop(columns="anchor_exposure", errors="ignore")
    plain, japanese = (_of_one_register(unanchored, models[whom]) for whom in ("all", "japanese"))
    own = parts.iloc[rows]
    left = own["town"] / plain["town"]
    step = bridge.step(crossings).to_numpy()
    is_far = (crossings.rows["date"] - crossings.rows["then"]).abs().to_numpy() > _REACH_OF_BRIDGE
    parts.iloc[rows] = own.assign(
        exposure=own["exposure"] / np.exp(left * step),
        town=left * (japanese["town"] + bridge.variance(crossings).to_numpy()),
        other=np.where(is_far, own["other"], japanese["other"]),
        break_factor=np.exp(bridge.counted_step(crossings).to_numpy()),
    ).to_numpy()

    if is_far.any():
        journal.warn(
            "The bridge over the break in coverage is weak in {years}: so long from a year of Japanese "
            "residents, the table cannot show a town's foreign residents. The intervals allow for that, but "
            "where many have come the TFR may still be 10% too low. Give tables 07 and 08 with "
            "--residents japanese.",
            years=listing(years_of(unanchored[is_far])),
        )
    return parts


def _of_one_register(table: pd.DataFrame, model: Model) -> pd.DataFrame:
    """E*, the variance V of the ``town``, and the ``other`` two variances."""
    pyramids = pyramids_of(table)
    growth = model.growth.at(pyramids.terms, pyramids.women_date)
    years_carried = pyramids.births_date - pyramids.women_date
    log_factor = model.factor.at(pyramids.terms, pyramids.women_date)
    exposure = pyramids.exposure * np.exp(growth * years_carried - log_factor)

    year = numbers(table, "year")
    years_beyond = (year - year.clip(*model.fitted)).abs()
    town_variance = model.variance + (model.drift * years_beyond) ** 2
    small_variance = model.small_variance / exposure
    if "anchor_exposure" in table:
        adjustment = _from_census(table, pyramids, growth, model)
        exposure = exposure / np.exp(adjustment.log_factor)
        town_variance = town_variance * (1 - adjustment.explained)
        small_variance = small_variance * (1 - adjustment.explained)
    other_variance = small_variance + (model.growth_error * years_carried) ** 2
    return pd.DataFrame({"exposure": exposure, "town": town_variance, "other": other_variance})


def _of_area(values: pd.Series, chosen: pd.Series) -> pd.Series:
    """The mean over each area's chosen rows, on all of its rows."""
    return values.where(chosen).groupby(level=0).transform("mean")


def _is_nearest(distance: pd.Series) -> pd.Series:
    return distance <= distance.groupby(level=0).transform("min") + 0.01


def _credible(residual: pd.Series, table: pd.DataFrame, has_births_enough: pd.Series) -> pd.Series:
    """An anchor in other units would pass for a finding; and evacuees are registered where none live."""
    residual = residual.mask(id_texts(table.index).str.zfill(5).isin(EVACUATED))
    typical = residual[has_births_enough].median()
    if abs(typical) > _WIDEST_TYPICAL:
        raise InputError(
            "The anchor would multiply the typical TFR by {factor:.2g}, so it cannot be of the same areas "
            "and period. Check its units, its year and its boundaries.",
            factor=np.exp(typical),
        )
    is_wild = (residual.abs() > _WIDEST) & has_births_enough
    if is_wild.any():
        journal.warn(
            "The anchor is too far from the register to be used in {areas}. "
            "Check whether their boundaries have changed.",
            areas=area_names(table, is_wild),
        )
    return residual.mask(is_wild)


def _warn_if_distant(years_apart: pd.Series, date: str) -> None:
    if years_apart.median() > _HALF_A_PERIOD:
        journal.warn(
            "The anchor is {years:.0f} years from the nearest register count, so it has little weight. "
            "Add the workbooks of {date}.",
            years=years_apart.median(),
            date=date,
        )


def _faded(residual: pd.Series, weight: pd.Series, explained: pd.Series, decay: pd.Series) -> Adjustment:
    """Rows without an anchor keep the model as it is."""
    log_factor = weight * residual * decay
    return Adjustment(log_factor.fillna(0), (explained * decay**2).where(log_factor.notna(), 0))


def _from_census(table: pd.DataFrame, pyramids: Pyramids, growth: pd.Series, model: Model) -> Adjustment:
    """From the women that the census counted, against the register's at that date."""
    is_japanese = table.get("anchor_source", pd.Series("")).astype(str).str.contains("Japanese").any()
    link = model.censuses["japanese" if is_japanese else "all"]
    census_date = numbers(table, "anchor_year") + CENSUS_DAY
    census = counts(table, "anchor_exposure")
    years_carried = census_date - pyramids.women_date
    gap = np.log(pyramids.exposure / census.where(census > 0)) + growth * years_carried
    unexpected = gap - link.gap.at(pyramids.terms, census_date)

    is_nearest = _is_nearest(years_carried.abs().where(unexpected.notna()))
    residual = _credible(_of_area(unexpected, is_nearest), table, pyramids.exposure > 20)
    years_apart = _of_area(years_carried.abs(), is_nearest)
    _warn_if_distant(years_apart, Message("the census's year"))
    reliability = link.gap_variance / (link.gap_variance + (model.growth_error * years_apart) ** 2)
    years_away = ((pyramids.births_date - census_date).abs() - _HALF_A_PERIOD).clip(lower=0)
    decay = model.persistence**years_away
    return _faded(residual, link.weight * reliability, link.explained * reliability, decay)


def _national_tfr(first: pd.Series, last: pd.Series) -> np.ndarray:
    """The mean of Japan's published TFR over each row's years."""
    periods = list(zip(first, last, strict=True))
    means = {
        (start, end): np.mean([published_tfr(nearest_published(y)) for y in range(int(start), int(end) + 1)])
        for start, end in set(periods)
        if start <= end
    }
    return np.array([means.get(period, np.nan) for period in periods])


def _warn_if_unpublished(years: pd.Series) -> None:
    """The anchor is carried from its period to the register's years by the change in Japan's TFR."""
    lacking = sorted(int(year) for year in years.dropna().unique() if not is_published(int(year)))
    if lacking:
        journal.warn(
            "geofert does not have Japan's TFR of {years}, so the anchor takes it to be that of {nearest}. "
            "If it differs by 4%, large towns are off by nearly as much. "
            "Add the workbooks of all the anchor's years, or update geofert.",
            years=listing(lacking),
            nearest=nearest_published(lacking[-1]),
        )


def _from_published(
    table: pd.DataFrame, exposure: pd.Series, variance: pd.Series, model: Model
) -> Adjustment:
    """From a published TFR, against what the register's births of its period give.

    It counts for as much as the model's error ``variance`` outweighs the chance in those births. So a
    village's figure, which is mostly its prefecture's, counts for little.
    """
    year = numbers(table, "year")
    first = numbers(table, "anchor_from")
    last = numbers(table, "anchor_to")
    published = counts(table, "anchor_tfr")
    # The table may have only some of the period's years, or none.
    national_change = _national_tfr(year, year) / _national_tfr(first, last)
    expected = published.where(published > 0) * national_change * exposure
    births = counts(table, "births")

    years_away = (year - year.clip(first, last)).abs()
    is_nearest = _is_nearest(years_away.where(expected.notna() & births.notna()))
    years_used = is_nearest.groupby(level=0).transform("sum")
    all_expected = _of_area(expected, is_nearest) * years_used
    all_births = _of_area(births, is_nearest) * years_used
    residual = _credible(np.log((all_expected + 0.5) / (all_births + 0.5)), table, all_expected > 100)
    years_apart = _of_area(years_away, is_nearest)
    _warn_if_distant(years_apart, Message("its period"))
    is_carried = is_nearest & ((years_away > 0) | (years_used <= last - first))
    _warn_if_unpublished(pd.concat([year[is_carried], first[is_carried], last[is_carried]]))

    # With all its years, the period's births are the same on both sides; with fewer, they also moved.
    from_middle = (_of_area(year, is_nearest) - (first + last) / 2).abs()
    noise = 1 / all_expected + (model.change * from_middle) ** 2
    own_variance = _of_area(variance, is_nearest)
    weight = own_variance / (own_variance + noise)
    decay = model.persistence ** (years_away - years_apart).clip(lower=0)
    return _faded(residual, weight, explained=weight, decay=decay)
