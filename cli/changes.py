"""``plantwatch changes``: find changes of level and of noise."""

from typing import Annotated

import typer

from ..common.arrays import Floats
from ..common.wording import count, listing, moment, quantity
from ..signals.changes import WINDOW, Change
from ..signals.noise_model import describe_noise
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
    angles: options.Angles = None,
) -> None:
    """List where each tag's level or noise changed."""
    table, chosen = signals.read(data, reading, (output, report), tags, ignore)
    wrapping = signals.chosen_angles(table, chosen, angles)
    with progress("Looking for changes"):
        found = table_changes(
            table.select(chosen), window=window, only_drops=drops, angles=wrapping
        )
    own: dict[str, list[Change]] = {tag: [] for tag in chosen}
    for tag, change in sorted(found, key=lambda pair: -abs(pair[1].size)):
        own[tag].append(change)
    weight = {tag: _in_noise(own[tag][0], table[tag]) if own[tag] else 0 for tag in chosen}
    views = {
        tag: View(_describe_changes(table, tag, own[tag]), marked=[each.row for each in own[tag]])
        for tag in sorted(chosen, key=lambda tag: -weight[tag])
    }
    summary = (
        f"Found {count(len(found), 'change')} in {sum(map(bool, own.values())):,} of "
        f"{count(len(chosen), 'tag')}, over {count(len(table), 'row')}."
    )
    title = "Changes of level and of noise, at the dashed lines"
    signals.finish(
        table,
        changes_frame(table, found),
        (output, report),
        title,
        [summary, *signals.angle_lines(wrapping)],
        views,
    )


def _in_noise(change: Change, signal: Floats) -> float:
    """Return a change's size in standard deviations of the noise, or else of the whole tag."""
    noise = describe_noise(signal).size
    return abs(change.size) / noise if noise else signals.in_sds(change.size, signal)


def _describe_changes(table: Table, tag: str, found: list[Change]) -> str:
    unit, index = table.units.get(tag, ""), table.index
    sizes = (quantity(change.size, unit, digits=2, signed=True) for change in found)
    each = (
        f"{c.kind} {size} at {moment(index[c.row])}" for c, size in zip(found, sizes, strict=True)
    )
    return f"{listing(each, 4) or 'no change'}."
