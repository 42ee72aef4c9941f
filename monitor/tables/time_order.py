"""Putting the rows of a user's array or frame in order of time, as the reader does for files."""

import warnings
from dataclasses import replace

import numpy as np

from ..common.arrays import Ints
from ..common.errors import PlantwatchWarning
from ..common.messages import Message
from .context import Context
from .layouts.order import row_order
from .table import Table

_SORTED = Message(
    "rows_sorted",
    "The rows were not in order of time, so they were sorted. The result's arrays are in order of "
    "time, and its to_pandas() has each row under its own label. Sort the data to avoid this.",
)


def sorted_rows(table: Table) -> tuple[Table, Ints | None]:
    """Return the table in order of time, and where each of its rows came from, if any moved.

    A file's order is the reader's business, and separate stretches keep theirs. So does a clock
    that goes back at the end of summer time.
    """
    times = table.times
    if times is None or table.sources or table.starts or not (times[1:] < times[:-1]).any():
        return table, None
    order = None if np.isnat(times).any() else row_order(times, Context("the data"))
    return (table, None) if order is None else (replace(table.take(order), starts=()), order)


def in_time_order(table: Table) -> Table:
    """Return the table in order of time, with a warning if it was not."""
    table, order = sorted_rows(table)
    if order is not None:
        warnings.warn(_SORTED, PlantwatchWarning, stacklevel=4)
    return table
