"""Live lines that are just like one that the reader of files has read, without that reader.

The reader takes milliseconds for one line. So a line that it has read without any remark serves as
a pattern for the next ones. They may differ from it only in plain numbers, the time of day, and a
date that is written as 2025-03-17.
"""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import replace
from datetime import date

import numpy as np

from ..tables.cells.codes import KNOWN_CODES, OVERFLOW
from ..tables.context import Context
from ..tables.options import SPACES
from ..tables.table import ROW_COUNTER, Table

_CLOCK = re.compile(r"(?<![\d:+-])(\d\d?):([0-5]\d)(?::([0-5]\d)(?:[.,](\d{1,6}))?)?(?![\d:])")
_DATE = re.compile(r"([0-9]{4})-([0-9]{2})-([0-9]{2})")
_DAY_SECONDS = 24 * 3600


class Pattern:
    """A line and the `table` that the reader made of it."""

    def __init__(self, line: bytes, table: Table, context: Context) -> None:
        names = context.dialect.header.names or [f"x{n + 1}" for n in range(context.dialect.width)]
        self._splitter, self._blank = context.dialect.splitter, replace(table, missing={})
        self._places = [names.index(tag) for tag in table.tags]
        counters = [n for n, name in enumerate(names) if table.left_out.get(name) == ROW_COUNTER]
        cells = self._cells(line)
        self._width = len(cells)
        self._others = sorted(set(range(len(cells))) - {*self._places, *counters})
        readings = "".join(cells[place] for place in self._places)
        # Whole numbers show no mark, and a later 1.002 may then be 1002.
        self._has_commas = "," in readings or (
            context.options.decimal == "," and "." not in readings
        )
        number = (
            rf"(?:[+-]?[0-9]+(?:{',' if self._has_commas else '[.]'}[0-9]+)?(?:[eE][+-]?[0-9]+)?)?"
        )
        self._numbers = re.compile(rf"{number}(?:\|{number})*")
        given = (re.sub(",", ".", word) for word in context.options.missing or ())
        own = [float(word) for word in given if re.fullmatch(r"[+-]?\d+\.?\d*(e[+-]?\d+)?", word)]
        self._codes = {*KNOWN_CODES, *own, *np.array([*KNOWN_CODES, *own], np.float32).tolist()}
        # A format that the user gives may put the day before the month.
        self._reads_dates, self._origin = not context.options.time_format, 0
        self._rest, clock = self._split_clock(cells)
        if table.times is not None:
            self._origin = int(table.times[0].astype(np.int64)) - clock

    @classmethod
    def learned(cls, line: bytes, table: Table, context: Context) -> Pattern | None:
        """Return the pattern of a line, if it gives back exactly what the reader found."""
        is_plain = not (table.cautions or table.words or table.row_numbers is not None)
        if not is_plain or not np.isfinite(table.values).all():
            return None
        try:
            pattern = cls(line, table, context)
        except (ValueError, IndexError):  # a tag that is not named as its column is
            return None
        again = pattern.read([line])
        return pattern if again and np.array_equal(again.values, table.values) else None

    def read(self, lines: list[bytes]) -> Table | None:
        """Return the rows of these lines, or None if any does not follow the pattern."""
        rows, ticks = [], []
        for line in lines:
            cells = self._cells(line)
            if len(cells) != self._width:
                return None
            rest, clock = self._split_clock(cells)
            text = "|".join([cells[place] for place in self._places])
            if rest != self._rest or not self._numbers.fullmatch(text):
                return None
            numbers = (text.replace(",", ".") if self._has_commas else text).split("|")
            row = [float(cell or "nan") for cell in numbers]
            if len(row) != len(self._places) or not self._codes.isdisjoint(row):
                return None
            rows.append(row)
            ticks.append(self._origin + clock)
        values = np.array(rows)
        if (np.abs(values) >= OVERFLOW).any() or np.isnan(values).all(axis=1).any():
            return None
        times = None if self._blank.times is None else np.array(ticks, "M8[us]")
        texts = {name: cells.repeat(len(rows)) for name, cells in self._blank.text.items()}
        return replace(self._blank, values=values, times=times, text=texts)

    def _cells(self, line: bytes) -> list[str]:
        text, separator = line.decode(errors="replace"), self._splitter.separator
        is_simple = '"' not in text and separator != SPACES and f"{separator} " not in text
        return text.strip("\r").split(separator) if is_simple else self._splitter.cells(text)

    def _split_clock(self, cells: list[str]) -> tuple[object, int]:
        """Return the other cells without what is read of their time, and that in microseconds."""
        text = "\0".join([cells[place] for place in self._others])
        clock = _CLOCK.search(text) if self._blank.times is not None else None
        if clock is None or int(clock[1]) > 23:
            return text, 0
        hour, minute, second, fraction = clock.groups("0")
        before, after = text[: clock.start()], text[clock.end() :]
        has_words = re.search(r"[^\W\dTZ]", before + after) is not None
        seconds = (int(hour) * 60 + int(minute)) * 60 + int(second)
        # Or at midnight, every asset of a large site would need the reader at once.
        if self._reads_dates and (day := _DATE.fullmatch(before[:-1])):
            with suppress(ValueError):
                seconds += _DAY_SECONDS * date(*map(int, day.groups())).toordinal()
                before = day[1] + before[-1]  # a year that is far off is for the reader to judge
        key = before, after, hour if has_words else ""  # with AM and PM, it must see each hour
        return key, seconds * 1_000_000 + int(fraction.ljust(6, "0"))
