"""The total-variation restorations of a signal for every λ at once."""

from functools import cached_property
from typing import Any

import numpy as np

from ..common.arrays import Floats, Ints
from ..common.errors import PlantwatchError
from ..common.settings import require_least, require_whole
from .arrays import as_signal
from .noise import noise_level

EVEN = np.ones(1)  # the weights of evenly spaced rows: one serves for all
_EMPTY = np.empty(0)
# The `cut` of `merges`, in standard deviations of the noise. It sets the speed, not the result. At
# this λ, plateaus are some tens of rows long, so that each is quick to work out alone.
_CUT_SDS = 8.0
# The cut needs only a rough noise level, so it is measured on few rows: at most the first number,
# and in a window that is still growing, as soon as there are the second.
_MOST_NOISE_ROWS = 2000
_FIRST_NOISE_ROWS = 16


def as_times(times: Any, rows: int) -> Floats:
    """Return each row's time as a number."""
    zoned = getattr(getattr(times, "dtype", None), "tz", None) is not None
    stamps = np.asarray(times, dtype="datetime64[us]" if zoned else None)
    if stamps.dtype.kind in "mM":
        stamps = (stamps - stamps[:1]) / np.timedelta64(1, "s")
    stamps = as_signal(stamps)
    if len(stamps) != rows or not (np.diff(stamps) >= 0).all() or np.isnan(stamps).any():
        raise PlantwatchError(f"Give a time for each of the {rows:,} rows, in rising order.")
    return stamps


def weights_of(times: Floats) -> Floats:
    """Return Liu's τ: the time since the row before, in usual intervals."""
    steps = np.diff(times)
    if not steps.any():
        return EVEN
    usual = np.median(steps[steps > 0])
    return np.where(steps > 0, steps / usual, 1.0)[np.append(0, np.arange(len(steps)))]


class Path:
    """The total-variation restorations of a signal for every λ, found at once in O(n log n).

    Args:
        values: one tag's readings, without gaps.
        times: each row's time, if the sampling is uneven.

    Attributes:
        merges: for each row but the last, the λ from which it is level with the next.

    Examples:
        >>> Path([0, 0, 4, 4]).merges.tolist()
        [0.0, 8.0, 0.0]

    References:
        Liu (2021), Méthodes statistiques et variationnelles de modélisation préalable au contrôle
        de procédés industriels.
    """

    def __init__(self, values: Any, times: Any = None) -> None:
        from .tvcore import merges

        self.values = as_signal(values)
        if not len(self.values) or np.isnan(self.values).any():
            raise PlantwatchError("A path needs readings without gaps. Leave those rows out.")
        self.weights = EVEN if times is None else weights_of(as_times(times, len(self.values)))
        cut = _CUT_SDS * noise_level(self.values[:_MOST_NOISE_ROWS])
        self.merges: Floats = merges(self.values, self.weights, cut, _EMPTY)

    @cached_property
    def penalties(self) -> Floats:
        """The `merges` in rising order. After the first k of them, n − k plateaus are left."""
        return self.merges[self._order]

    @property
    def squares(self) -> Floats:
        """The residuals' weighted sum of squares at each of the `penalties`."""
        return self._statistics[0]

    def extrema(self, penalty: Any) -> Ints:
        """Count the plateaus that are a maximum or a minimum: Liu's g(λ).

        Args:
            penalty: one λ, or an array of them.

        Returns:
            The count for each λ.
        """
        steps = np.sign(np.diff(self.values))
        steps = steps[steps != 0]
        first = np.count_nonzero(np.diff(steps)) + 2 if len(steps) else 1
        done = np.searchsorted(self.penalties, penalty, side="right")
        return np.append(first, self._statistics[1])[done]

    def restored(self, penalty: float) -> Floats:
        """Return the restoration for one λ, in O(n).

        Args:
            penalty: λ, in the signal's unit.

        Returns:
            Each row's level, as from `restore`.
        """
        require_least("penalty", penalty, 0)
        firsts = np.append(0, np.flatnonzero(self.merges > penalty) + 1)
        weights, centred = (
            np.broadcast_to(self.weights, self.values.shape),
            self.values - self.values[0],
        )
        totals, sums = (np.add.reduceat(each, firsts) for each in (weights, weights * centred))
        signs = np.sign(centred[firsts[1:]] - centred[firsts[1:] - 1])
        levels = (sums + penalty / 2 * np.diff(signs, prepend=0, append=0)) / totals
        return np.repeat(levels, np.diff(firsts, append=len(centred))) + self.values[0]

    @cached_property
    def _order(self) -> Ints:
        return np.argsort(self.merges, kind="stable")

    @cached_property
    def _statistics(self) -> tuple[Floats, Ints]:
        from .tvcore import path_statistics

        return path_statistics(self.values, self.weights, self.merges, self._order)


class SlidingPath:
    """The `Path` of the last `window` readings. A new one changes only the plateaus at the ends.

    Args:
        window: the most readings to keep.

    Examples:
        >>> sliding = SlidingPath(4)
        >>> paths = [sliding.push(reading) for reading in (9.0, 0.0, 0.0, 4.0, 4.0)]
        >>> paths[-1].restored(2).tolist()
        [0.5, 0.5, 3.5, 3.5]

    References:
        Liu (2021), Méthodes statistiques et variationnelles de modélisation préalable au contrôle
        de procédés industriels.
    """

    def __init__(self, window: int) -> None:
        from .tvcore import merges

        require_whole("window", window, 2)
        self._merge, self._window, self._pushed, self._cut = merges, window, 0, 0.0
        self._values, self._weights, self._merges = _EMPTY, EVEN, _EMPTY

    def push(self, value: float, weight: float = 1.0) -> Path:
        """Add a reading, and drop the oldest if the window is full.

        Args:
            value: the reading, which must be finite.
            weight: the time since the reading before, in usual intervals.

        Returns:
            The path of the readings that are now in the window.
        """
        if value is None or not (abs(value) < np.inf and 0 < weight < np.inf):
            raise PlantwatchError("Give a finite reading and a weight above 0. Skip a missing one.")
        full = len(self._values) == self._window
        if weight != 1 or len(self._weights) > 1:
            earlier = np.resize(self._weights, len(self._values))[full:]
            self._weights = np.concatenate((earlier, (weight,)))
        self._values = np.concatenate((self._values[full:], (value,)))
        old = self._merges if full else np.concatenate(((0.0,), self._merges))
        self._pushed += 1
        if self._pushed % self._window == 0 or self._pushed == _FIRST_NOISE_ROWS:
            self._cut, old = _CUT_SDS * noise_level(self._values), _EMPTY
        self._merges = self._merge(self._values, self._weights, self._cut, old)
        path = Path.__new__(Path)
        path.values, path.weights, path.merges = self._values, self._weights, self._merges
        return path
