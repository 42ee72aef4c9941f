"""Reading each file with the options that fit it."""

from collections.abc import Iterable, Mapping
from copy import deepcopy
from dataclasses import replace
from typing import Any

from ..common.errors import PlantwatchError
from ..common.wording import listing
from .combine import combine
from .context import Context, Evidence, OptionMismatch, SeveralTables, Undecided, first_few
from .formats import parquet, workbook
from .formats.archive import unpack
from .formats.text import read_later_chunk, read_text, sections
from .grid import Grid
from .layouts.assemble import assemble
from .options import ABOUT_READINGS, Options, flag
from .sources import fetch
from .table import Table


def read_files(
    sources: Iterable[Any],
    given: Mapping[str, Any],
    remembered: Mapping[str, Any],
    expect: frozenset[str],
) -> Table:
    """Read the files, and let one settle what another leaves undecided."""
    remembered = {name: value for name, value in remembered.items() if name not in given}
    tables: dict[int, Table] = {}
    undecided = []
    files = (member for name, data in fetch(sources) for member in unpack(name, data))
    for number, (name, data) in enumerate(files):
        try:
            tables[number] = read_file(name, data, given, remembered, expect)[0]
        except Undecided as error:
            undecided.append((number, name, data, error))
    for number, name, data, fault in undecided:
        proven = {table.proven.get(fault.option) for table in tables.values()} - {None}
        if len(proven) != 1:
            raise fault
        hint = {**remembered, fault.option: proven.pop()}
        tables[number] = read_file(name, data, given, hint, expect)[0]
    if not tables:
        raise PlantwatchError("No file was named. Give a path, an open file or a list of those.")
    context = Context("the files", Options(**{**remembered, **given}))
    return combine([tables[number] for number in sorted(tables)], context)


def read_file(
    name: str,
    data: bytes,
    given: Mapping[str, Any],
    remembered: Mapping[str, Any],
    expect: frozenset[str],
    evidence: Evidence | None = None,
) -> tuple[Table, Context]:
    """Read one file, setting aside each remembered option that turns out not to fit it."""

    def without(options: Iterable[str]) -> tuple[Table, Context]:
        rest = {option: remembered[option] for option in remembered if option not in options}
        table, own = read_file(name, data, given, rest, expect, evidence)
        note = f"Not used, though given in training: {listing(map(flag, options))}."
        return replace(table, notes=(*table.notes, note)), own

    dialect = [option for option in remembered if option not in ABOUT_READINGS]
    context = Context(name, Options(**remembered, **given), frozenset(remembered), expect)
    if evidence is not None:  # copied, so that an attempt that fails leaves no evidence behind
        context.evidence = deepcopy(evidence)
    try:
        table = _read_with(data, context)
    except PlantwatchError as error:
        option = error.option if isinstance(error, OptionMismatch) else ""
        if option in remembered or dialect:
            return without([option] if option in remembered else dialect)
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
    context.dialect, context.verbatim = first.dialect, first.verbatim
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
            return _finished(read_text(data, context), context)
        except SeveralTables as error:
            if context.is_section:
                raise
            context.row_by_row = False
            return _read_sections(sections(data, error.lines, context), context)
    return _finished(grid, context)


def _read_sections(parts: dict[int, bytes], context: Context) -> Table:
    """Read and combine the tables of one file. `parts` holds each one's text by its first line."""
    tables = []
    for line, data in parts.items():
        name = f"the table from line {line} of {context.name}"
        options = replace(context.options, encoding=None)
        own = Context(name, options, context.remembered, context.expect, is_section=True)
        tables.append(_read_with(data, own))
    table = combine(tables, Context(context.name, context.options), "tables")
    return replace(table, sources=(context.name,))


def _finished(grid: Grid, context: Context) -> Table:
    table = assemble(grid, context)
    for meaning, columns in list(context.flags.items())[:3]:
        context.notes.append(f"Quality in {listing(columns, 2)} ({meaning}).")
    unknown = [name for name in context.options.keep or () if name not in table.tags]
    if unknown and table.named and "keep" not in context.remembered:
        context.cautions.append(f"--keep names {listing(unknown)}, which is not among the tags.")
    return replace(
        table,
        sources=(context.name,),
        notes=tuple(dict.fromkeys(context.notes)),
        cautions=first_few(context.cautions),
        missing=dict((+context.missing).most_common()),
        left_out={name: why for name, why in context.left_out.items() if name not in table.tags},
        proven=context.settled,
    )
