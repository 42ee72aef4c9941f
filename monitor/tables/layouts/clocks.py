"""Finding the columns that hold times, and reading them."""

import re
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from ...common.arrays import Floats, Times
from ...common.messages import option
from ..cells import words
from ..cells.dates import is_stamp, respell
from ..cells.serials import DAY_COUNTS, as_numbers, from_serials, serial_kind
from ..cells.times import read_times
from ..context import Context, quoted
from ..grid import Column, Grid
from ..options import NONE, NUMERIC_TIMES
from . import parts
from .parts import MIDNIGHT, Parts, is_time_of_day

_COMPACT = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])([0-2]\d[0-5]\d([0-6]\d)?)?")
_DURATIONS = words.vocabulary("run running operating up on total residence cycle service life")
_QUALIFIERS = words.vocabulary("t unix excel serial local s ms us ns sec seconds millis x of and")
_SINCE_MIDNIGHT = words.vocabulary("of day since after past from midnight")
_DAY_MICROSECONDS = 86400e6
_DOTTED_DATE = re.compile(r"(0?[1-9]|[12]\d|3[01])\.(0[1-9]|1[0-2])\.\d\d")
# A column named TS or dT is a time only if this share of its steps go one way. A reading goes up
# and down about equally, and a clock goes back seldom.
_ONE_WAY_SHARE = 0.9
# Numbers without a name are days only if their steps vary by less than this share of the mean.
_EVEN_STEPS = 0.1


@dataclass(frozen=True, eq=False)
class Clock:
    """The columns that together give one time for each row.

    Attributes:
        kind: ``text`` for stamps, ``parts`` for year, month and so on, or a kind of number.
        roles: what the columns hold, such as ``hour``, unless they hold whole stamps.
    """

    columns: tuple[Column, ...]
    kind: str = "text"
    roles: Parts = field(default_factory=dict)

    @property
    def first(self) -> Column:
        return self.columns[0]


def find_clocks(grid: Grid, context: Context) -> list[Clock]:
    """Return every set of columns that holds times, from left to right."""
    given = context.options.time_column or []
    if [name.lower() for name in given] == [NONE]:
        if any(_is_stamps(column, context) for column in grid.columns):
            context.reject_remembered("time_column")
        return []
    if given:
        columns = tuple(grid.find(name, "time_column", context) for name in given)
        stamps = _find_stamps(grid, context) if len(columns) == 1 else []
        if found := [each for each in stamps if each.first is columns[0]]:
            return found
        roles = {}
        for each in columns[1:]:
            needs_hour = not each.name and "hour" not in roles and is_dates(columns[0])
            roles["fraction" if parts.fraction_unit(each) and not needs_hour else "hour"] = each
        if grid.named and all(map(str.isdigit, given)) and "fraction" in roles:
            context.reject_remembered("time_column")
        return [Clock(columns, _given_kind(columns[0], context), roles)]
    if grid.verbatim:
        first = grid.columns[0]
        return [Clock((first,))] if first.name == "time" else []
    clocks = (
        _find_stamps(grid, context) or _find_parts(grid, context) or _find_serials(grid, context)
    )
    if not clocks and context.options.time_format and grid.columns:
        named = [column for column in grid.columns if words.is_time_name(column.name)]
        if not named:
            context.reject_remembered("time_format")
        column = (named or grid.columns)[0]
        return [Clock((column,), _given_kind(column, context))]
    return clocks


def read_clock(clock: Clock, grid: Grid, context: Context) -> Times:
    """Return each row's time, or NaT."""
    first, roles = clock.first, clock.roles
    if clock.kind == "parts":
        cells = parts.dates_from(roles)
    elif clock.kind in NUMERIC_TIMES:
        cells = pl.Series(from_serials(as_numbers(first), clock.kind, context))
    else:
        if context.options.time_format in NUMERIC_TIMES:
            context.reject_remembered("time_format")
        cells = first.cells if first.cells.dtype.is_temporal() else first.as_text()
    times = read_times(
        parts.joined(cells, roles) if "hour" in roles else cells, grid.lines, context
    )
    if column := roles.get("fraction"):
        micro = np.nan_to_num(as_numbers(column)) * parts.fraction_unit(column)
        if not (times[~np.isnat(times)].view(np.int64) % 10**6).any():  # else it says them again
            times = times + micro.round().astype("timedelta64[us]")
    if column := roles.get("elapsed"):
        micro = np.nan_to_num(as_numbers(column)) * parts.elapsed_unit(column)
        times = times + micro.round().astype("timedelta64[us]")
    return times


def is_elapsed(column: Column) -> bool:
    """Return whether a column is named like a time since the start, such as ``Time (s)``."""
    name = set(words.words(column.name))
    is_named = name & (words.TIME | {"elapsed"}) and name <= words.TIME | words.SPANS | _QUALIFIERS
    return bool(is_named) or words.key(column.name) == "xvalue"


def _is_stamps(column: Column, context: Context) -> bool:
    if column.cells.dtype.is_temporal():
        return not column.is_empty
    if context.is_wanted(column.name) or is_time_of_day(column):
        return False
    may_be_compact = words.is_time_name(column.name) or (not column.name and column.position < 2)
    if may_be_compact and not column.is_empty and all(map(_COMPACT.fullmatch, column.sample(20))):
        return True
    return column.is_text and words.mostly(
        column.sample(20), lambda cell: not re.fullmatch(r"\d*[.,]?\d*", cell) and is_stamp(cell)
    )


def _find_stamps(grid: Grid, context: Context) -> list[Clock]:
    """Return a clock for each column of dates or stamps, with the columns that complete it."""
    clocks = []
    taken: list[Column] = []
    stamps = {column for column in grid.columns if _is_stamps(column, context)}
    dated = stamps or set(filter(None, [_dotted_dates(grid, context)]))
    for index, column in enumerate(grid.columns):
        is_stamps = column in dated
        if column in taken or not (is_stamps or _is_serial_date(grid, index)):
            continue
        roles: Parts = {}
        after = grid.columns[index + 1 : index + 3]
        if not is_stamps or is_dates(column):
            near = [*after, *grid.columns[max(0, index - 1) : index]]
            roles = parts.time_parts([column], [c for c in near if c not in taken], grid, context)
            if not roles:
                far = [c for c in grid.columns if c not in (*taken, column) and is_time_of_day(c)]
                roles = parts.time_parts([column], far, grid, context)
        columns = [column, *roles.values()]
        clock = Clock(tuple(columns), "text" if is_stamps else "excel", roles)
        clocks.append(_with_fraction(clock, grid, context))
        taken += clocks[-1].columns
    return clocks


def _with_fraction(clock: Clock, grid: Grid, context: Context) -> Clock:
    """Add a column of milliseconds or the like. If it stands apart, the rows must need it."""
    columns = list(clock.columns)
    first = grid.columns.index(clock.first) + 1
    near = grid.columns[first : first + max(2, len(columns))]
    for each in dict.fromkeys([*near, *filter(parts.names_a_fraction, grid.columns)]):
        if each in columns or (each.name and not parts.names_a_fraction(each)):
            continue
        numbers = parts.beside_times(each, clock.first)
        if parts.is_fraction(numbers, columns, context, is_near=each in near):
            if not grid.named:  # a few rows would not show it
                context.settled["time_column"] = [str(c.position + 1) for c in (*columns, each)]
            return Clock((*columns, each), clock.kind, clock.roles | {"fraction": numbers})
    return _with_elapsed(clock, grid, context)


def _with_elapsed(clock: Clock, grid: Grid, context: Context) -> Clock:
    """Add a column of the time since the stamp, if that is only a date or the start of a run."""
    for each in grid.columns[: parts.MOST_LEADING_COLUMNS]:
        name = set(words.words(each.name))
        if each in clock.columns or each.cells.dtype.is_temporal() or context.is_wanted(each.name):
            continue
        if not name or not parts.elapsed_unit(each):
            continue
        is_day = "hour" not in clock.roles and (clock.kind == "parts" or is_dates(clock.first))
        is_of_day = is_day and len(each.name) > 3 and name <= words.SPANS | _SINCE_MIDNIGHT
        longest = _DAY_MICROSECONDS if is_of_day else np.inf
        if is_of_day or is_elapsed(each):
            counts = parts.beside_times(each, clock.first)
            if parts.counts_from(counts, [*clock.columns], longest):
                return Clock((*clock.columns, each), clock.kind, clock.roles | {"elapsed": counts})
    return clock


def _dotted_dates(grid: Grid, context: Context) -> Column | None:
    """Return a column such as 04.08.21 that holds dates, though they might be times of day."""
    columns = [each for each in grid.columns[: parts.MOST_LEADING_COLUMNS] if is_time_of_day(each)]
    for column in sorted(columns, key=lambda each: each.cells.n_unique()):
        if words.mostly(cells := column.sample(), _DOTTED_DATE.fullmatch):
            found = [match for match in map(_DOTTED_DATE.fullmatch, cells) if match]
            days, months = ({match[part] for match in found} for part in (1, 2))
            is_date = len(columns) > 1 or len(days) > len(months)
            if is_date and not context.is_wanted(column.name):
                return column
    return None


def is_dates(column: Column) -> bool:
    """Return whether a column of stamps holds dates alone, without a time of day."""
    cells = (re.sub(MIDNIGHT, "", cell) for cell in column.sample())
    return not any(":" in respell(cell) for cell in cells)


def _is_serial_date(grid: Grid, index: int) -> bool:
    """Return whether a column of day numbers stands before a column with the time of day."""
    pair = grid.columns[index : index + 2]
    if len(pair) < 2 or not all(words.key(column.name) in words.TIME for column in pair):
        return False
    if any(column.cells.dtype.is_temporal() for column in pair):
        return False
    days, hours = map(as_numbers, pair)
    is_hours = is_time_of_day(pair[1]) or 0 < np.nanmax(hours, initial=0) <= 1
    return bool(is_hours) and serial_kind(days) == "excel"


def _find_parts(grid: Grid, context: Context) -> list[Clock]:
    """Return the clock that columns such as Year, Month and Day make, if there are such."""
    roles = parts.date_parts(grid, context)
    if not roles:
        return []
    dates = list(roles.values())
    near = [column for column in grid.columns[: parts.MOST_LEADING_COLUMNS] if column not in dates]
    roles |= parts.time_parts(dates, near, grid, context)
    return [_with_fraction(Clock(tuple(roles.values()), "parts", roles), grid, context)]


def _find_serials(grid: Grid, context: Context) -> list[Clock]:
    """Return a clock for each column of numbers that is named like a time, and runs like one."""
    clocks = []
    for index, column in enumerate(grid.columns):
        name = set(words.words(column.name))
        is_named = bool(name & words.TIME) and name <= words.TIME | _QUALIFIERS | words.SPANS
        is_likely = not index and (not column.name or words.is_time_name(column.name))
        # As in ROS and POSIX, where sec and nanosec count from 1970.
        is_seconds = parts.elapsed_unit(column) == 1e6 and any(
            map(parts.names_a_fraction, grid.columns[index + 1 : index + 2])
        )
        if context.is_wanted(column.name) or not (is_named or is_likely or is_seconds):
            continue
        if column.cells.dtype.is_temporal() or name & _DURATIONS:
            continue
        numbers = as_numbers(column)
        kind = serial_kind(numbers)
        if kind in DAY_COUNTS and not _may_be_days(numbers, column, is_named):
            continue
        steps = np.diff(numbers[np.isfinite(numbers)])
        if words.key(column.name) in words.ALSO_TAGS and kind in DAY_COUNTS:
            is_named = max((steps >= 0).sum(), (steps <= 0).sum()) >= _ONE_WAY_SHARE * len(steps)
        if kind and (is_named or (steps >= 0).all() or (steps <= 0).all()):
            given = context.options.time_format
            clock = Clock((column,), given if given in NUMERIC_TIMES else kind)
            clocks.append(_with_fraction(clock, grid, context))
    return clocks


def _may_be_days(numbers: Floats, column: Column, is_named: bool) -> bool:
    """Tell spreadsheet serials from a counter, or from seconds since the start."""
    numbers = numbers[np.isfinite(numbers)]
    name = set(words.words(f"{column.name} {column.unit}"))
    if name & (words.SPANS - {"d", "days"}):
        return False
    if (numbers % 1 == 0).all():
        return is_named and (len(numbers) < 2 or not name <= {"time", "zeit", "t"})
    if is_named:
        return True
    steps = np.abs(np.diff(numbers))
    return bool(
        len(steps) > 1
        and steps.max() <= 1
        and (column.name or steps.std() < _EVEN_STEPS * steps.mean())
    )


def _given_kind(column: Column, context: Context) -> str:
    spelling = context.options.time_format
    if column.cells.dtype.is_temporal():
        return "text"
    if spelling:
        return spelling if spelling in NUMERIC_TIMES else "text"
    if any(map(is_stamp, column.sample())):
        return "text"
    if kind := serial_kind(as_numbers(column)):
        return kind
    raise context.mismatch(
        "time_column",
        f"{column.label} holds {quoted(next(iter(column.sample()), ''))}, which is not known as a "
        f"date and time. Give {option('time_format')}, or another {option('time_column')}.",
    )
