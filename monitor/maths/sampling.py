"""Samples of a long run of rows that still cover all of its time."""

import numpy as np

from ..common.arrays import Ints

# Multiples of the golden ratio, modulo 1, spread evenly and never repeat.
_GOLDEN_RATIO = 0.6180339887
# Rows in a sampled run, by default: long beside lags and moving averages, yet short enough that a
# sample of some thousands of rows comes from many places.
_RUN_ROWS = 500


def evenly(rows: int, most: int) -> Ints:
    """Return at most `most` row numbers, one from each equal part of the `rows`.

    The place within each part varies, so that the sample does not lock onto a cycle in the data.
    """
    if rows <= most:
        return np.arange(rows)
    edges = np.arange(most + 1) * rows // most
    return edges[:-1] + (np.arange(most) * _GOLDEN_RATIO % 1 * np.diff(edges)).astype(int)


def sample_runs(rows: Ints, most: int, length: int = _RUN_ROWS) -> Ints:
    """Return about `most` of the rows, as evenly spread runs of `length`."""
    if len(rows) <= max(most, length):
        return rows
    firsts = np.linspace(0, len(rows) - length, max(1, most // length)).astype(int)
    return rows[(firsts[:, None] + np.arange(length)).ravel()]
