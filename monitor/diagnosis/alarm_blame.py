"""The blame on a batch's alarms, worked out only where it is asked for.

Most alarms come by chance and belong to no event. A search for their suspects would take longer
than scoring all rows.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..common.arrays import Bools, Ints
from ..common.threads import suited_threads
from ..maths.suspect_search import Blame
from ..scoring.scores import Scores
from .isolation import RECONSTRUCTION, blame, reconstructed


class AlarmBlame:
    """Rows × modelled tags, as in `Blame`. A row is blank until `work_out` has covered it.

    Args:
        known: the blame on all rows, if that has been worked out already.
    """

    def __init__(self, scores: Scores, method: str, known: Blame | None = None) -> None:
        self._scores, self._method, self._whole = scores, method, known
        shape = len(scores), len(scores.batch.detector.tags_.used)
        self.contributions, self.suspects = np.zeros(shape), np.zeros(shape, dtype=bool)
        self._waiting = scores.alarm.copy()

    def known(self, wanted: Bools) -> Iterator[tuple[Ints, Blame]]:
        """Yield those of the `wanted` rows whose blame is known from elsewhere, with it."""
        if self._whole:
            rows = np.flatnonzero(wanted)
            yield rows, Blame(self._whole.contributions[rows], self._whole.suspects[rows])

    def keep(self, rows: Ints, blame: Blame) -> None:
        """Take note of blame that has just been worked out, if it can be of use elsewhere."""

    def work_out(self, rows: slice) -> None:
        """Fill in the alarms among these rows."""
        wanted = np.zeros(len(self._waiting), dtype=bool)
        wanted[rows] = self._waiting[rows]
        for own, found in self._blame_on(wanted, keep=True):
            self.contributions[own], self.suspects[own] = found
            self._waiting[own] = False

    def leading(self) -> Ints:
        """Return each alarm's leading tag, and for any other row the number of tags."""
        rows, tags = self.suspects.shape
        leading, done = np.full(rows, tags), self._scores.alarm & ~self._waiting
        leading[done] = self.contributions[done].argmax(axis=1)
        with suited_threads(rows, tags):
            for own, found in self._blame_on(self._waiting.copy(), keep=False):
                leading[own] = found.contributions.argmax(axis=1)
        return leading

    def _blame_on(self, wanted: Bools, keep: bool) -> Iterator[tuple[Ints, Blame]]:
        for own, found in self.known(wanted):
            wanted[own] = False
            yield own, found
        if not wanted.any():
            return
        if self._method == RECONSTRUCTION:
            parts = reconstructed(self._scores, wanted)
        else:
            self._whole = blame(self._scores, self._method, self._scores.scored)
            parts = AlarmBlame.known(self, wanted)
        for own, found in parts:
            if keep:
                self.keep(own, found)
            yield own, found
