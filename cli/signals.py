"""What the commands share that work on a table's tags without a model."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from ..common.addresses import is_address
from ..common.arrays import Floats
from ..common.errors import PlantwatchError
from ..common.files import Outputs, check_outputs
from ..common.wording import listing
from ..signals.angles import angle_turns
from ..signals.views import View
from ..studies.tag_choice import chosen_tags
from ..tables.period import split_period
from ..tables.servers.transfer import without_fetching
from ..tables.sources import expand_patterns
from ..tables.table import Table
from ..tables.write import check_table_path, table_writer
from . import options
from .reading import Reading
from .summaries import show_reading, show_written
from .terminal import Terminal, warn

Data = Annotated[
    list[str], typer.Argument(metavar="DATA...", help="Exports to read; - for standard input.")
]
Output = Annotated[
    Path | None,
    typer.Option(
        "--output", "-o", metavar="FILE", help="The table to write: .csv, .parquet, or -."
    ),
]
Report = Annotated[
    Path | None, typer.Option("--report", metavar="FILE", help="Write a page with a chart per tag.")
]
TuneOn = Annotated[
    str | None,
    typer.Option(
        metavar="PERIOD|FILE",
        help="Tune the steady-state test on this steady stretch: START..END, or an export.",
    ),
]


def steady_stretch(
    tune_on: str | None, reading: Reading, outputs: Sequence[Path | None]
) -> str | Table | None:
    """Return what ``--tune-on`` names: a period of the data, or a file's rows."""
    if tune_on is None or (".." in tune_on and not Path(tune_on).is_file()):
        return tune_on
    check_outputs(outputs, [tune_on])
    options = split_period(reading.options)[1]
    return Reading(options if is_address(tune_on) else without_fetching(options)).read(tune_on)


def numbers_by_tag(text: str, flag: str) -> float | dict[str, float]:
    """Return an option's one number for all tags, or its ``TAG:NUMBER`` pairs."""
    try:
        if ":" not in text:
            return float(text)
        pairs = (item.rpartition(":") for item in text.split(","))
        return {tag.strip(): float(number) for tag, _, number in pairs}
    except ValueError:
        raise PlantwatchError(
            f"{flag} cannot be {text}. Give one number, or TAG:NUMBER for each tag with commas "
            "between."
        ) from None


def read(
    data: list[str],
    reading: Reading,
    outputs: tuple[Path | None, Path | None],
    tags: list[str] | None,
    ignore: list[str] | None,
    more_tables: Sequence[Path | None] = (),
    more_text: Callable[[Table], list[str]] | None = None,
) -> tuple[Table, list[str]]:
    """Check the table's and the report's paths, and return the data and the tags to work on."""
    check_outputs([*outputs, *more_tables], paths := expand_patterns(data))
    for path in filter(None, [outputs[0], *more_tables]):
        check_table_path(path)
    are_files = all(Path(path).is_file() for path in paths)  # a pipe cannot be read twice
    table = reading.read(data, more_text=more_text if are_files else None)
    wanted, unwanted = options.tag_names(tags, table), options.tag_names(ignore, table)
    return table, chosen_tags(table, wanted, unwanted)


def chosen_angles(table: Table, chosen: list[str], given: list[str] | None) -> list[str]:
    """Return the chosen tags that `--angles` names, or that are recognised as angles."""
    return [tag for tag in angle_turns(table, options.angle_names(given, table)) if tag in chosen]


def angle_lines(angles: list[str]) -> list[str]:
    """Return a sentence on the tags that were taken as angles, if any were."""
    return [f"Taken as angles, which wrap: {listing(angles)}. See --angles."] if angles else []


def in_sds(size: float, signal: Floats) -> float:
    """Return a finding's size in standard deviations of its tag, by which tags are put in order."""
    readings = signal[np.isfinite(signal)].clip(-1e150, 1e150)
    return abs(size) / (float(readings.std()) or 1.0) if len(readings) else 0.0


def finish(
    table: Table,
    result: Any,
    outputs: tuple[Path | None, Path | None],
    title: str,
    summary: Sequence[str],
    views: Mapping[str, View],
    more_tables: Mapping[Path, Table] | None = None,
    warnings: Sequence[str] = (),
) -> None:
    """Write all files or none, and print the summary and each tag's sentence."""
    output, report = outputs
    with Outputs() as files:
        if report:
            from ..reports.signals import render_signals

            page = render_signals(table, title, [*summary, *warnings], views)
            files.write(report, lambda file: file.write(page.encode("utf-8", "replace")))
        for path, each in [(output, result), *(more_tables or {}).items()]:
            if path:
                files.write(path, table_writer(each, path))
    written = [*outputs, *(more_tables or {})]
    for text in warnings:
        warn(text)
    terminal = Terminal(*written)
    show_reading(terminal, table)
    if table.left_out:
        terminal.say(f"Not tags, and so left out: {listing(table.left_out)}.")
    for line in summary:
        terminal.say(line)
    for tag, view in views.items():
        terminal.say(f"{tag}: {view.text}", indent=2)
    show_written(terminal, written)
