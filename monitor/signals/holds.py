"""For how long a tag keeps one value in normal operation."""

import numpy as np

from ..common.arrays import Floats, Ints

# The fewest rows of one value that count as a freeze. Rounded readings often repeat for a few rows.
LEAST_FREEZE = 12
# In a batch, a hold is a freeze once it is this many times the history's longest. New data will
# exceed that record a little by chance. `odd_holds` has no record to go by, and takes the square.
TIMES_USUAL = 3
# At most so many holds of one tag are freezes. If more are long, that is how the tag behaves.
_MOST_FREEZES = 3
# A tag with fewer holds, such as a set point, gives too few to tell what length is usual.
_LEAST_HOLDS = 100


def odd_holds(readings: Floats) -> list[tuple[int, int]]:
    """Return the few holds, if any, that are far longer than all others: the sensor froze there.

    A hold at either end of the tag's range is never odd. A valve was shut, or wide open.
    """
    edges = _hold_edges(readings)
    lengths = np.diff(edges)
    if len(lengths) < _LEAST_HOLDS or lengths.max() <= LEAST_FREEZE:
        return []
    held = readings[edges[:-1]]
    lengths[(held == held.min()) | (held == held.max())] = 1
    longest = np.argsort(-lengths, kind="stable")[: _MOST_FREEZES + 1]
    usual = max(LEAST_FREEZE, TIMES_USUAL**2 * lengths[longest[-1]])
    return [(int(edges[hold]), int(edges[hold + 1])) for hold in longest if lengths[hold] > usual]


def longest_hold(readings: Floats) -> int:
    """Return the rows of the longest hold that is not odd."""
    edges = _hold_edges(readings)
    odd = np.isin(edges[:-1], [first for first, _ in odd_holds(readings)])
    return int(np.diff(edges)[~odd].max())


def _hold_edges(readings: Floats) -> Ints:
    return np.flatnonzero(np.concatenate([[True], readings[1:] != readings[:-1], [True]]))
