"""A signal's noise level, from which the methods take their defaults."""

from typing import Any

import numpy as np

from ..common.arrays import Floats
from ..common.settings import require_least
from .arrays import as_signal, bridged_stretches, mean_before

_MEDIAN_SIZE = 0.6745  # the median of |x| for a standard normal x
MAD_TO_SD = 1.4826  # its inverse: turns a median absolute deviation into a standard deviation
_ROUND_OFF = 1e-14  # of a reading: some tens of times the precision of a float

# The limits by which `noise_level` tells kinds of signal apart. Each is a judgement. If one is too
# strict, a noisy tag is given no noise and is never cleaned. If it is too lax, the moves of a state
# or a set point pass for noise.
_LEAST_MOVING_SHARE = 0.7  # of the rows; a signal that moves in fewer is held or rounded
_MOVES_PER_LEVEL = 3  # with more moves than this per distinct value, it is rounded or a state
_LEAST_FLICKER_SHARE = 0.1  # of the moves; rounded noise turns back in the next row, a state not
_MOST_ROUNDING_STEPS = 4  # a larger move of a rounded signal is a real one, and is cut to this
_FROZEN_ROWS = 10  # a value that stays so long is a set point or frozen, and not merely held
_MOST_STRAIGHT_SHARE = 0.3  # of the rows; with more on straight lines, the signal is interpolated
_LEAST_CORNER_SHARE = 0.05  # of the rows; fewer corners are the ends of ramps, and not readings

# The estimate from second differences is raised by this factor, so that on plain noise it seldom
# falls below the one from first differences, which scatters less.
_SECOND_DIFFERENCE_MARGIN = 1.25
# The noise is at least the usual step divided by this, or a smooth curve would have next to none.
_MOST_STEP_TO_NOISE = 20

# Autocorrelation may raise the noise in means by at most this factor, as a first-order coefficient
# of about 0.8 does in long means. With no bound, a signal that never settles would all be noise.
_MOST_NOISE_INFLATION = 8.0
# The first estimate is a low quantile of the bends, which holds even if many lie on ramps.
_BEND_QUANTILE = 0.3
_SIZE_AT_QUANTILE = 0.3853  # that quantile of |x| for a standard normal x
_TRIM_SDS = 2.5  # larger bends are taken for corners; normal noise loses 1.2 % of its own
_TRIMMED_SD = 0.955  # the standard deviation of a standard normal that is cut off there
# With three times the rows, the estimate grows about threefold for a random walk and not at all for
# white noise. Growth by more than this factor is therefore not put down to noise.
_RANDOM_WALK_GROWTH = 2.8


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
    signal = signal[~np.isnan(signal)].clip(-1e300, 1e300)
    steps = np.diff(signal)
    moves = np.flatnonzero(steps)
    if len(moves) < 3:
        return 0.0
    if len(moves) < _LEAST_MOVING_SHARE * len(steps):
        sizes, holds = np.abs(steps[moves]), np.diff(moves)
        levels = len(np.unique(signal))
        if levels < len(moves) / _MOVES_PER_LEVEL:  # a state, or rounded noise
            turns = np.diff(np.sign(steps[moves])) != 0
            if np.mean(turns & (holds == 1)) < _LEAST_FLICKER_SHARE or levels == 2:
                return 0.0
            squares = np.minimum(sizes, _MOST_ROUNDING_STEPS * sizes.min()) ** 2
            return float(np.sqrt(squares.sum() / np.minimum(holds, 4 * _FROZEN_ROWS).sum() / 2))
        if np.mean(holds < _FROZEN_ROWS) < 0.5:
            return 0.0
        signal = signal[np.append(0, moves + 1)]
    straight = np.abs(np.diff(signal, 2)) <= _ROUND_OFF * np.abs(signal[1:-1])
    if straight.mean() > _MOST_STRAIGHT_SHARE:
        if np.mean(~straight) < _LEAST_CORNER_SHARE:
            return 0.0
        signal = signal[1:-1][~straight]
    first, second = robust_sd(np.diff(signal)) / 2**0.5, robust_sd(np.diff(signal, 2)) / 6**0.5
    return float(np.clip(_SECOND_DIFFERENCE_MARGIN * second, first / _MOST_STEP_TO_NOISE, first))


def robust_sd(deviations: Floats) -> float:
    """Return the standard deviation about 0, from the median size, which outliers do not sway."""
    return float(np.median(np.abs(deviations))) / _MEDIAN_SIZE if len(deviations) else 0.0


def noise_in_means(signal: Floats, rows: int) -> float:
    """Return the noise level to assume when means of `rows` rows are compared.

    Autocorrelated noise averages out more slowly than white noise. The result is the standard
    deviation of the white noise whose means would scatter as much as this signal's do. It is
    measured on the bend (second difference) of three neighbouring means, which a ramp leaves at 0.
    """
    white, bends = noise_level(signal), [np.empty(0)]
    for _, stretch in bridged_stretches(signal):
        means = mean_before(stretch, rows)[rows:]
        if len(means) > 2 * rows:
            bends.append(means[2 * rows :] - 2 * means[rows:-rows] + means[: -2 * rows])
    sizes = np.abs(np.concatenate(bends))
    sizes = sizes[sizes > 1e-6 * white]  # without the frozen rows
    if len(sizes) < 5 * rows:
        return noise_in_means(signal, rows // 2) if rows > 5 else white
    sd = float(np.quantile(sizes, _BEND_QUANTILE)) / _SIZE_AT_QUANTILE
    for _ in range(3):  # without the corners of steps and ramps
        sd = float(np.sqrt(np.mean(sizes[sizes <= _TRIM_SDS * sd] ** 2))) / _TRIMMED_SD
    sd = float(np.clip(sd * np.sqrt(rows / 6), white, _MOST_NOISE_INFLATION * white))
    # Only a random walk or a smooth swing grows in proportion to the rows, and neither is noise.
    shorter = noise_in_means(signal, rows // 3) if rows > 5 else sd
    return shorter if sd > _RANDOM_WALK_GROWTH * shorter else sd


def checked_noise(noise: float | None) -> float | None:
    """Return a `noise` argument, once checked."""
    if noise is not None:
        require_least("noise", noise, 0)
    return noise


def above_round_off(noise: float, signal: Floats) -> float:
    """Return a noise level that the round-off in sums of this signal stays below."""
    present = signal[~np.isnan(signal)]
    return max(noise, 1e-12 * float(np.median(np.abs(present))) if len(present) else 0, 1e-300)
