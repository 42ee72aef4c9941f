"""Checks on single sensors, beside the detector's statistics."""

from functools import partial

import numpy as np

from ..common.arrays import Bools, Floats, Ints
from ..common.pieces import by_piece
from ..contract.tags import Tags
from ..maths.bulk import moves
from ..signals.holds import LEAST_FREEZE, TIMES_USUAL

# The quick search looks at rows this far apart. The shortest freeze always covers two of them.
_STRIDE_ROWS = LEAST_FREEZE // 2
# Rows at each end of a batch in which every tag is followed, since a hold there may be part of a
# freeze that reaches into the next batch or the last one.
_EDGE_ROWS = 2 * LEAST_FREEZE
# Rows whose holds are counted at a time. It bounds the temporary arrays, and changes no result.
_PIECE_ROWS = 4096
# The relative error of rounding to single precision, which exports often pass through.
_SINGLE_PRECISION = 6e-8
_NEVER = 2**31 - 1  # readings, which no hold reaches


class FreezeWatch:
    """Finds tags that repeat one value far longer than they ever did in training.

    Attributes:
        value: each modelled tag's last reading.
        held: for how many readings it has kept that value.
    """

    def __init__(self, tags: Tags) -> None:
        self._tags = tags
        self._longest = np.maximum(LEAST_FREEZE, TIMES_USUAL * tags.longest_hold)
        self._longest[np.isin(tags.modelled, tags.optional)] = _NEVER  # a lab value may stand
        rests = [tags.rests.get(tags.names[tag], (-np.inf, np.inf, 0)) for tag in tags.used]
        self._low, self._high, at_rest = np.array(rests).T
        self._longest_at_rest = np.maximum(self._longest, TIMES_USUAL * at_rest.astype(np.int64))
        self._once = np.ones(len(tags.used), dtype=np.int64)
        self.value = np.full(len(tags.used), np.nan)
        self.held = 0 * self._once

    def longest(self, readings: Floats, tags: Ints | slice = slice(None)) -> Ints:
        """Return for how many readings these modelled tags may keep these values."""
        if not self._tags.rests:
            return self._longest[tags]
        rest = (readings <= self._low[tags]) | (readings >= self._high[tags])
        return np.where(rest, self._longest_at_rest[tags], self._longest[tags])

    def step(self, readings: Floats) -> Bools | None:
        """Take one row of the modelled tags without a gap, and keep the array.

        Return which tags are frozen, or None if no tag has even kept its value.
        """
        same, self.value = readings == self.value, readings
        if not np.count_nonzero(same):
            self.held = self._once
            return None
        self.held = self.held * same + self._once
        return self.held > self.longest(readings)

    def push(self, values: Floats) -> dict[str, Bools]:
        """Return the frozen rows of each tag that has any. Missing readings are passed over."""
        used = self._tags.used
        frozen: dict[str, Bools] = {}
        if len(values) == 1 and np.isfinite(row := values[0, used]).all():
            return frozen_in_row(self._tags, self.step(row))
        self.value, self.held = self.value.copy(), self.held.copy()
        every, short = np.ones(len(used), dtype=bool), len(values) <= 4 * _EDGE_ROWS
        parts = [(slice(0, len(values)), every)]
        if not short:
            # Between the two ends, only the tags that the quick search finds need to be followed.
            candidates = np.any(by_piece(partial(self._may_be_frozen, values), values), axis=0)
            middle, end = (
                slice(_EDGE_ROWS, len(values) - _EDGE_ROWS),
                slice(len(values) - _EDGE_ROWS, len(values)),
            )
            parts = [(slice(0, _EDGE_ROWS), every), (middle, candidates), (end, every)]
        for rows, watched in parts:
            tags = np.flatnonzero(watched)
            for first in range(rows.start, rows.stop, _PIECE_ROWS) if len(tags) else ():
                own = slice(first, min(rows.stop, first + _PIECE_ROWS))
                readings = values[own, used[tags]]
                flags = self._hold_lengths(readings, watched) > self.longest(readings, tags)
                for column in np.flatnonzero(flags.any(axis=0)):
                    tag = self._tags.modelled[tags[column]]
                    if tag not in frozen:
                        frozen[tag] = np.zeros(len(values), dtype=bool)
                    frozen[tag][own] = flags[:, column]
            self.value[~watched] = np.nan
        return frozen

    def _may_be_frozen(self, values: Floats, rows: slice) -> Bools:
        """Return the tags that may hold a value for `LEAST_FREEZE` rows, starting in these rows.

        Only every sixth row is compared. Where two are equal, the rows between are checked too.
        """
        near = values[rows.start : rows.stop + 3 * _STRIDE_ROWS]
        sample, candidates = near[::_STRIDE_ROWS], np.zeros(values.shape[1], dtype=bool)
        if np.isfinite(np.einsum("ij->", sample)):
            pairs = sample[1:] == sample[:-1]
        else:
            missing = ~np.isfinite(sample)
            pairs = (sample[1:] == sample[:-1]) | missing[1:] | missing[:-1]
        first, tag = np.divmod(np.flatnonzero(pairs), values.shape[1])
        between = near[_STRIDE_ROWS * first[:, None] + np.arange(_STRIDE_ROWS + 1), tag[:, None]]
        between = np.where(np.isfinite(between), between, np.nan)
        candidates[tag[~(np.fmin.reduce(between, axis=1) < np.fmax.reduce(between, axis=1))]] = True
        return candidates[self._tags.used]

    def _hold_lengths(self, values: Floats, watched: Bools) -> Ints:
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


def frozen_in_row(tags: Tags, flags: Bools | None) -> dict[str, Bools]:
    """Return what `FreezeWatch.step` found, in the form that `push` gives."""
    frozen = [] if flags is None else np.flatnonzero(flags).tolist()
    return {tags.modelled[tag]: np.ones(1, dtype=bool) for tag in frozen}


def passed_limit(readings: Floats, side: int, limit: float) -> Bools:
    """Return the readings above a limit, or with a `side` of −1 below it. Infinite is missing."""
    return (side * readings > side * limit) & np.isfinite(readings)


def moved_constants(tags: Tags, values: Floats) -> dict[str, Bools]:
    """Return, for each tag that was constant in training and is not now, the rows that differ."""
    if not tags.constants:
        return {}
    columns = [tags.names.index(tag) for tag in tags.constants]
    usual = np.array(list(tags.constants.values()))
    readings = values[:, columns]
    if (readings == usual).all():  # as in nearly every live row, which is spared the rest
        return {}
    moved = moves(usual, readings) & ~np.isclose(readings, usual, _SINGLE_PRECISION, 0)
    return {tag: rows for tag, rows in zip(tags.constants, moved.T, strict=True) if rows.any()}
