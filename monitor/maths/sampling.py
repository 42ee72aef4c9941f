"""Samples of a long run of rows that still cover all of its time."""

import numpy as np

from ..common.arrays import Ints


def evenly(rows: int, most: int) -> Ints:
    """Return at most `most` of the rows, one from each equal part, so that no cycle aliases."""
    if rows <= most:
        return np.arange(rows)
    edges = np.arange(most + 1) * rows // most
    return edges[:-1] + (np.arange(most) * 0.6180339887 % 1 * np.diff(edges)).astype(int)


def sample_runs(rows: Ints, most: int, length: int = 500) -> Ints:
    """Return about `most` of the rows, as evenly spread runs of `length`."""
    if len(rows) <= max(most, length):
        return rows
    firsts = np.linspace(0, len(rows) - length, max(1, most // length)).astype(int)
    return rows[(firsts[:, None] + np.arange(length)).ravel()]
