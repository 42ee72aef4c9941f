"""An asset of a fleet. It is like any other, but its rows come from the fleet's `Hub`."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ...common.errors import PlantwatchError
from ...detector import Detector
from ...events.notices import Notice
from ...fleet.outcomes import COMMON
from ...fleet.record import knowing
from ...sources.contract import POLL
from ..asset import Asset
from ..pump import RETRY_SECONDS, Delivery, Pump
from ..resting import Rest
from ..sending.messages import Outbox
from ..site import AssetSettings
from ..storage.store import Change, Store
from ..watches.model_watch import ModelWatch
from ..watches.watch import Lot, Watch
from .feed import from_lines
from .hub import Hub

if TYPE_CHECKING:
    from ...balances import Plant

_POSTS_AT_ONCE = 50  # of the hub, for one delivery. It bounds the memory that a backlog takes


class MemberWatch(ModelWatch):
    """Its lines have been read and admitted by the fleet, and are those of `as_lines`."""

    def feed(self, lines: Sequence[bytes], waited: float) -> list[Lot]:
        if not (lines := list(filter(None, lines))):
            return []
        table, zone = from_lines(lines)
        self.intake.clock.zone = zone or None
        return self._lots(lambda: self._watcher.push(table))

    def state(self) -> dict[str, Any]:
        return super().state() | {"zone": self.intake.clock.zone}

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        self.intake.clock.zone = state["zone"]


class Member(Asset):
    """`hub` gives its fleet's hub, or None while that is being made."""

    def __init__(
        self,
        settings: AssetSettings,
        store: Store,
        outbox: Outbox,
        log: Callable[[str], None],
        hub: Callable[[], Hub | None],
    ) -> None:
        self.hub, self.own_name = hub, settings.name[len(settings.fleet) + 1 :] or COMMON
        super().__init__(settings, store, outbox, log)

    @property
    def silent_since(self) -> float:
        """A silence of all is told once, by the whole fleet."""
        if not (hub := self._speaker()):
            return super().silent_since
        return time.time() if hub.is_quiet() else max(super().silent_since, hub.resumed)

    @property
    def skipped(self) -> Mapping[str, int]:
        hub = self.hub()
        return hub.feed.arrivals.intake_of(self.own_name).clock.dropped if hub else {}

    def new_watch(self, model: Detector | Plant) -> Watch:
        assert isinstance(model, Detector)
        faults = hub.faults if (hub := self.hub()) and self.own_name != COMMON else ()
        return MemberWatch(knowing(model, faults), self.settings, self.report)

    def taken(self, position: Any) -> list[Change]:
        done = "DELETE FROM fleet_rows WHERE asset = ? AND rowid <= ?", (self.name, position)
        return [*super().taken(None), done]

    def _noticed(self, lot: Lot) -> list[Notice]:
        """The loss of a shared tag is told once too."""
        shared = {*hub.settings.record.shared} if (hub := self._speaker()) else set()
        own = [n for n in lot.notices if n["event"] != "lost" or {*n["suspects"]} - shared]
        return super()._noticed(lot._replace(notices=own))

    def _speaker(self) -> Hub | None:
        """Return the hub, if another member watches the whole fleet."""
        hub = self.hub()
        return hub if hub and COMMON in hub.settings.names and self.own_name != COMMON else None


class MemberPump(Pump):
    asset: Member

    def __init__(
        self,
        asset: Member,
        store: Store,
        deliver: Callable[[Delivery], None],
        rest: Rest,
    ) -> None:
        super().__init__(asset, store.identity, deliver, rest)
        self._store = store

    @property
    def trouble(self) -> str:
        hub = self.asset.hub()
        return self.asset.failure or (hub.trouble(self.asset.own_name) if hub else "")

    def run(self) -> None:
        asset, seen = self.asset, None
        while not self.stopping.is_set():
            posts = (hub, hub.posts.get(asset.name)) if (hub := asset.hub()) else None
            try:
                if posts == seen or not self._delivers():
                    seen = posts
                    self._rest.take(self.stopping, POLL)
            except PlantwatchError as error:
                if str(error) != asset.failure and not self.stopping.is_set():
                    asset.report(f"{error} Trying again.")
                asset.failure = str(error)
                self.stopping.wait(RETRY_SECONDS)

    def _delivers(self) -> bool:
        """Have some of the rows that wait scored. Return whether there were any."""
        query = "SELECT rowid, lines FROM fleet_rows WHERE asset = ? ORDER BY rowid LIMIT ?"
        if not (posts := self._store.read(query, self.asset.name, _POSTS_AT_ONCE)):
            return False
        lines = [line for each in posts for line in each["lines"].split(b"\n")]
        waited = POLL * (len(posts) < _POSTS_AT_ONCE)  # 0 says that more are waiting
        self._deliver(delivery := Delivery(self.asset, lines, waited, posts[-1]["rowid"]))
        delivery.settled.wait()
        if delivery.refused:
            raise PlantwatchError(delivery.refused)
        return True
