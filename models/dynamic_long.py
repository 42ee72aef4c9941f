"""The default detector's statistics for long work: four matrix products, and one compiled loop.

`Dynamic.measure` is the plain form, and the reference in the tests.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..common.arrays import Bools, Floats
from ..common.pieces import slices
from ..contract.blocks import Block
from ..contract.hooks import Estimate
from ..maths.bands import BAND_SMOOTHING
from .dynamic_shortcuts import Parts

_NAMES = "t2", "spe", "local", "shift", "level", "residual", "range"  # as the loop gives them
_AVERAGES = "local", "shift", "level", "residual", "spe"  # and as it takes those of the state
# Readings that are estimated at a time. With their products they then stay in the cache. Wide
# tables take more rows than that, since a product must have many to be efficient.
_TILE_CELLS, _LEAST_TILE_ROWS = 18_000, 320
# Single precision is trusted while a row's length, times the most that any product magnifies it,
# is below this. On real plants the error then stays well within the 1e-4 that is promised.
_TRUSTED_GAIN = 300
_SINGLE: type = np.float32
_NO_GAPS = np.empty((0, 0), dtype=bool)


class _Arrays(NamedTuple):
    """The four matrices, and the loop's numbers: `lines` for each tag, and `weights` for all."""

    errors: Floats
    directions: Floats
    levels: Floats
    residuals: Floats
    lines: Floats
    weights: Floats


class LongMeasure:
    """Errors are turned to the axes of ``shift``, which changes no length and saves its product."""

    def __init__(self, parts: Parts) -> None:
        bands, tags = parts.bands, len(parts.levels)
        self._tags, self._lags = tags, len(parts.errors) // tags - 1
        self._axes, stretches, _ = np.linalg.svd(parts.shifts)
        errors, directions = parts.errors @ self._axes, self._axes.T @ parts.directions
        along = errors @ directions
        centres = parts.mean @ errors, parts.mean[:tags] @ parts.levels, parts.mean @ along
        residual = bands.residual.packed + np.outer([1, 0, 0, 0], bands.offsets)
        lines = np.vstack([*centres, stretches, bands.level.packed, residual])
        weights = np.array([0, 1, parts.cap, parts.smoothing, BAND_SMOOTHING])
        self._double = _Arrays(errors, directions, parts.levels, bands.weights, lines, weights)
        oldest_first = errors.reshape(-1, tags, tags)[::-1].reshape(errors.shape)
        single = self._double._replace(errors=oldest_first)
        self._single = _Arrays(*(each.astype(_SINGLE, order="C") for each in single))
        products = errors, along, parts.levels, bands.weights / bands.residual.width[-1]
        gain = max(np.linalg.norm(each, axis=0).max() for each in products)
        self._trusted_distance = (_TRUSTED_GAIN / gain) ** 2
        self._names = [*_NAMES[:4], *["range"] * parts.ranged, *_NAMES[4:6]]

    def measure(self, block: Block) -> dict[str, Floats]:
        """Return what `Dynamic.measure` does."""
        state, averages = block.state, self._fresh_averages()
        for line, name in enumerate(_AVERAGES):
            averages[line] = state.get(name, averages[line])
        averages[1] = averages[1] @ self._axes
        absent = _NO_GAPS if block.missing is None else np.array(block.absent, order="C")
        windows = np.require(block.windows, requirements=["C", "W"])
        products = np.empty((4, len(windows), self._tags))
        np.matmul(windows, self._double.errors, out=products[0])
        found = self._measured(self._double, windows, products, absent, averages)
        averages[1] = self._axes @ averages[1]
        state.update(zip(_AVERAGES, (*averages[:4], np.array(averages[4, 0])), strict=True))
        return self._by_name(found)

    def estimate(self, raw: Floats, centre: Floats, scale: Floats) -> Estimate:
        """See `Shortcuts.quick_estimate`."""
        from .dynamic_loops import scale_rows

        lags, depth, tags, factor = self._lags, self._lags + 1, self._tags, 1 / scale
        size = max(_LEAST_TILE_ROWS, _TILE_CELLS // tags) // depth * depth
        averages: Floats = self._fresh_averages().astype(_SINGLE)
        found = np.full((len(_NAMES), len(raw)), np.inf)
        scaled: Floats = np.zeros((lags + size, tags), _SINGLE)
        products: Floats = np.empty((4, size, tags), _SINGLE)
        # A window is a run of the scaled rows as they lie in memory. Those of every `depth`th row
        # do not overlap, and so make a matrix that BLAS takes without a copy.
        windows, errors = (
            each.reshape(-1, depth, each.shape[1]).transpose(1, 0, 2)
            for each in (sliding_window_view(scaled.ravel(), depth * tags)[::tags], products[0])
        )
        for tile in slices(len(raw) - lags, size):
            rows = slice(tile.start + lags, tile.stop + lags)
            own = scaled[: rows.stop - tile.start]
            scale_rows(raw[tile.start : rows.stop], centre, factor, own)
            scaled[len(own) :] = 0
            if np.vdot(own, own) < self._trusted_distance * own.size:  # false of a gap too
                np.matmul(windows, self._single.errors, out=errors)
                found[:, rows] = self._measured(
                    self._single, own[lags:], products, _NO_GAPS, averages
                )
        # Where a quiet plant has errors far below the usual, the same round-off weighs more.
        statistics = self._by_name(found)
        trusted = self._trusted_distance * np.minimum(1, statistics["local"])
        return Estimate(statistics, found[-1] < trusted)

    def _fresh_averages(self) -> Floats:
        return np.outer([1.0, 0, 0, 0, self._tags], np.ones(self._tags))

    def _measured(
        self, arrays: _Arrays, values: Floats, products: Floats, absent: Bools, averages: Floats
    ) -> Floats:
        """`products` has the rows' errors, and room for the other three. It may have more rows."""
        from .dynamic_loops import measure_rows

        rows, tags, kind = len(values), self._tags, values.dtype
        np.matmul(products[0, :rows], arrays.directions, out=products[1, :rows])
        np.matmul(values[:, :tags], arrays.levels, out=products[2, :rows])
        np.matmul(values[:, :tags], arrays.residuals, out=products[3, :rows])
        sizes = np.empty((3, tags), kind)
        numbers, bits = (arrays.lines, arrays.weights), sizes.view(f"i{kind.itemsize}")
        found = np.empty((len(_NAMES), rows))
        measure_rows(values, products, absent, *numbers, averages, sizes, bits, found)
        return found

    def _by_name(self, found: Floats) -> dict[str, Floats]:
        return {name: found[_NAMES.index(name)] for name in self._names}
