"""Changes in a signal's level and in its noise."""

from typing import Any, NamedTuple

import numpy as np

from ..common.arrays import Floats, Ints
from ..common.runs import runs
from ..common.settings import require_positive, require_whole
from .arrays import as_signal
from .noise import above_round_off, given, noise_in_means, noise_level
from .restoration import restore

WINDOW = 200
_NOISE_ROWS = 2000  # of the past, that the noise is compared with
_SUDDEN = 10  # rows
_CHUNK = 20_000


class Change(NamedTuple):
    """A change that began at `row`, and was clear at the row `detected`.

    Its `kind` is ``level``, or ``noise`` where `before` and `after` are standard deviations.
    """

    row: int
    kind: str
    before: float
    after: float
    detected: int

    @property
    def size(self) -> float:
        return self.after - self.before


class ChangeWatch:
    """Finds changes as readings arrive, keeping at most 2,000 of them, or a `window` if more.

    A step of 2 sd takes about 20 rows to show.

    Args:
        window: the rows in which a change of level is looked for. More find smaller ones, later.
        noise: the least standard deviation of white noise to assume. More is followed.
        colour: how many times more its means scatter than those of white noise.
    """

    def __init__(
        self, *, window: int = WINDOW, noise: float | None = None, colour: float = 1
    ) -> None:
        require_whole("window", window, 20, 100_000)
        require_positive("colour", colour)
        self._window, self._noise, self._colour = window, given(noise), float(colour)
        self._values, self._squares = np.empty(0), np.empty(0)
        self._rows: Ints = np.empty(0, dtype=np.int64)
        self._pushed, self._last = 0, np.nan
        self._level_from = self._noise_from = 0

    @property
    def level(self) -> float:
        """The moving average, restarted at the last change of level."""
        rows = self._values[max(self._level_from, len(self._values) - self._window) :]
        return float(rows.mean()) if len(rows) else np.nan

    def push(self, values: Any) -> list[Change]:
        """Take one reading or many, and return the changes that have just become clear."""
        signal = as_signal(values)
        chunks = (signal[first:][:_CHUNK] for first in range(0, len(signal), _CHUNK))
        return [change for chunk in chunks for change in self._take(chunk)]

    def _take(self, signal: Floats) -> list[Change]:
        present, at = np.flatnonzero(~np.isnan(signal)), len(self._values)
        readings = signal[present].clip(-1e100, 1e100)
        self._rows = np.append(self._rows, self._pushed + present)
        self._pushed += len(signal)
        if not len(readings):
            return []
        steps = np.diff(readings, prepend=readings[0] if np.isnan(self._last) else self._last)
        self._values = np.append(self._values, readings)
        self._squares, self._last = np.append(self._squares, steps**2 / 2), readings[-1]
        found = sorted([*self._levels(at), *self._noises(at)], key=lambda change: change.detected)
        spare = max(0, len(self._values) - max(_NOISE_ROWS, self._window))
        self._values, self._squares = self._values[spare:].copy(), self._squares[spare:].copy()
        self._rows = self._rows[spare:].copy()
        self._level_from = max(0, self._level_from - spare)
        self._noise_from = max(0, self._noise_from - spare)
        return found

    def _levels(self, at: int) -> list[Change]:
        from .scans import scan_level

        values = self._values
        found: list[Change] = []
        white = noise_level(values[-_NOISE_ROWS:]) if self._noise is None else self._noise
        noise = above_round_off(white * self._colour, values[-self._window :])
        while True:
            row, split = scan_level(values, self._level_from, at, self._window, noise, self._colour)
            if row < 0:
                return found
            before = values[max(self._level_from, split - self._window) : split]
            levels = float(before.mean()), float(values[split : row + 1].mean())
            found.append(Change(int(self._rows[split]), "level", *levels, int(self._rows[row])))
            self._level_from, at = split, row + 1

    def _noises(self, at: int) -> list[Change]:
        from .scans import scan_noise

        found: list[Change] = []
        while True:
            row, split = scan_noise(self._squares, self._noise_from, at, _NOISE_ROWS)
            if row < 0:
                return found
            parts = (
                slice(max(self._noise_from, split - _NOISE_ROWS // 2), split),
                slice(split, row + 1),
            )
            before, after = (noise_level(self._values[part]) for part in parts)
            # Medians are not swayed by a burst of spikes, or by a ramp.
            if max(before, after) > 1.25 * min(before, after):
                found.append(
                    Change(int(self._rows[split]), "noise", before, after, int(self._rows[row]))
                )
                self._noise_from = row + 1
            at = row + 1


def find_changes(values: Any, *, window: int = WINDOW, noise: float | None = None) -> list[Change]:
    """Return the changes that a `ChangeWatch` finds, in order, with their sizes known in hindsight.

    >>> signal = np.sin(np.arange(600.0) ** 2) + 5 * (np.arange(600) >= 300)
    >>> [(change.row, change.kind, round(change.size)) for change in find_changes(signal)]
    [(300, 'level', 5)]
    """
    signal = as_signal(values)
    found = _watch(signal, window, noise).push(signal)
    for place, change in enumerate(found):
        later = (each.row for each in found[place + 1 :] if each.kind == change.kind)
        stop = min(
            next(later, len(signal)), change.row + (2 if change.kind == "noise" else 1) * window
        )
        rows = signal[change.row : max(stop, change.row + 1)]
        if len(rows) > change.detected - change.row:
            after = noise_level(rows) if change.kind == "noise" else _inner_mean(rows)
            found[place] = change._replace(after=after)
    return sorted(found)


def restarted_average(values: Any, *, window: int = WINDOW, noise: float | None = None) -> Floats:
    """Return the mean of the last `window` rows, but of none before a change already found."""
    signal = as_signal(values)
    firsts = np.maximum(np.arange(len(signal)) + 1 - window, 0)
    for change in _watch(signal, window, noise).push(signal):
        if change.kind == "level":
            firsts[change.detected :][:window] = firsts[change.detected :][:window].clip(change.row)
    present = ~np.isnan(signal)
    centre = np.median(signal[present]) if present.any() else 0.0
    sums, counts = (
        np.append(0, each.cumsum()) for each in (np.nan_to_num(signal - centre), present)
    )
    means = (sums[1:] - sums[firsts]) / np.maximum(counts[1:] - counts[firsts], 1)
    return np.where(present, means + centre, np.nan)


def drops(values: Any, *, least: float | None = None, noise: float | None = None) -> Floats:
    """Return, at the first row after each sudden drop, how far the signal fell; 0 elsewhere.

    That is what maintenance does to a signal that creeps up. The restoration may fall in several
    small steps, which count as one drop.

    Args:
        least: the smallest fall that counts; by default, three times the noise.
    """
    signal = as_signal(values)
    sd = noise_level(signal) if given(noise) is None else noise
    if least is not None:
        require_positive("least", least)
    if not sd and least is None:
        sd = 1e-9 * float(np.nanmax(np.abs(signal), initial=0))
    least = 3 * above_round_off(sd or 0, signal) if least is None else least
    rows, sizes = np.flatnonzero(~np.isnan(signal)), np.zeros(len(signal))
    falls = -np.diff(restore(signal[rows], 8.0 * (sd or 0)))
    for first, stop in runs(falls >= 0):
        run = falls[first:stop].copy()
        while run.max() > 0:
            steepest = int(run.argmax())
            near = slice(max(0, steepest - _SUDDEN // 2), steepest + _SUDDEN // 2 + 1)
            if run[near].sum() < least / 1.5 or falls[first:stop].sum() < least:
                break
            around = falls[max(0, first + steepest - 3 * _SUDDEN // 2) :][: 3 * _SUDDEN + 1]
            sudden = run[near].sum() > around.clip(0).sum() / 2
            sizes[rows[first + steepest + 1]], run[near] = run[near].sum() * sudden, 0
    return sizes


def _watch(signal: Floats, window: int, noise: float | None) -> ChangeWatch:
    if given(noise) is not None:
        return ChangeWatch(window=window, noise=noise)
    white, slow = noise_level(signal), noise_in_means(signal, 36)
    # The calmest part's, so that a noisy one later on does not hide the changes there.
    calm = min(noise_level(part) for part in np.array_split(signal, max(1, len(signal) // 1000)))
    colour = slow / white if slow > 1.3 * white else 1.0
    return ChangeWatch(window=window, noise=max(calm, white / 2), colour=colour)


def _inner_mean(rows: Floats) -> float:
    rows = rows[~np.isnan(rows)]
    return float(rows.clip(*np.quantile(rows, [0.1, 0.9])).mean())
