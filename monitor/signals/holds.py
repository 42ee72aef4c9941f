"""For how long a tag keeps one value in normal operation."""

import numpy as np

from ..common.arrays import Floats, Ints

LEAST_FREEZE = 12  # rows
TIMES_USUAL = 3
_MOST_ODD = 3
_LEAST_HOLDS = 100


def odd_holds(readings: Floats) -> list[tuple[int, int]]:
    """Return the few holds, if any, that are far longer than all others: the sensor froze there.

    A hold at either end of the tag's range is never odd. A valve was shut, or wide open.
    """
    edges = _edges(readings)
    lengths = np.diff(edges)
    if len(lengths) < _LEAST_HOLDS or lengths.max() <= LEAST_FREEZE:
        return []
    held = readings[edges[:-1]]
    lengths[(held == held.min()) | (held == held.max())] = 1
    longest = np.argsort(-lengths, kind="stable")[: _MOST_ODD + 1]
    usual = max(LEAST_FREEZE, TIMES_USUAL**2 * lengths[longest[-1]])
    return [(int(edges[hold]), int(edges[hold + 1])) for hold in longest if lengths[hold] > usual]


def longest_hold(readings: Floats) -> int:
    """Return the rows of the longest hold that is not odd."""
    edges = _edges(readings)
    odd = np.isin(edges[:-1], [first for first, _ in odd_holds(readings)])
    return int(np.diff(edges)[~odd].max())


def _edges(readings: Floats) -> Ints:
    return np.flatnonzero(np.concatenate([[True], readings[1:] != readings[:-1], [True]]))
