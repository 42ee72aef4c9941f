"""LabVIEW measurement files (.lvm), after NI's specification of the format.

A file has one or more segments. Each has a header with every channel's start and step, a line of
names that begins with X_Value, and readings. There is no X column, one, or one for each channel.
"""

import re
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import polars as pl

from ...common.arrays import Floats, Times
from ...common.messages import option
from ..cells.times import from_utc
from ..context import Context
from ..grid import Column, Grid, mask
from .channels import after, as_readings, channel_grid, number, split_lines

_SIGNATURE = b"LabVIEW Measurement"
_EPOCH: np.datetime64 = np.datetime64("1904-01-01", "us")
# Seconds from which an X value counts from LabVIEW's epoch. No run lasts these 30 years.
_ABSOLUTE_SECONDS = 1e9


@dataclass
class _Segment:
    """The cells of each line of a header, by its label, and the lines of readings below it."""

    facts: dict[str, list[str]]
    rows: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))

    def fact(self, label: str, place: int) -> str:
        cells = self.facts.get(label, [])
        return cells[place] if place < len(cells) else ""


def read_labview(data: bytes, context: Context) -> Grid | None:
    """Return the channels with their times, or None if this is no such file of times."""
    if not data.startswith(_SIGNATURE):
        return None
    separator = "," if re.search(rb"(?m)^Separator.Comma", data[:2000]) else "\t"
    lines = pl.Series(data.decode(errors="replace").split("\n")).str.strip_chars_end("\r")
    segments = _segments(lines, separator)
    if not segments or not all(each.facts.keys() >= {"Date", "Time"} for each in segments):
        return None
    first, names = segments[0], segments[0].facts["X_Value"]
    if any(each.facts["X_Value"] != names for each in segments):
        raise context.error("its segments have different channels. Save each as a file of its own.")
    if any(cell not in ("", "Time") for cell in first.facts.get("X_Dimension", [])[1:]):
        return None
    rows = np.concatenate([each.rows for each in segments])
    cells = split_lines(lines[rows], separator, len(names), context)
    edges = list(pairwise(np.cumsum([0, *(len(each.rows) for each in segments)])))
    channels: list[tuple[Times, Column]] = []
    x = np.empty(0)
    for place, name in enumerate(names):
        if name == "X_Value":
            x = as_readings(cells[place]).cast(pl.Float64, strict=False).to_numpy()
        elif name == "Comment" and place == len(names) - 1:
            if channels and cells[place].count():
                channels.append((channels[-1][0], Column(name, cells[place])))
        elif name:
            times = _times(segments, [x[a:b] for a, b in edges], place, context)
            unit = first.fact("Y_Unit_Label", place)
            channels.append((times, Column(name, as_readings(cells[place]), unit=unit)))
    context.note("labview", "A LabVIEW measurement file. The times come from its headers.")
    if np.isnan(x).all() and first.fact("Samples", 1) == "1" and len(first.rows) > 1:
        context.caution(
            "step_in_doubt",
            "The file was written a row at a time with no X column, so its Delta_X may not be the "
            f"real step. If it is not, give {option('time_column', 'none')}.",
        )
    return channel_grid(channels, rows + 1, separator)


def _segments(lines: pl.Series, separator: str) -> list[_Segment]:
    """Return the segments that have readings. Each keeps what it does not state anew."""
    is_row = mask(lines.str.contains(rf"^{separator}*(?:[+-]?[.,]?\d|[+-]?(?:NaN|Inf)\b)"))
    labelled = np.flatnonzero(~is_row & mask(lines.str.contains(r"^[^\s,]")))
    segments: list[_Segment] = []
    facts: dict[str, list[str]] = {}
    is_special = False
    for line, end in pairwise([*labelled.tolist(), len(lines)]):
        cells = [cell.strip() for cell in lines[line].split(separator)]
        if cells[0].endswith("_Special***"):
            is_special = cells[0].startswith("***Start")
        elif not is_special:
            facts = {**facts, cells[0]: cells}
        rows = line + np.flatnonzero(is_row[line:end])
        if len(rows) and not is_special and "X_Value" in facts:
            if segments and segments[-1].facts is facts:
                segments[-1].rows = np.concatenate([segments[-1].rows, rows])
            else:
                segments.append(_Segment(facts, rows))
    return segments


def _times(segments: list[_Segment], xs: list[Floats], place: int, context: Context) -> Times:
    """Return the times of the channel in column `place`, from the X values of each segment."""
    times = []
    stamp, origin, first_x = None, _EPOCH, 0.0
    for segment, x in zip(segments, xs, strict=True):
        if np.isnan(x).all():
            start, step = (number(segment.fact(label, place)) for label in ("X0", "Delta_X"))
            x = start + step * np.arange(len(x))
        if np.isnan(x).all():
            raise _no_times(context)
        own, x0 = _stamp(segment, place, context), np.nanmin(x)
        if x0 > _ABSOLUTE_SECONDS:
            times.append(from_utc(after(_EPOCH, x), context))
            continue
        if stamp is None:
            origin, first_x = own, x0
        elif own != stamp:  # it is the time of this segment's start, though X may run on
            origin = after(own, np.array([first_x - x0]))[0]
        stamp = own
        times.append(after(origin, x))
    return np.concatenate(times)


def _stamp(segment: _Segment, place: int, context: Context) -> np.datetime64:
    date, clock = (
        segment.fact(label, place) or segment.fact(label, 1) for label in ("Date", "Time")
    )
    text = f"{date.replace('/', '-')}T{clock.replace(',', '.')}"
    try:
        return after(np.datetime64(text[:19], "us"), np.array([float(f"0{text[19:]}")]))[0]
    except ValueError:
        raise _no_times(context) from None


def _no_times(context: Context) -> Exception:
    return context.error(
        "its LabVIEW header lacks a channel's Date, Time, X0 or Delta_X. Give "
        f"{option('time_column', 'none')} to read the rows without times."
    )
