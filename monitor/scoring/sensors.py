"""Checks on single sensors, beside the detector's statistics."""

from functools import partial

import numpy as np

from ..common.arrays import Bools, Floats, Ints
from ..common.pieces import by_piece
from ..contract.tags import Tags, moves
from ..signals.holds import LEAST_FREEZE, TIMES_USUAL

_STRIDE = LEAST_FREEZE // 2
_EDGE = 2 * LEAST_FREEZE
_BLOCK_ROWS = 4096


class FreezeWatch:
    """Finds tags that repeat one value far longer than they ever did in training.

    Attributes:
        value: each modelled tag's last reading, and in `held` for how many readings it has stood.
    """

    def __init__(self, tags: Tags) -> None:
        self._tags = tags
        self._longest = np.maximum(LEAST_FREEZE, TIMES_USUAL * tags.longest_hold)
        self._once = np.ones(len(tags.used), dtype=np.int64)
        self.value = np.full(len(tags.used), np.nan)
        self.held = 0 * self._once

    def step(self, readings: Floats) -> dict[str, Bools]:
        """Like `push`, for one row of the modelled tags without a gap. It keeps the array."""
        same, self.value = readings == self.value, readings
        if not np.count_nonzero(same):
            self.held = self._once
            return {}
        self.held = self.held * same + 1
        frozen = (self.held > self._longest).nonzero()[0]
        return {self._tags.modelled[tag]: np.ones(1, dtype=bool) for tag in frozen.tolist()}

    def push(self, values: Floats) -> dict[str, Bools]:
        """Return the frozen rows of each tag that has any. Missing readings are passed over."""
        used = self._tags.used
        frozen: dict[str, Bools] = {}
        if len(values) == 1 and np.isfinite(row := values[0, used]).all():
            return self.step(row)
        self.value, self.held = self.value.copy(), self.held.copy()
        every, short = np.ones(len(used), dtype=bool), len(values) <= 4 * _EDGE
        parts = [(slice(0, len(values)), every)]
        if not short:
            # Any other tag's holds are too short to matter, but for those at the two ends.
            doubted = np.any(by_piece(partial(self._doubted, values), values), axis=0)
            middle, end = slice(_EDGE, len(values) - _EDGE), slice(len(values) - _EDGE, len(values))
            parts = [(slice(0, _EDGE), every), (middle, doubted), (end, every)]
        for rows, watched in parts:
            tags = np.flatnonzero(watched)
            for first in range(rows.start, rows.stop, _BLOCK_ROWS) if len(tags) else ():
                own = slice(first, min(rows.stop, first + _BLOCK_ROWS))
                flags = self._holds(values[own, used[tags]], watched) > self._longest[tags]
                for column in np.flatnonzero(flags.any(axis=0)):
                    tag = self._tags.modelled[tags[column]]
                    if tag not in frozen:
                        frozen[tag] = np.zeros(len(values), dtype=bool)
                    frozen[tag][own] = flags[:, column]
            self.value[~watched] = np.nan
        return frozen

    def _doubted(self, values: Floats, rows: slice) -> Bools:
        """Return the tags that may hold a value for `LEAST_FREEZE` rows, from within these.

        Such a hold spans two of every sixth row. Few pairs are equal, and those are looked into.
        """
        near = values[rows.start : rows.stop + 3 * _STRIDE]
        sample, doubted = near[::_STRIDE], np.zeros(values.shape[1], dtype=bool)
        if np.isfinite(np.einsum("ij->", sample)):
            pairs = sample[1:] == sample[:-1]
        else:
            missing = ~np.isfinite(sample)
            pairs = (sample[1:] == sample[:-1]) | missing[1:] | missing[:-1]
        first, tag = np.divmod(np.flatnonzero(pairs), values.shape[1])
        between = near[_STRIDE * first[:, None] + np.arange(_STRIDE + 1), tag[:, None]]
        between = np.where(np.isfinite(between), between, np.nan)
        doubted[tag[~(np.fmin.reduce(between, axis=1) < np.fmax.reduce(between, axis=1))]] = True
        return doubted[self._tags.used]

    def _holds(self, values: Floats, watched: Bools) -> Ints:
        """Return for how many readings each cell's value has stood; 0 where it is missing."""
        present = np.isfinite(values)
        joined = np.vstack([self.value[watched], values])
        row = np.arange(1, len(joined))[:, None]
        if not present.all():
            newest = np.maximum.accumulate(np.where(present, row, 0))
            joined[1:] = np.take_along_axis(joined, newest, axis=0)
        readings = self.held[watched] + present.cumsum(axis=0)
        changed = present & (joined[1:] != joined[:-1])
        held = readings - np.maximum.accumulate(np.where(changed, readings - 1, 0))
        self.value[watched], self.held[watched] = joined[-1], held[-1]
        return held * present


def moved_constants(tags: Tags, values: Floats) -> dict[str, Bools]:
    """Return, for each tag that was constant in training and is not now, the rows that differ."""
    if not tags.constants:
        return {}
    columns = [tags.names.index(tag) for tag in tags.constants]
    usual = np.array(list(tags.constants.values()))
    # Half a step of single precision: exports often pass through it.
    moved = moves(usual, values[:, columns]) & ~np.isclose(values[:, columns], usual, 6e-8, 0)
    return {tag: rows for tag, rows in zip(tags.constants, moved.T, strict=True) if rows.any()}
