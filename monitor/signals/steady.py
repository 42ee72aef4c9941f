"""Whether a signal is at a steady state, row by row."""

from typing import Any, NamedTuple

import numpy as np

from ..common.arrays import Bools, Floats
from ..common.runs import runs
from ..common.settings import require_choice, require_least, require_whole
from ..maths.smoothing import ewma
from .arrays import as_signal, bridged_stretches, mean_before
from .cycles import cycle_periods
from .noise import checked_noise
from .noise_model import Noise, noise_for

METHODS = ("bellec", "jiang", "cao")
# Rows on either side whose means are compared. This finds ramps down to about 0.04 sd per row, and
# loses about 12 rows at each end of a period. More rows find slower ramps, and lose more.
WINDOW = 24
LEAST = 20  # rows in the shortest period; far fewer would let a pause in a transient count

# The transform shows a change for sure above so many of its standard deviations. Noise gets there
# in about one test of 40,000, and every row is tested at four scales.
_CLEAR_SDS = 4.2
_FAINT_SDS = 1.5  # near a sure change, this much still counts as moving
# A change lasts while the transform is above this share of its peak. At a ramp's very end the share
# is a half, so a third leaves a margin.
_EDGE_SHARE = 0.33
# A coarser scale counts only where its peak is this many times that of the finer ones. A step has
# the same peak at every scale, while a ramp's doubles.
_COARSER_GAIN = 1.3
# A compressed signal is also tested on means of so many spans between its true readings, but of no
# more rows than this, which bounds the time.
_SLOW_SPANS = 4
_MOST_SLOW_ROWS = 1000
# A variance of so many times the noise's, or twice its standard deviation, is a swing, not noise.
_MOST_VARIANCE_RATIO = 4.0

_LEAST_STEADY_INDEX = 0.1  # Jiang's index falls to this when the transform is 3.5 sd

# Cao and Rhinehart's ratio is near 1 when steady. The state changes only below the first of these
# bounds or above the second, so that it does not chatter.
_STEADY_RATIO = 1.2
_UNSTEADY_RATIO = 2.2
# The weights of the newest row in that ratio's moving mean and variances, which thus remember about
# 5 and 10 rows. Smaller ones give a calmer ratio that reacts later.
_MEAN_WEIGHT = 0.2
_VARIANCE_WEIGHT = 0.1


class _Test(NamedTuple):
    """The settings of `steady_state` that decide what is a move."""

    window: int
    noise: Noise
    tolerance: float = 0.0
    among: int = 1

    def sigmas(self, change: Floats, spread: Floats) -> Floats:
        """Return a transform in standard deviations, shrunk so that `_CLEAR_SDS` is a sure move."""
        leniency = np.sqrt(1 + 2 * np.log(self.among) / _CLEAR_SDS**2)
        with np.errstate(over="ignore"):  # an exact signal's spread is next to 0
            return np.abs(change) / np.maximum(leniency * spread, self.tolerance / _CLEAR_SDS)


def steady_state(
    values: Any,
    *,
    method: str = "bellec",
    window: int = WINDOW,
    least: int = LEAST,
    noise: float | Noise | None = None,
    tolerance: float = 0.0,
    among: int = 1,
) -> Bools:
    """Find the rows at which a signal is at a steady state.

    Args:
        values: one tag's readings, with NaN for a missing one.
        method: ``bellec`` for Bellec's three-step test, ``jiang`` for `steady_index`, or ``cao``
            for `variance_ratio`.
        window: the rows on either side whose means are compared. More find slower ramps.
        least: the fewest rows that a steady period lasts.
        noise: a `Noise`, or the standard deviation of white noise. By default it is measured.
        tolerance: a move or a swing of no more than this, in the signal's unit, is steady enough.
        among: the number of signals that must be steady together. Each is then tested more
            leniently, so that chance ends their common period no more often than a single one's.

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
    cycling = cycle_periods(signal, least=tolerance) > 0
    test = _Test(window, _steady_noise(signal, cycling, noise), tolerance, among)
    steady = np.zeros(len(signal), dtype=bool)
    for rows, stretch in bridged_stretches(signal):
        if method == "cao":
            steady[rows] = _cao_steady(variance_ratio(stretch))
        elif method == "jiang":
            steady[rows] = _jiang_index(stretch, test) > _LEAST_STEADY_INDEX
        else:
            steady[rows] = _bellec_steady(stretch, test)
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
    test = _Test(window, _steady_noise(signal, cycle_periods(signal) > 0, noise))
    for rows, stretch in bridged_stretches(signal):
        index[rows] = _jiang_index(stretch, test)
    return np.where(np.isnan(signal), np.nan, index)


def _steady_noise(signal: Floats, cycling: Bools, noise: float | Noise | None) -> Noise:
    """Return the noise without what is no steady state: cycles, and roaming."""
    calm = signal if cycling.all() else signal[~cycling]
    return noise_for(calm, checked_noise(noise), roaming=False)


def _haar_transform(stretch: Floats, rows: int, noise: Noise) -> tuple[Floats, Floats]:
    """Return, for each row, the mean of the `rows` rows from it on less that of those before it.

    Also return the standard deviation that the noise gives that difference.
    """
    stretch = stretch - np.median(stretch)
    change = (mean_before(stretch[::-1], rows)[::-1] - mean_before(stretch, rows))[1:-1]
    earlier = np.arange(1, len(stretch)).clip(1, rows)
    spread = np.full(len(earlier), noise.difference_sd(rows, rows))
    ends = np.flatnonzero(np.minimum(earlier, earlier[::-1]) < rows)
    spread[ends] = noise.difference_sd(earlier[ends], earlier[::-1][ends])
    if not len(change):
        return np.zeros(1), np.ones(1)
    return np.append(change[0], change), np.append(spread[0], spread)


def _jiang_index(stretch: Floats, test: _Test) -> Floats:
    first, spread = _haar_transform(stretch, test.window, test.noise)
    bend = _haar_transform(first, max(1, test.window // 2), test.noise)[0]
    second = test.sigmas(bend, spread * 1.1)
    combined = test.sigmas(first, spread) + ((second - 1) / 2).clip(0, 1) * second
    return (np.cos(np.pi * ((combined - 1) / (_CLEAR_SDS - 1)).clip(0, 1)) + 1) / 2


def _bellec_steady(stretch: Floats, test: _Test) -> Bools:
    """A period starts where the transform has died down, and ends where the next change began.

    In between it lasts for as long as neither the transform nor the variance ratio is plainly high.
    """
    from scipy.ndimage import maximum_filter1d

    window, noise = test.window, test.noise
    moving, explained = np.zeros(len(stretch), dtype=bool), np.zeros(len(stretch))
    for rows in (max(1, window // 4), window // 2, window, 2 * window):
        change, spread = _haar_transform(stretch, rows, noise)
        size, sigmas = np.abs(change), test.sigmas(change, spread)
        plain = np.where(sigmas > _CLEAR_SDS, size, 0)
        peak = maximum_filter1d(plain, 2 * rows + 1)
        # A change that a finer scale has shown in full would only be blurred by this one.
        new = peak > _COARSER_GAIN * maximum_filter1d(explained, 2 * rows + 1)
        moving |= new & (size > _EDGE_SHARE * peak) & (sigmas > _FAINT_SDS)
        explained = np.maximum(explained, plain)
    if (
        noise.sparse
        and (rows := min(round(_SLOW_SPANS * noise.spacing), _MOST_SLOW_ROWS)) > 2 * window
    ):
        # A climb along a compressed signal's long lines shows only between means of several.
        slow = test.sigmas(*_haar_transform(stretch, rows, noise)) > _CLEAR_SDS
        moving |= slow & ~maximum_filter1d(explained > 0, 2 * rows + 1)
    sd = max(noise.size, test.tolerance / _CLEAR_SDS)
    centred, half = (stretch - np.median(stretch)) / sd, window // 2
    bend_sd = 3**0.5 * max(float(noise.difference_sd(half, half)), test.tolerance / _CLEAR_SDS) / sd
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
