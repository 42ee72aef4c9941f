"""From what an asset's tracker gives notice of to stored events, cases, alerts and messages.

The tracker says which case an event belongs to, and when a person is to be told. It knows nothing
of what people have done. So this also calls for a person when a case that was closed returns, and
when an event has grown a lot since it was acknowledged.
"""

from __future__ import annotations

import json
import math
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from ..common.wording import listing
from ..diagnosis.cases import ACTIVE, ENDED, STANDING
from ..events.notices import EventNotice, LiveEvent, Notice
from ..events.tracks import Identity
from . import events
from .mishaps import EARLY_END
from .sending.messages import Outbox
from .site_time import Place
from .storage.store import Record, Transaction

# An event is much worse at so many times the peak that it had when it was acknowledged. Noise alone
# can treble the peak of a young event, where the ratio grows with the square of the distance.
_WORSE = 5
_SHOWN_OF_SUSPECT = "tag", "share", "shape", "deviation", "unit", "measured", "expected", "basis"


@dataclass
class Casebook:
    """One asset's records, within one transaction. End with `settle`.

    Attributes:
        zone: that of the asset's times.
        latest: the number of its latest row, and that row's time.
    """

    store: Transaction
    outbox: Outbox
    asset: str
    version: int
    zone: str
    latest: tuple[int, Place | None]
    _touched: set[int] = field(default_factory=set)
    _untold: dict[int, tuple[int, LiveEvent]] = field(default_factory=dict)

    def take(self, notice: Notice) -> None:
        if not isinstance(notice, EventNotice):  # an alert whose event was withdrawn at once
            row, place, tag = notice["row"], notice["time"], notice["tag"]
            event = LiveEvent(row, row + 1, place, place, math.nan, [tag], case=notice["case"])
            self._alerted(notice, event := replace(event, finding=notice["finding"]))
            return self.update(event, "withdrawn")
        kind, event = notice["event"], notice.event
        if kind == "opened":
            self.open(event)
        elif kind == "alert":
            self._alerted(notice, event)
        else:
            self.update(event, kind if kind in ("closed", "withdrawn") else "open")

    def open(self, event: LiveEvent, case: int | None = None) -> int:
        """Store a new event, and return its id. `case` is one that it may go on from."""
        first, lane = event.identity
        own = {"asset": self.asset, "version": self.version, "first": first, "track": first}
        number = self.store.insert("events", **own, frozen=lane, state="open", case_id=case)
        case = self._write(number, event, "open", is_new=True)
        inherit = "UPDATE events SET acknowledged = (SELECT acknowledged FROM cases WHERE id = ?)"
        self.store.run(f"{inherit} WHERE id = ?", case, number)
        return number

    def update(self, event: LiveEvent, state: str) -> None:
        """Bring an open event up to date. Its `state` is ``open``, ``closed`` or ``withdrawn``."""
        if (stored := self._stored(event)) and stored["state"] == "open":
            case, seen = self._write(stored["id"], event, state), stored["acknowledged_peak"]
            grown = event.peak / seen if seen else 0
            if state == "open" and grown >= _WORSE:
                why = (
                    f"Its peak is {min(grown, 1e9):,.0f} times as high as when it was acknowledged."
                )
                self._call(case, stored["id"], event, "worse", f"{event.finding} {why}")

    def follow(self, stored: Record, event: LiveEvent) -> None:
        """Let a stored event go on as one that another model's tracker has found."""
        self.store.update("events", stored["id"], track=event.first, state="open")
        self.store.update("events", stored["id"], acknowledged_peak=None)  # of the other model
        self._write(stored["id"], event, "open")

    def end(self, stored: Record) -> None:
        """Close an open event at the latest row, though no tracker has ended it."""
        row, place = self.latest
        end = {"stop": row + 1, "end": stored["end"] if place is None else place}
        self.store.update("events", stored["id"], state="closed", at=time.time(), **end)
        self._touched.add(stored["case"])

    def forget_numbers(self) -> None:
        """Take note that a new tracker will count its cases from 1."""
        self.store.run("UPDATE cases SET number = NULL WHERE asset = ?", self.asset)

    def reconcile(self, tracked: Sequence[LiveEvent], replayed: Sequence[Notice]) -> None:
        """Make the stored open events those that are `tracked`.

        They differ only where another release stored them, and judged the last rows otherwise.
        Those that the `replayed` notices end are ended that way, and the rest close as they stand.
        """
        for event in tracked:
            if not (stored := self._stored(event)):
                self.open(event)
            elif stored["state"] == "open" and not stored["kind"]:
                self.update(event, "open")
        endings = {
            notice.event.identity: notice
            for notice in replayed
            if isinstance(notice, EventNotice) and notice["event"] in ("closed", "withdrawn")
        }
        for stored in events.find(self.store, "asset = ? AND state = 'open'", self.asset):
            if (identity := Identity(stored["track"], stored["lane"])) in endings:
                self.take(endings[identity])
            elif identity not in {each.identity for each in tracked}:
                self.store.update("events", stored["id"], state="closed")
                self._touched.add(stored["case"])

    def settle(self) -> None:
        """Tell of the new cases that had no alert, and sum up each case that has changed."""
        for case, (number, event) in list(self._untold.items()):
            self._call(case, number, event, "frozen" if event.frozen else "new", event.finding)
        for case in self._touched:
            _sum_up(self.store, case)
        self._touched.clear()

    def _stored(self, event: LiveEvent) -> Record | None:
        query = "SELECT * FROM events WHERE asset = ? AND track = ? AND frozen = ?"
        found = self.store.read(f"{query} ORDER BY state = 'open', id", self.asset, *event.identity)
        return found[-1] if found else None

    def _write(self, number: int, event: LiveEvent, state: str, is_new: bool = False) -> int:
        """Store an event as it stands, and return the id of its case."""
        (stored,) = self.store.read("SELECT * FROM events WHERE id = ?", number)
        case = self._case_of(event, stored["case_id"], is_new)
        if case is None:
            own = {"asset": self.asset, "number": event.case or None, "opened_at": time.time()}
            case = self.store.insert("cases", **own)
            if is_new:
                self._untold[case] = number, event
        details = [
            {name: _plain(getattr(each, name)) for name in _SHOWN_OF_SUSPECT}
            for each in event.details
        ]
        self.store.update(
            "events",
            number,
            **{name: getattr(event, name) for name in ("stop", "end", "kind", "standing")},
            **{name: str(getattr(event, name)) for name in ("finding", "advice", "resembles")},
            start=event.start if stored["first"] == event.first else stored["start"],
            suspects=json.dumps(event.suspects),
            details=json.dumps(details),
            peak=_plain(event.peak),
            state=state,
            at=time.time(),
            zone=self.zone,
            case_id=case,
        )
        self._touched |= {case, stored["case_id"] or case}
        return case

    def _case_of(self, event: LiveEvent, present: int | None, is_new: bool) -> int | None:
        """Return the stored case of an event that is in the `present` one, if it has any."""
        query = "SELECT id, number, outcome, state FROM cases WHERE"
        own = self.store.read(f"{query} id = ?", present)
        if own and (own[0]["number"] == event.case or not event.case):
            return present
        if own and own[0]["number"] is None:  # it goes on under another tracker
            self.store.update("cases", own[0]["id"], number=event.case)
            return present
        same = self.store.read(
            f"{query} asset = ? AND number = ? ORDER BY id", self.asset, event.case
        )
        return (
            int(same[-1]["id"]) if same and not (is_new and self._is_dealt_with(same[-1])) else None
        )

    def _is_dealt_with(self, case: Record) -> bool:
        """A fault that was closed or named, and then returns, is news. A false alarm is none."""
        named = "SELECT 1 FROM events WHERE case_id = ? AND verdict LIKE 'fault:%'"
        if case["outcome"]:
            return bool(case["outcome"] != "false")
        return case["state"] == ENDED and bool(self.store.read(named, case["id"]))

    def _alerted(self, notice: Notice, event: LiveEvent) -> None:
        stored = self._stored(event)
        number = stored["id"] if stored else self.open(event)
        query = "SELECT case_id FROM events WHERE id = ?"
        case = self.store.read(query, number)[0]["case_id"]
        if stored and stored["state"] == "open":  # the alert may have given it a case of its own
            case = self._moved(stored, event)
        about = notice["tag"], notice["row"], notice["time"]
        self._call(case, number, event, notice["reason"], notice["finding"], about)

    def _moved(self, stored: Record, event: LiveEvent) -> int:
        if self._case_of(event, stored["case_id"], is_new=False) == stored["case_id"]:
            return int(stored["case_id"])
        return self._write(stored["id"], event, "open")

    def _call(
        self,
        case: int,
        number: int,
        event: LiveEvent,
        reason: str,
        finding: str,
        about: tuple[str, int, Place | None] | None = None,
    ) -> None:
        """Raise an alert about the event `number`. It is `about` a tag, at a row and its time."""
        store, (tag, row, place) = self.store, about or (event.suspects[0], *self.latest)
        (known,) = events.find_cases(store, "id = ?", case)
        is_news = reason == "limit" or tag not in known["tags"]
        is_shelved = known["list"] == "shelved" and not is_news
        what = {"row": row, "time": place, "zone": self.zone, "tag": tag, "reason": reason}
        where = {"asset": self.asset, "case_id": case, "event": number}
        store.insert("alerts", **where, **what, at=time.time(), finding=finding, shelved=is_shelved)
        store.run("UPDATE events SET acknowledged_peak = NULL WHERE case_id = ?", case)
        self._touched.add(case)
        self._untold.pop(case, None)
        if is_shelved:
            return
        if known["list"] in ("closed", "shelved"):
            events.note(store, self.asset, "recall", finding, case=case)
        unseen = {"acknowledged": 0, "shelved_until": None, "shelved_reason": ""}
        store.update("cases", case, **unseen, outcome="", closed_at=None)
        store.update("events", number, acknowledged=0)
        subject, text = self._in_words(event, reason, tag, place, finding)
        message = subject, text, number, f"/cases/{case}"
        store.apply(self.outbox.posted("event", self.asset, *message, case=case, reason=reason))

    def _in_words(
        self, event: LiveEvent, reason: str, tag: str, place: Place | None, finding: str
    ) -> tuple[str, str]:
        times = self.outbox.site.times
        start = times.words(event.start, self.zone)
        if reason == "limit":
            when = start if place is None else times.words(place, self.zone)
            return f"{tag} is past a limit", f"At {when}: {finding}"
        if event.kind == EARLY_END:
            return f"{tag} ended early", f"At {start}: {finding}"
        if reason == "worse":
            return f"look at {tag}", f"The event from {start} is worse. {finding}"
        if tag == event.suspects[0]:
            tag, finding = listing(event.suspects), event.finding
        return f"look at {tag}", f"An event began at {start}. {finding}"


def _sum_up(store: Transaction, case: int) -> None:
    """Give a case the state, the period and the words of its events."""
    columns = "id, state, standing, first, stop, start, end, zone, peak, suspects, finding, kind"
    every = store.read(f"SELECT {columns} FROM events WHERE case_id = ? ORDER BY first", case)
    named = store.read("SELECT tag FROM alerts WHERE case_id = ? ORDER BY id", case)
    if not every:  # its one event has proved to belong to another
        store.update("cases", case, state=ENDED, events=0, event=None, at=time.time())
        return
    own = [each for each in every if each["state"] != "withdrawn"] or every
    going = [each for each in own if each["state"] == "open"]
    state = ENDED if not going else STANDING if all(e["standing"] for e in going) else ACTIVE
    lead, rows = max(going or own, key=lambda each: each["peak"] or 0), Counter[str]()
    for each in own:
        rows[json.loads(each["suspects"])[0]] += each["stop"] - each["first"]
    tags = [*(tag for tag, _ in rows.most_common()), *(each["tag"] for each in named)]
    store.update(
        "cases",
        case,
        state=state,
        at=time.time(),
        start=own[0]["start"],
        end=max(own, key=lambda each: each["stop"])["end"],
        zone=lead["zone"],
        tags=json.dumps(list(dict.fromkeys(tags))),
        finding=events.with_limits(lead, own),
        peak=lead["peak"],
        events=len(own),
        event=lead["id"],
    )


def _plain(cell: object) -> object:
    """Return a value as JSON can hold it."""
    return (float(cell) if math.isfinite(cell) else None) if isinstance(cell, float) else cell
