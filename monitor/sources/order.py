"""Keeping live rows in order of time."""

from __future__ import annotations

import zlib
from dataclasses import dataclass, field

import numpy as np

from ..common.arrays import Bools
from ..common.messages import Message
from ..common.wording import count, moment
from ..tables.table import Table
from .line_sources import Report

HOUR = 3_600_000_000  # µs
# A time before all others, in µs.
_DAWN_OF_TIME = -(2**62)
# Rows whose checksums are kept. It covers the hour that repeats at the end of summer time, at a row
# a second.
REMEMBERED_ROWS = 4000
# Rows after a leap in which one row may take the clock straight back. After more, the leap is more
# likely true than that row.
RETURN_ROWS = 5
# Rows for which the very first time may still turn out wrong. Later, earlier times are taken for a
# replay.
_STARTING_ROWS = 20
# Late rows on end, with rising times, after which their clock is believed. One or two may be
# stragglers.
_BELIEVED_ROWS = 3
# Time steps from which a jump ahead is a leap. Smaller jumps are just a few lost rows.
LEAP_STEPS = 10
# Skipped rows, and gaps, that are reported one by one in a feed. A replay would otherwise flood the
# log.
_MOST_REPORTED = 3


@dataclass
class Order:
    """What is known of the times so far, in µs.

    Attributes:
        hole: the times before and after the latest far step ahead; `since_leap` rows followed it.
        late: the times of the late rows since the last one that was admitted, while they rise.
        seen: checksums of the latest rows, by which a repeated hour is told from a replay.
    """

    last: int | None = None
    hole: list[int] = field(default_factory=list)
    since_leap: int = 0
    late: list[int] = field(default_factory=list)
    seen: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=np.uint32))

    def admit(self, table: Table, step: float | None, gap: float | None, report: Report) -> Bools:
        """Return the rows that are neither late nor repeated, and report the others.

        `step` is the usual number of seconds between rows, and `gap` the most that is no break.
        """
        admitted = np.ones(len(table), dtype=bool)
        if table.times is None:
            return admitted
        usual = round((step or 1) * 1e6)
        leap = max(LEAP_STEPS * usual, (gap or 0) * 1e6)
        new: set[int] = set()
        marks, skipped, gaps = list[int](), [], []
        for row, (time, values) in enumerate(
            zip(table.times.astype(np.int64).tolist(), table.values, strict=True)
        ):
            mark, last = zlib.crc32(values.tobytes(), time % 2**32), self.last
            if last is not None and time <= last:
                repeated = time == last or mark in new or mark in self.seen
                if repeated or not (
                    why := self._reason_to_go_back(time, usual, len(self.seen) + len(marks))
                ):
                    admitted[row] = False
                    skipped.append(_skipped(time, None if repeated else last))
                    continue
                said = f"The clock went back from {_moment(last)} to {_moment(time)}: {why}."
                report(Message("clock_went_back", said))
                self.hole = []
            elif last is None:
                self.hole = [_DAWN_OF_TIME, time]
            elif time - last > leap:
                self.hole, self.since_leap = [last, time], 0
                text = f"No rows came between {_moment(last)} and {_moment(time)}."
                gaps.append(Message("gap", text))
            self.last, self.since_leap, self.late = time, self.since_leap + 1, []
            marks.append(mark)
            new.add(mark)
        self.seen = np.concatenate([self.seen, np.array(marks, np.uint32)])[-REMEMBERED_ROWS:]
        for message in (*skipped[:_MOST_REPORTED], *gaps[: _MOST_REPORTED if step else 0]):
            report(message)
        if len(skipped) > _MOST_REPORTED:
            said = f"Skipped {count(len(skipped) - _MOST_REPORTED, 'more late or repeated row')}."
            report(Message("more_rows_skipped", said))
        return admitted

    def _reason_to_go_back(self, time: int, usual: int, rows: int) -> str:
        """Return why the rows go on from this earlier time, if they do."""
        assert self.last is not None
        if self.hole and self.hole[0] < time < self.hole[1]:
            self.late = [*(t for t in self.late if t < time), time][-_BELIEVED_ROWS:]
            at_once = self.since_leap < RETURN_ROWS and time - self.hole[0] < self.last - time
            insists = len(self.late) == _BELIEVED_ROWS and (
                self.hole[0] > _DAWN_OF_TIME or rows < _STARTING_ROWS
            )
            if at_once or (insists and self.last - time > LEAP_STEPS * usual):
                return "the later time seems to have been wrong"
        if summer_time_ended(self.last, time, usual):
            return "summer time seems to have ended"
        return ""


def summer_time_ended(last: int, time: int, usual: int) -> bool:
    """Return whether `time` is the `usual` step after `last`, on a clock just set back. In µs."""
    night = np.datetime64(time + HOUR, "us").item()
    season = night.month in (3, 4, 10, 11) and night.weekday() == 6 and night.hour < 5
    return bool(season and usual <= HOUR // 2 and 0 < time + HOUR - last <= 2.5 * usual)


def _skipped(time: int, late_after: int | None) -> Message:
    if late_after is None:
        return Message("repeated_row", f"Skipped a repeated row, of {_moment(time)}.")
    text = f"Skipped a late row, of {_moment(time)}, after {_moment(late_after)}."
    return Message("late_row", text)


def _moment(time: int) -> str:
    return moment(np.datetime64(time, "us"))
