"""The upsets of a history, as training finds them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...common.arrays import Bools
from ...common.errors import PlantwatchError
from ...common.runs import runs
from ...common.wording import count, listing
from ...contract.record import Training, Upset, place
from ...tables.table import Table
from ...training.trainer import Progress
from .held_out import train

# Up to this many cells, a history is trained on more than once. A larger one would take too long
# for a first look.
THOROUGH_CELLS = 5_000_000
# Upsets this close together are one period. A model's averages take about as long to settle.
_BRIDGED_ROWS = 20


def search(
    table: Table, tags: list[str], mute: str | None, by: str | None, progress: Progress
) -> Training:
    """Train, which finds the upsets. The regimes `by` a column are given up if they fail."""
    thorough = len(table) * len(tags) <= THOROUGH_CELLS
    options = {"tags": tags, "mute": mute or (), "regime": by, "drop_upsets": thorough}
    try:
        detector = train(table, options, progress=progress)
        if not by or len(getattr(detector, "models_", ())) > 1:
            return detector.training_
    except PlantwatchError:
        if not by:
            raise
    return search(table, tags, mute, None, progress)


def joined(table: Table, upsets: Sequence[Upset]) -> list[Upset]:
    """Return the upsets with those that touch as one. Each round of the search finds a part."""
    whole: list[Upset] = []
    for each in upsets:
        ends = np.array([whole[-1].end if whole else each.end, each.start], dtype=table.index.dtype)
        touches = np.diff(np.searchsorted(table.index, ends))[0] == 1
        if whole and touches and each.kind == whole[-1].kind:
            last = whole.pop()
            longer = max(last, each, key=lambda upset: upset.rows)
            each = replace(longer, start=last.start, end=each.end, rows=last.rows + each.rows)
        whole.append(each)
    return whole


class Period(NamedTuple):
    """Upsets that follow closely on each other. `text` is as ``exclude`` takes it."""

    text: str
    reason: str
    rows: int
    stop: int


def periods(table: Table, upsets: Sequence[Upset]) -> list[Period]:
    """Return the upsets as periods to exclude, each described by the longest upset in it."""
    index, found = table.index, []
    starts = np.array([each.start for each in upsets], dtype=index.dtype)
    for first, stop in runs(rows_in(table, upsets), _BRIDGED_ROWS):
        start, end = index[first:stop].min(), index[first:stop].max()
        own = [
            upsets[number]
            for number in np.flatnonzero((start <= starts) & (starts <= end)).tolist()
        ]
        main = max(own or upsets, key=lambda upset: upset.rows)
        reason = f"{count(stop - first, 'row')}: {main.kind}, most in {listing(main.tags)}"
        found.append(Period(f"{_bound(start)}..{_bound(end)}", reason, stop - first, stop))
    return found


def _bound(end: Any) -> str:
    """Return a row, or a time as one would type it: without its seconds if they are 0."""
    return re.sub(r"T(\d\d:\d\d)(:00$)?", r" \1", str(place(end)))


def rows_in(table: Table, upsets: Sequence[Upset]) -> Bools:
    index, rows = table.index, np.zeros(len(table), dtype=bool)
    for each in upsets:
        start, end = np.array([each.start, each.end], dtype=index.dtype)
        rows |= (start <= index) & (index <= end)
    return rows
