"""The change in each area's TFR between two years, split into marriage and marital fertility.

With B_t the births, E_t the exposure and PM_t the proportion married of year t, and W as in :mod:`.counts`,

    d = ln (TFR_1 / TFR_0),    Δx = ln (PM_1 / PM_0).

Δx is measured against no national value, so a fall in marriage everywhere stays in it.

**What marriage is worth** is fitted across the areas, once for both years. The models of :mod:`.counts` are
given the births B_0 + B_1, and the mean of both years' x, and one of them is chosen as there. Its β, θ and ρ
give K = (I − ρW)⁻¹(βI + θW).

**The change** is fitted to the way in which each area's births divide between the years. Given their sum,
two Poisson counts are binomial, and whatever is lasting about an area drops out (Hausman, Hall and Griliches
1984):

    B_1 | B_0 + B_1 ~ Binomial(B_0 + B_1, p),    logit p = d + ln (E_1 / E_0),
    d − m = ρ'W(d − m) + β'Δx + θ'WΔx + ε,       ε ~ N(0, σ'²I).

This is the Durbin model again, with its priors and its Laplace approximation, but with slopes of its own: d
follows Δx only as far as the births bear that out. A β' far from β is warned of.

**The split.** Marriage accounts for KΔx, and marital fertility for the rest, r = d − KΔx. The part c that all
areas share is the mean of r, weighted by births. With S' = (I − ρ'W)⁻¹, as in :mod:`.effects`:

====================  ========  ==============================  ==================
In logs               Common    Own                             Neighbours'
====================  ========  ==============================  ==================
Marriage                        diag(K)∘Δx                      The rest of KΔx
Marital fertility     c         diag(S')∘(I − ρ'W)(r − c)       The rest of r − c
====================  ========  ==============================  ==================

**Intervals** come from draws of both models at a few values of their ρ and σ, as in :mod:`.count_effects`.
They take the choice of model, and Δx, as given. ``tools/benchmarks/decomposition_change.py`` measures them.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import product
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from geofert.decomposition import instruments, variables
from geofert.decomposition.count_effects import draws_for, slopes_of
from geofert.decomposition.counts import is_counted, only_where_linked, plain_model_of
from geofert.decomposition.effects import Slopes, split_effects
from geofert.decomposition.poisson import Optimum, PoissonModel, Posterior, best_model, fit_models
from geofert.messages import Message, ModelError, Topic, journal
from geofert.table.columns import area_names, clip_to_spread
from geofert.table.results import NORMAL_QUANTILE, normal_table, statistics_rows

if TYPE_CHECKING:
    from geofert.spatial.links import GraphLike

MODEL = "decomposition_change"  # in the table of statistics
_NO_SLOPES = Slopes(0.0, 0.0)
_UNIFORM = 1e-6  # an SD of Δx under this is a computer's rounding: marriage changed alike everywhere
_CLEAR_GAP = 3  # standard errors between β and β', beyond which chance is no explanation
_WITH_MARITAL_ERROR = ("tfr", "marital", "marital_own")  # the parts that an error in the exposure lands in


class Change(NamedTuple):
    """Each area's ratios with their intervals, the model of marriage that was used, and the statistics."""

    frame: pd.DataFrame
    model: str
    statistics: pd.DataFrame


@dataclass(frozen=True)
class _BinomialModel(PoissonModel):
    """The model of d. ``births`` and ``exposure`` have a column for each of the two years."""

    def _log_odds(self, d: np.ndarray) -> np.ndarray:
        return d + np.log(self.exposure[:, 1] / self.exposure[:, 0])

    def start(self) -> np.ndarray:
        before, after = self.births.sum(axis=0) / self.exposure.sum(axis=0)
        return np.full(len(self.births), np.log(after / before))

    def moments(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        trials = self.births.sum(axis=1)
        p = expit(self._log_odds(y))
        return self.births[:, 1], trials * p, trials * p * (1 - p)

    def log_density(self, y: np.ndarray, offset: np.ndarray | float) -> float:
        trials = self.births.sum(axis=1)
        return np.sum(self.births[:, 1] * y - trials * np.logaddexp(0, self._log_odds(y + offset)))


class _Fit(NamedTuple):
    """A model of all the areas, its best ψ, and its posterior there."""

    model: PoissonModel
    optimum: Optimum
    centre: Posterior

    def posteriors(self) -> list[Posterior]:
        """At a few values of ψ, which stand for its uncertainty."""
        points = self.optimum.sigma_points()
        return [self.model.at_mode(psi, self.centre.log_tfr, self.centre.offset) for psi in points]


def usable_areas(before: pd.DataFrame, after: pd.DataFrame) -> pd.Index:
    """The areas that can be decomposed, after a warning for each reason that excludes others."""
    lacks_tfr = ~(is_counted(before) & is_counted(after))
    lacks_marriage = ~((before["proportion_married"] > 0) & (after["proportion_married"] > 0))
    reasons = {
        Message("they have no TFR at one of the two dates"): lacks_tfr,
        Message("an age group has no women or no count, or no woman is married"): lacks_marriage & ~lacks_tfr,
    }
    for reason, rows in reasons.items():
        if rows.any():
            journal.warn(
                "Left out of the decomposition of change because {reason}: {areas}.",
                Topic.DECOMPOSITION,
                reason=reason,
                areas=area_names(after, rows),
            )
    return after.index[~lacks_tfr & ~lacks_marriage]


def _marriage(
    areas: pd.DataFrame, married: pd.DataFrame, later: pd.Series, clip: float | None
) -> tuple[pd.Series, pd.Series]:
    """x and Δx, from both years' PM. ``later`` is the second year's share of the expected births.

    Δx is clipped by the SD of x. Its own may be next to nothing, and would then erase a town's real change.
    """
    before, after = married.T.to_numpy()
    pooled = before * (1 - later) + after * later
    x = np.log(pooled if clip is None else clip_to_spread(pooled, clip))
    change = pd.Series(np.log(after / before), married.index)
    margin = np.inf if clip is None else clip * x.std()
    kept = change.clip(change.median() - margin, change.median() + margin)
    if (kept != change).any():
        journal.warn(
            "The change in marriage is extreme, and is clipped, in {areas}. To keep it, give --clip 0.",
            Topic.DECOMPOSITION,
            areas=area_names(areas.loc[change.index], kept != change),
        )
    return x - x.mean(), kept


def _fit_marriage(plain: PoissonModel, is_spatial: bool, name: str) -> _Fit:
    optima = fit_models(plain, is_spatial, needed=name)
    model = replace(plain, name=best_model(optima) if name == "auto" else name)
    optimum = optima[model.name]
    return _Fit(model, optimum, model.at_mean(optimum.mode.psi, model.start()))


def _fit_change(plain: _BinomialModel, is_spatial: bool) -> _Fit:
    """No simpler model is tried: one that was taken for lack of power would deny the neighbours' part."""
    model = replace(plain, name="durbin" if is_spatial else "plain")
    optimum = fit_models(plain, is_spatial, needed=model.name, among=("durbin",))[model.name]
    # A binomial near one half has no skew to allow for, so its mode serves as its mean.
    return _Fit(model, optimum, model.at_mode(optimum.mode.psi, model.start()))


@dataclass(frozen=True)
class _Split:
    """The model of marriage, Δx, and each area's share of the births."""

    model: PoissonModel
    change_in_marriage: np.ndarray
    weights: np.ndarray

    def in_logs(
        self, level: Posterior, change: Posterior, random: np.random.Generator | None = None, count: int = 1
    ) -> dict[str, np.ndarray]:
        """Every part, by area and draw; without a generator, at the centre. A last row has their mean."""
        params = level.draw(random, count)[1] if random else level.params[:, None]
        d = change.draw(random, count)[0] if random else change.log_tfr[:, None]
        x, network = self.change_in_marriage, self.model.network

        slopes = self.model.slopes(params, level.rho)
        of_marriage = split_effects(d, x, network, level.rho, slopes, _NO_SLOPES)
        marriage = of_marriage["marriage_own"] + of_marriage["marriage_neighbours"]
        marital = d - marriage
        common = self.weights @ marital
        of_marital = split_effects(marital - common, x, network, change.rho, _NO_SLOPES, _NO_SLOPES)
        parts = {
            "tfr": d,
            "marriage": marriage,
            "marital": marital,
            "marriage_own": of_marriage["marriage_own"],
            "marriage_neighbours": of_marriage["marriage_neighbours"],
            "marital_common": np.broadcast_to(common, d.shape),
            "marital_own": of_marital["marital_own"],
            "marital_neighbours": of_marital["marital_neighbours"],
        }
        return {name: np.r_[values, [self.weights @ values]] for name, values in parts.items()}


def _ratios(split: _Split, level: _Fit, change: _Fit, error: np.ndarray, seed: int) -> pd.DataFrame:
    """Each part as a ratio with its 95% interval, for the areas and then for their mean."""
    estimates = split.in_logs(level.centre, change.centre)
    random = np.random.default_rng(seed)
    pairs = list(product(level.posteriors(), change.posteriors()))
    count = draws_for(len(error)) // len(pairs)
    variances = {name: np.r_[error, 0] ** 2 * (name in _WITH_MARITAL_ERROR) for name in estimates}
    for pair in pairs:
        for name, values in split.in_logs(*pair, random, count).items():
            variances[name] += ((values - estimates[name]) ** 2).mean(axis=1) / len(pairs)

    columns = {}
    for name, values in estimates.items():
        margin = NORMAL_QUANTILE * np.sqrt(variances[name])
        for ending, shift in {"": 0, "_lo": -margin, "_hi": margin}.items():
            columns[f"{name}_ratio{ending}"] = np.exp(values[:, 0] + shift)
    return pd.DataFrame(columns)


def _coefficients(fit: _Fit) -> pd.DataFrame:
    """β, θ and ρ with their standard errors, as far as the model has them."""
    rows = {}
    if fit.model.regressors.size:
        slopes = [slopes_of(fit.model, posterior) for posterior in fit.posteriors()]
        centre = slopes_of(fit.model, fit.centre).mean
        variance = np.mean([np.diag(one.covariance) + (one.mean - centre) ** 2 for one in slopes], axis=0)
        rows = dict(zip(["beta", "theta"], np.c_[centre, np.sqrt(variance)], strict=True))
    if fit.model.name != "plain":
        rows["rho"] = np.r_[fit.centre.rho, (1 - fit.centre.rho**2) * np.sqrt(fit.optimum.cov_psi[1, 1])]
    table = pd.DataFrame.from_dict(rows, "index", float, ["estimate", "std_error"]).query("std_error > 0")
    return normal_table(table["estimate"], table["std_error"])


def _warn_of_two_slopes(across: pd.Series, over_time: pd.Series) -> None:
    gap = across["estimate"] - over_time["estimate"]
    if abs(gap) > _CLEAR_GAP * np.hypot(across["std_error"], over_time["std_error"]):
        journal.warn(
            "Between areas the TFR follows marriage with a slope of {across:.2f}, but their changes do so "
            "with {over_time:.2f}. The part of marriage rests on the first slope, and the difference "
            "counts as marital fertility, so treat that split with care.",
            Topic.DECOMPOSITION,
            across=across["estimate"],
            over_time=over_time["estimate"],
        )


def _statistics(level: _Fit, change: _Fit, mean: pd.Series) -> pd.DataFrame:
    across, over_time = _coefficients(level), _coefficients(change)
    if "beta" in over_time.index:
        _warn_of_two_slopes(across.loc["beta"], over_time.loc["beta"])
    names = ["tfr_ratio", "marriage_ratio", "marital_ratio"]
    limits = {"estimate": "", "lower": "_lo", "upper": "_hi"}
    means = {limit: {f"mean_{name}": mean[name + end] for name in names} for limit, end in limits.items()}
    terms = [across, over_time.add_suffix("_of_change", axis=0), pd.DataFrame(means)]
    measures = {"sd_of_change": change.centre.sd, "n": len(change.model.births)}
    return pd.concat([statistics_rows(MODEL, rows) for rows in [*terms, measures] if len(rows)])


def decompose_change(
    before: pd.DataFrame,
    after: pd.DataFrame,
    graph: GraphLike | None = None,
    *,
    model: str = "auto",
    clip: float | None = 3,
    error: pd.Series | None = None,
    seed: int = 0,
) -> Change:
    """Split each area's ratio of TFRs into marriage and marital fertility, its own and its neighbours'.

    Both tables have ``births``, ``exposure`` and ``proportion_married``, for the same :func:`usable_areas`.
    ``error`` is the SD of any error in ln (E_1 / E_0), which widens the intervals. The other arguments are
    those of :func:`.decompose_counts`.
    """
    variables.require_clip(clip)
    births, exposure, married = (
        pd.concat([before[name], after[name]], axis=1, keys=[0, 1]).sort_index().astype(float)
        for name in ("births", "exposure", "proportion_married")
    )
    instruments.require_variation(married.mean(axis=1).to_frame("married"))
    if not (births.sum() > 0).all():
        raise ModelError("There are no births to explain.")
    # Births expected at each year's overall rate, so that growing areas do not pass for less fertile ones.
    expected = exposure * births.sum() / exposure.sum()
    x, change_in_marriage = _marriage(after, married, expected[1] / expected.sum(axis=1), clip)
    pooled = pd.DataFrame({"births": births.sum(axis=1), "exposure": expected.sum(axis=1), "married": x})
    codes, plain = plain_model_of(pooled, pooled, graph)
    is_spatial = graph is not None
    level = _fit_marriage(plain, is_spatial, model)

    delta_x = change_in_marriage[codes].to_numpy()
    regressors = (delta_x - delta_x.mean())[:, None] if delta_x.std() > _UNIFORM else np.empty((len(x), 0))
    by_year = births.loc[codes].to_numpy(), exposure.loc[codes].to_numpy()
    change = _fit_change(_BinomialModel("plain", *by_year, regressors, plain.network), is_spatial)

    split = _Split(level.model, delta_x, plain.births / plain.births.sum())
    errors = np.zeros(len(codes)) if error is None else error[codes].to_numpy(float)
    ratios = _ratios(split, level, change, errors, seed)
    frame = only_where_linked(ratios[:-1].set_axis(codes), plain.network.is_linked, is_spatial)
    return Change(frame.loc[after.index], level.model.name, _statistics(level, change, ratios.iloc[-1]))
