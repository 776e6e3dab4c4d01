"""Errors of the exposure, which neighbours share: that of the official basis, and of an unknown age schedule.

Births do not lessen such an error, and it does not cancel over a group as chance does. In area i and year t
it is e_it z_it, where e is the SD that the published interval allows for, and

    z_it = √a z_t + √b u_it + √(1 − a − b) v_it.

z_t is common to all areas, and v_it is the area's own. u is an autoregressive field with the precision
D − C + κI, as in :mod:`.spatial_poisson.model`, scaled to unit variance in each area. All three are standard
normal, and values y years apart have the correlation φʸ.

``tools/calibration/fit_shared_errors.py`` fits a, b and κ.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from geofert.smoothing.observed import row_years
from geofert.smoothing.spatial_poisson.deviations import Deviations, square_roots
from geofert.spatial.cholesky import Factor, sparse_order
from geofert.spatial.links import GraphLike, degrees, links_among

DECAY = 0.02  # κ; the correlation of u then halves in about three steps from neighbour to neighbour


class Sharing(NamedTuple):
    """The shares of an error's variance."""

    by_all: float  # a
    by_neighbours: float  # b


OF_BASIS = Sharing(by_all=0.06, by_neighbours=0.34)
OF_SCHEDULE = Sharing(by_all=0.07, by_neighbours=0.16)


def of_exposure(
    table: pd.DataFrame, graph: GraphLike, error: pd.Series, sharing: Sharing, persistence: float
) -> Deviations:
    """The deviations of the table's rows that have an ``error`` e. ``persistence`` is φ."""
    rows = np.flatnonzero(error > 0)
    sd = error.to_numpy(float)[rows]
    area, codes = pd.factorize(table.index[rows], sort=True)
    year, years = pd.factorize(row_years(table).to_numpy()[rows], sort=True)
    over_years = square_roots(persistence ** np.abs(years[:, None] - years))

    links = links_among(graph, codes, symmetric=True)
    order = sparse_order(links)
    factor = Factor.of((sparse.diags_array(degrees(links) + DECAY) - links)[order][:, order])
    each = np.arange(len(codes))
    field_sd = np.sqrt(factor.inverse_at(each, each))[:, None]

    def draw(random: np.random.Generator, count: int) -> np.ndarray:
        shape = (len(codes), len(years), count)
        common = random.standard_normal(shape[1:])
        field = np.empty(shape)
        field[order] = (factor.sample(random.standard_normal((len(codes), common.size))) / field_sd).reshape(
            shape
        )
        own = random.standard_normal(shape)
        z = np.sqrt(sharing.by_all) * common + np.sqrt(sharing.by_neighbours) * field
        z += np.sqrt(1 - sum(sharing)) * own
        return sd[:, None] * (over_years @ z)[area, year]

    return Deviations(rows, sd**2, draw)
