"""One description of a signal's noise, from which the methods take their thresholds.

The noise is taken as a white part plus a slow part with first-order autocorrelation. That gives the
scatter of any mean, and of the difference between any two.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..common.arrays import Floats, Ints
from .arrays import as_signal
from .cycles import cycle_periods
from .noise import above_round_off, noise_level, white_level
from .storage import EXACT, HELD, INTERPOLATED, PLAIN, Storage, storage

# The lengths of the means on which the noise is measured. Longer ones would too often hold a step.
_SCALES = np.array([1, 2, 4, 8, 16, 32])
_LEAST_MEANS = 6  # at a scale, for it to be measured at all
# The autocorrelations that are tried, as times of 1 to 40 rows. Slower wander is signal.
_MEMORIES = np.exp(-1 / np.geomspace(1, 40, 17))
# Once means of 8 times the rows scatter no more than this many times what white noise would give,
# the noise has ended. What grows at longer scales is steps and ramps.
_WHITE_GROWTH = 1.2
_GROWTH_ERRORS = 1.5  # standard errors that are allowed on top, which matters in a short signal
# The first estimate of a scatter is a low quantile, which holds even if much lies on ramps.
_LOW_QUANTILE = 0.3
_SIZE_AT_QUANTILE = 0.3853  # that quantile of |x| for a standard normal x
_TRIM_SDS = 2.5  # larger values are taken for corners; normal noise loses 1.2 % of its own
_TRIMMED_SD = 0.955  # the standard deviation of a standard normal that is cut off there
# A coarse signal's bends are mostly 0, so they are averaged over blocks of this many rows first.
# Blocks with more than so many times the mean are left out.
_COARSE_BLOCK_ROWS = 64
_MOST_TIMES_MEAN = 4
# From a lag of 25 rows to one of 100, differences double in a random walk, and grow by a third in
# the slowest noise. Beyond this growth, the signal does not settle.
_SETTLING_LAGS = (25, 100)
_MOST_SETTLED_GROWTH = 1.65
# What then still counts as noise, when steadiness is judged: what shows at the first few scales,
# with no more memory than this.
_UNSETTLED_SCALES = 4
_UNSETTLED_MEMORY = 0.83
# Noise with more memory than this is not smoothed away, since the process itself moves like that.
_MOST_REMOVED_MEMORY = 0.9
# With fewer long spans between true readings, their median says little, and the largest is taken.
_LEAST_SPANS = 6
# A signal in a deadband scatters by at least this share of its usual move.
_LEAST_DEADBAND_SHARE = 0.4
# So does an interpolated one with this share of level lines, whose true readings are coarse.
_LEAST_FLAT_SHARE = 0.2
# The rows overrule the true readings if means scatter this many times more. Steps can double it.
_CLEARLY_MORE = 2.5
# Held or interpolated values may jump at any row, so neighbouring means are taken as unrelated. But
# they stay within the noise's range, so a difference's variance v is eased to v ÷ (1 + this × v).
_STORED_RELIEF = 0.5
_SAMPLE_ROWS = 100_000  # a longer signal is measured on a run of so many; more change nothing


class Noise(NamedTuple):
    """What a signal does while its level does not change. `describe_noise` measures it.

    Attributes:
        white: the standard deviation of the part that is new in every row.
        slow: that of the part that lingers.
        memory: the autocorrelation of that part, from one row to the next.
        stored: ``plain``; ``rounded``; ``held``; ``interpolated``; ``switched`` for an on/off
            tag; or ``exact`` for a signal without noise.
        resolution: the step to which the readings are rounded, or 0 if none shows.
        spacing: the mean number of rows from one true reading to the next.
        settles: false if the signal roams on, as a random walk does.

    Examples:
        >>> round(float(Noise(white=2).difference_sd(8, 8)), 3)
        1.0
    """

    white: float = 0.0
    slow: float = 0.0
    memory: float = 0.0
    stored: str = PLAIN
    resolution: float = 0.0
    spacing: float = 1.0
    settles: bool = True

    @property
    def size(self) -> float:
        """The standard deviation of both parts together."""
        return float(np.hypot(self.white, self.slow))

    @property
    def sparse(self) -> bool:
        """Whether the rows between true readings were filled in by the historian."""
        return self.stored in (HELD, INTERPOLATED)

    def mean_sd(self, rows: Any) -> Floats:
        """Return the standard deviation of a mean.

        Args:
            rows: the rows in the mean: a number, or an array of them.

        Returns:
            A standard deviation for each.
        """
        return self.size * np.sqrt(self._sum_variance(rows)) / rows

    def difference_sd(self, before: Any, after: Any) -> Floats:
        """Return the standard deviation of the difference between two neighbouring means.

        Args:
            before: the rows in the first mean: a number, or an array of them.
            after: those in the second.

        Returns:
            A standard deviation for each pair.
        """
        first, second = self._sum_variance(before), self._sum_variance(after)
        apart = first / before**2 + second / after**2
        if self.sparse:
            return self.size * np.sqrt(apart / (1 + _STORED_RELIEF * apart))
        shared = self._sum_variance(before + after) - first - second
        return self.size * np.sqrt(apart - shared / (before * after))

    def _sum_variance(self, rows: Any) -> Floats:
        """Return the variance of a sum of so many rows, for a `size` of 1."""
        share = (self.slow / self.size) ** 2 if self.slow else 0.0
        return (1 - share) * np.asarray(rows, float) + share * _slow_sums(rows, self.memory)


def describe_noise(values: Any, *, roaming: bool = True) -> Noise:
    """Measure a signal's noise: its size, its memory, and how the historian stored it.

    Steps, ramps and spikes do not sway it. A memory of over 40 rows is taken for signal.

    Args:
        values: one tag's readings, with NaN for a missing one.
        roaming: whether the wander of a signal that does not settle counts as noise. It does when
            changes are looked for, but not when steadiness is.

    Returns:
        The description that the other functions of this package go by.

    Examples:
        >>> raw = np.random.default_rng(0).normal(50, 2, 2000)
        >>> noise = describe_noise(np.interp(np.arange(2000), np.arange(0, 2000, 10), raw[::10]))
        >>> noise.stored, round(noise.size), round(noise.spacing)
        ('interpolated', 2, 10)
    """
    signal = as_signal(values, copy=False)
    readings = signal[~np.isnan(signal)].clip(-1e150, 1e150)
    readings = readings[max(0, len(readings) - _SAMPLE_ROWS) // 2 :][:_SAMPLE_ROWS]
    stored = storage(readings)
    bare = Noise(stored=stored.kind, resolution=stored.resolution)
    if stored.kind == EXACT:
        return bare
    if not bare.sparse:
        return _fitted(bare, readings[stored.knots], stored, roaming)
    noise = _between_knots(bare, readings, stored.knots)
    # True readings that come close together may be alike themselves, which only the rows show.
    rows = _fitted(bare, readings, stored._replace(kind=PLAIN), roaming, noise.size)
    longest = _SCALES[-1]
    alike = rows.mean_sd(longest) > _CLEARLY_MORE * noise.mean_sd(longest)
    if alike and noise.spacing <= longest / 2:
        slow = max(rows.slow, noise.slow)
        return noise._replace(slow=slow, memory=rows.memory, settles=rows.settles)
    return noise


def removable_noise(signal: Floats, given: float | Noise | None = None) -> Noise:
    """Return the noise that smoothing may take out. Slow wander and cycles are signal."""
    if given is not None:
        return given if isinstance(given, Noise) else Noise(float(given))
    noise = describe_noise(signal)
    brief = noise.settles and 0 < noise.memory <= _MOST_REMOVED_MEMORY and noise.stored == PLAIN
    return noise if brief and not cycle_periods(signal).any() else Noise(noise_level(signal))


def noise_for(signal: Floats, given: float | Noise | None, roaming: bool = True) -> Noise:
    """Return the noise that a method goes by: a number is white noise, and None has it measured.

    Its size is never so small that round-off in sums of the signal would pass for a change.
    """
    noise = describe_noise(signal, roaming=roaming) if given is None else given
    noise = noise if isinstance(noise, Noise) else Noise(float(noise))
    return noise._replace(white=above_round_off(noise.white, signal))


def _slow_sums(rows: Any, memory: Any) -> Floats:
    """Return the variance of a sum of so many rows of first-order noise with a variance of 1."""
    return (rows * (1 - memory**2) - 2 * memory * (1 - memory**rows)) / (1 - memory) ** 2


def _between_knots(bare: Noise, readings: Floats, knots: Ints) -> Noise:
    """Return the noise of a held or interpolated signal, from its true readings.

    Only the longer half of the spans between them count. The short ones are its steps and spikes.
    """
    lengths = np.diff(knots, append=[len(readings)] if bare.stored == HELD else [])
    long = lengths >= max(np.median(lengths), lengths.mean() / 2)
    if bare.stored == HELD:
        moves = np.diff(readings[knots[long]])
        least = _LEAST_DEADBAND_SHARE * float(np.median(np.abs(np.diff(readings[knots]))))
    else:
        moves, least = np.diff(readings[knots])[long], 0.0
        rises = np.abs(np.diff(readings[knots]))
        if np.mean(moves == 0) >= _LEAST_FLAT_SHARE and np.count_nonzero(rises) >= 2 * _LEAST_SPANS:
            least = _LEAST_DEADBAND_SHARE * float(np.quantile(rises[rises > 0], 0.25))
        if len(moves) >= _LEAST_SPANS:  # take out a steady creep
            moves = moves - np.median(moves / lengths[long]) * lengths[long]
    scatter = (
        _trimmed_sd(moves, 0.5) if len(moves) >= _LEAST_SPANS else np.abs(moves).max(initial=0)
    )
    size = max(float(scatter) / 2**0.5, least, bare.resolution)
    lingers = max(float(lengths[long].mean()) / 2, 1.0)
    spacing = len(readings) / len(knots)
    return bare._replace(slow=size, memory=float(np.exp(-1 / lingers)), spacing=spacing)


def _fitted(
    bare: Noise, readings: Floats, stored: Storage, roaming: bool, unit: float = 0.0
) -> Noise:
    """Return the white and slow parts that best explain the bends of means at each scale."""
    coarse = stored.kind != PLAIN
    white = unit or white_level(readings, stored._replace(knots=np.arange(len(readings))))
    # Where the level lies midway between two steps, rounding alone scatters by half a step.
    least = stored.resolution / 2 if coarse else 0.0
    plain = bare._replace(white=max(white, least))
    scales = _SCALES[len(readings) >= _SCALES * _LEAST_MEANS]
    unit = plain.white
    if len(scales) < 3 or not unit:
        return plain
    centred = (readings - np.median(readings)).clip(-1e9 * unit, 1e9 * unit) / unit
    sds = np.array([_bend_sd(centred, rows, coarse) for rows in scales])
    as_white = np.maximum(sds * np.sqrt(scales / 6), 1e-3)
    allowed = _WHITE_GROWTH + _GROWTH_ERRORS * np.sqrt(scales / len(readings))
    span = min(3, len(scales) - 1)
    ended = np.flatnonzero(as_white[span:] <= allowed[span:] * as_white[:-span])
    if len(ended) and not ended[0]:  # white, or so nearly that a little more of it will do
        return plain._replace(white=unit * float(np.clip(as_white[span], 1, _WHITE_GROWTH)))
    kept = ended[0] + span + 1 if len(ended) else len(scales)
    settles = bool(len(ended)) or coarse or _settles(centred)
    memories = _MEMORIES
    if not (settles or roaming):
        kept, memories = min(kept, _UNSETTLED_SCALES), _MEMORIES[_MEMORIES <= _UNSETTLED_MEMORY]
    variances = 6 * np.maximum(as_white[:kept], least / unit) ** 2 / scales[:kept]
    quick, slow, memory = _best_mixture(scales[:kept], variances, memories)
    return bare._replace(
        white=unit * quick**0.5, slow=unit * slow**0.5, memory=memory, settles=settles
    )


def _bend_sd(readings: Floats, rows: int, coarse: bool) -> float:
    """Return the scatter of the bend of three neighbouring means, which a ramp leaves at 0."""
    sums = np.append(0, readings.cumsum())
    means = (sums[rows:] - sums[:-rows]) / rows
    bends = means[2 * rows :] - 2 * means[rows:-rows] + means[: -2 * rows]
    if not coarse:
        return _trimmed_sd(bends[:: max(1, rows // 4)], _LOW_QUANTILE)
    parts = np.arange(0, len(bends), _COARSE_BLOCK_ROWS)
    squares = np.add.reduceat(bends**2, parts) / _COARSE_BLOCK_ROWS
    for _ in range(3):
        squares = squares[squares <= _MOST_TIMES_MEAN * squares.mean()]
    return float(squares.mean() ** 0.5)


def _trimmed_sd(values: Floats, quantile: float) -> float:
    """Return the standard deviation about 0, without the values that are far beyond most."""
    if not len(sizes := np.sort(np.abs(values))):
        return 0.0
    sd = float(sizes[int(quantile * len(sizes))]) * _LOW_QUANTILE / quantile / _SIZE_AT_QUANTILE
    for _ in range(3):
        near = sizes[: max(1, np.searchsorted(sizes, _TRIM_SDS * sd, side="right"))]
        sd = float(np.sqrt(np.mean(near**2))) / _TRIMMED_SD
    return sd


def _best_mixture(scales: Ints, variances: Floats, memories: Floats) -> tuple[float, float, float]:
    """Return the variances of the white and the slow part, and the memory, that fit the bends.

    The fit is in relative terms. It is then raised until it is no lower than the longest scales,
    since a threshold that is too low there gives many false findings.
    """
    once, twice, thrice = (_slow_sums(k * scales, memories[:, None]) for k in (1, 2, 3))
    slow = (15 * once - 6 * twice + thrice) / scales**2  # memories × scales
    mixes = np.append(0, np.geomspace(1e-3, 1e2, 31))  # of white to slow variance
    curves = slow[:, None] + mixes[:, None] * 6 / scales
    misses = np.log(variances / curves)
    best = np.unravel_index(misses.var(axis=2).argmin(), misses.shape[:2])
    level = float(np.exp(max(misses[best].mean(), misses[best][-2:].mean())))
    return level * float(mixes[best[1]]), level, float(memories[best[0]])


def _settles(readings: Floats) -> bool:
    if len(readings) < 3 * _SETTLING_LAGS[1]:
        return False
    near, far = (
        np.quantile(np.abs(readings[lag:] - readings[:-lag]), _LOW_QUANTILE)
        for lag in _SETTLING_LAGS
    )
    return bool(far <= _MOST_SETTLED_GROWTH * near)
