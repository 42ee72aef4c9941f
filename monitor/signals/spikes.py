"""Spikes: readings that leave the signal and come back. A step, which stays, is none."""

from typing import Any

import numpy as np

from ..common.arrays import Bools, Floats
from ..common.runs import runs
from ..common.settings import require_choice, require_positive, require_whole
from .arrays import LONGEST_BRIDGED, as_signal, mean_before
from .noise import above_round_off, given, noise_level, robust_sd

METHODS = ("wavelet", "hampel")
_SLOPE_ROWS, _NOISE_ROWS = 21, 61
_STEEP = 0.6  # times the noise, per row
_HABIT = 0.15  # of the rows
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

    Nor are there any at the very ends, where a spike cannot be told from a step.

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
    white = noise_level(signal) if given(noise) is None else noise
    if not white:
        return flags
    white, size = (
        above_round_off(white, signal),
        2 * longest + 1 if method == "hampel" else 3 * longest | 1,
    )
    levelled = [(rows, _levelled(signal[rows], white)) for rows in parts if len(rows) > 4]
    apart = [piece - median_filter(piece, size, mode="mirror") for _, piece in levelled]
    every = np.concatenate([np.empty(0), *apart])
    usual = (
        white
        if noise
        else max(white, robust_sd(every[every != 0]) if np.mean(every != 0) > 0.7 else 0)
    )
    for (rows, piece), deviations in zip(levelled, apart, strict=True):
        sd = np.full(len(piece), usual) if noise else _local_noise(piece, usual)
        if method == "hampel":
            local = 1.4826 * median_filter(np.abs(deviations), size, mode="mirror")
            flags[rows[2:-2]] = (np.abs(deviations) > threshold * np.maximum(sd, local))[2:-2]
        else:
            flags[rows] = _between_edges(piece, deviations, longest, threshold * sd)
    if not noise and flags.sum() > max(2 * longest, _HABIT * present.sum()):
        # Such jumps are how this signal behaves. Only those that stand out among them are spikes.
        jumps = np.zeros(len(signal))
        jumps[np.concatenate([rows for rows, _ in levelled])] = np.abs(every)
        flags &= jumps > threshold * np.median(jumps[flags])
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


def _levelled(piece: Floats, noise: float) -> Floats:
    """Return the piece without its steep ramps, on which a median would be swayed by a spike."""
    from scipy.ndimage import median_filter

    slopes = median_filter(np.diff(piece.clip(-1e300, 1e300)), _SLOPE_ROWS, mode="mirror")
    return piece - np.append(0, np.cumsum(slopes * (np.abs(slopes) > _STEEP * noise)))


def _local_noise(piece: Floats, usual: float) -> Floats:
    """Return the usual noise, or that around a row where it is plainly more."""
    from scipy.ndimage import maximum_filter1d, median_filter

    local = (
        median_filter(np.abs(np.diff(piece, prepend=piece[1])), _NOISE_ROWS, mode="mirror") / 0.954
    )
    return maximum_filter1d(np.where(local > 1.8 * usual, local, usual), _NOISE_ROWS)


def _between_edges(piece: Floats, deviations: Floats, longest: int, bounds: Floats) -> Bools:
    """Return the short runs of far rows that begin and end with opposite edges, at one level."""
    flags = np.zeros(len(piece), dtype=bool)
    if not (np.abs(deviations) > bounds).any():
        return flags
    rises, falls = np.zeros((2, len(piece) - 1), dtype=bool)  # between a row and the next
    for rows in (1, 2, _EDGE_ROWS):
        transform = (mean_before(piece[::-1], rows)[::-1] - mean_before(piece, rows))[1:-1]
        rises |= transform > bounds[1:] * np.sqrt(2 / rows)
        falls |= transform < -bounds[1:] * np.sqrt(2 / rows)
    for sign, opening, closing in ((1, rises, falls), (-1, falls, rises)):
        for first, stop in runs(sign * deviations > bounds, 1):
            if not first or stop == len(piece) or stop - first > longest:
                continue
            edges = (
                opening[max(0, first - 2) : first + 1].any() and closing[stop - 2 : stop + 1].any()
            )
            sides = np.median(piece[max(0, first - 3) : first]), np.median(piece[stop : stop + 3])
            height = min(sign * (np.median(piece[first:stop]) - side) for side in sides)
            slack = bounds[first] * (0.3 + (stop - first) / 12)  # for a gentle ramp
            if edges and abs(sides[0] - sides[1]) < 0.6 * height + slack:
                flags[first:stop] |= sign * deviations[first:stop] > bounds[first:stop] / 2
    return flags
