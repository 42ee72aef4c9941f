"""Periods, as in ``--from``, ``--to`` and ``START..END``. Both ends are included."""

import datetime as dt
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..common.arrays import Bools, Times
from ..common.errors import PlantwatchError
from .table import Table

Bound = str | dt.date | np.datetime64 | int | np.integer | None

_ISO = re.compile(
    r"(\d{4})[-/.](\d\d?)(?:[-/.](\d\d?)"
    r"(?:[T _]+(\d\d?)(?::(\d\d)(?::(\d\d)(?:[.,](\d+))?)?)?)?)?",
    re.IGNORECASE,
)


@dataclass
class Period:
    """The period that is to be kept of a file. `first_row` is the number that its rows start at."""

    start: Bound
    end: Bound
    first_row: int = 0

    def holds(self, times: Times | None, rows: int) -> Bools | None:
        """Return which rows lie in it, or None if it has no ends."""
        if self.start is None and self.end is None:
            return None
        numbers = self.first_row + np.arange(rows)
        return in_period(
            Table(np.empty((rows, 0)), (), times, row_numbers=numbers), self.start, self.end
        )


def parse_period(text: str) -> tuple[str | None, str | None]:
    """Return the start and end of ``START..END``, with None for a side that is left empty.

    A day or a month alone, such as ``2025-05-31``, stands for all of it.
    """
    start, dots, end = (part.strip() for part in text.partition(".."))
    if not dots and (whole := _ISO.fullmatch(start)) and whole[4] is None:
        end = start
    elif not dots or not (start or end):
        raise PlantwatchError(
            f"Cannot read the period '{text}'. Write START..END, such as "
            "'2025-05-01..2025-05-03 12:00' or, for rows, 100..250. One side may be empty."
        )
    check_period(start or None, end or None)
    return start or None, end or None


def check_period(start: Bound, end: Bound) -> None:
    """Refuse ends that cannot be read, are of two kinds or are in the wrong order."""
    first, last = instant(start, last=False), instant(end, last=True)
    if first is None or last is None:
        return
    if isinstance(first, int) != isinstance(last, int):
        raise PlantwatchError(
            f"The period from {start} to {end} mixes a row number and a time. Give two of a kind."
        )
    if np.greater(first, last):
        raise PlantwatchError(f"The period from {start} to {end} ends before it starts. Swap them.")


def split_period(options: Mapping[str, Any]) -> tuple[tuple[Bound, Bound], dict[str, Any]]:
    """Return the checked `start` and `end` among the options of `read_table`, and the others."""
    others = dict(options)
    period = others.pop("start", None), others.pop("end", None)
    check_period(*period)
    return period, others


def in_period(table: Table, start: Bound = None, end: Bound = None) -> Bools:
    """Return which rows lie from `start` to `end`, both included. None leaves a side open.

    The ends are times, or row numbers (from 0) where the table has no times. A date alone as
    `end` includes that whole day.
    """
    check_period(start, end)
    inside = np.ones(len(table), dtype=bool)
    for bound, last in ((start, False), (end, True)):
        place = instant(bound, last)
        if place is None:
            continue
        if table.times is None and not isinstance(place, int):
            raise PlantwatchError(
                f"The data has no times, so {bound} cannot be found in it. "
                "Give a row number, counted from 0."
            )
        if table.times is not None and isinstance(place, int):
            raise PlantwatchError(
                f"The data has times, so a period cannot start or end at {bound}. "
                "Give a time, such as 2025-05-31 or '2025-05-31 23:30'."
            )
        inside &= (np.less_equal if last else np.greater_equal)(table.index, place)
    return inside


def instant(bound: Bound, last: bool) -> np.datetime64 | int | None:
    """Return a row number, or the first or last instant that `bound` covers."""
    if bound is None:
        return None
    if isinstance(bound, int | np.integer):
        return int(bound)
    if isinstance(bound, str):
        if re.fullmatch(r"\d{1,18}", bound.strip()):
            return int(bound)
        time = _from_text(bound)
    elif isinstance(bound, dt.date | np.datetime64) and getattr(bound, "tzinfo", None) is None:
        time = np.datetime64(bound)
    else:
        raise _unreadable(bound)
    if np.isnat(time):
        raise _unreadable(bound)
    if last and (unit := np.datetime_data(time.dtype)[0]) in "YMWD":
        next_start = time + np.ones((), f"timedelta64[{unit}]")
        return next_start.astype("datetime64[us]") - np.timedelta64(1, "us")
    return time.astype("datetime64[us]")


def _from_text(text: str) -> np.datetime64:
    match = _ISO.fullmatch(text.strip())
    if match is None:
        raise _unreadable(text)
    year, month, day, hour, minute, second, fraction = match.groups()
    iso = f"{year}-{month:0>2}" + (f"-{day:0>2}" if day else "")
    if hour:
        iso += f"T{hour:0>2}:{minute or '00'}:{second or '00'}.{(fraction or '0')[:6]}"
    try:
        return np.datetime64(iso)
    except ValueError:
        raise _unreadable(text) from None


def _unreadable(bound: object) -> PlantwatchError:
    return PlantwatchError(
        f"Cannot read '{bound}' as the start or end of a period. Write the year first and no "
        "time zone, such as 2025-05-31 or '2025-05-31 23:30', or a row number for data "
        "without times."
    )
