"""Which alerts count for a known fault, and how often that rule would credit one by chance."""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import NamedTuple

import numpy as np

from ...common.arrays import Bools
from ...common.errors import PlantwatchError
from ...common.settings import refusal
from ...common.wording import moment
from ...diagnosis.cases import Alert
from ...diagnosis.events import Event
from ...events.tracks import STANDING_ROWS
from ...tables.options import microseconds
from ...tables.period import in_period, instant
from ...tables.table import Table
from ..labels import Label
from .clock import Clock
from .replay import Replay

# By default an alert may come a week ahead, which is time to plan a repair; or without times, so
# many rows. In short data it is at most this share, or nearly every alert would be in reach.
_AHEAD_SECONDS, _AHEAD_ROWS, _AHEAD_SHARE = 7 * 86_400, 1000, 0.1
# From an early alert to the fault, its case must have an event for this share of the rows. Trouble
# that builds up may pause, but what is mostly gone was no warning.
_STAYED_SHARE = 0.5
# The periods that a fault is moved to. They give its chance to about two in a hundred.
_CHANCE_PLACES = 500
UNSCORED = "None of its rows was scored."


@dataclass(frozen=True)
class FaultResult:
    """What became of one known fault.

    Attributes:
        name: its name, or else its period.
        rows: its rows in the data. There are none if it lies in a gap.
        tags: the tags of which an alert had to name one, if any were given.
        alerts: those that count for it, in order.
        hours_ahead: from the first of them to the fault's start. It is negative if the alert came
            later, and None if there was none or the data has no times.
        rows_ahead: the same in rows.
        chance: the share of all periods of its length for which an alert would have counted.
        remark: for a fault that was missed, what the watch had to show instead.
    """

    name: str
    rows: slice
    tags: Sequence[str]
    alerts: Sequence[Alert]
    hours_ahead: float | None
    rows_ahead: int | None
    chance: float
    remark: str

    @property
    def found(self) -> bool:
        """Whether an alert counts for it."""
        return bool(self.alerts)

    @property
    def tag(self) -> str | None:
        """The tag that the first such alert named."""
        return self.alerts[0].tag if self.alerts else None


class Known(NamedTuple):
    """A fault on the axis of a `Clock`. Both ends are included."""

    start: float
    end: float
    tags: Sequence[str]

    def rows(self, clock: Clock) -> slice:
        first, stop = clock.places.searchsorted([self.start, np.nextafter(self.end, np.inf)])
        return slice(int(first), int(stop))


def located(labels: Mapping[str, Label], table: Table, clock: Clock) -> dict[str, Known]:
    """Return the faults on the clock's axis. One may lie in a gap, but not outside the data."""
    found, last = {}, float(clock.places[-1])
    for name, label in labels.items():
        in_period(table[:0], label.start, label.end)  # it refuses times for rows, and the reverse
        first, final = instant(label.start, last=False), instant(label.end, last=True)
        start = 0.0 if first is None else clock.place(first)
        end = last if final is None else clock.place(final)
        if end < 0 or start > last + clock.lengths[-1]:
            raise PlantwatchError(
                f"The fault {name} lies outside the data, which runs from "
                f"{moment(clock.index[0])} to {moment(clock.index[-1])}. Correct its period, or "
                "leave it out."
            )
        found[name] = Known(start, max(start, end), label.tags)
    return found


def reach_ahead(ahead: str | int | dt.timedelta | None, clock: Clock) -> float:
    """Return how far before a fault an alert may count, on the clock's axis."""
    if ahead is None:
        return min(_AHEAD_SECONDS if clock.timed else _AHEAD_ROWS, _AHEAD_SHARE * clock.length)
    is_number = isinstance(ahead, str | Integral) and str(ahead).strip().isdecimal()
    if is_number and not (clock.timed and int(str(ahead))):
        return float(str(ahead))
    if not clock.timed:
        raise refusal("ahead", ahead, "The data has no times, so give a number of rows.")
    if isinstance(ahead, dt.timedelta) and ahead.total_seconds() >= 0:
        return ahead.total_seconds()
    try:
        return microseconds(str(ahead)) / 1e6
    except ValueError:
        raise refusal("ahead", ahead, "Give a number and a unit, such as 12h or 3d.") from None


class Credit:
    """Judges a replay against the known faults."""

    def __init__(
        self, replay: Replay, clock: Clock, faults: Mapping[str, Known], ahead: float
    ) -> None:
        self._alerts, self._rule = replay.alerts, replay.watch.rule
        self._clock, self._faults, self._ahead = clock, faults, ahead
        self._rows = np.array([alert.row for alert in replay.alerts], dtype=int)
        self._events = {case.number: case.events for case in replay.cases}
        self._faulty = clock.covered([fault.rows(clock) for fault in faults.values()])

    def counting(self, fault: Known) -> list[Alert]:
        """Return the alerts that count for a fault."""
        rows, reach = fault.rows(self._clock), self._reach(fault)
        near = self._alerts[slice(*self._rows.searchsorted([reach.start, reach.stop]))]
        named = (alert for alert in near if not fault.tags or alert.tag in fault.tags)
        return [
            alert
            for alert in named
            if rows.start <= alert.row < rows.stop or self._tells_of(alert, fault, rows)
        ]

    def misnaming(self, fault: Known) -> list[Alert]:
        """Return the alerts that came in time for a missed fault, but named none of its tags."""
        is_missed = fault.tags and not self.counting(fault)
        return self.counting(fault._replace(tags=())) if is_missed else []

    def others(self) -> list[Alert]:
        """Return the alerts that count for no known fault."""
        counted = {alert for fault in self._faults.values() for alert in self.counting(fault)}
        return [alert for alert in self._alerts if alert not in counted]

    def results(self, scored: Bools) -> list[FaultResult]:
        found = []
        for name, fault in self._faults.items():
            rows, alerts, hours, ahead = fault.rows(self._clock), self.counting(fault), None, None
            if alerts:
                ahead = rows.start - alerts[0].row
                seconds = fault.start - float(self._clock.places[alerts[0].row])
                hours = seconds / 3600 if self._clock.timed else None
            remark = "" if alerts else self._instead(fault, rows, scored)
            chance = self._chance(fault)
            found.append(FaultResult(name, rows, fault.tags, alerts, hours, ahead, chance, remark))
        return found

    def _reach(self, fault: Known) -> slice:
        """Return the rows in which an alert may count. A short fault is told of after its end."""
        rows = fault._replace(start=fault.start - self._ahead).rows(self._clock)
        return slice(rows.start, rows.stop + self._rule.window)

    def _tells_of(self, alert: Alert, fault: Known, rows: slice) -> bool:
        """Return whether an alert from outside a fault's rows is about something within them."""
        own, wait = self._events.get(alert.case, ()), slice(alert.row, rows.start)
        shown = sum(
            max(0, min(e.span.stop, wait.stop) - max(e.span.start, wait.start)) for e in own
        )
        has_stayed = shown + self._rule.release >= _STAYED_SHARE * (wait.stop - wait.start)
        events = self._during(own, rows) if has_stayed else []
        if fault.tags:
            return bool(events)
        # Any tag will do, so what belongs to another fault or had long been there proves nothing.
        fresh = (not e.standing or rows.start - e.span.start < STANDING_ROWS for e in events)
        return any(fresh) and not (self._faulty[alert.row] or self._faulty[wait].any())

    def _during(self, events: Sequence[Event], rows: slice) -> list[Event]:
        """An event that ends with a trip or a gap may end a few rows before the fault's date."""
        first = rows.start - self._rule.release
        return [e for e in events if e.span.start < max(rows.stop, 1) and first < e.span.stop]

    def _chance(self, fault: Known) -> float:
        """Return how often a fault would be found if its date had nothing to do with the alerts."""
        places, length = self._clock.places, fault.end - fault.start
        last = max(0, int(places.searchsorted(places[-1] - length)) - 1)
        starts = places[np.linspace(0, last, _CHANCE_PLACES).astype(int)].tolist()
        moved = (Known(start, start + length, fault.tags) for start in starts)
        return float(np.mean([bool(self.counting(each)) for each in moved]))

    def _instead(self, fault: Known, rows: slice, scored: Bools) -> str:
        """Return what a person could have seen of a fault for which no alert counts."""
        if wrong := self.misnaming(fault):
            first = wrong[0]
            return f"An alert came at {moment(first.time, first.zone)}, but named {first.tag}."
        if not scored[rows].any():
            return UNSCORED
        for alert in reversed(self._alerts[: self._rows.searchsorted(rows.start)]):
            events = self._during(self._events.get(alert.case, ()), rows)
            shown = {alert.tag, *(tag for event in events for tag in event.suspects)}
            if events and not (fault.tags and shown.isdisjoint(fault.tags)):
                before = self._clock.words(fault.start - self._clock.places[alert.row])
                return (
                    f"Case {alert.case} had an event then, but its last alert, on {alert.tag}, had "
                    f"come {before} earlier."
                )
        return ""


def chance_of_as_many(faults: Sequence[FaultResult]) -> float:
    """Return how likely it is that as many faults would be found if their dates were random."""
    odds = np.ones(1)
    for fault in faults:
        odds = np.convolve(odds, [1 - fault.chance, fault.chance])
    return float(min(1, odds[sum(fault.found for fault in faults) :].sum()))
