"""Messages by webhook or e-mail. They wait in the store, so no kill or outage loses one."""

from __future__ import annotations

import hashlib
import json
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import chain
from typing import Any

from ...common.addresses import shown
from ...common.wording import count
from ..site import Site
from ..storage.store import Change, Record, Store, StoreError
from .recipients import Recipient, recipients_at, with_labels
from .sender import GIVEN_UP, Sender, message_from

# Seconds after which a backlog that has brought no more lines is taken to be through.
_BACKLOG_SECONDS = 5
# Seconds between looks for what was posted to a recipient just as the site file dropped it.
_STRAY_SECONDS = 2
_INSERT = "INSERT INTO outbox (target, at, message, event, sent) VALUES (?, ?, ?, ?, ?)"


class Outbox:
    """The messages of a site.

    Attributes:
        urgent: a message to everybody that cannot be stored, because it says that the store fails.
        readdressings: how often waiting messages have been handed to other recipients.
    """

    def __init__(
        self, site: Site, store: Store, log: Callable[[str], None], stop: threading.Event
    ) -> None:
        self.store, self.log, self.stop, self.urgent = store, log, stop, ""
        self.senders: list[Sender] = []
        self._retired: list[Sender] = []
        self._behind_until: dict[str, float] = {}
        self._following, self._is_started = threading.Lock(), False
        self.readdressings = 0
        self.follow(site)

    def start(self) -> None:
        """Send until `stop` is set."""
        with self._following:
            self._is_started = True
            with suppress(StoreError):  # so that they go in their order
                self._readdress()
            for sender in self.senders:
                sender.start()
        threading.Thread(target=self._readdress_strays, daemon=True).start()

    def follow(self, site: Site) -> None:
        """Go by this site file from now on. If it has a wrong address, nothing changes."""
        recipients = {each: recipients_at(each, label) for each, label in with_labels(site).items()}
        distinct: dict[str, Recipient] = {}
        for each in chain(*recipients.values()):
            distinct.setdefault(each.key, each)
        lists = {None: site.notify} | {
            name: each.notify
            for each in site.assets
            for name in (each.name, *each.formerly)
            if each.notify is not None
        }
        with self._following:
            self.site, self._recipients = site, recipients
            self._keys_by_asset = {name: self._keys_of(own) for name, own in lists.items()}
            former = {each.recipient.key: each for each in self.senders}
            senders = []
            for key, recipient in distinct.items():
                if sender := former.pop(key, None):  # it keeps what it has used of its allowance
                    sender.go_on_with(recipient)
                else:
                    sender = Sender(recipient, self)
                    if self._is_started:
                        sender.start()
                senders.append(sender)
            self.senders = senders
            for sender in former.values():
                sender.is_retired = True
            self._retired += former.values()

    def posted(
        self,
        kind: str,
        asset: str,
        subject: str,
        text: str,
        event: int | None = None,
        link: str = "",
        **fields: Any,
    ) -> list[Change]:
        """Return what posts a message to an asset's people.

        Args:
            event: the id of the event that it is about.
            link: the path of its page, if that is not the event's.
            fields: further keys of a webhook's body. With a true `over`, it tells of the past.
        """
        message = message_from(self.site, kind, asset, f"{asset}: {subject}", text)
        return self._inserts(message | fields, event, link)

    def announced(self, kind: str, subject: str, text: str, link: str = "") -> list[Change]:
        """Return what posts a message about the whole site. No cap holds it back or sums it up."""
        return self._inserts(message_from(self.site, kind, None, subject, text), None, link)

    def note_backlog(self, asset: str, has_more: bool) -> None:
        """Take note of whether more lines wait, so that the asset's latest are not its present."""
        self._behind_until[asset] = time.monotonic() + _BACKLOG_SECONDS if has_more else 0

    def is_behind(self, asset: str) -> bool:
        return time.monotonic() < self._behind_until.get(asset, 0)

    def _inserts(self, message: Record, event: int | None, link: str) -> list[Change]:
        cells = time.time(), json.dumps(message | ({"link": link} if link else {})), event, 0
        return [(_INSERT, (key, *cells)) for key in self._keys(message["asset"])]

    def _keys(self, asset: str | None) -> list[str]:
        keys = self._keys_by_asset
        return keys.get(asset, keys[None])

    def _keys_of(self, addresses: Iterable[str]) -> list[str]:
        return list({each.key: 0 for address in addresses for each in self._recipients[address]})

    def _readdress_strays(self) -> None:
        while not self.stop.wait(_STRAY_SECONDS):
            # The engine tells of a store that fails.
            with self._following, suppress(StoreError):
                self._readdress()

    def _readdress(self) -> None:
        """Hand what waits for a recipient that is gone to those of its asset who lack it."""
        self._retired = [each for each in self._retired if each.is_alive()]  # it may be sending
        known = {each.recipient.key for each in [*self.senders, *self._retired]}
        waited_for = self.store.read("SELECT DISTINCT target FROM outbox WHERE NOT sent")
        if all(each["target"] in known for each in waited_for):
            return
        query = "SELECT * FROM outbox WHERE message IN (SELECT message FROM outbox WHERE NOT sent)"
        copies = defaultdict[tuple[str, int], list[Record]](list)
        for row in self.store.read(query):
            row["keys"] = self._numbered(row["target"]) or [row["target"]]
            copies[row["message"], row["event"]].append(row)
        changes, dropped = list[Change](), 0
        for (message, event), rows in copies.items():
            for row in (each for each in rows if not each["sent"] and each["target"] not in known):
                # The same words may have been posted on another day too.
                others = [each for each in rows if abs(each["at"] - row["at"]) < 1]
                had = {key for each in others if each is not row for key in each["keys"]}
                own = [key for key in row["keys"] if key in known]
                new = [key for key in self._keys(json.loads(message)["asset"]) if key not in had]
                row["keys"] = keys = own or new
                cells = (keys[0], 0) if keys else (row["target"], GIVEN_UP)
                update = "UPDATE outbox SET target = ?, sent = ? WHERE id = ?"
                changes.append((update, (*cells, row["id"])))
                changes += [(_INSERT, (key, row["at"], message, event, 0)) for key in keys[1:]]
                dropped += not keys
        if changes:
            self.store.write(changes)
            self.readdressings += 1
        if dropped:
            self.log(f"Gave up {count(dropped, 'message')} for addresses no longer in notify.")

    def _numbered(self, target: str) -> list[str]:
        """Return the recipients of a target that is an address's number and digest, as at first."""
        number, _, digest = target.partition("-")
        alike = {
            str(place): address
            for place, address in enumerate(dict.fromkeys(self.site.notify), 1)
            if hashlib.sha256(shown(address).encode()).hexdigest()[:8] == digest
        }
        return self._keys_of([alike[number]] if number in alike else alike.values())
