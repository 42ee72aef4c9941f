"""The order of the rows in time: newest first, shuffled, repeated, or with a clock change."""

import numpy as np

from ...common.arrays import Ints, Times
from ...common.messages import option
from ...common.wording import count, moment
from ..context import Context

_HOUR = 3_600_000_000  # microseconds
_DAY = 24 * _HOUR
# A row follows on from another within so many usual steps, which allows for one lost row.
_NEXT_ROW_STEPS = 2.5
# Backward steps that are tested for a clock change. There is one a year, so more are disorder.
_MOST_CLOCK_CHANGES = 100
# What looks like a clock change is only misplaced rows if, once sorted, every step is at least this
# share of the median.
_WHOLE_STEP = 0.9
# Rows are shuffled if more than this share of the steps go back. A random order gives a half.
_SHUFFLED_SHARE = 0.2


def row_order(times: Times, context: Context) -> Ints | None:
    """Return the rows in the order in which they were logged, or None if they are in it."""
    ticks = times.view(np.int64)
    steps = np.diff(ticks)
    if (steps > 0).all():
        return None
    order = np.arange(len(times))
    may_sort = context.options.sort is not False
    if may_sort and (steps < 0).sum() > (steps > 0).sum():
        order, steps = order[::-1], -steps[::-1]
        context.note("newest_first", "The rows were newest first, and are put in order.")
    usual = float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0
    back = np.flatnonzero(steps < 0)
    changes = [
        row
        for row in back[:_MOST_CLOCK_CHANGES]
        if _is_clock_change(times[order[row : row + 3]], usual)
    ]
    if len(back) and _lacks_am_and_pm(ticks, steps[back], usual):
        may_sort = bool(context.options.sort)
        context.caution(
            "twelve_hour_clock",
            "The hours run from 1 to 12 without AM or PM, so afternoon times are 12 hours early. "
            "Export the file again with a 24-hour clock.",
        )
    if len(back) and may_sort:
        # Rows that were only misplaced fit in between the others. After a clock change they clash.
        gaps = np.diff(np.sort(ticks))
        room = _WHOLE_STEP * np.median(gaps) if changes else min(usual / 2, np.abs(steps).min())
        fits = gaps.min() >= max(room, 1)
        if context.options.sort or fits or len(back) > _SHUFFLED_SHARE * len(steps) + 1:
            order, changes, back = order[np.argsort(ticks[order], kind="stable")], [], back[:0]
            context.note("rows_sorted", "The rows were out of order, and are sorted by time.")
    _report(times[order], back, changes, context)
    return None if (np.diff(order) == 1).all() else order


def with_true_midnights(times: Times, context: Context) -> Times:
    """Move a midnight that ends a day, but still has that day's date, to the next day."""
    ticks = times.view(np.int64)
    if len(ticks) < 3 or not (ticks % _DAY == 0).any() or np.isnat(times).all():
        return times
    timed = np.flatnonzero(~np.isnat(times))
    steps = np.diff(ticks[timed])
    if (steps >= 0).all():
        return times
    if (steps < 0).sum() > (steps > 0).sum():
        timed = timed[::-1]
    is_new = np.diff(ticks[timed], prepend=ticks[timed[0]] - 1) != 0
    stamps = ticks[timed][is_new]
    steps = np.diff(stamps)
    if not (steps > 0).any():
        return times
    # The step to each stamp from the one before, and from it to the next, if it were a day later.
    before, beyond = np.r_[-_DAY, steps] + _DAY, np.r_[steps - _DAY, 1]
    reach = min(_NEXT_ROW_STEPS * np.median(steps[steps > 0]), _DAY / 2)
    follows = (stamps % _DAY == 0) & (before > 0) & (before <= reach)
    # Where each tag of a long table starts the day again, the rows after it lie within that day.
    moved = follows & np.isin(stamps, stamps[follows & (beyond > 0)])
    if not moved.any():
        return times
    times = times.copy()
    rows = timed[moved[np.cumsum(is_new) - 1]]
    times[rows] += np.timedelta64(1, "D")
    text = (
        f"Midnight has the date of the day that it ends in {count(len(rows), 'row')}, and is read "
        f"as the next day's start, first {moment(times[rows].min())}."
    )
    context.note("midnight_moved", text, rows=len(rows))
    return times


def _lacks_am_and_pm(ticks: Ints, back: Ints, usual: float) -> bool:
    hours = ticks // _HOUR % 24
    half_days = (back + 12 * _HOUR > 0) & (back + 12 * _HOUR <= _NEXT_ROW_STEPS * usual)
    return bool(hours.min() >= 1 and hours.max() == 12 and usual <= _HOUR and half_days.all())


def _is_clock_change(times: Times, usual: float) -> bool:
    """Return whether the clock goes back an hour after the first time, and then runs on."""
    ticks = times.view(np.int64)
    runs_on = len(ticks) < 3 or ticks[2] - ticks[1] <= _NEXT_ROW_STEPS * usual
    return bool(0 <= ticks[1] - ticks[0] + _HOUR <= _NEXT_ROW_STEPS * usual and runs_on)


def _report(times: Times, back: Ints, changes: list[int], context: Context) -> None:
    if changes:
        context.note(
            "summer_time_ended",
            f"The clock went back an hour after {moment(times[changes[0]])}, as when summer time "
            "ends. Every row is kept, in the file's order.",
        )
    if others := [row for row in back[: 2 * _MOST_CLOCK_CHANGES] if row not in changes]:
        context.caution(
            "clock_went_back",
            f"The clock went back {count(len(back) - len(changes), 'time')}, first from "
            f"{moment(times[others[0]])} to {moment(times[others[0] + 1])}. Every row is kept, in "
            f"the file's order; {option('sort', True)} puts them in order of time.",
        )
    if (same := np.flatnonzero(times[1:] == times[:-1])).size:
        text = (
            f"Times repeat in {count(len(same), 'row')}, first at {moment(times[same[0]])}. Every "
            "row is kept."
        )
        context.note("repeated_times", text, rows=len(same))
