"""The default detector's statistics by quicker ways: for long work, and for a single row.

`Dynamic.measure` is the plain form, and the reference of both in the tests.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..common.arrays import Floats
from ..common.pieces import slices
from ..contract.blocks import Block, Memory
from ..maths.bands import BAND_SMOOTHING
from ..maths.smoothing import ewma
from .tag_bands import TagBands

# A triangular matrix is multiplied in so many bands of columns, each at least so wide. Narrower
# ones would skip more zeros, but make the products inefficient.
_MOST_PARTS = 8
_LEAST_COLUMNS = 64


class Parts(NamedTuple):
    """What a trained `Dynamic` measures with, under the names of its attributes."""

    mean: Floats
    errors: Floats
    levels: Floats
    directions: Floats
    shifts: Floats
    bands: TagBands
    cap: float
    smoothing: float
    ranged: bool


class Lengths:
    """Squared lengths of (row − centre) @ matrix. With many tags, a triangular form saves work."""

    def __init__(self, matrix: Floats, centre: Floats) -> None:
        self.matrix, size = matrix, len(matrix)
        root = np.linalg.qr(matrix.T).R.T
        self._parts = [
            (part.start, root[part.start :, part].copy(), centre @ root[:, part])
            for part in slices(size, max(_LEAST_COLUMNS, -(-size // _MOST_PARTS)))
        ]

    def __call__(self, rows: Floats) -> Floats:
        from .dynamic_loops import centred_squares

        return np.sum(
            [centred_squares(rows[:, first:] @ root, at) for first, root, at in self._parts], axis=0
        )


def measure_long(parts: Parts, t2: Lengths, shift: Lengths, block: Block) -> dict[str, Floats]:
    """Measure a block with compiled loops between the matrix products."""
    from .dynamic_loops import centred_squares, local_pass, shift_pass

    tags, weight, state = len(parts.levels), parts.smoothing, block.state
    unseen = 0 if block.missing is None else block.absent.sum(axis=1)
    residuals = block.windows @ parts.errors
    squares = centred_squares(residuals, parts.mean @ parts.errors) + unseen
    kept = parts.cap / np.maximum(squares, parts.cap)
    remembered = squares * kept
    spe = ewma(remembered, weight, state.get("spe", tags))
    state["spe"] = spe[-1].copy()
    state["local"] = np.array(state.get("local", np.ones(tags)))
    state["shift"] = np.array(state.get("shift", np.zeros(tags)))
    local = local_pass(residuals @ parts.directions, kept, weight, state["local"])
    shift_pass(residuals, kept, weight, state["shift"])
    statistics = {
        "t2": t2(block.values) + unseen,
        "spe": spe + weight * (squares - remembered),
        "local": local,
        "shift": shift(residuals) + unseen,
    }
    if parts.ranged:
        statistics["range"] = np.einsum("ij,ij->i", block.values, block.values) / tags
    passes = parts.bands.long_pass(block, np.zeros(len(block), dtype=bool))
    return statistics | {name: farthest for name, (farthest, _) in passes.items()}


class RowStep:
    """Measures one whole row. It is built to call NumPy as seldom as can be.

    The four averages that have a value per tag are moved on as one array.
    """

    def __init__(self, parts: Parts) -> None:
        tags, bands = len(parts.levels), parts.bands
        self._parts, self._tags = parts, tags
        # `Memory.past` has its oldest row first, and a window its newest.
        self._errors = parts.errors.reshape(-1, tags, tags)[::-1].reshape(-1, tags).copy()
        self._error_centre = parts.mean @ parts.errors
        self._products = np.hstack([np.eye(tags), bands.weights, parts.levels])
        centres = bands.level.centre, bands.residual.centre + bands.offsets
        self._centres = np.concatenate([*centres, parts.mean[:tags] @ parts.levels])
        self._high = np.concatenate([bands.level.cap, bands.residual.cap])
        self._low = -self._high
        self._weights = np.repeat([parts.smoothing, BAND_SMOOTHING], 2 * tags)
        self._decays = 1 - self._weights
        packed = bands.level.packed, bands.residual.packed
        self._scales = np.concatenate([np.ones(2 * tags), *(p[n] for n in (2, 3) for p in packed)])
        self._spans = [slice(n * tags, (n + 1) * tags) for n in range(4)]
        self._starts = np.arange(6) * tags

    def __call__(self, row: Floats, memory: Memory) -> list[float] | None:
        parts, tags, state, past = self._parts, self._tags, memory.state, memory.past
        if "level" not in state:
            return None
        window = row if past is None else np.concatenate((past.ravel(), row))
        residuals = window.dot(self._errors)
        residuals -= self._error_centre
        squares = float(residuals.dot(residuals))
        if not squares <= parts.cap:  # a wild row, or a gap in the rows before it
            return None
        along = residuals.dot(parts.directions)
        along *= along
        products = row.dot(self._products)
        products -= self._centres
        deviations, scores = products[: 2 * tags], products[2 * tags :]
        new = np.concatenate(
            (along, residuals, np.maximum(np.minimum(deviations, self._high), self._low))
        )
        new *= self._weights
        averages = np.concatenate(
            (state["local"], state["shift"], state["level"], state["residual"])
        )
        averages *= self._decays
        averages += new
        local, shift, level, residual = self._spans
        state["local"], state["shift"] = averages[local], averages[shift]
        state["level"], state["residual"] = averages[level], averages[residual]
        spe = (1 - parts.smoothing) * float(state["spe"]) + parts.smoothing * squares
        state["spe"] = np.array(spe)
        if past is not None:
            memory.past = window[tags:].reshape(past.shape)
        sizes = np.concatenate((averages, deviations))
        sizes *= self._scales
        tops = np.maximum.reduceat(np.abs(sizes), self._starts).tolist()
        moved = state["shift"].dot(parts.shifts)
        values = [float(scores.dot(scores)), spe, tops[0], float(moved.dot(moved))]
        if parts.ranged:
            values.append(float(row.dot(row)) / tags)
        return [*values, max(tops[2], tops[4]) ** 2, max(tops[3], tops[5]) ** 2]
