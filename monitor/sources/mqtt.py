"""Rows from an MQTT topic, and results and events to one."""

from __future__ import annotations

import queue
import re
import time
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from ..common.errors import PlantwatchError
from ..common.messages import Message, option
from ..common.wording import count
from .line_sources import POLL, Report
from .mqtt_connection import PREFIX as PREFIX
from .mqtt_connection import TIMEOUT_SECONDS, Connection
from .mqtt_connection import Address as Address
from .mqtt_connection import is_address as is_address
from .mqtt_connection import parse_address as parse_address
from .topics import Topics

if TYPE_CHECKING:
    from paho.mqtt.client import Client, MQTTMessage

# Messages kept while the broker is away. MQTT numbers them in 16 bits, so 65,535 is the limit.
_MOST_WAITING = 60_000
# Messages scored in one feed, or sent and not yet confirmed. Enough to work in bulk, and few enough
# that results keep coming.
_MOST_AT_ONCE = 1000


class Session(NamedTuple):
    """What the broker keeps for a watch. `exists` says that an earlier run has opened it."""

    name: str
    source: str
    exists: bool


class Subscription(Connection):
    """A source of lines. A message is acknowledged only once it has been dealt with.

    A message of a single value counts as a reading of the one of the `tags` that its topic ends in.
    """

    def __init__(
        self,
        address: Address,
        report: Report,
        session: Session | str | None = None,
        tags: Sequence[str] = (),
    ) -> None:
        if isinstance(session, str):
            session = Session(session, "", exists=False) if session else None
        super().__init__(address, report, session.name if session else "")
        self.position = session and {"name": session.name, "source": session.source}
        self._was_connected = bool(session and session.exists)
        if not re.fullmatch(r"((\+|[^/+#]*)/)*(#|\+|[^/+#]*)", address.topic):
            raise PlantwatchError("A wildcard must be a whole level of the topic, and # the last.")
        self._messages: queue.SimpleQueue[MQTTMessage] = queue.SimpleQueue()
        self._taken: list[MQTTMessage] = []
        self._topics = Topics(tags, report) if tags else None
        self.client.on_message = lambda client, data, message: self._messages.put(message)
        self.client.on_subscribe = self._subscribed

    def resume(self, position: Any) -> None:
        """The broker keeps the place."""

    def close(self) -> None:
        self.stop()

    def ready(self, has_session: bool) -> None:
        if self._was_connected and not has_session:
            why = (
                "has lost this watch's session"
                if self.position
                else f"keeps none without {option('state')}"
            )
            text = f"Rows that were sent meanwhile are lost: {self.address} {why}."
            self._report(Message("session_lost", text))
        self._was_connected = True
        self.client.subscribe(self.address.topic, qos=1)

    def read(self) -> list[bytes]:
        try:
            self._taken = [self._messages.get(timeout=POLL)]
        except queue.Empty:
            self._taken = []
        while len(self._taken) < _MOST_AT_ONCE and not self._messages.empty():
            self._taken.append(self._messages.get())
        lines = []
        for message in self._taken:
            payload = bytes(message.payload).strip(b" \r\n")
            if _is_one_json(payload):
                payload = re.sub(rb"[\r\n]", b" ", payload)
            own = self._topics.lines(message.topic, payload) if self._topics else None
            lines += payload.split(b"\n") if own is None else own
        if not lines:  # messages of other tags need no saved state
            self.done()
        return lines

    def done(self) -> None:
        for message in self._taken:
            self.client.ack(message.mid, message.qos)

    def _subscribed(self, client: Client, data: Any, mid: int, reasons: Any, more: Any) -> None:
        if reasons[0].is_failure:
            self.refused(Message("topic_refused", f"the topic {self.address.topic}"))
        self._answered.set()


class Publisher(Connection):
    """Sends results to TOPIC/scores and events to TOPIC/events, also after an outage."""

    def __init__(self, address: Address, report: Report) -> None:
        if re.search(r"[+#]", address.topic):
            raise PlantwatchError("A topic to publish to has no wildcard. Leave out + and #.")
        # Only MQTT 5 says when the broker's access list denies a message.
        super().__init__(address, report, version=5)
        self.topics = [f"{address.topic.rstrip('/')}/{kind}" for kind in ("scores", "events")]
        self._unconfirmed: dict[int, tuple[str, str]] = {}  # by the message's number
        self._answers: queue.SimpleQueue[tuple[int, Any]] = queue.SimpleQueue()
        self._denied: Counter[str] = Counter()
        self._full = self._has_warned = False

    def new_client(self) -> Client:
        client = super().new_client()
        client.on_publish = self._published
        return client

    def send(self, results: Sequence[str], events: Sequence[str]) -> None:
        self._send_again_if_need_be()
        for topic, lines in zip(self.topics, (results, events), strict=True):
            for line in lines:
                while self._waiting() > _MOST_AT_ONCE and self.client.is_connected():
                    time.sleep(POLL / 10)
                was_full, self._full = self._full, self._waiting() >= _MOST_WAITING
                if not self._full:
                    self._unconfirmed[self.client.publish(topic, line, qos=1).mid] = topic, line
                elif not was_full:
                    text = f"Too much waits for {self.address}. No more is kept for it."
                    self._report(Message("outbox_full", text))

    def close(self) -> None:
        deadline = time.monotonic() + TIMEOUT_SECONDS
        while self._waiting() and time.monotonic() < deadline:
            self._send_again_if_need_be()
            time.sleep(POLL / 10)
        if waiting := self._waiting():
            text = f"{self.address} did not take the last {waiting:,} messages."
            self._report(Message("not_delivered", text, messages=waiting))
        for topic, denied in self._denied.items():
            text = f"{self.address} refused {count(denied, 'message')} to {topic} in all."
            self._report(Message("not_delivered", text, messages=denied))
        self.stop()

    def is_heard_by(self, source: Address) -> bool:
        from paho.mqtt.client import topic_matches_sub

        same = source[1:3] == self.address[1:3]
        return same and any(topic_matches_sub(source.topic, topic) for topic in self.topics)

    def _send_again_if_need_be(self) -> None:
        """Give the waiting messages to the new client, if the broker's version calls for one."""
        before = self.client
        self.suit_the_broker()
        if self.client is not before:
            waiting = self._unconfirmed.values()
            self._unconfirmed = {self.client.publish(*each, qos=1).mid: each for each in waiting}

    def _waiting(self) -> int:
        """Return the number of messages that the broker has not answered."""
        while not self._answers.empty():
            number, reason = self._answers.get()
            topic, _ = self._unconfirmed.pop(number, ("", ""))
            if reason.is_failure:
                self._denied[topic] += 1
        return len(self._unconfirmed)

    def _published(self, client: Client, data: Any, number: int, reason: Any, more: Any) -> None:
        if reason.is_failure and not self._has_warned:
            self._has_warned = True
            text = (
                f"{self.address} refuses messages under {self.address.topic}: {reason}. They are "
                "not delivered. Check the broker's access list."
            )
            self._report(Message("publishing_refused", text))
        self._answers.put((number, reason))


def _is_one_json(payload: bytes) -> bool:
    """Return whether this is one JSON value, perhaps over several lines."""
    return payload.startswith((b"{", b"[")) and b"}\n{" not in payload.replace(b"\r", b"")
