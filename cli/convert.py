"""``plantwatch convert``: write a table as it was understood."""

from typing import Annotated

import typer

from ..common.addresses import shown
from ..common.files import STANDARD_STREAM, check_outputs
from ..common.wording import count, listing, moment, tally
from ..tables.sources import expand_patterns
from ..tables.table import ROW_COUNTER, Table
from ..tables.write import check_table_path, write_table
from .reading import Reading, with_reading_options
from .terminal import Terminal


@with_reading_options
def convert(
    data: Annotated[
        list[str], typer.Argument(metavar="DATA...", help="Exports to read; - for standard input.")
    ],
    output: Annotated[
        str,
        typer.Option(
            "--output", "-o", metavar="FILE", help=".csv, .csv.gz, .parquet, a URL, or -."
        ),
    ],
    reading: Reading,
) -> None:
    """Write an export as a plain table, and say how it was read."""
    check_outputs([output], expand_patterns(data))
    check_table_path(output)
    table = reading.read(data)
    write_table(table, output)
    terminal = Terminal(output)
    terminal.say(_size_and_period(table))
    for line in (*table.notes, *_missing_and_left_out(table)):
        terminal.say(line, indent=2)
    if str(output) != STANDARD_STREAM:
        terminal.say(f"Wrote {shown(output)}.")


def _size_and_period(table: Table) -> str:
    size = f"Read {count(len(table), 'row')} of {count(len(table.tags), 'tag')}"
    if table.times is None:
        return f"{size}, without times."
    return f"{size}, from {moment(table.times.min())} to {moment(table.times.max())}."


def _missing_and_left_out(table: Table) -> list[str]:
    lines = []
    if table.missing:
        cells = count(sum(table.missing.values()), "cell")
        lines.append(f"Missing: {cells}: {tally(table.missing)}.")
    if table.left_out:
        columns = (f"{name} ({reason})" for name, reason in table.left_out.items())
        may_be_tags = ROW_COUNTER in table.left_out.values() or table.text
        hint = " --keep NAME makes one a tag." if may_be_tags else ""
        lines.append(f"Not tags: {listing(columns)}.{hint}")
    return lines
