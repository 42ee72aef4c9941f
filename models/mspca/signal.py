"""The bands of a block, with a record of which values rest on readings that were filled in."""

from typing import NamedTuple

import numpy as np

from ...arrays import Bools, Floats, Ints
from ...blocks import Block
from ...gaussian import Gaussian
from .bands import Bands, around, causal_bands, smoothings, whole_bands

_MOSTLY_FILLED = 0.2
_LOST = 1e4  # the doubt in a reading that was filled in without the one before it


class Signal(NamedTuple):
    """The bands of some rows, and which of their values rest too much on filled-in readings."""

    bands: Bands
    doubtful: Bools | None

    @property
    def complete(self) -> Ints:
        """The rows that have every band."""
        return np.flatnonzero(self.bands.depth == len(self.bands.values) - 1)

    def of(self, scales: Ints, rows: Ints | slice) -> tuple[Floats, Bools | None]:
        """Return the signal that is rebuilt from these scales, and its doubtful cells."""
        values = sum(self.bands.values[scale, rows] for scale in scales)
        if self.doubtful is None:
            return np.asarray(values), None
        doubtful = np.any([self.doubtful[scale, rows] for scale in scales], axis=0)
        return np.asarray(values), doubtful if doubtful.any() else None


def fill(rows: Floats, block: Block, law: Gaussian) -> tuple[Floats, Floats | None]:
    """Return the rows with the block's gaps filled afresh, and the doubt in each cell.

    `law` is that of a row and the one before, which tells far more about a smooth tag than the
    other tags do. A poor guess would show as a spike in the fine details.
    """
    tags, before = rows.shape[1], block.state.get("before")
    if block.missing is not None:
        rows = np.where(block.missing, np.nan, rows)
    block.state["before"] = rows[-1].copy()
    if block.missing is None:
        return rows, None
    first = np.full(tags, np.nan) if before is None else before
    pairs = np.hstack([rows, np.vstack([first, rows[:-1]])])
    gaps = np.isnan(pairs) & block.missing.any(axis=1, keepdims=True)
    return law.fill(pairs, gaps)[:, :tags], np.where(gaps[:, tags:], _LOST, 1.0) * block.missing


def causal_signal(
    rows: Floats, doubt: Floats | None, taps: Floats, levels: int, state: dict[str, Floats]
) -> Signal:
    bands = causal_bands(rows, taps, levels, state)
    if doubt is None and not any(state[key].any() for key in state if key.startswith("doubt")):
        return Signal(bands, None)
    marks = np.zeros(rows.shape) if doubt is None else doubt
    doubts = smoothings(marks, np.abs(taps) / np.abs(taps).sum(), levels, state, "doubt")
    return Signal(bands, _doubtful(doubts[1:]))


def whole_signal(rows: Floats, doubt: Floats | None, wavelet: str, levels: int) -> Signal:
    bands = whole_bands(rows, wavelet, levels)
    return Signal(bands, None if doubt is None else _doubtful(around(doubt, levels)))


def _doubtful(doubts: Floats) -> Bools:
    """The slow scale rests on the same rows as the coarsest detail."""
    return np.concatenate([doubts, doubts[-1:]]) > _MOSTLY_FILLED
