"""The loops that look for a change as each row arrives, compiled by numba.

Each returns at the first change: the row where it was detected and that where it began, or −1.
"""

import numpy as np
from numba import njit

from ..common.arrays import Floats
from .tvcore import merges, walk

LEAST_SIDE = 5
_PSI = 3.4  # times the noise and the root of the window's rows
_SPIKE = 6.0
_NOISE_ROWS = 25  # in which a sudden rise in the noise shows
_RECENT = (30, 60, 120, 240, 480)
_EVIDENCE = 17.0
_LEAST_RATIO = 1.35**2


@njit(cache=True, nogil=True, error_model="numpy")
def scan_level(
    x: Floats, begin: int, at: int, window: int, noise: float, colour: float
) -> tuple[int, int]:
    """Liu's test: how far λ must rise from the last monotone restoration to the flat one.

    The rows before `begin` are of an earlier level. Lone spikes in `x` are mended on the way.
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
        # That of the steps before the last few, which a spike among those does not raise.
        earlier = x[max(0, row - _NOISE_ROWS - 4) : max(2, row - 3)]
        typical = np.abs(earlier[1:] - earlier[:-1]).mean() / 1.128
        sd = max(noise, colour * (recent if recent > 1.5 * steps else steps) / 1.128)
        if abs(2 * rows[-3] - rows[-5] - rows[-1]) > _SPIKE * max(noise / colour, typical):
            middle = np.median(rows[-5:])
            if abs(rows[-3] - middle) > _SPIKE * max(noise / colour, typical):
                rows[-3] = middle
        if n < 4 * LEAST_SIDE:
            continue
        mean, total, flat, best, split = rows.mean(), 0.0, 0.0, 0.0, 0
        for i in range(1, n):
            total += rows[i - 1] - mean
            flat = max(flat, 2 * abs(total))
            if total * total > best * i * (n - i):
                best, split = total * total / (i * (n - i)), i
        bound = _PSI * sd * np.sqrt(max(n, window / 2))
        if flat <= bound or min(split, n - split) < LEAST_SIDE:
            continue
        times = merges(rows, np.ones(1), 8 * sd, np.empty(0))
        order = np.argsort(times)
        extrema = walk(rows, np.ones(1), times, order)[1]
        monotone = times[order[np.argmax(extrema <= 2)]] if extrema[-2] <= 2 else flat
        if flat - monotone > bound:
            return row, first + split
    return -1, -1


@njit(cache=True, nogil=True, error_model="numpy")
def scan_noise(squares: Floats, begin: int, at: int, longest: int) -> tuple[int, int]:
    """A likelihood ratio of the recent squared steps against those before, back to `begin`.

    Each is first held to 16 times the mean before it, so that no step or spike passes for noise.
    """
    first = max(begin, at - longest)
    totals = np.zeros(len(squares) - first + 1)
    for row in range(first, min(at, len(squares))):
        totals[row - first + 1] = totals[row - first] + squares[row]
    for row in range(at, len(squares)):
        end = row - first + 1
        start = max(0, end - longest)
        if end - start == 2 * _RECENT[0]:
            seen = squares[first + start : row + 1]
            if np.median(seen) > 0:
                seen[:] = np.minimum(seen, 40 * np.median(seen))
            totals[start + 1 : end + 1] = totals[start] + np.cumsum(seen)
            continue
        usual = (totals[end - 1] - totals[start]) / max(end - 1 - start, 1)
        if end - start > 2 * _RECENT[0] and usual > 0:
            squares[row] = min(squares[row], 16 * usual)
        totals[end] = totals[end - 1] + squares[row]
        for recent in _RECENT:
            if (
                end - start >= 2 * recent + 40
                and _evidence(totals, start, end - recent, end) > _EVIDENCE
            ):
                best, split = 0.0, 0
                for each in range(max(start + 20, end - 2 * recent), end - 10):
                    evidence = _evidence(totals, start, each, end)
                    if evidence > best:
                        best, split = evidence, each
                return row, first + split
    return -1, -1


@njit(cache=True, error_model="numpy")
def _evidence(totals: Floats, start: int, split: int, end: int) -> float:
    whole = (totals[end] - totals[start]) / (end - start)
    old = (totals[split] - totals[start]) / (split - start) + 1e-3 * whole
    new = (totals[end] - totals[split]) / (end - split) + 1e-3 * whole
    if not max(old, new) > _LEAST_RATIO * min(old, new):
        return 0.0
    # Neighbouring steps share a reading, so three of them tell as much as two independent ones.
    return -((split - start) * np.log(old / whole) + (end - split) * np.log(new / whole)) / 3
