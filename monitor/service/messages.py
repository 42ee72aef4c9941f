"""Messages by webhook or e-mail. They wait in the store, so no kill or outage loses one."""

from __future__ import annotations

import base64
import hashlib
import json
import threading
import time
import urllib.request
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from http.client import HTTPException
from typing import Any

from ..common.addresses import scheme_of, shown, split_login, without_secrets
from ..common.errors import PlantwatchError
from ..common.wording import count, printable
from .site import Site
from .store import Change, Record, Store, StoreError

# At most so many messages go to one address in so many seconds. People ignore a flood, and the
# alarm standards take ten in ten minutes as its start.
MOST_MESSAGES, WINDOW_SECONDS = 10, 600
_LISTED = 50  # messages that a summary spells out
# Seconds to wait for an answer, and the longest pause between tries. The first is 1; each doubles.
_TIMEOUT_SECONDS = 10
_LONGEST_PAUSE = 300
_LONGEST_SUBJECT = 150


class Outbox:
    """The messages of a site.

    Attributes:
        urgent: a message that cannot be stored, because it says that the store cannot be written.
    """

    def __init__(
        self, site: Site, store: Store, log: Callable[[str], None], stop: threading.Event
    ) -> None:
        self.site, self.store, self.log, self.stop, self.urgent = site, store, log, stop, ""
        addresses = enumerate(dict.fromkeys(site.notify), 1)
        self.senders = [Sender(address, number, self) for number, address in addresses]

    def posted(
        self, kind: str, asset: str, subject: str, text: str, first: int | None = None
    ) -> list[Change]:
        """Return what posts a message. It is about the event that began in the row `first`."""
        message = json.dumps(self.message(kind, asset, f"{asset}: {subject}", text))
        event = "(SELECT max(id) FROM events WHERE asset = ? AND first = ?)"
        insert = f"INSERT INTO outbox (target, at, message, event) VALUES (?, ?, ?, {event})"
        return [(insert, (each.key, time.time(), message, asset, first)) for each in self.senders]

    def message(self, kind: str, asset: str | None, subject: str, text: str) -> Record:
        subject = printable(f"[{self.site.name}] {subject}")[:_LONGEST_SUBJECT]
        return {"kind": kind, "asset": asset, "subject": subject, "text": f"{subject}. {text}"}


class Sender(threading.Thread):
    """Sends to one address, in order, and tries again until it gets through.

    Attributes:
        key: stands for the address in the store, which must not hold its password.
        trouble: why the last try failed, if it did.
    """

    def __init__(self, address: str, number: int, outbox: Outbox) -> None:
        super().__init__(daemon=True)
        self._address, self._outbox, self._label = address, outbox, f"notify address {number}"
        digest = hashlib.sha256(shown(address).encode()).hexdigest()
        self.key, self.trouble = f"{number}-{digest[:8]}", ""
        self._apprise = None if scheme_of(address) in ("http", "https") else self._new_apprise()
        self._times: deque[float] = deque([-WINDOW_SECONDS] * MOST_MESSAGES, MOST_MESSAGES)
        self._last_sent, self._urgent = 0, ""

    def run(self) -> None:
        pause = 0.5
        while not self._outbox.stop.wait(pause):
            try:
                self._send_waiting()
                self.trouble, pause = "", 0.5
            except Exception as error:
                cause = without_secrets(str(error) or repr(error), self._address).rstrip(".")
                if (text := f"Cannot send to {self._label}: {cause}.") != self.trouble:
                    self._outbox.log(f"{text} Trying again.")
                self.trouble, pause = text, min(2 * pause, _LONGEST_PAUSE)

    def _send_waiting(self) -> None:
        outbox = self._outbox
        if outbox.urgent is not self._urgent and (urgent := outbox.urgent) and self._allowed():
            self._send(outbox.message("store", None, "nothing is being scored", urgent))
            self._urgent = urgent
        query = "SELECT * FROM outbox WHERE target = ? AND NOT sent AND id > ? ORDER BY id"
        waiting = outbox.store.read(query, self.key, self._last_sent)
        while waiting and (allowed := self._allowed()):
            # Half of the allowance is kept back from a flood, for what happens after it.
            taken = (
                waiting if len(waiting) > allowed and allowed <= MOST_MESSAGES // 2 else waiting[:1]
            )
            self._send(self._joined(taken))
            waiting, self._last_sent = waiting[len(taken) :], taken[-1]["id"]
            with suppress(StoreError):  # then it may be sent once more after a restart
                done = "UPDATE outbox SET sent = 1 WHERE target = ? AND id <= ?"
                outbox.store.write([(done, (self.key, self._last_sent))])

    def _allowed(self) -> int:
        return sum(time.monotonic() - each >= WINDOW_SECONDS for each in self._times)

    def _joined(self, taken: list[Record]) -> Record:
        """Return the one message, or a summary of the many."""
        url, messages = self._outbox.site.url, []
        for each in taken[:_LISTED]:
            message = json.loads(each["message"]) | {"id": each["id"], "event": each["event"]}
            if url:
                message["text"] += f" {url}/events/{each['event']}" if each["event"] else f" {url}/"
            messages.append(message)
        if len(taken) == 1:
            return messages[0]
        lines = [each["text"] for each in messages]
        lines += [f"And {len(taken) - _LISTED:,} more."] * (len(taken) > _LISTED)
        subject = count(len(taken), "message")
        summary = self._outbox.message("summary", None, subject, "\n" + "\n".join(lines))
        return summary | {"id": taken[-1]["id"], "messages": messages}

    def _send(self, message: Record) -> None:
        if self._apprise is None:
            _post(self._address, message)
        elif not self._apprise.notify(message["text"], message["subject"], body_format="text"):
            raise OSError("it cannot be reached, or refuses the login or the message")
        self._times.append(time.monotonic())

    def _new_apprise(self) -> Any:
        from apprise import Apprise

        if not (apprise := Apprise()).add(self._address):
            raise PlantwatchError(
                f"The {self._label} is not understood. Write https://HOST/PATH for a webhook, or "
                "mailto://HOST:PORT?from=ADDRESS&to=ADDRESS for e-mail."
            )
        return apprise


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """A redirected message would lose its body, and be taken for sent."""

    def redirect_request(self, *given: Any) -> None:
        return None


def _post(address: str, message: Record) -> None:
    bare, login = split_login(address)
    headers = {"Content-Type": "application/json"}
    if login.user:
        pair = f"{login.user}:{login.password or ''}".encode()
        headers["Authorization"] = f"Basic {base64.b64encode(pair).decode()}"
    try:
        request = urllib.request.Request(bare, json.dumps(message).encode(), headers)
        urllib.request.build_opener(_NoRedirects).open(request, timeout=_TIMEOUT_SECONDS).close()
    except (ValueError, HTTPException):  # their text may repeat the path, which is often the secret
        raise OSError("its address or its answer is not understood") from None
