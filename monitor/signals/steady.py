"""Whether a signal is at a steady state, row by row."""

from typing import Any

import numpy as np

from ..common.arrays import Bools, Floats
from ..common.runs import runs
from ..common.settings import require_choice, require_whole
from ..maths.smoothing import ewma
from .arrays import as_signal, mean_before, pieces
from .noise import above_round_off, given, noise_in_means

METHODS = ("bellec", "jiang", "cao")
WINDOW, LEAST = 24, 20
_PLAIN, _FAINT = 4.2, 1.5  # standard deviations of the transform
_EDGE = 0.33  # of its peak; at a ramp's very end it is a half
_RATIOS = 1.2, 2.2  # Cao and Rhinehart's: below which steady, above which not
_RESTLESS = 4.0  # times the usual variance ratio


def steady_state(
    values: Any,
    *,
    method: str = "bellec",
    window: int = WINDOW,
    least: int = LEAST,
    noise: float | None = None,
) -> Bools:
    """Return the rows at a steady state. A missing reading is not one of them.

    Args:
        method: ``bellec`` for his three steps, ``jiang`` for the wavelet index, or ``cao`` for
            Cao and Rhinehart's ratio.
        window: the rows on either side whose means are compared. More find slower ramps.
        least: the fewest rows that a steady period lasts.
        noise: the standard deviation of white noise, if it is not to be measured.

    >>> signal = np.sin(np.arange(600.0) ** 2) + np.interp(np.arange(600), [250, 350], [0, 20])
    >>> steady_state(signal)[[100, 300, 500]].tolist()
    [True, False, True]
    """
    require_choice("method", method, METHODS)
    require_whole("window", window, 4, 100_000)
    require_whole("least", least, 1)
    signal = as_signal(values)
    sd = _noise(signal, window, noise)
    steady = np.zeros(len(signal), dtype=bool)
    for rows, piece in pieces(signal):
        if method == "cao":
            steady[rows] = _between(variance_ratio(piece))
        elif method == "jiang":
            steady[rows] = _index(piece, window, sd) > 0.1
        else:
            steady[rows] = _three_steps(piece, window, sd)
    return lasting(steady, least) & ~np.isnan(signal)


def lasting(steady: Bools, least: int) -> Bools:
    """Return the rows of the runs that have at least so many."""
    kept = np.zeros(len(steady), dtype=bool)
    for first, stop in runs(steady):
        kept[first:stop] = stop - first >= least
    return kept


def variance_ratio(values: Any) -> Floats:
    """Return Cao and Rhinehart's R, near 1 when steady. It rests on earlier rows alone.

    It is the variance about a moving average ÷ that from row to row, with weights of 0.2, 0.1 and
    0.1. Autocorrelated noise raises it as a trend does.
    """
    signal = as_signal(values)
    ratio = np.full(len(signal), np.nan)
    for rows, piece in pieces(signal):
        piece = (piece - piece[0]).clip(-1e100, 1e100)
        apart = piece - np.append(0, ewma(piece, 0.2)[:-1])
        around, between = ewma(apart**2, 0.1), ewma(np.diff(piece, prepend=0) ** 2, 0.1)
        ratio[rows] = np.divide(1.8 * around, between, out=np.ones(len(piece)), where=between > 0)
    return np.where(np.isnan(signal), np.nan, ratio)


def steady_index(values: Any, *, window: int = WINDOW, noise: float | None = None) -> Floats:
    """Return Jiang's index: 1 when steady, 0 when not, from the first two wavelet transforms."""
    require_whole("window", window, 4, 100_000)
    signal = as_signal(values)
    index, sd = np.full(len(signal), np.nan), _noise(signal, window, noise)
    for rows, piece in pieces(signal):
        index[rows] = _index(piece, window, sd)
    return np.where(np.isnan(signal), np.nan, index)


def _noise(signal: Floats, window: int, noise: float | None) -> float:
    measured = noise_in_means(signal, window // 2) if given(noise) is None else noise
    return above_round_off(measured or 0, signal)


def _transform(piece: Floats, rows: int) -> tuple[Floats, Floats]:
    """Return Haar's transform at each row, the later mean less the earlier, and its sd in noise."""
    piece = piece - np.median(piece)
    change = (mean_before(piece[::-1], rows)[::-1] - mean_before(piece, rows))[1:-1]
    earlier = np.arange(1, len(piece)).clip(1, rows)
    spread = np.sqrt(1 / earlier + 1 / earlier[::-1])
    return np.append(change[:1] if len(change) else 0, change), np.append(1.4, spread)


def _index(piece: Floats, window: int, sd: float) -> Floats:
    first, spread = _transform(piece, window)
    half = max(1, window // 2)
    second = np.abs(_transform(first, half)[0]) / (sd * spread * 1.1)
    combined = np.abs(first) / (sd * spread) + ((second - 1) / 2).clip(0, 1) * second
    return (np.cos(np.pi * ((combined - 1) / (_PLAIN - 1)).clip(0, 1)) + 1) / 2


def _three_steps(piece: Floats, window: int, sd: float) -> Bools:
    """A period starts where the transform has died down, and ends where the next change began.

    In between it lasts for as long as neither the transform nor the variance ratio is plainly high.
    """
    from scipy.ndimage import maximum_filter1d

    moving, explained = np.zeros(len(piece), dtype=bool), np.zeros(len(piece))
    for rows in (max(1, window // 4), window // 2, window, 2 * window):
        change, spread = _transform(piece, rows)
        size, sigmas = np.abs(change), np.abs(change) / (sd * spread)
        plain = np.where(sigmas > _PLAIN, size, 0)
        peak = maximum_filter1d(plain, 2 * rows + 1)
        # A change that a finer scale has shown in full would only be blurred by this one.
        new = peak > 1.3 * maximum_filter1d(explained, 2 * rows + 1)
        moving |= new & (size > _EDGE * peak) & (sigmas > _FAINT)
        explained = np.maximum(explained, plain)
    centred, half = (piece - np.median(piece)) / sd, window // 2
    for first, stop in runs(~moving):  # at a peak, too, the transform passes through 0
        start = (first + stop - 3 * half) // 2
        if stop - first < 2 * window and first > 0 and 0 <= start <= len(piece) - 3 * half:
            bend = centred[start : start + 3 * half].reshape(3, half).mean(axis=1) @ [1, -2, 1]
            moving[first:stop] = abs(bend) > _FAINT * np.sqrt(6 / half)
    level = mean_before(centred.clip(-1e100, 1e100), window)
    scatter = mean_before((centred.clip(-1e100, 1e100) - level[1:]) ** 2, window)[1:]
    restless = np.minimum(scatter, np.append(scatter[window:], scatter[-window:])[: len(piece)])
    # Near a change of level, which the coarsest scale shows, the ratio is high for that reason.
    return ~moving & ~((restless > _RESTLESS) & ~maximum_filter1d(plain > 0, window))


def _between(ratio: Floats) -> Bools:
    """Return steady from where the ratio is low until it is high."""
    decided = np.flatnonzero((ratio < _RATIOS[0]) | (ratio > _RATIOS[1]))
    last = np.searchsorted(decided, np.arange(len(ratio)), side="right")
    return np.append(True, ratio[decided] < _RATIOS[0])[last]
