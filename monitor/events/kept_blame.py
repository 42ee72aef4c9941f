"""The blame on the kept alarms. It is the costly part of a diagnosis, so no row's is done twice."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np

from ..common.arrays import Bools, Floats, Ints
from ..diagnosis.alarm_blame import AlarmBlame
from ..maths.suspect_search import Blame
from ..scoring.scores import Scores
from .set_aside import ONGOING, Cells

_PAGE_ROWS = 256  # small enough to waste little on a lone alarm, and large enough to be few

_Aside = frozenset[tuple[int, int, int]]


class BlameStore:
    """Each alarm's blame, by its row and by the cells that were set aside in and before it.

    Args:
        reach: the rows after which cells no longer bear on the blame.
    """

    def __init__(self, reach: int) -> None:
        self._reach = reach
        self._pages: dict[tuple[int, _Aside], tuple[Bools, Floats, Bools]] = {}

    def forget_before(self, row: int) -> None:
        if any(page < row // _PAGE_ROWS for page, _ in self._pages):
            self._pages = {k: v for k, v in self._pages.items() if k[0] >= row // _PAGE_ROWS}

    def put(self, rows: Ints, blame: Blame, cells: Iterable[Cells] = ()) -> None:
        for key, own in self._pieces(rows, cells):
            if key not in self._pages:
                shape = _PAGE_ROWS, blame.suspects.shape[1]
                self._pages[key] = (
                    np.zeros(_PAGE_ROWS, bool),
                    np.empty(shape),
                    np.empty(shape, bool),
                )
            (done, contributions, suspects), places = self._pages[key], rows[own] % _PAGE_ROWS
            done[places] = True
            contributions[places], suspects[places] = blame.contributions[own], blame.suspects[own]

    def get(self, rows: Ints, cells: Iterable[Cells]) -> Iterator[tuple[Ints, Blame]]:
        """Yield those of the rows whose blame is known, some at a time."""
        for key, own in self._pieces(rows, cells) if self._pages else ():
            if key in self._pages:
                done, contributions, suspects = self._pages[key]
                known = rows[own][done[rows[own] % _PAGE_ROWS]]
                yield known, Blame(contributions[known % _PAGE_ROWS], suspects[known % _PAGE_ROWS])

    def _pieces(
        self, rows: Ints, cells: Iterable[Cells]
    ) -> Iterator[tuple[tuple[int, _Aside], slice]]:
        """Cut the sorted rows wherever their page or their cells change."""
        if not len(rows):
            return
        near = [c for c in cells if c.first <= rows[-1] and rows[0] < c.stop + self._reach]
        edges = [row for c in near for row in (c.first, c.stop, c.stop + self._reach)]
        turns = 1 + np.flatnonzero(np.diff(rows // _PAGE_ROWS))
        cuts = sorted({0, len(rows), *turns.tolist(), *np.searchsorted(rows, edges).tolist()})
        for begin, end in pairwise(cuts):
            row = int(rows[begin])
            aside = frozenset(
                (c.tag, c.first, c.stop if c.stop <= row else ONGOING)
                for c in near
                if c.first <= row < c.stop + self._reach
            )
            yield (row // _PAGE_ROWS, aside), slice(begin, end)


class KeptBlame(AlarmBlame):
    """The blame on scores that begin at the row `first`, and from which these `cells` are gone."""

    def __init__(
        self, scores: Scores, method: str, store: BlameStore, first: int, cells: list[Cells]
    ) -> None:
        super().__init__(scores, method)
        self._store, self._first, self._cells = store, first, cells

    def known(self, wanted: Bools) -> Iterator[tuple[Ints, Blame]]:
        yield from super().known(wanted)
        for rows, blame in self._store.get(self._first + np.flatnonzero(wanted), self._cells):
            yield rows - self._first, blame

    def keep(self, rows: Ints, blame: Blame) -> None:
        self._store.put(self._first + rows, blame, self._cells)
