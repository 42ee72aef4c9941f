"""From lines to results and events, with a state that can be saved and taken up again."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..common.errors import PlantwatchError
from ..common.wording import count
from ..contract.blocks import Memory
from ..diagnosis.spans import EventRule
from ..scoring.scores import Scores
from ..tables import conditions
from ..tables.period import in_period, split_period
from ..tables.table import Table, index_name
from .follower import EventFollower
from .lines import Decoder
from .notices import Silences
from .order import Order
from .sources import Report
from .stream_state import restore_stream, stream_state

if TYPE_CHECKING:
    from ..detector import Detector


class Output(NamedTuple):
    """What `Watcher.feed` returns.

    Attributes:
        results: a line of JSON for each row, with the columns of the scores table.
        events: a line of JSON for each notice, such as that an event opened or closed.
    """

    results: list[str]
    events: list[str]


class Watcher:
    """Scores lines of CSV or JSON as `Detector.diagnose` would score the rows among them.

    Args:
        detector: a trained detector that is causal.
        reading: the options of `read_table`.
        rule: when alarms make an event.
        allow_missing_tags: go on if the rows lack some of the model's tags.
        mute: conditions under which the machine is stopped, in place of those of training.
        report: is called with a sentence on each row that is malformed, late or repeated.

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
    ) -> None:
        self._period, options = split_period(reading or {})
        self._detector, self._report = detector, report
        self._stream = detector.stream(allow_missing_tags=allow_missing_tags, mute=mute)
        when = conditions.as_list(detector.training_.mute if mute is None else mute)
        self.decoder = Decoder(detector, options, when, allow_missing_tags)
        self._events = EventFollower(detector, rule or EventRule())
        self._blame, self._order, self._silences = Memory(), Order(), Silences()
        self._rows_read = 0

    @property
    def rows(self) -> int:
        """The number of rows that have been scored."""
        return self._stream.rows

    def feed(self, lines: Sequence[bytes]) -> Output:
        """Score the rows among these lines.

        Args:
            lines: whole lines of CSV, with their header at first, or of JSON.

        Returns:
            The rows' results, and the notices that they gave rise to.

        Raises:
            PlantwatchError: if the very first rows cannot be scored, as when tags are missing.
                Later rows that cannot be scored are reported and skipped.
        """
        output = Output([], [])
        for table in self.decoder.tables(lines, self._report):
            try:
                self._score(table, output)
            except PlantwatchError as error:
                if not self.rows:
                    raise
                self._report(f"Skipped {count(len(table), 'row')} that cannot be scored. {error}")
        return output

    def state(self) -> dict[str, Any]:
        """Return all that later results rest on, for `restore` or a state file."""
        formats = self.decoder.text, self.decoder.objects
        return {
            **stream_state(self._stream),
            "blame": self._blame,
            "order": self._order,
            "events": self._events.state(),
            "silences": self._silences,
            "rows_read": self._rows_read,
            "formats": [[line.hex() for line in (f.sample or b"", *f.header)] for f in formats],
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        """Go on from where another watcher of the same model stopped.

        Args:
            state: what its `state` returned.
        """
        restore_stream(self._stream, state)
        self._events.restore(state["events"])
        self._blame, self._order = state["blame"], state["order"]
        self._silences, self._rows_read = state["silences"], state["rows_read"]
        self.decoder.strict = not self.rows
        for own, lines in zip(
            (self.decoder.text, self.decoder.objects), state["formats"], strict=True
        ):
            sample, *header = map(bytes.fromhex, lines)
            own.restart(header)
            if sample:
                own.settle(sample)

    def _score(self, table: Table, output: Output) -> None:
        if not self._rows_read:
            if self._detector.tags_.named and not table.named:
                self._report("The rows have no header, so tags are matched by position.")
            if self._detector.training_.step and table.times is None:
                self._report(
                    "No times were found, so late or repeated rows cannot be told. If the rows "
                    "have times, give --time-column."
                )
        if table.times is None and table.row_numbers is None:
            table = replace(table, row_numbers=self._rows_read + np.arange(len(table)))
        self._rows_read += len(table)
        if not (inside := in_period(table, *self._period)).all():
            table = replace(table.take(inside), starts=())
        admitted = self._order.admit(table, self._detector.training_, self._report)
        if not admitted.any():
            return
        scores = self._stream.push(replace(table.take(admitted), starts=()))
        lines = _results(scores, self._suspects(scores))
        output.results.extend(map(json.dumps, lines))
        notices = [
            *self._silences.push(scores, self.rows - len(scores)),
            *self._events.push(scores),
        ]
        notices.sort(key=lambda pair: pair[0])
        output.events.extend(json.dumps(notice) for _, notice in notices)

    def _suspects(self, scores: Scores) -> np.ndarray:
        names = np.array(self._detector.tags_.modelled, dtype=object)
        suspects = np.full(len(scores), None)
        for rows, block in scores.batch.blocks(self._blame):
            blame = self._detector.isolate(block, scores.alarm[rows])[0]
            suspects[rows][scores.alarm[rows]] = names[blame.argmax(axis=1)]
        return suspects


def _results(scores: Scores, suspects: np.ndarray) -> list[dict[str, Any]]:
    """Return the lines of the scores table, with None for what is empty."""
    places = scores.index.tolist()
    timed = scores.index.dtype.kind == "M"
    columns = {index_name(scores.index): [each.isoformat() for each in places] if timed else places}
    for name, column in scores.columns(suspects.tolist()).items():
        cells = column.tolist() if isinstance(column, np.ndarray) else list(column)
        columns[name] = [
            None if isinstance(c, float) and not math.isfinite(c) else c for c in cells
        ]
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
