"""The signal methods on whole tables, tag by tag. None of them reaches across a gap in time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..common.arrays import Bools, Floats, Ints
from ..tables.inputs import as_table
from ..tables.stretches import intervals, sampling, stretch_starts
from ..tables.table import Table, index_name, indexed_frame
from .angles import AUTO, Angles, angle_turns, middle, nearest, unwrapped_table
from .causal import step_names
from .changes import WINDOW, Change, find_changes
from .cycles import cycle_periods
from .denoising import denoise, orthogonal
from .noise_model import removable_noise
from .restoration import restore
from .spikes import mend_spikes
from .steady import LEAST, lasting, steady_state
from .sudden_drops import drops

if TYPE_CHECKING:
    import polars as pl

# Intervals that differ by less than this share of the usual one count as even. So small a jitter
# in the time stamps would hardly change a restoration.
_MOST_JITTER = 0.1
# Spikes of up to so many rows are mended before steady periods or changes are looked for. A longer
# excursion may be the process itself, and should be seen.
_BRIEF_SPIKE = 4
# The level after a drop is the median of so many rows: few, since the signal creeps up again.
_ROWS_AFTER_DROP = 10
# A reading that a filter moves by less than this share of the tag's usual size was not altered:
# that is round-off, and the reading is kept as it was.
_ROUND_OFF = 1e-11
_PLATEAU_ROWS = 16  # a usual short plateau, for whose mean slow noise is restated as white


class Alteration(NamedTuple):
    """What one step of `filter_table` did to one tag.

    Attributes:
        tag: the tag's name.
        step: ``spikes``, ``wavelet`` or ``tv``.
        rows: how many rows it changed.
        usual: the mean size of those changes, in the tag's unit.
        largest: the size of the largest.
    """

    tag: str
    step: str
    rows: int
    usual: float
    largest: float


class Steadiness(NamedTuple):
    """Which rows are steady.

    Attributes:
        table: for each row and tag, 1 if steady, 0 if not, and NaN without a reading.
        plant: True for the rows in which all tags are steady.
    """

    table: Table
    plant: Bools

    def to_polars(self) -> pl.DataFrame:
        """Return the table that ``plantwatch steady`` writes."""
        import polars as pl

        names = ["steady_" if tag == "steady" else tag for tag in self.table.tags]
        flags = (pl.Series(each, nan_to_null=True).cast(pl.Int8) for each in self.table.values.T)
        columns = dict(zip(names, flags, strict=True)) | {"steady": self.plant.astype(np.int8)}
        return indexed_frame(self.table.index, columns)


def stretches(table: Table) -> list[slice]:
    """Split a table where a new file starts, at a gap in time, and where the clock was set back.

    Args:
        table: the table to split.

    Returns:
        The rows of each unbroken stretch, in order.
    """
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
    angles: Angles = AUTO,
) -> tuple[Table, list[Alteration]]:
    """Clean a table's signals, as ``plantwatch filter`` does.

    Args:
        data: a table, a data frame or an array of rows × tags.
        steps: any of ``spikes``, ``wavelet`` and ``tv``, in the order to apply them.
        tags: the tags to clean; all by default. The others keep their readings.
        spikes: the `method` of `mend_spikes`.
        longest: the most rows that a spike lasts.
        wavelet: the wavelet of `denoise`.
        penalty: the penalty of `restore`.
        angles: the tags that are angles, or ``none``. By default they are recognised.

    Returns:
        The cleaned table, and what each step altered in each tag.

    Examples:
        >>> flow = np.sin(np.arange(60.0) ** 2) + 15 * (np.arange(60) == 10)
        >>> cleaned, altered = filter_table(Table(flow[:, None], ("F1",)))
        >>> [(each.tag, each.step, each.rows) for each in altered]
        [('F1', 'spikes', 1)]
    """
    table, names = as_table(data), step_names(steps)
    orthogonal(wavelet)
    turns, parts, altered = angle_turns(table, angles), stretches(table), []
    values, smooth = table.values.copy(), unwrapped_table(table, turns).values
    for column in table.positions(table.tags if tags is None else tags):
        tag, signal, noise = table.tags[column], smooth[:, column].copy(), None
        present = np.isfinite(signal)
        round_off = _ROUND_OFF * np.median(np.abs(signal[present])) if present.any() else 0
        for step in names:
            before = signal.copy()
            # Measured before the first smoothing, which leaves little of it to measure.
            if noise is None and step != "spikes":
                noise = removable_noise(before)
            for rows in (_logged_rows(before, part) for part in parts):
                if noise is None or step == "spikes":
                    signal[rows] = mend_spikes(before[rows], method=spikes, longest=longest)
                elif step == "wavelet":
                    signal[rows] = denoise(before[rows], wavelet=wavelet, noise=noise)
                else:
                    white = float(noise.mean_sd(_PLATEAU_ROWS)) * _PLATEAU_ROWS**0.5
                    times = _times_if_uneven(table, rows)
                    signal[rows] = restore(before[rows], penalty, times=times, noise=white)
            moves = np.abs(signal - np.where(present, before, 0))
            signal[moves <= round_off] = before[moves <= round_off]
            if len(moves := moves[moves > round_off]):
                altered.append(Alteration(tag, step, len(moves), moves.mean(), moves.max()))
        if tag in turns:
            wrapped = nearest(signal, middle(values[:, column], turns[tag]), turns[tag])
            signal = np.where(signal == smooth[:, column], values[:, column], wrapped)
        values[:, column] = signal
    return replace(table, values=values), altered


def steady_table(
    data: Any,
    *,
    least: int = LEAST,
    angles: Angles = AUTO,
    tolerances: Mapping[str, float] | None = None,
    **settings: Any,
) -> Steadiness:
    """Find a table's steady rows, as ``plantwatch steady`` does.

    A spike of up to four rows does not end a steady period. The plant is steady while every tag
    that has a reading is. The more tags there are, the more leniently each is tested.

    Args:
        data: a table, a data frame or an array of rows × tags.
        least: the fewest rows that a steady period lasts, for a tag and for the plant.
        angles: the tags that are angles, or ``none``. By default they are recognised.
        tolerances: for some tags, the `tolerance` of `steady_state`.
        **settings: the other keywords of `steady_state`.

    Returns:
        The steady rows of each tag, and of the plant.

    Examples:
        >>> flow = np.sin(np.arange(600.0) ** 2) + np.interp(np.arange(600), [250, 350], [0, 20])
        >>> steady_table(flow[:, None]).plant[[100, 300, 500]].tolist()
        [True, False, True]
    """
    table = as_table(data)
    table = unwrapped_table(table, angle_turns(table, angles))
    flags, plant = np.zeros(table.shape), np.zeros(len(table), dtype=bool)
    missing, settings = ~np.isfinite(table.values), {"among": len(table.tags) or 1, **settings}
    for rows in stretches(table):
        if rows.stop - rows.start < least:
            continue
        for column, signal in enumerate(table.values.T):
            own = _logged_rows(signal, rows)
            mended = mend_spikes(signal[own], longest=_BRIEF_SPIKE)
            # A tag that is logged more slowly has fewer readings in `least` rows; round them up.
            readings = -(-least * len(own) // (rows.stop - rows.start))
            chosen = {"tolerance": (tolerances or {}).get(table.tags[column], 0.0), **settings}
            flags[own, column] = steady_state(mended, least=readings, **chosen)
        plant[rows] = lasting(((flags[rows] > 0) | missing[rows]).min(axis=1), least)
    steady = replace(table, values=np.where(missing, np.nan, flags), units={})
    return Steadiness(steady, plant & ~missing.all(axis=1))


def table_cycles(data: Any, *, angles: Angles = AUTO) -> Table:
    """Find where each tag cycles, which ``plantwatch steady`` reports.

    Args:
        data: a table, a data frame or an array of rows × tags.
        angles: the tags that are angles, or ``none``. By default they are recognised.

    Returns:
        For each row and tag, the period in the table's rows, or 0 where it does not cycle.

    Examples:
        >>> flow = np.sin(np.arange(600.0) ** 2) + 10 * np.sin(np.arange(600) * 2 * np.pi / 30)
        >>> float(table_cycles(flow[:, None])["x1"][300])
        30.0
    """
    table = as_table(data)
    table, periods = unwrapped_table(table, angle_turns(table, angles)), np.zeros(table.shape)
    for rows in stretches(table):
        for column, signal in enumerate(table.values.T):
            if len(own := _logged_rows(signal, rows)) > 1:
                found = cycle_periods(mend_spikes(signal[own], longest=_BRIEF_SPIKE))
                periods[own, column] = found * np.median(np.diff(own))
    return replace(table, values=periods, units={})


def table_changes(
    data: Any, *, window: int = WINDOW, only_drops: bool = False, angles: Angles = AUTO
) -> list[tuple[str, Change]]:
    """Find each tag's changes of level and of noise, as ``plantwatch changes`` does.

    Gaps in time do not end the search, since a level often changes during a stop.

    Args:
        data: a table, a data frame or an array of rows × tags.
        window: the rows in which a change of level is looked for.
        only_drops: whether to list only the sudden falls that `drops` finds.
        angles: the tags that are angles, or ``none``. By default they are recognised.

    Returns:
        Pairs of a tag and a change, in order of their rows.

    Examples:
        >>> flow = np.sin(np.arange(600.0) ** 2) + 5 * (np.arange(600) >= 300)
        >>> [(tag, change.row) for tag, change in table_changes(Table(flow[:, None], ("F1",)))]
        [('F1', 300)]
    """
    table, found = as_table(data), []
    turns = angle_turns(table, angles)
    for tag, signal in zip(table.tags, unwrapped_table(table, turns).values.T, strict=True):
        own = _drops_as_changes(signal) if only_drops else find_changes(signal, window=window)
        if tag in turns:
            own = [_on_scale(each, middle(table[tag], turns[tag]), turns[tag]) for each in own]
        found += [(tag, change) for change in own]
    return sorted(found, key=lambda pair: pair[1].row)


def changes_frame(table: Table, found: list[tuple[str, Change]]) -> pl.DataFrame:
    """Return the table that ``plantwatch changes`` writes.

    Args:
        table: the table that was searched, which gives the times.
        found: what `table_changes` returned for it.

    Returns:
        A row for each change.
    """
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


def _on_scale(change: Change, centre: float, turn: float) -> Change:
    """Return an angle's change with `before` on the tag's scale. `after` keeps its `size` right."""
    if change.kind != "level":
        return change
    before = float(nearest(np.array(change.before), centre, turn))
    return change._replace(before=before, after=before + change.size)


def _drops_as_changes(signal: Floats) -> list[Change]:
    signal = mend_spikes(signal, longest=_BRIEF_SPIKE)
    sizes, found = drops(signal), []
    for row in np.flatnonzero(sizes).tolist():
        after = float(np.nanmedian(signal[row : row + _ROWS_AFTER_DROP]))
        found.append(Change(row, "level", after + float(sizes[row]), after, row))
    return found


def _logged_rows(signal: Floats, stretch: slice) -> Ints:
    """Return the stretch's rows. For a tag that skips most rows, return only those it is in."""
    present = np.flatnonzero(np.isfinite(signal[stretch]))
    sparse = len(present) > 1 and np.median(np.diff(present)) > 1
    return stretch.start + (present if sparse else np.arange(stretch.stop - stretch.start))


def _times_if_uneven(table: Table, rows: Ints) -> np.ndarray | None:
    if table.times is None or len(steps := intervals(table.times[rows])) < 2:
        return None
    return table.times[rows] if np.ptp(steps) > _MOST_JITTER * np.median(steps) else None
