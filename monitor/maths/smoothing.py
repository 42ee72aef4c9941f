"""Moving averages and medians, in blocks that give the same result as row by row."""

import math
from functools import lru_cache

import numpy as np

from ..common.arrays import Bools, Floats, Ints

# Rows that go through one triangular matrix. The work per row grows with this, while shorter spans
# need more levels of recursion.
_SPAN_ROWS = 16
# Up to this many rows, a single product is cheap enough that cutting them into spans gains little.
_MOST_ROWS_AT_ONCE = 64


def ewma(
    values: Floats, weight: float, previous: Floats | float = 0.0, overwrite: bool = False
) -> Floats:
    """Return sₜ = λ xₜ + (1 − λ) sₜ₋₁ down the rows, where λ is `weight` and s₋₁ is `previous`.

    Spans of rows go through a triangular matrix. That is as quick as ``scipy.signal.lfilter``,
    which takes longer to import than a batch takes to score. `overwrite` saves a copy of `values`.
    """
    rows = len(values)
    if rows <= 1:
        return weight * values + (1 - weight) * previous
    kernel, decay = _kernel(weight)
    flat = values.reshape(rows, -1)
    if rows <= _MOST_ROWS_AT_ONCE:
        return (kernel[:rows, :rows] @ flat + decay[:rows] * previous).reshape(values.shape)
    if rows % _SPAN_ROWS or not overwrite:
        flat = np.concatenate([flat, np.zeros((-rows % _SPAN_ROWS, flat.shape[1]))])
    # Each span's last average follows a coarser average, and then enters the next span's first row.
    spans, kernel = flat.reshape(-1, _SPAN_ROWS, flat.shape[1]), kernel[:_SPAN_ROWS, :_SPAN_ROWS]
    coarse = -math.expm1(_SPAN_ROWS * math.log1p(-weight)) if weight < 1 else 1.0
    ends = ewma(kernel[-1] / coarse @ spans, coarse, previous, True)
    spans[0, 0] += (1 - weight) / weight * previous
    spans[1:, 0] += (1 - weight) / weight * ends[:-1]
    return (kernel @ spans).reshape(flat.shape)[:rows].reshape(values.shape)


def follow(
    values: Floats, trusted: Bools, weight: float, previous: Floats
) -> tuple[Floats, Floats]:
    """Return each column's average over its trusted rows before each row, and after the last.

    An average is NaN until its column has had a trusted row.
    """
    before, after = np.empty(values.shape), previous.copy()
    for column, rows in enumerate(trusted.T):
        taken = values[rows, column]
        averages = previous[column : column + 1]
        if len(taken):
            start = taken[0] if np.isnan(previous[column]) else previous[column]
            averages = np.append(averages, ewma(taken, weight, start))
        before[:, column], after[column] = averages[rows.cumsum() - rows], averages[-1]
    return before, after


def moving_median(values: Floats, rows: int, state: dict[str, Floats]) -> tuple[Floats, Ints]:
    """Return each row's median with those before it, and of how many rows that is, up to `rows`."""
    joined = np.vstack([state.get("median", values[:0]), values])
    state["median"] = joined[max(0, len(joined) - rows + 1) :].copy()
    ends = np.arange(len(joined) - len(values), len(joined)) + 1
    medians, early = np.empty(values.shape), int((ends < rows).sum())
    for row in range(early):
        medians[row] = np.median(joined[: ends[row]], axis=0)
    if early < len(values):
        ordered = np.sort(np.lib.stride_tricks.sliding_window_view(joined, rows, axis=0))
        medians[early:] = (ordered[..., rows // 2] + ordered[..., (rows - 1) // 2]) / 2
    return medians, np.minimum(ends, rows)


@lru_cache(maxsize=64)
def _kernel(weight: float) -> tuple[Floats, Floats]:
    age = np.arange(_MOST_ROWS_AT_ONCE)[:, None] - np.arange(_MOST_ROWS_AT_ONCE)
    kernel = np.tril(weight * (1 - weight) ** np.abs(age))
    return kernel, (1 - weight) ** np.arange(1.0, _MOST_ROWS_AT_ONCE + 1)[:, None]
