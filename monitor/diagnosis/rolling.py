"""Diagnosing a batch of any length, a window of rows at a time.

Windows overlap. Each begins with rows that the last one finished, so that the detector's averages
can settle, and leaves its own last rows to the next. It also leaves an event that is still open to
the next window, unless that event began in its first half.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from ..contract.method import Method
from ..contract.suspect_search import MOST_SUSPECTS
from ..scoring.joining import joined, last_rows
from ..scoring.scores import Scores
from .event_search import RESUMING_ROWS
from .events import Event
from .findings import Diagnosis
from .spans import EventRule

# Readings in a window, about 10 MB. Diagnosis holds several arrays of that size. Smaller windows
# spend more of their time on the overlap.
_WINDOW_CELLS = 1_200_000
# With few tags, the arrays that have a value per row take the memory, so rows are bounded too.
_MOST_WINDOW_ROWS = 100_000
# The latest events among which one that is seen again is looked for. It bounds the time of that
# search, and only those in the overlap can match.
_RECENT_EVENTS = 200
# Rows kept before an event, beyond ten times the detector's settling rows. An event's trace reaches
# up to 1,000 rows back.
_LEAD_ROWS = 1200
# Rows kept after an event. Its trace reaches up to 500 rows ahead.
_AHEAD_ROWS = 600


class Window(NamedTuple):
    """A `diagnosis` whose `rows` are final. Its `events` are the new ones, each with its number."""

    diagnosis: Diagnosis
    rows: slice
    events: list[tuple[int, Event]]


class Rolling:
    """Follows the events through the windows.

    Attributes:
        events: those so far, with spans that count from the batch's first row.
    """

    def __init__(self, detector: Method, method: str, rule: EventRule) -> None:
        self._method, self._rule = method, rule
        self._lead, self._ahead = lead_rows(detector, rule), ahead_rows(rule)
        fitting = _WINDOW_CELLS // len(detector.tags_.names)
        self._size = max(min(fitting, _MOST_WINDOW_ROWS), 4 * (self._lead + self._ahead))
        self.events: list[Event] = []
        self._open: set[int] = set()
        self._offset = self._done = 0

    def windows(self, parts: Iterable[Scores]) -> Iterator[Window]:
        """Yield the windows of one stream's scores."""
        waiting: list[Scores] = []
        for part in parts:
            waiting.append(part)
            if sum(map(len, waiting)) >= self._size:
                scores, waiting = joined(waiting), []
                yield (window := self._window(scores, last=False))
                first = window.rows.stop - self._lead
                waiting.append(last_rows(scores, first))
                self._offset, self._done = self._offset + first, self._lead
                del window, scores
        if waiting:
            yield self._window(joined(waiting), last=True)

    def _window(self, scores: Scores, last: bool) -> Window:
        diagnosis = Diagnosis(scores, method=self._method, rule=self._rule, lasting=self._lasting())
        edge = cut = len(scores) - (0 if last else self._ahead)
        for event in reversed(diagnosis.events):
            if len(scores) // 2 <= event.span.start < cut < event.span.stop:
                cut = event.span.start
        was_open, self._open, new = self._open, set(), []
        for event in (each for each in diagnosis.events if each.span.start < cut):
            span = slice(self._offset + event.span.start, self._offset + event.span.stop)
            whole, number = replace(event, span=span), self._known(event, was_open)
            if number in was_open:
                was_open.remove(number)
                known = self.events[number]
                self.events[number] = _continued(known, whole)
            elif number is None and event.span.stop > self._done:
                new.append((number := len(self.events), event))
                self.events.append(whole)
            else:
                continue
            if event.span.stop > edge:
                self._open.add(number)
        for number in was_open:
            self.events[number] = replace(self.events[number], ongoing=False)
        return Window(diagnosis, slice(self._done, cut), new)

    def _lasting(self) -> str | None:
        """Return the sensor behind the oldest event that has been open since before this window."""
        events = (self.events[number] for number in sorted(self._open))
        hosts = (e for e in events if e.span.start <= self._offset and e.shape != "frozen")
        return next((event.culprits[0] for event in hosts if event.cause == "sensor"), None)

    def _known(self, event: Event, still_open: set[int]) -> int | None:
        """Return the number of the earlier window's event that this one is, if it is one."""
        if event.span.start >= self._done + self._ahead:
            return None
        start, stop = self._offset + event.span.start, self._offset + event.span.stop
        recent = {*still_open, *range(max(0, len(self.events) - _RECENT_EVENTS), len(self.events))}
        overlapping = []
        for number in sorted(recent):
            known = self.events[number]
            same_kind = (known.shape == "frozen") == (event.shape == "frozen")
            if same_kind and known.span.start < stop and start < known.span.stop:
                overlapping.append(number)
        same = [n for n in overlapping if self.events[n].suspects[0] == event.suspects[0]]
        if same or event.shape == "frozen" or event.span.start >= RESUMING_ROWS:
            return same[0] if same else None
        return next(iter(overlapping), None)


def _continued(known: Event, later: Event) -> Event:
    """Return an event with its later part: new suspects, and the level that a drift has reached."""
    if later.span.stop < known.span.stop:
        return replace(known, ongoing=False)
    (leader, *others), now = known.details, later.details[0]
    grown = now.tag == leader.tag and now.deviation / (leader.deviation or 1) > 1
    if (
        grown
        and "drift" in (leader.shape, now.shape)
        and {leader.shape, now.shape} <= {"step", "drift"}
    ):
        leader = replace(leader, shape="drift", deviation=now.deviation)
    new = [each for each in later.details if each.tag not in known.suspects]
    return replace(
        known,
        end=later.end,
        span=slice(known.span.start, later.span.stop),
        peak=max(known.peak, later.peak),
        details=(leader, *others, *new)[: max(len(known.details), MOST_SUSPECTS)],
        ongoing=later.ongoing,
    )


def ahead_rows(rule: EventRule) -> int:
    """Return how many rows after an event its diagnosis may rest on."""
    return _AHEAD_ROWS + 2 * rule.release + rule.window


def lead_rows(detector: Method, rule: EventRule) -> int:
    """Return how many rows before an event its diagnosis may rest on."""
    return _LEAD_ROWS + 10 * detector.settling_rows + rule.window
