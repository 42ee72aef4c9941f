"""Working out the dialect of a text file from samples of it. `delimited` applies the dialect."""

import csv
import io
import re
from dataclasses import dataclass, replace

import polars as pl

from .. import size_limits as bounds
from ..cells.kinds import PLAIN
from ..cells.numbers import cells_proving_mark, given_mark
from ..cells.words import is_time_name
from ..context import Context
from ..formulas import unescape
from ..options import SPACES
from .body import Body, Row, describe_body
from .header import Header, find_header
from .splitting import Splitter

# Bytes searched for the header. The first is enough for most files, and the second is tried for
# those with a very long preamble.
_HEAD_BYTES = (1 << 16, 1 << 24)
_OWN_INDEX = {"time": r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(?:\.\d+)?", "row": r"\d+"}
_OWN_NUMBER = r"-?\d+(?:\.\d+(?:e[+-]?\d+)?|e[+-]?\d+)"
_BLANK = ' ,;"\t\r\n'
# Lines sampled at each of a file's start, middle and end: enough to outvote a footer. Long lines
# are fewer, to keep to so many bytes, since each cell is judged in Python.
_SAMPLE_LINES = 20
_SAMPLE_BYTES = 1 << 17
# Lines in the head however long they are, so that it has a header of several lines and readings.
_LEAST_HEAD_LINES = 8
# Lines, and cells in each, that the quick checks of the head look at. They only bound the work.
_CHECKED_LINES = 200
_CHECKED_CELLS = 500
# Lines in one quoted cell. A wrapped name has a few, and more suggest a quote that is not closed.
_MOST_CELL_LINES = 4


@dataclass(frozen=True)
class Dialect:
    """All that is needed to cut further lines of a file into columns.

    Attributes:
        width: the number of cells that a line may have.
        least: the number that a whole line has at least.
        decimal: the decimal mark of the columns in `numeric`.
        proven: whether the sample proves that mark.
        numeric: the positions of the columns that held only plain numbers in the sample.
    """

    splitter: Splitter
    header: Header
    width: int
    least: int
    decimal: str = "."
    proven: bool = False
    numeric: frozenset[int] = frozenset()


def head_lines(data: bytes, size: int = _HEAD_BYTES[0]) -> list[str]:
    """Return the whole lines in the first `size` bytes, and more where lines are long."""
    end = 0
    for _ in range(_LEAST_HEAD_LINES):
        end = data.find(b"\n", end) + 1 or len(data)
    end = max(end, data.find(b"\n", size) + 1 or len(data))
    return list(io.StringIO(data[:end].decode(errors="replace"), newline="\n"))


def sample_lines(data: bytes, head: list[str]) -> list[str]:
    """Return lines from the end of the head, the middle of the file and its end."""
    per_place = max(2, min(_SAMPLE_LINES, _SAMPLE_BYTES // max(map(len, head))))
    lines = [line for line in head if line.strip(_BLANK)]
    if len(data) <= _HEAD_BYTES[0]:
        top, middle, end = (
            lines[:per_place],
            lines[per_place : -2 * per_place],
            lines[per_place:][-2 * per_place :],
        )
        return (middle[:: len(middle) // per_place + 1] or top) + end
    lines = lines[-per_place:]
    reach = (per_place + 1) * max(map(len, head))
    for start in (len(data) // 2, max(0, len(data) - reach)):
        block = data[start : start + reach].decode(errors="replace").split("\n")
        lines += [line for line in block[1:-1] if line.strip(_BLANK)][-per_place:]
    return lines


def own_dialect(head: list[str]) -> Dialect | None:
    """Return the dialect of a table of readings that is written just as plantwatch writes one."""
    start = re.match(r"(time|row)([,\t])", head[0])
    if start is None or len(head) < 2:
        return None
    line = re.compile(f"{_OWN_INDEX[start[1]]}(?:{start[2]}(?:{_OWN_NUMBER})?)+\n")
    if not all(map(line.fullmatch, head[1:_CHECKED_LINES])):
        return None
    splitter = Splitter(start[2])
    names = [unescape(name) for name in splitter.cells(head[0])]
    width = len(names)
    if width != head[1].count(start[2]) + 1 or width > bounds.MOST_COLUMNS:
        return None
    header = Header(names, [], [], 2, (names,))
    return Dialect(splitter, header, width, width, ".", True, frozenset(range(1, width)))


def find_dialect(
    data: bytes, splitter: Splitter, sample: list[list[str]], context: Context
) -> Dialect:
    if (widest := max(map(len, sample), default=0)) > bounds.MOST_COLUMNS:
        raise context.error(bounds.too_wide(widest))
    body = describe_body(sample)
    if body is None:
        raise context.no_readings()
    for size in _HEAD_BYTES:
        rows = head_rows(head_lines(data, size), splitter)
        if header := find_header(rows, body, context):
            break
    else:
        raise context.no_readings()
    if splitter.separator == SPACES:
        header = _spaced_names(header, body)
    named = max((n + 1 for n, name in enumerate(header.names) if name), default=0)
    width = max(named, len(header.names)) if header.names else body.width
    if body.filled[-1] < width <= body.width:
        width = body.width
    if width > bounds.MOST_COLUMNS:
        raise context.error(bounds.too_wide(width))
    readings = [row.cells for row in rows if row.line >= header.data_line][:_SAMPLE_LINES]
    dialect = Dialect(splitter, header, width, named or body.filled[-1] + 1)
    readings += [cells for cells in sample[-2 * _SAMPLE_LINES :] if cells not in header.above]
    return _with_numeric_columns(
        dialect, [cells for cells in readings if len(cells) == width], context
    )


def head_rows(lines: list[str], splitter: Splitter) -> list[Row]:
    """Return the trimmed records. A quote that is never closed does not swallow later lines."""
    try:
        rows = list(splitter.records(lines))
        if all(
            cell.count("\n") < _MOST_CELL_LINES
            for row in rows[:_CHECKED_LINES]
            for cell in row.cells[:_CHECKED_CELLS]
        ):
            return [Row(row.line, [cell.strip() for cell in row.cells]) for row in rows]
    except csv.Error:
        pass
    return [Row(number, splitter.cells(line)) for number, line in enumerate(lines, 1)]


def _spaced_names(header: Header, body: Body) -> Header:
    """Drop a lone comment sign, and join ``Date Time`` above stamps that are kept whole."""
    names = header.names
    if names[:1] in (["#"], ["%"]) and len(names) > body.width:
        names = names[1:]
    for position in body.times:
        if len(names) > body.width and all(map(is_time_name, names[position : position + 2])):
            names = [*names[:position], *names[position + 1 :]]
    return replace(header, names=names)


def _with_numeric_columns(dialect: Dialect, readings: list[list[str]], context: Context) -> Dialect:
    """Add the columns that polars may read as numbers itself, where the decimal mark is sure."""
    cells = pl.Series([cell for row in readings for cell in row], dtype=pl.String)
    proven = [mark for mark, found in cells_proving_mark(cells).items() if found.any()]
    mark = proven[0] if proven else "."
    comma_separated = dialect.splitter.separator == ","
    if len(proven) > 1 or given_mark(context) not in ("", mark):
        return dialect
    if (mark == "," and comma_separated) or not (proven or comma_separated):
        return dialect
    plain = re.compile(f"(?:{PLAIN.pattern.replace(r'[.]', f'[{mark}]')})?")
    numeric = frozenset(
        position
        for position, column in enumerate(zip(*readings, strict=True))
        if all(map(plain.fullmatch, column)) and not _must_stay_text(column)
    )
    return replace(dialect, decimal=mark, proven=bool(proven), numeric=numeric)


def _must_stay_text(cells: tuple[str, ...]) -> bool:
    """Return whether whole numbers may be a counter or a date, as their spelling would show."""
    if not all(cell.isdigit() for cell in cells[:3]):
        return False
    return len(cells) < 2 or len(cells[0]) > 7 or int(cells[0]) + 1 == int(cells[1][:9])
