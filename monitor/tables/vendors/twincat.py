"""The CSV export of Beckhoff's TwinCAT Scope.

Below the start time stand the channels' properties, a line each. The labels of those lines recur
above each column of times, which counts milliseconds and serves the channels to its right.
"""

import re

import numpy as np
import polars as pl

from ...common.arrays import Times
from ..cells.times import from_utc
from ..context import Context
from ..grid import Column, Grid, mask
from .channels import after, as_readings, channel_grid, split_lines

_START = re.compile(rb"(?im)^Start ?time(?: of export)?([\t;, |:])(\d{18})")
_START_BYTES = 4000  # the start time is on one of the first lines
_EPOCH = np.datetime64("1601-01-01", "us")  # of a FILETIME, which counts tenths of a microsecond
_FULL_STAMP = 1e16  # from here on a time is a FILETIME itself, and no count of milliseconds


def read_twincat(data: bytes, context: Context) -> Grid | None:
    """Return the channels with their times, or None if this is no such file."""
    start = _START.search(data[:_START_BYTES])
    if start is None:
        return None
    separator = start[1].decode()
    lines = pl.Series(data.decode(errors="replace").split("\n")).str.strip_chars_end("\r")
    is_row = mask(lines.str.contains(rf"^[\s{separator}]*-?\d[\d.,eE+-]*[{separator}]"))
    facts = {
        cells[0]: cells
        for line in lines[: int(np.argmax(is_row))]
        if (cells := [cell.strip() for cell in line.split(separator)])
    }
    names = facts.get("Name", [])
    rows = np.flatnonzero(is_row)
    width = len(lines[int(rows[0])].rstrip(separator).split(separator)) if len(rows) else 0
    if len(list(filter(None, names))) != width or not width:
        return None
    others = np.flatnonzero(~is_row & mask(~lines.str.contains(rf"^(EOF)?[\s{separator}]*$")))
    if len(stray := others[others > rows[0]]):
        raise context.error(f"line {stray[0] + 1} is not readings. Correct or delete that line.")
    began = _EPOCH + np.timedelta64(int(start[2]) // 10, "us")
    units, comments = (dict(enumerate(facts.get(label, []))) for label in ("Unit", "SymbolComment"))
    channels, times = [], np.empty(0, "datetime64[us]")
    for place, texts in enumerate(split_lines(lines[rows], separator, width, context)):
        if names[place] == "Name":
            times = from_utc(_times(texts, began), context)
        else:
            unit = re.sub(r" ?\(.*\)$", "", units.get(place, ""))  # "(None)", or "V (Voltage)"
            column = Column(names[place], as_readings(texts), 0, unit, comments.get(place, ""))
            channels.append((times, column))
    context.note("twincat", "An export of TwinCAT Scope. The times count from its start time.")
    return channel_grid(channels, rows + 1, separator)


def _times(cells: pl.Series, began: np.datetime64) -> Times:
    numbers = as_readings(cells).cast(pl.Float64, strict=False)
    if not (numbers > _FULL_STAMP).any():
        return after(began, numbers.to_numpy() / 1000)
    micro = cells.cast(pl.Int64, strict=False) // 10 + int(_EPOCH.astype(np.int64))
    return micro.cast(pl.Datetime("us")).to_numpy()
