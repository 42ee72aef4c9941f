"""Dominant periods: peaks that stand out of a tag's spectrum."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len, rfft
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.special import fdtri

from ...common.arrays import Floats, Ints, Times

# A period must fit this many times into the history. A slower one cannot be told from drift.
LEAST_CYCLES = 4
# The share of a tag's variance that a peak must hold. Lower lists real but negligible ripples.
_LEAST_SHARE = 0.03
# A peak must be this many times the spectrum around it. In a long history, a mere bump would pass
# the F test.
_LEAST_HEIGHT = 4.0
# The chance of a false peak in any tag, which sets the limit of the F test.
_FALSE_PEAK_CHANCE = 0.01
# How many frequencies on each side of a peak give the background. Fewer make its median noisy, and
# more reach into parts of the spectrum with another level.
_LEAST_SIDE = 12
_MOST_SIDE = 200
# Peaks whose frequencies differ by under this share are one cycle, since a loop's period wavers.
_SAME_FREQUENCY = 0.07
# The highest multiple that counts as a harmonic. Higher ones would match unrelated peaks by chance.
_MOST_HARMONIC = 9
# A peak whose frequency is this many times its half-width is too sharp to be a side lobe.
_SHARP_PEAK = 50
# The bands of the drawn spectrum: about one for every two or three pixels.
_PLOTTED_BANDS = 400
# The even grid has at most this many places per row, so one stray time cannot fill the memory.
_GRID_PER_ROW = 3


class Peak(NamedTuple):
    """A peak in one tag's spectrum.

    Attributes:
        cycles: its frequency, in cycles per history.
        reach: its half-width, in the same unit.
        share: its share of the tag's variance.
    """

    cycles: float
    reach: int
    share: float


class Cycle(NamedTuple):
    """A dominant period.

    Attributes:
        period: its length in rows.
        shares: by tag, the share of the variance that it and its harmonics hold.
    """

    period: float
    shares: dict[str, float]


class Spectrum(NamedTuple):
    """The share of the tags' variance in each band of periods, as the mean over the tags."""

    periods: Floats
    shares: Floats
    cycles: list[Cycle]


def grid_positions(index: Times | Ints, step: float | None) -> Ints:
    """Return each row's position on an even grid of times, `step` seconds apart.

    If the grid would be mostly empty, it covers only the densest period. Other rows get −1.
    """
    if index.dtype.kind != "M" or not step:
        return np.arange(len(index))
    places = np.rint((index - index.min()) / np.timedelta64(1, "s") / step).astype(np.int64)
    ordered, room = np.sort(places), _GRID_PER_ROW * len(places)
    held = np.searchsorted(ordered, ordered + room) - np.arange(len(ordered))
    places -= ordered[held.argmax()]
    return np.where((places >= 0) & (places < room), places, -1)


def spectrum(signals: Iterable[tuple[str, Floats]], positions: Ints, tags: int) -> Spectrum:
    """Return the mean spectrum of the signals, and their dominant periods.

    `tags` is the number of signals. Gaps are bridged by straight lines.
    """
    size = int(positions.max()) + 1
    length = next_fast_len(size, real=True)
    if size < 8 * LEAST_CYCLES:
        return Spectrum(np.empty(0), np.empty(0), [])
    edges = np.unique(
        np.geomspace(LEAST_CYCLES - 1, length // 2 + 1, _PLOTTED_BANDS).round().astype(int)
    )
    window, total, peaks = np.hanning(size), np.zeros(len(edges) - 1), []
    for tag, signal in signals:
        even = np.full(size + 1, np.nan)
        even[positions] = signal
        even, read = even[:size], np.flatnonzero(np.isfinite(even[:size]))
        if len(read) < size / 4 or not np.ptp(even[read]):
            continue
        if len(read) < size:
            even = np.interp(np.arange(size), read, even[read])
        power = np.abs(rfft((even - np.average(even, weights=window)) * window, length)) ** 2
        without_drift = power[LEAST_CYCLES - 1 :].sum() + 1e-300
        total += np.add.reduceat(power, edges[:-1]) / without_drift / tags
        # Slow drift hides no peak, but it does count in the variance.
        whole = max(without_drift, power.sum())
        found = _find_peaks(power / without_drift, tags)
        peaks += [
            (tag, peak._replace(share=peak.share * without_drift / whole))
            for peak in found
            if peak.share * without_drift / whole > _LEAST_SHARE / 2
        ]
    cycles = [Cycle(length / each, shares) for each, shares in _group_peaks(peaks)]
    return Spectrum(length / np.sqrt(edges[:-1] * (edges[1:] - 1)), total, cycles)


def _find_peaks(power: Floats, tags: int) -> list[Peak]:
    """Return the peaks, trying widths from that of a pure tone to that of a wavering loop.

    A wide peak replaces the narrow ones inside it if they hold under half of its variance.
    """
    found: list[Peak] = []
    reach = 1
    while 8 * reach < len(power):
        sums = uniform_filter1d(power, 2 * reach + 1) * (2 * reach + 1)
        large = sums > _LEAST_SHARE
        large[: max(LEAST_CYCLES, 4 * reach)] = large[-reach - 4 :] = False
        tops = large & (sums == maximum_filter1d(sums, 4 * reach + 1)) if large.any() else large
        for place in np.flatnonzero(tops).tolist():
            if peak := _significant_peak(power, place, reach, tags):
                inner = [each for each in found if abs(each.cycles - place) <= reach + each.reach]
                if sum(each.share for each in inner) < peak.share / 2:
                    found = [*(each for each in found if each not in inner), peak]
        reach *= 3
    return found


def _significant_peak(power: Floats, place: int, reach: int, tags: int) -> Peak | None:
    """Compare a band with the medians on its two sides, by an F test."""
    guard, side = reach + 2, max(_LEAST_SIDE, 4 * reach, min(place // 4, _MOST_SIDE))
    below = power[max(1, place - guard - side, place // 2 - guard) : max(2, place - guard + 1)]
    above = power[place + guard : place + guard + side]
    sides = [np.median(each) / np.log(2) + 1e-300 for each in (below, above)]
    band = np.arange(place - reach, min(len(power), place + reach + 1))
    floor = float(np.exp(np.mean(np.log(sides))))
    # Under Hann's window, neighbouring frequencies count as about half each.
    tries = tags * 4 / power[band].sum()  # few bands can hold so large a share
    tries *= 10 if len(below) < 3 else 1  # that side says little
    limit = fdtri(len(band) + 1, 0.6 * (len(below) + len(above)), 1 - _FALSE_PEAK_CHANCE / tries)
    height = power[band].mean()
    if place < _SHARP_PEAK * reach and (reach > 1 or 5 * place > len(power)):
        # It may be a side lobe of a moving average, and then lies below the main one.
        sides.append(power[place // 4 : place // 2].mean())
    if height < max(limit, _LEAST_HEIGHT) * floor or height < 2 * max(sides):
        return None
    excess = (power[band] - floor).clip(0)
    peak = Peak(float(band @ excess / excess.sum()), reach, float(excess.sum()))
    return peak if peak.share >= _LEAST_SHARE else None


def _group_peaks(peaks: list[tuple[str, Peak]]) -> list[tuple[float, dict[str, float]]]:
    """Join the tags' peaks of one frequency, and add harmonics to their fundamental."""
    groups: list[tuple[Peak, dict[str, float]]] = []
    for tag, peak in sorted(peaks, key=lambda each: -each[1].share):
        near = (shares for lead, shares in groups if _coincide(lead, peak, 1))
        if (shares := next(near, None)) is None:
            groups.append((peak, shares := {}))
        shares[tag] = shares.get(tag, 0) + peak.share
    groups.sort(key=lambda group: group[0].cycles)
    kept: list[tuple[Peak, dict[str, float]]] = []
    for peak, shares in groups:
        for base, own in reversed(kept):
            times = round(peak.cycles / base.cycles)
            same_tags = 2 * sum(shares.get(tag, 0) for tag in own) > sum(shares.values())
            if same_tags and 2 <= times <= _MOST_HARMONIC and _coincide(base, peak, times):
                own.update({tag: own.get(tag, 0) + share for tag, share in shares.items()})
                break
        else:
            kept.append((peak, shares))
    kept.sort(key=lambda group: -sum(group[1].values()))
    return [(peak.cycles, dict(sorted(own.items(), key=lambda e: -e[1]))) for peak, own in kept]


def _coincide(lead: Peak, peak: Peak, times: int) -> bool:
    """Return whether `peak` lies at `times` the frequency of `lead`."""
    slack = max(times * lead.reach, peak.reach) / 2 + 0.5
    return abs(peak.cycles - times * lead.cycles) <= max(
        slack, _SAME_FREQUENCY * peak.cycles / times
    )
