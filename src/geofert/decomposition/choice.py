"""Fit each model to the births, and take the simplest that they support."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from scipy.sparse.csgraph import breadth_first_order
from scipy.special import gammaln

from geofert.decomposition.effects import Network
from geofert.decomposition.poisson import Regression, Summit, climb, rho_and_sd
from geofert.messages import ModelError, journal
from geofert.spatial.fit import SpatialFit
from geofert.table.results import normal_table, statistics_rows

# Each model's parameters beyond the plain one's, in the order of fitting.
_EXTRA_PARAMETERS = {"plain": 0, "lag": 1, "error": 1, "durbin": 2}
_PRICE = 6.63 / 2  # the log-likelihood that a parameter must add: a test at the 1% level
_TUNING_AREAS = 5_000
_PATCHES = 8
_FIRST_LOG_SD = np.log(0.08)
_FIRST_ARTANH_RHO = 0.4


@dataclass(frozen=True)
class Fits:
    """The ``regression`` on the areas that were used to choose, and each model's summit on them."""

    regression: Regression
    summits: dict[str, Summit]

    def best(self) -> str:
        gains = {
            model: summit.posterior.log_likelihood - _PRICE * _EXTRA_PARAMETERS[model]
            for model, summit in self.summits.items()
        }
        return max(gains, key=gains.__getitem__)

    def spatial_fit(self, model: str) -> SpatialFit:
        """The estimates and their covariance, with that of ρ and the SD carried into the slopes."""
        summit = self.summits[model]
        posterior, _ = replace(self.regression, model=model).centre(summit.point, summit.posterior.log_tfr)
        level, *slopes = posterior.coefficients
        rho = posterior.rho
        # In a lag or Durbin model the level m is c / (1 − ρ), and it is c that is reported.
        has_lag = model in ("lag", "durbin")
        params = {"intercept": level * (1 - rho) if has_lag else level}
        params.update(zip(["married", "lag_married"], slopes, strict=False))
        by_point = summit.sensitivity
        given_point = posterior.coefficient_covariance
        if model != "plain":
            params["lambda" if model == "error" else "rho"] = rho
            by_point = np.r_[by_point, [[0, 1 - rho**2]]]  # ρ's derivatives by ln SD and artanh ρ
            given_point = block_diag(given_point, 0)
        covariance = given_point + by_point @ summit.covariance @ by_point.T
        if has_lag:
            to_intercept = np.eye(len(params))
            to_intercept[0, [0, -1]] = 1 - rho, -level  # c's derivatives by m and ρ
            covariance = to_intercept @ covariance @ to_intercept.T

        births, exposure = self.regression.births, self.regression.exposure
        constant = np.sum(births * np.log(exposure) - gammaln(births + 1))
        network = self.regression.network
        return SpatialFit(
            model=model,
            params=pd.Series(params),
            covariance=pd.DataFrame(covariance, list(params), list(params)),
            log_likelihood=float(summit.posterior.log_likelihood + constant),
            frame=pd.DataFrame(index=np.flatnonzero(network.is_linked)),
            multiplier=network.multiplier,
        )

    def statistics(self, fit: SpatialFit) -> pd.DataFrame:
        """Under the names that the same model has when it is fitted to a published TFR."""
        name = "ols" if fit.model == "plain" else fit.model
        _, sd = rho_and_sd(self.summits[fit.model].point)
        measures = {"sd": sd, "log_likelihood": fit.log_likelihood, "aic": fit.aic}
        rows = [statistics_rows(name, normal_table(fit.params, fit.bse)), statistics_rows(name, measures)]
        if "rho" in fit.params:
            rows.append(statistics_rows(f"{name}_impacts", fit.impacts("married")))
        return pd.concat(rows)


def _patches(regression: Regression) -> Regression:
    """Patches spread over a large map, which are enough to settle two parameters."""
    links = regression.network.links
    seeds = np.linspace(0, links.shape[0] - 1, _PATCHES, endpoint=False, dtype=int)
    grown = [breadth_first_order(links, seed, return_predecessors=False) for seed in seeds]
    kept = np.unique(np.concatenate([patch[: _TUNING_AREAS // _PATCHES] for patch in grown]))
    if len(kept) < _TUNING_AREAS / 2:  # the map is in many small pieces
        kept = np.union1d(kept, np.arange(_TUNING_AREAS // 2))
    journal.note(
        "The decomposition's models are compared, and ρ is fitted, on {count:,} of the areas.",
        count=len(kept),
    )
    return replace(
        regression,
        births=regression.births[kept],
        exposure=regression.exposure[kept],
        regressors=regression.regressors[kept],
        network=Network(links[kept][:, kept]),
    )


def fit_models(plain: Regression, is_spatial: bool, needed: str) -> Fits:
    """The plain model and, if wanted, the spatial ones. Only the ``needed`` one's failure is a refusal."""
    regression = _patches(plain) if is_spatial and len(plain.births) > _TUNING_AREAS else plain
    summits = {"plain": climb(regression, np.array([_FIRST_LOG_SD]), regression.start())}
    point = np.r_[summits["plain"].point, _FIRST_ARTANH_RHO]
    log_tfr = summits["plain"].posterior.log_tfr
    spatial_models = [model for model in _EXTRA_PARAMETERS if model != "plain"]
    for model in spatial_models if is_spatial else []:
        try:
            summits[model] = climb(replace(regression, model=model), point, log_tfr)
            point = summits[model].point
        except ModelError as error:
            if model == needed:
                raise
            journal.warn("The spatial model {model} is left out. {error}", model=model, error=error)
    return Fits(regression, summits)
