"""Means of blocks of rows, and the level of the recent past that each is compared with."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..common.arrays import Floats
from ..common.pieces import slices

# Blocks of one scale in a block of the next. Scales that lie closer cost more, and found no more.
WIDENING = 4
# The recent past is the median of so many of the next scale's blocks. Two of them may be faulty.
_PAST_BLOCKS = 5
# It ends so many of those blocks ago, or it would follow a drift too closely to show it.
_GAP_BLOCKS = 2
_PIECE_BLOCKS = 256  # that are summed at a time, so that their rows stay in the cache


def block_means(rows: Floats, size: int) -> Floats:
    """Return the mean of each `size` rows, skipping gaps. Rows that are left over get none."""
    stop = len(rows) - len(rows) % size
    with np.errstate(invalid="ignore", over="ignore"):
        # Summed in a fixed order, so that a block's mean is the same however its rows came.
        means = rows[:stop:size].copy("K")
        for piece in slices(len(means), _PIECE_BLOCKS):
            for place in range(1, size):
                means[piece] += rows[piece.start * size + place : piece.stop * size : size]
        means = np.divide(means, size, order="C")
        if not (whole := np.isfinite(means)).all():
            blocks, columns = np.nonzero(~whole)
            cells = rows[blocks[:, None] * size + np.arange(size), columns[:, None]]
            read = np.isfinite(cells)
            means[blocks, columns] = np.where(read, cells / size, 0).sum(axis=1) / read.mean(axis=1)
    return means


@dataclass(eq=False)
class Past:
    """The blocks of one scale that later ones will be compared with.

    Attributes:
        waiting: the blocks that do not yet fill one of the next scale.
        wider: the latest blocks of the next scale.
    """

    waiting: Floats
    wider: Floats

    @classmethod
    def empty(cls, columns: int) -> Past:
        return cls(np.empty((0, columns)), np.empty((0, columns)))

    def push(self, blocks: Floats) -> tuple[Floats, Floats]:
        """Take in the next blocks. Return the level before each, and the next scale's new blocks.

        A stream's first `WIDENING` blocks have no level. Their mean is the level of the next ones,
        until there is a past that is old enough.
        """
        offset, known, reach = len(self.waiting), len(self.wider), _GAP_BLOCKS + _PAST_BLOCKS
        joined = np.vstack([self.waiting, blocks])
        new = block_means(joined, WIDENING)
        wider = np.vstack([np.full((reach - known, new.shape[1]), np.nan), self.wider, new])
        self.waiting = joined[len(new) * WIDENING :].copy()
        self.wider = wider[reach - known :][-reach:].copy()
        count = -(-len(joined) // WIDENING)
        levels = medians(sliding_window_view(wider, _PAST_BLOCKS, axis=0)[:count])
        if known <= _GAP_BLOCKS and known + len(new):
            levels[max(0, 1 - known) : _GAP_BLOCKS + 1 - known] = wider[reach - known]
        return levels.repeat(WIDENING, axis=0)[offset : len(joined)], new


def medians(windows: Floats) -> Floats:
    """Return the median along the last axis, over the values that there are."""
    if windows.shape[2] != 5:
        return _sorted_medians(windows)
    a, b, c, d, e = np.moveaxis(windows, 2, 0)  # without a sort, which takes five times as long
    low = np.maximum(np.minimum(a, b), np.minimum(c, d))
    high = np.minimum(np.maximum(a, b), np.maximum(c, d))
    found: Floats = np.maximum(np.minimum(low, high), np.minimum(np.maximum(low, high), e))
    if (gappy := np.isnan(found)).any():
        found[gappy] = _sorted_medians(windows[gappy])
    return found


def _sorted_medians(windows: Floats) -> Floats:
    ordered = np.sort(windows, axis=-1)
    if (length := ordered.shape[-1]) % 2 and not np.isnan(ordered[..., -1]).any():
        return ordered[..., length // 2].copy()
    counts = np.isfinite(ordered).sum(axis=-1, keepdims=True)
    middle = np.concatenate([np.maximum(counts - 1, 0) // 2, counts // 2], axis=-1)
    return np.asarray(np.take_along_axis(ordered, middle, axis=-1).mean(axis=-1), float)
