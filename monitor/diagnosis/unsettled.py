"""How far back rows that are still to come can change a batch's events."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..common.runs import runs
from ..scoring.scores import Scores
from .findings import Diagnosis


def first_unsettled_row(diagnosis: Diagnosis, latest: int) -> int:
    """Return the last row, up to `latest`, that lies within no event, found or still to come."""
    scores, row = diagnosis.scores, latest
    row = min([row, *_last_warnings(scores, diagnosis.rule.release), *_last_holds(scores)])
    for event in reversed(diagnosis.events):
        if event.span.start < row and (event.ongoing or row < event.span.stop):
            row = event.span.start
    return row


def _last_warnings(scores: Scores, release: int) -> Iterator[int]:
    """Yield the start of warnings that have not yet died down. An event may open or go on there."""
    rows = np.flatnonzero(scores.scored)
    for first, stop in runs(scores.warning[rows], release - 1)[-1:]:
        if len(rows) - stop < release and not scores.muted[rows[-1] :].any():
            yield int(rows[first])


def _last_holds(scores: Scores) -> Iterator[int]:
    """Yield the row since which each tag repeats its value. A freeze would start there."""
    for tag in scores.batch.detector.tags_.used:
        readings = scores.batch.values[:, tag]
        rows = np.flatnonzero(np.isfinite(readings))
        if len(rows) > 1 and readings[rows[-1]] == readings[rows[-2]]:
            yield int(rows[np.diff(readings[rows], prepend=np.nan) != 0][-1])
