"""The target's samples, and the candidates' readings in the rows before each."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...common.arrays import Bools, Floats, Ints
from ...common.errors import PlantwatchError
from ...common.wording import count, tally
from ...contract.tags import moves
from ...maths.sampling import evenly, sample_runs
from ...signals.tables import stretches
from ...tables.table import Table
from ..outliers import fences

LEAST, MOST = 30, 10_000  # samples
_USUAL_LAG = 48
_RUN = 250  # samples on end, where there are too many
_STALE = 5  # times a tag's usual interval, for which a reading stands
_LEAST_KEPT = 0.75  # of the samples
_MOST_CELLS = 20_000_000  # samples × lags


class Samples:
    """What a study of drivers works on.

    Attributes:
        target: the samples, which stand in the table's `rows`.
        fresh: the samples that do not follow on from the one before.
        tags: the candidates; `left_out` says why the others are none.
        past: rows × candidates, with NaN where no reading stands. ``past[at - lag]`` is `lag` rows
            before each sample. Each stretch is led in by copies of its first row.
    """

    def __init__(self, table: Table, target: str, tags: Sequence[str], max_lag: int | None) -> None:
        self.notes: list[str] = []
        self.left_out: dict[str, str] = {}
        self.max_lag = min(_USUAL_LAG, len(table) // 10) if max_lag is None else max_lag
        if self.max_lag > len(table) // 2:
            raise PlantwatchError(
                f"A delay of {self.max_lag:,} rows is over half of the data. Give a smaller "
                "--max-lag, or a longer history."
            )
        rows = self._sampled(table[target], target)
        firsts = np.array([part.start for part in stretches(table)])
        begun = firsts[np.searchsorted(firsts, rows, side="right") - 1]
        gaps = np.diff(rows, prepend=rows[0])
        fresh = (gaps > _STALE * np.quantile(gaps, 0.9)) | (np.diff(begun, prepend=-1) > 0)
        if fresh.mean() > 0.2:  # a sample or two to a stretch: their drift still counts
            fresh[1:] = False
        kept = sample_runs(np.arange(len(rows)), min(MOST, _MOST_CELLS // (self.max_lag + 1)), _RUN)
        if len(kept) < len(rows):
            self.notes.append(f"Used {len(kept):,} of {len(rows):,} samples, spread over the data.")
        source, at = _lead_ins(rows[kept], begun[kept], 2 * self.max_lag)
        self.tags, past = self._candidates(table, tags, source, at)
        read = self._known(np.isfinite(past), at, (rows - begun)[kept])
        if not read.all():
            self.notes.append(f"Left out {count((~read).sum(), 'sample')} without a whole past.")
        kept, self.at, self.past = kept[read], at[read], past
        _require_samples(len(kept), target)
        self.rows, self.target = rows[kept], table[target][rows[kept]]
        self.fresh: Bools = fresh[kept] | (np.diff(kept, prepend=-99) > _STALE)
        if not moves(self.target.min(), self.target.max()):
            raise PlantwatchError(f"{target} does not move. Choose a period in which it does.")

    def __len__(self) -> int:
        return len(self.target)

    def _known(self, read: Bools, at: Ints, behind: Ints) -> Bools:
        """Return the samples with every lag of every tag; if those are few, with most tags."""
        known = read[at].mean(axis=1) >= 0.5
        gaps = np.append(0, np.cumsum(~read.all(axis=1)))
        least = max(LEAST, _LEAST_KEPT * known.sum())
        for whole in (behind >= self.max_lag, gaps[at + 1] == gaps[at - self.max_lag]):
            known = known & whole if (known & whole).sum() >= least else known
        return known

    def _sampled(self, readings: Floats, name: str) -> Ints:
        """Return the rows in which the target was measured, and not held or interpolated."""
        readings, wild = _tamed(readings)
        if wild:
            self.notes.append(f"Left out {count(wild, 'wild reading')} of {name}.")
        rows = np.flatnonzero(np.isfinite(readings))
        _require_samples(len(rows), name)
        values = readings[rows]
        changes = np.flatnonzero(np.diff(values, prepend=np.nan))
        if len(np.unique(values)) >= 5 and np.median(np.diff(changes)) >= 3:
            self.notes.append(f"{name} is held between samples, so only its changes count.")
            rows = rows[changes]
        elif len(corners := _corners(rows, values)):
            self.notes.append(f"{name} runs straight between samples, so only its corners count.")
            rows = corners
        _require_samples(len(rows), name)
        return rows

    def _candidates(
        self, table: Table, tags: Sequence[str], source: Ints, at: Ints
    ) -> tuple[list[str], Floats]:
        columns, wild = {}, {}
        for tag in tags:
            readings, wild[tag] = _tamed(table[tag])
            column = _standing(readings, source)
            present = column[at][np.isfinite(column[at])]
            if len(present) < len(at) / 2:
                self.left_out[tag] = "mostly empty"
            elif not moves(present.min(), present.max()):
                self.left_out[tag] = "constant"
            else:
                columns[tag] = column
        if wild := {tag: wild[tag] for tag in columns if wild[tag]}:
            self.notes.append(f"Wild readings, taken as missing: {tally(wild)}.")
        if not columns:
            raise PlantwatchError(
                "No other tag moves and has readings where the target does. Export the process "
                "tags with it; --time-step aligns tags that are logged at other times."
            )
        return list(columns), np.column_stack(list(columns.values()))


def _require_samples(number: int, name: str) -> None:
    if number < LEAST:
        raise PlantwatchError(
            f"{name} has {count(number, 'usable sample')}, too few to tell what drives it. Give a "
            f"history with at least {LEAST}; weak drivers take hundreds."
        )


def _tamed(readings: Floats) -> tuple[Floats, int]:
    """Return the readings without the wild ones, and their number."""
    present = readings[np.isfinite(readings)]
    low, high = fences(present[evenly(len(present), 10 * MOST)]) if len(present) else (0, 0)
    if low == high:  # the sample may have missed its few moves
        low, high = -1e150, 1e150
    wild = (readings < low) | (readings > high)
    return np.where(wild, np.nan, readings), int(wild.sum())


def _corners(rows: Ints, values: Floats) -> Ints:
    """Return the rows between which the others were interpolated and rounded, if they were.

    As in Douglas and Peucker's method, a line is split where it is furthest from the readings.
    """
    distinct = np.unique(values)
    rounding = 1.05 * max(np.diff(distinct).min(initial=np.inf), 1e-7 * np.ptp(values))
    if len(distinct) < LEAST or np.mean(np.abs(np.diff(values, 2)) <= 2 * rounding) < 0.7:
        return rows[:0]
    corners: list[int] = []
    lines = [(0, len(rows) - 1)]
    while lines and len(corners) <= len(rows) / 4:
        first, last = lines.pop()
        own, ends = slice(first, last + 1), [first, last]
        misfit = np.abs(np.interp(rows[own], rows[ends], values[ends]) - values[own])
        if misfit.max() > rounding:
            corners.append(corner := first + int(misfit.argmax()))
            lines += [(first, corner), (corner, last)]
    return rows[:0] if lines or len(corners) < LEAST else rows[sorted(corners)]


def _lead_ins(rows: Ints, begun: Ints, reach: int) -> tuple[Ints, Ints]:
    """Return the rows that give each sample a past of `reach`, and where the samples then lie."""
    added = np.diff(rows, prepend=rows[0]).clip(max=reach + 1)
    added[np.diff(begun, prepend=-1) > 0] = reach + 1
    at = np.cumsum(added) - 1
    source = np.arange(at[-1] + 1) + np.repeat(rows - at, added)
    return np.maximum(source, np.repeat(begun, added)), at


def _standing(readings: Floats, rows: Ints) -> Floats:
    """Return the latest reading at each of the rows, unless it is too old."""
    if (present := np.isfinite(readings)).all():
        return readings[rows]
    if len(read := np.flatnonzero(present)) < 2:
        return np.full(len(rows), np.nan)
    latest = read[(np.searchsorted(read, rows, side="right") - 1).clip(0)]
    stands = (latest <= rows) & (rows - latest <= _STALE * np.quantile(np.diff(read), 0.9))
    return np.where(stands, readings[latest], np.nan)
