"""One asset's watch, and the changes to the store by which it can be rebuilt after a kill.

A whole state is large, so it is saved only now and then. In between, the lines themselves go into
a journal, in the same transaction as the rows and events that came of them. After a stop, the
journal is fed to the saved state again, and what that gives is not stored a second time.
"""

from __future__ import annotations

import json
import time
import zlib
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

from ..common.errors import PlantwatchError
from ..common.wording import listing
from ..contract.method import judges_batches
from ..detector import Detector
from ..events.notices import EventNotice, LiveEvent, Notice
from ..live.silences import lost_in_words
from ..live.state import StateFile
from ..sources.clock import stale_seconds
from ..sources.contract import Report
from . import events, versions
from .cases import Casebook
from .mishaps import early_ends, gaps_in_words
from .sending.messages import Outbox
from .site import AssetSettings
from .site_time import Place
from .storage.blocks import add_rows
from .storage.rows import Rows
from .storage.store import Change, Record, Store, StoreError, Transaction
from .switching import WarmUp, carry_over
from .watches.model_watch import ModelWatch
from .watches.watch import Lot, Watch, read_model, stored_model

if TYPE_CHECKING:
    from ..balances import Plant

# The state is saved after about so many lines. Fewer cost more writing; more slow a restart.
_JOURNAL_LINES = 500
# Times running that a fresh diagnosis may be put off. It costs as much as twenty rows, and events
# that began together fall due together. This many spread them, and keep a busy site's pages fresh.
_MOST_PUT_OFF = 10
_KEPT_REMARKS = 20  # the latest, for the asset's page
_CODEC = StateFile("in the store", b"", "serve")


def watch_of(model: Detector | Plant, settings: AssetSettings, report: Report) -> Watch:
    if isinstance(model, Detector):
        return ModelWatch(model, settings, report)
    from .watches.plant_watch import PlantWatch

    return PlantWatch(model, settings, report)


class Asset:
    """Only the engine's thread changes it. Others read the attributes.

    Attributes:
        model: the detector or the plant of the `version` in use.
        position: the source's place after the last lines that were fed.
        heard: when the last row came, in seconds since 1970.
        latest: the last result; `muted` says whether the machine was stopped in its row.
        alarms_go_on: whether the latest rows meet the event rule, though no event is open.
        failure: why the source or its lines cannot be used, if that is so.
        remarks: the latest warnings, each with when it was given.
        is_retired: whether it has left the site file, or has given way to one with other settings.
    """

    def __init__(
        self, settings: AssetSettings, store: Store, outbox: Outbox, log: Callable[[str], None]
    ) -> None:
        self.settings, self.name = settings, settings.name
        self._store, self._outbox, self._log = store, outbox, log
        self.remarks: deque[tuple[float, str]] = deque(maxlen=_KEPT_REMARKS)
        self.failure, self.muted, self._replaying = "", False, False
        self.started, self.is_retired, self._put_off = time.time(), False, 0
        content, from_file = read_model(settings.model)
        self.new_watch(
            from_file
        )  # a setting that does not fit is refused before anything is stored
        digest = versions.file_digest(content, settings)
        if not store.read("SELECT 1 FROM assets WHERE name = ?", self.name):
            store.write([partial(versions.enrol, settings=settings, content=content)])
        if self.rebuild()["file_digest"] != digest:
            number = versions.next_number(store, self.name)
            added = versions.added(
                self.name, number, self.version, "file", settings.model.name, content
            )
            noted = "UPDATE assets SET file_digest = ? WHERE name = ?", (digest, self.name)
            store.write(
                [added, noted, *self.switch(from_file, number, self._warm_up_of(from_file))]
            )
            self.report(f"{settings.model.name} has changed, and is now version {self.version}.")

    @property
    def last_place(self) -> Place | None:
        """The time or the number of the last row that has a result."""
        return next(
            (self.latest[key] for key in ("time", "row", "end") if key in self.latest), None
        )

    @property
    def zone(self) -> str:
        """That of its rows' times."""
        return self.watch.intake.clock.shown_zone

    @property
    def silent_since(self) -> float:
        """From when a silence counts toward a message, in seconds since 1970."""
        return max(self.heard or 0, self.started)

    @property
    def skipped(self) -> Mapping[str, int]:
        """The rows and readings that could not be used, by reason."""
        return self.watch.intake.clock.dropped

    @property
    def silent_seconds(self) -> float:
        """The time without a row after which it counts as silent."""
        late = self.settings.origin.late
        return self.settings.silent_after or stale_seconds(self.watch.step, late)

    def report(self, text: str) -> None:
        if not self._replaying:
            self.remarks.append((time.time(), text))
            self._log(f"{self.name}: {text}")

    def new_watch(self, model: Detector | Plant) -> Watch:
        return watch_of(model, self.settings, self.report)

    def rebuild(self) -> Record:
        """Become what the store holds, and return the asset's record there."""
        (saved,) = self._store.read("SELECT * FROM assets WHERE name = ?", self.name)
        self.version, self.heard, self.rows = saved["version"], saved["heard"], saved["rows"]
        self.told_silent, self._source = (
            bool(saved["told_silent"]),
            versions.source_digest(self.settings),
        )
        self.position = json.loads(saved["position"]) if saved["source"] == self._source else None
        self.latest: Record = json.loads(saved["latest"] or "{}")
        self._unstored_rows: list[Rows] = []
        self._unstored: list[Change] = []
        self._journal: list[Change] = []
        self.model = stored_model(self._store, self.name, self.version)
        self.watch = self.new_watch(self.model)
        try:
            replayed = self._replay()
        except StoreError:
            raise
        except (PlantwatchError, KeyError, TypeError, ValueError, IndexError) as error:
            self.report(f"The saved state does not fit, so the source is read anew. {error}")
            self.watch = self.new_watch(self.model)  # which knows nothing of the source
            self._store.write(self.switch(self.model, self.version, WarmUp(), reads_anew=True))
        else:
            self._follow(tracked := self.watch.open_events)
            has_open = events.find(self._store, "asset = ? AND state = 'open'", self.name, most=1)
            if tracked or has_open:
                reconcile = self._in_casebook(lambda book: book.reconcile(tracked, replayed))
                self._store.write([reconcile, *self.checkpoint()])
        # Assets that start together do not all save their states at the same moment.
        self._journal_lines = zlib.crc32(self.name.encode()) % _JOURNAL_LINES
        self._rulings = self.watch.intake.clock.rulings
        return saved

    def take(self, lines: Sequence[bytes], waited: float, in_haste: bool = False) -> None:
        """Score some of the lines that a source gave at once. While more wait, `waited` is 0.

        `in_haste`, a fresh diagnosis of the open events waits for a later row. No notice does.
        """
        taken, notices = self.watch.rows_taken, list[Notice]()
        for lot in self.watch.feed(lines, waited):
            self._unstored_rows.append(lot.rows)
            notices += self._noticed(lot)
            self.rows, self.latest, self.muted = lot.rows.stop, lot.latest, lot.muted
        if self.watch.rows_taken > taken:
            self.heard, self.failure = time.time(), ""
        may_wait = in_haste and not notices and self._put_off < _MOST_PUT_OFF
        self._put_off = self._put_off + 1 if may_wait else 0
        open_now = self._open if may_wait else self.watch.open_events
        changed = [event for event in open_now if event not in self._open]
        self._follow(open_now)

        def record(book: Casebook) -> None:
            for notice in notices:
                book.take(notice)
            for event in changed:
                book.update(event, "open")

        self._unstored += [self._in_casebook(record)] * bool(notices or changed)
        self._journal_lines += max(1, len(lines))
        entry = self.name, waited, b"\n".join(lines)
        self._journal.append(("INSERT INTO journal VALUES (?, ?, ?)", entry))
        self._outbox.note_backlog(self.name, has_more=not waited)

    def taken(self, position: Any) -> list[Change]:
        """Return what stores all that was taken, which has brought the source to this position."""
        self.position, changes, rulings = position, self._unstored, self.watch.intake.clock.rulings
        if self._unstored_rows:
            changes.append(partial(add_rows, asset=self.name, parts=self._unstored_rows))
        # What rested on the time of day might go otherwise if the journal were fed again.
        is_due = self._journal_lines >= _JOURNAL_LINES or rulings != self._rulings
        changes += self.checkpoint() if is_due else self._journal
        self._unstored, self._unstored_rows, self._journal, self._rulings = [], [], [], rulings
        return [*changes, self._progress()]

    def checkpoint(self) -> list[Change]:
        """Return what saves the state in place of the journal."""
        self._journal_lines, state = 0, _CODEC.encoded(self.watch.state())
        return [
            ("INSERT OR REPLACE INTO states VALUES (?, ?)", (self.name, state)),
            ("DELETE FROM journal WHERE asset = ?", (self.name,)),
        ]

    def switch_faults(self, detector: Detector, version: int) -> list[Change]:
        """Go on with a version that differs only in the faults that it knows."""
        (watch := self.new_watch(detector)).restore(self.watch.state())
        self.watch, self.model, self.version = watch, detector, version
        return [*self.checkpoint(), self._progress()]

    def switch(
        self,
        model: Detector | Plant,
        version: int,
        warm_up: WarmUp,
        ready: Watch | None = None,
        accepted: int | None = None,
        revived: int | None = None,
        reads_anew: bool = False,
    ) -> list[Change]:
        """Go on with a version that scores otherwise. `accepted` and `revived` go to `carry_over`.

        A watch that is `ready` has had most of its warm-up, which so holds up no other asset.
        """
        rows = partial(self.new_watch, model), self._store, self.name, self.rows
        watch = warm_up.caught_up(ready, *rows) if ready else warm_up.watch(*rows)
        if reads_anew or not self._reads_on(watch):
            last = self.last_place
            watch.intake.clock.go_on_after(last if isinstance(last, str) else None)
            self.position = None
        self.watch, self.model, self.version = watch, model, version
        self._follow(tracked := watch.open_events)
        self._rulings = watch.intake.clock.rulings
        carry = self._in_casebook(lambda book: carry_over(book, tracked, accepted, revived))
        return [carry, *self.checkpoint(), self._progress()]

    def _reads_on(self, watch: Watch) -> bool:
        """Let a new watch go on from the present line of the source. Return whether it can."""
        old, new = self.watch.intake, watch.intake
        if old.long.is_long and new.expected[:3] != old.expected[:3]:
            return False  # the readings that wait for their row are those of other tags
        fresh = new.state()
        with suppress(PlantwatchError):
            new.restore(old.state(), self.rows > 0)
            return True
        new.restore(fresh, False)  # the header lacks some of its tags
        return False

    def _warm_up_of(self, model: Detector | Plant) -> WarmUp:
        """A new file may have a new zero, which rows from before an open event would not fit."""
        going = events.find(self._store, "asset = ? AND state = 'open'", self.name)
        first = max((event["first"] for event in going), default=self.rows)
        if isinstance(model, Detector) and judges_batches(model):
            first = self.rows - int(self.latest.get("batch_row") or 0)
        return WarmUp(first)

    def _follow(self, open_events: list[LiveEvent]) -> None:
        self._open = open_events
        is_unexplained = bool(self.latest.get("warning")) and not open_events
        self.alarms_go_on = is_unexplained and self.watch.alarms_go_on

    def _in_casebook(self, work: Callable[[Casebook], None]) -> Change:
        about = self.name, self.version, self.zone, (self.rows - 1, self.last_place)

        def change(store: Transaction) -> None:
            work(book := Casebook(store, self._outbox, *about))
            book.settle()

        return change

    def _replay(self) -> list[Notice]:
        """Take up the saved state and feed it the journal. Return the notices that this gives."""
        read, lots, self._replaying = self._store.read, list[Lot](), True
        try:
            for saved in read("SELECT state FROM states WHERE asset = ?", self.name):
                self.watch.restore(_CODEC.decoded(saved["state"]))
            intake, waiting = self.watch.intake, list[bytes]()
            for entry in read("SELECT * FROM journal WHERE asset = ? ORDER BY rowid", self.name):
                if intake.decoder.strict or intake.long.is_long:
                    lots += self.watch.feed(entry["lines"].split(b"\n"), entry["waited"])
                else:  # wide rows give the same together, and far sooner
                    waiting += entry["lines"].split(b"\n")
            lots += self.watch.feed(waiting, 0)
        finally:
            self._replaying = False
        if self.watch.rows != self.rows:
            raise PlantwatchError("Its lines now give other rows.")
        return [notice for lot in lots for notice in lot.notices]

    def _noticed(self, lot: Lot) -> list[Notice]:
        """Tell of gaps, and of the tags that were lost. Return the notices of events."""
        times, tracked = self._outbox.site.times, list[Notice]()
        gaps = [gaps_in_words(self.latest, lot.rows, self.silent_seconds, times)]
        for notice in lot.notices:
            kind, tags = notice["event"], listing(notice.get("suspects", ()))
            if kind == "lost":
                start = times.place(notice["start"], self.zone)
                self.report(text := lost_in_words(notice | {"start": start}))
                over = not {*notice["suspects"]} & {*self.watch.lost_tags}
                subject = f"no readings of {tags}"
                self._unstored += self._outbox.posted("lost", self.name, subject, text, over=over)
            elif kind == "back":
                start, end = (times.words(notice[key], self.zone) for key in ("since", "start"))
                gaps.append(f"No readings of {tags} from {start} until {end}.")
                self._log(f"{self.name}: Readings of {tags} came again at {end}.")
            elif kind == "opened" and isinstance(notice, EventNotice):
                start = times.words(notice.event.start, self.zone)
                self._log(f"{self.name}: An event began at {start}. {notice.event.finding}")
            elif kind == "alert" and notice["reason"] == "worse":  # the others come with an event
                when = times.words(notice["time"], self.zone)
                self._log(f"{self.name}: A case got worse at {when}. {notice['finding']}")
            if isinstance(notice, EventNotice) or "reason" in notice:
                tracked.append(notice)
        # The lines of a plant file may be steady periods, which lie far apart by nature.
        for text in filter(None, gaps if isinstance(self.watch, ModelWatch) else ()):
            self._unstored.append(partial(events.note, asset=self.name, kind="gap", text=text))
        ends = early_ends(self.latest, lot.rows)
        return [*tracked, *(end.notice(kind) for end in ends for kind in ("opened", "closed"))]

    def _progress(self) -> Change:
        names = "version = ?, source = ?, position = ?, rows = ?, heard = ?, latest = ?"
        place, latest = json.dumps(self.position), json.dumps(self.latest)
        cells = self.version, self._source, place, self.rows, self.heard, latest
        return f"UPDATE assets SET {names} WHERE name = ?", (*cells, self.name)
