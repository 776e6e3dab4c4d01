"""Each area's women, moved on by cohort. Areas only trade women: the whole is in :mod:`.whole`."""

import numpy as np
import pandas as pd

from geofert.projection.yearly.base import STEP, Base
from geofert.projection.yearly.constants import Constants
from geofert.projection.yearly.shape import cohorts, implied_ratios, log_ratio

# An area's own record counts half after this many years, and a cohort of this many women needs twice as long.
_HALF_WEIGHT_YEARS = 1.0
_HALF_WEIGHT_WOMEN = 100
_LARGEST_DEPARTURE = 0.4  # in five years; more is a housing estate or a disaster, which will not recur


def aged(groups: pd.DataFrame) -> pd.DataFrame:
    """The groups five years on, if nobody moved. The youngest, who bear no child in ten years, stay."""
    older = groups.shift(axis=1)
    older[0] = groups[0]
    return older


def _stepped(groups: pd.DataFrame, ratios: pd.DataFrame) -> pd.DataFrame:
    stayed = aged(groups)
    traded = stayed * np.exp(ratios)
    whole = traded.sum()
    return traded * (stayed.sum() / whole.where(whole > 0, 1))


def moved(groups: pd.DataFrame, ratios: pd.DataFrame, years: float) -> pd.DataFrame:
    """The groups some years on, along straight lines between steps of five years."""
    following = _stepped(groups, ratios)
    if years > STEP:
        return moved(following, ratios, years - STEP)
    return groups + (following - groups) * (years / STEP)


def _from_shape(women: pd.DataFrame, base: Base, constants: Constants) -> tuple[pd.DataFrame, pd.DataFrame]:
    groups = cohorts(women, min(base.pattern.columns), max(base.pattern.columns))
    return groups, implied_ratios(women, groups, constants.of_all_ages, constants.of_mothers)


def groups_and_ratios(base: Base, constants: Constants) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The base year's groups, and their log cohort ratios: an area's own, shrunk toward its shape's."""
    groups, ratios = _from_shape(base.women, base, constants)
    if base.earlier is None:
        return groups, ratios
    expected = moved(*_from_shape(base.earlier, base, constants), base.span)
    for age in base.pattern.columns:
        departure = log_ratio(groups[age], expected[age], prior=2) * STEP / base.span
        noise = _HALF_WEIGHT_YEARS * (1 + _HALF_WEIGHT_WOMEN / (expected[age] + 1))
        weight = constants.own_weight * base.span / (base.span + noise)
        own = (weight * departure).clip(-_LARGEST_DEPARTURE, _LARGEST_DEPARTURE)
        ratios[age] += own.fillna(0)  # an area without a record keeps the ratios of its shape
    return groups, ratios
