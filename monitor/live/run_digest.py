"""What one scheduled run has to tell: its own rows, and what has become of the events."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from ..common.messages import Message
from ..common.wording import moment
from ..diagnosis.events import Event, events_frame
from ..diagnosis.short_batch import doubt_if_short
from ..diagnosis.verdict import Verdict
from ..events.digest import Digest
from ..events.reach import lead_rows
from ..events.tracker import Tracker, in_order
from ..events.tracks import identity_of

if TYPE_CHECKING:
    import polars as pl

# Figures that agree this closely are the same: they differ only by the rows that came before them.
_SAME_WITHIN = 1e-6


class RunDigest(Digest):
    """What `score_files` found in a run with a state. `tally` counts the new rows alone.

    Attributes:
        events: those that reach into the new rows, are still going on, or were not known before.
            Each has its true start, and its `span` counts from the first row of the first run.
        unfinished: the events that are not yet final, as they stand.
        notes: how this run went on from the last, a sentence each.
        skipped: the number of rows that were left out because that period had been scored.
    """

    def __init__(self, tracker: Tracker, charts: bool, told: list[Event]) -> None:
        """`told` holds the events that were not final in the last run, as it had them."""
        super().__init__(tracker, charts)
        self._told, self._first_row = (
            {identity_of(event): event for event in told},
            tracker.rows.stop,
        )
        self._statuses: list[tuple[Event, str]] = []
        self.unfinished: list[Event] = []
        self.notes: list[Message] = []
        self.skipped = 0

    def finish(self) -> None:
        """Give each event its status. Where two start together, a withdrawn one comes first."""
        self.unfinished = self._tracker.unfinished()
        self._take(self.unfinished)
        gone = self._told.keys() - map(identity_of, self.events)
        statuses = [(event, "withdrawn") for key, event in self._told.items() if key in gone]
        for event in in_order(self.events):
            if (before := self._told.get(identity_of(event))) is None:
                statuses.append((event, "new"))
            elif event.ongoing or event.span.stop > self._first_row:
                statuses.append((event, "continued"))
            elif _differs(before, event):
                statuses.append((event, "revised"))
        self._statuses = sorted(statuses, key=lambda pair: pair[0].span.start)
        self.events = [event for event, status in self._statuses if status in ("new", "continued")]

    def verdict(self) -> Verdict:
        if not self.tally.rows:
            detail = "Nothing is known of the time since the last run."
            if not self.events:
                return Verdict("doubt", "No new rows", detail)
            tags = ", ".join(dict.fromkeys(event.suspects[0] for event in self.events))
            return Verdict("fault", f"No new rows, and last seen at fault: {tags}", detail)
        tracker, found = self._tracker, super().verdict()
        if found.level != "fault" and tracker.alarms_go_on():
            found = found._replace(level="doubt", headline="No event, but alarms go on")
        latest = tracker.rows.scores(
            self._first_row - lead_rows(tracker.detector), tracker.rows.stop
        )
        return doubt_if_short(found, latest, tracker.rule, "The next runs will add to it.")

    def events_table(self) -> pl.DataFrame:
        """Return the events table with a `status`, and the earlier events that have changed."""
        import polars as pl

        events = [event for event, _ in self._statuses]
        status = pl.Series("status", [status for _, status in self._statuses], dtype=pl.String)
        return events_frame(events, self.head.times is not None).with_columns(status)

    def corrections(self) -> Iterator[Message]:
        """Yield a sentence on each event of an earlier run that has ended or is withdrawn."""
        for event, status in self._statuses:
            name = f"The event in {event.suspects[0]} from {moment(event.start)}"
            if status == "withdrawn":
                yield Message(
                    "event_withdrawn",
                    f"{name} is withdrawn: later rows explain its alarms otherwise.",
                )
            elif status == "revised" and self._told[identity_of(event)].ongoing:
                yield Message("event_ended", f"{name} ended at {moment(event.end)}.")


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
