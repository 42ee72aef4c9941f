"""Tables with a line for each day, and a column for each time of day, as meters write them."""

import re
from dataclasses import replace

import numpy as np
import polars as pl

from ...common.messages import option
from ..cells.dates import is_clock
from ..context import Context
from ..grid import Column, Grid
from .clocks import Clock, is_dates

# Columns named like times of day that make a day. With fewer, they could be a start and an end.
_LEAST_TIMES = 3
_HOUR_NAME = re.compile(r"(?i)(?:h|he|hr|hour)[ _]?(\d\d?)")


def unfolded(grid: Grid, clock: Clock, context: Context) -> Grid | None:
    """Return the grid with a row for each time, or None if it has that already."""
    if context.options.layout in ("wide", "pairs") or "hour" in clock.roles:
        return None
    times = _times_of_day([each for each in grid.columns if not context.is_wanted(each.name)])
    if len(times) < _LEAST_TIMES or (clock.kind == "text" and not is_dates(clock.first)):
        return None
    days = np.repeat(np.arange(len(grid)), len(times))
    order = (np.arange(len(grid))[:, None] + len(grid) * np.arange(len(times))).ravel()
    is_text = any(column.is_text for column in times)
    cells = [each.as_text() if is_text else each.cells.cast(pl.Float64) for each in times]
    rest = [each for each in grid.columns if each not in times and each not in clock.columns]
    labels = [each for each in rest if each.is_text and each.cells.str.contains(r"\pL").all()]
    context.left_out |= {each.label: "one value a day" for each in rest if each not in labels}
    columns = [
        *(column.take(days) for column in clock.columns),
        Column("Hour", pl.Series(list(times.values()) * len(grid))),
        *(column.take(days) for column in labels),
        Column("Value", pl.concat(cells).gather(order)),
    ]
    context.note(
        "line_per_day",
        f"Each line is a day, with {len(times)} times across it. {option('layout', 'wide')} makes "
        "those tags.",
    )
    context.row_by_row = False
    columns = [replace(column, position=place) for place, column in enumerate(columns)]
    return replace(grid, columns=columns, lines=grid.lines[days])


def _times_of_day(columns: list[Column]) -> dict[Column, str]:
    """Return the time that each column stands for. A period is known by its start."""
    starts = {column: re.split(r" ?[-–] ?(?=\d)", column.name)[0] for column in columns}
    times = {column: start for column, start in starts.items() if is_clock(start)}
    if times:
        first, *_, last = [*times, *times]
        if last is not first and re.fullmatch(r"0?0:00(:00)?", times[last]):
            times[last] = "24:00"
        return times
    hours = {each: int(match[1]) for each in columns if (match := _HOUR_NAME.fullmatch(each.name))}
    if list(hours.values()) not in (list(range(24)), list(range(1, 25))):
        return {}
    return {column: f"{place}:00" for place, column in enumerate(hours)}
