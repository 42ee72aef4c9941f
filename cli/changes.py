"""``plantwatch changes``: find changes of level and of noise."""

from typing import Annotated

import typer

from ..common.wording import count, listing, moment, quantity
from ..signals.changes import WINDOW, Change
from ..signals.tables import changes_frame, table_changes
from ..signals.views import View
from ..tables.table import Table
from . import options, signals
from .reading import Reading, with_reading_options
from .terminal import progress


@with_reading_options
def changes(
    data: signals.Data,
    reading: Reading,
    output: signals.Output = None,
    report: signals.Report = None,
    tags: options.Tags = None,
    ignore: options.Ignore = None,
    window: Annotated[
        int, typer.Option(metavar="ROWS", help="More rows find smaller changes of level, later.")
    ] = WINDOW,
    drops: Annotated[
        bool,
        typer.Option(
            "--drops", help="Find only sudden drops, as after maintenance, amid any creep."
        ),
    ] = False,
) -> None:
    """List where each tag's level or noise changed."""
    table, chosen = signals.read(data, reading, (output, report), tags, ignore)
    with progress("Looking for changes"):
        found = table_changes(table.select(chosen), window=window, only_drops=drops)
    own: dict[str, list[Change]] = {tag: [] for tag in chosen}
    for tag, change in found:
        own[tag].append(change)
    views = {
        tag: View(_describe_changes(table, tag, own[tag]), marked=[each.row for each in own[tag]])
        for tag in sorted(chosen, key=lambda tag: -len(own[tag]))
    }
    summary = (
        f"Found {count(len(found), 'change')} in {sum(map(bool, own.values())):,} of "
        f"{count(len(chosen), 'tag')}, over {count(len(table), 'row')}."
    )
    title = "Changes of level and of noise, at the dashed lines"
    signals.finish(table, changes_frame(table, found), (output, report), title, [summary], views)


def _describe_changes(table: Table, tag: str, found: list[Change]) -> str:
    unit, index = table.units.get(tag, ""), table.index
    sizes = (quantity(change.size, unit, digits=2, signed=True) for change in found)
    each = (
        f"{c.kind} {size} at {moment(index[c.row])}" for c, size in zip(found, sizes, strict=True)
    )
    return f"{listing(each, 4) or 'no change'}."
