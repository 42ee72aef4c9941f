"""The loops that look for a change as each row arrives, compiled by numba.

Each starts at the row `at` and stops at the first change. It returns the row where the change was
detected and the row where it began, or (−1, −1) if there is none.
"""

import numpy as np
from numba import njit

from ..common.arrays import Floats
from .tvcore import merges, path_statistics

_LEAST_SIDE = 5  # rows on either side of a change of level; fewer could be a spike
# The threshold of Liu's test, in units of the noise × √rows, which is how λ grows for pure noise.
# With it, white noise gives about one false change in 30,000 rows.
_LEVEL_THRESHOLD = 3.4
_SPIKE_SDS = 6.0  # a lone reading so far from its neighbours is mended; noise never gets there
_MEAN_STEP = 1.128  # 2 / √π: the mean size of a step of white noise, in standard deviations
# If the steps of the last `_NOISE_ROWS` rows are `_NOISE_RISE` times the window's, the level test
# goes by them, or a burst of noise would pass for a step. Chance seldom raises them by half.
_NOISE_ROWS = 25
_NOISE_RISE = 1.5
_CUT_SDS = 8  # the `cut` of `merges`, in standard deviations; it sets the speed, not the result

# The recent windows that are tested for a change of noise, in rows. Short ones find a large change
# soon, and long ones a small or gradual change.
_RECENT_WINDOWS = (30, 60, 120, 240, 480)
# The log-likelihood ratio that makes a change. It is high because every row is tested five times.
_LEAST_LOG_LIKELIHOOD = 17.0
# The standard deviation must also change by 35 %, or long windows would report trifles.
_LEAST_VARIANCE_RATIO = 1.35**2
# A squared step is cut to so many times the mean, which is 4 sd. Until there is a mean, it is cut
# to a multiple of the median, which is 0.45 of the mean: about the same bound.
_MOST_TIMES_MEAN = 16
_MOST_TIMES_MEDIAN = 40


@njit(cache=True, nogil=True, error_model="numpy")
def scan_level(
    x: Floats, begin: int, at: int, window: int, noise: float, colour: float
) -> tuple[int, int]:
    """Look for a change of level, by Liu's test on the window that ends at each row.

    As λ grows, the restoration first becomes monotone, and then flat. For pure noise the two λ lie
    close together. A real step outlasts the noise, so a wide distance between them is a change.

    The rows before `begin` belong to an earlier level. Lone spikes in `x` are mended in place.
    """
    for row in range(at, len(x)):
        first = max(begin, row + 1 - window)
        rows = x[first : row + 1]
        n = len(rows)
        if n < 5:
            continue
        steps, recent = 0.0, 0.0
        for i in range(n - 1, 0, -1):
            steps += abs(rows[i] - rows[i - 1])
            recent = steps / _NOISE_ROWS if i == n - _NOISE_ROWS else recent
        steps /= n - 1
        # The spike test takes its noise from earlier steps, which the spike has not raised.
        earlier = x[max(0, row - _NOISE_ROWS - 4) : max(2, row - 3)]
        typical = np.abs(earlier[1:] - earlier[:-1]).mean() / _MEAN_STEP
        sd = max(noise, colour * (recent if recent > _NOISE_RISE * steps else steps) / _MEAN_STEP)
        if abs(2 * rows[-3] - rows[-5] - rows[-1]) > _SPIKE_SDS * max(noise / colour, typical):
            middle = np.median(rows[-5:])
            if abs(rows[-3] - middle) > _SPIKE_SDS * max(noise / colour, typical):
                rows[-3] = middle
        if n < 4 * _LEAST_SIDE:
            continue
        mean, total, flat, best, split = rows.mean(), 0.0, 0.0, 0.0, 0
        for i in range(1, n):
            total += rows[i - 1] - mean
            flat = max(flat, 2 * abs(total))
            if total * total > best * i * (n - i):
                best, split = total * total / (i * (n - i)), i
        bound = _LEVEL_THRESHOLD * sd * np.sqrt(max(n, window / 2))
        if flat <= bound or min(split, n - split) < _LEAST_SIDE:
            continue
        times = merges(rows, np.ones(1), _CUT_SDS * sd, np.empty(0))
        order = np.argsort(times)
        extrema = path_statistics(rows, np.ones(1), times, order)[1]
        monotone = times[order[np.argmax(extrema <= 2)]] if extrema[-2] <= 2 else flat
        if flat - monotone > bound:
            return row, first + split
    return -1, -1


@njit(cache=True, nogil=True, error_model="numpy")
def scan_noise(squares: Floats, begin: int, at: int, longest: int) -> tuple[int, int]:
    """Look for a change of noise: compare recent squared steps with those back to `begin`.

    Large `squares` are cut down in place, so that no step or spike passes for noise.
    """
    first = max(begin, at - longest)
    totals = np.zeros(len(squares) - first + 1)
    for row in range(first, min(at, len(squares))):
        totals[row - first + 1] = totals[row - first] + squares[row]
    for row in range(at, len(squares)):
        end = row - first + 1
        start = max(0, end - longest)
        if end - start == 2 * _RECENT_WINDOWS[0]:
            seen = squares[first + start : row + 1]
            if np.median(seen) > 0:
                seen[:] = np.minimum(seen, _MOST_TIMES_MEDIAN * np.median(seen))
            totals[start + 1 : end + 1] = totals[start] + np.cumsum(seen)
            continue
        usual = (totals[end - 1] - totals[start]) / max(end - 1 - start, 1)
        if end - start > 2 * _RECENT_WINDOWS[0] and usual > 0:
            squares[row] = min(squares[row], _MOST_TIMES_MEAN * usual)
        totals[end] = totals[end - 1] + squares[row]
        for recent in _RECENT_WINDOWS:
            if (
                end - start >= 2 * recent + 40
                and _log_likelihood_ratio(totals, start, end - recent, end) > _LEAST_LOG_LIKELIHOOD
            ):
                best, split = 0.0, 0
                for each in range(max(start + 20, end - 2 * recent), end - 10):
                    evidence = _log_likelihood_ratio(totals, start, each, end)
                    if evidence > best:
                        best, split = evidence, each
                return row, first + split
    return -1, -1


@njit(cache=True, error_model="numpy")
def _log_likelihood_ratio(totals: Floats, start: int, split: int, end: int) -> float:
    whole = (totals[end] - totals[start]) / (end - start)
    old = (totals[split] - totals[start]) / (split - start) + 1e-3 * whole
    new = (totals[end] - totals[split]) / (end - split) + 1e-3 * whole
    if not max(old, new) > _LEAST_VARIANCE_RATIO * min(old, new):
        return 0.0
    # Neighbouring steps share a reading, so three of them tell as much as two independent ones.
    return -((split - start) * np.log(old / whole) + (end - split) * np.log(new / whole)) / 3
