"""The drift of a signal's noise level."""

from typing import Any

import numpy as np

from ..common.arrays import Floats
from ..common.settings import require_whole
from .arrays import as_signal
from .restoration import restore

WINDOW = 400  # rows, as in Liu's experiment on noise drift
# Each update costs a restoration of the whole window, which changes little in a fortieth of it.
_UPDATES_PER_WINDOW = 40


def noise_profile(values: Any, *, window: int = WINDOW) -> Floats:
    """Return how the noise level drifts: its standard deviation in the window up to each row.

    The window is restored by total variation, and the noise is measured on the residuals, with one
    degree of freedom taken off per plateau. That is done 40 times a window, and held in between.

    Args:
        values: one tag's readings, with NaN for a missing one.
        window: the rows that each estimate rests on.

    Returns:
        A standard deviation for each row. It is NaN until half a window has passed.

    Examples:
        >>> raw = np.random.default_rng(0).normal(size=1000) * np.repeat([1, 3], 500)
        >>> noise_profile(raw)[[499, 999]].round().tolist()
        [1.0, 3.0]

    References:
        Liu (2021), Méthodes statistiques et variationnelles de modélisation préalable au contrôle
        de procédés industriels.
    """
    require_whole("window", window, 20)
    signal = as_signal(values)
    profile, stride = np.full(len(signal), np.nan), max(1, window // _UPDATES_PER_WINDOW)
    for stop in range(window // 2 // stride * stride, len(signal) + 1, stride):
        rows = signal[max(0, stop - window) : stop]
        rows = rows[~np.isnan(rows)]
        if len(rows) >= window // 4:
            restored = restore(rows, "aut")
            free = max(1, len(rows) - 1 - np.count_nonzero(np.diff(restored)))
            profile[stop - 1 :][:stride] = np.sqrt(np.square(rows - restored).sum() / free)
    return np.where(np.isnan(signal), np.nan, profile)
