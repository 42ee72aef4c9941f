"""Where one unbroken stretch of rows ends and the next begins."""

import numpy as np

from ..common.arrays import Floats, Times
from .table import Table

# A gap is longer than so many intervals, so that one lost row is no gap, and two in a row are.
_GAP_FACTOR = 2.5
# The interval that gaps are measured from. The median would break an uneven logger's rows into many
# stretches, and the maximum would be a gap itself.
_LONGER_QUANTILE = 0.9
# That interval counts as at most so many median ones, or frequent real gaps would hide each other.
_MOST_UNEVEN = 10


def intervals(times: Times) -> Floats:
    """Return the seconds from each row to the next."""
    return np.diff(times) / np.timedelta64(1, "s")


def sampling(table: Table) -> tuple[float | None, float | None]:
    """Return the usual seconds between rows, and the seconds past which an interval is a gap.

    The gap is measured from the longer of the usual intervals, since many loggers are uneven.
    """
    steps = np.empty(0) if table.times is None else intervals(table.times)
    steps = steps[steps > 0]
    if not len(steps):
        return None, None
    usual, longer = np.quantile(steps, [0.5, _LONGER_QUANTILE], method="lower")
    return float(usual), _GAP_FACTOR * float(min(longer, _MOST_UNEVEN * usual))


def stretch_starts(table: Table, gap: float | None, before: Times | None = None) -> list[int]:
    """Return the rows that do not follow on: a new file, a gap in time, or a clock set back.

    `before` holds the time of the row before the table, if there was one.
    """
    if table.times is None or gap is None:
        return list(table.starts)
    earlier = table.times[:1] if before is None else before
    steps = intervals(np.concatenate([earlier, table.times]))
    return sorted({*table.starts, *np.flatnonzero((steps > gap) | (steps < 0)).tolist()})
