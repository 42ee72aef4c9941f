"""Events as they open and close, found by the code that finds them in a batch.

There is no second rule for live rows. The follower keeps the latest rows, and diagnoses them as a
batch whenever an event may have opened or closed. Which rows those are depends on the data alone,
so the notices are the same however the rows are split, and across stops.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..common.wording import listing
from ..contract.method import Method
from ..contract.suspect_search import MOST_SUSPECTS
from ..diagnosis.alarm_blame import AlarmBlame
from ..diagnosis.event_search import RESUMING_ROWS, explain_all
from ..diagnosis.events import REACHES, Event
from ..diagnosis.isolation import RECONSTRUCTION
from ..diagnosis.rolling import ahead_rows, lead_rows
from ..diagnosis.spans import EventRule, alarm_spans
from ..scoring.scores import Scores
from .notices import LiveEvent, Notice, json_place
from .settling import is_freeze, settled
from .tail import SavedRows, Tail

# While an event is open, the rows are also diagnosed at intervals, to find what the alarms alone do
# not show, such as a second fault. The interval is a share of the rows since the alarms last
# changed, within these bounds. Shorter intervals cost time; longer ones delay those notices.
_INTERVAL_SHARE = 0.25
_LEAST_INTERVAL_ROWS = 15
_MOST_INTERVAL_ROWS = 200
# The most rows that are kept, in multiples of those that a diagnosis needs around an event. It is
# the smallest window of `Rolling`, about 8,000 rows. A longer event is put together from parts.
_MOST_KEPT = 4


@dataclass
class Progress:
    """How far the events have been followed. Rows count from the first row of the stream.

    Attributes:
        open: the events that have been announced and not yet closed.
        closed: the closed events that still lie in the kept rows.
        frozen: the tags that are frozen now.
        alarm_since: the first row of the alarms that the rule holds open, if it does.
        changed: the row at which `frozen` or `alarm_since` last changed.
        due: the row at which the next diagnosis is due, if one is.
        done: all events that end before this row have been dealt with.
    """

    open: list[LiveEvent] = field(default_factory=list)
    closed: list[LiveEvent] = field(default_factory=list)
    frozen: list[str] = field(default_factory=list)
    alarm_since: int | None = None
    changed: int = 0
    due: int | None = None
    done: int = 0


class EventFollower:
    """Turns one stream's scores into notices. It can be stopped and taken up again at any row."""

    def __init__(self, detector: Method, rule: EventRule, method: str = RECONSTRUCTION) -> None:
        self._detector, self._rule, self._method = detector, rule, method
        self._lead, self._ahead = lead_rows(detector, rule), ahead_rows(rule)
        self._tail, self._progress = Tail(detector, SavedRows(), []), Progress()

    def state(self) -> dict[str, Any]:
        """Return all that later notices rest on, for `restore` or a state file."""
        progress = replace(self._progress)
        return {"progress": progress, "rows": self._tail.rows(), "words": self._tail.words}

    def restore(self, state: Mapping[str, Any]) -> None:
        self._tail = Tail(self._detector, state["rows"], state["words"])
        self._progress = replace(state["progress"])

    @property
    def open(self) -> list[LiveEvent]:
        return self._progress.open

    def start_at(self, row: int) -> None:
        """Forget all rows and events. The next row has this number."""
        self._tail, self._progress = Tail(self._detector, SavedRows(row, row), []), Progress()

    def push(self, scores: Scores) -> list[tuple[int, Notice]]:
        """Take the next scores. Return their notices, each with the row that gave rise to it."""
        first, notices = self._tail.stop, []
        if not self._tail.fits(scores):
            notices = [(first, event.notice("closed")) for event in self._progress.open]
            self._tail = Tail(self._detector, SavedRows(first, first), [])
            self._progress = Progress(frozen=self._progress.frozen)
        self._tail.append(scores)
        progress = self._progress
        # Only an alarm can open an event. Only a calm row or a new stretch can close one.
        may_open, may_close = scores.alarm, ~scores.warning
        may_close[scores.batch.starts] = True
        for offset, row in enumerate(range(first, first + len(scores))):
            freezes = self._freezes(scores, offset) if scores.frozen or progress.frozen else []
            may_change = (may_open if progress.alarm_since is None else may_close)[offset]
            if (may_change and self._alarm_changed(row)) or freezes:
                progress.changed = progress.due = row
            if progress.due is not None and row >= progress.due:
                notices += [(row, notice) for notice in (*freezes, *self._diagnose(row))]
        self._forget(self._tail.stop - 1)
        return notices

    def _freezes(self, scores: Scores, offset: int) -> list[Notice]:
        """Return the ``frozen`` and ``thawed`` notices of one row."""
        names, values = self._detector.tags_.names, scores.batch.values[offset]
        before = set(self._progress.frozen)
        now = {tag for tag, flags in scores.frozen.items() if flags[offset]}
        now |= {tag for tag in before if not np.isfinite(values[names.index(tag)])}
        self._progress.frozen = sorted(now)
        return [
            {"event": kind, "start": json_place(scores.index[offset]), "suspects": sorted(tags)}
            for kind, tags in (("frozen", now - before), ("thawed", before - now))
            if tags
        ]

    def _alarm_changed(self, row: int) -> bool:
        """Return whether the rule opens or closes an event at this row. This is quick."""
        self._forget(row)
        spans = alarm_spans(self._tail.scores(row + 1), self._rule)
        since = self._tail.first + spans[-1].first if spans and not spans[-1].closed else None
        before, self._progress.alarm_since = self._progress.alarm_since, since
        return since != before

    def _forget(self, row: int) -> None:
        """Drop the rows that no diagnosis at this row or a later one needs."""
        needed = min([row, *(event.first for event in self._progress.open)])
        self._tail.forget_before(needed - self._lead)

    def _diagnose(self, row: int) -> Iterator[Notice]:
        """Diagnose the kept rows up to this one, and yield what has changed since the last time."""
        self._forget(row)
        progress, found = self._progress, self._find_events(row)
        followed = []
        for known in progress.open:
            if (same := self._same(known, [event for event, _ in found])) is not None:
                event, is_settled = found.pop(same)
                event = _continued(known, event) if known.cut else event
                followed.append((event, is_settled))
                if event.resembles != known.resembles and not is_settled:
                    yield event.notice("named")
                if event.reaches and not known.reaches:
                    yield event.notice("forecast")
            elif known.cut:
                followed.append((known, row >= known.stop + self._rule.release + self._rule.window))
            else:
                yield known.notice("withdrawn")
        new = [(event, is_settled) for event, is_settled in found if self._is_new(event)]
        yield from (event.notice("closed") for event, is_settled in followed if is_settled)
        for event, is_settled in new:
            yield event.notice("opened")
            if is_settled:
                yield event.notice("closed")

        followed += new
        progress.open = [event for event, is_settled in followed if not is_settled]
        closed = [*progress.closed, *(event for event, is_settled in followed if is_settled)]
        progress.done = max(progress.done, row - self._ahead) if progress.open else row
        progress.closed = [event for event in closed if event.stop > self._tail.first]
        progress.due = None
        if progress.open or progress.alarm_since is not None:
            interval = int(_INTERVAL_SHARE * (row - progress.changed))
            progress.due = row + min(max(interval, _LEAST_INTERVAL_ROWS), _MOST_INTERVAL_ROWS)
        if row - self._tail.first > _MOST_KEPT * (self._lead + self._ahead):
            self._cut(row - self._lead - self._ahead)

    def _find_events(self, row: int) -> list[tuple[LiveEvent, bool]]:
        """Return the events in the kept rows up to this one, and whether each is settled."""
        scores = self._tail.scores(row + 1)
        cut = (event for event in self._progress.open if event.cut and not event.frozen)
        lasting = next((event.sensor for event in cut if event.sensor), None)
        explained = explain_all(
            scores, self._rule, lambda each: AlarmBlame(each, self._method), lasting
        )
        events = [_live(event, self._tail.first) for event, _ in explained]
        return list(zip(events, settled(scores, explained, self._rule), strict=True))

    def _same(self, known: LiveEvent, events: list[LiveEvent]) -> int | None:
        """Return the position among the `events` of the one that was announced as `known`."""
        alike = [(n, event) for n, event in enumerate(events) if event.frozen == known.frozen]
        if not known.cut:
            return next((n for n, event in alike if event.first == known.first), None)
        near = [(n, event) for n, event in alike if event.first < known.stop + self._rule.release]
        same = [n for n, event in near if event.suspects[0] == known.suspects[0]]
        early = [n for n, event in near if self._may_be_cut(event) and not event.frozen]
        return next(iter([*reversed(same), *early]), None)

    def _is_new(self, event: LiveEvent) -> bool:
        """Return whether this is not an event that was closed before, seen once more."""
        if event.stop <= self._progress.done:
            return False
        for old in self._progress.closed:
            if old.frozen == event.frozen and old.overlaps(event):
                same = old.first == event.first or old.suspects[0] == event.suspects[0]
                grown = event.stop > old.stop + self._rule.release
                if (same and not grown) or (self._tail.first and self._may_be_cut(event)):
                    return False
        return True

    def _may_be_cut(self, event: LiveEvent) -> bool:
        return event.first < self._tail.first + RESUMING_ROWS

    def _cut(self, row: int) -> None:
        """Drop the rows before this one, though events that began in them are still open."""
        self._tail.forget_before(row)
        self._progress.open = [
            replace(event, earlier_suspects=event.suspects) if self._may_be_cut(event) else event
            for event in self._progress.open
        ]


def _live(event: Event, offset: int) -> LiveEvent:
    return LiveEvent(
        first=offset + event.span.start,
        stop=offset + event.span.stop,
        start=json_place(event.start),
        end=json_place(event.end),
        peak=event.peak,
        suspects=event.suspects,
        frozen=is_freeze(event),
        sensor=event.culprits[0] if event.cause == "sensor" else None,
        resembles=event.resembles,
        match=event.match,
        finding=_in_words(event),
        reaches=[json_place(getattr(event, name)) for name in REACHES if event.reaches is not None],
    )


def _in_words(event: Event) -> str:
    """Return the finding. Whether an event is a spike shows only once it has ended."""
    text = event.finding().replace(" spiked ", " jumped ") if event.ongoing else event.finding()
    return f"{text} It may as well be {listing(event.alike)}." if event.alike else text


def _continued(known: LiveEvent, later: LiveEvent) -> LiveEvent:
    """Return an event whose first rows are gone, with what the kept rows add to it."""
    suspects = list(dict.fromkeys([*known.earlier_suspects, *later.suspects]))
    return replace(
        known,
        stop=later.stop,
        end=later.end,
        reaches=later.reaches,
        peak=float(np.fmax(known.peak, later.peak)),
        suspects=suspects[: max(len(known.earlier_suspects), MOST_SUSPECTS)],
    )
