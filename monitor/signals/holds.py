"""For how long a tag keeps one value in normal operation."""

from typing import NamedTuple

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
# A long history has had more outages. In judging new data, one hold in so many may have been one.
_HOLDS_PER_FREEZE = 2000
# The share of a tag's range, at each end, in which it may rest. A shut valve's zero drifts.
_END_SHARE = 0.05


class Holds(NamedTuple):
    """The rows of a tag's longest normal holds.

    Attributes:
        longest: that away from the ends of its range.
        rest: if it keeps a value longer at an end, as a stopped pump's flow does: the readings up
            to which, and from which, it is at an end, and the rows of that hold.
    """

    longest: int
    rest: list[float] | None = None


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


def normal_holds(readings: Floats) -> Holds:
    """Return the longest holds that are not odd."""
    edges = _hold_edges(readings)
    lengths, held = np.diff(edges), readings[edges[:-1]]
    longest = int(lengths[~np.isin(edges[:-1], [first for first, _ in odd_holds(readings)])].max())
    margin = _END_SHARE * np.ptp(held)
    low, high = float(held.min() + margin), float(held.max() - margin)
    inner = np.sort(lengths[(low < held) & (held < high)])
    if len(inner) < _LEAST_HOLDS:
        return Holds(longest)
    usual = inner[-1 - max(_MOST_FREEZES, len(inner) // _HOLDS_PER_FREEZE)]
    within = int(inner[inner <= max(LEAST_FREEZE, TIMES_USUAL**2 * usual)].max())
    at_rest = max(longest, int(lengths[(held <= low) | (held >= high)].max()))  # none there is odd
    # Holds of much the same length are one habit, and the longest of all is the safer record.
    return Holds(within, [low, high, at_rest]) if TIMES_USUAL * within < at_rest else Holds(longest)


def joined_rests(
    old: dict[str, list[float]], new: dict[str, list[float]]
) -> dict[str, list[float]]:
    """Return the `Holds.rest` of each tag that allow for all that either period did."""
    return old | {
        tag: [max(low, was[0]), min(high, was[1]), max(rows, was[2])]
        for tag, (low, high, rows) in new.items()
        for was in [old.get(tag, [low, high, rows])]
    }


def _hold_edges(readings: Floats) -> Ints:
    return np.flatnonzero(np.concatenate([[True], readings[1:] != readings[:-1], [True]]))
