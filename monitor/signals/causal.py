"""Filters without delay, which a model applies to its history and to every batch alike."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ..common.arrays import Floats
from ..common.settings import require_choice
from ..tables.conditions import as_list
from .noise import MAD_TO_SD

STEPS = ("spikes", "wavelet", "tv")
# A median of 7 rows outvotes a spike of up to 3. More rows would show a real step later.
_MEDIAN_ROWS = 7
# Standard deviations from that median. It is high because a median of so few rows is itself noisy.
_SPIKE_SDS = 5.0
# Haar scales, which average up to 2³ = 8 rows. Each further one doubles the lag of a small change.
_LEVELS = 3
# A detail within so many standard deviations is dropped, as 99.7 % of those of pure noise are.
_DETAIL_SDS = 3.0
# Earlier rows in the restoration that gives a row its level. The work per row grows with them.
_PLATEAU_ROWS = 24
# λ, in standard deviations of the noise. Much less leaves the noise in; much more delays steps.
_PENALTY_SDS = 4.0
_PAST_ROWS = _PLATEAU_ROWS  # kept between calls: the most that any filter looks back

State = list[Floats]  # the last rows that went into each step


def step_names(steps: str | Sequence[str], keyword: str = "steps") -> list[str]:
    """Return the steps of a list, or of text such as ``spikes,tv``, given as `keyword`."""
    names = [name.strip() for text in as_list(steps) for name in str(text).split(",")]
    for name in names:
        require_choice(keyword, name, STEPS)
    return names


def apply_filters(
    values: Floats, steps: Sequence[str], noise: Floats, starts: Sequence[int], state: State | None
) -> tuple[Floats, State | None]:
    """Return the filtered rows, and the state for those after them. A gap stays one."""
    filtered, missing = values.copy(), ~np.isfinite(values)
    noisy = np.flatnonzero(noise > 0)
    for first, stop in pairwise(sorted({0, *starts, len(values)})):
        if state is None or first in starts:
            state = [np.full((_PAST_ROWS, len(noisy)), np.nan) for _ in steps]
        rows, before, state = values[first:stop, noisy], state, []
        for step, past in zip(steps, before, strict=True):
            joined = _fill_gaps(
                np.vstack([past, np.where(missing[first:stop, noisy], np.nan, rows)])
            )
            state.append(joined[-_PAST_ROWS:].copy())
            rows = _FILTERS[step](joined, noise[noisy])
        filtered[first:stop, noisy] = rows
    return np.where(missing, np.nan, filtered), state


def _fill_gaps(rows: Floats) -> Floats:
    """Fill each gap with the reading before it; or at the start, with the first one."""
    present = np.isfinite(rows)
    newest = np.maximum.accumulate(np.where(present, np.arange(len(rows))[:, None], -1))
    return np.take_along_axis(rows, np.where(newest < 0, present.argmax(axis=0), newest), axis=0)


def _hampel_filter(rows: Floats, noise: Floats) -> Floats:
    """Hampel's test on the last seven rows. So a real step shows three rows late."""
    last = np.lib.stride_tricks.sliding_window_view(
        rows[_PAST_ROWS - _MEDIAN_ROWS + 1 :], _MEDIAN_ROWS, 0
    )
    median = np.sort(last)[..., _MEDIAN_ROWS // 2]
    spread = MAD_TO_SD * np.sort(np.abs(last - median[..., None]))[..., _MEDIAN_ROWS // 2]
    far = np.abs(rows[_PAST_ROWS:] - median) > _SPIKE_SDS * np.maximum(noise, spread)
    return np.where(far, median, rows[_PAST_ROWS:])


def _haar_filter(rows: Floats, noise: Floats) -> Floats:
    """Drop the Haar details of the last eight rows, finest first, until one exceeds the noise."""
    smooth, result = rows, rows[_PAST_ROWS:]
    quiet = np.ones(result.shape, dtype=bool)
    for level in range(_LEVELS):
        finer, smooth = smooth, smooth / 2 + np.roll(smooth, 2**level, axis=0) / 2
        quiet &= np.abs(finer - smooth)[_PAST_ROWS:] <= _DETAIL_SDS * noise / 2 ** ((level + 1) / 2)
        result = np.where(quiet, smooth[_PAST_ROWS:], result)
    return result


def _total_variation_filter(rows: Floats, noise: Floats) -> Floats:
    """Return each row's level in the restoration of the rows up to it."""
    from .tvcore import newest_levels

    columns = np.ascontiguousarray(np.nan_to_num(rows).T)
    return newest_levels(columns, _PAST_ROWS, _PENALTY_SDS * noise).T


_FILTERS = {"spikes": _hampel_filter, "wavelet": _haar_filter, "tv": _total_variation_filter}
