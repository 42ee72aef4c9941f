"""From readings that come one by one to rows, by the rules that align a long file."""

from __future__ import annotations

import heapq
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..common.messages import Message, option
from ..common.wording import count
from ..tables.layouts.align import SHARED_FILL, jitter_bound, longest_hold
from .line_sources import Report

# Readings that may wait for a tag that lags. It bounds the memory and the state file.
_MOST_WAITING = 100_000
# Each tag's latest intervals, from which its hold is worked out. They show its habit well enough.
_KEPT_INTERVALS = 32
# Rows in which values are held while no tag is heard. A longer silence is an outage, or a wrong
# time, which would otherwise give rows without end.
_MOST_SILENT_ROWS = 1000


class Reading(NamedTuple):
    """One tag's cell and quality flag, as they were sent. `time` is in µs, and `tag` a position."""

    time: int
    tag: int
    cell: str
    flag: str


Row = tuple[int, list[Reading | None]]


@dataclass
class _Progress:
    """Times are in µs.

    Attributes:
        done: the time of the last row.
        on_grid: whether rows are at whole steps, and not at the times that the tags share.
        rounds: whether all times so far lie so near a whole step that they are rounded to it.
        clock: the seconds for which the watch has listened.
        arrivals: the clock at which each newest time came, and that time.
        heard: each tag's latest time.
        intervals: each tag's latest intervals.
    """

    done: int | None = None
    on_grid: bool = False
    rounds: bool = True
    clock: float = 0.0
    arrivals: list[list[Any]] = field(default_factory=list)
    heard: list[int | None] = field(default_factory=list)
    intervals: list[list[int]] = field(default_factory=list)


class Aligner:
    """Gives a row once each of the `needed` tags has reached its time, or `late` seconds after one.

    Args:
        tags: the number of tags.
        needed: the positions of those that are waited for.
        step: the time between rows in µs, if it is known.
        is_given: whether the user gave that step. Rows are then always at whole steps.
        hold: the greatest age at which a reading counts, in µs, if the user gave it.
    """

    def __init__(
        self,
        tags: int,
        needed: list[int],
        step: int | None,
        is_given: bool,
        hold: int | None,
        late: float,
    ) -> None:
        self._needed, self._step, self._hold, self._late = needed, step or 0, hold, late
        self._at = _Progress(None, is_given, not is_given, heard=[None] * tags)
        self._at.intervals = [[] for _ in range(tags)]
        self._waiting: list[tuple[int, int, Reading]] = []  # a heap, by time and then by arrival
        self._held: list[Reading | None] = [None] * tags
        self._behind: list[Reading] = []  # the late readings since the last one that was in time
        self._added = self._skipped = 0

    @property
    def waits(self) -> bool:
        return bool(self._waiting)

    def pass_time(self, seconds: float) -> None:
        self._at.clock += seconds

    def add(self, reading: Reading) -> None:
        at = self._at
        if at.done is not None and self._placed(reading.time) <= at.done:
            self._add_late(reading)
            return
        self._behind = []
        if (before := at.heard[reading.tag]) is None or reading.time > before:
            at.heard[reading.tag] = reading.time
            if before is not None:
                at.intervals[reading.tag].append(reading.time - before)
                del at.intervals[reading.tag][:-_KEPT_INTERVALS]
        if at.arrivals and at.arrivals[-1][0] == at.clock:
            at.arrivals[-1][1] = max(at.arrivals[-1][1], reading.time)
        elif not at.arrivals or reading.time > at.arrivals[-1][1]:
            at.arrivals.append([at.clock, reading.time])
        if at.rounds and self._step:
            at.rounds = abs(self._nearest(reading.time) - reading.time) <= jitter_bound(self._step)
        self._added += 1
        heapq.heappush(self._waiting, (reading.time, self._added, reading))

    def rows(self, report: Report, finish: bool = False) -> Iterator[Row]:
        """Yield the rows that are ripe. With `finish`, no more readings will come."""
        if self._skipped:
            text = (
                f"Skipped {count(self._skipped, 'reading')} that came after its row was scored. If "
                f"they are no repeats, give a longer {option('late')}."
            )
            report(Message("late_readings", text))
            self._skipped = 0
        ripe = self._ripe_until()
        while self._waiting:
            time = self._next_time()
            if not (finish or time <= ripe or len(self._waiting) > _MOST_WAITING):
                return
            if not self._at.on_grid and self._has_times_of_its_own(time):
                self._at.on_grid = True
                ripe = self._ripe_until()
                continue
            while self._waiting and self._placed(self._waiting[0][0]) <= time:
                reading = heapq.heappop(self._waiting)[2]
                self._held[reading.tag] = reading
            self._at.done = time
            if any(cells := [self._if_fresh(each, time) for each in self._held]):
                yield time, cells

    def state(self) -> dict[str, Any]:
        return {
            "progress": asdict(self._at),
            "waiting": [list(reading) for _, _, reading in sorted(self._waiting)],
            "held": [each and list(each) for each in self._held],
            "behind": list(map(list, self._behind)),
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        self._at = _Progress(**state["progress"])
        self._waiting = [(each[0], n, Reading(*each)) for n, each in enumerate(state["waiting"])]
        self._held = [each and Reading(*each) for each in state["held"]]
        self._behind = [Reading(*each) for each in state["behind"]]
        self._added = len(self._waiting)

    def _add_late(self, reading: Reading) -> None:
        """Skip a reading, though it may be held. If most tags go on from earlier times, follow.

        That happens when the clock goes back, and in a replay. `Order` then judges the rows.
        """
        held = self._held[reading.tag]
        if held is None or held.time < reading.time:
            self._held[reading.tag] = reading
        self._skipped += 1
        self._behind = [*self._behind[-4 * len(self._held) :], reading]
        tags = {each.tag for each in self._behind}
        pairs = {(each.tag, each.time) for each in self._behind}
        if 2 * len(tags) > len(self._needed) and len(pairs) >= 2 * len(tags):
            again, self._skipped = self._behind, max(0, self._skipped - len(self._behind))
            self._at.done, self._at.arrivals = None, []
            self._at.heard = [None] * len(self._held)
            for each in again:
                self.add(each)

    def _ripe_until(self) -> float:
        at, ripe = self._at, -np.inf
        heard = [time for tag in self._needed if (time := at.heard[tag]) is not None]
        if len(heard) == len(self._needed):
            ripe = self._placed(min(heard))
        while len(at.arrivals) > 1 and at.arrivals[1][0] + self._late <= at.clock:
            del at.arrivals[0]
        if at.arrivals and (overdue := at.clock - self._late - at.arrivals[0][0]) >= 0:
            time = self._placed(at.arrivals[0][1])
            if at.on_grid:  # the source's clock has gone on too, up to the next step
                time = min(time + round(overdue * 1e6), -(-time // self._step) * self._step)
            ripe = max(ripe, time)
        return ripe

    def _next_time(self) -> int:
        first, done, step = self._placed(self._waiting[0][0]), self._at.done, self._step
        if not self._at.on_grid:
            return first
        if done is not None and first - done <= _MOST_SILENT_ROWS * step:
            return (done // step + 1) * step
        return -(-first // step) * step

    def _has_times_of_its_own(self, time: int) -> bool:
        """Return whether a few tags have this time, and others one within half a step."""
        first = [heapq.heappop(self._waiting) for _ in self._waiting[: len(self._held) + 1]]
        for each in first:
            heapq.heappush(self._waiting, each)
        times = [each[0] for each in first]
        others = [each for each in (self._at.done, *times) if each is not None]
        is_near = any(0 < 2 * abs(each - time) <= self._step for each in others)
        return is_near and times.count(time) < SHARED_FILL * len(self._needed)

    def _placed(self, time: int) -> int:
        return self._nearest(time) if self._at.on_grid and self._at.rounds else time

    def _nearest(self, time: int) -> int:
        return (time + self._step // 2) // self._step * self._step

    def _if_fresh(self, reading: Reading | None, time: int) -> Reading | None:
        if reading is None or (age := time - self._placed(reading.time)) < 0:
            return None
        if self._hold is not None:
            return reading if age <= self._hold else None
        if not age or (self._at.on_grid and age < self._step):
            return reading
        gaps = np.array(self._at.intervals[reading.tag], dtype=np.int64)
        if self._at.on_grid and self._at.rounds:
            gaps = (gaps + self._step // 2) // self._step * self._step
        step = self._step or min(min(each, default=age) for each in self._at.intervals)
        return reading if age <= longest_hold(gaps, step, not self._at.on_grid) else None
