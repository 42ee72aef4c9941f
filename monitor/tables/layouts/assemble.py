"""From a grid to a table: find the layout, read the tags, and put them on one time axis."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np
import polars as pl

from ...common.arrays import Floats, Ints, Times
from ...common.messages import option
from ...common.wording import listing
from ..cells import words
from ..cells.codes import blank_codes
from ..cells.readings import Tag, read_tags
from ..cells.serials import as_numbers
from ..context import Context
from ..formulas import unescape
from ..grid import Column, Grid, Track, mask
from ..table import ROW_COUNTER, Table
from .align import Samples, align, aligned_bounds, aligned_names
from .clocks import Clock, find_clocks, read_clock
from .days import unfolded
from .long import find_roles, row_numbers_of_long_table
from .long_tracks import long_tracks
from .merged import filled_down
from .order import row_order, with_true_midnights
from .strays import (
    check_rows_without_time,
    note_skipped,
    remark_rows,
    with_empty_rows,
    without_empty,
    without_impossible,
)
from .wide import is_counter, paired_columns, paired_tracks, wide_tracks

# Time columns with this share of the most distinct times are equally fine, and the name decides.
_FINE_SHARE = 0.9
# Rows that must count up by one to show a counter without a name. A reading may do so for a few.
_LEAST_COUNTED_ROWS = 10
# Tags take turns if there are so many rows, no tag fills more than this share of them, and this
# share of them holds one tag only. Looser values would align a table that merely has holes.
_LEAST_TURN_ROWS = 6
_FULLEST_SHARE = 0.7
_LONE_SHARE = 0.8


def assemble(grid: Grid, context: Context) -> Table:
    """Return the table that a grid holds, whichever layout it has."""
    grid, empty = without_empty(grid, context)
    clocks = find_clocks(grid, context)
    if not clocks:
        return with_empty_rows(_without_times(grid, context), empty, context)
    note_skipped(empty, context)
    if len(clocks) == 1 and (filled := filled_down(grid, clocks[0], context)) is not None:
        context.row_by_row = False
        return assemble(filled, context)
    if len(clocks) == 1 and (days := unfolded(grid, clocks[0], context)) is not None:
        return assemble(days, context)
    groups = paired_columns(grid, clocks, context)
    if groups is None:
        main = _main_clock(clocks)
        spare = [column for clock in clocks if clock is not main for column in clock.columns]
        context.left_out.update({column.label: "a second time column" for column in spare})
        grid, clocks = grid.keep([each for each in grid.columns if each not in spare]), [main]
    times = [with_true_midnights(read_clock(clock, grid, context), context) for clock in clocks]
    check_rows_without_time(grid, clocks, times, context)
    times = [without_impossible(each, grid, context) for each in times]
    if groups is not None:
        tracks = paired_tracks(grid, clocks, groups, times, context)
        return _aligned(_with_unique_names(tracks, grid, context), grid, context)

    used = [column.position for column in clocks[0].columns]
    text = f"Time column: {listing(column.label for column in clocks[0].columns)}."
    context.note("time_column", text)
    stray = np.isnat(times[0])
    grid, stamps = grid.without(stray), times[0][~stray]
    columns = [column for column in grid.columns if column.position not in used]
    if roles := find_roles(columns, grid, stamps, context):
        tracks = long_tracks(columns, roles, grid, stamps, context)
        return _aligned(tracks, replace(grid, named=True), context)
    tracks = _with_unique_names(
        _named_after_title(wide_tracks(columns, grid, stamps, context), grid, context),
        grid,
        context,
    )
    if context.options.time_step or context.options.max_hold or _take_turns(tracks, grid):
        tracks = [
            each.take(np.flatnonzero(mask(each.column.cells.is_not_null()))) for each in tracks
        ]
        return _aligned(tracks, grid, context)
    return _row_by_row(tracks, grid, stamps, row_order(stamps, context), context)


def _main_clock(clocks: list[Clock]) -> Clock:
    """Return the clock that tells the most rows apart."""
    if len(clocks) < 2:
        return clocks[0]
    counts = [
        pl.DataFrame({str(each.position): each.cells for each in clock.columns}).n_unique()
        for clock in clocks
    ]
    fine = [
        each
        for each, kinds in zip(clocks, counts, strict=True)
        if kinds > _FINE_SHARE * max(counts)
    ]
    return next((each for each in fine if words.key(each.first.name) in words.TIME), fine[0])


def _without_times(grid: Grid, context: Context) -> Table:
    for keyword in ("time_step", "max_hold", "tag_column", "value_column", "layout"):
        if getattr(context.options, keyword) not in (None, "wide"):
            raise context.mismatch(
                keyword,
                "no times were found in it, and tags cannot be aligned without them. Give "
                f"{option('time_column')} and {option('time_format')}.",
            )
    grid = grid.without(remark_rows(grid, context))
    if (turns := row_numbers_of_long_table(grid, context)) is not None:
        return _long_without_times(grid, turns, context)
    columns, numbers = grid.columns, None
    if columns[0].name == "row" and not context.is_wanted("row") and len(columns) > 1:
        numbers = _row_numbers(columns[0])
        columns = columns if numbers is None else columns[1:]
    if not grid.named:
        columns = _without_counter(columns, context)
    tracks = _with_unique_names(wide_tracks(columns, grid, None, context), grid, context)
    return replace(_row_by_row(tracks, grid, None, None, context), row_numbers=numbers)


def _long_without_times(grid: Grid, turns: Ints, context: Context) -> Table:
    """Pivot a long table that has no times, by aligning it on made-up times a second apart."""
    times = (turns * 1_000_000).astype("datetime64[us]")
    context.options = replace(context.options, layout="long", time_step="1s", max_hold="0s")
    context.period = None  # which is in rows, and cannot be found among such times
    roles = find_roles(grid.columns, grid, times, context)
    assert roles is not None  # since the layout was asked for
    table = _aligned(long_tracks(grid.columns, roles, grid, times, context), grid, context)
    context.notes = [note for note in context.notes if note.code != "aligned"]
    return replace(table, times=None)


def _row_numbers(column: Column) -> Ints | None:
    numbers = as_numbers(column)
    return (
        numbers.astype(np.int64)
        if ((numbers >= 0) & (numbers < 1e15) & (numbers % 1 == 0)).all()
        else None
    )


def _without_counter(columns: list[Column], context: Context) -> list[Column]:
    """Leave out a first column of row numbers in a file without names.

    With a model, one column too many shows it. Without one, it must count up through enough rows.
    """
    if context.expect:
        counts = len(columns) == len(context.expect) + 1 and is_counter(columns[0], 0)
    else:
        counts = (
            len(columns) > 1
            and len(columns[0].cells) >= _LEAST_COUNTED_ROWS
            and is_counter(columns[0], 0)
        )
        counts = counts and bool((np.diff(as_numbers(columns[0])) == 1).all())
    if counts and "1" not in (context.options.keep or ()):
        context.left_out[columns[0].label] = ROW_COUNTER
        return columns[1:]
    return columns


def _with_unique_names(tracks: list[Track], grid: Grid, context: Context) -> list[Track]:
    """Give every track a name of its own."""
    names = [track.column.label for track in tracks]
    taken, seen, renamed = set(names), Counter[str](), []
    for index, name in enumerate(names):
        seen[name] += 1
        if seen[name] > 1:
            while f"{name}_{seen[name]}" in taken:
                seen[name] += 1
            names[index] = f"{name}_{seen[name]}"
            taken.add(names[index])
            renamed.append(names[index])
    if renamed:
        text = f"Names repeat, so later columns became {listing(renamed)}."
        context.caution("repeated_names", text, tags=tuple(renamed))
    if not grid.named:
        return tracks
    return [
        track
        if name == track.column.name
        else replace(track, column=replace(track.column, name=name))
        for track, name in zip(tracks, names, strict=True)
    ]


def _named_after_title(tracks: list[Track], grid: Grid, context: Context) -> list[Track]:
    """Name a lone column called Value after a title such as ``Tag: FI-101``."""
    values = [track for track in tracks if words.key(track.column.name) in words.VALUE]
    if len(values) != 1 or context.is_wanted(values[0].column.name):
        return tracks
    for cells in grid.above:
        filled = [cell for cell in cells if cell]
        parts = re.split(r"\s*[:=]\s+|=", filled[0], maxsplit=1) if len(filled) == 1 else filled
        is_labelled = len(parts) == 2 and words.key(parts[0]) in words.TAG
        if values[0].column.name not in cells and (
            is_labelled or (context.is_section and len(parts) == 1)
        ):
            renamed = replace(values[0], column=replace(values[0].column, name=parts[-1]))
            return [renamed if track is values[0] else track for track in tracks]
    return tracks


def _take_turns(tracks: list[Track], grid: Grid) -> bool:
    """Return whether nearly every row holds one tag only, as when each is logged on its own."""
    cells = [track.column.cells for track in tracks if not track.column.is_empty]
    if len(cells) < 2 or len(grid) < _LEAST_TURN_ROWS or grid.verbatim:
        return False
    if any(each.count() > _FULLEST_SHARE * len(grid) for each in cells):
        return False
    filled = np.array([mask(each.is_not_null()) for each in cells])
    changes = np.diff(filled.argmax(axis=0)) != 0
    return bool((filled.sum(axis=0) == 1).mean() >= _LONE_SHARE and changes.mean() > 0.5)


def _read(tracks: list[Track], grid: Grid, context: Context) -> tuple[list[Tag], list[Track]]:
    tags, texts = read_tags(tracks, grid, context)
    context.left_out.update({track.column.label: "text" for track in texts})
    if not tags:
        others = f" ({listing(f'{k}: {v}' for k, v in context.left_out.items())})"
        others = others if context.left_out else ""
        raise context.error(
            f"it has no column of readings{others}. Check {option('separator')} and "
            f"{option('decimal')}, or name a column with {option('keep')}."
        )
    return tags, texts


def _row_by_row(
    tracks: list[Track], grid: Grid, times: Times | None, order: Ints | None, context: Context
) -> Table:
    """Return a table with one row for each row of the grid, in `order` if that is given."""
    tags, texts = _read(tracks, grid, context)
    frame = pl.DataFrame([tag.values.alias(str(n)) for n, tag in enumerate(tags)])
    values = frame.to_numpy(writable=True)
    if not (grid.verbatim and grid.separator is None) or context.options.missing:
        blank_codes(list(values.T), [times] * len(tags), context)
    text = {track.column.label: _text(track.column) for track in texts}
    said = {t.name: t.words.fill_null("").to_numpy() for t in tags if t.words is not None}
    if order is not None and times is not None:
        values, times = values[order], times[order]
        text, said = ({name: cells[order] for name, cells in each.items()} for each in (text, said))
    return replace(_table(tags, values, times, grid), text=text, words=said)


def _text(column: Column) -> np.ndarray:
    cells = column.as_text().fill_null("")
    if cells.str.starts_with("'").any():
        return np.array([unescape(cell) for cell in cells], dtype=object)
    return cells.to_numpy()


def _aligned(tracks: list[Track], grid: Grid, context: Context) -> Table:
    context.row_by_row = False
    tags, texts = _read(tracks, grid, context)
    readings = [tag.values.to_numpy(writable=True) for tag in tags]
    blank_codes(readings, [tag.track.times for tag in tags], context)
    samples = [
        Samples(tag.track.times, values)
        for tag, values in zip(tags, readings, strict=True)
        if tag.track.times is not None
    ]
    times, values = align(samples, context)
    said, text = {}, {}
    for tag, column in zip(tags, values.T, strict=True):
        if tag.words is not None and tag.track.times is not None:
            cells = tag.words.fill_null("").to_numpy()
            if any(bounds := aligned_bounds(cells, tag.track.times, times, column)):
                said[tag.name] = bounds
    for track in texts:
        if context.is_text(track.column.name) and track.times is not None:
            text[track.column.label] = aligned_names(_text(track.column), track.times, times)
    return replace(_table(tags, values, times, grid), words=said, text=text)


def _table(tags: list[Tag], values: Floats, times: Times | None, grid: Grid) -> Table:
    names = [tag.name if grid.named else f"x{n}" for n, tag in enumerate(tags, 1)]
    pairs = list(zip(names, tags, strict=True))
    units = {name: unit for name, tag in pairs if (unit := tag.unit or _unit_in(name))}
    descriptions = {name: text for name, tag in pairs if (text := tag.track.column.description)}
    return Table(values, tuple(names), times, units, descriptions, grid.named)


def _unit_in(name: str) -> str:
    """Return ``m³/h`` for ``FI-101 [m³/h]``."""
    match = re.search(r"[\[(]([^\[\]()]+)[\])]$", name)
    return (
        match[1]
        if match and words.is_unit(match[1]) and not re.fullmatch(r"\d|[A-Z]T", match[1])
        else ""
    )
