"""From a text file to a grid."""

import csv
import io
import re
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

from ...common.messages import option
from ...common.wording import count
from .. import size_limits as bounds
from ..cells.kinds import is_value
from ..context import Context, NoReadings, SeveralTables
from ..grid import Grid
from ..options import ABOUT_FLAGS
from .body import describe_body
from .delimited import apply_dialect
from .dialect import find_dialect, head_lines, head_rows, own_dialect, sample_lines
from .encoding import to_utf8
from .prose import is_no_table, title_of, titled_sections
from .splitting import Splitter, find_splitter
from .transposed import JUDGED_ROWS, transposed_from

_WRAPPED = re.compile(r'"(?:[^"]|"")*[,;\t](?:[^"]|"")*[,;\t](?:[^"]|"")*"\s*')
# First lines that must all be one quoted cell, and their greatest length, past which the pattern
# would be slow.
_WRAPPED_LINES = 20
_LONGEST_WRAPPED = 5000
# The end of a long file that helps to tell whether it is a table, under however long a preamble.
_TAIL_BYTES = 1 << 16


def read_text(data: bytes, context: Context) -> Grid:
    data, encoding = to_utf8(data, context) if data else (data, "")
    if not re.search(rb"\S", data):
        raise NoReadings(context.about("it is empty. Export it again."))
    _check_line_length(data, context)
    head = head_lines(data)
    if all(
        len(line) < _LONGEST_WRAPPED and _WRAPPED.fullmatch(line)
        for line in head[:_WRAPPED_LINES]
        if line.strip()
    ):
        # A spreadsheet that did not know the separator saves each line as one quoted cell.
        data = re.sub(rb'(?m)^"|"(?=\r?$)', b"", data).replace(b'""', b'"')
        head, context.row_by_row = head_lines(data), False
    if own := own_dialect(head):
        context.reject_remembered_dialect()
        if context.options.leaves_dialect_open and not context.is_given(*ABOUT_FLAGS):
            context.note("plain_table", f"A plain table in {encoding}, {own.splitter}.")
            context.dialect, context.verbatim = own, True
            return _read_in_dialect(data, context)
    tail = (
        data[max(sum(map(len, head)), len(data) - _TAIL_BYTES) :]
        .decode(errors="replace")
        .split("\n")[1:]
    )
    if context.options.leaves_dialect_open and is_no_table(head + tail):
        raise NoReadings(
            context.about(
                "it is text, not a table of readings. Name an export with a line for each time. If "
                f"this is one, give {option('separator')}."
            )
        )
    splitter = find_splitter(head, sample_lines(data, head), context)
    context.note("text_file", f"Text in {encoding}, {splitter}.", encoding=encoding)
    if context.options.footer_lines:
        data = _without_footer(data, splitter, context)
        head = head_lines(data)
    rows = [row.cells for row in head_rows(head[:JUDGED_ROWS], splitter)]
    start = transposed_from(rows, partial(_count_lines, data), context)
    if start is not None:
        data, splitter = _transpose(data, splitter, start, context), Splitter("\t")
        head, context.row_by_row = head_lines(data), False
    sample = [splitter.cells(line) for line in sample_lines(data, head)]
    context.dialect = find_dialect(data, splitter, sample, context)
    return _read_in_dialect(data, context)


def read_later_chunk(data: bytes, skipped: int, context: Context) -> Grid:
    """Read a later chunk in the context's dialect. `skipped` lines come before it."""
    data = to_utf8(data, context)[0]
    _check_line_length(data, context)
    return _read_in_dialect(data, context, skipped)


def _read_in_dialect(data: bytes, context: Context, skipped: int = 0) -> Grid:
    grid = apply_dialect(data, context.dialect, context, skipped)
    plain = context.verbatim and not any(column.is_text for column in grid.columns[1:])
    return replace(grid, verbatim=True) if plain else grid


class Section(NamedTuple):
    """One of a file's tables: its first line, its title if it has one, and its text as UTF-8."""

    line: int
    title: str
    data: bytes


def sections(data: bytes, error: Exception, context: Context) -> tuple[list[Section], list[str]]:
    """Split a file that gave this error as one table, if it holds several.

    Return the tables, and the titles of the sections that are none.
    """
    is_split = isinstance(error, SeveralTables)
    if context.is_section or not (
        is_split or (b"]" in data and context.options.leaves_dialect_open)
    ):
        return [], []
    lines = io.StringIO(to_utf8(data, context)[0].decode(errors="replace"), "\n").readlines()
    found, others = titled_sections(lines)
    if not (found and others) and isinstance(error, SeveralTables):
        edges = pairwise([1, *error.lines, len(lines) + 1])
        found, others = {first: "".join(lines[first - 1 : end - 1]) for first, end in edges}, []
    return [Section(n, title_of(lines, n), text.encode()) for n, text in found.items()], others


def _check_line_length(data: bytes, context: Context) -> None:
    start = 0
    while len(data) - start > bounds.LONGEST_LINE:
        end = data.rfind(b"\n", start, start + bounds.LONGEST_LINE + 1)
        if end < 0:
            raise context.error(
                f"a line is longer than the limit of {bounds.size(bounds.LONGEST_LINE)}. "
                "Check that it holds a table."
            )
        start = end + 1


def _count_lines(data: bytes) -> int:
    """Return the number of lines that are not blank."""
    return sum(not line.isspace() for line in io.BytesIO(data))


def _without_footer(data: bytes, splitter: Splitter, context: Context) -> bytes:
    lines = context.options.footer_lines or 0
    kept, *footer = data.rstrip().rsplit(b"\n", min(lines, len(data)))
    last = splitter.cells(kept[kept.rfind(b"\n") + 1 :].decode(errors="replace"))
    first = splitter.cells(footer[0].decode(errors="replace")) if footer else []
    body = describe_body([first])
    if len(footer) < lines or (body and len(first) == len(last) and _alike(first, last)):
        context.reject_remembered("footer_lines")
    if len(footer) < lines:
        raise context.no_readings()
    context.note("footer_left_out", f"Left out {count(lines, 'line')} at the end, as asked.")
    return kept + b"\n"


def _alike(first: list[str], second: list[str]) -> bool:
    return is_value(first[0]) == is_value(second[0])


def _transpose(data: bytes, splitter: Splitter, start: int, context: Context) -> bytes:
    lines = list(io.StringIO(data.decode(errors="replace"), newline="\n"))
    if len(lines) > bounds.MOST_COLUMNS + start:
        raise context.mismatch("transpose", f"once transposed, {bounds.too_wide(len(lines))}")
    rows = [row for row in head_rows(lines, splitter)[start:] if any(row.cells)]
    for row in rows:
        if len(row.cells) != len(rows[0].cells):
            raise context.mismatch(
                "transpose",
                f"line {row.line} has {len(row.cells):,} cells, but line {rows[0].line} has "
                f"{len(rows[0].cells):,}. If it is truncated, export it again.",
            )
    turned = io.StringIO()
    writer = csv.writer(turned, delimiter="\t", lineterminator="\n")
    writer.writerows(zip(*(row.cells for row in rows), strict=True))
    return turned.getvalue().encode()
