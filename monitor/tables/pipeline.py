"""Reading each file with the options that fit it."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any

from ..common.errors import PlantwatchError
from ..common.messages import Message, option
from ..common.wording import listing
from .combine import combine, told_apart
from .context import Context, Evidence, OptionMismatch, Undecided, first_few
from .formats import parquet, workbook
from .formats.archive import unpack
from .formats.encoding import to_utf8
from .formats.text import Section, read_later_chunk, read_text, sections
from .grid import Grid
from .layouts.assemble import assemble
from .options import ABOUT_READINGS, Options
from .period import Period
from .servers.transfer import Request
from .sources import fetch
from .table import Table
from .vendors import factorytalk
from .vendors.labview import read_labview
from .vendors.twincat import read_twincat

Read = tuple[Table, Context]
Reader = Callable[[Mapping[str, Any]], Read]  # reads one file, with options that others proved

# The readers of formats that announce themselves, by words that stand within a file's first bytes.
_ANNOUNCED = {b"labview measurement": read_labview, b"starttime": read_twincat}
_START_BYTES = 4000
# Columns of text that a table without names may have: a tag, a unit, a quality and a comment.
_MOST_LABELS = 4
_LAYOUT_OPTIONS = (
    "separator",
    "header_line",
    "units_line",
    "description_line",
    "data_line",
    "footer_lines",
    "transpose",
    "time_column",
    "time_format",
    "layout",
)


def read_files(
    sources: Iterable[Any],
    given: Mapping[str, Any],
    remembered: Mapping[str, Any],
    expect: frozenset[str],
    period: Period,
    request: Request,
) -> Table:
    """Read the files as one table."""
    remembered = {name: value for name, value in remembered.items() if name not in given}
    context = Context("the files", Options(**{**remembered, **given}), period=period)
    names: factorytalk.TagTable = {}

    def readers() -> Iterator[Reader]:
        for name, data in (each for got in fetch(sources, request) for each in unpack(*got)):
            own, data = factorytalk.split_tag_table(data, Context(name, context.options))
            names.update(own)
            if data or not own:
                yield partial(read, name, data, own)

    def read(name: str, data: bytes, own: factorytalk.TagTable, hints: Mapping[str, Any]) -> Read:
        table, found = read_file(name, data, given, {**remembered, **hints}, expect, None, period)
        period.first_row += len(table)
        if own:
            table, found.numbers_its_tags = factorytalk.with_names(table, own), False
        return table, found

    tables = [
        factorytalk.with_names(table, names) if found.numbers_its_tags else table
        for table, found in _read_together(readers())
    ]
    if not tables and names:
        raise PlantwatchError("That is a tag table alone. Name the file of readings beside it.")
    if not tables:
        raise PlantwatchError("No file was named. Give a path, an open file or a list of those.")
    return combine(tables, context)


def _read_together(readers: Iterable[Reader]) -> list[Read]:
    """Read files or tables, and let one settle what another leaves undecided or only guesses."""
    results: dict[int, Read] = {}
    doubts: list[tuple[int, Reader, str, Undecided | None]] = []
    for number, reader in enumerate(readers):
        try:
            results[number] = reader({})
            doubts += [(number, reader, keyword, None) for keyword in results[number][1].guessed]
        except Undecided as error:
            doubts.append((number, reader, error.option, error))
    for number, reader, keyword, fault in doubts:
        sure = (table for table, context in results.values() if keyword not in context.guessed)
        proven = {table.proven.get(keyword) for table in sure} - {None}
        if len(proven) == 1:
            results[number] = reader({keyword: proven.pop()})
        elif fault:
            raise fault
    return [results[number] for number in sorted(results)]


def read_file(
    name: str,
    data: bytes,
    given: Mapping[str, Any],
    remembered: Mapping[str, Any],
    expect: frozenset[str],
    evidence: Evidence | None = None,
    period: Period | None = None,
) -> tuple[Table, Context]:
    """Read one file, setting aside each remembered option that turns out not to fit it."""

    def without(options: Iterable[str]) -> tuple[Table, Context]:
        rest = {keyword: remembered[keyword] for keyword in remembered if keyword not in options}
        table, own = read_file(name, data, given, rest, expect, evidence, period)
        text = f"Not used, though given in training: {listing(map(option, options))}."
        note = Message("options_set_aside", text, options=tuple(options))
        return replace(table, notes=(*table.notes, note)), own

    remembered = {keyword: value for keyword, value in remembered.items() if keyword not in given}
    dialect = [keyword for keyword in remembered if keyword not in ABOUT_READINGS]
    context = Context(name, Options(**remembered, **given), frozenset(remembered), expect)
    context.period = period
    if evidence is not None:  # copied, so that an attempt that fails leaves no evidence behind
        context.evidence = deepcopy(evidence)
    try:
        table = _read_with(data, context)
    except PlantwatchError as error:
        keyword = error.option if isinstance(error, OptionMismatch) else ""
        if keyword in remembered or dialect:
            return without([keyword] if keyword in remembered else dialect)
        raise
    if dialect and not expect <= set(table.tags):
        try:
            return max(
                (table, context), without(dialect), key=lambda e: len(expect & set(e[0].tags))
            )
        except PlantwatchError:
            pass
    return table, context


def read_more(data: bytes, skipped: int, first: Context) -> tuple[Table, Context]:
    """Read a later chunk as the `first` was read. `skipped` lines or rows come before it."""
    context = Context(
        first.name, first.options, first.remembered, first.expect, evidence=first.evidence
    )
    context.dialect, context.verbatim, context.period = first.dialect, first.verbatim, first.period
    if first.dialect is None:
        return _read_with(data, context), context
    return _finished(read_later_chunk(data, skipped, context), context), context


def _read_with(data: bytes, context: Context) -> Table:
    if data.startswith(parquet.MAGIC) and b"\0" in data[:4096]:
        grid = parquet.read_parquet(data, context)
    elif data.startswith(workbook.MAGIC):
        grid, context.row_by_row = workbook.read_workbook(data, context), False
    else:
        try:
            return _finished(_read_announced(data, context) or read_text(data, context), context)
        except PlantwatchError as error:
            parts, others = sections(data, error, context)
            if not parts:
                raise
            context.row_by_row, table = False, _read_sections(parts, context)
            text = f"Left out the sections without timed readings: {listing(others)}."
            left = [Message("sections_left_out", text)] * bool(others)
            return replace(table, cautions=(*table.cautions, *left))
    return _finished(grid, context)


def _read_announced(data: bytes, context: Context) -> Grid | None:
    """Read a format that announces itself, unless options say how the lines are to be cut."""
    if any(getattr(context.options, keyword) is not None for keyword in _LAYOUT_OPTIONS):
        return None
    start = data[:_START_BYTES].replace(b"\0", b"").lower()
    for sign, reader in _ANNOUNCED.items():
        if sign in start and (grid := reader(to_utf8(data, context)[0], context)) is not None:
            context.row_by_row = False
            return grid
    return None


def _read_sections(parts: list[Section], context: Context) -> Table:
    """Read and combine the tables of one file."""

    def read(part: Section, hints: Mapping[str, Any]) -> Read:
        name = f"the table from line {part.line} of {context.name}"
        options = replace(context.options, encoding=None, **hints)
        own = Context(name, options, context.remembered.union(hints), context.expect, True)
        own.period = context.period
        return _read_with(part.data, own), own

    tables = [table for table, _ in _read_together(partial(read, part) for part in parts)]
    whole = Context(context.name, context.options, period=context.period)
    table = combine(told_apart(tables, [part.title for part in parts], whole), whole, "tables")
    return replace(table, sources=(context.name,))


def _finished(grid: Grid, context: Context) -> Table:
    factorytalk.recognise(grid, context)
    table = assemble(grid, context)
    for meaning, columns in list(context.flags.items())[:3]:
        text = f"Quality in {listing(columns, 2)} ({meaning})."
        context.note("quality", text, columns=tuple(columns))
    unknown = [name for name in context.options.keep or () if name not in table.tags]
    if unknown and table.named and "keep" not in context.remembered:
        text = f"{option('keep')} names {listing(unknown)}, which is not among the tags."
        context.caution("unknown_keep", text, columns=tuple(unknown))
    if not table.named and len(table.text) > max(_MOST_LABELS, 2 * len(table.tags)):
        text = "Its lines are mostly words, as in a log. Check that the numbers are readings."
        context.caution("mostly_words", text)
    return replace(
        table,
        sources=(context.name,),
        notes=tuple(dict.fromkeys(context.notes)),
        cautions=first_few(context.cautions),
        missing=dict((+context.missing).most_common()),
        left_out={name: why for name, why in context.left_out.items() if name not in table.tags},
        proven=context.settled,
    )
