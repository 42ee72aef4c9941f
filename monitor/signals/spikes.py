"""Spikes: readings that leave the signal and come back. A step, which stays, is none."""

from typing import Any

import numpy as np

from ..arrays import Bools, Floats
from ..runs import runs
from ..settings import require_choice, require_positive, require_whole
from .noise import above_round_off, given, noise_level, robust_sd
from .pieces import LONGEST_BRIDGED, as_signal, mean_before

METHODS = ("wavelet", "hampel")
_EDGE_ROWS = 4  # by which the coarsest transform blurs an edge


def find_spikes(
    values: Any,
    *,
    method: str = "wavelet",
    longest: int = 20,
    threshold: float = 4.5,
    noise: float | None = None,
) -> Bools:
    """Return the rows that are in spikes. A signal without noise, such as a state, has none.

    Args:
        method: ``hampel`` takes the rows far from the median around them. ``wavelet`` also wants
            a rise and a fall in the first wavelet transform, and so spares real peaks and pulses.
        longest: the most rows that a spike lasts.
        threshold: how far it must stand out, in standard deviations of the noise.
        noise: that standard deviation, if it is not to be measured.
    """
    from scipy.ndimage import median_filter

    require_choice("method", method, METHODS)
    require_whole("longest", longest, 1, 10_000)
    require_positive("threshold", threshold)
    signal = as_signal(values)
    flags, present = np.zeros(len(signal), dtype=bool), ~np.isnan(signal)
    parts = [
        first + np.flatnonzero(present[first:stop])
        for first, stop in runs(present, LONGEST_BRIDGED)
    ]
    parts = [rows for rows in parts if len(rows) > 4]
    size = 2 * longest + 1 if method == "hampel" else 3 * longest | 1
    apart = [signal[rows] - _median(signal[rows], size) for rows in parts]
    if given(noise) is None:
        noise = max(noise_level(signal), robust_sd(np.concatenate([np.empty(0), *apart])))
    for rows, deviations in zip(parts, apart, strict=True) if noise else ():
        bound = threshold * above_round_off(noise or 0, signal)
        if method == "hampel":
            local = threshold * 1.4826 * median_filter(np.abs(deviations), size, mode="mirror")
            flags[rows] = np.abs(deviations) > np.maximum(bound, local)
        else:
            flags[rows] = _between_edges(signal[rows], deviations, longest, bound)
    return flags


def mend_spikes(
    values: Any,
    *,
    method: str = "wavelet",
    longest: int = 20,
    threshold: float = 4.5,
    noise: float | None = None,
) -> Floats:
    """Return the signal with each spike bridged from the rows around it. See `find_spikes`.

    >>> signal = np.sin(np.arange(60.0) ** 2) + 20 * (np.arange(60) >= 30)
    >>> signal[10:13] += 15
    >>> np.flatnonzero(mend_spikes(signal, longest=5) != signal).tolist()
    [10, 11, 12]
    """
    signal = as_signal(values)
    spikes = find_spikes(signal, method=method, longest=longest, threshold=threshold, noise=noise)
    good = np.flatnonzero(~spikes & ~np.isnan(signal))
    for first, stop in runs(spikes) if len(good) else ():
        place = int(np.searchsorted(good, first))
        sides = [
            side for side in (good[max(0, place - 3) : place], good[place : place + 3]) if len(side)
        ]
        near = [side for side in sides if abs(side - first).min() <= stop - first + LONGEST_BRIDGED]
        levels = [(side.mean(), np.median(signal[side])) for side in near or sides]
        signal[first:stop] = np.interp(np.arange(first, stop), *np.transpose(levels))
    return signal


def _median(piece: Floats, size: int) -> Floats:
    """Return the moving median. Towards an end its window shrinks, so that it follows a ramp."""
    from scipy.ndimage import median_filter

    medians = median_filter(piece, min(size, (len(piece) - 1) | 1), mode="mirror")
    for row in range(min(size // 2, len(piece))):
        rows = max(2 * row + 1, 5)
        medians[row], medians[-1 - row] = np.median(piece[:rows]), np.median(piece[-rows:])
    return medians


def _between_edges(piece: Floats, deviations: Floats, longest: int, bound: float) -> Bools:
    """Return the short runs of far rows that begin and end with opposite edges."""
    rises, falls = np.zeros((2, len(piece) + 1), dtype=bool)
    for rows in (1, 2, _EDGE_ROWS):
        transform = mean_before(piece[::-1], rows)[::-1] - mean_before(piece, rows)
        rises |= transform > bound * np.sqrt(2 / rows)
        falls |= transform < -bound * np.sqrt(2 / rows)
    rises[[0, -1]] = falls[[0, -1]] = True  # the signal's ends hide an edge
    flags = np.zeros(len(piece), dtype=bool)
    for sign, opening, closing in ((1, rises, falls), (-1, falls, rises)):
        far = sign * deviations > bound
        for first, stop in runs(far, 1):
            begins = opening[max(0, first - 1) : first + 2].any()
            if begins and closing[stop - 1 : stop + 2].any() and stop - first <= longest:
                flags[first:stop] |= sign * deviations[first:stop] > bound / 2
    return flags
