"""Rows from an MQTT topic, and results and events to one. Credentials are never logged."""

from __future__ import annotations

import os
import queue
import re
import secrets
import threading
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from ..common.errors import PlantwatchError
from .sources import POLL, Report

if TYPE_CHECKING:
    from paho.mqtt.client import Client, MQTTMessage

PREFIX = "PLANTWATCH_MQTT_"
_ADDRESS = re.compile(r"(mqtts?)://(\[[0-9a-fA-F:]+\]|[\w.-]+)(?::(\d{1,5}))?/([^\0]+)")
# Seconds to wait for the broker to answer at the start, and to take the last messages at the end. A
# slow link needs a few; more would look like a hang.
_TIMEOUT_SECONDS = 10
# Messages kept while the broker is away. MQTT numbers them in 16 bits, so 65,535 is the limit.
_MOST_WAITING = 60_000
# Messages scored in one feed, or sent and not yet confirmed. Enough to work in bulk, and few enough
# that results keep coming.
_MOST_AT_ONCE = 1000


class Address(NamedTuple):
    secure: bool
    host: str
    port: int
    topic: str

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"


def is_address(text: str) -> bool:
    return "://" in text


def parse_address(text: str) -> Address:
    """The text is not repeated in an error, since it may hold a password."""
    if not (match := _ADDRESS.fullmatch(text)) or int(match[3] or 1) not in range(1, 65536):
        raise PlantwatchError(
            "The address is not understood. Write mqtt://HOST[:PORT]/TOPIC, or mqtts:// for TLS. "
            f"Credentials go in {PREFIX}USERNAME and {PREFIX}PASSWORD, not in the address."
        )
    secure = match[1] == "mqtts"
    return Address(
        secure, match[2].strip("[]"), int(match[3] or (8883 if secure else 1883)), match[4]
    )


class _Connection:
    """A client that comes back whenever the broker does. With a `name`, its session is kept."""

    def __init__(self, address: Address, report: Report, name: str = "") -> None:
        try:
            from paho.mqtt import client, enums
        except ImportError:
            raise PlantwatchError("MQTT needs the extra mqtt. Run: pip install paho-mqtt") from None
        self.address, self._report, self._refusal = address, report, ""
        self._answered, self._lost, self._started = threading.Event(), False, False
        self.client: Client = client.Client(
            enums.CallbackAPIVersion.VERSION2,
            f"plantwatch-{name or secrets.token_hex(6)}",
            clean_session=not name,
            manual_ack=True,
        )
        self.client.on_connect, self.client.on_disconnect = self._connected, self._disconnected
        self.client.reconnect_delay_set(1, 8)
        user, password = (os.environ.get(PREFIX + key) for key in ("USERNAME", "PASSWORD"))
        if user:
            self.client.username_pw_set(user, password)
            if not address.secure and address.host not in ("localhost", "127.0.0.1", "::1"):
                report(f"The password goes to {address} unencrypted. Use mqtts:// if you can.")
        if address.secure:
            try:
                ca, certificate, key = (
                    os.environ.get(PREFIX + k) or None for k in ("CA", "CERT", "KEY")
                )
                self.client.tls_set(ca, certificate, key)
            except (OSError, ValueError) as error:
                raise PlantwatchError(
                    f"The files for TLS cannot be used: {error}. Check {PREFIX}CA, {PREFIX}CERT "
                    f"and {PREFIX}KEY."
                ) from None

    def start(self, patient: bool) -> None:
        """Connect. Unless `patient`, a broker that cannot be reached at first is an error."""
        try:
            self.client.connect(self.address.host, self.address.port, keepalive=30)
        except (OSError, ValueError) as error:
            if not patient or isinstance(error, ValueError):  # as a bad certificate is, too
                raise PlantwatchError(
                    f"Cannot connect to {self.address}: {error}. Check the address and the broker; "
                    f"for a certificate of your own, name its authority's file in {PREFIX}CA."
                ) from None
            self._disconnected()
            self.client.connect_async(self.address.host, self.address.port, keepalive=30)
        self.client.loop_start()
        if not self._lost and (not self._answered.wait(_TIMEOUT_SECONDS) or self._refusal):
            self.close()
            raise PlantwatchError(
                f"{self.address} refused: {self._refusal or 'it gave no answer'}. Check "
                f"{PREFIX}USERNAME and {PREFIX}PASSWORD, and whether it needs mqtts://."
            )
        self._started = True

    def close(self) -> None:
        self.client.on_disconnect = None
        self.client.disconnect()
        self.client.loop_stop()

    def ready(self) -> None:
        """Do what a new connection needs."""
        self._answered.set()

    def refused(self, reason: object) -> None:
        if self._started and str(reason) != self._refusal:
            self._report(f"{self.address} refused: {reason}.")
        self._refusal = str(reason)
        self._answered.set()

    def _connected(self, client: Client, data: Any, flags: Any, reason: Any, more: Any) -> None:
        if reason.is_failure:
            self.refused(reason)
            return
        if self._lost:
            self._report(f"Connected to {self.address} again.")
        self._lost = False
        self.ready()

    def _disconnected(self, *given: Any) -> None:
        if given and not self._started:
            self._refusal = self._refusal or "it closed the connection"
            self._answered.set()
        elif not self._lost:
            self._lost = True
            self._report(f"No connection to {self.address}. Trying again.")


class Subscription(_Connection):
    """A source of lines. A message is acknowledged only once it has been dealt with."""

    position = None

    def __init__(self, address: Address, report: Report, name: str = "") -> None:
        super().__init__(address, report, name)
        if not re.fullmatch(r"((\+|[^/+#]*)/)*(#|\+|[^/+#]*)", address.topic):
            raise PlantwatchError("A wildcard must be a whole level of the topic, and # the last.")
        self._messages: queue.SimpleQueue[MQTTMessage] = queue.SimpleQueue()
        self._taken: list[MQTTMessage] = []
        self.client.on_message = lambda client, data, message: self._messages.put(message)
        self.client.on_subscribe = self._subscribed

    def resume(self, position: Any) -> None:
        """The broker keeps the place."""

    def ready(self) -> None:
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
            lines += payload.split(b"\n")
        return lines

    def done(self) -> None:
        for message in self._taken:
            self.client.ack(message.mid, message.qos)

    def _subscribed(self, client: Client, data: Any, mid: int, reasons: Any, more: Any) -> None:
        if reasons[0].is_failure:
            self.refused(f"the topic {self.address.topic}")
        self._answered.set()


class Publisher(_Connection):
    """Sends results to TOPIC/scores and events to TOPIC/events, also after an outage."""

    def __init__(self, address: Address, report: Report) -> None:
        if re.search(r"[+#]", address.topic):
            raise PlantwatchError("A topic to publish to has no wildcard. Leave out + and #.")
        super().__init__(address, report)
        self.topics = [f"{address.topic.rstrip('/')}/{kind}" for kind in ("scores", "events")]
        self._sent = self._confirmed = 0
        self._full = False
        self.client.on_publish = self._published

    def send(self, results: Sequence[str], events: Sequence[str]) -> None:
        for topic, lines in zip(self.topics, (results, events), strict=True):
            for line in lines:
                while self._waiting > _MOST_AT_ONCE and self.client.is_connected():
                    time.sleep(POLL / 10)
                was_full, self._full = self._full, self._waiting >= _MOST_WAITING
                if not self._full:
                    self._sent += 1
                    self.client.publish(topic, line, qos=1)
                elif not was_full:
                    self._report(f"Too much waits for {self.address}. No more is kept for it.")

    def close(self) -> None:
        deadline = time.monotonic() + _TIMEOUT_SECONDS
        while self._waiting and time.monotonic() < deadline:
            time.sleep(POLL / 10)
        if self._waiting:
            self._report(f"{self.address} did not take the last {self._waiting:,} messages.")
        super().close()

    def is_heard_by(self, source: Address) -> bool:
        from paho.mqtt.client import topic_matches_sub

        same = source[1:3] == self.address[1:3]
        return same and any(topic_matches_sub(source.topic, topic) for topic in self.topics)

    @property
    def _waiting(self) -> int:
        return self._sent - self._confirmed

    def _published(self, *given: Any) -> None:
        self._confirmed += 1


def _is_one_json(payload: bytes) -> bool:
    """Return whether this is one JSON value, perhaps over several lines."""
    return payload.startswith((b"{", b"[")) and b"}\n{" not in payload.replace(b"\r", b"")
