"""The search for suspects: set tags aside, one by one, until the others agree."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from ..common.arrays import Bools, Floats, Ints

# The most suspects in one row. More point to the process and not to sensors, and each one costs
# another round of the search.
MOST_SUSPECTS = 6
# Up to this many tags, a nonlinear model reconstructs every one, which takes a search each.
_MOST_TAGS_TRIED_IN_FULL = 8
# With more tags, it reconstructs only this many that lead in the linear view. With 1, it could not
# correct that view's order.
_CANDIDATES = 3


class Blame(NamedTuple):
    """Which tags are at fault in some rows. Both arrays are rows × modelled tags.

    Attributes:
        contributions: how much each tag is to blame.
        suspects: whether each tag is a suspect.
    """

    contributions: Floats
    suspects: Bools


class Search(ABC):
    """The suspects of many rows at once. A subclass supplies the distance from normal.

    That distance is scaled so that no tag of a normal row gains more than 1.
    """

    def __init__(self, tags: int, missing: Bools, start: Bools | None = None) -> None:
        self.tags, self._missing = tags, missing
        self.suspects = np.zeros((len(missing), tags), dtype=bool) if start is None else start
        self.most = max(1, min(MOST_SUSPECTS, tags // 2))
        self.own = np.zeros(self.suspects.shape)
        self.gains = self._gains(np.arange(len(missing)))

    @abstractmethod
    def distance_without(self, rows: Ints, cells: Bools) -> Floats:
        """Return the distance of these rows' windows, once the `cells` are set aside."""

    @abstractmethod
    def gains_without(self, rows: Ints, cells: Bools) -> Floats:
        """Return rows × tags: how far that distance falls if the tag is set aside too."""

    def run(self) -> Blame:
        """Add suspects until no tag gains over 1, and then clear those that are not needed."""
        self._add_suspects()
        self._clear_false_suspects()
        return Blame(np.where(self.suspects, self.own, self.gains), self.suspects)

    def cost(self, rows: Ints) -> Floats:
        """Return the distance that is left, plus the threshold for each suspect."""
        return self._distance(rows, self.suspects[rows]) + self.suspects[rows].sum(axis=1)

    def _add_suspects(self) -> None:
        rows = np.arange(len(self.gains))
        while True:
            rows = rows[
                (self.gains[rows].max(axis=1) > 1) & (self.suspects[rows].sum(axis=1) < self.most)
            ]
            if not len(rows):
                return
            leader = self.gains[rows].argmax(axis=1)
            self.suspects[rows, leader] = True
            self.own[rows, leader] = self.gains[rows, leader]
            self.gains[rows] = self._gains(rows)

    def _clear_false_suspects(self) -> None:
        """Clear the tags that only seemed faulty while a faulty one was still trusted."""
        rows = np.flatnonzero(self.suspects.sum(axis=1) > 1)
        while len(rows):
            self._update_own_gains(rows)
            own = np.where(self.suspects[rows], self.own[rows], np.inf)
            weak = (own.min(axis=1) <= 1) & (self.suspects[rows].sum(axis=1) > 1)
            rows = rows[weak]
            self.suspects[rows, own[weak].argmin(axis=1)] = False
            self.gains[rows] = self._gains(rows)

    def _update_own_gains(self, rows: Ints) -> None:
        """Set each suspect's gain with all the other suspects aside."""
        suspects = self.suspects[rows]
        which, tag = np.nonzero(suspects)
        others = suspects[which] & (np.arange(self.tags) != tag[:, None])
        # In one call, since rows that set the same cells aside share their work.
        distances = self._distance(np.append(rows, rows[which]), np.vstack([suspects, others]))
        self.own[rows[which], tag] = distances[len(rows) :] - distances[which]

    def _cells(self, rows: Ints, suspects: Bools) -> Bools:
        return self._missing[rows] | np.tile(suspects, self._missing.shape[1] // self.tags)

    def _gains(self, rows: Ints) -> Floats:
        return self.gains_without(rows, self._cells(rows, self.suspects[rows]))

    def _distance(self, rows: Ints, suspects: Bools) -> Floats:
        return self.distance_without(rows, self._cells(rows, suspects))


class RefinedSearch(Search):
    """For a nonlinear model, where a distance takes a search. Normal gains are below `threshold`.

    A linear view gives every tag's gain, and those of the likely tags are then found in full.
    """

    def __init__(self, tags: int, missing: Bools, threshold: float) -> None:
        self._threshold = threshold
        super().__init__(tags, missing)

    @abstractmethod
    def exact(self, rows: Ints, cells: Bools) -> Floats:
        """Return the distance without the `cells`."""

    @abstractmethod
    def rough(self, rows: Ints, cells: Bools) -> tuple[Floats, Floats]:
        """Return that, and each tag's gain in the linear view."""

    def distance_without(self, rows: Ints, cells: Bools) -> Floats:
        return self.exact(rows, cells) / self._threshold

    def gains_without(self, rows: Ints, cells: Bools) -> Floats:
        distance, gains = self.rough(rows, cells)
        odd = np.flatnonzero(gains.max(axis=1) > self._threshold / 2)
        tried = self.tags if self.tags <= _MOST_TAGS_TRIED_IN_FULL else _CANDIDATES
        if not len(odd):
            return gains / self._threshold
        for tag in np.argsort(-gains[odd], axis=1)[:, :tried].T:
            own = np.arange(cells.shape[1]) % self.tags == tag[:, None]
            gains[odd, tag] = np.maximum(distance[odd] - self.exact(rows[odd], cells[odd] | own), 0)
        return gains / self._threshold


def nearest_state(states: Floats, windows: Floats, weights: Floats | Bools) -> Ints:
    """Return, for each window, the state that is nearest by these weights on its cells."""
    return (
        np.hstack([weights, -2.0 * weights * windows]) @ np.hstack([states**2, states]).T
    ).argmin(1)


class Fit(Protocol):
    """Arrays with a line per row, among them its distance."""

    @property
    def distance(self) -> Floats: ...

    def __iter__(self) -> Iterator[Floats]: ...


def keep_better(fit: Fit, rows: Ints, trial: Fit) -> Bools:
    """Put the `trial` of these rows in their `fit` where it is nearer, and return where."""
    better = trial.distance < fit.distance[rows]
    for ours, theirs in zip(fit, trial, strict=True):
        ours[rows[better]] = theirs[better]
    return better
