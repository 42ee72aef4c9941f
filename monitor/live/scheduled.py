"""A run of ``score --state``, which goes on where the last one ended.

Scheduled runs are the chunks of one long file, with a state file between them. It holds what a
watch keeps, the stream's memory and the tracker's, and which rows have been seen.
"""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

from ..common.errors import PlantwatchError
from ..common.files import Outputs, PathLike
from ..common.messages import Message, either, option
from ..common.wording import count, moment
from ..contract.method import Method
from ..diagnosis.events import Event
from ..diagnosis.spans import EventRule
from ..events.saved import restore_tracker, tracker_state
from ..events.tracker import Tracker
from ..scoring.scores import Scores
from ..scoring.stream import Stream
from ..tables import conditions
from ..tables.table import Table
from .overlap import Overlap, SeenRows
from .run_digest import RunDigest
from .state import StateFile
from .stream_state import restore_stream, stream_state


def state_file(path: PathLike, detector: Method) -> StateFile:
    """Return the state file of scheduled runs with this detector."""
    if not detector.causal:
        raise PlantwatchError(
            "This model looks back: each result rests on later rows too, so one run cannot go on "
            f"from another. Leave out {option('state')}, or train a model that does not look back."
        )
    # What it learned tells a model from others. Its file also names the release that wrote it.
    tags, training = detector.tags_, detector.training_
    words = [type(detector).__name__, tags.names, training.filters, detector.lags_]
    limits = [detector.limits_, detector.warning_limits_]
    arrays = (each.tobytes() for each in (tags.centre, tags.scale, detector.reference_.mean))
    return StateFile(path, b"".join([json.dumps([words, limits]).encode(), *arrays]), "score")


class ScheduledRun:
    """One run. The state file is read at once, and changes only with the outputs of `save`.

    Attributes:
        digest: what this run has to tell.
    """

    def __init__(
        self,
        file: StateFile,
        tracker: Tracker,
        *,
        allow_missing_tags: bool,
        mute: conditions.Conditions | None,
        charts: bool,
    ) -> None:
        self._file, self._tracker, detector = file, tracker, tracker.detector
        self._stream = Stream(detector, allow_missing_tags=allow_missing_tags, mute=mute)
        when = conditions.as_list(detector.training_.mute if mute is None else mute)
        self._options = {"isolation": tracker.method, "mute": list(when), **asdict(tracker.rule)}
        seen, told = SeenRows(), list[Event]()
        if loaded := file.load():
            try:
                seen, told = self._restore(loaded[0])
            except PlantwatchError:
                raise
            except (KeyError, TypeError, ValueError, IndexError, AttributeError):
                raise file.refusal("is damaged") from None
        text = f"There is no state in {file.path} yet, so this run starts afresh."
        self._opening = Message("no_state", text)
        if len(seen.places):
            rows = f"{count(self._stream.rows, 'row')} up to {moment(seen.last)}"
            self._opening = Message("going_on", f"Going on from {file.path}, after {rows}.")
        self._overlap = Overlap(detector, seen, allow_missing_tags)
        self.digest = RunDigest(tracker, charts, told)

    @property
    def needs_whole_files(self) -> bool:
        """Whether files cannot come in chunks. Without times, any row may be the last old one."""
        return not self._overlap.seen.timed

    def push(self, table: Table) -> Scores:
        """Return the scores of the table's new rows."""
        return self._stream.push(self._overlap.new_rows(table))

    def finish(self, head: Table) -> Table:
        """Fill in the digest's notes. Return the `head`, with what to check in this run."""
        digest, skipped = self.digest, self._overlap.skipped
        digest.skipped, digest.notes = skipped, [self._opening]
        if skipped:
            text = f"Skipped {count(skipped, 'row')} of a period already scored."
            digest.notes.append(Message("already_scored", text, rows=skipped))
        if head.times is None:
            text = "Without times, an overlap is told by its readings alone."
            digest.notes.append(Message("overlap_without_times", text))
        # Files that overlap are no trouble here, since no row is scored twice.
        cautions = [each for each in head.cautions if each.code != "files_overlap"]
        cautions += self._overlap.cautions()
        if not digest.tally.rows:
            text = "The data holds no new row. Check that the export still runs."
            cautions.append(Message("no_new_row", text))
        head = replace(head, cautions=tuple(cautions))
        digest.head = replace(head, notes=(*head.notes, *digest.notes, *digest.corrections()))
        return head

    def save(self, outputs: Outputs) -> None:
        """Add the state to the `outputs`. It must come last, to be replaced after all others."""
        state = {
            **stream_state(self._stream),
            "options": self._options,
            "seen": asdict(self._overlap.seen),
            "events": tracker_state(self._tracker, self.digest.unfinished),
        }
        self._file.stage(outputs, state)

    def _restore(self, state: dict[str, Any]) -> tuple[SeenRows, list[Event]]:
        if flags := _other_options(state["options"], self._options):
            raise self._file.refusal(
                f"was written with other options ({' '.join(flags)}), which every run must have"
            )
        restore_stream(self._stream, state)
        return SeenRows(**state["seen"]), restore_tracker(self._tracker, state["events"])


def _other_options(old: dict[str, Any], new: dict[str, Any]) -> Sequence[str]:
    """Return the `old` options that differ from the `new`, as they are given."""

    def flags(options: dict[str, Any]) -> list[str]:
        rule = {name: options[name] for name in ("alarms", "window", "release", "severe")}
        in_python = f"rule={EventRule(**rule)}"
        return [
            option("method", options["isolation"], flag="--isolation"),
            either(f"--persistence {rule['alarms']}/{rule['window']}", in_python),
            either(f"--release {rule['release']}", in_python),
            either(
                f"--severe, at {rule['severe']:g} margins" if rule["severe"] else "--no-severe",
                in_python,
            ),
            either(
                " ".join(f'--mute "{each}"' for each in options["mute"] or ["none"]),
                option("mute", options["mute"]),
            ),
        ]

    pairs = zip(flags(old), flags(new), strict=True)
    return list(dict.fromkeys(was for was, now in pairs if was != now))
