"""From lines to results and events, with a state that can be saved and taken up again."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import accumulate
from typing import TYPE_CHECKING, Any

import numpy as np

from ..common.threads import suited_threads
from ..contract.blocks import Memory, iter_blocks
from ..contract.hooks import Following, RegimeLabelling
from ..diagnosis.isolation import isolated
from ..diagnosis.spans import EventRule
from ..events.notices import Announcer, LiveEvent, Notice
from ..events.saved import restore_tracker, tracker_state
from ..events.tracker import Tracker
from ..scoring.asset_rows import labels_read, tags_read
from ..scoring.scores import Scores
from ..sources.contract import LATE_SECONDS, Report
from ..sources.formats import Expected
from ..sources.intake import Intake
from ..tables import conditions
from ..tables.table import Table, index_name
from .moved_constants import MovedConstants
from .output import Output as Output  # public here
from .output import json_cell
from .silences import Silences
from .stream_state import restore_stream, stream_state

if TYPE_CHECKING:
    from ..detector import Detector

_MOST_QUIET = 100  # rows that are gathered: enough to share the cost of a call among many


class Watcher:
    """Scores lines of CSV or JSON as `Detector.diagnose` would score the rows among them.

    Args:
        detector: a trained detector that is causal.
        reading: the options of `read_table`.
        rule: when alarms make an event.
        allow_missing_tags: go on if the rows lack some of the model's tags.
        mute: conditions under which the machine is stopped, in place of those of training.
        report: is called with a sentence on each row that is malformed, late or repeated, and once
            on each tag that was constant in training and moves.
        late: the seconds for which a row waits for the last of its readings, if they come singly.
        listener: is called with the scores and the notices of each lot of rows.

    Attributes:
        suspected: for the latest lot, rows × modelled tags: which tags its alarms are blamed on.

    Examples:
        >>> import json
        >>> import numpy as np
        >>> import plantwatch as pw
        >>> from plantwatch.models import PCA
        >>> random = np.random.default_rng(0)
        >>> history = random.normal(size=(500, 1)) + 0.1 * random.normal(size=(500, 3))
        >>> watcher = Watcher(PCA().fit(pw.Table(history, ("A", "B", "C"))))
        >>> results, events = watcher.feed([b"A,B,C", b"0.5,0.5,0.5", b"0.5,3.0,0.5"])
        >>> [json.loads(line)["alarm"] for line in results]
        [0, 1]
        >>> notice = json.loads(events[0])
        >>> notice["event"], notice["suspects"]
        ('opened', ['B'])
    """

    def __init__(
        self,
        detector: Detector,
        *,
        reading: Mapping[str, Any] | None = None,
        rule: EventRule | None = None,
        allow_missing_tags: bool = False,
        mute: conditions.Conditions | None = None,
        report: Report = lambda text: None,
        late: float = LATE_SECONDS,
        listener: Callable[[Scores, list[Notice]], None] | None = None,
    ) -> None:
        tags, training = detector.tags_, detector.training_
        self._detector, self._listener, self._report = detector, listener, report
        self._stream = detector.stream(allow_missing_tags=allow_missing_tags, mute=mute)
        expected = expected_by(detector, mute)
        sampling = training.step, training.gap
        self.intake = Intake(expected, reading or {}, allow_missing_tags, report, sampling, late)
        self.decoder = self.intake.decoder
        self._tracker = Tracker(detector, rule or EventRule())
        self._announcer = Announcer(self._tracker)
        self._blame, self._silences = Memory(), Silences()
        self._quiet: list[Scores] = []
        self.suspected = np.zeros((0, len(tags.used)), dtype=bool)
        self._constants = MovedConstants()

    @property
    def rows(self) -> int:
        """The number of rows that have been scored."""
        return self._stream.rows

    @property
    def open_events(self) -> list[LiveEvent]:
        """The events that have opened and not yet closed, as last diagnosed."""
        return self._announcer.open_events()

    @property
    def alarms_go_on(self) -> bool:
        """Whether the latest rows meet the event rule, even if only in an event's aftermath."""
        return self._tracker.alarms_go_on()

    @property
    def lost_tags(self) -> list[str]:
        """The tags that have been reported as lost, and are not back."""
        return self._silences.told

    @property
    def moved_tags(self) -> dict[str, float]:
        """The latest reading of each tag that was constant in training, and now differs."""
        return self._constants.latest

    def start_at(self, row: int) -> None:
        """Count the rows on from those of another model. Call it before the first `feed`.

        Args:
            row: the number of the next row.
        """
        self._stream.rows = row
        self._tracker.start_at(row)
        self._announcer = Announcer(self._tracker)

    def feed(self, lines: Sequence[bytes], waited: float | None = None) -> Output:
        """Score the rows among these lines.

        Args:
            lines: whole lines of CSV, with their header at first, or of JSON.
            waited: the seconds since the last call that count toward `late`; by default, all.

        Returns:
            The rows' results, and the notices that they gave rise to.

        Raises:
            PlantwatchError: if the very first rows cannot be scored, as when tags are missing.
                Later rows that cannot be scored are reported and skipped.
        """
        output = Output([], [])
        self.intake.feed(lines, lambda table: self._score(table, output), waited)
        return output

    def push(self, table: Table) -> Output:
        """Score rows that were read and put in order elsewhere.

        Args:
            table: the rows that come next, as `start_at` counts them.

        Returns:
            As for `feed`.
        """
        self._score(table, output := Output([], []))
        return output

    def take_as_told(self) -> None:
        """Count what is known so far as told, so that only further growth is ``worse``."""
        for symptom in self._tracker.progress.cases.symptoms.known.values():
            symptom.told = max(symptom.told, symptom.highest)

    def finish(self) -> Output:
        """End the lines.

        Returns:
            The results of the long rows that were still waiting for readings.
        """
        output = Output([], [])
        self.intake.feed([], lambda table: self._score(table, output), finish=True)
        return output

    def state(self) -> dict[str, Any]:
        """Return all that later results rest on, for `restore` or a state file."""
        self._catch_up()
        return {
            **stream_state(self._stream),
            **self.intake.state(),
            "blame": self._blame,
            "events": tracker_state(self._tracker, self._announcer.told),
            "silences": self._silences,
            "constants": vars(self._constants),
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        """Go on from where another watcher of the same model stopped.

        Args:
            state: what its `state` returned.
        """
        restore_stream(self._stream, state)
        self._announcer = Announcer(self._tracker, restore_tracker(self._tracker, state["events"]))
        self._blame, self._silences = state["blame"], state["silences"]
        self._constants = MovedConstants(**state.get("constants", {}))
        self._quiet = []
        self.intake.restore(state, self.rows > 0)

    def _score(self, table: Table, output: Output) -> None:
        with suited_threads(*table.shape):
            scores = self._stream.push(table)
            lines = _results(scores, self._suspects(scores))
            notices = [
                *self._silences.push(scores, self.rows - len(scores)),
                *self._announcer.push(scores),
            ]
        output.results.extend(map(json.dumps, lines))
        notices.sort(key=lambda pair: pair[0])
        for text in self._constants.push(scores):
            self._report(text)
        output.events.extend(json.dumps(notice) for _, notice in notices)
        if self._listener:
            self._listener(scores, [notice for _, notice in notices])

    def _suspects(self, scores: Scores) -> list[str | None]:
        """Return each row's leading tag if it is in alarm.

        Blame rests on the rows before too. Quiet rows are gathered, and put through it together.
        """
        self.suspected = np.zeros((len(scores), len(self._detector.tags_.used)), dtype=bool)
        if not (
            scores.alarm.any() or scores.batch.regime_labels or scores.batch.context is not None
        ):
            self._quiet.append(scores)
            if len(self._quiet) >= _MOST_QUIET or len(scores) >= _MOST_QUIET:
                self._catch_up()
            return [None] * len(scores)
        self._catch_up()
        names = np.array(self._detector.tags_.modelled, dtype=object)
        suspects = np.full(len(scores), None)
        for rows, block in scores.batch.blocks(self._blame):
            blame = isolated(self._detector, block, alarm := scores.alarm[rows])
            suspects[rows][alarm] = names[blame.contributions.argmax(axis=1)]
            self.suspected[rows][alarm] = blame.suspects
            first = self.rows - len(scores) + rows.start
            self._tracker.describer.blames.put(first + np.flatnonzero(alarm), blame)
        return suspects.tolist()

    def _catch_up(self) -> None:
        batches, self._quiet = [scores.batch for scores in self._quiet], []
        if not batches:
            return
        firsts = accumulate(map(len, batches), initial=0)
        starts = [
            at + row for at, each in zip(firsts, batches, strict=False) for row in each.starts
        ]
        values = replace(batches[0].scaled, raw=np.concatenate([each.values for each in batches]))
        for _, block in iter_blocks(self._detector, values, starts, self._blame):
            self._detector.isolate(block, np.zeros(len(block), dtype=bool))


def expected_by(detector: Detector, mute: conditions.Conditions | None) -> Expected:
    """Return the columns that a model looks for in lines."""
    tags, training = detector.tags_, detector.training_
    labels = [
        RegimeLabelling.of(detector).regime_column,
        *Following.of(detector).label_columns,
        *labels_read(detector, mute),
    ]
    return Expected(
        tags=tags_read(detector),
        needed=[
            t for t in (*tags.modelled, *tags.inputs) if t not in (*tags.optional, *tags.formulas)
        ],
        labels=[label for label in labels if label],
        named=tags.named,
        remembered=training.remembered,
        check=tags.align,
        owner="the model's tags",
        aliases=detector.asset_.of_tags("aliases"),
        since=np.datetime64(training.start, "us") if isinstance(training.start, str) else None,
    )


def _results(scores: Scores, suspects: list[str | None]) -> list[dict[str, Any]]:
    """Return the lines of the scores table, with None for what is empty."""
    columns = {index_name(scores.index): scores.index.tolist(), **scores.cells(suspects)}
    rows = zip(*columns.values(), strict=True)
    return [dict(zip(columns, map(json_cell, row), strict=True)) for row in rows]
