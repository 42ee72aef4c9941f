"""Where a tag's readings end and its wild ones begin."""

import numpy as np

from ..common.arrays import Floats

# How far a fence lies beyond the middle 98 %, in widths of that range. For normal data it is near
# 12 standard deviations from the mean, so error codes are wild and most upsets are not.
_FENCE_WIDTHS = 2


def fences(readings: Floats) -> tuple[float, float]:
    """Return the range of the middle 98 %, widened on each side by twice itself.

    The readings must be finite. Of a short series, the two furthest on each side are not counted.
    """
    tail = min(max(0.01, 2 / len(readings)), 0.1)
    low, high = np.quantile(readings.clip(-1e150, 1e150), [tail, 1 - tail], method="nearest")
    if low == high:  # a tag that seldom moves
        return max(readings.min(), -1e150), min(readings.max(), 1e150)
    return low - _FENCE_WIDTHS * (high - low), high + _FENCE_WIDTHS * (high - low)
