"""The bulk of a tag's readings, and the number of independent rows in it."""

import numpy as np

from ..common.arrays import Bools, Floats
from .autocorrelation import independent_rows
from .tuning import TUNING

# Independent rows. No limit or warning depends on a count above this, so it gets no second look.
_PLENTY = 200
# The relative difference that a few floating-point operations can leave between equal readings.
_ROUND_OFF = 16 * np.finfo(float).eps


def moves(first: Floats | float, second: Floats | float) -> Bools:
    """Return whether two readings differ by more than round-off."""
    return np.abs(np.divide(first, 2) - np.divide(second, 2)) > _ROUND_OFF * np.abs(first)


def ordinary(column: Floats) -> Bools:
    """Return which of a tag's readings are neither missing nor far from its bulk."""
    present = np.isfinite(column)
    readings = np.sort(column[present])
    if not len(readings):
        return present
    span = int(TUNING.bulk_share * len(readings))
    first = int((readings[span:] - readings[: len(readings) - span]).argmin())
    low, high = readings[first], readings[first + span]
    width = high - low
    if not moves(low, high):  # a coarse tag, whose nearest other value is then not far
        width = np.abs(readings[moves(low, readings)] - low).min(initial=np.inf)
    return (
        present
        & (column >= low - TUNING.far_widths * width)
        & (column <= high + TUNING.far_widths * width)
    )


def typical_independent_rows(sample: Floats) -> float:
    """Return the independent rows of the median column, in rows that are in time order.

    One long shutdown looks like a slow movement of every tag. So the rows are also counted without
    the far readings, and the higher count holds.
    """
    if (found := float(np.median(independent_rows(sample)))) >= _PLENTY:
        return found
    near = np.column_stack([ordinary(column) for column in sample.T])
    if (near == np.isfinite(sample)).all():
        return found
    return max(found, float(np.median(independent_rows(np.where(near, sample, np.nan)))))
