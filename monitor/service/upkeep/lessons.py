"""What a model would learn from an event, or lose by an undo, and what that would change.

Run as a module, this works out one lesson in a process of its own, so that no asset waits for it.
"""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...common.arrays import Ints
from ...common.errors import PlantwatchError, quietly
from ...common.wording import count, listing, moment
from ...detector import Detector
from ...modelfile.store import model_bytes
from ...tables.table import Table
from ...updating.period import LEAST_ROWS
from .. import events
from ..site import AssetSettings
from ..site_time import SiteTime
from ..storage.blocks import read_rows
from ..storage.rows import as_table
from ..storage.store import Reader, Record
from ..switching import WarmUp, matched
from ..watches.model_watch import ModelWatch
from ..watches.watch import stored_model
from .looking_back import KEPT_ROWS, Scene, scene_of, stop_of

# The asset's latest other events that a preview tries the new model on. Each takes a diagnosis.
_OTHERS_TRIED = 10
# The most rows from before an event that are learned with it. They show how far a sensor jumped.
_MOST_LEAD_ROWS = 50
_LOWER_PRIORITY = 5  # so that scoring goes first where cores are few


@dataclass(frozen=True)
class Lesson:
    """What is asked of an asset's model, which is at this `version` after so many `rows`.

    Attributes:
        kind: ``fault``, ``normal`` or ``undo``.
        event: the event to learn from, or that the version to undo was learned from.
        name: the fault's name, which may come with a `note`.
    """

    store: Path
    settings: AssetSettings
    times: SiteTime
    version: int
    rows: int
    kind: str
    event: Record
    name: str = ""
    note: str = ""


@dataclass(frozen=True)
class Proposal:
    """A model that is not yet in use, as the content of its file.

    Attributes:
        text: what it has learned, in a few words.
        changes: what was learned and checked, a sentence each. They end with the `warnings`.
    """

    model: bytes
    text: str
    changes: list[str]
    warnings: list[str] = field(default_factory=list)
    warm_up: WarmUp = field(default_factory=WarmUp)


def proposed_aside(lesson: Lesson) -> Proposal:
    """Both ends of the pipe are ours, so what goes through it can be a pickle."""
    command = [sys.executable, "-P", "-c", f"from {__name__} import main; main()"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    done = subprocess.run(
        command, input=pickle.dumps(lesson), capture_output=True, env=environment, check=False
    )
    if done.returncode:
        cause = (done.stderr.decode(errors="replace").strip().splitlines() or ["it was ended"])[-1]
        raise PlantwatchError(f"The preview failed, and nothing was changed: {cause}")
    if isinstance(answer := pickle.loads(done.stdout), str):
        raise PlantwatchError(answer)
    return Proposal(**answer)


def main() -> None:
    answers, sys.stdout = sys.stdout.buffer, sys.stderr  # a plug-in may print
    with suppress(AttributeError, OSError):
        os.nice(_LOWER_PRIORITY)
    answer: dict[str, Any] | str
    try:
        answer = vars(proposed(pickle.load(sys.stdin.buffer)))
    except PlantwatchError as error:
        answer = str(error)
    pickle.dump(answer, answers)
    answers.flush()


def proposed(lesson: Lesson) -> Proposal:
    work = _Work(lesson)
    try:
        with quietly():  # the preview tells of the warnings
            return {"fault": work.fault, "normal": work.normal, "undo": work.undo}[lesson.kind]()
    finally:
        work.store.close()


class _Work:
    def __init__(self, lesson: Lesson) -> None:
        self.lesson, self.event, self.asset = lesson, lesson.event, lesson.settings.name
        self.store = Reader(lesson.store)
        self.old = self._model(lesson.version)

    def fault(self) -> Proposal:
        scene, name = self._own_scene(), self.lesson.name
        new = self.old.teach(scene.table, fault=name, note=self.lesson.note, event=scene.span)
        changes = [f"Events like this one will be named {name}. The model alarms just as before."]
        if any(fault.name == name for fault in self.old.known_faults):
            changes.append("The model knows that fault already, and gains an example of it.")
        others = self._others(new)
        alike = [n for n, each in others.items() if each.event and each.event.resembles == name]
        changes += _of_others(
            others, alike, "would have got that name", "would not have got that name"
        )
        return Proposal(model_bytes(new), name, changes)

    def normal(self) -> Proposal:
        event, is_open = self.event, self.event["state"] == "open"
        period, left_out = self._without_other_cases(*self._period())
        if event["zone"] and period.times is not None:  # so that all times are told as the site's
            ticks = self.lesson.times.on_the_wall(period.times.view(np.int64), event["zone"])
            period = replace(period, times=ticks.view("M8[us]"))
        new = self.old.update(
            period,
            # A sensor whose event is over reads as it did before, and must keep its zero.
            rezero="auto" if is_open else (),
            parent=f"version {self.lesson.version} of {self.asset}",
        )
        update = new.training_.updates[-1]
        # Rows from before a new way of running would show it as a change once more.
        warm_up = WarmUp(event["first"] if is_open else event["stop"])
        if not update["learned"]:
            warm_up = WarmUp(0, event["first"], update["rezeroed"])
        fates, is_found = self._open_events(new, warm_up)
        warnings = [str(each) for each in update["warnings"]]
        if is_found if is_open else (again := self._scene(event, new)) and again.event:
            rows = "the latest rows" if is_open else "the same rows"
            warnings.insert(
                0, f"Marking will not help: the new model still finds an event in {rows}."
            )
        others = self._others(new)
        quiet = [number for number, each in others.items() if each.event is None]
        changes = [
            self._what_is_learned(period, update),
            *left_out,
            *map(str, update["findings"]),
            *_of_others(others, quiet, "would no longer be found", "would still be found"),
            *fates,
        ]
        tags = dict.fromkeys([*event["suspects"], *update["rezeroed"]])
        text = f"{listing(tags)}, as in event {event['id']}"
        return Proposal(model_bytes(new), text, [*changes, *warnings], warnings, warm_up)

    def undo(self) -> Proposal:
        query = "SELECT parent, kind, text FROM versions WHERE asset = ? AND number = ?"
        (last,) = self.store.read(query, self.asset, self.lesson.version)
        back = f"The model goes back to version {last['parent']}"
        if last["kind"] == "fault":
            return Proposal(b"", "", [f"{back}, and forgets this example of {last['text']}."])
        fates, is_found = self._open_events(self._model(last["parent"]), WarmUp())
        own = "opens again" if is_found else "stays closed, since the latest rows do not show it"
        changes = [f"{back}, which does not take as normal {last['text']}."]
        return Proposal(b"", "", [*changes, f"Event {self.event['id']} {own}.", *fates])

    def _model(self, version: int) -> Detector:
        model = stored_model(self.store, self.asset, version)
        assert isinstance(model, Detector)
        return model

    def _scene(self, event: Record, detector: Detector) -> Scene | None:
        return scene_of(self.store, self.lesson.settings, event, self.lesson.rows, detector)

    def _own_scene(self) -> Scene:
        if (scene := self._scene(self.event, self.old)) is None:
            raise PlantwatchError("This event's rows are no longer kept, so it cannot be learned.")
        return scene

    def _period(self) -> tuple[Table, Ints]:
        """Return an event's rows, after some that show the plant before it and are in no event.

        Of a long event, it is the latest rows that count. Return their numbers too.
        """
        scene, stop = self._own_scene(), stop_of(self.event, self.lesson.rows)
        span, rows = scene.span, scene.span.stop - scene.span.start
        if stop - self.event["first"] > KEPT_ROWS and (
            latest := list(read_rows(self.store, self.asset, stop - KEPT_ROWS, stop))
        ):
            return as_table(latest)
        lead = max(LEAST_ROWS - rows, min(rows // 2, _MOST_LEAD_ROWS))
        ends = [each.span.stop for each in scene.diagnosis.events if each.span.stop <= span.start]
        own = slice(max(0, span.start - lead, *ends), span.stop)
        return scene.table[own], scene.numbers[own]

    def _without_other_cases(self, period: Table, numbers: Ints) -> tuple[Table, list[str]]:
        """Blank the tags that lead other cases meanwhile: nobody has called those normal."""
        own, values, said = self.event, period.values.copy(), dict[tuple[str, int], str]()
        where = (
            "asset = ? AND case_id != ? AND first <= ? AND (state = 'open' OR stop > ?) "
            "AND state != 'withdrawn' AND verdict != 'normal'"
        )
        about = self.asset, own["case"], int(numbers[-1]), int(numbers[0])
        for other in events.find(self.store, where, *about):
            during = (numbers >= other["first"]) & (numbers < stop_of(other, self.lesson.rows))
            for tag in other["suspects"] if other["frozen"] else other["suspects"][:1]:
                if tag in period.tags and tag != own["suspects"][0]:
                    values[during, period.tags.index(tag)] = np.nan
                    case = other["case"]
                    said[tag, case] = f"What {tag} read during case {case} is not learned."
        return replace(period, values=values), list(said.values())

    def _what_is_learned(self, period: Table, update: Record) -> str:
        ends = (moment(update[key]) for key in ("start", "end"))
        rows = f"From {count(len(period), 'row')}, {' to '.join(ends)}"
        if not update["learned"]:
            return f"{rows}, only the zero of {listing(update['rezeroed'])} is learned."
        tags, suspects = count(len(self.old.tags_.modelled), "tag"), listing(self.event["suspects"])
        return f"{rows}, all {tags} are learned, and not only {suspects}."

    def _open_events(self, detector: Detector, warm_up: WarmUp) -> tuple[list[str], bool]:
        """Return what becomes of the other open events, and whether the lesson's own is found."""
        new = partial(ModelWatch, detector, self.lesson.settings, lambda text: None)
        tracked = warm_up.watch(new, self.store, self.asset, self.lesson.rows).open_events
        own = self.event["id"]
        stored = events.find(
            self.store, "asset = ? AND (state = 'open' OR id = ?)", self.asset, own
        )
        found, others = matched(stored, tracked), [e for e in stored[::-1] if e["id"] != own]
        fates = [
            f"Event {each['id']}, in {listing(each['suspects'])}, "
            + ("stays open." if each["id"] in found else "ends, since that model does not find it.")
            for each in others
        ]
        fresh = [each for each in tracked if not any(each is known for known in found.values())]
        return [*fates, *(f"A new event opens. {each.finding}" for each in fresh)], own in found

    def _others(self, detector: Detector) -> dict[int, Scene]:
        where = "asset = ? AND id != ? AND state != 'withdrawn' AND verdict != 'normal'"
        if self.lesson.kind == "normal":  # those that are open are followed in the latest rows
            where += " AND state != 'open'"
        latest = events.find(self.store, where, self.asset, self.event["id"], most=_OTHERS_TRIED)
        scenes = {each["id"]: self._scene(each, detector) for each in latest}
        return {number: scene for number, scene in scenes.items() if scene}


def _of_others(others: dict[int, Scene], some: list[int], fate: str, otherwise: str) -> list[str]:
    if len(others) == 1:
        (number,) = others
        return [f"One other event was tried: event {number} {fate if some else otherwise}."]
    which = listing(f"event {number}" for number in some) or "none"
    return [f"Of the latest {count(len(others), 'other event')}, {which} {fate}."] * bool(others)
