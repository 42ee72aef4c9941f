"""Applying a dialect to a text file, and checking it against every line."""

import csv
import io
import re
from dataclasses import replace

import numpy as np
import polars as pl

from ...common.arrays import Ints
from ...common.messages import option
from ...common.wording import count
from .. import size_limits as bounds
from ..cells.kinds import Kind, is_value, kind
from ..cells.words import is_comment
from ..context import Context
from ..grid import Column, Grid, mask, trimmed
from ..names import names_batches
from ..options import SPACES
from .dialect import Dialect
from .fixed import with_blank_cells
from .splitting import UNIT_SEPARATOR

# Bytes compared at a time, so that the piece and its result stay in the processor's cache.
_COUNT_PIECE = 1 << 18
# Bytes at the end that are searched for a footer. A longer one only means the slower way of
# reading.
_FOOTER_BYTES = 2000
# Cells that show whether a line is readings or a remark. More would only slow down wide files.
_JUDGED_CELLS = 50
# Lines on each side of one that is too long, among which a header of its own is sought.
_HEADER_LINES = 50
# The end of a file that its last cell is compared with: so many lines, within so many bytes. With
# few lines, a whole number would often be the shortest by chance.
_LAST_BYTES = 1 << 16
_LAST_LINES = 30


def apply_dialect(data: bytes, dialect: Dialect, context: Context, skipped: int = 0) -> Grid:
    """Return the columns of the readings, in a file that lacks its first `skipped` lines."""
    if skipped:
        dialect = replace(dialect, header=replace(dialect.header, data_line=skipped + 1))
    header = dialect.header
    start = 0
    for _ in range(header.data_line - 1 - skipped):
        start = data.find(b"\n", start) + 1 or len(data)
    if start == len(data):
        raise context.no_readings()
    if len(data) * dialect.width > bounds.MOST_CELLS:  # only then can there be too many cells
        cells = count_byte(data, "\n") * dialect.width
        if cells > bounds.MOST_CELLS:
            raise context.error(bounds.too_many(cells, bounds.MOST_CELLS))
    decimal, headings = "", {n: header.labels(n)[0] for n in dialect.numeric}
    if written := {n for n, h in headings.items() if context.is_text(h) or names_batches(h)}:
        dialect = replace(dialect, numeric=dialect.numeric - written)
    frame = _read_with_polars(data, start, dialect)
    if frame is None and dialect.numeric:
        dialect = replace(dialect, decimal=".", proven=False, numeric=frozenset())
        frame = _read_with_polars(data, start, dialect)
    if frame is None:
        frame, lines = _read_irregular(data[start:], dialect, context)
    else:
        lines = np.arange(frame.height) + header.data_line
        decimal = dialect.decimal if dialect.proven else ""
    columns = []
    for position, column in enumerate(trimmed(frame)):
        name, unit, description = header.labels(position)
        columns.append(Column(name, column, position, unit, description))
    if not data.endswith(b"\n"):
        _check_last_cell(data, dialect, context)
    separator = dialect.splitter.separator
    return Grid(columns, lines, bool(header.names), separator, header.above, decimal)


def _read_with_polars(data: bytes, start: int, dialect: Dialect) -> pl.DataFrame | None:
    """Let polars read a file whose lines are all whole. Return None for any other."""
    separator = dialect.splitter.separator
    if separator == SPACES:
        return None
    quoted = data.find(b'"', start) >= 0
    last_line = data[data.rfind(b"\n", 0, len(data) - 1) + 1 :]
    if quoted and (count_byte(data, '"', start) % 2 or last_line.count(b'"') % 2):
        return None  # a quote that is left open can make polars panic aloud
    schema = {
        str(position): pl.Float64 if position in dialect.numeric else pl.String
        for position in range(dialect.width)
    }
    try:
        frame = pl.read_csv(
            data,
            has_header=False,
            separator=separator,
            skip_lines=data.count(b"\n", 0, start),
            schema=schema,
            decimal_comma=dialect.decimal == ",",
        )
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException):
        return None
    texts = [column for column in frame if column.dtype == pl.String]
    if quoted and any(column.str.contains('["\n]').any() for column in texts):
        return None

    def outside_text(sign: str) -> int:
        within = sum(column.str.count_matches(sign, literal=True).sum() for column in texts)
        return count_byte(data, sign, start) - int(within)

    if dialect.decimal == "," and outside_text("."):  # polars would take it for a decimal mark
        return None
    if frame.to_series(dialect.width - 1).has_nulls():  # polars fills up a line that is too short
        separators = outside_text(separator) if quoted else count_byte(data, separator, start)
        if separators + _lacking_in_footer(data, start, dialect) != len(frame) * (frame.width - 1):
            return None
    return frame


def count_byte(data: bytes, sign: str, start: int = 0) -> int:
    """Like `bytes.count`, but several times as fast."""
    view, step = np.frombuffer(data, np.uint8), _COUNT_PIECE
    pieces = (view[first : first + step] for first in range(start, len(view), step))
    return sum(int(np.count_nonzero(piece == ord(sign))) for piece in pieces)


def _lacking_in_footer(data: bytes, start: int, dialect: Dialect) -> int:
    """Return how many separators are missing from the blank lines and remarks at the end."""
    tail = data[max(start, len(data) - _FOOTER_BYTES) :].decode(errors="replace").removesuffix("\n")
    lacking = 0
    for line in reversed(tail.split("\n")[1:]):
        cells = dialect.splitter.cells(line) or [""]
        if _holds_readings(cells):
            break
        lacking += dialect.width - len(cells)
    return lacking


def _read_irregular(data: bytes, dialect: Dialect, context: Context) -> tuple[pl.DataFrame, Ints]:
    """Read every cell as text, with a look at each line that is too short or too long."""
    text = data.decode(errors="replace").replace("\r\n", "\n").replace("\r", "\n")
    records, lines = _records(text, dialect, context)
    widths = records.str.count_matches(UNIT_SEPARATOR, literal=True).to_numpy() + 1
    blank = mask(records.str.contains(f"^[\\s{UNIT_SEPARATOR}]*$"))
    keep = np.ones(len(records), dtype=bool)
    remarks = np.flatnonzero(mask(records.str.contains(r"^\s*(#|//|[-=_+]{3})")))
    for row in remarks:
        cells = _cells(records[int(row)])
        is_rule = not any(sign.isalnum() for cell in cells for sign in cell)
        is_row = len(cells) == dialect.width and sum(map(is_value, cells)) > 0
        keep[row] = is_row or not (is_comment(cells[0]) or is_rule)
    if not keep.all():
        context.note("comment_lines", f"Skipped {count(int((~keep).sum()), 'comment line')}.")
    # A line of separators alone is a row without readings, as it is in a file of even lines.
    loose = blank & (widths < dialect.least)
    filled = np.flatnonzero(~blank)
    if len(filled) and (inner := int(loose[filled[0] : filled[-1]].sum())):
        context.note("blank_lines", f"Skipped {count(inner, 'blank line')}.")
    keep &= ~loose
    keep[filled[-1] + 1 if len(filled) else 0 :] = False
    for row in np.flatnonzero(keep & (widths > dialect.width)):
        cells = _cells(records[int(row)])
        if any(cells[dialect.width :]) and _holds_readings(cells):
            if (start := _start_of_table(records, int(row), dialect.width)) is not None:
                raise context.several_tables([int(lines[start])])
            raise context.error(
                f"line {lines[row]} has {len(cells)} cells where {dialect.width} are expected. A "
                "decimal comma or a separator within a cell needs quotes around the cell. Correct "
                f"that line, or check {option('separator')} and {option('header_line')}."
            )
    narrow = np.flatnonzero(keep & (widths < dialect.least)).tolist()
    short = [row for row in narrow if _holds_readings(_cells(records[row]))]
    last = int(np.flatnonzero(keep)[-1]) if keep.any() else -1
    if last in short[-1:] and (len(short) == 1 or not text.endswith("\n")):
        raise context.error(
            f"its last line ({lines[last]}) has {widths[last]} of {dialect.least} cells. "
            + _truncated()
        )
    if short:
        _report_short(len(short), lines[short[0]], widths[short[0]], dialect, context)
    cells_by_line = records.filter(keep).str.split_exact(UNIT_SEPARATOR, dialect.width - 1)
    return cells_by_line.struct.unnest(), lines[keep]


def _start_of_table(records: pl.Series, row: int, width: int) -> int | None:
    """Return where a wider table starts, if `row` lies in it or in the lines above its header."""
    first = max(0, row - _HEADER_LINES)
    near = [_cells(record) for record in records[first : row + _HEADER_LINES]]
    for place, cells in enumerate(near):
        if len(cells) > width and all(cells[width:]) and not any(map(is_value, cells)):
            starts = (n + 1 for n in range(place - 1, -1, -1) if is_value(near[n][0]))
            return first + next(starts, place)
    return None


def _records(text: str, dialect: Dialect, context: Context) -> tuple[pl.Series, Ints]:
    """Return the records, with `UNIT_SEPARATOR` between their cells, and their lines."""
    splitter, first = dialect.splitter, dialect.header.data_line
    if splitter.separator == SPACES:
        spaced = text.split("\n")
        rows = [row.cells for row in splitter.records(spaced)]
        with_blank_cells(rows, spaced, splitter, dialect.width)
        return pl.Series(list(map(UNIT_SEPARATOR.join, rows))), np.arange(len(rows)) + first
    if '"' not in text:
        plain = text.replace(splitter.separator, UNIT_SEPARATOR).split("\n")
        return pl.Series(plain, dtype=pl.String), np.arange(len(plain)) + first
    records, lines = [], [first]
    try:
        for line, cells in splitter.records(io.StringIO(text, newline="\n"), first):
            lines.append(line)
            records.append(UNIT_SEPARATOR.join(cells))
            if "\n" in records[-1] and any(_swallows_lines(cell, dialect) for cell in cells):
                raise csv.Error
    except csv.Error:
        raise context.error(
            f"a quote that opens on line {lines[-1]} or the next is not closed. Correct that line."
        ) from None
    last = text[text.rfind("\n") + 1 :]
    if re.search(f'(^|{re.escape(splitter.separator)})"[^"]*$', last) and last.count('"') % 2:
        raise context.error(f"its last line ({lines[-1]}) ends within quotes. {_truncated()}")
    return pl.Series(records, dtype=pl.String), np.array(lines[1:], dtype=np.int64)


def _swallows_lines(cell: str, dialect: Dialect) -> bool:
    """Return whether a quoted cell holds whole lines of readings, as after an unclosed quote."""
    later = [line.split(dialect.splitter.separator) for line in cell.split("\n")[1:]]
    return any(len(cells) >= dialect.least and any(map(is_value, cells)) for cells in later)


def _cells(record: str) -> list[str]:
    return [cell.strip() for cell in record.split(UNIT_SEPARATOR)]


def _holds_readings(cells: list[str]) -> bool:
    """Return whether a line of the wrong length is data, and not a remark such as ``Rows: 12``."""
    if len(cells) == 1:
        return cells[0][:1].isdigit() and not re.search(r"\s[^\W\d]{3}", cells[0])
    kinds = [kind(cell) for cell in cells[:_JUDGED_CELLS]]
    if kinds[0] is Kind.WORD and Kind.TIME not in kinds[1:2]:
        return kinds.count(Kind.NUMBER) > kinds.count(Kind.WORD)
    return Kind.TIME in kinds or kinds.count(Kind.NUMBER) >= max(1, kinds.count(Kind.WORD))


def _report_short(lines: int, line: int, cells: int, dialect: Dialect, context: Context) -> None:
    fault = f"line {line} has {cells} of {dialect.least} cells"
    if dialect.splitter.separator == SPACES:
        raise context.error(
            f"{fault}, and spaces do not show which are missing. Correct that line, or check "
            f"{option('separator')} and {option('header_line')}."
        )
    text = (
        f"{count(lines, 'line is', 'lines are')} too short: {fault}. The cells that are lacking "
        "were taken to be the last ones, and are missing. Check that this is so."
    )
    context.caution("short_lines", text, lines=lines)


def _check_last_cell(data: bytes, dialect: Dialect, context: Context) -> None:
    """Warn where a file without a final line end stops in a number shorter than those above."""
    lines = data[-_LAST_BYTES:].decode(errors="replace").split("\n")[1:][-_LAST_LINES:]
    *others, last = (
        cells[-1] if (cells := dialect.splitter.cells(n)) else "" for n in lines or [""]
    )
    lengths = [len(cell.lstrip("-")) for cell in others if kind(cell) is Kind.NUMBER]
    if len(lengths) > 2 and kind(last) is Kind.NUMBER and len(last) < min(lengths):
        context.caution(
            "maybe_truncated",
            f"The file ends in {last}, which is shorter than the numbers above it, and has no "
            f"final line end. If it is truncated, give {option('footer_lines', 1)}.",
        )


def _truncated() -> str:
    remedy = f"export it again, or give {option('footer_lines', 1)} to leave that out"
    return f"The file seems truncated: {remedy}."
