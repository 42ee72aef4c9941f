"""A table's rows in order of time, and on an even step."""

from dataclasses import replace

import numpy as np

from ..tables.stretches import intervals, sampling
from ..tables.table import Table

_SHUFFLED = 0.2  # of the steps going back; fewer are a clock that was set
_BRIDGED = 5  # steps


def in_order(table: Table) -> Table:
    """Sort a frame that is newest first or shuffled, as the reader does a file."""
    if table.times is None or (intervals(table.times) < 0).sum() <= _SHUFFLED * len(table):
        return table
    return replace(table.take(np.argsort(table.times, kind="stable")), starts=())


def on_even_steps(table: Table) -> tuple[Table, int, int]:
    """Return the table with a row per usual step, and how many were added and joined for that.

    An added row is empty. Of rows at one step, the later one's readings count. Long gaps stay.
    """
    if table.times is None or not (step := sampling(table)[0]):
        return table, 0, 0
    steps = np.rint(intervals(table.times) / step).astype(np.int64)
    steps[(steps < 0) | (steps > _BRIDGED)] = 1
    if (steps == 1).all():
        return table, 0, 0
    places = np.append(0, steps.cumsum())
    values = np.full((places[-1] + 1, len(table.tags)), np.nan)
    for own, column in zip(values.T, table.values.T, strict=True):
        read = np.isfinite(column)
        own[places[read]] = column[read]
    ticks = np.interp(np.arange(len(values)), places, table.times.astype(np.int64))
    even = replace(
        table,
        values=values,
        times=ticks.astype(np.int64).astype("datetime64[us]"),
        starts=tuple(sorted(set(places[list(table.starts)].tolist()) - {0})),
        row_numbers=None,
        text={},
        words={},
    )
    return even, int((steps - 1).clip(0).sum()), int((steps == 0).sum())
