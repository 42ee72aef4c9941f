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
from ..contract.regime_labels import RegimeLabels
from ..diagnosis.spans import EventRule
from ..scoring.scores import Scores
from ..tables import conditions
from ..tables.period import in_period, split_period
from ..tables.table import Table, index_name
from .lines import Decoder
from .notices import Episodes
from .order import Order
from .sources import Report

if TYPE_CHECKING:
    from ..detector import Detector


class Output(NamedTuple):
    """Lines of JSON: one for each row, and one for each event that opened or closed."""

    results: list[str]
    events: list[str]


class Watcher:
    """Scores lines of CSV or JSON as `Detector.diagnose` would score the rows among them.

    Args:
        reading: the options of `read_table`.
        report: is told of each row that is malformed, late or repeated.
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
        self._detector, self._rule, self._report = detector, rule or EventRule(), report
        self._stream = detector.stream(allow_missing_tags=allow_missing_tags, mute=mute)
        when = conditions.as_list(detector.training_.mute if mute is None else mute)
        self.decoder = Decoder(detector, options, when, allow_missing_tags)
        self._blame, self._order, self._episodes, self._rows = Memory(), Order(), Episodes(), 0

    @property
    def rows(self) -> int:
        """The number of rows that have been scored."""
        return self._stream.rows

    def feed(self, lines: Sequence[bytes]) -> Output:
        """Return what comes of whole lines. What stops every row is an error before the first."""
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
        """Return all that later results rest on. `restore` takes it."""
        stream, before = self._stream, None
        if stream.before:
            time, muted, labels, filters = stream.before
            ticks = None if time is None else time.astype(np.int64)
            parts = labels and [labels.keys, labels.names.tolist(), labels.regimes, labels.ages]
            before = [ticks, muted, parts, filters]
        formats = self.decoder.text, self.decoder.objects
        return {
            "stream": [stream.memory, stream.freezes.value, stream.freezes.held, stream.rows],
            "before": before,
            "own": [self._blame, self._order, self._episodes, self._rows],
            "formats": [[line.hex() for line in (f.sample or b"", *f.header)] for f in formats],
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        stream = self._stream
        stream.memory, stream.freezes.value, stream.freezes.held, stream.rows = state["stream"]
        if state["before"]:
            ticks, muted, parts, filters = state["before"]
            labels = parts and RegimeLabels(*parts)._replace(names=np.array(parts[1], dtype=object))
            stream.before = (
                None if ticks is None else ticks.astype("M8[us]"),
                muted,
                labels,
                filters,
            )
        self._blame, self._order, self._episodes, self._rows = state["own"]
        self.decoder.strict = not self.rows
        for own, lines in zip(
            (self.decoder.text, self.decoder.objects), state["formats"], strict=True
        ):
            sample, *header = map(bytes.fromhex, lines)
            own.restart(header)
            if sample:
                own.settle(sample)

    def _score(self, table: Table, output: Output) -> None:
        if not self._rows:
            if self._detector.tags_.named and not table.named:
                self._report("The rows have no header, so tags are matched by position.")
            if self._detector.training_.step and table.times is None:
                self._report(
                    "No times were found, so late or repeated rows cannot be told. If the rows "
                    "have times, give --time-column."
                )
        if table.times is None and table.row_numbers is None:
            table = replace(table, row_numbers=self._rows + np.arange(len(table)))
        self._rows += len(table)
        if not (inside := in_period(table, *self._period)).all():
            table = replace(table.take(inside), starts=())
        admitted = self._order.admit(table, self._detector.training_, self._report)
        if not admitted.any():
            return
        scores = self._stream.push(replace(table.take(admitted), starts=()))
        lines = _results(scores, self._suspects(scores))
        output.results.extend(map(json.dumps, lines))
        output.events.extend(map(json.dumps, self._episodes.push(scores, lines, self._rule)))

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
