"""Loops that cycle. A regular swing about one level is no steady state, and no noise."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..common.arrays import Floats
from .arrays import as_signal, bridged_stretches

# The rows in which a cycle is looked for. Short windows find one that soon dies down.
_WINDOWS = (96, 256, 768)
# A window must hold so many periods. In fewer, slow noise often looks regular.
_LEAST_PERIODS = 5.5
_SHORTEST_PERIOD = 3
# The autocorrelation that a cycle reaches one period on, and two. The first means that over half
# of the variance repeats, white noise aside. Between, it must fall below 0, which slow noise and
# trends do not.
_LEAST_REPEATS = (0.58, 0.5)
_LEAST_SLOW_SHARE = 0.5  # of the variance; a swing that is less lies within the white noise
# The share of a window's variance that must be left without its trend. A rounded ramp leaves a
# sawtooth of up to 3 %, which is no cycle.
_LEAST_SHARE = 0.04
# Within a window that cycles, rows count where the variance over one period is this share of its
# highest. So a loop that starts to cycle is dated to about a period.
_LEAST_SWING_SHARE = 0.2


def cycle_periods(values: Any, *, least: float = 0.0) -> Floats:
    """Find the rows in which a signal cycles, as a badly tuned or sticking loop does.

    The cycle need not be a sine. It must repeat five times, at a period of 3 to 139 rows.

    Args:
        values: one tag's readings, with NaN for a missing one.
        least: the smallest swing that counts, from trough to crest, in the signal's unit.

    Returns:
        For each row, the period in rows, or 0 where the signal does not cycle.

    Examples:
        >>> rows = np.arange(1000.0)
        >>> signal = np.sin(rows**2) + 10 * np.sin(2 * np.pi * rows / 20) * (rows > 500)
        >>> cycle_periods(signal)[[250, 750]].round().tolist()
        [0.0, 20.0]
    """
    signal = as_signal(values)
    periods = np.zeros(len(signal))
    for rows, stretch in bridged_stretches(signal):
        stretch = (stretch - np.median(stretch)).clip(-1e100, 1e100)
        for size in sorted({min(size, len(stretch)) for size in _WINDOWS}):
            if size >= _LEAST_PERIODS * (_SHORTEST_PERIOD + 2):
                _mark_cycles(stretch, size, least, periods[rows])
    return periods


def _mark_cycles(stretch: Floats, size: int, least: float, periods: Floats) -> None:
    """Write the period into the rows that cycle, as windows of this size show them."""
    firsts = np.append(np.arange(0, len(stretch) - size, size // 2), len(stretch) - size)
    windows = sliding_window_view(stretch, size)[firsts]
    time = np.linspace(-1, 1, size)
    level = windows - windows.mean(axis=1, keepdims=True)
    swings = level - np.outer(level @ time / (time @ time), time)
    power = np.abs(np.fft.rfft(swings, 2 * size)) ** 2
    covariances = np.fft.irfft(power)[:, : size // 2] / (size - np.arange(size // 2))
    smallest = np.maximum(least**2 / 8, _LEAST_SHARE * level.var(axis=1))
    sizable = covariances[:, 0] > smallest
    variances = covariances[:, 0] if size <= _WINDOWS[0] else _without_white_noise(covariances)
    correlations = covariances / np.where(sizable, variances, np.inf)[:, None]
    returned = np.logical_or.accumulate(correlations < 0, axis=1) & (
        correlations > _LEAST_REPEATS[0]
    )
    for place in np.flatnonzero(returned.any(axis=1)):
        if period := _period(correlations[place], int(returned[place].argmax()), size):
            weights = np.ones(round(period)) / round(period)
            mean, square = (np.convolve(swings[place] ** n, weights, "same") for n in (1, 2))
            strength = square - mean**2  # a pause at the trough is no part of the cycle
            swinging = strength > _LEAST_SWING_SHARE * strength.max()
            periods[firsts[place] :][:size][swinging] = period


def _without_white_noise(covariances: Floats) -> Floats:
    """Return each window's variance less its white part, which shows as a drop from lag 0 to 1.

    That part would hide a noisy cycle. In a short window it is too poorly known to be taken off.
    """
    whole, near, further = covariances[:, :3].T
    is_slow = further > _LEAST_SLOW_SHARE * whole
    return np.where(
        is_slow, np.minimum(whole, near**2 / np.where(is_slow, further, 1)), whole
    ).clip(_LEAST_SLOW_SHARE * whole)


def _period(correlations: Floats, rise: int, size: int) -> float:
    """Return the period whose crest follows the lag `rise`, if it repeats; otherwise 0."""
    first = rise + int(correlations[rise : rise + rise // 3 + 2].argmax())
    if not _SHORTEST_PERIOD <= first <= size / _LEAST_PERIODS:
        return 0.0
    start = 2 * first - first // 4 - 1
    second = start + int(correlations[start : 2 * first + first // 4 + 2].argmax())
    return second / 2 if correlations[second] > _LEAST_REPEATS[1] else 0.0
