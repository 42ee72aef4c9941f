"""Readings that belong to an event, and the scores that are left without them.

Other events are looked for in what is left, so that one fault neither hides another nor is reported
twice. The rows are scored again in tiles that lie on a fixed grid, each from a cold start. What is
left therefore rests on the rows alone, however they came, and none of it needs to be saved.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ..common.arrays import Bools, Floats
from ..contract.blocks import Memory
from ..scoring.scores import Scores
from .kept_rows import KeptRows
from .reach import run_in_rows

# The length of a tile, in run-ins. Shorter tiles spend more on their run-in; longer ones cost more
# each time that a tag is set aside, and keep more rows.
_TILE_RUN_INS = 3
ONGOING = 2**62  # the stop of cells whose event has not ended


@dataclass
class Cells:
    """The readings of one modelled tag in some rows.

    Attributes:
        owner: the first row of the run of alarms that they belong to; None for a freeze.
        is_host: whether they are set aside only to look for faults within that run.
    """

    tag: int
    first: int
    stop: int = ONGOING
    owner: int | None = None
    is_host: bool = False


@dataclass
class _Tile:
    """Rows that were scored again from `first` to `stop`, with these `cells` missing."""

    first: int
    stop: int
    cells: list[tuple[int, int, int]]
    statistics: Floats
    judged: Bools
    indicators: dict[str, np.ndarray] = field(default_factory=dict)
    memory: Memory = field(default_factory=Memory)


class Remainder:
    """What is left of the kept rows without the `cells`. That list is shared, and may change.

    With an `outer` remainder, this one is for faults within a run, and lacks the hosts' cells too.
    """

    def __init__(self, rows: KeptRows, cells: list[Cells], outer: Remainder | None = None) -> None:
        self._rows, self._cells, self._outer = rows, cells, outer
        self._run_in = run_in_rows(rows.detector)
        self._length = _TILE_RUN_INS * self._run_in
        self._tiles: dict[int, _Tile] = {}

    def needs_rows_from(self, row: int) -> int:
        """Return the first row that the remainder from `row` on rests on. Drop older tiles."""
        self._tiles = {n: tile for n, tile in self._tiles.items() if n >= row // self._length}
        return row - row % self._length - self._run_in if self._cells else row

    @property
    def cells(self) -> list[Cells]:
        """Those that are set aside in this layer."""
        return [each for each in self._cells if self._outer or not each.is_host]

    def cells_in(self, first: int, stop: int) -> list[tuple[int, int, int]]:
        """Return the tag, first row and stop of those that are set aside within these rows."""
        return [
            (each.tag, max(first, each.first), min(stop, each.stop))
            for each in self.cells
            if each.first < stop and first < each.stop
        ]

    def mask(self, first: int, stop: int) -> Bools:
        """Return rows × modelled tags, true where a reading is set aside."""
        mask = np.zeros((stop - first, len(self._rows.detector.tags_.used)), dtype=bool)
        for tag, begin, end in self.cells_in(first, stop):
            mask[begin - first : end - first, tag] = True
        return mask

    def statistics(self, first: int, stop: int) -> tuple[Floats, Bools]:
        """Return rows × statistics, and which rows are scored. No statistic rises by this."""
        if self._outer:
            statistics, scored = self._outer.statistics(first, stop)
        else:
            statistics = self._rows.column("statistics", first, stop)
            scored = self._rows.column("scored", first, stop)
        if pieces := list(self._pieces(first, stop)):
            statistics, scored = statistics.copy("K"), scored.copy()
        for own, tile, rows in pieces:
            statistics[own] = np.minimum(statistics[own], tile.statistics[rows])
            scored[own] &= tile.judged[rows]
        return statistics, scored

    def scores(self, whole: Scores, first: int) -> Scores:
        """Return what is left of the `whole` scores, which are the kept ones from this row on."""
        stop = first + len(whole)
        if not self.cells_in(first - self._run_in, stop):
            return whole
        statistics, scored = self.statistics(first, stop)
        indicators = {name: each.copy() for name, each in whole.indicators.items()}
        for layer in filter(None, [self._outer, self]):
            for own, tile, rows in layer._pieces(first, stop):
                for name, said in tile.indicators.items():
                    indicators[name][own] = said[rows]
        batch = replace(whole.batch, values=self._blanked(whole.batch.values, first))
        named = dict(zip(whole.statistics, statistics.T, strict=True))
        return Scores(batch, named, scored, whole.frozen, indicators=indicators)

    def _blanked(self, values: Floats, first: int) -> Floats:
        values, used = values.copy("K"), self._rows.detector.tags_.used
        for tag, begin, end in self.cells_in(first, first + len(values)):
            values[begin - first : end - first, used[tag]] = np.nan
        return values

    def _pieces(self, first: int, stop: int) -> Iterator[tuple[slice, _Tile, slice]]:
        """Yield the rows that the cells bear on: their place from `first`, and that in a tile."""
        own = [each for each in self._cells if each.is_host == bool(self._outer)]
        for number in range(first // self._length, -(-stop // self._length)) if own else ():
            edges = number * self._length, (number + 1) * self._length
            reached = [
                (max(edges[0], each.first), min(edges[1], stop, each.stop + self._run_in))
                for each in own
                if each.first < min(edges[1], stop) and edges[0] < each.stop + self._run_in
            ]
            wanted = [(max(first, begin), end) for begin, end in reached if first < end]
            if wanted:
                tile = self._tile(number, min(reached)[0], max(end for _, end in wanted))
            for begin, end in wanted:
                rows = slice(begin - tile.first, end - tile.first)
                yield slice(begin - first, end - first), tile, rows

    def _tile(self, number: int, first: int, stop: int) -> _Tile:
        """Return a tile that has been scored up to `stop`. Its run-in ends at `first`."""
        detector, tile = self._rows.detector, self._tiles.get(number)
        first, end = max(self._rows.first, first - self._run_in), (number + 1) * self._length
        if not detector.causal:  # it has all its rows at once, and needs those that follow too
            stop = end = min(self._rows.stop, end + self._run_in)
        if not tile or (tile.first, tile.cells) != (first, self.cells_in(first, tile.stop)):
            shape = end - first, len(detector.limits_)
            tile = _Tile(first, first, [], np.empty(shape, order="F"), np.empty(shape[0], bool))
            self._tiles[number] = tile
        if tile.stop < stop:
            batch = self._rows.scores(tile.stop, stop).batch
            batch = replace(batch, values=self._blanked(batch.values, tile.stop))
            for part, block in batch.blocks(tile.memory):
                rows = slice(tile.stop - first + part.start, tile.stop - first + part.stop)
                measured = detector.measure(block)
                tile.statistics[rows] = np.array([measured[name] for name in detector.limits_]).T
                tile.judged[rows] = block.judged
                for name, said in block.indicators.items():
                    if name not in tile.indicators:
                        tile.indicators[name] = np.empty(len(tile.judged), said.dtype)
                    tile.indicators[name][rows] = said
            tile.stop, tile.cells = stop, self.cells_in(first, stop)
        return tile
