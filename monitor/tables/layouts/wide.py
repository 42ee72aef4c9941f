"""Tables with a column for each tag, and one time column or one for each tag."""

import re
from dataclasses import replace

import numpy as np
import polars as pl

from ...common.arrays import Times
from ...common.messages import option
from ...common.wording import count
from ..cells import words
from ..cells.kinds import Kind, kind
from ..cells.quality import FlagJudge
from ..cells.serials import as_numbers
from ..context import Context
from ..grid import Column, Grid, Track
from ..table import ROW_COUNTER
from .clocks import Clock, is_elapsed
from .flag_columns import flag_owners, judge_of
from .parts import is_time_of_day
from .time_copies import is_part_of, keeps_time

# Rows that must count up by one to show a counter that is not named like one. A reading may do so
# for a few. After the first column, where counters are rarer, twice as many are needed.
_LEAST_COUNTED_ROWS = 10
_DURATION = re.compile(r"\d+ days?,? \d\d?:\d\d.*")
# The share of its steps that are by one, in a counter that starts again. A reading that goes up and
# down gives at most about a half.
_COUNTING_SHARE = 0.6


def wide_tracks(
    columns: list[Column],
    grid: Grid,
    times: Times | None,
    context: Context,
    judge: FlagJudge | None = None,
) -> list[Track]:
    """Return the columns that may be tags, each with the quality flags that belong to it.

    `judge` knows the whole file's flags, where `columns` are only a part of it.
    """
    kept = []
    for index, column in enumerate(columns):
        reason = _why_not_a_tag(column, index, grid, times, context)
        if reason:
            context.left_out[column.label] = reason
        else:
            kept.append(column)
    judge = judge or judge_of([] if grid.verbatim else kept, grid, context)
    owners = {} if grid.verbatim else flag_owners(kept, judge, grid, context)
    flags: dict[Column, pl.Series] = {}
    for column, owned in owners.items():
        context.left_out[column.label] = "quality flags"
        if (bad := judge.bad_flags(column)) is not None:
            flags.update({each: flags.get(each, bad).fill_null(bad) for each in owned})
    return [Track(each, grid.lines, times, flags.get(each)) for each in kept if each not in owners]


def paired_columns(grid: Grid, clocks: list[Clock], context: Context) -> list[list[Column]] | None:
    """Return the columns that belong to each clock, if every clock has tags of its own."""
    layout = context.options.layout
    if layout not in (None, "pairs") or (len(clocks) < 2 and layout is None):
        return None
    timing = {column: n for n, clock in enumerate(clocks) for column in clock.columns}
    groups: list[list[Column]] = [[] for _ in clocks]
    time_last = grid.columns[-1] in timing and grid.columns[0] not in timing
    group = len(clocks) - 1 if time_last else 0
    for column in grid.columns[::-1] if time_last else grid.columns:
        if column in timing:
            group = timing[column]
        elif clocks:
            ahead = _names_its_group(grid.columns[0]) and _names_its_group(column)
            groups[min(group + (ahead and bool(groups[0])), len(clocks) - 1)].append(column)
    if layout is None:
        groups = [[each for each in group if not _is_spare_clock(each)] for group in groups]
    if len(clocks) < 2 or not all(groups):
        if layout:
            raise context.mismatch(
                "layout",
                f"it does not have a time column for each tag. Give another {option('layout')}.",
            )
        return None
    alike = len({re.sub(r"\d+$", "", words.key(clock.first.name)) for clock in clocks}) == 1
    even = len({len(group) for group in groups[1:]} | {_size(groups[0])}) == 1
    moving = all(2 * each.first.cells.n_unique() > each.first.cells.count() for each in clocks)
    return groups if layout or alike or (even and moving) else None


def _size(group: list[Column]) -> int:
    """Return the number of columns in a group, without a leading row counter."""
    return sum(not (n == 0 and is_counter(column, 0)) for n, column in enumerate(group))


def _is_spare_clock(column: Column) -> bool:
    """Return whether a column is the time column of a tag that has no readings."""
    return column.is_empty and words.key(column.name) in words.TIME


def paired_tracks(
    grid: Grid,
    clocks: list[Clock],
    groups: list[list[Column]],
    times: list[Times],
    context: Context,
) -> list[Track]:
    tracks, judge = [], judge_of([each for group in groups for each in group], grid, context)
    for clock, columns, own in zip(clocks, groups, times, strict=True):
        untimed = np.isnat(own)
        for column in columns:
            if (lost := np.flatnonzero(untimed & np.isfinite(as_numbers(column)))).size:
                text = (
                    f"Left out {count(len(lost), 'reading')} of {column.label} without a time that "
                    f"can be read, from line {grid.lines[lost[0]]}."
                )
                context.caution("readings_without_time", text, column=column.label)
        named = [each for each in columns if _names_its_group(each)]
        label = named[0].sample(1)[0] if named else ""
        for track in wide_tracks(
            [each for each in columns if each not in named], grid, own, context, judge
        ):
            name = track.column.name
            if not name or words.key(words.unnumbered(name)) in words.VALUE:
                name = label or _tag_of(clock.first.name) or name
            name = re.sub(r"(?<=\S)[ _.-]+(ValueY|Y value|Value)$", "", name)
            track = replace(track, column=replace(track.column, name=name))
            tracks.append(track.take(np.flatnonzero(~untimed)))
    context.note("time_column_per_tag", "Each tag has a time column of its own.")
    return tracks


def _names_its_group(column: Column) -> bool:
    """Return whether a column only repeats the name of the tag beside it."""
    is_named = words.key(words.unnumbered(column.name)) in words.TAG
    return is_named and column.is_text and column.cells.drop_nulls().n_unique() == 1


def _tag_of(time_name: str) -> str:
    """Return ``FI-101`` for ``FI-101 Time``, and nothing for ``Time``."""
    if words.key(words.unnumbered(time_name)) in words.TIME:
        return ""
    tag, _, last = re.sub(r"[ _.-]+(?=[^\W\d_]+$)", "\0", time_name).rpartition("\0")
    return tag if tag and words.key(last) in words.TIME else time_name


def is_counter(column: Column, index: int) -> bool:
    """Return whether a column only numbers the rows."""
    is_named = words.key(column.name) in words.COUNTER or column.name in ("#", "№", "N°", "Nº")
    is_named = (is_named and column.name != "NO") or not (column.name or index)  # NO is a gas
    cells = column.cells
    if cells.dtype.is_temporal() or cells.has_nulls():
        return False
    if not is_named:
        # 1.0, 2.0 ... is how readings are written, not how rows are counted.
        is_whole = cells.dtype.is_integer() or (column.is_text and cells[0].isdigit())
        if not is_whole or len(cells) < _LEAST_COUNTED_ROWS * (2 if index else 1):
            return False
    numbers = as_numbers(column)
    if not (np.isfinite(numbers).all() and (numbers % 1 == 0).all()):
        return False
    steps = np.diff(numbers)
    if not is_named:
        return bool((steps == 1).all())
    if (steps > 0).all() or (steps < 0).all():
        return bool((steps > 0).all() or (steps == -1).mean() > 0.5)
    # A count may start again, but does not go to and fro as a reading does.
    return bool(
        np.ptp(numbers) > 1 and max((steps == 1).mean(), (steps == -1).mean()) > _COUNTING_SHARE
    )


def _why_not_a_tag(
    column: Column, index: int, grid: Grid, times: Times | None, context: Context
) -> str | None:
    timeless = times is None
    if column.cells.dtype.is_temporal():
        return "a second time column"
    if context.is_wanted(column.label) or grid.verbatim:
        return None
    if grid.named and is_counter(column, index):
        return ROW_COUNTER
    if is_time_of_day(column):
        if timeless:
            text = f"{column.label} has times of day but no date, so the rows are only numbered."
            context.caution("times_without_date", text, column=column.label)
        return (
            "a time since the start" if "elapsed" in words.words(column.name) else "a time of day"
        )
    if column.is_text and words.mostly(column.sample(20), _DURATION.fullmatch):
        return "a time since the start"
    may_be_time = (timeless and not index) or words.key(column.name) not in words.ALSO_TAGS
    if times is not None and is_part_of(column, times):
        return "a part of the time"
    if times is not None and keeps_time(column, times):
        if not grid.named:  # a few rows would not show it
            context.settled.setdefault("text", []).append(column.label)
        return "a time as a number"
    if words.key(column.name) in ("message", "messagecount") and (as_numbers(column) >= 0).all():
        return "a count of messages"
    is_span = len(column.name) > 3 and {*words.words(column.name)} <= words.SPANS | {"t"}
    if may_be_time and (is_elapsed(column) or (timeless and is_span)) and not column.is_empty:
        steps = np.diff(as_numbers(column))
        if ((steps >= 0).all() and steps.any()) or (
            (steps < 0).all() and not np.isnan(steps).any()
        ):
            return "a time as a number"
    if timeless and index == 0 and column.is_text and words.key(column.name) in words.TIME:
        _refuse_unknown_times(column, context)
    return None


def _refuse_unknown_times(column: Column, context: Context) -> None:
    cells = column.sample(10)
    unknown = all(kind(cell) is Kind.WORD and re.search(r"\d\D+\d", cell) for cell in cells)
    if cells and unknown and not context.options.time_column:
        raise context.error(
            f"the times in {column.label}, such as '{cells[0][:40]}', are in a form that is not "
            f"known. Give {option('time_format')}, or {option('time_column', 'none')} to read the "
            "rows without times."
        )
