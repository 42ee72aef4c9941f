"""Teaching an asset's model from an event, and undoing that."""

from __future__ import annotations

import threading
import time
from functools import partial

from ...common.errors import PlantwatchError
from ...contract.method import judges_batches
from ...detector import Detector
from ...diagnosis.signatures import LEAST_ROWS
from ...events.teaching import checked_name
from ...modelfile.store import model_from
from .. import attending, events, versions
from ..asset import Asset
from ..attending import Conflict
from ..engine import Engine
from ..storage.store import Change, Readable, Record, Transaction
from ..switching import WarmUp
from ..watches.watch import Watch, stored_model
from .lessons import Lesson, Proposal, proposed_aside
from .looking_back import first_kept, stop_of

_KEPT_PREVIEWS = 8  # for which a confirmation puts the very model to use that was shown
_STALE = "The model has changed since the preview. Look at a new one."


def refusal(store: Readable, asset: Asset, event: Record, kind: str) -> PlantwatchError | None:
    """Return why an event cannot be taught as a ``fault`` or as ``normal``, if it cannot."""
    stop, why = stop_of(event, asset.rows), ""
    if event["verdict"]:
        return Conflict(f"This event is marked already ({event['verdict']}). Undo that first.")
    if not isinstance(asset.model, Detector) or event["kind"] == "balance":
        why = "A plant file learns nothing. Mend the meter, or change the file."
    elif event["limit"]:
        why = "A hard limit is not learned. Acknowledge the event, or change the asset file."
    elif event["frozen"]:
        why = "A frozen signal cannot be learned. Acknowledge it instead."
    elif event["state"] == "withdrawn":
        why = "This event was withdrawn, so there is nothing to learn from it."
    elif kind == "normal" and judges_batches(asset.model):
        why = "A batch model learns only whole good batches. Give them to plantwatch update."
    elif kind == "fault" and stop - event["first"] < LEAST_ROWS:
        why = f"A fault is known again by {LEAST_ROWS} rows or more, and this event has fewer."
    elif first_kept(store, event, stop) is None:
        why = "This event's rows are no longer kept, so it cannot be learned."
    return PlantwatchError(why) if why else None


class Teacher:
    """Works out one lesson at a time, which leaves a core for the scoring."""

    def __init__(self, engine: Engine) -> None:
        self._engine, self._store, self._busy = engine, engine.store, threading.Lock()
        self._previewed: dict[tuple[object, ...], Proposal] = {}

    def lesson(
        self,
        asset: Asset,
        kind: str,
        event: Record,
        version: object,
        name: str = "",
        note: str = "",
    ) -> Lesson:
        """Return what is asked for, or refuse it. `version` is that of a preview, if any."""
        if version not in (None, asset.version):
            raise Conflict(_STALE)
        if kind != "undo" and (why := refusal(self._store, asset, event, kind)):
            raise why
        name = checked_name(name) if kind == "fault" else ""
        (stored,) = self._store.read("SELECT rows FROM assets WHERE name = ?", asset.name)
        where = self._store.path, asset.settings, self._engine.site.times
        return Lesson(*where, asset.version, stored["rows"], kind, event, name, note)

    def undoing(self, asset: Asset, version: object) -> Lesson:
        """Return the lesson that takes back the `version` in use."""
        if version not in (None, asset.version):
            raise Conflict(
                f"Version {asset.version} is in use, not {version}. Undo the latest first."
            )
        if (last := self._version(asset, asset.version))["kind"] == "file":
            raise Conflict("The model in use is that of its file, so there is nothing to undo.")
        return self.lesson(
            asset, "undo", events.find(self._store, "id = ?", last["event"])[0], None
        )

    def preview(self, lesson: Lesson, as_before: bool = False) -> Proposal:
        """Return what would change; `as_before`, what the lesson's latest preview said."""
        key = lesson.kind, lesson.event["id"], lesson.version, lesson.name, lesson.note
        with self._busy:
            proposal = (as_before and self._previewed.get(key)) or proposed_aside(lesson)
            self._previewed = dict([*self._previewed.items()][1 - _KEPT_PREVIEWS :]) | {
                key: proposal
            }
        return proposal

    def adopt(self, asset: Asset, lesson: Lesson, proposal: Proposal, by: str) -> None:
        new, event, kind = model_from(proposal.model, "that was learned"), lesson.event, lesson.kind
        ready = self._ready(asset, new, lesson, proposal.warm_up) if kind == "normal" else None

        def record(store: Transaction, version: int) -> None:
            verdict = "normal" if kind == "normal" else f"fault: {proposal.text}"
            attending.acknowledge_event(store, event, by)
            store.update("events", event["id"], verdict=verdict)
            text = f"{proposal.text} (version {version})"
            events.note(store, asset.name, kind, text, by, event["case"], event["id"])
            if kind == "normal":
                ended = "id = ? AND state = 'ended' AND outcome = ''"
                for case in events.find_cases(store, ended, event["case"]):
                    attending.acknowledge_case(store, case, by)
                    closed = {"outcome": kind, "closed_at": time.time(), "shelved_until": None}
                    store.update("cases", case["id"], **closed)

        def changes() -> list[Change]:
            if asset.version != lesson.version:
                raise Conflict(_STALE)
            number = versions.next_number(self._store, asset.name)
            about = number, lesson.version, kind, proposal.text, proposal.model, event["id"]
            if kind == "fault":
                switch = asset.switch_faults(new, number)
            else:
                switch = asset.switch(new, number, proposal.warm_up, ready, accepted=event["id"])
            return [versions.added(asset.name, *about), *switch, partial(record, version=number)]

        self._engine.change(asset, changes)

    def undo(self, asset: Asset, lesson: Lesson, by: str) -> None:
        last, event = self._version(asset, lesson.version), lesson.event
        earlier = stored_model(self._store, asset.name, parent := last["parent"])
        assert isinstance(earlier, Detector)
        ready = self._ready(asset, earlier, lesson, WarmUp()) if last["kind"] == "normal" else None

        def record(store: Transaction) -> None:
            undone = "UPDATE versions SET undone = 1 WHERE asset = ? AND number = ?"
            store.run(undone, asset.name, lesson.version)
            store.update("events", event["id"], verdict="")
            reopened = "UPDATE cases SET outcome = '', closed_at = NULL WHERE outcome = 'normal'"
            store.run(f"{reopened} AND id = ?", event["case"])
            text = f"back to version {parent}"
            events.note(store, asset.name, "undo", text, by, event["case"], event["id"])

        def changes() -> list[Change]:
            if asset.version != lesson.version:
                raise Conflict(_STALE)
            if last["kind"] == "fault":
                return [record, *asset.switch_faults(earlier, parent)]
            return [record, *asset.switch(earlier, parent, WarmUp(), ready, revived=event["id"])]

        self._engine.change(asset, changes)

    def _version(self, asset: Asset, number: int) -> Record:
        return next(v for v in versions.of_asset(self._store, asset.name) if v["number"] == number)

    def _ready(self, asset: Asset, detector: Detector, lesson: Lesson, warm_up: WarmUp) -> Watch:
        watch = warm_up.watch(
            partial(asset.new_watch, detector), self._store, asset.name, lesson.rows
        )
        watch.coverage()  # which a page would otherwise wait for
        return watch
