"""The split of ln TFR into an area's own effects and its neighbours'.

Let y be ln TFR less the baseline, x the log proportion married over the nation's, and W the neighbours'
weights, whose rows sum to one. The spatial model y = ρWy + βx + θWx + ε solves to

    y = Kx + Sε,    S = (I − ρW)⁻¹,    K = S(βI + θW).

====================  ==============  ====================
In logs               Own             Neighbours'
====================  ==============  ====================
Marriage              diag(K)∘x       Kx − diag(K)∘x
Marital fertility     diag(S)∘ε       Sε − diag(S)∘ε
====================  ==============  ====================

Since S = I + ρSW, both diagonals follow from that of SW. Quantum is marriage with the β and θ of two-stage
least squares, and timing is the rest of marriage. With ρ = θ = 0 this is the paper's decomposition.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from geofert.messages import journal, listing
from geofert.spatial.links import degrees, row_standardized
from geofert.spatial.multiplier import Multiplier

CLASSES = np.array(list("ABCD"))


@dataclass(frozen=True)
class Network:
    """The spatial multiplier S = (I − ρW)⁻¹ of areas among which some may have no neighbour."""

    links: sparse.csr_array

    @cached_property
    def is_linked(self) -> np.ndarray:
        return degrees(self.links) > 0

    @cached_property
    def multiplier(self) -> Multiplier:
        """Of the linked areas only."""
        return Multiplier(self.links[self.is_linked][:, self.is_linked])

    @cached_property
    def weights(self) -> sparse.csr_array:
        return row_standardized(self.links)

    def log_determinant(self, rho: float) -> float:
        """ln |I − ρW|."""
        return self.multiplier.log_determinant(rho) if rho else 0.0

    def spread(self, rho: float, values: np.ndarray) -> np.ndarray:
        """S times each column of ``values``."""
        spread = values.copy()
        if rho:
            spread[self.is_linked] = self.multiplier.solve(rho, values[self.is_linked])
        return spread

    def diagonal_sw(self, rho: float) -> np.ndarray:
        """The diagonal of SW, as a column."""
        diagonal = np.zeros((len(self.is_linked), 1))
        if rho:
            diagonal[self.is_linked, 0] = self.multiplier.diagonal_sw(rho)
        return diagonal


def warn_of_islands(islands: pd.Index) -> None:
    """The baseline needs rows of W that sum to one, so an area without neighbours has no spatial effects."""
    if len(islands):
        journal.warn(
            "Left out of the spatial decomposition because they have no neighbour: {areas}.",
            areas=listing(islands),
        )


class Slopes(NamedTuple):
    """On an area's marriage and on its neighbours'. Each is a number, or an array with one for each draw."""

    beta: Any
    theta: Any


def class_places(marriage_raises: Any, marital_raises: Any) -> Any:
    """The place in ``CLASSES``, by which effects raise the TFR.

    A: neither; B: only marriage; C: only marital fertility; D: both.
    """
    return marriage_raises + 2 * marital_raises


def split_effects(
    relative_tfr: np.ndarray,
    married: np.ndarray,
    network: Network,
    rho: float,
    marriage: Slopes,
    quantum: Slopes,
) -> dict[str, np.ndarray]:
    """Split y = Kx + Sε, with K = S(βI + θW), at the diagonals of K and S. All is in logs.

    ``relative_tfr`` is y, ln TFR less the baseline, with a column for each draw. Timing is the part of
    marriage that is not quantum.
    """
    x = married[:, None]
    lag_x = network.weights @ x
    spread_x, spread_lag_x = np.hsplit(network.spread(rho, np.c_[x, lag_x]), 2)
    diagonal_sw = network.diagonal_sw(rho)
    diagonal_s = 1 + rho * diagonal_sw

    own, total = {}, {}
    for effect, (beta, theta) in {"marriage": marriage, "quantum": quantum}.items():
        own[effect] = (beta * diagonal_s + theta * diagonal_sw) * x
        total[effect] = beta * spread_x + theta * spread_lag_x
    filtered = relative_tfr - rho * (network.weights @ relative_tfr)
    own["marital"] = diagonal_s * (filtered - marriage.beta * x - marriage.theta * lag_x)
    total["marital"] = relative_tfr - total["marriage"]
    own["timing"] = own["marriage"] - own["quantum"]
    total["timing"] = total["marriage"] - total["quantum"]

    effects = ("marriage", "marital", "quantum", "timing")
    # Rounded, so that no spillover is exactly none.
    neighbours = {f"{effect}_neighbours": (total[effect] - own[effect]).round(12) for effect in effects}
    return {f"{effect}_own": own[effect] for effect in effects} | neighbours
