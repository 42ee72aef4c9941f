"""Keeping live rows in order of time."""

from __future__ import annotations

import zlib
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Bools
from ..tables.table import Table
from ..wording import count, moment

_HOUR = 3_600_000_000  # µs
_REMEMBERED = 4000  # rows
_DOUBTED = 5  # rows after a leap, in which the clock may come back from it
_LEAP = 100  # steps
_MOST_TOLD = 3


@dataclass
class Order:
    """What is known of the times so far, in µs.

    Attributes:
        before_leap: the time before the latest far step ahead, and `since_leap` the rows after it.
        seen: checksums of the latest rows, by which a repeated hour is told from a replay.
    """

    last: int | None = None
    before_leap: int = 0
    since_leap: int = _DOUBTED
    seen: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=np.uint32))

    def admit(self, table: Table, step: float | None, report: Callable[[str], None]) -> Bools:
        """Return the rows that are neither late nor repeated, and report the others."""
        admitted = np.ones(len(table), dtype=bool)
        if table.times is None:
            return admitted
        usual, seen, skipped = round((step or 1) * 1e6), self.seen.tolist(), []
        known = set(seen)
        for row, (time, values) in enumerate(
            zip(table.times.astype(np.int64).tolist(), table.values, strict=True)
        ):
            mark = zlib.crc32(values.tobytes(), time % 2**32)
            if self.last is not None and time <= self.last:
                if mark in known or not (why := self._excuse(time, usual)):
                    admitted[row] = False
                    kind = "repeated" if mark in known or time == self.last else "late"
                    skipped.append(f"Skipped a {kind} row, of {_moment(time)}.")
                    continue
                report(f"The clock went back from {_moment(self.last)} to {_moment(time)}: {why}.")
                self.since_leap = _DOUBTED
            elif self.last is not None and time - self.last > _LEAP * usual:
                self.before_leap, self.since_leap = self.last, 0
            self.last, self.since_leap = time, self.since_leap + 1
            seen.append(mark)
            known.add(mark)
        self.seen = np.array(seen[-_REMEMBERED:], dtype=np.uint32)
        for text in skipped[:_MOST_TOLD]:
            report(text)
        if len(skipped) > _MOST_TOLD:
            report(f"Skipped {count(len(skipped) - _MOST_TOLD, 'more late or repeated row')}.")
        return admitted

    def _excuse(self, time: int, usual: int) -> str:
        """Return why the rows go on from this earlier time, if they do."""
        assert self.last is not None
        if self.since_leap < _DOUBTED and 0 < time - self.before_leap < self.last - time:
            return "the later time seems to have been wrong"
        night = np.datetime64(time + _HOUR, "us").item()
        season = night.month in (3, 4, 10, 11) and night.weekday() == 6 and night.hour < 5
        if season and usual <= _HOUR // 2 and 0 < time + _HOUR - self.last <= 2.5 * usual:
            return "summer time seems to have ended"
        return ""


def _moment(time: int) -> str:
    return moment(np.datetime64(time, "us"))
