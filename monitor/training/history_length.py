"""Whether a history is too short: in rows, in independent rows, or in time."""

import numpy as np

from ..common.messages import Message
from ..common.wording import count, duration
from ..contract.history import History
from ..tables.table import Table

# The fewest rows per tag. With fewer, the covariance is mostly chance.
_ROWS_PER_TAG = 5
# The fewest rows. At an alpha of 1 %, fewer hold under two beyond a limit.
_ROWS_FOR_LIMITS = 200
# The fewest independent rows of the median tag. With 10, its mean is known to a third of its
# spread, and each of the five held-out blocks has two. With fewer, it has not shown its range.
_LEAST_INDEPENDENT = 10
# The same for a history of under a week. It has not seen the plant's weekly round, and a daily
# cycle alone gives several independent rows a day, so it must show more.
_LEAST_INDEPENDENT_IN_A_WEEK = 20
_WEEK_SECONDS = 7 * 86400
# The least time from the first row to the last: one shift. However fast the tags are, a shorter
# history has seen no change of crew, of feed or of the weather.
_LEAST_SECONDS = 8 * 3600
# The independent rows that the warning asks for. The count is rough, and too high where it is low,
# so a history that was just long enough to pass would often be warned of again.
_ADVISED_INDEPENDENT = 50


def too_short(history: History, table: Table) -> Message | None:
    """Return a warning if the history is too short, and otherwise None. `table` has its times."""
    rows, tags = history.total_rows, len(history.tags)
    seconds = _time_span(history, table)
    size = count(rows, "row") + (f" over {duration(seconds)}" if seconds else "")
    if rows < (needed := max(_ROWS_PER_TAG * tags, _ROWS_FOR_LIMITS)):
        return Message(
            "too_few_rows",
            f"The history is too short: {count(rows, 'row')} for {count(tags, 'tag')}. The limits "
            f"are rough and small faults will be missed. Use at least {needed:,} rows"
            + (", or fewer tags." if needed > _ROWS_FOR_LIMITS else "."),
            needed=needed,
        )
    least = _LEAST_INDEPENDENT_IN_A_WEEK if 0 < seconds < _WEEK_SECONDS else _LEAST_INDEPENDENT
    if (independent := history.independent) < least:
        return Message(
            "too_few_independent_rows",
            f"The history is too short for how slowly its tags move: in a typical tag, its {size} "
            f"amount to about {count(round(independent), 'independent row')}. It may not show the "
            "normal range, so expect false alarms or missed drifts. Use a period some "
            f"{round(_ADVISED_INDEPENDENT / independent)} times as long; more rows from the same "
            "period do not help.",
            independent_rows=independent,
        )
    if 0 < seconds < _LEAST_SECONDS:
        return Message(
            "too_little_time",
            f"The history is too short in time: {size}. It has not seen what changes from shift to "
            "shift or from day to night, so that may alarm. Use several days if the plant runs so "
            "long.",
            seconds=seconds,
        )
    return None


def _time_span(history: History, table: Table) -> float:
    """Return the seconds from the first row in use to the last; 0 if there are no times."""
    if table.times is None:
        return 0.0
    times = table.times[history.usable]
    return float((times.max() - times.min()) / np.timedelta64(1, "s"))
