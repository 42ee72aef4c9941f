"""Live rows under one header, read by the reader of files."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..common.errors import PlantwatchError
from ..common.messages import Message, as_message, option
from ..common.wording import count, tally
from ..tables.cells.words import TAG, is_time_name, key
from ..tables.context import EMPTY, Context, Undecided, quoted
from ..tables.pipeline import read_file, read_more
from ..tables.table import Table
from .contract import Report
from .plain_lines import Pattern

FIXED = {"layout": "wide", "sort": False, "transpose": False}
ONLY_LONG = ("time_step", "max_hold", "tag_column", "value_column")
NOT_LIVE = (*ONLY_LONG, "footer_lines", "sheet")
# Up to so many lines at a time are read by pattern. For more, the reader of files is the quicker.
_FEW_LINES = 100


class Expected(NamedTuple):
    """The columns that a watch looks for, whether it has a model or a plant file.

    Attributes:
        tags: the columns of readings.
        needed: those of them by which a header is recognised.
        labels: further columns that are used, which may hold text.
        named: whether the tags have names of their own, and not just positions.
        remembered: reading options to fall back on.
        check: is called with the first row, and whether tags may be missing from it. It raises a
            `PlantwatchError` if the row does not fit.
        owner: how a message speaks of the tags, such as ``the model's tags``.
        aliases: the other names of those columns that have any.
        since: the first time of the model's history, if it had times.
    """

    tags: Sequence[str]
    needed: Sequence[str]
    labels: Sequence[str]
    named: bool
    remembered: Mapping[str, Any]
    check: Callable[[Table, bool], object]
    owner: str
    aliases: Mapping[str, Sequence[str]] = {}
    since: np.datetime64 | None = None

    @property
    def names(self) -> list[str]:
        """All the columns, by their own names."""
        return list(dict.fromkeys([*self.tags, *self.labels]))

    @property
    def owners(self) -> dict[str, str]:
        """Every name that a source is to look for, with the column that it stands for."""
        return {name: column for column in self.names for name in self.names_of(column)}

    def names_of(self, column: str) -> tuple[str, ...]:
        return column, *self.aliases.get(column, ())


class Unreadable(PlantwatchError):
    """No row can be read until the header or an option changes."""


class Format:
    """Rows under one header. The first that can be read settles how the others are."""

    def __init__(
        self,
        expected: Expected,
        given: Mapping[str, Any],
        remembered: Mapping[str, Any],
        allow_missing_tags: bool,
    ) -> None:
        self._expected, self._allow_missing_tags = expected, allow_missing_tags
        self._given = {**given, **FIXED}
        self._remembered = {k: v for k, v in remembered.items() if k not in NOT_LIVE}
        self._context: Context | None = None
        self._first: Table | None = None
        self._pattern: Pattern | None = None
        self.header: list[bytes] = []
        self.sample: bytes | None = None

    def restart(self, header: Sequence[bytes] = ()) -> None:
        self.header, self.sample, self._context = list(header), None, None
        self._pattern = None

    def tables(self, lines: list[bytes], report: Report, strict: bool) -> Iterator[Table]:
        """Yield the rows that can be read. A line that cannot is reported, and spoils no other."""
        while lines and self._context is None:
            line, *lines = lines
            try:
                table = self.settle(line)
            except PlantwatchError as error:
                if strict and isinstance(error, Unreadable):
                    raise
                report(malformed(line, error))
            else:
                for caution in table.cautions:
                    report(caution)
                yield _report_missing(table, report)
        if self._context is None or not lines:
            return
        if self._pattern and len(lines) <= _FEW_LINES and (plain := self._pattern.read(lines)):
            yield plain
            return
        whole = []
        for line in lines:
            if fault := _fault(self._context, line):
                report(malformed(line, fault))
            else:
                whole.append(line)
        yield from self._read_or_bisect(whole, report)

    def settle(self, line: bytes) -> Table:
        data = b"\n".join([*self.header, line, b""])
        names = frozenset(n for tag in self._expected.tags for n in self._expected.names_of(tag))
        try:
            table, context = read_file("the row", data, self._given, self._remembered, names)
        except Undecided as error:
            raise Unreadable(*error.args) from None
        if len(table) != 1 or not context.row_by_row:
            raise PlantwatchError("it is not one row of readings")
        if fault := _fault(context, line):
            raise PlantwatchError(fault)
        if table.times is None and any(is_time_name(name) for name in table.left_out):
            raise PlantwatchError("its time cannot be read")
        try:
            self._expected.check(table, self._allow_missing_tags)
        except PlantwatchError as error:
            if TAG.isdisjoint(map(key, [*table.tags, *table.left_out])):
                raise Unreadable(*error.args) from None
            raise Unreadable(
                f"The lines hold a tag each. Give {option('time_column')}, {option('tag_column')} "
                f"and {option('value_column')}."
            ) from None
        context.expect |= set(table.tags)
        self._context, self._first, self.sample = context, table, line
        return table

    def _read_or_bisect(self, lines: list[bytes], report: Report) -> Iterator[Table]:
        if not lines:
            return
        assert self._context is not None and self._first is not None
        try:
            table, context = read_more(
                b"\n".join([*lines, b""]), len(self.header) or 1, self._context
            )
            if (table.times is None) != (self._first.times is None):
                raise PlantwatchError("its time cannot be read")
            if len(table) != len(lines) or not context.row_by_row:
                raise PlantwatchError("it has no time, or no readings")
            if not set(self._first.tags) <= set(table.tags):
                raise PlantwatchError("its cells are not like those of the other rows")
        except PlantwatchError as error:
            if len(lines) == 1:
                report(malformed(lines[0], error))
            else:
                yield from self._read_or_bisect(lines[: len(lines) // 2], report)
                yield from self._read_or_bisect(lines[len(lines) // 2 :], report)
        else:
            table = table if table.tags == self._first.tags else table.select(self._first.tags)
            self._pattern = Pattern.learned(lines[-1], _last_row(table), context)
            yield _report_missing(table, report)


def _last_row(table: Table) -> Table:
    last = table[-1:]
    return replace(last, row_numbers=None) if table.row_numbers is None else last


def _fault(context: Context, line: bytes) -> str:
    dialect = context.dialect
    if line.count(b'"') % 2:
        return "a quote is not closed"
    cells = dialect.splitter.cells(line.decode(errors="replace"))
    if len(cells) < dialect.least or any(cells[dialect.width :]):
        return f"it has {count(len(cells), 'cell')} where {dialect.width} are expected"
    return ""


def malformed(line: bytes, fault: str | PlantwatchError) -> Message:
    """Return the report of a skipped line, with the cause and any remedy that the reader gives."""
    said = as_message(fault if isinstance(fault, str) else fault.args[0])
    # The reader sees a live line by itself, so its line number and remarks on the column are void.
    cause = re.sub(r" on line \d+| One format must fit.*", "", said.facts.get("cause", said))
    cause = cause.rstrip(".")
    shown = quoted(line.decode(errors="replace"), 60)
    text = f"Skipped a malformed row, {shown}: {cause}."
    return Message("malformed_row", text, cause=cause, dropped="malformed row")


def _report_missing(table: Table, report: Report) -> Table:
    if odd := {why: cells for why, cells in table.missing.items() if why != EMPTY}:
        report(Message("read_as_missing", f"Read as missing: {tally(odd)}.", cells=odd))
    return table
