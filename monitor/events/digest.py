"""What the summary and the report need of a long batch, in bounded memory."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..common.arrays import Ints, Times
from ..contract.hooks import Charts
from ..diagnosis.cases import Alert, Case, alerts_frame, cases_of
from ..diagnosis.coverage import Coverage, batch_coverage
from ..diagnosis.events import Event, events_frame
from ..diagnosis.projection import Projection
from ..diagnosis.traces import Trace
from ..diagnosis.verdict import Verdict, rank, verdict
from ..scoring.prepared import PreparedRows
from ..scoring.scores import Scores
from ..scoring.tally import Tally
from ..tables.frames import plain_frame
from ..tables.table import Table
from .tracker import Tracker, in_order
from .windows import Window

if TYPE_CHECKING:
    import pandas as pd
    import polars as pl

# Buckets of rows kept for the charts. They halve in number when they merge, which still leaves more
# than a chart draws.
_MOST_BUCKETS = 6000
# Events whose traces are kept. It is more than the report draws.
_MOST_TRACES = 40


class _Buckets:
    """Each column's highest value in runs of rows, which grow longer as the rows grow in number."""

    def __init__(self) -> None:
        self._size = 1
        self.firsts: Ints = np.empty(0, dtype=np.int64)
        self.index: np.ndarray | None = None
        self.peaks: np.ndarray | None = None

    def add(self, first: int, index: np.ndarray, values: np.ndarray) -> None:
        while (first + len(index)) / self._size > _MOST_BUCKETS:
            self._size *= 2
        firsts = first + np.arange(len(index))
        new = self._merged(firsts, np.column_stack([index, index]), values)
        if self.index is not None and self.peaks is not None:
            old = self.firsts, self.index, self.peaks
            new = self._merged(*map(np.concatenate, zip(old, new, strict=True)))
        self.firsts, self.index, self.peaks = new

    def _merged(
        self, firsts: Ints, index: np.ndarray, values: np.ndarray
    ) -> tuple[Ints, np.ndarray, np.ndarray]:
        edges = np.flatnonzero(np.diff(firsts // self._size, prepend=-1))
        ends = np.column_stack([index[edges, 0], index[np.append(edges[1:], len(index)) - 1, 1]])
        return firsts[edges], ends, np.fmax.reduceat(values, edges)


class Digest:
    """Stands in for the `Diagnosis` of a batch that was too long to keep.

    Attributes:
        events: all events, once the batch is finished.
        alerts: all alerts, likewise.
        head: a table that says how the batch was read.
    """

    def __init__(self, tracker: Tracker, charts: bool) -> None:
        self._tracker, self._charts, self.events = tracker, charts, list[Event]()
        self._detector, self.method = tracker.detector, tracker.method
        self.alerts: list[Alert] = []
        self.tally: Tally
        self.head: Table
        self._buckets, self._rows = _Buckets(), 0
        self._traces: dict[int, tuple[Event, Trace, Times | Ints]] = {}
        self._strips: list[tuple[str, str | None]] = []
        components = Charts.of(self._detector).principal_components()
        self.projection = components and Projection(components)

    def count(self, scores: Scores) -> Scores:
        """Take in the scores as they come from the stream, and hand them on."""
        if hasattr(self, "tally"):
            self.tally.add(scores)
        else:
            self.tally = Tally(scores)
        return scores

    def add(self, window: Window) -> None:
        diagnosis, rows, first, final = window
        self._take(final)
        if not self._charts:
            return
        scores = diagnosis.scores
        self._strips = [
            (name, label if scores.indicators[name].dtype.kind == "O" else None)
            for panel in Charts.of(self._detector).panels()
            for label, name in panel.strips.items()
        ]
        estimated = tuple(f"{each.target}_" for each in Charts.of(self._detector).regressions())
        self._strips += [(name, None) for name in scores.indicators if name.startswith(estimated)]
        marks = [scores.indicators[n] == a if a else scores.indicators[n] for n, a in self._strips]
        statistics = list(scores.statistics.values())
        columns = [*statistics, *np.negative(statistics), *marks]
        rest = self._tracker.describer.ratio_left(first, first + len(scores))
        columns += [rest, -rest, diagnosis.relative_blame()]
        if rows.stop > rows.start:
            if self.projection:
                self.projection.add(scores, rows)
            self._buckets.add(self._rows, scores.index[rows], np.column_stack(columns)[rows])
        self._rows += rows.stop - rows.start

    def finish(self) -> None:
        """Take in the events that are not final at the end of the rows."""
        self._take(self._tracker.unfinished())
        self.events = in_order(self.events)

    def _take(self, events: list[Event]) -> None:
        """Add events, and keep the traces of the gravest while their rows are at hand."""
        self.events += events
        self.alerts += self._tracker.take_alerts()
        rows, traces = self._tracker.rows, self._traces
        drawn = [event for event in events if self._charts and event.span.stop > rows.first]
        gravest = sorted([*(each[0] for each in traces.values()), *drawn], key=rank)
        self._traces = {
            id(event): traces.get(id(event)) or (event, *self._tracker.describer.trace(event))
            for event in gravest[:_MOST_TRACES]
        }

    def events_table(self) -> pl.DataFrame:
        """Return the table that ``--events`` writes."""
        return events_frame(self.events, self.head.times is not None)

    @property
    def cases(self) -> list[Case]:
        """The events, gathered by their cause."""
        return cases_of(self.events, self.alerts)

    def alerts_table(self) -> pl.DataFrame:
        """Return the table that ``--alerts`` writes."""
        return alerts_frame(self.alerts, self.head.times is not None)

    def to_pandas(self) -> pd.DataFrame:
        return plain_frame(self.events_table())

    def verdict(self) -> Verdict:
        return verdict(self.tally, self.events)

    def coverage(self) -> Coverage:
        return batch_coverage(self.tally)

    def traced(self, event: Event) -> tuple[Trace, Times | Ints]:
        """Return the trace of one of the gravest events, and its rows' times or numbers."""
        return self._traces[id(event)][1:]

    def has_trace(self, event: Event) -> bool:
        return id(event) in self._traces

    @cached_property
    def scores(self) -> Scores:
        """Two rows for each bucket, at its start and its middle: its highest, and its lowest."""
        ends, peaks, names = self._buckets.index, self._buckets.peaks, list(self._detector.limits_)
        assert ends is not None and peaks is not None
        index = np.column_stack([ends[:, 0], ends[:, 0] + (ends[:, 1] - ends[:, 0]) // 2]).ravel()
        index[-1] = ends[-1, 1]
        high, low, marks = np.split(peaks.T, [len(names), 2 * len(names)])
        statistics = dict(
            zip(names, np.stack([high, -low], axis=2).reshape(len(names), -1), strict=True)
        )
        indicators: dict[str, np.ndarray] = {}
        for (name, label), each in zip(self._strips, marks.repeat(2, axis=1), strict=False):
            if label is None:
                indicators[name] = each
            else:  # if two labels share a bucket, each gets one of its two rows
                own = indicators.setdefault(name, np.full(len(index), None))
                free = np.equal(own, np.array(None)) | (np.arange(len(own)) % 2 > 0)
                own[(each > 0) & free] = label
        timed, empty = index.dtype.kind == "M", np.empty((len(index), 0))
        places: dict[str, Any] = {"times" if timed else "row_numbers": index}
        table = replace(self.head, values=empty, tags=(), text={}, words={}, **places)
        batch = PreparedRows(self._detector, table, empty, [], np.zeros(len(index), dtype=bool), [])
        return Scores(batch, statistics, np.isfinite(high[0]).repeat(2), {}, indicators=indicators)

    def ratio_without_freezes(self) -> np.ndarray:
        assert self._buckets.peaks is not None
        blame = len(self._detector.tags_.used)
        return (self._buckets.peaks[:, -blame - 2 : -blame] * [1, -1]).ravel()

    def relative_blame(self) -> np.ndarray:
        assert self._buckets.peaks is not None
        return self._buckets.peaks[:, -len(self._detector.tags_.used) :].repeat(2, axis=0)
