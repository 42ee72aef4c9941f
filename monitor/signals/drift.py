"""The drift of a signal's noise level."""

from typing import Any

import numpy as np

from ..common.arrays import Floats
from ..common.settings import require_whole
from .arrays import as_signal
from .restoration import restore

WINDOW = 400


def noise_profile(values: Any, *, window: int = WINDOW) -> Floats:
    """Return the noise's standard deviation over the `window` rows up to each row.

    It is that of the window's restoration residuals, allowing for the plateaus that were fitted.
    It is worked out 40 times a window and held in between, and is NaN until half a window is there.
    """
    require_whole("window", window, 20)
    signal = as_signal(values)
    profile, stride = np.full(len(signal), np.nan), max(1, window // 40)
    for stop in range(window // 2 // stride * stride, len(signal) + 1, stride):
        rows = signal[max(0, stop - window) : stop]
        rows = rows[~np.isnan(rows)]
        if len(rows) >= window // 4:
            restored = restore(rows, "aut")
            free = max(1, len(rows) - 1 - np.count_nonzero(np.diff(restored)))
            profile[stop - 1 :][:stride] = np.sqrt(np.square(rows - restored).sum() / free)
    return np.where(np.isnan(signal), np.nan, profile)
