"""Signals as arrays, and their stretches between gaps."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..common.arrays import Floats
from ..common.errors import PlantwatchError
from ..common.runs import runs

# A gap of more rows than this ends a stretch. A few lost readings should not split a signal, but a
# straight line across a long gap would pass for a calm period.
LONGEST_BRIDGED = 10


def as_signal(values: Any, copy: bool = True) -> Floats:
    """Return one tag's readings as an array, with NaN for what is infinite."""
    try:
        signal = np.array(values, dtype=np.float64, ndmin=1, order="C", copy=copy or None)
    except (TypeError, ValueError) as error:
        raise PlantwatchError(f"The signal is not numbers ({error}). Use NaN for a gap.") from error
    if signal.ndim != 1:
        raise PlantwatchError(f"The signal has shape {signal.shape}. Give one tag at a time.")
    infinite = np.isinf(signal)
    return np.where(infinite, np.nan, signal) if infinite.any() else signal


def bridged_stretches(signal: Floats) -> Iterator[tuple[slice, Floats]]:
    """Yield each stretch's rows and readings, with short gaps bridged by straight lines."""
    present = ~np.isnan(signal)
    for first, stop in runs(present, LONGEST_BRIDGED):
        stretch, known = signal[first:stop], present[first:stop]
        if not known.all():
            stretch = np.interp(np.arange(len(stretch)), np.flatnonzero(known), stretch[known])
        yield slice(first, stop), stretch


def mean_before(values: Floats, rows: int) -> Floats:
    """Return, for each of the n + 1 places between rows, the mean of up to `rows` rows before it.

    Each is summed on its own, so that an absurd reading spoils none but its neighbours.
    """
    sums = np.append(0, np.convolve(values, np.ones(rows))[: len(values)])
    return sums / np.arange(len(sums)).clip(1, rows)
