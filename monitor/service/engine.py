"""The one thread that scores all assets, and stores what comes of it."""

from __future__ import annotations

import queue
import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from contextlib import suppress
from typing import NamedTuple

from ..common.errors import PlantwatchError
from ..common.wording import duration
from . import versions
from .asset import Asset
from .fleets.hub import Hub
from .fleets.members import Member, MemberPump
from .pump import Delivery, Pump
from .resting import Rest
from .sending.messages import Outbox
from .site import AssetSettings, Site
from .storage import old_rows
from .storage.store import Change, Store, StoreError
from .turns import Turns

# Seconds for which lines are gathered, so that many assets share one write to the disk.
_GATHERING_SECONDS = 0.05
# Seconds of scoring after which the results are stored, though more lines wait.
_LONGEST_ROUND = 0.25
_STALLED_SECONDS = 10  # of one round, after which the service no longer counts as well
_RETRY_SECONDS = 1.0  # between tries of a full disk
_LOG_OUT_SECONDS = 2  # for which sources may take their leave


class _Job(NamedTuple):
    asset: Asset
    work: Callable[[], list[Change]]
    done: Future[None]


class Engine:
    """Runs a site between `start` and `stop`.

    Attributes:
        pumps: each asset's source, by its name. The dict is replaced, and never changed.
        hubs: the same for each fleet.
        stopping: is set when all is to end.
    """

    def __init__(self, site: Site, log: Callable[[str], None]) -> None:
        self.site, self.log, self._failure = site, log, ""
        self.stopping = threading.Event()
        self._rest = Rest(lambda: len(self.pumps), self.stopping)
        self._work: queue.SimpleQueue[Delivery | _Job] = queue.SimpleQueue()
        self._turns, self._jobs = Turns(), list[_Job]()
        self._round_began = time.monotonic()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self.store = Store(site.store)
        try:
            old_rows.move_some(self.store)  # the latest, which the assets go on from
            versions.follow_renames(self.store, site, log)
            self.outbox = Outbox(site, self.store, log, self.stopping)
            self.hubs: dict[str, Hub] = {}
            self.pumps = {each.name: self.new_pump(each) for each in site.assets}
            self.hubs = {each.name: Hub(each, self) for each in site.fleets}
        except BaseException:
            self.store.close()
            raise

    @property
    def assets(self) -> dict[str, Asset]:
        return {name: pump.asset for name, pump in self.pumps.items()}

    @property
    def trouble(self) -> str:
        """Why nothing is being scored, if that is so."""
        if (
            not self._failure
            and (stalled := time.monotonic() - self._round_began) > _STALLED_SECONDS
        ):
            return f"Nothing has been scored for {duration(round(stalled))}."
        return self._failure

    def new_pump(self, settings: AssetSettings) -> Pump:
        """Return the pump of an asset as the store has it, which is yet to be started."""
        given = settings, self.store, self.outbox, self.log
        if settings.fleet:
            member = Member(*given, lambda: self.hubs.get(settings.fleet))
            return MemberPump(member, self.store, self._work.put, self._rest)
        return Pump(Asset(*given), self.store.identity, self._work.put, self._rest)

    def start(self) -> None:
        self._round_began = time.monotonic()
        for thread in (self._thread, self._rest, *self.pumps.values(), *self.hubs.values()):
            thread.start()
        self.outbox.start()

    def stop(self) -> None:
        self.stopping.set()
        sources: list[Pump | Hub] = [*self.hubs.values(), *self.pumps.values()]
        for each in sources:
            each.stopping.set()
        self._thread.join()
        _wait_for(sources)
        self.store.close()

    def change(self, asset: Asset, work: Callable[[], list[Change]]) -> None:
        """Do work that changes an asset between two of its rows, and store what it returns."""
        if self._failure:
            raise StoreError(self._failure)
        self._work.put(job := _Job(asset, work, Future()))
        job.done.result()

    def retire(self, pump: Pump) -> None:
        """Stop watching an asset. All that it has taken in is stored when this returns."""

        def last_changes() -> list[Change]:
            pump.stopping.set()
            pump.asset.is_retired = True
            return pump.asset.checkpoint()

        self.change(pump.asset, last_changes)
        _wait_for([pump])

    def _run(self) -> None:
        try:
            while not self.stopping.wait(0 if self._turns else _GATHERING_SECONDS):
                self._round()
            journaled = {e["asset"] for e in self.store.read("SELECT DISTINCT asset FROM journal")}
            for asset in {*self.assets.values()} - self._turns.under_way():
                if asset.name in journaled:  # another release may read the lines otherwise
                    self.store.write(asset.checkpoint())
        except StoreError as error:  # the store is as it was before the last lines
            self._failure = str(error)
            self.log(self._failure)
        except BaseException as error:
            self._failure = f"Scoring has stopped, with {error!r}. Start the service again."
            raise

    def _round(self) -> None:
        changes, scored = list[Change](), list[Delivery]()
        self._round_began = time.monotonic()
        while self._has_lines() and time.monotonic() - self._round_began < _LONGEST_ROUND:
            if (own := self._scored(delivery := self._turns.next())) is not None:
                changes += own
                scored.append(delivery)
        if changes:
            self._patiently(lambda: self.store.write(changes))
        for delivery in scored:
            delivery.settled.set()
        if self._jobs:
            busy, jobs = self._turns.under_way(), self._jobs
            self._jobs = [job for job in jobs if job.asset in busy]
            for job in (job for job in jobs if job.asset not in busy):
                self._do(job)

    def _has_lines(self) -> bool:
        with suppress(queue.Empty):
            while True:
                if isinstance(work := self._work.get_nowait(), Delivery):
                    self._turns.add(work)
                else:
                    self._jobs.append(work)
        return bool(self._turns)

    def _scored(self, delivery: Delivery) -> list[Change] | None:
        """Score a slice. If it is the last, return what is to be stored of them all."""
        asset = delivery.asset
        if asset.is_retired:
            delivery.refused = "The asset is no longer watched."
            return []
        try:
            return asset.taken(delivery.position) if self._turns.score_slice(delivery) else None
        except Exception as error:
            delivery.refused = str(error) if isinstance(error, PlantwatchError) else repr(error)
            self._patiently(asset.rebuild)
            return []

    def _do(self, job: _Job) -> None:
        if job.asset.is_retired:
            job.done.set_exception(PlantwatchError("The asset has just been changed. Try again."))
            return
        try:
            self.store.write(job.work())
        except Exception as error:
            job.done.set_exception(error)
            self._patiently(job.asset.rebuild)
        else:
            job.done.set_result(None)

    def _patiently(self, use_store: Callable[[], object]) -> None:
        """Try until the store can be used. The sources wait, so nothing piles up or is lost."""
        while True:
            try:
                use_store()
                break
            except StoreError as error:
                if not self._failure:
                    self.log(str(error))
                    self.outbox.urgent = str(error)
                self._failure = str(error)
                if self.stopping.wait(_RETRY_SECONDS):
                    raise
        if self._failure:
            self._failure, self._round_began = "", time.monotonic()
            self.log("The store can be written again.")


def _wait_for(pumps: Iterable[Pump | Hub]) -> None:
    deadline = time.monotonic() + _LOG_OUT_SECONDS
    for pump in pumps:
        pump.join(max(0.0, deadline - time.monotonic()))
