"""Runs of consecutive rows."""

import numpy as np

from .arrays import Bools


def runs(flags: Bools, bridge: int = 0) -> list[tuple[int, int]]:
    """Return (first, one past the last) of each run of true rows.

    Runs that are at most `bridge` rows apart count as one.
    """
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    firsts, stops = edges[::2], edges[1::2]
    apart = np.flatnonzero(firsts[1:] - stops[:-1] > bridge)
    firsts = np.concatenate([firsts[:1], firsts[apart + 1]])
    stops = np.concatenate([stops[apart], stops[-1:]])
    return list(zip(firsts.tolist(), stops.tolist(), strict=True))
