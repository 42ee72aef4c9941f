"""A signal's noise level, from which the methods take their defaults."""

from typing import Any

import numpy as np

from ..common.arrays import Floats
from ..common.settings import require_least
from .arrays import as_signal, mean_before, pieces

_MAD = 0.6745  # the median size of a normal value, in standard deviations
_MOST_COLOUR = 8.0
_OFTEN = 0.05  # of the rows, for the corners between straight lines to be readings
_FROZEN = 10  # rows of one value
_ROUND_OFF = 1e-14


def noise_level(values: Any) -> float:
    """Return the standard deviation of white noise: the median first difference ÷ (0.6745 √2).

    Steps and spikes do not sway it, nor do rows that were held, frozen or interpolated. Second
    differences take over where the signal moves faster than its noise. A state, a set point and
    a counter have none.
    """
    signal = as_signal(values, copy=False)
    signal = signal[~np.isnan(signal)].clip(-1e300, 1e300)
    steps = np.diff(signal)
    moves = np.flatnonzero(steps)
    if len(moves) < 3:
        return 0.0
    if len(moves) < 0.7 * len(steps):
        sizes, holds = np.abs(steps[moves]), np.diff(moves)
        levels = len(np.unique(signal))
        if levels < len(moves) / 3:  # a state, or else rounded noise, which flickers
            turns = np.diff(np.sign(steps[moves])) != 0
            if np.mean(turns & (holds == 1)) < 0.1 or levels == 2:
                return 0.0
            squares = np.minimum(sizes, 4 * sizes.min()) ** 2
            return float(np.sqrt(squares.sum() / np.minimum(holds, 4 * _FROZEN).sum() / 2))
        if np.mean(holds < _FROZEN) < 0.5:
            return 0.0
        signal = signal[np.append(0, moves + 1)]
    straight = np.abs(np.diff(signal, 2)) <= _ROUND_OFF * np.abs(signal[1:-1])
    if straight.mean() > 0.3:
        if np.mean(~straight) < _OFTEN:
            return 0.0
        signal = signal[1:-1][~straight]
    first, second = robust_sd(np.diff(signal)) / 2**0.5, robust_sd(np.diff(signal, 2)) / 6**0.5
    return float(np.clip(1.25 * second, first / 20, first))


def robust_sd(deviations: Floats) -> float:
    return float(np.median(np.abs(deviations))) / _MAD if len(deviations) else 0.0


def noise_in_means(signal: Floats, rows: int) -> float:
    """Return the white noise that would scatter means of so many rows as much as this noise does.

    That allows for autocorrelation. It is measured by the bend across three such means, to which a
    ramp adds nothing, and is bounded, or a signal that never settles would all be noise.
    """
    white, bends = noise_level(signal), [np.empty(0)]
    for _, piece in pieces(signal):
        means = mean_before(piece, rows)[rows:]
        if len(means) > 2 * rows:
            bends.append(means[2 * rows :] - 2 * means[rows:-rows] + means[: -2 * rows])
    sizes = np.abs(np.concatenate(bends))
    sizes = sizes[sizes > 1e-6 * white]  # without the frozen rows
    if len(sizes) < 5 * rows:
        return noise_in_means(signal, rows // 2) if rows > 5 else white
    sd = float(np.quantile(sizes, 0.3)) / 0.3853
    for _ in range(3):  # without the corners of steps and ramps
        sd = float(np.sqrt(np.mean(sizes[sizes <= 2.5 * sd] ** 2))) / 0.955
    sd = float(np.clip(sd * np.sqrt(rows / 6), white, _MOST_COLOUR * white))
    # Only a random walk or a smooth swing grows in proportion to the rows, and neither is noise.
    shorter = noise_in_means(signal, rows // 3) if rows > 5 else sd
    return shorter if sd > 2.8 * shorter else sd


def given(noise: float | None) -> float | None:
    """Return a `noise` argument, once checked."""
    if noise is not None:
        require_least("noise", noise, 0)
    return noise


def above_round_off(noise: float, signal: Floats) -> float:
    """Return a noise level that the round-off in sums of this signal stays below."""
    present = signal[~np.isnan(signal)]
    return max(noise, 1e-12 * float(np.median(np.abs(present))) if len(present) else 0, 1e-300)
