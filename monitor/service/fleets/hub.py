"""The thread that reads a fleet's source, and leaves each member's rows in the store.

Those rows, the lines that they came of and the source's position are written together. A member
deletes its rows in the transaction that stores their results. So a kill loses and repeats none.
"""

from __future__ import annotations

import json
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any, Protocol

from ...common.addresses import shown, without_secrets
from ...common.errors import PlantwatchError
from ...common.messages import Message
from ...common.wording import listing
from ...contract.known_fault import KnownFault
from ...detector import Detector
from ...events.notices import json_place
from ...fleet.arriving import ALL, Lines
from ...fleet.outcomes import COMMON
from ...fleet.record import faults_of_all
from ...live.state import StateFile
from ...sources.clock import stale_seconds
from ...sources.contract import POLL
from ...sources.feed import Feed
from .. import versions
from ..asset import Asset
from ..pump import RETRY_SECONDS, TICK_SECONDS
from ..site import FleetSettings
from ..storage.store import Change, Store, StoreError
from .feed import FleetFeed, as_lines

# The state is saved after so many feeds, or so many lines for each asset. It is large, while each
# feed of the journal costs a restart as much as it did the first time.
_JOURNAL_FEEDS, _JOURNAL_LINES = 100, 200
_KEPT_REMARKS = 20
_CODEC = StateFile("in the store", b"", "serve")


class Running(Protocol):
    """What a hub needs of the engine."""

    store: Store
    log: Callable[[str], None]

    @property
    def assets(self) -> dict[str, Asset]: ...

    def change(self, asset: Asset, work: Callable[[], list[Change]]) -> None: ...


class Hub(threading.Thread):
    """Make it once the members are there.

    Attributes:
        faults: those that any member knows.
        posts: for each member, by its name in the site, how often rows were left for it.
        heard: when rows last came; and `resumed`, when they did so after a silence of all.
        remarks: the latest warnings that are about no one member, each with when it was given.
    """

    feed: FleetFeed

    def __init__(self, settings: FleetSettings, engine: Running) -> None:
        super().__init__(daemon=True)
        self.settings, self._engine, self._store = settings, engine, engine.store
        self.stopping, self._feeds = threading.Event(), dict[str, Feed]()
        self.remarks: deque[tuple[float, str]] = deque(maxlen=_KEPT_REMARKS)
        self.faults: list[KnownFault] = []
        self.posts: dict[str, int] = {}
        self.heard = self.resumed = time.time()
        self._failure, self._replaying, self._taught = "", False, dict[str, Detector]()
        self._source = versions.source_digest(settings.entry)
        self._rebuild()

    def trouble(self, member: str = ALL) -> str:
        """Why no rows can come now for a member, by its own name, if that is known."""
        feed = self._feeds.get(member) or self._feeds.get(ALL)
        if self.stopping.is_set():
            return "Its fleet is being changed."
        own = self.feed.arrivals.failures.get(member, "")
        return self._failure or (feed.trouble if feed else "") or own

    def run(self) -> None:
        address = self.settings.entry.origin.address
        session = ascii([self._store.identity, self.settings.name, shown(address)])
        while not self.stopping.is_set():
            try:
                if self._failure:
                    self._rebuild()
                with ExitStack() as stack:
                    self._feeds = self.feed.open(stack, self._positions, session, True)
                    self._pump()
                self._store.write(self._checkpoint())
                return
            except Exception as error:
                said = str(error) if isinstance(error, PlantwatchError | OSError) else repr(error)
                text = without_secrets(said, address)
                if text != self._failure and not self.stopping.is_set():
                    self._report(ALL, Message("fleet_failed", f"{text} Trying again."))
                self._failure = text
            self.stopping.wait(RETRY_SECONDS)

    def _pump(self) -> None:
        feeds, fed = self._feeds, time.monotonic()
        while not self.stopping.is_set():
            self._follow_members()
            read = {name: feed.read(rests=False) for name, feed in feeds.items()}
            if ALL in read and read[ALL] is None:
                self._failure = "The source has ended."
                return
            lines = {name: own for name, own in read.items() if own}
            if lines or (self.feed.waits and time.monotonic() - fed >= TICK_SECONDS):
                # Time counts against a silent sister only while no source has a backlog.
                heard = [feed.waited() for feed in feeds.values() if not feed.trouble]
                self._take(lines, min(heard, default=TICK_SECONDS))
                for feed in feeds.values():
                    feed.done()
                fed = time.monotonic()
            else:
                self.stopping.wait(POLL)
            self._failure = ""

    def _take(self, lines: Lines, waited: float) -> None:
        feed, name, names = self.feed, self.settings.name, self.settings.names
        rulings, changes, posted = feed.arrivals.rulings, list[Change](), []
        for member, tables in feed.take(lines, waited).items():
            rows = [line for table in tables for line in as_lines(table, feed.zone_of(member))]
            if rows and member in names:
                posted.append(names[member])
                changes.append(
                    ("INSERT INTO fleet_rows VALUES (?, ?)", (posted[-1], b"\n".join(rows)))
                )
                self._sent[member] = json_place(tables[-1].index[-1])
        self._positions = {member: each.position for member, each in self._feeds.items()}
        self._fullness += max(
            1 / _JOURNAL_FEEDS, sum(map(len, lines.values())) / _JOURNAL_LINES / len(names)
        )
        # What rested on the time of day might go otherwise if the journal were fed again.
        if self._fullness >= 1 or rulings != feed.arrivals.rulings:
            changes += self._checkpoint()
        else:
            entry = {key: [line.decode("latin-1") for line in own] for key, own in lines.items()}
            changes.append(
                ("INSERT INTO fleet_journal VALUES (?, ?, ?)", (name, waited, json.dumps(entry)))
            )
        self._store.write([*changes, self._progress()])
        self.posts = self.posts | {each: self.posts.get(each, 0) + 1 for each in posted}
        if posted:
            now = time.time()
            self.resumed, self.heard = now if self.is_quiet() else self.resumed, now

    def is_quiet(self) -> bool:
        """Whether no member has had a row for most of the time after which one is silent."""
        return time.time() - self.heard > self._silent_seconds / 2

    def _checkpoint(self) -> list[Change]:
        self._fullness, name = 0.0, self.settings.name
        state = _CODEC.encoded({"signature": self.feed.signature, **self.feed.state()})
        return [
            ("UPDATE fleets SET state = ? WHERE name = ?", (state, name)),
            ("DELETE FROM fleet_journal WHERE fleet = ?", (name,)),
        ]

    def _progress(self) -> Change:
        cells = self._source, json.dumps(self._positions), json.dumps(self._sent)
        query = "UPDATE fleets SET source = ?, positions = ?, sent = ? WHERE name = ?"
        return query, (*cells, self.settings.name)

    def _rebuild(self) -> None:
        """Become what the store holds."""
        store, name = self._store, self.settings.name
        store.write([("INSERT OR IGNORE INTO fleets (name) VALUES (?)", (name,))])
        (saved,) = store.read("SELECT * FROM fleets WHERE name = ?", name)
        self._sent: dict[str, Any] = json.loads(saved["sent"])
        self._positions = json.loads(saved["positions"]) if saved["source"] == self._source else {}
        self._models = self._detectors()
        self.feed = FleetFeed(self.settings, self._models, self._report)
        if not (saved["state"] and self._replays(saved["state"])):
            self.feed, self._positions = FleetFeed(self.settings, self._models, self._report), {}
            self.feed.go_on_after({n: at for n, at in self._sent.items() if isinstance(at, str)})
        store.write([*self._checkpoint(), self._progress()])
        entry, steps = self.settings.entry, (each.training_.step for each in self._models.values())
        step = min(filter(None, steps), default=None)
        self._silent_seconds = entry.silent_after or stale_seconds(step, entry.origin.late)

    def _replays(self, saved: bytes) -> bool:
        """Take up a state and feed it the journal. Return whether it fits."""
        query, self._replaying = "SELECT * FROM fleet_journal WHERE fleet = ? ORDER BY rowid", True
        try:
            if (state := _CODEC.decoded(saved))["signature"] != self.feed.signature:
                raise PlantwatchError("Its assets or their tags have changed.")
            self.feed.restore(state)
            for entry in self._store.read(query, self.settings.name):
                texts = json.loads(entry["lines"]).items()
                lines = {key: [line.encode("latin-1") for line in own] for key, own in texts}
                self.feed.take(lines, entry["waited"])
        except StoreError:
            raise
        except (PlantwatchError, KeyError, TypeError, ValueError, IndexError) as error:
            self._replaying = False
            text = f"The saved state does not fit, so the source is read anew. {error}"
            self._report(ALL, Message("read_anew", text))
            return False
        finally:
            self._replaying = False
        return True

    def members(self) -> dict[str, Asset]:
        assets, names = self._engine.assets, self.settings.names
        return {own: assets[name] for own, name in names.items() if name in assets}

    def _detectors(self) -> dict[str, Detector]:
        models = {name: each.model for name, each in self.members().items() if name != COMMON}
        return {name: each for name, each in models.items() if isinstance(each, Detector)}

    def _follow_members(self) -> None:
        """Compare by the models that are in use, and let each member know the faults of all."""
        models = self._detectors()
        for name, model in models.items():
            if model is not self._models.get(name) and self.feed.comparison:
                self.feed.comparison.follow(name, model)
        self._models = models
        if self.settings.is_alike and any(self._taught.get(n) is not e for n, e in models.items()):
            self._taught, before, self.faults = models, self.faults, faults_of_all(models.values())
            for name, asset in self.members().items() if before or self.faults else ():
                with suppress(PlantwatchError):  # it has just given way to another
                    if name != COMMON and not self.stopping.is_set():
                        self._engine.change(asset, partial(_with_faults_of_all, asset))
            if (names := [each.name for each in self.faults]) != [each.name for each in before]:
                text = f"The whole fleet now knows {listing(names) or 'no fault'}."
                self._report(ALL, Message("shared_faults", text))

    def _report(self, member: str, text: Message) -> None:
        if self._replaying:
            return
        if asset := self._engine.assets.get(self.settings.names.get(member, "")):
            asset.report(text)
        else:
            self.remarks.append((time.time(), text))
            self._engine.log(f"{self.settings.name}: {text}")


def _with_faults_of_all(asset: Asset) -> list[Change]:
    assert isinstance(asset.model, Detector)
    return asset.switch_faults(asset.model, asset.version)
