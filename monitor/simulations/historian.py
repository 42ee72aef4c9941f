"""Noise as plants have it, and the ways in which a historian stores a signal."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..common.arrays import Floats

_EXPORTED_DECIMALS = 3  # as in a usual CSV; it bends the straight lines of a compressed signal


def slow_noise(rows: int, random: np.random.Generator, memory: float = 0.0) -> Floats:
    """Return normal noise with a standard deviation of 1, and this autocorrelation a row apart."""
    noise = random.normal(size=rows)
    if memory:
        fresh = (1 - memory**2) ** 0.5
        for row in range(1, rows):
            noise[row] = memory * noise[row - 1] + fresh * noise[row]
    return noise


def rounded(signal: Floats, step: float) -> Floats:
    """Return the signal as a coarse instrument reads it."""
    return step * np.round(signal / step)


def held(signal: Floats, deadband: float) -> Floats:
    """Return the signal with each stored value held until a reading is `deadband` away from it."""
    stored = signal.copy()
    for row in range(1, len(stored)):
        if abs(stored[row] - stored[row - 1]) <= deadband:
            stored[row] = stored[row - 1]
    return stored


def compressed(signal: Floats, deviation: float) -> Floats:
    """Return the signal after swinging-door compression, read back by interpolation and rounded.

    A reading is stored when no straight line from the last stored one could pass within
    `deviation` of all readings up to the next.
    """
    kept, lowest, highest = [0], -np.inf, np.inf
    for row in range(1, len(signal)):
        rise, run = signal[row] - signal[kept[-1]], row - kept[-1]
        lowest = max(lowest, (rise - deviation) / run)
        highest = min(highest, (rise + deviation) / run)
        if lowest > highest:
            kept.append(row - 1)
            rise = signal[row] - signal[row - 1]
            lowest, highest = rise - deviation, rise + deviation
    kept.append(len(signal) - 1)
    return np.interp(np.arange(len(signal)), kept, signal[kept]).round(_EXPORTED_DECIMALS)


class Recording(NamedTuple):
    """A kind of noise with a standard deviation of 1, and what the historian then does."""

    memory: float = 0.0
    store: Callable[[Floats, float], Floats] | None = None
    setting: float = 0.0

    def __call__(self, truth: Floats, random: np.random.Generator) -> Floats:
        """Return the readings of these true values."""
        readings = truth + slow_noise(len(truth), random, self.memory)
        return self.store(readings, self.setting) if self.store else readings


RECORDINGS = {
    "White": Recording(),
    "Autocorrelated at 0.8": Recording(0.8),
    "Autocorrelated at 0.95": Recording(0.95),
    "Rounded to steps of 3": Recording(0, rounded, 3),
    "Held in a deadband of 2": Recording(0, held, 2),
    "Compressed at 2": Recording(0, compressed, 2),
    "Compressed at 3": Recording(0, compressed, 3),
    "At 0.9, and compressed at 2": Recording(0.9, compressed, 2),
}
