"""One quick pass over a history, which measures the tags that have no gaps and no long holds."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..common.arrays import Bools, Floats, Ints
from ..common.pieces import by_piece, slices

# The longest run of one value, in rows, that this pass measures. Each row more costs another
# comparison of all cells. A tag with a longer hold may be frozen, and is examined by itself.
SHORT_HOLD = 9
# Cells that are measured at a time: 1.6 MB. With fewer, threads spend their time waiting for the
# interpreter's lock, and with more, a piece leaves the processor's cache.
_PIECE_CELLS = 200_000
# With many tags, fewer rows than this would spend much of the time on the overlap between pieces.
_LEAST_PIECE_ROWS = 256


class Profile(NamedTuple):
    """Each column, over the rows that were asked for.

    Attributes:
        whole: whether it has no gap. If not, only its `low` and `high` are known.
        hold: the most rows for which it keeps one value, counted up to `SHORT_HOLD` + 1.
    """

    low: Floats
    high: Floats
    mean: Floats
    sd: Floats
    whole: Bools
    hold: Ints

    @property
    def plain(self) -> Bools:
        """The columns that vary and have no gap or long hold, and so need no closer look."""
        return self.whole & (self.hold <= SHORT_HOLD) & (self.sd > 0) & np.isfinite(self.sd)


def profile(values: Floats, rows: Bools) -> Profile:
    """Measure every column of `values` over the chosen `rows`."""
    kept = None if rows.all() else np.flatnonzero(rows)

    def piece(span: slice) -> list[Floats]:
        first, stop = (
            (span.start, span.stop) if kept is None else kept.searchsorted([span.start, span.stop])
        )
        found = []
        for part in slices(
            stop - first, max(_LEAST_PIECE_ROWS, _PIECE_CELLS // max(1, values.shape[1]))
        ):
            lead = min(SHORT_HOLD, first + part.start)
            own = slice(first + part.start - lead, first + part.stop)
            found.append(_column_summaries(values[own if kept is None else kept[own]], lead))
        return found

    blocks = np.array([block for each in by_piece(piece, values) for block in each])
    counts, lows, highs, means, squares, holds = blocks.swapaxes(0, 1)
    with np.errstate(all="ignore"):
        total = counts.sum(axis=0)
        mean = means[0] + (counts * (means - means[0])).sum(axis=0) / total
        sd = np.sqrt((squares + counts * (means - mean) ** 2).sum(axis=0) / (total - 1))
    low, high = np.fmin.reduce(lows), np.fmax.reduce(highs)
    return Profile(low, high, mean, sd, np.isfinite(mean), holds.max(axis=0).astype(np.int64))


def _column_summaries(rows: Floats, lead: int) -> Floats:
    """Return the count, low, high, mean, squares and hold of the rows after the first `lead`."""
    by_tag, found = np.array(rows.T, order="C"), np.ones((6, rows.shape[1]))
    flat = by_tag.ravel()
    same = np.append(flat[1:] == flat[:-1], False)
    same[len(rows) - 1 :: len(rows)] = False
    for length in range(2, SHORT_HOLD + 2):
        if not same.any():
            break
        found[5, same.reshape(by_tag.shape).any(axis=1)] = length
        same[:-1] &= same[1:].copy()
    own = by_tag[:, lead:]
    with np.errstate(all="ignore"):
        found[0], found[1], found[2] = own.shape[1], np.fmin.reduce(own, 1), np.fmax.reduce(own, 1)
        found[3] = own.mean(axis=1)
        own -= found[3, :, None]
        found[4] = np.vecdot(own, own)
    return found
