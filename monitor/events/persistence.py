"""The event rule, applied row by row: alarms that persist open a run, and calm rows close it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..common.arrays import Bools, Floats, Ints
from ..contract.method import Method, records
from ..diagnosis.spans import EventRule
from .reach import LOOK_BACK_ROWS

# Alarms in a group before it prolongs an event. Chance alarms mostly come in ones and twos.
STRAY = 3
# Margins by which a statistic of a long window must pass its limit to count towards an event. Its
# chance alarms come in long runs, so persistence alone proves nothing. A margin is the distance
# from the warning level to the limit.
_WINDOWED_MARGINS = 2.0
# The least margin, as a share of the limit. Without it, a warning level close to the limit would
# make every alarm severe.
_LEAST_MARGIN = 0.1
# The same for a statistic of single tags' bands. A band leaves out its tag's rare spikes on
# purpose, so at the default `severe` one row must be five half widths out, 25 times the limit.
_BAND_MARGIN = 3.0
_LONG_AGO = -(10**9)  # a position that no window reaches


class Marks(NamedTuple):
    """What the rule sees of some rows.

    Attributes:
        rows: those that count. Others, such as unscored rows, neither open nor close an event.
        stop: the row after all of them, counted or not.
        warnings: for each warning, its position in `rows`, its ratio, whether it counts towards
            opening an event, and whether it opens one alone.
    """

    rows: Ints
    stop: int
    warnings: list[tuple[int, float, bool, bool]]


class Thresholds:
    """The levels that a rule sets for each of a detector's statistics."""

    def __init__(self, detector: Method, rule: EventRule) -> None:
        self.rule = rule
        own = records(detector)
        self._limits = limits = np.array([detector.limits_[name] for name in own])
        self._warning = np.array([detector.warning_limits_[name] for name in own])
        banded, windowed, per_batch = np.array(
            [(each.banded, each.windowed, each.per_batch) for each in own.values()]
        ).T
        least = np.where(banded, _BAND_MARGIN, _LEAST_MARGIN)
        margins = np.maximum(limits - self._warning, least * limits)
        self._counting = limits + _WINDOWED_MARGINS * windowed * margins
        # A limit that holds for a whole batch is not passed by chance, so one alarm is enough.
        self._severe = np.where(per_batch, limits, limits + (rule.severe or np.inf) * margins)

    def marks(self, first: int, statistics: Floats, counted: Bools) -> Marks:
        """Mark the rows × `statistics` from the row `first` on."""
        rows = np.flatnonzero(counted)
        warns = np.logical_or.reduce(statistics > self._warning, axis=1)[rows]
        if not len(positions := np.flatnonzero(warns)):
            return Marks(first + rows, first + len(counted), [])
        own = statistics[rows[positions]]
        columns = positions, (own / self._limits).max(axis=1)
        flags = ((own > levels).any(axis=1) for levels in (self._counting, self._severe))
        warnings = zip(*(each.tolist() for each in (*columns, *flags)), strict=True)
        return Marks(first + rows, first + len(counted), list(warnings))

    def applied(self, statistics: Floats, counted: Bools) -> Iterator[Persistence]:
        """Yield the rule's state at each change within these rows, and at their end."""
        first, state = 0, Persistence()
        while first < len(counted):
            marks = self.marks(first, statistics[first:], counted[first:])
            state, first = state.advanced(marks, self.rule)
            yield state


@dataclass
class Persistence:
    """All that the rule remembers. A position is a number of counted rows.

    Alarms that lie close together form a group. A run lasts from the first alarm of the group that
    met the rule, to the last alarm of the last group that was more than stray.

    Attributes:
        least_peak: the ratio that a run must reach before it is open.
        first: the first row of the run, once the rule is met.
        stop: the row after its last.
        peak: the largest ratio of the run, or before there is one, of the group.
        seen: the number of counted rows so far.
        counting: the positions of the latest alarms that count towards opening a run.
        last_warning: the position of the latest warning.
        last_alarm: that of the latest alarm.
        last_in_run: that of the run's last alarm.
        group_first: the first row of the latest group.
        group_weight: its alarms. One that meets the rule weighs as much as a whole group needs.
    """

    least_peak: float = 1.0
    first: int | None = None
    stop: int = 0
    peak: float = 0.0
    seen: int = 0
    counting: tuple[int, ...] = ()
    last_warning: int = _LONG_AGO
    last_alarm: int = _LONG_AGO
    last_in_run: int = _LONG_AGO
    group_first: int = 0
    group_weight: int = 0

    @property
    def is_open(self) -> bool:
        return self.first is not None and self.peak > self.least_peak

    def goes_on(self, rule: EventRule) -> bool:
        """Return whether the run's alarms reach the latest rows."""
        return self.is_open and self.seen - self.last_in_run <= min(rule.release, STRAY)

    def after_break(self, rule: EventRule) -> Persistence:
        """Return the state after a stop or a gap, which closes a run.

        Enough of the latest alarms still count for a fault that goes on to open its next run soon,
        even in a machine that never runs for long. A stray alarm after the restart opens none.
        """
        kept = max(0, rule.alarms - STRAY)
        return Persistence(seen=self.seen, counting=self.counting[-kept:] if kept else ())

    def advanced(self, marks: Marks, rule: EventRule) -> tuple[Persistence, int]:
        """Take in rows until a run opens or closes. Return the new state, and the next row."""
        new, was_open, taken = replace(self), self.is_open, len(marks.rows)
        for offset, ratio, counts, severe in marks.warnings:
            position = self.seen + offset
            if position - new.last_warning > rule.release:
                if was_open:
                    break
                new.first, new.last_alarm = None, _LONG_AGO
            new.last_warning = position
            if ratio > 1:
                new._take_alarm(position, int(marks.rows[offset]), ratio, counts, severe, rule)
                if new.is_open and not was_open:
                    taken = offset + 1
                    break
        if (released := new.last_warning + rule.release + 1 - self.seen) <= taken:
            new.first, new.last_alarm = None, _LONG_AGO
            taken = max(released, 1) if was_open else taken
        new.seen += taken
        return new, marks.stop if new.is_open == was_open else int(marks.rows[taken - 1]) + 1

    def _take_alarm(
        self, position: int, row: int, ratio: float, counts: bool, severe: bool, rule: EventRule
    ) -> None:
        is_apart = position - self.last_alarm - 1 > rule.window - rule.alarms
        if is_apart or (self.first is None and row - self.group_first >= LOOK_BACK_ROWS):
            self.group_first, self.group_weight = row, 0
            self.peak = 0.0 if self.first is None else self.peak
        if counts:
            self.counting = (*self.counting, position)[-rule.alarms :]
        persists = len(self.counting) >= rule.alarms
        meets_rule = severe or (persists and position - self.counting[-rule.alarms] < rule.window)
        self.last_alarm, self.peak = position, max(self.peak, ratio)
        self.group_weight += STRAY if meets_rule else 1
        if self.first is None and meets_rule:
            self.first = self.group_first
        if self.first is not None and self.group_weight >= STRAY:
            self.stop, self.last_in_run = row + 1, position
