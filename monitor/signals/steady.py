"""Whether a signal is at a steady state, row by row."""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..common.arrays import Bools, Floats
from ..common.errors import PlantwatchError
from ..common.runs import runs
from ..common.settings import require_choice, require_least, require_whole
from ..maths.smoothing import ewma
from .arrays import as_signal, bridged_stretches, mean_before
from .cycles import cycle_periods
from .moves import CLEAR_SDS, MoveTest
from .noise import checked_noise
from .noise_model import Noise, noise_for
from .storage import EXACT, HELD
from .three_step import three_step_steady

METHODS = ("bellec", "three-step", "jiang", "cao")
# Rows on either side whose means are compared. This finds ramps down to about 0.04 sd per row, and
# loses about 12 rows at each end of a period. More rows find slower ramps, and lose more.
WINDOW = 24
LEAST = 20  # rows in the shortest period; far fewer would let a pause in a transient count

LEAST_TUNING_WINDOWS = 4  # in a steady stretch; the coarsest scale compares two with two

_FAINT_SDS = 1.5  # near a sure change, this much still counts as moving
# A change lasts while the transform is above this share of its peak. At a ramp's very end the share
# is a half, so a third leaves a margin.
_EDGE_SHARE = 0.33
# A coarser scale counts only where its peak is this many times that of the finer ones. A step has
# the same peak at every scale, while a ramp's doubles.
_COARSER_GAIN = 1.3
# In slow noise a signal is also tested on means of so many windows, or spans between its true
# readings, but of no more rows than this, which bounds the time.
_SLOW_SPANS = 4
_MOST_SLOW_ROWS = 1000
# A variance of so many times the noise's, or twice its standard deviation, is a swing, not noise.
_MOST_VARIANCE_RATIO = 4.0

# A jump takes up to so many rows, since an export of means smears it. It is over one step of the
# resolution, which the least drift can give.
_JUMP_ROWS = 2
_LEAST_JUMP_STEPS = 1.5

# A signal leaves a calm if it goes so many times the calm's range away from it, in most of the next
# so many rows. Slow noise hardly ever does, and a spike of up to four rows is too brief.
_LEAVING_RANGES = 3.5
_AWAY_ROWS = 9
# The step must also be this share of the usual noise, or every stir in a quiet night would count.
_NOTABLE_SHARE = 0.5

_LEAST_STEADY_INDEX = 0.1  # Jiang's index falls to this when the transform is 3.5 sd

# Cao and Rhinehart's ratio is near 1 when steady. The state changes only below the first of these
# bounds or above the second, so that it does not chatter.
_STEADY_RATIO = 1.2
_UNSTEADY_RATIO = 2.2
# The weights of the newest row in that ratio's moving mean and variances, which thus remember about
# 5 and 10 rows. Smaller ones give a calmer ratio that reacts later.
_MEAN_WEIGHT = 0.2
_VARIANCE_WEIGHT = 0.1


def steady_state(
    values: Any,
    *,
    method: str = "bellec",
    window: int = WINDOW,
    least: int = LEAST,
    noise: float | Noise | None = None,
    tolerance: float = 0.0,
    among: int = 1,
    tune_on: Any = None,
) -> Bools:
    """Find the rows at which a signal is at a steady state.

    Args:
        values: one tag's readings, with NaN for a missing one.
        method: ``bellec`` for our form of Bellec's test, ``three-step`` for his own, ``jiang`` for
            `steady_index`, or ``cao`` for `variance_ratio`.
        window: the rows on either side whose means are compared. More find slower ramps.
        least: the fewest rows that a steady period lasts.
        noise: a `Noise`, or the standard deviation of white noise. By default it is measured.
        tolerance: a move or a swing of no more than this, in the signal's unit, is steady enough.
        among: the number of signals that must be steady together. Each is then tested more
            leniently, so that chance ends their common period no more often than a single one's.
        tune_on: readings of this tag that are known to be steady, at least four windows of them.
            The thresholds are then set on those, so that moves like theirs count as steady.

    Returns:
        True for each steady row. A missing reading is never steady, nor is a row that cycles.

    Examples:
        >>> signal = np.sin(np.arange(600.0) ** 2) + np.interp(np.arange(600), [250, 350], [0, 20])
        >>> steady_state(signal)[[100, 300, 500]].tolist()
        [True, False, True]

    References:
        Bellec (2004), Réconciliation de données en ligne.
    """
    require_choice("method", method, METHODS)
    require_whole("window", window, 4, 100_000)
    require_whole("least", least, 1)
    require_least("tolerance", tolerance, 0)
    require_whole("among", among, 1)
    signal = as_signal(values)
    example = None if tune_on is None else _steady_example(tune_on, window)
    swing = 0.0 if example is None or not cycle_periods(example).any() else np.ptp(example)
    cycling = cycle_periods(signal, least=max(tolerance, swing)) > 0
    if example is None:
        test = MoveTest(window, _steady_noise(signal, cycling, noise), tolerance, among)
    else:
        test = MoveTest(window, noise_for(example, checked_noise(noise)), tolerance, among, example)
    steady = np.zeros(len(signal), dtype=bool)
    for rows, stretch in bridged_stretches(signal):
        if method == "cao":
            steady[rows] = _cao_steady(variance_ratio(stretch) / _usual_ratio(example))
        elif method == "three-step":
            steady[rows] = three_step_steady(stretch, test) & ~_sure_moves(stretch, test)
        elif method == "jiang":
            steady[rows] = _jiang_index(stretch, test) > _LEAST_STEADY_INDEX
        else:
            steady[rows] = _bellec_steady(stretch, test)
        steady[rows] = _with_standstills(steady[rows], stretch, test, method)
        if example is None and method != "cao" and test.noise.slow:
            steady[rows] &= ~_leaving_calms(stretch, test)
    return lasting(steady & ~cycling, least) & ~np.isnan(signal)


def lasting(steady: Bools, least: int) -> Bools:
    """Return `steady` without the runs that are shorter than `least` rows."""
    kept = np.zeros(len(steady), dtype=bool)
    for first, stop in runs(steady):
        kept[first:stop] = stop - first >= least
    return kept


def variance_ratio(values: Any) -> Floats:
    """Return Cao and Rhinehart's ratio R, which is near 1 at a steady state.

    R is the variance about a moving average ÷ the variance from row to row. The average gives the
    newest row a weight of 0.2, and the two variances give it 0.1. No later rows are used.
    Autocorrelated noise raises R as a trend does.

    Args:
        values: one tag's readings, with NaN for a missing one.

    Returns:
        R for each row.

    Examples:
        >>> bool(variance_ratio(np.arange(100.0))[-1] > 10)  # a ramp
        True

    References:
        Cao and Rhinehart (1995), as described in Bellec (2004).
    """
    signal = as_signal(values)
    ratio = np.full(len(signal), np.nan)
    for rows, stretch in bridged_stretches(signal):
        stretch = (stretch - stretch[0]).clip(-1e100, 1e100)
        apart = stretch - np.append(0, ewma(stretch, _MEAN_WEIGHT)[:-1])
        around = (2 - _MEAN_WEIGHT) * ewma(apart**2, _VARIANCE_WEIGHT)
        between = ewma(np.diff(stretch, prepend=0) ** 2, _VARIANCE_WEIGHT)
        ratio[rows] = np.divide(around, between, out=np.ones(len(stretch)), where=between > 0)
    return np.where(np.isnan(signal), np.nan, ratio)


def steady_index(
    values: Any, *, window: int = WINDOW, noise: float | Noise | None = None
) -> Floats:
    """Return Jiang's steady-state index, from the signal's slope and bend at one wavelet scale.

    Args:
        values: one tag's readings, with NaN for a missing one.
        window: the rows on either side whose means are compared. More find slower ramps.
        noise: a `Noise`, or the standard deviation of white noise. By default it is measured.

    Returns:
        For each row, a number from 0 (not steady) to 1 (steady).

    Examples:
        >>> ramp = np.interp(np.arange(600), [250, 350], [0, 20])
        >>> steady_index(ramp, noise=1)[[100, 300]].tolist()
        [1.0, 0.0]

    References:
        Jiang and others (2003), as described in Bellec (2004).
    """
    require_whole("window", window, 4, 100_000)
    signal = as_signal(values)
    index = np.full(len(signal), np.nan)
    test = MoveTest(window, _steady_noise(signal, cycle_periods(signal) > 0, noise))
    for rows, stretch in bridged_stretches(signal):
        index[rows] = _jiang_index(stretch, test)
    return np.where(np.isnan(signal), np.nan, index)


def _steady_example(values: Any, window: int) -> Floats:
    example = as_signal(values)
    example = example[~np.isnan(example)].clip(-1e100, 1e100)
    if len(example) < (least := LEAST_TUNING_WINDOWS * window):
        raise PlantwatchError(
            f"The steady stretch has {len(example):,} readings, too few to tune on. Give at least "
            f"{least:,}, or use a shorter window."
        )
    return example


def _usual_ratio(example: Floats | None) -> float:
    """Return the variance ratio of steady readings, which is over 1 if their noise is slow."""
    return 1.0 if example is None else max(1.0, float(np.median(variance_ratio(example))))


def _steady_noise(signal: Floats, cycling: Bools, noise: float | Noise | None) -> Noise:
    """Return the noise without what is no steady state: cycles, and roaming."""
    calm = signal if cycling.all() else signal[~cycling]
    return noise_for(calm, checked_noise(noise), roaming=False)


def _sure_moves(stretch: Floats, test: MoveTest) -> Bools:
    """Return the rows of each move that the transform is sure of, from and to where it is small.

    Bellec's ratio can miss one, since a step raises both of its variances.
    """
    sigmas = test.sigmas(*test.transform(stretch, test.window))
    moving = np.zeros(len(stretch), dtype=bool)
    for first, stop in runs(sigmas > 1):
        moving[first:stop] = sigmas[first:stop].max() > CLEAR_SDS
    return moving


def _with_standstills(steady: Bools, stretch: Floats, test: MoveTest, method: str) -> Bools:
    """Return `steady`, put right where a signal stands exactly still for two windows or more.

    There an exact signal shows only round-off, and Cao's ratio stays as the last step left it.
    A set point's steps may pass for the noise of a sparse signal, but such noise does not jump
    from one standstill into another.
    """
    still = runs(np.diff(stretch) == 0)
    still = [(first, stop + 1) for first, stop in still if stop - first >= 2 * test.window]
    if test.noise.stored == EXACT or method == "cao":
        for first, stop in still:
            steady[first + test.window : stop - test.window] = True
    if test.noise.sparse and test.example is None:
        least = max(test.tolerance, _LEAST_JUMP_STEPS * test.noise.resolution)
        for (_, stop), (first, _) in pairwise(still):
            if first - stop <= _JUMP_ROWS and abs(stretch[first] - stretch[stop - 1]) > least:
                steady[stop - 1 : first + 1] = False
    return steady


def _leaving_calms(stretch: Floats, test: MoveTest) -> Bools:
    """Return the rows in which a signal leaves a calm window, or comes to one, by a great step.

    Where such steps are many, as in a load that is switched daily, they pass for slow noise. But
    noise is never so calm. Beyond the step, a window is not steady unless it is calm as well.
    """
    from scipy.ndimage import median_filter

    window, noise = test.window, test.noise
    leaving = np.zeros(len(stretch), dtype=bool)
    if len(stretch) < window + _AWAY_ROWS or not (steps := np.abs(np.diff(stretch))).any():
        return leaving
    # A calm may be as wide as what the historian or the last digit hides.
    hidden = 2 * noise.size * noise.sparse  # from one side of a swinging door to the other
    hidden = np.median(steps[steps > 0]) if noise.stored == HELD else hidden
    notable = _NOTABLE_SHARE * min(noise.size, stretch.clip(-1e100, 1e100).std())
    smallest = max(test.tolerance, notable, _LEAVING_RANGES * max(hidden, noise.resolution))
    if noise.stored == HELD:  # it is calm between any two of its moves
        jumps = np.flatnonzero(steps > smallest)
        leaving[jumps] = leaving[jumps + 1] = True
    for signal, marks in ((stretch, leaving), (stretch[::-1], leaving[::-1])):
        calms = sliding_window_view(signal[:-_AWAY_ROWS], window)
        low, high = calms.min(axis=1), calms.max(axis=1)
        beyond = median_filter(signal, _AWAY_ROWS)[window + _AWAY_ROWS // 2 :][: len(calms)]
        least = np.maximum(_LEAVING_RANGES * (high - low), smallest)
        for first, stop in runs(np.abs(beyond - (low + high) / 2) > least):
            step = stop - 1 + window
            is_calm = np.ptp(signal[step + _JUMP_ROWS :][:window]) < least[first:stop].min()
            marks[step - 1 : step + (_JUMP_ROWS if is_calm else window)] = True
    return leaving


def _jiang_index(stretch: Floats, test: MoveTest) -> Floats:
    first, spread = test.transform(stretch, test.window)
    bend = test.transform(first, max(1, test.window // 2))[0]
    second = test.sigmas(bend, spread * 1.1)
    combined = test.sigmas(first, spread) + ((second - 1) / 2).clip(0, 1) * second
    return (np.cos(np.pi * ((combined - 1) / (CLEAR_SDS - 1)).clip(0, 1)) + 1) / 2


def _bellec_steady(stretch: Floats, test: MoveTest) -> Bools:
    """A period starts where the transform has died down, and ends where the next change began.

    In between it lasts for as long as neither the transform nor the variance ratio is plainly high.
    """
    from scipy.ndimage import maximum_filter1d

    window, noise = test.window, test.noise
    moving, explained = np.zeros(len(stretch), dtype=bool), np.zeros(len(stretch))
    for rows in (max(1, window // 4), window // 2, window, 2 * window):
        change, spread = test.transform(stretch, rows)
        size, sigmas = np.abs(change), test.sigmas(change, spread)
        plain = np.where(sigmas > CLEAR_SDS, size, 0)
        peak = maximum_filter1d(plain, 2 * rows + 1)
        # A change that a finer scale has shown in full would only be blurred by this one.
        new = peak > _COARSER_GAIN * maximum_filter1d(explained, 2 * rows + 1)
        moving |= new & (size > _EDGE_SHARE * peak) & (sigmas > _FAINT_SDS)
        explained = np.maximum(explained, plain)
    if noise.slow:
        # A climb in slow noise, or along a compressed signal's lines, shows only in longer means.
        rows = min(round(_SLOW_SPANS * max(window, noise.spacing)), _MOST_SLOW_ROWS)
        slow = test.sigmas(*test.transform(stretch, rows)) > CLEAR_SDS
        moving |= slow & ~maximum_filter1d(explained > 0, 2 * rows + 1)
    sd = test.scatter
    centred, half = (stretch - np.median(stretch)) / sd, window // 2
    bend_sd = 3**0.5 * max(float(noise.difference_sd(half, half)), test.tolerance / CLEAR_SDS) / sd
    for first, stop in runs(~moving):  # at a peak, too, the transform passes through 0
        start = (first + stop - 3 * half) // 2
        if stop - first < 2 * window and first > 0 and 0 <= start <= len(stretch) - 3 * half:
            bend = centred[start : start + 3 * half].reshape(3, half).mean(axis=1) @ [1, -2, 1]
            moving[first:stop] = abs(bend) > _FAINT_SDS * bend_sd
    level = mean_before(centred.clip(-1e100, 1e100), window)
    scatter = mean_before((centred.clip(-1e100, 1e100) - level[1:]) ** 2, window)[1:]
    restless = np.minimum(scatter, np.append(scatter[window:], scatter[-window:])[: len(stretch)])
    # Near a change of level, which the coarsest scale shows, the ratio is high for that reason.
    return ~moving & ~((restless > _MOST_VARIANCE_RATIO) & ~maximum_filter1d(plain > 0, window))


def _cao_steady(ratio: Floats) -> Bools:
    """Return the steady rows. Between the two bounds, a row keeps the state of the row before."""
    decided = np.flatnonzero((ratio < _STEADY_RATIO) | (ratio > _UNSTEADY_RATIO))
    last = np.searchsorted(decided, np.arange(len(ratio)), side="right")
    return np.append(True, ratio[decided] < _STEADY_RATIO)[last]
