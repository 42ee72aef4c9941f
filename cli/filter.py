"""``plantwatch filter``: clean a table's signals."""

from typing import Annotated, Any

import typer

from ..common.wording import count, listing, percent, quantity
from ..signals.causal import step_names
from ..signals.tables.cleaning import extrema_against_penalty, filter_table, longest_spike
from ..signals.views import MOST_CHARTS, View
from . import options, signals
from .reading import Reading, with_reading_options
from .terminal import progress

# Of a tag's rows. True spikes are rare, so above this share real moves were likely mended too.
_SPIKE_SHARE_TO_WARN = 0.05


@with_reading_options
def filter(
    data: signals.Data,
    reading: Reading,
    output: signals.Output = None,
    steps: Annotated[
        str, typer.Option(metavar="A,B", help="spikes, wavelet and tv, in the order to apply them.")
    ] = "spikes,wavelet",
    report: signals.Report = None,
    tags: options.Tags = None,
    ignore: options.Ignore = None,
    spikes: Annotated[
        str, typer.Option(metavar="METHOD", help="How spikes are found: wavelet or hampel.")
    ] = "wavelet",
    longest: Annotated[
        int | None,
        typer.Option(metavar="ROWS", help="The longest spike.  [default: 30 min, in 2 to 20 rows]"),
    ] = None,
    wavelet: Annotated[str, typer.Option(metavar="NAME", help="Such as haar or db4.")] = "haar",
    penalty: Annotated[
        str,
        typer.Option(metavar="RULE", help="For tv: auto, aut, sure, cv, knee, semi, or a number."),
    ] = "auto",
    angles: options.Angles = None,
    q: Annotated[
        float | None,
        typer.Option(
            "--q",
            metavar="FACTOR",
            help="For knee and semi: Liu's q.  [default: 3.2 to 10, chosen]",
        ),
    ] = None,
) -> None:
    """Mend spikes and take out noise. Tags that are not chosen keep their readings."""
    table, chosen = signals.read(data, reading, (output, report), tags, ignore)
    try:
        rule: float | str = float(penalty)
    except ValueError:
        rule = penalty
    wrapping = signals.chosen_angles(table, chosen, angles)
    longest = longest_spike(table) if longest is None else longest
    settings: dict[str, Any] = {"spikes": spikes, "longest": longest, "wavelet": wavelet}
    settings |= {"penalty": rule, "angles": wrapping, "q": q}
    with progress("Filtering"):
        cleaned, altered = filter_table(table, steps, tags=chosen, **settings)
    said: dict[str, list[str]] = {tag: [] for tag in chosen}
    for tag, step, rows, usual, largest in altered:
        sizes = (quantity(size, table.units.get(tag, ""), digits=2) for size in (usual, largest))
        said[tag].append(
            "{} altered {} by {} on average, {} at most".format(step, count(rows, "row"), *sizes)
        )
    mended = {each.tag: each.rows for each in altered if each.step == "spikes"}
    warnings = []
    if many := [tag for tag, rows in mended.items() if rows > _SPIKE_SHARE_TO_WARN * len(table)]:
        warnings.append(
            f"Over {percent(_SPIKE_SHARE_TO_WARN)} of the rows were taken for spikes in "
            f"{listing(many)}. If those are real moves, use a shorter --longest, or leave these "
            "tags alone with --ignore."
        )
    largest_move = {each.tag: each.largest for each in sorted(altered, key=lambda a: a.largest)}
    weight = {tag: signals.in_sds(largest_move.get(tag, 0.0), cleaned[tag]) for tag in chosen}
    order = sorted(chosen, key=lambda tag: -weight[tag])
    views = {tag: View("; ".join(said[tag] or ["unchanged"]) + ".", cleaned[tag]) for tag in order}
    if report and "tv" in step_names(steps):
        for tag in order[:MOST_CHARTS]:
            curve = extrema_against_penalty(
                table.select([tag]), steps, **{**settings, "angles": [tag] * (tag in wrapping)}
            )
            views[tag] = views[tag]._replace(extrema=curve)
    summary = (
        f"Filtered {count(len(table), 'row')} with {listing(steps.split(','))}: "
        f"{sum(map(bool, said.values())):,} of {count(len(chosen), 'tag')} were altered."
    )
    if mended:
        summary += f" Jumps that come back within {count(longest, 'row')} were taken for spikes."
    signals.finish(
        table,
        cleaned,
        (output, report),
        "Before and after filtering",
        [summary, *signals.angle_lines(wrapping)],
        views,
        warnings=warnings,
    )
