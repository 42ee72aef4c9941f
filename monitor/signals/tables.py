"""The signal methods on whole tables, tag by tag. None of them reaches across a gap in time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..common.arrays import Bools, Floats, Ints
from ..tables.inputs import as_table
from ..tables.stretches import intervals, sampling, stretch_starts
from ..tables.table import Table, index_name, indexed_frame
from .causal import step_names
from .changes import WINDOW, Change, drops, find_changes
from .denoising import denoise, orthogonal
from .noise import noise_level
from .restoration import restore
from .spikes import mend_spikes
from .steady import LEAST, lasting, steady_state

if TYPE_CHECKING:
    import polars as pl

_UNEVEN = 0.1  # of the usual interval
_BRIEF_SPIKE = 4  # rows


class Alteration(NamedTuple):
    """What one step did to one tag: the rows it changed, and by how much on average and at most."""

    tag: str
    step: str
    rows: int
    usual: float
    largest: float


class Steadiness(NamedTuple):
    """Which rows are steady: for each tag of the `table` (NaN without a reading), and for all."""

    table: Table
    plant: Bools

    def to_polars(self) -> pl.DataFrame:
        import polars as pl

        names = [tag + "_" * (tag == "steady") for tag in self.table.tags]
        flags = (pl.Series(each, nan_to_null=True).cast(pl.Int8) for each in self.table.values.T)
        columns = dict(zip(names, flags, strict=True)) | {"steady": self.plant.astype(np.int8)}
        return indexed_frame(self.table.index, columns)


def stretches(table: Table) -> list[slice]:
    starts = stretch_starts(table, sampling(table)[1])
    return [slice(*ends) for ends in pairwise(sorted({0, *starts, len(table)}))]


def filter_table(
    data: Any,
    steps: str | Sequence[str] = "spikes",
    *,
    tags: Sequence[str] | None = None,
    spikes: str = "wavelet",
    longest: int = 20,
    wavelet: str = "haar",
    penalty: float | str = "auto",
) -> tuple[Table, list[Alteration]]:
    """Return the table with its `tags` cleaned by ``spikes``, ``wavelet`` and ``tv``, as named.

    Also return what was altered. The other keywords are those of the steps' functions.
    """
    table, names = as_table(data), step_names(steps)
    orthogonal(wavelet)
    values, parts, altered = table.values.copy(), stretches(table), []
    for column in table.positions(table.tags if tags is None else tags):
        signal, noise = values[:, column], None
        for step in names:
            before = signal.copy()
            # Measured before the first smoothing, which leaves little of it to measure.
            noise = noise_level(before) if noise is None and step != "spikes" else noise
            for rows in (_logged(before, part) for part in parts):
                if step == "spikes":
                    signal[rows] = mend_spikes(before[rows], method=spikes, longest=longest)
                elif step == "wavelet":
                    signal[rows] = denoise(before[rows], wavelet=wavelet, noise=noise)
                else:
                    signal[rows] = restore(
                        before[rows], penalty, times=_uneven(table, rows), noise=noise
                    )
            moves = np.abs(signal - before)[np.isfinite(before)]
            if len(moves := moves[moves > 0]):
                altered.append(
                    Alteration(table.tags[column], step, len(moves), moves.mean(), moves.max())
                )
    return replace(table, values=values), altered


def steady_table(data: Any, *, least: int = LEAST, **settings: Any) -> Steadiness:
    """Return which rows are steady. The keywords are those of `steady_state`.

    A spike of up to four rows does not end a steady period. The plant is steady while every tag
    that has a reading is, for at least `least` rows.
    """
    table = as_table(data)
    flags, plant = np.zeros(table.shape), np.zeros(len(table), dtype=bool)
    missing = ~np.isfinite(table.values)
    for rows in stretches(table):
        for column, signal in enumerate(table.values.T) if rows.stop - rows.start >= least else ():
            own = _logged(signal, rows)
            mended = mend_spikes(signal[own], longest=_BRIEF_SPIKE)
            readings = -(-least * len(own) // (rows.stop - rows.start))
            flags[own, column] = steady_state(mended, least=readings, **settings)
        plant[rows] = lasting(((flags[rows] > 0) | missing[rows]).min(axis=1), least)
    steady = replace(table, values=np.where(missing, np.nan, flags), units={})
    return Steadiness(steady, plant & ~missing.all(axis=1))


def table_changes(
    data: Any, *, window: int = WINDOW, only_drops: bool = False
) -> list[tuple[str, Change]]:
    """Return each tag's changes, in order of their rows.

    Gaps in time do not end the search, since a level often changes during a stop.
    """
    table, found = as_table(data), []
    for tag, signal in zip(table.tags, table.values.T, strict=True):
        mended = mend_spikes(signal, longest=_BRIEF_SPIKE)
        own = _drops(mended) if only_drops else find_changes(mended, window=window)
        found += [(tag, change) for change in own]
    return sorted(found, key=lambda pair: pair[1].row)


def changes_frame(table: Table, found: list[tuple[str, Change]]) -> pl.DataFrame:
    """Return the table that ``plantwatch changes`` writes."""
    import polars as pl

    def column(name: str, kind: type) -> np.ndarray:
        return np.array([getattr(change, name) for _, change in found], dtype=kind)

    return pl.DataFrame(
        {
            index_name(table.index): table.index[column("row", int)],
            "tag": pl.Series([tag for tag, _ in found], dtype=pl.String),
            "kind": pl.Series([change.kind for _, change in found], dtype=pl.String),
            "size": column("size", float),
            "detected": table.index[column("detected", int)],
            "before": column("before", float),
            "after": column("after", float),
        }
    )


def _drops(signal: Floats) -> list[Change]:
    sizes, found = drops(signal), []
    for row in np.flatnonzero(sizes).tolist():
        after = float(np.nanmedian(signal[row : row + 10]))
        found.append(Change(row, "level", after + float(sizes[row]), after, row))
    return found


def _logged(signal: Floats, stretch: slice) -> Ints:
    """Return the stretch's rows; for a tag that is logged more slowly, those with its readings."""
    present = np.flatnonzero(np.isfinite(signal[stretch]))
    sparse = len(present) > 1 and np.median(np.diff(present)) > 1
    return stretch.start + (present if sparse else np.arange(stretch.stop - stretch.start))


def _uneven(table: Table, rows: Ints) -> np.ndarray | None:
    if table.times is None or len(steps := intervals(table.times[rows])) < 2:
        return None
    return table.times[rows] if np.ptp(steps) > _UNEVEN * np.median(steps) else None
