"""Fit the forecast's constants, and print them for projection/yearly/constants.py. Usage: DATA CACHE."""

import sys
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from forecast_record import Record
from scipy.optimize import minimize
from scipy.stats import nbinom

from geofert import GeofertWarning
from geofert.analyses.future.forecast import births_ahead
from geofert.analyses.future.forecast_base import Start, start_of
from geofert.analyses.future.forecast_groups import checked, groups_in
from geofert.japan import national_rates
from geofert.projection.history import STEP
from geofert.projection.yearly import shares
from geofert.projection.yearly.births import TREND_YEARS, tfr_path, variance_terms, women_path
from geofert.projection.yearly.constants import FITTED, Constants, Slopes
from geofert.projection.yearly.shares import Base
from geofert.projection.yearly.sums import log_variance

FIRST_EDITION = 2005
LAST_EDITION = 2015
NATIONAL_TFR = pd.Series({year: 5 * national_rates(year).sum() for year in range(1980, 2024)})


def start(record: Record, first: int, last: int) -> Start:
    frame = record.smoothed(first, last)
    return start_of(frame[frame.index.isin(record.births.index)], None, None, None)


def slopes(pairs: list[tuple[pd.DataFrame, pd.DataFrame]], names: list[str]) -> Slopes:
    """Weighted least squares of five-year cohort ratios on the earlier pyramid."""
    fitted = {}
    for age in range(10, 50, STEP):
        parts = []
        for before, after in pairs:
            seen = before if names == shares.OF_ALL_AGES else before[list(shares.MOTHERS)]
            groups = shares.cohorts(seen, 15, 45)
            cohort = groups[age - STEP]
            terms = shares.terms(groups, shares.contrasts(seen)[names], age)
            ratio = shares.log_ratio(after[age], cohort, prior=2)
            spread = np.sqrt(0.003 + 0.5 / (cohort.to_numpy() + 1))
            parts.append(np.c_[ratio, np.ones(len(ratio)), terms] / spread[:, None])
        rows = np.vstack(parts)
        solution = np.linalg.lstsq(rows[:, 1:], rows[:, 0], rcond=1e-8)[0]
        fitted[age] = tuple(round(float(slope), 2) + 0.0 for slope in solution[1:])
    return fitted


def outcomes(one: Start, births: pd.DataFrame, constants: Constants) -> pd.DataFrame:
    """Each area's births in each later year, its part of their total as forecast, and its variance terms."""
    years = min(births.columns[-1] - one.year, 10)
    ahead = shares.shares(one.base, years, constants)
    parts = []
    for horizon, share in ahead.by_horizon.items():
        observed = births.loc[share.index, one.year + horizon]
        terms = variance_terms(one.base, ahead.inflow, horizon)
        parts.append(terms.assign(horizon=horizon, observed=observed, mean=share * observed.sum()))
    return pd.concat(parts)


def negative_log_likelihood(rows: pd.DataFrame, weights: dict[str, float]) -> float:
    """The mean negative log likelihood."""
    size = 1 / np.expm1(rows[list(weights)].to_numpy() @ np.array(list(weights.values())))
    return -nbinom.logpmf(rows["observed"], size, size / (size + rows["mean"])).mean()


def with_drifts(starts: list[Start], births: pd.DataFrame, constants: Constants) -> Constants:
    """Gauss-Newton steps on the log of the forecasts, which is all but linear in these constants."""
    names = ["own_weight", "reversion", "drift_with_inflow"]

    def stacked(values: np.ndarray) -> pd.DataFrame:
        tried = replace(constants, **dict(zip(names, values, strict=True)))
        return pd.concat([outcomes(one, births, tried) for one in starts])

    values = np.array([0.5, 0, 0])
    for _ in range(2):
        rows = stacked(values)
        mean = rows["mean"].to_numpy()
        nudged = [stacked(values + nudge)["mean"].to_numpy() for nudge in 0.01 * np.eye(len(names))]
        gradient = np.log(np.array(nudged) / mean).T / 0.01
        spread = np.sqrt(1 / mean + 0.002 + 0.0006 * rows["horizon"].to_numpy())
        residual = rows["observed"].to_numpy() / mean - 1
        values = values + np.linalg.lstsq(gradient / spread[:, None], residual / spread, rcond=None)[0]
    return replace(constants, **dict(zip(names, values.round(2).tolist(), strict=True)))


def with_variances(starts: list[Start], births: pd.DataFrame, constants: Constants) -> Constants:
    rows = pd.concat([outcomes(one, births, constants) for one in starts])
    names = [name for name in rows if name not in ("horizon", "observed", "mean")]
    units = 0.001 / rows[names].mean().to_numpy()

    def weights(values: np.ndarray) -> dict[str, float]:
        return dict(zip(names, (values * units).tolist(), strict=True))

    bounds = [(1e-6, None)] * len(names)
    best = minimize(
        lambda values: 100 * negative_log_likelihood(rows, weights(values)),
        np.ones(len(names)),
        bounds=bounds,
        tol=1e-7,
    ).x
    rounded = {name: float(f"{round(weight, 5):.2g}") for name, weight in weights(best).items()}
    return replace(constants, variance_weights=rounded)


def as_forecast(one: Start, years: int, level: int = 95, **options: object) -> pd.DataFrame:
    """The rows that ``forecast`` would return, as far as groups read them."""
    ahead = births_ahead(one, years, level, **options)
    stated = {"base_births": one.base.births, "births_change_since": one.year, "interval_level": level}
    areas = one.rows[["region"]].assign(**stated)
    return areas.loc[ahead.index].assign(**ahead)


def with_correlations(starts: list[Start], record: Record, constants: Constants) -> Constants:
    """Each kind of group counts equally. A group's variance is linear in the r, so it has three terms."""
    kinds = {kind: groups for kind, groups in record.groups.items() if len(groups) > 1}
    members = {key: codes for groups in kinds.values() for key, codes in groups.items()}
    weights = {key: 1 / len(groups) for groups in kinds.values() for key in groups}
    observed = {key: record.births.loc[codes].sum() for key, codes in members.items()}
    units = [replace(constants, correlations=tuple(unit)) for unit in np.eye(3, 2, -1)]
    cases = []
    last = max(one.year for one in starts) + 1
    for one in starts:
        total = record.births.loc[one.rows.index, one.year + 1 : last].sum()
        rows = as_forecast(one, len(total), national_births=total, constants=constants)
        for key, year, group, _ in groups_in(checked(rows), members):
            terms = [log_variance(group, unit) for unit in units]
            cases.append([weights[key], observed[key][year], group.births.sum(), *terms])
    weight, births, mean, alone, *with_units = np.transpose(cases)

    def loss(values: np.ndarray) -> float:
        size = 1 / np.expm1(alone + values @ (with_units - alone))
        return -100 * np.average(nbinom.logpmf(births, size, size / (size + mean)), weights=weight)

    best = minimize(loss, [0.02, 0.1], bounds=[(0, 1)] * 2, tol=1e-9).x
    return replace(constants, correlations=tuple(float(f"{value:.2g}") for value in best))


def with_errors_of_women(singles: list[Start], births: pd.DataFrame, constants: Constants) -> Constants:
    """The nation's births given its true TFR, and each prefecture's women if nobody had moved."""
    of_nation = []
    for one in singles[:-1]:
        later = np.arange(one.year + 1, births.columns[-1] + 1)
        women = women_path(one.base, len(later), True, constants).ratio
        expected = births[one.year].sum() * women * NATIONAL_TFR[later] / NATIONAL_TFR[one.year]
        of_nation += list(np.log(births[later].sum() / expected) / (later - one.year))
    of_prefectures = []
    for before, after in zip(singles, singles[STEP:], strict=False):
        whole = before.base
        for _, rows in whole.women.groupby(whole.regions):
            part = Base(whole.births, whole.error, whole.regions, rows, whole.pattern.loc[rows.index])
            expected = part.exposure(rows).sum() * women_path(part, STEP, True, constants).ratio[-1]
            of_prefectures.append(np.log(part.exposure(after.base.women.loc[rows.index]).sum() / expected))
    return replace(
        constants,
        women_error=round(root_mean_square(of_nation), 3),
        unseen_migration=round(root_mean_square(of_prefectures) / STEP, 3),
    )


def root_mean_square(values: object) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def national_errors(tfr: pd.Series, span: int, constants: Constants) -> pd.DataFrame:
    """Log errors of the TFR by base year and horizon, from records of ``span`` years."""
    errors = {}
    for year in tfr.index[TREND_YEARS:-1]:
        path = tfr[year] * tfr_path(tfr.loc[year - span : year], 10, constants).ratio
        errors[year] = np.log(tfr.reindex(range(year + 1, year + 11)).to_numpy() / path)
    return pd.DataFrame(errors, range(1, 11)).T


def with_national_path(last_for_trend: int, last_for_error: int, constants: Constants) -> Constants:
    def loss(tried: Constants) -> float:
        errors = [
            national_errors(NATIONAL_TFR.loc[:last_for_trend], span, tried) for span in (2, TREND_YEARS)
        ]
        return float((pd.concat(errors) ** 2 / np.arange(1, 11) ** 1.5).mean().mean())

    grid = [(weight, damping) for weight in (0.25, 0.5, 0.75, 1.0) for damping in (0.7, 0.8, 0.9)]
    best = min((replace(constants, trend_weight=one, trend_damping=other) for one, other in grid), key=loss)

    def growth(span: int) -> tuple[float, float]:
        spread = np.sqrt((national_errors(NATIONAL_TFR.loc[:last_for_error], span, best) ** 2).mean())
        power, log_first = np.polyfit(np.log(spread.index), np.log(spread), 1)
        return round(float(np.exp(log_first)), 3), round(float(power), 2)

    return replace(best, tfr_error=growth(0), tfr_error_with_trend=growth(TREND_YEARS))


def fit(record: Record, last: int = LAST_EDITION, last_for_error: int = 2023) -> Constants:
    """From the editions up to ``last``. Only the spread of the national TFR uses later years."""
    editions = range(FIRST_EDITION, last + 1)
    births = record.births.loc[:, : last - 1]
    singles = [start(record, edition, edition) for edition in editions]
    panels = [start(record, FIRST_EDITION, edition) for edition in editions[1:-1]]
    women = [one.base.women for one in singles]
    pairs = list(zip(women, women[STEP:], strict=False))
    constants = replace(
        FITTED, of_all_ages=slopes(pairs, shares.OF_ALL_AGES), of_mothers=slopes(pairs, shares.OF_MOTHERS)
    )
    constants = with_drifts(singles[:-1] + panels, births, constants)
    constants = with_variances(singles[:-1] + panels, births, constants)
    constants = with_correlations(singles[:-1] + panels, record, constants)
    constants = with_errors_of_women(singles, births, constants)
    return with_national_path(last - 1, last_for_error, constants)


if __name__ == "__main__":
    warnings.simplefilter("ignore", GeofertWarning)
    print("FITTED =", fit(Record(Path(sys.argv[1]), Path(sys.argv[2]))))
