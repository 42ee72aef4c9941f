"""Filters without delay, which a model applies to its history and to every batch alike."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ..common.arrays import Floats
from ..common.settings import require_choice
from ..tables.conditions import as_list

STEPS = ("spikes", "wavelet", "tv")
_MEDIAN_ROWS, _SPIKE = 7, 5.0
_LEVELS, _THRESHOLD = 3, 3.0
_PLATEAU_ROWS, _PENALTY = 24, 4.0
_PAST = _PLATEAU_ROWS

State = list[Floats]  # the last rows that went into each step


def step_names(steps: str | Sequence[str]) -> list[str]:
    """Return the steps of a list, or of text such as ``spikes,tv``."""
    names = [name.strip() for text in as_list(steps) for name in str(text).split(",")]
    for name in names:
        require_choice("A filter", name, STEPS)
    return names


def apply_filters(
    values: Floats, steps: Sequence[str], noise: Floats, starts: Sequence[int], state: State | None
) -> tuple[Floats, State | None]:
    """Return the filtered rows, and the state for those after them. A gap stays one."""
    filtered, missing = values.copy(), ~np.isfinite(values)
    noisy = np.flatnonzero(noise > 0)
    for first, stop in pairwise(sorted({0, *starts, len(values)})):
        if state is None or first in starts:
            state = [np.full((_PAST, len(noisy)), np.nan) for _ in steps]
        rows, before, state = values[first:stop, noisy], state, []
        for step, past in zip(steps, before, strict=True):
            joined = _held(np.vstack([past, np.where(missing[first:stop, noisy], np.nan, rows)]))
            state.append(joined[-_PAST:].copy())
            rows = _FILTERS[step](joined, noise[noisy])
        filtered[first:stop, noisy] = rows
    return np.where(missing, np.nan, filtered), state


def _held(rows: Floats) -> Floats:
    """Fill each gap with the reading before it; or at the start, with the first one."""
    present = np.isfinite(rows)
    newest = np.maximum.accumulate(np.where(present, np.arange(len(rows))[:, None], -1))
    return np.take_along_axis(rows, np.where(newest < 0, present.argmax(axis=0), newest), axis=0)


def _spikes(rows: Floats, noise: Floats) -> Floats:
    """Hampel's test on the last seven rows. So a real step shows three rows late."""
    last = np.lib.stride_tricks.sliding_window_view(
        rows[_PAST - _MEDIAN_ROWS + 1 :], _MEDIAN_ROWS, 0
    )
    median = np.sort(last)[..., _MEDIAN_ROWS // 2]
    spread = 1.4826 * np.sort(np.abs(last - median[..., None]))[..., _MEDIAN_ROWS // 2]
    far = np.abs(rows[_PAST:] - median) > _SPIKE * np.maximum(noise, spread)
    return np.where(far, median, rows[_PAST:])


def _wavelet(rows: Floats, noise: Floats) -> Floats:
    """Drop Haar's details of the last eight rows, from the finest to the first that counts."""
    smooth, result = rows, rows[_PAST:]
    quiet = np.ones(result.shape, dtype=bool)
    for level in range(_LEVELS):
        finer, smooth = smooth, smooth / 2 + np.roll(smooth, 2**level, axis=0) / 2
        quiet &= np.abs(finer - smooth)[_PAST:] <= _THRESHOLD * noise / 2 ** ((level + 1) / 2)
        result = np.where(quiet, smooth[_PAST:], result)
    return result


def _restored(rows: Floats, noise: Floats) -> Floats:
    from .tvcore import newest_levels

    columns = np.ascontiguousarray(np.nan_to_num(rows).T)
    return newest_levels(columns, _PAST, _PENALTY * noise).T


_FILTERS = {"spikes": _spikes, "wavelet": _wavelet, "tv": _restored}
