"""Scores of any length, a window of rows at a time, for the outputs that have a line per row."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ..contract.method import Method
from ..diagnosis.events import Event
from ..scoring.scores import Scores
from .diagnosis import Diagnosis
from .reach import lead_rows
from .tracker import Tracker

# Readings in a window, about 10 MB. Diagnosis holds several arrays of that size. Smaller windows
# spend more of their time on the rows before them.
_WINDOW_CELLS = 1_200_000
# With few tags, the arrays that have a value per row take the memory, so rows are bounded too.
_MOST_WINDOW_ROWS = 100_000
# The least length of a window, in multiples of the rows before it that it needs.
_LEAST_LEADS = 4


class Window(NamedTuple):
    """Some new `rows` of a `diagnosis`, whose earlier rows are there for averages to settle.

    Attributes:
        first: the number in the stream of the diagnosis's first row.
        final: the events that have become final.
    """

    diagnosis: Diagnosis
    rows: slice
    first: int
    final: list[Event]


def window_rows(detector: Method) -> int:
    fitting = min(_WINDOW_CELLS // len(detector.tags_.names), _MOST_WINDOW_ROWS)
    return max(fitting, _LEAST_LEADS * lead_rows(detector))


def windows(tracker: Tracker, parts: Iterable[Scores]) -> Iterator[Window]:
    """Track one stream's scores, and yield their windows. There is one at least."""
    size, first = window_rows(tracker.detector), tracker.rows.stop
    for part in parts:
        tracker.add(part)
        if tracker.rows.stop - first >= size:
            yield _window(tracker, first)
            first = tracker.rows.stop
    if tracker.rows.stop > tracker.rows.first:
        yield _window(tracker, first)


def _window(tracker: Tracker, new: int) -> Window:
    final, rows = tracker.catch_up(), tracker.rows
    first = max(rows.first, new - lead_rows(tracker.detector))
    diagnosis = Diagnosis(rows.scores(first, rows.stop), method=tracker.method, rule=tracker.rule)
    diagnosis._on_alarms = tracker.describer.blame(diagnosis.scores, first)
    return Window(diagnosis, slice(new - first, rows.stop - first), first, final)
