"""One recipient's waiting messages: which go next, singly or summed up, and which go again."""

from __future__ import annotations

import json
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Protocol

from ...common.wording import count, duration, printable
from ..site import Site
from ..storage.store import Record, Store, StoreError
from .recipients import Recipient
from .webhooks import LONGEST_TEXT, Refused

# At most so many messages go to one recipient in so many seconds. People ignore a flood, and the
# alarm standards take ten in ten minutes as its start. What is over has half as many of its own.
MOST_MESSAGES, WINDOW_SECONDS = 10, 600
SENT, GIVEN_UP = 1, 2  # in the outbox's column `sent`
_LONGEST_SUBJECT = 150
_LISTED = 50  # messages that a summary spells out
# Seconds between looks at the outbox. After each failure the pause doubles, up to the longest.
_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.5, 300
# Seconds for which messages wait for the rest of their asset's backlog, to share a summary.
_LONGEST_HOLD = 30
# A message is given up at so many strikes. Fewer could be a server that comes and goes, the more
# so where the server does not itself blame the message.
_FIRM_STRIKES, _MOST_STRIKES = 3, 20
_WAITING = """
SELECT outbox.*, events.state, events.end, events.zone
FROM outbox LEFT JOIN events ON events.id = event
WHERE target = ? AND NOT sent ORDER BY outbox.id"""


class _Outbox(Protocol):
    """What a sender needs of `messages.Outbox`."""

    site: Site
    store: Store
    log: Callable[[str], None]
    stop: threading.Event
    urgent: str
    readdressings: int

    def is_behind(self, asset: str) -> bool: ...


def message_from(site: Site, kind: str, asset: str | None, subject: str, text: str) -> Record:
    subject = printable(f"[{site.name}] {subject}")[:_LONGEST_SUBJECT]
    return {"kind": kind, "asset": asset, "subject": subject, "text": f"{subject}. {text}"}


class _Allowance:
    def __init__(self, most: int) -> None:
        self.most, self._times = most, deque[float](maxlen=most)

    @property
    def left(self) -> int:
        return self.most - sum(time.monotonic() - each < WINDOW_SECONDS for each in self._times)

    def use(self) -> None:
        self._times.append(time.monotonic())


@dataclass
class _Lot:
    """Messages that go as one.

    Attributes:
        delivered: how many lots had got through when this one was last refused.
        strikes: how often it was refused again, though another had got through since.
    """

    ids: list[int]
    allowance: _Allowance
    delivered: int | None = None
    strikes: int = 0


class Sender(threading.Thread):
    """While the recipient cannot be reached, all wait in order. What it refuses is set aside.

    Attributes:
        trouble: why some messages have not gone, if that is so.
        is_retired: whether the site file has dropped the recipient, which ends the thread.
    """

    def __init__(self, recipient: Recipient, outbox: _Outbox) -> None:
        super().__init__(daemon=True)
        self.recipient, self._outbox, self.trouble = recipient, outbox, ""
        self._present, self._past = _Allowance(MOST_MESSAGES), _Allowance(MOST_MESSAGES // 2)
        self._announcements = _Allowance(MOST_MESSAGES)
        self._doubted = _Allowance(MOST_MESSAGES)  # for the parts of a summary that was refused
        self._waiting: dict[int, Record] = {}
        self._unmarked: dict[int, int] = {}  # done with, though the store does not say so yet
        self._aside: list[_Lot] = []
        self._edition: object = None  # of the outbox, when it was last read
        self._delivered, self._urgent = 0, outbox.urgent
        self._retry_pause, self._retry_at = _SHORTEST_PAUSE, 0.0
        self._reachable_at, self.is_retired = 0.0, False

    def go_on_with(self, recipient: Recipient) -> None:
        """Take the same recipient from a newer site file. A corrected password is tried at once."""
        if recipient.address != self.recipient.address:
            self._reachable_at = self._retry_at = 0.0
        self.recipient = recipient

    def run(self) -> None:
        pause = _SHORTEST_PAUSE
        while not self._outbox.stop.wait(_SHORTEST_PAUSE) and not self.is_retired:
            if time.monotonic() < self._reachable_at:
                continue
            try:
                self._send_due()
                pause = _SHORTEST_PAUSE
            except Exception as error:
                self._tell(error)
                pause = min(2 * pause, _LONGEST_PAUSE)
                self._reachable_at = time.monotonic() + pause

    def _send_due(self) -> None:
        self._send_urgent()
        self._read()
        while not self.is_retired and (lot := self._next() or self._next_again()):
            if not self._try(lot):
                break
        if not self._aside and self._urgent is self._outbox.urgent:
            self.trouble = ""

    def _tell(self, error: Exception) -> None:
        text = f"Cannot send to {self.recipient.label}: {self.recipient.cause(error)}."
        if text != self.trouble:
            self._outbox.log(f"{text} Trying again.")
        self.trouble = text

    def _send_urgent(self) -> None:
        urgent, site = self._outbox.urgent, self._outbox.site
        is_due = self._present.left and time.monotonic() >= self._retry_at
        if urgent and urgent is not self._urgent and is_due:
            try:
                message = message_from(site, "store", None, "the store has failed", urgent)
                self.recipient.send(message, self._link(None))
            except Refused as refusal:
                self._wait_after(refusal)
            else:
                self._urgent = urgent
                self._present.use()

    def _read(self) -> None:
        store = self._outbox.store
        self._mark()
        edition = self._outbox.readdressings, store.read("SELECT max(id) FROM outbox")
        if self._waiting or edition != self._edition:
            rows = store.read(_WAITING, self.recipient.key)
            self._waiting = {
                each["id"]: each | {"message": json.loads(each["message"])}
                for each in rows
                if each["id"] not in self._unmarked
            }
            self._edition = edition
        for lot in self._aside:  # some may be past their retention
            lot.ids = [each for each in lot.ids if each in self._waiting]
        self._aside = [lot for lot in self._aside if lot.ids]

    def _next(self) -> _Lot | None:
        """Return what is to go for the first time. The present goes before the past."""
        aside = {each for lot in self._aside for each in lot.ids}
        present, past, is_held = list[int](), list[int](), False
        for number, each in self._waiting.items():
            if number not in aside:
                if each["message"]["asset"] is None:
                    if self._announcements.left:
                        return _Lot([number], self._announcements)
                    continue
                is_behind = self._outbox.is_behind(each["message"]["asset"])
                is_over = each["state"] == "closed" or each["message"].get("over")
                if is_behind and time.time() - each["at"] < _LONGEST_HOLD:
                    is_held = True
                else:
                    (past if is_over or is_behind else present).append(number)
        if present and (left := self._present.left):
            # Half of the allowance is kept back from a flood, for what happens after it.
            is_flood = len(present) > left and (left <= MOST_MESSAGES // 2 or bool(aside))
            return _Lot(present if is_flood else present[:1], self._present)
        if past and (left := self._past.left):
            if is_held:  # what has not waited so long comes along
                past = [n for n in self._waiting if n not in aside and n not in present]
            return _Lot(past if is_held or len(past) >= left else past[:1], self._past)
        return None

    def _next_again(self) -> _Lot | None:
        """Return the lot whose turn it is of those that were refused."""
        ready = [lot for lot in self._aside if lot.allowance.left]
        if not ready or time.monotonic() < self._retry_at:
            return None
        # Those that were only refused while nothing got through met a failure that is now over.
        # They would use up the allowance if they went as they came.
        cleared = [lot for lot in ready if not lot.strikes and lot.delivered != self._delivered]
        if (first := ready[0]) in cleared and len(cleared) > max(1, first.allowance.left // 2):
            first.ids = sorted(each for lot in cleared for each in lot.ids)
            self._aside = [lot for lot in self._aside if lot is first or lot not in cleared]
        return first

    def _try(self, lot: _Lot) -> bool:
        refusal = None
        try:
            self.recipient.send(*self._joined([self._waiting[each] for each in lot.ids]))
        except Refused as error:
            refusal = error
        self._aside = [each for each in self._aside if each is not lot]
        if refusal:
            self._set_aside(lot, refusal)
            return False
        lot.allowance.use()
        self._delivered, self._retry_pause, self._retry_at = self._delivered + 1, _SHORTEST_PAUSE, 0
        self._settle(lot.ids, SENT)
        return True

    def _wait_after(self, refusal: Refused) -> None:
        self._tell(refusal)
        self._retry_pause = min(2 * self._retry_pause, _LONGEST_PAUSE)
        self._retry_at = time.monotonic() + self._retry_pause

    def _set_aside(self, lot: _Lot, refusal: Refused) -> None:
        self._wait_after(refusal)
        lot.strikes += lot.delivered not in (None, self._delivered)
        is_again, lot.delivered = lot.delivered is not None, self._delivered
        if lot.strikes:
            lot.allowance = self._doubted
        if len(lot.ids) > 1 and (lot.strikes or is_again):  # one of them may be the cause
            half = len(lot.ids) // 2
            self._aside += [replace(lot, ids=lot.ids[:half]), replace(lot, ids=lot.ids[half:])]
        elif lot.strikes < (_FIRM_STRIKES if refusal.is_firm else _MOST_STRIKES):
            self._aside.append(lot)
        else:
            subject = self._waiting[lot.ids[0]]["message"]["subject"]
            self._outbox.log(f"Gave up a message that {self.recipient.label} refuses: {subject}")
            self._settle(lot.ids, GIVEN_UP)

    def _settle(self, ids: list[int], fate: int) -> None:
        for each in ids:
            del self._waiting[each]
            self._unmarked[each] = fate
        self._mark()

    def _mark(self) -> None:
        if self._unmarked:
            with suppress(StoreError):  # then they may be sent once more after a restart
                update = "UPDATE outbox SET sent = ? WHERE id = ?"
                self._outbox.store.write((update, (v, k)) for k, v in self._unmarked.items())
                self._unmarked = {}

    def _joined(self, taken: list[Record]) -> tuple[Record, str]:
        """Return the one message, or a summary of the many, and the page that it links to."""
        if len(taken) == 1:
            return self._single(taken[0]), self._link(taken[0])
        # If not all fit, those of open events are spelled out first, and then the latest.
        messages, room = list[Record](), LONGEST_TEXT - 2000  # the rest is for the subject
        for each in sorted(taken, key=lambda each: (each["state"] != "open", -each["id"]))[
            :_LISTED
        ]:
            if (room := room - len(json.dumps((message := self._single(each))["text"]))) > 0:
                messages.append(message)
        messages.sort(key=lambda each: each["id"])
        lines = [each["text"] for each in messages]
        lines += [f"And {len(taken) - len(messages):,} more."] * (len(taken) > len(messages))
        subject = count(len(taken), "message")
        summary = message_from(self._outbox.site, "summary", None, subject, "\n".join(["", *lines]))
        return summary | {"id": taken[-1]["id"], "messages": messages}, self._link(None)

    def _single(self, row: Record) -> Record:
        parts, waited = [row["message"]["text"]], time.time() - row["at"]
        if row["state"] == "closed":
            parts.append(f"It ended at {self._outbox.site.times.words(row['end'], row['zone'])}.")
        if waited > WINDOW_SECONDS:
            parts.append(f"This message has waited for {duration(round(waited / 60) * 60)}.")
        text = " ".join(filter(None, [*parts, self._link(row)]))
        link = {"link": self._link(row)} if "link" in row["message"] else {}
        return row["message"] | {"id": row["id"], "event": row["event"], "text": text} | link

    def _link(self, row: Record | None) -> str:
        path = row and (row["message"].get("link") or (row["event"] and f"/events/{row['event']}"))
        url = self._outbox.site.url
        return url and f"{url}{path or '/'}"
