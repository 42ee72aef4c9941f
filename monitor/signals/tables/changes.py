"""The changes in each tag of a table, and its level and noise between them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ...common.arrays import Floats
from ...common.settings import require_positive
from ...tables.inputs import Data, as_table
from ...tables.table import Table, index_name
from ..angles import AUTO, Angles, angle_turns, middle, nearest, unwrapped_table
from ..changes import WINDOW, Change, find_changes, restarted_average
from ..drift import WINDOW as NOISE_WINDOW
from ..drift import noise_profile
from ..spikes import mend_spikes
from ..sudden_drops import drops
from .rows import BRIEF_SPIKE, logged_rows

if TYPE_CHECKING:
    import polars as pl


# The level after a drop is the median of so many rows: few, since the signal creeps up again.
_ROWS_AFTER_DROP = 10
# A drift is measured on so many readings on each side of a gap. It explains the jump over the gap
# if both sides foretell that to within this share.
_DRIFT_ROWS = 30
_DRIFT_SLACK = 0.25


def table_changes(
    data: Data,
    *,
    window: int = WINDOW,
    only_drops: bool = False,
    angles: Angles = AUTO,
    confirm: int = 1,
    least_drop: float | Mapping[str, float] | None = None,
) -> list[tuple[str, Change]]:
    """Find each tag's changes of level and of noise, as ``plantwatch changes`` does.

    Gaps in time do not end the search, since a level often changes during a stop.

    Args:
        data: a table, a data frame or an array of rows × tags.
        window: the rows in which a change of level is looked for.
        only_drops: whether to list only the sudden falls that `drops` finds.
        angles: the tags that are angles, or ``none``. By default they are recognised.
        confirm: the windows in succession that must show a change of level.
        least_drop: the smallest drop to list, in the tag's unit: one for all, or by tag.

    Returns:
        Pairs of a tag and a change, in order of their rows.

    Examples:
        >>> flow = np.sin(np.arange(600.0) ** 2) + 5 * (np.arange(600) >= 300)
        >>> [(tag, change.row) for tag, change in table_changes(Table(flow[:, None], ("F1",)))]
        [('F1', 300)]
    """
    table, found = as_table(data), []
    turns = angle_turns(table, angles)
    sizes = least_drop if isinstance(least_drop, Mapping) else dict.fromkeys(table.tags, least_drop)
    table.positions(list(sizes))
    for size in sizes.values():
        if size is not None:
            require_positive("least_drop", size)
    for tag, signal in zip(table.tags, unwrapped_table(table, turns).values.T, strict=True):
        if only_drops:
            own = _drops_as_changes(signal, sizes.get(tag))
        else:
            own = find_changes(signal, window=window, confirm=confirm)
            own = [each for each in own if not _is_drift_over_gap(each, signal, table)]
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


def _is_drift_over_gap(change: Change, signal: Floats, table: Table) -> bool:
    """Return whether a change is only how far a drift went on while nothing was logged."""
    earlier = np.flatnonzero(np.isfinite(signal[: change.row]))[-_DRIFT_ROWS:]
    later = change.row + np.flatnonzero(np.isfinite(signal[change.row :]))[:_DRIFT_ROWS]
    if change.kind != "level" or min(len(earlier), len(later)) < _DRIFT_ROWS:
        return False
    ends = np.array([earlier[0], earlier[-1], later[0], later[-1]])
    spans, rises = np.diff(table.index[ends]).astype(float), np.diff(signal[ends])
    if spans.min() <= 0 or spans[1] < 2 * spans[0] / (_DRIFT_ROWS - 1):
        return False
    slopes = rises / spans
    return bool((np.abs(slopes - slopes[1]) < _DRIFT_SLACK * abs(slopes[1])).all())


def _on_scale(change: Change, centre: float, turn: float) -> Change:
    """Return an angle's change with `before` on the tag's scale. `after` keeps its `size` right."""
    if change.kind != "level":
        return change
    before = float(nearest(np.array(change.before), centre, turn))
    return change._replace(before=before, after=before + change.size)


def _drops_as_changes(signal: Floats, least: float | None) -> list[Change]:
    signal = mend_spikes(signal, longest=BRIEF_SPIKE)
    sizes, found = drops(signal, least=least), []
    for row in np.flatnonzero(sizes).tolist():
        after = float(np.nanmedian(signal[row : row + _ROWS_AFTER_DROP]))
        found.append(Change(row, "level", after + float(sizes[row]), after, row))
    return found


def table_averages(
    data: Data, *, window: int = WINDOW, confirm: int = 1, angles: Angles = AUTO
) -> Table:
    """Return each tag's `restarted_average`, as ``plantwatch changes --average`` writes it.

    Args:
        data: a table, a data frame or an array of rows × tags.
        window: the most rows in the average, and the rows in which a change is looked for.
        confirm: the windows in succession that must show a change of level.
        angles: the tags that are angles, or ``none``. By default they are recognised.

    Returns:
        A table like the data.

    Examples:
        >>> flow = np.sin(np.arange(600.0) ** 2) + 5 * (np.arange(600) >= 300)
        >>> round(float(table_averages(flow[:, None])["x1"][350]))
        5
    """
    table = as_table(data)
    turns, averages = angle_turns(table, angles), np.empty(table.shape)
    for column, signal in enumerate(unwrapped_table(table, turns).values.T):
        averages[:, column] = restarted_average(signal, window=window, confirm=confirm)
        if turn := turns.get(table.tags[column]):
            centre = middle(table.values[:, column], turn)
            averages[:, column] = nearest(averages[:, column], centre, turn)
    return replace(table, values=averages)


def table_noise(data: Data, *, window: int = NOISE_WINDOW, angles: Angles = AUTO) -> Table:
    """Return each tag's `noise_profile`, as ``plantwatch changes --noise`` writes it.

    Args:
        data: a table, a data frame or an array of rows × tags.
        window: the readings that each estimate rests on.
        angles: the tags that are angles, or ``none``. By default they are recognised.

    Returns:
        A table like the data, of standard deviations.

    Examples:
        >>> raw = np.random.default_rng(0).normal(size=1000) * np.repeat([1, 3], 500)
        >>> table_noise(raw[:, None])["x1"][[499, 999]].round().tolist()
        [1.0, 3.0]
    """
    table = as_table(data)
    levels = np.full(table.shape, np.nan)
    for column, signal in enumerate(unwrapped_table(table, angle_turns(table, angles)).values.T):
        rows = logged_rows(signal, slice(0, len(table)))
        levels[rows, column] = noise_profile(signal[rows], window=window)
    return replace(table, values=levels)
