"""Sudden drops in a signal that creeps up between them."""

from typing import Any

import numpy as np

from ..common.arrays import Floats
from ..common.runs import runs
from ..common.settings import require_positive
from .arrays import as_signal
from .noise import checked_noise
from .noise_model import Noise, noise_for
from .restoration import restore

# A fall is sudden if most of it comes within so many rows. With far more, ramps would count.
_DROP_ROWS = 10
_LEAST_DROP_SDS = 3  # the smallest drop, by default: noise alone seldom moves a plateau so far
# λ for finding drops, in standard deviations of the noise: plateaus are then some tens of rows.
_DROP_PENALTY_SDS = 8.0
# Slow noise falls far by itself now and then. So the means on both sides must also be so many of
# their standard deviations apart, for one of these numbers of rows.
_CLEAR_SDS = 4.4
_SIDE_ROWS = (12, 30)


def drops(values: Any, *, least: float | None = None, noise: float | Noise | None = None) -> Floats:
    """Find sudden drops, such as maintenance leaves in a signal that creeps up.

    The signal is restored as plateaus. Several small steps down in quick succession are one drop.

    Args:
        values: one tag's readings, with NaN for a missing one.
        least: the smallest fall that counts, in the signal's unit; by default, 3 × the noise.
        noise: a `Noise`, or the standard deviation of white noise. By default it is measured.

    Returns:
        For the first row after each drop, how far the signal fell. All other rows are 0.

    Examples:
        >>> fouling = np.arange(600) % 300 / 30 + np.sin(np.arange(600.0) ** 2) / 5
        >>> np.flatnonzero(drops(fouling)).tolist()
        [300]

    References:
        Liu (2021), Méthodes statistiques et variationnelles de modélisation préalable au contrôle
        de procédés industriels.
    """
    signal = as_signal(values)
    described = noise_for(signal, checked_noise(noise))
    sd = described.size
    if least is not None:
        require_positive("least", least)
    else:
        sd = max(sd, 1e-9 * float(np.nanmax(np.abs(signal), initial=0)))
        least = _LEAST_DROP_SDS * sd
    rows, sizes = np.flatnonzero(~np.isnan(signal)), np.zeros(len(signal))
    readings = signal[rows]
    falls = -np.diff(restore(readings, _DROP_PENALTY_SDS * sd))
    for first, stop in runs(falls >= 0):
        run = falls[first:stop].copy()
        while run.max() > 0:
            steepest = int(run.argmax())
            near = slice(max(0, steepest - _DROP_ROWS // 2), steepest + _DROP_ROWS // 2 + 1)
            if run[near].sum() < least / 1.5 or falls[first:stop].sum() < least:
                break
            around = falls[max(0, first + steepest - 3 * _DROP_ROWS // 2) :][: 3 * _DROP_ROWS + 1]
            sudden = run[near].sum() > around.clip(0).sum() / 2
            row = first + steepest + 1
            if sudden and (not described.slow or _beyond_chance(readings, row, described)):
                sizes[rows[row]] = run[near].sum()
            run[near] = 0
    return sizes


def _beyond_chance(readings: Floats, row: int, noise: Noise) -> bool:
    """Return whether the signal stays lower after `row` than the noise can explain."""
    for rows in _SIDE_ROWS:
        before, after = readings[max(0, row - rows) : row], readings[row : row + rows]
        if before.mean() - after.mean() > _CLEAR_SDS * noise.difference_sd(len(before), len(after)):
            return True
    return False
