"""Rounded class breaks that suit a set of TFRs.

Of all the runs of evenly spaced round breaks, the best has the greatest entropy, H = -Σ p log p, where p is
each class's share of the areas. H is greatest when the classes hold equally many.
"""

from collections.abc import Sequence

import numpy as np

_BREAKS = 6
# In hundredths of a child: each width of a class, and the number that its breaks are multiples of.
# Classes under 0.05 wide would tell apart what no estimate can.
_WIDTHS = {100: 100, 50: 50, 25: 25, 20: 10, 10: 10, 5: 5}
_LEAST_GAIN = 0.05  # of entropy, in nats, for a narrower class to win over a rounder one


def even_breaks(samples: Sequence[np.ndarray]) -> list[float]:
    """Up to six evenly spaced round breaks that spread each sample over its classes as well as can be.

    No break lies beyond the values, so a narrow range gets fewer classes.
    """
    finite = [np.sort(values[np.isfinite(values)]) for values in samples]
    finite = [values for values in finite if len(values)]
    if not finite:
        return []
    middle = float(np.median(finite[0]))
    best, best_entropy = np.empty(0), -np.inf
    for width, unit in _WIDTHS.items():
        candidates = _candidates(middle, width, unit)
        entropies = np.mean([_entropies(values, candidates) for values in finite], axis=0)
        if entropies.max() > best_entropy + _LEAST_GAIN:
            best, best_entropy = candidates[entropies.argmax()], entropies.max()
    lowest = min(values[0] for values in finite)
    highest = max(values[-1] for values in finite)
    return best[(best > lowest) & (best <= highest)].tolist()


def _candidates(middle: float, width: int, unit: int) -> np.ndarray:
    """A row for every run of breaks that reaches the middle value."""
    last_start = (int(middle * 100) // unit + 1) * unit
    starts = np.arange(last_start - _BREAKS * width, last_start + 1, unit)
    return (starts[:, None] + width * np.arange(_BREAKS)) / 100


def _entropies(ordered: np.ndarray, candidates: np.ndarray) -> np.ndarray:
    counts = np.diff(np.searchsorted(ordered, candidates), prepend=0, append=len(ordered))
    shares = counts / len(ordered)
    return -(shares * np.log(np.where(counts > 0, shares, 1))).sum(axis=1)
