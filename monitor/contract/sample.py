"""The real rows that a model keeps of what it learned as normal."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..common.arrays import Floats, Ints
from ..maths.sampling import sample_runs
from ..tables.table import Table

# The most rows and readings that are kept. The readings then add at most 600 kB to a model file.
MOST_ROWS = 4000
_MOST_CELLS = 150_000
# Rows in a kept run: ten times what the usual averages take to settle.
RUN_ROWS = 200
# However many tags there are, so many runs are kept: one for each held-out block of training.
_LEAST_RUNS = 5
# The least share of the sample that a new period gets, so that a short one is not lost in it.
_LEAST_NEW_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class NormalSample:
    """Runs of rows from all through the learned periods, unfiltered and without their times.

    Attributes:
        tags: the columns.
        zeros: a typical reading of each.
        departures: rows × tags, the readings less those. Single precision does for them.
        starts: the rows, after the first, at which a run starts.
        labels: the cells of the column that names the regime, if there is one.
    """

    tags: list[str]
    zeros: Floats
    departures: np.ndarray
    starts: list[int]
    labels: dict[str, list[str]]

    @classmethod
    def of(cls, table: Table) -> NormalSample:
        """Return all the rows of a table, whose columns of text are the labels."""
        values = np.where(np.isfinite(table.values), table.values, np.nan)
        middles = (np.isfinite(values).sum(axis=0) - 1).clip(0) // 2
        zeros = np.nan_to_num(np.sort(values, axis=0)[middles, np.arange(values.shape[1])])
        with np.errstate(over="ignore"):
            departures = np.ascontiguousarray(values - zeros, dtype=np.float32)
        labels = {name: cells.tolist() for name, cells in table.text.items()}
        return cls(list(table.tags), zeros, departures, list(table.starts), labels)

    def __len__(self) -> int:
        return len(self.departures)

    def table(self) -> Table:
        """Return the rows, each run as a stretch."""
        text = {name: np.array(cells, dtype=object) for name, cells in self.labels.items()}
        values = self.departures + self.zeros
        return Table(values, tuple(self.tags), starts=tuple(self.starts), text=text)


def most_rows(tags: int) -> int:
    """Return how many rows of so many tags are kept."""
    return int(np.clip(_MOST_CELLS // tags, _LEAST_RUNS * RUN_ROWS, MOST_ROWS))


def in_runs(table: Table, rows: Ints, starts: Sequence[int], most: int) -> Table:
    """Return about `most` of these rows, in evenly spread runs. `starts` are the table's."""
    rows = sample_runs(rows, most, RUN_ROWS)
    stretch = np.searchsorted(np.asarray(starts, dtype=int), rows, side="right")
    breaks = np.flatnonzero((np.diff(rows) != 1) | (np.diff(stretch) != 0)) + 1
    return replace(table.take(rows), starts=tuple(breaks.tolist()), times=None, row_numbers=None)


def stacked(first: NormalSample, second: NormalSample) -> Table:
    """Return the rows of both, with the tags of the second. Those that the first lacks are NaN."""
    old, new = first.table(), second.table()
    values = np.full((len(old), len(new.tags)), np.nan)
    shared = [tag for tag in new.tags if tag in old.tags]
    values[:, new.positions(shared)] = old.values[:, old.positions(shared)]
    starts = (*old.starts, len(old), *(len(old) + start for start in new.starts))
    text = {name: np.concatenate([old.text[name], new.text[name]]) for name in new.text}
    return Table(np.vstack([values, new.values]), new.tags, starts=starts, text=text)


def merged(old: NormalSample, new: NormalSample, share: float) -> NormalSample:
    """Return a bounded sample of both. `share` of all that was learned is in the `new` period."""
    both, most = stacked(old, new), most_rows(len(new.tags))
    fresh = min(len(new), max(most - len(old), int(most * max(share, _LEAST_NEW_SHARE))))
    own = sample_runs(np.arange(len(old), len(both)), fresh, RUN_ROWS)
    # Whole runs give way, since cutting them anew at each update would leave only scraps.
    blocks = np.arange(len(old)) // RUN_ROWS
    wanted = max(1, (most - len(own)) // RUN_ROWS)
    staying = np.linspace(0, blocks[-1], wanted).round()
    rows = np.append(np.flatnonzero(np.isin(blocks, staying)), own)
    return NormalSample.of(in_runs(both, rows, both.starts, len(rows)))
