"""Cases, which gather the events of one cause, and the alerts that a person is sent about them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ..common.wording import count, listing, moment, period
from .events import Event, Place

if TYPE_CHECKING:
    import polars as pl

ACTIVE, STANDING, ENDED = "active", "standing", "ended"
STATUSES = ACTIVE, STANDING, ENDED  # of a case, the most urgent first


@dataclass(frozen=True)
class Alert:
    """A call for a person. It rests on no later row, so a file gives those of a watch.

    Attributes:
        row: the position of the row at which a watch sends it.
        time: that row's time, or its number in the data.
        tag: the tag to look at.
        case: the number of its case.
        reason: ``new`` for a new case, ``worse`` for one that is much worse than at its last
            alert, ``limit`` for a hard limit that is passed, or ``frozen``
            for a tag that has stopped moving.
        finding: what was known in that row, as a sentence.
        zone: the zone of its time, if the data named one.
    """

    row: int
    time: Place
    tag: str
    case: int
    reason: str
    finding: str = ""
    zone: str = field(default="", repr=False)

    def __str__(self) -> str:
        return f"{moment(self.time, self.zone)}: case {self.case}, {self.reason}. {self.finding}"


@dataclass(frozen=True)
class Case:
    """The events that one cause seems to give: the same tags coming and going, or one upset.

    Attributes:
        number: what its events and alerts have as their `case`. A stream counts them from 1.
        events: its events, in order of their start.
        alerts: what a person was sent about it.

    Examples:
        >>> import numpy as np
        >>> import plantwatch as pw
        >>> from plantwatch.models import PCA
        >>> random = np.random.default_rng(0)
        >>> rows = random.normal(size=(1300, 1)) + 0.1 * random.normal(size=(1300, 4))
        >>> for first in (1030, 1130, 1230):
        ...     rows[first : first + 30, 1] += 2
        >>> table = pw.Table(rows, ("A", "B", "C", "D"))
        >>> (case,) = PCA().fit(table[:1000]).diagnose(table[1000:]).cases
        >>> case.tags, len(case.events), [alert.reason for alert in case.alerts]
        (['B'], 3, ['new'])
    """

    number: int
    events: tuple[Event, ...]
    alerts: tuple[Alert, ...] = ()

    @property
    def tags(self) -> list[str]:
        """The leading suspects of its events. The one that led for the most rows comes first."""
        rows = defaultdict[str, int](int)
        for event in self.events:
            rows[event.suspects[0]] += event.rows
        return sorted(rows, key=lambda tag: -rows[tag])

    @property
    def start(self) -> Place:
        """The time of its first row, or that row's number."""
        return self.events[0].start

    @property
    def end(self) -> Place:
        """The same for its last row so far."""
        return max(self.events, key=lambda event: event.span.stop).end

    @property
    def ongoing(self) -> bool:
        """Whether one of its events had not ended when the data did."""
        return any(event.ongoing for event in self.events)

    @property
    def standing(self) -> bool:
        """Whether it goes on, and all that goes on has lasted and stopped growing."""
        return self.ongoing and all(event.standing for event in self.events if event.ongoing)

    @property
    def status(self) -> str:
        """``active`` while it is new or grows, then ``standing``, and at last ``ended``."""
        return STANDING if self.standing else ACTIVE if self.ongoing else ENDED

    def course(self) -> str:
        """Return since when it has been going on, or when it was, and in how many events."""
        since, several = moment(self.start, self.events[0].zone), len(self.events) > 1
        events = f", in {count(len(self.events), 'event')}" if several else ""
        if self.ongoing:
            return f"{'standing' if self.standing else 'going on'} since {since}{events}"
        whole = period(self.start, self.end, self.events[0].zone)
        return f"ended, {whole if several else self.events[0].period()}{events}"

    def __str__(self) -> str:
        return f"Case {self.number}, {listing(self.tags, 3)}: {self.course()}"


def cases_of(events: Sequence[Event], alerts: Sequence[Alert] = ()) -> list[Case]:
    """Return the cases of these events, which are in order of their start."""
    own, sent = defaultdict[int, list[Event]](list), defaultdict[int, list[Alert]](list)
    for event in events:
        own[event.case].append(event)
    for alert in alerts:
        sent[alert.case].append(alert)
    return [Case(number, tuple(own[number]), tuple(sent[number])) for number in sorted(own)]


def cases_without_events(cases: Sequence[Case], alerts: Sequence[Alert]) -> str:
    """Return a sentence on the alerts whose case is not among the `cases`, if there are any."""
    listed = {case.number for case in cases}
    if not (gone := [alert.case for alert in alerts if alert.case not in listed]):
        return ""
    numbers = listing((f"case {number}" for number in dict.fromkeys(gone)), 5)
    return (
        f"Not listed: {numbers}, with {count(len(gone), 'alert')}. Later rows withdrew the events, "
        "or put them in another case."
    )


def alerts_frame(alerts: Sequence[Alert], timed: bool) -> pl.DataFrame:
    """Return the alerts table."""
    import polars as pl

    def text(name: str) -> pl.Series:
        return pl.Series([getattr(alert, name) for alert in alerts], dtype=pl.String)

    return pl.DataFrame(
        {
            "row": np.array([alert.row for alert in alerts], dtype=np.int64),
            "time": np.array([a.time for a in alerts], "datetime64[us]" if timed else np.int64),
            "tag": text("tag"),
            "case": np.array([alert.case for alert in alerts], dtype=np.int64),
            "reason": text("reason"),
            "finding": text("finding"),
        }
    )
