"""A signal's noise level, from which the methods take their defaults."""

from typing import Any, TypeVar

import numpy as np

from ..common.arrays import Floats
from ..common.settings import require_least
from .arrays import as_signal
from .storage import EXACT, FROZEN_ROWS, ROUNDED, SWITCHED, Storage, storage

Given = TypeVar("Given")

_MEDIAN_SIZE = 0.6745  # the median of |x| for a standard normal x
MAD_TO_SD = 1.4826  # its inverse: turns a median absolute deviation into a standard deviation
_MOST_ROUNDING_STEPS = 4  # a larger move of a rounded signal is a real one, and is cut to this

# The estimate from second differences is raised by this factor, so that on plain noise it seldom
# falls below the one from first differences, which scatters less.
_SECOND_DIFFERENCE_MARGIN = 1.25
# The noise is at least the usual step divided by this, or a smooth curve would have next to none.
_MOST_STEP_TO_NOISE = 20


def noise_level(values: Any) -> float:
    """Return the standard deviation of a signal's white noise.

    It is the median size of the row-to-row steps ÷ (0.6745 √2). Steps in level and spikes do not
    sway it, nor do rows that were held, frozen or interpolated. Where the signal moves faster than
    its noise, second differences are used instead.

    Args:
        values: one tag's readings, with NaN for a missing one.

    Returns:
        The noise, in the signal's unit. It is 0 for a state, a set point or a counter.

    Examples:
        >>> round(noise_level(np.random.default_rng(0).normal(50, 2, 5000)))
        2
    """
    signal = as_signal(values, copy=False)
    readings = signal[~np.isnan(signal)].clip(-1e300, 1e300)
    return white_level(readings, storage(readings))


def white_level(readings: Floats, stored: Storage) -> float:
    """Return the `noise_level` of readings without gaps that were stored in this way."""
    if stored.kind in (EXACT, SWITCHED):
        return 0.0
    if stored.kind == ROUNDED:
        steps = np.diff(readings)
        moves = np.flatnonzero(steps)
        squares = np.minimum(np.abs(steps[moves]), _MOST_ROUNDING_STEPS * stored.resolution) ** 2
        return float(np.sqrt(squares.sum() / np.minimum(np.diff(moves), 4 * FROZEN_ROWS).sum() / 2))
    signal = readings[stored.knots]
    first, second = robust_sd(np.diff(signal)) / 2**0.5, robust_sd(np.diff(signal, 2)) / 6**0.5
    return float(np.clip(_SECOND_DIFFERENCE_MARGIN * second, first / _MOST_STEP_TO_NOISE, first))


def robust_sd(deviations: Floats) -> float:
    """Return the standard deviation about 0, from the median size, which outliers do not sway."""
    return float(np.median(np.abs(deviations))) / _MEDIAN_SIZE if len(deviations) else 0.0


def checked_noise(noise: Given) -> Given:
    """Return a `noise` argument, once checked. A tuple is a `Noise`."""
    if noise is not None and not isinstance(noise, tuple):
        require_least("noise", noise, 0)
    return noise


def above_round_off(noise: float, signal: Floats) -> float:
    """Return a noise level that the round-off in sums of this signal stays below."""
    present = signal[~np.isnan(signal)]
    return max(noise, 1e-12 * float(np.median(np.abs(present))) if len(present) else 0, 1e-300)
