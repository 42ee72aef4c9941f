"""Moves that are no step: a ramp to a new level, and a drift over the whole signal."""

from typing import Any

import numpy as np

from ..maths.sampling import evenly
from .arrays import as_signal
from .changes import Change

# A change is a ramp if it takes over so many rows to go the first share of its way, and then also
# to go from there to the second. A step does neither, even in noise.
_RAMP_ROWS = 3
_RAMP_SHARES = (0.4, 0.9)
# A drift is sought in the medians of this many parts of the signal, which smooth out quick swings.
_DRIFT_PARTS = 20
# Kendall's τ that those medians must reach. Much lower, and slow wandering counts as a drift.
_LEAST_TAU = 0.7
_SAMPLE_ROWS = 20_000  # from which the medians are taken. More hardly change them
_LARGEST = 1e150  # readings are cut off here, so that their squares do not overflow


def ramp_end(values: Any, change: Change) -> int | None:
    """Return the row at which a gradual change of level had gone nine tenths of its way.

    Args:
        values: one tag's readings.
        change: one of those that `find_changes` found in them.

    Returns:
        That row; or None for a step, and for a change of noise.

    Examples:
        >>> flow = np.interp(np.arange(600), [300, 400], [0, 50])
        >>> ramp_end(flow, Change(300, "level", before=0, after=50, detected=320))
        390
    """
    if change.kind != "level":
        return None
    gone = (as_signal(values, copy=False)[change.row :] - change.before) * np.sign(change.size)
    partly, mostly = (int((gone >= share * abs(change.size)).argmax()) for share in _RAMP_SHARES)
    return change.row + mostly if min(partly, mostly - partly) > _RAMP_ROWS else None


def steady_drift(values: Any, *, least: float | None = None) -> float:
    """Return how far a signal drifts from its start to its end, or 0 if it does not do so steadily.

    Such a drift may be too even to hold a change of level. Its slope is the median of the slopes
    between all pairs of parts [Theil 1950, Sen 1968].

    Args:
        values: one tag's readings, with NaN for a missing one.
        least: the smallest drift that counts. By default, the readings' standard deviation.

    Returns:
        The drift, in the tag's unit.

    Examples:
        >>> round(steady_drift(np.linspace(80, 74, 1000) + np.sin(np.arange(1000.0) ** 2)))
        -6
    """
    from scipy.stats import kendalltau, theilslopes

    signal = as_signal(values, copy=False)
    readings = signal[np.isfinite(signal)].clip(-_LARGEST, _LARGEST)
    if len(readings) < 3 * _DRIFT_PARTS:
        return 0.0
    parts = np.array_split(readings[evenly(len(readings), _SAMPLE_ROWS)], _DRIFT_PARTS)
    medians = np.array([np.median(part) for part in parts])
    if not np.ptp(medians) or abs(kendalltau(range(len(parts)), medians)[0]) < _LEAST_TAU:
        return 0.0
    drift = float(theilslopes(medians)[0] * len(parts))
    return drift if abs(drift) >= (readings.std() if least is None else least) else 0.0
