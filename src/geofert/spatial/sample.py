"""The areas and variables that enter a spatial regression or its tests."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from geofert.messages import ModelError, listing
from geofert.spatial.fit import SpatialFit, fit_in_order_of
from geofert.spatial.inputs import one_variable, several_variables, warn_of_two_orders
from geofert.spatial.links import connected, warn_of_left_out, with_ids
from geofert.spatial.multiplier import Multiplier

if TYPE_CHECKING:
    from geofert.spatial.inputs import Values
    from geofert.spatial.links import GraphLike


@dataclass(frozen=True)
class Sample:
    """The areas that take part in a fit, sorted by id."""

    outcome: np.ndarray
    regressors: pd.DataFrame
    instruments: pd.DataFrame
    multiplier: Multiplier
    callers_index: pd.Index

    @property
    def design(self) -> np.ndarray:
        return np.c_[np.ones(len(self.outcome)), self.regressors]

    @property
    def terms(self) -> list[str]:
        return ["intercept", *self.regressors]

    def result(
        self, model: str, params: pd.Series, covariance: np.ndarray, log_likelihood: float, errors: np.ndarray
    ) -> SpatialFit:
        fit = SpatialFit(
            model=model,
            params=params,
            covariance=pd.DataFrame(covariance, params.index, params.index),
            log_likelihood=log_likelihood,
            frame=pd.DataFrame({"residual": errors}, self.regressors.index),
            multiplier=self.multiplier,
        )
        return fit_in_order_of(fit, self.callers_index)


def sample_of(
    outcome: Values, regressors: Values, graph: GraphLike, instruments: Values | None = None
) -> Sample:
    """The complete rows that have a neighbour, from values and neighbours in any of their forms."""
    graph = with_ids(graph)
    y = one_variable(outcome, graph, "outcome")
    x = several_variables(regressors, graph, y.index, "regressors")
    z = x if instruments is None else several_variables(instruments, graph, y.index, "instruments")
    warn_of_two_orders([outcome, regressors, instruments], graph)
    # Side by side without their names, which may be the same.
    together = pd.DataFrame(np.c_[y, x, z], y.index)
    kept, links = connected(together, graph, symmetric=True)
    if len(kept) < 2 * (x.shape[1] + 1) + 4:
        raise ModelError(
            "Only {count} areas have values and a neighbour, too few for a spatial model.", count=len(kept)
        )
    warn_of_left_out(y.index, kept.index)
    kept_y, kept_x, kept_z = np.hsplit(kept.to_numpy(), [1, 1 + x.shape[1]])
    return Sample(
        outcome=kept_y.ravel(),
        regressors=pd.DataFrame(kept_x, kept.index, x.columns),
        instruments=pd.DataFrame(kept_z, kept.index, z.columns),
        multiplier=Multiplier(links),
        callers_index=y.index,
    )


def least_squares(
    design: np.ndarray, outcomes: np.ndarray, names: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients and residuals. Collinear columns are refused by their ``names``."""
    slopes, _, rank, _ = np.linalg.lstsq(design, outcomes, rcond=1e-10)
    if rank < design.shape[1]:
        raise ModelError(
            "Among {names}, one is constant or follows from the others. Leave it out.", names=listing(names)
        )
    return slopes, outcomes - design @ slopes
