"""``plantwatch steady``: find the steady periods."""

from typing import Annotated

import numpy as np
import typer

from ..common.arrays import Bools
from ..common.runs import runs
from ..common.wording import count, duration, listing, percent, quantity
from ..signals.steady import LEAST, WINDOW
from ..signals.tables import steady_table, table_cycles
from ..signals.views import View
from ..tables.stretches import sampling
from ..tables.table import Table
from . import options, signals
from .reading import Reading, with_reading_options
from .terminal import progress

# With less than this share of the rows steady, there is little to work with, and advice is printed.
_FEW_STEADY = 0.2
# Wander of over this share of a tag's whole spread does not look steady, so its size is given.
_WIDE_SHARE = 1 / 3
_SAME_PERIOD_SHARE = 0.25  # by which a cycle's period varies by chance; more is another cycle


@with_reading_options
def steady(
    data: signals.Data,
    reading: Reading,
    output: signals.Output = None,
    report: signals.Report = None,
    tags: options.Tags = None,
    ignore: options.Ignore = None,
    method: Annotated[
        str, typer.Option(metavar="NAME", help="bellec, three-step, jiang or cao.")
    ] = "bellec",
    window: Annotated[
        int, typer.Option(metavar="ROWS", help="More rows find slower ramps, less sharply.")
    ] = WINDOW,
    least: Annotated[int, typer.Option(metavar="ROWS", help="The shortest steady period.")] = LEAST,
    angles: options.Angles = None,
    tune_on: signals.TuneOn = None,
) -> None:
    """Mark the steady rows, of each tag and of the plant."""
    table, chosen = signals.read(data, reading, (output, report), tags, ignore)
    wrapping = signals.chosen_angles(table, chosen, angles)
    with progress("Looking for steady periods"):
        found = steady_table(
            table.select(chosen),
            method=method,
            window=window,
            least=least,
            angles=wrapping,
            tune_on=signals.steady_stretch(tune_on, reading, (output, report)),
        )
        cycles = table_cycles(table.select(chosen), angles=wrapping)
    moving = {tag: found.table[tag] == 0 for tag in chosen}
    wander = {
        tag: text
        for tag in chosen
        if tag not in wrapping and (text := _describe_wander(table, tag, found.table[tag] == 1))
    }
    views = {
        tag: View(
            f"steady in {percent(np.mean(found.table[tag] == 1))} of the rows."
            + wander.get(tag, "")
            + _describe_cycle(cycles, tag),
            shaded=moving[tag],
        )
        for tag in sorted(chosen, key=lambda tag: -moving[tag].sum())
    }
    summary = [
        f"All tags together are steady in {percent(found.plant.mean())} of "
        f"{count(len(table), 'row')}, in {count(len(runs(found.plant)), 'period')}."
    ]
    summary += signals.angle_lines(wrapping)
    if wander and not tune_on:
        summary.append(
            f"The test is loose for {listing(wander)}, whose slow wander counts as noise. For a "
            "stricter one, name a calm stretch with --tune-on."
        )
    if found.plant.mean() < _FEW_STEADY and len(chosen) > 1:
        summary.append(
            "One restless tag ends a period, and so does a gap in time. Choose the key tags with "
            "--tags, or allow shorter periods with --least."
        )
    title = "Steady state: the shaded periods are not steady"
    signals.finish(table, found.to_polars(), (output, report), title, summary, views)


def _describe_wander(table: Table, tag: str, is_steady: Bools) -> str:
    """Return how far a tag moves within its steady periods, if it does so slowly and widely."""
    signal = table[tag].clip(-1e100, 1e100)
    if not (periods := [signal[first:stop] for first, stop in runs(is_steady)]):
        return ""
    wander = np.concatenate([each - each.mean() for each in periods]).std()
    steps = np.concatenate([np.diff(each) for each in periods])
    is_wide = wander > _WIDE_SHARE * signal[np.isfinite(signal)].std()
    if not is_wide or not len(steps) or steps.std() > wander:
        return ""
    size = quantity(2 * wander, table.units.get(tag, ""), digits=2)
    return f" Within those it wanders by about ±{size}, which is taken for its noise."


def _describe_cycle(cycles: Table, tag: str) -> str:
    if not (cycling := cycles[tag] > 0).any():
        return ""
    rows, step = round(float(np.median(cycles[tag][cycling]))), sampling(cycles)[0]
    period = count(rows, "row") + (f" ({duration(rows * step)})" if step else "")
    usual = np.abs(cycles[tag][cycling] / rows - 1) < _SAME_PERIOD_SHARE
    how = "with" if usual.all() else "typically with"
    return f" It is cycling in {percent(cycling.mean())} of all rows, {how} a period of {period}."
