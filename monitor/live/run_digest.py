"""What one scheduled run has to tell: its own rows, and what has become of the events."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING

from ..common.wording import moment
from ..contract.method import Method
from ..diagnosis.digest import Digest
from ..diagnosis.events import Event, events_frame
from ..diagnosis.findings import Diagnosis
from ..diagnosis.rolling import Window
from ..diagnosis.short_batch import doubt_if_short
from ..diagnosis.verdict import Verdict
from .settling import is_freeze

if TYPE_CHECKING:
    import polars as pl

# Figures that agree this closely are the same: they differ only by the rows that came before them.
_SAME_WITHIN = 1e-6


class RunDigest(Digest):
    """What `score_files` found in a run with a state. `tally` counts the new rows alone.

    Attributes:
        events: those that reach into the new rows, are still going on, or were not known before.
            Each has its true start, and its `span` counts from the first row of the first run.
        notes: how this run went on from the last, a sentence each.
        skipped: the number of rows that were left out because that period had been scored.
    """

    def __init__(
        self,
        detector: Method,
        method: str,
        events: list[Event],
        charts: bool,
        told: list[Event],
        first_row: int,
    ) -> None:
        """`told` holds the recent events as the last run had them, which ended at `first_row`."""
        super().__init__(detector, method, events, charts)
        self._told, self._first_row = {_identity(event): event for event in told}, first_row
        self._latest: Diagnosis
        self.notes: list[str] = []
        self.skipped = 0

    def add(self, window: Window) -> None:
        self._latest = window.diagnosis
        own = [pair for pair in window.events if self._is_current(self._events[pair[0]])]
        super().add(window._replace(events=own))

    @cached_property
    def events(self) -> list[Event]:
        return [event for event, status in self._statuses if status in ("new", "continued")]

    def verdict(self) -> Verdict:
        if not self.tally.rows:
            detail = "Nothing is known of the time since the last run."
            if not self.events:
                return Verdict("doubt", "No new rows", detail)
            tags = ", ".join(dict.fromkeys(event.suspects[0] for event in self.events))
            return Verdict("fault", f"No new rows, and last seen at fault: {tags}", detail)
        scores, rule = self._latest.scores, self._latest.rule
        return doubt_if_short(super().verdict(), scores, rule, "The next runs will add to it.")

    def events_table(self) -> pl.DataFrame:
        """Return the events table with a `status`, and the earlier events that have changed."""
        import polars as pl

        events = [event for event, _ in self._statuses]
        status = pl.Series("status", [status for _, status in self._statuses], dtype=pl.String)
        return events_frame(events, self.head.times is not None).with_columns(status)

    def corrections(self) -> Iterator[str]:
        """Yield a sentence on each event of an earlier run that has ended or is withdrawn."""
        for event, status in self._statuses:
            name = f"The event in {event.suspects[0]} from {moment(event.start)}"
            if status == "withdrawn":
                yield f"{name} is withdrawn: later rows explain its alarms otherwise."
            elif status == "revised" and self._told[_identity(event)].ongoing:
                yield f"{name} ended at {moment(event.end)}."

    @cached_property
    def _statuses(self) -> list[tuple[Event, str]]:
        """The events to tell of, in order of their start. One that is withdrawn comes first."""
        gone = self._told.keys() - map(_identity, self._events)
        statuses = [(event, "withdrawn") for key, event in self._told.items() if key in gone]
        for event in self._events:
            if (before := self._told.get(_identity(event))) is None:
                statuses.append((event, "new"))
            elif self._is_current(event):
                statuses.append((event, "continued"))
            elif _differs(before, event):
                statuses.append((event, "revised"))
        return sorted(statuses, key=lambda pair: pair[0].span.start)

    def _is_current(self, event: Event) -> bool:
        before = self._told.get(_identity(event))
        return before is None or event.ongoing or event.span.stop > self._first_row


def _identity(event: Event) -> tuple[int, bool]:
    """Return what tells an event from the others. A freeze may begin in the same row as a fault."""
    return event.span.start, is_freeze(event)


def _differs(before: Event, now: Event) -> bool:
    """Return whether the two would have different lines in the events table."""

    def words(event: Event) -> tuple[object, ...]:
        extent = event.span, event.ongoing, event.details[0].onset
        return *extent, event.suspects, event.shape, event.cause, event.alike, event.remark

    figures = (before.peak, now.peak), (before.deviation, now.deviation)
    return words(before) != words(now) or not all(
        math.isclose(a, b, rel_tol=_SAME_WITHIN) or (math.isnan(a) and math.isnan(b))
        for a, b in figures
    )
