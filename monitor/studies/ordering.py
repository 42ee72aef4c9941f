"""A table's rows in order of time, and on an even step."""

from dataclasses import replace

import numpy as np

from ..tables.stretches import intervals, sampling
from ..tables.table import Table

# A table is sorted if more than this share of its steps go back in time. A few such steps are a
# clock that was put back, and sorting would mix the rows around them.
_SHUFFLED_SHARE = 0.2
# Gaps of up to this many steps are filled with empty rows. Longer ones are breaks in the data.
_LONGEST_FILLED_GAP = 5


def in_order(table: Table) -> Table:
    """Sort a frame that is newest first or shuffled, as the reader does a file."""
    if table.times is None or (intervals(table.times) < 0).sum() <= _SHUFFLED_SHARE * len(table):
        return table
    return replace(table.take(np.argsort(table.times, kind="stable")), starts=())


def on_even_steps(table: Table) -> tuple[Table, int, int]:
    """Return the table with one row per usual step, and the numbers of rows added and joined.

    An added row is empty. Where rows share a step, the later readings count. Long gaps stay.
    """
    if table.times is None or not (step := sampling(table)[0]):
        return table, 0, 0
    steps = np.rint(intervals(table.times) / step).astype(np.int64)
    steps[(steps < 0) | (steps > _LONGEST_FILLED_GAP)] = 1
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
