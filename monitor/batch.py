"""New data, matched to a model's tags and cut into stretches."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from . import conditions
from .arrays import Bools, Floats, Ints, Times
from .blocks import Block, Memory, cut, starts_within
from .errors import PlantwatchError
from .regimes.course import Course
from .scaled import Scaled
from .signals.causal import State, apply_filters
from .tables.stretches import stretch_starts
from .tables.table import Table

if TYPE_CHECKING:
    from .detector import Detector

# Its time, whether it was muted, its regime, and the state of the filters.
LastRow = tuple[Times | None, bool, Course | None, State | None]


@dataclass(frozen=True, eq=False)
class Batch:
    """Rows to be judged by a detector.

    Attributes:
        detector: the trained detector.
        table: the data as it was given.
        values: rows × the model's tags, in training order; filtered, and missing where muted.
        starts: the rows at which the detector starts afresh.
        muted: the rows in which the machine was stopped.
        absent: the model's tags that the data lacks.
        course: each row's regime, if the detector has several.
    """

    detector: Detector
    table: Table
    values: Floats
    starts: list[int]
    muted: Bools
    absent: list[str]
    course: Course | None = None
    filter_state: State | None = None

    @classmethod
    def prepare(
        cls,
        detector: Detector,
        table: Table,
        allow_missing_tags: bool = False,
        mute: conditions.Conditions | None = None,
        before: LastRow | None = None,
    ) -> Batch:
        """Match `table` to the detector. `before` is the row that it follows on from."""
        detector.require_fitted()
        values, absent = detector.tags_.align(table, allow_missing_tags)
        time, was_muted, regime, state = before or (None, False, None, None)
        starts = stretch_starts(table, detector.training_.gap, time)
        muted = _muted(detector, table, mute)
        if was_muted or muted.any():
            values = np.where(muted[:, None], np.nan, values)
            restarts = np.flatnonzero(np.append(was_muted, muted)[:-1] & ~muted)
            starts = sorted({*starts, *restarts.tolist()})
        if steps := detector.training_.filters:
            noise = np.array([detector.training_.noise[tag] for tag in detector.tags_.names])
            values, state = apply_filters(values, steps, noise, starts, state)
        course = detector.course(table, values, regime, not allow_missing_tags)
        return cls(detector, table, values, starts, muted, absent, course, state)

    def __len__(self) -> int:
        return len(self.values)

    @property
    def last_row(self) -> LastRow:
        times = self.table.times
        course = self.course and self.course.part(slice(-1, None))
        time = None if times is None else times[-1:].copy()
        return time, bool(self.muted[-1]), course, self.filter_state

    @property
    def keys(self) -> Ints | None:
        return self.course and self.course.keys

    def part(self, rows: slice, without: Sequence[int] = ()) -> Batch:
        """Return these rows as a batch of their own, with the modelled tags `without` missing."""
        values = self.values[rows]
        if without:
            values = values.copy()
            values[:, self.detector.tags_.used[list(without)]] = np.nan
        times = self.table.times
        table = Table(
            values, tuple(self.detector.tags_.names), None if times is None else times[rows]
        )
        starts = starts_within(self.starts, rows)
        course = self.course and self.course.part(rows)
        return Batch(self.detector, table, values, starts, self.muted[rows], self.absent, course)

    def only(self, rows: Ints) -> Batch:
        """Return these rows, in order, as if none lay between. Stretches still start afresh."""
        if not len(rows) or len(rows) == rows[-1] + 1:
            return self.part(slice(0, len(rows)))
        values = self.values[rows]
        starts = sorted(set(np.searchsorted(rows, self.starts).tolist()) - {len(rows)})
        table = Table(values, tuple(self.detector.tags_.names))
        return Batch(self.detector, table, values, starts, self.muted[rows], self.absent)

    def blocks(self, memory: Memory | None = None) -> Iterator[tuple[slice, Block]]:
        scaled = Scaled(self.values, self.detector.tags_)
        return cut(self.detector, scaled, self.starts, memory, self.keys)

    def per_tag(self, modelled: Floats, others: Floats | float, scored: Bools) -> Table:
        """Return a result for the modelled tags as a table of all the model's tags."""
        tags = self.detector.tags_
        values = np.empty(self.values.shape)
        values[:] = others
        values[:, tags.used] = modelled
        values[~scored] = np.nan
        table = self.table
        return Table(values, tuple(tags.names), table.times, row_numbers=table.row_numbers)


def _muted(detector: Detector, table: Table, mute: conditions.Conditions | None) -> Bools:
    when = detector.training_.mute if mute is None else mute
    if not when:
        return np.zeros(len(table), dtype=bool)
    try:
        return conditions.holds(
            when, replace(table, tags=tuple(detector.tags_.column_names(table)))
        )
    except PlantwatchError as error:
        if mute is not None:
            raise
        raise PlantwatchError(
            f"The model mutes rows where {' or '.join(when)}, which cannot be checked here. "
            f"{error} To score every row, give --mute none (mute=[])."
        ) from error
