"""``plantwatch changes``: find changes of level and of noise."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ..common.arrays import Floats
from ..common.errors import PlantwatchError
from ..common.wording import count, listing, moment, quantity
from ..signals.changes import WINDOW, Change
from ..signals.gradual import ramp_end, steady_drift
from ..signals.noise_model import describe_noise
from ..signals.tables import changes_frame, table_averages, table_changes, table_noise
from ..signals.views import View
from ..tables.table import Table
from . import options, signals
from .reading import Reading, with_reading_options
from .terminal import progress

_MOST_NAMED = 4  # changes in a tag's line
_NOISE_WINDOWS = 2  # of --window, for a noise level; by default that is Liu's 400 rows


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
    least_drop: Annotated[
        str | None,
        typer.Option(
            metavar="SIZE", help="The smallest drop, in the tag's unit: 0.4, or A:0.4,B:2 by tag."
        ),
    ] = None,
    confirm: Annotated[
        int,
        typer.Option(metavar="N", help="A change of level must show in so many windows on end."),
    ] = 1,
    average: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write moving averages that restart at each change."),
    ] = None,
    noise: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write each tag's noise level over time.")
    ] = None,
) -> None:
    """List where each tag's level or noise changed."""
    sizes = None if least_drop is None else signals.numbers_by_tag(least_drop, "--least-drop")
    drops = drops or sizes is not None
    if drops and confirm != 1:
        raise PlantwatchError("--confirm is for changes of level, and not for drops. Leave it out.")
    table, chosen = signals.read(data, reading, (output, report), tags, ignore, (average, noise))
    wrapping, rows = signals.chosen_angles(table, chosen, angles), table.select(chosen)
    settings: dict[str, Any] = {"window": window, "confirm": confirm, "angles": wrapping}
    with progress("Looking for changes"):
        found = table_changes(rows, only_drops=drops, least_drop=sizes, **settings)
        averages = table_averages(rows, **settings) if average else None
        levels = (
            table_noise(rows, window=_NOISE_WINDOWS * window, angles=wrapping) if noise else None
        )
    own: dict[str, list[Change]] = {tag: [] for tag in chosen}
    for tag, change in sorted(found, key=lambda pair: -abs(pair[1].size)):
        own[tag].append(change)
    weight = {tag: _in_noise(own[tag][0], table[tag]) if own[tag] else 0 for tag in chosen}
    views = {
        tag: View(
            _describe_changes(table, tag, own[tag], with_drift=not drops and tag not in wrapping),
            after=None if averages is None else averages[tag],
            after_name="restarted average",
            marked=[each.row for each in own[tag]],
            noise=None if levels is None else levels[tag],
        )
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
        {path: each for path, each in ((average, averages), (noise, levels)) if path and each},
    )


def _in_noise(change: Change, signal: Floats) -> float:
    """Return a change's size in standard deviations of the noise, or else of the whole tag."""
    noise = describe_noise(signal).size
    return abs(change.size) / noise if noise else signals.in_sds(change.size, signal)


def _describe_changes(table: Table, tag: str, found: list[Change], with_drift: bool) -> str:
    unit = table.units.get(tag, "")
    found = [*sorted(found[:_MOST_NAMED]), *found[_MOST_NAMED:]]  # the largest, in order of time
    sizes = (quantity(change.size, unit, digits=2, signed=True) for change in found)
    each = (f"{c.kind} {size} {_when(table, tag, c)}" for c, size in zip(found, sizes, strict=True))
    has_no_step = all(change.kind != "level" for change in found)
    if with_drift and has_no_step and (drift := steady_drift(table[tag])):
        size = quantity(drift, unit, digits=2, signed=True)
        return f"{listing(each, _MOST_NAMED) or 'no step'}, but a drift of {size} over all rows."
    return f"{listing(each, _MOST_NAMED) or 'no change'}."


def _when(table: Table, tag: str, change: Change) -> str:
    """Return the time of a step, or the period of a ramp."""
    start, zone = table.index[change.row], table.zone_name
    if (end := ramp_end(table[tag], change)) is None:
        return f"at {moment(start, zone)}"
    return f"from {moment(start)} to {moment(table.index[end], zone)}"
