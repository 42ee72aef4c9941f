"""Changes in a signal's level and in its noise."""

from typing import Any, NamedTuple

import numpy as np

from ..common.arrays import Floats, Ints
from ..common.runs import runs
from ..common.settings import require_positive, require_whole
from .arrays import as_signal
from .noise import above_round_off, checked_noise, noise_in_means, noise_level
from .restoration import restore

# The rows in which a change of level is looked for. More find smaller changes, but later.
WINDOW = 200
# The earlier rows that recent noise is compared with: four times the longest recent window of
# `scan_noise`, so that the reference is the better known of the two. It bounds the memory too.
_NOISE_MEMORY = 2000
# The rows scanned at a time, so that a long signal needs no long work arrays.
_PIECE_ROWS = 20_000
# A change of noise must also show in `noise_level`, by this factor. That is a little less than
# `scan_noise` asks for, since a median scatters more than a mean.
_CONFIRMING_RATIO = 1.25
# Autocorrelation is measured on means of so many rows, about as many as it takes to see a step.
_MEAN_ROWS = 36
# Means that scatter less than this many times those of white noise may do so by chance.
_LEAST_COLOUR = 1.3
# The calmest part of a signal is sought among parts of so many rows. With far fewer, the lowest
# estimate would be low by chance.
_CALM_ROWS = 1000

# A fall is sudden if most of it comes within so many rows. With far more, ramps would count.
_DROP_ROWS = 10
_LEAST_DROP_SDS = 3  # the smallest drop, by default: noise alone seldom moves a plateau so far
# λ for finding drops, in standard deviations of the noise: plateaus are then some tens of rows.
_DROP_PENALTY_SDS = 8.0


class Change(NamedTuple):
    """A change in a signal's level or noise.

    Attributes:
        row: the row at which it began.
        kind: ``level`` or ``noise``.
        before: the mean before it, or for ``noise`` the standard deviation.
        after: the same, after it.
        detected: the row at which it became clear.
    """

    row: int
    kind: str
    before: float
    after: float
    detected: int

    @property
    def size(self) -> float:
        """`after` less `before`, in the signal's unit."""
        return self.after - self.before


class ChangeWatch:
    """Finds changes of level and of noise as readings arrive.

    A step of 2 sd takes about 20 rows to show. It keeps 2,000 readings, or a `window` if more.

    Args:
        window: the rows in which a change of level is looked for. More find smaller ones, later.
        noise: the least standard deviation of white noise to assume. If the signal shows more,
            that is used. By default it is measured.
        colour: the allowance for autocorrelation: how many times more the means of this noise
            scatter than those of white noise.

    Examples:
        >>> watch, noise = ChangeWatch(), np.sin(np.arange(300.0) ** 2)
        >>> watch.push(noise)
        []
        >>> [(change.row, change.kind) for change in watch.push(noise + 5)]
        [(300, 'level')]

    References:
        Liu (2021), Méthodes statistiques et variationnelles de modélisation préalable au contrôle
        de procédés industriels.
    """

    def __init__(
        self, *, window: int = WINDOW, noise: float | None = None, colour: float = 1
    ) -> None:
        require_whole("window", window, 20, 100_000)
        require_positive("colour", colour)
        self._window, self._noise, self._colour = window, checked_noise(noise), float(colour)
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
        """Take one reading or many.

        Args:
            values: the new readings, with NaN for a missing one.

        Returns:
            The changes that have just become clear. Rows count from the first that was ever pushed.
        """
        signal = as_signal(values)
        pieces = (signal[first:][:_PIECE_ROWS] for first in range(0, len(signal), _PIECE_ROWS))
        return [change for piece in pieces for change in self._scan_piece(piece)]

    def _scan_piece(self, signal: Floats) -> list[Change]:
        present, at = np.flatnonzero(~np.isnan(signal)), len(self._values)
        readings = signal[present].clip(-1e100, 1e100)
        self._rows = np.append(self._rows, self._pushed + present)
        self._pushed += len(signal)
        if not len(readings):
            return []
        steps = np.diff(readings, prepend=readings[0] if np.isnan(self._last) else self._last)
        self._values = np.append(self._values, readings)
        self._squares, self._last = np.append(self._squares, steps**2 / 2), readings[-1]
        found = sorted(
            [*self._level_changes(at), *self._noise_changes(at)], key=lambda change: change.detected
        )
        spare = max(0, len(self._values) - max(_NOISE_MEMORY, self._window))
        self._values, self._squares = self._values[spare:].copy(), self._squares[spare:].copy()
        self._rows = self._rows[spare:].copy()
        self._level_from = max(0, self._level_from - spare)
        self._noise_from = max(0, self._noise_from - spare)
        return found

    def _level_changes(self, at: int) -> list[Change]:
        from .scans import scan_level

        values = self._values
        found: list[Change] = []
        white = noise_level(values[-_NOISE_MEMORY:]) if self._noise is None else self._noise
        noise = above_round_off(white * self._colour, values[-self._window :])
        while True:
            row, split = scan_level(values, self._level_from, at, self._window, noise, self._colour)
            if row < 0:
                return found
            before = values[max(self._level_from, split - self._window) : split]
            levels = float(before.mean()), float(values[split : row + 1].mean())
            found.append(Change(int(self._rows[split]), "level", *levels, int(self._rows[row])))
            self._level_from, at = split, row + 1

    def _noise_changes(self, at: int) -> list[Change]:
        from .scans import scan_noise

        found: list[Change] = []
        while True:
            row, split = scan_noise(self._squares, self._noise_from, at, _NOISE_MEMORY)
            if row < 0:
                return found
            parts = (
                slice(max(self._noise_from, split - _NOISE_MEMORY // 2), split),
                slice(split, row + 1),
            )
            before, after = (noise_level(self._values[part]) for part in parts)
            # Medians are not swayed by a burst of spikes, or by a ramp.
            if max(before, after) > _CONFIRMING_RATIO * min(before, after):
                found.append(
                    Change(int(self._rows[split]), "noise", before, after, int(self._rows[row]))
                )
                self._noise_from = row + 1
            at = row + 1


def find_changes(values: Any, *, window: int = WINDOW, noise: float | None = None) -> list[Change]:
    """Return the changes of level and of noise in a whole signal.

    They are those that a `ChangeWatch` finds, but later rows are used to size them better.

    Args:
        values: one tag's readings, with NaN for a missing one.
        window: the rows in which a change of level is looked for. More find smaller ones, later.
        noise: the standard deviation of the noise. By default it is measured.

    Returns:
        The changes, in order of their rows.

    Examples:
        >>> signal = np.sin(np.arange(600.0) ** 2) + 5 * (np.arange(600) >= 300)
        >>> [(change.row, change.kind, round(change.size)) for change in find_changes(signal)]
        [(300, 'level', 5)]

    References:
        Liu (2021), Méthodes statistiques et variationnelles de modélisation préalable au contrôle
        de procédés industriels.
    """
    signal = as_signal(values)
    found = _watch_for(signal, window, noise).push(signal)
    for place, change in enumerate(found):
        later = (each.row for each in found[place + 1 :] if each.kind == change.kind)
        stop = min(
            next(later, len(signal)), change.row + (2 if change.kind == "noise" else 1) * window
        )
        rows = signal[change.row : max(stop, change.row + 1)]
        if len(rows) > change.detected - change.row:
            after = noise_level(rows) if change.kind == "noise" else _winsorised_mean(rows)
            found[place] = change._replace(after=after)
    return sorted(found)


def restarted_average(values: Any, *, window: int = WINDOW, noise: float | None = None) -> Floats:
    """Return a moving average that starts afresh at each change of level, once that is detected.

    Args:
        values: one tag's readings, with NaN for a missing one.
        window: the most rows in the average, and the rows in which a change is looked for.
        noise: the standard deviation of the noise. By default it is measured.

    Returns:
        For each row, the mean of the window up to it, without the rows before the last change.

    Examples:
        >>> signal = np.sin(np.arange(600.0) ** 2) + 5 * (np.arange(600) >= 300)
        >>> round(float(restarted_average(signal)[350]))
        5
    """
    signal = as_signal(values)
    firsts = np.maximum(np.arange(len(signal)) + 1 - window, 0)
    for change in _watch_for(signal, window, noise).push(signal):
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
    """Find sudden drops, such as maintenance leaves in a signal that creeps up.

    The signal is restored as plateaus. Several small steps down in quick succession are one drop.

    Args:
        values: one tag's readings, with NaN for a missing one.
        least: the smallest fall that counts, in the signal's unit; by default, 3 × the noise.
        noise: the standard deviation of the noise. By default it is measured.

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
    sd = noise_level(signal) if checked_noise(noise) is None else noise
    if least is not None:
        require_positive("least", least)
    if not sd and least is None:
        sd = 1e-9 * float(np.nanmax(np.abs(signal), initial=0))
    least = _LEAST_DROP_SDS * above_round_off(sd or 0, signal) if least is None else least
    rows, sizes = np.flatnonzero(~np.isnan(signal)), np.zeros(len(signal))
    falls = -np.diff(restore(signal[rows], _DROP_PENALTY_SDS * (sd or 0)))
    for first, stop in runs(falls >= 0):
        run = falls[first:stop].copy()
        while run.max() > 0:
            steepest = int(run.argmax())
            near = slice(max(0, steepest - _DROP_ROWS // 2), steepest + _DROP_ROWS // 2 + 1)
            if run[near].sum() < least / 1.5 or falls[first:stop].sum() < least:
                break
            around = falls[max(0, first + steepest - 3 * _DROP_ROWS // 2) :][: 3 * _DROP_ROWS + 1]
            sudden = run[near].sum() > around.clip(0).sum() / 2
            sizes[rows[first + steepest + 1]] = run[near].sum() if sudden else 0
            run[near] = 0
    return sizes


def _watch_for(signal: Floats, window: int, noise: float | None) -> ChangeWatch:
    """Return a watch whose noise and colour are measured on the whole signal, unless given."""
    if checked_noise(noise) is not None:
        return ChangeWatch(window=window, noise=noise)
    white, slow = noise_level(signal), noise_in_means(signal, _MEAN_ROWS)
    # Start from the noise of the calmest part, so that a noisy part hides no changes elsewhere.
    calm = min(
        noise_level(part) for part in np.array_split(signal, max(1, len(signal) // _CALM_ROWS))
    )
    colour = slow / white if slow > _LEAST_COLOUR * white else 1.0
    return ChangeWatch(window=window, noise=max(calm, white / 2), colour=colour)


def _winsorised_mean(rows: Floats) -> float:
    rows = rows[~np.isnan(rows)]
    return float(rows.clip(*np.quantile(rows, [0.1, 0.9])).mean())
