"""The default detector's statistics for a single row, by a quicker way.

`Dynamic.measure` is the plain form, and the reference in the tests.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..common.arrays import Floats
from ..contract.blocks import Memory
from ..maths.bands import BAND_SMOOTHING
from .tag_bands import TagBands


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
        self._products = np.hstack([bands.weights, parts.levels])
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
        products = np.concatenate((row, row.dot(self._products)))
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
