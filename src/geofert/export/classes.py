"""Rounded class breaks that suit a set of TFRs."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

_BREAKS = 6
# In hundredths of a child: each width of a class, and the number that its breaks are multiples of.
# Classes under 0.05 wide would tell apart what no estimate can.
_WIDTHS = {100: 100, 50: 50, 25: 25, 20: 10, 10: 10, 5: 5}
_ROUNDER_WINS = 0.05  # a narrower class must gain this much entropy


def even_breaks(samples: Sequence[np.ndarray]) -> list[float]:
    """Up to six evenly spaced round breaks that spread each sample over its classes as well as can be.

    No break lies beyond the values, so a narrow range gets fewer classes.
    """
    finite = [np.sort(values[np.isfinite(values)]) for values in samples]
    finite = [values for values in finite if len(values)]
    if not finite:
        return []
    middle = float(np.median(finite[0]))
    best, best_spread = np.empty(0), -np.inf
    for width, unit in _WIDTHS.items():
        candidates = list(_candidates(middle, width, unit))
        spreads = [np.mean([_entropy(values, breaks) for values in finite]) for breaks in candidates]
        if max(spreads) > best_spread + _ROUNDER_WINS:
            best, best_spread = candidates[np.argmax(spreads)], float(max(spreads))
    lowest = min(values[0] for values in finite)
    highest = max(values[-1] for values in finite)
    return best[(best > lowest) & (best <= highest)].tolist()


def _candidates(middle: float, width: int, unit: int) -> Iterator[np.ndarray]:
    """Every run of breaks that reaches the middle value."""
    last_start = (int(middle * 100) // unit + 1) * unit
    for start in range(last_start - _BREAKS * width, last_start + 1, unit):
        yield (start + width * np.arange(_BREAKS)) / 100


def _entropy(ordered: np.ndarray, breaks: np.ndarray) -> float:
    counts = np.diff(np.searchsorted(ordered, breaks), prepend=0, append=len(ordered))
    shares = counts[counts > 0] / len(ordered)
    return float(-(shares * np.log(shares)).sum())
